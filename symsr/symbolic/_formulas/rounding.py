"""Find out how many digits a kernel has lost, by running it again with noise in every sum."""

import dataclasses
import functools
import random
from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symsr._algebra.derived import Derived
from symsr._algebra.forms import Expr, Form
from symsr._codegen.python import kernels
from symsr._common import checks
from symsr._common.checks import Array

# The noise is larger than rounding, so that it also shows where rounding has left nothing at all.
_NOISE = 1e-13
# So many noisy factors serve all terms, which keeps this kernel nearly as short as the formula's.
_FACTORS = 14
# The most that this noise may move a result with six digits. Rounding is some 500 times smaller
# than the noise, and one pattern of noise may understate it tenfold.
_SIX_DIGITS = 1e-6 * 500 / 10


class RoundingWatch:
    """A formula's kernel, with each term of each sum off by a small share."""

    def __init__(self, derived: Derived) -> None:
        noise, rng = sp.Dummy("noise", real=True), random.Random(0)
        # Their signs alternate and their sizes differ, so the noise of two terms does not cancel.
        shares = [sp.Rational(rng.randrange(300, 1000), 1000) * (-1) ** k for k in range(_FACTORS)]
        factors = {sp.Dummy("factor", real=True): 1 + share * noise for share in shares}

        @functools.cache
        def noisy(value: Expr) -> Expr:
            if value.is_Atom or isinstance(value, sp.hyper):
                return value
            parts = [*map(noisy, value.args)]
            if not value.is_Add:
                return value.func(*parts)
            first, names = rng.randrange(len(factors)), list(factors)
            return sp.Add(*(p * names[(first + k) % len(names)] for k, p in enumerate(parts)))

        stable = derived.stable
        value = stable.value.applyfunc(noisy) if stable.shape else noisy(stable.value)
        form = Form(value, factors | {s: noisy(e) for s, e in stable.where.items()})
        changes = {"stable": form, "plain": form, "substitution": None, "inner": True}
        arguments = (*derived.arguments, noise)
        self._shape = stable.shape
        self._kernel = kernels.load(dataclasses.replace(derived, arguments=arguments, **changes))  # type: ignore[arg-type]

    def warn_of_lost_digits(self, result: Array, arguments: Sequence[ArrayLike]) -> None:
        """An entry is judged against the largest of a vector, or against a matrix's diagonal."""
        with np.errstate(all="ignore"):
            found = self._kernel(*(np.asarray(a) * 1.0 for a in arguments), _NOISE)
        size = abs(np.asarray(result))
        if self._shape:
            points = size.shape[: -len(self._shape)]
            found = np.stack([np.broadcast_to(e, points) for e in found], -1).reshape(size.shape)
        if len(self._shape) == 1:
            size = size.max(axis=-1, keepdims=True)
        elif self._shape:
            diagonal = np.sqrt(np.diagonal(size, axis1=-2, axis2=-1))
            size = diagonal[..., None] * diagonal[..., None, :]
        if not np.all(np.isfinite(size)) or not np.all(abs(found - result) <= _SIX_DIGITS * size):
            checks.warn(
                "some of these values have fewer than six correct digits, since terms cancel, as "
                "where sources meet: the formula's `precise` has them all",
                RuntimeWarning,
            )
