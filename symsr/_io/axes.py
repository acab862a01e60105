"""What an array's axes are, where a file names them; and the region that is cut from its frames."""

import math
import re
from collections.abc import Sequence

from symsr._common import checks

from .columns import Region
from .errors import brief, listed
from .variables import Index, Variable, transposed

_PIXEL = r"(?:n|dim|axis|pos|p(?:i?x|ixels?)|\w+_)?"  # which may stand before or after x and y
_ROLES = {
    "x": rf"{_PIXEL}x(?:_\w+|{_PIXEL})|width|horizontal|col(?:umn)?s?",
    "y": rf"{_PIXEL}y(?:_\w+|{_PIXEL})|height|vertical|rows?",
    "shots": r"t|time.*|utc|mjd|frames?|shots?|runs?|exposures?",
    "other": r"z|planes?|slices?|depth|c|channels?|colou?rs?|bands?|a?wav.*|lambda|freq.*"
    r"|v(?:elo|rad|opt).*|ener(?:gy)?|stokes|polari.*|phases?|angles?|tiles?|lifetimes?",
}
_MOST_COLOURS = 4  # a lone axis of more "channels" than this is a plain stack, misnamed


def _role(name: str) -> str:
    plain = re.sub(r"[(\[].*", "", name).strip().replace(" ", "_")  # without a unit
    return next((k for k, rule in _ROLES.items() if re.fullmatch(rule, plain, re.I)), "")


def _checked_for_shots(one: Variable, leading: Sequence[int], may_guess: bool) -> Variable:
    """Raise if one of the axes that are to be shots is named as something else, or else warn."""
    varying = [k for k in leading if one.shape[k] > 1]
    for k in (k for k in varying if _role(one.axis_names[k]) == "other"):
        name, length = brief(one.axis_names[k]), one.shape[k]
        are_colours = length <= _MOST_COLOURS and name.lower().startswith("c")
        if len(varying) > 1 or are_colours or not may_guess:
            raise ValueError(
                f"it has several {name} ({length}), which are no shots: save the one to read as a "
                "stack of its own"
            )
        one = one.with_note(f"its axis of {length} {name} was taken for the shots")
    return one


def _frame_axes(names: Sequence[str], wants_frames: bool) -> tuple[int, int] | None:
    """The positions of the axes y and x, if the names show them."""
    roles = [*map(_role, names)]
    # For a camera, an unnamed axis beside x is y, and one beside y is x.
    for named, missing in (("x", "y"), ("y", "x")):
        if wants_frames and named in roles[-2:] and missing not in roles and "" in roles[-2:]:
            roles[-1 if roles[-2] == named else -2] = missing
    # Rows and columns are those of an image only if a camera is to be read.
    is_table = len(names) == 2 and re.match("row|col", names[0], re.I) and not wants_frames
    if is_table or not roles.count("x") == roles.count("y") == 1:
        return None
    return roles.index("y"), roles.index("x")


def _as_table(one: Variable) -> Variable:
    """The variable with its detectors along the last axis, and with their labels as its columns."""
    count = len(one.axis_names)
    # The detectors lie along the last axis that is not named as the shots.
    others = [k for k, name in enumerate(one.axis_names) if _role(name) != "shots"]
    detectors = others[-1] if others else count - 1
    leading = [k for k in range(count) if k != detectors]
    if count > 2:
        one = _checked_for_shots(one, leading, may_guess=False)
    labels = [one.labels[k] for k in others if one.labels and one.labels[k]]
    one = one._replace(columns=one.columns or (labels[0] if labels else None))
    return transposed(one, [*leading, detectors])


def in_order(one: Variable, wants_frames: bool) -> Variable:
    """The variable as (shots, detectors) or (shots, y, x), as far as its axes' names show how."""
    names = one.axis_names
    if len(names) < 2:
        return one
    if y_and_x := _frame_axes(names, wants_frames):
        leading = [k for k in range(len(names)) if k not in y_and_x]
        one = _checked_for_shots(one, leading, may_guess=True)
        return transposed(one, [*leading, *y_and_x])._replace(is_image=True)
    if wants_frames and len(names) > 2:
        guess = f"its axes {listed(names[-2:])} were taken for x and y, in that order"
        return one.with_note(guess) if any(names[-2:]) else one
    return _as_table(one)


def checked_region(region: Region) -> Region:
    try:
        (x0, x1), (y0, y1) = region
    except (TypeError, ValueError):
        raise ValueError(f"region must be ((x0, x1), (y0, y1)), not {region!r}") from None

    def span(axis: str, start: object, stop: object) -> tuple[int, int]:
        first = checks.whole(f"the region's {axis}0", start, 0)
        return first, checks.whole(f"the region's {axis}1", stop, first + 1)

    return span("x", x0, x1), span("y", y0, y1)


def _as_image(one: Variable, region: Region) -> Variable:
    """An array of frames with its axes as an image has them, (..., y, x)."""
    shape, last = one.shape, len(one.shape) - 1
    order = [*range(last - 1), last, last - 1]
    # MATLAB's users save both (shots, x, y) and (x, y, shots). Two equally long axes, beside a
    # third that differs, are taken for those of a square frame.
    is_stack = one.is_column_major and len(shape) == 3
    if is_stack and (shape[1] != shape[2] or shape[0] == shape[1]):
        fits_shots_first = region[0][1] <= shape[1] and region[1][1] <= shape[2]
        shots_last = shape[0] == shape[1] != shape[2] or not fits_shots_first
        order = [2, 1, 0] if shots_last else order
        taken = "(x, y, shots)" if shots_last else "(shots, x, y)"
        one = one.with_note(f"its shape {shape} was taken as {taken}: if it is not, permute it")
    return transposed(one, order)


def cut(one: Variable, region: Region) -> tuple[Variable, Index]:
    """The variable as an image, and the index of the region in each of its frames."""
    x, y = region
    # The shots of a line camera are the rows of one table or image.
    is_line = len(one.shape) == 2 and y == (0, 1)
    image = one if one.is_image or is_line else _as_image(one, region)
    height, width = image.shape[-2:]
    if x[1] > width or y[1] > height:
        raise ValueError(
            f"the region {x[0]}:{x[1]},{y[0]}:{y[1]} leaves its frames, which have {width} x "
            f"{height} pixels along (x, y)"
        )
    leading = [slice(None)] * (len(image.shape) - 2)
    index = (*leading, slice(None) if is_line else slice(*y), slice(*x))
    return image._replace(is_image=True), index


def joined_note(leading: Sequence[int]) -> list[str]:
    """A warning if several axes come before the frames."""
    if sum(length > 1 for length in leading) < 2:
        return []
    return [f"its first axes {tuple(leading)} were joined into {math.prod(leading)} shots"]
