"""Thresholds for the likelihood ratio near the null, by Feldman and Cousins' construction.

An interval holds each d whose likelihood ratio against the best fit is below a threshold. Far from
the null that is the quantile of chi-square. Near it the ratio can be larger: a few clicks may
decide, and the fit is free to spend the parameters of the shape on noise (Davies' problem). So
counts are simulated at a few values of d, and are searched as the real ones are. The thresholds
between those are interpolated. The simulation at d = 0 is also the test of the null.

A point's *distance* from the null is the deviance that the null's expected counts have there. The
threshold depends on little else, so one simulation serves all the windows of a track.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from symsr._common.checks import Floats
from symsr._common.progress import reporting

from . import scoring
from .interface import Data
from .problem import Problem
from .search import best_of, search

# The distances that are simulated. At the last one, 6 sigma, the ratio is taken as chi-square. The
# third is where no click at all has a chance of 5%, and so where a few clicks need most.
_DISTANCES = np.array([0.0, 2.0, 6.0, 16.0, 36.0])
# The trials at each distance: as many as take this work, within these limits.
_WORK, _FEWEST, _MOST = 80_000, 100, 400
_EXCEEDANCES = 10  # so many trials beyond a ratio tell its chance to within a third
# For a p-value, batches of trials are added until so many exceed the ratio, or there are so many.
_ENOUGH, _MOST_BATCHES = 50, 4
_WINDOWS = 8  # of a track, whose fitted nulls the trials take in turn
# The d at each distance is interpolated among so many, up to this multiple of the model's scale.
_TRIED, _FARTHEST = 16, 3
_MOST_COUNTS = 1e15  # in one trial; the ratio no longer depends on them long before that
# A ratio is infinite if the search rules out the null at a glance, but quantiles need finite ones.
_LARGEST_RATIO = 1e6
_EVEN_CHANCES = (np.arange(4000) + 0.5) / 4000  # for quantiles that stand in for trials
_TAIL = 0.2  # the share of the ratios to which an exponential tail is fitted
_STEEPEST = 2.0  # the tail of chi-square falls by a factor e in about this; a steeper one is chance


class Sample(NamedTuple):
    """Simulated likelihood ratios in increasing order, with an exponential tail above `knee`."""

    ratios: Floats
    knee: float
    share: float  # above the knee
    scale: float

    @staticmethod
    def of(ratios: Floats) -> "Sample":
        knee = float(np.quantile(ratios, 1 - _TAIL)) + scoring.ROUGHLY
        above = ratios[ratios > knee] - knee
        count = max(len(above), 1)
        # The scale is raised by its standard error, since a tail that is too thin does more harm.
        scale = max(float(above.sum()) / count * (1 + 1 / math.sqrt(count)), _STEEPEST)
        return Sample(np.sort(ratios), knee, (len(above) + 1) / (len(ratios) + 1), scale)

    def exceedances(self, ratio: float) -> int:
        return int(np.sum(self.ratios >= ratio - scoring.ROUGHLY))

    def p_value(self, ratio: float) -> float:
        """The chance of a ratio this large."""
        count = self.exceedances(ratio)
        counted = (count + 1) / (len(self.ratios) + 1)
        if count >= _EXCEEDANCES:
            return counted
        of_tail = self.share * math.exp((self.knee - ratio) / self.scale)
        # A single click with this ratio would have this chance, and may be too rare for any trial.
        of_click = math.exp(-1 - ratio / 2)
        extrapolated = min(max(of_tail, of_click), (_EXCEEDANCES + 1) / len(self.ratios))
        return max(extrapolated, count / len(self.ratios))

    def threshold(self, level: float) -> float:
        """The ratio that is exceeded with the chance 1 - level."""
        counted = min(level, 1 - _EXCEEDANCES / len(self.ratios))
        quantile = float(np.quantile(self.ratios, counted, method="higher")) + scoring.ROUGHLY
        return quantile + self.scale * math.log((1 - counted) / (1 - level))


def _trials(problem: Problem, truths: Floats, seed: tuple[int, ...]) -> Data:
    """Simulated counts, each from a bench that is off by what its uncertain parameters allow.

    This is Cousins and Highland's hybrid method. A parameter whose deviation is more than the fit's
    largest step, or half of its value, is as good as unknown, and keeps its fitted value.
    """
    table, truths = problem.model.parameters, truths.copy()
    given, limits = table.given, table.limits
    large = np.where(limits.step < np.inf, limits.step, given / 2)
    lowest = np.where(limits.factor < np.inf, given / limits.factor, limits.low)
    for k in np.flatnonzero(table.deviations <= large):
        # With its own stream, a parameter leaves the trials of the others as they were.
        random = np.random.default_rng([*seed, *table.names[k].encode()])
        drawn = random.normal(given[k], table.deviations[k], len(truths))
        truths[:, k] = np.clip(drawn, lowest[k], limits.high[k])
    means = problem.model.simulate(truths, problem.shots, np.random.default_rng(seed))
    return problem.data(means, problem.shots)


class Belt:
    """The thresholds around some fitted nulls, each of which is simulated on first use."""

    def __init__(self, problem: Problem, nulls: Data) -> None:
        """`nulls` are the expected data of the null, in the windows that may need a threshold."""
        count = min(_WINDOWS, len(nulls.means))
        self._nulls = nulls.take((2 * np.arange(count) + 1) * len(nulls.means) // (2 * count))
        shots = min(np.median(nulls.shots), _MOST_COUNTS / max(self._nulls.means.max(), 1.0))
        self._problem = problem.rough()._replace(shots=max(1, round(shots)), margin=0)
        self._nulls.shots[:] = self._problem.shots
        self._batch_size = int(np.clip(_WORK / problem.model.cost, _FEWEST, _MOST))
        self._ratios: dict[tuple[int, int], Floats] = {}
        self._samples: dict[int, Sample] = {}

    def _nearest(self, d: Floats) -> scoring.Fit:
        """At each d, shape (windows, m), the values whose counts are nearest to the null's."""
        problem, which = self._problem, np.repeat(np.arange(len(d)), d.shape[1])
        start = problem.model.moved(self._nulls.centres[which], d.ravel())
        held = problem.of_interest | problem.model.parameters.is_shape
        # The conditional score would make the light ever brighter, and blame its fluctuation.
        return problem._replace(is_conditional=False).fit(self._nulls, which, start, held)

    @functools.cached_property
    def _scan(self) -> tuple[Floats, Floats]:
        """The logarithms of some values of d, and of their distances from each window's null."""
        model, count = self._problem.model, len(self._nulls.means)
        d = np.geomspace(model.resolution / 2, _FARTHEST * model.scale, _TRIED)
        distances = self._nearest(np.tile(d, (count, 1))).deviance.reshape(count, -1)
        return np.log(d), np.log(np.maximum.accumulate(np.maximum(distances, 1e-300), axis=1))

    def _truths(self, distance: float) -> Floats:
        """For each window, values at this distance from its null; shape (windows, n)."""
        if not distance:
            return self._nulls.centres
        log_d, log_distances = self._scan
        wanted = [np.interp(math.log(distance), one, log_d) for one in log_distances]
        return self._nearest(np.exp(wanted)[:, None]).values

    def _simulated(self, place: int, batch: int) -> Floats:
        """The ratio of the true d against the best fit, in each of a batch of trials.

        `place` is the index into `_DISTANCES`, so 0 is the null. The result has shape (trials,).
        """
        if (place, batch) in self._ratios:
            return self._ratios[place, batch]
        problem, sets = self._problem, np.arange(self._batch_size)
        if degrees_of_freedom := problem.model.null_degrees_of_freedom:
            return np.asarray(chdtri(1 if place else degrees_of_freedom, _EVEN_CHANCES))
        with reporting(lambda: "simulating counts near zero separation"):
            truths = self._truths(_DISTANCES[place])[sets % len(self._nulls.means)]
            data = _trials(problem, truths, seed=(place, batch))
            found = search(problem, data)
            if place:
                starts = np.stack([truths, problem.model.moved(found.best.values, truths[:, 0])], 1)
                at_truth = problem.fit_all(data, sets, starts, problem.of_interest)
                # The hypothesis under test is now the true d, so its fit takes the null's place.
                found = found._replace(null=best_of(at_truth))
        self._ratios[place, batch] = np.minimum(found.ratio, _LARGEST_RATIO)
        return self._ratios[place, batch]

    def distances(self, nulls: Data, values: Floats) -> Floats:
        """How far each row of `values` is from its own null, given that one's expected data."""
        return self._problem.deviance(nulls, np.arange(len(values)), values)

    def thresholds(self, distances: Floats, level: float) -> Floats:
        """The ratio up to which values at these distances from the null are accepted."""
        usual = float(chdtri(1, 1 - level))
        # `above` indexes the next simulated distance up, and `at` holds the threshold at each.
        above = np.searchsorted(_DISTANCES, distances - scoring.ROUGHLY)
        at = np.full(len(_DISTANCES) + 1, usual)
        needed = np.r_[above, above[above < len(_DISTANCES)] - 1]
        # Never less than usual: where a few clicks decide, the true threshold jumps up and down
        # between the simulated distances.
        for place in np.intersect1d(needed, range(len(_DISTANCES) - 1)).tolist():
            at[place] = max(Sample.of(self._simulated(place, 0)).threshold(level), usual)
        # For the same reason a rise is taken at once.
        return np.asarray(np.maximum(np.interp(distances, _DISTANCES, at[:-1]), at[above]))

    def p_value(self, ratio: float) -> float:
        """The chance that the null gives this ratio or more.

        Trials are added until enough exceed it (Besag and Clifford's sequential test).
        """
        # It is never less than for normal noise and a single parameter that cannot be negative.
        least, ratio = float(chdtrc(1, ratio)) / 2, float(self._problem.normalised(ratio))
        for count in range(1, _MOST_BATCHES + 1):
            if count not in self._samples:
                ratios = np.concatenate([self._simulated(0, batch) for batch in range(count)])
                self._samples[count] = Sample.of(self._problem.normalised(ratios))
            if self._samples[count].exceedances(ratio) >= _ENOUGH:
                break
        return max(self._samples[count].p_value(ratio), least)
