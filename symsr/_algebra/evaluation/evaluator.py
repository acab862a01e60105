"""A formula's value in mpmath, to a guaranteed number of digits."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from symsr._algebra.derived import Derived, quantity
from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.symbols import imbalance, separation, waist

from .interpreter import compile_form
from .multiprecision import Number, decades, exact, mp, settle, working

# A tiny value that does not cancel counts as no smaller than the first number of decades, which is
# beyond float64. One that does cancel is refused beyond the second.
_USUAL_DECADES, _MOST_DECADES = 400, 20_000


def _clamped(symbol: Expr, value: Number) -> Number:
    """Limit a substituted value, which may be exp(-1e16), before its lost digits are counted."""
    if decades(value) < _USUAL_DECADES:
        return value
    cancels = symbol == separation or abs(value) > 1
    if cancels and decades(value) > _MOST_DECADES:
        raise ValueError(f"{symbol} = {mp.nstr(value)} would need too many digits")
    return value if cancels else mp.mpf(10) ** -_USUAL_DECADES


class Evaluator:
    """A formula's plain form in mpmath, with limits taken at removable singularities."""

    def __init__(self, derived: Derived) -> None:
        self.arguments, self._given = derived.arguments, None
        if derived.substitution:
            # The original knows where it is singular, and how many digits it loses.
            values = column(*derived.substitution.values.values())
            self._given = compile_form(Form(values), derived.arguments)
            derived = derived.substitution.original
        self._derived = derived
        self._plain = compile_form(derived.guarded or derived.plain, derived.arguments)

    @functools.cached_property
    def _cancellation(self) -> Callable[..., Any]:
        return compile_form(Form(self._derived.cancellation), self._derived.arguments)

    def _approach(self, given: Sequence[Any], depth: int, every_edge: bool) -> list[Number]:
        """The arguments, moved about 10**-depth off d = 0, and off other edges if `every_edge`."""
        numbers = [*map(exact, given)]
        if self._given:
            numbers = [z if z.imag else z.real for z in self._given(*numbers)]
        values = dict(zip(self._derived.arguments, numbers, strict=True))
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
        """The digits expected to cancel: the formula's own estimate, or some per decade from 1."""
        extra = 10 + depth if every_edge else 10
        if self._given:
            values = [*map(_clamped, self._derived.arguments, values)]
        if self._derived.cancellation is not None:
            return extra + float(self._cancellation(*values))
        named = dict(zip(self._derived.arguments, values, strict=True))
        unit = named.pop(waist, 1)
        return extra + self._derived.digits_per_decade * sum(
            decades(v / unit if quantity(s).length else v) for s, v in named.items()
        )

    def __call__(self, given: Sequence[Any], digits: int) -> list[Number]:
        """The entries of the result, row by row."""
        for every_edge in (False, True):
            with contextlib.suppress(ZeroDivisionError):
                return self._settle(given, digits, every_edge)
        raise ZeroDivisionError(
            f"{self._derived.name} divides by zero here. For a limit, write the distance from this "
            "point as one symbol with subs, and set that to 0"
        )

    def _settle(self, given: Sequence[Any], digits: int, every_edge: bool) -> list[Number]:
        def lost(depth: int) -> float:
            with working(depth + 10):
                return self._lost(self._approach(given, depth, every_edge), depth, every_edge)

        def compute(depth: int) -> list[Number]:
            result = self._plain(*self._approach(given, depth, every_edge))
            return [
                mp.convert(entry) for entry in (result if self._derived.plain.shape else [result])
            ]

        return settle(compute, digits, lost)


def constant_value(constant: Expr) -> Expr:
    """A constant as a SymPy float of 20 digits, however much its terms cancel."""
    evaluate = compile_form(Form(constant), [])
    lost = max((math.log10(max(abs(r.p), r.q)) for r in constant.atoms(sp.Rational)), default=0)
    try:
        (value,) = settle(lambda _: [evaluate()], 20, lambda _: 2 * lost)
    except (ArithmeticError, TypeError):
        return sp.nan
    return sp.Float(value.real, 20) + sp.I * sp.Float(value.imag, 20)
