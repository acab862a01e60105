"""Fit the separation, with all else known, to many sets of counts at once."""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.inversion import EQUAL_FIT, ON_CURVE, Candidate, Inversion, equally_good
from symsr._estimation.result import Estimate, conclude
from symsr._estimation.rows import Noise

from .curve import ModelCurve, sees_light
from .goodness import Goodness, goodness


class SeparationFit(NamedTuple):
    """The local best fits of each set. Which of them fit equally well depends on the noise."""

    curve: ModelCurve
    inversion: Inversion
    candidates: list[list[Candidate]]

    @property
    def values(self) -> Floats:
        """The separation of each set if the rows scatter as modelled, shape (sets, 1)."""
        d = np.array([[one[0].separation] for one in self._best(np.ones(len(self.candidates)))])
        return np.asarray(np.maximum(d, self.curve.grid[0]))

    def _best(self, noise: Floats) -> list[list[Candidate]]:
        """For each set, the fits that are equally good, given its factor on the variance."""
        found, at_zero = [], self.inversion.scan.misfit[:, abs(self.curve.grid).argmin()]
        is_lit = sees_light(self.curve.model, self.curve.means.T, self.curve.shots, noise)
        each = zip(self.candidates, noise, at_zero, is_lit, strict=True)
        for candidates, factor, misfit, lit in each:
            fits = equally_good(candidates, factor)
            # With no light, a huge separation fits best only because both sources miss the
            # detectors. Report zero.
            if not lit and (fits[0].is_outside or misfit > fits[0].misfit + EQUAL_FIT * factor):
                fits = [Candidate(0.0, misfit, -1)]
            found.append(fits)
        return found

    def estimates(self, noise: Noise) -> tuple[list[Estimate], Goodness]:
        curve, model, factors = self.curve, self.curve.model, noise.observables[0]
        fits = self._best(factors)
        if any(one[0].is_outside for one in fits):
            raise ValueError(
                f"the counts point to a separation above {curve.grid[-1]:.3g}, out of this "
                "setup's sight"
            )
        inversion = self.inversion.with_noise(factors)
        d = np.array([one[0].separation for one in fits])
        inside = [not one[0].edge for one in fits]
        is_fitted = inside & (abs(inversion.at(d, np.arange(len(d))).excess) < ON_CURVE)
        values = np.maximum(d, curve.grid[0])[:, None]
        terms = model.terms(values)
        terms.slopes[~is_fitted] = 0
        tested = goodness(model, values, terms, curve.means.T, curve.shots, noise)
        if model.fixed is None:
            # Many windows may end at zero, where the weights are a limit and slow to find.
            distinct, index = np.unique(d, return_inverse=True)
            weights = model.weights(distinct)[index]
        else:
            weights = np.tile(model.fixed, (len(d), 1))
        separations = [[fit.separation for fit in one] for one in fits]
        found = conclude(inversion, noise, separations, tested.p_value, model.coefficients(weights))
        return found, tested


def fit_separation(curve: ModelCurve) -> SeparationFit:
    """Scan the curve, and refine each separation at which the observable has its measured mean."""
    inversion = Inversion(curve)
    if not inversion.scan.information.any():
        raise ValueError("the counts of this setup do not depend on the separation")
    return SeparationFit(curve, inversion, inversion.candidates())
