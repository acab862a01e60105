"""The numeric API's quantities in mpmath, with the same arguments and broadcasting."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from symsr._algebra.evaluation.multiprecision import Number, exact, export, mp, working
from symsr._common import checks
from symsr._common.checks import Array, Numbers
from symsr._numeric.engine import Points
from symsr._quantities import resolution
from symsr._quantities.moments import Moments, warn_if_rounding_decides
from symsr._quantities.quantum import bounded, shipped, unknowns_of_the_light
from symsr._setups.measurement import Measurement
from symsr._setups.optics import OwnOptics, basis_of
from symsr._setups.parameters import matrix_parameters, parameter_names
from symsr._setups.sampled import SampledOptics
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources, check_sources

from . import _quantum, _solve
from ._model import NUMBERS, Point

_NUMBER_BYTES = 200  # of an mpmath number


def _refuse_samples(optics: object) -> None:
    if isinstance(optics, SampledOptics):
        raise ValueError("sampled optics have no more digits than their samples: use symsr itself")


def points(
    d: ArrayLike, sources: Sources, measurement: Measurement, name: str = "separation"
) -> tuple[tuple[int, ...], Iterator[Point]]:
    """The broadcast shape and its points; `d` keeps whatever precision it has."""
    given = np.asarray(d, dtype=object)
    with working(20):
        for value in given.flat:
            if checks.is_symbolic(value):
                raise checks.HasSymbols(name)
            try:
                valid = not isinstance(value, bool) and 0 <= exact(value) < mp.inf
            except (TypeError, ValueError):
                valid = False
            if not valid:
                raise ValueError(f"{name} must be finite and >= 0, not {value!r}")
    _refuse_samples(getattr(measurement, "optics", None))
    grid = Points.of(np.zeros(given.shape), sources, measurement)

    def each() -> Iterator[Point]:
        for k, separation in enumerate(np.broadcast_to(given, grid.shape).flat):
            one = grid.take(slice(k, k + 1))
            numbers = {key: np.asarray(getattr(one, key)).item() for key in NUMBERS}
            numbers["separation"] = separation
            dark = np.broadcast_to(one.dark_by_detector()[:, 0], measurement.n_detectors).tolist()
            amplitudes = _chosen(getattr(measurement, "crosstalk", None), one.crosstalk_row)
            powers = _chosen(getattr(measurement, "power_crosstalk", None), one.power_row)
            yield Point(
                measurement, **numbers, dark=dark, crosstalk=amplitudes, power_crosstalk=powers
            )

    return grid.shape, each()


def _chosen(matrices: Array | None, row: Numbers) -> Array | None:
    if matrices is None:
        return None
    return np.asarray(matrices.reshape(-1, *matrices.shape[-2:])[int(np.asarray(row).item())])


def _each(
    compute: Callable[[Point, int], Sequence[Number]],
    setup: tuple[tuple[int, ...], Iterator[Point]],
    digits: int,
    own: tuple[int, ...] = (),
) -> Array:
    digits, (shape, each) = checks.whole("digits", digits, 1, checks.MAX_DIGITS), setup
    checks.fits("an mpmath result", shape + own, _NUMBER_BYTES)
    values = [export(value, digits) for point in each for value in compute(point, digits)]
    return np.array(values, dtype=object).reshape(shape + own)[()]


def sensitivity(
    d: ArrayLike,
    sources: Sources,
    measurement: Measurement,
    digits: int = 50,
    *,
    unknown: Sequence[str] = (),
) -> Array:
    """`symsr.sensitivity` to many digits.

    Parameters
    ----------
    d : array_like
        Separation. Floats count as exact; mpmath numbers, fractions and decimal strings
        such as "1e-400" keep their precision.
    sources, measurement, unknown
        As for `symsr.sensitivity`.
    digits : int
        Significant digits of the result, up to 10000.

    Returns
    -------
    mpmath.mpf, or an object array of them
        Per shot and per squared length. Print it with ``mpmath.nstr(value, digits)``.
    """
    names = parameter_names("unknown", unknown)
    setup = points(d, sources, measurement)
    warn_if_rounding_decides(Points.of(sources.waist, sources, measurement), names)
    return _each(lambda p, n: _solve.sensitivity(p, n, names), setup, digits)


def coefficients(
    d: ArrayLike,
    sources: Sources,
    measurement: Measurement,
    digits: int = 50,
    *,
    unknown: Sequence[str] = (),
) -> Array:
    """`symsr.coefficients` to many digits; arguments as for `sensitivity`.

    Returns
    -------
    object array of mpmath.mpf, shape (..., K)
    """
    names, setup = parameter_names("unknown", unknown), points(d, sources, measurement)
    own = (measurement.n_detectors,)
    return np.asarray(_each(lambda p, n: _solve.coefficients(p, n, names), setup, digits, own))


def moment_matrix(
    d: ArrayLike,
    sources: Sources,
    measurement: Measurement,
    parameters: Sequence[str] = ("separation",),
    digits: int = 50,
) -> Array:
    """`symsr.moment_matrix` to many digits; `d` and `digits` as for `sensitivity`.

    Returns
    -------
    object array of mpmath.mpf, shape (..., P, P)
    """
    names, setup = parameter_names("parameters", parameters), points(d, sources, measurement)
    return _each(lambda p, n: _solve.moment_matrix(p, n, names), setup, digits, (len(names),) * 2)


def moments(d: ArrayLike, sources: Sources, measurement: Measurement, digits: int = 50) -> Moments:
    """`symsr.moments` to many digits; arguments as for `sensitivity`.

    Returns
    -------
    Moments
        With object arrays of mpmath.mpf.
    """
    setup = points(d, sources, measurement)
    size = measurement.n_detectors
    both = _each(_solve.mean_and_derivative, setup, digits, (2, size))
    build = functools.partial(_covariance, copy.deepcopy(d), sources, measurement, digits)
    return Moments(both[..., 0, :], both[..., 1, :], build)


def _covariance(d: ArrayLike, sources: Sources, measurement: Measurement, digits: int) -> Array:
    shape = (measurement.n_detectors,) * 2
    return np.asarray(_each(_solve.covariance, points(d, sources, measurement), digits, shape))


def quantum_fisher_information(
    d: ArrayLike,
    sources: Sources,
    optics: str | OwnOptics = "gaussian",
    digits: int = 50,
    *,
    unknown: Sequence[str] = (),
) -> Array:
    """`symsr.quantum_fisher_information` to many digits.

    Returns
    -------
    mpmath.mpf, or an object array of them
        Per shot and per squared length.
    """
    check_sources(sources)
    _refuse_samples(optics)
    names = unknowns_of_the_light(unknown)
    compute = functools.partial(
        _quantum.bound, shipped(optics) if names else basis_of(optics), names
    )
    return _each(compute, points(d, sources, Demultiplexer(0)), digits)


def quantum_fisher_matrix(
    d: ArrayLike,
    sources: Sources,
    parameters: Sequence[str] = ("separation",),
    optics: str | OwnOptics = "gaussian",
    digits: int = 50,
) -> Array:
    """`symsr.quantum_fisher_matrix` to many digits.

    Returns
    -------
    object array of mpmath.mpf, shape (..., P, P)
    """
    names = bounded(matrix_parameters(parameters))
    compute = functools.partial(_quantum.matrix, shipped(optics), names)
    return _each(compute, points(d, sources, Demultiplexer(0)), digits, (len(names),) * 2)


def min_resolvable_distance(
    sources: Sources,
    measurement: Measurement,
    shots: ArrayLike = 1,
    digits: int = 50,
    *,
    unknown: Sequence[str] = (),
) -> Array:
    """`symsr.min_resolvable_distance` to many digits.

    The float64 search says which root is the first; mpmath then refines it.

    Returns
    -------
    mpmath.mpf, or an object array of them
        In the unit of the waist; inf where there is no root.
    """
    names = parameter_names("unknown", unknown)
    rough = iter(
        np.ravel(resolution.min_resolvable_distance(sources, measurement, shots, unknown=names))
    )

    def refine(point: Point, digits: int) -> list[Number]:
        start = float(next(rough))
        if math.isinf(start):
            return [mp.inf]

        def excess(scale: Number) -> Number:
            at = dataclasses.replace(point, separation=scale * start)
            (value,) = _solve.sensitivity(at, digits + 12, names)
            return exact(point.separation) * at.separation**2 * value - 1

        with working(digits + 8):
            return [start * mp.findroot(excess, (mp.one, 1 + mp.mpf(10) ** -7))]

    return _each(refine, points(shots, sources, measurement, "shots"), digits)
