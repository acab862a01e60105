"""Pairs of overlaps and their slopes for any PSF, from the overlaps' derivatives.

Where the two sources' values are close, their difference is taken as the integral of the
derivative between them, which does not cancel.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symsr._bases import Basis
from symsr.generated import low_rank

from .points import Points
from .terms import Direction
from .wide import narrow

# Up to this x the quadrature is exact to rounding for overlaps that vary over a waist.
_CLOSE = 0.25
# A user's overlaps may vary faster. Above this x the quadrature must match the difference.
_TRUSTED = 1e-3


class AnyOptics:
    def __init__(self, basis: Basis, modes: Sequence[tuple[int, int]]) -> None:
        self.basis = basis
        self.indices = np.array(modes, float).T.reshape(2, -1, 1, 1)
        # Near the axis an overlap is a power of the position, up to that of the top mode.
        nodes, weights = np.polynomial.legendre.leggauss(2 * (4 + int(self.indices.max()) // 4))
        self.rule = [(t, w) for t, w in zip(nodes.tolist(), weights.tolist(), strict=True) if t > 0]

    def pairs(self, block: Points, direction: Direction) -> Sequence[Any]:
        """(mean, odd, d mean, d odd), each of shape (modes, rows, columns)."""
        x, (cx, cy), (nx, ny), (ux, uy) = block.x, block.middle, block.direction, direction
        x = np.broadcast_to(x, block.geometry_shape)

        def at(t: float) -> Any:
            n, m = self.indices
            return self.basis._overlaps(n, m, cx + t * x * nx, cy + t * x * ny)

        plus, minus = at(1.0), at(-1.0)
        values = plus[0], minus[0]
        slopes = ux * plus[1] + uy * plus[2], -(ux * minus[1] + uy * minus[2])
        mean, odd = low_rank._pair_from_sides(*values, block.imbalance)
        d_mean, d_odd = low_rank._pair_from_sides(*slopes, block.imbalance)
        even, d_even = (values[0] + values[1]) / 2, (slopes[0] + slopes[1]) / 2
        close = narrow(x) <= _CLOSE
        # Sources far apart still look alike if they part along a slit. On the axis, a
        # mode's parity makes the difference exact.
        off_axis = np.any(block.offset_x) or np.any(block.offset_y)
        if not (close.any() or (off_axis and (abs(odd) < 1e-3 * abs(even)).any())):
            return mean, odd, d_mean, d_odd

        first = second = 0.0
        for node, weight in self.rule:
            # Mirrored nodes are added first, so that a mode's parity gives exact zeros.
            _, gx, gy, xx, xy, yy = (a + b for a, b in zip(at(node), at(-node), strict=True))
            first = first + weight * (nx * gx + ny * gy)
            second = second + weight * (ux * nx * xx + (ux * ny + uy * nx) * xy + uy * ny * yy)

        def better(difference: Any, integral: Any, size: Any) -> Any:
            gap = abs(integral - difference)
            agrees = (narrow(x) < _TRUSTED) | (gap <= np.where(close, 1e-12, 4e-15) * abs(size))
            return (abs(difference) <= abs(size) / 4) & agrees

        use = better(odd, first * x / 2, even)
        odd = np.where(use, first * x / 2, odd)
        mean = np.where(use, low_rank._pair_from_parity(even, odd, block.imbalance), mean)
        use = better(d_even, second * x / 2, d_odd)
        d_mean = np.where(
            use, low_rank._pair_from_parity(second * x / 2, d_odd, block.imbalance), d_mean
        )
        return mean, odd, d_mean, d_odd
