"""Expansions of the noisy sorter for small separations (eqs. 70-77), at zero imbalance.

Each small quantity is multiplied by a power of one parameter, in which the exact
moments are then expanded. `dark_counts` are thermal and the same in every detector.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import sympy as sp
from sympy.simplify.fu import TR8

from . import covariance, low_rank, overlaps
from ._record import Expr, Form, Result, derives, prove
from ._series import Detector, Series, small, woodbury
from ._stable import quotient
from ._symbols import (
    X,
    angle,
    argument,
    brightness,
    dark_counts,
    df_minus,
    df_plus,
    f_minus,
    f_minus_l,
    f_plus,
    f_plus_l,
    imbalance,
    m,
    n,
    n_modes,
    named,
    offset_x,
    offset_y,
    probability,
    reals,
    same,
    waist,
    x,
)

Mode: TypeAlias = tuple[int, int]
Amplitude: TypeAlias = tuple[Expr, Expr]  # real and imaginary part
LOW_MODES: list[Mode] = [(0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0)]

photons = 2 * brightness
# The offset along each axis, in waists.
cx, cy = named("c_x", "c_x"), named("c_y", "c_y")
cosine, sine = reals("cosine sine")
sigma = named("sigma", r"\sigma", positive=True)
top_index = argument(
    "max_index", "Q", "Largest mode index along each axis", kind="integer", low=1, span=(1, 6)
)
WHERE = X | {sigma: dark_counts / photons, cx: offset_x / waist, cy: offset_y / waist}
_TRIG = {cosine: sp.cos(angle), sine: sp.sin(angle)}


def beta(mode: Mode, sign: int) -> Expr:
    """beta_nm(±r0 - r_s)."""
    along_x = overlaps.axis_overlap(mode[0], sign * x * cosine - cx)
    return along_x * overlaps.axis_overlap(mode[1], sign * x * sine - cy)


def _scaling(powers: Mapping[Expr, int | None]) -> dict[Expr, Expr]:
    """Multiply each symbol by a power of the small parameter; None sets it to zero."""
    return {s: sp.Integer(0) if k is None else s * small**k for s, k in powers.items()}


def _unit_circle(expression: Expr) -> Expr:
    """Use cos^2 + sin^2 = 1 wherever the sum is a factor of a coefficient."""
    return sp.factor(expression).subs(cosine**2 + sine**2, 1)


@functools.cache
def _mode_series(mode: Mode, scaling: tuple[tuple[Expr, Expr], ...], known: int) -> list[Series]:
    """The even and odd parts of a mode's overlap, then those of its derivative by x."""
    sides = [
        sp.powsimp(beta(mode, sign), combine="exp").replace(
            sp.exp, lambda e: sp.exp(sp.expand(sp.expand(e).subs(sine**2, 1 - cosine**2)))
        )
        for sign in (1, -1)
    ]
    parts = [*low_rank.pair(*sides), *low_rank.pair(*(side.diff(x) for side in sides))]
    return [Series.of(part.subs(imbalance, 0).xreplace(dict(scaling)), known) for part in parts]


def _detector(
    mixture: Mapping[Mode, Amplitude], scaling: Mapping[Expr, Expr], noise: Expr, known: int
) -> Detector:
    """A detector that sees the given modes with the given amplitudes."""
    parts = [Series({}, known)] * 8
    for mode, amplitude in mixture.items():
        factors = [Series.of(part, known) for part in amplitude]
        fields = _mode_series(mode, tuple(scaling.items()), known)
        products = (field * factor for field in fields for factor in factors)
        parts = [(part + product).map() for part, product in zip(parts, products, strict=True)]
    # At zero imbalance both fields have the same scale.
    scale = low_rank.field_scales()[0] ** 2
    result = low_rank.detector_terms()
    terms = []
    for term in result.plain.value:
        total = Series({}, known)
        for powers, weight in sp.Poly(term, *(result.arguments or ())).terms():
            one, other = (part for part, k in zip(parts, powers, strict=True) for _ in range(k))
            total += (one * other).times(scale * weight)
        terms.append(total.map())
    variance = covariance.dark_cumulants("thermal")[1].subs(dark_counts, photons * noise)
    diagonal = terms[0] + terms[1] + Series.of(variance, known)
    return Detector(terms[:4], terms[4].times(sp.S.Half), diagonal.map())


def _expand(
    detectors: Sequence[Detector], counts: Sequence[Expr], known: int
) -> tuple[list[Series], list[Series]]:
    """The parts of w^2 M / photons; `counts` says how many detectors each one stands for."""

    def counted(series: list[Series]) -> list[Series]:
        return [s.times(count) for s, count in zip(series, counts, strict=True)]

    shot, thermal = woodbury(detectors, lambda s: sum(counted(s), Series({}, known)), known)
    return [s.times(1 / photons) for s in counted(shot)], [s.times(1 / photons) for s in thermal]


def _in_angle(expression: Expr) -> Expr:
    """Factor, with each polynomial in the cosine and sine as multiples of the angle."""

    def harmonics(factor: Expr) -> Expr:
        if not (factor.is_Add and factor.has(cosine, sine)):
            return factor
        others = sorted(factor.free_symbols - {cosine, sine}, key=str)
        terms = sp.Poly(factor, *others).as_dict().items() if others else [((), factor)]
        total = sp.Integer(0)
        for powers, coefficient in terms:
            waves = coefficient.xreplace(_TRIG)
            for _ in range(4):
                waves = sp.expand(TR8(waves))
            total += waves * sp.Mul(*(s**k for s, k in zip(others, powers, strict=True)))
        waves = sorted(total.atoms(sp.cos, sp.sin), key=str)
        return sp.factor_terms(sp.collect(sp.expand(total), waves, sp.factor))

    factors = sp.Mul.make_args(_unit_circle(expression))
    shortened = (harmonics(f.as_base_exp()[0]) ** f.as_base_exp()[1] for f in factors)
    return sp.Mul(*shortened).xreplace(_TRIG)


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
        terms = Series.of(exact, order + 1).terms.values()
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
            f"Crosstalk amplitude from mode {i}{j} into {'detector ' + detector if detector else 'the detector'}",
            kind="complex",
        )
        for i, j in LOW_MODES
    }


def _first_order(row: Mapping[Mode, Expr]) -> list[Series]:
    """(f+, f-, df+/dx, df-/dx) of a detector, to first order in separation and offset."""
    scaling, total = tuple(_scaling({x: 1, cx: 1, cy: 1}).items()), [Series({}, 2)] * 4
    for mode, amplitude in row.items():
        even, odd, d_even, d_odd = _mode_series(mode, scaling, 2)
        sides = (even + odd, even - odd, d_even + d_odd, d_even - d_odd)
        total = [t + side * Series.of(amplitude, 2) for t, side in zip(total, sides, strict=True)]
    return total


@derives("D_small", "D_k", "71")
def derivative_series() -> Result:
    """Derivative of a detector's mean count to first order, per unit length.

    Regime: separation and offset both << waist, any crosstalk. The error is of third
    order without offset, else of second.
    """
    row = crosstalk_row()
    fields = zip((f_plus, f_minus, df_plus, df_minus), _first_order(row), strict=True)
    truncated = {symbol: series.polynomial(small) for symbol, series in fields}
    expanded = sp.expand(covariance.derivative().subs(imbalance, 0).xreplace(truncated))
    prove(expanded.coeff(small, 0), 0, "D vanishes at d = 0")
    first = sp.expand(expanded.coeff(small, 1) / (2 * photons * x))
    total = sp.Integer(0)
    amplitudes = list(row.values())
    where = dict(X)
    for k, a in enumerate(amplitudes):
        total += _unit_circle(first.coeff(a * sp.conjugate(a))) * sp.Abs(a) ** 2
        for b in amplitudes[k + 1 :]:
            weight = first.coeff(a * sp.conjugate(b))
            prove(weight, first.coeff(b * sp.conjugate(a)), "D is real")
            if weight != 0:
                product = named(f"{a}_{b}", f"Z_{{{a.name[2:]},{b.name[2:]}}}", complex=True)
                where[product] = a * sp.conjugate(b)
                total += 2 * weight * sp.re(product)
    return Result(Form(photons * x / waist * total.xreplace(_TRIG), where))


@derives("Gamma_3x3", r"\Gamma'", "72")
def covariance_block() -> Result:
    """Covariance of the detectors 00, 01 and 10, each entry to its leading order.

    Regime: the separation, the offset and the off-diagonal crosstalk amplitudes are all
    small and of one order. Each entry's relative error is of first order in them.
    """
    rows = {mode: crosstalk_row("".join(map(str, mode))) for mode in LOW_MODES[:3]}
    where, fields = dict(WHERE), []
    for mode, row in rows.items():
        sides = _first_order({k: c if k == mode else small * c for k, c in row.items()})
        label = "".join(map(str, mode))
        symbols = [
            named(f"f_{word}_{label}", f"f_{{{sign},{label}}}", complex=True)
            for word, sign in (("plus", "+"), ("minus", "-"))
        ]
        for symbol, side in zip(symbols, sides[:2], strict=True):
            where[symbol] = sp.collect(sp.expand(side[sum(mode)]), row.values()).xreplace(_TRIG)
        fields.append((sum(mode), symbols))
    whole = covariance.whole_covariance().plain.expanded().subs(imbalance, 0)

    def entry(k: int, el: int) -> Expr:
        (order, (a, b)), (_, (c, d)) = fields[k], fields[el]
        exact = whole.subs(same, int(k == el))
        if k == el and order:
            # Shot noise is of second order in the overlaps, bunching of fourth.
            exact = sp.expand(whole).coeff(same, 1)
        value = exact.xreplace({f_plus: a, f_minus: b, f_plus_l: c, f_minus_l: d})
        return sp.factor_terms(value) + int(k == el) * covariance.dark_cumulants("thermal")[1]

    return Result(Form(sp.ImmutableMatrix(3, 3, entry), where))


def _modulus(detector: Mode, mode: Mode) -> Expr:
    return crosstalk_row("".join(map(str, detector)))[mode]


def _general(scaling: Mapping[Expr, Expr], noise: Expr, order: int) -> Result:
    """The leading term for any weak crosstalk: off-diagonal amplitudes are of first order."""
    detectors, moduli = [], {}
    for detector in LOW_MODES[:3]:
        mixture = {}
        for mode in LOW_MODES:
            re, im = reals(
                f"re{detector[0]}{detector[1]}{mode[0]}{mode[1]} im{detector[0]}{detector[1]}{mode[0]}{mode[1]}"
            )
            mixture[mode] = (
                re * small ** int(mode != detector),
                im * small ** int(mode != detector),
            )
            moduli[im] = sp.sqrt(sp.Abs(_modulus(detector, mode)) ** 2 - re**2)
        detectors.append(_detector(mixture, scaling, noise, order + 1))
    shot, thermal = _expand(detectors, [1] * 3, order + 1)
    groups = [sum(thermal, shot[0]), shot[1], shot[2]]
    for group in groups:
        prove(sum(group[k] ** 2 for k in range(order)), 0, "no lower order survives")
    terms = [
        _unit_circle(sp.factor(group[order]).xreplace(moduli)).xreplace(_TRIG) for group in groups
    ]
    return _sensitivity(terms)


@derives("M_dc_general", "M", "73")
def general_dark() -> Result:
    """Leading sensitivity where dark counts dominate any weak crosstalk.

    Regime: the separation, the offset and the off-diagonal crosstalk amplitudes are small
    and of one order, at fixed dark counts. The relative error is of first order in them.
    """
    return _general(_scaling({x: 1, cx: 1, cy: 1}), sigma, 2)


@derives("M_ct_general", "M", "74")
def general_crosstalk() -> Result:
    """Leading sensitivity where any weak crosstalk dominates.

    Regime: off-diagonal amplitudes of order e << 1; the separation, the offset and
    dark_counts/brightness of order e^2. The relative error is O(e).
    """
    return _general(_scaling({x: 2, cx: 2, cy: 2}), sigma * small**2, 2)


def _terms(groups: Sequence[Series], order: int, shorten: Callable[[Expr], Expr]) -> list[Expr]:
    if order > groups[0].lowest + 1:
        prove(sum(group[order - 1] for group in groups), 0, "the odd order vanishes")
    return [shorten(group[order]) for group in groups]


@functools.cache
def _dark() -> list[Series]:
    scaling = _scaling({x: 1, cx: None, cy: None})
    detectors = [_detector({mode: (1, 0)}, scaling, sigma, 5) for mode in LOW_MODES]
    shot, thermal = _expand(detectors, [1] * len(detectors), 5)
    return [sum(thermal, shot[0]), sum(shot[2:], shot[1])]


@derives("M_dc", r"M_\mathrm{dc}", "75")
def dark() -> Result:
    """Leading sensitivity of a sorter with dark counts only, for any Q >= 1.

    Regime: x = separation/(2 waist) -> 0 at fixed brightness and dark counts, which needs
    brightness x^2 << dark_counts (1 + dark_counts). The relative error is O(x^2).
    """
    return _sensitivity(_terms(_dark(), 2, _in_angle))


@derives("M_dc_correction", r"M_\mathrm{dc}^{(1)}")
def dark_correction() -> Result:
    """The next term after `M_dc`, in the same regime; the sum has relative error O(x^4)."""
    return _sensitivity(_terms(_dark(), 4, _in_angle))


# 1 where the sorter has the modes 02 and 20.
second = named("second", r"\chi")
_SIZE = {second: sp.Min(top_index - 1, 1), named("K", "K"): (top_index + 1) ** 2}


@functools.cache
def _crosstalk() -> list[Series]:
    known, root, count = 5, named("root", positive=True), named("K", "K")
    uniform = covariance.uniform_amplitudes().plain.expanded().replace(sp.Max, lambda _, e: e)
    t, *r = uniform.subs({probability: (small * root) ** 2, n_modes: count})
    scaling = _scaling({x: 2, cx: None, cy: None})
    present = {mode: second if 2 in mode else 1 for mode in LOW_MODES}

    def mixture(own: Mode | None) -> dict[Mode, Amplitude]:
        amplitudes = {k: (t, 0) if k == own else r for k in LOW_MODES}
        return {k: (re * present[k], im * present[k]) for k, (re, im) in amplitudes.items()}

    # The last detector stands for all those of higher modes, which see only scattered light.
    detectors = [
        _detector(mixture(own), scaling, sigma * small**2, known) for own in [*LOW_MODES, None]
    ]
    counts = [*present.values(), count - sum(present.values())]
    shot, thermal = _expand(detectors, counts, known)
    groups = [shot[1] + shot[2], sum(shot[3:], Series({}, known)), sum(thermal, shot[0])]
    return [group.map(lambda c: c.subs(root, sp.sqrt(probability))) for group in groups]


@derives("M_ct", r"M_\mathrm{ct}", "76")
def crosstalk() -> Result:
    """Leading sensitivity with `uniform_crosstalk` and weak dark counts, for any Q >= 1.

    Regime: x = separation/(2 waist), the probability P and dark_counts/brightness are
    small and of one order. The relative error is O(P).
    """
    return _sensitivity(_terms(_crosstalk(), 2, _in_angle))


@derives("M_ct_correction", r"M_\mathrm{ct}^{(1)}")
def crosstalk_correction() -> Result:
    """The next term after `M_ct`, in the same regime; the sum has relative error O(P^2)."""
    return _sensitivity(_terms(_crosstalk(), 4, _in_angle), _SIZE)


@functools.cache
def _misaligned() -> list[Series]:
    scaling = _scaling({x: 1, cx: 1, cy: 1})
    detectors = [_detector({mode: (1, 0)}, scaling, 0, 5) for mode in LOW_MODES]
    shot, thermal = _expand(detectors, [second if 2 in mode else 1 for mode in LOW_MODES], 3)
    return [*shot, *thermal]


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
        return _unit_circle(term)
    _, rest = sp.reduced(sp.expand(top), relations, cx, cy, *shares)
    factors = sp.Mul.make_args(sp.factor(rest / bottom))
    circle = [cosine**2 + sine**2 - 1]
    return sp.Mul(*(min(f, sp.factor(_reduce(f, circle)), key=sp.count_ops) for f in factors))


def _reduce(factor: Expr, relations: list[Expr]) -> Expr:
    base, power = factor.as_base_exp()
    return sp.reduced(base, relations, sine, cosine)[1] ** power


def _misaligned_term(order: int, where: dict[Expr, Expr]) -> Result:
    terms = [_by_shares(group[order]).xreplace(_TRIG) for group in _misaligned()]
    plain, stable = dict(where), dict(where)
    for share, b, c in _signal_shares():
        plain[share] = (b**2 / (b**2 + c**2)).xreplace(_TRIG)
        stable[share] = sp.Piecewise(
            (1, sp.Eq(c, 0)), (1 / (1 + (c / b.xreplace(_TRIG)) ** 2), True)
        )
    apart = list(terms)
    if order:
        # The mode 11 wins back what the offset takes from 01 and 10: cancel that exactly.
        linked = [LOW_MODES.index(mode) for mode in ((0, 1), (1, 0), (1, 1))]
        apart = [term for k, term in enumerate(terms) if k not in linked]
        apart.append(sp.factor(sum(_misaligned()[k][order] for k in linked)).xreplace(_TRIG))
    # A dark mode's term is 0/0, with limit zero.
    guarded = [quotient(*sp.fraction(term)) if sp.denom(term).has(x) else term for term in apart]
    scale = photons / waist**2
    return Result(
        Form(scale * sp.Add(*terms), WHERE | plain), Form(scale * sp.Add(*guarded), WHERE | stable)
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
