"""The long-run variance of rows that may be correlated in time.

The variance of a long series' mean is its spectrum at zero frequency, over its length. That
*long-run variance* is estimated by the equal-weighted periodogram, the mean power at the lowest
frequencies. This is a HAC estimator whose degrees of freedom are known, so that Student's t gives
its intervals. The band is chosen by Lepski's method: it is doubled until the spectrum falls. A
weak, slow drift therefore stands out, however much fast noise there is at higher frequencies.

A series has the shape (pieces, rows). Each piece has a mean of its own, as the windows of `track`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, gammaincc

from symsr._common.checks import Floats

_FALSE_ALARM = 1e-4  # for each band: the chance that independent rows are called correlated
_FALLS = 5e-3  # the p-value below which the spectrum counts as falling
# The narrowest band has this many frequencies in all pieces together. With fewer, Student's t
# would more than double the error bar.
_FEWEST = 2
# A shorter time than this barely moves an error bar, however certain it is.
SHORTEST = 1.1


class Correlation(NamedTuple):
    time: float  # the long-run variance over the variance: so many rows are worth one
    degrees_of_freedom: float  # `time` is as uncertain as a variance with this many
    is_significant: bool  # whether independent rows are ruled out


def _standardised(series: Floats) -> Floats:
    # With its first row subtracted, a constant piece has no scatter even by rounding.
    series = series - series[:, :1]
    series -= series.mean(axis=1, keepdims=True)
    spread = np.sqrt(np.vecdot(series, series) / (series.shape[1] - 1))
    return np.asarray(series[spread > 0] / spread[spread > 0, None])


def _widest_flat_band(sums: Floats, counts: Floats) -> int:
    """Which of some nested bands to use, given the sum and the number of the powers in each."""
    for k in range(1, len(sums)):
        added = counts[k] - counts[:k]
        ratios = sums[:k] / counts[:k] * added / np.maximum(sums[k] - sums[:k], 1e-300)
        if fdtrc(2 * counts[:k], 2 * added, ratios).min() < _FALLS:
            # The spectrum has begun to fall in the last band that passed, so take half of that.
            return max(k - 2, 0)
    return len(sums) - 1


def correlation(series: Floats) -> Correlation:
    """The integrated autocorrelation time of a series with two rows or more."""
    series = _standardised(series)
    pieces, length = series.shape
    if not pieces or not (highest := (length - 1) // 2):
        return Correlation(1.0, np.inf, False)
    power = (abs(np.fft.rfft(series)[:, 1:]) ** 2).sum(axis=0) / length
    edges = np.unique(np.minimum(2 ** np.arange(highest.bit_length() + 1), highest))
    edges = edges[(pieces * edges >= _FEWEST) | (edges == highest)]
    sums, counts = np.cumsum(power)[edges - 1], pieces * edges.astype(float)

    # For independent rows a band's mean power is about a gamma variable with a mean of 1. Heavy
    # tails add to its variance, so that two large rows that happen to be neighbours cannot decide.
    squares = (series * series).ravel()
    variances = 1 / counts + squares @ squares / squares.sum() ** 2
    is_significant = gammaincc(1 / variances, sums / counts / variances).min() < _FALSE_ALARM
    band = _widest_flat_band(sums, counts)
    time = max(float(sums[band] / counts[band]), 1.0)
    return Correlation(time, 2 * float(counts[band]), bool(is_significant))


def refined(series: Floats, known: float) -> Correlation:
    """The correlation time of a series, given one that is `known` from more rows.

    The known one is kept unless this series differs by three standard errors. A `known` time of 1
    says that no correlation was found before.
    """
    own = correlation(series)
    differs = abs(np.log(own.time / known)) > 3 * np.sqrt(2 / own.degrees_of_freedom)
    # A series of under 100 correlation times underestimates the time, so it cannot lower it.
    if known == 1 or (differs and (own.time > known or series.size > 100 * known)):
        return own
    return own._replace(time=known, degrees_of_freedom=np.inf)
