"""The ideal sorter's M in closed form: its sums over modes factorise by axis (eq. 62)."""

import numpy as np

from symsr._common.checks import Floats
from symsr.generated import overlaps
from symsr.generated.ideal import _ideal_from_axis_sums

from .points import Points, axes_of, one_temporal_mode
from .stages import SMALL

# Beyond this x = d/2w the sums underflow.
_FAR = 12.0


def sensitivity(max_index: int, block: Points) -> Floats:
    """M for all modes n, m <= max_index; NaN for the points to redo."""
    sums = [part for axis in axes_of(block) for part in _axis_sums(max_index, axis.half)]
    x = np.broadcast_to(block.separation / block.waist / 2, block.shape)
    each, modes = one_temporal_mode(block.brightness, block.temporal_modes)
    value = modes * _ideal_from_axis_sums(x, each, block.imbalance, block.angle, 1.0, *sums)
    good = (x <= _FAR) & (value > SMALL) & (value < np.inf)
    return np.where(good, value / block.waist / block.waist, np.nan)


def _axis_sums(max_index: int, half: Floats) -> list[Floats]:
    """For the even and then the odd indices: their share of the light, their mean index less the
    parity, and the spread around that mean.
    """
    even = np.arange(0.0, max_index + 1, 2)
    ratios, fourth = (overlaps._step(even) * overlaps._step(even + 1)) ** 2, (half * half) ** 2
    shares = np.empty((len(even), len(half)))
    shares[0] = overlaps._fundamental(half) ** 2
    for k in range(len(even) - 1):
        np.multiply(shares[k], fourth * ratios[k], out=shares[k + 1])
    # An odd mode's share is that of the even one below it, times (half step)^2.
    to_odd = np.where(even < max_index, overlaps._step(even) ** 2, 0.0)
    below_last_odd = max(2.0 * ((max_index - 1) // 2), 0)
    sums = []
    for factor, top in ((np.ones_like(even), even[-1]), (to_odd, below_last_odd)):
        weights = factor * np.array([even**0, even, even**2, top - even, (top - even) ** 2])
        share, first, second, first_from_top, second_from_top = weights @ shares
        inverse = 1 / (share + 1e-300)
        mean = first * inverse
        # Moments about the nearer end of the range cancel least.
        from_top = second_from_top - first_from_top**2 * inverse
        sums += [share, mean, np.where(mean < top / 2, second - first * mean, from_top)]
    return sums
