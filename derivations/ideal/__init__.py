"""The ideal sorter with all modes n, m <= Q (eqs. 56-68)."""

import sympy as sp

from symsr._algebra.forms import Expr, Form
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.registry import Result, derives
from symsr._algebra.stable import BALANCE, balance, quotient
from symsr._algebra.symbols import (
    X,
    angle,
    argument,
    brightness,
    imbalance,
    m,
    m2,
    n,
    n2,
    named,
    separation,
    waist,
    x,
)
from symsr.derivations.ideal.explicit import prove_inverse, prove_sensitivity, prove_weights
from symsr.derivations.ideal.proofs import prove_for_first_orders, prove_from_axis_sums
from symsr.derivations.ideal.sherman_morrison import (
    AXES,
    DELTAS,
    S1,
    S2,
    A_minus,
    A_plus,
    B,
    F,
    Q,
    T,
    algebra,
    definitions,
    inverse_off_diagonal,
    parity,
    parity2,
    photons,
    score,
    sensitivity_from_sums,
    share,
    structure,
    weight_from_sums,
)
from symsr.derivations.ideal.sums import (
    E_even,
    E_odd,
    L_even,
    L_odd,
    P_even,
    P_odd,
    axis_sums,
    closed_sums,
    denominator,
    poisson,
    sector_sensitivity,
    sectors,
    summed_axes,
    without_pole,
)

# The alternating and telescoping sums lose all that the last mode's share lies below 1.
_LOST = (2 * Q + 6) * (sp.Abs(sp.log(separation / waist, 10)) + sp.log(Q + 10, 10))
_LOST += (separation / waist) ** 2 + 2 * sp.Abs(sp.log(brightness, 10))


def _result(value: Expr, stable: Expr, steps: dict[Expr, Expr]) -> Result:
    plain = Form(value, definitions()).pruned()
    lost = _LOST if brightness in plain.inputs() else _LOST.subs(brightness, 1)
    return Result(
        plain, Form(stable, X | BALANCE | steps), cancellation=lost, proof=prove_for_first_orders
    )


def _from_sectors(value: Expr, stable: Expr) -> Result:
    return _result(value, stable, closed_sums() | summed_axes() | sectors())


@derives("N_ideal", "N_{nm}", "57")
def mean_counts() -> Result:
    """Mean photon number per shot in the mode (n, m) of the ideal sorter."""
    stable = photons * poisson(n, x * sp.cos(angle)) * poisson(m, x * sp.sin(angle))
    return Result(Form(structure()[0] * share(n, m), X), Form(stable, X), proof=prove_equal)


@derives("D_ideal", "D_{nm}", "61")
def mean_derivative() -> Result:
    """Derivative of `N_ideal` with respect to the separation, per unit length."""
    counts = named("N_nm", "N_{nm}")
    cosines = list(AXES.values())
    # One factor x of beta cancels the pole of the score.
    roots = [sp.sqrt(poisson(k, x * c)) for k, c in zip((n, m), cosines, strict=True)]
    beta = named("beta")
    stable = photons / waist * (n + m - x**2) * quotient(beta, x) * beta
    return Result(
        Form(counts * score(n, m) / waist, X | {counts: mean_counts().plain.value}),
        Form(stable, X | {beta: roots[0] * roots[1]}),
        proof=prove_equal,
    )


@derives("A_plus", "A_+", "60a", samples=10)
def a_plus() -> Result:
    """First pivot of the Sherman-Morrison inverse of the ideal covariance."""
    return _result(definitions()[A_plus], algebra()[A_plus], closed_sums())


@derives("A_minus", "A_-", "60a", samples=10)
def a_minus() -> Result:
    """Second pivot of the Sherman-Morrison inverse; infinite for a single source."""
    stable = algebra()[A_minus].subs(1 - imbalance**2, balance)
    return _result(definitions()[A_minus], stable, closed_sums())


@derives("B", "B", "60b", samples=10)
def b() -> Result:
    """Photons in the even modes of the ideal sorter less those in the odd modes."""
    return _result(definitions()[B], B, closed_sums())


@derives("F", "F", "63a", samples=10)
def faint_limit() -> Result:
    """Sensitivity of the ideal sorter for faint sources, in units of 2 brightness/waist^2."""
    return _result(definitions()[F], F, closed_sums())


@derives("S1", r"\mathcal{S}_1", "64a", samples=10)
def s1() -> Result:
    """Alternating sum of the ideal derivatives, in units of 2 brightness/waist."""
    return _result(definitions()[S1], S1, closed_sums())


@derives("S2", r"\mathcal{S}_2", "64b", samples=10)
def s2() -> Result:
    """Sum of the ideal derivatives, in units of 2 brightness/waist."""
    return _result(definitions()[S2], S2, closed_sums())


def _delta(index: int) -> Result:
    term = algebra()[DELTAS[index]]
    return _from_sectors(term, without_pole(term))


@derives("delta1", r"\delta_1", "63b", samples=10)
def delta1() -> Result:
    """First thermal correction to the ideal sensitivity."""
    return _delta(0)


@derives("delta2", r"\delta_2", "63c", samples=10)
def delta2() -> Result:
    """Second thermal correction to the ideal sensitivity; it takes either sign."""
    return _delta(1)


@derives("delta3", r"\delta_3", "63d", samples=10)
def delta3() -> Result:
    """Third thermal correction to the ideal sensitivity."""
    return _delta(2)


@derives("Gamma_inverse_correction", r"\Lambda_{nm,n'm'}", "59", samples=10)
def inverse_entry() -> Result:
    """Lambda in inv(Gamma) = diag(1/N_ideal) - Lambda, for the ideal sorter."""
    signs = {parity: (-1) ** (n + m), parity2: (-1) ** (n2 + m2)}
    # In the sectors' own basis the four entries need no difference.
    even, odd = photons * P_even, photons * P_odd * x**2
    other = sp.Piecewise((odd, parity > 0), (even, True))
    alike = 1 + balance * (1 + imbalance**2) * other
    stable = sp.Piecewise((alike, sp.Eq(parity, parity2)), (imbalance**2, True)) / denominator
    plain = inverse_off_diagonal(parity, parity2).xreplace(signs)
    prove_inverse(plain)
    return _from_sectors(plain, stable.xreplace(signs))


@derives("M_ideal", "M", "62", samples=16)
def sensitivity() -> Result:
    """Sensitivity per shot of the ideal sorter, per squared length."""
    plain = sensitivity_from_sums()
    prove_sensitivity(plain)
    return _from_sectors(plain, sector_sensitivity())


@derives("m_ideal", "m_{nm}", "67", samples=16)
def weights() -> Result:
    """Optimal weight of the mode (n, m) of the ideal sorter, before normalisation.

    The scale is that of inv(Gamma) D times separation/2, which stays finite at d = 0.
    """
    plain = (x * weight_from_sums(n + m, parity)).xreplace({parity: (-1) ** (n + m)})
    prove_weights(plain / (x * waist))
    even, odd = photons * P_even, photons * P_odd * x**2

    def sector(order: Expr, excess: Expr, own: Expr, other: Expr, light: Expr) -> Expr:
        pull = balance * own + imbalance**2 * (own - other)
        return order - excess + (own + light * pull) / denominator

    stable = sp.Piecewise(
        (sector(n + m, E_even, L_even, L_odd, odd), sp.Eq((-1) ** (n + m), 1)),
        (sector(n + m - 1, E_odd, L_odd, L_even, even), True),
    )
    return _from_sectors(plain, stable)


@derives("ideal_from_axis_sums", inner=True)
def from_axis_sums() -> Result:
    """`M_ideal` from the sums along each axis, for callers that sum faster."""
    axes = []
    for label, cosine in AXES.items():
        pe, ee, ve, po, eo, vo = axis_sums(label)
        u = (x * cosine) ** 2
        sides = [(1, pe, (ee - u) / x, ve / x**2), (-1, u * po, (eo + 1 - u) / x, u * vo / x**2)]
        axes.append(sides)
    sums = dict.fromkeys((T, B, F, S1, S2), sp.Integer(0))
    for sx, px, lx, vx in axes[0]:
        for sy, py, ly, vy in axes[1]:
            sums[T] += px * py
            sums[B] += photons * sx * sy * px * py
            sums[F] += px * py * (lx + ly) ** 2 + vx * py + px * vy
            sums[S1] += sx * sy * px * py * (lx + ly)
            sums[S2] += px * py * (lx + ly)
    plain = Form(sensitivity_from_sums(), sums | algebra())
    stable = Form(sector_sensitivity(), BALANCE | sectors())
    # The reference leaves inner formulas out, so this proof runs here.
    prove_from_axis_sums(plain, stable)
    positive = argument("x", "x", "separation / (2 waist)", low=0, span=(1e-3, 4))
    return Result(
        plain,
        stable,
        arguments=(
            positive,
            brightness,
            imbalance,
            angle,
            waist,
            *axis_sums("_x"),
            *axis_sums("_y"),
        ),
    )
