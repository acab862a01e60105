"""Overlaps of a displaced Gaussian image with the Hermite-Gauss modes (eqs. 26-29)."""

import sympy as sp

from symsr._algebra import symbols
from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.stable import expm1, gammaln
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import angle, argument, imbalance, m, n, named, reals, separation, waist
from symsr.derivations import low_rank

# One axis, in waists: the sources sit at ± half from their midpoint.
a = argument("a", "a", "Position of a source, in waists", span=(-4, 4), special=(0,))
half = argument("half", "b", "Half the separation, in waists", span=(1e-12, 1), special=(0,))
y = sp.Symbol("y", real=True)


def psf(at: Expr) -> Expr:
    """The PSF amplitude along one axis, in waists; the image is a product of two."""
    return (2 / sp.pi) ** sp.Rational(1, 4) * sp.exp(-(at**2))


def mode(index: Expr, at: Expr) -> Expr:
    """The Hermite-Gauss mode along one axis (eq. 26)."""
    return sp.hermite(index, sp.sqrt(2) * at) * psf(at) / sp.sqrt(2**index * sp.factorial(index))


def gaussian_integral(integrand: Expr) -> Expr:
    """The integral over y of a constant times exp(quadratic), by completing the square."""
    constant, rest = sp.powsimp(sp.expand(integrand)).as_independent(y, as_Add=False)
    exponent = sp.expand(sp.expand_log(sp.log(rest), force=True))
    (peak,) = sp.solve(exponent.diff(y), y)
    width = sp.integrate(sp.exp(exponent.coeff(y, 2) * y**2), (y, -sp.oo, sp.oo))
    return sp.powsimp(constant * width * sp.exp(sp.expand(exponent.subs(y, peak))))


@cached
def _axis_overlap() -> Expr:
    """The overlap integral for every index at once, through the generating function.

    With sum H_n(z) t^n/n! = exp(2zt - t^2), the integral is exp(rate t) times a constant,
    whose n-th derivative at t = 0 is rate^n times that constant.
    """
    t = sp.Symbol("t", real=True)
    generating = gaussian_integral(sp.exp(2 * sp.sqrt(2) * y * t - t**2) * psf(y) * psf(y - a))
    rate = sp.simplify(generating.diff(t) / generating)
    prove(rate.diff(t), 0, "the overlaps' generating function is an exponential")
    constant, base = rate.as_independent(a)
    norm = sp.simplify(constant**n * mode(n, y) / (sp.hermite(n, sp.sqrt(2) * y) * psf(y)))
    note("Hermite-Gauss mode along one axis, in waists", "u_n(y)", mode(n, y), "26")
    overlap = norm * base**n * generating.subs(t, 0)
    return note("Its overlap with the image of a source at a", r"\beta_n(a)", overlap, "27")


def axis_overlap(index: Expr, at: Expr) -> Expr:
    """beta_n along one axis, for a source `at` waists from the sorter's axis."""
    return _axis_overlap().subs({n: index, a: at}, simultaneous=True)


def stable_axis_overlap(index: Expr, at: Expr, label: str) -> tuple[Expr, dict[Expr, Expr]]:
    """beta_n and its steps, with the decay shared among n + 1 factors so that none overflows."""
    share = named(f"share{label}", positive=True)
    decay = -sp.expand_log(sp.log(axis_overlap(n, a) / a**n), force=True)
    decay = decay.subs(sp.log(sp.factorial(n)), gammaln(n + 1))
    exponent = (-decay / (n + 1)).subs({n: index, a: at}, simultaneous=True)
    scaled = named(f"scaled{label}")
    return share * scaled**index, {share: sp.exp(exponent), scaled: at * share}


def _plane(at_x: Expr, at_y: Expr) -> Result:
    """beta_nm for a source at (at_x, at_y), as the product of the overlaps along both axes."""
    u, v = named("u", "u"), named("v", "v")
    where = {u: at_x / waist, v: at_y / waist}
    along_x, steps_x = stable_axis_overlap(n, u, "_x")
    along_y, steps_y = stable_axis_overlap(m, v, "_y")
    first, second = reals("along_x along_y")
    return Result(
        Form(sp.powsimp(axis_overlap(n, u) * axis_overlap(m, v), combine="exp"), where),
        Form(first * second, where | steps_x | steps_y | {first: along_x, second: along_y}),
        proof=prove_equal,
    )


def source_position(sign: int) -> tuple[Expr, Expr]:
    """±r0 - r_s: a source as the sorter sees it."""
    return (
        sign * separation * sp.cos(angle) / 2 - symbols.offset_x,
        sign * separation * sp.sin(angle) / 2 - symbols.offset_y,
    )


@derives("beta", r"\beta_{nm}", "27")
def overlap() -> Result:
    """Overlap of the mode (n, m) with the image of a source at the given position."""
    return _plane(symbols.position_x, symbols.position_y)


@derives("beta_plus", r"\beta_{nm}(+r_0 - r_s)", "28")
def overlap_plus() -> Result:
    """Overlap of the mode (n, m) of a misaligned sorter with the source at +r0."""
    return _plane(*source_position(1))


@derives("beta_minus", r"\beta_{nm}(-r_0 - r_s)", "28")
def overlap_minus() -> Result:
    """Overlap of the mode (n, m) of a misaligned sorter with the source at -r0."""
    return _plane(*source_position(-1))


@derives("fundamental", inner=True)
def fundamental() -> Result:
    """beta_0 along one axis."""
    return Result(Form(axis_overlap(0, a)))


@cached
def _step() -> Expr:
    """beta_(n+1) / (a beta_n)."""
    return sp.sqrt(sp.simplify((axis_overlap(n + 1, a) / (a * axis_overlap(n, a))) ** 2))


@derives("step", compiled=True)
def step() -> Result:
    """The factor in beta_(n+1) = step(n) a beta_n."""
    return Result(Form(_step()))


@derives("ladder_weights", compiled=True)
def ladder_weights() -> Result:
    """The weights of beta_(n-1) and beta_(n+1) in d beta_n / da."""
    k, z = sp.Symbol("k", integer=True, positive=True), sp.Symbol("z", positive=True)
    logarithmic = sp.expand(sp.simplify(axis_overlap(k, z).diff(z) / axis_overlap(k, z)))
    prove(logarithmic, logarithmic.coeff(z, -1) / z + logarithmic.coeff(z, 1) * z, "two terms do")
    # beta_n / a and a beta_n are the neighbours, up to the step.
    below = logarithmic.coeff(z, -1) * _step().subs(n, k - 1)
    above = logarithmic.coeff(z, 1) / _step().subs(n, k)
    return Result(Form(column(below, above).subs(k, n)))


@derives("envelope", compiled=True)
def envelope() -> Result:
    """beta_00 of the two sources: (F+, F-) if `by_source`, else their even and odd parts.

    The parts are accurate only where the scalar product of `middle` and `half` is small.
    """
    middles = [argument(f"middle_{axis}", "", "Midpoint", span=(-0.5, 0.5)) for axis in "xy"]
    halves = [argument(f"half_{axis}", "", "Half the separation", span=(1e-12, 1)) for axis in "xy"]
    exponents = [
        sum(
            sp.log(axis_overlap(0, c + sign * b)).expand(force=True, multinomial=False, mul=False)
            for c, b in zip(middles, halves, strict=True)
        )
        for sign in (1, -1)
    ]
    plus, minus = reals("plus minus")
    mean, odd = low_rank.even_odd(plus, minus)
    where = {plus: sp.exp(exponents[0]), minus: sp.exp(exponents[1])}
    small_odd = minus * expm1(sp.factor(exponents[0] - exponents[1])) / 2
    by_exp = small_odd.rewrite(sp.exp)
    prove(by_exp.xreplace(where), odd.xreplace(where), "expm1 gives the odd part")

    def either_way(*parts: Expr) -> Form:
        both = zip((plus, minus), parts, strict=True)
        cases = (sp.Piecewise((one, low_rank.by_source > 0), (other, True)) for one, other in both)
        return Form(column(*cases), where)

    arguments = (*middles, *halves, low_rank.by_source, imbalance)
    return Result(either_way(mean, odd), either_way(mean, small_odd), arguments=arguments)
