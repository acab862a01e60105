"""The deviance of mean counts at some values, with its score and its Fisher information.

For Poisson counts the deviance is twice the negative log-likelihood. With shared fluctuations it is
that of the counts given the fluctuations z, plus |z|^2. The score is D^T inv(Gamma) (counts - mean)
either way, so the values at which it vanishes are those of the method of moments.

In a few shots of thermal light, U z is as large as the mean. That score can then point away from
the solution. The *conditional* score is that of the counts given z: its slopes are those of
mean + U z, and its shot noise is that of the light that really came. It vanishes where the deviance
is least.
"""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats, Indices
from symsr._common.chunks import IN_CACHE, chunks
from symsr._numeric.engine import ReadingTerms

from .interface import Data, ForwardModel
from .observables import solver_of

# A fluctuation of the fields is not trusted to take a detector's light below this share.
_DIMMEST = 1e-3
_REWEIGHTINGS = 2  # z and the shot noise given z depend on each other, but only weakly
_DIFFERENCE = 1e-6  # of a parameter's largest step, for the change of U


class Linearised(NamedTuple):
    """The problem at P points."""

    deviance: Floats  # (P,), with the prior's share
    prior: Floats  # (P,): that share, and for the conditional score |z|^2 too
    information: Floats  # (P, n, n)
    score: Floats  # (P, n)
    # These two have no columns for Poisson counts, whose deviance says all.
    mean: Floats  # (P, K)
    pull: Floats  # (P, K): shots inv(Gamma) (counts - mean)

    def take(self, which: Indices | Flags) -> "Linearised":
        return Linearised(*(part[which] for part in self))

    def store(self, which: Indices, part: "Linearised") -> None:
        for array, entries in zip(self, part, strict=True):
            array[which] = entries


def _column_slopes(model: ForwardModel, terms: ReadingTerms, values: Floats) -> Floats:
    """The slopes of U by finite differences, shape (n, columns, K, P)."""
    limits, (count, size) = model.parameters.limits, values.shape
    steps = _DIFFERENCE * limits.largest_steps(values, terms.mean.mean(axis=0))[1]
    steps = np.where(values + steps > limits.high, -steps, steps)
    tried = values + np.eye(size)[:, None] * steps
    columns = model.terms(tried.reshape(-1, size), model.parameters.names[:1]).columns
    moved = np.reshape(columns, (len(columns), -1, size, count)).transpose(2, 0, 1, 3)
    return np.asarray((moved - terms.columns) / steps.T[:, None, None])


def _given_fluctuation(terms: ReadingTerms, residual: Floats, rest: Floats) -> Floats:
    """The diagonal with U z added to its light, shape (K, P). `rest` is the residual less U z."""
    return np.maximum(terms.diagonal + residual - rest, _DIMMEST * terms.diagonal)


def _conditional(terms: ReadingTerms, changes: Floats, residual: Floats) -> ReadingTerms:
    """The terms given the z that fits the counts."""
    given = terms
    for _ in range(_REWEIGHTINGS):
        rest, z = solver_of(given).whitened([residual])
        rest = rest[:, 0].T * np.sqrt(given.diagonal + 1e-300)
        given = terms._replace(diagonal=_given_fluctuation(terms, residual, rest))
    return given._replace(slopes=list(terms.slopes + np.einsum("nckp,pc->nkp", changes, z[:, 0])))


def _of_counts(
    model: ForwardModel, means: Floats, values: Floats, is_conditional: bool
) -> Linearised:
    """For one shot, and without the priors."""
    terms = used = model.terms(values)
    residual = means.T - terms.mean
    if is_conditional:
        used = _conditional(terms, _column_slopes(model, terms, values), residual)
    solver = solver_of(used)
    vectors = solver.whitened([*used.slopes, residual])
    products, seen, zero = (
        vectors.products()[:, :-1],
        terms.diagonal + residual,
        np.zeros(len(means)),
    )
    fit = products[..., :-1], products[..., -1]
    if model.is_poisson:
        total = model.deviance(seen, terms.diagonal).sum(axis=0)
        return Linearised(total, zero, *fit, means[:, :0], means[:, :0])
    # Given the shared fluctuation z the counts are Poisson, and z itself has unit variance.
    pull, z = solver.weights_of_rows(vectors.rest[:, -1:])[:, 0], vectors.z[:, -1]
    rest, penalty = pull.T * (used.diagonal + 1e-300), np.vecdot(z, z)
    total = model.deviance(seen, _given_fluctuation(terms, residual, rest)).sum(axis=0) + penalty
    if is_conditional:
        return Linearised(total, penalty, *fit, means - rest.T, pull)
    return Linearised(total, zero, *fit, terms.mean.T, pull)


def linearised(
    model: ForwardModel, data: Data, which: Indices, values: Floats, is_conditional: bool
) -> Linearised:
    """The problem of the sets `which` at these values."""
    parts = chunks(len(which), 2 * model.size, IN_CACHE)
    found = [_of_counts(model, data.means[which[p]], values[p], is_conditional) for p in parts]
    one = Linearised(*map(np.concatenate, zip(*found, strict=True)))
    shots, weights = data.shots[which], 1 / model.parameters.deviations
    off_centre = (data.centres[which] - values) * weights
    prior = np.vecdot(off_centre, off_centre)
    return Linearised(
        shots * one.deviance + prior,
        shots * one.prior + prior,
        shots[:, None, None] * one.information + np.diag(weights**2),
        shots[:, None] * one.score + off_centre * weights,
        one.mean,
        shots[:, None] * one.pull,
    )


def gain(old: Linearised, new: Linearised) -> Floats:
    """How much better the new values fit.

    For correlated light, or behind a dead time, the score is not the gradient of the deviance. So
    it is integrated along the step by the trapezoid rule (Li, Biometrika 80, 741).
    """
    if not old.mean.size:
        return old.deviance - new.deviance
    return np.asarray(np.vecdot(new.mean - old.mean, old.pull + new.pull) + old.prior - new.prior)
