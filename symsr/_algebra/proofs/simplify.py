"""Identities that SymPy's `simplify` can settle."""

from __future__ import annotations

import sympy as sp

from symsr._algebra.forms import DerivationError, Expr
from symsr._algebra.steps import Note, caller, record


def vanishes(expression: Expr) -> bool:
    """Whether SymPy can reduce an expression or matrix to zero."""
    if getattr(expression, "is_Matrix", False):
        return all(vanishes(entry) for entry in expression)
    numerator = sp.expand(sp.numer(sp.together(expression)))
    return bool(numerator == 0 or sp.simplify(numerator) == 0)


def prove(left: Expr, right: Expr, claim: str) -> None:
    """Stop the derivation unless `left` equals `right` identically."""
    if not vanishes(left - right):
        raise DerivationError(f"could not prove that {claim}")
    record([Note(claim, caller())])
