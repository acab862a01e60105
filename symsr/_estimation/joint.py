"""Fit other parameters along with the separation, by Fisher scoring."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

from symsr._checks import Array
from symsr._numeric import nuisance
from symsr._numeric.points import Points
from symsr._numeric.solve import Solver
from symsr._numeric.terms import Terms
from symsr._setups import Measurement

from .curve import moments_at

_ITERATIONS = 200
_SETTLED = 1e-7  # a step's size in squared standard errors
_NUDGE = 0.02  # radians, or waists


class JointFit:
    """`names` starts with the separation; points carry the values."""

    def __init__(
        self, mean: Array, shots: int, measurement: Measurement, unknown: Sequence[str]
    ) -> None:
        self.mean, self.shots, self.measurement = mean[:, None], shots, measurement
        self.names = ("separation", *unknown)

    def _left(self, points: Points, target: str, others: Sequence[str]) -> float:
        """The information on one parameter, with the others unknown."""
        terms, _, slopes = moments_at(points, self.measurement, [*others, target])
        return float(np.sum(nuisance.remainders(Solver(terms), list(slopes))[-1].vector ** 2))

    def off_symmetry(self, points: Points) -> Points:
        """Move each unknown off a value where the counts depend on it only in second order."""
        slopes = moments_at(points, self.measurement, self.names)[2]
        for name, slope in zip(self.names, slopes, strict=True):
            if not slope.any() and name in ("angle", "offset_x", "offset_y"):
                step = _NUDGE * (1 if name == "angle" else points.waist)
                moved = points.replace(**{name: getattr(points, name) + step})
                points = moved if self._left(moved, name, []) else points
        return points

    def confounded(self, points: Points) -> list[str] | None:
        """A smallest set of unknowns that can mimic the separation, if there is one."""
        others = list(self.names[1:])
        if self._left(points, "separation", others):
            return None
        for name in self.names[1:]:
            fewer = [other for other in others if other != name]
            others = others if self._left(points, "separation", fewer) else fewer
        return others

    def _trust_region(self, points: Points, floor: float) -> Array:
        def ends(name: str) -> tuple[float, float]:
            value = getattr(points, name)
            if name == "separation":
                return max(value / 4, floor / 2), min(4 * value, value + points.waist / 2)
            if name == "brightness":
                return value / 4, 4 * value
            if name == "imbalance":
                return max(value - 0.5, -1), min(value + 0.5, 1)
            reach = 0.4 * (1 if name == "angle" else points.waist)
            return value - reach, value + reach

        return np.array([ends(name) for name in self.names]).T

    def run(self, points: Points, floor: float) -> tuple[Points, bool]:
        """The fit from a start, and whether it settled. Below `floor` a separation is zero."""
        terms, expected, slopes = moments_at(points, self.measurement, self.names)
        rough = True
        for _ in range(_ITERATIONS):
            # Far from the fit, a detector expected to be dark must not outweigh all others.
            surplus = np.maximum(self.mean - expected, 0) * rough
            solver = Solver(Terms(terms.columns, None, terms.diagonal + surplus))
            residual, *columns = (solver.embed(v)[0][:, 0] for v in (self.mean - expected, *slopes))
            norms = np.linalg.norm(columns, axis=1)
            norms[norms == 0] = 1
            matrix = np.array(columns).T / norms
            values = np.array([getattr(points, name) for name in self.names])
            bounds = (self._trust_region(points, floor) - values) * norms
            # The ridge keeps what the counts do not determine at its starting value.
            ridge = 1e-7 * np.eye(len(norms))
            scale = np.sqrt(self.shots)
            scaled = lsq_linear(
                np.vstack([matrix, ridge]),
                scale * np.r_[residual, 0 * norms],
                scale * bounds,
                "bvls",
            ).x
            step, size = scaled / scale / norms, float(np.sum((matrix @ scaled) ** 2))
            while size > _SETTLED:
                moved = np.clip(values + step, *self._trust_region(points, floor))
                trial = points.replace(**dict(zip(self.names, moved.tolist(), strict=True)))
                found = moments_at(trial, self.measurement, self.names)
                if np.sum(solver.embed(self.mean - found[1])[0] ** 2) <= residual @ residual:
                    points, (terms, expected, slopes) = trial, found
                    break
                step, size = step / 2, size / 4
            if size <= _SETTLED and not rough:
                return points, True
            rough = rough and size > 1
        return points, False

    def covariance(self, points: Points) -> Array:
        """The inverse moment matrix over the shots; inf for what the counts leave open."""
        terms, _, slopes = moments_at(points, self.measurement, self.names)
        solver, size = Solver(terms), len(self.names)
        rests = [
            nuisance.remainders(solver, [*slopes[:k], *slopes[k + 1 :], slopes[k]])[-1].vector[:, 0]
            for k in range(size)
        ]
        # Each remainder over its squared norm is a row of the pseudo-inverse.
        squares = np.array([rest @ rest for rest in rests])
        rows = np.array(rests) / np.where(squares > 0, squares, 1)[:, None]
        return np.asarray(rows @ rows.T / self.shots + np.diag(np.where(squares > 0, 0, np.inf)))
