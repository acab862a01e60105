"""Proofs that the ideal sorter's stable forms equal its plain sums over modes.

Every formula is algebra on the five sums T, B, F, S1 and S2. That algebra is proved for any
Q, with the sums as symbols. The sums themselves are written out for the first few Q.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import sympy as sp

from symsr._algebra.forms import Expr, Form
from symsr._algebra.proofs.equality import prove_equal, replaced
from symsr._algebra.registry import Gap, Proved
from symsr._algebra.symbols import x
from symsr.derivations.ideal.sherman_morrison import S1, S2, B, F, Q, T, photons
from symsr.derivations.ideal.sums import E_even, E_odd, P_even, P_odd, spread

# From Q = 3 on, each axis has more than one mode of either parity.
_ORDERS = (0, 1, 2, 3)
_SECTORS = (P_even, P_odd, E_even, E_odd, spread)

_Comparison: TypeAlias = Callable[[Form, Form], Proved]
_Steps: TypeAlias = tuple[tuple[Expr, Expr], ...]


def _sums_by_sector() -> dict[Expr, Expr]:
    """The five sums from each sector's share and mean score, and the spread within them."""
    even, odd = P_even, P_odd * x**2
    even_score, odd_score = (E_even - x**2) / x, (E_odd + 1 - x**2) / x
    return {
        T: even + odd,
        B: photons * (even - odd),
        F: even * even_score**2 + odd * odd_score**2 + spread,
        S1: even * even_score - odd * odd_score,
        S2: even * even_score + odd * odd_score,
    }


def prove_for_first_orders(plain: Form, stable: Form) -> Proved:
    """Prove a formula of the ideal sorter equal to its stable form, for Q in `_ORDERS`."""
    if isinstance(plain.value, sp.Sum):
        proved = _compare_term_by_term(plain, stable)
    else:
        proved = _through_sums(plain, stable, _compare_term_by_term)
    return Proved(proved.gaps, (Q, _ORDERS))


def prove_from_axis_sums(plain: Form, stable: Form) -> Proved:
    """Prove two forms equal for any Q, where both take the sums along each axis as arguments."""
    return _through_sums(plain, stable, prove_equal)


def _through_sums(plain: Form, stable: Form, compare: _Comparison) -> Proved:
    """Show with `compare` what each sum is in the stable form's terms, then do the algebra."""
    used = stable.pruned().where.keys()
    known: dict[Expr, Expr] = {}
    gaps: set[Gap] = set()
    for total, by_sector in _sums_by_sector().items():
        if total not in plain.pruned().where:
            continue
        meanings = [total] if total in used else []
        if used & set(_SECTORS):
            meanings.append(by_sector)
        for meaning in meanings:
            gaps |= compare(Form(total, plain.where), Form(meaning, stable.where)).gaps
            known[total] = meaning
    # A symbol that is replaced by itself loses its definition, and so stands for any value.
    known |= {symbol: symbol for symbol in _SECTORS}
    algebra = prove_equal(replaced(plain, known), replaced(stable, known))
    return Proved(algebra.gaps | gaps)


def _compare_term_by_term(plain: Form, stable: Form) -> Proved:
    plain, stable = plain.pruned(), stable.pruned()
    return _compare_once(
        plain.value, tuple(plain.where.items()), stable.value, tuple(stable.where.items())
    )


@functools.cache
def _compare_once(total: Expr, plain_steps: _Steps, meaning: Expr, stable_steps: _Steps) -> Proved:
    """Compare the forms at each Q in `_ORDERS`; cached, since most formulas share their sums."""
    plain, stable = Form(total, dict(plain_steps)), Form(meaning, dict(stable_steps))
    gaps: set[Gap] = set()
    for order in _ORDERS:
        claim = f"the stable {total} is the sum over modes at Q = {order}"
        gaps |= prove_equal(_written_out(plain, order), _written_out(stable, order), claim).gaps
    return Proved(frozenset(gaps))


def _written_out(form: Form, order: int) -> Form:
    """The form at Q = order, with each sum as its terms."""
    last = {Q: sp.Integer(order)}
    values = dict(last)
    for total in sp.Tuple(form.value, *form.where.values()).atoms(sp.Sum):
        terms = total.function.xreplace(last)
        for index, low, high in total.limits:
            indices = range(low, high.xreplace(last) + 1)
            terms = sp.Add(*(terms.xreplace({index: sp.Integer(k)}) for k in indices))
        values[total] = terms
    return replaced(form, values)
