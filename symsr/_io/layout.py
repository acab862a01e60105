"""Where the table lies in a text: its delimiter, its header and its first row."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from . import cells, lines
from .columns import Wanted

_UNITS = re.compile(
    r"[(\[]?(counts?|photons?|cts|a\.? ?u\.?|[munµp]?[VWA]|-+)[)\]]?", re.IGNORECASE
)
_HEAD = 200  # lines in which to look for the header


class Layout(NamedTuple):
    delimiter: str | None  # None stands for any run of spaces
    start: int  # the number of the last line before the data
    header: list[str] | None
    width: int  # without empty columns at the end


def _delimiter(last: Sequence[str]) -> tuple[str | None, int]:
    """With the number of cells in a row. The last rows tell, since no title is among them."""
    for delimiter in ("\t", ";", "|", ",", None):
        widths = Counter(cells.count(line, delimiter) for line in last)
        width = max(widths, key=lambda w: (widths[w], w))
        if width > 1:
            return delimiter, width
    return "\t", 1


def _header(
    text: str, delimiter: str | None, width: int, wanted: Wanted, is_value: Callable[[str], bool]
) -> tuple[list[str] | None, int]:
    """The column names, if any, and the number of the line after which the data start."""
    header, start, named, titles = None, 0, False, 0
    for number, line in lines.all_lines(text):
        if cells.is_comment(line):
            # NumPy writes its header as a comment.
            row = cells.split(line.lstrip(" #%/"), delimiter)
            if len(row) == width and wanted.recognises(row):
                header, start, named = row, number, True
            continue
        row = cells.split(line, delimiter)
        filled = [cell for cell in row if cell]
        values = sum(n for cell, n in Counter(filled).items() if is_value(cell))
        if (titles := titles + 1) > _HEAD:
            break
        if wanted.recognises(row) and (len(row) > 1 or width == 1) and not (named and values):
            header, named = row, True
        elif named:
            # Only a row of units may stand between the names and the data.
            if values or sum(not _UNITS.fullmatch(cell) for cell in filled) > len(filled) // 2:
                break
        elif header is None and len(filled) > 2 and filled == [str(k) for k in range(len(filled))]:
            # What pandas writes for unnamed columns.
            header = [f"column {cell}" if cell else "" for cell in row]
        elif values == len(filled) or (
            2 * values >= len(filled) and len(row) == width and len(filled) > min(2, width - 1)
        ):
            break
        elif len(row) == width and len(filled) >= max(width - 1, min(width, 2)) and not values:
            header = row
        start = number
    return header, start


def find(text: str, wanted: Wanted, is_value: Callable[[str], bool]) -> Layout:
    if not (last := lines.last_lines(text, 30)):
        raise ValueError("it has no rows of numbers")
    delimiter, width = _delimiter(last)
    header, start = _header(text, delimiter, width, wanted, is_value)
    if not (first := lines.first_lines(text, start, _HEAD)):
        raise ValueError("it has no rows of numbers")
    # A delimiter at the end of each row makes no column.
    filled = max(len(cells.trimmed(header or [])), *(cells.used(row, delimiter) for row in first))
    width = min(len(header) if header else cells.count(first[0], delimiter), max(filled, 1))
    return Layout(delimiter, start, header and header[:width], width)
