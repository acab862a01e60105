"""Optics: the overlaps of an Airy or a sinc image with its modes (derivations/optics/).

With the source at w = a_x + i a_y and rho = |w|^2, each overlap is

    norm * (Re or Im) w^m * rho^s * F_b(k rho),

where F_b = 0F1(; b; z) is a Bessel function without its leading power. A slit sees a_x only,
and has s = 0.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy

from symsr._common.checks import Array, Floats, Indices
from symsr._numeric.points import Axis, Points
from symsr._numeric.terms import Fields
from symsr._numeric.wide import narrow
from symsr.generated import low_rank, optics

from .pairs import Multiplier, TwoSources, lopsided

# Where b >= |z| the series of F_b does not cancel, and this many terms give every digit.
_SERIES_TERMS = 19
# Where even and odd parts are used, the sources' z differ by 3 at most, and this many suffice.
_TAYLOR_TERMS = 14
# Beyond this |z|, SciPy is quicker than recurring down from b = |z|.
_LARGE = 64


def airy_fields(block: Points, axes: Sequence[Axis], modes: Indices) -> Fields:
    """The fields in the Zernike modes whose indices n and m are the two rows of `modes`."""
    radial = (modes[0] - abs(modes[1])) // 2
    shape = optics._disc_shape(1.0 * radial, 1.0 * modes[1])
    return _fields(block, axes, modes[1], radial, *shape)


def sinc_fields(block: Points, axes: Sequence[Axis], modes: Indices) -> Fields:
    """The fields in the Legendre modes whose degrees are the first row of `modes`."""
    return _fields(block, axes[:1], modes[0], 0 * modes[0], *optics._slit_shape(1.0 * modes[0]))


def _fields(
    block: Points, axes: Sequence[Axis], m: Indices, s: Indices, norm: Floats, b: Floats, k: float
) -> Fields:
    """`m` is negative for the imaginary part; `m`, `s`, `norm` and `b` have an entry per mode."""
    both = TwoSources(block, lopsided(axes))
    one, positions = both.one(), [both.position(axis) for axis in axes]
    sign = both.opposite(0.0, 1.0)  # the sources move in opposite directions

    angular = _angular(both, axes, m)
    angular = Fields(angular.values, sign.times(angular.slopes))

    rho = _total(position.times(position.times(one)) for position in positions)
    rho_slope = _total(
        2 * axis.half_slope * p.times(one) for p, axis in zip(positions, axes, strict=True)
    )
    orders = np.arange(b.min(), b.max() + 2)
    table, place = _bessel_of_both(both, axes, k, rho, orders), (b - b.min()).astype(int)
    bessel = table[:, place] * norm[:, None]
    derivative = table[:, place + 1] * (norm * k * optics._series_ratio(b, 0))[:, None]
    power = _powers(both, both.multiplier(rho), s)
    factor = both.multiplier(power.values)
    by_rho = factor.times(derivative) + both.multiplier(power.slopes).times(bessel)
    radial = Fields(factor.times(bessel), both.multiplier(sign.times(rho_slope)).times(by_rho))
    return both.fields(angular, radial)


def _angular(both: TwoSources, axes: Sequence[Axis], m: Indices) -> Fields:
    """Re w^m or Im w^|m|, and its change as w moves.

    The two parts are kept as real arrays: in wide arithmetic one may be infinitesimal beside
    the other.
    """
    x, y = both.position(axes[0]), both.position(axes[1]) if axes[1:] else None
    parts = [(both.one(), 0 * both.one())]
    for _ in range(abs(m).max()):
        re, im = parts[-1]
        parts.append(
            (x.times(re) - y.times(im), x.times(im) + y.times(re)) if y else (x.times(re), im)
        )
    re, im = (np.stack(part, axis=1) for part in zip(*parts, strict=True))
    power, below, is_sine = abs(m), np.maximum(abs(m) - 1, 0), (m < 0)[:, None]
    slopes = axes[0].half_slope * np.where(is_sine, im[:, below], re[:, below])
    if y:
        slopes = slopes + axes[1].half_slope * np.where(is_sine, re[:, below], -im[:, below])
    return Fields(np.where(is_sine, im[:, power], re[:, power]), power[:, None] * slopes)


def _total(parts: Iterable[Array]) -> Array:
    """The sum over the one or two axes."""
    return functools.reduce(np.add, parts)


def _powers(both: TwoSources, base: Multiplier, exponents: Indices) -> Fields:
    """The powers of a quantity, and their derivatives by that quantity."""
    table = both.powers(base, both.one(), np.ones(exponents.max()))
    return Fields(table[:, exponents], exponents[:, None] * table[:, np.maximum(exponents - 1, 0)])


def _bessel_of_both(
    both: TwoSources, axes: Sequence[Axis], k: float, rho: Array, orders: Floats
) -> Array:
    """F_b(k rho) of the two sources for consecutive orders b, shape (2, orders, P).

    The sources have z = centre ± shift, and Taylor's series around the centre gives the even and
    the odd part.
    """
    centre = k * narrow(_total(axis.middle**2 + axis.half**2 for axis in axes))
    shift = 2 * k * sum(axis.middle * axis.half for axis in axes)
    z = centre[None]
    if np.ndim(both.by_source):
        z = np.where(both.by_source, k * narrow(rho), centre)
    table = _bessel(orders[0], len(orders) + _TAYLOR_TERMS, z.astype(float))
    ratios = optics._series_ratio(orders[:, None], np.arange(_TAYLOR_TERMS + 0.0)[:, None, None])
    weights, square = np.cumprod([np.ones_like(ratios[0]), *ratios], axis=0), narrow(shift) ** 2
    sums = np.zeros((2, len(orders), *square.shape), square.dtype)
    for j in reversed(range(_TAYLOR_TERMS)):
        sums[j % 2] = sums[j % 2] * square + weights[j] * table[j : j + len(orders), 0]
    odd = shift * sums[1]
    parts = np.stack([low_rank._mean_from_parity(sums[0], odd, both.block.imbalance), odd])
    return np.where(both.by_source, table[: len(orders)].swapaxes(0, 1), parts)


def _bessel(lowest: float, count: int, z: Floats) -> Floats:
    """F_b(z) for `count` orders b from the lowest up, along a new first axis."""
    large = ~(abs(z) <= _LARGE)
    near = np.where(large, 0, z)
    top = lowest + max(count, math.ceil(abs(near).max()))
    above = np.array([top + 1, top]).reshape(2, *[1] * z.ndim)
    series = np.ones((2, *z.shape))
    for power in reversed(range(_SERIES_TERMS)):
        series = 1 + series * near * optics._series_ratio(above, power)
    values = list(series)
    for b in np.arange(top - 1, lowest - 1, -1):
        values.append(optics._series_below(values[-1], values[-2], near, b))
    table = np.stack(values[: -count - 1 : -1])
    if large.any():
        table[:, large] = scipy.special.hyp0f1(lowest + np.arange(count)[:, None], z[large])
    return table
