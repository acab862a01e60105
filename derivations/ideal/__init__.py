"""The ideal sorter with all modes n, m <= Q (eqs. 56-68)."""

import sympy as sp

from symsr._algebra import symbols
from symsr._algebra.forms import Expr, Form
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.registry import Result, derives
from symsr._algebra.stable import BALANCE, balance, quotient
from symsr._algebra.symbols import X, angle, argument, brightness, imbalance, m, n, named, waist, x

from . import explicit, sums
from . import sherman_morrison as inverse
from .proofs import prove_for_first_orders, prove_from_axis_sums
from .sherman_morrison import AXES, S1, S2, B, F, Q, T, algebra, parity, parity2, photons
from .sums import E_even, E_odd, L_even, L_odd, P_even, P_odd, denominator, poisson

# The digits that cancel in the plain sums: as many as the last mode's share lies below 1.
_LOST = (2 * Q + 6) * (sp.Abs(sp.log(symbols.separation / waist, 10)) + sp.log(Q + 10, 10))
_LOST += (symbols.separation / waist) ** 2 + 2 * sp.Abs(sp.log(brightness, 10))


def _result(value: Expr, stable: Expr, steps: dict[Expr, Expr]) -> Result:
    plain = Form(value, inverse.definitions()).pruned()
    lost = _LOST if brightness in plain.inputs() else _LOST.subs(brightness, 1)
    form = Form(stable, X | BALANCE | steps)
    return Result(plain, form, cancellation=lost, proof=prove_for_first_orders)


def _from_closed_sums(abbreviation: Expr, stable: Expr) -> Result:
    return _result(inverse.definitions()[abbreviation], stable, sums.closed_sums())


def _from_sectors(value: Expr, stable: Expr) -> Result:
    return _result(value, stable, sums.closed_sums() | sums.summed_axes() | sums.sectors())


@derives("N_ideal", "N_{nm}", "57")
def mean_counts() -> Result:
    """Mean photon number per shot in the mode (n, m) of the ideal sorter."""
    stable = photons * poisson(n, x * sp.cos(angle)) * poisson(m, x * sp.sin(angle))
    plain = inverse.structure()[0] * inverse.share(n, m)
    return Result(Form(plain, X), Form(stable, X), proof=prove_equal)


@derives("D_ideal", "D_{nm}", "61")
def mean_derivative() -> Result:
    """Derivative of `N_ideal` with respect to the separation, per unit length."""
    counts = named("N_nm", "N_{nm}")
    # One factor x of beta cancels the pole of the score.
    roots = [sp.sqrt(poisson(k, x * c)) for k, c in zip((n, m), AXES.values(), strict=True)]
    beta = named("beta")
    stable = photons / waist * (n + m - x**2) * quotient(beta, x) * beta
    return Result(
        Form(counts * inverse.score(n, m) / waist, X | {counts: mean_counts().plain.value}),
        Form(stable, X | {beta: roots[0] * roots[1]}),
        proof=prove_equal,
    )


@derives("A_plus", "A_+", "60a", samples=10)
def a_plus() -> Result:
    """First pivot of the Sherman-Morrison inverse of the ideal covariance."""
    return _from_closed_sums(inverse.A_plus, algebra()[inverse.A_plus])


@derives("A_minus", "A_-", "60a", samples=10)
def a_minus() -> Result:
    """Second pivot of the Sherman-Morrison inverse; infinite for a single source."""
    stable = algebra()[inverse.A_minus].subs(1 - imbalance**2, balance)
    return _from_closed_sums(inverse.A_minus, stable)


@derives("B", "B", "60b", samples=10)
def b() -> Result:
    """Photons in the even modes of the ideal sorter less those in the odd modes."""
    return _from_closed_sums(B, B)


@derives("F", "F", "63a", samples=10)
def faint_limit() -> Result:
    """Sensitivity of the ideal sorter for faint sources, in units of 2 brightness/waist^2."""
    return _from_closed_sums(F, F)


@derives("S1", r"\mathcal{S}_1", "64a", samples=10)
def s1() -> Result:
    """Alternating sum of the ideal derivatives, in units of 2 brightness/waist."""
    return _from_closed_sums(S1, S1)


@derives("S2", r"\mathcal{S}_2", "64b", samples=10)
def s2() -> Result:
    """Sum of the ideal derivatives, in units of 2 brightness/waist."""
    return _from_closed_sums(S2, S2)


def _delta(index: int) -> Result:
    term = algebra()[inverse.DELTAS[index]]
    return _from_sectors(term, sums.without_pole(term))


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
    signs = {parity: (-1) ** (n + m), parity2: (-1) ** (symbols.n2 + symbols.m2)}
    # Written with the photons of the even and of the odd modes, no entry needs a subtraction.
    even, odd = photons * P_even, photons * P_odd * x**2
    other = sp.Piecewise((odd, parity > 0), (even, True))
    alike = 1 + balance * (1 + imbalance**2) * other
    stable = sp.Piecewise((alike, sp.Eq(parity, parity2)), (imbalance**2, True)) / denominator
    plain = inverse.inverse_off_diagonal(parity, parity2).xreplace(signs)
    explicit.prove_inverse(plain)
    return _from_sectors(plain, stable.xreplace(signs))


@derives("M_ideal", "M", "62", samples=16)
def sensitivity() -> Result:
    """Sensitivity per shot of the ideal sorter, per squared length."""
    plain = inverse.sensitivity_from_sums()
    explicit.prove_sensitivity(plain)
    return _from_sectors(plain, sums.sector_sensitivity())


@derives("m_ideal", "m_{nm}", "67", samples=16)
def weights() -> Result:
    """Optimal weight of the mode (n, m) of the ideal sorter, before normalisation.

    The scale is that of inv(Gamma) D times separation/2, which stays finite at d = 0.
    """
    plain = (x * inverse.weight_from_sums(n + m, parity)).xreplace({parity: (-1) ** (n + m)})
    explicit.prove_weights(plain / (x * waist))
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
    """`M_ideal` from the sums along each axis, for callers that compute those themselves."""
    # Per axis and parity: the sign, the share, the mean score, and the share times its variance.
    axes = []
    for label, cosine in AXES.items():
        pe, ee, ve, po, eo, vo = sums.axis_sums(label)
        u = (x * cosine) ** 2
        sides = [(1, pe, (ee - u) / x, ve / x**2), (-1, u * po, (eo + 1 - u) / x, u * vo / x**2)]
        axes.append(sides)
    totals = dict.fromkeys((T, B, F, S1, S2), sp.Integer(0))
    for sx, px, lx, vx in axes[0]:
        for sy, py, ly, vy in axes[1]:
            totals[T] += px * py
            totals[B] += photons * sx * sy * px * py
            totals[F] += px * py * (lx + ly) ** 2 + vx * py + px * vy
            totals[S1] += sx * sy * px * py * (lx + ly)
            totals[S2] += px * py * (lx + ly)
    plain = Form(inverse.sensitivity_from_sums(), totals | algebra())
    stable = Form(sums.sector_sensitivity(), BALANCE | sums.sectors())
    # The reference leaves inner formulas out, so this proof runs here.
    prove_from_axis_sums(plain, stable)
    positive = argument("x", "x", "separation / (2 waist)", low=0, span=(1e-3, 4))
    along = *sums.axis_sums("_x"), *sums.axis_sums("_y")
    return Result(plain, stable, arguments=(positive, brightness, imbalance, angle, waist, *along))
