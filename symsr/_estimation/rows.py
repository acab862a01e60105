"""Compare the scatter of the rows, and their correlation in time, with what is expected.

The test watches *probes*: first the weighted sums (the observable of each fitted parameter, then
the total of all detectors), and then each detector. Rows have the shape (sets, shots, K), where
the sets are the windows of `track`. Noise belongs to the instrument, so the sets are pooled.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, ndtri, stdtrit

from symsr._common.checks import Flags, Floats, Indices, Numbers
from symsr._common.chunks import IN_CACHE, chunks

from .correlation import SHORTEST, Correlation, refined
from .excess import Directions, shrunk, split

_FALSE_ALARM = 1e-3  # of each test
# Variance ratios between these barely move an error bar, however significant they are.
_MORE, _LESS = 1.1, 0.8
# A calibration interpolates its variances between separations, and may be off by this share.
# With _MORE it makes the margin of 25% that docs/estimation.md states.
_INTERPOLATION_ERROR = 0.15


class Expected(NamedTuple):
    """How one row should scatter. The last axis of each array runs over the sums or the probes."""

    weights: Floats  # (sets, K, sums)
    variance: Floats  # (sets, probes)
    alternative: Floats  # a second variance that is plausible too; either one passes the test
    kurtosis: Floats  # an upper bound on the excess kurtosis
    # The directions of the fitted parameters and of the light, and the covariance of a row's
    # deviations along them, shape (sets, m, m). They are needed only if a test fails.
    directions: Callable[[], tuple[Directions, Floats]]
    measured_on: float = np.inf  # the number of rows behind `variance`, if it is itself measured
    correlation_time: float = 1.0  # in rows, if they are known to be correlated


class Noise(NamedTuple):
    """By what factor the variance of a mean exceeds that of independent, modelled rows."""

    observables: Floats  # (parameters or 1, sets); the separation's comes first
    detectors: Floats  # (K or 1, sets): for each detector's own noise
    flicker: Floats  # (1, sets): no factor, but the light's added variance over its square

    @staticmethod
    def uniform(sets: int, factor: float = 1.0) -> "Noise":
        return Noise(np.full((1, sets), factor), np.full((1, sets), factor), np.zeros((1, sets)))

    def take(self, sets: slice) -> "Noise":
        return Noise(*(part[:, sets] for part in self))

    def no_less_than(self, others: "Noise") -> "Noise":
        return Noise(*map(np.maximum, self, others))

    def median(self) -> "Noise":
        """The noise of a typical set."""
        return Noise(*(np.median(part, axis=1, keepdims=True) for part in self))


class Finding(NamedTuple):
    """The outcome of `compare`."""

    noise: Noise
    ratios: Floats  # (probes,): the measured variance over the expected one, pooled
    more: float | None  # the ratio to report, if the rows scatter more than expected
    less: float | None  # likewise, if they scatter less
    correlation_time: float | None  # in rows, if they are correlated
    outliers: Indices  # the sets that scatter more than the others
    widens: bool  # whether the separation's error bar has grown, in the sets that are no outliers

    @property
    def effect(self) -> str:
        """For a warning: what the excess scatter has done to the separation's error bar."""
        if self.widens:
            return "and the error bar follows them"
        return "but not in the observable of the separation, so its error bar stands"


class _Ratios(NamedTuple):
    """Measured variances over expected ones, each of shape (sets, probes).

    A ratio is taken as a gamma variable with mean 1 and the variance that the kurtosis gives it
    (the Welch-Satterthwaite approximation).
    """

    plain: Floats
    at_least: Floats  # over the larger of the two expected variances
    at_most: Floats  # over the smaller
    variance: Floats  # the ratio's sampling variance, if the expectation is right
    own_variance: Floats  # that of `at_least`, as measured from the rows' fourth powers
    kurtosis: Floats
    bias: Floats  # how far a fit to these same few rows may move the ratio

    def pooled(self, sets: Flags) -> "_Ratios":
        """The inverse-variance weighted mean over the chosen sets, shape (1, probes)."""
        precision = sets[:, None] / self.variance + 1e-300
        total = precision.sum(axis=0, keepdims=True)
        means = _Ratios(*((precision / total * part).sum(axis=0, keepdims=True) for part in self))
        own = ((precision / total) ** 2 * self.own_variance).sum(axis=0, keepdims=True)
        return means._replace(variance=1 / total, own_variance=own)

    def are_more(self, level: Floats | float) -> Flags:
        """Whether each ratio is too high, at this significance level."""
        excess = self.at_least - 1
        rare = gammaincc(1 / self.variance, self.at_least / self.variance) < level
        # With heavy tails, one large row fools the gamma distribution. So the excess must also be
        # twice its own measured error, or more than Chebyshev's inequality allows at this level.
        several = (self.kurtosis < 1) | (excess**2 > 4 * self.own_variance)
        sure = several | (excess**2 * level > self.variance)
        return np.asarray(rare & sure & (self.at_least > _MORE + self.bias))

    def are_less(self) -> Flags:
        """Whether each ratio is significantly too low."""
        rare = gammainc(1 / self.variance, self.at_most / self.variance) < _FALSE_ALARM
        return np.asarray(rare & (self.at_most * (1 + self.bias) < _LESS))

    def outliers(self, n_sums: int) -> Flags:
        """The sets in which a weighted sum scatters more than in the median set; shape (sets,)."""
        sums = _Ratios(*(part[:, :n_sums] for part in self))
        usual = np.maximum(np.median(sums.at_least, axis=0), 1)
        sums = sums._replace(
            at_least=sums.at_least / usual, own_variance=sums.own_variance / usual**2
        )
        found = np.asarray(sums.are_more(_FALSE_ALARM / len(self.at_least)).any(axis=1))
        return found & ~found.all()


def _student(degrees_of_freedom: Numbers) -> Floats:
    """The factor that a measured variance needs for a 95% interval to cover 95%."""
    return np.asarray((stdtrit(degrees_of_freedom, 0.975) / ndtri(0.975)) ** 2)


def _probed(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted sums, shape (sets, sums, shots), and each probe's second and fourth powers.

    The powers are taken about the mean and added over the shots, shape (2, sets, probes).
    """
    (sets, shots, size), n_sums = rows.shape, weights.shape[-1]
    sums, powers = np.empty((sets, n_sums, shots)), np.empty((2, sets, n_sums + size))
    for part in chunks(sets, shots * size, IN_CACHE):
        probes = np.empty((len(rows[part]), n_sums + size, shots))
        probes[:, n_sums:] = rows[part].mT
        # With the first row subtracted, a constant detector has no scatter even by rounding.
        probes[:, n_sums:] -= rows[part, 0, :, None]
        sums[part] = probes[:, :n_sums] = weights[part].mT @ probes[:, n_sums:]
        probes -= probes.mean(axis=-1, keepdims=True)
        powers[0, part] = np.vecdot(probes, probes)
        probes *= probes
        powers[1, part] = np.vecdot(probes, probes)
    return sums, powers


def _ratios(second: Floats, fourth: Floats, shots: int, expected: Expected) -> _Ratios:
    time, is_measured = expected.correlation_time, expected.measured_on < np.inf
    variance, other = np.maximum([expected.variance, expected.alternative], 1e-100)
    seen, high, low = second / (shots - 1), np.maximum(variance, other), np.minimum(variance, other)
    kurtosis = np.where(variance > 1e-100, np.minimum(expected.kurtosis, 1e100), 1e100)
    # The relative variance of a sample variance, for these rows and for a calibration's.
    spread = 2 / (shots - 1) + kurtosis / shots + (2 + kurtosis) / expected.measured_on
    own = fourth / (high * (shots - 1)) ** 2
    bias = kurtosis / shots + _INTERPOLATION_ERROR * is_measured + (time - 1) / shots
    return _Ratios(seen / variance, seen / high, seen / low, time * spread, own, kurtosis, bias)


def _correlations(sums: Floats, known: float) -> list[Correlation]:
    """Each sum's correlation in time. If one is correlated, all are taken to be."""
    found = [refined(series, known) for series in np.moveaxis(sums, 1, 0)]
    is_seen = known > 1 or any(one.is_significant for one in found)
    if is_seen and max(one.time for one in found) > SHORTEST:
        return found
    return [Correlation(1.0, np.inf, False)] * len(found)


def _own_noise_and_flicker(
    rows: Floats, expected: Expected, sets: Flags, pooled: _Ratios, time: float
) -> tuple[Floats, float]:
    """Each detector's factor for its own noise, shape (K,), and the flicker, in the chosen sets."""
    directions, explained = expected.directions()
    directions, explained = Directions(*(part[sets] for part in directions)), explained[sets]
    size = rows.shape[-1]
    each, sampling = expected.variance[sets, -size:], pooled.variance[0, -size:]
    own, of_light = split(rows[sets], directions, explained, each, expected.correlation_time)
    if (is_left := own < np.inf).any():
        own[is_left] = shrunk(own[is_left], sampling[is_left])
    # Where few detectors share the rest, a noisy one shows in all. So none gets more than it shows
    # by itself, which also keeps one stray count in a dark detector from passing for its noise.
    factors = np.maximum(np.minimum(own, shrunk(pooled.at_least[0, -size:], sampling) * time), 1)
    shares = (directions.gains[:, -1] ** 2 * each).sum(axis=0)
    modelled = explained[:, -1, -1].mean() * (shares @ factors) / max(shares.sum(), 1e-300)
    return factors, max(float(of_light - modelled), 0.0)


def compare(rows: Floats, expected: Expected) -> Finding:
    """Test the rows, of which each set has two or more, and find how to widen the errors."""
    (sets, shots, size), n_sums = rows.shape, expected.weights.shape[-1]
    series, powers = _probed(rows, expected.weights)
    each = _ratios(powers[0], powers[1], shots, expected)

    # Test the sets together, without the outliers. The detectors share one significance level
    # among them (Bonferroni's correction).
    is_outlier = each.outliers(n_sums)
    pooled = each.pooled(~is_outlier)
    are_more = pooled.are_more(_FALSE_ALARM / np.r_[np.ones(n_sums), np.full(size, size)])[0]
    correlations = _correlations(series[~is_outlier], expected.correlation_time)
    times, dofs, are_correlated = map(np.array, zip(*correlations, strict=True))

    # Report the separation's own observable if it is among those that deviate.
    ratios = pooled.plain[0]
    more = ratios[:1] if are_more[0] else ratios[are_more]
    of_means = ratios[:n_sums] * times / expected.correlation_time
    less = ratios[:n_sums][pooled.are_less()[0, :n_sums] & (of_means < _LESS)]

    # If any test fails the expected variances are refuted, and the measured long-run variances
    # replace them where those are larger.
    sums, detectors, flicker = np.ones(n_sums), np.ones(size), 0.0
    if more.size or less.size or dofs[0] < np.inf:
        sums = ratios[:n_sums] * _student(np.minimum(dofs, sets * (shots - 1)))
    # Rows may scatter less because a slow detector averages them; the mean is no better for it.
    sums = np.where(sums * times > _MORE, sums * times, 1)
    if more.size or sums.max() > 1:
        detectors, flicker = _own_noise_and_flicker(
            rows, expected, ~is_outlier, pooled, times.max()
        )
    noise = Noise(
        *(np.tile(np.reshape(part, (-1, 1)), sets) for part in (sums[:-1], detectors, flicker))
    )
    # An outlier follows its own scatter, in every direction, as its cause is not known.
    own = each.plain[is_outlier, :n_sums].T * _student(shots - 1) * times[:, None]
    noise.observables[:, is_outlier] = np.maximum(sums[:, None], own)[:-1]
    noise.detectors[:, is_outlier] = np.maximum(detectors[:, None], own.max(axis=0))
    return Finding(
        noise,
        ratios,
        float(more.max()) if more.size else None,
        float(less[0]) if less.size else None,
        float(times[0] if times[0] > SHORTEST else times.max()) if are_correlated.any() else None,
        np.flatnonzero(is_outlier),
        bool(sums[0] > 1),
    )
