"""Generalised least squares for many fits at once, around each one's present values.

The engine's solver turns each slope into a vector, such that the dot product of two vectors is
D1^T inv(Gamma) D2. An uncertain parameter is one more measurement, and adds one more entry.
"""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats
from symsr._numeric.engine import ReadingTerms, Solver, Whitened

# A combination of slopes that is below this share of their lengths is taken for rounding.
_ROUNDING = 1e-12
# A parameter with more than this share in such a combination is not determined.
_INVOLVED = 1e-4


def solver_of(terms: ReadingTerms) -> Solver:
    return Solver(terms.diagonal, terms.columns, batched=True)


def variances_of(terms: ReadingTerms) -> Floats:
    """The variance of each detector's count in one shot, shape (K, P)."""
    return np.asarray(terms.diagonal + sum(column**2 for column in terms.columns))


class LeastSquares(NamedTuple):
    """The linear fit of n parameters to one shot, at P points."""

    root: Floats  # (P, n, n): R, such that R^T R is the covariance of the parameters
    is_open: Flags  # (P, n): whether the slopes leave a parameter undetermined

    @property
    def covariance(self) -> Floats:
        return self.root.mT @ self.root

    def gains(self, slopes: Floats, count: int | None = None) -> Floats:
        """The change of the first `count` parameters per unit of each entry of whitened slopes."""
        # In two steps, so that rounding grows with the condition number and not with its square.
        return self.root.mT[:, :count] @ (self.root @ slopes)


def least_squares(slopes: Whitened, prior_weights: Floats) -> LeastSquares:
    """The pseudo-inverse, by a singular value decomposition of the slopes' triangular factor.

    `prior_weights`, shape (P, n), are one over the standard deviations and the root of the shots.
    """
    priors = prior_weights[..., None] * np.eye(prior_weights.shape[1])
    own = np.linalg.qr(slopes.rest.mT, mode="r")
    triangle = np.linalg.qr(np.concatenate([own, slopes.z.mT, priors], axis=1), mode="r")
    norms = np.linalg.norm(triangle, axis=1, keepdims=True)
    scale = 1 / np.where(norms > 0, norms, np.inf)
    _, values, axes = np.linalg.svd(triangle * scale)
    kept = (values > _ROUNDING)[..., None]
    root = scale * axes / np.where(kept, values[..., None], np.inf)
    return LeastSquares(root, (abs(axes) * ~kept).max(axis=1) > _INVOLVED)


def observables(terms: ReadingTerms, prior_weights: Floats) -> tuple[Floats, LeastSquares]:
    """The weights that measure each parameter and ignore the others, shape (P, n, K)."""
    solver = solver_of(terms)
    slopes = solver.whitened(terms.slopes)
    solution = least_squares(slopes, prior_weights)
    return solver.weights_of_rows(solution.gains(slopes.rest)), solution


def largest_is_one(weights: Floats) -> Floats:
    """The same observables, with weights whose powers neither overflow nor underflow."""
    return np.asarray(weights / np.maximum(abs(weights).max(axis=-1, keepdims=True), 1e-300))
