"""A fixed observable is a forward model too: one with a single reading."""

from collections.abc import Sequence

import numpy as np

from symsr._common.checks import Floats
from symsr._numeric.engine import ReadingTerms

from .inference import Inference
from .interface import Data, ForwardModel
from .observables import largest_is_one, observables
from .problem import Problem
from .search import search

# The most that the weights are scaled by. The sum's variance is then so far above its mean that its
# Poisson deviance is that of a normal variable.
_MOST_GAIN = 1e4


class OneObservable(ForwardModel):
    """A weighted sum of the detectors of a model whose only parameter is d."""

    size, trusts_start = 1, True

    def __init__(self, whole: ForwardModel, design: float) -> None:
        """The observable that is optimal at d = `design`, in effective counts there."""
        terms = whole.terms(np.array([[design or whole.zero]]))
        weights = largest_is_one(observables(terms, np.zeros((1, 1)))[0][0, 0])
        slope = terms.slopes[0][:, 0]
        # As for a counter, the variance that the light adds is to equal the mean that it adds.
        of_mean, of_variance = weights @ slope, weights**2 @ slope
        gain = of_mean / of_variance if of_mean < _MOST_GAIN * of_variance else _MOST_GAIN
        self._whole, self.weights = whole, gain * weights
        self.parameters, self.scale, self.zero = whole.parameters, whole.scale, whole.zero
        self.null_degrees_of_freedom = whole.null_degrees_of_freedom
        self.resolution, self.bunching, self.cost = whole.resolution, whole.bunching, whole.cost

    def terms(self, values: Floats, slopes: Sequence[str] | None = None) -> ReadingTerms:
        terms, row = self._whole.terms(values), self.weights[None]
        # With weights of both signs, the shared fluctuations are no light that has shot noise.
        variance = row**2 @ terms.diagonal + sum((row @ column) ** 2 for column in terms.columns)
        return ReadingTerms(row @ terms.mean, variance, [], [row @ terms.slopes[0]])

    def deviance(self, seen: Floats, expected: Floats) -> Floats:
        """Negative weights can take the sum far below zero, where it is taken as normal."""
        below = np.minimum(seen, 0)
        beyond = below**2 / (expected + 1e-300) - 2 * below
        return np.asarray(super().deviance(seen - below, expected) + beyond)

    def light(self, values: Floats) -> Floats:
        return self.weights[None] @ self._whole.light(values)

    def simulate(self, values: Floats, shots: int, random: np.random.Generator) -> Floats:
        return self.observed(self._whole.simulate(values, shots, random))

    def observed(self, means: Floats) -> Floats:
        return means @ self.weights[:, None]

    def starts(self, data: Data) -> Floats:
        """These serve the trials near the null. Real counts start at the whole model's estimate."""
        sides = [[1.0], [-1.0]] if self.is_signed else [[1.0]]
        return np.tile(self.resolution * np.array(sides), (len(data.means), 1, 1))


def with_fixed_observable(whole: Inference, model: OneObservable) -> Inference:
    """The estimates from that observable. All detectors have chosen among its solutions."""
    problem = Problem.of(model, whole.problem.shots)
    data = whole.data._replace(means=model.observed(whole.data.means))
    first = np.where(whole.is_zero[:, None], model.resolution, whole.values)
    # The other sign may fit as well, and the interval must then span it.
    has_other = [
        any(other * d < 0 for other in others)
        for d, others in zip(first[:, 0], whole.alternatives, strict=True)
    ]
    starts = np.stack([first, np.where(np.c_[has_other], -first, np.nan)], axis=1)
    # Where the detectors together admit only the null, as without light, so does their sum.
    has_only_null = whole.found.fits.deviance.min(axis=1) == np.inf
    found = search(problem, data, starts)
    return Inference(problem, data, found.only_null(has_only_null & (found.ratio < np.inf)))
