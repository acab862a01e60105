"""The interface to the C extension: the same stages, for the Gaussian sorter and the camera.

Like every route, it gives NaN for the points at which it would lose digits.
"""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from symsr._common.checks import Floats
from symsr._common.chunks import IN_MEMORY, LANES, chunk_size
from symsr._native import fingerprint
from symsr._setups.camera import Camera
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.optics import GAUSSIAN
from symsr._setups.parameters import OFFSET

from .points import Points
from .slopes import CENTRED
from .terms import ReadingTerms

# As in job.h.
_SENSITIVITY, _WEIGHTS, _MOMENTS, _TERMS, _JOINT = range(5)
_SLOPES = (
    "angle",
    "brightness",
    "imbalance",
    "dark_counts",
    "separation",
    *OFFSET,
    "waist",
    CENTRED,
)
_ALONE = ("separation",)
# The extension keeps all modes and detectors of eight points in memory, up to 100 MB at this limit.
# For M alone it goes through a camera line by line.
_MOST_DETECTORS = 45_000
_INPUTS = 14  # the numbers that describe a point, as in job.h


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


def serves(
    measurement: Measurement, slopes: Sequence[str] = (), only_sensitivity: bool = False
) -> bool:
    """Whether the extension is loaded and handles this measurement."""
    if _loops is None or (slopes and not set(slopes).issubset(_SLOPES)):
        return False
    if layout_of(measurement).basis is not GAUSSIAN:
        return False
    if isinstance(measurement, Camera):
        return only_sensitivity or measurement.n_detectors <= _MOST_DETECTORS
    return len(measurement.modes) <= _MOST_DETECTORS


def block_size(shape: tuple[int, ...]) -> int:
    """The number of points for one call, given the shape of one point's result."""
    return max(LANES, chunk_size(_INPUTS + math.prod(shape), IN_MEMORY // 4))


@functools.cache
def _codes(slopes: tuple[str, ...]) -> bytes:
    return bytes(map(_SLOPES.index, slopes))


def _run(
    task: int, block: Points, shape: tuple[int, ...], slopes: Sequence[str] = _ALONE
) -> Floats:
    """The results for a block, or for a single point, with the points' axis first."""
    assert _loops is not None
    layout, results = block.layout, np.empty(block.shape + shape)
    is_camera = isinstance(block.measurement, Camera)
    _loops.run(
        task,
        results,
        _codes(tuple(slopes)),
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
        block.dark_counts,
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


def moments(slopes: Sequence[str], block: Points) -> Floats:
    """As `stages.moments`, but of shape (P, rows, K)."""
    return _run(_MOMENTS, block, (6 + len(slopes), block.measurement.n_detectors), slopes)


def joint_sensitivity(slopes: Sequence[str], block: Points) -> Floats:
    """As `stages.joint_sensitivity` for the last of the slopes, but of shape (P, 2)."""
    return _run(_JOINT, block, (2,), slopes)


def reading_terms(block: Points, slopes: Sequence[str]) -> ReadingTerms:
    """As `stages.reading_terms`."""
    shape = (6 + len(slopes), block.measurement.n_detectors)
    mean, diagonal, *rest = _run(_TERMS, block, shape, slopes).transpose(1, 2, 0)
    return ReadingTerms(mean, diagonal, rest[:4], rest[4:], np.isnan(mean[0]))
