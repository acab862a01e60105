"""From a model and mean counts to joint estimates: set the problem up, search, and conclude."""

import math
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.fits import FAR_FROM_ZERO
from symsr._estimation.inversion import EQUAL_FIT
from symsr._estimation.result import Estimate, estimates_of
from symsr._estimation.rows import Noise
from symsr._setups.parameters import PARAMETERS, Slope

from . import starts
from .coordinates import MOST_JITTER, at_same_centroid
from .curve import phase_errors, sees_light
from .goodness import Goodness, goodness
from .joint_fits import HIDDEN, JointFits
from .linear import observables
from .model import Model
from .scoring import ROUGHLY, Data, blocks
from .search import SHAPE, Found, Problem, search

# In units of `Model.resolution`, the separation that stands for zero: the means have reached their
# limit there, and need no wide arithmetic.
_ZERO = 1e-6
_GENERIC = 0.7  # in waists: a separation at which no slope vanishes by accident
# Sources with less imbalance are as good as equal, so its sign is no news.
_MARKED = 0.1
# Beyond so many standard errors from the other sign, the imbalance's own is sure. For a sorter the
# likelihood is far from quadratic, since only its imperfections tell left from right.
_SURE_ON_CAMERA, _SURE_ON_SORTER = 4, 12
_CONTRADICTED = 3.5  # standard deviations of an uncertain number, which chance gives once in 2000
_IN_CACHE = 40_000  # sets times detectors


def problem_of(model: Model, shots: int) -> Problem:
    """Find the parameters that change nothing, and refuse a separation that cannot be told."""
    rows = [PARAMETERS[name] for name in model.names]
    sizes = np.array([model.setup.waist if row.is_length else 1 for row in rows])
    # Away from the symmetries of the given values, at which a slope may vanish.
    moves = model.among(*model.unknown) & [
        row.slope is not Slope.LIGHT and row.low < 0 for row in rows
    ]
    moves |= model.among("jitter")
    values = np.tile(model.given, (2, 1))
    values[1] += starts.NUDGE * sizes * moves * np.linspace(1, 2, len(rows))
    values[:, 0] = _GENERIC * model.setup.waist
    terms, priors = model.terms(values), model.prior_weights

    def is_open(names: list[str]) -> bool:
        kept = model.among("separation", *names)
        some = terms._replace(slopes=terms.slopes[:, kept])
        solution = observables(some, np.tile(priors[kept] / math.sqrt(shots), (2, 1)))[1]
        return bool(solution.is_open[1, 0])

    if is_open(others := list(model.names[1:])):
        for name in model.names[1:]:
            fewer = [other for other in others if other != name]
            others = fewer if is_open(fewer) else others
        cause = (
            f"is confounded with {', '.join(others)}" if others else "does not change the counts"
        )
        advice = ": fix one of those, or give it as uncertain" * bool(others)
        raise ValueError(f"the separation {cause} in this setup, so it cannot be estimated{advice}")
    inert = ~np.asarray(terms.slopes.any(axis=(0, 2)))
    return Problem(model._replace(floor=_ZERO * model.resolution(shots)), inert, shots)


def _nearest_angle(model: Model, values: Floats) -> Floats:
    """Of the angles that describe the same sources, take the one nearest to the setup's."""
    if "angle" not in model.unknown:
        return values
    values, is_free = values.copy(), "imbalance" in model.unknown
    # Half a turn makes the sources trade places.
    period = (
        np.pi if is_free or not (model.setup.imbalance or "imbalance" in model.names) else 2 * np.pi
    )
    angles = values[..., model.names.index("angle")]
    turns = np.rint((angles - model.setup.angle) / period)
    angles -= period * turns
    if is_free:
        values[..., model.names.index("imbalance")] *= 1 - 2 * (turns % 2)
    return values


def _searched(problem: Problem, data: Data) -> Found:
    found = search(problem, data)
    values = np.where(
        problem.inert, problem.model.given, _nearest_angle(problem.model, found.pairs.values)
    )
    return found._replace(pairs=found.pairs._replace(values=values))


def _other_signs(fits: JointFits, errors: Floats) -> dict[int, str]:
    """Warnings for the sets that fit an imbalance of the opposite sign too."""
    problem, model, pairs = fits.problem, fits.problem.model, fits.found.pairs
    if "imbalance" not in model.unknown:
        return {}
    k = model.names.index("imbalance")
    ours, is_fitted = fits.values[:, k], errors[:, k] < np.inf
    deviance = np.where(pairs.values[..., k] * ours[:, None] < 0, pairs.deviance, np.inf)
    values = pairs.values[np.arange(len(ours)), deviance.argmin(axis=1)]
    limit, deviance = fits.profile.deviance + EQUAL_FIT, deviance.min(axis=1)
    # The valley to the other sign is curved, so hold the imbalance there and fit the rest.
    sure = _SURE_ON_CAMERA if starts.has_moments(model) else _SURE_ON_SORTER
    doubtful = is_fitted & (deviance > limit) & (abs(ours) + _MARKED < sure * errors[:, k])
    if (which := np.flatnonzero(doubtful)).size:
        opposite = -np.copysign(_MARKED, ours[which])
        start = at_same_centroid(model, fits.values[which], imbalance=opposite)
        found = problem._replace(tolerance=ROUGHLY).fit(fits.data, which, start, "imbalance")
        values[which], deviance[which] = found.values, found.deviance
    return {
        j: f"the counts cannot tell the sign of the imbalance: it is fitted as {ours[j]:.2g}, but "
        f"the opposite sign fits too: {values[j, k]:.2g}, with a separation of {values[j, 0]:.4g}"
        for j in np.flatnonzero(is_fitted & (deviance <= limit)).tolist()
    }


def _linearised(fits: JointFits, part: slice) -> tuple[Floats, ...]:
    """For some sets: the separation's weights, the covariance, and then their `Goodness`."""
    model, values, is_zero = fits.problem.model, fits.values[part], fits.is_zero[part]
    terms, noise, shots = model.terms(values), fits.noise.take(part), fits.data.shots[part]
    terms.slopes[is_zero[:, None] & model.among(*SHAPE)] = 0
    weights, solution = observables(terms, model.prior_weights / np.sqrt(shots)[:, None])
    # Each parameter follows the scatter of its own observable, but its prior does not.
    gains, of_counts = solution.gains, terms.columns.shape[1] + terms.mean.shape[1]
    gains[..., :of_counts] *= np.sqrt(noise.observables / noise.observables[0]).T[..., None]
    covariance = gains @ gains.mT / shots[:, None, None]
    covariance[solution.is_open[..., None] | solution.is_open[:, None]] = 0
    np.einsum("pii->pi", covariance)[solution.is_open] = np.inf
    terms.slopes[is_zero, 0] = 0
    tested = goodness(model, values, terms, fits.data.means[part], fits.shots, noise)
    return weights[:, 0], covariance, *tested


class JointFit(NamedTuple):
    """The local best fits of each set, if the rows scatter as modelled."""

    problem: Problem
    data: Data
    found: Found

    @property
    def values(self) -> Floats:
        """The best values of each set, shape (sets, n)."""
        pairs = self.found.pairs
        best = pairs.deviance.argmin(axis=1)
        return np.asarray(pairs.values[np.arange(len(best)), best])

    def estimates(self, noise: Noise) -> tuple[list[Estimate], Goodness]:
        (problem, data, found), model = self, self.problem.model
        if np.any(noise.observables[0] != 1):
            # Noisier counts weigh less against the uncertain values, and leave more in doubt.
            data = data._replace(shots=data.shots / noise.observables[0])
            found = _searched(problem, data)
        fits = JointFits(problem, data, found, noise)
        sets, size = data.means.shape
        parts = [_linearised(fits, part) for part in blocks(sets, _IN_CACHE // size)]
        weights, covariance, *tested = map(np.concatenate, zip(*parts, strict=True))
        asymptotic = np.sqrt(np.einsum("pii->pi", covariance))
        errors, closed = fits.cut(asymptotic[:, 0])
        # The weights give the separation, so the observable's standard error is the asymptotic one.
        shifts = phase_errors(model, fits.values, weights) / asymptotic[:, 0]
        warnings: list[dict[str, str]] = [{} for _ in errors]
        for k in np.flatnonzero(fits.is_hidden):
            warnings[k]["unbounded"] = HIDDEN
        is_far = abs(fits.separations) > FAR_FROM_ZERO * errors
        for k in np.flatnonzero(is_far & (fits.ratio < EQUAL_FIT)):
            warnings[k]["single"] = (
                "a single source fits these counts nearly as well as this pair, so quote the "
                "interval and not the standard error, or fix more of the unknowns"
            )
        pulls = abs(fits.values - model.given) * model.prior_weights
        for k, i in np.argwhere(pulls > _CONTRADICTED):
            warnings[k][model.names[i]] = (
                f"the counts put {model.names[i]} at {fits.values[k, i]:.4g}, which is "
                f"{pulls[k, i]:.1f} of your standard deviations from {model.given[i]:.4g}: check "
                "that value, or make it unknown"
            )
        jitters = fits.values[:, model.among("jitter")] / model.setup.waist
        for k in np.flatnonzero(np.isclose(jitters, MOST_JITTER).any(axis=1)):
            warnings[k]["limit"] = (
                "the fitted jitter ended at its limit of half a waist: do not trust this estimate"
            )
        for k in np.flatnonzero(~fits.settled):
            warnings[k]["unsettled"] = (
                "the joint fit did not settle: start it from better values of the unknowns"
            )
        for j, text in _other_signs(fits, asymptotic).items():
            warnings[j]["sign"] = text
        found_estimates = estimates_of(
            fits,
            errors,
            closed,
            tested[0],
            model.coefficients(weights),
            fits.alternatives,
            errors * shifts,
            dict(zip(model.names[1:], fits.values.T[1:], strict=True)),
            covariance,
            warnings,
        )
        return found_estimates, Goodness(*tested)


def fit_jointly(problem: Problem, means: Floats, first_window: int | None) -> JointFit:
    """Search sets of mean effective counts, shape (sets, K)."""
    model, shots = problem.model, np.full(len(means), float(problem.shots))
    if (unlit := np.flatnonzero(~sees_light(model, means, problem.shots))).size:
        place = "" if first_window is None else f" (in window {first_window + unlit[0]})"
        raise ValueError(
            f"the counts show no light above the dark counts, so {', '.join(model.names[1:])} "
            f"cannot be fitted{place}"
        )
    data = Data(means, shots, np.tile(model.given, (len(means), 1)))
    return JointFit(problem, data, _searched(problem, data))
