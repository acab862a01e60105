"""A measurement is a sorter or a camera."""

import math
from typing import TypeAlias

import numpy as np

from symsr._common import checks

from .camera import Camera
from .detectors import _Detectors
from .layout import Layout
from .parameters import MAX_JITTER
from .records import shapes_of
from .sorter import Demultiplexer
from .sources import Sources, check_sources

Measurement: TypeAlias = Demultiplexer | Camera


def check_setup(sources: object, measurement: object) -> None:
    check_sources(sources)
    if not isinstance(measurement, _Detectors):
        kind = type(measurement).__name__
        raise TypeError(f"measurement must be a symsr.Demultiplexer or Camera, not {kind}")
    if measurement._symbolic:
        raise checks.HasSymbols(measurement._symbolic)
    layout = measurement._layout
    if layout.dead_time is not None or layout.basis.name == "sampled" or measurement._jitters:
        assert isinstance(sources, Sources)
        _check_light(sources, measurement)


def _check_light(sources: Sources, measurement: _Detectors) -> None:
    """Refuse the settings that hold for some light only."""
    layout, modes = measurement._layout, float(np.min(sources.temporal_modes))
    if layout.dead_time is not None and modes < math.inf:
        raise ValueError(
            "dead_time needs Poisson light, temporal_modes=inf: bunched photons are lost in a way "
            "that depends on the light's coherence time, which a setup does not hold"
        )
    if layout.basis.is_image and modes < math.inf:
        raise ValueError(
            "an image has no phase, which the bunching of thermal light depends on: set "
            "temporal_modes=inf, or give the complex field"
        )
    if measurement._jitters:
        check_draws(measurement.jitter_draws, modes)
    checks.broadcast(shapes_of(sources, measurement))
    if (most := np.max(measurement.jitter / sources.waist)) > MAX_JITTER:
        raise ValueError(
            f"jitter is {most:.3g} waists, above the limit of {MAX_JITTER:g}: is it in the same "
            "unit as the waist?"
        )


def layout_of(measurement: Measurement) -> Layout:
    """Its modes, pixels and matrices as arrays. They are worked out once."""
    return measurement._layout


def check_draws(draws: float, temporal_modes: float) -> None:
    if draws > temporal_modes:
        raise ValueError(
            f"jitter_draws = {draws} is above temporal_modes = {temporal_modes:g}: each pointing "
            "must last a coherence time at least"
        )
