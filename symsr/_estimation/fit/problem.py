"""A forward model that is ready to fit: what it cannot determine is held, or refused."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from symsr._common.checks import Flags, Floats, Indices, Numbers

from . import likelihood, scoring
from .interface import Data, ForwardModel
from .observables import observables
from .scoring import Fit

# Local fits matter up to this far above the best in the deviance: as alternatives, or to intervals.
_MARGIN = 15.0
_GOOD_FIT = 0.01  # the p-value of a deviance that leaves little room for a much better one


class Problem(NamedTuple):
    model: ForwardModel
    inert: Flags  # (n,): the parameters on which the counts never depend, which are held
    shots: int  # behind each set of counts
    is_conditional: bool  # whether the shots are so few that fits use the conditional score
    tolerance: float
    good: float  # a deviance so low that the search need not follow every start to its end
    margin: float = _MARGIN

    @staticmethod
    def of(model: ForwardModel, shots: int) -> "Problem":
        """Find the parameters that change nothing, and refuse a d that cannot be told."""
        names, terms = model.parameters.names, model.terms(model.generic())
        priors = 1 / (model.parameters.deviations * math.sqrt(shots))
        inert = np.array([not slope.any() for slope in terms.slopes])
        if inert[0]:
            raise ValueError(f"the counts of this setup do not depend on the {names[0]}")

        def is_open(others: list[int]) -> bool:
            some = terms._replace(slopes=[terms.slopes[k] for k in (0, *others)])
            return bool(observables(some, priors[None, [0, *others]])[1].is_open[0, 0])

        if is_open(others := list(range(1, len(names)))):
            for k in range(1, len(names)):
                fewer = [other for other in others if other != k]
                others = fewer if is_open(fewer) else others
            raise ValueError(
                f"the {names[0]} is confounded with {', '.join(names[k] for k in others)} in this "
                "setup, so it cannot be estimated: fix one of those, or give it as uncertain"
            )
        # With a single parameter a step is cheap, so the fit goes on to nearly all digits.
        tolerance = scoring.SETTLED if len(names) > 1 else scoring.SETTLED**2
        good = float(chdtri(model.size, _GOOD_FIT))
        return Problem(model, inert, shots, model.has_few_modes, tolerance, good)

    def rough(self) -> "Problem":
        """The same, for fits whose deviance is only compared with a threshold."""
        return self._replace(tolerance=scoring.ROUGHLY)

    def data(self, means: Floats, shots: Numbers) -> Data:
        """Sets of mean counts, shape (sets, K), with the user's values of the parameters."""
        centres = np.tile(self.model.parameters.given, (len(means), 1))
        return Data(means, np.full(len(means), shots, float), centres)

    def expected(self, values: Floats, shots: Numbers) -> Data:
        """The data that these values would give without any noise, known as Asimov data."""
        mean = self.model.terms(values, self.model.parameters.names[:1]).mean.T
        return self.data(mean, shots)._replace(centres=values)

    @property
    def of_interest(self) -> Flags:
        """Marks d among the parameters, shape (n,)."""
        return self.model.parameters.among(self.model.parameters.names[0])

    def deviance(self, data: Data, which: Indices, values: Floats) -> Floats:
        """The deviance of the sets `which` at these values, with no fit."""
        if not which.size:
            return np.zeros(0)
        return likelihood.linearised(self.model, data, which, values, self.is_conditional).deviance

    def fit(
        self,
        data: Data,
        which: Indices,
        start: Floats,
        held: Flags | bool = False,
        best: Floats | None = None,
    ) -> Fit:
        """Fit the set `which[p]` from `start[p]`, for each p.

        `best` is the lowest deviance of each set so far. With it, hopeless fits are given up.
        """
        if not which.size:
            return Fit.missing(start)
        start = np.where(self.inert, self.model.parameters.given, start)
        goal = scoring.Goal(self.is_conditional, self.tolerance, best, self.margin, self.good)
        found = scoring.fit(self.model, data, which, start, self.inert | held, goal)
        return found._replace(values=self.model.canonical(found.values))

    def fit_all(
        self,
        data: Data,
        which: Indices,
        starts: Floats,
        held: Flags | bool = False,
        best: Floats | None = None,
    ) -> Fit:
        """Fit each of the sets `which` from all its starts. Arrays begin with (sets, starts)."""
        is_needed = ~np.isnan(starts[..., 0])
        found = Fit.missing(np.where(is_needed[..., None], starts, self.model.parameters.given))
        places = np.nonzero(is_needed)
        found.store(places, self.fit(data, which[places[0]], starts[places], held, best))
        return found

    def normalised(self, ratio: Numbers) -> Floats:
        """A likelihood ratio as it would be if the model's fluctuations were not skewed.

        The deviance counts a shared fluctuation by its square, but thermal light has the far
        heavier tail of a gamma distribution. This is that distribution's deviance, which is the
        same for small ratios and for many shots.
        """
        spread = max(self.model.bunching / self.shots, 1e-12)
        above = np.sqrt(np.minimum(ratio, 1e300) * spread)
        return np.asarray(2 * (above - np.log1p(above)) / spread)

    def p_bound(self, ratio: Numbers) -> Floats:
        """An upper bound on the null's p-value: that of a separate test in each detector.

        One degree of freedom is for d, and one for the steps that rare counts take.
        """
        degrees_of_freedom = 2 + np.sum(self.model.parameters.is_shape & ~self.inert)
        return np.asarray(self.model.size * chdtrc(degrees_of_freedom, self.normalised(ratio)))
