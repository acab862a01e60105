"""How a modelled setup's rows should scatter, and which setting to suspect if they do not."""

import dataclasses
import functools

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.excess import Directions
from symsr._estimation.notices import warn, warn_of_correlation
from symsr._estimation.rows import Expected, Finding, Noise, compare
from symsr._numeric import engine

from .linear import Terms, observables
from .model import Model, largest_is_one

_NO_ACCIDENT = 20  # so many counts are all even with a chance of 1e-6
_FIRST_LOOK = 1000  # readings that are searched for a common factor before all are
_AMPLIFIER = 2.5  # few amplifiers add more than this many times the shot noise
_NOTICEABLE = 0.2  # the least added variance that says anything, in units of shot noise
_GAIN = "gain, as for counts per second; else excess_noise or read_noise"
_BUNCHING = "temporal_modes, or the source flickers; else gain, excess_noise or read_noise"
# In waists, and the least cosine between two patterns that count as one.
_TRIAL_JITTER, _ALIKE = 0.03, 0.9
_CEILING = 10  # for ratios of variances
_UNLIKE = 4  # the ratio at which two detectors' added noise counts as different


def _directions(model: Model, values: Floats, terms: Terms) -> tuple[Directions, Floats]:
    """The slopes and the light, with the covariance of a row's deviations along them."""
    slopes = terms.slopes[:, ~model.among("brightness")]
    vectors = np.concatenate([slopes, model.light(values)[:, None]], axis=1)
    gains, solution = observables(terms._replace(slopes=vectors), np.zeros(vectors.shape[:2]))
    return Directions(vectors, gains), solution.gains @ solution.gains.mT


def _variances(weights: Floats, terms: Terms) -> Floats:
    return np.hstack([terms.variances_of(weights), terms.variances])


def _as_seen(terms: Terms, means: Floats, light: Floats) -> Terms:
    """The terms if each detector had the light it saw: a wrong mean is the p-value's to report."""
    surplus = means - terms.mean
    share = np.maximum(light + surplus, 0) / np.maximum(light, 1e-100)
    diagonal = np.maximum(terms.diagonal + surplus, 0)
    return terms._replace(diagonal=diagonal, columns=terms.columns * share[:, None])


def _suspect(finding: Finding, variances: Floats, diagonal: Floats, is_scaled: bool) -> str:
    """Name the setting that most likely explains an excess scatter.

    Read noise shows most in the faintest detector, and bunching in the brightest.
    """
    if is_scaled:
        return _GAIN
    if finding.noise.flicker.any() and np.median(finding.noise.detectors) < 1 + _NOTICEABLE:
        return _BUNCHING
    size = len(diagonal)
    # The added variance in units of shot noise: 1 for an EMCCD, and alike in all for a gain.
    added = (finding.ratios[-size:] - 1) * variances[-size:] / np.maximum(diagonal, 1e-100)
    faint, bright = added[diagonal.argmin()], added[diagonal.argmax()]
    if faint > _AMPLIFIER + _UNLIKE * max(bright, 0):
        return "read_noise; else gain or excess_noise"
    if bright > _NOTICEABLE + _UNLIKE * max(faint, 0):
        return _BUNCHING
    if min(bright, faint) < _AMPLIFIER:
        return "excess_noise; else gain or read_noise"
    return _GAIN


def _looks_like_jitter(model: Model, values: Floats, weights: Floats, finding: Finding) -> bool:
    """Whether the probes' excess scatter has the pattern that a little more jitter would give."""
    points, weights = model.points(values[:1]), weights[:1]
    slow = dataclasses.replace(points.measurement, jitter_draws=1)
    trial = points.jitter + _TRIAL_JITTER * points.waist
    shaken = model.used(engine.moments(points.replace(measurement=slow, jitter=trial)))
    before = model.terms_of(points, ["separation"])
    after = before._replace(diagonal=shaken[:, 1], columns=shaken[:, 2:-1])
    ratios = _variances(weights, after)[0] / _variances(weights, before)[0]
    # On a logarithmic scale with a ceiling, a detector that should be dark does not decide alone.
    expected, seen = np.log(np.clip(np.nan_to_num([ratios, finding.ratios]), 1, _CEILING))
    return bool(expected @ seen > _ALIKE * np.linalg.norm(expected) * np.linalg.norm(seen))


def _weights(model: Model, terms: Terms, shots: int) -> Floats:
    """The weights of each parameter's observable, shape (sets, n, K)."""
    if model.fixed is not None:
        return np.tile(model.fixed, (len(terms.mean), 1, 1))
    priors = np.tile(model.prior_weights / np.sqrt(shots), (len(terms.mean), 1))
    return largest_is_one(observables(terms, priors)[0], axis=-1)


def _common_factor(rows: Floats) -> int:
    """The number that divides all counts, if that is no accident; else 1."""
    first = rows.ravel()[:_FIRST_LOOK]
    if np.any(first != np.rint(first)) or np.gcd.reduce(first.astype(np.int64)) == 1:
        return 1
    counts = rows[rows != 0]
    if (
        len(counts) < _NO_ACCIDENT
        or len(np.unique(counts)) < 3
        or np.any(counts != np.rint(counts))
    ):
        return 1
    return int(np.gcd.reduce(counts.astype(np.int64)))


def check_rows(rows: Floats, means: Floats, model: Model, values: Floats) -> Noise:
    """Compare rows, shape (sets, shots, K), with the `values` fitted to their means; and warn."""
    factor = 1 if model.setup.measurement.readout else _common_factor(rows)
    noise, is_named = Noise.uniform(len(rows)), False
    if rows.shape[1] > 1:
        noise, is_named = _check_scatter(rows, means, model, values, factor > 1)
    if factor == 1:
        return noise
    # Counts that come in steps are scaled ones, and have that many times the shot noise. Rare
    # counts and thermal light can hide that from the scatter of the rows.
    if not is_named:
        warn(
            f"all counts are multiples of {factor}, as for counts per second, and the error bar "
            f"allows for their larger shot noise: give a Readout with gain = {factor}, and the "
            "brightness and dark counts in photons"
        )
    terms = model.terms(values)
    weights, scaled = (
        _weights(model, terms, rows.shape[1]),
        terms._replace(diagonal=factor * terms.diagonal),
    )
    ratios = np.fmax(scaled.variances_of(weights) / terms.variances_of(weights), 1)
    return noise.no_less_than(Noise.uniform(1, factor)._replace(observables=ratios.T))


def _check_scatter(
    rows: Floats, means: Floats, model: Model, values: Floats, is_scaled: bool
) -> tuple[Noise, bool]:
    """The noise that the rows' scatter shows, and whether a warning has named an excess."""
    terms, bunching = model.terms(values), float(1 / model.setup.temporal_modes)
    weights = _weights(model, terms, rows.shape[1])
    weights = np.concatenate([weights, np.ones_like(weights[:, :1])], axis=1)
    variances = _variances(weights, terms)
    # Thermal light has an excess kurtosis of 6 at most, a squared pointing error one of 12, and
    # rare counts add to those.
    jitters = model.setup.has_jitter or "jitter" in model.names
    heavy = 6 * bunching + 12 * jitters / model.setup.measurement.jitter_draws
    rare = np.hstack([(weights**4 @ terms.diagonal[..., None])[..., 0], terms.diagonal])
    expected = Expected(
        weights.mT,
        variances,
        _variances(weights, _as_seen(terms, means, model.light(values))),
        heavy + 3 * rare / variances**2,
        functools.partial(_directions, model, values, terms),
    )
    finding = compare(rows, expected)
    if finding.more:
        suspect = _suspect(finding, variances.mean(axis=0), terms.diagonal.mean(axis=0), is_scaled)
        if not is_scaled and _looks_like_jitter(model, values, weights, finding):
            suspect += ". Pointing jitter would give this pattern too"
        warn(
            f"the rows scatter more than the setup predicts, by a factor of {finding.more:.3g} in "
            f"variance, {finding.effect}: the setting to check is {suspect}"
        )
    if finding.outliers.size:
        warn(
            f"the rows scatter more in {finding.outliers.size} of {len(rows)} windows, first in "
            f"number {finding.outliers[0]}, and their error bars follow them: did something jump?"
        )
    if finding.less:
        warn(
            f"the rows scatter less than the setup predicts, with {finding.less:.3g} of its "
            "variance. "
            + (
                "If a row spans many coherence times, set temporal_modes (inf for a laser or an "
                "LED), or the error bar may be too large. Else check"
                if bunching
                else "As temporal_modes is inf already, check"
            )
            + " gain, and look for a saturated or stuck detector, which would bias the estimate"
        )
    if finding.correlation_time:
        warn_of_correlation(finding.correlation_time)
    return finding.noise, bool(finding.more)
