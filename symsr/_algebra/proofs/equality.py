"""Proofs that a result's stable form equals its plain form.

A stable form branches, to stay clear of 0/0, overflow and cancellation. Each branch that is
meant to be exact is proved on its own. The others are named in the `Proved` that comes back.
"""

from collections.abc import Iterator, Mapping

import sympy as sp

from symsr._algebra.forms import Expr, Form
from symsr._algebra.registry import Gap, Proved

from .identity import prove_identity

# A test against a number this small asks whether something has underflowed to zero.
_UNDERFLOW = 1e-200


def prove_equal(
    plain: Form, stable: Form, claim: str = "the stable form equals the plain one"
) -> Proved:
    """Prove two forms equal for all values of their arguments."""
    pairs = [(plain, stable)]
    if plain.value == stable.value:
        # Only the intermediates differ, and they are shorter one at a time.
        symbols = sorted(plain.value.free_symbols, key=str)
        pairs = [(Form(s, plain.where), Form(s, stable.where)) for s in symbols]
    gaps: set[Gap] = set()
    for pair in pairs:
        for left, right in _cases(*pair, gaps):
            prove_identity(left.expanded(), right.expanded(), claim)
    return Proved(gaps=frozenset(gaps))


def replaced(form: Form, values: Mapping[Expr, Expr]) -> Form:
    """The form with `values` put in. Intermediates that become numbers are put in as well."""
    values, where = dict(values), {}
    for symbol, definition in form.where.items():
        if symbol not in values:
            where[symbol] = definition.xreplace(values)
            if where[symbol].is_Number:
                values[symbol] = where[symbol]
    return Form(form.value.xreplace(values), where).pruned()


def _cases(left: Form, right: Form, gaps: set[Gap]) -> Iterator[tuple[Form, Form]]:
    """Both forms on each branch in turn; what is passed over is added to `gaps`."""
    left, right = left.pruned(), right.pruned()
    choices, gap = _next_fork(
        sp.Tuple(*left.where.values(), *right.where.values(), left.value, right.value)
    )
    if not choices:
        yield left, right
    if gap:
        gaps.add(gap)
    for choice in choices:
        yield from _cases(replaced(left, choice), replaced(right, choice), gaps)


def _next_fork(steps: Expr) -> tuple[list[dict[Expr, Expr]], Gap | None]:
    """A substitution for each case of the next sign or branch, and the case skipped, if any."""
    for parity in sp.ordered(steps.atoms(sp.Pow)):
        if parity.base == -1 and parity.exp.is_integer:
            return [{parity: sp.Integer(1)}, {parity: sp.Integer(-1)}], None
    for branches in sp.ordered(steps.atoms(sp.Piecewise)):
        condition = branches.args[0].cond
        if isinstance(condition, sp.Eq | sp.Ne):
            return [{condition: sp.sympify(isinstance(condition, sp.Ne))}], Gap.POINTS
        if isinstance(condition, sp.Lt) and condition.rhs.is_Number and condition.rhs > 0:
            gap = Gap.POINTS if condition.rhs < _UNDERFLOW else Gap.SERIES
            return [{condition: sp.false}], gap
        margin = condition.gts - condition.lts
        return [
            {condition: sp.true} | _signed(margin, 1),
            {condition: sp.false} | _signed(margin, -1),
        ], None
    for call in sp.ordered(steps.atoms(sp.Abs, sp.sign)):
        if call.args[0].is_real:
            return [_signed(call.args[0], 1), _signed(call.args[0], -1)], None
    return [], None


def _signed(quantity: Expr, sign: int) -> dict[Expr, Expr]:
    """The substitution for a quantity's modulus and sign, once that sign is known."""
    return {
        sp.Abs(quantity, evaluate=False): sign * quantity,
        sp.sign(quantity, evaluate=False): sp.Integer(sign),
    }
