"""Which columns of a table are the detectors, whatever kind of file it came from."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from symsr._common.checks import Floats
from symsr._common.rounding import plural

from .columns import Wanted, is_bookkeeping, is_mode, labels, numbered
from .errors import listed
from .plausibility import clocks, of_readings, of_units

MOST_CLOCKS = 4  # beside the detectors, in a table that was saved sideways
_FEW_CHANNELS = 16
USE_A_REGION = "To read a part of an array's frames, give --region x0:x1,y0:y1 (in Python, region=)"


class Table(Protocol):
    """What every format provides: named columns whose numbers are read on demand."""

    header: list[str] | None
    width: int
    units: list[str]  # what the file says of them, apart from the header
    notes: list[str]  # for the user
    has_names: bool  # false if there is no header, or if it only numbers the columns

    def numbers(self, columns: Sequence[int]) -> Floats:
        """The numbers in these columns, shape (rows, columns); each column is finite or all NaN."""

    def is_text(self, column: int) -> bool: ...

    def row_names(self) -> list[str] | None:
        """The first column, if it holds a different name in each row."""


class Counts(NamedTuple):
    values: Floats  # (shots, detectors)
    names: list[str] | None
    notes: list[str]


def _ignored(header: Sequence[str] | None, width: int, chosen: Sequence[int]) -> list[str]:
    extra = sorted(set(range(width)) - set(chosen))
    return [f"ignored the {plural('column', len(extra))} {labels(header, extra)}"] if extra else []


def _detectors(values: Floats, size: int | None) -> list[int] | None:
    """All columns but the clocks, if that leaves the right number."""
    if values.shape[1] == size:
        return list(range(values.shape[1]))
    kept = np.flatnonzero(~clocks(values)).tolist()
    return kept if size in (None, len(kept)) else None


def turned_note(shots: int) -> str:
    return f"it has a row per detector, so it was turned into {shots} shots"


def _turned(rows: Floats, header: list[str] | None, chosen: list[int]) -> Counts:
    if np.isnan(rows[chosen]).any():
        raise ValueError("it has a row per detector, and values are missing: save a row per shot")
    notes = [turned_note(rows.shape[1]), *_ignored(header, len(rows), chosen)]
    return Counts(rows[chosen].T, header and [header[k] for k in chosen], notes)


def _mismatch(table: Table, wanted: Wanted) -> ValueError:
    if table.header is None:
        may_be_frames = wanted.frame or (wanted.count and table.width > wanted.count)
        return ValueError(
            f"it has {table.width} columns and no header, but there are {wanted.size or 'no'} "
            "detectors: give each shot a row, and add a header that names them"
            + (f". {USE_A_REGION}" if may_be_frames else "")
        )
    expected = listed(wanted.names) if wanted.names else f"{wanted.count or 'any'} detectors"
    return ValueError(f"its columns {listed(table.header)} do not match {expected}")


def _by_position(table: Table, header: list[str] | None, wanted: Wanted) -> Counts:
    size, columns = wanted.size, list(range(table.width))
    modes = [k for k in columns if is_mode(header[k])] if header and table.has_names else []
    if header:
        columns = modes or [k for k in columns if not is_bookkeeping(header[k])]
    if len(columns) != size:
        columns = modes or [k for k in columns if not table.is_text(k)]
    if not columns or (modes and wanted.names):
        raise _mismatch(table, wanted)
    values = table.numbers(columns)
    kept = _detectors(values, len(modes) if modes and not size else size)
    if not table.has_names:
        is_wide = wanted.needs_many_shots and len(values) <= min(len(columns) / 2, _FEW_CHANNELS)
        fits_sideways = size and kept is None and 0 <= len(values) - size <= MOST_CLOCKS
        if (fits_sideways or (is_wide and not size)) and (rows := _detectors(values.T, size)):
            return _turned(values, None, rows)
    if kept is None:
        raise _mismatch(table, wanted)
    chosen = [columns[k] for k in kept]
    notes = _ignored(header, table.width, chosen)
    if header and size:
        notes.insert(0, f"the columns {labels(header, chosen)} were taken in order, not by name")
    return Counts(
        values if len(kept) == len(columns) else values[:, kept],
        header and [header[k] for k in chosen],
        notes,
    )


def _chosen(table: Table, wanted: Wanted) -> Counts:
    header = table.header and numbered(table.header)
    if header and wanted.names and wanted.recognises(header):
        chosen = wanted.places(header)
        names = [header[k] for k in chosen]
        return Counts(table.numbers(chosen), names, _ignored(header, table.width, chosen))
    if (rows := table.row_names()) and wanted.recognises(rows):
        modes = [k for k, name in enumerate(rows) if is_mode(name)]
        chosen = wanted.places(rows, "row") if wanted.names else modes
        return _turned(table.numbers(range(1, table.width)), rows, chosen)
    return _by_position(table, header, wanted)


def select(table: Table, wanted: Wanted) -> Counts:
    """The detectors' columns in the detectors' order, and what to tell the user of them."""
    values, names, notes = _chosen(table, wanted)
    values = np.ascontiguousarray(values)
    if dead := np.flatnonzero(np.isnan(values[0])).tolist():
        known = names or wanted.names
        which = f": {labels(known, dead)}" if known else ""
        notes = [*notes, f"{len(dead)} of its detectors have no values, and are NaN{which}"]
    warnings = of_readings(np.nan_to_num(values) if dead else values, names)
    warnings += of_units(names or (), table.units, wanted)
    return Counts(values, names, table.notes + notes + warnings)
