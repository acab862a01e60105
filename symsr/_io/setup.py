"""Setup files: TOML that mirrors the dataclasses."""

import dataclasses
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from symsr import _checks as checks
from symsr._files import PathLike
from symsr._setups import Camera, Demultiplexer, Measurement, Sources, parameter_names

from . import arrays
from .text import read_text

VERSION = 1
_TABLES: dict[str, Any] = {"sources": Sources, "demultiplexer": Demultiplexer, "camera": Camera}


@dataclasses.dataclass(frozen=True)
class Setup:
    """The content of a setup file."""

    sources: Sources
    measurement: Measurement
    unknown: tuple[str, ...]


def _fields(table: str) -> list[str]:
    return [field.name for field in dataclasses.fields(_TABLES[table])]


def _check_keys(found: Iterable[str], known: list[str], place: str) -> None:
    for name in found:
        if name not in known:
            homes = [f"[{table}]" for table in _TABLES if name in _fields(table)]
            homes += ["the top of the file"] * (name in ("unknown", "version"))
            if homes:
                raise ValueError(f"the key {name!r} belongs in {' or '.join(homes)}, not {place}")
            raise checks.unknown_name(f"key {place}:", name, known)


def _amplitude(entry: Any) -> complex:
    """A number, or text such as "0.1-0.2j"; MATLAB's i will do for j."""
    try:
        if isinstance(entry, str):
            return complex(re.sub(r"i(?=\)?$)", "j", entry.replace(" ", "").replace("+-", "-")))
        if isinstance(entry, int | float) and not isinstance(entry, bool):
            return complex(entry)
    except ValueError:
        pass
    raise ValueError(
        f"{entry!r} is not an amplitude such as 0.1-0.2j" if entry else "a value is missing"
    )


def _matrix(rows: Iterable[tuple[str, Any]]) -> checks.Array:
    matrix: list[list[complex]] = []
    for place, row in rows:
        try:
            if not isinstance(row, list) or (matrix and len(row) != len(matrix[0])):
                raise ValueError("each row must be a list with an entry per mode")
            matrix.append([_amplitude(entry) for entry in row])
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    array = np.array(matrix)
    return array if array.imag.any() else array.real


def _matrix_file(path: Path) -> checks.Array:
    if path.suffix.lower() in arrays.SUFFIXES:
        try:
            variables = arrays.read_variables(path)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        if len(variables) != 1 and "crosstalk" not in variables:
            raise ValueError(f"{path} must hold one matrix, or one named crosstalk")
        return variables.get("crosstalk", next(iter(variables.values())))
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line := line.partition("#")[0].replace('"', "").strip(" \t,;"):
            delimiter = next((mark for mark in ";\t," if mark in line), None)
            # No amplitude reaches a thousand, so a comma within one is a decimal comma.
            rows.append(
                (f"{path}, line {number}", [c.replace(",", ".") for c in line.split(delimiter)])
            )
    return _matrix(rows)


def _crosstalk(value: Any, folder: Path) -> checks.Array:
    if isinstance(value, str):
        return _matrix_file(folder / value)
    if not isinstance(value, list):
        raise ValueError("crosstalk must be a list of rows, or the name of a file")
    return _matrix((f"crosstalk, row {k}", row) for k, row in enumerate(value, 1))


def _parse(content: dict[str, Any], folder: Path) -> Setup:
    if content.get("version", VERSION) != VERSION:
        raise ValueError(
            f"its version is {content['version']!r}, and this symsr reads {VERSION}: upgrade symsr"
        )
    _check_keys(content, [*_TABLES, "unknown", "version"], "at the top")
    if "sources" not in content or ("demultiplexer" in content) == ("camera" in content):
        raise ValueError("it needs a [sources] table, and either [demultiplexer] or [camera]")
    made = []
    for table in (name for name in _TABLES if name in content):
        if not isinstance(values := content[table], dict):
            raise ValueError(f"{table} must be a table: [{table}]")
        _check_keys(values, _fields(table), f"in [{table}]")
        if "crosstalk" in values:
            values["crosstalk"] = _crosstalk(values["crosstalk"], folder)
        made.append(_TABLES[table](**values))
        if arrayed := [name for name, shape in made[-1]._shapes().items() if shape]:
            raise ValueError(f"a setup file describes one setup, but {arrayed[0]} holds several")
    if not isinstance(content.get("unknown", []), list | str):
        raise ValueError('unknown must be a list of names, such as ["brightness"]')
    return Setup(made[0], made[1], parameter_names("unknown", content.get("unknown")))


def load_setup(path: PathLike) -> Setup:
    """Read a setup file.

    Parameters
    ----------
    path : str or path
        TOML, as docs/files.md describes. A crosstalk file is looked for beside it.

    Returns
    -------
    object with the attributes ``sources``, ``measurement`` and ``unknown``
    """
    text = read_text(path)
    try:
        return _parse(tomllib.loads(text), Path(path).parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
