"""Expansions of the noisy sorter for small separations (eqs. 70-77), at zero imbalance.

Each small quantity is multiplied by a power of one parameter, in which the exact
moments are then expanded. `dark_counts` are thermal and the same in every detector.
"""

from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from symsr._algebra.forms import Expr, Form
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.series.truncated import Series, small
from symsr._algebra.stable import quotient
from symsr._algebra.steps import cached
from symsr._algebra.symbols import (
    X,
    argument,
    df_minus,
    df_plus,
    f_minus,
    f_minus_l,
    f_plus,
    f_plus_l,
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
    detector_series,
    in_angle,
    mode_series,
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
            f"Crosstalk amplitude from mode {i}{j} into "
            f"{'detector ' + detector if detector else 'the detector'}",
            kind="complex",
        )
        for i, j in LOW_MODES
    }


def _first_order(row: Mapping[Mode, Expr]) -> list[Series]:
    """(f+, f-, df+/dx, df-/dx) of a detector, to first order in separation and offset."""
    scaling, total = tuple(scaled({x: 1, cx: 1, cy: 1}).items()), [Series({}, 2)] * 4
    for mode, amplitude in row.items():
        even, odd, d_even, d_odd = mode_series(mode, scaling, 2)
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
        sides = _first_order({k: c if k == mode else small * c for k, c in row.items()})
        label = "".join(map(str, mode))
        symbols = [
            named(f"f_{word}_{label}", f"f_{{{sign},{label}}}", complex=True)
            for word, sign in (("plus", "+"), ("minus", "-"))
        ]
        for symbol, side in zip(symbols, sides[:2], strict=True):
            where[symbol] = sp.collect(sp.expand(side[sum(mode)]), row.values()).xreplace(TRIG)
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
            label = "".join(map(str, detector + mode))
            re, im = reals(f"re{label} im{label}")
            mixture[mode] = (
                re * small ** int(mode != detector),
                im * small ** int(mode != detector),
            )
            moduli[im] = sp.sqrt(sp.Abs(_modulus(detector, mode)) ** 2 - re**2)
        detectors.append(detector_series(mixture, scaling, noise, order + 1))
    shot, thermal = sensitivity_series(detectors, [1] * 3, order + 1)
    groups = [sum(thermal, shot[0]), shot[1], shot[2]]
    for group in groups:
        prove(sum(group[k] ** 2 for k in range(order)), 0, "no lower order survives")
    terms = [
        unit_circle(sp.factor(group[order]).xreplace(moduli)).xreplace(TRIG) for group in groups
    ]
    return _sensitivity(terms)


@derives("M_dc_general", "M", "73")
def general_dark() -> Result:
    """Leading sensitivity where dark counts dominate any weak crosstalk.

    Regime: the separation, the offset and the off-diagonal crosstalk amplitudes are small
    and of one order, at fixed dark counts. The relative error is of first order in them.
    """
    return _general(scaled({x: 1, cx: 1, cy: 1}), sigma, 2)


@derives("M_ct_general", "M", "74")
def general_crosstalk() -> Result:
    """Leading sensitivity where any weak crosstalk dominates.

    Regime: off-diagonal amplitudes of order e << 1; the separation, the offset and
    dark_counts/brightness of order e^2. The relative error is O(e).
    """
    return _general(scaled({x: 2, cx: 2, cy: 2}), sigma * small**2, 2)


def _terms(groups: Sequence[Series], order: int, shorten: Callable[[Expr], Expr]) -> list[Expr]:
    if order > groups[0].lowest + 1:
        prove(sum(group[order - 1] for group in groups), 0, "the odd order vanishes")
    return [shorten(group[order]) for group in groups]


@cached
def _dark() -> list[Series]:
    scaling = scaled({x: 1, cx: None, cy: None})
    detectors = [detector_series({mode: (1, 0)}, scaling, sigma, 5) for mode in LOW_MODES]
    shot, thermal = sensitivity_series(detectors, [1] * len(detectors), 5)
    return [sum(thermal, shot[0]), sum(shot[2:], shot[1])]


@derives("M_dc", r"M_\mathrm{dc}", "75")
def dark() -> Result:
    """Leading sensitivity of a sorter with dark counts only, for any Q >= 1.

    Regime: x = separation/(2 waist) -> 0 at fixed brightness and dark counts, which needs
    brightness x^2 << dark_counts (1 + dark_counts). The relative error is O(x^2).
    """
    return _sensitivity(_terms(_dark(), 2, in_angle))


@derives("M_dc_correction", r"M_\mathrm{dc}^{(1)}")
def dark_correction() -> Result:
    """The next term after `M_dc`, in the same regime; the sum has relative error O(x^4)."""
    return _sensitivity(_terms(_dark(), 4, in_angle))


# 1 where the sorter has the modes 02 and 20.
second = named("second", r"\chi")
_SIZE = {second: sp.Min(top_index - 1, 1), named("K", "K"): (top_index + 1) ** 2}


@cached
def _crosstalk() -> list[Series]:
    known, root, count = 5, named("root", positive=True), named("K", "K")
    uniform = covariance.uniform_amplitudes().plain.expanded().replace(sp.Max, lambda _, e: e)
    t, *r = uniform.subs({probability: (small * root) ** 2, n_modes: count})
    scaling = scaled({x: 2, cx: None, cy: None})
    present = {mode: second if 2 in mode else 1 for mode in LOW_MODES}

    def mixture(own: Mode | None) -> dict[Mode, Amplitude]:
        amplitudes = {k: (t, 0) if k == own else r for k in LOW_MODES}
        return {k: (re * present[k], im * present[k]) for k, (re, im) in amplitudes.items()}

    # The last detector stands for all those of higher modes, which see only scattered light.
    detectors = [
        detector_series(mixture(own), scaling, sigma * small**2, known)
        for own in [*LOW_MODES, None]
    ]
    counts = [*present.values(), count - sum(present.values())]
    shot, thermal = sensitivity_series(detectors, counts, known)
    groups = [shot[1] + shot[2], sum(shot[3:], Series({}, known)), sum(thermal, shot[0])]
    return [group.map(lambda c: c.subs(root, sp.sqrt(probability))) for group in groups]


@derives("M_ct", r"M_\mathrm{ct}", "76")
def crosstalk() -> Result:
    """Leading sensitivity with `uniform_crosstalk` and weak dark counts, for any Q >= 1.

    Regime: x = separation/(2 waist), the probability P and dark_counts/brightness are
    small and of one order. The relative error is O(P).
    """
    return _sensitivity(_terms(_crosstalk(), 2, in_angle))


@derives("M_ct_correction", r"M_\mathrm{ct}^{(1)}")
def crosstalk_correction() -> Result:
    """The next term after `M_ct`, in the same regime; the sum has relative error O(P^2)."""
    return _sensitivity(_terms(_crosstalk(), 4, in_angle), _SIZE)


@cached
def _misaligned() -> list[Series]:
    scaling = scaled({x: 1, cx: 1, cy: 1})
    detectors = [detector_series({mode: (1, 0)}, scaling, 0, 5) for mode in LOW_MODES]
    shot, thermal = sensitivity_series(
        detectors, [second if 2 in mode else 1 for mode in LOW_MODES], 3
    )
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
        return unit_circle(term)
    _, rest = sp.reduced(sp.expand(top), relations, cx, cy, *shares)
    factors = sp.Mul.make_args(sp.factor(rest / bottom))
    circle = [cosine**2 + sine**2 - 1]
    return sp.Mul(*(min(f, sp.factor(_reduce(f, circle)), key=sp.count_ops) for f in factors))


def _reduce(factor: Expr, relations: list[Expr]) -> Expr:
    base, power = factor.as_base_exp()
    return sp.reduced(base, relations, sine, cosine)[1] ** power


def _stable_shot_correction() -> Form:
    """The shot-noise terms of second order, with what they cancel among themselves taken out.

    Without an offset they add up to zero if Q >= 2, so each is taken from that value.
    """
    terms = dict(zip(LOW_MODES, (sp.factor(group[2]) for group in _misaligned()), strict=False))
    aligned = {mode: term.subs({cx: 0, cy: 0}) for mode, term in terms.items()}
    rest = {mode: terms[mode] - aligned[mode] for mode in LOW_MODES}

    def guarded(term: Expr) -> Expr:
        """A dark mode's term is 0/0, with limit zero."""
        return quotient(*sp.fraction(sp.factor(term)))

    # The mode 11 wins back what the offset takes from 01 and 10, often all of it.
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
    terms = [_by_shares(group[order]).xreplace(TRIG) for group in _misaligned()]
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
