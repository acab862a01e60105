"""The minimal resolvable distance: the first root of shots d^2 M(d) = 1."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Floats, Indices
from symsr._common.chunks import IN_CACHE, chunk_size, chunks
from symsr._common.roots import root_between
from symsr._numeric import engine
from symsr._numeric.engine import Points
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.optics import SHIPPED
from symsr._setups.parameters import parameter_names
from symsr._setups.records import shapes_of
from symsr._setups.sources import Sources

# The scan steps by this factor, and by at most _STRIDE waists: M varies over about one.
_FACTOR, _STRIDE = 1.25, 0.1
_STEPS = 12  # of the scan in one call of the engine, at first; a long scan takes more at a time


class _Search:
    """log(shots d^2 M) for a block of setups, with d in waists."""

    def __init__(self, block: Points, shots: Floats, unknown: Sequence[str]) -> None:
        self.block, self.shots, self.unknown = block, shots, unknown

    def __call__(self, d: Floats, which: Indices) -> Floats:
        """`d` has one separation, or a row of them, for each of the setups `which`."""
        rows = which.reshape(-1, 1)
        chosen = self.block.take(rows)
        length = d.reshape(len(rows), -1) * chosen.waist
        # M is multiplied by each length in turn, since a squared length may underflow.
        ratio = self.shots[rows] * (engine.sensitivity(chosen.at(length), self.unknown) * length)
        return np.asarray(np.log(np.maximum(ratio * length, 1e-300))).reshape(d.shape)

    def bracket(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Separations around the first crossing; NaN where there is none before `end`."""
        from scipy.optimize.elementwise import find_minimum

        low, high = np.full((2, len(start)), np.nan)
        active = np.nonzero(start < end)[0]
        grid = start[active, None] / np.array([_FACTOR, 1])
        done = 0
        while active.size:
            steps = list(grid[:, -2:].T)
            count = max(_STEPS, min(done // 2, chunk_size(active.size, IN_CACHE)))
            done += count
            for _ in range(count):
                steps.append(np.minimum(steps[-1] * _FACTOR, steps[-1] + _STRIDE))
            grid = np.stack(steps, axis=1)
            values, upper = self(grid, active), grid.copy()
            # Between two samples, shots d^2 M may rise above 1 and fall again. So each peak that
            # comes within a factor e of 1 is located exactly.
            inner = values[:, 1:-1]
            row, column = np.nonzero(
                (inner > values[:, :-2]) & (inner >= values[:, 2:]) & (inner < 0) & (inner > -1)
            )
            if row.size:
                around = tuple(grid[row, column + k] for k in range(3))
                peak = find_minimum(lambda d, which: -self(d, which), around, args=(active[row],))
                values[row, column + 1], upper[row, column + 1] = -peak.f_x, peak.x
            crossed = values[:, 1:] >= 0
            found, first = crossed.any(axis=1), crossed.argmax(axis=1)
            low[active[found]] = grid[found, first[found]]
            high[active[found]] = upper[found, first[found] + 1]
            going = ~found & (grid[:, -2] < end[active])
            active, grid = active[going], grid[going]
        return low, high

    def roots(self, start: Floats, end: Floats) -> Floats:
        low, high = self.bracket(start, end)
        result, which = np.full(len(start), np.inf), np.nonzero(np.isfinite(low))[0]
        if which.size:
            # M has a narrow dip where a source crosses the sorter's axis, so a bracket may hold
            # three roots. A finer grid finds the first.
            fine = np.linspace(low[which], high[which], 9, axis=1)
            crossed = self(fine[:, 1:], which) >= 0
            crossed[:, -1] = True
            first, rows = crossed.argmax(axis=1), np.arange(which.size)
            ends = (fine[rows, first], fine[rows, first + 1])
            result[which] = root_between(self, *ends, which)
        return result


def min_resolvable_distance(
    sources: Sources,
    measurement: Measurement,
    shots: ArrayLike = 1,
    *,
    unknown: Sequence[str] = (),
) -> Floats:
    """The smallest separation that equals its own standard error.

    Parameters
    ----------
    sources : Sources
    measurement : Demultiplexer or Camera
    shots : array_like
        Number of shots, > 0. It broadcasts against the setup.
    unknown : sequence of str
        Parameters that are fitted too, as for `sensitivity`.

    Returns
    -------
    float or ndarray
        In the unit of the waist: the smallest root of shots d^2 M(d) = 1, or inf where
        there is none.
    """
    names = parameter_names("unknown", unknown)
    setups, count = (
        Points.of(0.0, sources, measurement),
        checks.real("shots", shots, 0, strict=True),
    )
    shape = checks.broadcast({"shots": np.shape(count), **shapes_of(sources, measurement)})
    engine.check_lengths(setups, UserWarning)
    setups, result = setups.replace(shape=shape), np.empty(math.prod(shape))
    shipped = layout_of(measurement).basis in SHIPPED.values()
    for part in chunks(result.size, _STEPS, IN_CACHE):
        block, number = setups.take(part), np.broadcast_to(count, shape).flat[part]
        with np.errstate(divide="ignore", over="ignore"):
            # M is at most 2 brightness/waist^2, or for a user's optics not far above it.
            start = (0.99 if shipped else 1e-3) / np.sqrt(2 * block.brightness * number)
        end = np.broadcast_to(engine.farthest(block), block.shape)
        roots = _Search(block, number, names).roots(np.maximum(start, 1e-300), end)
        result[part] = roots * block.waist
    return result.reshape(shape)[()]
