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
    by_stages: Callable[[Instrument, Points], Floats]  # a function of `stages`
    whole_in_c: Callable[[Points], Floats] | None = None  # else C gives the photon terms only
    is_sensitivity: bool = False  # M alone, which has a closed form and needs little memory


def run(task: Task, points: Points) -> Floats:
    """The results, of shape points.shape + task.shape."""
    checks.fits("a result", points.shape + task.shape)
    if not points.size:
        return np.empty(points.shape + task.shape)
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
    results = np.empty((points.size, *shape))
    for part in points.blocks(routes[0].block_size):
        block, found = points.take(part), results[part]
        found[...] = routes[0].compute(block)
        redo = np.flatnonzero(np.isnan(found.reshape(block.size, -1)[:, 0]))
        if redo.size:
            found[redo] = _along(routes[1:], block.take(redo), shape)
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

    def by_stages(instrument: Instrument, block: Points, wide: bool = False) -> Floats:
        return np.moveaxis(task.by_stages(instrument, block.replace(wide=wide)), -1, 0)

    routes = [
        Route(functools.partial(by_stages, instrument), max(1, size)),
        Route(functools.partial(by_stages, instrument, wide=True), max(1, size // 2)),
    ]
    if task.is_sensitivity and (closed := _closed_form(measurement)):
        routes.insert(0, closed)
        if detectors > _CLOSED_FORM_WINS:
            return routes
    if not compiled.serves(measurement, task.is_sensitivity):
        return routes
    if task.whole_in_c:
        return [Route(task.whole_in_c, compiled.block_size(task.shape)), *routes]
    return [Route(functools.partial(by_stages, compiled), max(1, size)), *routes]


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
