"""Expansions of the noisy sorter for small separations (eqs. 70-77), at zero imbalance.

Each small quantity is multiplied by a power of one parameter, in which the exact
moments are then expanded. `dark_counts` are thermal and the same in every detector.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.series.lazy import small, taylor
from symsr._algebra.stable import quotient
from symsr._algebra.steps import cached
from symsr._algebra.symbols import (
    DF_K,
    F_K,
    F_L,
    X,
    argument,
    imbalance,
    n_modes,
    named,
    probability,
    reals,
    same,
    waist,
    x,
)
from symsr.derivations import covariance, overlaps
from symsr.derivations.small_separation import (
    LOW_MODES,
    TRIG,
    WHERE,
    Amplitude,
    Mode,
    cosine,
    cx,
    cy,
    in_angle,
    mode_parts,
    photons,
    scaled,
    sensitivity_series,
    sigma,
    sine,
    top_index,
    unit_circle,
)


def _sensitivity(terms: Sequence[Expr], where: Mapping[Expr, Expr] | None = None) -> Result:
    value = photons / waist**2 * sp.factor_terms(sp.Add(*terms))
    return Result(Form(value, WHERE | dict(where or {})))


@derives("beta_series", r"\beta_{nm}", "70")
def beta_series(order: int = 2) -> Result:
    """Overlaps beta_nm(r0 - r_s) up to `order` in the separation and the offset.

    Entry (n, m) belongs to that mode; modes with n + m > order vanish at this order.
    Regime: separation and offset both << waist.
    """
    if order < 0:
        raise ValueError(f"order must not be negative, not {order}")
    u, v, radius = named("u", "u"), named("v", "v"), named("rho", r"\rho")

    def entry(i: int, j: int) -> Expr:
        exact = overlaps.axis_overlap(i, small * u) * overlaps.axis_overlap(j, small * v)
        terms = taylor(exact, order + 1)
        return sp.factor_terms(sp.Add(*(sp.factor(c).subs(u**2 + v**2, radius) for c in terms)))

    position = overlaps.source_position(1)
    where = {u: position[0] / waist, v: position[1] / waist, radius: u**2 + v**2}
    return Result(Form(sp.ImmutableMatrix(order + 1, order + 1, entry), where))


def crosstalk_row(detector: str = "") -> dict[Mode, Expr]:
    """Symbols for the amplitudes with which one detector sees the low modes."""
    return {
        (i, j): argument(
            f"c{detector}_{i}{j}",
            f"c_{{{detector or 'k'},{i}{j}}}",
            f"Crosstalk amplitude from mode {i}{j} into "
            f"{'detector ' + detector if detector else 'the detector'}",
            kind="complex",
        )
        for i, j in LOW_MODES
    }


def _first_order(row: Mapping[Mode, Expr]) -> list[Expr]:
    """The Taylor coefficients of a detector's (f+, f-, df+/dx, df-/dx), to first order."""
    even, odd, d_even, d_odd = sum((c * mode_parts(k) for k, c in row.items()), sp.zeros(4, 1))
    sides = column(even + odd, even - odd, d_even + d_odd, d_even - d_odd)
    return [c.expand() for c in taylor(sides.xreplace(scaled({x: 1, cx: 1, cy: 1})), 2)]


@derives("D_small", "D_k", "71")
def derivative_series() -> Result:
    """Derivative of a detector's mean count to first order, per unit length.

    Regime: separation and offset both << waist, any crosstalk. The error is of third
    order without offset, else of second.
    """
    row = crosstalk_row()
    constant, linear = _first_order(row)
    truncated = dict(zip(F_K + DF_K, constant + small * linear, strict=True))
    expanded = sp.expand(covariance.derivative().subs(imbalance, 0).xreplace(truncated))
    prove(expanded.coeff(small, 0), 0, "D vanishes at d = 0")
    first = sp.expand(expanded.coeff(small, 1) / (2 * photons * x))
    total = sp.Integer(0)
    amplitudes = list(row.values())
    where = dict(X)
    for k, a in enumerate(amplitudes):
        total += unit_circle(first.coeff(a * sp.conjugate(a))) * sp.Abs(a) ** 2
        for b in amplitudes[k + 1 :]:
            weight = first.coeff(a * sp.conjugate(b))
            prove(weight, first.coeff(b * sp.conjugate(a)), "D is real")
            if weight != 0:
                product = named(f"{a}_{b}", f"Z_{{{a.name[2:]},{b.name[2:]}}}", complex=True)
                where[product] = a * sp.conjugate(b)
                total += 2 * weight * sp.re(product)
    return Result(Form(photons * x / waist * total.xreplace(TRIG), where))


@derives("Gamma_3x3", r"\Gamma'", "72")
def covariance_block() -> Result:
    """Covariance of the detectors 00, 01 and 10, each entry to its leading order.

    Regime: the separation, the offset and the off-diagonal crosstalk amplitudes are all
    small and of one order. Each entry's relative error is of first order in them.
    """
    rows = {mode: crosstalk_row("".join(map(str, mode))) for mode in LOW_MODES[:3]}
    where, fields = dict(WHERE), []
    for mode, row in rows.items():
        series = _first_order({k: c if k == mode else small * c for k, c in row.items()})
        label = "".join(map(str, mode))
        symbols = [
            named(f"f_{word}_{label}", f"f_{{{sign},{label}}}", complex=True)
            for word, sign in (("plus", "+"), ("minus", "-"))
        ]
        for symbol, side in zip(symbols, series[sum(mode)][:2], strict=True):
            where[symbol] = sp.collect(side, row.values()).xreplace(TRIG)
        fields.append((sum(mode), symbols))
    whole = covariance.whole_covariance().plain.expanded().subs(imbalance, 0)

    def entry(k: int, el: int) -> Expr:
        (order, own), (_, other) = fields[k], fields[el]
        exact = whole.subs(same, int(k == el))
        if k == el and order:
            # Shot noise is of second order in the overlaps, bunching of fourth.
            exact = sp.expand(whole).coeff(same, 1)
        value = exact.xreplace(dict(zip(F_K + F_L, own + other, strict=True)))
        return sp.factor_terms(value) + int(k == el) * covariance.dark_cumulants("thermal")[1]

    return Result(Form(sp.ImmutableMatrix(3, 3, entry), where))


def _general(scaling: Mapping[Expr, Expr], noise: Expr) -> Result:
    """The leading term for any weak crosstalk: off-diagonal amplitudes are of first order."""
    mixtures: list[dict[Mode, Amplitude]] = [{}, {}, {}]
    moduli = {}
    for detector, mixture in zip(LOW_MODES, mixtures, strict=False):
        for mode, amplitude in crosstalk_row("".join(map(str, detector))).items():
            label, size = "".join(map(str, detector + mode)), 1 if mode == detector else small
            re, im = reals(f"re{label} im{label}")
            mixture[mode], moduli[im] = (re * size, im * size), sp.sqrt(abs(amplitude) ** 2 - re**2)
    series = sensitivity_series(mixtures, [1] * 3, scaling, noise, 3)
    *lower, leading = (column(parts[0] + sum(parts[3:]), *parts[1:3]) for parts in series)
    prove(column(*lower[0], *lower[1]), sp.zeros(6, 1), "no lower order survives")
    return _sensitivity(
        [unit_circle(sp.factor(c).xreplace(moduli)).xreplace(TRIG) for c in leading]
    )


@derives("M_dc_general", "M", "73")
def general_dark() -> Result:
    """Leading sensitivity where dark counts dominate any weak crosstalk.

    Regime: the separation, the offset and the off-diagonal crosstalk amplitudes are small
    and of one order, at fixed dark counts. The relative error is of first order in them.
    """
    return _general(scaled({x: 1, cx: 1, cy: 1}), sigma)


@derives("M_ct_general", "M", "74")
def general_crosstalk() -> Result:
    """Leading sensitivity where any weak crosstalk dominates.

    Regime: off-diagonal amplitudes of order e << 1; the separation, the offset and
    dark_counts/brightness of order e^2. The relative error is O(e).
    """
    return _general(scaled({x: 2, cx: 2, cy: 2}), sigma * small**2)


def _terms(series: Sequence[Sequence[Expr]], order: int) -> list[Expr]:
    """The parts of one coefficient of a series that starts at second order."""
    if order > 2:
        prove(sum(series[order - 1]), 0, "the odd order vanishes")
    return [in_angle(part) for part in series[order]]


# The detectors of a sorter without crosstalk.
_UNMIXED: list[dict[Mode, Amplitude]] = [{mode: (1, 0)} for mode in LOW_MODES]


@cached
def _dark() -> list[list[Expr]]:
    """Each coefficient in two parts: mode 00 with the thermal terms, and the other modes."""
    series = sensitivity_series(_UNMIXED, [1] * 6, scaled({x: 1, cx: None, cy: None}), sigma, 5)
    return [[parts[0] + sum(parts[6:]), sum(parts[1:6])] for parts in series]


@derives("M_dc", r"M_\mathrm{dc}", "75")
def dark() -> Result:
    """Leading sensitivity of a sorter with dark counts only, for any Q >= 1.

    Regime: x = separation/(2 waist) -> 0 at fixed brightness and dark counts, which needs
    brightness x^2 << dark_counts (1 + dark_counts). The relative error is O(x^2).
    """
    return _sensitivity(_terms(_dark(), 2))


@derives("M_dc_correction", r"M_\mathrm{dc}^{(1)}")
def dark_correction() -> Result:
    """The next term after `M_dc`, in the same regime; the sum has relative error O(x^4)."""
    return _sensitivity(_terms(_dark(), 4))


# 1 where the sorter has the modes 02 and 20.
second = named("second", r"\chi")
_PRESENT = {mode: second if 2 in mode else 1 for mode in LOW_MODES}
_SIZE = {second: sp.Min(top_index - 1, 1), named("K", "K"): (top_index + 1) ** 2}


@cached
def _crosstalk() -> list[Expr]:
    """Each coefficient in three parts: modes 01 and 10, higher ones, and 00 with the thermal."""
    root, count = named("root", positive=True), named("K", "K")
    uniform = covariance.uniform_amplitudes().plain.expanded().replace(sp.Max, lambda _, e: e)
    t, *r = uniform.subs({probability: (small * root) ** 2, n_modes: count})
    scaling = scaled({x: 2, cx: None, cy: None})

    def mixture(own: Mode | None) -> dict[Mode, Amplitude]:
        amplitudes = {k: (t, 0) if k == own else r for k in LOW_MODES}
        return {k: (re * _PRESENT[k], im * _PRESENT[k]) for k, (re, im) in amplitudes.items()}

    # The last detector stands for all those of higher modes, which see only scattered light.
    mixtures = [mixture(own) for own in [*LOW_MODES, None]]
    counts = [*_PRESENT.values(), count - sum(_PRESENT.values())]
    series = sensitivity_series(mixtures, counts, scaling, sigma * small**2, 5)
    groups = (column(sum(p[1:3]), sum(p[3:7]), p[0] + sum(p[7:])) for p in series)
    return [group.subs(root, sp.sqrt(probability)) for group in groups]


@derives("M_ct", r"M_\mathrm{ct}", "76")
def crosstalk() -> Result:
    """Leading sensitivity with `uniform_crosstalk` and weak dark counts, for any Q >= 1.

    Regime: x = separation/(2 waist), the probability P and dark_counts/brightness are
    small and of one order. The relative error is O(P).
    """
    return _sensitivity(_terms(_crosstalk(), 2))


@derives("M_ct_correction", r"M_\mathrm{ct}^{(1)}")
def crosstalk_correction() -> Result:
    """The next term after `M_ct`, in the same regime; the sum has relative error O(P^2)."""
    return _sensitivity(_terms(_crosstalk(), 4), _SIZE)


@cached
def _misaligned() -> list[Expr]:
    scaling = scaled({x: 1, cx: 1, cy: 1})
    return sensitivity_series(_UNMIXED, [*_PRESENT.values()], scaling, 0, 3)


def _signal_shares() -> list[tuple[Expr, Expr, Expr]]:
    """Per axis: the share W of the first-order mode's light that is signal, its b and c."""
    return [(named("W_x", "W_x"), x * cosine, cx), (named("W_y", "W_y"), x * sine, cy)]


def _by_shares(term: Expr) -> Expr:
    """Write a term through the shares W = b^2 / (b^2 + c^2), which shortens it."""
    relations = []
    for share, b, c in _signal_shares():
        term = term.subs(b**2 + c**2, b**2 / share)
        relations.append(share * (b**2 + c**2) - b**2)
    top, bottom = sp.fraction(sp.together(term))
    shares = [share for share, _, _ in _signal_shares()]
    if not top.has(*shares):
        return unit_circle(term)
    _, rest = sp.reduced(sp.expand(top), relations, cx, cy, *shares)
    factors = sp.Mul.make_args(sp.factor(rest / bottom))
    circle = [cosine**2 + sine**2 - 1]
    return sp.Mul(*(min(f, sp.factor(_reduce(f, circle)), key=sp.count_ops) for f in factors))


def _reduce(factor: Expr, relations: list[Expr]) -> Expr:
    base, power = factor.as_base_exp()
    return sp.reduced(base, relations, sine, cosine)[1] ** power


def _stable_shot_correction() -> Form:
    """The shot-noise terms of second order, rearranged so that they do not cancel in float64.

    Without an offset they add up to zero if Q >= 2, so each term's value there is split off.
    """
    terms = dict(zip(LOW_MODES, map(sp.factor, _misaligned()[2]), strict=False))
    aligned = {mode: term.subs({cx: 0, cy: 0}) for mode, term in terms.items()}
    rest = {mode: terms[mode] - aligned[mode] for mode in LOW_MODES}

    def guarded(term: Expr) -> Expr:
        """A dark mode's term is 0/0, with limit zero."""
        return quotient(*sp.fraction(sp.factor(term)))

    # Where the term of mode 11 cancels those of 01 and 10 64-fold, they are added as one fraction.
    # Where that mode is dark, the two axes are independent.
    joined = sp.factor(rest[0, 1] + rest[1, 0] + rest[1, 1])
    alone = guarded(rest[0, 1].subs(cx, 0)) + guarded(rest[1, 0].subs(cy, 0))
    steps = {named(f"mode{n}{m}"): guarded(rest[n, m]) for n, m in ((0, 1), (1, 0), (1, 1))}
    parts = list(steps)
    cancels = 64 * sp.Abs(sum(parts)) < sum(sp.Abs(p) for p in parts)
    total = sp.Piecewise(
        (alone, sp.denom(joined) < sp.Float(1e-250)), (joined, cancels), (sum(parts), True)
    )
    total += sum(guarded(rest[mode]) for mode in ((0, 0), (0, 2), (2, 0)))
    base = sp.factor(sp.expand(sum(aligned.values())).subs(sine**2, 1 - cosine**2))
    return Form((base + total).xreplace(TRIG), {s: e.xreplace(TRIG) for s, e in steps.items()})


def _misaligned_term(order: int, where: dict[Expr, Expr]) -> Result:
    terms = [_by_shares(part).xreplace(TRIG) for part in _misaligned()[order]]
    plain, stable = dict(where), dict(where)
    for share, b, c in _signal_shares():
        plain[share] = (b**2 / (b**2 + c**2)).xreplace(TRIG)
        stable[share] = sp.Piecewise(
            (1, sp.Eq(c, 0)), (1 / (1 + (c / b.xreplace(TRIG)) ** 2), True)
        )
    kept = terms
    if order:
        shot = _stable_shot_correction()
        kept, stable = [*terms[len(LOW_MODES) :], shot.value], stable | dict(shot.where)
    scale = photons / waist**2
    return Result(
        Form(scale * sp.Add(*terms), WHERE | plain),
        Form(scale * sp.Add(*kept), WHERE | stable),
        proof=prove_equal,
    )


@derives("M_mis", r"M_\mathrm{mis}", "77")
def misaligned() -> Result:
    """Leading sensitivity of a sorter with an offset only, for any Q >= 1.

    Regime: the separation and the offset are of one order a << waist, and
    brightness a^2 << waist^2. The relative error is O(a^2).
    """
    return _misaligned_term(0, {})


@derives("M_mis_correction", r"M_\mathrm{mis}^{(1)}")
def misaligned_correction() -> Result:
    """The next term after `M_mis`, in the same regime; the sum has relative error O(a^4)."""
    return _misaligned_term(2, _SIZE)
