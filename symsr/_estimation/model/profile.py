"""Confidence intervals from the profile likelihood: at each separation, fit the unknowns again."""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats, Indices
from symsr._common.roots import root_between
from symsr._estimation.inversion import Interval

from .coordinates import at_same_centroid
from .model import Model
from .scoring import ROUGHLY, Data
from .search import Problem

_LONGEST_STRIDE = 0.5  # in waists; the unknowns' last values are a good start this far on
_GROWTH = 3  # a stride is at most this many times the one before
# In waists: where a pair of another imbalance is tried in place of one that is barely resolved.
_VALLEY = np.geomspace(0.1, 3, 8)


def _at_separation(model: Model, values: Floats, d: Floats) -> Floats:
    """Move to another separation. An unknown imbalance keeps the second moment, if it can."""
    if "imbalance" not in model.unknown:
        return at_same_centroid(model, values, separation=d)
    old, imbalance = values[:, 0], values[:, model.names.index("imbalance")]
    # Sources that are nearly equal stay so: the counts then fix the separation, not the moment.
    kept = np.sqrt(np.maximum(1 - (1 - imbalance**2) * (old / d) ** 2, 0))
    size = np.minimum(kept, abs(imbalance) * _GROWTH)
    return at_same_centroid(model, values, separation=d, imbalance=np.copysign(size, imbalance))


class Profile(NamedTuple):
    """The likelihood ratio of each set against its best fit."""

    problem: Problem
    data: Data
    best: Floats  # (sets, n)
    deviance: Floats  # (sets,): of the best fit
    errors: Floats  # (sets,): the separation's, as a first stride
    ends: tuple[float, float]  # of the range searched
    precision: float = 1e-6  # of an interval's ends, in standard errors

    def at(self, d: Floats, which: Indices, start: Floats) -> tuple[Floats, Floats]:
        """The ratio at each separation, and the values fitted there."""
        problem = self.problem._replace(tolerance=self.precision / 100)
        start = _at_separation(problem.model, start, d)
        found = problem.fit(self.data, which, start, "separation")
        return np.maximum(found.deviance - self.deviance[which], 0), found.values

    def along_valley(self, which: Indices, pairs: Floats) -> tuple[Floats, Floats]:
        """Ratios and values of pairs with the second moment of `pairs`, shape (sets, tried, ...).

        A near companion and a farther, fainter one widen the image alike, so the separations
        that the counts allow need not form one piece.
        """
        model = self.problem.model
        d, sign = np.tile(_VALLEY * model.setup.waist, 2), np.repeat([1, -1], len(_VALLEY))
        points = model.points(pairs)
        moment = np.asarray(points.separation**2 * (1 - points.imbalance**2))[:, None]
        imbalance = sign * np.sqrt(np.maximum(1 - moment / d**2, 0))
        start = at_same_centroid(
            model,
            np.repeat(pairs, len(d), axis=0),
            separation=np.tile(d, len(pairs)),
            imbalance=imbalance.ravel(),
        )
        rows = np.repeat(which, len(d))
        found = self.problem._replace(tolerance=ROUGHLY).fit(self.data, rows, start, "separation")
        ratios = found.deviance - self.deviance[rows]
        return ratios.reshape(imbalance.shape), found.values.reshape(*imbalance.shape, -1)

    def _end(
        self, which: Indices, inner: Floats, side: Floats, limit: Floats
    ) -> tuple[Floats, Flags]:
        """Stride on from accepted values until the ratio passes `limit`, and find where it does."""
        model, inner = self.problem.model, inner.copy()
        least = model.resolution(self.problem.shots)
        edge = np.where(side > 0, self.ends[1], self.ends[0] or model.floor)
        longest = _LONGEST_STRIDE * model.setup.waist
        # Near zero the error diverges, and says nothing of the distance to the end.
        first = np.minimum(self.errors[which], np.maximum(abs(inner[:, 0]), least))
        stride = np.minimum(1.1 * np.sqrt(limit) * first, longest)

        def excess(d: Floats, rows: Indices) -> Floats:
            ratio, values = self.at(d, which[rows], inner[rows])
            accepted = ratio <= limit[rows]
            inner[rows[accepted]] = values[accepted]
            return np.asarray(np.sqrt(ratio) - np.sqrt(limit[rows]))

        outer, closed, going = edge.copy(), np.zeros(len(which), bool), np.arange(len(which))
        while going.size:
            d = inner[going, 0] + side[going] * stride[going]
            outer[going] = np.where(side[going] * (d - edge[going]) < 0, d, edge[going])
            closed[going] = excess(outer[going], going) > 0
            stride = np.minimum(_GROWTH * stride, longest)
            going = going[~closed[going] & (outer[going] != edge[going])]
        if (rows := np.flatnonzero(closed)).size:
            outer[rows] = root_between(
                excess, inner[rows, 0], outer[rows], rows, within=self.precision
            )
        return outer, closed

    def interval(self, which: Indices, lowest: Floats, highest: Floats, limit: Floats) -> Interval:
        """Go down from the values `lowest` and up from `highest`, both of which are accepted."""
        count, is_signed = len(which), self.ends[0] < 0
        ends, closed = self._end(
            np.tile(which, 2),
            np.vstack([lowest, highest]),
            np.repeat([-1.0, 1.0], count),
            np.tile(limit, 2),
        )
        low = np.where(closed[:count], ends[:count], self.ends[0])
        return Interval(low, ends[count:], closed[count:] & (closed[:count] | (not is_signed)))

    def curve(self, which: int, d: Floats) -> Floats:
        """One set's ratio at increasing separations, each fitted from the one before."""
        ratios, above = np.empty(len(d)), int(np.searchsorted(d, self.best[which, 0]))
        floor = -np.inf if self.ends[0] else self.problem.model.floor
        for outwards in (range(above, len(d)), range(above - 1, -1, -1)):
            values = self.best[which][None]
            for k in outwards:
                ratios[k : k + 1], values = self.at(
                    np.maximum(d[k : k + 1], floor), np.array([which]), values
                )
        return ratios
