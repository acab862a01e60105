"""Fit the separation alone, to many sets of counts at once."""

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.inversion import EQUAL_FIT, Candidate, Inversion, equally_good
from symsr._estimation.result import Estimate, conclude
from symsr._estimation.rows import Noise

from .curve import ModelCurve
from .goodness import p_values


class Alone:
    def __init__(self, curve: ModelCurve) -> None:
        self._curve, self._inversion = curve, Inversion(curve)
        if not self._inversion.scan.information.any():
            raise ValueError("the counts of this setup do not depend on the separation")
        self._candidates = self._inversion.candidates()
        self._fits = self._best_fits(np.ones(len(self._candidates)))

    @property
    def values(self) -> dict[str, Floats]:
        """The separation of each set, if the rows are as modelled."""
        d = np.array([one[0].separation for one in self._fits])
        return {"separation": np.maximum(d, self._curve.grid[0])}

    def _best_fits(self, noise: Floats) -> list[list[Candidate]]:
        """For each set, the fits that are equally good."""
        found, at_zero = [], self._inversion.scan.misfit[:, abs(self._curve.grid).argmin()]
        each = zip(self._candidates, noise, at_zero, self._curve.sees_light(noise), strict=True)
        for candidates, factor, misfit, lit in each:
            fits = equally_good(candidates, factor)
            # Darkness fits best if the sources have left the field, which does not measure them.
            if not lit and (fits[0].is_outside or misfit > fits[0].misfit + EQUAL_FIT * factor):
                fits = [Candidate(0.0, misfit, -1)]
            found.append(fits)
        return found

    def estimates(self, noise: Noise) -> list[Estimate]:
        curve, model, factors = self._curve, self._curve.model, noise.observables[0]
        fits = self._fits if np.all(factors == 1) else self._best_fits(factors)
        if any(one[0].is_outside for one in fits):
            raise ValueError(
                f"the counts point to a separation above {curve.grid[-1]:.3g}, out of this "
                "setup's sight"
            )
        inversion = self._inversion.with_noise(factors)
        d = np.array([one[0].separation for one in fits])
        # At zero, or on top of a curve, the fit had no freedom to absorb anything.
        inside = [not one[0].edge for one in fits]
        moves = inside & (abs(inversion.at(d, np.arange(len(d))).excess) < 0.01)
        chances = p_values(curve, model.setup.at(d), moves, noise.detectors)
        # Many windows may end at zero, where the weights are a limit and slow to find.
        distinct, index = np.unique(d, return_inverse=True)
        weights = model.coefficients(model.setup.at(distinct))[index]
        separations = [[fit.separation for fit in one] for one in fits]
        return conclude(inversion, noise.detectors, separations, chances, weights)
