"""Which of a search's local fits is the estimate, and which others the user must hear of."""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats, Indices
from symsr._estimation.inversion import EQUAL_FIT
from symsr._setups.parameters import PARAMETERS

from .model import Model
from .search import DECISION_LEVEL, RESOLVED, Found, Problem, variances

_SAME_FIT = 1e-3  # deviances that differ by less are equal, to the precision of the fit
_DISTINCT = 3  # standard errors between two separations that are different answers
_NEAR_ZERO = 0.15  # in waists: the largest error that a fit near zero is given in that comparison


class Choice(NamedTuple):
    """For each set of counts."""

    best: Indices  # the chosen fit
    errors: Floats  # of its separation, roughly
    is_single: Flags  # whether that fit is no better than a single source, and not apart from one
    is_near: Flags  # (sets, fits): those that the interval is to span, if it accepts them
    alternatives: list[tuple[float, ...]]


def _remoteness(model: Model, values: Floats) -> Floats:
    """How far fits lie from the setup's values, in the fit's largest steps; shape (sets, fits).

    The separation has no given value, so a smaller one counts as slightly nearer.
    """
    total = abs(values[..., 0]) / model.setup.waist / 100
    for k, name in enumerate(model.unknown, 1):
        row, given = PARAMETERS[name], model.given[k]
        if row.step < np.inf:
            step = row.step * (model.setup.waist if row.is_length else 1)
            total = total + ((values[..., k] - given) / step) ** 2
        elif row.factor < np.inf:
            total = total + (np.log(values[..., k] / given) / np.log(row.factor)) ** 2
    return np.asarray(total)


def choose(problem: Problem, found: Found) -> Choice:
    """Take the best fit; but of different answers that fit about as well, the least remote one."""
    model, pairs, sets = problem.model, found.pairs, np.arange(len(found.ratio))
    d, errors = pairs.values[..., 0], np.sqrt(variances(pairs.information)[..., 0])
    # Near zero the error diverges, although a far pair is another answer all the same.
    errors = np.where(errors > abs(d), np.minimum(errors, _NEAR_ZERO * model.setup.waist), errors)
    gaps = abs(d[..., None] - d[:, None])
    apart = gaps > _DISTINCT * np.maximum(errors[..., None], errors[:, None])

    above = pairs.deviance - pairs.deviance.min(axis=1, keepdims=True)
    best, is_good = (above <= _SAME_FIT).argmax(axis=1), (above <= EQUAL_FIT) & pairs.settled
    # For a resolved pair each local fit is an answer of its own, such as a mirror image.
    is_resolved = found.ratio > RESOLVED * problem.threshold_bound(DECISION_LEVEL)
    answers = (is_good & (apart[sets, best] | is_resolved[:, None])) | (above <= _SAME_FIT)
    best = np.where(answers, _remoteness(model, pairs.values), np.inf).argmin(axis=1)

    alternatives: list[tuple[float, ...]] = [() for _ in sets]
    for k in np.flatnonzero((others := is_good & apart[sets, best]).any(axis=1)):
        listed = [j for j in np.argsort(above[k]) if others[k, j]]
        kept = [j for n, j in enumerate(listed) if apart[k, j, listed[:n]].all()]
        alternatives[k] = tuple(sorted(d[k, kept].tolist(), key=abs))
    chosen, error = d[sets, best], errors[sets, best]
    is_single = (found.ratio <= _SAME_FIT) & (abs(chosen) < _DISTINCT * error)
    has_same_sign = d * chosen[:, None] > 0
    is_within = has_same_sign & (gaps[sets, best] < model.setup.waist)
    return Choice(best, error, is_single, is_within | ~apart[sets, best], alternatives)
