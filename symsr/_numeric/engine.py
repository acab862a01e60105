"""The engine as the rest of symsr sees it: checked points in, arrays out."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from symsr._common.checks import Flags, Floats

from . import compiled, jitter, stages
from .compiled import backend
from .jitter import nodes_per_axis
from .points import Points, one_temporal_mode
from .reach import check_lengths, farthest, radius
from .routes import Task, run
from .solve import Solver, Whitened
from .terms import ReadingTerms

__all__ = [
    "Points",
    "ReadingTerms",
    "Solver",
    "Whitened",
    "check_lengths",
    "farthest",
    "joint_sensitivity",
    "moment_matrix",
    "one_temporal_mode",
    "backend",
    "moments",
    "nodes_per_axis",
    "phase_variances",
    "radius",
    "reading_terms",
    "sensitivity",
    "weights",
]


def sensitivity(points: Points, unknown: Sequence[str] = ()) -> Floats:
    """M per squared length, in the shape of the points."""
    if unknown:
        return joint_sensitivity(points, unknown)[0]
    if (found := _one_point(compiled.sensitivity, points)) is not None:
        return found
    return run(Task((), stages.sensitivity, compiled.sensitivity, is_sensitivity=True), points)


def joint_sensitivity(points: Points, unknown: Sequence[str]) -> tuple[Floats, Floats]:
    """M with the unknowns fitted too, and its relative uncertainty from rounding."""
    in_c = functools.partial(compiled.joint_sensitivity, stages.with_target(unknown))
    if (both := _one_point(in_c, points, unknown)) is None:
        by_stages = functools.partial(stages.joint_sensitivity, unknown)
        both = run(Task((2,), by_stages, in_c, unknown), points)
    return both[..., 0], both[..., 1]


def weights(points: Points, unknown: Sequence[str] = ()) -> Floats:
    """The optimal weights at unit norm, shape (..., K)."""
    if not unknown and (found := _one_point(compiled.weights, points)) is not None:
        return found
    by_stages, shape = functools.partial(stages.weights, unknown), (points.measurement.n_detectors,)
    return run(Task(shape, by_stages, None if unknown else compiled.weights, unknown), points)


def moment_matrix(points: Points, names: Sequence[str]) -> Floats:
    """D_i^T inv(Gamma) D_j for the named parameters, shape (..., names, names)."""
    by_stages = functools.partial(stages.moment_matrix, names)
    return run(Task((len(names),) * 2, by_stages, None, names), points)


def moments(points: Points, names: Sequence[str] = ("separation",)) -> Floats:
    """The rows of `stages.moments`, with slopes per unit of each parameter: (..., rows, K).

    U has four columns, and with jitter as many as it needs.
    """
    in_c = functools.partial(compiled.moments, names)
    if (found := _one_point(in_c, points, names)) is not None:
        return found
    count = max(4, jitter.column_count(points) if points.has_jitter or "jitter" in names else 0)
    shape = (2 + count + len(names), points.measurement.n_detectors)
    return run(Task(shape, functools.partial(stages.moments, names, count), in_c, names), points)


def reading_terms(
    points: Points, names: Sequence[str] = ("separation",), kept: Flags | None = None
) -> ReadingTerms:
    """What the detectors record, with a slope per unit of each named parameter.

    Each array has the detectors along its first axis, and then the shape of the points. With
    `kept`, only the detectors that it marks are there.
    """
    rows = moments(points, names)
    if kept is not None:
        rows = np.compress(kept, rows, axis=-1)
    mean, diagonal, *rest = rows.transpose(-2, -1, *range(rows.ndim - 2))
    return ReadingTerms(mean, diagonal, rest[: -len(names)], rest[-len(names) :])


def phase_variances(points: Points) -> Floats:
    """How each mean reading varies over the phases that a power matrix hides, shape (..., K)."""
    task = Task((points.measurement.n_detectors,), stages.phase_variances)
    return run(task, points.replace(jitter=0.0))


def _one_point(
    in_c: Callable[[Points], Floats], points: Points, slopes: Sequence[str] = ()
) -> Floats | None:
    """Compute one point in the extension, without the overhead of blocks; None if it cannot."""
    if points.shape or not compiled.serves(points.measurement, slopes):
        return None
    if not stages.is_plain(points):
        return None
    found = in_c(points)
    return None if math.isnan(found.item(0)) else found
