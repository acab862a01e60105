"""Generalised least squares for many fits at once, around each one's present values.

The method is that of `_numeric/solve.py`, written as matrix products for many vectors: a vector v
becomes (r, z), and the dot product of two such is v1^T inv(Gamma) v2. An uncertain parameter is one
more measurement, and adds one more entry. Arrays have the P fits along their first axis and the K
detectors along their last.
"""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats, Indices

# A combination of slopes that is below this share of their lengths is taken for rounding.
_ROUNDING = 1e-12
# A parameter with more than this share in such a combination is not determined.
_INVOLVED = 1e-4


class Terms(NamedTuple):
    """The moments of one shot. Gamma = diag(diagonal) + U U^T."""

    mean: Floats  # (P, K)
    diagonal: Floats  # (P, K)
    columns: Floats  # (P, c, K): those of U
    slopes: Floats  # (P, n, K): of the mean

    @property
    def variances(self) -> Floats:
        """Variance of each detector's count, shape (P, K)."""
        return np.asarray(self.diagonal + (self.columns**2).sum(axis=1))

    def variances_of(self, weights: Floats) -> Floats:
        """Variance of m weighted sums of the counts, shape (P, m); `weights` is (P, m, K)."""
        own = (weights**2 @ self.diagonal[..., None])[..., 0]
        return np.asarray(own + ((weights @ self.columns.mT) ** 2).sum(axis=-1))


def inverse_root(diagonal: Floats) -> Floats:
    """1/sqrt(diagonal). It is finite for a detector that sees nothing, whose slopes are zero."""
    return np.asarray(1 / np.sqrt(diagonal + 1e-300))


def whitened(vectors: Floats, weight: Floats, columns: Floats) -> Floats:
    """Turn vectors of shape (P, m, K) into (r, z), shape (P, m, K + c).

    `weight` is the `inverse_root` of the diagonal. r is the part of a vector that is left to shot
    noise, and U z the part that the fluctuation of the fields explains.
    """
    vectors = vectors * weight[:, None]
    if not columns.shape[1]:
        return vectors
    columns = columns * weight[:, None]
    gram = columns @ columns.mT
    # In very bright light the 1 is lost to rounding, so the diagonal also grows in proportion.
    diagonal = np.einsum("pii->pi", gram)
    diagonal += 1 + 1e-15 * diagonal
    z = np.linalg.solve(gram, columns @ vectors.mT).mT
    return np.concatenate([vectors - z @ columns, z], axis=-1)


def with_priors(slopes: Floats, prior_weights: Floats) -> Floats:
    """Append an entry for each uncertain parameter. `prior_weights` is (P, n), 0 for the others."""
    if not prior_weights.any():
        return slopes
    entries = prior_weights[..., None] * np.eye(slopes.shape[1], prior_weights.shape[1])
    return np.concatenate([slopes, entries], axis=-1)


class Solution(NamedTuple):
    """The least-squares solution for whitened slopes of shape (P, n, length)."""

    gains: Floats  # (P, n, length): the change of each parameter per unit of each entry
    is_open: Flags  # (P, n): whether the slopes leave a parameter undetermined
    rank: Indices  # (P,)


def solve(slopes: Floats) -> Solution:
    """The pseudo-inverse, by a singular value decomposition of the slopes' triangular factor."""
    triangle, count = np.linalg.qr(slopes.mT, mode="r"), slopes.shape[1]
    norms = np.linalg.norm(triangle, axis=1, keepdims=True)
    scale = 1 / np.where(norms > 0, norms, np.inf)
    _, values, axes = np.linalg.svd(triangle * scale)
    values = np.pad(values, ((0, 0), (0, count - values.shape[1])))  # with fewer entries than n
    kept = (values > _ROUNDING)[..., None]
    half = scale * axes / np.where(kept, values[..., None], np.inf)
    # In two steps, so that rounding grows with the condition number and not with its square.
    gains = half.mT @ (half @ slopes)
    is_open = (abs(axes) * ~kept).max(axis=1) > _INVOLVED
    return Solution(gains, is_open, kept.sum(axis=(1, 2)))


def observables(terms: Terms, prior_weights: Floats) -> tuple[Floats, Solution]:
    """The weights that measure each parameter and ignore the others, shape (P, n, K)."""
    weight = inverse_root(terms.diagonal)
    solution = solve(with_priors(whitened(terms.slopes, weight, terms.columns), prior_weights))
    return solution.gains[..., : weight.shape[1]] * weight[:, None], solution


def poisson_deviance(seen: Floats, expected: Floats) -> Floats:
    """Twice the log-likelihood ratio of each Poisson count against its expected value."""
    # Readings with read noise can be negative. Their size keeps the slope of the deviance right.
    size, expected = abs(seen) + 1e-150, expected + 1e-150
    ratio, surplus = size / expected, size - expected
    # The second term restores what rounding took from the ratio of a large count. It does the
    # work of log1p in half the time.
    logarithm = np.log(ratio) + np.clip(surplus / expected - (ratio - 1), -1e-15, 1e-15)
    return np.asarray(2 * (seen * logarithm - (seen - expected)))
