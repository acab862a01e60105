"""Pointing jitter: average what the detectors record over a random offset (derivations/jitter.py).

The average is a Gauss-Hermite quadrature, each of whose nodes is one more point for the earlier
stages. The columns of U, and the mean's deviation from its average, are expanded in the offset;
each term of that expansion is a column of the new U.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from symsr._common.checks import Floats
from symsr._setups.camera import Camera
from symsr._setups.optics import GAUSSIAN
from symsr._setups.parameters import OFFSET
from symsr.generated.jitter import _pointing_scale

from .points import Points
from .terms import ROUNDING, ReadingTerms
from .wide import narrow

# The first three stages, for a block and the names of its slopes.
TermsOf: TypeAlias = Callable[[Points, Sequence[str]], ReadingTerms]

_DIGITS = 10  # that the quadrature aims at
# With this many nodes at least, and the one or two that `nodes_per_axis` adds, eight more nodes
# change a result by less than 1e-11, for jitter from 0.001 to 0.5 waists and up to 1e6 photons.
_FEWEST_NODES = 3
# The slope by the jitter's square is a difference over the nodes, which cancels as the jitter goes
# to zero. Below this many waists, the slope at this jitter is used. Its rounding error and its
# difference from the slope at zero are then both about 1e-10.
_LEAST_JITTER = 3e-6


class Nodes(NamedTuple):
    """Pointings in units of the jitter, with their probabilities; the first three are (N,)."""

    x: Floats
    y: Floats
    weights: Floats
    # (N, terms): takes values at the nodes to their coefficients in the orthonormal Hermite
    # polynomials, the constant one first. The products of coefficients add up to mean products.
    expansion: Floats


def nodes_per_axis(points: Points, digits: float = _DIGITS) -> int:
    """For exp(-t z^2/2) and a normal z, each further node gains the factor t/(2 + t).

    The sharpest integrand is a squared intensity, exp(-4 r^2) on a camera. That of a mode varies
    the faster the higher it is, and starts with a power that takes some nodes of its own.
    """
    layout, jitter = points.layout, float(np.max(points.jitter / points.waist))
    is_camera, curvature = isinstance(points.measurement, Camera), 8.0
    if layout.basis is GAUSSIAN and not is_camera:
        curvature = 4.0 + 2 * int(layout.indices.max())
    t = max(curvature * jitter**2, 1e-100)
    # In bright light the correlations explain most of D, and more digits of them count.
    digits += math.log10(1 + float(np.max(points.brightness)))
    return max(math.ceil(digits / math.log10(1 + 2 / t)), _FEWEST_NODES) + (1 if is_camera else 2)


@functools.lru_cache(maxsize=8)
def _nodes(count: int) -> Nodes:
    from scipy.special import roots_hermitenorm

    z, weights = roots_hermitenorm(count)
    weights = weights / weights.sum()
    line = np.polynomial.hermite_e.hermevander(z, count - 1)
    line *= weights[:, None] / np.sqrt(weights @ line**2)
    # Terms of a higher total degree are as small as the quadrature's error.
    kept = np.add.outer(range(count), range(count)).ravel() < count
    expansion = np.kron(line, line)[:, kept].astype(float)
    return Nodes(np.repeat(z, count), np.tile(z, count), expansion[:, 0].copy(), expansion)


def _pointings(block: Points) -> tuple[Points, Nodes]:
    """Each point of a block at every node, without jitter. The nodes run fastest."""
    nodes = _nodes(nodes_per_axis(block))
    spread = block.take(np.repeat(np.arange(block.size), len(nodes.weights)))
    x, y = (spread.jitter * np.tile(z, block.size) for z in (nodes.x, nodes.y))
    return spread.replace(
        offset_x=spread.offset_x + x, offset_y=spread.offset_y + y, jitter=0.0
    ), nodes


def column_count(points: Points) -> int:
    """The most columns of U that `averaged` gives for any block of these points."""
    each = 4 if np.any(points.temporal_modes < math.inf) else 0  # the columns of the bunching
    if points.measurement.jitter_draws < math.inf:
        each += 1  # the mean's deviation from its average
    return min(each * math.comb(nodes_per_axis(points) + 1, 2), points.measurement.n_detectors)


def _mean_slope(values: Floats, weights: Floats) -> Floats:
    """The mean of slopes of shape (K, P, N). Where they cancel, their rounding is no slope."""
    mean, size = (v @ weights[:, None] for v in (values, abs(values)))
    return np.where(abs(mean) > ROUNDING * size, mean, 0.0)[..., 0]


def averaged(at_rest: TermsOf, block: Points, names: Sequence[str]) -> ReadingTerms:
    """The terms with jitter. The slope for "jitter" is that by its square, in squared waists."""
    others = [name for name in names if name != "jitter"]
    spread, nodes = _pointings(block)
    # The earlier stages need one slope at least; a spare one is dropped.
    terms, weights = at_rest(spread, others or ["separation"]), nodes.weights

    def by_node(array: Floats) -> Floats:
        return array.reshape(-1, block.size, len(weights))

    def expanded(array: Floats) -> Floats:
        flat = np.ascontiguousarray(narrow(array)).reshape(-1, len(weights))
        return (flat @ nodes.expansion).reshape(array.shape[0], block.size, -1)

    mean, diagonal = ((by_node(part) @ weights[:, None])[..., 0] for part in terms[:2])
    slopes = {
        n: _mean_slope(by_node(s), weights) for n, s in zip(others, terms.slopes, strict=False)
    }
    redo = np.broadcast_to(terms.redo, spread.size).reshape(block.size, -1).any(axis=1)
    if "jitter" in names:
        slopes["jitter"] = _by_variance(at_rest, block)

    is_bunched = np.any(block.temporal_modes < math.inf)
    parts = [expanded(column) for column in terms.columns if is_bunched]
    # This is one over the root of the draws, and zero for fast jitter.
    if scale := _pointing_scale(1 / block.measurement.jitter_draws):
        parts.append(scale * expanded(terms.mean)[..., 1:])
    columns = _fewest_columns(parts) if parts else [0 * narrow(mean)]
    return ReadingTerms(mean, diagonal, columns, [slopes[name] for name in names], np.asarray(redo))


def _fewest_columns(parts: Sequence[Floats]) -> list[Floats]:
    """At most K columns with the same U U^T as the parts, which have the shape (K, P, terms)."""
    columns = np.concatenate(parts, axis=-1).transpose(1, 2, 0)
    if columns.shape[1] > columns.shape[2]:
        columns = np.asarray(np.linalg.qr(columns, mode="r"))
    return list(columns.transpose(1, 2, 0))


def _by_variance(at_rest: TermsOf, block: Points) -> Floats:
    """The mean's slope by the jitter's square: a larger jitter moves every node outwards."""
    block = block.replace(jitter=np.maximum(block.jitter, _LEAST_JITTER * block.waist))
    spread, nodes = _pointings(block)
    shape = (-1, block.size, len(nodes.weights))
    by_x, by_y = (slope.reshape(shape) for slope in at_rest(spread, OFFSET).slopes)
    outwards = (by_x * nodes.x + by_y * nodes.y) @ nodes.weights[:, None]
    return outwards[..., 0] / (2 * block.jitter / block.waist)
