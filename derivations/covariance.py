"""Mean, derivative and covariance of the counts, for any overlaps (section IV)."""

import itertools

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import (
    brightness,
    dark_counts,
    df_minus,
    df_plus,
    f_minus,
    f_minus_l,
    f_plus,
    f_plus_l,
    imbalance,
    n_modes,
    named,
    probability,
    same,
)
from symsr.derivations import thermal

_cross = named("cross", "X_{kl}", complex=True)
_CROSS = {_cross: f_minus * sp.conjugate(f_minus_l) * f_plus_l * sp.conjugate(f_plus)}


def couplings(plus: Expr, minus: Expr) -> list[Expr]:
    """g± in a_k = g+ b+ + g- b- + vacuum: the overlaps with the modes of eq. 4.

    Their norm is sqrt(2(1 ± delta)), and 1 ± delta = N±/brightness.
    """
    return [
        (plus + minus) / sp.sqrt(2 * thermal.N_plus / brightness),
        (plus - minus) / sp.sqrt(2 * thermal.N_minus / brightness),
    ]


def _normal_product(*detectors: tuple[Expr, Expr]) -> Expr:
    """<:N_k N_l ...:> from the moments of b±."""
    g = [couplings(*overlaps) for overlaps in detectors]
    note("A detector's couplings to the image modes", r"g_{\pm,k}", column(*g[0]), "4")
    strings = list(itertools.product(range(2), repeat=len(g)))
    total = sp.Integer(0)
    for left, right in itertools.product(strings, strings):
        weights = (sp.conjugate(gk[i]) * gk[j] for gk, i, j in zip(g, left, right, strict=True))
        total += sp.Mul(*weights) * thermal.moment(left, right)
    return sp.expand(total)


@cached
def mean() -> Expr:
    """N_k as a polynomial in the overlaps and their conjugates."""
    return note("Mean count of a detector", "N_k", _normal_product((f_plus, f_minus)), "18, 22")


@cached
def derivative() -> Expr:
    """The change of N_k with any parameter that enters through the overlaps."""
    t = sp.Dummy("t", real=True)
    moved = mean().xreplace({f_plus: f_plus + t * df_plus, f_minus: f_minus + t * df_minus})
    return note("Derivative of the mean count", "D_k", sp.expand(moved).coeff(t, 1), "25")


@cached
def covariance() -> Expr:
    """Gamma_kl; the commutator [a_k, a_l†] leaves N_k on the diagonal (eq. 19)."""
    second = _normal_product((f_plus, f_minus), (f_plus_l, f_minus_l)) + same * mean()
    value = sp.expand(second - mean() * mean().xreplace({f_plus: f_plus_l, f_minus: f_minus_l}))
    note("Covariance of the counts", r"\Gamma_{kl}", _by_powers(value, imbalance), "19, 23")
    return value


def _by_powers(expression: Expr, symbol: Expr) -> Expr:
    """A polynomial in `symbol`, with the common factor taken out of each coefficient."""
    powers = sp.collect(expression, symbol, evaluate=False)
    return sp.Add(*(sp.factor_terms(c) * power for power, c in powers.items()))


def _with_moduli(expression: Expr, products: dict[Expr, Expr]) -> Expr:
    """Write f conj(f) as |f|^2, and z + conj(z) as 2 Re z for each named product z."""
    short = sp.expand(expression)
    for symbol, product in products.items():
        weight = short.coeff(product)
        short = sp.expand(short - weight * (product + sp.conjugate(product)))
        short += 2 * weight * sp.re(symbol)
    for f in (f_plus, f_minus, f_plus_l, f_minus_l):
        short = short.subs(f * sp.conjugate(f), sp.Abs(f) ** 2)
    back = {sp.re(s): (p + sp.conjugate(p)) / 2 for s, p in products.items()}
    back |= {a: sp.sqrt(a.args[0] * sp.conjugate(a.args[0])) for a in short.atoms(sp.Abs)}
    prove(short.xreplace(back), expression, "the same can be written with moduli")
    return short


def _by_source(expression: Expr, parts: list[Expr]) -> Expr:
    """One term per source, with the brightness taken out."""
    common = sp.expand(expression).coeff(parts[0]).subs(imbalance, 0)
    return common * sp.collect(sp.expand(expression / common), parts)


@derives("N", "N_k", "22")
def mean_counts() -> Result:
    """Mean photon number per shot in a detector, without dark counts."""
    parts = [sp.Abs(f_plus) ** 2, sp.Abs(f_minus) ** 2]
    return Result(Form(_by_source(_with_moduli(mean(), {}), parts)))


@derives("D", "D_k", "25")
def mean_derivative() -> Result:
    """Derivative of the mean photon number, from the derivatives of the overlaps.

    It holds for the separation, the angle and the offset alike.
    """
    products = {
        named("change_plus", "Y_+", complex=True): sp.conjugate(f_plus) * df_plus,
        named("change_minus", "Y_-", complex=True): sp.conjugate(f_minus) * df_minus,
    }
    short = _with_moduli(derivative(), products)
    return Result(Form(_by_source(short, [sp.re(s) for s in products]), products))


@derives("dN_dbrightness", r"\partial N_k / \partial (N\kappa)")
def brightness_derivative() -> Result:
    """Derivative of the mean photon number with respect to the brightness."""
    return Result(Form(mean_counts().plain.value.diff(brightness)))


@derives("dN_dimbalance", r"\partial N_k / \partial \gamma")
def imbalance_derivative() -> Result:
    """Derivative of the mean photon number with respect to the imbalance."""
    return Result(Form(mean_counts().plain.value.diff(imbalance)))


def _part(power: int) -> Result:
    exact = covariance().coeff(imbalance, power)
    plain = Form(_by_powers(sp.expand(_with_moduli(exact, _CROSS)), brightness), _CROSS)
    arguments: tuple[Expr, ...] = (brightness, f_plus, f_minus, f_plus_l, f_minus_l, same)
    if power == 2:  # The shot noise is linear in the imbalance.
        arguments = arguments[:-1]
    if power == 1:
        return Result(plain, arguments=arguments)
    # The even parts are squares, which cancel twice as many digits when multiplied out.
    root = sp.conjugate(f_plus) * f_plus_l + (1 - power) * sp.conjugate(f_minus) * f_minus_l
    shot = same * sp.expand(plain.value).coeff(same)
    prove(exact.subs(same, 0), brightness**2 * root * sp.conjugate(root), "this part is a square")
    J = named("J", "J_{kl}", complex=True)
    stable = Form((brightness * sp.Abs(J)) ** 2 + shot, {J: root})
    return Result(plain, stable, arguments=arguments, proof=prove_equal)


@derives("Gamma0", r"\Gamma^0_{kl}", "24a")
def covariance_0() -> Result:
    """Covariance of the counts for equally bright sources."""
    return _part(0)


@derives("Gamma1", r"\Gamma^1_{kl}", "24b")
def covariance_1() -> Result:
    """Coefficient of the imbalance in the covariance of the counts."""
    return _part(1)


@derives("Gamma2", r"\Gamma^2_{kl}", "24c")
def covariance_2() -> Result:
    """Coefficient of the squared imbalance in the covariance of the counts."""
    return _part(2)


@derives("Gamma", r"\Gamma_{kl}", "23")
def whole_covariance() -> Result:
    """Covariance of the counts in detectors k and l, without dark counts."""
    J = named("J", "J_{kl}", complex=True)
    fields = zip(thermal.SOURCE_WEIGHTS, (f_plus, f_minus), (f_plus_l, f_minus_l), strict=True)
    first_order = brightness * sum(weight * sp.conjugate(k) * el for weight, k, el in fields)
    prove(
        covariance(),
        first_order * sp.conjugate(first_order) + same * mean(),
        "the covariance is |<a_k† a_l>|^2 plus shot noise",
    )
    return Result(Form(sp.Abs(J) ** 2 + same * mean_counts().plain.value, {J: first_order}))


@cached
def dark_cumulants(statistics: str) -> list[Expr]:
    """Mean and variance of the dark counts.

    Thermal counts are Poisson counts of an exponentially distributed intensity.
    """
    intensity, level, s, t = sp.symbols("intensity level s t", positive=True)
    k = sp.Symbol("k", integer=True, nonnegative=True)
    # The mean of (1 - s)^k over a Poisson distribution.
    series = sp.summation(intensity**k / sp.factorial(k), (k, 0, sp.oo))
    generating = sp.simplify(sp.exp(-intensity) * series.subs(intensity, intensity * (1 - s)))
    if statistics == "thermal":
        density = sp.pi * thermal.source_p_function(intensity, level)
        generating = sp.integrate(sp.powsimp(generating * density), (intensity, 0, sp.oo))
    else:
        generating = generating.subs(intensity, level)
    log = sp.log(generating.subs(s, 1 - sp.exp(t))).subs(level, dark_counts)
    return [sp.factor(log.diff(t, order).subs(t, 0)) for order in (1, 2)]


@derives("dark_variance_thermal", r"\Sigma_\mathrm{thermal}", "34")
def dark_variance_thermal() -> Result:
    """Variance that thermal dark counts add to the diagonal of the covariance."""
    return Result(Form(dark_cumulants("thermal")[1]))


@derives("dark_variance_poisson", r"\Sigma_\mathrm{Poisson}")
def dark_variance_poisson() -> Result:
    """Variance that Poisson dark counts add to the diagonal of the covariance."""
    return Result(Form(dark_cumulants("poisson")[1]))


@derives("uniform_amplitudes", inner=True)
def uniform_amplitudes() -> Result:
    """(t, Re r, Im r) of the unitary with a real t on the diagonal and r elsewhere."""
    t, real, imaginary = named("t", positive=True), named("real"), named("imaginary")
    # Each row has unit norm, and any two rows are orthogonal.
    (t_squared,) = sp.solve(t**2 + (n_modes - 1) * probability - 1, t**2)
    (real_part,) = sp.solve(2 * t * real + (n_modes - 2) * probability, real)
    where = {t: sp.sqrt(t_squared), real: real_part}
    where[imaginary] = -sp.sqrt(sp.Max(probability - real**2, 0))
    return Result(Form(column(t, real, imaginary), where))
