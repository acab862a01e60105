"""What follows from each estimate's own neighbourhood: its covariance, and the goodness of fit."""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats
from symsr._common.chunks import IN_CACHE, chunks
from symsr._estimation.fits import EQUAL_FIT, FAR_FROM_ZERO
from symsr._estimation.rows import Noise
from symsr._numeric.engine import Whitened

from .goodness import Goodness, goodness
from .inference import Inference
from .observables import least_squares, solver_of

# A parameter that could still lower the deviance by this much is stuck, at the end of its domain or
# on top of its curve. It has then used up no degree of freedom.
_STUCK = 0.05
_CONTRADICTED = 3.5  # standard deviations of an uncertain number, which chance gives once in 2000


class Conclusion(NamedTuple):
    """For each set of counts."""

    weights: Floats  # (sets, K): of the observable that measures d
    covariance: Floats  # (sets, n, n): the asymptotic one
    errors: Floats  # of d: the asymptotic ones, or less near zero
    is_bounded: Flags  # whether the counts set that error, rather than the range
    goodness: Goodness


def _linearised(
    inference: Inference, noise: Noise, shots: int, part: slice, is_tested: bool = True
) -> tuple[Floats, ...]:
    """For some sets: the weights, the covariance, and if `is_tested` the fields of `Goodness`."""
    model, data, noise = inference.problem.model, inference.data.take(part), noise.take(part)
    table, values, is_zero = model.parameters, inference.values[part], inference.is_zero[part]
    terms, root = model.terms(values), np.sqrt(data.shots)[:, None]
    for k in np.flatnonzero(table.is_shape).tolist():
        terms.slopes[k][:, is_zero] = 0
    solver, priors = solver_of(terms), 1 / (table.deviations * root)
    vectors = solver.whitened([*terms.slopes, data.means.T - terms.mean])
    solution = least_squares(Whitened(vectors.rest[:, :-1], vectors.z[:, :-1]), priors)
    weights = solver.weights_of_rows(solution.gains(vectors.rest[:, :-1], 1))[:, 0]

    # Each parameter follows the scatter of its own observable, but its prior does not.
    scatter = np.sqrt(noise.observables / noise.observables[0]).T[..., None]
    by_priors = solution.covariance * priors[:, None]
    of_counts = solution.covariance - by_priors @ by_priors.mT
    covariance = solution.covariance + (scatter * scatter.mT - 1) * of_counts
    covariance /= data.shots[:, None, None]
    covariance[solution.is_open[..., None] | solution.is_open[:, None]] = 0
    np.einsum("pii->pi", covariance)[solution.is_open] = np.inf
    if not is_tested:
        return weights, covariance

    along = sum((half[:, :-1] @ half[:, -1:].mT)[..., 0] for half in vectors)
    scores = along + (data.centres - values) * priors**2
    information = sum(np.vecdot(half[:, :-1], half[:, :-1]) for half in vectors) + priors**2
    is_free = (root * scores) ** 2 <= _STUCK * information
    is_free[is_zero] &= ~(table.is_shape | inference.problem.of_interest)
    return weights, covariance, *goodness(model, values, terms, is_free, data.means, shots, noise)


def conclude(inference: Inference, tested: Inference, noise: Noise, shots: int) -> Conclusion:
    """`tested` has the counts of all detectors, also if the estimates rest on one sum of them."""
    parts = chunks(len(inference.values), 2 * tested.problem.model.size, IN_CACHE)
    found = [_linearised(tested, noise, shots, part) for part in parts]
    weights, covariance, *fields = map(np.concatenate, zip(*found, strict=True))
    if inference is not tested:
        found = [_linearised(inference, noise, shots, part, is_tested=False) for part in parts]
        weights, covariance = map(np.concatenate, zip(*found, strict=True))
    errors, is_bounded = inference.error_bars(np.sqrt(covariance[:, 0, 0]))
    return Conclusion(weights, covariance, errors, is_bounded, Goodness(*fields))


def doubts(inference: Inference, errors: Floats) -> list[dict[str, str]]:
    """Each set's warnings about the fit itself, by their kind."""
    table, values = inference.problem.model.parameters, inference.values
    found: list[dict[str, str]] = [{} for _ in errors]
    is_far = abs(inference.estimates) > FAR_FROM_ZERO * errors
    for k in np.flatnonzero(is_far & (inference.found.ratio < EQUAL_FIT)):
        found[k]["single"] = (
            "a single source fits these counts nearly as well as this pair, so quote the "
            "interval and not the standard error, or fix more of the unknowns"
        )
    for k in np.flatnonzero(abs(inference.estimates) >= inference.range[1]):
        found[k]["range"] = (
            f"the counts point to a {table.names[0]} above {inference.range[1]:.3g}, out of this "
            "setup's sight: do not trust this estimate"
        )
    pulls = abs(values - table.given) / table.deviations
    for k, i in np.argwhere(pulls > _CONTRADICTED):
        found[k][table.names[i]] = (
            f"the counts put {table.names[i]} at {values[k, i]:.4g}, which is {pulls[k, i]:.1f} of "
            f"your standard deviations from {table.given[i]:.4g}: check that value, or make it "
            "unknown"
        )
    for k in np.flatnonzero(~inference.settled):
        found[k]["unsettled"] = (
            "the fit did not settle: start it from better values of the unknowns"
        )
    return found
