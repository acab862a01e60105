"""One setup's results to a given number of digits."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from symsr._algebra.evaluation.multiprecision import Number, decades, exact, mp, settle, working
from symsr._setups.camera import Camera
from symsr._setups.measurement import layout_of

from ._model import NUMBERS, Point, readings_at

# Above this many detectors a dense solve in mpmath takes too long, and Woodbury's identity,
# which is exact too, takes over.
DENSE = 49
_MATRICES = ("crosstalk", "power_crosstalk")


def _solved(point: Point, names: Sequence[str]) -> tuple[list[list[Number]], list[list[Number]]]:
    """For each parameter, D and inv(Gamma) D."""
    light = readings_at(point, names)
    diagonal = light.diagonal
    lit = [k for k, variance in enumerate(diagonal) if variance]
    solutions = [[mp.zero] * len(diagonal) for _ in names]
    if len(lit) > DENSE:
        rows = light.rows()
        columns = list(zip(*(rows[k] for k in lit), strict=True))
        scaled = [[u / diagonal[k] for u, k in zip(column, lit, strict=True)] for column in columns]
        small = mp.eye(len(columns)) + mp.matrix([[mp.fdot(a, b) for a in columns] for b in scaled])
        for slope, solution in zip(light.slopes, solutions, strict=True):
            z = list(
                mp.lu_solve(small, [mp.fdot(column, [slope[k] for k in lit]) for column in scaled])
            )
            for k in lit:
                solution[k] = (slope[k] - mp.fdot(rows[k], z)) / diagonal[k]
    elif lit:
        # Variances span hundreds of decades; at a unit diagonal the pivots do not.
        scale = [1 / mp.sqrt(diagonal[k]) for k in lit]
        matrix = mp.matrix(len(lit))
        for i, k in enumerate(lit):
            for j, el in enumerate(lit[: i + 1]):
                entry = light.entry(k, el) + (diagonal[k] if k == el else 0)
                matrix[i, j] = matrix[j, i] = entry * scale[i] * scale[j]
        factors, order = mp.LU_decomp(matrix)
        for slope, solution in zip(light.slopes, solutions, strict=True):
            right = mp.matrix([slope[k] * s for k, s in zip(lit, scale, strict=True)])
            for k, s, value in zip(
                lit, scale, mp.U_solve(factors, mp.L_solve(factors, right, order)), strict=True
            ):
                solution[k] = value * s
    return light.slopes, solutions


def _fitted(point: Point, unknown: Sequence[str]) -> tuple[list[Number], list[Number]]:
    """D and inv(Gamma) D for the separation, with the unknowns eliminated one by one."""
    done: list[tuple[list[Number], list[Number], Number]] = []
    for slope, solution in zip(*_solved(point, [*unknown, "separation"]), strict=True):
        whole = mp.fdot(slope, solution)
        for other_slope, other_solution, size in done:
            share = mp.fdot(slope, other_solution) / size
            slope = [a - share * b for a, b in zip(slope, other_slope, strict=True)]
            solution = [a - share * b for a, b in zip(solution, other_solution, strict=True)]
        size = mp.fdot(slope, solution)
        # What is left of a dependent parameter is rounding, which enters `size` squared.
        if size > whole * mp.eps:
            done.append((slope, solution, size))
        else:
            slope = solution = [mp.zero] * len(slope)
    return slope, solution


def _converted(point: Point, depth: int, limits: bool) -> Point:
    """The point in mpmath numbers, moved by 10**-depth off any place where M is 0/0."""
    values = {name: exact(v) for name in NUMBERS if (v := getattr(point, name)) is not None}
    if limits:
        tiny = mp.mpf(10) ** -depth
        # A single source can sit on a node of a mode.
        values["separation"] *= 1 + tiny * (abs(values["imbalance"]) == 1)
        values["separation"] = values["separation"] or tiny * values["waist"]
        values["brightness"] = values["brightness"] or tiny
    values["dark"] = [exact(dark) for dark in point.dark]
    for name in _MATRICES:
        if (matrix := getattr(point, name)) is not None:
            values[name] = [[exact(entry) for entry in row] for row in matrix.tolist()]
    return dataclasses.replace(point, **values)


def _small_scales(point: Point) -> float:
    """Decades of the small inputs, each of which may cancel, or set the scale of d -> 0."""
    values = [point.imbalance, 1 - abs(point.imbalance), mp.sin(2 * point.angle)]
    values += [point.offset_x / point.waist, point.offset_y / point.waist]
    values.append(min((dark for dark in point.dark if dark), default=0))
    for matrix in (
        point.crosstalk,
        point.power_crosstalk,
        layout_of(point.measurement).readout[2:3],
    ):
        if matrix is not None:
            sizes = np.abs(matrix)
            values.append(exact(sizes[sizes > 0].min(initial=1)))
    return sum(map(decades, values))


def _settled(
    point: Point,
    compute: Callable[[Point], Sequence[Number]],
    digits: int,
    order: int,
    limits: bool = True,
) -> list[Number]:
    """`compute` cancels like d to the power `order`."""
    with working(30):
        bare = _converted(
            dataclasses.replace(point, crosstalk=None, power_crosstalk=None), 0, False
        )
        rough = dataclasses.replace(bare, **{name: getattr(point, name) for name in _MATRICES})
        small, x = _small_scales(rough), rough.separation / rough.waist
        fixed = 15 + small + 2 * decades(rough.brightness) + order * decades(x)
        if isinstance(point.measurement, Camera):
            pitches = rough.pitches()
            fixed += 2 * max(map(decades, pitches)) + min(float(max(pitches)) ** 2, 400)
        elif point.power_crosstalk is not None:
            # In a bucket, the slopes of all modes but the highest cancel.
            order += 2 * int(abs(layout_of(point.measurement).indices).sum(axis=0).max())
            fixed += order * decades(x)
        approached = limits * (
            order * (x == 0) + 2 * (rough.brightness == 0) + (abs(rough.imbalance) == 1)
        )
    return settle(
        lambda depth: compute(_converted(point, depth, limits)),
        digits,
        lambda depth: fixed + approached * depth,
        start=small + decades(rough.brightness) if limits and not x else 0,
    )


def sensitivity(point: Point, digits: int, unknown: Sequence[str]) -> list[Number]:
    return _settled(point, lambda p: [mp.fdot(*_fitted(p, unknown))], digits, 8 if unknown else 2)


def coefficients(point: Point, digits: int, unknown: Sequence[str]) -> list[Number]:
    def compute(at: Point) -> list[Number]:
        weights = _fitted(at, unknown)[1]
        norm = mp.norm(weights) or 1
        return [weight / norm for weight in weights]

    return _settled(point, compute, digits, 8 if unknown else 2)


def moment_matrix(point: Point, digits: int, names: Sequence[str]) -> list[Number]:
    def compute(at: Point) -> list[Number]:
        slopes, solutions = _solved(at, names)
        return [mp.fdot(slope, solution) for slope in slopes for solution in solutions]

    return _settled(point, compute, digits, 2)


def mean_and_derivative(point: Point, digits: int) -> list[Number]:
    def compute(at: Point) -> list[Number]:
        light = readings_at(at, ["separation"])
        return light.mean + light.slopes[0]

    return _settled(point, compute, digits, 2, limits=False)


def covariance(point: Point, digits: int) -> list[Number]:
    def compute(at: Point) -> list[Number]:
        light = readings_at(at, [])
        each = [*enumerate(light.diagonal)]
        return [light.entry(k, el) + own * (k == el) for k, own in each for el, _ in each]

    return _settled(point, compute, digits, 2, limits=False)
