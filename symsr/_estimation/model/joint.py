"""Estimate the separation with other unknowns, from several starts if need be."""

import math
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats
from symsr._estimation.inversion import EQUAL_FIT, ON_CURVE, Candidate, Inversion, equally_good
from symsr._estimation.result import Estimate, conclude, warn
from symsr._estimation.rows import Noise
from symsr._numeric.engine import Points

from .curve import ModelCurve, resolution
from .goodness import p_values
from .scoring import JointFit

# In waists: where a joint fit starts again if the setup's values lead to a poor one.
_OTHER_STARTS = (0.1, 0.5, 1.5, 3.0)
# Sources with less imbalance are as good as equal, so its sign is no news.
_MARKED = 0.1
_SIGN_IS_SURE = 12  # the imbalance's distance from zero, in its standard errors


class _Run(NamedTuple):
    """Where a joint fit ended."""

    fit: Candidate
    curve: ModelCurve  # with the fitted setup
    settled: bool
    moves: Flags  # false at the floor of zero

    @property
    def points(self) -> Points:
        return self.curve.model.setup

    def p_value(self, noise: Noise) -> Floats:
        fitted = self.points.at(np.array([self.points.separation]))
        return p_values(self.curve, fitted, self.moves, noise.detectors)

    def covers(self, other: "_Run") -> bool:
        """Whether `other` found the same separation, and fits no better."""
        gap = abs(self.fit.separation - other.fit.separation)
        return gap <= 1e-3 * abs(self.fit.separation) and self.fit.misfit <= other.fit.misfit + 1e-2


class Joint:
    """For a curve with one set of counts."""

    def __init__(self, curve: ModelCurve) -> None:
        self._curve, model, given = curve, curve.model, curve.model.setup
        if not curve.sees_light().all():
            raise ValueError(
                f"the counts show no light above the dark counts, so {', '.join(model.unknown)} "
                "cannot be fitted"
            )
        self._fit = JointFit(curve.means[:, 0], curve.shots, model)
        start = self._fit.off_symmetry(given.replace(separation=0.7 * given.waist))
        if (confounded := self._fit.confounded(start)) is not None:
            cause = (
                f"is confounded with {', '.join(confounded)}"
                if confounded
                else "does not change the counts"
            )
            raise ValueError(f"the separation {cause} in this setup, so it cannot be estimated")

        self._runs: list[_Run] = []  # those with different separations
        self._tried: list[_Run] = []  # all, with those that only probe the imbalance's sign
        as_given = ModelCurve(curve.means, curve.shots, model._replace(unknown=()))
        for candidate in equally_good(Inversion(as_given).candidates()[0])[:3]:
            self._try_from(start.replace(separation=candidate.separation))
        chance = max(run.p_value(Noise.uniform(1)).item() for run in self._runs)
        if chance < 0.01 or curve.means.size <= len(self._fit.names):
            for d in np.outer((1, -1) if model.signed else 1, _OTHER_STARTS).ravel().tolist():
                self._try_from(start.replace(separation=d * given.waist))
        first = self._runs[0].points
        # Only its imperfections tell a sorter on which side the brighter source lies.
        if "imbalance" in model.unknown:
            self._try_from(first.replace(imbalance=-first.imbalance))
            self._try_other_sign(self._best(1.0)[0].points)
        if model.signed:
            self._try_from(first.replace(separation=-first.separation))

    def _imbalance_error(self, points: Points) -> float:
        k = self._fit.names.index("imbalance")
        return math.sqrt(self._fit.covariance(points)[k, k])

    def _try_other_sign(self, best: Points) -> None:
        """The valley to the other sign is curved, so hold the imbalance there and fit the rest."""
        curve, model = self._curve, self._curve.model
        if not abs(float(best.imbalance)) < _SIGN_IS_SURE * self._imbalance_error(best) < math.inf:
            return
        others = tuple(name for name in model.unknown if name != "imbalance")
        held = JointFit(curve.means[:, 0], curve.shots, model._replace(unknown=others))
        run = self._run(held, best.replace(imbalance=-math.copysign(_MARKED, best.imbalance)))
        self._tried += [run, self._run(self._fit, run.points)]

    def _run(self, fit: JointFit, start: Points) -> _Run:
        curve, model, d = self._curve, self._curve.model, float(start.separation)
        floor, least = float(abs(curve.grid).min()), resolution(model.setup, curve.shots)
        start = start.replace(separation=max(d, least) if d >= 0 else min(d, -least))
        points, settled = fit.run(start, floor)
        fitted = ModelCurve(curve.means, curve.shots, model._replace(setup=points))
        at = np.array([points.separation])
        here = fitted.at(at, np.zeros(1, int))
        # Towards zero the steps shrink with the separation, and never arrive.
        zero = (at <= floor) | ((here.excess < -ON_CURVE) & (at**2 * here.information < 1e-3))
        zero &= not model.signed
        found = Candidate(0.0 if zero else at.item(), here.misfit.item())
        return _Run(found, fitted, settled, ~zero)

    def _try_from(self, start: Points) -> None:
        self._tried.append(run := self._run(self._fit, start))
        if not any(earlier.covers(run) for earlier in self._runs):
            self._runs = [*(earlier for earlier in self._runs if not run.covers(earlier)), run]

    def _best(self, noise: float) -> tuple[_Run, list[Candidate]]:
        fits = equally_good([run.fit for run in self._runs], noise)
        return next(run for run in self._runs if run.fit is fits[0]), fits

    @property
    def values(self) -> dict[str, Floats]:
        """Each parameter, if the rows are as modelled."""
        points = self._best(1.0)[0].points
        return {name: np.array([getattr(points, name)]) for name in self._fit.names}

    def _warn_of_other_sign(self, best: _Run, noise: float) -> None:
        ours, limit = float(best.points.imbalance), best.fit.misfit + EQUAL_FIT * noise
        opposite = [run for run in self._tried if run.points.imbalance * ours < 0]
        other = min(opposite, key=lambda run: run.fit.misfit, default=None)
        if other and other.fit.misfit <= limit and self._imbalance_error(best.points) < math.inf:
            warn(
                f"the counts cannot tell the sign of the imbalance: it is fitted as {ours:.2g}, "
                f"but the opposite sign fits too: {other.points.imbalance:.2g}, with a separation "
                f"of {other.fit.separation:.4g}"
            )

    def estimates(self, noise: Noise) -> list[Estimate]:
        names, factor = self._fit.names, noise.observables[0]
        best, fits = self._best(factor.item())
        if not best.settled:
            warn("the joint fit did not settle: start it from better values of the unknowns")
        covariance = self._fit.covariance(best.points) * np.sqrt(
            noise.observables * noise.observables.T
        )
        if "imbalance" in names:
            self._warn_of_other_sign(best, factor.item())
        return conclude(
            Inversion(best.curve).with_noise(factor),
            noise.detectors,
            [[candidate.separation for candidate in fits]],
            best.p_value(noise),
            best.curve.model.coefficients(best.points)[None],
            {name: float(getattr(best.points, name)) for name in names[1:]},
            covariance,
        )
