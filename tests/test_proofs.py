"""A proof fails when what it is about is spoiled, and the reference claims no more than it."""

import pytest
import sympy as sp

from symsr.derivations._identity import prove_identity
from symsr.derivations._record import DerivationError
from symsr.derivations._stable import erfcx, expm1, gammaln
from symsr.derivations._symbols import angle, f_plus, n, x

# Far below what sampling in float64 could notice.
NUDGE = 1 + sp.Rational(1, 10**30)
z = sp.Symbol("z", real=True)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (expm1(2 * z), expm1(z) * (sp.exp(z) + 1)),
        (erfcx(z) + erfcx(-z), 2 * sp.exp(z**2)),
        (sp.exp(gammaln(n + 1)), sp.factorial(n)),
        (sp.tanh(sp.atanh(z) + x) * (1 + z * sp.tanh(x)), z + sp.tanh(x)),
        (sp.Abs(f_plus + 1) ** 2, sp.Abs(f_plus) ** 2 + 2 * sp.re(f_plus) + 1),
        (sp.hyper((1,), (3,), z), sp.hyperexpand(sp.hyper((1,), (3,), z))),
        (sp.sin(angle) ** 2 / (1 - sp.cos(angle)), 1 + sp.cos(angle)),
        (x / (sp.sqrt(1 + x) - 1), sp.sqrt(1 + x) + 1),
        ((x * sp.exp(z / (n + 1))) ** n * sp.exp(z / (n + 1)), x**n * sp.exp(z)),
    ],
)
def test_an_identity_is_proved_and_its_near_miss_is_not(left, right):
    prove_identity(left, right, "it holds")
    with pytest.raises(DerivationError, match="it holds"):
        prove_identity(left, right * NUDGE, "it holds")


def test_zero_over_zero_proves_nothing():
    zero = sp.sin(angle) ** 2 + sp.cos(angle) ** 2 - 1
    with pytest.raises(DerivationError):
        prove_identity(sp.expand(z * zero) / zero, 5, "anything goes")
