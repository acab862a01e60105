"""The calibration format. It holds the data's statistics, not the curves fitted to them."""

import dataclasses
import json
from collections.abc import Iterator, Sequence

import numpy as np

from symsr._common import checks
from symsr._common.checks import Floats
from symsr._common.files import PathLike, replacing
from symsr._io.errors import check_version, reading
from symsr._io.text.decoding import read_text

from .record import Background, Summary

FORMAT, VERSION = "symsr-calibration", 2
_MAX_BYTES = 4 * checks.MAX_RESULT_BYTES  # as text, a number takes up to four times its 8 bytes


_ARRAYS = [field.name for field in dataclasses.fields(Summary)][:-1]


def _json(value: object) -> Iterator[str]:
    """JSON text, a matrix at a time: as Python floats a camera's would take gigabytes."""
    if isinstance(value, np.ndarray) and value.ndim == 3:
        for k, matrix in enumerate(value):
            yield from (", " if k else "[", *_json(matrix))
        yield "]"
    else:
        yield json.dumps(value, allow_nan=False, default=np.ndarray.tolist)


def write(path: PathLike, readings: Summary, detectors: Sequence[str] | None) -> None:
    content = {"format": FORMAT, "version": VERSION, "detectors": detectors} | vars(readings)
    content["background"] = readings.background and vars(readings.background)
    with replacing(path) as file:
        for k, (key, value) in enumerate(content.items()):
            file.write(f'{"," if k else "{"}\n "{key}": '.encode())
            file.writelines(part.encode() for part in _json(value))
        file.write(b"\n}\n")


def _arrays(content: dict[str, object], names: Sequence[str]) -> list[Floats]:
    if missing := [name for name in names if name not in content]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return [np.asarray(checks.real(name, content[name])) for name in names]


def _background(content: object, size: int) -> Background:
    if not isinstance(content, dict):
        raise ValueError("background must hold shots, mean and covariance, or be null")
    shots, mean, covariance = _arrays(content, ("shots", "mean", "covariance"))
    if mean.shape != (size,) or covariance.shape != (size, size) or covariance.diagonal().min() < 0:
        raise ValueError(f"background must be of {size} detectors, with variances >= 0")
    return Background(checks.scalar("background shots", shots, 0, strict=True), mean, covariance)


def _readings(content: dict[str, object]) -> Summary:
    if content["version"] == 1:
        content = content | {"correlation_times": np.ones(_arrays(content, ["shots"])[0].shape)}
    arrays = dict(zip(_ARRAYS, _arrays(content, _ARRAYS), strict=True))
    count, size = arrays["separations"].size, arrays["steps"].size
    shapes = [(count,), (count,), (count, size), (count, size, size), (size,), (count,)]
    for name, shape in zip(_ARRAYS, shapes, strict=True):
        if arrays[name].shape != shape:
            raise ValueError(f"{name} must have shape {shape}")
    dark = content.get("background")
    r = Summary(**arrays, background=None if dark is None else _background(dark, size))
    if count < 3 or np.any(np.diff(r.separations) <= 0):
        raise ValueError("separations must be three or more, and increasing")
    if r.shots.min() <= size or np.any(np.diagonal(r.covariances, axis1=1, axis2=2) < 0):
        raise ValueError("shots must exceed the number of detectors, and variances be >= 0")
    checks.real("correlation_times", r.correlation_times, 1)
    return r


def read(path: PathLike) -> tuple[Summary, list[str] | None]:
    with reading(path):
        try:
            content = json.loads(read_text(path, _MAX_BYTES))
        except json.JSONDecodeError as error:
            raise ValueError(f"it is not a symsr calibration: {error}") from None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise ValueError(f'it is not a symsr calibration: it lacks "format": "{FORMAT}"')
        check_version(content.get("version"), VERSION)
    try:
        if not isinstance(content.get("detectors"), list | None):
            raise ValueError("detectors must be a list of names, or null")
        return _readings(content), content.get("detectors")
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
