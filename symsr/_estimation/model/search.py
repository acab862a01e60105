"""The search for the best fits of a pair and of a single source, for many sets of counts.

Real and simulated counts go through the same search, so that the simulation calibrates just what
is done with the real ones.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from symsr._common.checks import Flags, Floats, Indices
from symsr._setups.parameters import OFFSET

from . import scoring, starts
from .coordinates import at_same_centroid, shifted
from .model import Model
from .scoring import Data, Fit

SHAPE = ("angle", "imbalance")  # these mean nothing for a single source
DECISION_LEVEL = 0.95  # of the tests that steer the search, whatever level the user asks for later
# A pair counts as resolved once its likelihood ratio against one source is this many times the
# threshold of that test. benchmarks/coverage.py measures the coverage that follows.
RESOLVED = 2.5
# A pair is resolved beyond doubt, with no fit of a single source, if the separation is this many
# standard errors from zero and the imbalance half as many from ±1. The ratio is then about 100.
_OBVIOUS = 20
_POOR_FIT = 1e-4  # the p-value of a deviance that calls for further starts


class Problem(NamedTuple):
    """A model, and how closely to fit it."""

    model: Model
    inert: Flags  # (n,): the parameters on which the counts never depend, which are held
    shots: int
    tolerance: float = scoring.SETTLED

    def fit(self, data: Data, which: Indices, start: Floats, *held: str) -> Fit:
        start = np.where(self.inert, self.model.given, start)
        fixed = self.inert | self.model.among(*held)
        return scoring.fit(self.model, data, which, start, fixed, self.tolerance)

    def fit_single(self, data: Data, which: Indices, pairs: Floats) -> Fit:
        """Fit one source to each of the sets `which`, starting at the centroid of a pair."""
        model = self.model
        # At their given values the angle and the imbalance cost nothing if they are uncertain.
        shape = {k: data.centres[which, model.names.index(k)] for k in SHAPE if k in model.names}
        tried = [at_same_centroid(model, pairs, separation=model.floor, **shape)]
        if not starts.has_moments(model) and set(OFFSET) & set(model.unknown):
            # A sorter sees a displaced source much as it sees a pair, on whichever side it lies.
            points = model.points(pairs)
            for turn in (1, 1j, -1, -1j):
                by = turn * points.separation / 2 * np.exp(1j * points.angle)
                tried.append(shifted(model, tried[0].copy(), by))
        found = self.fit(data, np.tile(which, len(tried)), np.vstack(tried), "separation", *SHAPE)
        best = found.deviance.reshape(len(tried), -1).argmin(axis=0) * len(which)
        return Fit(*(part[best + np.arange(len(which))] for part in found))

    @property
    def _shape_count(self) -> int:
        return int((self.model.among(*SHAPE) & ~self.inert).sum())

    @property
    def is_regular(self) -> bool:
        """Whether every parameter keeps its meaning at d = 0, so that Wilks' theorem holds."""
        return not self._shape_count

    def p_bound(self, ratio: Floats | float) -> Floats:
        """An upper bound on the p-value of one source: that of a separate test in each detector."""
        tests = self.model.size
        return np.asarray(tests * chdtrc(1 + self._shape_count, ratio))

    def threshold_bound(self, level: float) -> float:
        """The ratio at which `p_bound` reaches 1 - level."""
        tests = self.model.size
        return float(chdtri(1 + self._shape_count, (1 - level) / tests))


class Found(NamedTuple):
    """The local best fits. Those that were not needed have an infinite deviance."""

    pairs: Fit  # each array starts with the axes (sets, starts)
    single: Fit  # (sets, ...)

    @property
    def ratio(self) -> Floats:
        """Twice the log-likelihood ratio of a pair against a single source, shape (sets,).

        It is inf where the pair was obvious, and no single source was fitted.
        """
        return np.asarray(np.maximum(self.single.deviance - self.pairs.deviance.min(axis=1), 0))


def variances(information: Floats) -> Floats:
    """The diagonal of the inverse, shape (..., n); huge for what is not determined."""
    scale = 1 / np.sqrt(np.einsum("...ii->...i", information) + 1e-200)[..., None]
    scaled = scale * information * scale.mT + 1e-13 * np.eye(information.shape[-1])
    return np.asarray(abs(np.einsum("...ii->...i", np.linalg.inv(scaled))) * scale[..., 0] ** 2)


def _is_obvious(model: Model, pair: Fit) -> Flags:
    errors = np.sqrt(variances(pair.information))
    obvious = abs(pair.values[:, 0]) > _OBVIOUS * errors[:, 0]
    if "imbalance" in model.names:
        k = model.names.index("imbalance")
        obvious &= 1 - abs(pair.values[:, k]) > _OBVIOUS / 2 * errors[:, k]
    return np.asarray(obvious)


def _not_fitted(like: Fit) -> Fit:
    return copy.deepcopy(like)._replace(deviance=np.full_like(like.deviance, np.inf))


def _on_sensor(problem: Problem, pairs: Fit) -> Fit:
    """Drop the fits with a source beyond a camera's edge, unless they are clearly the best.

    Any single source could have an unseen companion there, so such a fit is no news.
    """
    if not starts.has_moments(problem.model):
        return pairs
    points = problem.model.points(pairs.values.reshape(-1, pairs.values.shape[-1]))
    half, (width, height) = points.separation / 2, points.sensor()
    outside = np.abs(points.offset_x) + abs(half * np.cos(points.angle)) > width * points.waist / 2
    outside |= (
        np.abs(points.offset_y) + abs(half * np.sin(points.angle)) > height * points.waist / 2
    )
    outside = outside.reshape(pairs.deviance.shape)
    inside = np.where(outside, np.inf, pairs.deviance).min(axis=1, keepdims=True)
    dropped = outside & (pairs.deviance > inside - problem.threshold_bound(DECISION_LEVEL))
    return pairs._replace(deviance=np.where(dropped, np.inf, pairs.deviance))


def search(problem: Problem, data: Data) -> Found:
    """Fit from the first start, and from further ones where that leaves any doubt."""
    model, sets = problem.model, np.arange(len(data.means))
    start = starts.first(model, data.means, data.shots)
    pair = problem.fit(data, sets, start)
    pairs, single = [pair], _not_fitted(pair)

    def fit_from(others: list[Floats], which: Indices) -> None:
        if not (others and which.size):
            return
        found = problem.fit(data, np.tile(which, len(others)), np.vstack(others))
        for parts in zip(*(np.split(array, len(others)) for array in found), strict=True):
            pairs.append(_not_fitted(pair))
            pairs[-1].store(which, Fit(*parts))

    is_good = chdtrc(data.means.shape[1], pair.deviance) > _POOR_FIT
    is_good &= pair.settled & starts.has_moments(model)

    if (left := sets[~(is_good & _is_obvious(model, pair))]).size:
        single.store(left, problem.fit_single(data, left, pair.values[left]))
    is_clear = single.deviance - pair.deviance > RESOLVED * problem.threshold_bound(DECISION_LEVEL)
    if (left := sets[~(is_good & is_clear)]).size:
        some = data.take(left)
        others = starts.further(model, some.means, some.shots, start[left], single.values[left])
        fit_from(others, left)
    if not starts.has_moments(model):
        deviances = np.array([one.deviance for one in pairs])
        left = sets[
            single.deviance - deviances.min(axis=0) > problem.threshold_bound(DECISION_LEVEL)
        ]
        best = np.array([one.values for one in pairs])[deviances.argmin(axis=0), sets]
        fit_from(starts.mirrored(model, best[left]), left)
    stacked = Fit(*(np.stack(same, axis=1) for same in zip(*pairs, strict=True)))
    return Found(_on_sensor(problem, stacked), single)
