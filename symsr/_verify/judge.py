"""Decide whether a printed equation and its derived counterpart are the same."""

import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symsr._symbolic.display import plain_text
from symsr._symbolic.interpreter import compile_form
from symsr._symbolic.multiprecision import exact, mp, working
from symsr.derivations._record import Expr, Form, vanishes
from symsr.derivations._symbols import same

from . import printed
from .claims import AGREES, DIFFERS, IDENTICAL, Claim, claims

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
    def draw(symbol: Expr) -> Expr:
        if symbol.is_integer:
            return sp.Integer(1 if symbol == same else rng.randint(1, 4))
        value = sp.Rational(rng.randint(15, 90), 100)
        return value if symbol.is_real else value + sp.I * sp.Rational(rng.randint(15, 90), 100)

    return {
        symbol: sp.sympify(fixed[symbol]) if symbol in fixed else draw(symbol) for symbol in symbols
    }


def _values(expression: Expr, point: dict[Expr, Expr]) -> list[Any]:
    form = Form(expression)
    with working(_DIGITS):
        arguments = [
            exact(value.evalf(_DIGITS + 5)._to_mpmath(4 * _DIGITS)) for value in point.values()
        ]
        result = compile_form(form, list(point))(*arguments)
        return [mp.convert(entry) for entry in (result if form.shape else [result])]


def _proved(left: Expr, right: Expr) -> bool:
    def written_out(e: Expr) -> Expr:
        e = e.replace(sp.re, lambda z: (z + sp.conjugate(z)) / 2)
        e = e.replace(
            lambda a: isinstance(a, sp.Abs) and not a.args[0].is_real,
            lambda a: sp.sqrt(a.args[0] * sp.conjugate(a.args[0])),
        )
        return e.replace(
            lambda a: isinstance(a, sp.exp | sp.erf), lambda a: a.func(sp.expand(a.args[0]))
        )

    def one(a: Expr, b: Expr) -> bool:
        if any(power.exp.is_Rational and power.exp.q == 4 for power in (a * b).atoms(sp.Pow)):
            # Both sides are positive fourth roots.
            return vanishes(a**4 - b**4)
        if any(power.exp.free_symbols for power in b.atoms(sp.Pow)):
            ratio = sp.expand_power_base(sp.factor(a / b, deep=True), force=True)
            if sp.simplify(sp.powsimp(ratio, force=True)) == 1:
                return True
        return vanishes(a - b)

    return all(
        one(written_out(a), written_out(b))
        for a, b in zip(Form(left).entries, Form(right).entries, strict=True)
    )


def judge(claim: Claim, equation: Expr) -> Verdict:
    left, right = (side.xreplace(dict(claim.given)) for side in (equation, claim.derived))
    symbols = sorted(left.free_symbols | right.free_symbols, key=str)
    rng, digits = random.Random(claim.equation), _DIGITS
    for _ in range(1 if claim.as_limit else _POINTS):
        point = _point(symbols, claim.at, rng)
        for a, b in zip(_values(left, point), _values(right, point), strict=True):
            with working(_DIGITS):
                digits = min(
                    digits, int(-mp.log10(abs(a - b) / max(abs(a), abs(b)))) if a != b else digits
                )
                if digits < _ENOUGH:
                    example = {"at": {str(k): str(v) for k, v in point.items()}}
                    values = {"printed": mp.nstr(mp.chop(a), 9), "derived": mp.nstr(mp.chop(b), 9)}
                    corrected = plain_text(claim.derived)
                    return Verdict(
                        claim.equation,
                        DIFFERS,
                        claim.recorded,
                        claim.note,
                        None,
                        corrected,
                        example | values,
                    )
    if not claim.as_limit and _proved(left, right):
        return Verdict(claim.equation, IDENTICAL, claim.recorded, claim.note)
    return Verdict(claim.equation, AGREES, claim.recorded, claim.note, digits)


def verdicts() -> Iterator[Verdict]:
    equations = printed.equations()
    for claim in claims():
        yield judge(claim, equations[claim.equation])
