"""The calibration format. It holds the data's statistics, not the curves fitted to them."""

import dataclasses
import json
from collections.abc import Sequence

import numpy as np

from symsr import _checks as checks
from symsr._checks import Array, Floats
from symsr._files import PathLike, write_text

from .text import read_text

FORMAT, VERSION = "symsr-calibration", 1


@dataclasses.dataclass(frozen=True, eq=False)
class Readings:
    """All that a calibration keeps of its data, for J separations and K detectors."""

    separations: Floats  # (J,), increasing
    shots: Array  # (J,)
    means: Floats  # (J, K)
    covariances: Floats  # (J, K, K), of one shot
    steps: Floats  # (K,), the smallest difference between two readings


_FIELDS = [field.name for field in dataclasses.fields(Readings)]


def write(path: PathLike, readings: Readings, detectors: Sequence[str] | None) -> None:
    content = {"format": FORMAT, "version": VERSION, "detectors": detectors}
    content |= {name: getattr(readings, name).tolist() for name in _FIELDS}
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in content.items()
    )
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _readings(content: dict[str, object]) -> Readings:
    if missing := [name for name in _FIELDS if name not in content]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    r = Readings(*(np.asarray(checks.real(name, content[name])) for name in _FIELDS))
    count, size = r.separations.size, r.steps.size
    shapes = [(count,), (count,), (count, size), (count, size, size), (size,)]
    for name, shape in zip(_FIELDS, shapes, strict=True):
        if getattr(r, name).shape != shape:
            raise ValueError(f"{name} must have shape {shape}")
    if count < 3 or r.separations[0] < 0 or np.any(np.diff(r.separations) <= 0):
        raise ValueError("separations must be three or more, >= 0 and increasing")
    if r.shots.min() <= size or np.any(np.diagonal(r.covariances, axis1=1, axis2=2) < 0):
        raise ValueError("shots must exceed the number of detectors, and variances be >= 0")
    return r


def read(path: PathLike) -> tuple[Readings, list[str] | None]:
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not a symsr calibration: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f'{path} is not a symsr calibration: it lacks "format": "{FORMAT}"')
    if content.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {content.get('version')}, and this symsr reads "
            f"{VERSION}: upgrade symsr"
        )
    try:
        if not isinstance(content.get("detectors"), list | None):
            raise ValueError("detectors must be a list of names, or null")
        return _readings(content), content.get("detectors")
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
