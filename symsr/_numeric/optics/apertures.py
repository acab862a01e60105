"""Optics: the overlaps of an Airy or a sinc image with its modes (derivations/optics/).

With the source at w = a_x + i a_y and rho = |w|^2, each overlap is

    norm * (Re or Im) w^m * rho^s * F_b(k rho),

where F_b = 0F1(; b; z) is a Bessel function without its leading power. A slit sees a_x only,
and has s = 0.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy

from symsr._common.checks import Array, Floats, Indices
from symsr._numeric.points import Axis, Points
from symsr._numeric.wide import narrow
from symsr._setups.optics import AIRY, Basis, Mode
from symsr.generated import low_rank, optics

from .pairs import Gradients, Multiplier, TwoSources, lopsided

# Where b >= |z| the series of F_b does not cancel, and this many terms give every digit.
_SERIES_TERMS = 19
# With even and odd parts, the sources' z differ by 3 at most, and this even number suffices.
_TAYLOR_TERMS = 14
# Beyond this |z|, SciPy is quicker than recurring down from b = |z|.
_LARGE = 64


@functools.lru_cache(maxsize=8)
def _shapes(
    basis: Basis, modes: tuple[Mode, ...]
) -> tuple[Indices, Indices, Floats, Floats, float]:
    """Each mode's m, s, norm and b, and then k. A negative m stands for the imaginary part."""
    n, m = np.transpose(modes)
    if basis is not AIRY:
        return n, 0 * n, *optics._slit_shape(1.0 * n)
    s = (n - abs(m)) // 2
    return m, s, *optics._disc_shape(1.0 * s, 1.0 * m)


def fields(block: Points, axes: Sequence[Axis], modes: Indices) -> Gradients:
    """The fields in the Zernike or Legendre modes whose indices are the two rows of `modes`."""
    m, s, norm, b, k = _shapes(block.layout.basis, tuple(zip(*modes.tolist(), strict=True)))
    axes = axes if block.layout.basis is AIRY else axes[:1]
    both = TwoSources(block, lopsided(axes))
    one, positions = both.one(), [both.position(axis) for axis in axes]

    # The radial factor rho^s F_b and its derivative by rho come from one table over s and b.
    rho = functools.reduce(np.add, (p.times(p.times(one)) for p in positions))
    orders, place = np.arange(b.min(), b.max() + 2), (b - b.min()).astype(int)
    bessel = _bessel_of_both(both, axes, k, rho[:, 0], orders)
    table = both.powers(both.multiplier(rho), bessel, np.ones(s.max()))
    by_rho = table[:, s, place + 1] * _column(norm * k * optics._series_ratio(b, 0))
    by_rho += table[:, np.maximum(s - 1, 0), place] * _column(norm * s)
    radial = both.finishing(table[:, s, place] * _column(norm))
    radial_slope = both.finishing(by_rho)

    angular, is_sine = _angular(one, positions, abs(m).max()), m < 0
    moving, row = both.parting().times(angular), 2 * abs(m) + is_sine
    # The derivative of w^m is m w^(m - 1) along x, and i times that along y.
    below = np.maximum(row - 2, 0)
    derivatives = (below, abs(m)), (below ^ 1, -m)
    slopes = [
        radial.times(moving[:, lower] * _column(factor))
        + radial_slope.times((2 * position.times(moving))[:, row])
        for position, (lower, factor) in zip(positions, derivatives, strict=False)
    ]
    by_y = slopes[1] if slopes[1:] else 0 * slopes[0]
    return Gradients(radial.times(angular[:, row]), slopes[0], by_y)


def _column(per_mode: Array) -> Array:
    return per_mode[:, None, None]


def _angular(one: Array, positions: Sequence[Multiplier], top: int) -> Array:
    """Re w^m and Im w^m in turn, for m from 0 to `top`.

    The two parts are kept as real arrays: in wide arithmetic one may be infinitesimal beside
    the other.
    """
    x, y = positions[0], positions[1] if positions[1:] else None
    parts = [one, 0 * one]
    for _ in range(top):
        re, im = parts[-2:]
        parts += (x.times(re) - y.times(im), x.times(im) + y.times(re)) if y else (x.times(re), im)
    return np.stack(parts, axis=1)


def _bessel_of_both(
    both: TwoSources, axes: Sequence[Axis], k: float, rho: Array, orders: Floats
) -> Array:
    """F_b(k rho) of the two sources for consecutive orders b, shape (2, orders, I, P).

    The sources have z = centre ± shift, and Taylor's series around the centre gives the even and
    the odd part.
    """
    centre = k * narrow(sum(axis.middle**2 + axis.half**2 for axis in axes))
    shift = 2 * k * sum(axis.middle * axis.half for axis in axes)
    z = centre[None]
    if np.ndim(both.by_source):
        z = np.where(both.by_source, k * narrow(rho), centre)
    table = _bessel(orders[0], len(orders) + _TAYLOR_TERMS, z.astype(float))
    j = np.arange(_TAYLOR_TERMS)[:, None]
    weights = np.cumprod([1 + 0 * orders, *optics._series_ratio(orders, j[:-1])], axis=0)
    terms = weights[..., None] * table[j + np.arange(len(orders)), 0]
    sums, square = np.zeros(()), narrow(shift) ** 2
    for even_and_odd in terms.reshape(-1, 2, *terms.shape[1:])[::-1]:
        sums = sums * square + even_and_odd
    even, odd = sums[0, :, None], shift * sums[1, :, None]
    mean = low_rank._mean_from_parity(even, odd, both.block.imbalance)
    parts = np.stack([mean, np.broadcast_to(odd, mean.shape)])
    return np.where(both.by_source, table[: len(orders), :, None].swapaxes(0, 1), parts)


def _bessel(lowest: float, count: int, z: Floats) -> Floats:
    """F_b(z) for `count` orders b from the lowest up, along a new axis before z's two."""
    large = ~(abs(z) <= _LARGE)
    near = np.where(large, 0, z)
    top = lowest + max(count, math.ceil(abs(near).max()))
    above = np.array([top + 1, top]).reshape(2, 1, 1)
    series = np.ones((2, *z.shape))
    for ratio in optics._series_ratio(above, np.arange(_SERIES_TERMS)[::-1, None, None, None]):
        series = 1 + series * near * ratio
    values = list(series)
    for b in np.arange(top - 1, lowest - 1, -1).tolist():
        values.append(optics._series_below(values[-1], values[-2], near, b))
    table = np.array(values[: -count - 1 : -1])
    if large.any():
        table[:, large] = scipy.special.hyp0f1(lowest + np.arange(count)[:, None], z[large])
    return table
