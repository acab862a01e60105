"""The ideal sorter's sums over modes, in forms that do not cancel.

`proofs.py` proves them equal to the plain sums. A sector is the set of modes of one parity.
"""

import sympy as sp

from symsr._algebra.forms import Expr, Form
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.stable import BALANCE, balance, quotient
from symsr._algebra.steps import cached
from symsr._algebra.symbols import argument, imbalance, named, reals, waist, x
from symsr.derivations import overlaps
from symsr.derivations.ideal import sherman_morrison as ideal
from symsr.derivations.ideal.sherman_morrison import AXES, S1, S2, B, F, Q, T, i, photons


def poisson(index: Expr, at: Expr) -> Expr:
    """beta_n^2 along one axis: a Poisson probability, in a form that overflows at no index."""
    value, steps = overlaps.stable_axis_overlap(index, at, "")
    return Form(value, steps).expanded() ** 2


@cached
def closed_sums() -> dict[Expr, Expr]:
    """The five sums through sums along one axis, none of which cancels.

    With p_n = beta_n^2 of mean u, n p_n = u p_(n-1): the sums with n - u telescope. The
    alternating sum is its limit exp(-2u) less its tail, which is a Kummer function.
    """
    steps: dict[Expr, Expr] = {}
    axes = []
    for label, cosine in AXES.items():
        u, last, rest, alternating = reals(f"u{label} last{label} rest{label} alternating{label}")
        tail = last * u / (Q + 1) * sp.hyper((1,), (Q + 2,), -u)
        steps |= {u: (x * cosine) ** 2, last: poisson(Q, x * cosine)}
        steps[rest] = sp.Sum(poisson(i, x * cosine), (i, 0, Q - 1))
        steps[alternating] = sp.exp(-2 * u) + (-1) ** Q * tail
        first = -x * cosine**2 * last
        signed_first = -x * cosine**2 * (2 * alternating - (-1) ** Q * last)
        second = cosine**2 * (rest + (u - Q) * last)
        axes.append((rest + last, alternating, first, signed_first, second))
    (Tx, Bx, S2x, S1x, Fx), (Ty, By, S2y, S1y, Fy) = axes
    return steps | {
        T: Tx * Ty,
        B: photons * Bx * By,
        S1: S1x * By + Bx * S1y,
        S2: S2x * Ty + Tx * S2y,
        F: Fx * Ty + Tx * Fy + 2 * S2x * S2y,
    }


def axis_sums(label: str) -> tuple[Expr, ...]:
    """Symbols for three sums over the even indices of one axis, then over the odd ones.

    They are the share of the light, the mean of n - parity ("excess"), and the share times the
    variance of n ("spread"). The odd share and spread are divided by (x cos)^2.
    """
    return tuple(
        argument(f"{kind}_{side}{label}", "", f"A sum over {side} indices", span=(0.1, 1))
        for side in ("even", "odd")
        for kind in ("share", "excess", "spread")
    )


@cached
def summed_axes() -> dict[Expr, Expr]:
    steps = {}
    for label, cosine in AXES.items():
        symbols = axis_sums(label)
        for odd, (mass, excess, spread) in enumerate((symbols[:3], symbols[3:])):
            term, limits = poisson(2 * i, x * cosine) / (2 * i + 1) ** odd, (i, 0, (Q - odd) // 2)
            steps[mass] = sp.Sum(term, limits)
            steps[excess] = quotient(sp.Sum(2 * i * term, limits), mass)
            steps[spread] = sp.Sum((2 * i - excess) ** 2 * term, limits)
    return steps


P_even, P_odd, E_even, E_odd, L_even, L_odd = reals("P_even P_odd E_even E_odd L_even L_odd")
spread, denominator = reals("spread denominator")


@cached
def sectors() -> dict[Expr, Expr]:
    """Modes of one parity fluctuate together, so they act as one detector plus shot noise.

    P is a sector's share (the odd one over x^2), E its mean of n + m - parity, L its mean
    of n + m - x^2, and `spread` the variance within sectors over x^2.
    """
    along = [(axis_sums(label)[:3], axis_sums(label)[3:]) for label in AXES]
    cos2, sin2 = (c**2 for c in AXES.values())
    scales = {(0, 0): 1, (1, 1): x**4 * cos2 * sin2, (1, 0): cos2, (0, 1): sin2}
    steps, within = {}, []
    for odd, (mass, excess, mean) in enumerate(((P_even, E_even, L_even), (P_odd, E_odd, L_odd))):
        groups = []
        for odd_x, odd_y in ((0, odd), (1, 1 - odd)):
            (px, ex, vx), (py, ey, vy) = along[0][odd_x], along[1][odd_y]
            group = named(f"group{odd_x}{odd_y}")
            steps[group] = scales[odd_x, odd_y] * px * py
            own = scales[odd_x, odd_y] * (vx * py + px * vy)
            groups.append((group, ex + ey + odd_x + odd_y - odd, own))
        (pa, ea, va), (pb, eb, vb) = groups
        steps[mass] = pa + pb
        steps[excess] = quotient(pa * ea + pb * eb, mass)
        steps[mean] = excess + odd - x**2
        within.append(va + vb + pa * quotient(pb, mass) * (ea - eb) ** 2)
    steps[spread] = quotient(within[0], x**2) + within[1]
    both = photons**2 * P_even * P_odd * x**2
    steps[denominator] = 1 + photons * (P_even + P_odd * x**2) + both * balance * (1 + imbalance**2)
    return steps


def sector_sensitivity() -> Expr:
    """Eq. 62 as a sum of positive terms: the part within the sectors, and that of their totals."""
    faint = quotient(P_even * L_even**2, x**2) + P_odd * L_odd**2
    mixed = balance * (L_even**2 + L_odd**2) + imbalance**2 * (L_even - L_odd) ** 2
    return photons / waist**2 * (spread + (faint + photons * P_even * P_odd * mixed) / denominator)


def without_pole(expression: Expr) -> Expr:
    """Clear 1 - imbalance^2 from A- and from A+ A- - B^2, which cancels when bright."""
    scaled, determinant = sp.Dummy(), ideal.A_plus * ideal.A_minus - B**2
    even, odd = P_even, P_odd * x**2
    values = {B: photons * (even - odd), T: even + odd}
    cleared = 4 * denominator / (1 + imbalance**2)
    prove(
        cleared.xreplace({denominator: sectors()[denominator]}).xreplace(BALANCE),
        (determinant.xreplace(ideal.algebra()) * (1 - imbalance**2)).xreplace(values),
        "the determinant is a sum of positive terms",
    )
    numerator = sp.cancel(expression * determinant * balance)
    numerator = sp.factor(numerator.subs(ideal.A_minus, scaled / balance))
    pivots = {ideal.A_plus: ideal.algebra()[ideal.A_plus], scaled: 2 + photons * T * balance}
    return numerator.xreplace(pivots) / cleared
