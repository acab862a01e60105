"""The quantum Fisher information for the separation, for any imbalance and any real PSF.

For a thermal state with coherence matrix J it is tr(L J'), where J L + L J + 2 J L J = 2 J'.
J lives on the image modes u±; its derivative also reaches the modes into which they turn.
"""

import itertools

import sympy as sp

from symsr._algebra.forms import Expr, Form
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.proofs.identity import prove_identity
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.stable import BALANCE, balance, near_zero
from symsr._algebra.steps import cached
from symsr._algebra.symbols import angle, argument, brightness, imbalance, named, separation, waist
from symsr.derivations import limit, optics, overlaps, thermal

delta = argument(
    "overlap", r"\delta", "Overlap of the two images", low=-1, high=1, span=(-0.9, 0.9)
)
slope = argument("overlap_slope", r"\delta'", "Its derivative by the separation", span=(-0.4, 0.4))
bandwidth = argument(
    "bandwidth", r"\langle k^2 \rangle", "Minus its second derivative at zero", low=0, span=(1, 2)
)
lost = named("lost", r"\lambda", nonnegative=True)  # 1 - delta^2
scaled, leak = named("scaled"), named("leak")  # lost/u^2, and 1 - slope^2/lost
_square = named("square", nonnegative=True)
_curvature = sp.Symbol("curvature", real=True)  # the overlap's second derivative


def left_side(J: Expr, L: Expr) -> Expr:
    """The left side of the equation J L + L J + 2 J L J = 2 J' that defines L."""
    return J * L + L * J + 2 * J * L * J


def _prove_equation(L: Expr) -> None:
    """The equation for L is the definition of the symmetric logarithmic derivative.

    For a Gaussian state that operator is quadratic: the sum of L_ij b_i† b_j, less its mean.
    Its anticommutator with any observable has twice that observable's change as its mean.
    """
    V, modes = thermal.coherence(), range(2)

    def covariance(i: int, j: int, k: int, el: int) -> Expr:
        """Covariance of b_i† b_j with b_k† b_l; normal ordering leaves a commutator."""
        return thermal.moment([i, k], [j, el]) + int(j == k) * V[i, el] - V[i, j] * V[k, el]

    def anticommutator(k: int, el: int) -> Expr:
        pairs = itertools.product(modes, modes)
        return sum(L[i, j] * (covariance(i, j, k, el) + covariance(k, el, i, j)) for i, j in pairs)

    prove_identity(sp.Matrix(2, 2, anticommutator), left_side(V, L), "L obeys its equation")


def _turning_rates() -> list[Expr]:
    """|du/dd|^2 of the image modes u± = (u(r - r0) ± u(r + r0))/norm.

    The modes at the separations d + s and d + t overlap as their images do. Images on the
    same side are (s - t)/2 apart, and those on opposite sides d + (s + t)/2.
    """
    s, t = sp.symbols("s t", real=True)
    same_side = 1 - bandwidth * ((s - t) / 2) ** 2 / 2
    opposite = delta + slope * (s + t) / 2 + _curvature * ((s + t) / 2) ** 2 / 2
    rates = []
    for sign in (1, -1):
        product = same_side + sign * opposite
        overlap = product / sp.sqrt(product.subs(t, s)) / sp.sqrt(product.subs(s, t))
        rates.append(overlap.diff(s).subs(s, 0).diff(t).subs(t, 0))
    return rates


def _outward(V: Expr) -> Expr:
    """The part of tr(L J') that comes from the modes into which u± turn.

    By parity neither turns into the other, so each turns into an empty mode of its own.
    """
    speeds, empty = sp.symbols("speed:2", positive=True), sp.zeros(2)
    turn = sp.diag(*speeds)

    def blocks(within: Expr, across: Expr) -> Expr:
        return sp.Matrix.vstack(within.row_join(across), across.T.row_join(empty))

    J, change, L = blocks(V, empty), blocks(empty, V * turn), blocks(empty, 2 * turn)
    prove_identity(left_side(J, L), 2 * change, "L reaches the empty modes at twice their rate")
    squares = zip(speeds, _turning_rates(), strict=True)
    return (L * change).trace().xreplace({speed**2: rate for speed, rate in squares})


@cached
def information() -> Expr:
    a, b = sp.symbols("a b", positive=True)  # a^2, b^2 = 1 ± delta
    B = sp.Symbol("B", positive=True)
    V = thermal.coherence().subs({thermal.N_plus: (B * a) ** 2, thermal.N_minus: (B * b) ** 2})
    change = slope * (V.diff(a) / (2 * a) - V.diff(b) / (2 * b))
    unknowns = sp.symbols("l:3")
    L = sp.Matrix([[unknowns[0], unknowns[1]], [unknowns[1], unknowns[2]]])
    _prove_equation(L)
    equations = (left_side(V, L) - 2 * change).applyfunc(sp.expand)
    matrix, right = sp.linear_eq_to_matrix(
        [equations[0, 0], equations[0, 1], equations[1, 1]], unknowns
    )
    solution = matrix.adjugate(method="laplace") * right
    top = sp.expand((L * change).trace().xreplace(dict(zip(unknowns, solution, strict=True))))
    within = sp.factor(top) / sp.factor(matrix.det(method="laplace"))
    values = {a: sp.sqrt(1 + delta), b: sp.sqrt(1 - delta), B: sp.sqrt(brightness)}
    total = sp.cancel(sp.together(within.xreplace(values) + _outward(V).xreplace(values)))
    prove(total.diff(_curvature), 0, "the curvature of the overlap drops out")
    return total


@cached
def _dip() -> tuple[Expr, Expr]:
    """(top, bottom) in F = 2 brightness (bandwidth - slope^2 top/bottom)."""
    ratio = sp.factor((bandwidth - information() / (2 * brightness)) / slope**2)
    short = {delta: sp.sqrt(1 - lost), imbalance: sp.sqrt(1 - balance)}
    top, bottom = (sp.factor(sp.expand(part).xreplace(short)) for part in sp.fraction(ratio))
    sign = bottom.subs(brightness, 0)
    return sp.factor(top / sign), sp.factor(bottom / sign)


def plain_form(overlap: Expr, derivative: Expr, width: Expr, where: dict[Expr, Expr]) -> Form:
    top, bottom = _dip()
    where = where | {balance: 1 - imbalance**2, lost: 1 - overlap**2}
    return Form(2 * brightness * (width - derivative**2 * top / bottom), where)


@derives("F_Q_general", "F_Q")
def general() -> Result:
    """Quantum Fisher information per shot for any real PSF, from its autocorrelation.

    It cancels as the overlap nears 1: the kernels for particular PSFs do not.
    """
    plain = plain_form(delta, slope, bandwidth, {})
    steps = BALANCE | {lost: (1 - delta) * (1 + delta)}
    return Result(plain, Form(plain.value, steps), proof=prove_equal)


@derives("F_Q_from_loss", inner=True)
def from_loss() -> Result:
    """`F_Q_general` given 1 - overlap^2, for a caller that can find it without cancellation."""
    loss = argument("loss", "", "1 - overlap^2", low=0, span=(0.2, 1))
    form = plain_form(delta, slope, bandwidth, {})
    value = form.value.xreplace({lost: loss})
    return Result(Form(value, BALANCE), arguments=(loss, slope, bandwidth, brightness, imbalance))


@cached
def stable_steps(autocorrelation: Expr, at: Expr) -> dict[Expr, Expr]:
    """`scaled` and `leak` for images `at` waists apart, by their series where those are close."""
    u = optics.at_x

    def over_square(expression: Expr) -> Expr:
        return near_zero(lambda s: expression.subs(u, sp.sqrt(s)) / s, _square)

    steps = {_square: at**2, scaled: over_square(1 - autocorrelation**2)}
    steps[leak] = over_square(1 - autocorrelation**2 - autocorrelation.diff(u) ** 2) / scaled
    return steps


def _for_psf(autocorrelation: Expr, distance: Expr, projection: Expr) -> Result:
    """F_Q where the overlap is autocorrelation(at_x) at at_x = distance, in waists."""
    u = optics.at_x
    derivative = autocorrelation.diff(u)
    prove(derivative.diff(u).subs(u, 0).doit(), -1, "the bandwidth is 1/waist^2")
    d, dd = named("overlap_", r"\delta"), named("slope_", r"\dot\delta")
    at = named("u", "u", nonnegative=True)
    where = {at: distance, d: autocorrelation.subs(u, at), dd: derivative.subs(u, at)}
    plain = plain_form(d, dd, 1, where)

    # Split off what survives for bright sources: 1 - slope^2/lost, of second order in d.
    top, bottom = _dip()
    rest = sp.collect(sp.expand(bottom - lost * top), brightness, sp.factor) / bottom

    steps = BALANCE | {at: distance} | stable_steps(autocorrelation, at) | {lost: _square * scaled}
    scale = projection / waist**2
    return Result(
        Form(plain.value * scale, plain.where),
        Form(2 * brightness * scale * (leak + (1 - leak) * rest), steps),
        proof=prove_equal,
    )


@derives("F_Q", "F_Q")
def gaussian() -> Result:
    """Quantum Fisher information per shot for the Gaussian PSF, per squared length."""
    result = _for_psf(overlaps.axis_overlap(0, optics.at_x), separation / waist, 1)
    bound = result.plain.expanded().subs(imbalance, 0)
    ideal_sorter = limit.infinite_sorter_equal_sources().plain.expanded()
    prove(bound, ideal_sorter, "F_Q is M_inf for equal sources")
    return result


@derives("F_Q_airy", "F_Q")
def airy() -> Result:
    """Quantum Fisher information per shot behind a circular pupil, per squared length."""
    return _for_psf(optics.autocorrelation("airy"), separation / waist, 1)


@derives("F_Q_sinc", "F_Q")
def sinc() -> Result:
    """Quantum Fisher information per shot behind a slit that resolves x, per squared length."""
    along = separation * sp.Abs(sp.cos(angle)) / waist
    return _for_psf(optics.autocorrelation("sinc"), along, sp.cos(angle) ** 2)
