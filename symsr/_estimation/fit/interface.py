"""What the fit asks of a forward model.

The model knows nothing of inference, and the fit nothing of the setup. The first parameter is the
one of interest, called d here; the others are nuisance parameters. The *null* is the model at
d = 0, such as a single source in place of a pair.

*Values* have the shape (P, n): the n parameters at each of P points. *Starts* have the shape
(sets, starts, n), with NaN for a start that some set of counts does not need. Readings are
*effective counts*: they are shifted and scaled so that a detector's own variance is about its mean.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats, Indices
from symsr._numeric.engine import ReadingTerms


class Limits(NamedTuple):
    """Where a fit may go, and how far at once; each has the shape (n,)."""

    low: Floats
    high: Floats
    # The mean stays roughly linear if no more than `step` is added to a parameter, and it changes
    # by no more than `factor`. A parameter with inf for both is a count.
    step: Floats
    factor: Floats

    def largest_steps(self, place: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """How far each of P points may go down and up. A count may move by the mean count."""
        is_scale = self.factor < np.inf
        step = np.where((self.step < np.inf) | is_scale, self.step, counts[:, None])
        down = np.minimum(step, np.where(is_scale, place * (1 - 1 / self.factor), np.inf))
        return down, np.minimum(step, np.where(is_scale, place * (self.factor - 1), np.inf))


class Parameters(NamedTuple):
    """The table of what is fitted; each array has the shape (n,)."""

    names: tuple[str, ...]
    given: Floats  # the user's values
    deviations: Floats  # the standard deviations of those; inf for an unknown
    limits: Limits
    is_shape: Flags  # those that mean nothing under the null

    def among(self, *names: str) -> Flags:
        return np.array([name in names for name in self.names])


class Data(NamedTuple):
    """Sets of mean counts to fit, such as the windows of a track."""

    means: Floats  # (sets, K)
    shots: Floats  # (sets,): fewer than the true number if the rows scatter more than modelled
    centres: Floats  # (sets, n): the measured value of each uncertain parameter

    def take(self, which: Indices | slice) -> "Data":
        return Data(*(part[which] for part in self))


class Coordinates:
    """The coordinates in which a fit steps. These are the values themselves."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits

    def of_values(self, values: Floats) -> Floats:
        return values.copy()

    def values(self, place: Floats) -> Floats:
        return place

    def jacobian(self, place: Floats, values: Floats) -> Floats:
        """The derivative of each value with respect to each coordinate, shape (P or 1, n, n)."""
        return np.eye(place.shape[1])[None]


class ForwardModel(ABC):
    """The moments of the counts as a function of the parameters, and where to look for a fit.

    The methods that are not abstract suit a model with a single solution and no symmetry.
    """

    parameters: Parameters
    size: int  # K, the number of detectors
    scale: float  # the distance in d over which the mean changes much
    resolution: float  # no error of d is much smaller than this
    zero: float  # a d that stands for the null, and at which the means have reached their limit
    # A shot's most skewed fluctuation is no worse than a gamma variable with this squared
    # coefficient of variation: 1 for one mode of thermal light, and 0 for Poisson counts.
    bunching: float = 0.0
    # Whether the counts are independent, and the diagonal is the mean plus a constant. The score
    # is then the gradient of the Poisson deviance.
    is_poisson: bool = False
    # Whether U z can be as large as the mean of all the shots; see `likelihood`. Each column of U
    # must then change smoothly with the values.
    has_few_modes: bool = False
    cost: float = 1.0  # the work of a search for one set of counts, in units of one detector
    # If simulating would take too long, and the counts are many: the degrees of freedom of a
    # chi-square variable that bounds the likelihood ratio under the null.
    null_degrees_of_freedom: int | None = None
    # Whether the first start is so good that a fit from it needs no rival if it explains the data.
    trusts_start: bool = False

    @property
    def is_signed(self) -> bool:
        """Whether d may be negative. If not, its domain starts at `zero`."""
        return bool(self.parameters.limits.low[0] < 0)

    @abstractmethod
    def terms(self, values: Floats, slopes: Sequence[str] | None = None) -> ReadingTerms:
        """The moments of one shot, with a slope for each parameter or for those named."""

    @abstractmethod
    def light(self, values: Floats) -> Floats:
        """The part of the mean that would flicker with the sources, shape (K, P)."""

    @abstractmethod
    def simulate(self, values: Floats, shots: int, random: np.random.Generator) -> Floats:
        """Draw the mean counts of so many shots at each point, shape (P, K)."""

    @abstractmethod
    def starts(self, data: Data) -> Floats:
        """The most promising starts."""

    def deviance(self, seen: Floats, expected: Floats) -> Floats:
        """Twice the log-likelihood ratio of each Poisson count against its expected value."""
        # Readings with read noise can be negative. With their size, the slope stays right.
        size, expected = abs(seen) + 1e-150, expected + 1e-150
        ratio, surplus = size / expected, size - expected
        # The second term restores what rounding took from the ratio of a large count. It does the
        # work of log1p in half the time.
        logarithm = np.log(ratio) + np.clip(surplus / expected - (ratio - 1), -1e-15, 1e-15)
        return np.asarray(2 * (seen * logarithm - (seen - expected)))

    def observed(self, means: Floats) -> Floats:
        """What the model takes of the mean counts of all detectors, shape (sets, K)."""
        return means

    def further_starts(self, data: Data, best: Floats, null: Floats) -> Floats:
        """Other starts, given each set's best values so far and those of its null."""
        return best[:, None][:, :0]

    def images(self, best: Floats) -> Floats:
        """Starts at the images of each set's best values under the near-symmetries."""
        return best[:, None][:, :0]

    def null_starts(self, data: Data, best: Floats) -> Floats:
        """Starts at d = `zero` that look as much as possible like the best values."""
        return self.moved(best, np.full(len(best), self.zero))[:, None]

    def rivals(self, best: Floats) -> Floats:
        """Starts at other d that may be nearly as good as a fit that is close to the null."""
        return best[:, None][:, :0]

    def disguised(self, null: Floats) -> Floats:
        """Starts at a large d that give the same counts as the null, if there are any."""
        return null[:, None][:, :0]

    def moved(self, values: Floats, d: Floats) -> Floats:
        """The values at another d, with the others changed so that the counts change little."""
        return np.column_stack([d, values[:, 1:]])

    def canonical(self, values: Floats) -> Floats:
        """Of the values that describe the same scene, those nearest to the given ones."""
        return values

    def in_sight(self, values: Floats) -> Flags:
        """Whether the detectors see all of the scene, shape (P,)."""
        return np.ones(len(values), bool)

    def coordinates(self, held: Flags) -> Coordinates:
        """Coordinates in which the valleys of good fits are straight, if some are `held`."""
        return Coordinates(self.parameters.limits)

    def generic(self) -> Floats:
        """Values near the given ones at which no slope vanishes by accident, shape (1, n)."""
        return self.moved(self.parameters.given[None], np.array([self.scale]))
