"""A first row of numbers may be a header: 1,2,3,4 from a time tagger, or ,0,1,2 from pandas."""

import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from symsr._io.columns import Wanted, is_bookkeeping

from . import cells

_WHOLE = re.compile(r"([0-9]{1,9})([.,]0*+)?([eE]\+?0++)?")
_ENOUGH_ROWS = 10  # to know the range of a column


def whole_numbers(row: Sequence[str]) -> list[int]:
    """The row's numbers if all its cells are whole numbers, or else none."""
    numbers = []
    for cell in row:
        if not (found := _WHOLE.fullmatch(cell)):
            return []
        numbers.append(int(found[1]))
    return numbers


def rises(numbers: Sequence[int]) -> bool:
    return len(numbers) > 1 and all(a < b for a, b in itertools.pairwise(numbers))


def _stands_out(first: Sequence[int], rows: Sequence[Sequence[str]]) -> bool:
    """Whether some number is an outlier: farther outside its column's range than that is wide."""
    try:
        rest = np.array([[cells.number(c, ".") for c in row[: len(first)]] for row in rows])
    except ValueError:
        return False
    if len(rest) < _ENOUGH_ROWS or rest.shape[1] != len(first):
        return False
    low, high = rest.min(axis=0), rest.max(axis=0)
    return bool(np.any((first < 2 * low - high) | (first > 2 * high - low)))


def names(
    row: list[str], following: Callable[[], list[list[str]]], wanted: Wanted
) -> list[str] | None:
    """Names for the columns, if the row numbers them; `following` gives the next rows."""
    lead = list(itertools.takewhile(is_bookkeeping, row))
    numbers = whole_numbers(cells.trimmed(row[len(lead) :]))
    if len(set(numbers)) < max(len(numbers), 2) or not (below := following()):
        return None
    rest = [one[len(lead) :] for one in below]
    # A spreadsheet turns the modes 00, 01, 10, 11 into 0, 1, 10, 11.
    modes = [f"{number:02}" for number in numbers]
    are_modes = len(modes) == wanted.size and max(numbers) >= 10 and wanted.recognises(modes)
    if are_modes and (len(modes) > 2 or _stands_out(numbers, rest)):
        return lead + modes
    is_run = min(numbers) <= 1 and max(numbers) - min(numbers) == len(numbers) - 1  # as 1 to K
    # After a word such as "time", or the empty corner of pandas.
    if lead and below[0][: len(lead)] != lead:
        is_header = rises(numbers) and (is_run or all(lead))
    elif is_run and rises(numbers) and len(numbers) > 2:
        # 1, 2, 3 is a header, unless the next row goes on with 4, 5, 6.
        next_row = whole_numbers(rest[0])
        is_header = not (rises(next_row) and next_row[0] == numbers[-1] + 1)
    else:
        is_header = (is_run or rises(numbers)) and _stands_out(numbers, rest)
    return lead + [f"column {number}" for number in numbers] if is_header else None
