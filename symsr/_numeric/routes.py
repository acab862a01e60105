"""Compute each point by the fastest route that is accurate for it.

A route gives NaN where it would lose digits, and the next one redoes them:

1. the C extension, for the Gaussian sorter and the camera;
2. the closed form of the ideal sorter's M, which goes first if there are many modes;
3. the stages in NumPy;
4. the same stages in wide arithmetic, where nothing underflows and d = 0 is a limit.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from symsr._common import checks
from symsr._common.checks import Floats
from symsr._common.chunks import IN_CACHE, IN_MEMORY, chunk_size
from symsr._setups.camera import Camera
from symsr._setups.measurement import Measurement, check_draws, layout_of
from symsr._setups.optics import GAUSSIAN
from symsr._setups.readout import Readout

from . import compiled, detectors, jitter, stages
from .jitter import TermsOf
from .points import Points
from .stages import CAMERA_ENTRIES, reading_terms
from .terms import ReadingTerms

# With more modes than this, the ideal sorter's closed form is faster than the C extension.
_CLOSED_FORM_WINS = 128
_SMALL_JITTER = 0.06  # in waists: any less needs nearly as many nodes
_COUNTER = Readout()  # the readout that changes nothing


class Route(NamedTuple):
    compute: Callable[[Points], Floats]  # for a block, with the points along the first axis
    block_size: int


class Task(NamedTuple):
    """What to compute for each point."""

    shape: tuple[int, ...]  # of one point's result
    by_stages: Callable[[TermsOf, Points], Floats]  # a function of `stages`
    whole_in_c: Callable[[Points], Floats] | None = None  # else C does the first three stages
    slopes: Sequence[str] = ()  # the names of those that it needs
    is_sensitivity: bool = False  # M alone, which has a closed form and needs little memory


def run(task: Task, points: Points) -> Floats:
    """The results, of shape points.shape + task.shape."""
    checks.fits("a result", points.shape + task.shape)
    if not points.size:
        return np.empty(points.shape + task.shape)
    _keep_freed_memory()
    with np.errstate(all="ignore"):
        if len(points.shape) == 1:
            return _by_jitter(task, points)
    # The crosstalk's axes go first, so that points with the same matrix are neighbours.
    matrices = np.broadcast_shapes(np.shape(points.crosstalk_row), (1,) * len(points.shape))
    axes = sorted(range(len(matrices)), key=lambda k: matrices[k] == 1)
    ordered = points.transposed(axes)
    with np.errstate(all="ignore"):
        results = _along(_routes(task, points), ordered, task.shape)
    return np.moveaxis(results.reshape(ordered.shape + task.shape), range(len(axes)), axes)


def _by_jitter(task: Task, points: Points) -> Floats:
    """Compute a list of points, in groups of like jitter: a group's largest one sets its cost."""
    if not (isinstance(points.jitter, np.ndarray) and points.jitter.all()):
        return _along(_routes(task, points), points, task.shape)
    in_waists = np.broadcast_to(points.jitter / points.waist, points.shape)
    octaves = np.ceil(np.log2(np.maximum(in_waists / _SMALL_JITTER, 1)))
    results = np.empty(points.shape + task.shape)
    for octave in np.unique(octaves):
        some = points.take(which := np.flatnonzero(octaves == octave))
        results[which] = _along(_routes(task, some), some, task.shape)
    return results


def _along(routes: Sequence[Route], points: Points, shape: tuple[int, ...]) -> Floats:
    """Compute the points by the first route, and hand those that come out NaN to the others."""
    if not routes:
        raise ValueError("the overlaps or lengths of this setup are beyond the range of float64")

    def of_block(block: Points) -> Floats:
        found = np.require(routes[0].compute(block), float, ["C", "W"])
        redo = np.flatnonzero(np.isnan(found.reshape(block.size, -1)[:, 0]))
        if redo.size:
            found[redo] = _along(routes[1:], block.take(redo), shape)
        return found

    parts = list(points.blocks(routes[0].block_size))
    if len(parts) == 1:
        return of_block(points.take(parts[0]))
    results = np.empty((points.size, *shape))
    for part in parts:
        results[part] = of_block(points.take(part))
    return results


def _block_size(points: Points) -> int:
    """The number of points at rest whose arrays stay in the processor's cache."""
    measurement, layout = points.measurement, points.layout
    if not isinstance(measurement, Camera):
        widest = max(measurement.n_detectors, layout.n_outputs, len(measurement.modes))
        # A point's own numbers take as much as 3 modes, and its waves as much as 200.
        entries = widest + (200 if layout.basis.name == "sampled" else 3)
        return chunk_size(entries, 2 * IN_CACHE)
    if layout.basis is GAUSSIAN:
        # The tables along each axis take as much memory as 30 lines of pixels.
        return chunk_size(max(measurement.n_detectors, 30 * sum(layout.pixels)), CAMERA_ENTRIES)
    from .band_limited import nodes_along

    # A point needs the grid of nodes, and for each node along an axis about as many waves.
    counts = nodes_along(points)
    at_nodes = max(counts) * sum(counts)
    return chunk_size(max(measurement.n_detectors, at_nodes), CAMERA_ENTRIES)


def _in_parts(terms_of: TermsOf, size: int, block: Points, names: Sequence[str]) -> ReadingTerms:
    """The terms of a block that is too large for one pass, as all its pointings may be."""
    blocks = [block.take(part) for part in block.blocks(size)]
    if len(parts := [terms_of(one, names) for one in blocks]) == 1:
        return parts[0]

    def joined(arrays: Sequence[Floats]) -> Floats:
        return np.concatenate(arrays, axis=-1)

    mean, diagonal, *rows, redo = zip(*parts, strict=True)
    columns, slopes = ([*map(joined, zip(*same, strict=False))] for same in rows)
    flags = [np.broadcast_to(flag, one.shape) for flag, one in zip(redo, blocks, strict=True)]
    return ReadingTerms(joined(mean), joined(diagonal), columns, slopes, np.concatenate(flags))


def _routes(task: Task, points: Points) -> list[Route]:
    measurement, size = points.measurement, _block_size(points)
    jitters = points.has_jitter or "jitter" in task.slopes
    if "jitter" in task.slopes:
        check_draws(measurement.jitter_draws, float(np.min(points.temporal_modes)))

    def route(at_rest: TermsOf, wide: bool = False) -> Route:
        def counted(block: Points, names: Sequence[str]) -> ReadingTerms:
            return detectors.counted(block, at_rest(block, names))

        terms_of = counted if points.has_dead_time else at_rest
        count = size // 2 if wide else size  # a wide number is a mantissa and an exponent
        if jitters:
            terms_of = functools.partial(
                jitter.averaged, functools.partial(_in_parts, terms_of, size)
            )
            count = count // jitter.nodes_per_axis(points) ** 2

        def compute(block: Points) -> Floats:
            return np.moveaxis(task.by_stages(terms_of, block.replace(wide=wide)), -1, 0)

        return Route(compute, max(1, count))

    routes = [route(reading_terms), route(reading_terms, wide=True)]
    is_plain = stages.is_plain(points, task.slopes)
    if is_plain and task.is_sensitivity and (closed := _closed_form(measurement)):
        routes.insert(0, closed)
        if measurement.n_detectors > _CLOSED_FORM_WINS:
            return routes
    slopes = [name for name in task.slopes if name != "jitter"]
    if not compiled.serves(measurement, slopes, is_plain and task.is_sensitivity):
        return routes
    if is_plain and task.whole_in_c:
        return [Route(task.whole_in_c, compiled.block_size(task.shape)), *routes]
    return [route(compiled.reading_terms), *routes]


@functools.cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each block's arrays to the system, which takes most of the time.

    It keeps free memory up to twice the size of the largest array that was ever freed, if that
    was below 32 MB. This array is never touched, so it costs nothing here or on other systems.
    """
    np.empty(30_000_000, np.uint8)


def _closed_form(measurement: Measurement) -> Route | None:
    """The route for an ideal sorter of all Hermite-Gauss modes up to an index, if this is one."""
    if isinstance(measurement, Camera) or measurement.max_index is None:
        return None
    if (
        layout_of(measurement).basis is not GAUSSIAN
        or measurement.crosstalk is not None
        or measurement.power_crosstalk is not None
        or measurement.readout not in (None, _COUNTER)
        or np.any(measurement.offset)
        or np.any(measurement.dark_counts)
    ):
        return None
    from . import ideal

    # One table has a row for each even index, and about 20 further arrays have one row.
    size = chunk_size(measurement.max_index // 2 + 20, IN_MEMORY // 4)
    return Route(functools.partial(ideal.sensitivity, measurement.max_index), size)
