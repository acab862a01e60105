"""Which of a search's local fits is the estimate, and which others the user must hear of."""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Flags, Floats
from symsr._estimation.fits import EQUAL_FIT

from .interface import ForwardModel
from .scoring import Fit
from .search import Found

_SAME_FIT = 1e-3  # deviances that differ by less are equal, to the precision of the fit
_DISTINCT = 3  # standard errors between two values of d that are different answers
# In the model's scale: the largest error that a fit near zero is given in that comparison.
_NEAR_ZERO = 0.15
# A smaller d counts as nearer to the given values, but so slightly that it only breaks a tie.
_TIE = 0.01


class Choice(NamedTuple):
    """For each set of counts."""

    fit: Fit
    is_null: Flags  # whether that fit is no better than the null, and not apart from it
    is_near: Flags  # (sets, fits): those that the interval is to span, if it accepts them
    alternatives: list[tuple[float, ...]]


def _remoteness(model: ForwardModel, values: Floats) -> Floats:
    """How far fits lie from the given values, in the fit's largest steps; shape (sets, fits)."""
    given, limits = model.parameters.given, model.parameters.limits
    by_factor = np.log(np.where(limits.factor < np.inf, values / given, 1)) / np.log(limits.factor)
    distances = np.where(limits.step < np.inf, (values - given) / limits.step, by_factor)[..., 1:]
    return np.asarray(_TIE * abs(values[..., 0]) / model.scale + (distances**2).sum(axis=-1))


def choose(model: ForwardModel, found: Found) -> Choice:
    """Take the best fit; but of different answers that fit about as well, the least remote one."""
    fits, sets = found.with_null, np.arange(len(found.ratio))
    d, errors = fits.values[..., 0], fits.errors()[..., 0]
    # Near zero the error diverges, although a large d is another answer all the same.
    errors = np.where(errors > abs(d), np.minimum(errors, _NEAR_ZERO * model.scale), errors)
    is_resolved = abs(d) > _DISTINCT * errors

    def apart_from(others: Floats, their_errors: Floats) -> Flags:
        """Whether each fit differs from its set's other one."""
        gaps = abs(d - others[:, None])
        return np.asarray(gaps > _DISTINCT * np.maximum(errors, their_errors[:, None]))

    above = fits.deviance - fits.deviance.min(axis=1, keepdims=True)
    best, is_good = above.argmin(axis=1), (above <= EQUAL_FIT) & fits.settled
    # The null is a local best fit only if another one ends there.
    is_good[:, found.fits.deviance.shape[1] :] = False
    # Each resolved fit is an answer of its own, such as a mirror image.
    answers = is_good & (apart_from(d[sets, best], errors[sets, best]) | is_resolved)
    answers |= above <= _SAME_FIT
    # No sign of d was given, so the better fit decides that.
    answers &= d * d[sets, best][:, None] >= 0
    best = np.where(answers, _remoteness(model, fits.values), np.inf).argmin(axis=1)
    chosen, error = d[sets, best], errors[sets, best]
    apart = apart_from(chosen, error)

    alternatives: list[tuple[float, ...]] = [() for _ in sets]
    for k in np.flatnonzero((is_good & apart).any(axis=1)):
        kept: list[int] = []
        for j in sorted(np.flatnonzero(is_good[k] & apart[k]), key=above[k].__getitem__):
            gaps = abs(d[k, kept] - d[k, j])
            if np.all(gaps > _DISTINCT * np.maximum(errors[k, kept], errors[k, j])):
                kept.append(int(j))
        alternatives[k] = tuple(sorted(d[k, kept].tolist(), key=abs))
    fit = fits.take((sets, best))
    is_null = (found.null.deviance <= fit.deviance + _SAME_FIT) & (abs(chosen) < _DISTINCT * error)
    is_near = ~apart | (abs(abs(d) - abs(chosen)[:, None]) < model.scale)
    return Choice(fit, is_null, is_near[:, : found.fits.deviance.shape[1]], alternatives)
