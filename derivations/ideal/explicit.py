"""Equations 59, 62 and 67 checked with a covariance matrix written out for a few modes.

The overlaps stay symbols, so nothing here leans on the Gaussian's particular shares.
"""

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.identity import prove_identity
from symsr._algebra.steps import cached
from symsr._algebra.symbols import m, m2, n, n2, named, waist
from symsr.derivations import covariance
from symsr.derivations.ideal import sherman_morrison as ideal

# Two modes of each parity, all with different scores.
_MODES = [sp.Tuple(*mode) for mode in ((0, 0), (1, 0), (1, 1), (1, 2))]


def _overlap(mode: Expr) -> tuple[Expr, Expr]:
    """A symbol for the mode's overlap with the source at +r0, and the mode's parity."""
    return named(f"beta{mode[0]}{mode[1]}"), (-1) ** sum(mode)


def _for_mode(moment: Expr, mode: Expr) -> Expr:
    beta, sign = _overlap(mode)
    # N goes as beta^2, so beta changes at half its relative rate.
    return ideal.for_ideal_mode(moment, beta, sign, beta * ideal.score(*mode) / (2 * waist))


def _column(moment: Expr) -> Expr:
    return column(*(_for_mode(moment, mode) for mode in _MODES))


def _covariance_entry(first: Expr, second: Expr) -> Expr:
    return _for_mode(ideal.covariance_with(*_overlap(second), first == second), first)


def _over_these_modes(expression: Expr) -> Expr:
    """An expression in the sums over modes, with those sums taken over `_MODES`."""
    sums = {
        total: sum(
            summand.xreplace({ideal.i: mode[0], ideal.j: mode[1]}) * _overlap(mode)[0] ** 2
            for mode in _MODES
        )
        for total, summand in ideal.summands().items()
    }
    return Form(expression, sums | ideal.algebra()).expanded()


def prove_inverse(correction: Expr) -> Expr:
    """Prove that diag(1/N) - correction is inv(Gamma), and return it.

    The correction is that between the modes (n, m) and (n2, m2).
    """
    pairs = [[(first, second) for second in _MODES] for first in _MODES]
    gamma = sp.Matrix([[_covariance_entry(*pair) for pair in row] for row in pairs])
    indices = [[dict(zip((n, m, n2, m2), a + b, strict=True)) for a, b in row] for row in pairs]
    taken = sp.Matrix([[correction.xreplace(values) for values in row] for row in indices])
    inverse = sp.diag(*(1 / count for count in _column(covariance.mean()))) - taken
    product = _over_these_modes(gamma * inverse)
    prove_identity(product, sp.eye(len(_MODES)), "eq. 59 inverts the covariance")
    return inverse


@cached
def _solved() -> Expr:
    """inv(Gamma) D."""
    correction = ideal.inverse_off_diagonal((-1) ** (n + m), (-1) ** (n2 + m2))
    return prove_inverse(correction) * _column(covariance.derivative())


def prove_sensitivity(sensitivity: Expr) -> None:
    """Prove that an expression in the sums is D^T inv(Gamma) D."""
    difference = sensitivity - _column(covariance.derivative()).dot(_solved())
    prove_identity(_over_these_modes(difference), 0, "eq. 62 is D^T inv(Gamma) D")


def prove_weights(weight: Expr) -> None:
    """Prove that an expression for the mode (n, m) is its entry of inv(Gamma) D."""
    weights = column(*(weight.xreplace({n: mode[0], m: mode[1]}) for mode in _MODES))
    difference = _over_these_modes(weights - _solved())
    prove_identity(difference, sp.zeros(len(_MODES), 1), "eq. 67 is inv(Gamma) D")
