"""The lines above a text's data: titles, comments, the names of the columns and their units."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from symsr._io.columns import Wanted, is_bookkeeping, is_rate, key
from symsr._io.errors import listed

from . import cells, channels, lines

_LOOK_AHEAD = 30  # lines below a doubtful one in which a header may still come
_SURELY_ROW_NUMBERS = 10  # so many rising whole numbers are no readings
FIRST_LINES = 200  # in which to look for the header, and by which to judge the rows under it
DECLARED = re.compile(r'"?sep=([^\w\n])', re.IGNORECASE)  # Excel's first line
REMARKS = re.compile(r"comments?|notes?|remarks?", re.IGNORECASE)
_UNITS = re.compile(
    r"[(\[]?(counts?|photons?|cts|a\.? ?u\.?|ADU|DN|dBm|[munµp]?[VWAs]|-+)[)\]]?", re.IGNORECASE
)
# A word with any brackets after it, such as HG(1,0) or HG10 (counts/s).
_WORD = re.compile(r"""[^\s,;|:"'()\[\]]++(?: ?[(\[][^()\[\]]{0,20}[)\]])*+""")


@dataclass
class Head:
    end: int = 0  # the number of the last line before the data
    names: list[str] | None = None
    are_numbers: bool = False  # whether the names only number the columns
    are_recognised: bool = False  # whether they name detectors of the setup
    titles: list[int] = field(default_factory=list)  # skipped lines that hold a number
    units: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def words(line: str) -> list[str]:
    """Split a comment or a title into words at any separator, dropping a label like "columns:"."""
    return _WORD.findall(re.sub(r"^[ \t#%/]*+([A-Za-z ]++:)?", "", line))


def mentioned(line: str, wanted: Wanted) -> list[str]:
    """The detectors that a line names."""
    return [
        word
        for word in dict.fromkeys(words(line))
        if word[0].isalpha() and wanted.recognises([word])
    ]


class HeaderReader:
    """Reads down the lines of a text until the data begin, and collects what they say in a `Head`.

    Each line is a comment, a header, a row of units, a title or the first row of data. The text's
    `last` lines show what data look like: `width` cells, of which `_data_columns` are in use.
    """

    def __init__(
        self,
        text: str,
        last: Sequence[str],
        delimiter: str | None,
        width: int,
        wanted: Wanted,
        is_value: Callable[[str], bool],
    ) -> None:
        self._text, self._delimiter, self._width = text, delimiter, width
        self._wanted, self._is_value, self._head = wanted, is_value, Head()
        self._data_columns = max(cells.used(line, delimiter) for line in last)
        self._last = cells.split(last[-1], delimiter)
        self._one_name_short: list[str] | None = None  # a header, but for one missing name
        self._mentioned: dict[str, None] = {}  # detectors in the lines that were skipped

    def _rows_after(self, number: int, count: int = FIRST_LINES) -> list[list[str]]:
        found = lines.first_lines(self._text, number, count)
        return [cells.split(line, self._delimiter) for line in found]

    def _count_values(self, row: list[str]) -> int:
        return sum(n for cell, n in Counter(row).items() if cell and self._is_value(cell))

    def _set_names(self, names: list[str], are_recognised: bool) -> None:
        self._head.names, self._head.are_recognised = names, are_recognised

    def _names_detectors(self, row: list[str]) -> bool:
        """Whether this row is a header that names the setup's detectors."""
        nonempty = [cell for cell in row if cell]
        # In "HG10, 4, 0, 3" the name is that of a row.
        if self._count_values(nonempty[1:]) == len(nonempty) - 1 > 0 and not self._is_value(
            nonempty[0]
        ):
            row = nonempty[1:]
        return (len(row) > 1 or self._data_columns <= 2) and self._wanted.recognises(row)

    def _is_units(self, nonempty: list[str]) -> bool:
        """Whether these cells, below a header, are the columns' units."""
        if not self._head.names or self._count_values(nonempty):
            return False
        units = sum(bool(_UNITS.fullmatch(cell)) or is_rate(cell) for cell in nonempty)
        return (
            2 * units >= len(nonempty) if self._head.are_recognised else units == len(nonempty) > 1
        )

    def _is_data(self, number: int, row: list[str], nonempty: list[str]) -> bool:
        """Whether a line is a row of data, rather than a title with numbers in it."""
        if (values := self._count_values(nonempty)) == len(nonempty):
            return True
        if len(row) != self._width or not values:
            return False
        # Dates and words may outnumber the numbers.
        pairs = zip(row, self._last, strict=False)
        alike = [self._is_value(cell) for cell, other in pairs if self._is_value(other)]
        is_like = 2 * sum(alike) >= len(alike) > 0 and len(cells.trimmed(row)) >= self._data_columns
        if not (is_like or (2 * values >= len(nonempty) > min(2, self._width - 1))):
            return False
        # "exposure, 10" is a title if the header is still to come.
        below = self._rows_after(number, _LOOK_AHEAD)
        return not any(not self._count_values(one) and self._names_detectors(one) for one in below)

    def _look_for_names(self, line: str, row: list[str]) -> None:
        """Search a comment or a title for a header, which may use another delimiter."""
        found = mentioned(line, self._wanted)
        self._mentioned |= dict.fromkeys(found)
        others = [word for word in words(line) if word not in found] if found else []
        if found and len(found + others) == self._data_columns and all(map(is_bookkeeping, others)):
            self._set_names(words(line), are_recognised=True)
        elif len(row) == self._width and self._wanted.recognises(row):
            self._set_names(row, are_recognised=True)

    def _read_comment(self, line: str) -> None:
        """Take a comment for the header if it looks like one, as NumPy writes it."""
        row = cells.split(line.lstrip(" #%/"), self._delimiter)
        self._look_for_names(line, row)
        names = cells.trimmed(row)
        # A sentence has commas too, but neither tabs, nor a unit or a number in each of its parts.
        is_spaced = self._delimiter == "\t" or all(re.search(r"[\d)\]]$|^\S+$", c) for c in names)
        name = r"[^\W\d][^:=]*+" if is_spaced else r"[^\W\d]\w*+( ?\S++)?"
        fits = len(names) in (self._width, self._data_columns) and len(names) > 1
        are_names = fits and all(re.fullmatch(name, cell) for cell in names)
        if self._delimiter and are_names and not self._head.names:
            self._set_names(row, are_recognised=False)

    def _read_title(self, number: int, line: str, row: list[str], nonempty: list[str]) -> None:
        """Skip a title, or take it for a header whose names are not the detectors'."""
        self._one_name_short = None
        if self._count_values(nonempty):
            self._head.titles.append(number)
        else:
            names = cells.trimmed(row)
            needed = len(names) - bool(REMARKS.fullmatch(names[-1]))
            if len(names) == len(nonempty) == self._data_columns - 1:
                self._one_name_short = names
            fits = len(row) == self._width or self._data_columns in (needed, len(names))
            if fits and len(nonempty) >= max(self._data_columns - 1, min(self._data_columns, 2)):
                self._set_names(row, are_recognised=False)
        self._look_for_names(line, [])

    def _is_above_the_data(self, number: int, line: str) -> bool:
        """Return whether this line comes before the data; if so, store any header in it."""
        head, row = self._head, cells.split(line, self._delimiter)
        if not (nonempty := [cell for cell in row if cell]):
            return True
        if head.are_recognised and self._count_values(nonempty):
            return False
        if self._names_detectors(row) and (len(row) > 1 or len(words(line)) == 1):
            # Names with units, above columns that only spaces divide.
            is_too_wide = (
                self._delimiter is None and len(row) > len(words(line)) == self._data_columns
            )
            self._set_names(words(line) if is_too_wide else row, are_recognised=True)
        elif self._is_units(nonempty):
            head.units = nonempty
        elif head.are_recognised:
            # The same word in every cell, as OVER, stands for readings.
            if len(set(nonempty)) < max(len(nonempty), 2):
                return False
            head.notes.append(f"line {number}, {listed(nonempty)}, was skipped as a second header")
        elif not head.names and (
            names := channels.names(row, lambda: self._rows_after(number), self._wanted)
        ):
            self._set_names(names, self._wanted.recognises(names))
            head.are_numbers = not head.are_recognised
            if channels.whole_numbers(row[:1]):
                head.notes.append(
                    f"line {number}, {listed(nonempty)}, was taken for a header that numbers the "
                    "columns; if it holds readings, put a header above it"
                )
        elif self._is_data(number, row, nonempty):
            return False
        else:
            self._read_title(number, line, row, nonempty)
        return True

    def _add_name_for_row_labels(self) -> None:
        """Prepend an empty name if the first column labels the rows: R gives it no name."""
        head = self._head
        names = cells.trimmed(head.names or []) if head.are_recognised else self._one_name_short
        if not names or not (rows := self._rows_after(head.end)):
            return
        if any(len(cells.trimmed(row)) != len(names) + 1 for row in rows):
            return
        # Otherwise it could be the last column that lacks its name.
        first = [row[0] for row in rows]
        is_quoted = re.match(r'\s*"[^"]*"[^"]*$', lines.first_lines(self._text, head.end, 1)[0])
        numbers = channels.whole_numbers(first)
        is_sure = len(numbers) >= _SURELY_ROW_NUMBERS or (
            len(numbers) > 2 and numbers[-1] == len(numbers)
        )
        if (
            is_quoted
            or (is_sure and channels.rises([0, *numbers]))
            or not self._count_values(first)
        ):
            self._set_names(["", *names], head.are_recognised)

    def _mentions_another_order(self) -> bool:
        """Whether the skipped lines name the detectors in an order that is not the setup's."""
        if not (theirs := dict.fromkeys(map(key, self._mentioned))):
            return False
        ours = [one for one in map(key, self._wanted.names or ()) if one in theirs]
        return len(ours) > 1 and list(theirs) != ours

    def read(self) -> Head:
        head, seen = self._head, 0
        for number, line in lines.all_lines(self._text):
            if cells.is_comment(line):
                self._read_comment(line)
            elif number > 1 or not DECLARED.match(line):
                seen += 1
                if seen > FIRST_LINES or not self._is_above_the_data(
                    number, lines.without_remark(line)
                ):
                    break
            head.end = number
        self._add_name_for_row_labels()
        if not head.are_recognised and self._mentions_another_order():
            head.notes.append(
                f"the lines above the data name {listed(list(self._mentioned))}, but not as a "
                "header, so the columns were taken in order: write one line with a name for each"
            )
        return head
