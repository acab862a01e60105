"""Exact samples of what a setup records."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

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

from .counter import clicks

# Seeded counts depend on how the shots are cut into chunks, so this must stay as it is.
_ENTRIES_AT_ONCE = 2**20
_POINTINGS = 64  # the mean of so many is hardly more skewed than that of any larger number
_MAX_MEAN = 1e16  # leaves room for the thermal tail below the largest int64
_POISSON = 1e30  # so many temporal modes are as good as infinitely many


def simulate(
    d: ArrayLike, sources: Sources, measurement: Measurement, shots: int, rng: Seed = None
) -> Array:
    """Draw the counts of independent shots.

    Each temporal mode of a shot draws a complex Gaussian amplitude for each source. Each
    detector then counts a Poisson number of photons from its intensity, which for a pixel is
    integrated over its area, and adds its dark counts. A `Readout` turns these into readings.
    With jitter, each of a shot's `jitter_draws` pointings is drawn too, so the time grows with
    their number. A dead time acts as on a counter that runs on from shot to shot.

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
    step = max(1, _ENTRIES_AT_ONCE // max(1, counts.size // shots))
    for first in range(0, shots, step):
        part = counts[..., first : first + step, :]
        photoelectrons = _draw(random, _counting(points), part.shape)
        part[...] = _read(random, photoelectrons, readout) if readout else photoelectrons
    return counts


def draw_means(points: Points, shots: int, random: np.random.Generator) -> Floats:
    """Draw the mean readings of many shots for each of a list of points, shape (P, K).

    The shots add up to one long row, with all their photons and all their temporal modes. With
    jitter, a few are drawn one by one, and their scatter is scaled to that of all.
    """
    readout, points = points.measurement.readout or Readout(), _counting(points)
    size = points.measurement.n_detectors
    if points.has_jitter or points.has_dead_time:
        terms = engine.reading_terms(points)
        level, is_random = terms.mean.T, any(column.any() for column in terms.columns)
        if is_random:
            few = min(shots, max(1, int(_POINTINGS / points.measurement.jitter_draws)))
            drawn = _levels(random, points, (points.size, few, size))[0].mean(axis=1)
            level = level + math.sqrt(few / shots) * (drawn - level)
        # Without a dead time, the counts are Poisson at that level.
        spread = terms.diagonal.T / np.maximum(terms.mean.T, 1e-300) if points.has_dead_time else 1
        total = clicks(random, shots * level, shots * level * spread)
    else:
        total = random.poisson(_intensity(random, points, shots, (points.size, 1, size)))[:, 0]
    return _read(random, total, readout, shots)


def _counting(points: Points) -> Points:
    """The same setups with detectors that give their clicks as they are."""
    if not (readout := points.measurement.readout):
        return points
    counters = Readout(dead_time=readout.dead_time)
    return points.replace(measurement=dataclasses.replace(points.measurement, readout=counters))


def _pointings(random: np.random.Generator, points: Points, shots: int) -> Iterator[Points]:
    """Each of a row's pointings in turn, with an axis for the shots. Fast jitter is left in."""
    rows = {name: array[..., None] for name, array in points.arrays().items()}
    points, draws = points.replace(**rows), points.measurement.jitter_draws
    if not points.has_jitter or draws == math.inf:
        yield points.replace(shape=(*points.shape, 1))
        return
    for _ in range(int(draws)):
        x, y = points.jitter * random.standard_normal((2, *points.shape, shots))
        offset = {"offset_x": points.offset_x + x, "offset_y": points.offset_y + y}
        yield points.replace(shape=x.shape, jitter=0.0, **offset)


def _draw(random: np.random.Generator, points: Points, shape: tuple[int, ...]) -> Array:
    """Draw photoelectrons of shape (..., shots, K)."""
    if not (points.has_jitter or points.has_dead_time):
        return random.poisson(_intensity(random, points, 1, shape))
    return clicks(random, *_levels(random, points, shape))


def _levels(random: np.random.Generator, points: Points, shape: tuple[int, ...]) -> Floats:
    """Draw the pointings and the fields, and give the clicks' mean and variance: (2, *shape)."""
    total, count = np.zeros((2, *shape)), 0
    for one in _pointings(random, points, shape[-2]):
        count += 1
        if np.all(points.temporal_modes == math.inf):
            terms = engine.reading_terms(one)
            total += np.moveaxis(np.array([terms.mean, terms.diagonal]), 1, -1)
        else:
            # A pointing has its share of the temporal modes.
            one = one.replace(temporal_modes=one.temporal_modes / one.measurement.jitter_draws)
            total += _intensity(random, one, 1, (*shape[:-1], 1, shape[-1]))[..., 0, :]
    return total / count


def _intensity(
    random: np.random.Generator, points: Points, length: int, shape: tuple[int, ...]
) -> Floats:
    """Draw the light and the dark counts of rows that are `length` shots long: (..., rows, K)."""
    one_mode = points.replace(temporal_modes=1.0, brightness=length * points.brightness)
    columns = np.moveaxis(np.array(engine.reading_terms(one_mode).columns), (0, 1), (-2, -1))
    modes = length * np.asarray(points.temporal_modes)
    table = points.layout.dark_counts.rows[np.asarray(points.dark_row, np.intp)]
    dark = length * (table + np.asarray(points.dark_counts)[..., None])[..., None, :]
    intensity = np.maximum(_field_weights(random, modes[..., None], shape[:-1]) @ columns, 0)
    if dark.any() and points.measurement.dark_statistics == "thermal":
        return np.asarray(
            intensity + dark * _thermal_intensity(random, modes[..., None, None], shape)
        )
    return np.asarray(intensity + dark)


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
