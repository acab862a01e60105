"""For each printed equation: what the derivations give instead, and the outcome on record."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import sympy as sp

from symsr._symbolic import catalog
from symsr.derivations import _ideal_algebra as ideal
from symsr.derivations import _symbols as s
from symsr.derivations import camera, covariance, thermal
from symsr.derivations._record import Expr, column, prove

from . import printed as p

IDENTICAL, AGREES, DIFFERS = "identical", "agrees numerically", "differs"


@dataclass(frozen=True)
class Claim:
    """`derived` is in the printed equation's symbols; `given` defines any that are not free.

    `at` fixes values of the counter-example. With `as_limit`, the two sides are only meant
    to agree numerically.
    """

    equation: str
    derived: Expr
    recorded: str = IDENTICAL
    note: str = ""
    given: Mapping[Expr, Expr] = field(default_factory=dict)
    at: Mapping[Expr, Expr] = field(default_factory=dict)
    as_limit: bool = False


_PAPER_SYMBOLS = {
    s.offset_x: p.d_s * sp.cos(p.theta_s),
    s.offset_y: p.d_s * sp.sin(p.theta_s),
    s.separation: 2 * s.waist * s.x,
}
# Eq. 28 shifts the sources by +r_s; eq. 29 and the derivations shift them by -r_s.
_OPPOSITE_OFFSET = {offset: -_PAPER_SYMBOLS[offset] for offset in (s.offset_x, s.offset_y)}
_SIGMA = {s.dark_counts: 2 * s.brightness * p.sigma}
_HALF, _THREE_HALVES = sp.Rational(1, 2), sp.Rational(3, 2)


def _expression(name: str) -> Expr:
    return catalog.derive(name).plain.expanded()


def _in_x(name: str) -> Expr:
    return _expression(name).xreplace(_PAPER_SYMBOLS)


def _faint(quantity: Expr) -> Expr:
    """The term of first order in the brightness."""
    return s.brightness * quantity.diff(s.brightness).subs(s.brightness, 0)


def _state() -> Iterator[Claim]:
    V = thermal.coherence()
    unit = V.xreplace({thermal.N_plus: 1, thermal.N_minus: 1})
    # Numbering the sources the other way round reverses the imbalance.
    renumbered = {s.imbalance: -s.imbalance}
    figure = (
        "if source 1 has 1 + gamma, as in the caption of fig. 1; eqs. 2 and 21b give it 1 - gamma"
    )
    yield Claim("after 8", unit[0, 1].xreplace(renumbered), note=figure)
    density = thermal.image_p_function(p.b, p.b)
    yield Claim("10", density)
    given = {p.V[i, j]: V[i, j] for i in range(2) for j in range(2)}
    gaussian = sp.exp(-(p.b.T * p.V.inv() * p.b)[0]) / (sp.pi**2 * p.V.det())
    ratio = sp.powsimp(gaussian.xreplace(given) / density)
    prove(
        ratio.replace(sp.exp, lambda e: sp.exp(sp.cancel(e))), 1, "the P-function is this Gaussian"
    )
    yield Claim("11", gaussian, DIFFERS, "the exponent holds the inverse of V", given)
    yield Claim("12", V.xreplace(renumbered), note=figure)

    # The best of all observables (1, t).
    t = sp.Dummy("t")
    weights = column(1, t)
    signal = weights.dot(p.D) ** 2 / weights.dot(p.Gamma * weights)
    best = next(
        root for root in sp.solve(signal.diff(t), t) if sp.simplify(signal.subs(t, root)) != 0
    )
    yield Claim("15", signal.subs(t, best))
    optimal = weights.subs(t, best)
    yield Claim("16", optimal * optimal.dot(p.D) / optimal.dot(p.Gamma * optimal))

    def moments(*strings: tuple[list[int], list[int]]) -> Expr:
        values = [thermal.moment_by_integration(*string) for string in strings]
        return column(*values) if len(values) > 1 else values[0]

    yield Claim("21a", moments(([0], [0]), ([1], [1])))
    yield Claim("21b", moments(([0], [1])))
    yield Claim("21c", moments(([0, 0], [0, 0]), ([1, 1], [1, 1])))
    yield Claim("21d", moments(([0, 1], [0, 1])))
    yield Claim("21e", moments(([0, 0], [1, 1])))
    yield Claim("21f", moments(([0, 1], [1, 1]), ([1, 0], [0, 0])), DIFFERS, "N± should be N∓")


def _sorter() -> Iterator[Claim]:
    yield Claim("22", _expression("N"))
    parts = [_expression(f"Gamma{k}") for k in range(3)]
    yield Claim("24a", parts[0])
    yield Claim(
        "24b",
        parts[1],
        DIFFERS,
        "a term in (N kappa)^2 is missing; it vanishes for the ideal sorter",
    )
    yield Claim("24c", parts[2], DIFFERS, "the conjugation should be that of eq. 24a")
    yield Claim("25", _expression("D"))
    yield Claim(
        "28",
        _expression("beta_plus").xreplace(_OPPOSITE_OFFSET),
        note="for the shift +r_s that it names",
    )
    dark = covariance.dark_cumulants("thermal")
    yield Claim("33", p.N_k + dark[0])
    yield Claim("34", dark[1])


def _camera() -> Iterator[Claim]:
    names = dict(zip(camera.SIDES, (p.Psi, p.Phi, p.Xi, p.dPsi, p.dPhi), strict=True))
    names |= dict(zip(s.reals("plus_l minus_l cross_l"), (p.Psi_l, p.Phi_l, p.Xi_l), strict=True))
    mean = camera.integrate_pixel(covariance.mean()).xreplace(names)
    whole = camera.pixel_covariance().xreplace(names)
    parts = [
        sp.collect(whole.coeff(s.imbalance, k), s.brightness, sp.factor_terms) for k in range(3)
    ]
    missing = "the term in (N kappa)^2 is missing, as in eq. 24b"
    yield Claim("35", mean, note="Phi and Psi stand for the two images' intensities")
    yield Claim("37", mean)
    for number, extra in (("42", ", and the printed difference is zero"), ("44", "")):
        yield Claim(f"{number}a", parts[0])
        yield Claim(f"{number}b", parts[1], DIFFERS, missing + extra)
        yield Claim(f"{number}c", parts[2])
    yield Claim("46", camera.integrate_pixel(covariance.derivative()).xreplace(names))
    exchanged = "with Phi and Psi named the other way round from eq. 38"
    yield Claim("47a", _expression("Psi"), note=exchanged)
    yield Claim("47b", _expression("Phi"), note=exchanged)
    yield Claim("47c", _expression("Xi"))
    yield Claim("49a", _expression("dPsi"), note="as the derivative of 47a")
    yield Claim(
        "49b", _expression("dPhi"), note="as the derivative of 47b; its label repeats 49a's"
    )
    thermal_part = sp.collect(
        whole.subs(s.same, 0), [p.Phi * p.Phi_l, p.Psi * p.Psi_l, p.Xi * p.Xi_l], sp.factor
    )
    yield Claim(
        "50, 51", thermal_part, DIFFERS, "the first two columns carry 1 + gamma and 1 - gamma"
    )
    diagonal = sp.diag(p.I0, p.I1)
    inverse = sp.ImmutableMatrix((diagonal + p.U * p.U.T).inv()).applyfunc(sp.factor)
    yield Claim(
        "52",
        inverse,
        DIFFERS,
        "Lambda is inv(I) U inv(1 + U^T inv(I) U) U^T inv(I); shown for two pixels",
    )
    loss = diagonal.inv() - inverse
    yield Claim(
        "53",
        p.D.dot(inverse * p.D),
        note="with the corrected Lambda",
        given={p.V[i, j]: loss[i, j] for i in range(2) for j in range(2)},
    )
    faint = {s.brightness: sp.Rational(1, 10**30), s.waist: sp.Integer(1)}
    yield Claim(
        "54", _expression("M_DI"), AGREES, "as the limit of faint sources", at=faint, as_limit=True
    )
    yield Claim(
        "55",
        _faint(_in_x("M_DI_small")),
        note="as the expansion of eq. 54 that the text announces; "
        "for bright, unequal sources M has a further term in x^2",
    )


def _ideal() -> Iterator[Claim]:
    share, mode = {p.beta2: ideal.share(s.n, s.m)}, {ideal.i: s.n, ideal.j: s.m}
    aligned = {s.offset_x: 0, s.offset_y: 0}
    plus, minus = (_expression(name).xreplace(aligned) for name in ("beta_plus", "beta_minus"))
    yield Claim("56", minus / plus)
    yield Claim("57", _in_x("N_ideal"), given=share)
    scale, even, odd = ideal.structure()
    yield Claim("58", scale**2 * p.beta2 * p.beta2_l * (even + odd * p.parity * p.parity2))
    yield Claim("59", catalog.derive("Gamma_inverse_correction").plain.value)
    algebra, summands = ideal.algebra(), {k: v.xreplace(mode) for k, v in ideal.summands().items()}
    yield Claim("60a", column(algebra[p.A_plus], algebra[p.A_minus]))
    yield Claim("60b", summands[p.B], note="term by term")
    yield Claim("61", _in_x("D_ideal"), given=share)
    yield Claim("62", ideal.sensitivity_from_sums())
    yield Claim("63a", summands[p.F], note="term by term")
    for letter, delta in zip("bcd", ideal.DELTAS, strict=True):
        yield Claim(f"63{letter}", algebra[delta])
    yield Claim("64", column(summands[p.S1], summands[p.S2]), note="term by term")
    deltas = column(*(_in_x(delta.name) for delta in ideal.DELTAS))
    at = {
        s.x: _HALF,
        s.max_index: 1,
        s.angle: sp.Rational(7, 10),
        s.imbalance: sp.Rational(3, 10),
        s.brightness: _THREE_HALVES,
    }
    note = "delta2 can be negative; the sum is positive, so the conclusion drawn there holds"
    yield Claim("after 64", deltas, DIFFERS, note, at=at)
    yield Claim("65", _in_x("M_inf"))
    yield Claim("66", _in_x("M_inf_equal"))
    bound = _in_x("F_Q")
    yield Claim("after 66", bound.subs(s.imbalance, 0), note="it is the quantum Fisher information")
    yield Claim(
        "67", ideal.weight_from_sums(s.n + s.m, p.parity), note="reading S+ and S- as S1 and S2"
    )
    yield Claim(
        "conclusion",
        bound.subs(s.imbalance, 0),
        note="for equal sources of any brightness, whose quantum bound it cites; "
        "for bright, unequal sources eq. 65 lies below the bound",
    )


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


def _expansions() -> Iterator[Claim]:
    faint = sp.Dummy(positive=True)
    gamma = faint * sp.diag(p.I0, p.I1) + faint**2 * p.U * p.U.T
    yield Claim(
        "69",
        sp.cancel(faint * p.D.dot(gamma.inv() * p.D)).subs(faint, 0),
        note="as the limit of faint sources",
    )
    beta = _expression("beta_series").xreplace(_PAPER_SYMBOLS | _OPPOSITE_OFFSET)
    shift = "for the shift +r_s of eq. 28, which it expands; its label has the -r_s of eq. 29"
    yield Claim("70a", beta[0, 0], note=shift)
    yield Claim(
        "70b-f", column(beta[1, 0], beta[0, 1], beta[1, 1], beta[2, 0], beta[0, 2]), note=shift
    )
    yield Claim("70g", column(beta[1, 2], beta[2, 1], beta[2, 2]))
    yield Claim(
        "71", _in_x("D_small") * s.waist / (2 * s.brightness), DIFFERS, "too large by a factor of 2"
    )
    orders = _orders_in_crosstalk(_in_x("Gamma_3x3"))
    yield Claim("after 72", orders, note="at first order in a, like eq. 71")
    for number, name in zip(
        range(73, 78), ("M_dc_general", "M_ct_general", "M_dc", "M_ct", "M_mis"), strict=True
    ):
        yield Claim(str(number), _in_x(name).xreplace(_SIGMA))
    yield Claim("79", _expression("d_min_ideal"))
    yield Claim("80", _in_x("d_min_mis"))
    yield Claim("81", _expression("d_min_ct"), DIFFERS, "the prefactor is 2w")
    at = {s.brightness: 1, s.dark_counts: 1, s.shots: 10**14, s.angle: sp.pi / 4, s.waist: 1}
    yield Claim("82", _expression("d_min_dc"), DIFFERS, "the prefactor is w", at=at)
    bright = _expression("d_min_dc_bright")
    yield Claim("83", bright)
    levels = sp.solve(
        (bright.subs(s.angle, sp.pi / 4) / _expression("d_min_ideal")) ** 4 - 1, s.dark_counts
    )
    yield Claim(
        "after 83", max(levels, key=lambda level: level.subs(s.shots, 1)), note="at theta = pi/4"
    )
    yield Claim("84", _expression("d_min_DI"))


def claims() -> list[Claim]:
    return [*_state(), *_sorter(), *_camera(), *_ideal(), *_expansions()]
