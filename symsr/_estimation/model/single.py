"""How the likelihood ratio of a pair against one source is distributed if there is only one.

The angle and the imbalance mean nothing at d = 0, so the fit is free to use them on noise, and the
ratio is larger than a chi-square variable (Davies, Biometrika 64, 247). Its distribution is found
by a parametric bootstrap: simulate the fitted single source, and search those counts too.
"""

import math
from typing import NamedTuple

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.simulate import draw_means

from .scoring import ROUGHLY, Data
from .search import Problem, search

# The simulated sets for one estimate: as many as make this many readings, within these limits.
# That takes under a second. Several windows share a larger number, up to this factor.
_READINGS, _FEWEST, _MOST, _FOR_TRACKS = 60_000, 100, 500, 5
_MOST_PHOTONS = 1e15  # in one simulated set; the ratio no longer depends on them long before that
_TAIL = 0.2  # the share of the simulated ratios to which an exponential tail is fitted
# The tail of a chi-square variable falls by a factor e in about 2. A steeper fitted one is chance.
_STEEPEST = 1.8


class Null(NamedTuple):
    """The simulated ratios in increasing order, with an exponential tail above `knee`."""

    ratios: Floats
    knee: float
    share: float  # above the knee
    scale: float

    def p_value(self, ratio: float) -> float:
        """The chance that a single source gives at least this ratio."""
        if ratio > self.knee:
            return self.share * math.exp((self.knee - ratio) / self.scale)
        return float((np.sum(self.ratios >= ratio - ROUGHLY) + 1) / (len(self.ratios) + 1))

    def threshold(self, level: float) -> float:
        """The ratio that a single source exceeds with the chance 1 - level."""
        if 1 - level < self.share:
            return self.knee + self.scale * math.log(self.share / (1 - level))
        return float(np.quantile(self.ratios, level))


def _simulated(problem: Problem, singles: Floats, random: np.random.Generator) -> Data:
    """Draw the mean counts of each single source, and new measurements of the uncertain values."""
    model = problem.model
    points = model.points(singles)
    photons = np.max(model.terms(singles, ["separation"]).mean) + np.max(points.brightness)
    shots = max(1, min(problem.shots, int(_MOST_PHOTONS / photons)))
    weights = model.prior_weights
    errors = random.standard_normal(singles.shape) / np.where(weights > 0, weights, np.inf)
    centres = np.where(weights > 0, singles + errors, model.given)
    means = model.used(draw_means(points, shots, random))
    return Data(means, np.full(len(singles), float(shots)), centres)


def simulate_null(problem: Problem, singles: Floats) -> Null:
    """The distribution for the fitted single sources of some windows, shape (windows, n)."""
    count = np.clip(_READINGS // problem.model.setup.measurement.n_detectors, _FEWEST, _MOST)
    count = int(count * min(math.sqrt(len(singles)), _FOR_TRACKS))
    each = singles[np.arange(count) * len(singles) // count]
    data = _simulated(problem, each, np.random.default_rng(0))
    ratios = np.sort(search(problem._replace(tolerance=ROUGHLY), data).ratio)
    knee = float(np.quantile(ratios, 1 - _TAIL)) + ROUGHLY
    above = ratios[ratios > knee] - knee
    scale = max(float(above.sum()) / max(len(above), 1), _STEEPEST)
    return Null(ratios, knee, (len(above) + 1) / (count + 1), scale)
