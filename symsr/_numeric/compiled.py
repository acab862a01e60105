"""The interface to the C extension: the same stages, for the Gaussian sorter and the camera.

Like every route, it gives NaN for the points at which it would lose digits.
"""

import math
import os
from types import ModuleType

import numpy as np

from symsr._common.checks import Floats
from symsr._native import fingerprint
from symsr._setups.camera import Camera
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.optics import GAUSSIAN

from .points import Points
from .terms import Contrast, PhotonTerms

# As in job.h.
_SENSITIVITY, _WEIGHTS, _MOMENTS, _PHOTON_TERMS, _CONTRAST = range(5)
# The extension keeps all modes and detectors of eight points in memory, 30 MB at this limit.
# For M alone it goes through a camera line by line.
_MOST_DETECTORS = 45_000


def _load() -> ModuleType | None:
    choice = os.environ.get("SYMSR_BACKEND", "").lower()
    if choice not in ("", "c", "numpy"):
        raise ValueError(f'SYMSR_BACKEND must be "numpy", "c" or unset, not {choice!r}')
    if choice == "numpy":
        return None
    try:
        from symsr._native import loops  # type: ignore[attr-defined]
    except ImportError:
        return None
    # A binary from other sources than these might hold other formulas.
    return loops if fingerprint.of_sources() == loops.FINGERPRINT else None


_loops = _load()


def backend() -> str:
    """Say which route does the common work.

    Returns
    -------
    str
        "c" if the C extension is in use. It is "numpy" if the extension could not be built, if
        it was built from other formulas than the present ones, or if the environment had
        SYMSR_BACKEND=numpy when symsr was first used. The results agree to rounding.
    """
    return "c" if _loops else "numpy"


def serves(measurement: Measurement, only_sensitivity: bool = False) -> bool:
    """Whether the extension is loaded and handles this measurement."""
    if _loops is None:
        return False
    if isinstance(measurement, Camera):
        return only_sensitivity or measurement.n_detectors <= _MOST_DETECTORS
    return layout_of(measurement).basis is GAUSSIAN and len(measurement.modes) <= _MOST_DETECTORS


def block_size(shape: tuple[int, ...]) -> int:
    """The number of points for one call, given the shape of one point's result."""
    return max(8, 16_384 // math.prod(shape) // 8 * 8)


def _run(task: int, block: Points, shape: tuple[int, ...], along: int | None = None) -> Floats:
    """The results for a block, or for a single point, with the points' axis first."""
    assert _loops is not None
    layout, results = block.layout, np.empty(block.shape + shape)
    is_camera = isinstance(block.measurement, Camera)
    _loops.run(
        task,
        results,
        -1 if along is None else along,
        *layout.pixels,
        None if is_camera else layout.indices,
        layout.crosstalk.rows if layout.crosstalk else None,
        layout.power_crosstalk.rows if layout.power_crosstalk else None,
        layout.dark_counts.rows,
        block.measurement.dark_statistics == "thermal",
        layout.readout,
        block.separation,
        block.brightness,
        block.imbalance,
        block.angle,
        block.waist,
        block.temporal_modes,
        block.offset_x,
        block.offset_y,
        *(block.sensor() if is_camera else (0.0, 0.0)),
        block.dark_row,
        block.crosstalk_row,
        block.power_row,
    )
    return results


def sensitivity(block: Points) -> Floats:
    return _run(_SENSITIVITY, block, ())


def weights(block: Points) -> Floats:
    return _run(_WEIGHTS, block, (block.measurement.n_detectors,))


def moments(block: Points) -> Floats:
    """As `stages.moments` with the separation's slope, but of shape (P, 7, K)."""
    return _run(_MOMENTS, block, (7, block.measurement.n_detectors))


def photon_terms(block: Points, along: int | None = None) -> PhotonTerms:
    rows = _run(_PHOTON_TERMS, block, (5, block.layout.n_outputs), along).transpose(1, 2, 0)
    return PhotonTerms(list(rows[:4]), rows[4], np.isnan(rows[0, 0]))


def contrast(block: Points, along: int | None = None) -> Contrast:
    rows = _run(_CONTRAST, block, (3, block.layout.n_outputs), along).transpose(1, 2, 0)
    return Contrast(*rows)
