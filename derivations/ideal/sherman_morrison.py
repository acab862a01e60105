"""The ideal sorter's covariance, its Sherman-Morrison inverse, and the sums they leave."""

import sympy as sp

from symsr._algebra import symbols
from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import X, angle, brightness, max_index, n, named, reals, waist, x
from symsr.derivations import covariance, overlaps

Q = max_index
i = named("i", "i", integer=True, nonnegative=True)
j = named("j", "j", integer=True, nonnegative=True)
A_plus, A_minus, B = named("A_plus", "A_+"), named("A_minus", "A_-"), named("B", "B")
F, S1, S2 = named("F", "F"), named("S1", r"\mathcal{S}_1"), named("S2", r"\mathcal{S}_2")
T = named("T", "T")  # the share of the light that the modes collect
DELTAS = [named(f"delta{k}", rf"\delta_{k}") for k in (1, 2, 3)]
parity, parity2 = named("parity", "p"), named("parity2", "p'")  # (-1)^(n + m) of two modes
photons = 2 * brightness
AXES = {"_x": sp.cos(angle), "_y": sp.sin(angle)}


def for_ideal_mode(moment: Expr, beta: Expr, sign: Expr, slope: Expr = 0) -> Expr:
    """Put in the overlaps f+ = beta and f- = sign beta of the detector k (eq. 56)."""
    values = {symbols.f_plus: beta, symbols.f_minus: sign * beta}
    return moment.xreplace(values | {symbols.df_plus: slope, symbols.df_minus: sign * slope})


def covariance_with(beta: Expr, sign: Expr, same: bool = False) -> Expr:
    """Gamma_kl, where the detector l is an ideal mode with this overlap and parity."""
    values = {symbols.f_plus_l: beta, symbols.f_minus_l: sign * beta}
    return covariance.covariance().xreplace(values | {symbols.same: sp.Integer(same)})


def share(first: Expr, second: Expr) -> Expr:
    """beta_nm(r0)^2, the share of a source's light in the mode (first, second)."""
    along = [*map(overlaps.axis_overlap, (first, second), (x * c for c in AXES.values()))]
    return sp.powsimp((along[0] * along[1]) ** 2, combine="exp").replace(
        sp.exp, lambda e: sp.exp(sp.trigsimp(e))
    )


@cached
def _score() -> Expr:
    z = sp.Symbol("z", positive=True)
    beta, slope = reals("beta slope")
    ratio = for_ideal_mode(covariance.derivative() / covariance.mean(), beta, parity, slope)
    prove(ratio, 2 * slope / beta, "D/N is the logarithmic derivative of beta^2")
    positive = share(i, j).subs(x, z)
    return (sp.expand(sp.simplify(z * positive.diff(z) / positive) / 2) / z).subs(z, x)


def score(first: Expr, second: Expr) -> Expr:
    """The score w D/N of a mode: the derivative of log N by the separation, in waists."""
    return _score().subs({i: first, j: second}, simultaneous=True)


@cached
def structure() -> tuple[Expr, Expr, Expr]:
    """(N/beta^2, a, b) in Gamma = diag(N) + N_k N_l (a + b parity_k parity_l) (eq. 58)."""
    flipped = overlaps.axis_overlap(n, -overlaps.a) / overlaps.axis_overlap(n, overlaps.a)
    prove(sp.expand_power_base(flipped, force=True), (-1) ** n, "modes have a parity (eq. 56)")
    k, el = reals("beta_k beta_l")
    mean, between = (
        sp.expand(for_ideal_mode(e, k, parity)).subs({parity**2: 1, parity2**2: 1})
        for e in (covariance.mean(), covariance_with(el, parity2))
    )
    ratio = sp.expand(between / (mean * mean.subs(k, el)))
    text = "For ideal modes with the parities p and p', the covariance off the diagonal"
    note(text, r"\Gamma_{kl}/N_k N_l", sp.collect(ratio, parity * parity2), "58")
    return mean / k**2, sp.factor(ratio.subs(parity, 0)), sp.factor(ratio.coeff(parity * parity2))


@cached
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
    correction = correction.xreplace(names).applyfunc(sp.factor)
    text = "What two Sherman-Morrison updates take from the inverse, along 1 and the parity"
    note(text, "C", Form(correction, definitions), "59, 60")
    return correction, definitions


def summands() -> dict[Expr, Expr]:
    """The factor of beta_ij^2 in each of the five sums over modes."""
    sign, ell = (-1) ** (i + j), score(i, j)
    return {T: sp.Integer(1), B: structure()[0] * sign, F: ell**2, S1: sign * ell, S2: ell}


@cached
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
    value = sp.Mul(scale / waist**2, F - sp.Mul(scale, sum(DELTAS), evaluate=False))
    text = "The sensitivity in terms of sums over the modes"
    note(text, "M", Form(value, definitions()).pruned(), "62")
    return value


@cached
def definitions() -> dict[Expr, Expr]:
    """Every abbreviation of eqs. 59 to 64, with the sums running over i, j <= Q."""
    sums = {s: sp.Sum(term * share(i, j), (i, 0, Q), (j, 0, Q)) for s, term in summands().items()}
    return X | sums | algebra()


def weight_from_sums(order: Expr, sign: Expr) -> Expr:
    """w inv(Gamma) D for a mode with n + m = order (eq. 67)."""
    correction = (column(1, sign).T * inverse_correction()[0] * column(S2, S1))[0]
    top, bottom = sp.fraction(sp.factor(correction))
    return score(order, 0) - structure()[0] * sp.collect(sp.expand(top), [S1, S2]) / bottom


def inverse_off_diagonal(first: Expr, second: Expr) -> Expr:
    """What Sherman-Morrison takes from diag(1/N), between modes of the given parities."""
    return sp.factor((column(1, first).T * inverse_correction()[0] * column(1, second))[0])
