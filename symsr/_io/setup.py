"""Setup files: TOML that mirrors the dataclasses."""

from __future__ import annotations

import dataclasses
import math
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from symsr._common import checks
from symsr._common.files import PathLike
from symsr._setups.camera import Camera
from symsr._setups.measurement import Measurement
from symsr._setups.parameters import parameter_names, standard_deviations
from symsr._setups.readout import Readout
from symsr._setups.records import shapes_of
from symsr._setups.sampled import SampledOptics
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources

from . import crosstalk, samples
from .errors import MAX_DEPTH, TOO_DEEP, check_version, reading
from .text.decoding import read_text

VERSION = 1
_TABLES: dict[str, Any] = {
    "sources": Sources,
    "demultiplexer": Demultiplexer,
    "camera": Camera,
    "readout": Readout,
}
_AT_THE_TOP = ("unit", "unknown", "uncertain", "version")
_DECIBELS = "power_crosstalk_db"
_MAX_BYTES = 2**26
# tomllib takes quadratic time and memory over a key such as a.a.a.a…
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}"""
)


@dataclasses.dataclass(frozen=True)
class Setup:
    """The content of a setup file."""

    sources: Sources
    measurement: Measurement
    unknown: tuple[str, ...]
    unit: str | None = None  # of the lengths; only a label
    # All that were read for it, so that no command writes over one.
    files: tuple[Path, ...] = dataclasses.field(default=(), repr=False, compare=False)
    # The standard deviation of each number that is not known exactly.
    uncertain: dict[str, float] = dataclasses.field(default_factory=dict, hash=False)


def _fields(table: str) -> list[str]:
    names = [field.name for field in dataclasses.fields(_TABLES[table])]
    return [*names, _DECIBELS] if "power_crosstalk" in names else names


def _check_keys(found: Iterable[str], known: list[str], place: str) -> None:
    for name in found:
        if name not in known:
            homes = [f"[{table}]" for table in _TABLES if name in _fields(table)]
            if name in _AT_THE_TOP:
                homes.append("the top of the file")
            if homes:
                raise ValueError(f"the key {name!r} belongs in {' or '.join(homes)}, not {place}")
            raise checks.unknown_name(f"key {place}:", name, known)


def _named_file(value: object, key: str, files: list[Path]) -> str | None:
    """Add the file that a key names to `files`, and return the variable in it, if one is named."""
    source: dict[str, Any] = value if isinstance(value, dict) else {"file": value}
    _check_keys(source, ["file", "variable"], f"in {key}")
    if "file" not in source or not all(isinstance(part, str) for part in source.values()):
        rows = "a list of rows, " if "crosstalk" in key else ""
        raise ValueError(
            f'{key} must be {rows}the name of a file, or {{file = "…", variable = "…"}}'
        )
    files.append(files[0].parent / source["file"])
    return source.get("variable")


def _matrix(table: dict[str, Any], key: str, files: list[Path]) -> checks.Array:
    """The matrix that `key` gives in the sorter's table."""
    if isinstance(value := table[key], list):
        return crosstalk.from_rows((f"{key}, row {k}", row) for k, row in enumerate(value, 1))
    variable = _named_file(value, key, files)
    sorter = Demultiplexer(**{k: table[k] for k in ("max_index", "modes", "optics") if k in table})
    # A power matrix acts on the outputs of the amplitude matrix, if there is one.
    before = sorter.modes if key == "crosstalk" else table.get("crosstalk", sorter.modes)
    return crosstalk.from_file(files[-1], variable, key, sorter, len(np.atleast_1d(before)))


def _sampled(table: dict[str, Any], files: list[Path]) -> SampledOptics:
    """The optics of a table such as {field = "psf.npy", step = 0.25}."""
    _check_keys(table, ["field", "image", "modes", "step"], "in optics")
    if (
        "step" not in table
        or ("field" in table) == ("image" in table)
        or {"image", "modes"} <= table.keys()
    ):
        raise ValueError("optics needs a step, and either a field with any modes, or an image")
    arrays = {}
    for key in (key for key in table if key != "step"):
        variable = _named_file(table[key], key, files)
        arrays[key] = samples.from_file(files[-1], variable, key)
    make = SampledOptics.from_image if "image" in table else SampledOptics
    return make(step=table["step"], **arrays)


def _from_decibels(levels: checks.Array) -> checks.Array:
    if np.isnan(levels).any():
        raise ValueError(f"{_DECIBELS} has a NaN; where nothing leaks, write -inf")
    if np.iscomplexobj(levels) or not np.all(levels < 0.005):
        raise ValueError(
            f"{_DECIBELS} must hold 10 log10(power out / power in), which is 0 or less; "
            "for losses given as positive numbers, change their sign"
        )
    return np.asarray(10 ** (levels / 10))


def _record(table: str, values: object, files: list[Path]) -> Any:
    """The sources, the measurement or the readout that a table describes.

    `files` starts with the setup file, and gains each file that the table names.
    """
    if not isinstance(values, dict):
        raise ValueError(f"{table} must be a table: [{table}]")
    _check_keys(values, _fields(table), f"in [{table}]")
    if isinstance(values.get("optics"), dict):
        values["optics"] = _sampled(values["optics"], files)
    for key in ("crosstalk", "power_crosstalk", _DECIBELS):
        if key in values:
            values[key] = _matrix(values, key, files)
    if _DECIBELS in values:
        if "power_crosstalk" in values:
            raise ValueError(f"give power_crosstalk or {_DECIBELS}, not both")
        values["power_crosstalk"] = _from_decibels(values.pop(_DECIBELS))
    if "readout" in values:
        values["readout"] = _record("readout", values["readout"], files)
    values |= {k: math.inf for k in ("temporal_modes", "jitter_draws") if values.get(k) == "inf"}
    made = _TABLES[table](**values)
    arrayed = [name for name, shape in shapes_of(made).items() if shape]
    if arrayed and table != "readout":
        raise ValueError(f"a setup file describes one setup, but {arrayed[0]} holds several")
    return made


def _unit(content: dict[str, Any]) -> str | None:
    """It may stand at the top, or beside the waist."""
    given = [
        table.pop("unit")
        for table in (content, content["sources"])
        if isinstance(table, dict) and "unit" in table
    ]
    if len(given) > 1:
        raise ValueError("give unit at the top or in [sources], not both")
    for unit in given:
        if not (isinstance(unit, str) and unit.isprintable() and len(unit) <= 40):
            raise ValueError('unit must be text of up to 40 printable characters, such as "µm"')
    return "".join(given).strip() or None


def _parse(content: dict[str, Any], path: Path) -> Setup:
    check_version(content.get("version", VERSION), VERSION)
    _check_keys(content, [*_TABLES, *_AT_THE_TOP], "at the top")
    if "sources" not in content or ("demultiplexer" in content) == ("camera" in content):
        raise ValueError("it needs a [sources] table, and either [demultiplexer] or [camera]")
    kind = "camera" if "camera" in content else "demultiplexer"
    if "readout" in content and isinstance(content[kind], dict):
        if "readout" in content[kind]:
            raise ValueError(f"give [readout] or [{kind}.readout], not both")
        content[kind]["readout"] = content["readout"]
    files, unit = [path], _unit(content)
    made = [_record(table, content[table], files) for table in ("sources", kind)]
    if not isinstance(content.get("unknown", []), list | str):
        raise ValueError('unknown must be a list of names, such as ["brightness"]')
    unknown = parameter_names("unknown", content.get("unknown"))
    if not isinstance(content.get("uncertain", {}), dict):
        raise ValueError("uncertain must be a table of standard deviations: [uncertain], waist = 3")
    uncertain = standard_deviations(content.get("uncertain"), unknown)
    return Setup(made[0], made[1], unknown, unit, tuple(files), uncertain)


def load_setup(path: PathLike) -> Setup:
    """Read a setup file.

    Parameters
    ----------
    path : str or path
        TOML, as docs/files.md describes. A crosstalk file is looked for beside it.

    Returns
    -------
    object with the attributes ``sources``, ``measurement``, ``unknown``, ``uncertain`` and ``unit``
    """
    with reading(path):
        text = read_text(path, _MAX_BYTES)
        if _DEEP_KEY.search(text):
            raise ValueError(TOO_DEEP)
        return _parse(tomllib.loads(text), Path(path))
