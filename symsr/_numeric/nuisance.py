"""Several unknowns: the slope of the mean for each, and what is left of one after the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symsr._checks import Array
from symsr.generated.low_rank import _parameter_slopes

from .points import Points
from .solve import Solver, dot
from .terms import Model, Terms
from .wide import Wide

_ROUNDING = 4 * np.finfo(float).eps
_AXES = {"offset_x": (1.0, 0.0), "offset_y": (0.0, 1.0)}


def slopes(model: Model, block: Points, terms: Terms, names: Sequence[str]) -> list[Any]:
    """dN/dp for each name, with lengths in waists.

    "centred" is the separation at a fixed centroid of the light.
    """

    def slope(name: str) -> Any:
        if name == "separation":
            return terms.slope / 2
        if name == "brightness":
            return terms.mean / block.positive(block.brightness)
        if name == "angle":
            along_x, along_y = (model.terms(block, axis).slope for axis in _AXES.values())
            one, other = along_y * block.direction[0], along_x * block.direction[1]
            # For a round mode the two cancel, and their rounding must not pass for a slope.
            real = abs(one - other) > 16 * _ROUNDING * abs(one)
            return np.where(real, block.x * (one - other), 0.0)
        contrast = model.contrast(block, _AXES.get(name, block.direction))
        by_imbalance, by_offset, centred = _parameter_slopes(*contrast, block.imbalance)
        return {"imbalance": by_imbalance, "centred": centred / 2}.get(name, by_offset)

    return [slope(name) for name in names]


@dataclass
class Remainder:
    """A slope less all that the unknowns can mimic, embedded as by `Solver.embed`."""

    vector: Array
    exponent: Any
    slope: Any
    rounding: Array  # the vector's absolute uncertainty


def remainders(solver: Solver, slopes: Sequence[Any]) -> list[Remainder]:
    """Each slope with the earlier ones projected out, by Gram-Schmidt.

    One that is a combination of earlier ones to within rounding comes out as exactly zero.
    """
    done: list[Remainder] = []
    for slope in slopes:
        vector, exponent, size = solver.embed(slope)
        rounding = _ROUNDING * size
        for earlier in done * 2:
            share = _ratio(dot(earlier.vector, vector), dot(earlier.vector, earlier.vector))
            vector = vector - share * earlier.vector
            rounding = rounding + abs(share) * earlier.rounding
            if isinstance(slope, Wide):
                slope = slope - Wide(share, exponent - earlier.exponent) * earlier.slope
        if done:
            survives = ~(dot(vector, vector) <= (4 * rounding) ** 2)
            vector, slope = vector * survives, slope * survives
        done.append(Remainder(vector, exponent, slope, rounding))
    return done


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(top / np.where(bottom > 0, bottom, 1))
