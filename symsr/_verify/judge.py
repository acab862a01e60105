"""Decide whether a printed equation and its derived counterpart are the same."""

import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from symsr._algebra.evaluation.interpreter import compile_form
from symsr._algebra.evaluation.multiprecision import exact, mp, working
from symsr._algebra.forms import Expr, Form, vanishes
from symsr._algebra.proofs.identity import is_zero
from symsr._algebra.symbols import same
from symsr._codegen.latex.display import plain_text

from . import corrected, printed
from .claims import AGREES, DIFFERS, IDENTICAL, Claim, claims
from .derived import results

UNEXPLAINED = "differs, but not as noted"

# Both sides are evaluated to 40 digits at 3 points. They agree if rounding leaves half of those.
_DIGITS, _ENOUGH, _POINTS = 40, 20, 3


@dataclass(frozen=True)
class Verdict:
    equation: str
    outcome: str
    recorded: str
    note: str
    digits: int | None = None
    corrected: str | None = None
    counter_example: dict[str, Any] | None = None


def _point(symbols: list[Expr], fixed: Mapping[Expr, Expr], rng: random.Random) -> dict[Expr, Expr]:
    """Draw small integers, and other values in (0, 1), which lies in every symbol's domain."""

    def draw(symbol: Expr) -> Expr:
        if symbol.is_integer:
            return sp.Integer(1 if symbol == same else rng.randint(1, 4))
        value = sp.Rational(rng.randint(15, 90), 100)
        return value if symbol.is_real else value + sp.I * sp.Rational(rng.randint(15, 90), 100)

    return {s: sp.sympify(fixed[s]) if s in fixed else draw(s) for s in symbols}


def _values(expression: Expr, point: dict[Expr, Expr]) -> list[Any]:
    form = Form(expression)
    with working(_DIGITS):
        # A decimal digit takes fewer than four bits.
        arguments = [exact(v.evalf(_DIGITS + 5)._to_mpmath(4 * _DIGITS)) for v in point.values()]
        result = compile_form(form, list(point))(*arguments)
        return [mp.convert(entry) for entry in (result if form.shape else [result])]


def _proved(left: Expr, right: Expr) -> bool:
    """Whether SymPy shows the two sides to be identical, entry by entry."""

    def one(a: Expr, b: Expr) -> bool:
        if any(power.exp.is_Rational and power.exp.q == 4 for power in (a * b).atoms(sp.Pow)):
            # Both sides are positive fourth roots.
            return vanishes(a**4 - b**4)
        if any(power.exp.free_symbols for power in b.atoms(sp.Pow)):
            ratio = sp.expand_power_base(sp.factor(a / b, deep=True), force=True)
            if sp.simplify(sp.powsimp(ratio, force=True)) == 1:
                return True
        return is_zero(a - b) or vanishes(a - b)

    pairs = zip(Form(left).entries, Form(right).entries, strict=True)
    return all(one(a, b) for a, b in pairs)


def _counter_example(point: dict[Expr, Expr], as_printed: str, derived: Any) -> dict[str, Any]:
    at = {str(symbol): str(value) for symbol, value in point.items()}
    return {"at": at, "printed": as_printed, "derived": _short(derived)}


def _short(value: Any) -> str:
    return str(mp.nstr(mp.chop(value), 9))


def _sample(claim: Claim, equation: Expr, derived: Expr) -> Verdict:
    """Compare the two sides numerically: they agree to some digits, or have a counter-example."""
    verdict = Verdict(claim.equation, AGREES, claim.recorded, claim.note)
    symbols = sorted(equation.free_symbols | derived.free_symbols, key=str)
    rng, digits = random.Random(claim.equation), _DIGITS
    points = [_point(symbols, claim.at, rng) for _ in range(1 if claim.as_limit else _POINTS)]
    if equation == printed.POSITIVE:
        for point in points:
            if (lowest := min(_values(derived, point))) <= 0:
                return replace(
                    verdict, counter_example=_counter_example(point, "a positive value", lowest)
                )
        return verdict
    for point in points:
        for a, b in zip(_values(equation, point), _values(derived, point), strict=True):
            with working(_DIGITS):
                if a != b:
                    digits = min(digits, int(-mp.log10(abs(a - b) / max(abs(a), abs(b)))))
                if digits < _ENOUGH:
                    return replace(verdict, counter_example=_counter_example(point, _short(a), b))
    return replace(verdict, digits=digits)


def _as_noted(claim: Claim) -> bool:
    """Whether the note of a claim that differs accounts for the whole difference."""
    if printed.equations()[claim.equation] == printed.POSITIVE:
        sides = printed.POSITIVE, sum(claim.derived)
    else:
        sides = corrected.equations()[claim.equation], claim.derived
    return _sample(replace(claim, at={}), *sides).counter_example is None


def judge(claim: Claim, equation: Expr) -> Verdict:
    left, right = equation.xreplace(dict(claim.given)), claim.derived
    verdict = _sample(claim, left, right)
    if verdict.counter_example:
        if claim.recorded == DIFFERS and not _as_noted(claim):
            return replace(verdict, outcome=UNEXPLAINED, corrected=plain_text(right))
        return replace(verdict, outcome=DIFFERS, corrected=claim.in_short or plain_text(right))
    if claim.as_limit or left == printed.POSITIVE or not _proved(left, right):
        return verdict
    return replace(verdict, outcome=IDENTICAL, digits=None)


def verdicts() -> Iterator[Verdict]:
    equations = printed.equations()
    for claim in claims(results()):
        yield judge(claim, equations[claim.equation])
