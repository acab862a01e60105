"""The profile likelihood: at each d, fit the nuisance parameters again."""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats, Indices
from symsr._common.roots import root_between

from .interface import Data
from .problem import Problem

# A stride is at most this share of the model's scale, or of d if that is larger. The last values
# of the nuisance parameters are a good start this far on.
_LONGEST_STRIDE = 0.5
_GROWTH = 3  # a stride is at most this many times the one before
_OVERSHOOT = 1.1  # the first stride goes a little beyond where a parabola would end


class Ends(NamedTuple):
    """The lower and upper ends of some intervals, or accepted points on the way there."""

    which: Indices  # (P,): the set
    side: Floats  # (P,): -1 for a lower end and 1 for an upper one
    limit: Floats  # (P,): the ratio at which it lies
    values: Floats  # (P, n)
    closed: Flags  # (P,): whether the counts set the end, rather than the domain of d


class Profile(NamedTuple):
    """The likelihood ratio of each set against its estimate."""

    problem: Problem
    data: Data
    best: Floats  # (sets, n)
    deviance: Floats  # (sets,): of the estimate
    errors: Floats  # (sets,): those of d, for a first stride
    nulls: Floats  # (sets, n): the null's values where it is as good as the estimate, else NaN
    precision: float = 1e-6  # of an interval's ends, in standard errors

    def at(self, d: Floats, which: Indices, start: Floats) -> tuple[Floats, Floats]:
        """The ratio at each d, and the values fitted there.

        Counts that fall short of the null's would give an upper limit that the bench is not
        sensitive enough to set. So they reject no d that the null's expected counts accept.
        """
        problem, start = (
            self.problem._replace(tolerance=self.precision / 100),
            self.problem.model.moved(start, d),
        )
        found = problem.fit(self.data, which, start, problem.of_interest)
        ratios = np.maximum(found.deviance - self.deviance[which], 0)
        is_beyond = ~np.isnan(self.nulls[which, 0]) & (d > self.best[which, 0])
        if (low := np.flatnonzero(is_beyond)).size:
            nulls = problem.expected(self.nulls[which[low]], self.data.shots[which[low]])
            of_null = problem.fit(nulls, np.arange(len(low)), start[low], problem.of_interest)
            ratios[low] = np.clip(of_null.deviance, 0, ratios[low])
        return ratios, found.values

    def push(self, ends: Ends, some: Indices) -> None:
        """Move `some` ends outwards: stride on until the ratio passes the limit, and find where."""
        if not some.size:
            return
        model, which, inner = self.problem.model, ends.which[some], ends.values[some]
        side, limit = ends.side[some], ends.limit[some]
        edge = np.where(side > 0, model.parameters.limits.high[0], model.parameters.limits.low[0])
        edge = side * np.maximum(side * edge, side * inner[:, 0])
        # Near zero the error diverges, and says nothing of the distance to the end.
        first = np.minimum(self.errors[which], np.maximum(abs(inner[:, 0]), model.resolution))
        stride = _OVERSHOOT * np.sqrt(limit) * first

        def excess(d: Floats, rows: Indices) -> Floats:
            ratio, values = self.at(d, which[rows], inner[rows])
            accepted = ratio <= limit[rows]
            inner[rows[accepted]] = values[accepted]
            return np.asarray(np.sqrt(ratio) - np.sqrt(limit[rows]))

        outer, closed = edge.copy(), np.zeros(len(which), bool)
        going = np.flatnonzero(inner[:, 0] != edge)
        while going.size:
            stride = np.minimum(stride, _LONGEST_STRIDE * np.maximum(model.scale, abs(inner[:, 0])))
            d = inner[going, 0] + side[going] * stride[going]
            outer[going] = np.where(side[going] * (d - edge[going]) < 0, d, edge[going])
            closed[going] = excess(outer[going], going) > 0
            stride = _GROWTH * stride
            going = going[~closed[going] & (outer[going] != edge[going])]
        if (rows := np.flatnonzero(closed)).size:
            outer[rows] = root_between(
                excess, inner[rows, 0], outer[rows], rows, within=self.precision
            )
        ends.values[some], ends.closed[some] = model.moved(inner, outer), closed

    def curve(self, which: int, d: Floats) -> Floats:
        """One set's ratio at increasing d, each fitted from the one before."""
        ratios, above = np.empty(len(d)), int(np.searchsorted(d, self.best[which, 0]))
        d = np.maximum(d, self.problem.model.parameters.limits.low[0])
        for outwards in (range(above, len(d)), range(above - 1, -1, -1)):
            values = self.best[which][None]
            for k in outwards:
                ratios[k : k + 1], values = self.at(d[k : k + 1], np.array([which]), values)
        return ratios
