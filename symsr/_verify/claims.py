"""For each printed equation: its derived counterpart, and the outcome on record."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import sympy as sp

from symsr._algebra import symbols as s
from symsr._algebra.forms import Expr, column

from . import corrected
from . import printed as p

IDENTICAL, AGREES, DIFFERS = "identical", "agrees numerically", "differs"

Results: TypeAlias = Mapping[str, Expr]  # the table of `derived.results`


@dataclass(frozen=True)
class Claim:
    """One comparison with the paper. `derived` is our result, in the printed equation's symbols.

    `given` defines symbols of the printed side. It is never made from a derivation, whose
    errors would then stand on both sides and cancel. `at` fixes values of the
    counter-example. With `as_limit`, the two sides are only meant to agree numerically.
    The report shows `in_short` for a derived side that is too long to read.
    """

    equation: str
    derived: Expr
    recorded: str = IDENTICAL
    note: str = ""
    given: Mapping[Expr, Expr] = field(default_factory=dict)
    at: Mapping[Expr, Expr] = field(default_factory=dict)
    as_limit: bool = False
    in_short: str = ""


_PAPER_SYMBOLS = {
    s.offset_x: p.d_s * sp.cos(p.theta_s),
    s.offset_y: p.d_s * sp.sin(p.theta_s),
    s.separation: 2 * s.waist * s.x,
}
# Eq. 28 shifts the sources by +r_s; eq. 29 and the derivations shift them by -r_s.
_OPPOSITE_OFFSET = {offset: -_PAPER_SYMBOLS[offset] for offset in (s.offset_x, s.offset_y)}
_SIGMA = {s.dark_counts: 2 * s.brightness * p.sigma}

# Counter-examples that an experiment could meet: two different detectors, or pixels.
_TWO_MODES = {s.same: 0, s.f_plus: sp.Rational(1, 2), s.f_minus: sp.Rational(2, 5)}
_TWO_MODES |= {s.f_plus_l: sp.I / 2, s.f_minus_l: -sp.I / 5}
_TWO_PIXELS = {s.same: 0} | {
    share: sp.Rational(percent, 100)
    for share, percent in {p.Phi: 9, p.Psi: 4, p.Xi: 5, p.Phi_l: 4, p.Psi_l: 1, p.Xi_l: 1}.items()
}


def _in_x(formula: Expr) -> Expr:
    """Write a formula in the paper's variables x = d/2w, d_s and theta_s."""
    return formula.xreplace(_PAPER_SYMBOLS)


def _faint(quantity: Expr) -> Expr:
    """The term of first order in the brightness."""
    return s.brightness * quantity.diff(s.brightness).subs(s.brightness, 0)


def _two_detectors(entry: Expr, k_to_l: Mapping[Expr, Expr]) -> Expr:
    """The 2 x 2 covariance of the detectors k and l, from the formula for Gamma_kl."""
    l_to_k = {second: first for first, second in k_to_l.items()}
    own, between = entry.subs(s.same, 1), entry.subs(s.same, 0)
    return sp.ImmutableMatrix([[own.xreplace(l_to_k), between], [between, own.xreplace(k_to_l)]])


def _sensitivity(covariance: Expr) -> Expr:
    """Eq. 15 for two detectors."""
    determinant = covariance[0, 0] * covariance[1, 1] - covariance[0, 1] ** 2
    return p.D.dot(covariance.adjugate() * p.D) / determinant


def _state(derived: Results) -> Iterator[Claim]:
    # Numbering the sources the other way round reverses the imbalance.
    V, density = (derived[k].subs(s.imbalance, -s.imbalance) for k in ("coherence", "P-function"))
    figure = "if source 1 has 1 + gamma, as in the caption of fig. 1; 2 and 21b give it 1 - gamma"
    yield Claim("after 8", V[0, 1] / sp.sqrt(V[0, 0] * V[1, 1]), note=figure)
    yield Claim("10", derived["P-function"])
    gaussian = "exp(-b† inv(V) b)/(pi**2 det V)"
    yield Claim("11", density, DIFFERS, "the exponent holds the inverse of V", in_short=gaussian)
    yield Claim("12", V, note=figure)
    yield Claim("15", derived["best signal"], note="for two observables")
    best = derived["best weights"]
    scaled = best * best.dot(p.D) / best.dot(p.Gamma * best)
    yield Claim("16", scaled, note="for two observables")
    yield Claim("21a", column(derived["+|+"], derived["-|-"]))
    yield Claim("21b", derived["+|-"])
    yield Claim("21c", column(derived["++|++"], derived["--|--"]))
    yield Claim("21d", derived["+-|+-"])
    yield Claim("21e", derived["++|--"])
    yield Claim("21f", column(derived["+-|--"], derived["-+|++"]), DIFFERS, "N± should be N∓")


def _sorter(derived: Results) -> Iterator[Claim]:
    yield Claim("22", derived["N"])
    yield Claim("24a", derived["Gamma0"])
    note = "a term in (N kappa)^2 is missing; it vanishes for the ideal sorter"
    yield Claim("24b", derived["Gamma1"], DIFFERS, note, at=_TWO_MODES)
    note = "the conjugation should be that of eq. 24a; for real overlaps they are the same"
    yield Claim("24c", derived["Gamma2"], DIFFERS, note, at=_TWO_MODES)
    yield Claim("25", derived["D"])
    both = column(derived["beta_plus"], derived["beta_minus"])
    yield Claim("28", both.xreplace(_OPPOSITE_OFFSET), note="for the shift +r_s that it names")
    dark_mean, dark_variance = derived["dark cumulants"]
    yield Claim("33", p.N_k + dark_mean)
    yield Claim("34", dark_variance)


def _camera(derived: Results) -> Iterator[Claim]:
    whole = sp.expand(derived["pixel covariance"])
    by_imbalance = (whole.coeff(s.imbalance, k) for k in range(3))
    parts = [sp.collect(part, s.brightness, sp.factor_terms) for part in by_imbalance]
    yield Claim("35", derived["pixel mean"], note="with the source of weight 1 + gamma at -r0")
    yield Claim("37", derived["pixel mean"])
    missing = "the term in (N kappa)^2 is missing, as in eq. 24b"
    for number, extra in (("42", ", and the printed difference is zero"), ("44", "")):
        yield Claim(f"{number}a", parts[0])
        yield Claim(f"{number}b", parts[1], DIFFERS, missing + extra, at=_TWO_PIXELS)
        yield Claim(f"{number}c", parts[2])
    yield Claim("46", derived["pixel derivative"])
    exchanged = "with Phi and Psi named the other way round from eq. 38"
    yield Claim("47a", derived["Psi"], note=exchanged)
    yield Claim("47b", derived["Phi"], note=exchanged)
    yield Claim("47c", derived["Xi"])
    yield Claim("49a", derived["dPsi"], note="as the derivative of 47a")
    yield Claim("49b", derived["dPhi"], note="as the derivative of 47b; its label repeats 49a's")
    products = [k * el for k, el in p.OTHER_PIXEL.items()]
    bunching = sp.collect(whole.subs(s.same, 0), products, sp.factor)
    note = "the first two columns carry 1 + gamma and 1 - gamma, once 44b is complete"
    yield Claim("50, 51", bunching, DIFFERS, note, at=_TWO_PIXELS)
    note = "Lambda is inv(I) U inv(1 + U^T inv(I) U) U^T inv(I); shown for two pixels, one column"
    yield Claim("52", derived["inverse of I + U U^T"], DIFFERS, note)
    two_pixels = _sensitivity(_two_detectors(whole, p.OTHER_PIXEL))
    note = "for two pixels, with U and Lambda corrected as above"
    yield Claim("53", two_pixels, note=note, given=corrected.two_pixels())
    faint = {s.brightness: sp.Rational(1, 10**30), s.waist: sp.Integer(1)}
    note = "as the limit of faint sources"
    yield Claim("54", derived["M_DI"], AGREES, note, at=faint, as_limit=True)
    note = "as the expansion of eq. 54 that the text announces; "
    note += "for bright, unequal sources M has a further term in x^2"
    yield Claim("55", _faint(_in_x(derived["M_DI_small"])), note=note)


def _ideal(derived: Results) -> Iterator[Claim]:
    aligned = {s.offset_x: 0, s.offset_y: 0}
    plus, minus = (derived[name].xreplace(aligned) for name in ("beta_plus", "beta_minus"))
    yield Claim("56", minus / plus)
    yield Claim("57", _in_x(derived["N_ideal"]))
    scale, even, odd = derived["ideal covariance"]
    outer = scale**2 * p.beta2 * p.beta2_l * (even + odd * p.parity * p.parity2)
    yield Claim("58", outer, note="its two outer products")
    yield Claim("59", derived["Lambda from sums"], note="its second term")
    yield Claim("60a", column(derived["A_plus from sums"], derived["A_minus from sums"]))
    yield Claim("60b", derived["summand of B"], note="term by term")
    yield Claim("61", _in_x(derived["D_ideal"]))
    yield Claim("62", derived["M from sums"])
    yield Claim("63a", derived["summand of F"], note="term by term")
    for k, letter in enumerate("bcd", 1):
        yield Claim(f"63{letter}", derived[f"delta{k} from sums"])
    summands = column(derived["summand of S1"], derived["summand of S2"])
    yield Claim("64", summands, note="term by term")
    deltas = _in_x(column(derived["delta1"], derived["delta2"], derived["delta3"]))
    note = "delta2 can be negative; the sum is positive, so the conclusion drawn there holds"
    at = {s.x: sp.Rational(1, 2), s.max_index: 1, s.angle: sp.Rational(7, 10)}
    at |= {s.imbalance: sp.Rational(3, 10), s.brightness: sp.Rational(3, 2)}
    yield Claim("after 64", deltas, DIFFERS, note, at=at, in_short="delta1 + delta2 + delta3 > 0")
    yield Claim("65", _in_x(derived["M_inf"]))
    yield Claim("66", _in_x(derived["M_inf_equal"]))
    bound = _in_x(derived["F_Q"]).subs(s.imbalance, 0)
    yield Claim("after 66", bound, note="it is the quantum Fisher information")
    yield Claim("67", derived["weight from sums"], note="reading S+ and S- as S1 and S2")
    note = "for equal sources of any brightness, whose quantum bound it cites; "
    note += "for bright, unequal sources eq. 65 lies below the bound"
    yield Claim("conclusion", bound, note=note)


def _orders_in_crosstalk(block: Expr) -> Expr:
    """The lowest power of the crosstalk in each entry of eq. 72's first matrix.

    Like eq. 71, this keeps the first order in a, the size of the separation and the offset.
    """
    a, epsilon = sp.symbols("a epsilon", positive=True, cls=sp.Dummy)
    scaling = {s.x: a * s.x, p.x_s: a * p.x_s, s.dark_counts: 0}
    # The amplitude c01_00 leads from the mode 00 into the detector 01.
    amplitudes = (c for c in block.free_symbols if c.name[0] == "c")
    scaling |= {c: epsilon * c for c in amplitudes if c.name[1:3] != c.name[4:]}

    def order(entry: Expr) -> int:
        polynomial = entry.replace(sp.Abs, lambda z: sp.sqrt(z * sp.conjugate(z))).xreplace(scaling)
        first = sp.expand(polynomial.subs(a, 0) + a * polynomial.diff(a).subs(a, 0))
        return int(min(power for (power,) in sp.Poly(first, epsilon).monoms()))

    return block.applyfunc(order)


def _expansions(derived: Results) -> Iterator[Claim]:
    faint = _two_detectors(_faint(derived["covariance"]), p.OTHER_DETECTOR)
    yield Claim("69", _sensitivity(faint), note="as the limit of faint sources, for two detectors")
    beta = derived["beta_series"].xreplace(_PAPER_SYMBOLS | _OPPOSITE_OFFSET)
    shift = "for the shift +r_s of eq. 28, which it expands; its label has the -r_s of eq. 29"
    yield Claim("70a", beta[0, 0], note=shift)
    low = column(beta[1, 0], beta[0, 1], beta[1, 1], beta[2, 0], beta[0, 2])
    yield Claim("70b-f", low, note=shift)
    high = column(beta[1, 2], beta[2, 1], beta[2, 2])
    yield Claim("70g", high, note="for the modes 12, 21 and 22")
    slope = _in_x(derived["D_small"]) * s.waist / (2 * s.brightness)
    # The detector of the mode 10, without crosstalk.
    at = {c: int(mode == "10") for mode, c in p.c.items()} | {s.angle: 0, s.x: sp.Rational(1, 100)}
    note = "too large by a factor of 2; eqs. 73 to 77 are not affected"
    yield Claim("71", slope, DIFFERS, note, at=at)
    orders = _orders_in_crosstalk(_in_x(derived["Gamma_3x3"]))
    yield Claim("after 72", orders, note="at first order in a, like eq. 71")
    for number, name in enumerate(("M_dc_general", "M_ct_general", "M_dc", "M_ct", "M_mis"), 73):
        yield Claim(str(number), _in_x(derived[name]).xreplace(_SIGMA))


def _resolution(derived: Results) -> Iterator[Claim]:
    ideal, bright = derived["d_min_ideal"], derived["d_min_dc_bright"]
    yield Claim("79", ideal)
    yield Claim("80", _in_x(derived["d_min_mis"]))
    at = {s.brightness: 1, s.shots: 10**14, s.angle: sp.pi / 4, s.waist: 1}
    at |= {s.dark_counts: 1, s.probability: sp.Rational(1, 1000)}
    yield Claim("81", derived["d_min_ct"], DIFFERS, "the prefactor is 2w", at=at)
    yield Claim("82", derived["d_min_dc"], DIFFERS, "the prefactor is w, as eq. 83 needs", at=at)
    yield Claim("83", bright)
    levels = sp.solve((bright.subs(s.angle, sp.pi / 4) / ideal) ** 4 - 1, s.dark_counts)
    threshold = max(levels, key=lambda level: level.subs(s.shots, 1))
    yield Claim("after 83", threshold, note="at theta = pi/4")
    yield Claim("84", derived["d_min_DI"])


def claims(derived: Results) -> list[Claim]:
    sections = _state, _sorter, _camera, _ideal, _expansions, _resolution
    return [claim for section in sections for claim in section(derived)]
