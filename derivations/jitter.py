"""Pointing jitter: a normally distributed offset, with the same rms along each axis.

A row holds s independent pointings. With E and Cov taken over the offset, the law of total
cumulance gives the mean E[N] and the covariance E[Gamma] + Cov[N]/s.
"""

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.series.lazy import taylor
from symsr._algebra.steps import note
from symsr._algebra.symbols import F_K, F_L, X, argument, named, reals, same, waist, x
from symsr.derivations import covariance
from symsr.derivations.small_separation import LOW_MODES, TRIG, beta, cx, cy, scaled

jitter = argument(
    "jitter",
    r"\sigma_j",
    "Rms pointing error along each axis, in the unit of the waist",
    low=0,
    strict=True,
    span=(1e-6, 0.3),
    length=True,
)
per_draw = argument("per_draw", "1/s", "One over the pointings in a row", low=0, span=(1e-3, 1))
_spread = named("j", "j", positive=True)  # the jitter in waists


@derives("pointing_cumulants", inner=True)
def pointing_cumulants() -> Result:
    """The factor on the mean's deviations that makes them columns of U, and the third cumulant.

    Over the offset, `third` is the mean of a row's third cumulant, `mixed` the covariance of its
    mean and its variance, and `skew` the third cumulant of its mean.
    """
    third, mixed, skew, spread, t = reals("third mixed skew spread t")
    # A pointing lasts 1/s of the row, and has that share of each cumulant. Up to t^3, the
    # logarithm of its mean over the offset has the cumulants of t mean + t^2 variance/2.
    own = third * t**3 / 6
    second = spread * t**2 + mixed * t**3
    generating = (
        per_draw * own + per_draw**2 * second / 2 + per_draw**3 * skew * t**3 / 6
    ) / per_draw
    variance, cubic = (sp.expand(generating.diff(t, k).subs(t, 0)) for k in (2, 3))
    value = column(sp.sqrt(variance / spread), cubic)
    return Result(Form(value), arguments=(third, mixed, skew, per_draw))


def _over_pointings(polynomial: Expr) -> Expr:
    """The mean of a polynomial in the offset (cx, cy)."""
    t = sp.Dummy()

    def moment(power: int) -> Expr:
        return sp.exp((_spread * t) ** 2 / 2).diff(t, power).subs(t, 0)

    terms = sp.Poly(sp.expand(polynomial), cx, cy).terms()
    return sp.Add(*(c * moment(i) * moment(j) for (i, j), c in terms))


@derives("M_jit", r"M_\mathrm{jit}")
def jittering() -> Result:
    """Leading sensitivity of a centred sorter with pointing jitter only, for any Q >= 1.

    Regime: the separation and the jitter are of one order a << waist, and
    brightness a^2 << waist^2. The relative error is O(a^2). It holds for any imbalance, and
    however many pointings and temporal modes a shot has.
    """
    scaling, terms = scaled({x: 1, cx: 1, cy: 1}), []
    for mode in LOW_MODES:
        sides = [beta(mode, sign).xreplace(scaling) for sign in (1, -1)]
        overlaps = dict(zip(F_K + F_L, sides * 2, strict=True)) | {same: 0}
        mean, bunching = (
            e.xreplace(overlaps) for e in (covariance.mean(), covariance.covariance())
        )
        real = {sp.conjugate(side): side for side in sides}
        series = [sp.factor(_over_pointings(c)) for c in taylor(mean.xreplace(real), 3)]
        # Only a mean that starts at second order has a D^2/N of order 1. That of the mode 00
        # starts at order zero with no first order, and the higher ones start later.
        if sum(mode) != 1:
            prove(
                column(*series[1 : 1 + max(sum(mode), 1)]),
                sp.zeros(max(sum(mode), 1), 1),
                "this mode adds nothing",
            )
            continue
        # Bunching is of fourth order, as Cov[N] is, so the variance is the mean.
        prove(column(*taylor(bunching.xreplace(real), 4)), sp.zeros(4, 1), "shot noise dominates")
        photons = note(f"Mean count of the mode {mode[0]}{mode[1]}", "N_k", series[2])
        terms.append(sp.factor((photons.diff(x) / (2 * waist)) ** 2 / photons))
    value = sp.factor_terms(sp.Add(*terms)).xreplace(TRIG)
    return Result(Form(value, X | {_spread: jitter / waist}))
