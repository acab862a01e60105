"""The result of an estimate, and the warnings that go with it."""

import math
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from symsr import _checks as checks
from symsr._checks import Array

from .inversion import Inversion

BAD_FIT = 1e-3
_ONE_SIGMA = math.erf(math.sqrt(0.5))
# Beyond this many standard errors from zero, the asymptotic error needs no second look.
_RESOLVED = 5


class EstimationWarning(UserWarning):
    """The estimate needs care: a bad fit, an ambiguity, or counts that set no bound."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame, level, package = sys._getframe(), 1, str(Path(__file__).parents[1]) + os.sep
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EstimationWarning, stacklevel=level)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A separation estimated from counts. Lengths are in the unit of the setup.

    Attributes
    ----------
    separation : float
        Zero where the counts are at or under the noise floor.
    standard_error : float
        1/sqrt(shots M). Where that diverges, as near zero, it is cut to the width of the
        68% interval; quote `interval` there.
    p_value : float
        The chance of a fit this poor if the setup is right; 1 if nothing is left to test.
    coefficients : ndarray, shape (K,)
        The weights of the observable, at unit norm.
    shots : int
    alternatives : tuple of float
        Larger separations that fit as well.
    parameters : dict of str to float
        The separation, then each unknown that was fitted with it.
    covariance : ndarray, shape (P, P)
        Of `parameters`, in their order. The variance is inf for an unknown that the counts
        do not determine.
    """

    separation: float
    standard_error: float
    p_value: float
    coefficients: Array = field(repr=False)
    shots: int
    alternatives: tuple[float, ...]
    parameters: dict[str, float] = field(repr=False)
    covariance: Array = field(repr=False)
    _inversion: Inversion = field(repr=False)

    @property
    def is_upper_limit(self) -> bool:
        """Whether the estimate is zero, so that only the top of `interval` says anything."""
        return self.separation == 0

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The separations around the estimate that the counts do not reject.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.

        Returns
        -------
        low, high : float
            Asymmetric near zero, and never negative. `alternatives` are not included.
        """
        if not 0 < checks.scalar("level", level) < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}")
        low, high, closed = self._inversion.interval(self.separation, level)
        if not closed:
            warn(
                f"the {100 * level:g}% interval ({low:.4g}, {high:.4g}) is cut off by the "
                "end of the range"
            )
        return low, high


def conclude(
    inversion: Inversion,
    fits: Sequence[float],
    p_value: float,
    coefficients: Array,
    shots: int,
    unknowns: dict[str, float] | None = None,
    covariance: Array | None = None,
) -> Estimate:
    """The estimate at the first of some equally good fits."""
    separation = float(fits[0])
    information = float(inversion.curve.at(separation).information[0])
    error = 1 / math.sqrt(information) if information > 0 else math.inf
    if separation < _RESOLVED * error:
        low, high, closed = inversion.interval(separation, _ONE_SIGMA)
        error = min(error, high - low)
        if not closed:
            warn(
                "these counts are too few to bound the separation: its error is set by "
                "the range searched"
            )
    # Fits that merge with the first are part of its error, not a second answer.
    reach = inversion.interval(separation, 0.99)[1] if len(fits) > 1 else 0
    top = inversion.curve.grid[-1]
    alternatives = tuple(float(d) for d in fits[1:] if d > reach)
    if alternatives:
        others = ", ".join(f"{d:.4g}{' or more' if d >= top else ''}" for d in alternatives)
        warn(
            f"the counts are ambiguous: the separations {separation:.4g} and {others} "
            "fit equally well"
        )
    if p_value < BAD_FIT:
        warn(
            f"the setup does not explain the counts (p = {p_value:.1e}): do not trust this estimate"
        )
    covariance = np.zeros((1, 1)) if covariance is None else covariance.copy()
    if 0 < covariance[0, 0] < math.inf:
        covariance[0, 1:] = covariance[1:, 0] = (
            covariance[0, 1:] * error / math.sqrt(covariance[0, 0])
        )
    covariance[0, 0] = error**2
    parameters = {"separation": separation} | (unknowns or {})
    return Estimate(
        separation,
        error,
        p_value,
        coefficients,
        shots,
        alternatives,
        parameters,
        covariance,
        inversion,
    )
