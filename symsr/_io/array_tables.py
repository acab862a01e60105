"""Arrays as tables with a row per shot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from symsr._common.checks import Array, Floats

from .axes import joined_note
from .columns import Wanted
from .errors import listed
from .selection import MOST_CLOCKS, USE_A_REGION, turned_note


def _numbered(rows: Array) -> str:
    return listed([str(row + 1) for row in rows])


@dataclass
class ArrayTable:
    header: list[str] | None
    width: int
    read: Callable[[Sequence[int]], Array]  # these columns, shape (rows, columns)
    units: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_gaps: bool = False  # whether NaN stands for what the file marks as missing

    def __post_init__(self) -> None:
        self.has_names = self.header is not None

    def numbers(self, columns: Sequence[int]) -> Floats:
        values = np.asarray(self.read(columns), float)
        if not values.size:
            raise ValueError("it has no rows of numbers")
        if np.isfinite([values.min(), values.max()]).all():
            return values
        is_missing = np.isnan(values)
        is_empty = is_missing.all(axis=1)  # for each row
        if is_empty.all():
            raise ValueError("all its values are missing")
        # A detector without any value is for the estimator to leave out.
        is_bad = ~np.isfinite(values) & ~is_missing.all(axis=0)
        # An empty row is dropped only if the file itself marks readings as missing.
        kept = ~is_empty | (not self.has_gaps)
        if (rows := np.flatnonzero(is_bad.any(axis=1) & kept)).size:
            column = columns[int(is_bad[rows[0]].argmax())]
            others = f"; so is one in the rows {_numbered(rows[1:])}" if rows.size > 1 else ""
            raise ValueError(
                f"row {rows[0] + 1}, column {column + 1}: a value is missing or not finite{others}"
            )
        if not kept.all():
            dropped = _numbered(np.flatnonzero(~kept))
            self.notes.append(f"the rows {dropped} hold only its fill value, and were dropped")
        return np.asarray(values[kept])

    def is_text(self, column: int) -> bool:
        return False

    def row_names(self) -> None:
        return None


def _in_rows(array: Array, wanted: Wanted, is_image: bool) -> tuple[Array, list[str]]:
    """Reshape an array to (shots, detectors); also return a warning if that took a guess."""
    shape, frame, size = array.shape, wanted.frame, wanted.size
    if array.ndim < 2:
        return (array.reshape(-1, 1) if size == 1 else array.reshape(1, -1)), []
    # The rows of a single image may be the shots of a line camera, or of a sorter.
    is_area_camera = frame is not None and min(frame) > 1
    # FITS calls any array an image, even a sorter's (runs, shots, detectors).
    is_image = is_image and (frame is not None or size != shape[-1])
    if is_image and (array.ndim > 2 or shape[::-1] == frame or is_area_camera):
        height, width = shape[-2:]
        if frame and (width, height) != frame:
            raise ValueError(
                f"its frames are {width} pixels wide and {height} high, but the camera has "
                f"{frame} pixels along (x, y). {USE_A_REGION}"
            )
        return array.mT.reshape(-1, width * height), joined_note(shape[:-2])
    if array.ndim == 2:
        return array.reshape(1, -1) if is_area_camera and shape == frame else array, []
    pixels = shape[-2] * shape[-1]
    # With nothing known of the detectors, only square arrays pass for frames.
    fits_a_row = pixels == size if size else shape[-2] == shape[-1]
    are_frames = shape[-2:] == frame if frame else fits_a_row
    if are_frames:
        return array.reshape(-1, pixels), joined_note(shape[:-2])
    # If two axes are as long as a row, either could be the detectors'.
    are_runs = array.ndim == 3 and size in (None, shape[2]) and shape[1] != shape[2]
    if are_runs and size and not frame:
        return array.reshape(-1, shape[2]), []
    if are_runs and shape[:2] != frame:
        note = f"its shape {shape} was taken as (runs, shots, detectors); flatten a camera's frames"
        return array.reshape(-1, shape[2]), [note]
    if array.ndim == 3 and shape[:2] == frame:
        return array.reshape(-1, shape[2]).T, [f"its shape {shape} was taken as (x, y, shots)"]
    if frame:
        raise ValueError(
            f"its frames have the shape {shape[-2:]}, but the camera has {frame} pixels along "
            f"(x, y), and an array must have the axes (shots, x, y). {USE_A_REGION}"
        )
    raise ValueError(
        f"it needs a row per shot and a column for each of {size or 'the'} detectors, but has "
        f"shape {shape}"
    )


def _has_row_per_detector(table: Array, detectors: int | None) -> bool:
    """Whether it has that many rows, perhaps with a few clocks, and clearly more columns."""
    if not detectors:
        return False
    rows, columns = table.shape
    return bool(0 <= rows - detectors <= MOST_CLOCKS and columns - rows > MOST_CLOCKS)


def of_array(array: Array, header: list[str] | None, wanted: Wanted, is_image: bool) -> ArrayTable:
    if not array.size:
        raise ValueError("it has no rows of numbers")
    rows, notes = _in_rows(array, wanted, is_image)
    # `selection` turns a table that has a row per detector, but only after checking its numbers.
    # Which readings are missing can be judged only with the shots in rows, so turn that one here.
    if not header and _has_row_per_detector(rows, wanted.size) and np.isnan(rows).any():
        rows, notes = rows.T, [*notes, turned_note(rows.shape[1])]
    if header and len(header) != rows.shape[1]:
        if len(header) != len(rows):
            raise ValueError(f"it names {len(header)} columns, but has shape {array.shape}")
        rows, notes = rows.T, [*notes, turned_note(rows.shape[1])]
    width = rows.shape[1]

    def read(columns: Sequence[int]) -> Array:
        return rows if list(columns) == list(range(width)) else rows[:, columns]

    return ArrayTable(header, width, read, notes=notes)


def of_vectors(vectors: dict[str, Callable[[], Array]]) -> ArrayTable:
    """Build a table from one reading function for each named column."""
    names = list(vectors)

    def read(columns: Sequence[int]) -> Array:
        # In the file's order, since a packed file can only be read forwards.
        loaded = {k: vectors[names[k]]().ravel() for k in sorted(columns)}
        parts = [loaded[k] for k in columns]
        if len({part.size for part in parts}) > 1:
            lengths = [f"{names[k]} {part.size}" for k, part in zip(columns, parts, strict=True)]
            raise ValueError(f"its columns differ in length: {listed(lengths)}")
        return np.column_stack(parts)

    return ArrayTable(names, len(names), read)
