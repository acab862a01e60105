"""Direct imaging with infinitely fine pixels on an unbounded sensor (eqs. 53-55).

Across the sources' axis the image is a normalised Gaussian that drops out, so one
coordinate y along it is enough.
"""

import functools

import sympy as sp

from symsr.derivations import camera, covariance, low_rank
from symsr.derivations._record import Expr, Form, Result, column, derives
from symsr.derivations._series import Detector, Series, small, woodbury
from symsr.derivations._stable import BALANCE, balance, expm1
from symsr.derivations._symbols import (
    X,
    brightness,
    f_minus,
    f_plus,
    imbalance,
    named,
    separation,
    waist,
    x,
)
from symsr.derivations.overlaps import gaussian_integral, half, psf, y

photons = 2 * brightness
_LOST = 5 + 2 * sp.Abs(sp.log(separation / waist, 10)) + 2 * sp.Abs(sp.log(brightness, 10))


def _image() -> Expr:
    """Photons per unit length over `photons` (eq. 35)."""
    fields = dict(
        zip(camera.SIDES, (camera.intensity(y - x), camera.intensity(y + x)), strict=False)
    )
    counts = sp.collect(camera.integrate_pixel(covariance.mean()), camera.SIDES, sp.factor)
    return sp.factor_terms(counts.xreplace(fields) / photons)


def _line(integrand: Expr) -> Expr:
    return sp.Integral(integrand, (y, -sp.oo, sp.oo))


def _gaussian_total(term: Expr) -> Expr:
    constant, shape = term.as_independent(y)
    return constant * gaussian_integral(shape)


def _per_photon(function: Expr) -> Expr:
    """The mean of function(y) over detected photons: one Gaussian average per source.

    The kernels use the trapezoid rule, which converges exponentially here.
    """
    t = named("t")
    around = low_rank.p * function.subs(y, t + x) + low_rank.q * function.subs(y, t - x)
    return sp.Integral(camera.intensity(t) * around, (t, -6, 6))


def _score() -> Expr:
    """(d image / dx) / image: a photon's evidence for one source over the other is a tanh."""
    rate = camera.pixel_shift().plain.value[1].subs(half, 1)
    return rate * (y * sp.tanh(rate * x * y - sp.atanh(imbalance)) - x)


@derives("F_DI", r"\mathcal{F}_\mathrm{DI}", "54", samples=6)
def poisson_fisher_information() -> Result:
    """Fisher information per shot of continuous direct imaging of Poisson sources.

    It is the faint limit of `M_DI`, per squared length.
    """
    scale = photons / (2 * waist) ** 2
    return Result(
        Form(scale * _line(_image().diff(x) ** 2 / _image()), X),
        Form(scale * _per_photon(_score() ** 2), X),
        cancellation=_LOST,
    )


def _relative_row() -> list[Expr]:
    """The row of U at y over the intensity there, free of overflow."""
    tilt = sp.Min(sp.Abs(4 * x * y), 300)
    bright = sp.Piecewise((low_rank.p, y >= 0), (low_rank.q, True))
    dim = sp.Piecewise((low_rank.q, y >= 0), (low_rank.p, True))
    total = bright + dim * sp.exp(-2 * tilt)
    mean, odd = bright + dim * sp.exp(-tilt), -sp.sign(y) * expm1(-tilt) / 2
    a, b = named("a"), named("b")
    values = {a: mean, b: sp.sqrt(balance) * odd}
    return [u.xreplace(values) / total for u in low_rank.columns(a, b)[:3]]


@derives("M_DI", r"M_\mathrm{DI}", "53", samples=3)
def continuous_sensitivity() -> Result:
    """Sensitivity per shot of continuous direct imaging of thermal sources.

    The limit of a camera with fine pixels and no edge, per squared length.
    """
    a, b = named("a"), named("b")
    sources = {a: sp.sqrt(low_rank.p) * psf(y - x), b: sp.sqrt(low_rank.q) * psf(y + x)}
    row = [u.xreplace(sources) for u in low_rank.columns(a, b)[:3]]
    slope = _image().diff(x)
    gram = {(i, j): named(f"G{i}{j}", f"G_{{{i}{j}}}") for i in range(3) for j in range(i, 3)}
    right = [named(f"b{i}", f"b_{i}") for i in range(3)]
    matrix = sp.Matrix(3, 3, lambda i, j: gram[min(i, j), max(i, j)])

    # The first two columns add up to the image, so five integrals give all ten.
    fisher, determinant = named("fisher", "f"), named("determinant", r"\Delta")
    plain = X | {fisher: _line(slope**2 / _image())}
    plain |= {gram[0, j]: photons * _line(row[0] * row[j] / _image()) for j in (1, 2)}
    plain |= {right[k]: _line(row[k] * slope / _image()) for k in (0, 2)}
    totals = [photons * _gaussian_total(u) for u in row]
    plain[gram[0, 0]], plain[gram[1, 1]] = (total - gram[0, 1] for total in totals[:2])
    plain |= {gram[2, 2]: 2 * gram[0, 1], gram[1, 2]: totals[2] - gram[0, 2], right[1]: -right[0]}
    system = sp.eye(3) + matrix
    plain[determinant] = system.det(method="laplace")
    loss = (column(*right).T * system.adjugate(method="laplace") * column(*right))[0]
    scale = photons / (2 * waist) ** 2

    # As for a finite camera: solve for z, then add squares.
    relative, stable = _relative_row(), X | BALANCE
    stable |= {s: photons * _per_photon(relative[i] * relative[j]) for (i, j), s in gram.items()}
    stable |= {s: photons * _per_photon(u * _score()) for s, u in zip(right, relative, strict=True)}
    z, steps = low_rank.small_solve(matrix, right)
    rest = _score() - sum(u * zi for u, zi in zip(relative, z, strict=True))
    squares = _per_photon(rest**2) + sum(zi**2 for zi in z) / photons
    return Result(
        Form(scale * (fisher - photons * loss / determinant), plain),
        Form(scale * squares, stable | steps),
        cancellation=_LOST,
    )


@functools.cache
def small_separation_series() -> tuple[Series, Series]:
    """The shot-noise and the thermal part of w^2 M_DI / photons, in powers of x."""
    known, root = 4, named("root", positive=True)

    @functools.cache
    def moment(power: int) -> Expr:
        return sp.integrate(y**power * camera.intensity(y), (y, -sp.oo, sp.oo))

    def integral(series: list[Series]) -> Series:
        return series[0].map(
            lambda c: sum(k * moment(power) for (power,), k in sp.Poly(sp.expand(c), y).terms())
        )

    # Everything is taken relative to the centred image, which the integral puts back.
    plus, minus = (
        sp.exp(sp.expand(sp.log(psf(y - s) / psf(y)).expand(force=True))) for s in (small, -small)
    )
    mean, odd = low_rank.pair(plus, minus)
    a, b = named("a"), named("b")
    scales = [s.subs(balance, root**2) for s in low_rank.field_scales()]
    fields = {a: scales[0] * mean, b: scales[1] * odd}
    counts = covariance.mean().xreplace({f_plus: named("p"), f_minus: named("q")})
    counts = counts.xreplace({named("p"): plus, named("q"): minus})
    detector = Detector(
        [Series.of(u.xreplace(fields), known) for u in low_rank.columns(a, b)[:3]],
        Series.of(counts.diff(small) / 2, known),
        Series.of(counts, known),
    )
    shot, thermal = woodbury([detector], integral, known)

    def relative(c: Expr) -> Expr:
        return sp.factor(c.subs(root, sp.sqrt(1 - imbalance**2)) / photons)

    return integral(shot).map(relative), sum(thermal[1:], thermal[0]).map(relative)


@derives("M_DI_small", r"M_\mathrm{DI}", "55")
def small_separation_law() -> Result:
    """`M_DI` up to second order in the separation, with its thermal term.

    Regime: x = separation/(2 waist) << 1 and brightness x^2 << 1. The error is O(x^4).
    """
    shot, thermal = small_separation_series()
    scale = photons / waist**2
    terms = [(shot[k] + thermal[k]) * x**k for k in range(shot.known)]
    stable = sp.Add(
        *(sp.factor(t).subs((imbalance - 1) * (imbalance + 1), -balance) for t in terms)
    )
    return Result(
        Form(scale * stable.subs(balance, 1 - imbalance**2), X), Form(scale * stable, X | BALANCE)
    )
