"""How the rows behind some fits should scatter, if the model is right."""

import functools

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.excess import Directions
from symsr._estimation.rows import Expected
from symsr._numeric.engine import ReadingTerms

from .interface import ForwardModel
from .observables import observables, variances_of

_PARALLEL = 1 - 1e-12  # the cosine at which a slope is that of the light itself
_GAMMA_KURTOSIS = 6  # the excess kurtosis of a gamma variable, over its squared relative spread


def probe_variances(terms: ReadingTerms, weights: Floats) -> Floats:
    """The variance of some weighted sums, and then of each detector; shape (sets, sums + K).

    `weights` has the shape (sets, sums, K).
    """
    own = weights**2 @ terms.diagonal.T[..., None]
    shared = sum((weights @ column.T[..., None]) ** 2 for column in terms.columns)
    return np.hstack([(own + shared)[..., 0], variances_of(terms).T])


def _directions(terms: ReadingTerms, light: Floats) -> tuple[Directions, Floats]:
    """The slopes and the light, with the covariance of a row's deviations along them."""

    def is_light(slope: Floats) -> bool:
        lengths = np.linalg.norm(slope, axis=0) * np.linalg.norm(light, axis=0)
        return bool(np.all(np.vecdot(slope.T, light.T) >= _PARALLEL * lengths))

    vectors = [
        terms.slopes[0],
        *(slope for slope in terms.slopes[1:] if not is_light(slope)),
        light,
    ]
    gains, solution = observables(
        terms._replace(slopes=vectors), np.zeros((light.shape[1], len(vectors)))
    )
    return Directions(np.transpose(vectors, (2, 0, 1)), gains), solution.covariance


def _as_seen(terms: ReadingTerms, means: Floats, light: Floats) -> ReadingTerms:
    """The terms if each detector had the light it saw: a wrong mean is the p-value's to report."""
    surplus = means.T - terms.mean
    share = np.maximum(light + surplus, 0) / np.maximum(light, 1e-100)
    diagonal = np.maximum(terms.diagonal + surplus, 0)
    return terms._replace(diagonal=diagonal, columns=[column * share for column in terms.columns])


def expected_scatter(
    model: ForwardModel, values: Floats, terms: ReadingTerms, means: Floats, weights: Floats
) -> Expected:
    """For the `values` and `terms` fitted to `means`, and the `weights` of some sums of a row."""
    variances, light = probe_variances(terms, weights), model.light(values)
    # Rare counts add to the kurtosis of the shared fluctuations.
    rare = np.hstack([(weights**4 @ terms.diagonal.T[..., None])[..., 0], terms.diagonal.T])
    return Expected(
        weights.mT,
        variances,
        probe_variances(_as_seen(terms, means, light), weights),
        _GAMMA_KURTOSIS * model.bunching + 3 * rare / variances**2,
        functools.partial(_directions, terms, light),
    )
