"""One setup's results to a given number of digits.

The plain formulas cancel, most of all as d -> 0. So each result is computed with as many extra
digits as it is expected to lose, and again with more, until two runs agree (`settle`). Where M
is 0/0, each run approaches that point more closely, which gives the limit.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from symsr._algebra.evaluation.multiprecision import Number, decades, exact, mp, settle, working
from symsr._setups.camera import Camera
from symsr._setups.measurement import layout_of

from ._jitter import readings_at
from ._model import NUMBERS, Point, Terms

# Above this many detectors a dense solve in mpmath takes too long, and Woodbury's identity,
# which is exact too, takes over.
DENSE = 49
# As d -> 0, M loses digits like this power of d; with unknowns, like the second. A slope that
# the unknowns mimic up to the third order in d leaves d^4 of the mean, and M has its square.
_ORDER, _ORDER_WITH_UNKNOWNS = 2, 8
_SPARE_DIGITS = 15  # beyond all that are expected to cancel
_MOST_TAIL_DIGITS = 400  # a pixel p waists wide needs p^2 digits for the tail at its edge
_Compute = Callable[[Point], Sequence[Number]]


def _by_woodbury(terms: Terms, lit: list[int]) -> Iterator[list[Number]]:
    """inv(Gamma) D on the lit detectors, for each slope D, through a system of U's few columns."""
    rows, diagonal = terms.rows(), terms.diagonal
    columns = list(zip(*(rows[k] for k in lit), strict=True))
    scaled = [[u / diagonal[k] for u, k in zip(column, lit, strict=True)] for column in columns]
    small = mp.eye(len(columns)) + mp.matrix([[mp.fdot(a, b) for a in columns] for b in scaled])
    for slope in terms.slopes:
        z = list(mp.lu_solve(small, [mp.fdot(one, [slope[k] for k in lit]) for one in scaled]))
        yield [(slope[k] - mp.fdot(rows[k], z)) / diagonal[k] for k in lit]


def _by_dense_solve(terms: Terms, lit: list[int]) -> Iterator[list[Number]]:
    """The same from the LU decomposition of Gamma itself."""
    # The variances span hundreds of decades, so Gamma is first scaled to a diagonal near 1.
    scale, matrix = {k: 1 / mp.sqrt(terms.diagonal[k]) for k in lit}, mp.eye(len(lit))
    for (i, k), (j, el) in itertools.combinations_with_replacement(enumerate(lit), 2):
        matrix[i, j] = matrix[j, i] = (i == j) + terms.entry(k, el) * scale[k] * scale[el]
    factors, order = mp.LU_decomp(matrix)
    for slope in terms.slopes:
        lower = mp.L_solve(factors, mp.matrix([slope[k] * scale[k] for k in lit]), order)
        yield [x * scale[k] for k, x in zip(lit, mp.U_solve(factors, lower), strict=True)]


def _solved(point: Point, names: Sequence[str]) -> tuple[list[list[Number]], list[list[Number]]]:
    """Each parameter's slope D, and inv(Gamma) D."""
    terms = readings_at(point, names)
    lit = [k for k, variance in enumerate(terms.diagonal) if variance]
    # A detector without variance has no slope but that of the dark counts, which it then fixes
    # exactly. A variance that falls with the precision gives that limit.
    solutions = np.array(terms.slopes, object) / mp.eps**2
    if lit and names:
        is_low_rank = len(lit) > DENSE and len(lit) > 2 * len(terms.rows()[0])
        solutions[:, lit] = [*(_by_woodbury if is_low_rank else _by_dense_solve)(terms, lit)]
    return terms.slopes, solutions.tolist()


def _fitted(point: Point, unknown: Sequence[str]) -> tuple[list[Number], list[Number]]:
    """D and inv(Gamma) D for the separation, less all that the unknowns can mimic.

    This is Gram-Schmidt orthogonalisation of the slopes, in the scalar product D1^T inv(Gamma) D2.
    """
    done: list[tuple[list[Number], list[Number], Number]] = []
    for slope, solution in zip(*_solved(point, [*unknown, "separation"]), strict=True):
        whole = mp.fdot(slope, solution)
        for other_slope, other_solution, size in done:
            share = mp.fdot(slope, other_solution) / size
            slope = [a - share * b for a, b in zip(slope, other_slope, strict=True)]
            solution = [a - share * b for a, b in zip(solution, other_solution, strict=True)]
        size = mp.fdot(slope, solution)
        # If the earlier slopes make up this one, only rounding is left, and `size` is its square.
        if size > whole * mp.eps:
            done.append((slope, solution, size))
        else:
            slope = solution = [mp.zero] * len(slope)
    return slope, solution


def _numbers(point: Point) -> dict[str, Number]:
    """The point's numbers in mpmath, but for its matrices."""
    values = {name: exact(v) for name in NUMBERS if (v := getattr(point, name)) is not None}
    return values | {"dark": [exact(dark) for dark in point.dark]}


def _converted(point: Point, depth: int, limits: bool) -> Point:
    """The whole point in mpmath. With `limits`, it moves 10**-depth off a place where M is 0/0."""
    values = _numbers(point)
    if limits:
        tiny = mp.mpf(10) ** -depth
        # A single source can sit on a node of a mode.
        if abs(values["imbalance"]) == 1:
            values["separation"] *= 1 + tiny
        values["separation"] = values["separation"] or tiny * values["waist"]
        values["brightness"] = values["brightness"] or tiny
    for name in ("crosstalk", "power_crosstalk"):
        if (matrix := getattr(point, name)) is not None:
            values[name] = [[exact(entry) for entry in row] for row in matrix.tolist()]
    return dataclasses.replace(point, depth=depth, **values)


def _small_scales(point: Point) -> float:
    """How many decades the small inputs lie below 1, in all: each may cost that many digits."""
    values = [point.imbalance, 1 - abs(point.imbalance), mp.sin(2 * point.angle)]
    values += [
        point.offset_x / point.waist,
        point.offset_y / point.waist,
        point.jitter / point.waist,
    ]
    values.append(min((dark for dark in point.dark if dark), default=0))
    _, _, read_noise, _ = layout_of(point.measurement).readout
    for matrix in (point.crosstalk, point.power_crosstalk, read_noise):
        if matrix is not None:
            sizes = np.abs(matrix)
            values.append(exact(sizes[sizes > 0].min(initial=1)))
    return sum(map(decades, values))


def _settled(
    point: Point, compute: _Compute, digits: int, order: int = _ORDER, limits: bool = True
) -> list[Number]:
    """Run `compute`, which cancels like d to the power `order`, until it has `digits` digits."""
    with working(2 * _SPARE_DIGITS):
        rough = dataclasses.replace(point, **_numbers(point))
        small, x = _small_scales(rough), rough.separation / rough.waist
        lost = _SPARE_DIGITS + small + 2 * decades(rough.brightness) + order * decades(x)
        if isinstance(point.measurement, Camera):
            pitches = rough.pitches()
            lost += 2 * max(map(decades, pitches)) + min(
                float(max(pitches)) ** 2, _MOST_TAIL_DIGITS
            )
        elif point.power_crosstalk is not None:
            # A detector that sums many modes sees their slopes cancel, up to the highest order.
            order += 2 * int(abs(layout_of(point.measurement).indices).sum(axis=0).max())
            lost += order * decades(x)
        # Each decade by which a limit is approached costs this many more digits.
        costs = ((order, x == 0), (2, rough.brightness == 0), (1, abs(rough.imbalance) == 1))
        approached = sum(cost for cost, is_limit in costs if limits and is_limit)
    return settle(
        lambda depth: compute(_converted(point, depth, limits)),
        digits,
        lambda depth: lost + approached * depth,
        start=small + decades(rough.brightness) if limits and not x else 0,
    )


def sensitivity(point: Point, digits: int, unknown: Sequence[str]) -> list[Number]:
    order = _ORDER_WITH_UNKNOWNS if unknown else _ORDER
    return _settled(point, lambda p: [mp.fdot(*_fitted(p, unknown))], digits, order)


def coefficients(point: Point, digits: int, unknown: Sequence[str]) -> list[Number]:
    def compute(at: Point) -> list[Number]:
        weights = _fitted(at, unknown)[1]
        norm = mp.norm(weights) or 1
        return [weight / norm for weight in weights]

    return _settled(point, compute, digits, _ORDER_WITH_UNKNOWNS if unknown else _ORDER)


def moment_matrix(point: Point, digits: int, names: Sequence[str]) -> list[Number]:
    """D_i^T inv(Gamma) D_j, row by row."""

    def compute(at: Point) -> list[Number]:
        slopes, solutions = _solved(at, names)
        return [mp.fdot(slope, solution) for slope in slopes for solution in solutions]

    return _settled(point, compute, digits)


def mean_and_derivative(point: Point, digits: int) -> list[Number]:
    """The K means, then their K slopes by the separation."""

    def compute(at: Point) -> list[Number]:
        light = readings_at(at, ["separation"])
        return light.mean + light.slopes[0]

    return _settled(point, compute, digits, limits=False)


def covariance(point: Point, digits: int) -> list[Number]:
    """Gamma, row by row."""

    def compute(at: Point) -> list[Number]:
        light = readings_at(at, [])
        each = [*enumerate(light.diagonal)]
        return [light.entry(k, el) + (own if k == el else 0) for k, own in each for el, _ in each]

    return _settled(point, compute, digits, limits=False)
