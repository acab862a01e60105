"""Overlap integrals of a user's fields, given up on when SymPy takes too long."""

import contextlib
import inspect
import sys
import time
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any

import sympy as sp

from symsr._algebra.forms import Expr


class OutOfTime(BaseException):
    """Not an Exception, which SymPy would catch to try its next method."""


@contextlib.contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Interrupt SymPy. Unlike a signal, this works in any thread and on Windows."""
    deadline, previous = time.monotonic() + seconds, sys.gettrace()

    def watch(frame: FrameType, *_: Any) -> None:
        # Python swallows what a finaliser or a callback of the garbage collector raises, and stops
        # tracing. SymPy's own code runs as neither, except when one of its generators is closed.
        in_sympy = frame.f_globals.get("__name__", "").startswith("sympy.")
        is_generator = frame.f_code.co_flags & inspect.CO_GENERATOR
        if in_sympy and not is_generator and time.monotonic() > deadline:
            raise OutOfTime

    sys.settrace(watch)
    try:
        yield
    finally:
        sys.settrace(previous)


def _gaussian(term: Expr, x: Expr) -> Expr | None:
    """The integral of polynomial times exp(quadratic), which SymPy is slow to find."""
    factors = sp.Mul.make_args(term)
    exponent = sp.expand(sum(f.exp for f in factors if isinstance(f, sp.exp)))
    rest = sp.Mul(*(f for f in factors if not isinstance(f, sp.exp)))
    if not (exponent.is_polynomial(x) and rest.is_polynomial(x) and sp.degree(exponent, x) == 2):
        return None
    a, b, c = sp.Poly(exponent, x).all_coeffs()
    if not sp.re(a).is_negative:
        return None
    shifted = sp.Poly(rest.subs(x, x - b / (2 * a)), x)
    moments = (
        k * sp.gamma(sp.S(n + 1) / 2) / (-a) ** (sp.S(n + 1) / 2)
        for (n,), k in shifted.terms()
        if n % 2 == 0
    )
    return sp.Add(*moments) * sp.exp(sp.expand(c - b**2 / (4 * a)))


def over_plane(integrand: Expr, coordinates: Sequence[Expr]) -> Expr | None:
    """The integral over all coordinates, or None if SymPy finds no closed form."""
    for x in coordinates:
        expanded = sp.expand(integrand, power_exp=False)
        terms = [_gaussian(term, x) for term in sp.Add.make_args(expanded)]
        if any(term is None for term in terms):
            try:
                terms = [sp.integrate(integrand, (x, -sp.oo, sp.oo))]
            except (NotImplementedError, TypeError, ValueError, sp.PolynomialError):
                return None
        integrand = sp.Add(*terms)
        if integrand.has(sp.Integral, sp.meijerg, sp.nan, sp.oo, sp.zoo):
            return None
    return sp.factor_terms(sp.powsimp(integrand))
