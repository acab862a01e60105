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
from symsr._setups.camera import Camera
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.optics import GAUSSIAN
from symsr._setups.readout import Readout

from . import compiled, sorter
from .points import Points
from .slopes import Instrument
from .stages import TermsOf, reading_terms

# With more modes than this, the ideal sorter's closed form is faster than the C extension.
_CLOSED_FORM_WINS = 128
# The entries in a block's arrays that keep them in the processor's cache, found by timing.
_CAMERA_ENTRIES, _SORTER_ENTRIES = 160_000, 50_000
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
            return _along(_routes(task, points.measurement), points, task.shape)
    # The crosstalk's axes go first, so that points with the same matrix are neighbours.
    matrices = np.broadcast_shapes(np.shape(points.crosstalk_row), (1,) * len(points.shape))
    axes = sorted(range(len(matrices)), key=lambda k: matrices[k] == 1)
    ordered = points.transposed(axes)
    with np.errstate(all="ignore"):
        results = _along(_routes(task, points.measurement), ordered, task.shape)
    return np.moveaxis(results.reshape(ordered.shape + task.shape), range(len(axes)), axes)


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


def _routes(task: Task, measurement: Measurement) -> list[Route]:
    instrument: Instrument = sorter
    detectors = measurement.n_detectors
    if isinstance(measurement, Camera):
        from . import camera

        # The tables along each axis take as much memory as 30 lines of pixels.
        instrument, size = (
            camera,
            _CAMERA_ENTRIES // max(detectors, 30 * sum(layout_of(measurement).pixels)),
        )
    else:
        widest = max(detectors, layout_of(measurement).n_outputs, len(measurement.modes))
        size = _SORTER_ENTRIES // (widest + 3)  # a point's own numbers take as much as 3 modes

    def by_stages(terms_of: TermsOf, block: Points, wide: bool = False) -> Floats:
        return np.moveaxis(task.by_stages(terms_of, block.replace(wide=wide)), -1, 0)

    in_numpy = functools.partial(reading_terms, instrument)
    routes = [
        Route(functools.partial(by_stages, in_numpy), max(1, size)),
        Route(functools.partial(by_stages, in_numpy, wide=True), max(1, size // 2)),
    ]
    if task.is_sensitivity and (closed := _closed_form(measurement)):
        routes.insert(0, closed)
        if detectors > _CLOSED_FORM_WINS:
            return routes
    if not compiled.serves(measurement, task.slopes, task.is_sensitivity):
        return routes
    if task.whole_in_c:
        return [Route(task.whole_in_c, compiled.block_size(task.shape)), *routes]
    return [Route(functools.partial(by_stages, compiled.reading_terms), max(1, size)), *routes]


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

    size = 8192 if measurement.max_index < 50 else 2048  # points that fit the cache
    return Route(functools.partial(ideal.sensitivity, measurement.max_index), size)
