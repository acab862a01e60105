"""Tables of numbers in text files, as people and spreadsheets save them."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from symsr._common.checks import Floats
from symsr._io.columns import Wanted
from symsr._io.errors import brief

from . import cells, labview, layout, lines
from .lines import Block

_SAMPLE_ROWS = 20  # by which the kind of a column is judged
_MOST_NAMED_ROWS = 20_000
_DIGITS = frozenset("0123456789")


class TextTable:
    """A table in a text. Its rows are parsed when they are asked for."""

    def __init__(
        self,
        text: str,
        wanted: Wanted,
        decimal: str | None = None,
        is_value: Callable[[str], bool] = cells.is_value,
    ) -> None:
        text, declared = labview.without_headers(text)
        text, footer = layout.without_footer(text, is_value)
        self._text, self._decimal, self._is_value = text, decimal or declared, is_value
        self._layout = found = layout.find(text, wanted, self._decimal, is_value)
        head, self.width, self._widest = found.head, found.width, found.widest
        self.header, self.has_names = head.names, bool(head.names) and not head.are_numbers
        self.titles, self.units, self.notes = head.titles, head.units, head.notes + footer

    @functools.cached_property
    def _first_rows(self) -> list[list[str]]:
        return [row for _, row in itertools.islice(self.rows(), _SAMPLE_ROWS)]

    def is_text(self, column: int) -> bool:
        return not any(self._is_value(row[column]) for row in self._first_rows)

    def row_names(self) -> list[str] | None:
        first = [row[0] for row in self._first_rows]
        if self.width == 1 or len(set(first)) < len(first):
            return None
        if self.is_text(0) or re.fullmatch(r"0\d", min(first)):  # 00 is a mode's name
            names = [row[0] for _, row in itertools.islice(self.rows(), _MOST_NAMED_ROWS + 1)]
            return names if len(names) <= _MOST_NAMED_ROWS else None
        return None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The number and the cells of each line of data."""
        return itertools.chain.from_iterable(map(self._rows, self._blocks()))

    def _blocks(self) -> Iterator[Block]:
        return lines.content(self._text, self._layout.head.end)

    def _rows(self, block: Block) -> Iterator[tuple[int, list[str]]]:
        for number, line in zip(*block, strict=True):
            row = cells.split(line, self._layout.delimiter)
            if any(row[self._widest :]) or len(row) < self.width:
                raise ValueError(
                    f"line {number}: {len(row)} values where {self.width} are expected"
                )
            if layout.SUMMARY.fullmatch(row[0].rstrip(":")):
                raise ValueError(
                    f"line {number}: {row[0]!r} marks a summary, not a shot: remove the row"
                )
            yield number, row[: self.width]

    def _check_for_one_column(self) -> None:
        """Raise if two columns could also be one column with decimal commas."""
        if self.width != 2 or self.header:
            return
        first = [",".join(row) for row in self._first_rows]
        if all(re.fullmatch(r"-?(0|[1-9]\d*),\d+([eE][-+]?\d+)?", line) for line in first) and (
            odd := [line for line in first if re.search(r",0\d|[eE]", line)]
        ):
            raise ValueError(
                f"{brief(odd[0])!r} may be one number or two: say which mark is the decimal one "
                "(--decimal)"
            )

    def _mark(self, columns: Sequence[int]) -> str | None:
        """The decimal mark, if the file shows it."""
        delimiter = self._layout.delimiter
        if self._decimal:
            return self._decimal
        shown: set[str] = set()
        has_quotes = False
        if delimiter != "," or '"' in self._text:
            for body in ("\n".join(block.lines) for block in self._blocks()):
                shown |= cells.decimal_marks(body, delimiter)
                has_quotes |= '"' in body
        if delimiter == "," and not has_quotes:
            self._check_for_one_column()
            return "."
        if len(shown) == 1:
            return shown.pop()
        # A point in every cell is a decimal one: as a thousands separator, it would be missing from
        # the numbers below 1000.
        has_points = all("." in row[k] for row in self._first_rows for k in columns)
        return "." if delimiter != ";" and has_points else None

    def _quickly(self, block: Block, columns: Sequence[int], mark: str | None) -> Floats | None:
        """Parse a block with NumPy's fast reader, which fails on any irregular cell."""
        delimiter, rows = self._layout.delimiter, block.lines
        counts = {cells.count(line, delimiter) for line in rows}
        if min(counts) < self.width:
            return None
        if max(counts) > self._widest and any(
            cells.used(line, delimiter) > self._widest for line in rows
        ):
            return None
        if mark != ".":
            # A mark that is not known to be decimal must fail, if it is in a column we read.
            body = "\n".join(rows).replace(".", "?")
            rows = (body.replace(",", ".") if mark and delimiter != "," else body).split("\n")
        try:
            values = np.loadtxt(
                rows, delimiter=delimiter, usecols=columns, quotechar='"', comments=None, ndmin=2
            )
        except ValueError:
            return None
        return values if np.isfinite(values).all() and len(values) == len(rows) else None

    def _carefully(self, block: Block, columns: Sequence[int], mark: str | None) -> Floats:
        known: dict[str, float] = {}
        values = np.empty((len(block.lines), len(columns)))
        for place, (number, row) in enumerate(self._rows(block)):
            for k in columns:
                if row[k] not in known:
                    try:
                        known[row[k]] = cells.number(row[k], mark)
                    except ValueError as error:
                        name = brief(self.header[k]) if self.header and self.has_names else ""
                        raise ValueError(
                            f"line {number}, column {name or k + 1}: {error}"
                        ) from None
            values[place] = [known[row[k]] for k in columns]
        return values

    def _labelled_rows(self, block: Block) -> list[tuple[int, list[str]]]:
        """Rows that begin with a word. One that is labelled as a sum or a mean is an error."""
        odd = [k for k, line in enumerate(block.lines) if line.lstrip(' "+-.')[:1] not in _DIGITS]
        part = Block([block.numbers[k] for k in odd], [block.lines[k] for k in odd])
        return list(self._rows(part))

    def numbers(self, columns: Sequence[int]) -> Floats:
        """The numbers in these columns, shape (rows, columns); each is finite, or all NaN."""
        dead = list(columns)
        for _, row in self.rows():
            if not (dead := [k for k in dead if row[k].lower() == "nan"]):
                break
        if not 0 < len(dead) < len(columns):
            return self._finite(columns)
        is_live = ~np.isin(columns, dead)
        found = self._finite(np.array(columns)[is_live].tolist())
        values = np.full((len(found), len(columns)), np.nan)
        values[:, is_live] = found
        return values

    def _finite(self, columns: Sequence[int]) -> Floats:
        mark = self._mark(columns)
        # A value takes two characters at least, with its delimiter.
        most = min(self._text.count("\n"), len(self._text) // (2 * len(columns))) + 1
        values, done = np.empty((most, len(columns))), 0
        # A word among the times or indices marks a row that is no shot; the first is reported.
        has_index = 0 not in columns and all(row[0][:1] in _DIGITS for row in self._first_rows[:2])
        is_reported = False
        for block in self._blocks():
            labelled = [] if 0 in columns else self._labelled_rows(block)
            if labelled and has_index and not is_reported:
                (number, row), is_reported = labelled[0], True
                self.notes.append(
                    f"the row of line {number} is read as a shot, though it is labelled "
                    f"{brief(row[0])!r}: remove it if it is a summary or a background"
                )
            part = self._quickly(block, columns, mark)
            part = self._carefully(block, columns, mark) if part is None else part
            values[done : done + len(part)] = part
            done += len(part)
        return values[:done]
