"""The sorter that reaches the quantum bound: it counts photons in the eigenmodes of L.

All of it happens in eight modes. Four span the two images and their derivatives along the sources'
axis, and the other four have the same shapes times HG1 across it (derivations/quantum_matrix.py).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Array, Floats
from symsr._numeric.engine import one_temporal_mode
from symsr._setups.parameters import PARAMETERS, Slope
from symsr._setups.records import shapes_of
from symsr._setups.sorter import Demultiplexer
from symsr._setups.sources import Sources, check_sources
from symsr.generated import overlaps, quantum_matrix

from .quantum import unknowns_of_the_light

_NEAREST, _FARTHEST = 1e-8, 20.0  # waists
_ROTATIONS = 50  # at most, to diagonalise a 4 x 4 matrix
_NEGLIGIBLE = 1e-14  # the cosine of an angle that was meant to be a right one


class _Span(NamedTuple):
    """The four modes along the axis, and the two sources in terms of them."""

    modes: Floats  # (orders, 4): their HG amplitudes; even and odd ones alternate
    images: Floats  # (4, 2): each source's overlaps with them
    slopes: Floats  # (4, 2): the derivatives of those by the source's position


def _span(x: float) -> _Span:
    """The four modes and the images in them, for sources at +x and -x waists."""
    # The light has a Poisson distribution over the orders, of mean x^2 and standard deviation x.
    n = np.arange(math.ceil(x * x + 12 * x) + 9.0)
    image = overlaps._beta(np.arange(len(n) + 1.0), 0.0, x, 0.0, 1.0)
    below, above = overlaps._ladder_weights(n)
    both = np.stack([image[:-1], below * np.r_[0, image[:-2]] + above * image[1:]], axis=1)
    modes, parts = np.zeros((len(n), 4)), np.zeros((4, 2))
    # Even and odd orders apart, so that nothing cancels as the sources meet.
    for parity in (0, 1):
        modes[parity::2, parity::2], parts[parity::2] = np.linalg.qr(both[parity::2])
    mirror = np.array([1, -1, 1, -1])
    return _Span(
        modes,
        np.c_[parts[:, 0], mirror * parts[:, 0]],
        np.c_[parts[:, 1], -mirror * parts[:, 1]],
    )


def _exactly(values: ArrayLike) -> Array:
    """Convert to fractions, since the unknowns' slopes differ in their last digits only."""
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(values))


def _changes(shares: Array, angle: float, images: Array, slopes: Array) -> dict[str, Array]:
    """dJ/d(parameter) in the eight modes, each up to a factor."""
    nothing, sides = np.zeros((4, 2), int), np.array([1, -1])
    # A step across the axis turns HG0 into HG1 at the rate 1 per waist.
    still, along, across = np.r_[images, nothing], np.r_[slopes, nothing], np.r_[nothing, images]
    cosine, sine = _exactly([math.cos(angle), math.sin(angle)])
    turns = {
        "separation": along * sides * shares,
        "angle": across * sides * shares,
        "offset_x": (cosine * along - sine * across) * shares,
        "offset_y": (sine * along + cosine * across) * shares,
        "brightness": still * shares,
        "imbalance": still * sides,
    }
    halves = {name: turn @ still[:2].T for name, turn in turns.items()}
    padded = {name: np.c_[half, np.zeros((8, 6), int)] for name, half in halves.items()}
    return {name: half + half.T for name, half in padded.items()}


def _logarithmic_derivative(
    span: _Span, sources: Sources, unknown: Sequence[str]
) -> tuple[Floats, Floats]:
    """J's eigenmodes in terms of the eight modes, as columns; and L between those eigenmodes."""
    _, images, slopes = span
    each = float(one_temporal_mode(sources.brightness, sources.temporal_modes)[0])
    # A single source is the limit of a very faint second one.
    shares = np.maximum(1 + np.array([-1, 1]) * sources.imbalance, 1e-20)
    # In J's own eigenmodes, each entry of L is that of dJ times a weight.
    fields = images[:2] * np.sqrt(shares)
    (bright, coupling), (_, faint) = fields @ fields.T
    cosine, sine = (f(math.atan2(2 * coupling, bright - faint) / 2) for f in (math.cos, math.sin))
    turn = np.eye(4)
    turn[:2, :2] = [[cosine, -sine], [sine, cosine]]
    occupations = each * np.r_[(turn.T @ images)[:2] ** 2 @ shares, np.zeros(6)]
    with np.errstate(divide="ignore"):
        weights = quantum_matrix._derivative_weight(occupations[:, None], occupations)
    weights[2:, 2:] = 0  # between empty modes J does not change

    # With these weights F is a scalar product, and an unknown is projected out.
    images, slopes = (_exactly(turn.T) @ _exactly(part) for part in (images, slopes))
    changes = _changes(_exactly(shares), float(sources.angle), images, slopes)
    weights, done = _exactly(weights), list[tuple[Array, Array]]()
    for name in (*unknown, "separation"):
        rest = changes[name]
        for earlier, dual in done:
            rest = rest - earlier * np.sum(dual * rest)
        if square := np.sum(weights * rest * rest):
            done.append((rest, weights * rest / square))
    return np.asarray(np.kron(np.eye(2), turn), float), (weights * rest).astype(float)


def _eigenmodes(matrix: Floats) -> Floats:
    """Eigenvectors by Jacobi's method: LAPACK would lose the entries that are decades smaller."""
    vectors = np.eye(len(matrix))
    for _ in range(_ROTATIONS):
        # The largest first, or a bright mode would be mixed into a faint one and out again.
        i, j = np.unravel_index(abs(np.triu(matrix, 1)).argmax(), matrix.shape)
        if i == j:
            break
        gap = matrix[i, i] - matrix[j, j]
        angle = math.atan2(2 * matrix[i, j] * math.copysign(1, gap), abs(gap)) / 2
        turn = np.eye(len(matrix))
        turn[i, i] = turn[j, j] = math.cos(angle)
        turn[j, i], turn[i, j] = math.sin(angle), -math.sin(angle)
        matrix, vectors = turn.T @ matrix @ turn, vectors @ turn
        matrix[i, j] = matrix[j, i] = 0
    return vectors


def _is_symmetric(sources: Sources, unknown: Sequence[str]) -> bool:
    """Whether L is the same for the mirror image of the sources."""
    along = {"offset_x": math.cos(sources.angle), "offset_y": math.sin(sources.angle)}
    moves = any(abs(share) > _NEGLIGIBLE for name, share in along.items() if name in unknown)
    return sources.imbalance == 0 or ("imbalance" in unknown and not moves)


def _detectors(span: _Span, sources: Sources, unknown: Sequence[str]) -> Floats:
    """The detectors' modes, as columns in terms of the eight modes.

    If an unknown changes the counts only through rounding errors, it is still fitted, and lowers M.
    So the modes are chosen such that each unknown's slope is either large or exactly zero.
    """
    basis, L = _logarithmic_derivative(span, sources, unknown)
    if _is_symmetric(sources, unknown):
        # Modes that are exactly even or odd cannot see what tells left from right.
        odd = np.arange(4) % 2
        lit = _eigenmodes((basis @ L @ basis.T)[:4, :4] * (odd == odd[:, None]))
        lit, dark = np.r_[lit, 0 * lit], np.r_[0 * lit, lit[:, [1, 0, 3, 2]]]
    else:
        # L joins the two modes that hold light to just two others.
        others = np.linalg.qr(L[2:, :2], mode="complete")[0]
        turn = np.eye(8)
        turn[2:, 2:] = others
        lit = basis @ turn[:, :4] @ _eigenmodes((turn.T @ L @ turn)[:4, :4])
        dark = basis @ turn[:, 4:]
    if all(PARAMETERS[name].slope is Slope.LIGHT for name in unknown):
        return np.asarray(lit)
    # Mixing with a dark mode splits a count in two. The difference shows a move across the axis.
    return np.asarray(np.c_[lit + dark, lit - dark] / math.sqrt(2))


def _in_the_lab(outputs: Floats, angle: float) -> dict[tuple[int, int], Floats]:
    """From HG modes along and across the axis, shape (2, orders, K), to those along x and y.

    Creation operators turn as coordinates do, so each mode expands by the binomial theorem.
    """
    cosine, sine = math.cos(angle), math.sin(angle)
    columns: dict[tuple[int, int], Floats] = {}
    for order, (plain, crossed) in enumerate(outputs.transpose(1, 0, 2)):
        for n in range(order + 1):
            m = order - n
            share = math.sqrt(math.comb(order, n)) * cosine**n * sine**m
            for mode, amplitudes in (
                ((n, m), share * plain),
                ((n + 1, m), -sine * math.sqrt(n + 1) * share * crossed),
                ((n, m + 1), cosine * math.sqrt(m + 1) * share * crossed),
            ):
                if amplitudes.any():
                    columns[mode] = columns.get(mode, 0) + amplitudes
    return dict(sorted(columns.items()))


def optimal_sorter(d: float, sources: Sources, unknown: Sequence[str] = ()) -> Demultiplexer:
    """A sorter that reaches the quantum bound at one separation, for the Gaussian PSF.

    Parameters
    ----------
    d : float
        The separation it is made for, from 1e-8 to 20 waists.
    sources : Sources
        One setup, with the values that the unknowns are expected to have.
    unknown : sequence of str
        As for `sensitivity`. The sorter reaches `quantum_fisher_information` with the same ones.

    Returns
    -------
    Demultiplexer
        Centred on the sources' midpoint. Each row of its `crosstalk` is a detector's mode, by its
        amplitudes in the Hermite-Gauss `modes`. There are four, or eight if the angle or an
        offset is unknown.
    """
    check_sources(sources)
    if shape := checks.broadcast(shapes_of(sources)):
        raise ValueError(f"optimal_sorter takes a single setup, not one of shape {shape}")
    checks.real("brightness", sources.brightness, 0, strict=True)
    distance = checks.scalar("separation", d) / float(sources.waist)
    checks.real("the separation, in waists,", distance, _NEAREST, _FARTHEST)
    names = unknowns_of_the_light(unknown)
    span = _span(distance / 2)
    detectors = _detectors(span, sources, names).reshape(2, 4, -1)
    columns = _in_the_lab(span.modes @ detectors, float(sources.angle))
    matrix = np.array([*columns.values()], complex).T
    return Demultiplexer(modes=list(columns), crosstalk=matrix)
