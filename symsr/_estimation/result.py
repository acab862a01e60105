"""The result of an estimate, and the warnings that go with it."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import bdtrc

from symsr._common import checks
from symsr._common.checks import Flags, Floats

from .fits import Fits
from .notices import BAD_FIT, first_few, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from symsr._charts.draw import Places

# A shift of this many standard errors takes a 95% interval down to 92%.
_NOTABLE_SHIFT = 0.5
_WINDOWS_NAMED = 5


@dataclass(frozen=True, eq=False)
class Estimate:
    """A separation estimated from counts. Lengths are in the unit of the setup.

    Attributes
    ----------
    separation : float
        Zero where the counts are at or under the noise floor, unless it may be negative.
    standard_error : float
        1/sqrt(shots M), or more if the rows scatter more than they should. Where it diverges,
        as near zero, it is cut to the width of the 68% interval; quote `interval` there. It is
        inf for a window of `track` that shows no light.
    p_value : float
        The chance of a fit this poor if the setup is right; 1 if nothing is left to test.
    coefficients : ndarray, shape (K,)
        The weights of the observable, at unit norm.
    shots : int
    alternatives : tuple of float
        Other separations that fit about as well.
    parameters : dict of str to float
        The separation, then each unknown and each uncertain number, as fitted with it.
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
    _warnings: Mapping[str, str] = field(default_factory=dict, repr=False)  # by their kind

    @property
    def is_upper_limit(self) -> bool:
        """Whether the estimate is zero, so that only the top of `interval` says anything."""
        return self.separation == 0 and self._fits.starts_at_zero

    @functools.cached_property
    def p_single(self) -> float | None:
        """The p-value of a single source against a pair, with the other unknowns fitted.

        A small value says that there are two, if the fixed numbers are right. With a model it comes
        from a seeded simulation, which can take a second or more on first use. It is None for a
        calibration whose range does not reach zero.
        """
        with np.errstate(all="ignore"):
            return self._fits.p_single(self._index)

    def tolerances(self) -> dict[str, float]:
        """How well each number that was held fixed must be known.

        Returns
        -------
        dict of str to float
            For each such parameter, the error in it that would move the separation by one
            standard error, in the parameter's own unit and in the direction that matters more.
            It is inf if no error would. It is empty for a calibration, which has no fixed
            numbers, and where the counts do not bound the separation.
        """
        if "unbounded" in self._warnings:
            return {}
        with np.errstate(all="ignore"):
            return self._fits.tolerances(self._index, self.standard_error)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The separations around the estimate that the counts do not reject.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.

        Returns
        -------
        low, high : float
            Asymmetric near zero, and negative only if signed. With a model it spans the
            `alternatives` whose size is within a waist of the estimate's, but no others.
        """
        if not 0 < checks.scalar("level", level) < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}")
        low, high, closed = self._fits.interval(self._index, float(level))
        if not closed:
            why = self._fits.why_open(self._index)
            warn(f"the {100 * level:g}% interval ({low:.4g}, {high:.4g}) {why}")
        return low, high

    def plot(self, ax: Places = None) -> Figure:
        """Draw the measured and the fitted means, their residuals, and the misfit against d.

        The misfit is the test behind `interval`, and the 95% interval is marked on it. For
        a camera, a new figure has images of the frame, the fit and the residuals in place of the
        first two. This needs the ``plot`` extra.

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


def is_closed(estimate: Estimate, level: float) -> bool:
    """Whether the counts set the ends of the interval, rather than the range that was searched."""
    return estimate._fits.interval(estimate._index, level)[2]


def estimates_of(
    fits: Fits,
    *,
    errors: Floats,
    is_bounded: Flags,
    p_values: Floats,
    coefficients: Floats,
    alternatives: Sequence[tuple[float, ...]],
    unknowns: Mapping[str, Floats],
    covariances: Floats,
    phase_errors: Floats,
    warnings: Sequence[dict[str, str]],
) -> list[Estimate]:
    """The records for the sets of `fits`; each argument has an entry for each set.

    The `warnings` are by their kind, and replace the usual ones of that kind.
    """
    estimates = []
    for k, (d, error) in enumerate(zip(fits.separations.tolist(), errors.tolist(), strict=True)):
        own = dict(warnings[k])
        estimate = Estimate(
            d,
            error,
            float(p_values[k]),
            coefficients[k],
            fits.shots,
            alternatives[k],
            {"separation": d} | {name: float(values[k]) for name, values in unknowns.items()},
            _with_error(covariances[k].copy(), error),
            fits,
            k,
            float(phase_errors[k]),
            own,
        )
        for kind, text in _warnings_of(estimate, is_bounded[k], fits.range).items():
            own.setdefault(kind, text)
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


def _with_beyond(d: float, ends: tuple[float, float]) -> str:
    if d >= ends[1]:
        return f"{d:.4g} or more"
    return f"{d:.4g} or less" if d and d <= ends[0] else f"{d:.4g}"


def _warnings_of(estimate: Estimate, is_bounded: bool, ends: tuple[float, float]) -> dict[str, str]:
    """The warnings that any kind of fit may need, by their kind."""
    found = {}
    if not is_bounded:
        found["unbounded"] = (
            "these counts are too few to bound the separation: its error is set by the range "
            "searched"
        )
    if estimate.alternatives:
        others = ", ".join(_with_beyond(d, ends) for d in estimate.alternatives)
        found["ambiguous"] = (
            f"the counts are ambiguous: the separations {estimate.separation:.4g} and {others} "
            "fit equally well"
        )
        if any(d * estimate.separation < 0 for d in estimate.alternatives):
            found["ambiguous"] += ", so they cannot tell the sign"
    if estimate.phase_error > _NOTABLE_SHIFT * estimate.standard_error:
        found["phases"] = (
            "the phases that power_crosstalk hides shift the separation by "
            f"{estimate.phase_error:.2g} rms, against a standard error of "
            f"{estimate.standard_error:.2g}: quote phase_error too, give the complex crosstalk, "
            "or use a Calibration"
        )
    return found


def _in_windows(which: Sequence[int], count: int) -> str:
    if count == 1:
        return ""
    return f" (in {len(which)} of {count} windows: {first_few(which, _WINDOWS_NAMED)})"


def report(estimates: Sequence[Estimate], p_shared: float = 1.0) -> None:
    """Give each kind of warning once, in the words of the first window that has it.

    `p_shared` is the p-value of the misfit that the windows share.
    """
    kinds: dict[str, list[int]] = {}
    for k, estimate in enumerate(estimates):
        for kind in estimate._warnings:
            kinds.setdefault(kind, []).append(k)
    for kind, which in kinds.items():
        warn(estimates[which[0]]._warnings[kind] + _in_windows(which, len(estimates)))

    count, least = len(estimates), min(estimate.p_value for estimate in estimates)
    poor = [k for k, estimate in enumerate(estimates) if estimate.p_value < BAD_FIT]
    problem = "the setup does not explain the counts"
    if p_shared < BAD_FIT:
        warn(
            f"{problem} of the {count} windows taken together (p = {p_shared:.1e}): do not trust "
            "any of these estimates. Look for a background, or a wrong waist or offset"
        )
    # Among many windows a few have a small p-value by chance, which may be twice what it says.
    elif poor and min(least * count, bdtrc(len(poor) - 1, count, 2 * BAD_FIT)) < BAD_FIT:
        these = "this estimate" if len(poor) == 1 else "these estimates"
        warn(f"{problem} (p = {least:.1e}): do not trust {these}{_in_windows(poor, count)}")
