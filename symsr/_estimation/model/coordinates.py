"""The coordinates in which a joint fit steps.

The counts fix the light's centroid and its second moment far better than the midpoint, the
separation and the imbalance. In those parameters the good fits lie in a narrow, curved valley. It
is straight in these coordinates:

- an unknown offset is measured from the centroid rather than from the midpoint;
- d and the imbalance g become d sqrt(1 - g^2), which is twice the pair's rms size, and d g;
- the jitter, which has no effect in first order, becomes its square over the waist.
"""

from typing import NamedTuple

import numpy as np

from symsr._common.checks import Array, Flags, Floats
from symsr._setups.parameters import OFFSET, PARAMETERS

from .model import Model

# In waists: the jitter that stands for none, and the most that is fitted, which is slow already.
_STILL, MOST_JITTER = 1e-6, 0.5


def _centroid(model: Model, values: Floats) -> Array:
    """The light's centroid from the sources' midpoint, as x + iy."""
    points = model.points(values)
    return np.asarray(points.separation * points.imbalance * np.exp(1j * points.angle) / -2)


def shifted(model: Model, values: Floats, by: Array) -> Floats:
    """Add x + iy to the unknown components of the offset, along the second axis and in place."""
    for name, part in zip(OFFSET, (by.real, by.imag), strict=True):
        if name in model.unknown:
            values[:, model.names.index(name)] += part
    return values


def at_same_centroid(model: Model, old: Floats, **changes: Floats | float) -> Floats:
    """Change those of the named parameters that are fitted, but keep the centroid if possible."""
    new = old.copy()
    for name, value in changes.items():
        if name in model.names:
            new[:, model.names.index(name)] = value
    return shifted(model, new, _centroid(model, new) - _centroid(model, old))


class Coordinates(NamedTuple):
    """Converts values to coordinates and back; both have the shape (P, n)."""

    model: Model
    imbalance: int | None  # its column, if it and the separation are both free
    jitter: int | None  # its column, if it is free
    is_centred: bool  # whether any of the offset is unknown

    @staticmethod
    def of(model: Model, held: Flags) -> "Coordinates":
        free = np.flatnonzero(model.among("imbalance") & ~held)
        column = int(free[0]) if free.size and not (held[0] or model.signed) else None
        jitter = np.flatnonzero(model.among("jitter") & ~held)
        return Coordinates(
            model,
            column,
            int(jitter[0]) if jitter.size else None,
            bool(set(OFFSET) & set(model.unknown)),
        )

    @property
    def waist(self) -> float:
        return float(self.model.setup.waist)

    def of_values(self, values: Floats) -> Floats:
        place = values.copy()
        if k := self.imbalance:
            d, g = values[:, 0], values[:, k]
            place[:, 0] = np.maximum(d * np.sqrt((1 - g) * (1 + g)), self.model.floor)
            place[:, k] = d * g
        if k := self.jitter:
            place[:, k] = np.clip(values[:, k] / self.waist, _STILL, MOST_JITTER) ** 2 * self.waist
        return shifted(self.model, place, -_centroid(self.model, values))

    def values(self, place: Floats) -> Floats:
        values = place.copy()
        if k := self.jitter:
            values[:, k] = np.sqrt(place[:, k] * self.waist)
        if k := self.imbalance:
            values[:, 0] = np.hypot(place[:, 0], place[:, k])
            values[:, k] /= values[:, 0]
        return (
            shifted(self.model, values, _centroid(self.model, values))
            if self.is_centred
            else values
        )

    def jacobian(self, place: Floats, values: Floats) -> Floats:
        """The derivative of each value with respect to each coordinate, shape (P, n, n)."""
        model, matrix = self.model, np.tile(np.eye(place.shape[1]), (len(place), 1, 1))
        if k := self.imbalance:
            d, sine = values[:, 0], values[:, k]
            cosine = place[:, 0] / d
            matrix[:, 0, 0], matrix[:, 0, k] = cosine, sine
            matrix[:, k, 0], matrix[:, k, k] = -sine * cosine / d, cosine**2 / d
        if k := self.jitter:
            matrix[:, k, k] = self.waist / (2 * values[:, k])
        if not self.is_centred:
            return matrix
        points = model.points(values)
        d, g, half = values[:, 0], points.imbalance, np.exp(1j * points.angle) / -2
        slopes = {"separation": g * half, "imbalance": d * half, "angle": 1j * d * g * half}
        moves = sum(
            np.reshape(slope, (-1, 1)) * matrix[:, model.names.index(name)]
            for name, slope in slopes.items()
            if name in model.names
        )
        return shifted(model, matrix, np.asarray(moves))

    def limits(self) -> Floats:
        """For each coordinate: the largest step, the largest factor, and its domain; (4, n)."""
        model, rows = self.model, [PARAMETERS[name] for name in self.model.names]
        step, factor, low, high = limits = np.array(
            [(r.step, r.factor, r.low, r.high) for r in rows]
        ).T
        step *= [model.setup.waist if row.is_length else 1 for row in rows]
        factor[0], low[0] = (np.inf, -np.inf) if model.signed else (factor[0], model.floor)
        if k := self.imbalance:
            step[k], low[k], high[k] = step[0], -np.inf, np.inf
        if k := self.jitter:
            step[k], low[k] = step[k] ** 2 / self.waist, _STILL**2 * self.waist
            high[k] = MOST_JITTER**2 * self.waist
        return limits
