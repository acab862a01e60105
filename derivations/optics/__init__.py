"""Overlaps behind a hard aperture: the slit and the circular pupil.

In the pupil a source at a is a plane wave exp(i k.a). The pupil's edge is chosen so that
the mean of k_x^2 is 1/waist^2, as for the Gaussian. Rodrigues' formula moves the mode's
derivatives onto the wave, whose series then integrates term by term. `pupil` compares the
result with the integral itself, for the first modes.
"""

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Proved, Result, derives
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import argument, n, named, position_x, position_y, reals, waist
from symsr.derivations.optics import pupil

_span = {"span": (-4, 4), "special": (0, 1e-9)}
at_x = argument("at_x", r"\tilde{a}_x", "Position of a source along x, in waists", **_span)
at_y = argument("at_y", r"\tilde{a}_y", "Position of a source along y, in waists", **_span)
degree = argument("degree", "n", "Degree of the Legendre mode", kind="integer", low=0, span=(0, 12))
radial = argument(
    "radial", "s", "(n - |m|)/2 of the Zernike mode (n, m)", kind="integer", low=0, span=(0, 4)
)
azimuthal = argument(
    "azimuthal",
    "m",
    "m of the Zernike mode: cos(m phi) if >= 0, else sin(|m| phi)",
    kind="integer",
    span=(-4, 4),
)
_k = sp.Symbol("k", integer=True, nonnegative=True)
_z = sp.Symbol("z", positive=True)


def derivative_orders(x: Expr, y: Expr) -> list[tuple[Expr, ...]]:
    """What the sorter needs of any overlap: its value, gradient and Hessian."""
    return [(), (x,), (y,), (x, x), (x, y), (y, y)]


def _sum_as_0f1(term: Expr) -> Expr:
    """Sum over k a term whose ratio to the one before is c / ((k + 1)(k + b))."""
    ratio = sp.cancel(sp.powsimp(sp.expand_func((term.subs(_k, _k + 1) / term).rewrite(sp.gamma))))
    linear = sp.Poly(sp.cancel(1 / (ratio * (_k + 1))), _k)
    slope, intercept = linear.all_coeffs()
    first = sp.powsimp(term.subs(_k, 0).rewrite(sp.gamma))
    return first * sp.hyper((), (sp.cancel(intercept / slope),), 1 / slope)


def _euler(a: Expr, b: Expr) -> Expr:
    """The integral of u^(a-1) (1-u)^(b-1) over [0, 1]."""
    return sp.beta(a, b).rewrite(sp.gamma)


@cached
def pupil_edges() -> tuple[Expr, Expr]:
    """The largest wavenumber times the waist, for the slit and for the disc."""
    k, phi, edge = sp.symbols("k phi edge", positive=True)
    slit = sp.integrate(k**2, (k, -edge, edge)) / (2 * edge)
    disc = sp.integrate((k * sp.cos(phi)) ** 2 * k, (k, 0, edge), (phi, 0, 2 * sp.pi)) / (
        sp.pi * edge**2
    )
    edges = sp.solve(slit - 1, edge)[0], sp.solve(disc - 1, edge)[0]
    text = "The edges of the slit and of the disc that give the Gaussian's mean square wavenumber"
    note(text, r"k_\mathrm{max} w", column(*edges))
    return edges


@cached
def slit_overlap() -> Expr:
    """sqrt(2n + 1) j_n(z): the mean of (-i)^n sqrt(2n + 1) P_n(u) exp(i z u) over the slit."""
    wave = (-(_z**2)) ** _k / sp.factorial(2 * _k)
    term = wave * _euler(_k + sp.S.Half, n + 1) / (2 * 2**n * sp.factorial(n))
    series = _sum_as_0f1(term).subs({_z: pupil_edges()[0] * at_x, n: degree})
    return sp.sqrt(2 * degree + 1) * pupil_edges()[0] ** degree * at_x**degree * series


@cached
def _disc_radial() -> Expr:
    """The mean of R_n^m(rho) J_m(z rho) over the disc, over (-1)^s z^n, with n = m + 2s."""
    s, m = radial, sp.Symbol("m", integer=True, nonnegative=True)
    j = s + _k
    bessel = (-(_z**2)) ** _k / (2 ** (m + 2 * j) * sp.factorial(j) * sp.factorial(m + j))
    by_parts = sp.factorial(j) / (sp.factorial(_k) * sp.factorial(s))
    total = _sum_as_0f1(bessel * by_parts * _euler(m + j + 1, s + 1)).subs(m, n - 2 * s)
    text = "The mean of a Zernike polynomial and a Bessel function over the disc, term by term"
    return note(text, r"(-1)^s \langle R_n^m J_m \rangle / z^n", total)


def _whole_powers(expression: Expr) -> Expr:
    """Keep exponents like n - 2 from going negative; their terms have the factor 0 then."""
    return expression.replace(
        lambda e: (
            e.is_Pow and e.exp.is_Add and e.exp.as_coeff_Add()[0] < 0 and not e.base.is_number
        ),
        lambda e: e.base ** sp.Max(e.exp, 0),
    )


def differentiate(overlap: Expr, *variables: Expr) -> Expr:
    """A derivative with no removable pole at the origin."""
    for variable in variables:
        terms = (term.diff(variable) for term in sp.Add.make_args(overlap))
        parts = (part for term in terms for part in sp.Add.make_args(term))
        overlap = sp.Add(*(sp.powsimp(part, combine="exp") for part in parts))
    return _whole_powers(overlap)


def _prove_slit(form: Form, orders: list[tuple[Expr, ...]]) -> None:
    pupil.prove_slit(form, degree, pupil_edges()[0], (at_x, at_y), orders)


@derives("slit_overlaps", inner=True)
def slit_overlaps() -> Result:
    """A Legendre mode's overlap with its gradient and Hessian, in waists."""
    constant, shape = slit_overlap().as_independent(at_x)
    norm = named("norm")
    value = column(*(norm * differentiate(shape, *v) for v in derivative_orders(at_x, at_y)))
    form = Form(value, {norm: constant})
    _prove_slit(form, derivative_orders(at_x, at_y))
    return Result(form, arguments=(degree, at_x, at_y))


@derives("beta_sinc", r"\beta_n")
def slit() -> Result:
    """Overlap of the Legendre mode of a slit with a source: sqrt(2n + 1) j_n(sqrt(3) a_x/w)."""
    _prove_slit(Form(slit_overlap()), [()])
    return Result(
        Form(slit_overlap(), {at_x: position_x / waist}), arguments=(degree, position_x, waist)
    )


w, v = named("w", r"\zeta", complex=True), named("v", r"\bar\zeta", complex=True)
order, rank = (
    named("order", "n", integer=True, nonnegative=True),
    named("rank", "q", integer=True, nonnegative=True),
)
unit = named("unit", r"\epsilon", complex=True)
square = named("square", r"\rho^2", nonnegative=True)


def _disc_profile() -> tuple[Expr, Expr]:
    """A constant, and the function of w v, in the overlap with R_n^m exp(i m phi)."""
    edge = pupil_edges()[1]
    profile = sp.powsimp(sp.sqrt(n + 1) * edge**n * _disc_radial())
    constant, shape = profile.subs(_z**2, edge**2 * w * v).subs(n, order).as_independent(w)
    return constant, shape


# The real modes are these multiples of the complex one's real part.
_PHASE = sp.Piecewise(
    (1, sp.Eq(azimuthal, 0)), (sp.sqrt(2), azimuthal > 0), (-sp.I * sp.sqrt(2), True)
)


def _disc_form(derivatives: bool) -> Form:
    """The real Zernike modes are the real and imaginary parts of R_n^m exp(i m phi).

    Its overlap is w^q v^s times a function of w v, with w = a_x + i a_y and v its conjugate.
    """
    constant, profile = _disc_profile()
    whole = w**rank * v**radial * profile

    def d(*variables: Expr) -> Expr:
        term = differentiate(whole, *variables)
        return term.replace(sp.hyper, lambda a, b, z: sp.hyper(a, b, z.subs(w * v, square)))

    entries = [d()]
    if derivatives:
        entries += [d(w) + d(v), sp.I * (d(w) - d(v))]
        entries += [d(w, w) + 2 * d(w, v) + d(v, v), sp.I * (d(w, w) - d(v, v))]
        entries += [2 * d(w, v) - d(w, w) - d(v, v)]
    where = {w: at_x + sp.I * at_y, v: at_x - sp.I * at_y, square: at_x**2 + at_y**2}
    where |= {rank: radial + sp.Abs(azimuthal), order: rank + radial}
    where[unit] = constant * _PHASE
    parts = {named(f"mode{k}", "Z", complex=True): unit * entry for k, entry in enumerate(entries)}
    real = [sp.re(symbol) for symbol in parts]
    form = Form(column(*real) if derivatives else real[0], where | parts)
    orders = derivative_orders(at_x, at_y) if derivatives else [()]
    pupil.prove_disc(form, (radial, azimuthal), pupil_edges()[1], (at_x, at_y), orders)
    return form


@derives("disc_overlaps", inner=True)
def disc_overlaps() -> Result:
    """A Zernike mode's overlap with its gradient and Hessian, in waists."""
    return Result(_disc_form(True), arguments=(radial, azimuthal, at_x, at_y))


distance, azimuth = named("distance", r"\rho", positive=True), named("azimuth", r"\phi")


def _with_bessel(expression: Expr) -> Expr:
    """Each 0F1 of a negative argument as the Bessel function whose series it is."""

    def bessel(_: Expr, lower: Expr, argument: Expr) -> Expr:
        (b,), half = lower, sp.sqrt(-argument)
        series = (-(half**2)) ** _k / (sp.factorial(_k) * sp.gamma(b + _k))  # J's, by definition
        prove(_sum_as_0f1(series) * sp.gamma(b), sp.hyper((), (b,), argument), "0F1 is J's series")
        return sp.gamma(b) * half ** (1 - b) * sp.besselj(b - 1, 2 * half)

    return expression.replace(sp.hyper, bessel)


def _in_polar_coordinates(form: Form, m: Expr) -> Expr:
    """The disc's form for the azimuthal index m, with its Bessel function."""
    turn = sp.exp(sp.I * azimuth)
    values = {w: distance * turn, v: distance / turn, square: distance**2, azimuthal: m}
    values[rank], values[order] = radial + abs(m), 2 * radial + abs(m)
    (mode,) = form.value.args
    # The constant phase stays outside, or SymPy would take it under a root.
    whole = form.where[mode].xreplace({unit: form.where[unit] / _PHASE}).xreplace(values)
    whole = sp.powsimp(sp.expand_power_base(_with_bessel(whole), force=True), force=True)
    size, phase = whole.as_independent(azimuth, as_Add=False)
    return sp.gammasimp(size) * sp.re(sp.expand_complex(phase * _PHASE.xreplace(values)))


def _prove_polar(plain: Form, stable: Form) -> Proved:
    orders = tuple(range(-3, 4))
    for m in map(sp.Integer, orders):
        steps = {s: e for s, e in plain.where.items() if s not in (distance, azimuth, order)}
        shown = Form(plain.value, steps).expanded().subs({order: 2 * radial + abs(m), azimuthal: m})
        prove(shown, _in_polar_coordinates(stable, m), "the two forms are one")
    return Proved(orders=(azimuthal, orders))


@derives("beta_airy", r"\beta_{nm}")
def disc() -> Result:
    """Overlap of a Fourier-Zernike mode of a circular pupil with a source.

    The source is at the distance rho, in waists, and the azimuth phi.
    """
    form, angular = _disc_form(False), named("angular", r"\Phi_m")
    where = {at_x: position_x / waist, at_y: position_y / waist, **form.where}
    profile = _in_polar_coordinates(form, sp.Integer(0)).subs(radial, order / 2)
    turn = sp.exp(sp.I * abs(azimuthal) * azimuth)
    polar = {
        order: 2 * radial + abs(azimuthal),
        distance: sp.sqrt(position_x**2 + position_y**2) / waist,
        azimuth: sp.atan2(position_y, position_x),
        angular: sp.Piecewise(
            (1, sp.Eq(azimuthal, 0)), *((sp.re(c * turn), when) for c, when in _PHASE.args[1:])
        ),
    }
    return Result(
        Form(profile * angular, polar),
        Form(form.value, where),
        arguments=(radial, azimuthal, position_x, position_y, waist),
        proof=_prove_polar,
    )


@derives("slit_shape", inner=True)
def slit_shape() -> Result:
    """(norm, b, k) in a Legendre mode's overlap, norm a^n 0F1(; b; k a^2)."""
    (series,) = slit_overlap().atoms(sp.hyper)
    norm = slit_overlap() / (series * at_x**degree)
    return Result(Form(column(norm, *series.bq, series.argument / at_x**2)))


@derives("disc_shape", inner=True)
def disc_shape() -> Result:
    """(norm, b, k) in a Zernike mode's overlap, norm rho^2s 0F1(; b; k rho^2) times the real
    (m >= 0) or imaginary part of (a_x + i a_y)^|m|.
    """
    constant, series = _disc_profile()
    modulus = sp.Piecewise(*((abs(value), when) for value, when in _PHASE.args))
    value = column(constant * modulus, *series.bq, series.argument / (w * v))
    return Result(Form(value, {order: 2 * radial + abs(azimuthal)}), arguments=(radial, azimuthal))


parameter = argument("parameter", "b", "b in 0F1(; b; z)", low=0, strict=True, span=(1.5, 40))
power = argument("power", "k", "A power of z", kind="integer", low=0, span=(0, 20))


def _series_coefficient(b: Expr, k: Expr) -> Expr:
    """Coefficient of z^k in 0F1(; b; z), by its definition."""
    return sp.gamma(b) / (sp.gamma(b + k) * sp.gamma(k + 1))


@derives("series_ratio", inner=True)
def series_ratio() -> Result:
    """The coefficient of z^(k+1) in 0F1(; b; z) over that of z^k.

    The k-th derivative is k! times that coefficient times 0F1(; b + k; z).
    """
    b, k = parameter, power
    ratio = sp.factor(sp.gammasimp(_series_coefficient(b, k + 1) / _series_coefficient(b, k)))
    derivative = (k + 1) * _series_coefficient(b, k + 1) / _series_coefficient(b + 1, k)
    prove(sp.gammasimp(derivative), ratio.subs(k, 0), "the derivative of 0F1 raises b by one")
    return Result(Form(ratio), arguments=(b, k))


@derives("series_below", inner=True)
def series_below() -> Result:
    """0F1(; b; z) from its values at b + 1 and b + 2. Rounding does not grow in this direction."""
    b, k, (above, further, z) = parameter, power, reals("above further z")
    gap = _series_coefficient(b, k + 1) - _series_coefficient(b + 1, k + 1)
    weight = sp.factor(sp.gammasimp(gap / _series_coefficient(b + 2, k)))
    prove(weight.diff(k), 0, "one weight serves every power of z")
    return Result(Form(above + weight * z * further), arguments=(above, further, z, b))


def autocorrelation(name: str) -> Expr:
    """The overlap of two images `at_x` waists apart: that with the fundamental mode."""
    if name == "sinc":
        return slit_overlap().subs(degree, 0)
    value = _disc_radial().subs({n: 0, radial: 0, _z: pupil_edges()[1] * at_x})
    prove(value.subs(at_x, 0).doit(), 1, "the image is normalised")
    return value
