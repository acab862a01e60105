"""How a modelled setup's rows should scatter, and which setting to suspect if they do not."""

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.result import warn, warn_of_correlation
from symsr._estimation.rows import Expected, Finding, Noise, compare
from symsr._numeric import engine
from symsr._numeric.engine import Points, ReadingTerms, Solver, dot

from .model import Model, detector_variances, largest_is_one, variance_of

_AMPLIFIER = 2.5  # few amplifiers add more than this many times the shot noise
_NOTICEABLE = 0.2  # the least added variance that says anything, in units of shot noise
_UNLIKE = 4  # the ratio at which two detectors' added noise counts as different


def _weights(model: Model, terms: ReadingTerms) -> list[Floats]:
    """The weights of each parameter's observable, and of the total; each of shape (K, sets)."""
    total = np.ones_like(terms.mean)
    if model.fixed is not None:
        return [model.fixed[:, None] * total, total]
    solver, slopes = Solver(terms.diagonal, terms.columns), terms.slopes
    rests = [solver.remainder_of(slopes, k) for k in range(len(slopes))]
    return [*(largest_is_one(solver.weights(rest)) for rest in rests), total]


def _variances(weights: list[Floats], terms: ReadingTerms) -> Floats:
    each = detector_variances(terms)
    return np.vstack([*(variance_of(one, terms) for one in weights), each]).T


def _as_seen(terms: ReadingTerms, means: Floats, bunching: float) -> ReadingTerms:
    """The terms if each detector had the light it saw: a wrong mean is the p-value's to report."""
    # The first two columns of U add up to the light, times the root of the bunching.
    surplus, light = means - terms.mean, terms.columns[0] + terms.columns[1]
    share = np.maximum(light + np.sqrt(bunching) * surplus, 0) / np.maximum(light, 1e-100)
    columns = [column * share for column in terms.columns]
    return terms._replace(diagonal=np.maximum(terms.diagonal + surplus, 0), columns=columns)


def _suspect(finding: Finding, variances: Floats, diagonal: Floats) -> str:
    """Name the setting that most likely explains an excess scatter.

    Read noise shows most in the faintest detector, and bunching in the brightest.
    """
    size = len(diagonal)
    # The added variance in units of shot noise: 1 for an EMCCD, and alike in all for a gain.
    added = (finding.ratios[-size:] - 1) * variances[-size:] / np.maximum(diagonal, 1e-100)
    faint, bright = added[diagonal.argmin()], added[diagonal.argmax()]
    if faint > _AMPLIFIER + _UNLIKE * max(bright, 0):
        return "read_noise; else gain or excess_noise"
    if bright > _NOTICEABLE + _UNLIKE * max(faint, 0):
        return "temporal_modes, or the source flickers; else gain, excess_noise or read_noise"
    if min(bright, faint) < _AMPLIFIER:
        return "excess_noise; else gain or read_noise"
    return "gain, as for counts per second; else excess_noise or read_noise"


def check_rows(rows: Floats, means: Floats, model: Model, fits: Points) -> Noise:
    """Compare rows, shape (sets, shots, K), with the setup as fitted to their means; and warn."""
    terms = engine.reading_terms(fits, ["separation", *model.unknown])
    weights, bunching = _weights(model, terms), float(1 / fits.temporal_modes)
    variances = _variances(weights, terms)
    # Thermal light has an excess kurtosis of 6 at most, and rare counts add to it.
    rare = np.vstack([*(dot(one**4, terms.diagonal) for one in weights), terms.diagonal]).T
    expected = Expected(
        np.transpose(weights),
        variances,
        _variances(weights, _as_seen(terms, means.T, bunching)),
        6 * bunching + 3 * rare / variances**2,
    )
    finding = compare(rows, expected)
    if finding.more:
        suspect = _suspect(finding, variances.mean(axis=0), terms.diagonal.mean(axis=1))
        warn(
            f"the rows scatter more than the setup predicts, by a factor of {finding.more:.3g} in "
            f"variance, and the error bar follows them: the setting to check is {suspect}"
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
    return finding.noise
