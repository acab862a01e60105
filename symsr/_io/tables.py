"""Open any file as a table: text, a sheet, an array, or an array for each detector."""

import contextlib
from collections.abc import Iterator

from symsr._common.files import PathLike
from symsr._common.rounding import plural

from . import array_tables, axes, formats
from .columns import Wanted
from .errors import listed
from .selection import Table
from .text.decoding import MAX_LINE, read_text
from .text.delimited import TextTable
from .variables import (
    Ambiguous,
    Variables,
    column_names,
    distinct,
    last_part,
    narrowed,
    one_table,
    vectors,
)

_NO_FRAMES = "it is a table, but a region is cut from an array of frames"


def _of_vectors(chosen: Variables) -> tuple[array_tables.ArrayTable, set[str]]:
    paths = vectors(chosen)
    table = array_tables.of_vectors({name: chosen[path].read for name, path in paths.items()})
    table.units = [chosen[path].unit for path in paths.values()]
    table.has_gaps = any(chosen[path].encoding.has_gaps for path in paths.values())
    return table, set(paths.values())


def _of_array(
    variables: Variables, name: str, wanted: Wanted
) -> tuple[array_tables.ArrayTable, set[str]]:
    one, index = axes.in_order(variables[name], wants_frames=wanted.frame is not None), None
    columns = column_names({**variables, name: one}, name)
    if wanted.region and one.kind != "link":
        if len(one.shape) < 2:
            raise ValueError(_NO_FRAMES)
        one, index = axes.cut(one, wanted.region)
    names = None if wanted.region else columns.names
    table = array_tables.of_array(one.read(index), names, wanted, one.is_image)
    table.notes += filter(None, [*one.notes, columns.note])
    table.units, table.has_gaps = [one.unit], one.encoding.has_gaps
    return table, {name, columns.variable or name}


def _of_variables(
    variables: Variables, wanted: Wanted, decimal: str | None, choice: str | None
) -> Table:
    chosen = distinct(
        narrowed(variables, choice), lambda name: name == "counts" or wanted.recognises([name])
    )
    for path, one in chosen.items():
        if one.kind == "link" and wanted.recognises([last_part(path)]):
            one.read()  # This raises an error that names the link's target.
    name = one_table(chosen, "counts", ("real", "sheet"))
    beside = [path for path, one in chosen.items() if one.kind == "real" and one.axes <= 1]
    are_named = wanted.recognises([last_part(path) for path in beside])
    table: array_tables.ArrayTable | TextTable
    if wanted.region and (name is None or chosen[name].text):
        raise ValueError(_NO_FRAMES)
    if name is None or (are_named and (name in beside or chosen[name].kind == "link")):
        table, used = _of_vectors(chosen)
    elif are_named:
        raise Ambiguous(
            [name, ",".join(path for path in beside if wanted.recognises([last_part(path)]))]
        )
    elif text := chosen[name].text:
        table, used = TextTable(text(), wanted, decimal), {name}
    else:
        table, used = _of_array(variables, name, wanted)
    if others := [path for path in chosen if path not in used]:
        table.notes.append(f"ignored the {plural('variable', len(others))} {listed(others)}")
    return table


@contextlib.contextmanager
def opened(
    path: PathLike, wanted: Wanted, decimal: str | None, variable: str | None
) -> Iterator[Table]:
    if form := formats.format_of(path, variable):
        with formats.opened(path, form) as variables:
            yield _of_variables(variables, wanted, decimal, variable)
        return
    if wanted.region:
        raise ValueError(_NO_FRAMES)
    # A camera's row may be very long, so each of its values is allowed 64 bytes.
    text = read_text(path, longest_line=max(MAX_LINE, 64 * (wanted.size or 0)))
    yield TextTable(text, wanted, decimal)
