"""The quantum Fisher matrix of two thermal sources, and the bound on d with unknowns.

F_ij = tr(L_i dJ/dj), with L as in `quantum`. What moves J within the two images' span depends on
the brightness. What turns an image out of that span gives 4 photons times the squared rate.

Along the sources' axis the parameters are their distance u and the offset a, both in waists, with
the brightness and the imbalance. Across it, a round PSF's images turn outwards only.
"""

import itertools
from collections.abc import Sequence

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.equality import prove_equal
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.stable import BALANCE, balance
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import (
    F_K,
    F_L,
    angle,
    argument,
    brightness,
    imbalance,
    named,
    reals,
    same,
    separation,
    waist,
)
from symsr.derivations import covariance, optics, overlaps, quantum, thermal
from symsr.derivations.quantum import delta, slope


def _share(name: str, latex: str, meaning: str) -> Expr:
    return argument(name, latex, meaning, low=0, span=(1e-6, 1))


# Two shares, each with its complement to 1. Results are written as sums of products of these
# four, which do not cancel when one of them is small.
shared = _share("images_shared", r"\nu", "delta^2")
lost = _share("images_lost", r"\lambda", "1 - delta^2")
inward = _share("turn_inward", r"\iota", "slope^2/lost: the share of a turn within the span")
outward = _share("turn_outward", r"\omega", "1 - slope^2/lost")
DISTANCE, OFFSET, BRIGHTNESS, IMBALANCE = range(4)
# How fast each source moves along the axis with the distance, and with the offset.
_MOVES = [(sp.S.Half, -sp.S.Half), (-1, -1)]
# The unknowns of the light, in the order of the rows of `reduced_blocks`.
LIGHT_UNKNOWNS = [(), (BRIGHTNESS,), (IMBALANCE,), (BRIGHTNESS, IMBALANCE)]


def _outward(moves: Sequence[Sequence[Expr]]) -> Expr:
    """The matrix for these moves of the sources, if each image turned wholly out of the span."""
    rates = sp.Matrix(moves)
    return (4 * rates * sp.diag(*thermal.SOURCE_PHOTONS) * rates.T).applyfunc(sp.factor)


@cached
def _within() -> DomainMatrix:
    """The part from within the span, with the rows and columns of moves divided by the slope.

    With the two images as a basis, J is diag(photons) and their scalar products are S. For
    Y = <image|L|image> and dJ = C the equation for L reads n Y inv(S) + inv(S) Y n + 2 n Y n = 2 C.
    """
    quantum.information()  # which proves that equation
    S, n = sp.Matrix([[1, delta], [delta, 1]]), sp.diag(*thermal.SOURCE_PHOTONS)
    changes = []
    for plus, minus in _MOVES:
        # An image's derivative is orthogonal to it, and overlaps the other image by the slope.
        turns = S.inv() * sp.Matrix([[0, -minus], [plus, 0]])
        changes.append(turns * n + n * turns.T)
    changes += [n.diff(brightness), n.diff(imbalance)]
    y = sp.symbols("y:3")
    Y, entries = sp.Matrix([[y[0], y[1]], [y[1], y[2]]]), [(0, 0), (0, 1), (1, 1)]
    left = n * Y * S.inv() + S.inv() * Y * n + 2 * n * Y * n
    system, right, traces = (
        DomainMatrix.from_Matrix(matrix).convert_to(sp.QQ.frac_field(brightness, imbalance, delta))
        for matrix in (
            column(*(left[k] for k in entries)).jacobian(y),
            sp.Matrix([[2 * change[k] for change in changes] for k in entries]),
            column(*((Y * change).trace() for change in changes)).jacobian(y),
        )
    )
    return traces * system.lu_solve(right)


def _homogeneous(expression: Expr) -> Expr:
    """Factor, with each polynomial in delta^2 and imbalance^2 homogeneous in it and its complement.

    For these results all its terms then have one sign.
    """
    square, result = sp.Dummy(), sp.S.One
    top, bottom = sp.fraction(sp.cancel(expression))
    for side, polynomial in ((1, top), (-1, bottom)):
        odd = sp.Mul(
            *(s for s in (delta, imbalance) if sp.Poly(polynomial, s).degree() % 2 and polynomial)
        )
        even = sp.expand(polynomial / odd).subs(
            {delta: sp.sqrt(shared), imbalance: sp.sqrt(square)}
        )
        number, factors = sp.factor_list(even)
        for factor, power in factors:
            weights = sp.Poly(factor, brightness).as_dict()
            for key in weights:
                for part, rest in ((shared, lost), (square, balance)):
                    whole = sp.Poly(weights[key], part)
                    terms = (
                        c * part**k * (part + rest) ** (whole.degree() - k)
                        for (k,), c in whole.terms()
                    )
                    weights[key] = sp.expand(sum(terms))
            sign = sp.sign(sp.Poly(weights[min(weights)], shared, lost, square, balance).LC())
            tidy = sum(sp.factor(sign * weight) * brightness**k for (k,), weight in weights.items())
            result, number = result * tidy ** (side * power), number * sign**power
        result *= (number * odd) ** side
    result = result.subs(square, imbalance**2)
    plain = result.subs({shared: delta**2, lost: 1 - delta**2, balance: 1 - imbalance**2})
    prove(sp.cancel(plain - expression), 0, "the homogeneous form is the same")
    return result


def _moves_block(unknown: Sequence[int]) -> Expr:
    """The distance's and the offset's block of `_within` over `inward`, with these unknowns."""
    F, moves, others = _within(), [DISTANCE, OFFSET], list(unknown)
    block = F.extract(moves, moves)
    if others:
        block -= F.extract(moves, others) * F.extract(others, others).lu_solve(
            F.extract(others, moves)
        )
    return block.to_Matrix() * (1 - delta**2)


@cached
def _along() -> Expr:
    """The matrix of (distance, offset, brightness, imbalance)."""
    F, block, turning = _within().to_Matrix(), _moves_block(()), _outward(_MOVES)

    def entry(i: int, j: int) -> Expr:
        if j < BRIGHTNESS:
            return outward * turning[i, j] + inward * _homogeneous(block[i, j])
        return (slope if i < BRIGHTNESS else 1) * _homogeneous(F[i, j])

    upper = {key: entry(*key) for key in itertools.combinations_with_replacement(range(4), 2)}
    meanings = {outward: 1 - inward, inward: slope**2 / lost, lost: 1 - shared, shared: delta**2}
    first = Form(upper[0, 0], dict(reversed((meanings | BALANCE).items()))).expanded()
    prove(sp.cancel(first - quantum.information().subs(quantum.bandwidth, 1)), 0, "F_dd is F_Q")
    return sp.ImmutableMatrix(4, 4, lambda i, j: upper[min(i, j), max(i, j)])


@cached
def _reduced(unknown: tuple[int, ...]) -> list[Expr]:
    """The diagonal and the determinant of the distance's and the offset's block."""
    within, turning = _moves_block(unknown), _outward(_MOVES)
    diagonal = [outward * turning[k, k] + inward * _homogeneous(within[k, k]) for k in range(2)]
    # The determinant of a sum of two 2 x 2 matrices, with no term that another cancels.
    parts = (turning.det(), (turning.adjugate() * within).trace(), within.det(method="laplace"))
    weights = (outward**2, outward * inward, inward**2)
    return [*diagonal, sum(w * _homogeneous(part) for w, part in zip(weights, parts, strict=True))]


def _images(autocorrelation: Expr, distance: Expr) -> tuple[dict[Expr, Expr], dict[Expr, Expr]]:
    """The plain and the stable definitions of all that depends on the two images."""
    at, u = optics.at_x, named("u", "u")
    start = {u: distance, delta: autocorrelation.subs(at, u)}
    start |= {slope: autocorrelation.diff(at).subs(at, u), shared: delta**2}
    plain = {lost: 1 - shared, inward: slope**2 / lost, outward: 1 - inward}
    steps = quantum.stable_steps(autocorrelation, u)
    rate = sp.cancel(autocorrelation.diff(at) / at).subs(at, u)
    stable = {lost: u**2 * quantum.scaled, inward: rate**2 / quantum.scaled, outward: quantum.leak}
    return start | {balance: 1 - imbalance**2} | plain, start | BALANCE | steps | stable


_PSFS = {
    "gaussian": lambda: overlaps.axis_overlap(0, optics.at_x),
    "airy": lambda: optics.autocorrelation("airy"),
    "sinc": lambda: optics.autocorrelation("sinc"),
}


def _matrix(psf: str) -> Result:
    cosine, sine, is_round = sp.cos(angle), sp.sin(angle), psf != "sinc"
    distance = separation / waist * (1 if is_round else cosine)
    # A row for each of the six parameters. `along` has the rates at which it changes the distance,
    # offset, brightness and imbalance; `across` those at which it moves each source sideways.
    offsets = [(cosine, -sine), (sine, cosine)] if is_round else [(1, 0), (0, 0)]
    along = [(distance.diff(s), 0, 0, 0) for s in (separation, angle)]
    along += [(0, 0, 1, 0), (0, 0, 0, 1), *((0, a / waist, 0, 0) for a, _ in offsets)]
    turning = [move * distance if is_round else 0 for move in _MOVES[DISTANCE]]
    across = [(0, 0), turning, (0, 0), (0, 0), *((-b / waist, -b / waist) for _, b in offsets)]

    names, letters = {}, ["u", "a", "N", r"\gamma"]
    for i, j in itertools.combinations_with_replacement(range(4), 2):
        if _along()[i, j] != 0:
            names[i, j] = named(f"F{i}{j}", f"F_{{{letters[i]} {letters[j]}}}")
    F = sp.Matrix(4, 4, lambda i, j: names.get((min(i, j), max(i, j)), 0))
    value = sp.Matrix(along) * F * sp.Matrix(along).T + _outward(across)
    where = {symbol: _along()[key] for key, symbol in names.items()}
    if is_round:
        # Far apart the two offsets' entries are alike, and their difference must not be subtracted.
        dip = inward * _homogeneous(_moves_block(())[1, 1] - _outward(_MOVES)[1, 1])
        between = sp.expand(value[4, 5].subs(F[1, 1], F[1, 1] + _outward(_MOVES)[1, 1]))
        value[4, 5] = value[5, 4] = between.subs(F[1, 1], dip)
    plain, stable = _images(_PSFS[psf](), distance)
    value = sp.ImmutableMatrix(value.applyfunc(sp.factor_terms))
    return Result(
        Form(value, plain | where),
        Form(value, stable | where),
        generic=(separation, imbalance),
        proof=prove_equal,
    )


@derives("F_Q_matrix", r"\mathcal{F}", samples=8)
def gaussian() -> Result:
    """Quantum Fisher matrix per shot for the Gaussian PSF.

    The parameters are the separation, the angle, the brightness, the imbalance, and the offsets
    along x and y. For a single source the imbalance's own entry is infinite.
    """
    return _matrix("gaussian")


@derives("F_Q_matrix_airy", r"\mathcal{F}", samples=8)
def airy() -> Result:
    """`F_Q_matrix` behind a circular pupil."""
    return _matrix("airy")


@derives("F_Q_matrix_sinc", r"\mathcal{F}", samples=8)
def sinc() -> Result:
    """`F_Q_matrix` behind a slit that resolves x."""
    return _matrix("sinc")


@derives("F_Q_all_unknown", "F_Q")
def all_unknown() -> Result:
    """Quantum bound per shot and squared length for the Gaussian PSF, if nothing else is known.

    The angle, the brightness, the imbalance and both offsets are unknown.
    """
    _, offset, determinant = _reduced(LIGHT_UNKNOWNS[-1])
    block, entry = named("block", r"\Delta"), named("F11", "F_{a a}")
    where = {block: determinant, entry: offset}
    forms = [
        Form(block / entry / waist**2, steps | where)
        for steps in _images(_PSFS["gaussian"](), separation / waist)
    ]
    return Result(forms[0], forms[1], generic=(separation,), proof=prove_equal)


def _images_kernel(psf: str) -> Result:
    distance = argument("distance", "u", "In waists", low=0, span=(1e-12, 8))
    forms = [
        Form(column(shared, lost, inward, outward), steps)
        for steps in _images(_PSFS[psf](), distance)
    ]
    return Result(forms[0], forms[1])


@derives("images_gaussian", inner=True)
def images_gaussian() -> Result:
    """The last four arguments of `reduced_blocks` for the Gaussian PSF."""
    return _images_kernel("gaussian")


@derives("images_airy", inner=True)
def images_airy() -> Result:
    """The same behind a circular pupil."""
    return _images_kernel("airy")


@derives("images_sinc", inner=True)
def images_sinc() -> Result:
    """The same behind a slit."""
    return _images_kernel("sinc")


@derives("reduced_blocks", inner=True)
def reduced_blocks() -> Result:
    """(F_uu, F_aa, determinant) with the light known; then its brightness, imbalance, both not."""
    value = column(*(part for unknown in LIGHT_UNKNOWNS for part in _reduced(unknown)))
    arguments = (brightness, imbalance, shared, lost, inward, outward)
    return Result(Form(value, BALANCE), arguments=arguments)


@derives("across_information", inner=True)
def across_information() -> Result:
    """On the offset across the axis, in waists, with the angle known and with it unknown."""
    F = _outward(_MOVES)
    value = column(F[1, 1], _homogeneous(F.det() / F[0, 0]))
    return Result(Form(value, BALANCE))


@derives("bound_with_offset", inner=True)
def bound_with_offset() -> Result:
    """The bound on u with an unknown offset, of which the squared share `along` is along the axis.

    `across` is what the rest of that offset tells about it.
    """
    uu, aa, determinant, along, across = (
        _share(name, "", "") for name in ("block_uu", "block_aa", "block_det", "along", "across")
    )
    mixed = sp.Dummy()  # the square of F_ua
    schur = (uu - along * mixed / (along * aa + across)).subs(mixed, uu * aa - determinant)
    return Result(Form(sp.factor(schur)), arguments=(uu, aa, determinant, along, across))


@cached
def _prove_counting_is_optimal() -> None:
    """In the eigenmodes of L, X = sum l_k N_k is a†La. Its slope and its variance are tr(L dJ).

    So its sensitivity, slope^2/variance, is the bound. With unknowns, L = sum c_i L_i for the first
    row c of inv(F): then its slope is 1 for d and 0 for the others, and its variance is inv(F)_00.
    """
    modes, eigenvalues = range(3), reals("l0 l1 l2")
    fields = [reals(f"plus{k} minus{k}") for k in modes]
    J = sp.Matrix(fields) * sp.diag(*thermal.SOURCE_PHOTONS) * sp.Matrix(fields).T
    L = sp.diag(*eigenvalues)

    def between(k: int, el: int) -> Expr:
        overlaps = dict(zip(F_K + F_L, fields[k] + fields[el], strict=True))
        return covariance.covariance().xreplace(overlaps | {same: sp.Integer(k == el)})

    variance = column(*eigenvalues).dot(sp.Matrix(3, 3, between) * column(*eigenvalues))
    prove(variance, (L * quantum.left_side(J, L)).trace() / 2, "counting has the variance tr(L dJ)")
    F = sp.Matrix(3, 3, lambda i, j: named(f"F{min(i, j)}{max(i, j)}"))
    c = F.adjugate()[0, :] / F.det()
    prove(c * F, sp.Matrix([[1, 0, 0]]), "this L responds to the separation alone")
    prove((c * F * c.T)[0], c[0], "its variance is the inverse of the bound")


@derives("derivative_weight", inner=True)
def derivative_weight() -> Result:
    """L_ab over dJ_ab, between eigenmodes of J that hold these numbers of photons."""
    _prove_counting_is_optimal()
    first, second = (_share(name, "", "Photons") for name in ("first_photons", "second_photons"))
    left = quantum.left_side(sp.diag(first, second), sp.ones(2))[0, 1]
    return Result(Form(note("The weight of an entry of dJ in L", r"L_{ab}/J'_{ab}", 2 / left)))
