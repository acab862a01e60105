"""Draw the clicks of a counter that has a dead time, without following it click by click."""

import numpy as np

from symsr._common.checks import Array, Floats
from symsr.generated.detectors import _counter_of


def clicks(random: np.random.Generator, mean: Floats, variance: Floats) -> Array:
    """Draw the clicks in one row of the counter that has this mean and this variance.

    The k-th click comes with the k-th photon that finds the counter live, and by then the counter
    has been dead k - 1 times. So the photons are drawn in live time, and the last one that fits
    into the row is found by bisection: between two known arrival times, another has a beta
    distribution.
    """
    if not (slow := (variance < mean) & (variance > 0)).any():
        return random.poisson(mean)
    rate, dead = _counter_of(np.where(slow, mean, 1.0), np.where(slow, variance, 1.0))
    rate = np.where(slow, rate, mean)
    # The row may begin while the counter is still dead from the one before.
    is_dead = random.random(mean.shape) < mean * dead
    length = 1 - is_dead * dead * random.random(mean.shape)
    fits, fails = np.zeros(mean.shape, np.int64), random.poisson(rate * length) + 1
    early, late = np.zeros(mean.shape), length
    while (is_open := fails - fits > 1).any():
        k = (fits + fails) // 2
        time = early + (late - early) * random.beta(np.maximum(k - fits, 1), fails - k)
        counts = time + (k - 1) * dead <= length
        fits, early = (np.where(is_open & counts, *both) for both in ((k, fits), (time, early)))
        fails, late = (np.where(is_open & ~counts, *both) for both in ((k, fails), (time, late)))
    return fits
