"""Fit other parameters along with the separation, by Fisher scoring."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

from symsr._common.checks import Floats
from symsr._numeric import engine
from symsr._numeric.engine import Points, Solver
from symsr._setups.parameters import PARAMETERS, Slope

from .model import Model

_ITERATIONS = 200
_SETTLED = 1e-7  # a step's size in squared standard errors
_NUDGE = 0.02  # radians, or waists


class JointFit:
    """`names` starts with the separation; points carry the values."""

    def __init__(self, mean: Floats, shots: int, model: Model) -> None:
        self.mean, self.shots, self.names = mean, shots, ("separation", *model.unknown)
        self._signed = model.signed

    def _left(self, points: Points, target: str, others: Sequence[str]) -> float:
        """The information on one parameter, with the others unknown."""
        terms = engine.reading_terms(points, [*others, target])
        rest = Solver(terms.diagonal, terms.columns).remainders(terms.slopes)[-1]
        return float(rest.times(rest))

    def off_symmetry(self, points: Points) -> Points:
        """Move each unknown off a value where the counts depend on it only in second order."""
        slopes = engine.reading_terms(points, self.names).slopes
        for name, slope in zip(self.names, slopes, strict=True):
            row = PARAMETERS[name]
            if not slope.any() and row.slope is Slope.POSITION and name != "separation":
                step = _NUDGE * (points.waist if row.is_length else 1)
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

    def _trust_region(self, points: Points, floor: float) -> Floats:
        def ends(name: str) -> tuple[float, float]:
            value, row = getattr(points, name), PARAMETERS[name]
            step = row.step * (points.waist if row.is_length else 1)
            if name == "separation" and self._signed:
                return value - step, value + step
            if row.factor < np.inf:
                least = floor / 2 if name == "separation" else row.low
                return max(value / row.factor, least), min(value * row.factor, value + step)
            return max(value - step, row.low), min(value + step, row.high)

        return np.array([ends(name) for name in self.names]).T

    def run(self, points: Points, floor: float) -> tuple[Points, bool]:
        """The fit from a start, and whether it settled. Below `floor` a separation is zero."""
        terms = engine.reading_terms(points, self.names)
        rough = True
        for _ in range(_ITERATIONS):
            # Far from the fit, a detector expected to be dark must not outweigh all others.
            surplus = np.maximum(self.mean - terms.mean, 0) * rough
            solver = Solver(
                (terms.diagonal + surplus)[:, None], [u[:, None] for u in terms.columns]
            )
            vectors = np.column_stack([self.mean - terms.mean, *terms.slopes])
            residual, *columns = solver.remainder(vectors).vector.T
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
                found = engine.reading_terms(trial, self.names)
                if solver.information((self.mean - found.mean)[:, None]) <= residual @ residual:
                    points, terms = trial, found
                    break
                step, size = step / 2, size / 4
            if size <= _SETTLED and not rough:
                return points, True
            rough = rough and size > 1
        return points, False

    def covariance(self, points: Points) -> Floats:
        """The inverse moment matrix over the shots; inf for what the counts leave open."""
        terms = engine.reading_terms(points, self.names)
        solver, slopes = Solver(terms.diagonal, terms.columns), terms.slopes
        rests = [solver.remainder_of(slopes, k).vector for k in range(len(slopes))]
        # Each remainder over its squared norm is a row of the pseudo-inverse.
        squares = np.array([rest @ rest for rest in rests])
        rows = np.array(rests) / np.where(squares > 0, squares, 1)[:, None]
        return np.asarray(rows @ rows.T / self.shots + np.diag(np.where(squares > 0, 0, np.inf)))
