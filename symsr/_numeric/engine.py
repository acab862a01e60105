"""Run a task over all points: by the fastest route that is sure, and again in wide
arithmetic where float64 may have run out of range.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from symsr import _checks as checks
from symsr._checks import Array
from symsr._setups import Camera, Measurement

from . import nuisance
from .points import Points
from .solve import Solver, dot, information
from .sorter import SorterModel
from .terms import FAINT, Model, Terms
from .wide import Wide, narrow

# A task gives its result, with any axes of its own in front, and the points in doubt.
Task: TypeAlias = Callable[[Model, Points], tuple[Any, Any]]

# Below this M per unit x, what underflow dropped could matter.
SMALL = 1e-80
_MAX_CANCELLATION = 100


def model_of(measurement: Measurement) -> Model:
    """The measurement's model, made once."""
    if "_model" not in measurement.__dict__:
        if isinstance(measurement, Camera):
            from .camera import CameraModel

            measurement.__dict__["_model"] = CameraModel(measurement)
        else:
            measurement.__dict__["_model"] = SorterModel(measurement)
    return measurement.__dict__["_model"]  # type: ignore[no-any-return]


@functools.cache
def _keep_temporaries_on_the_heap() -> None:
    """glibc hands arrays above 128 kB back to the system, to fault them in again for the
    next block, until it has seen a larger one freed. The pages of this one are never touched.
    """
    np.empty(30 * 2**20, np.uint8)


def _careful(task: Task, model: Model, block: Points, own: tuple[int, ...]) -> Array:
    value, doubt = task(model, block)
    value = np.broadcast_to(value, own + block.shape)
    if np.any(doubt):
        value = value.copy()
        for index, subset in block.subsets(doubt, max(1, model.block_size // 2)):
            again = task(model, subset.replace(wide=True))[0]
            if np.isnan(again).any():
                raise ValueError(
                    "the overlaps or lengths of this setup are beyond the range of float64"
                )
            value[..., index[0], index[1]] = again
    return value


def run(
    task: Task, model: Model, points: Points, own: tuple[int, ...] = (), what: str = "a result"
) -> Array:
    """The task's results, of shape points.shape + own."""
    checks.fits(what, points.shape + own)
    _keep_temporaries_on_the_heap()
    result = np.empty((points.shape or (1,)) + own)
    with np.errstate(all="ignore"):
        for index, block in points.blocks(model.block_size):
            result[index] = np.moveaxis(_careful(task, model, block, own), (-2, -1), (0, 1))
    return result.reshape(points.shape + own)


def _unsure(value: Any) -> Any:
    return ~((value > SMALL) & (value < np.inf))


def _per_length(value: Any, block: Points, scale: float = 1.0) -> Any:
    return narrow(value / (scale * block.waist) / (scale * block.waist))


def _plain_sensitivity(model: Model, block: Points) -> tuple[Any, Any]:
    value, hidden = information(model.pieces(block, block.direction), block.wide)
    return _per_length(value, block, 2), block.wide or hidden | _unsure(value)


def sensitivity(model: Model, points: Points) -> Array:
    """M with everything but the separation known."""
    checks.fits("a sensitivity", points.shape)
    _keep_temporaries_on_the_heap()
    result = np.empty(points.shape or (1,))
    with np.errstate(all="ignore"):
        for index, block in points.blocks(model.shortcut_size):
            quick = model.shortcut(block)
            quick = np.broadcast_to(np.nan if quick is None else quick, block.shape)
            value, left = _per_length(quick, block, 2), _unsure(quick)
            if left.all() and value.size <= model.block_size:
                value = _careful(_plain_sensitivity, model, block, ())
            elif left.any():
                for part, subset in block.subsets(left, model.block_size):
                    value[part] = _careful(_plain_sensitivity, model, subset, ())
            result[index] = value
    return result.reshape(points.shape)


def _faint(model: Model, block: Points, terms: Terms) -> Any:
    """Points where some detector's ratios may have been lost, or only exist as a limit."""
    lit = (terms.diagonal > FAINT) | model.unlit(block)
    return terms.hidden | (block.separation == 0) | ~lit.all(axis=0)


def _remainder(
    model: Model, block: Points, unknown: Sequence[str]
) -> tuple[Solver, nuisance.Remainder, Any]:
    terms = model.terms(block)
    # With the offset free this is the same problem, less a large common part.
    target = "centred" if {"offset_x", "offset_y"} <= set(unknown) else "separation"
    slope, *others = nuisance.slopes(model, block, terms, (target, *unknown))
    solver = Solver(terms)
    rest = nuisance.remainders(solver, [*others, slope])[-1]
    return (
        solver,
        rest,
        block.wide or _faint(model, block, terms) | _unsure(rest.rounding**2 * 1e30),
    )


def sensitivity_task(unknown: Sequence[str]) -> Task:
    """(M, its relative uncertainty) with the unknowns fitted too."""

    def task(model: Model, block: Points) -> tuple[Any, Any]:
        _, rest, doubt = _remainder(model, block, unknown)
        square = dot(rest.vector, rest.vector)
        value = _per_length(Wide(square, 2 * rest.exponent) if block.wide else square, block)
        uncertainty = np.where(value > 0, 2 * rest.rounding / np.sqrt(square), 0)
        return np.stack(np.broadcast_arrays(value, uncertainty)), doubt

    return task


def weights_task(unknown: Sequence[str]) -> Task:
    """The optimal weights at unit norm; zeros where nothing depends on the separation."""

    def task(model: Model, block: Points) -> tuple[Any, Any]:
        solver, rest, doubt = _remainder(model, block, unknown)
        weights = solver.weights(rest.vector, rest.exponent, rest.slope)
        alone = solver.alone(rest.slope)
        if block.wide:
            exponent = weights.exponent.max(axis=0)
            weights, alone = weights.over(exponent), alone.over(exponent)
        largest = np.maximum(abs(weights).max(axis=0), 1e-300)
        weights = np.broadcast_to(weights / largest, (model.detectors, *block.shape))
        weights = (weights / np.maximum(np.sqrt(dot(weights, weights)), 1e-300)).astype(float)
        # With few independent detectors and bright sources, the correlations explain nearly
        # all of D, and the weights are what its last digits leave.
        cancelled = (abs(alone).max(axis=0) > _MAX_CANCELLATION * largest) & (block.wide or ~doubt)
        for index, subset in () if block.extended else block.subsets(cancelled, model.block_size):
            finer = subset.replace(wide=block.wide, extended=True)
            weights[:, index[0], index[1]] = task(model, finer)[0]
        return weights, doubt

    return task


def _physical(slopes: Sequence[Any], names: Sequence[str], block: Points) -> list[Any]:
    lengths = ("separation", "offset_x", "offset_y")
    return [
        s / block.waist if name in lengths else s for s, name in zip(slopes, names, strict=True)
    ]


def matrix_task(names: Sequence[str]) -> Task:
    def task(model: Model, block: Points) -> tuple[Any, Any]:
        terms = model.terms(block)
        solver = Solver(terms)
        found = [
            solver.embed(s)
            for s in _physical(nuisance.slopes(model, block, terms, names), names, block)
        ]
        entries = [[narrow(Wide(dot(a, b), i + j)) for b, j, _ in found] for a, i, _ in found]
        matrix = np.array([[np.broadcast_to(e, block.shape) for e in row] for row in entries])
        return matrix, block.wide or _faint(model, block, terms) | ~np.isfinite(matrix).all(
            axis=(0, 1)
        )

    return task


def terms_task(names: Sequence[str]) -> Task:
    """The four columns of U, then dN/dp for each name: shape (4 + names, detectors)."""

    def task(model: Model, block: Points) -> tuple[Any, Any]:
        terms = model.terms(block)
        columns = [*terms.columns, terms.columns[0] * 0][:4]
        slopes = _physical(nuisance.slopes(model, block, terms, names), names, block)
        stacked = np.stack(np.broadcast_arrays(*map(narrow, columns + slopes)))
        return stacked, block.wide or terms.hidden | ~np.isfinite(stacked).all(axis=(0, 1))

    return task
