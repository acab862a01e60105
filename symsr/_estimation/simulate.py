"""Exact samples of what a setup records."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Array, Floats, Seed
from symsr._numeric import engine
from symsr._numeric.engine import Points
from symsr._setups.measurement import Measurement
from symsr._setups.readout import Readout
from symsr._setups.sources import Sources
from symsr.generated.low_rank import _shot_intensity

_ENTRIES_AT_ONCE = 2**20
_MAX_MEAN = 1e16  # leaves room for the thermal tail below the largest int64
_POISSON = 1e30  # so many temporal modes are as good as infinitely many


def simulate(
    d: ArrayLike, sources: Sources, measurement: Measurement, shots: int, rng: Seed = None
) -> Array:
    """Draw the counts of independent shots.

    Each temporal mode of a shot draws a complex Gaussian amplitude for each source. Each
    detector then counts a Poisson number of photons from its intensity, which for a pixel is
    integrated over its area, and adds its dark counts. A `Readout` turns these into readings.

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
    ndarray, shape (..., shots, K)
        Counts as int64, or with a `Readout` its readings as float64.
    """
    shots, random = checks.whole("shots", shots, 1), np.random.default_rng(rng)
    points, readout = Points.of(d, sources, measurement), measurement.readout
    checks.fits("counts", (*points.shape, shots, measurement.n_detectors))
    checks.real("brightness, to simulate,", sources.brightness, 0, _MAX_MEAN)
    checks.real("dark_counts, to simulate,", measurement.dark_counts, 0, _MAX_MEAN)
    counts = np.empty(
        (*points.shape, shots, measurement.n_detectors), float if readout else np.int64
    )
    columns, dark = _columns(points), np.atleast_1d(measurement.dark_counts)
    step = max(1, _ENTRIES_AT_ONCE // max(1, counts.size // shots))
    for first in range(0, shots, step):
        part = counts[..., first : first + step, :]
        photoelectrons = _photoelectrons(random, points, columns, dark, part.shape)
        part[...] = _read(random, photoelectrons, readout) if readout else photoelectrons
    return counts


def draw_means(points: Points, shots: int, random: np.random.Generator) -> Floats:
    """Draw the mean readings of many shots for each of a list of points, shape (P, K).

    The shots add up to one long row, with all their photons and all their temporal modes.
    """
    row = points.replace(
        brightness=shots * points.brightness, temporal_modes=shots * points.temporal_modes
    )
    dark, shape = (
        shots * points.dark_by_detector().T,
        (points.size, 1, points.measurement.n_detectors),
    )
    total = _photoelectrons(random, row, _columns(row), dark, shape)[:, 0]
    return _read(random, total, points.measurement.readout or Readout(), shots)


def _columns(points: Points) -> Floats:
    """The columns of U for the photons of one thermal mode, shape (..., 4, K)."""
    measurement = points.measurement
    counting = (
        dataclasses.replace(measurement, readout=None) if measurement.readout else measurement
    )
    return engine.moments(points.replace(measurement=counting, temporal_modes=1.0))[..., 2:6, :]


def _photoelectrons(
    random: np.random.Generator,
    points: Points,
    columns: Floats,
    dark: Floats,
    shape: tuple[int, ...],
) -> Array:
    """Draw counts of shape (..., shots, K). `dark` has the shape (..., K or 1)."""
    modes, dark = np.asarray(points.temporal_modes), dark[..., None, :]
    intensity = np.maximum(_field_weights(random, modes[..., None], shape[:-1]) @ columns, 0)
    if dark.any() and points.measurement.dark_statistics == "thermal":
        intensity += dark * _thermal_intensity(random, modes[..., None, None], shape)
    else:
        intensity += dark
    return random.poisson(intensity)


def _thermal_intensity(
    random: np.random.Generator, modes: Floats, shape: tuple[int, ...]
) -> Floats:
    """Draw a thermal field's intensity over its mean, averaged over the temporal modes."""
    modes = np.minimum(modes, _POISSON)
    return random.standard_gamma(modes, shape) / modes


def _field_weights(random: np.random.Generator, modes: Floats, shape: tuple[int, ...]) -> Floats:
    """The weights of the four columns of U in each shot's intensity, shape (*shape, 4).

    Summed over m temporal modes, the products of the two Gaussian amplitudes are distributed as
    those of just two pairs, (sqrt(G_m), z) and (0, sqrt(G_m-1)), where G has a gamma distribution
    and z a normal one (Bartlett's decomposition). That holds for any real m >= 1.
    """
    amplitudes = random.normal(scale=np.sqrt(0.5), size=(4, *shape))
    if np.all(modes == 1):
        return np.stack(_shot_intensity(*amplitudes), axis=-1)
    modes = np.minimum(modes, _POISSON)
    first, rest = (np.sqrt(random.standard_gamma(k, shape)) for k in (modes, modes - 1))
    pairs = ((first, 0 * first, amplitudes[2], amplitudes[3]), (0 * rest, 0 * rest, rest, 0 * rest))
    one, other = (np.stack(_shot_intensity(*pair), axis=-1) for pair in pairs)
    return np.asarray((one + other) / modes[..., None])


def _read(
    random: np.random.Generator, photoelectrons: Array, readout: Readout, shots: int = 1
) -> Floats:
    """Draw the mean readings of `shots`. A photoelectron's signal has a gamma distribution."""
    amount, spread = photoelectrons.astype(float), np.square(readout.excess_noise) - 1
    if np.any(spread):
        spread = np.maximum(spread, 1 / _POISSON)
        amount = random.gamma(amount / spread, spread)
    if np.any(readout.read_noise):
        amount += readout.read_noise * shots**0.5 * random.standard_normal(amount.shape)
    return np.asarray(readout.gain * (amount / shots) + readout.bias)
