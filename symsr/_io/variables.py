"""The named arrays in a file, and the choice among them. Only what is chosen gets read."""

import functools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from symsr._common.checks import Array

from .errors import Refusal, check_size, listed

Kind: TypeAlias = Literal["real", "complex", "text", "sheet", "other"]

MAX_CELLS = 1000  # a longer MATLAB cell, or array of structs, is not looked into
_MAX_VARIABLES = 100_000
# What a list of the columns' names may be called. The further ones may name something else, so
# they count only if they have the right length.
_SURE_NAME_LISTS = ("columns", "names", "detectors", "modes")
NAME_LISTS = (*_SURE_NAME_LISTS, "column_names", "colheaders", "channels", "labels", "header")


class Variable(NamedTuple):
    """What a file says of an array before it is read."""

    kind: Kind
    shape: tuple[int, ...]
    load: Callable[[], Array]
    is_image: bool = False  # its last two axes are y and x
    unit: str = ""
    columns: list[str] | None = None  # if the array itself names them
    note: str = ""  # for the user, if it is read
    text: Callable[[], str] | None = None  # of a sheet, which has no array

    @property
    def axes(self) -> int:
        """The number of axes longer than one; MATLAB gives even a vector two axes."""
        return sum(length != 1 for length in self.shape)

    def read(self) -> Array:
        size = 16 if self.kind == "complex" else 8
        check_size(self.shape, size)
        # Find out now, and not after unpacking it, if there is no memory for it.
        np.empty(math.prod(self.shape) * size, np.uint8)
        return self.load()


# By their paths, such as run1.counts or run1/counts. The one array of a .npy file is named "".
Variables: TypeAlias = Mapping[str, Variable]
OTHER = Variable("other", (), lambda: np.empty(0))  # one that holds no numbers


def gathered(found: Iterable[tuple[str, Variable]]) -> dict[str, Variable]:
    """Collect variables by name. A repeated name gets a prefix, as in copy2.counts."""
    variables: dict[str, Variable] = {}
    times = Counter[str]()
    for name, one in found:
        times[name] += 1
        variables[name if times[name] == 1 else f"copy{times[name]}.{name}"] = one
        if len(variables) > _MAX_VARIABLES:
            raise Refusal(f"it has more than the limit of {_MAX_VARIABLES} variables")
    return variables


def kind_of(dtype: np.dtype) -> Kind:
    kinds: dict[str, Kind] = {"c": "complex", "U": "text", "S": "text"}
    return "real" if dtype.kind in "biuf" else kinds.get(dtype.kind, "other")


def records(
    name: str, dtype: np.dtype, shape: tuple[int, ...], load: Callable[[], Array]
) -> dict[str, Variable]:
    """An array as one variable; or, if it has named fields, as one for each."""

    @functools.cache
    def whole() -> Array:
        check_size(shape, dtype.itemsize)
        return load()

    if not dtype.names:
        return {name: Variable(kind_of(dtype), shape, whole)}

    def field(label: str) -> Variable:
        kind = kind_of(dtype[label].base)
        return Variable(kind, shape + dtype[label].shape, lambda: whole()[label])

    return {f"{name}.{label}" if name else label: field(label) for label in dtype.names}


def last_part(name: str) -> str:
    # Neither the dot in "0.5 mm" nor the slash in "(counts/s)" divides a name.
    return re.split(r"(?<!\d)\.|\.(?!\d)|/(?!m?s\b)", name)[-1]


def _parent(name: str) -> str:
    return name.removesuffix(last_part(name))


class Ambiguous(ValueError):
    def __init__(
        self, names: list[str], way_out: str = "--variable (in Python, variable=)"
    ) -> None:
        super().__init__(f"it could mean any of {listed(names)}: choose one with {way_out}")
        self.names = names


def narrowed(variables: Variables, choice: str | None) -> Variables:
    """The variable of that name, or those in the struct or group of that name.

    The end of a path will do, in any letter case.
    """
    if choice is None:
        return variables
    if choice in variables:
        return {choice: variables[choice]}

    if "," in choice:  # a vector for each detector
        parts = (narrowed(variables, part.strip()) for part in choice.split(","))
        return {name: one for part in parts for name, one in part.items()}

    def plain(name: str) -> str:
        return "." + name.strip("/").replace("/", ".").casefold() + "."

    wish = plain(choice)
    inside = re.compile(re.escape(wish[:-1]) + r"[.({]")
    tests: list[Callable[[str], object]] = [wish.__eq__, inside.match, inside.search]
    for test in tests:
        if found := {name: one for name, one in variables.items() if test(plain(name))}:
            return found
    names = [name for name in variables if name]
    raise ValueError(
        f"it has no variable {choice!r}; it holds {listed(names) or 'one array, without a name'}"
    )


def one_table(variables: Variables, usual_name: str, kinds: tuple[Kind, ...]) -> str | None:
    """The only array or sheet that can be meant; None if there are only vectors to choose from."""
    numeric = [name for name, one in variables.items() if one.kind in kinds]
    if not numeric:
        raise ValueError(
            f"it has no {'real ' * ('complex' not in kinds)}numbers"
            + (f" in {listed(names)}" if (names := [name for name in variables if name]) else "")
            + "; sparse arrays, MATLAB tables and FITS text tables are not read, and Python "
            "objects are never unpickled"
        )
    tables = [
        name for name in numeric if variables[name].axes > 1 or variables[name].kind == "sheet"
    ]
    # A total named counts is not the table of counts.
    usual = [
        name
        for name in numeric
        if last_part(name).lower() == usual_name and (variables[name].axes or not tables)
    ]
    found = usual or tables or (numeric if len(numeric) == 1 else [])
    if len(found) > 1:
        shapes = {name: " x ".join(map(str, variables[name].shape)) for name in found}
        raise Ambiguous([f"{name} ({shape})" if shape else name for name, shape in shapes.items()])
    return found[0] if found else None


def vectors(variables: Variables) -> dict[str, str]:
    """The paths of the arrays that may each be a detector, by the detector's name."""
    real = {name: one.axes for name, one in variables.items() if one.kind == "real"}
    # Beside vectors, a single number is a setting.
    wanted_axes = 1 if 1 in real.values() else 0
    names = [name for name, axes in real.items() if axes == wanted_axes]
    times = Counter(map(last_part, names))
    if repeated := [name for name in names if times[last_part(name)] > 1]:
        raise Ambiguous(list(dict.fromkeys(_parent(name)[:-1] or name for name in repeated)))
    return {last_part(name): name for name in names}


class ColumnNames(NamedTuple):
    names: list[str] | None = None
    variable: str | None = None  # where they came from
    note: str = ""


def column_names(variables: Variables, table: str) -> ColumnNames:
    """The list of a table's column names; of several, the one nearest to it in the file."""
    shape, own = variables[table].shape, variables[table].columns
    if own and (len(own) in shape or len(own) == math.prod(shape[-2:])):
        return ColumnNames(own)
    of_pandas = re.sub(r"_values$", "_items", table)
    lists = [
        name
        for name in variables
        if _parent(table).startswith(_parent(name))
        and (last_part(name).lower() in NAME_LISTS or name == of_pandas)
        and variables[name].kind in ("text", "other")
    ]
    for name in sorted(lists, key=lambda name: -len(_parent(name))):
        if variables[name].kind == "other":
            return ColumnNames(
                note=f"the names in {name} are no plain strings, so the columns were taken in order"
            )
        names = texts(variables[name].read())
        if len(names) in shape or last_part(name).lower() in _SURE_NAME_LISTS:
            return ColumnNames(names, name)
    return ColumnNames()


def texts(array: Array) -> list[str]:
    return [
        (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip(" \0")
        for cell in np.ravel(array).tolist()
    ]
