"""Direct imaging with infinitely fine pixels on an unbounded sensor (eqs. 53-55).

Across the sources' axis the image is a normalised Gaussian that drops out, so one
coordinate y along it is enough.
"""

import functools

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.registry import Result, derives
from symsr._algebra.series.lazy import polynomial, small, taylor
from symsr._algebra.stable import BALANCE, balance
from symsr._algebra.steps import cached
from symsr._algebra.symbols import (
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
from symsr.derivations import camera, covariance, low_rank
from symsr.derivations.continuum import image
from symsr.derivations.continuum.image import GRAM, RIGHT, photons
from symsr.derivations.continuum.proofs import prove_fisher_information, prove_sensitivity
from symsr.derivations.overlaps import psf, y
from symsr.derivations.woodbury import Detector, thermal_terms

_SCALE = photons / (2 * waist) ** 2  # dx/dd is 1/2w
# The digits that the plain forms lose to cancellation.
_LOST = 5 + 2 * sp.Abs(sp.log(separation / waist, 10)) + 2 * sp.Abs(sp.log(brightness, 10))


@derives("F_DI", r"\mathcal{F}_\mathrm{DI}", "54", samples=6)
def poisson_fisher_information() -> Result:
    """Fisher information per shot of continuous direct imaging of Poisson sources.

    It is the faint limit of `M_DI`, per squared length.
    """
    return Result(
        Form(_SCALE * image.line(image.slope() ** 2 / image.density()), X),
        Form(_SCALE * image.per_photon(image.score() ** 2), X),
        cancellation=_LOST,
        proof=prove_fisher_information,
    )


def _plain_sensitivity() -> Form:
    """Woodbury's formula: the shot-noise term less b^T inv(1 + G) b."""
    row, density, slope = image.source_row(psf(y - x), psf(y + x)), image.density(), image.slope()
    fisher, determinant = named("fisher", "f"), named("determinant", r"\Delta")
    # The first two columns add up to the image, so five integrals give all ten.
    where = X | {fisher: image.line(slope**2 / density)}
    where |= {GRAM[0, j]: photons * image.line(row[0] * row[j] / density) for j in (1, 2)}
    where |= {RIGHT[k]: image.line(row[k] * slope / density) for k in (0, 2)}
    totals = [photons * image.gaussian_total(u) for u in row]
    where[GRAM[0, 0]], where[GRAM[1, 1]] = (total - GRAM[0, 1] for total in totals[:2])
    where |= {GRAM[2, 2]: 2 * GRAM[0, 1], GRAM[1, 2]: totals[2] - GRAM[0, 2], RIGHT[1]: -RIGHT[0]}
    system = sp.eye(3) + image.gram_matrix()
    where[determinant] = system.det(method="laplace")
    loss = (column(*RIGHT).T * system.adjugate(method="laplace") * column(*RIGHT))[0]
    return Form(_SCALE * (fisher - photons * loss / determinant), where)


def _stable_sensitivity() -> Form:
    """As for a finite camera: solve for z, then add squares."""
    row, where = image.relative_row(), X | BALANCE
    where |= {s: photons * image.per_photon(row[i] * row[j]) for (i, j), s in GRAM.items()}
    for symbol, u in zip(RIGHT, row, strict=True):
        where[symbol] = photons * image.per_photon(u * image.score())
    z, steps = low_rank.small_solve(image.gram_matrix(), RIGHT)
    rest = image.score() - sum(u * zi for u, zi in zip(row, z, strict=True))
    squares = image.per_photon(rest**2) + sum(zi**2 for zi in z) / photons
    return Form(_SCALE * squares, where | steps)


@derives("M_DI", r"M_\mathrm{DI}", "53", samples=3)
def continuous_sensitivity() -> Result:
    """Sensitivity per shot of continuous direct imaging of thermal sources.

    The limit of a camera with fine pixels and no edge, per squared length.
    """
    return Result(
        _plain_sensitivity(), _stable_sensitivity(), cancellation=_LOST, proof=prove_sensitivity
    )


@cached
def small_separation_series() -> list[Expr]:
    """The Taylor coefficients of w^2 M_DI / photons in x, up to x^3."""
    order, root = 4, named("root", positive=True)

    @functools.cache
    def moment(power: int) -> Expr:
        return sp.integrate(y**power * camera.intensity(y), (y, -sp.oo, sp.oo))

    def integral(integrands: list[Expr]) -> Expr:
        """The series of the one integrand, averaged over the centred image term by term."""
        terms = sp.Poly(polynomial(taylor(integrands[0], order)), y).terms()
        return sum(k * moment(power) for (power,), k in terms)

    # Everything is taken relative to the centred image, which the integral puts back.
    plus, minus = (
        sp.exp(sp.expand(sp.log(psf(y - s) / psf(y)).expand(force=True))) for s in (small, -small)
    )
    mean, odd = low_rank.even_odd(plus, minus)
    a, b = named("a"), named("b")
    scales = [s.subs(balance, root**2) for s in low_rank.field_scales()]
    fields = {a: scales[0] * mean, b: scales[1] * odd}
    counts = covariance.mean().xreplace({f_plus: plus, f_minus: minus})
    row, slope = [u.xreplace(fields) for u in low_rank.columns(a, b)[:3]], counts.diff(small) / 2
    thermal = thermal_terms([Detector(row, slope, counts)], integral)
    whole = Form((integral([slope**2 / counts]) + sum(thermal.value)) / photons, thermal.where)
    return [sp.factor(c.subs(root, sp.sqrt(1 - imbalance**2))) for c in taylor(whole, order)]


@derives("M_DI_small", r"M_\mathrm{DI}", "55")
def small_separation_law() -> Result:
    """`M_DI` up to second order in the separation, with its thermal term.

    Regime: x = separation/(2 waist) << 1 and brightness x^2 << 1. The error is O(x^4).
    """
    scale = photons / waist**2
    terms = [c * x**k for k, c in enumerate(small_separation_series())]
    stable = sp.Add(
        *(sp.factor(t).subs((imbalance - 1) * (imbalance + 1), -balance) for t in terms)
    )
    return Result(
        Form(scale * stable.subs(balance, 1 - imbalance**2), X),
        Form(scale * stable, X | BALANCE),
        proof=prove_equal,
    )
