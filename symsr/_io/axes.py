"""What an array's axes are, where a file names them; and the window that is cut from its frames."""

import math
import re
from collections.abc import Sequence

from symsr._common import checks

from .columns import Region
from .variables import Index, Variable, refused, transposed

_ROLES = {
    "x": r"(?:\w+_)?x(?:_\w+)?|width|col(?:umn)?s?",
    "y": r"(?:\w+_)?y(?:_\w+)?|height|rows?",
    "shots": r"t|time.*|utc|mjd|frames?|shots?|runs?|exposures?",
    "other": r"z|planes?|slices?|depth|c|channels?|colou?rs?|bands?|a?wav.*|lambda|freq.*"
    r"|v(?:elo|rad|opt).*|ener(?:gy)?|stokes|polari.*|phases?|angles?|tiles?|lifetimes?",
}
_MOST_COLOURS = 4  # a lone axis of more "channels" than this is a plain stack, misnamed


def _role(name: str) -> str:
    return next((k for k, rule in _ROLES.items() if re.fullmatch(rule, name.strip(), re.I)), "")


def arranged(one: Variable, names: Sequence[str]) -> Variable:
    """The variable with its shots first, and any y and x last. A name may be empty."""
    roles = [*map(_role, names)]
    if len(roles) != len(one.shape):
        return one
    # A table, too, has rows and columns.
    is_table = len(roles) == 2 and re.match("row|col", names[0], re.I)
    if is_table or not roles.count("x") == roles.count("y") == 1:
        return transposed(one, sorted(range(len(roles)), key=lambda k: roles[k] != "shots"))
    leading = [k for k, role in enumerate(roles) if role not in ("x", "y")]
    long = [k for k in leading if one.shape[k] > 1]
    if foreign := [k for k in long if roles[k] == "other"]:
        name, length = names[foreign[0]], one.shape[foreign[0]]
        if len(long) > 1 or (length <= _MOST_COLOURS and name.lower().startswith("c")):
            way_out = "save the one to read as a stack of its own"
            one = refused(one, f"it has several {name} ({length}), which are no shots: {way_out}")
        one = one.with_note(f"its axis of {length} {name} was taken for the shots")
    order = [*leading, roles.index("y"), roles.index("x")]
    return transposed(one, order)._replace(is_image=True)


def checked_region(region: Region) -> Region:
    try:
        (x0, x1), (y0, y1) = region
    except (TypeError, ValueError):
        raise ValueError(f"region must be ((x0, x1), (y0, y1)), not {region!r}") from None

    def span(axis: str, start: object, stop: object) -> tuple[int, int]:
        first = checks.whole(f"the region's {axis}0", start, 0)
        return first, checks.whole(f"the region's {axis}1", stop, first + 1)

    return span("x", x0, x1), span("y", y0, y1)


def as_frames(one: Variable, is_line: bool) -> Variable:
    """The variable as an image, (..., y, x), for a region that is to be cut from it."""
    shape, last = one.shape, len(one.shape) - 1
    if one.is_image:
        return one
    if len(shape) == 2 and is_line:
        # The shots of a line camera are the rows of one image.
        return one._replace(is_image=True)
    order = [*range(last - 1), last, last - 1]
    if one.is_column_major and len(shape) == 3 and shape[1] != shape[2]:
        shots_last = shape[0] == shape[1]
        order = [2, 1, 0] if shots_last else order
        taken = "(x, y, shots)" if shots_last else "(shots, x, y)"
        one = one.with_note(f"its shape {shape} was taken as {taken}")
    return transposed(one, order)._replace(is_image=True)


def window(image: Variable, region: Region, all_rows: bool) -> Index:
    """The index of the region in each frame."""
    (x, y), (height, width) = region, image.shape[-2:]
    if x[1] > width or y[1] > height:
        raise ValueError(
            f"the region {x[0]}:{x[1]},{y[0]}:{y[1]} leaves its frames, which have {width} x "
            f"{height} pixels along (x, y)"
        )
    leading = [slice(None)] * (len(image.shape) - 2)
    return (*leading, slice(None) if all_rows else slice(*y), slice(*x))


def joined_note(leading: Sequence[int]) -> list[str]:
    """A warning if several axes come before the frames."""
    if sum(length > 1 for length in leading) < 2:
        return []
    return [f"its first axes {tuple(leading)} were joined into {math.prod(leading)} shots"]
