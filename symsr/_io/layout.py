"""Where the table lies in a text: its delimiter, its header and its first row."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from . import cells, lines
from .columns import Wanted, is_bookkeeping, is_rate
from .errors import listed

_UNITS = re.compile(
    r"[(\[]?(counts?|photons?|cts|a\.? ?u\.?|[munµp]?[VWAs]|-+)[)\]]?", re.IGNORECASE
)
_DECLARED = re.compile(r'"?sep=(.)', re.IGNORECASE)  # Excel's first line
_REMARKS = re.compile(r"comments?|notes?|remarks?", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r'[^,"]*+(,\d[^,"\s]*+(\s[^,"]*+|$))*+')  # as in "1,5  2,5"
_WHOLE = re.compile(r"([0-9]{1,9})([.,]0*+)?([eE]\+?0++)?")
_HEAD = 200  # lines in which to look for the header


@dataclass
class Layout:
    delimiter: str | None  # None stands for any run of spaces
    width: int  # the cells in a row, without empty ones at its end
    start: int = 0  # the number of the last line before the data
    header: list[str] | None = None
    has_names: bool = False  # false too if the header only numbers the columns
    remarks: int = 0  # more cells that a row may have
    titles: list[int] = field(default_factory=list)  # the lines skipped that hold a number
    units: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _delimiter(text: str, last: Sequence[str], decimal: str | None) -> Layout:
    """The last rows tell, since no title is among them."""
    choices: list[str | None] = ["\t", ";", "|", ",", None]
    if decimal == "," and _DECIMAL_COMMAS.fullmatch(last[-1]):
        choices.remove(",")
    if declared := _DECLARED.match(text):
        choices.insert(0, declared[1].strip(" ") or None)
    for delimiter in choices:
        widths = Counter(cells.count(line, delimiter) for line in last)
        width = max(widths, key=lambda w: (widths[w], w))
        if width > 1:
            return Layout(delimiter, width)
    return Layout("\t", 1)


def _stands_out(first: Sequence[int], following: Sequence[Sequence[str]]) -> bool:
    """Whether some number lies farther outside the rest of its column than that is wide."""
    try:
        rest = np.array([[cells.number(c, ".") for c in row[: len(first)]] for row in following])
    except ValueError:
        return False
    low, high = rest.min(axis=0), rest.max(axis=0)
    return len(low) == len(first) and bool(
        np.any((first < 2 * low - high) | (first > 2 * high - low))
    )


def _channel_numbers(row: Sequence[str]) -> list[int]:
    """The row as rising whole numbers, if that is all it holds."""
    numbers = [
        int(found[1]) for found in itertools.takewhile(bool, map(_WHOLE.fullmatch, row)) if found
    ]
    if len(row) < 2 or len(numbers) < len(row):
        return []
    return numbers if all(a < b for a, b in itertools.pairwise(numbers)) else []


def _numbers_columns(row: list[str], following: Callable[[], list[list[str]]]) -> bool:
    """Whether a row of numbers is a header: 1,2,3,4 from a time tagger, or ,0,1,2 from pandas."""
    lead = len(list(itertools.takewhile(is_bookkeeping, row)))
    if not (numbers := _channel_numbers(cells.trimmed(row[lead:]))) or not (rest := following()):
        return False
    counts_up = numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    if lead and rest[0][:lead] != row[:lead]:
        return counts_up or all(row[:lead])
    after = _channel_numbers(cells.trimmed(rest[0][lead:]))
    if counts_up and len(numbers) > 2:
        return not after or after[0] != numbers[-1] + 1
    return len(rest) >= 10 and _stands_out(numbers, [one[lead:] for one in rest])


class _Search:
    """Goes down the lines until the data begin."""

    def __init__(
        self, text: str, layout: Layout, wanted: Wanted, is_value: Callable[[str], bool]
    ) -> None:
        self._text, self._layout, self._wanted, self._is_value = text, layout, wanted, is_value
        self._is_recognised = False
        self._short: list[str] | None = None  # the last line, if it lacks one name for a header
        last = lines.last_lines(text, 30)
        self._filled = max(cells.used(line, layout.delimiter) for line in last)
        self._last = cells.split(last[-1], layout.delimiter)

    def _is_like_the_last(self, row: list[str]) -> bool:
        """Whether it has numbers where the last row has; dates and words may outnumber them."""
        pairs = zip(row, self._last, strict=False)
        alike = [self._is_value(cell) for cell, other in pairs if self._is_value(other)]
        return 2 * sum(alike) >= len(alike) > 0 and len(cells.trimmed(row)) >= self._filled

    def _rows_after(self, number: int) -> list[list[str]]:
        found = lines.first_lines(self._text, number, _HEAD)
        return [cells.split(line, self._layout.delimiter) for line in found]

    def _take(self, row: list[str], is_recognised: bool) -> None:
        self._layout.header, self._layout.has_names = row, True
        self._is_recognised = is_recognised

    def _is_data(self, number: int, row: list[str]) -> bool:
        """If not, the row is a title, or is kept as the header or as its units."""
        layout, filled = self._layout, [cell for cell in row if cell]
        values = sum(n for cell, n in Counter(filled).items() if self._is_value(cell))
        # In "HG10, 4, 0, 3" the name is that of a row.
        has_name = values == len(filled) - 1 > 0 and not self._is_value(filled[0])
        if self._is_recognised and values:
            return True
        if (len(row) > 1 or layout.width <= 2) and self._wanted.recognises(row[has_name:]):
            self._take(row, is_recognised=True)
            return False
        units = sum(bool(_UNITS.fullmatch(cell)) or is_rate(cell) for cell in filled if not values)
        if (
            layout.header
            and 2 * units >= len(filled)
            and (self._is_recognised or units == len(filled) > 1)
        ):
            layout.units = filled
            return False
        if self._is_recognised:
            return True
        if layout.header is None and _numbers_columns(row, lambda: self._rows_after(number)):
            layout.header = [f"column {cell}" if _WHOLE.fullmatch(cell) else cell for cell in row]
            if _WHOLE.fullmatch(row[0]):
                layout.notes.append(
                    f"line {number}, {listed(filled)}, was taken for a header that numbers the "
                    "columns; if it holds readings, put a header above it"
                )
            return False
        is_as_wide = len(row) == layout.width
        if (
            values == len(filled)
            or (is_as_wide and self._is_like_the_last(row))
            or (2 * values >= len(filled) and is_as_wide and len(filled) > min(2, layout.width - 1))
        ):
            return True
        layout.titles += [number] * bool(values)
        names = [] if values else cells.trimmed(row)
        needed = len(names) - bool(names and _REMARKS.fullmatch(names[-1]))
        self._short = names if len(names) == len(filled) == self._filled - 1 else None
        fits = is_as_wide or self._filled in (needed, len(names))
        if names and fits and len(filled) >= max(self._filled - 1, min(self._filled, 2)):
            self._take(row, is_recognised=False)
        return False

    def _name_the_row_names(self) -> None:
        """R gives its first column, the names of the rows, no name."""
        layout = self._layout
        names = cells.trimmed(layout.header or []) if self._is_recognised else self._short
        rows = self._rows_after(layout.start)
        if not names or not rows or any(len(cells.trimmed(row)) != len(names) + 1 for row in rows):
            return
        # Otherwise it could be the last column that lacks its name.
        first = [row[0] for row in rows]
        is_quoted = re.match(r'\s*"[^"]*"[^"]*$', lines.first_lines(self._text, layout.start, 1)[0])
        numbers = _channel_numbers(["0", *first])
        counts_up = numbers and (len(first) >= 10 or (len(first) > 2 and numbers[-1] == len(first)))
        if is_quoted or counts_up or not any(map(self._is_value, first)):
            self._take(["", *names], self._is_recognised)

    def run(self) -> None:
        layout, seen = self._layout, 0
        for number, line in lines.all_lines(self._text):
            if cells.is_comment(line):
                # NumPy writes its header as a comment.
                row = cells.split(line.lstrip(" #%/"), layout.delimiter)
                if len(row) != layout.width or not self._wanted.recognises(row):
                    continue
                self._take(row, is_recognised=True)
            elif number > 1 or not _DECLARED.match(line):
                seen += 1
                if seen > _HEAD or self._is_data(number, cells.split(line, layout.delimiter)):
                    break
            layout.start = number
        self._name_the_row_names()


def find(text: str, wanted: Wanted, decimal: str | None, is_value: Callable[[str], bool]) -> Layout:
    """`is_value` tells a cell of data from a name."""
    if not (last := lines.last_lines(text, 30)):
        raise ValueError("it has no rows of numbers")
    layout = _delimiter(text, last, decimal)
    _Search(text, layout, wanted, is_value).run()
    if not (first := lines.first_lines(text, layout.start, _HEAD)):
        raise ValueError("it has no rows of numbers")
    # A delimiter at the end of each row makes no column.
    header, delimiter = layout.header, layout.delimiter
    names = cells.trimmed(header or [])
    filled = max(1, len(names), *(cells.used(row, delimiter) for row in first))
    layout.width = min(len(header) if header else cells.count(first[0], delimiter), filled)
    # LabVIEW ends a row early if it has no comment.
    if len(names) == layout.width > 1 and _REMARKS.fullmatch(names[-1]):
        layout.width, layout.remarks = layout.width - 1, 1
    layout.header = header and header[: layout.width]
    return layout
