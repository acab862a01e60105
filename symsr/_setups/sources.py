"""The two light sources."""

from __future__ import annotations

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Numbers

from .parameters import domain
from .records import Record, pickled_as_public


@pickled_as_public
@dataclass(frozen=True, eq=False, init=False)
class Sources(Record):
    """Two thermal sources at ±r0 = ±(d/2)(cos angle, sin angle). Every field broadcasts.

    For `symsr.symbolic`, any number here, in a `Demultiplexer` or in a `Readout` may be a SymPy
    expression.

    Parameters
    ----------
    brightness : array_like
        N kappa: the image receives twice this many photons per shot. 0 to 1e20.
    imbalance : array_like
        gamma, from -1 to 1: the source at +r0 gives (1 - gamma) brightness photons and
        the other (1 + gamma) brightness.
    angle : array_like
        Direction of the sources' axis, in radians from x.
    waist : array_like
        w in the PSF amplitude exp(-r^2/w^2), in the unit of all other lengths.
    temporal_modes : array_like
        m >= 1: a shot, which is a row of data, spans this many coherence times. Use inf for
        Poisson light: a laser, an LED, starlight, or any long time bin.
    """

    brightness: Numbers = 1.5
    imbalance: Numbers = 0.0
    angle: Numbers = 0.0
    waist: Numbers = 1.0
    temporal_modes: Numbers = 1.0

    def __init__(
        self,
        brightness: ArrayLike = 1.5,
        imbalance: ArrayLike = 0.0,
        angle: ArrayLike = 0.0,
        waist: ArrayLike = 1.0,
        temporal_modes: ArrayLike = 1.0,
    ) -> None:
        self._store_real("brightness", brightness, *domain("brightness"))
        self._store_real("imbalance", imbalance, *domain("imbalance"))
        self._store_real("angle", angle)
        self._store_real("waist", waist, 0, strict=True)
        self._store(
            "temporal_modes", self._checked("temporal_modes", temporal_modes, _at_least_one)
        )
        self._shape  # noqa: B018


def _at_least_one(name: str, value: ArrayLike) -> Numbers:
    if type(value) is float and value >= 1:
        return value
    array = checks.numbers(name, value)
    if not (least := array.min(initial=math.inf)) >= 1:
        raise ValueError(f"{name} must be >= 1, or inf for Poisson light, not {least}")
    return array if array.ndim else float(array)


def check_sources(sources: object) -> None:
    if not isinstance(sources, Sources):
        raise TypeError(f"sources must be a symsr.Sources, not {type(sources).__name__}")
    if sources._symbolic:
        raise checks.HasSymbols(sources._symbolic)
