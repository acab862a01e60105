"""Plausibility checks of a table: find columns and rows that are not readings, and odd units."""

from collections.abc import Sequence

import numpy as np

from symsr._common.checks import Flags, Floats

from .columns import Wanted, is_rate, labels, unit_of
from .errors import listed

_FEWEST_ROWS = 5  # in fewer, readings often look like a clock, a sum or a mean by chance
# From this many rows on, a clock may jitter by half a step, and miss a tenth of its beats.
_ROWS_FOR_JITTER, _JITTER, _REGULAR_SHARE = 10, 0.5, 0.9
_FEWEST_RISES = 15  # of a column that never falls, to be taken for a running total
_SUMMARY_ROWS = 4  # the last ones, in which a sum or a mean is looked for
_FIRST_ROWS = 100  # to which the quick tests are limited
_FEWEST_COUNTS = 10  # fewer nonzero entries could add up to a later row by chance
_STEADY = 1e-3  # readings that vary by less than this share may well equal their mean
_FALSE_ALARM = 1e-5  # the chance of rows of zeros below which they get a warning


def _rising(values: Floats) -> Flags:
    """Whether each column rises over a sample of its rows, as a quick test before a full one."""
    some = values[:: max(1, len(values) // 32)]
    return np.asarray((some[1:] >= some[:-1]).all(axis=0) & (some[-1] > some[0]))


def clocks(values: Floats) -> Flags:
    """The columns that count the rows or the time: they go up in nearly equal steps."""
    found = np.zeros(values.shape[1], bool)
    if len(values) >= _FEWEST_ROWS and (rising := _rising(values)).any():
        steps = np.diff(values[:, rising], axis=0)
        usual = np.median(steps, axis=0)
        even = abs(steps - usual) <= (_JITTER if len(values) >= _ROWS_FOR_JITTER else 1e-6) * usual
        found[rising] = (steps > 0).all(axis=0) & (even.mean(axis=0) >= _REGULAR_SHARE)
    return found & ~found.all()


def _totals(values: Floats) -> Flags:
    """The columns of whole numbers that never fall, as from a counter that is never reset."""
    found = np.zeros(values.shape[1], bool)
    if (rising := _rising(values)).any():
        steps = np.diff(values[:, rising], axis=0)
        many = (np.count_nonzero(steps, axis=0) >= _FEWEST_RISES) & (np.ptp(steps, axis=0) > 0)
        found[rising] = many & ((steps >= 0) & (steps == np.rint(steps))).all(axis=0)
    return found


def _check_for_summary(values: Floats) -> None:
    """Raise if one of the last rows is the sum or the mean of those above, as in a spreadsheet."""
    for end in range(max(len(values) - _SUMMARY_ROWS, _FEWEST_ROWS), len(values)):
        above, row = values[:end], values[end]
        if not row.any() or (above[:_FIRST_ROWS] == row).all(axis=1).any():
            continue
        sums = above.sum(axis=0)
        has_counts = np.count_nonzero(above[:_FIRST_ROWS]) >= _FEWEST_COUNTS
        is_sum = np.allclose(row, sums, 1e-9, 0) and has_counts
        is_mean = np.allclose(row, sums / end, 1e-9, 0) and np.any(row != np.rint(row))
        if is_sum or (is_mean and np.ptp(above, axis=0).max() > _STEADY * abs(row).max()):
            kind = "sum" if is_sum else "mean"
            raise ValueError(
                f"row {end + 1} is the {kind} of the rows above, not a shot: remove it"
            )


def _unwritten(values: Floats) -> int:
    """The number of all-zero rows at the end, or 0 if that many could occur by chance."""
    if values[-1].any() or not (is_lit := np.asarray(values.any(axis=1))).any():
        return 0
    tail = int(is_lit[::-1].argmax())
    before = len(values) - tail
    chance = 1 - np.count_nonzero(is_lit) / (before + 2)  # of a row of zeros
    return tail if tail * np.log(chance) < np.log(_FALSE_ALARM) else 0


def of_readings(values: Floats, names: Sequence[str] | None) -> list[str]:
    """Warnings about the detectors' columns."""
    _check_for_summary(values)
    notes = []
    if rising := np.flatnonzero(clocks(values) | _totals(values)).tolist():
        notes.append(
            f"the readings of detector {labels(names, rising)} never fall: if it is a clock or an "
            "index, leave it out; if it is a running total, save its differences"
        )
    if tail := _unwritten(values):
        notes.append(
            f"its last {tail} rows are all zero, and are read as shots: cut them off if the run "
            "ended before they were written"
        )
    return notes


def of_units(names: Sequence[str], others: Sequence[str], wanted: Wanted) -> list[str]:
    """Warnings about the units in the columns' names, and about `others` that the file gives."""
    notes: list[str] = []
    for ours, theirs in zip(wanted.names or (), names, strict=False):
        if unit_of(ours) and unit_of(theirs) not in ("", unit_of(ours)):
            return [f"{listed([theirs])!r} is read as {ours!r}, without converting its unit"]
    # A calibration takes any unit.
    if not wanted.has_model:
        return notes
    if (rates := [unit for unit in (*names, *others) if is_rate(unit)]) and not wanted.has_gain:
        notes.append(
            f"{listed(rates[:1])!r} is a rate, but is read as photons per row: give the readout's "
            "gain, which for counts/s is 1/(seconds per row)"
        )
    each = [*map(unit_of, names), *(others if len(others) == len(names) else ())]
    units = list(dict.fromkeys(filter(None, each)))
    if len(units) > 1:
        notes.append(f"the detectors' units differ, {listed(units)}: each needs a gain of its own")
    if any(unit.lower().startswith("db") for unit in (*units, *others)):
        notes.append(
            "its readings are in decibels, but a setup needs them proportional to the light"
        )
    return notes
