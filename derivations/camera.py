"""Direct imaging with square pixels (eqs. 35-53)."""

import sympy as sp

from symsr._algebra import symbols
from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.stable import BALANCE, balance, erfcx, expm1
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import argument, f_minus, f_plus, imbalance, n, named, reals, waist
from symsr.derivations import covariance, low_rank
from symsr.derivations.low_rank import WEIGHTS
from symsr.derivations.overlaps import half, psf, y

centre = argument(
    "centre", "", "Pixel's centre from the source, in waists", span=(-6, 6), special=(0,)
)
reach = argument("reach", "", "Half the pixel's side, in waists", low=0, span=(1e-6, 4))

# Where reach * (1 + 2 |centre|) is below _NARROW, the two erfc cancel more than 16-fold, and
# the series to _NARROW_ORDER is exact to 2**-56.
_NARROW, _NARROW_ORDER = sp.Rational(1, 32), 9


def intensity(at: Expr) -> Expr:
    return psf(at) ** 2


@cached
def _primitive() -> Expr:
    text = "A source's light along one axis, integrated up to a pixel's edge y"
    return note(text, r"\int^y u^2", sp.integrate(intensity(y), y))


def light(middle: Expr, width: Expr) -> Expr:
    """The share of a source's light within `width` of a point `middle` from it."""
    return _primitive().subs(y, middle + width) - _primitive().subs(y, middle - width)


def light_slope(middle: Expr, width: Expr) -> Expr:
    """The derivative of `light` with respect to the source's position."""
    slope = -light(centre, reach).diff(centre)
    return slope.subs({centre: middle, reach: width}, simultaneous=True)


@cached
def cross_factor() -> Expr:
    """u(y - half) u(y + half) / u(y)^2, which does not depend on y."""
    factor = sp.simplify(psf(y - half) * psf(y + half) / intensity(y))
    prove(factor.diff(y), 0, "the cross term has the shape of a centred image")
    return factor


@cached
def _narrow_series() -> Expr:
    """`light` over the intensity at the centre, in powers of the reach."""
    total, derivative = sp.Integer(0), intensity(centre)
    for k in range(0, _NARROW_ORDER, 2):
        ratio = sp.expand(sp.simplify(derivative / intensity(centre)))
        total += sp.horner(ratio) * sp.integrate(y**k, (y, -reach, reach)) / sp.factorial(k)
        derivative = derivative.diff(centre, 2)
    return total


def stable_light(middle: Expr, width: Expr, label: str = "") -> tuple[Expr, Expr, dict[Expr, Expr]]:
    """Symbols for `light` and `light_slope`, and steps that subtract no nearby numbers."""
    names = "centre_ reach_ distance near edge fall inner outer light slope"
    labelled = (named(name + label) for name in names.split())
    c, h, distance, near, edge, fall, inner, outer, value, slope = labelled
    # Relative to its peak, the image is `edge` at the near edge and edge exp(fall) at the far one.
    peak, ratio = intensity(0), intensity(distance + h) / intensity(distance - h)
    exponent = sp.expand(sp.log(ratio).expand(force=True))
    steps = {c: middle, h: width, distance: sp.Abs(c), near: distance - h}
    steps |= {edge: intensity(near) / peak, fall: exponent}
    steps[inner] = erfcx(sp.sqrt(2) * sp.Abs(near))
    steps[outer] = sp.exp(fall) * erfcx(sp.sqrt(2) * (distance + h))
    series = intensity(c) * _narrow_series().subs({centre: c, reach: h})
    steps[value] = sp.Piecewise(
        (series, h * (1 + 2 * distance) < _NARROW),
        (edge * (inner - outer) / 2, near > 0),
        (1 - edge * (inner + outer) / 2, True),
    )
    steps[slope] = -sp.sign(c) * peak * edge * expm1(fall)
    return value, slope, steps


def _tails(*positions: Expr) -> Expr:
    """A bound on the digits that a difference of erf loses this far out, with 50 to spare."""
    return 50 + sum((2 * p**2 for p in positions), sp.Integer(0))


@derives("pixel_light", compiled=True)
def pixel_light() -> Result:
    """A source's light in a pixel along one axis, and its change as the source moves."""
    value, slope, steps = stable_light(centre, reach)
    return Result(
        Form(column(light(centre, reach), light_slope(centre, reach))),
        Form(column(value, slope), steps),
        cancellation=_tails(centre),
    )


@derives("pixel_widening", compiled=True)
def pixel_widening() -> Result:
    """The change of a source's light in a pixel along one axis as the waist grows, per waist."""
    width, distance = named("width", positive=True), named("distance")
    plain = light(centre / width, reach / width).diff(width).subs(width, 1)
    # Relative to the near edge, the intensity at the far one is 1 + fall.
    ratio = intensity(distance + reach) / intensity(distance - reach)
    fall = expm1(sp.expand(sp.log(ratio).expand(force=True)))
    stable = -intensity(distance - reach) * (2 * reach + (distance + reach) * fall)
    return Result(
        Form(plain), Form(stable, {distance: sp.Abs(centre)}), cancellation=_tails(centre)
    )


@derives("pixel_waist_slope", compiled=True)
def pixel_waist_slope() -> Result:
    """dN/d(waist) in a pixel, from each source's light along x and y and its `pixel_widening`."""
    along = [reals(f"plus_{axis} minus_{axis} d_plus_{axis} d_minus_{axis}") for axis in "xy"]
    growth = named("growth")
    shares = [sp.prod(line[k] + growth * line[k + 2] for line in along) for k in range(2)]
    mean = 2 * symbols.brightness * low_rank.even_odd(*shares)[0]
    by_source = zip(WEIGHTS, (share.diff(growth).subs(growth, 0) for share in shares), strict=True)
    return Result(
        Form(mean.diff(growth).subs(growth, 0)),
        Form(2 * symbols.brightness * sum(weight * slope for weight, slope in by_source), WEIGHTS),
        arguments=(*along[0], *along[1], symbols.brightness, imbalance),
    )


@derives("pixel_edges", compiled=True)
def pixel_edges() -> Result:
    """The derivative by `half` of the two sources' mean light in a pixel, along one axis.

    The stable form takes the difference of the two images at each edge of the pixel. So it
    keeps the outer edge's share when the inner one lies between the sources.
    """
    even = (light(centre - half, reach) + light(centre + half, reach)) / 2

    def odd_part(edge: Expr) -> Expr:
        larger = intensity(sp.Abs(edge) - sp.Abs(half))
        return -sp.sign(edge * half) * larger * expm1(-8 * sp.Abs(edge * half)) / 2

    low, high = reals("low high")
    wide = argument("wide_reach", "", "Half the pixel's side, in waists", low=0, span=(0.25, 4))
    return Result(
        Form(even.diff(half).subs(reach, wide)),
        Form(odd_part(low) - odd_part(high), {low: centre - wide, high: centre + wide}),
        cancellation=_tails(centre),
        arguments=(centre, wide, half),
    )


@derives("pixel_outer_edge", compiled=True)
def pixel_outer_edge() -> Result:
    """The intensity of a centred image at the pixel's upper edge."""
    return Result(Form(intensity(centre + reach)))


@derives("pixel_moment_step", compiled=True)
def pixel_moment_step() -> Result:
    """One step of the recurrence in n for the moments of a centred image over a pixel.

    `moment` is the integral of y^n u^2 and `previous` that of y^(n-1) u^2; `edges` is
    y^n u^2 at the lower edge minus `upper`, its value at the upper edge.
    """
    previous, edges, upper, lower = reals("previous edges upper lower")
    k = sp.Symbol("k", integer=True, positive=True)
    # Integrate d(y^n u^2)/dy over the pixel; the left side gives -edges.
    by_parts = sp.expand(sp.simplify((y**k * intensity(y)).diff(y) / (y**k * intensity(y))))
    following = (-edges - by_parts.coeff(y, -1).subs(k, n) * previous) / by_parts.coeff(y, 1)
    at_edges = (centre - reach) * lower - (centre + reach) * upper
    next_edges = sp.expand(at_edges.subs(lower, edges + upper))
    value = column(following, sp.collect(next_edges, edges), (centre + reach) * upper)
    return Result(Form(value), arguments=(previous, edges, upper, centre, reach, n))


@derives("pixel_shift", compiled=True)
def pixel_shift() -> Result:
    """(g, k) in u(y - half)^2 = g exp(k y) u(y)^2; g is also the cross term's factor."""
    ratio = sp.simplify(intensity(y - half) / intensity(y))
    rate = sp.simplify(ratio.diff(y) / ratio)
    prove(ratio, cross_factor() * sp.exp(rate * y), "a shift tilts the image")
    return Result(Form(column(cross_factor(), rate)))


# A pixel's integrals of f+^2, f-^2 and f+ f-, and the derivatives of the first two.
SIDES = reals("plus minus cross d_plus d_minus")
# The same for the fields' even and odd parts (`low_rank.even_odd`), which do not cancel as d -> 0:
# the integrals of mean^2, mean odd and odd^2, and the two parts of the derivatives.
PARTS = reals("mean_mean mean_odd odd_odd d_mean d_odd")


def integrate_pixel(quadratic: Expr) -> Expr:
    """Replace products of the two real fields by their integrals over a pixel."""
    plus, minus, cross, d_plus, d_minus = SIDES
    fields = reals("field_plus field_minus d_field_plus d_field_minus")
    overlaps = f_plus, f_minus, symbols.df_plus, symbols.df_minus
    real = quadratic.xreplace(dict(zip(overlaps, fields, strict=True)))
    integrals = {
        (2, 0, 0, 0): plus,
        (0, 2, 0, 0): minus,
        (1, 1, 0, 0): cross,
        (1, 0, 1, 0): d_plus / 2,
        (0, 1, 0, 1): d_minus / 2,
    }
    return sum(c * integrals[powers] for powers, c in sp.Poly(sp.expand(real), *fields).terms())


@cached
def pixel_covariance() -> Expr:
    """Gamma between two pixels: the covariance of the intensities, integrated over each."""
    others = dict(zip(SIDES, reals("plus_l minus_l cross_l d_plus_l d_minus_l"), strict=True))
    k, el = reals("field_plus field_minus"), reals("other_plus other_minus")
    real = covariance.covariance().xreplace({symbols.f_plus_l: el[0], symbols.f_minus_l: el[1]})
    thermal = integrate_pixel(real.subs(symbols.same, 0)).xreplace(dict(zip(el, k, strict=True)))
    held = {s: sp.Dummy() for s in SIDES}
    both = integrate_pixel(thermal.xreplace(held)).xreplace(others)
    shot = symbols.same * integrate_pixel(covariance.mean())
    return sp.expand(both.xreplace({d: s for s, d in held.items()}) + shot)


@cached
def _of_parts() -> Expr:
    """The five integrals of `PARTS`, in terms of those of `SIDES`."""
    mean, odd = low_rank.even_odd(f_plus, f_minus)
    products = (integrate_pixel(e) for e in (mean**2, mean * odd, odd**2))
    return column(*products, *low_rank.even_odd(*SIDES[3:]))


_ROOT = named("root", positive=True)  # sqrt(1 - imbalance^2)


def _with_weights(coefficient: Expr) -> Expr:
    """Name the factors (1 -+ imbalance)/2, which must not be multiplied out."""
    plus, minus = WEIGHTS
    return sp.factor(coefficient).xreplace({imbalance - 1: -2 * plus, imbalance + 1: 2 * minus})


@derives("pixel_from_sides", compiled=True)
def pixel_from_sides() -> Result:
    """The parts' integrals along one axis from those of the two sources."""
    matrix = _of_parts().jacobian(SIDES).applyfunc(_with_weights)
    return Result(Form(matrix * column(*SIDES), WEIGHTS), arguments=(*SIDES, imbalance))


@derives("pixel_from_series", compiled=True)
def pixel_from_series() -> Result:
    """The parts' integrals along one axis from the even and odd terms of a series.

    `cross` is the series' first term and `rest` the sum of its other even terms.
    """
    cross, rest, odd, d_even, d_odd = arguments = reals("cross rest odd d_even d_odd")
    sides = (cross + rest + odd, cross + rest - odd, cross, d_even + d_odd, d_even - d_odd)
    value = _of_parts().xreplace(dict(zip(SIDES, sides, strict=True))).applyfunc(sp.expand)
    return Result(Form(value), arguments=(*arguments, imbalance))


@cached
def _pixel_terms() -> Expr:
    """(U0, U1, U2, D, odd intensity, its derivative) of a pixel, linear in `SIDES`."""
    mean, odd = reals("mean odd")
    scales = [s.xreplace({balance: _ROOT**2}) for s in low_rank.field_scales()]
    row = low_rank.columns(scales[0] * mean, scales[1] * odd)[:3]
    values = dict(zip((mean, odd), low_rank.even_odd(f_plus, f_minus), strict=True))
    terms = [integrate_pixel(u.xreplace(values)) for u in row]
    photons = scales[0] ** 2
    contrast = [photons * low_rank.even_odd(*sides)[1] for sides in (SIDES[:2], SIDES[3:])]
    return column(*terms, integrate_pixel(covariance.derivative()), *contrast)


@derives("pixel_terms_from_parity", inner=True)
def pixel_terms_from_parity() -> Result:
    """(U0, U1, U2, U3, D, odd intensity, even slope, odd slope) of a pixel behind any PSF.

    The two images' amplitudes are even ± odd. The arguments are the pixel's integrals of |even|^2,
    |odd|^2 and even conj(odd), and the slopes of the even and the odd part of the intensity.
    """
    integrals = reals("even_even odd_odd even_odd_re even_odd_im")
    d_even, d_odd = reals("d_even d_odd")
    # A common phase drops out, so the even amplitude can be taken as real.
    even, re, im = reals("even re im")
    odd, scales = re + sp.I * im, low_rank.field_scales()
    scales = tuple(s.xreplace({balance: _ROOT**2}) for s in scales)
    mean = sp.expand(low_rank.even_odd(even + odd, even - odd)[0])
    products = [even**2, re**2 + im**2, even * re, -even * im]

    def integrated(quadratic: Expr) -> Expr:
        terms = sp.Poly(sp.expand(quadratic), even, re, im)
        weights = [terms.coeff_monomial(m) for m in (even**2, re**2, even * re)]
        weights.append(-terms.coeff_monomial(even * im))
        prove(column(*weights).dot(products), quadratic, "four integrals make up this term")
        return sp.factor_terms(column(*weights).dot(integrals))

    row = [*map(integrated, low_rank.columns(scales[0] * mean, scales[1] * odd))]
    photons, slope = scales[0] ** 2, sp.expand(low_rank.even_odd(d_even + d_odd, d_even - d_odd)[0])
    contrast = photons * integrated(((even + re) ** 2 - (even - re) ** 2) / 2)
    value = column(*row, photons * slope, contrast, photons * d_even, photons * d_odd)
    arguments = (*integrals, d_even, d_odd, symbols.brightness, imbalance)
    return Result(Form(value, BALANCE | {_ROOT: sp.sqrt(balance)}), arguments=arguments)


def _rows(of_parts: bool) -> Result:
    """The matrix that takes the y axis's five integrals to the pixel's six terms."""
    basis = PARTS if of_parts else SIDES
    other = [named(f"{s}_y") for s in basis]
    first = list(SIDES)
    if of_parts:
        first = list(column(*SIDES).xreplace(sp.solve(_of_parts() - column(*PARTS), SIDES)))
    second = [e.xreplace(dict(zip(basis, other, strict=True))) for e in first]
    plane = [a * b for a, b in zip(first[:3], second[:3], strict=True)]
    plane += [first[3 + k] * second[k] + first[k] * second[3 + k] for k in range(2)]
    terms = _pixel_terms().xreplace(dict(zip(SIDES, plane, strict=True)))
    where = BALANCE | WEIGHTS | {_ROOT: sp.sqrt(balance)}

    def shorten(entry: Expr) -> Expr:
        if not of_parts:
            return _with_weights(entry)
        return sp.factor_terms(low_rank.tidy(sp.expand(entry).subs(_ROOT**2, 1 - imbalance**2)))

    matrix = terms.jacobian(other).applyfunc(shorten)
    return Result(Form(matrix, where), arguments=(*basis, symbols.brightness, imbalance))


@derives("pixel_rows_parts", compiled=True)
def pixel_rows_parts() -> Result:
    """Takes the parts' integrals along y to (U0, U1, U2, D, odd, d odd), given those along x."""
    return _rows(of_parts=True)


@derives("pixel_rows_sides", compiled=True)
def pixel_rows_sides() -> Result:
    """Takes each source's integrals along y to (U0, U1, U2, D, odd, d odd), given those along x."""
    return _rows(of_parts=False)


def _plane(sign: int, derivative: bool) -> Result:
    """A pixel's share of the image at sign * r0; for sign 0, the integral of the cross term."""
    pixel, separation = (symbols.pixel_x, symbols.pixel_y), symbols.separation
    width, cosines = named("h", "h"), (sp.cos(symbols.angle), sp.sin(symbols.angle))
    middles = named("u", "u"), named("v", "v")
    where = {width: symbols.pitch / (2 * waist)}
    for symbol, at, cosine in zip(middles, pixel, cosines, strict=True):
        where[symbol] = (at - sign * separation * cosine / 2) / waist
    crosses = (cross_factor().subs(half, separation * c / (2 * waist)) for c in cosines)
    factor = 1 if sign else sp.simplify(sp.Mul(*crosses))
    shares = named("share_x", "I_x"), named("share_y", "I_y")
    slopes = named("slope_x", "I'_x"), named("slope_y", "I'_y")
    value = factor * shares[0] * shares[1]
    if derivative:
        moves = [-where[middle].diff(separation) for middle in middles]
        chain = zip(shares, slopes, moves, strict=True)
        through_shares = sum(value.diff(s) * ds * move for s, ds, move in chain)
        value = sp.factor_terms(through_shares if sign else value.diff(separation))
    plain, stable = dict(where), dict(where)
    for share, slope, middle in zip(shares, slopes, middles, strict=True):
        plain[share] = sp.factor_terms(light(middle, width))
        plain[slope] = sp.factor_terms(light_slope(middle, width))
        good, good_slope, steps = stable_light(middle, width, f"_{middle}")
        stable |= steps | {share: good, slope: good_slope}
    lost = _tails(*((sp.Abs(at) + separation) / waist for at in pixel))
    return Result(Form(value, plain), Form(value, stable), cancellation=lost, proof=prove_equal)


@derives("Phi", r"\Phi_{ij}", "47a")
def phi() -> Result:
    """A pixel's share of the light of the source at -r0."""
    return _plane(-1, False)


@derives("Psi", r"\Psi_{ij}", "47b")
def psi() -> Result:
    """A pixel's share of the light of the source at +r0."""
    return _plane(1, False)


@derives("Xi", r"\Xi_{ij}", "47c")
def xi() -> Result:
    """The product of the two images' amplitudes, integrated over a pixel."""
    return _plane(0, False)


@derives("dPhi", r"\partial_d \Phi_{ij}", "49a")
def phi_derivative() -> Result:
    """Derivative of `Phi` with respect to the separation, per unit length."""
    return _plane(-1, True)


@derives("dPsi", r"\partial_d \Psi_{ij}", "49b")
def psi_derivative() -> Result:
    """Derivative of `Psi` with respect to the separation, per unit length."""
    return _plane(1, True)


@derives("dXi", r"\partial_d \Xi_{ij}")
def xi_derivative() -> Result:
    """Derivative of `Xi` with respect to the separation, per unit length."""
    return _plane(0, True)
