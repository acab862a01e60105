"""A measurement is a sorter or a camera."""

from typing import TypeAlias

from symsr._common import checks

from .camera import Camera
from .detectors import _Detectors
from .layout import Layout
from .sorter import Demultiplexer
from .sources import check_sources

Measurement: TypeAlias = Demultiplexer | Camera


def check_setup(sources: object, measurement: object) -> None:
    check_sources(sources)
    if not isinstance(measurement, _Detectors):
        kind = type(measurement).__name__
        raise TypeError(f"measurement must be a symsr.Demultiplexer or Camera, not {kind}")
    if measurement._symbolic:
        raise checks.HasSymbols(measurement._symbolic)


def layout_of(measurement: Measurement) -> Layout:
    """Its modes, pixels and matrices as arrays. They are worked out once."""
    return measurement._layout
