"""The average over a jittering pointing, in mpmath (derivations/jitter.py)."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import numpy as np

from symsr._algebra.evaluation.multiprecision import Number, mp
from symsr._numeric.engine import Points, nodes_per_axis
from symsr._setups.parameters import OFFSET
from symsr._setups.sources import Sources

from ._model import Point, Terms, plain, readings_at_rest


def _nodes(point: Point) -> list[tuple[Number, Number, Number]]:
    """Gauss-Hermite nodes along x and y in units of the jitter, and their probabilities."""
    rough = Points.of(
        0.0, Sources(temporal_modes=np.inf), dataclasses.replace(point.measurement, jitter=0)
    )
    rough = rough.replace(
        jitter=float(point.jitter / point.waist), brightness=float(point.brightness)
    )
    z, weights = mp.gauss_quadrature(nodes_per_axis(rough, point.depth), "hermite")
    # Mirrored nodes must cancel exactly where a slope vanishes by symmetry.
    line = [
        ((z[k] - z[len(z) - 1 - k]) / mp.sqrt(2), (weights[k] + weights[len(z) - 1 - k]) / 2)
        for k in range(len(z))
    ]
    return [(x, y, v * w / mp.pi) for (x, v), (y, w) in itertools.product(line, line)]


def readings_at(point: Point, names: Sequence[str]) -> Terms:
    """What the detectors record, in their own units, with a slope for each named parameter."""
    if not point.jitter and "jitter" not in names:
        return readings_at_rest(point, names)
    # The jitter's slope is zero at zero, and has its direction only in the limit.
    jitter = point.jitter or mp.cbrt(mp.eps) * min(point.separation or point.waist, point.waist)
    needed = list(
        dict.fromkeys(n for name in names for n in (OFFSET if name == "jitter" else [name]))
    )
    x, y, weights = zip(*_nodes(dataclasses.replace(point, jitter=jitter)), strict=True)
    moved = (
        dataclasses.replace(
            point, offset_x=point.offset_x + jitter * u, offset_y=point.offset_y + jitter * v
        )
        for u, v in zip(x, y, strict=True)
    )
    each = [readings_at_rest(one, needed) for one in moved]

    def average(
        values: Sequence[Sequence[Number]], factors: Sequence[Number] = weights
    ) -> list[Number]:
        return [mp.fdot(factors, same) for same in zip(*values, strict=True)]

    def slope(name: str) -> list[Number]:
        if name != "jitter":
            return average([one.slopes[needed.index(name)] for one in each])
        # A larger jitter moves every node outwards.
        slopes = [one.slopes[needed.index(axis)] for axis in OFFSET for one in each]
        return average(slopes, [w * z for w, z in zip(weights * 2, x + y, strict=True)])

    mean = average([one.mean for one in each])
    scale = plain("pointing_scale")(1 / mp.mpf(point.measurement.jitter_draws))

    @functools.cache
    def rows() -> list[Sequence[Number]]:
        found: list[list[Number]] = [[] for _ in mean]
        for root, one in zip(map(mp.sqrt, weights), each, strict=True):
            for row, own, here, usual in zip(found, one.rows(), one.mean, mean, strict=True):
                row += [root * u for u in (*own, scale * (here - usual))]
        return list(found)

    diagonal = average([one.diagonal for one in each])
    return Terms(
        mean, [*map(slope, names)], lambda k, el: mp.fdot(rows()[k], rows()[el]), rows, diagonal
    )
