"""Evaluation in mpmath to a guaranteed number of digits, in a context of our own."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import mpmath
import numpy as np

Number: TypeAlias = Any  # mpmath ships no type information

# Not mpmath.mp, whose precision belongs to the user.
mp = mpmath.MPContext()
_LOCK = threading.RLock()
# `settle` starts with some guard digits, and each further run adds half, or at least this step.
_GUARD_DIGITS, _LEAST_STEP, _MOST_RUNS = 6, 12, 7


@contextlib.contextmanager
def working(digits: float) -> Iterator[None]:
    with _LOCK, mp.workdps(math.ceil(digits)):
        yield


def exact(value: Any) -> Number:
    """A number in our context: floats and mpmath numbers exactly, others at its precision."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.item()
    if isinstance(value, Fraction):
        return mp.mpf(value.numerator) / value.denominator
    if getattr(value, "is_number", False) and not value.is_Float:
        # A SymPy number such as sqrt(2), or 3/10 + I/10, has as many digits as are asked for.
        parts = value.evalf(mp.dps + 5).as_real_imag()
        if not all(part.is_Number and part.is_finite for part in parts):
            raise ValueError(f"{value} is not a finite number")
        real, imaginary = (mp.mpf(part._to_mpmath(mp.prec)) for part in parts)
        return mp.mpc(real, imaginary) if imaginary else real
    return mp.convert(value)


def export(value: Number, digits: int) -> Number:
    """An ordinary mpmath number that holds `digits` digits, whatever the global precision."""
    with working(digits + 3):
        value = +mp.convert(value)
    if hasattr(value, "_mpc_"):
        return mpmath.mp.make_mpc(value._mpc_)
    return mpmath.mp.make_mpf(value._mpf_)


def decades(value: Number) -> float:
    """How many powers of ten a number's size is from 1; 0 for zero."""
    return abs(float(mp.mag(value))) * math.log10(2) if value else 0.0


def settle(
    compute: Callable[[int], Sequence[Number]],
    digits: int,
    lost: Callable[[int], float],
    start: float = 0,
) -> list[Number]:
    """Run compute(depth) at growing precision until every entry has `digits` digits.

    Agreement of two precisions proves nothing by itself, so the first run already carries
    the lost(depth) digits that are expected to cancel. `compute` may approach a singular
    input to within 10**-depth: an entry that keeps shrinking with that distance has the
    limit zero, and one that keeps growing has none.
    """
    depth, history = int(digits + _GUARD_DIGITS + start), []
    for _ in range(_MOST_RUNS):
        with working(depth + lost(depth)):
            history.append((depth, list(compute(depth))))
            if len(history) > 1:
                recent = history[-3:]
                depths = [d for d, _ in recent]
                runs = zip(*(values for _, values in recent), strict=True)
                settled = [_limit(run, depths, digits) for run in runs]
                if not any(value is None for value in settled):
                    return settled
        depth += max(_LEAST_STEP, depth // 2)
    raise ArithmeticError(f"the result did not settle to {digits} digits")


def _limit(run: Sequence[Number], depths: list[int], digits: int) -> Number | None:
    """The limit of one entry's values at growing depths, or None if it is not yet clear."""
    if run[-1] == run[-2] or abs(run[-1] - run[-2]) * 10 ** (digits + 2) <= abs(run[-1]):
        return run[-1]
    if len(run) == 3:
        steps = [
            (abs(run[k]), abs(run[k + 1]), 10 ** ((depths[k + 1] - depths[k]) // 4)) for k in (0, 1)
        ]
        # Rounding noise around a true zero can itself be exactly zero in one run.
        if all(new * gain <= old or not old for old, new, gain in steps) and (run[0] or run[1]):
            return mp.zero
        if all(new >= old * gain > 0 for old, new, gain in steps):
            return mp.inf * mp.sign(run[-1])
    return None
