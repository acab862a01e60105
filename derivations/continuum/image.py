"""The continuous image along the sources' axis, and the integrands of its sensitivity."""

import sympy as sp

from symsr._algebra.forms import Expr
from symsr._algebra.stable import balance, expm1
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import brightness, imbalance, named, x
from symsr.derivations import camera, covariance, low_rank
from symsr.derivations.overlaps import gaussian_integral, half, y

photons = 2 * brightness

# The integrals in Woodbury's formula: G = U^T U / N, by its upper triangle, and b = U^T D / N.
GRAM = {(i, j): named(f"G{i}{j}", f"G_{{{i}{j}}}") for i in range(3) for j in range(i, 3)}
RIGHT = [named(f"b{i}", f"b_{i}") for i in range(3)]


def gram_matrix() -> Expr:
    return sp.Matrix(3, 3, lambda i, j: GRAM[min(i, j), max(i, j)])


@cached
def density() -> Expr:
    """Photons per unit length over `photons` (eq. 35)."""
    fields = dict(
        zip(camera.SIDES, (camera.intensity(y - x), camera.intensity(y + x)), strict=False)
    )
    counts = sp.collect(camera.integrate_pixel(covariance.mean()), camera.SIDES, sp.factor)
    value = sp.factor_terms(counts.xreplace(fields) / photons)
    return note("The image along the sources' axis, per photon and waist", "I(y)", value, "35")


def slope() -> Expr:
    """The change of `density` as the sources part."""
    return density().diff(x)


def line(integrand: Expr) -> Expr:
    """The unevaluated integral along the whole axis."""
    return sp.Integral(integrand, (y, -sp.oo, sp.oo))


def gaussian_total(term: Expr) -> Expr:
    """The integral of a Gaussian term along the whole axis, in closed form."""
    constant, shape = term.as_independent(y)
    return constant * gaussian_integral(shape)


@cached
def per_photon(function: Expr) -> Expr:
    """The mean of function(y) over detected photons: one Gaussian average per source.

    The kernels use the trapezoid rule, which converges exponentially here. Beyond 6 waists the
    intensity is below 1e-31 of its peak.
    """
    t = named("t")
    around = low_rank.p * function.subs(y, t + x) + low_rank.q * function.subs(y, t - x)
    return sp.Integral(camera.intensity(t) * around, (t, -6, 6))


@cached
def score() -> Expr:
    """The score (d image / dx) / image of a photon at y, written with a tanh against overflow."""
    rate = camera.pixel_shift().plain.value[1].subs(half, 1)
    return rate * (y * sp.tanh(rate * x * y - sp.atanh(imbalance)) - x)


def _row(first: Expr, second: Expr) -> list[Expr]:
    """The row of U for two real fields."""
    a, b = named("a"), named("b")
    return [u.xreplace({a: first, b: second}) for u in low_rank.columns(a, b)[:3]]


def source_row(plus: Expr, minus: Expr) -> list[Expr]:
    """The row of U over `photons`, with one field per source, from the two amplitudes."""
    return _row(sp.sqrt(low_rank.p) * plus, sp.sqrt(low_rank.q) * minus)


def even_odd_row(plus: Expr, minus: Expr) -> list[Expr]:
    """The same with the even and the odd field, which do not become alike as the sources meet."""
    mean, odd = low_rank.even_odd(plus, minus)
    return _row(mean, sp.sqrt(balance) * odd)


def relative_row() -> list[Expr]:
    """`even_odd_row` at y over the intensity there, free of overflow."""
    # This is the logarithm of the two amplitudes' ratio. Up to 300, exp(-2 tilt) fits float64.
    tilt = sp.Min(sp.Abs(4 * x * y), 300)
    bright = sp.Piecewise((low_rank.p, y >= 0), (low_rank.q, True))
    dim = sp.Piecewise((low_rank.q, y >= 0), (low_rank.p, True))
    total = bright + dim * sp.exp(-2 * tilt)
    mean, odd = bright + dim * sp.exp(-tilt), -sp.sign(y) * expm1(-tilt) / 2
    return [u / total for u in _row(mean, sp.sqrt(balance) * odd)]
