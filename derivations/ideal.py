"""The ideal sorter with all modes n, m <= Q (eqs. 56-68)."""

import functools

import sympy as sp

from . import covariance, overlaps
from ._record import Expr, Form, Result, column, derives, prove
from ._stable import BALANCE, balance, quotient
from ._symbols import (
    X,
    angle,
    argument,
    brightness,
    df_minus,
    df_plus,
    f_minus,
    f_minus_l,
    f_plus,
    f_plus_l,
    imbalance,
    m,
    m2,
    max_index,
    n,
    n2,
    named,
    reals,
    same,
    separation,
    waist,
    x,
)

Q = max_index
i = named("i", "i", integer=True, nonnegative=True)
j = named("j", "j", integer=True, nonnegative=True)
A_plus, A_minus, B = named("A_plus", "A_+"), named("A_minus", "A_-"), named("B", "B")
F, S1, S2 = named("F", "F"), named("S1", r"\mathcal{S}_1"), named("S2", r"\mathcal{S}_2")
T = named("T", "T")  # the share of the light that the modes collect
DELTAS = [named(f"delta{k}", rf"\delta_{k}") for k in (1, 2, 3)]
parity, parity2 = reals("parity parity2")  # (-1)^(n + m) of two modes
photons = 2 * brightness
AXES = {"_x": sp.cos(angle), "_y": sp.sin(angle)}


def share(first: Expr, second: Expr) -> Expr:
    """beta_nm(r0)^2."""
    along = [
        overlaps.axis_overlap(k, x * c) for k, c in zip((first, second), AXES.values(), strict=True)
    ]
    return sp.powsimp((along[0] * along[1]) ** 2, combine="exp").replace(
        sp.exp, lambda e: sp.exp(sp.trigsimp(e))
    )


@functools.cache
def _score() -> Expr:
    z = sp.Symbol("z", positive=True)
    beta, slope = reals("beta slope")
    values = {f_plus: beta, f_minus: parity * beta, df_plus: slope, df_minus: parity * slope}
    ratio = (covariance.derivative() / covariance.mean()).xreplace(values)
    prove(ratio, 2 * slope / beta, "D/N is the logarithmic derivative of beta^2")
    positive = share(i, j).subs(x, z)
    return (sp.expand(sp.simplify(z * positive.diff(z) / positive) / 2) / z).subs(z, x)


def score(first: Expr, second: Expr) -> Expr:
    """w D/N of a mode; dx/dd is 1/2w."""
    return _score().subs({i: first, j: second}, simultaneous=True)


@functools.cache
def structure() -> tuple[Expr, Expr, Expr]:
    """(N/beta^2, a, b) in Gamma = diag(N) + N_k N_l (a + b parity_k parity_l) (eq. 58)."""
    flipped = overlaps.axis_overlap(n, -overlaps.a) / overlaps.axis_overlap(n, overlaps.a)
    prove(sp.expand_power_base(flipped, force=True), (-1) ** n, "modes have a parity (eq. 56)")
    k, el = reals("beta_k beta_l")
    values = {f_plus: k, f_minus: parity * k, f_plus_l: el, f_minus_l: parity2 * el, same: 0}
    mean, between = (
        sp.expand(e.xreplace(values)).subs({parity**2: 1, parity2**2: 1})
        for e in (covariance.mean(), covariance.covariance())
    )
    ratio = sp.expand(between / (mean * mean.subs(k, el)))
    return mean / k**2, sp.factor(ratio.subs(parity, 0)), sp.factor(ratio.coeff(parity * parity2))


@functools.cache
def inverse_correction() -> tuple[Expr, dict[Expr, Expr]]:
    """C in inv(Gamma) = diag(1/N) - (1, parity) C (1, parity)^T, and A± in terms of T.

    It takes two Sherman-Morrison updates. Vectors are held by their coordinates along
    1 and parity, so that sums over modes become the 2 x 2 `metric`.
    """
    scale, *weights = structure()
    total, inverse_weights = sp.Dummy(), sp.symbols("a b", cls=sp.Dummy)
    metric = sp.Matrix([[total, B], [B, total]])
    correction = sp.zeros(2)
    for direction, inverse_weight in enumerate(inverse_weights):
        u = sp.eye(2)[:, direction]
        solved = u - correction * metric * u
        correction += solved * solved.T / (inverse_weight + (u.T * metric * solved)[0])
    names = dict(zip(inverse_weights, (A_plus - total, A_minus - total), strict=True))
    pivots = zip((A_plus, A_minus), weights, strict=True)
    definitions = {pivot: 2 / sp.expand(2 * weight) + scale * T for pivot, weight in pivots}
    return correction.xreplace(names).applyfunc(sp.factor), definitions


def summands() -> dict[Expr, Expr]:
    """What each of the sums over modes weights beta^2 with."""
    sign, ell = (-1) ** (i + j), score(i, j)
    return {T: sp.Integer(1), B: structure()[0] * sign, F: ell**2, S1: sign * ell, S2: ell}


@functools.cache
def algebra() -> dict[Expr, Expr]:
    """A± and the three deltas in terms of the sums."""
    correction, definitions = inverse_correction()
    sums = column(S2, S1)
    loss = sp.Poly(sp.expand((sums.T * correction * sums)[0]), S1, S2)
    terms = [sp.factor(loss.coeff_monomial(t)) * t for t in (S1**2, S1 * S2, S2**2)]
    return definitions | dict(zip(DELTAS, terms, strict=True))


def sensitivity_from_sums() -> Expr:
    """D^T inv(Gamma) D (eq. 62)."""
    scale = structure()[0]
    return sp.Mul(scale / waist**2, F - sp.Mul(scale, sum(DELTAS), evaluate=False))


@functools.cache
def definitions() -> dict[Expr, Expr]:
    sums = {s: sp.Sum(term * share(i, j), (i, 0, Q), (j, 0, Q)) for s, term in summands().items()}
    return X | sums | algebra()


# The alternating and telescoping sums lose all that the last mode's share lies below 1.
_LOST = (2 * Q + 6) * (sp.Abs(sp.log(separation / waist, 10)) + sp.log(Q + 10, 10))
_LOST += (separation / waist) ** 2 + 2 * sp.Abs(sp.log(brightness, 10))


def _result(value: Expr, stable: Expr, steps: dict[Expr, Expr]) -> Result:
    plain = Form(value, definitions()).pruned()
    lost = _LOST if brightness in plain.inputs() else _LOST.subs(brightness, 1)
    return Result(plain, Form(stable, X | BALANCE | steps), cancellation=lost)


def _poisson(index: Expr, at: Expr) -> Expr:
    """beta_n^2 along one axis, safe at any index."""
    value, steps = overlaps.stable_axis_overlap(index, at, "")
    return Form(value, steps).expanded() ** 2


@functools.cache
def _closed_sums() -> dict[Expr, Expr]:
    """The five sums through sums along one axis, none of which cancels.

    With p_n = beta_n^2 of mean u, n p_n = u p_(n-1): the sums with n - u telescope. The
    alternating sum is its limit exp(-2u) less its tail, which is a Kummer function.
    """
    steps, axes = {}, []
    for label, cosine in AXES.items():
        u, last, rest, alternating = reals(f"u{label} last{label} rest{label} alternating{label}")
        tail = last * u / (Q + 1) * sp.hyper((1,), (Q + 2,), -u)
        steps |= {u: (x * cosine) ** 2, last: _poisson(Q, x * cosine)}
        steps[rest] = sp.Sum(_poisson(i, x * cosine), (i, 0, Q - 1))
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


def _axis_sums(label: str) -> tuple[Expr, ...]:
    """Per parity along one axis: the share, the mean of n - parity, and its spread.

    The odd share and spread are divided by (x cos)^2. A spread is not normalised.
    """
    return tuple(
        argument(f"{kind}_{side}{label}", "", f"A sum over {side} indices", span=(0.1, 1))
        for side in ("even", "odd")
        for kind in ("share", "excess", "spread")
    )


@functools.cache
def _summed_axes() -> dict[Expr, Expr]:
    steps = {}
    for label, cosine in AXES.items():
        symbols = _axis_sums(label)
        for odd, (mass, excess, spread) in enumerate((symbols[:3], symbols[3:])):
            term, limits = _poisson(2 * i, x * cosine) / (2 * i + 1) ** odd, (i, 0, (Q - odd) // 2)
            steps[mass] = sp.Sum(term, limits)
            steps[excess] = quotient(sp.Sum(2 * i * term, limits), mass)
            steps[spread] = sp.Sum((2 * i - excess) ** 2 * term, limits)
    return steps


(P_even, P_odd, E_even, E_odd, L_even, L_odd, spread, denominator) = reals(
    "P_even P_odd E_even E_odd L_even L_odd spread denominator"
)


@functools.cache
def _sectors() -> dict[Expr, Expr]:
    """Modes of one parity fluctuate together, so they act as one detector plus shot noise.

    P is a sector's share (the odd one over x^2), E its mean of n + m - parity, L its mean
    of n + m - x^2, and `spread` the variance within sectors over x^2.
    """
    along = [(_axis_sums(label)[:3], _axis_sums(label)[3:]) for label in AXES]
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


def _sector_sensitivity() -> Expr:
    faint = quotient(P_even * L_even**2, x**2) + P_odd * L_odd**2
    mixed = balance * (L_even**2 + L_odd**2) + imbalance**2 * (L_even - L_odd) ** 2
    return photons / waist**2 * (spread + (faint + photons * P_even * P_odd * mixed) / denominator)


def _from_sectors(value: Expr, stable: Expr) -> Result:
    return _result(value, stable, _closed_sums() | _summed_axes() | _sectors())


@derives("N_ideal", "N_{nm}", "57")
def mean_counts() -> Result:
    """Mean photon number per shot in the mode (n, m) of the ideal sorter."""
    stable = photons * _poisson(n, x * sp.cos(angle)) * _poisson(m, x * sp.sin(angle))
    return Result(Form(structure()[0] * share(n, m), X), Form(stable, X))


@derives("D_ideal", "D_{nm}", "61")
def mean_derivative() -> Result:
    """Derivative of `N_ideal` with respect to the separation, per unit length."""
    counts = named("N_nm", "N_{nm}")
    cosines = list(AXES.values())
    # One factor x of beta cancels the pole of the score.
    roots = [sp.sqrt(_poisson(k, x * c)) for k, c in zip((n, m), cosines, strict=True)]
    beta = named("beta")
    stable = photons / waist * (n + m - x**2) * quotient(beta, x) * beta
    return Result(
        Form(counts * score(n, m) / waist, X | {counts: mean_counts().plain.value}),
        Form(stable, X | {beta: roots[0] * roots[1]}),
    )


@derives("A_plus", "A_+", "60a", samples=10)
def a_plus() -> Result:
    """First pivot of the Sherman-Morrison inverse of the ideal covariance."""
    return _result(definitions()[A_plus], algebra()[A_plus], _closed_sums())


@derives("A_minus", "A_-", "60a", samples=10)
def a_minus() -> Result:
    """Second pivot of the Sherman-Morrison inverse; infinite for a single source."""
    stable = algebra()[A_minus].subs(1 - imbalance**2, balance)
    return _result(definitions()[A_minus], stable, _closed_sums())


@derives("B", "B", "60b", samples=10)
def b() -> Result:
    """Photons in the even modes of the ideal sorter less those in the odd modes."""
    return _result(definitions()[B], B, _closed_sums())


@derives("F", "F", "63a", samples=10)
def faint_limit() -> Result:
    """Sensitivity of the ideal sorter for faint sources, in units of 2 brightness/waist^2."""
    return _result(definitions()[F], F, _closed_sums())


@derives("S1", r"\mathcal{S}_1", "64a", samples=10)
def s1() -> Result:
    """Alternating sum of the ideal derivatives, in units of 2 brightness/waist."""
    return _result(definitions()[S1], S1, _closed_sums())


@derives("S2", r"\mathcal{S}_2", "64b", samples=10)
def s2() -> Result:
    """Sum of the ideal derivatives, in units of 2 brightness/waist."""
    return _result(definitions()[S2], S2, _closed_sums())


def _without_pole(expression: Expr) -> Expr:
    """Clear 1 - imbalance^2 from A- and from A+ A- - B^2, which cancels when bright."""
    scaled, determinant = sp.Dummy(), A_plus * A_minus - B**2
    even, odd = P_even, P_odd * x**2
    values = {B: photons * (even - odd), T: even + odd}
    cleared = 4 * denominator / (1 + imbalance**2)
    prove(
        cleared.xreplace({denominator: _sectors()[denominator]}).xreplace(BALANCE),
        (determinant.xreplace(algebra()) * (1 - imbalance**2)).xreplace(values),
        "the determinant is a sum of positive terms",
    )
    numerator = sp.cancel(expression * determinant * balance)
    numerator = sp.factor(numerator.subs(A_minus, scaled / balance))
    pivots = {A_plus: algebra()[A_plus], scaled: 2 + photons * T * balance}
    return numerator.xreplace(pivots) / cleared


def _delta(index: int) -> Result:
    term = algebra()[DELTAS[index]]
    return _from_sectors(term, _without_pole(term))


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


def inverse_off_diagonal(first: Expr, second: Expr) -> Expr:
    """What Sherman-Morrison takes from diag(1/N), between modes of the given parities."""
    return sp.factor((column(1, first).T * inverse_correction()[0] * column(1, second))[0])


@derives("Gamma_inverse_correction", r"\Lambda_{nm,n'm'}", "59", samples=10)
def inverse_entry() -> Result:
    """Lambda in inv(Gamma) = diag(1/N_ideal) - Lambda, for the ideal sorter."""
    signs = {parity: (-1) ** (n + m), parity2: (-1) ** (n2 + m2)}
    # In the sectors' own basis the four entries need no difference.
    even, odd = photons * P_even, photons * P_odd * x**2
    other = sp.Piecewise((odd, parity > 0), (even, True))
    alike = 1 + balance * (1 + imbalance**2) * other
    stable = sp.Piecewise((alike, sp.Eq(parity, parity2)), (imbalance**2, True)) / denominator
    plain = inverse_off_diagonal(parity, parity2)
    return _from_sectors(plain.xreplace(signs), stable.xreplace(signs))


@derives("M_ideal", "M", "62", samples=16)
def sensitivity() -> Result:
    """Sensitivity per shot of the ideal sorter, per squared length."""
    return _from_sectors(sensitivity_from_sums(), _sector_sensitivity())


def weight_from_sums(order: Expr, sign: Expr) -> Expr:
    """w inv(Gamma) D for a mode with n + m = order (eq. 67)."""
    correction = (column(1, sign).T * inverse_correction()[0] * column(S2, S1))[0]
    top, bottom = sp.fraction(sp.factor(correction))
    return score(order, 0) - structure()[0] * sp.collect(sp.expand(top), [S1, S2]) / bottom


@derives("m_ideal", "m_{nm}", "67", samples=16)
def weights() -> Result:
    """Optimal weight of the mode (n, m) of the ideal sorter, before normalisation.

    The scale is that of inv(Gamma) D times separation/2, which stays finite at d = 0.
    """
    plain = x * weight_from_sums(n + m, parity)
    even, odd = photons * P_even, photons * P_odd * x**2

    def sector(order: Expr, excess: Expr, own: Expr, other: Expr, light: Expr) -> Expr:
        pull = balance * own + imbalance**2 * (own - other)
        return order - excess + (own + light * pull) / denominator

    stable = sp.Piecewise(
        (sector(n + m, E_even, L_even, L_odd, odd), sp.Eq((-1) ** (n + m), 1)),
        (sector(n + m - 1, E_odd, L_odd, L_even, even), True),
    )
    return _from_sectors(plain.xreplace({parity: (-1) ** (n + m)}), stable)


@derives("ideal_from_axis_sums", inner=True)
def from_axis_sums() -> Result:
    """`M_ideal` from the sums along each axis, for callers that sum faster."""
    axes = []
    for label, cosine in AXES.items():
        pe, ee, ve, po, eo, vo = _axis_sums(label)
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
    positive = argument("x", "x", "separation / (2 waist)", low=0, span=(1e-3, 4))
    return Result(
        Form(sensitivity_from_sums(), sums | algebra()),
        Form(_sector_sensitivity(), BALANCE | _sectors()),
        arguments=(
            positive,
            brightness,
            imbalance,
            angle,
            waist,
            *_axis_sums("_x"),
            *_axis_sums("_y"),
        ),
    )
