"""Check the rows of a modelled bench, and name the setting to suspect if they scatter otherwise."""

import dataclasses

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.fit.interface import ForwardModel
from symsr._estimation.fit.observables import largest_is_one, observables
from symsr._estimation.fit.scatter import expected_scatter, probe_variances
from symsr._estimation.notices import warn, warn_of_correlation
from symsr._estimation.rows import Finding, Noise, compare
from symsr._numeric import engine

from .bench import Bench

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


def _looks_like_jitter(bench: Bench, values: Floats, weights: Floats, finding: Finding) -> bool:
    """Whether the probes' excess scatter has the pattern that a little more jitter would give."""
    points, weights = bench.points(values[:1]), weights[:1]
    slow = dataclasses.replace(points.measurement, jitter_draws=1)
    shaken = points.replace(measurement=slow, jitter=points.jitter + _TRIAL_JITTER * points.waist)
    after, before = (engine.reading_terms(one, kept=bench.kept) for one in (shaken, points))
    ratios = probe_variances(after, weights)[0] / probe_variances(before, weights)[0]
    # On a logarithmic scale with a ceiling, a detector that should be dark does not decide alone.
    expected, seen = np.log(np.clip(np.nan_to_num([ratios, finding.ratios]), 1, _CEILING))
    return bool(expected @ seen > _ALIKE * np.linalg.norm(expected) * np.linalg.norm(seen))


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


def _warn_of(finding: Finding, suspect: str, sets: int, is_thermal: bool) -> None:
    if finding.more:
        warn(
            f"the rows scatter more than the setup predicts, by a factor of {finding.more:.3g} in "
            f"variance, {finding.effect}: the setting to check is {suspect}"
        )
    if finding.outliers.size:
        warn(
            f"the rows scatter more in {finding.outliers.size} of {sets} windows, first in "
            f"number {finding.outliers[0]}, and their error bars follow them: did something jump?"
        )
    if finding.less:
        advice = (
            "If a row spans many coherence times, set temporal_modes (inf for a laser or an "
            "LED), or the error bar may be too large. Else check"
            if is_thermal
            else "As temporal_modes is inf already, check"
        )
        warn(
            f"the rows scatter less than the setup predicts, with {finding.less:.3g} of its "
            f"variance. {advice} gain, and look for a saturated or stuck detector, which would "
            "bias the estimate"
        )
    if finding.correlation_time:
        warn_of_correlation(finding.correlation_time)


def check_rows(
    bench: Bench, model: ForwardModel, rows: Floats, values: Floats, fixed: Floats | None
) -> Noise:
    """Compare rows, shape (sets, shots, K), with the `values` fitted to their means; and warn.

    `fixed` are the weights of the observable, shape (K,), if they do not follow the separation.
    """
    (sets, shots, size), noise = rows.shape, Noise.uniform(len(rows))
    factor, is_named = 1 if bench.setup.measurement.readout else _common_factor(rows), False
    if shots == factor == 1:
        return noise
    terms = model.terms(values)
    if fixed is None:
        priors = np.tile(1 / (model.parameters.deviations * np.sqrt(shots)), (sets, 1))
        weights = largest_is_one(observables(terms, priors)[0])
    else:
        weights = np.tile(largest_is_one(fixed), (sets, 1, 1))

    if shots > 1:
        sums = np.concatenate([weights, np.ones((sets, 1, size))], axis=1)
        expected = expected_scatter(model, values, terms, rows.mean(axis=1), sums)
        finding, suspect = compare(rows, expected), ""
        if finding.more:
            typical = expected.variance.mean(axis=0), terms.diagonal.mean(axis=1)
            suspect = _suspect(finding, *typical, is_scaled=factor > 1)
            if factor == 1 and _looks_like_jitter(bench, values, sums, finding):
                suspect += ". Pointing jitter would give this pattern too"
        _warn_of(finding, suspect, sets, bool(bench.setup.temporal_modes < np.inf))
        noise, is_named = finding.noise, bool(finding.more)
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
    scaled = terms._replace(diagonal=factor * terms.diagonal)
    ratios = np.fmax(probe_variances(scaled, weights) / probe_variances(terms, weights), 1)
    return noise.no_less_than(Noise.uniform(1, factor)._replace(observables=ratios.T[:-size]))
