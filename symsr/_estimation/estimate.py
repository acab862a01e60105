"""The method of moments on a modelled setup."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from symsr import _checks as checks
from symsr._numeric import engine
from symsr._numeric.api import coefficients_at
from symsr._numeric.points import Points
from symsr._setups import Measurement, Sources, check_setup, parameter_names

from . import data
from .curve import ModelCurve, resolution
from .goodness import p_value
from .inversion import EQUAL_FIT, Candidate, Inversion, equally_good
from .joint import JointFit
from .result import Estimate, conclude, warn

# In waists: where a joint fit starts again if the setup's values lead to a poor one.
_OTHER_STARTS = (0.1, 0.5, 1.5, 3.0)


def _sees_light(curve: ModelCurve) -> bool:
    dark = np.broadcast_to(curve.points.dark, curve.mean.shape)
    variance = engine.model_of(curve.measurement).dark_variance(dark).sum()
    return bool((curve.mean - dark).sum() > 3 * np.sqrt(variance / curve.shots))


def _fits(inversion: Inversion, curve: ModelCurve) -> list[Candidate]:
    fits = equally_good(inversion.candidates())
    at_zero = inversion.scan.misfit[0]
    # Darkness fits best if the sources have left the field, which is no measurement of them.
    if not _sees_light(curve) and (fits[0].edge > 0 or at_zero > fits[0].misfit + EQUAL_FIT):
        return [Candidate(0.0, at_zero, -1)]
    return fits


def _alone(curve: ModelCurve) -> Estimate:
    inversion = Inversion(curve)
    if not inversion.scan.information.any():
        raise ValueError("the counts of this setup do not depend on the separation")
    fits = _fits(inversion, curve)
    if fits[0].edge > 0:
        raise ValueError(
            f"the counts point to a separation above {curve.grid[-1]:.3g}, out of "
            "this setup's sight"
        )
    points = curve.points.replace(separation=fits[0].separation)
    # At zero, or on top of a curve, the fit had no freedom to absorb anything.
    free = not fits[0].edge and abs(curve.at(points.separation).excess[0]) < 0.01
    chance = p_value(curve.mean, curve.shots, points, curve.measurement, ["separation"] * int(free))
    weights = coefficients_at(points, curve.measurement, ()) if curve.fixed is None else curve.fixed
    return conclude(inversion, [fit.separation for fit in fits], chance, weights, curve.shots)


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
    mean, d = fit.mean[:, 0], points.separation
    here = ModelCurve(mean, fit.shots, points, fit.measurement, fit.names[1:]).at(d)
    # Towards zero the steps shrink with the separation, and never arrive.
    zero = d <= floor or (here.excess[0] < -0.01 and d**2 * here.information[0] < 1e-3)
    chance = p_value(mean, fit.shots, points, fit.measurement, fit.names[int(zero) :])
    return _Run(Candidate(0.0 if zero else d, here.misfit[0]), points, settled, chance)


def _jointly(curve: ModelCurve, unknown: Sequence[str]) -> Estimate:
    mean, shots, measurement, given = curve.mean, curve.shots, curve.measurement, curve.points
    if not _sees_light(curve):
        raise ValueError(
            f"the counts show no light above the dark counts, so {', '.join(unknown)} "
            "cannot be fitted"
        )
    fit, floor = JointFit(mean, shots, measurement, unknown), float(curve.grid[0])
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
        d = max(points.separation, resolution(given, shots))
        run = _run(fit, points.replace(separation=d), floor)
        if not any(earlier.covers(run) for earlier in runs):
            runs[:] = [*(earlier for earlier in runs if not run.covers(earlier)), run]

    for candidate in equally_good(Inversion(curve).candidates())[:3]:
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
        Inversion(ModelCurve(mean, shots, points, measurement, unknown)),
        [candidate.separation for candidate in fits],
        chance,
        coefficients_at(points, measurement, unknown),
        shots,
        {name: float(getattr(points, name)) for name in unknown},
        fit.covariance(points),
    )


def estimate(
    counts: Any,
    sources: Sources,
    measurement: Measurement,
    shots: int | None = None,
    *,
    design: float | None = None,
    unknown: Sequence[str] = (),
) -> Estimate:
    """Estimate the separation from photon counts. No starting guess is needed.

    The estimate is the separation at which the observable that is optimal there has the
    measured mean. An `EstimationWarning` reports a bad fit or an ambiguity.

    Parameters
    ----------
    counts : array_like, shape (shots, K), or (K,) with `shots`
        The counts of each shot, or their means. Dark counts are included.
    sources : Sources
    measurement : Demultiplexer or Camera
        One setup: no field may be an array of alternatives.
    shots : int, optional
        The number of shots behind mean counts.
    design : float, optional
        Use the observable that is optimal at this separation, whatever the counts.
    unknown : sequence of str
        Parameters to fit too, as for `sensitivity`, starting from the setup's values.

    Returns
    -------
    Estimate
    """
    points, names = Points.of(0.0, sources, measurement), parameter_names("unknown", unknown)
    if points.shape:
        raise ValueError(
            f"estimate takes a single setup, but its fields broadcast to {points.shape}"
        )
    checks.real("brightness", sources.brightness, 0, strict=True)
    mean, number = data.means(counts, shots, measurement.n_detectors)
    given = np.asarray(counts)
    if given.min() < 0:
        raise ValueError(
            "counts must be >= 0; for background-subtracted readings use a Calibration"
        )
    if shots is None and given.dtype.kind == "f" and np.any(given != np.rint(given)):
        warn(
            "the counts are not whole numbers: for mean counts give shots, for analogue "
            "readings use a Calibration"
        )
    if design is None:
        curve = ModelCurve(mean, number, points, measurement)
    elif names:
        raise ValueError(
            "give design or unknown, not both: one fixed observable cannot fit several parameters"
        )
    else:
        fixed = coefficients_at(
            points.replace(separation=checks.scalar("design", design, 0)), measurement, ()
        )
        curve = ModelCurve(mean, number, points, measurement, fixed=fixed)
    with np.errstate(all="ignore"):
        return _jointly(curve, names) if names else _alone(curve)


def track(
    counts: Any,
    sources: Sources,
    measurement: Measurement,
    window: int,
    *,
    design: float | None = None,
    unknown: Sequence[str] = (),
) -> list[Estimate]:
    """Follow a changing separation: `estimate` on consecutive windows of shots.

    Parameters
    ----------
    counts : array_like, shape (shots, K)
    window : int
        Shots per window. Any shots left over make a last, shorter one.
    sources, measurement, design, unknown
        As for `estimate`.

    Returns
    -------
    list of Estimate
    """
    check_setup(sources, measurement)
    parts = data.windows(counts, window, measurement.n_detectors)
    return [estimate(part, sources, measurement, design=design, unknown=unknown) for part in parts]
