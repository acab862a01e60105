"""The inverse of a measured covariance, in which detectors may be constant or duplicated."""

import numpy as np
from scipy.linalg import lapack

from symsr._common.checks import Floats

_NEGLIGIBLE = 1e-12  # an eigenvalue, relative to the largest
# From this many detectors on, a loop over Cholesky factors beats NumPy's batch of eigenvectors.
_MANY = 32


def _cholesky(matrix: Floats) -> Floats | None:
    """The lower factor, if the matrix is far from singular."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    norm = lapack.dlange("1", matrix.T)
    is_regular = not failed and lapack.dpocon(factor, norm, uplo="L")[0] > 100 * _NEGLIGIBLE
    return factor if is_regular else None


class Inverse:
    """The pseudo-inverses of n matrices, shape (n, K, K): what does not vary is left out."""

    def __init__(self, covariance: Floats) -> None:
        spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))[..., None]
        self._scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        # As correlations, detectors in different units count alike.
        correlation = covariance * self._scale
        correlation *= self._scale.mT
        # A constant detector gets a variance of 1 here; its scale of 0 then takes it out.
        np.einsum("nkk->nk", correlation)[:] = 1
        self.rank = np.count_nonzero(spread[..., 0], axis=1)
        factors = [_cholesky(one) for one in correlation] if correlation.shape[1] >= _MANY else []
        self._factors = [factor for factor in factors if factor is not None]
        self._roots: Floats | None = None  # R with R R^T the inverse, in place of the factors
        if not factors or len(self._factors) < len(factors):
            values, axes = np.linalg.eigh(correlation)
            kept = values > _NEGLIGIBLE * values[:, -1:]
            self.rank = self.rank - np.count_nonzero(~kept, axis=1)
            self._roots = axes * (1 / np.sqrt(np.where(kept, values, np.inf)))[:, None]

    def times(self, vectors: Floats) -> Floats:
        """The product with `vectors`, of shape (n, K, columns)."""
        scaled = vectors * self._scale
        if self._roots is not None:
            return np.asarray(self._scale * (self._roots @ (self._roots.mT @ scaled)))
        pairs = zip(self._factors, scaled, strict=True)
        return np.asarray(self._scale * [lapack.dpotrs(f, v, lower=True)[0] for f, v in pairs])

    def trace_with(self, symmetric: Floats) -> Floats:
        """The trace of `times(symmetric)`, for a third of the work."""
        if self._roots is not None:
            return np.asarray(np.trace(self.times(symmetric), axis1=1, axis2=2))
        traces = []
        for factor, scale, matrix in zip(
            self._factors, self._scale[..., 0], symmetric, strict=True
        ):
            # LAPACK fills one triangle, and the other is zero.
            terms = lapack.dpotri(factor, lower=True)[0].T
            terms *= matrix
            traces.append(2 * scale @ terms @ scale - scale**2 @ terms.diagonal())
        return np.array(traces)
