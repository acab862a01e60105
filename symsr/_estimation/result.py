"""The result of an estimate, and the warnings that go with it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from symsr._common import checks
from symsr._common.checks import Floats

from .inversion import Interval, Inversion, Means

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from symsr._charts.draw import Places

BAD_FIT = 1e-3
_ONE_SIGMA = math.erf(math.sqrt(0.5))
# Beyond this many standard errors from zero, the asymptotic error needs no second look.
_RESOLVED = 5
# A shift of this many standard errors takes a 95% interval down to 92%.
_NOTABLE_SHIFT = 0.5


class EstimationWarning(UserWarning):
    """The estimate needs care: a bad fit, an ambiguity, or counts that set no bound."""


def warn(message: str) -> None:
    checks.warn(message, EstimationWarning)


def warn_of_correlation(time: float) -> None:
    warn(
        f"the rows are correlated in time, so {time:.3g} of them are worth one independent row, "
        "and the error bar allows for that: the detector is slower than the sampling, or "
        "something drifts"
    )


class Fits:
    """All estimates that were made together. Their intervals are found together, on first use."""

    def __init__(self, inversion: Inversion, separations: Floats, noise: Floats) -> None:
        self._inversion, self._separations = inversion, separations
        self._noise = np.broadcast_to(noise, (len(noise), len(separations)))
        self.starts_at_zero, self.range = (
            inversion.curve.starts_at_zero,
            inversion.curve.grid[[0, -1]],
        )
        self._by_level: dict[float, Interval] = {}

    def interval(self, which: int, level: float) -> tuple[float, float, bool]:
        """One estimate's interval, and whether the counts set both its ends."""
        if level not in self._by_level:
            sets = np.arange(len(self._separations))
            with np.errstate(all="ignore"):
                self._by_level[level] = self._inversion.interval(self._separations, sets, level)
        low, high, closed = (part[which].item() for part in self._by_level[level])
        return low, high, closed

    def means(self, which: int) -> Means:
        with np.errstate(all="ignore"):
            d = float(self._separations[which])
            return self._inversion.curve.means_at(d, which, self._noise[:, which])

    def observable_chi_square(self, which: int, d: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._inversion.observable_chi_square(self._separations[which], which, d)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A separation estimated from counts. Lengths are in the unit of the setup.

    Attributes
    ----------
    separation : float
        Zero where the counts are at or under the noise floor, unless it may be negative.
    standard_error : float
        1/sqrt(shots M), or more if the rows scatter more than they should. Where it diverges,
        as near zero, it is cut to the width of the 68% interval; quote `interval` there.
    p_value : float
        The chance of a fit this poor if the setup is right; 1 if nothing is left to test.
    coefficients : ndarray, shape (K,)
        The weights of the observable, at unit norm.
    shots : int
    alternatives : tuple of float
        Separations farther from zero that fit as well.
    parameters : dict of str to float
        The separation, then each unknown that was fitted with it.
    covariance : ndarray, shape (P, P)
        Of `parameters`, in their order. The variance is inf for an unknown that the counts
        do not determine.
    phase_error : float
        The rms shift of the separation over the phases that a `power_crosstalk` matrix hides;
        zero without one. It is systematic, and is not part of `standard_error` or `interval`.
    """

    separation: float
    standard_error: float
    p_value: float
    coefficients: Floats = field(repr=False)
    shots: int
    alternatives: tuple[float, ...]
    parameters: dict[str, float] = field(repr=False)
    covariance: Floats = field(repr=False)
    _fits: Fits = field(repr=False)
    _index: int = field(default=0, repr=False)
    phase_error: float = field(default=0.0, repr=False)

    @property
    def is_upper_limit(self) -> bool:
        """Whether the estimate is zero, so that only the top of `interval` says anything."""
        return self.separation == 0 and self._fits.starts_at_zero

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The separations around the estimate that the counts do not reject.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.

        Returns
        -------
        low, high : float
            Asymmetric near zero, and negative only if signed. `alternatives` are not included.
        """
        if not 0 < checks.scalar("level", level) < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}")
        low, high, closed = self._fits.interval(self._index, float(level))
        if not closed:
            warn(
                f"the {100 * level:g}% interval ({low:.4g}, {high:.4g}) is cut off by the "
                "end of the range"
            )
        return low, high

    def plot(self, ax: Places = None) -> Figure:
        """Draw the measured and the fitted means, their residuals, and the misfit against d.

        The misfit is the test behind `interval`, and the 95% interval is marked on it. This
        needs the ``plot`` extra.

        Parameters
        ----------
        ax : matplotlib Axes, or a sequence of up to three, optional
            Where to draw those panels, in that order; None leaves one out. By default they go
            into a new pyplot figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from symsr._charts import draw

        from . import pictures

        return draw.in_axes(lambda: pictures.estimate(self), ax)


def conclude(
    inversion: Inversion,
    noise: Floats,
    fits: Sequence[Sequence[float]],
    p_values: Floats,
    coefficients: Floats,
    unknowns: dict[str, float] | None = None,
    covariance: Floats | None = None,
) -> list[Estimate]:
    """For each set of counts, the estimate at the first of its equally good fits.

    `noise` is `Noise.detectors`, and `coefficients` has a row for each set. `unknowns` and
    `covariance` are those of a joint fit.
    """
    separations, sets = np.array([one[0] for one in fits], float), np.arange(len(fits))
    with np.errstate(divide="ignore"):
        errors = 1 / np.sqrt(inversion.at(separations, sets).information)
    closed, reach = np.ones(len(fits), bool), np.zeros((len(fits), 2))
    if (near := np.flatnonzero(abs(separations) < _RESOLVED * errors)).size:
        low, high, closed[near] = inversion.interval(separations[near], near, _ONE_SIGMA)
        errors[near] = np.minimum(errors[near], high - low)
    # Fits that merge with the first are part of its error, not a second answer.
    if (several := np.flatnonzero([len(one) > 1 for one in fits])).size:
        reach[several] = np.transpose(inversion.interval(separations[several], several, 0.99)[:2])
    phase_errors = errors * inversion.curve.phase_shift(separations) / np.sqrt(inversion.noise)

    together, estimates = Fits(inversion, separations, noise), []
    for k, (separation, error) in enumerate(
        zip(separations.tolist(), errors.tolist(), strict=True)
    ):
        estimate = Estimate(
            separation,
            error,
            float(p_values[k]),
            coefficients[k],
            inversion.curve.shots,
            tuple(float(d) for d in fits[k][1:] if not reach[k, 0] <= d <= reach[k, 1]),
            {"separation": separation} | (unknowns or {}),
            _with_error(np.zeros((1, 1)) if covariance is None else covariance.copy(), error),
            together,
            k,
            float(phase_errors[k]),
        )
        _warn_of(estimate, closed[k], inversion.curve.grid)
        estimates.append(estimate)
    return estimates


def _with_error(covariance: Floats, error: float) -> Floats:
    """The covariance with this standard error of the separation, and its correlations kept."""
    if 0 < covariance[0, 0] < math.inf:
        covariance[0, 1:] = covariance[1:, 0] = (
            covariance[0, 1:] * error / math.sqrt(covariance[0, 0])
        )
    covariance[0, 0] = error**2
    return covariance


def _warn_of(estimate: Estimate, is_bounded: bool, grid: Floats) -> None:
    if not is_bounded:
        warn(
            "these counts are too few to bound the separation: its error is set by "
            "the range searched"
        )
    if estimate.alternatives:
        others = ", ".join(
            f"{d:.4g}{' or more' * (d >= grid[-1].item())}{' or less' * (d <= grid[0].item())}"
            for d in estimate.alternatives
        )
        mirrored = any(d * estimate.separation < 0 for d in estimate.alternatives)
        warn(
            f"the counts are ambiguous: the separations {estimate.separation:.4g} and {others} "
            f"fit equally well{', so they cannot tell the sign' * mirrored}"
        )
    if estimate.phase_error > _NOTABLE_SHIFT * estimate.standard_error:
        warn(
            "the phases that power_crosstalk hides shift the separation by "
            f"{estimate.phase_error:.2g} rms, against a standard error of "
            f"{estimate.standard_error:.2g}: quote phase_error too, give the complex crosstalk, "
            "or use a Calibration"
        )
    if estimate.p_value < BAD_FIT:
        warn(
            f"the setup does not explain the counts (p = {estimate.p_value:.1e}): "
            "do not trust this estimate"
        )
