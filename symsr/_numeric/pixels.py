"""The integrals over a camera's pixels along each axis.

Arrays are (axis, point, pixel). Where the two images differ little across a pixel, a
series in the separation gives their even and odd parts; elsewhere each has its own erfc.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr._setups import DEFAULT_SIDE
from symsr.generated import camera, low_rank

from .points import Points
from .terms import Direction
from .wide import narrow

# The series runs in 4 half y, which this keeps below 1; 1/20! is then below 2**-56.
_CLOSE, _TERMS = 0.25, 20
# In pixels wider than this, an edge between the sources would hide the other edge.
_WIDE = 0.25


def _moment_table(centre: Any, reach: Any) -> Any:
    """A centred image's moments in each pixel, then its edge terms: (axis, point, n, 2 pixels)."""
    distance, sign = abs(centre), np.where(centre < 0, -1.0, 1.0)
    moment, edges = camera._pixel_light(distance, reach)
    upper, previous = camera._pixel_outer_edge(distance, reach), 0.0
    rows = []
    for n in range(_TERMS):
        rows.append(np.concatenate([moment * sign**n, edges * sign ** (n + 1)], axis=-1))
        following, edges, upper = camera._pixel_moment_step(
            previous, edges, upper, distance, reach, n
        )
        previous, moment = moment, following
    return np.stack(rows, axis=-2)


def _centres(pixels: int, reach: Any, middle: Sequence[Any]) -> Any:
    grid = (2 * np.arange(pixels) - (pixels - 1.0)) * reach
    shape = np.broadcast_shapes((1, pixels), np.shape(grid), *map(np.shape, middle))
    return np.stack([np.broadcast_to(grid - c, shape) for c in middle])


@functools.lru_cache(maxsize=4)
def _shared_table(pixels: int, reach: float, middle: tuple[float, float]) -> Any:
    return _moment_table(_centres(pixels, reach, middle), reach)


class Axes:
    """`sides` and `paired` are the five integrals in the two bases; `close` picks between."""

    def __init__(self, block: Points, pixels: int, direction: Direction) -> None:
        def column(value: Any) -> Any:
            return value.reshape(-1, 1) if np.ndim(value) else value

        def per_axis(values: Sequence[Any]) -> Any:
            return np.stack(
                [np.broadcast_to(v, block.geometry_shape).reshape(-1, 1) for v in values]
            )

        side = (
            block.lift(DEFAULT_SIDE) if block.side is None else block.lift(block.side) / block.waist
        )
        self.fine = block.fine
        self._pixels, self._reach = pixels, column(side) / (2 * pixels)
        self._middle = tuple(map(column, block.middle))
        self._centre = _centres(pixels, self._reach, self._middle)
        self._half = per_axis([block.x * cosine for cosine in block.direction])
        self._direction = per_axis(direction)
        self.imbalance = column(block.imbalance)
        self.brightness = column(block.positive(block.brightness))
        edge = np.maximum(narrow(abs(self._centre) + self._reach), 1)
        self.close: Array = abs(narrow(self._half)) * edge <= _CLOSE
        self._shared = all(isinstance(v, float) for v in (self._reach, *self._middle))

    @functools.cached_property
    def sides(self) -> list[Any]:
        centre, half, reach = self._centre, self._half, self._reach
        plus, d_plus = camera._pixel_light(centre - half, reach)
        if self._shared and not any(self._middle):
            # On a centred sensor one image is the mirror of the other.
            minus, d_minus = plus[..., ::-1], -d_plus[..., ::-1]
        else:
            minus, d_minus = camera._pixel_light(centre + half, reach)
        cross = camera._pixel_shift(half)[0] * self._table[..., 0, : self._pixels]
        return [plus, minus, cross, d_plus * self._direction, d_minus * -self._direction]

    @functools.cached_property
    def _table(self) -> Any:
        if self._shared:
            return _shared_table(self._pixels, self._reach, self._middle)
        return _moment_table(self._centre, self._reach)

    def _by_series(self) -> Any:
        first, rate = camera._pixel_shift(self._half)
        powers = [first]
        for n in range(1, _TERMS):
            powers.append(powers[-1] * rate / n)
        order = np.arange(_TERMS)
        kinds = np.array([order == 0, (order > 0) & (order % 2 == 0), order % 2 == 1]) * 1.0
        sums = (np.stack(powers, axis=-1) * kinds) @ self._table
        cross, rest, odd = (sums[..., k, : self._pixels] for k in range(3))
        edge, edge_rest, edge_odd = (
            sums[..., k, self._pixels :] * self._direction for k in range(3)
        )
        return camera._pixel_from_series(
            cross, rest, odd, edge_odd, edge + edge_rest, self.imbalance
        )

    def _by_sides(self) -> Any:
        paired = list(camera._pixel_from_sides(*self.sides, self.imbalance))  # type: ignore[call-arg]
        by_edges = (narrow(self._reach) > _WIDE) & (abs(self.imbalance) < 0.5)
        if np.any(by_edges):
            d_even = camera._pixel_edges(self._centre, self._reach, self._half) * self._direction
            paired[3] = np.where(
                by_edges, low_rank._pair_from_parity(d_even, paired[4], self.imbalance), paired[3]
            )
        return paired

    @functools.cached_property
    def paired(self) -> Sequence[Any]:
        if self.close.all():
            return self._by_series()  # type: ignore[no-any-return]
        if not self.close.any():
            return self._by_sides()  # type: ignore[no-any-return]
        both = zip(self._by_series(), self._by_sides(), strict=True)
        return [np.where(self.close, series, sides) for series, sides in both]
