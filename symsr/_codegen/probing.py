"""Compare a user's kernel with mpmath at a few points, when it is made.

An expression is evaluated as written, so it may cancel, and that is no fault of the kernel.
To tell the two apart, mpmath evaluates it again with a little noise added to every step: an
error far beyond what that noise does comes from a wrong translation.
"""

import math
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from symsr._algebra.derived import Derived, quantity
from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import Number, mp, working

_POINTS, _NOISY_RUNS = 6, 16  # few, since the user waits for the check
_TOLERANCE = 1e-10  # a smaller relative error passes without the noisy runs
_NOISE = 1e-11  # far above what float64 and SciPy do in one step
_MOST_STEPS = 20_000  # per evaluation, so that a long sum does not hold up its kernel


class _RoundingNoise:
    """Adds noise to each step, and gives up where a value nears the limits of float64's range."""

    def __init__(self, rng: random.Random) -> None:
        self.rng, self.noise, self.steps = rng, 0.0, 0

    def __call__(self, value: Number) -> Number:
        self.steps += 1
        if self.steps > _MOST_STEPS or (value and not 1e-290 < abs(value) < 1e290):
            raise OverflowError
        # Small whole numbers and halves are exact in float64, and may be orders or limits.
        if not self.noise or (abs(value) < 1e6 and mp.isint(2 * value)):
            return value
        direction = complex(self.draw(), self.draw()) if value.imag else self.draw()
        return value + value * (self.noise * direction)

    def draw(self) -> float:
        return self.rng.choice((-1, 1)) * self.rng.uniform(0.3, 1)


def _point(derived: Derived, rng: random.Random, index: int) -> list[complex]:
    """Ordinary values in each argument's domain: positive at first, then of any sign or phase."""
    point: list[complex] = []
    for known in map(quantity, derived.arguments):
        low = max(known.low, 0 if index < 2 and known.high > 0 else -3)
        high = min(known.high, low + 6, 1 if index == 0 and low < 1 else math.inf)
        if known.kind == "integer":
            point.append(rng.randint(int(low) + known.strict, int(min(known.high, low + 6))))
        elif known.kind == "complex" and index >= _POINTS - 2:
            point.append(complex(rng.uniform(-2, 2), rng.uniform(-2, 2)))
        else:
            point.append(rng.uniform(low, high))
    return point


def compare_with_mpmath(derived: Derived, kernel: Callable[..., Any]) -> None:
    """Raise if the kernel is off by more than rounding explains."""
    rng = random.Random(0)
    rounding = _RoundingNoise(rng)
    evaluate = compile_form(derived.plain, derived.arguments, rounding)

    def entries(point: list[complex], noise: float) -> np.ndarray:
        rounding.noise, rounding.steps = noise, 0
        with working(30):
            return np.array(evaluate(*point), complex).ravel()

    for index in range(_POINTS):
        point = _point(derived, rng, index)
        try:
            true = entries(point, 0)
            found = np.ravel(kernel(*point))
            error, allowed = abs(found - true), _TOLERANCE * abs(true)
            if not np.any(error > allowed):
                continue
            for _ in range(_NOISY_RUNS):
                allowed = np.maximum(allowed, abs(entries(point, _NOISE) - true))
        except (ArithmeticError, ValueError, NotImplementedError, mp.NoConvergence):
            continue  # undefined here, out of range, or refused by the kernel itself
        if np.any(wrong := error > allowed):
            where = ", ".join(map("{} = {:.6g}".format, derived.arguments, point))
            raise ValueError(
                f"the kernel gives {found[wrong][0]:.10g} at {where}, but mpmath "
                f"{np.real_if_close(true[wrong][0]):.10g}, and rounding does not explain it. "
                "symsr has translated the expression wrongly: write it another way"
            )
