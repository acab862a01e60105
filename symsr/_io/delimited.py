"""Tables of numbers in text files, as people and spreadsheets save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from symsr._checks import Array

from .columns import Wanted

_COMMENTS = ("#", "%", "//")
_ERROR_CELL = re.compile(r"#(N/A|[A-Z/0]+[!?]|NV)")  # a spreadsheet's, and no comment
_NUMERIC = re.compile(r"[-+−]?[\d.,][\d.,' \u00a0\u202f]*([eE][-+]?\d+)?")
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MISSING = re.compile(r"nan|n/?a|[-+]?inf|null|#.*", re.IGNORECASE)
_SUMMARY = re.compile(
    r"\b(totals?|sum|summe|subtotal|mean|average|avg|std|median)\b", re.IGNORECASE
)
_UNITS = re.compile(
    r"[(\[]?(counts?|photons?|cts|a\.? ?u\.?|[munµp]?[VWA]|-+)[)\]]?", re.IGNORECASE
)
_HEAD = 200  # lines in which to look for the header


@dataclass
class Table:
    values: Array
    names: list[str] | None
    notes: list[str]


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        cells = next(
            csv.reader(
                [line if delimiter else line.strip()],
                delimiter=delimiter or " ",
                skipinitialspace=delimiter != "\t",
            )
        )
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(_COMMENTS) and not _ERROR_CELL.match(start)


def _layout(lines: Sequence[str]) -> tuple[str | None, int]:
    """The delimiter and the number of columns, from the last rows."""
    for delimiter in ("\t", ";", "|", ",", None):
        widths = Counter(len(_split(line, delimiter)) for line in lines[-30:])
        width = max(widths, key=lambda w: (widths[w], w))
        if width > 1:
            return delimiter, width
    return "\t", 1


def _decimal_mark(body: str, delimiter: str | None) -> str | None:
    """The mark that the file shows to be its decimal one: "1,234" alone could be either."""
    if delimiter == "," and '"' not in body:
        return "."
    if delimiter == ",":
        cells = re.findall(r'"([^"\n]*)"', body)
        body = "\n".join([*cells, re.sub(r'"[^"\n]*"|,', "\n", body)])
    proofs = {
        mark: mark in body
        and re.search(rf"(?<![\d.,:])(0\{mark}\d|\d*\{mark}(\d{{1,2}}|\d{{4,}})(?![\d.,]))", body)
        for mark in ".,"
    }
    shown = [mark for mark, proof in proofs.items() if proof]
    return shown[0] if len(shown) == 1 else None


def _number(cell: str, mark: str | None) -> float:
    text = re.sub(r"(?<=\d)[ '\u00a0\u202f](?=\d{3}\b)", "", cell.replace("−", "-"))
    if mark is None and _NUMERIC.fullmatch(cell) and re.search("[.,]", text):
        raise ValueError(
            f"{cell!r} may hold a decimal mark or a thousands separator: say which mark "
            "is the decimal one (--decimal)"
        )
    group = "," if mark == "." else "."
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark or '.'}\d*)?", text):
        text = text.replace(group, "")
    if group not in text:
        text = text.replace(",", ".")
        if _PLAIN.fullmatch(text) and np.isfinite(float(text)):
            return float(text)
    raise ValueError(f"{cell!r} is not a finite number" if cell else "a value is missing")


class _Rows:
    """The data rows with their line numbers."""

    def __init__(self, rows: list[tuple[int, str]], delimiter: str | None, width: int) -> None:
        self.rows, self.delimiter, self.width = rows, delimiter, width
        self.lines = [line for _, line in rows]
        self.body = "\n".join(self.lines)

    def quickly(self, columns: Sequence[int], mark: str | None) -> Array | None:
        """NumPy's parser, for a file with nothing odd in it."""
        body, delimiter = self.body, self.delimiter
        if '"' in body and delimiter:
            widths = set(map(len, csv.reader(self.lines, delimiter=delimiter)))
        else:
            widths = {
                line.count(delimiter) + 1 if delimiter else len(line.split()) for line in self.lines
            }
        if widths != {self.width} or _SUMMARY.search("\n".join(self.lines[-20:])):
            return None
        if mark != ".":
            # A mark that is not known to be decimal must fail, if it is in a column we read.
            body = body.replace(".", "?")
            body = body.replace(",", ".") if mark and delimiter != "," else body
        try:
            values = np.loadtxt(
                body.split("\n"),
                delimiter=delimiter,
                usecols=columns,
                quotechar='"',
                comments=None,
                ndmin=2,
            )
        except ValueError:
            return None
        return values if np.isfinite(values).all() and len(values) == len(self.lines) else None

    def carefully(
        self, columns: Sequence[int], mark: str | None, names: Sequence[str]
    ) -> Iterator[list[float]]:
        known: dict[str, float] = {}
        for number, line in self.rows:
            cells = _split(line, self.delimiter)
            if any(cells[self.width :]) or len(cells) < self.width:
                raise ValueError(
                    f"line {number}: {len(cells)} values where {self.width} are expected"
                )
            if label := _SUMMARY.fullmatch(cells[0].rstrip(":")):
                raise ValueError(
                    f"line {number}: {label[0]!r} marks a summary, not a shot: remove the row"
                )
            for k in columns:
                if cells[k] not in known:
                    try:
                        known[cells[k]] = _number(cells[k], mark)
                    except ValueError as error:
                        raise ValueError(
                            f"line {number}, column {names[k] or k + 1}: {error}"
                        ) from None
            yield [known[cells[k]] for k in columns]


def _header(
    lines: Sequence[tuple[int, str]], delimiter: str | None, width: int, wanted: Wanted
) -> tuple[list[str] | None, int]:
    """The column names, if any, and the line number after which the data start."""
    header, start, named = None, 0, False
    for number, line in lines[:_HEAD]:
        comment = _is_comment(line)
        # NumPy writes its header as a comment.
        cells = _split(line.lstrip(" #%/") if comment else line, delimiter)
        filled = [cell for cell in cells if cell]
        numbers = [cell for cell in filled if _NUMERIC.fullmatch(cell) or _MISSING.fullmatch(cell)]
        if (
            wanted.recognises(cells)
            and (len(cells) > 1 or width == 1)
            and not (comment and len(cells) != width)
            and not (named and numbers)
        ):
            header, start, named = cells, number, True
        elif comment:
            continue
        elif named:
            # Only a row of units may stand between the names and the data.
            if numbers or sum(not _UNITS.fullmatch(cell) for cell in filled) > len(filled) // 2:
                break
            start = number
        elif header is None and len(filled) > 2 and filled == [str(k) for k in range(len(filled))]:
            # What pandas writes for unnamed columns.
            header, start = [f"column {cell}" if cell else "" for cell in cells], number
        elif len(numbers) == len(filled) or (
            2 * len(numbers) >= len(filled)
            and len(cells) == width
            and len(filled) > min(2, width - 1)
        ):
            break
        else:
            full = (
                len(cells) == width and len(filled) >= max(width - 1, min(width, 2)) and not numbers
            )
            header, start = cells if full else header, number
    return header, start


def parse(text: str, wanted: Wanted, decimal: str | None = None) -> Table:
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\u00a0')]
    content = (
        [row for row in lines if not _is_comment(row[1])]
        if any(c in text for c in _COMMENTS)
        else lines
    )
    if not content:
        raise ValueError("it has no rows of counts")
    delimiter, width = _layout([line for _, line in content[-30:]])
    header, start = _header(lines, delimiter, width, wanted)
    data = [row for row in content if row[0] > start]
    if not data:
        raise ValueError("it has no rows of counts")
    if "#" in text:
        data = [(k, re.sub(r"\s+#\s.*", "", line) if "#" in line else line) for k, line in data]
    # A delimiter at the end of each row makes no column.
    first = _split(data[0][1], delimiter)
    used = len(header or first)
    while (
        used > 1
        and not (header or first)[used - 1]
        and not any("".join(_split(line, delimiter)[used - 1 :]) for _, line in data[:_HEAD])
    ):
        used -= 1
    header = header and header[:used]
    columns, notes = wanted.select(header, used)
    rows = _Rows(data, delimiter, used)
    mark = decimal or _decimal_mark(rows.body, delimiter)
    if mark is None and delimiter != ";" and all("." in "".join(first[k : k + 1]) for k in columns):
        mark = "."
    values = rows.quickly(columns, mark)
    if values is None:
        values = np.array(list(rows.carefully(columns, mark, header or [""] * used)))
    return Table(values, header and [header[k] for k in columns], notes)
