"""Where the table lies in a text: its delimiter, its header and its first row."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from symsr._io.columns import Wanted, key
from symsr._io.errors import listed

from . import cells, header, lines

_DECIMAL_COMMAS = re.compile(r'[^,"]*+(,\d[^,"\s]*+(\s[^,"]*+|$))*+')  # as in "1,5  2,5"
SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|subtotal|mean|average|avg|std|median)", re.IGNORECASE
)
_LONGEST_FOOTER = 50  # lines
_LAST_ROWS = 30  # by which the delimiter is chosen


class TextLayout(NamedTuple):
    delimiter: str | None  # None stands for any run of spaces
    head: header.Head
    width: int  # the cells in a row, without empty ones at its end
    widest: int  # with a remark that a row may have


def _delimiter(text: str, last: Sequence[str], decimal: str | None) -> tuple[str | None, int]:
    """The delimiter and the number of cells in a row, from the last rows, which hold no title."""
    choices: list[str | None] = ["\t", ";", "|", ",", None]
    if decimal == "," and _DECIMAL_COMMAS.fullmatch(last[-1]):
        choices.remove(",")
    if declared := header.DECLARED.match(text):
        choices.insert(0, declared[1].strip(" ") or None)
    for delimiter in choices:
        widths = Counter(cells.count(line, delimiter) for line in last)
        width = max(widths, key=lambda w: (widths[w], w))
        if width > 1:
            return delimiter, width
    return "\t", 1


def _check_is_one_table(text: str, head: header.Head, wanted: Wanted) -> None:
    """A comment among the rows must not begin another table."""
    ours = [key(name) for name in head.names or () if wanted.recognises([name])]
    for number, line in lines.comments(text, head.end):
        theirs = header.mentioned(line, wanted)
        if len(theirs) == len(ours) > 1 and list(map(key, theirs)) != ours:
            raise ValueError(
                f"line {number} names the columns in a new order, {listed(theirs)}: save each "
                "table to a file of its own"
            )
        if line.startswith("# name: "):
            raise ValueError(f"line {number} begins another variable: in Octave, save with -v7")


def without_footer(text: str, is_value: Callable[[str], bool]) -> tuple[str, list[str]]:
    """Cut off the settings that may stand under a table, and give a warning that names them.

    They are the last few lines, each of which starts with a word and is no row: it has fewer
    cells than the rows above, a colon or an equals sign, or a unit; or a blank line comes first.
    """
    last = lines.last_lines(text, 2 * _LONGEST_FOOTER)
    numeric = (k for k in range(len(last), 0, -1) if re.match(r'[\s"]*[-+−.]?\d', last[k - 1]))
    if not 0 < len(last) - (end := next(numeric, 0)) <= _LONGEST_FOOTER or end < 2:
        return text, []
    delimiter = _delimiter(text, last[:end], None)[0]
    width, footer = cells.used(last[end - 1], delimiter), last[end:]
    is_apart = re.search(r"\n[ \t,;]*\n$", text[: text.rindex(footer[0])][-1000:])
    for line in footer:
        row = [cell for cell in cells.split(line, delimiter) if cell]
        has_unit = len(row) > 2 and is_value(row[-2]) and not is_value(row[-1])
        is_setting = is_apart or has_unit or len(row) < width or re.match(r"[^,;\t|]*[:=]", line)
        if not (row and is_setting) or is_value(row[0]) or SUMMARY.fullmatch(row[0].rstrip(":")):
            return text, []
    for line in reversed(footer):
        text = text[: text.rindex(line)]
    return text, [f"the lines under the table were skipped: {listed(footer)}"]


def find(
    text: str, wanted: Wanted, decimal: str | None, is_value: Callable[[str], bool]
) -> TextLayout:
    """Find the table in a text. `is_value` says whether a cell is data rather than a name."""
    if not (last := lines.last_lines(text, _LAST_ROWS)):
        raise ValueError("it has no rows of numbers")
    delimiter, width = _delimiter(text, last, decimal)
    head = header.HeaderReader(text, last, delimiter, width, wanted, is_value).read()
    if not (first := lines.first_lines(text, head.end, header.FIRST_LINES)):
        raise ValueError("it has no rows of numbers")
    _check_is_one_table(text, head, wanted)
    # A delimiter at the end of each row makes no column.
    names = cells.trimmed(head.names or [])
    filled = max(1, len(names), *(cells.used(row, delimiter) for row in first))
    widest = min(len(head.names) if head.names else cells.count(first[0], delimiter), filled)
    # LabVIEW ends a row early if it has no comment.
    has_remarks = len(names) == widest > 1 and header.REMARKS.fullmatch(names[-1])
    width = widest - 1 if has_remarks else widest
    head.names = head.names and head.names[:width]
    return TextLayout(delimiter, head, width, widest)
