"""A setup's matrices: typed into it, or in any file that could hold counts."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Array
from symsr._setups.names import output_names
from symsr._setups.sorter import Demultiplexer

from . import formats
from .columns import Wanted, is_mode
from .errors import brief, listed, reading, report
from .text import cells
from .text.decoding import MAX_LINE, read_text
from .text.delimited import TextTable
from .variables import column_names, the_array

# Anything that is meant as a number, so that a mistyped row is an error and no title.
_MEANT_AS_NUMBER = re.compile(
    r"(?!\d\d+[-./]\d\d[-./]\d\d)[-+−(\[]*+[\d.][-+−\d.,eEij()\[\]%/ ]*+(dB)?"
)
_REMARK = re.compile(rf"(?<=[^#])(?!{cells.ERROR_CELL})#.*")
_INPUTS_FIRST = re.compile(r"(in|inputs?|from)\b", re.IGNORECASE)  # in the corner
_ROWS_ARE_INPUTS = re.compile(r"\brows?\W{1,4}(are\W)?(the\W)?input", re.IGNORECASE)


class _Labelled(NamedTuple):
    values: Array
    columns: list[str] | None = None
    rows: list[str] | None = None
    notes: tuple[str, ...] = ()


def _amplitude(entry: object) -> complex | float:
    """A number, or text such as "0.1-0.2j"; MATLAB's i will do for j."""
    if isinstance(entry, str) and re.fullmatch(r"\([\d., eE+-]*+\)", entry.strip()):
        raise ValueError(
            f"{brief(entry)!r} is negative to a spreadsheet and positive to Python: write it "
            "without brackets, with its sign"
        )
    try:
        if isinstance(entry, str):
            text = entry.replace(" ", "").replace("\N{MINUS SIGN}", "-").replace("+-", "-")
            # No entry reaches a thousand, so a comma within one is a decimal comma.
            text = re.sub(r"i(?=\)?$)", "j", text.replace(",", "."))
            return complex(text) if "j" in text.lower() else complex(text).real
        if isinstance(entry, int | float) and not isinstance(entry, bool):
            return float(entry)
    except (ValueError, OverflowError):
        pass
    if entry == "":
        raise ValueError("a value is missing")
    raise ValueError(f"{brief(repr(entry))} is not an amplitude such as 0.1-0.2j, or a number")


def from_rows(rows: Iterable[tuple[str, object]]) -> Array:
    """Parse a matrix from (place, cells) pairs; the place names the row in an error."""
    matrix: list[Array] = []
    for place, row in rows:
        try:
            if not isinstance(row, list) or (matrix and len(row) != len(matrix[0])):
                raise ValueError("each row must be a list with an entry per mode")
            matrix.append(np.array([_amplitude(entry) for entry in row]))
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    return np.array(matrix)


def _tidied(text: str) -> str:
    """Strip remarks, indents and MATLAB's semicolons from the text of a matrix."""
    rows = [
        line if re.match('#|"?sep=', line) else _REMARK.sub("", line).rstrip(" \t,;")
        for line in text.split("\n")
    ]
    # A spreadsheet in another language quotes a whole line.
    rows = [
        line.replace('"', "") if line.count('"') % 2 or re.fullmatch(r'\s*"[^"]*"', line) else line
        for line in rows
    ]
    last = next((line for line in reversed(rows) if line and not cells.is_comment(line)), "")
    return (
        "\n".join(line.lstrip(" \t,;") for line in rows) if last[:1] in " \t,;" else "\n".join(rows)
    )


def _is_value(cell: str) -> bool:
    return cells.is_value(cell) or bool(_MEANT_AS_NUMBER.fullmatch(cell))


def _from_text(text: str, wanted: Wanted) -> _Labelled:
    table = TextTable(_tidied(text), wanted, is_value=_is_value)
    header = table.header
    corner = header[0] if header else None
    has_labels = table.width > 1 and (corner == "" or table.row_names() is not None)
    if (has_labels and _INPUTS_FIRST.match(corner or "")) or _ROWS_ARE_INPUTS.search(text):
        raise ValueError(
            "it seems to say that its rows are the inputs, but they must be the columns: "
            "transpose it if need be, and leave its corner empty"
        )
    first = 1 if has_labels else 0  # the first column of numbers
    values = from_rows((f"line {number}", row[first:]) for number, row in table.rows())
    # Only now, so that an error names the first line that has a fault.
    rows = dict(table.rows())  # by the number of their line
    notes = list(table.notes)
    if table.titles and len(values) < values.shape[1]:
        notes.append(f"line {table.titles[-1]} was taken for a title, not for a detector's row")
    has_gap = max(rows) - min(rows) >= len(rows)
    if len(values) > values.shape[1] and has_gap:
        notes.append(f"its blocks of rows were joined into one matrix of {len(values)} detectors")
    labels = [row[0] for row in rows.values()] if has_labels else None
    return _Labelled(values, header and header[first:], labels, tuple(notes))


def _read(path: Path, variable: str | None, key: str, wanted: Wanted) -> _Labelled:
    if not (form := formats.format_of(path, variable)):
        return _from_text(read_text(path, longest_line=MAX_LINE), wanted)
    with formats.opened(path, form) as variables:
        name = the_array(variables, variable, key, ("real", "complex", "sheet"))
        if text := variables[name].text:
            return _from_text(text(), wanted)
        one = variables[name]
        if one.axis_names and _INPUTS_FIRST.match(one.axis_names[0].replace("_", " ")):
            raise ValueError("its first axis is named as the inputs, but must be the outputs")
        rows, columns = one.labels if len(one.labels) == 2 else (None, None)
        return _Labelled(one.read(), columns or column_names(variables, name).names, rows)


def _order(labels: list[str] | None, names: Sequence[str], kind: str) -> list[int] | None:
    """Where each name stands among the labels; None if they are no such names."""
    wanted = Wanted(names)
    if not labels:
        return None
    # Modes that the setup lacks are an error, but outputs may be numbered in any way.
    has_modes = is_mode(names[0]) and Wanted().recognises(labels)
    if not (has_modes or all(wanted.recognises([label]) for label in labels)):
        return None
    order = wanted.places(labels, kind)
    if extra := [label for k, label in enumerate(labels) if k not in order]:
        raise ValueError(f"it has a {kind} for {listed(extra)}, which the setup does not sort")
    return order


def _arranged(found: _Labelled, inputs: list[str], sorter: Demultiplexer) -> _Labelled:
    """Reorder a labelled matrix's rows and columns to the setup's order."""
    values, notes = found.values, list(found.notes)
    if (
        values.ndim != 2
        or not values.size
        or (found.columns and len(found.columns) != values.shape[1])
    ):
        return found  # the sorter names the shape that it needs
    outputs = output_names(sorter, len(values))
    rows, columns = _order(found.rows, outputs, "row"), _order(found.columns, inputs, "column")
    for kind, labels, order in (("rows", found.rows, rows), ("columns", found.columns, columns)):
        if labels and order is None:
            notes.append(f"the {kind} {listed(labels)} were taken in order, not by name")
    # A square matrix that is labelled on one side lists the modes in that order on both.
    if values.shape[1] == len(inputs) and inputs == outputs and not (found.rows and found.columns):
        rows = columns = rows or columns
        if rows and rows != sorted(rows):
            notes.append("only one side is labelled, and the other was taken to be in its order")
    return _Labelled(values[rows or ...][:, columns or slice(None)], notes=tuple(notes))


def from_file(
    path: Path, variable: str | None, key: str, sorter: Demultiplexer, columns: int
) -> Array:
    """The matrix of the setup's `key`, which needs that many columns."""
    inputs = output_names(sorter, columns)
    with reading(path):
        found = _arranged(_read(path, variable, key, Wanted(inputs)), inputs, sorter)
    report(path, found.notes)
    return found.values
