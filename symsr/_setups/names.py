"""The detectors' names, as they stand in files and pictures."""

from .camera import Camera
from .measurement import Measurement, layout_of
from .optics import AIRY, GAUSSIAN
from .sorter import Demultiplexer


def default_names(count: int) -> list[str]:
    """For detectors that stand for no mode and no pixel."""
    return [f"D{k}" for k in range(count)]


def detector_names(measurement: Measurement) -> list[str]:
    if isinstance(measurement, Camera):
        nx, ny = layout_of(measurement).pixels
        return [f"P_{i}_{j}" for i in range(nx) for j in range(ny)]
    return output_names(measurement, measurement.n_detectors)


def output_names(sorter: Demultiplexer, count: int) -> list[str]:
    """Outputs are named after the modes, if there is one for each."""
    if count != len(sorter.modes):
        return default_names(count)
    basis = layout_of(sorter).basis
    if basis not in (GAUSSIAN, AIRY):
        return [f"{basis.label}{n}" for n, _ in sorter.modes]
    short = basis is GAUSSIAN and max(map(max, sorter.modes)) < 10
    return [f"{basis.label}{n}{m}" if short else f"{basis.label}_{n}_{m}" for n, m in sorter.modes]
