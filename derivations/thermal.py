"""The thermal state in the image plane and its normally ordered moments (section II)."""

from collections.abc import Sequence

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.steps import cached, note
from symsr._algebra.symbols import brightness, image_overlap, imbalance, named

# Mean photon numbers of the symmetric and antisymmetric image modes b+ and b-.
N_plus, N_minus = named("N_plus", "N_+", positive=True), named("N_minus", "N_-", positive=True)
OCCUPATIONS = {N_plus: brightness * (1 + image_overlap), N_minus: brightness * (1 - image_overlap)}

# Each source's mean photon number, in units of N. Source 1 is at +r0.
SOURCE_WEIGHTS = (1 - imbalance, 1 + imbalance)
# The photons per shot that reach the image from each.
SOURCE_PHOTONS = tuple(brightness * weight for weight in SOURCE_WEIGHTS)

# Rows: the modes s+ and s-. Columns: the two sources.
SPLITTER = sp.ImmutableMatrix([[1, 1], [1, -1]]) / sp.sqrt(2)


def source_p_function(intensity: Expr, mean: Expr) -> Expr:
    """P-function of one thermal mode at |alpha|^2 = intensity (eq. 2)."""
    return sp.exp(-intensity / mean) / (sp.pi * mean)


@cached
def unit_source_moment(creators: int, annihilators: int) -> Expr:
    """The integral of conj(alpha)^i alpha^j over a P-function of unit mean."""
    r, phase = sp.symbols("r phase", positive=True)
    alpha, mean = named("alpha", complex=True), named("mean_number", r"\bar{n}", positive=True)
    density = source_p_function(abs(alpha) ** 2, mean)
    density = note("P-function of a thermal source", r"P(\alpha)", density, "2").subs(mean, 1)
    turn = sp.integrate(sp.exp(sp.I * (annihilators - creators) * phase), (phase, 0, 2 * sp.pi))
    if turn == 0:
        return turn
    radial = r ** (creators + annihilators + 1) * density.subs(alpha, r)
    return turn * sp.integrate(radial, (r, 0, sp.oo))


def transfer() -> Expr:
    """The map from source amplitudes, in units of sqrt(N), to b+ and b- (eqs. 6, 7).

    Loss mixes in vacuum, which adds nothing to a normally ordered moment.
    """
    matrix = sp.diag(sp.sqrt(N_plus), sp.sqrt(N_minus)) * SPLITTER
    note("From the two sources to the image modes", "T", Form(matrix, OCCUPATIONS), "6, 7")
    return matrix


def moment_by_integration(creators: Sequence[int], annihilators: Sequence[int]) -> Expr:
    """<b†... b...> as the P-function integral (eq. 20); index 0 is b+, 1 is b-."""
    alpha, conjugate = sp.symbols("alpha:2"), sp.symbols("conjugate:2")
    b, b_dagger = transfer() * column(*alpha), transfer() * column(*conjugate)
    product = sp.Mul(*(b_dagger[i] for i in creators), *(b[j] for j in annihilators))
    total = sp.Integer(0)
    for powers, coefficient in sp.Poly(product, *conjugate, *alpha).terms():
        for source, weight in enumerate(SOURCE_WEIGHTS):
            i, j = powers[source], powers[source + 2]
            coefficient *= unit_source_moment(i, j) * weight**i
        total += coefficient
    return sp.factor(total)


@cached
def coherence() -> Expr:
    """V_ij = <b_i† b_j>, which fixes the whole Gaussian state."""
    unit_source_moment(1, 1)  # first, so that the recorded steps start from the P-function
    matrix = sp.ImmutableMatrix(2, 2, lambda i, j: moment_by_integration([i], [j]))
    text = "The image modes' coherence matrix, by integrating over the P-function"
    return note(text, r"\langle b_i^\dagger b_j \rangle", matrix, "12, 20")


def moment(creators: Sequence[int], annihilators: Sequence[int]) -> Expr:
    """<b†... b...> at any order by Wick's theorem: a permanent of V."""
    if len(creators) != len(annihilators):
        return sp.Integer(0)
    return sp.factor(coherence().extract(list(creators), list(annihilators)).per())


def image_p_function(b: Expr, b_dagger: Expr) -> Expr:
    """The sources' P-function carried to the image plane (eq. 10); b are 2-columns."""
    inverse = transfer().inv()
    alpha, conjugate = inverse * b, inverse * b_dagger
    sources = [source_p_function(conjugate[i] * alpha[i], SOURCE_WEIGHTS[i]) for i in range(2)]
    return sp.Mul(*sources) * inverse.det() ** 2


@derives("V", "V", "12")
def image_coherence() -> Result:
    """Coherence matrix <b_i† b_j> of the image modes (b+, b-), in photons per shot."""
    return Result(Form(coherence(), OCCUPATIONS))


@derives("thermal_moments", r"\langle b^{\dagger n} b^n \rangle", "21")
def thermal_moments(order: int = 4) -> Result:
    """Normally ordered moments of the image modes with `order` operators in all.

    Entry (i, j) has b- in i of the creators and j of the annihilators, and b+ in the
    rest. Moments with unequal numbers of creators and annihilators vanish.
    """
    if order < 2 or order % 2:
        raise ValueError(f"order must be even and at least 2 (odd moments vanish), not {order}")
    half = order // 2
    strings = [[0] * (half - i) + [1] * i for i in range(half + 1)]
    wick = sp.ImmutableMatrix([[moment(i, j) for j in strings] for i in strings])
    direct = sp.ImmutableMatrix([[moment_by_integration(i, j) for j in strings] for i in strings])
    prove(wick, direct, "Wick's theorem gives the P-function integral")
    return Result(Form(wick, OCCUPATIONS))
