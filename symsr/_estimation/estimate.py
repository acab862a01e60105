"""The method of moments on a modelled setup."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from symsr import _checks as checks
from symsr._checks import Array, Flags, Floats
from symsr._numeric import engine
from symsr._numeric.engine import Points
from symsr._setups import Measurement, Sources, parameter_names

from . import data
from .curve import ModelCurve
from .goodness import p_values
from .inversion import EQUAL_FIT, Candidate, Inversion, equally_good
from .joint import estimate_jointly
from .result import Estimate, conclude, warn

_COUNTS_AT_ONCE = 50_000  # windows times detectors


def _sees_light(curve: ModelCurve) -> Flags:
    dark = engine.reading_terms(curve.setup.replace(brightness=0.0, separation=curve.setup.waist))
    light = (curve.means - dark.mean[:, None]).sum(axis=0)
    return np.asarray(light > 3 * np.sqrt(dark.diagonal.sum() / curve.shots))


def _best_fits(inversion: Inversion, sees_light: Flags) -> list[list[Candidate]]:
    """For each set of counts, the fits that are equally good."""
    found = []
    each = zip(inversion.candidates(), inversion.scan.misfit[:, 0], sees_light, strict=True)
    for candidates, at_zero, lit in each:
        fits = equally_good(candidates)
        # Darkness fits best if the sources have left the field, which is no measurement of them.
        if not lit and (fits[0].edge > 0 or at_zero > fits[0].misfit + EQUAL_FIT):
            fits = [Candidate(0.0, at_zero, -1)]
        if fits[0].edge > 0:
            raise ValueError(
                f"the counts point to a separation above {inversion.curve.grid[-1]:.3g}, out of "
                "this setup's sight"
            )
        found.append(fits)
    return found


def _alone(curve: ModelCurve) -> list[Estimate]:
    inversion = Inversion(curve)
    if not inversion.scan.information.any():
        raise ValueError("the counts of this setup do not depend on the separation")
    fits = _best_fits(inversion, _sees_light(curve))
    d, inside = np.array([one[0].separation for one in fits]), [not one[0].edge for one in fits]
    # At zero, or on top of a curve, the fit had no freedom to absorb anything.
    moves = inside & (abs(curve.at(d, np.arange(len(d))).excess) < 0.01)
    chances = p_values(curve.means, curve.shots, curve.setup.at(d), (), moves)
    if curve.fixed is None:
        # Many windows may end at zero, where the weights are a limit and slow to find.
        distinct, index = np.unique(d, return_inverse=True)
        weights = engine.weights(curve.setup.at(distinct))[index]
    else:
        weights = np.tile(curve.fixed, (len(d), 1))
    separations = [[fit.separation for fit in one] for one in fits]
    return conclude(inversion, separations, chances, weights, curve.shots)


class _Estimator:
    """A checked setup, with the options of `estimate`."""

    def __init__(
        self,
        sources: Sources,
        measurement: Measurement,
        design: float | None,
        unknown: Sequence[str],
    ) -> None:
        self.setup, self.unknown = (
            Points.of(0.0, sources, measurement),
            parameter_names("unknown", unknown),
        )
        if self.setup.shape:
            raise ValueError(
                f"estimate takes a single setup, but its fields broadcast to {self.setup.shape}"
            )
        checks.real("brightness", sources.brightness, 0, strict=True)
        if design is not None and self.unknown:
            raise ValueError(
                "give design or unknown, not both: one fixed observable cannot fit several "
                "parameters"
            )
        at = None if design is None else self.setup.at(checks.scalar("design", design, 0))
        self.fixed = None if at is None else engine.weights(at)

    def __call__(self, means: Floats, shots: int) -> list[Estimate]:
        """An estimate for each row of `means`."""
        step = 1 if self.unknown else max(1, _COUNTS_AT_ONCE // means.shape[1])
        estimates = []
        for first in range(0, len(means), step):
            curve = ModelCurve(means[first : first + step].T, shots, self.setup, fixed=self.fixed)
            if self.unknown and not _sees_light(curve).all():
                raise ValueError(
                    f"the counts show no light above the dark counts, so {', '.join(self.unknown)} "
                    "cannot be fitted"
                )
            with np.errstate(all="ignore"):
                estimates += (
                    estimate_jointly(curve, self.unknown) if self.unknown else _alone(curve)
                )
        return estimates


def _check_counts(counts: Array, are_means: bool) -> None:
    if counts.min() < 0:
        raise ValueError(
            "counts must be >= 0; for background-subtracted readings use a Calibration"
        )
    if not are_means and counts.dtype.kind == "f" and np.any(counts != np.rint(counts)):
        warn(
            "the counts are not whole numbers: for mean counts give shots, for analogue "
            "readings use a Calibration"
        )


def estimate(
    counts: ArrayLike,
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
    estimator = _Estimator(sources, measurement, design, unknown)
    mean, number = data.means(counts, shots, measurement.n_detectors)
    _check_counts(np.asarray(counts), are_means=shots is not None)
    return estimator(mean[None], number)[0]


def track(
    counts: ArrayLike,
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
    estimator = _Estimator(sources, measurement, design, unknown)
    runs = data.windows(counts, window, measurement.n_detectors)
    _check_counts(np.asarray(counts), are_means=False)
    return [one for run in runs for one in estimator(run.mean(axis=1), run.shape[1])]
