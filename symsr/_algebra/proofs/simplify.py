"""Identities that SymPy's `simplify` can settle."""

from __future__ import annotations

from symsr._algebra.forms import DerivationError, Expr, vanishes
from symsr._algebra.steps import Note, caller, record


def prove(left: Expr, right: Expr, claim: str) -> None:
    """Stop the derivation unless `left` equals `right` identically."""
    if not vanishes(left - right):
        raise DerivationError(f"could not prove that {claim}")
    record([Note(claim, caller())])
