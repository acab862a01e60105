"""Seeded setups across the whole domain, and the float API's worst errors on them."""

import dataclasses
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from symsr._codegen.accuracy import Worst
from symsr._common.checks import Array
from symsr._quantities import moments as api
from symsr._setups.camera import Camera
from symsr._setups.crosstalk import random_crosstalk, uniform_crosstalk
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.readout import Readout
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources

from ._compare import compare

Rng: TypeAlias = np.random.Generator


def _decades(rng: Rng, low: float, high: float) -> float:
    return float(10 ** rng.uniform(math.log10(low), math.log10(high)))


def _one_of(rng: Rng, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def _draw(rng: Rng) -> tuple[float, Sources]:
    sign = _one_of(rng, 1, -1)
    any_shares = rng.uniform(-1, 1), rng.uniform(-1, 1)
    nearly_one, nearly_equal = 1 - _decades(rng, 1e-12, 0.1), _decades(rng, 1e-12, 0.1)
    imbalance = _one_of(rng, 0, 0, *any_shares, sign, sign * nearly_one, sign * nearly_equal)
    angle = _one_of(rng, *(rng.uniform(-7, 7) for _ in range(3)), 0, math.pi / 2, math.pi / 4)
    waist = _one_of(rng, 1, _decades(rng, 1e-9, 1e3))
    ranges = [(1e-12, 1e-3), (1e-12, 1e-3), (1e-3, 0.5), (1e-3, 0.5), (0.3, 8), (0.3, 8), (2, 8)]
    d = _one_of(rng, 0.0, *(_decades(rng, *ends) for ends in ranges))
    return d * waist, Sources(_decades(rng, 1e-6, 1e8), imbalance, angle, waist)


def _offset(rng: Rng, d: float, sources: Sources) -> Array:
    direction = np.array([np.cos(sources.angle), np.sin(sources.angle)])
    on_a_source, waist = _one_of(rng, 1, -1) * d / 2 * direction, sources.waist
    size = _one_of(rng, _decades(rng, 1e-8, 1) * waist, _decades(rng, 0.01, 1) * waist, d / 2)
    none, anywhere = np.zeros(2), size * rng.normal(size=2)
    return np.asarray(_one_of(rng, none, none, *[anywhere] * 3, anywhere * [1, 0], on_a_source))


def _dark(rng: Rng, detectors: int) -> dict[str, Any]:
    level = _decades(rng, 1e-8, 100)
    some = level * rng.random(detectors) * (rng.random(detectors) < 0.6)
    return {
        "dark_counts": _one_of(rng, 0, 0, level, some),
        "dark_statistics": _one_of(rng, "thermal", "poisson"),
    }


def _noisy(
    rng: Rng, d: float, sources: Sources, max_index: int, optics: str = "gaussian"
) -> Demultiplexer:
    modes = Demultiplexer(max_index, optics=optics).modes
    choice: dict[str, Any] = {"max_index": max_index}
    if rng.random() < 0.2:
        modes = tuple(
            modes[k] for k in rng.permutation(len(modes))[: rng.integers(1, len(modes) + 1)]
        )
        choice = {"modes": modes}
    size, crosstalk = len(modes), None
    if size > 1 and rng.random() < 0.6:
        power = _decades(rng, 1e-8, 0.1) / size
        randoms = [random_crosstalk(size, power, rng=rng) for _ in range(2)]
        crosstalk = _one_of(rng, *randoms, uniform_crosstalk(size, power / size))
        lossy = crosstalk * rng.uniform(0.3, 1, (size, 1))
        crosstalk = _one_of(
            rng, crosstalk, crosstalk, lossy, lossy[: rng.integers(1, size + 1)], lossy.real + 0j
        )
    dark = _dark(rng, size if crosstalk is None else len(crosstalk))
    return Demultiplexer(
        **choice, offset=_offset(rng, d, sources), crosstalk=crosstalk, optics=optics, **dark
    )


def _camera(rng: Rng, d: float, sources: Sources, pixels: int) -> Camera:
    side = _one_of(rng, None, None, _decades(rng, 1, 30) * sources.waist)
    offset = _one_of(rng, (0, 0), (0, 0), _offset(rng, d, sources))
    return Camera(pixels, side, offset=offset, **_dark(rng, pixels**2))


def _with_real_detectors(
    rng: Rng, sources: Sources, made: Measurement
) -> tuple[Sources, Measurement]:
    """The same setup with temporal modes, a readout, and perhaps power crosstalk or an oblong."""
    size = made.n_detectors
    if isinstance(made, Camera):
        ny = int(rng.integers(1, 9))
        height = _one_of(rng, None, _decades(rng, 1, 30) * sources.waist)
        made = Camera((layout_of(made).pixels[0], ny), made.side, offset=made.offset, height=height)
    elif rng.random() < 0.7:
        powers = np.eye(size) + _decades(rng, 1e-6, 0.1) * rng.random((size, size))
        powers = (powers / powers.sum(axis=0))[: _one_of(rng, size, rng.integers(1, size + 1))]
        made = dataclasses.replace(made, power_crosstalk=powers, dark_counts=0.0)
    size = made.n_detectors
    readout = Readout(
        _decades(rng, 1e-9, 1e3) * _one_of(rng, 1, rng.uniform(0.5, 2, size)),
        _one_of(rng, 0, 100),
        _one_of(rng, 0, _decades(rng, 0.01, 100) * rng.random(size)),
        _one_of(rng, 1, math.sqrt(2), rng.uniform(1, 3, size)),
    )
    modes = _one_of(rng, 1, math.inf, _decades(rng, 1, 10), _decades(rng, 1, 1e9))
    made = dataclasses.replace(made, readout=readout, **_dark(rng, size))
    return dataclasses.replace(sources, temporal_modes=modes), made


@dataclass(frozen=True)
class Family:
    """A kind of measurement; `share` scales its number of points to the cost of mpmath."""

    make: Callable[[Rng, float, Sources], Measurement]
    tolerance: float
    share: float
    real_detectors: bool = False


FAMILIES = {
    "noisy sorter, Q <= 4": Family(
        lambda rng, d, s: _noisy(rng, d, s, _one_of(rng, 0, 1, 1, 2, 2, 2, 3, 4)), 1e-13, 1
    ),
    "noisy sorter, Q = 7 to 12": Family(
        lambda rng, d, s: _noisy(rng, d, s, int(rng.integers(7, 13))), 1e-13, 0.15
    ),
    "noisy sorter, Q = 30": Family(lambda rng, d, s: _noisy(rng, d, s, 30), 1e-13, 0.005),
    "ideal sorter, Q <= 20": Family(
        lambda rng, d, s: Demultiplexer(_one_of(rng, 0, 1, 2, 3, 4, 7, 12, 20)), 1e-13, 0.4
    ),
    "ideal sorter, Q = 200": Family(lambda rng, d, s: Demultiplexer(200), 1e-13, 0.002),
    "camera, 1 to 12 pixels": Family(
        lambda rng, d, s: _camera(rng, d, s, _one_of(rng, 1, 2, 3, 4, 5, 8, 12)), 1e-12, 0.5
    ),
    "camera, 50 pixels": Family(lambda rng, d, s: _camera(rng, d, s, 50), 1e-12, 0.02),
    "real sorter, Q <= 3": Family(
        lambda rng, d, s: _noisy(rng, d, s, _one_of(rng, 1, 1, 2, 3)), 1e-13, 0.5, True
    ),
    "real camera, 1 to 8 pixels": Family(
        lambda rng, d, s: _camera(rng, d, s, _one_of(rng, 1, 3, 4, 8)), 1e-12, 0.25, True
    ),
    "Airy sorter, n <= 6": Family(
        lambda rng, d, s: _noisy(rng, d, s, _one_of(rng, 1, 2, 3, 6), "airy"), 1e-12, 0.2
    ),
    "sinc sorter, n <= 12": Family(
        lambda rng, d, s: _noisy(rng, d, s, _one_of(rng, 1, 2, 5, 12), "sinc"), 1e-12, 0.2
    ),
}


def coefficient_tolerance() -> float:
    """Weights that cancel are redone in long double, which on some systems is only float64."""
    return 1e-12 if np.finfo(np.longdouble).eps < np.finfo(float).eps else 2e-10


def setups(family: str, count: int, seed: int) -> Iterator[tuple[float, Sources, Measurement]]:
    rng = np.random.default_rng([seed, zlib.crc32(family.encode())])
    for _ in range(count):
        d, sources = _draw(rng)
        measurement = FAMILIES[family].make(rng, d, sources)
        if FAMILIES[family].real_detectors:
            sources, measurement = _with_real_detectors(rng, sources, measurement)
        yield d, sources, measurement


def describe(d: float, sources: Sources, measurement: Measurement) -> str:
    offset = np.hypot(*measurement.offset) / sources.waist
    parts = [f"d/w={d / sources.waist:.3g}"]
    parts += [f"{n}={getattr(sources, n):.3g}" for n in ("brightness", "imbalance", "angle")]
    parts.append(f"K={measurement.n_detectors}")
    if offset:
        parts.append(f"offset/w={offset:.2g}")
    if getattr(measurement, "crosstalk", None) is not None:
        parts.append("crosstalk")
    if np.any(measurement.dark_counts):
        parts.append("dark counts")
    return ", ".join(parts)


def sweep(family: str, count: int, seed: int = 0) -> dict[str, tuple[Worst, float]]:
    """Per quantity, the worst error and its tolerance."""
    tolerances = {
        "sensitivity": FAMILIES[family].tolerance,
        "coefficients": coefficient_tolerance(),
    }
    worst = dict.fromkeys(tolerances, Worst())
    for k, (d, sources, measurement) in enumerate(setups(family, count, seed)):
        for quantity, tolerance in tolerances.items():
            # A single point skips the division into blocks.
            setup = (d if k % 2 else [d], sources, measurement)
            found = compare(getattr(api, quantity), *setup, quantity=quantity, tolerance=tolerance)
            where = describe(d, sources, measurement)
            worst[quantity] = worst[quantity].including(
                found.error.item(), where, found.exempt.item()
            )
    return {quantity: (worst[quantity], tolerance) for quantity, tolerance in tolerances.items()}
