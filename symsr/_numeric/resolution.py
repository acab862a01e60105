"""The minimal resolvable distance: the first root of shots d^2 M(d) = 1."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from symsr import _checks as checks
from symsr._bases import AIRY, GAUSSIAN, SINC
from symsr._checks import Array
from symsr._setups import DEFAULT_SIDE, Camera, Measurement, Sources, parameter_names

from .api import sensitivity_at
from .points import Points

# The scan steps by this factor, and by at most _STRIDE waists: M varies over about one.
_FACTOR, _STRIDE = 1.25, 0.1
_STEPS = 12  # per call
_BATCH = 2048


def farthest(measurement: Measurement, points: Points) -> Any:
    """In waists, a separation beyond which the measurement has lost sight of the sources."""
    if isinstance(measurement, Camera):
        side = DEFAULT_SIDE if points.side is None else points.side / points.waist
        reach = side / math.sqrt(2)
    else:
        # A Gaussian mode of order n peaks sqrt(n) waists out, one behind an aperture n/2.
        order = max(n + abs(m) for n, m in measurement.modes)
        reach = math.sqrt(order) if measurement._basis is GAUSSIAN else order + 4.0
    return 2 * (np.hypot(points.offset_x, points.offset_y) / points.waist + reach + 4)


class _Search:
    """log(shots d^2 M) for a column of setups, with d in waists."""

    def __init__(
        self, points: Points, shots: Array, measurement: Measurement, unknown: Sequence[str]
    ) -> None:
        self.points, self.shots, self.measurement, self.unknown = (
            points,
            shots,
            measurement,
            unknown,
        )

    def __call__(self, d: Array, which: Array) -> Array:
        rows = which.reshape(-1, 1)
        chosen = self.points.take((rows, rows * 0))
        length = d.reshape(len(rows), -1) * chosen.waist
        value = sensitivity_at(
            chosen.replace(shape=length.shape, separation=length), self.measurement, self.unknown
        )
        ratio: Array = self.shots[rows] * (value * length) * length
        return np.log(np.maximum(ratio, 1e-300).reshape(d.shape))

    def bracket(self, start: Array, end: Array) -> tuple[Array, Array]:
        """Separations around the first crossing; NaN where there is none before `end`."""
        from scipy.optimize.elementwise import find_minimum

        low, high = np.full((2, len(start)), np.nan)
        active = np.nonzero(start < end)[0]
        grid = start[active, None] / np.array([_FACTOR, 1])
        while active.size:
            steps = list(grid[:, -2:].T)
            for _ in range(_STEPS):
                steps.append(np.minimum(steps[-1] * _FACTOR, steps[-1] + _STRIDE))
            grid = np.stack(steps, axis=1)
            values, upper = self(grid, active), grid.copy()
            # A peak can pass 1 between two samples that do not.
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

    def roots(self, start: Array, end: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        low, high = self.bracket(start, end)
        result, which = np.full(len(start), np.inf), np.nonzero(np.isfinite(low))[0]
        if which.size:
            # A source passing the axis cuts a narrow dip, which may put three roots in here.
            fine = np.linspace(low[which], high[which], 9, axis=1)
            crossed = self(fine[:, 1:], which) >= 0
            crossed[:, -1] = True
            first, rows = crossed.argmax(axis=1), np.arange(which.size)
            ends = (fine[rows, first], fine[rows, first + 1])
            found = find_root(self, ends, args=(which,))
            # A root on a sample can fall either side of it, by rounding.
            nearer = np.where(abs(found.f_bracket[0]) < abs(found.f_bracket[1]), *ends)
            result[which] = np.where(found.success, found.x, nearer)
        return result


def min_resolvable_distance(
    sources: Sources, measurement: Measurement, shots: Any = 1, *, unknown: Sequence[str] = ()
) -> Any:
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
    everything = Points.of(
        checks.real("shots", shots, 0, strict=True), sources, measurement, "shots"
    )
    shape = everything.shape or (1,)
    result = np.empty(math.prod(shape))
    bounded = isinstance(measurement, Camera) or measurement._basis in (GAUSSIAN, AIRY, SINC)
    for first in range(0, result.size, _BATCH):
        flat = np.arange(first, min(first + _BATCH, result.size))
        points = everything.take(np.unravel_index(flat[:, None], shape))

        def column(value: Any, size: int = flat.size) -> Array:
            return np.broadcast_to(value, (size, 1))[:, 0]

        count = column(points.separation)
        with np.errstate(divide="ignore", over="ignore"):
            # M is at most 2 brightness/waist^2, or for a user's optics not far above it.
            start = (0.99 if bounded else 1e-3) / np.sqrt(2 * column(points.brightness) * count)
        start = np.maximum(start, 1e-300)
        search = _Search(points, count, measurement, names)
        result[flat] = search.roots(start, column(farthest(measurement, points))) * column(
            points.waist
        )
    return result.reshape(everything.shape)[()]
