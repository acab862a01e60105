"""Open any file as a table: text, a sheet, an array, or an array for each detector."""

import contextlib
from collections.abc import Iterator

from symsr._common.files import PathLike

from . import array_tables, formats
from .columns import Wanted
from .errors import listed
from .selection import Table
from .text.decoding import MAX_LINE, read_text
from .text.delimited import TextTable
from .variables import Ambiguous, Variables, column_names, last_part, narrowed, one_table, vectors


def _of_vectors(chosen: Variables) -> tuple[array_tables.ArrayTable, set[str]]:
    paths = vectors(chosen)
    table = array_tables.of_vectors({name: chosen[path].read for name, path in paths.items()})
    table.units = [chosen[path].unit for path in paths.values()]
    return table, set(paths.values())


def _of_variables(
    variables: Variables, wanted: Wanted, decimal: str | None, choice: str | None
) -> Table:
    chosen = narrowed(variables, choice)
    name = one_table(chosen, "counts", ("real", "sheet"))
    beside = {path: one for path, one in chosen.items() if one.kind == "real" and one.axes <= 1}
    are_named = wanted.recognises([last_part(path) for path in beside])
    table: array_tables.ArrayTable | TextTable
    if name is None or (are_named and name in beside):
        table, used = _of_vectors(chosen)
    elif are_named:
        raise Ambiguous(
            [name, ",".join(path for path in beside if wanted.recognises([last_part(path)]))]
        )
    elif text := chosen[name].text:
        table, used = TextTable(text(), wanted, decimal), {name}
    else:
        one, columns = chosen[name], column_names(variables, name)
        table = array_tables.of_array(one.read(), columns.names, wanted, one.is_image)
        table.notes += filter(None, [one.note, columns.note])
        table.units, used = [one.unit], {name, columns.variable or name}
    if others := [path for path in chosen if path not in used]:
        table.notes.append(f"ignored the variable{'s' * (len(others) > 1)} {listed(others)}")
    return table


@contextlib.contextmanager
def opened(
    path: PathLike, wanted: Wanted, decimal: str | None, variable: str | None
) -> Iterator[Table]:
    if form := formats.format_of(path, variable):
        with formats.opened(path, form) as variables:
            yield _of_variables(variables, wanted, decimal, variable)
        return
    # A camera's row may be very long.
    text = read_text(path, longest_line=max(MAX_LINE, 64 * (wanted.size or 0)))
    yield TextTable(text, wanted, decimal)
