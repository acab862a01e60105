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


@derives("pointing_scale", inner=True)
def pointing_scale() -> Result:
    """The factor on the mean's deviations over the offset that makes them columns of U."""
    spread, t = reals("spread t")
    # A pointing lasts 1/s of the row, and has that share of the mean. The cumulant generating
    # functions of the s pointings add up.
    generating = spread * (per_draw * t) ** 2 / 2 / per_draw
    return Result(Form(sp.sqrt(generating.diff(t, 2) / spread)))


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
