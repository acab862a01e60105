"""Whether rows are correlated in time, and over how many.

A series has the shape (pieces, rows). Each piece has a mean of its own, as the windows of `track`.
"""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Floats

_SIGMAS = 3.7  # a chance of 1e-4 for each length of block
_BLOCK = 4  # each round of the test joins this many neighbours
# A shorter time than this barely moves an error bar, however certain it is.
SHORTEST = 1.1


class Correlation(NamedTuple):
    time: float  # so many rows are worth one independent row
    degrees_of_freedom: float  # `time` is as uncertain as a variance with this many


def _centred(series: Floats) -> Floats:
    return np.asarray(series - series.mean(axis=1, keepdims=True))


def _standardised(series: Floats) -> Floats:
    # With its first row subtracted, a constant piece has no scatter even by rounding.
    series = _centred(series - series[:, :1])
    spread = np.sqrt(np.vecdot(series, series) / series.shape[1])[:, None]
    return np.asarray(series / np.where(spread > 0, spread, 1))


def is_correlated(series: Floats) -> bool:
    """Test neighbouring rows, then ever longer blocks, in which a slow, weak drift stands out."""
    series = _standardised(series)
    while series.shape[1] > 2:
        products = (series[:, 1:] * series[:, :-1]).ravel()
        # Judged by their own size, a few large products cannot decide, whatever the distribution.
        if products.sum() > _SIGMAS * np.sqrt(products @ products + 1):
            return True
        if not (whole := series.shape[1] // _BLOCK * _BLOCK):
            break
        series = _centred(np.sum([series[:, k:whole:_BLOCK] for k in range(_BLOCK)], axis=0))
    return False


def correlation(series: Floats) -> Correlation:
    """The integrated autocorrelation time, by the initial monotone sequence estimator.

    Its sum stops at the first pair of lags whose sum is not positive, beyond which there is only
    noise (Geyer, Statistical Science 7, 473).
    """
    series, length = _standardised(series), series.shape[1]
    power = (abs(np.fft.rfft(series, 2 * length)) ** 2).sum(axis=0)
    sums = np.fft.irfft(power)[: length // 2 * 2]
    if not sums[0] > 0:
        return Correlation(1.0, series.size)
    pairs = (sums[::2] + sums[1::2]) / sums[0]
    kept = max(1, int(np.append(pairs > 0, False).argmin()))
    lags = min(4 * kept - 1, length / 2)  # on both sides of zero
    # Taking out the mean has lowered each lag by time/length.
    time = (2 * np.minimum.accumulate(pairs[:kept]).sum() - 1) / (1 - lags / length)
    return Correlation(max(float(time), 1.0), series.size / lags)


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
    return Correlation(known, np.inf)
