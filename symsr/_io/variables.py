"""The named arrays in a file, and the choice among them. Only what is chosen gets read."""

import functools
import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from symsr._common.checks import Array
from symsr._common.chunks import READ_BYTES, chunk_size

from .encoding import Encoding
from .errors import Refusal, check_size, listed

Kind: TypeAlias = Literal["real", "complex", "text", "sheet", "link", "other"]
Index: TypeAlias = tuple[slice, ...]  # one for each axis

MAX_CELLS = 1000  # a longer MATLAB cell, or array of structs, is not looked into
_MAX_VARIABLES = 100_000
_BACKGROUND = re.compile("dark|back|bkg|bias|flat|mask", re.IGNORECASE)
# What a list of the columns' names may be called. The further ones may name something else, so
# they count only if they have the right length.
_SURE_NAME_LISTS = ("columns", "names", "detectors", "modes")
NAME_LISTS = (*_SURE_NAME_LISTS, "column_names", "colheaders", "channels", "labels", "header")


class Variable(NamedTuple):
    """What a file says of an array before it is read."""

    kind: Kind
    shape: tuple[int, ...]
    load: Callable[[Index], Array]  # that part of the stored numbers
    is_image: bool = False  # its last two axes are y and x
    unit: str = ""
    columns: list[str] | None = None  # if the array itself names them
    notes: tuple[str, ...] = ()  # warnings, which are given if it is read
    text: Callable[[], str] | None = None  # of a sheet, which has no array
    encoding: Encoding = Encoding()
    identity: Hashable = None  # is the same for two names of one array
    is_column_major: bool = False
    axis_names: tuple[str, ...] = ()  # one for each axis, if the file names any; see `axes`
    labels: tuple[list[str] | None, ...] = ()  # likewise: the names of the entries along each axis

    @property
    def axes(self) -> int:
        """The number of axes longer than one; MATLAB gives even a vector two axes."""
        return sum(length != 1 for length in self.shape)

    def with_note(self, *notes: str) -> "Variable":
        return self._replace(notes=(*self.notes, *notes))

    def read(self, index: Index | None = None) -> Array:
        """The readings, or a part of them, with NaN for any that the file marks as missing."""
        index = index or (slice(None),) * len(self.shape)
        shape, size = shape_of(index, self.shape), 16 if self.kind == "complex" else 8
        check_size(shape, size)
        # Find out now, and not after unpacking it, if there is no memory for it.
        np.empty(math.prod(shape) * size, np.uint8)
        return self.encoding.decoded(self.load(index))


def shape_of(index: Index, shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(len(range(n)[part]) for n, part in zip(shape, index, strict=True))


def transposed(one: Variable, order: Sequence[int]) -> Variable:
    def load(index: Index) -> Array:
        return one.load(tuple(index[k] for k in np.argsort(order))).transpose(order)

    if list(order) == sorted(order):
        return one
    per_axis = {name: getattr(one, name) for name in ("shape", "axis_names", "labels")}
    moved: dict[str, Any] = {name: tuple(v[k] for k in order) for name, v in per_axis.items() if v}
    return one._replace(load=load, **moved)


def refused(one: Variable, reason: str) -> Variable:
    """A variable that can be chosen, but not read."""

    def load(index: Index) -> Array:
        raise Refusal(reason)

    return one._replace(load=load)


def streamed(
    read: Callable[[int], bytes | bytearray], dtype: np.dtype, shape: Sequence[int], index: Index
) -> Array:
    """A part of an array that can only be read from start to end, with little of it in memory."""
    found, row = np.empty(shape_of(index, shape), dtype), math.prod(shape[1:]) * dtype.itemsize
    check_size((row,), 1)
    wanted, step = range(shape[0])[index[0]], chunk_size(row, READ_BYTES)
    for first in range(0, shape[0], step):
        count = min(step, shape[0] - first)
        slab = np.frombuffer(read(count * row), dtype).reshape(count, *shape[1:])
        if (low := max(first, wanted.start)) < (high := min(first + count, wanted.stop)):
            part = (slice(low - first, high - first), *index[1:])
            found[low - wanted.start : high - wanted.start] = slab[part]
    return found


# By their paths, such as run1.counts or run1/counts. The one array of a .npy file is named "".
Variables: TypeAlias = Mapping[str, Variable]
OTHER = Variable("other", (), lambda _: np.empty(0))  # one that holds no numbers
LINK = OTHER._replace(kind="link")  # it leads out of the file, so it may be any array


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
    name: str, dtype: np.dtype, shape: tuple[int, ...], load: Callable[[Index], Array]
) -> dict[str, Variable]:
    """An array as one variable; or, if it has named fields, as one for each."""

    @functools.cache
    def whole() -> Array:
        check_size(shape, dtype.itemsize)
        return load((slice(None),) * len(shape))

    if not dtype.names:
        # An element may itself be an array, whose axes then come last.
        read = (lambda index: whole()[index]) if dtype.shape or dtype.kind in "SUV" else load
        return {name: Variable(kind_of(dtype.base), shape + dtype.shape, read)}

    def field(label: str) -> Variable:
        kind = kind_of(dtype[label].base)
        return Variable(kind, shape + dtype[label].shape, lambda index: whole()[label][index])

    return {f"{name}.{label}" if name else label: field(label) for label in dtype.names}


def text_or_members(
    name: str, text: Variable, members: Iterable[tuple[str, Variable]]
) -> list[tuple[str, Variable]]:
    """A MATLAB cell is one list of names if it holds only text and empty entries."""
    found = gathered(members)
    kinds = {one.kind for one in found.values() if one.kind == "text" or math.prod(one.shape) > 0}
    is_flat = len(found) == math.prod(text.shape) and all(key.endswith("}") for key in found)
    return [(name, text)] if kinds == {"text"} and is_flat else list(found.items())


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


def distinct(variables: Variables, is_preferred: Callable[[str], bool]) -> Variables:
    """One name for each array that has several: a preferred one, or else the first."""
    names: dict[Hashable, str] = {}
    for name in sorted(variables, key=lambda name: not is_preferred(last_part(name))):
        names.setdefault(variables[name].identity or name, name)
    kept = set(names.values())
    return {name: one for name, one in variables.items() if name in kept}


def the_array(variables: Variables, choice: str | None, key: str, kinds: tuple[Kind, ...]) -> str:
    """The name of the array that a setup file means for its `key`."""
    chosen = distinct(narrowed(variables, choice), key.__eq__)
    try:
        if (name := one_table(chosen, key, kinds)) is None:
            raise Ambiguous(list(chosen))
    except Ambiguous as error:
        raise Ambiguous(error.names, f'{key} = {{file = "…", variable = "…"}}') from None
    return name


def one_table(variables: Variables, usual_name: str, kinds: tuple[Kind, ...]) -> str | None:
    """The only array or sheet that can be meant; None if there are only vectors to choose from."""
    numeric = [name for name, one in variables.items() if one.kind in (*kinds, "link")]
    if not numeric:
        raise ValueError(
            f"it has no {'numbers' if 'complex' in kinds else 'real numbers'}"
            + (f" in {listed(names)}" if (names := [name for name in variables if name]) else "")
            + "; sparse arrays, MATLAB tables and FITS text tables are not read, and Python "
            "objects are never unpickled"
        )
    tables = [
        name for name in numeric if variables[name].axes > 1 or variables[name].kind == "sheet"
    ]
    # If the only tables are dark frames or the like, the data are probably behind a link.
    if all(_BACKGROUND.search(last_part(name)) for name in tables):
        tables += [name for name in numeric if variables[name].kind == "link"]
    # Beside a table, a single number named counts is only its total.
    usual = [
        name
        for name in numeric
        if last_part(name).lower() == usual_name
        and (variables[name].axes or variables[name].kind == "link" or not tables)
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
