"""Any light from two sources, through their normally ordered moments.

`g2` is each source's <a†² a²>/<a† a>², and `coherence` is mu in <a+† a-> = mu sqrt(n+ n-). A
detector sees f+ a+ + f- a-, with the overlaps f± = even ± odd. Both kinds of light are sums of two
*independent fields* of random phase: the sources themselves if mu = 0, and for thermal light any
two combinations that are uncorrelated. So Gamma is a diagonal plus four weighted columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import F_K, F_L, argument, brightness, imbalance, named, same
from symsr.derivations import covariance, low_rank, thermal

g2 = argument("g2", "g^{(2)}", "Each source's degree of second-order coherence", low=0, span=(0, 4))
mu_real = argument("coherence_real", r"\mu_r", "Real part of the coherence", low=-1, high=1)
mu_imaginary = argument("coherence_imag", r"\mu_i", "Its imaginary part", low=-1, high=1)
FIELD_PHOTONS = named("n_1", "n_1", positive=True), named("n_2", "n_2", positive=True)


class Field(NamedTuple):
    """An independent field: its mean photon number, and its overlap's weights of even and odd."""

    photons: Expr
    even: Expr
    odd: Expr


def _unit_moment(creators: int, annihilators: int) -> Expr:
    """Normally ordered moment of a field with one photon. All but <a†² a²> are thermal."""
    return (
        g2 if creators == annihilators == 2 else thermal.unit_source_moment(creators, annihilators)
    )


def _normal_product(*detectors: Sequence[Expr]) -> Expr:
    """<:N_k N_l ...:> for detectors with these overlaps with two independent fields."""
    alpha, conjugate = column(*sp.symbols("alpha:2")), column(*sp.symbols("conjugate:2"))
    product = sp.Mul(
        *(column(*f).dot(alpha) * column(*f).conjugate().dot(conjugate) for f in detectors)
    )
    total = sp.Integer(0)
    for powers, coefficient in sp.Poly(product, *conjugate, *alpha).terms():
        for k, photons in enumerate(FIELD_PHOTONS):
            coefficient *= _unit_moment(powers[k], powers[k + 2]) * photons ** powers[k]
        total += coefficient
    return total


@cached
def column_weights() -> list[Expr]:
    """s in Gamma_kl = delta_kl N_k + sum s_i U_ki U_li, for U = `low_rank.columns` of overlaps."""
    k, el = (
        [named(f"{name}{i}_re") + sp.I * named(f"{name}{i}_im") for i in (1, 2)] for name in "kl"
    )
    between = _normal_product(k, el) - _normal_product(k) * _normal_product(el)
    weights = sp.symbols("s:4")
    rows = zip(weights, low_rank.columns(*k), low_rank.columns(*el), strict=True)
    rest = sp.expand(between - sum(s * u * v for s, u, v in rows))
    parts = sorted(column(*k, *el).free_symbols, key=str)
    solution = sp.solve(sp.Poly(rest, *parts).coeffs(), weights)
    prove(rest.xreplace(solution), 0, "four weighted columns make up the covariance")
    overlaps = dict(zip(F_K + F_L, (*k, *el), strict=True))
    prove(
        between.xreplace({g2: 2, **dict(zip(FIELD_PHOTONS, thermal.SOURCE_PHOTONS, strict=True))}),
        covariance.covariance().xreplace(overlaps | {same: 0}),
        "at g2 = 2 this is the covariance of thermal sources",
    )
    found = column(*(sp.factor(solution[s]) for s in weights))
    text = "The weights of the four columns, from the moments of two independent fields"
    return list(note(text, "s", found))


@cached
def even_odd_coherence() -> Expr:
    """V in N = f† V f for f = (even, odd): the first-order moments of a+ + a- and a+ - a-."""
    plus, minus = thermal.SOURCE_PHOTONS
    mutual = (mu_real + sp.I * mu_imaginary) * brightness * sp.sqrt(1 - imbalance**2)
    prove(mutual.subs(mu_imaginary, 0) ** 2, mu_real**2 * plus * minus, "mu is normalised")
    returned = (mu_real - sp.I * mu_imaginary) * brightness * sp.sqrt(1 - imbalance**2)
    sides = sp.sqrt(2) * thermal.SPLITTER
    matrix = sides.T * sp.Matrix([[plus, mutual], [returned, minus]]) * sides
    matrix = matrix.applyfunc(lambda entry: sp.factor_terms(sp.expand(entry)))
    note("The sources' coherence matrix, for even and odd overlaps", "V", Form(matrix))
    return sp.ImmutableMatrix(matrix)


@cached
def uncorrelated_fields(first: int) -> tuple[Field, Field]:
    """Complete the square in f† V f, starting from the even (0) or the odd (1) overlap.

    The second field is the other overlap alone, so nothing cancels as the sources meet.
    """
    V, other = even_odd_coherence(), 1 - first
    root = sp.sqrt(1 - imbalance**2)
    determinant = sp.factor(sp.expand(V.det()))
    share = V[first, other] / V[first, first]
    weights = [(1, share), (0, 1)] if first == 0 else [(share, 1), (1, 0)]
    photons = V[first, first], determinant / V[first, first]
    fields = [Field(n, *map(sp.sympify, w)) for n, w in zip(photons, weights, strict=True)]
    real = {root: named("root")}
    vectors = [sp.Matrix([[one.even, one.odd]]).xreplace(real) for one in fields]
    total = sum((n * v.H * v for n, v in zip(photons, vectors, strict=True)), sp.zeros(2))
    prove(total.subs(real[root], root), V, "the two fields have this coherence matrix")
    return fields[0], fields[1]


def source_fields() -> tuple[Field, Field]:
    """The two sources, which are independent if mu = 0."""
    plus, minus = thermal.SOURCE_PHOTONS
    return Field(plus, sp.S.One, sp.S.One), Field(minus, sp.S.One, -sp.S.One)
