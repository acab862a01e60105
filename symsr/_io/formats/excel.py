"""Excel workbooks. A sheet becomes text, so that it is read just as its CSV export would be."""

import contextlib
import functools
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import BinaryIO

import openpyxl
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from symsr._common.chunks import READ_BYTES
from symsr._io.errors import Refusal
from symsr._io.text.decoding import MAX_BYTES, too_long
from symsr._io.variables import OTHER, Variables

_MAX_ROWS = 2**20  # Excel's own limit
_MAX_SHARED = 2**26  # bytes of strings and styles, which openpyxl loads whole
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"


def _cell(value: object) -> str:
    if isinstance(value, float) and not value.is_integer():
        # Without a point, so that it says nothing of the decimal mark in cells that hold text.
        digits, _, exponent = f"{value:.16e}".partition("e")
        return f"{digits.replace('.', '')}e{int(exponent) - 16}" if exponent else digits
    if isinstance(value, int | float):
        return f"{value:.0f}"
    return "" if value is None else re.sub(r'[\s"]', " ", str(value))


def _lines(sheet: ReadOnlyWorksheet) -> Iterator[str]:
    # The size that a sheet states may be wrong, and openpyxl would stop there.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if number == _MAX_ROWS:
            raise Refusal(f"it has more than the limit of {_MAX_ROWS} rows")
        yield "\t".join(map(_cell, row)).rstrip("\t")


def _text(sheet: ReadOnlyWorksheet) -> str:
    lines, widest = [], 1
    for line in _lines(sheet):
        lines.append(line)
        widest = max(widest, line.count("\t"))
        if widest * len(lines) > MAX_BYTES // 8:
            raise Refusal(f"it spans more than the limit of {MAX_BYTES // 8} cells")
    return "\n".join(line and line + "\t" * (widest - line.count("\t")) for line in lines)


def _may_be_table(sheet: ReadOnlyWorksheet) -> bool:
    """Whether a sheet holds numbers; an empty one, or one of words only, is not a table."""
    with contextlib.suppress(Exception):  # if it is damaged, that matters once it is chosen
        filled = itertools.islice(filter(None, _lines(sheet)), 200)
        return any(
            re.search(r"(^|\t)[-+−(]?[\d.,][-+−\d.,eEij() ]*+(\t|$)", line) for line in filled
        )
    return True


def _hidden(sheet: ReadOnlyWorksheet) -> tuple[str, ...]:
    """A warning if the sheet hides rows, by a filter or by hand. openpyxl's stream does not say."""
    with contextlib.suppress(Exception), sheet._get_source() as source:  # as for `_may_be_table`
        last = b""
        while part := source.read(READ_BYTES):
            if re.search(rb'row [^>]*hidden="(1|true)"', last + part):
                return ("its hidden rows are read too: delete them if they are not to count",)
            last = part[-1000:]
    return ()


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    with zipfile.ZipFile(file) as archive:
        for part in archive.infolist():
            is_streamed = re.search("worksheets/[^/]*$|media/|calcChain", part.filename)
            limit = MAX_BYTES if is_streamed else _MAX_SHARED
            if part.file_size > limit:
                raise Refusal(f"unpacked, {too_long(limit)}")
        if "xl/workbook.xml" in archive.namelist() and _STRICT in archive.read("xl/workbook.xml"):
            raise Refusal("it is in the Strict Open XML format: save it as a plain Excel workbook")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(book):
        yield {
            sheet.title: OTHER._replace(
                kind="sheet", text=functools.partial(_text, sheet), notes=_hidden(sheet)
            )
            for sheet in book.worksheets
            if _may_be_table(sheet)
        }
