"""One line of a text table: its cells, and the numbers in them."""

import csv
import math
import re

from symsr._io.errors import brief

COMMENTS = ("#", "%", "//")
# A spreadsheet's error value in any language, such as #N/A or #DIV/0!, or #### for a number that is
# too wide for its column. These start with #, but are no comments.
ERROR_CELL = r"#(?:N/[ADV]|NV|[^\sa-z,;#]{1,14}[!?]|#++[,;\t|]\s?[-#\d])"
_ERROR_CELL = re.compile(ERROR_CELL)
_NUMERIC = re.compile(r"[-+−]?[\d.,][\d.,' \u00a0\u202f]*+([eE][-+−]?\d+)?")
_PLAIN = re.compile(r"[-+]?([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][-+]?[0-9]+)?")
_MISSING = re.compile(r"nan|n/?a|[-+−]?inf|null|#.*", re.IGNORECASE)


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line. A delimiter of None stands for any run of spaces."""
    if '"' in line:
        text, padded = line if delimiter else line.strip(), delimiter != "\t"
        cells = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=padded))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def count(line: str, delimiter: str | None) -> int:
    """How many cells a line has."""
    if delimiter and '"' not in line:
        return line.count(delimiter) + 1
    return len(split(line, delimiter))


def used(line: str, delimiter: str | None) -> int:
    """How many cells a line has, not counting empty ones at its end."""
    if '"' in line:
        return len(trimmed(split(line, delimiter)))
    return count(line.rstrip(f"{delimiter or ''} \t\u00a0"), delimiter)


def trimmed(cells: list[str]) -> list[str]:
    return cells[: next((k for k in range(len(cells), 0, -1) if cells[k - 1]), 0)]


def is_comment(line: str) -> bool:
    start = line.lstrip(' \t"')
    return start.startswith(COMMENTS) and not _ERROR_CELL.match(start)


def is_value(cell: str) -> bool:
    """Whether it is a number, or stands where one is missing; as opposed to a name."""
    return bool(_NUMERIC.fullmatch(cell) or _MISSING.fullmatch(cell))


def decimal_marks(body: str, delimiter: str | None) -> set[str]:
    """The marks that these lines show to be decimal ones: "1,234" alone could be either."""
    if delimiter == ",":
        quoted = re.findall(r'"([^"\n]*)"', body)
        body = "\n".join([*quoted, re.sub(r'"[^"\n]*"', "\n", body).replace(",", "\n")])
    # Only a cell that is a number is evidence: "Dec 20,2026" is none.
    edge = re.escape(delimiter or " ") + ("" if delimiter else r"\t") + r"\n"
    groups = r"[\d'\u00a0\u202f ]*+" if delimiter else r"[\d']*+"
    start, end = (
        rf"""(?<![^{edge}])[" ]{{0,40}}+[-+−]?""",
        rf"""([eE][-+−]?\d++)?"? *([{edge}]|$)""",
    )
    return {
        mark
        for mark in ".,"
        if mark in body
        and re.search(rf"{start}(0\{mark}\d++|{groups}\{mark}(\d{{4,}}+|\d\d?+)){end}", body)
    }


def number(cell: str, mark: str | None) -> float:
    """Parse a cell. `mark` is the decimal mark, if it is known."""
    text = re.sub(r"(?<=\d)[ '\u00a0\u202f](?=\d{3}\b)", "", cell.replace("−", "-"))
    if mark is None and _NUMERIC.fullmatch(cell) and re.search("[.,]", text):
        raise ValueError(
            f"{brief(cell)!r} may hold a decimal mark or a thousands separator: say which mark "
            "is the decimal one (--decimal)"
        )
    group = "," if mark == "." else "."
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})++(\{mark or '.'}\d*)?", text):
        text = text.replace(group, "")
    if group not in text:
        text = text.replace(",", ".")
        if _PLAIN.fullmatch(text) and math.isfinite(float(text)):
            return float(text)
    raise ValueError(f"{brief(cell)!r} is not a finite number" if cell else "a value is missing")
