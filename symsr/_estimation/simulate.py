"""Exact photon counts of thermal sources."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symsr import _checks as checks
from symsr._checks import Seed
from symsr._numeric import engine
from symsr._numeric.engine import Points
from symsr._setups import Measurement, Sources
from symsr.generated.low_rank import _shot_intensity

_ENTRIES_AT_ONCE = 2**20
_MAX_MEAN = 1e16  # leaves room for the thermal tail below the largest int64


def simulate(
    d: ArrayLike, sources: Sources, measurement: Measurement, shots: int, rng: Seed = None
) -> NDArray[np.int64]:
    """Draw the counts of independent shots.

    Each shot draws a complex Gaussian amplitude for each source. Each detector then counts
    a Poisson number of photons from its intensity, which for a pixel is integrated over
    its area, and adds its dark counts.

    Parameters
    ----------
    d : array_like
        Separation, >= 0, in the unit of the waist. It broadcasts against the setup.
    sources : Sources
    measurement : Demultiplexer or Camera
    shots : int
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    int64 ndarray, shape (..., shots, K)
    """
    points, shots = Points.of(d, sources, measurement), checks.whole("shots", shots, 1)
    size, random = measurement.n_detectors, np.random.default_rng(rng)
    checks.fits("counts", (*points.shape, shots, size))
    checks.real("brightness, to simulate,", sources.brightness, 0, _MAX_MEAN)
    checks.real("dark_counts, to simulate,", measurement.dark_counts, 0, _MAX_MEAN)
    columns = engine.moments(points)[..., 2:6, :]
    counts = np.empty((*points.shape, shots, size), np.int64)
    dark = np.atleast_1d(measurement.dark_counts)[..., None, :]
    step = max(1, _ENTRIES_AT_ONCE // max(1, counts.size // shots))
    for first in range(0, shots, step):
        part = counts[..., first : first + step, :]
        amplitudes = random.normal(scale=np.sqrt(0.5), size=(4, *part.shape[:-1]))
        intensity = np.maximum(np.stack(_shot_intensity(*amplitudes), axis=-1) @ columns, 0)
        if dark.any():
            thermal = measurement.dark_statistics == "thermal"
            intensity += dark * random.standard_exponential(part.shape) if thermal else dark
        part[...] = random.poisson(intensity)
    return counts
