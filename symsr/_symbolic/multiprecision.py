"""Evaluation in mpmath to a guaranteed number of digits, in a context of our own."""

import contextlib
import functools
import math
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import mpmath
import numpy as np
import sympy as sp

from symsr.derivations._record import Expr, Form
from symsr.derivations._symbols import imbalance, separation, waist

from .catalog import Derived, quantity
from .printers import PrecisePrinter, python_body
from .program import program

Number: TypeAlias = Any  # mpmath ships no type information

# Not mpmath.mp, whose precision belongs to the user.
mp = mpmath.MPContext()
_LOCK = threading.RLock()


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
    return mp.convert(value)


def export(value: Number, digits: int) -> Number:
    """An ordinary mpmath number that holds `digits` digits, whatever the global precision."""
    with working(digits + 3):
        value = +mp.convert(value)
    return (
        mpmath.mp.make_mpc(value._mpc_)
        if hasattr(value, "_mpc_")
        else mpmath.mp.make_mpf(value._mpf_)
    )


def decades(value: Number) -> float:
    """How far a number's size is from 1; 0 for zero."""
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
    depth, history = int(digits + 6 + start), []
    for _ in range(7):
        with working(depth + lost(depth)):
            history.append((depth, list(compute(depth))))
            if len(history) > 1:
                recent = history[-3:]
                depths = [d for d, _ in recent]
                runs = zip(*(values for _, values in recent), strict=True)
                settled = [_limit(run, depths, digits) for run in runs]
                if not any(value is None for value in settled):
                    return settled
        depth += max(12, depth // 2)
    raise ArithmeticError(f"the result did not settle to {digits} digits")


def _limit(run: Sequence[Number], depths: list[int], digits: int) -> Number | None:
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


def _summed(term: Callable[[Number], Number], low: Number, high: Number) -> Number:
    return mp.fsum(term(mp.mpf(k)) for k in range(int(low), int(high) + 1))


def _integrated(integrand: Callable[[Number], Number], low: Number, high: Number) -> Number:
    """The integral over the line of peaks of unit width, which may lie far from zero."""
    if (low, high) != (mp.ninf, mp.inf):
        return mp.quad(integrand, [low, high])
    step, reach = mp.mpf(1) / 4, 4
    values = {k: integrand(k * step) for k in range(-reach, reach + 1)}
    size = max(map(abs, values.values()))
    while max(abs(values[k]) for k in (-reach, 1 - reach, reach - 1, reach)) > size * mp.eps:
        reach += 1
        values |= {k: integrand(k * step) for k in (-reach, reach)}
        size = max(size, abs(values[reach]), abs(values[-reach]))
    # The trapezoid rule doubles its digits each time the step is halved.
    total = step * mp.fsum(values.values())
    while True:
        middles = mp.fsum(integrand((k + 0.5) * step) for k in range(-reach, reach))
        total, previous, step, reach = (total + step * middles) / 2, total, step / 2, 2 * reach
        if abs(total - previous) <= size * mp.eps**0.6:
            return total


def compile_form(form: Form, arguments: Sequence[Expr]) -> Callable[..., Any]:
    """An mpmath function of the form, at the precision in force when it is called."""
    # Sharing would hoist work out of a branch that must not run.
    branches = any(e.has(sp.Piecewise) for e in (form.value, *form.where.values()))
    body = python_body(
        program(form.pruned(), share=not branches), PrecisePrinter(), bool(form.shape)
    )
    support = types.SimpleNamespace(summed=_summed, integrated=_integrated)
    scope: dict[str, Any] = {"mpmath": mp, "support": support, "Any": Any}
    exec("\n".join([f"def evaluate({', '.join(map(str, arguments))}):", *body]), scope)
    return scope["evaluate"]  # type: ignore[no-any-return]


class Evaluator:
    """A formula's plain form in mpmath, with limits taken at removable singularities."""

    def __init__(self, derived: Derived) -> None:
        self.derived = derived
        self._plain = compile_form(derived.plain, derived.arguments)

    @functools.cached_property
    def _cancellation(self) -> Callable[..., Any]:
        return compile_form(Form(self.derived.cancellation), self.derived.arguments)

    def _approach(self, given: Sequence[Any], depth: int, every_edge: bool) -> list[Number]:
        values = dict(zip(self.derived.arguments, map(exact, given), strict=True))
        tiny, unit = mp.mpf(10) ** -depth, values.get(waist, 1)
        for symbol, value in values.items():
            if symbol == separation and not value:
                values[symbol] = tiny * unit
            elif every_edge and symbol == imbalance and abs(value) == 1:
                values[symbol] = value * (1 - tiny)
            elif every_edge and not value and quantity(symbol).kind != "integer":
                values[symbol] = tiny**2 * (unit if quantity(symbol).length else 1)
        return list(values.values())

    def _lost(self, values: list[Number], depth: int, every_edge: bool) -> float:
        extra = 10 + depth * every_edge
        if self.derived.cancellation is not None:
            return extra + float(self._cancellation(*values))
        named = dict(zip(self.derived.arguments, values, strict=True))
        unit = named.pop(waist, 1)
        return extra + 6 * sum(
            decades(v / unit if quantity(s).length else v) for s, v in named.items()
        )

    def __call__(self, given: Sequence[Any], digits: int) -> list[Number]:
        """The entries of the result, row by row."""
        try:
            return self._settle(given, digits, False)
        except ZeroDivisionError:
            return self._settle(given, digits, True)

    def _settle(self, given: Sequence[Any], digits: int, every_edge: bool) -> list[Number]:
        def lost(depth: int) -> float:
            with working(depth + 10):
                return self._lost(self._approach(given, depth, every_edge), depth, every_edge)

        def compute(depth: int) -> list[Number]:
            result = self._plain(*self._approach(given, depth, every_edge))
            return [
                mp.convert(entry) for entry in (result if self.derived.plain.shape else [result])
            ]

        return settle(compute, digits, lost)
