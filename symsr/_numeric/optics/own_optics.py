"""Optics: the overlaps of a user's own PSF, of which only the formulas' values are known.

Where the two sources' values are close, their difference is taken as the integral of the
derivative between them, which does not cancel.
"""

from collections.abc import Sequence

import numpy as np

from symsr._common.checks import Array, Flags, Indices
from symsr._numeric.points import Axis, Points
from symsr._numeric.wide import narrow
from symsr._setups.optics import Basis
from symsr.generated import low_rank

from .pairs import Gradients, as_fields

# Up to this x = d/2w the quadrature is exact to rounding for overlaps that vary over a waist.
_CLOSE = 0.25
# A user's overlaps may vary faster. Above this x the quadrature must match the difference.
_TRUSTED = 1e-3
# How well it must match, relative to the overlaps: up to `_CLOSE`, and to rounding beyond that.
_MATCH_CLOSE, _MATCH_FAR = 1e-12, 4e-15
# An odd part below this share of the even one has lost three digits to the subtraction.
_ALIKE = 1e-3


def fields(basis: Basis, block: Points, axes: Sequence[Axis], modes: Indices) -> Gradients:
    (x, y), imbalance = axes, block.imbalance

    def at(t: float) -> Sequence[Array]:
        found = basis.overlaps(modes[0].tolist(), x.middle + t * x.half, y.middle + t * y.half)
        return [part[:, None] for part in found]

    def finished(mean: Array, odd: Array, mean_slope: Array, odd_slope: Array) -> Gradients:
        slopes = (as_fields(block, mean_slope[k], odd_slope[k]) for k in range(2))
        return Gradients(as_fields(block, mean, odd), *slopes)

    plus, minus = at(1.0), at(-1.0)
    values, slopes = (plus[0], minus[0]), (np.stack(plus[1:3]) / 2, -np.stack(minus[1:3]) / 2)
    mean, odd = low_rank._parts_from_sides(*values, imbalance)
    mean_slope, odd_slope = low_rank._parts_from_sides(*slopes, imbalance)
    even, even_slope = (values[0] + values[1]) / 2, (slopes[0] + slopes[1]) / 2
    distance = np.hypot(narrow(x.half), narrow(y.half))
    # Distant sources need the integral only if their overlaps are still alike, as when they lie
    # along a slit. Without an offset, a mode's parity makes the difference exact even then.
    off_axis = np.any(block.offset_x) or np.any(block.offset_y)
    if distance.min() > _CLOSE and not (off_axis and (abs(odd) < _ALIKE * abs(even)).any()):
        return finished(mean, odd, mean_slope, odd_slope)

    # Near the axis an overlap is a power of the position, up to that of the top mode.
    nodes, weights = np.polynomial.legendre.leggauss(2 * (4 + int(modes.max()) // 4))
    odd_integral = even_slope_integral = np.zeros(())
    for node, weight in zip(nodes[nodes > 0], weights[nodes > 0] / 2, strict=True):
        # Mirrored nodes are added first, so that a mode's parity gives exact zeros.
        _, by_x, by_y, xx, xy, yy = (a + b for a, b in zip(at(node), at(-node), strict=True))
        curvature = np.stack([x.half * xx + y.half * xy, x.half * xy + y.half * yy]) / 2
        odd_integral = odd_integral + weight * (x.half * by_x + y.half * by_y)
        even_slope_integral = even_slope_integral + weight * curvature

    def is_better(integral: Array, difference: Array, size: Array) -> Flags:
        """Where the difference has lost two bits or more, and the integral can be trusted."""
        allowed = np.where(distance <= _CLOSE, _MATCH_CLOSE, _MATCH_FAR) * abs(size)
        agrees = (distance < _TRUSTED) | (abs(integral - difference) <= allowed)
        return np.asarray((abs(difference) <= abs(size) / 4) & agrees)

    use = is_better(odd_integral, odd, even)
    odd = np.where(use, odd_integral, odd)
    mean = np.where(use, low_rank._mean_from_parity(even, odd, imbalance), mean)
    integrated = low_rank._mean_from_parity(even_slope_integral, odd_slope, imbalance)
    use = is_better(even_slope_integral, even_slope, odd_slope)
    return finished(mean, odd, np.where(use, integrated, mean_slope), odd_slope)
