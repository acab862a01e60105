"""Compare float results with mpmath, allowing for points that no float code can get right."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from symsr._algebra.evaluation.multiprecision import Number, exact, mp, working
from symsr._codegen.accuracy import FLOOR, NUDGE
from symsr._common import checks
from symsr._common.checks import Array
from symsr._setups.measurement import Measurement
from symsr._setups.parameters import parameter_names
from symsr._setups.sources import Sources

from . import _solve
from ._api import points
from ._model import NUMBERS, Point

_QUANTITIES = {"sensitivity": _solve.sensitivity, "coefficients": _solve.coefficients}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of `compare`; it is true if `worst` is within the tolerance.

    Attributes
    ----------
    error : ndarray
        Relative error at each point, in norm for coefficients; inf for NaN.
    exempt : ndarray of bool
        Points beyond the tolerance where changing one input by four ulps moves the true
        result by at least as much.
    worst : float
        The largest error at a point that is not exempt.
    where : tuple of int
        The index of that point.
    tolerance : float
    """

    error: Array = dataclasses.field(repr=False)
    exempt: Array = dataclasses.field(repr=False)
    worst: float
    where: tuple[int, ...]
    tolerance: float

    def __bool__(self) -> bool:
        return self.worst <= self.tolerance


def _distance(values: Sequence[float], true: Sequence[Number]) -> float:
    with working(30):
        difference = mp.norm([exact(value) - t for value, t in zip(values, true, strict=True)])
        return (
            float(difference / max(mp.norm(true), FLOOR)) if mp.isfinite(difference) else math.inf
        )


def _nudged(point: Point) -> Iterator[Point]:
    for sign, name in itertools.product((-1, 1), NUMBERS):
        if (value := getattr(point, name)) and not (name == "imbalance" and sign > 0):
            with working(40):
                moved = exact(value) * (1 + sign * NUDGE)
            yield dataclasses.replace(point, **{name: moved})
    if point.crosstalk is not None:
        noise = np.random.default_rng(0).choice([-NUDGE, NUDGE], (2, *point.crosstalk.shape))
        yield dataclasses.replace(point, crosstalk=point.crosstalk * (1 + noise[0] + 1j * noise[1]))
    if (powers := point.power_crosstalk) is not None:
        noise = np.random.default_rng(0).choice([-NUDGE, NUDGE], powers.shape)
        yield dataclasses.replace(point, power_crosstalk=powers * (1 + noise))


def compare(
    values: ArrayLike | Callable[[ArrayLike, Sources, Measurement], ArrayLike],
    d: ArrayLike,
    sources: Sources,
    measurement: Measurement,
    *,
    quantity: str = "sensitivity",
    tolerance: float = 1e-13,
    unknown: Sequence[str] = (),
) -> Comparison:
    """Cross-check float results, such as those of your own code, against mpmath.

    Parameters
    ----------
    values : array_like or callable
        The results, in the broadcast shape (followed by K for coefficients, which must be
        at unit norm), or a function of (d, sources, measurement) that returns them.
    d, sources, measurement, unknown
        As for `symsr.sensitivity`.
    quantity : {"sensitivity", "coefficients"}
    tolerance : float
        Relative.

    Returns
    -------
    Comparison
        In a test, ``assert compare(...)`` is enough.
    """
    if quantity not in _QUANTITIES:
        raise checks.unknown_name("quantity", quantity, _QUANTITIES)
    tolerance, names = checks.scalar("tolerance", tolerance, 0), parameter_names("unknown", unknown)
    shape, each = points(d, sources, measurement)
    own = (measurement.n_detectors,) if quantity == "coefficients" else ()
    found = checks.numbers(
        "values", values(d, sources, measurement) if callable(values) else values
    )
    if found.shape != shape + own or not found.size:
        raise ValueError(
            f"values must have shape {shape + own} and not be empty, but have {found.shape}"
        )
    error, exempt = np.zeros(shape), np.zeros(shape, bool)
    for index, point in zip(np.ndindex(shape), each, strict=True):
        true = _QUANTITIES[quantity](point, 17, names)
        error[index] = _distance(np.ravel(found[index]).tolist(), true)
        if tolerance < error[index] < math.inf:
            moves = (
                _distance(_QUANTITIES[quantity](near, 17, names), true) for near in _nudged(point)
            )
            exempt[index] = any(move >= error[index] for move in moves)
    counted = np.where(exempt, 0, error)
    where = tuple(int(i) for i in np.unravel_index(counted.argmax(), shape))
    return Comparison(error, exempt, float(counted.max()), where, tolerance)
