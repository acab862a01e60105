"""Estimate the separation with other unknowns, from several starts if need be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symsr._numeric import engine
from symsr._numeric.engine import Points

from .curve import ModelCurve, resolution
from .goodness import p_values
from .inversion import Candidate, Inversion, equally_good
from .result import Estimate, conclude, warn
from .scoring import JointFit

# In waists: where a joint fit starts again if the setup's values lead to a poor one.
_OTHER_STARTS = (0.1, 0.5, 1.5, 3.0)


class _Run(NamedTuple):
    """Where a joint fit ended."""

    fit: Candidate
    points: Points
    settled: bool
    p_value: float

    def covers(self, other: "_Run") -> bool:
        """Whether `other` found the same separation, and fits no better."""
        gap = abs(self.fit.separation - other.fit.separation)
        return gap <= 1e-3 * self.fit.separation and self.fit.misfit <= other.fit.misfit + 1e-2


def _run(fit: JointFit, start: Points, floor: float) -> _Run:
    points, settled = fit.run(start, floor)
    means, d = fit.mean[:, None], np.array([points.separation])
    here = ModelCurve(means, fit.shots, points, fit.names[1:]).at(d, np.zeros(1, int))
    # Towards zero the steps shrink with the separation, and never arrive.
    zero = (d <= floor) | ((here.excess < -0.01) & (d**2 * here.information < 1e-3))
    (chance,) = p_values(means, fit.shots, points.at(d), fit.names[1:], ~zero)
    return _Run(Candidate(0.0 if zero else d.item(), here.misfit.item()), points, settled, chance)


def estimate_jointly(curve: ModelCurve, unknown: Sequence[str]) -> list[Estimate]:
    """The estimate for a curve with one set of counts, from several starts if need be."""
    mean, shots, given = curve.means[:, 0], curve.shots, curve.setup
    fit, floor = JointFit(mean, shots, unknown), float(curve.grid[0])
    start = fit.off_symmetry(given.replace(separation=0.7 * given.waist))
    if (confounded := fit.confounded(start)) is not None:
        cause = (
            f"is confounded with {', '.join(confounded)}"
            if confounded
            else "does not change the counts"
        )
        raise ValueError(f"the separation {cause} in this setup, so it cannot be estimated")

    runs: list[_Run] = []

    def try_from(points: Points) -> None:
        d = max(float(points.separation), resolution(given, shots))
        run = _run(fit, points.replace(separation=d), floor)
        if not any(earlier.covers(run) for earlier in runs):
            runs[:] = [*(earlier for earlier in runs if not run.covers(earlier)), run]

    for candidate in equally_good(Inversion(curve).candidates()[0])[:3]:
        try_from(start.replace(separation=candidate.separation))
    if max(run.p_value for run in runs) < 0.01 or mean.size <= len(fit.names):
        for d in _OTHER_STARTS:
            try_from(start.replace(separation=d * given.waist))
    if "imbalance" in unknown:
        # Only its imperfections tell a sorter which source is the brighter, so both may fit.
        try_from(runs[0].points.replace(imbalance=-runs[0].points.imbalance))
    fits = equally_good([run.fit for run in runs])
    _, points, settled, chance = next(run for run in runs if run.fit is fits[0])
    if not settled:
        warn("the joint fit did not settle: start it from better values of the unknowns")
    return conclude(
        Inversion(ModelCurve(curve.means, shots, points, unknown)),
        [[candidate.separation for candidate in fits]],
        np.array([chance]),
        engine.weights(points, unknown)[None],
        shots,
        {name: float(getattr(points, name)) for name in unknown},
        fit.covariance(points),
    )
