"""Reading and writing files of counts: a row per shot, a column per detector."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from symsr._common.checks import Array
from symsr._common.chunks import IN_MEMORY, chunks
from symsr._common.files import PathLike, replacing
from symsr._setups.camera import Camera
from symsr._setups.measurement import Measurement, layout_of
from symsr._setups.names import detector_names
from symsr._setups.sorter import Demultiplexer

from . import tables
from .axes import checked_region
from .columns import Region, Wanted
from .errors import reading, report
from .selection import Counts, select


class Named(Protocol):
    """Detectors that may have names, as those of a `Calibration`."""

    @property
    def detectors(self) -> tuple[str, ...] | None: ...

    @property
    def n_detectors(self) -> int: ...


def _with_region(wanted: Wanted, region: Region) -> Wanted:
    (x0, x1), (y0, y1) = region
    size = x1 - x0, y1 - y0
    if wanted.frame not in (None, size) or wanted.size not in (None, math.prod(size)):
        raise ValueError(
            f"the region has {size} pixels along (x, y), but the measurement has "
            f"{wanted.frame or wanted.size}. Give x first; x1 and y1 are not included"
        )
    return dataclasses.replace(wanted, region=region, frame=size)


def read_table(
    path: PathLike,
    wanted: Wanted,
    decimal: str | None = None,
    variable: str | None = None,
    region: Region | None = None,
) -> Counts:
    """Read any format; a warning reports what was left out or guessed."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if not isinstance(variable, str | None):
        raise TypeError(f"variable must be a name, not {variable!r}")
    if region is not None:
        wanted = _with_region(wanted, checked_region(region))
    with (
        reading(path),
        tables.opened(path, wanted, decimal, variable) as table,
        np.errstate(all="ignore"),
    ):
        counts = select(table, wanted)
    report(path, counts.notes)
    return counts


def load_counts(
    path: PathLike,
    measurement: Measurement | Named | None = None,
    *,
    decimal: str | None = None,
    variable: str | None = None,
    region: Region | None = None,
) -> Array:
    """Read counts from a text, NumPy, MATLAB, Excel, HDF5, TIFF or FITS file.

    The last four, and MATLAB v7.3, need the ``files`` extra. docs/counts.md has the layouts.

    Parameters
    ----------
    path : str or path
    measurement : Demultiplexer, Camera or Calibration, optional
        Columns are matched to its detectors by name, or by position if they have none.
        Without it they keep the file's order. A warning lists any that were ignored.
    decimal : {".", ","}, optional
        The decimal mark, for a text file that leaves it open.
    variable : str, optional
        The array, sheet, dataset or struct to read, such as "run1.counts". It is needed where
        several could be meant.
    region : ((x0, x1), (y0, y1)), optional
        The pixels to read of each frame, counted from 0 and without x1 and y1, as in a slice.
        Their centre becomes the camera's, from which its `offset` is measured.

    Returns
    -------
    float ndarray, shape (shots, K)
        A detector that has no value in any shot is NaN, with a warning.
    """
    if measurement is None:
        wanted = Wanted(has_model=True)
    elif isinstance(measurement, Demultiplexer | Camera):
        frame = layout_of(measurement).pixels if isinstance(measurement, Camera) else None
        has_gain = measurement.readout is not None and np.any(measurement.readout.gain != 1)
        wanted = Wanted(
            detector_names(measurement), frame=frame, has_model=True, has_gain=bool(has_gain)
        )
    else:
        wanted = Wanted(measurement.detectors, measurement.n_detectors)
    return read_table(path, wanted, decimal, variable, region).values


def check_format(path: PathLike) -> None:
    """Whether counts can be written in the format that the suffix names."""
    if Path(path).suffix.lower() not in (".npy", ".npz", ".mat", ".csv", ".tsv", ".txt"):
        raise ValueError(f"cannot write {path}: use .csv, .tsv, .txt, .npy, .npz or .mat")


def write_counts(path: PathLike, counts: Array, names: Sequence[str], comment: str) -> None:
    """Write counts or readings in the format that the suffix names."""
    check_format(path)
    suffix = Path(path).suffix.lower()
    with replacing(path) as file:
        if suffix == ".npy":
            np.save(file, counts)
        elif suffix == ".npz":
            np.savez_compressed(file, counts=counts, columns=names)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, {"counts": counts, "columns": np.array(names, dtype=object)})
        else:
            delimiter = "," if suffix == ".csv" else "\t"
            file.write(f"# {comment}\n{delimiter.join(names)}\n".encode())
            row = delimiter.join(["%r"] * len(names)) + "\n"
            for part in (counts[rows] for rows in chunks(len(counts), len(names), IN_MEMORY)):
                file.write(((row * len(part)) % tuple(part.ravel().tolist())).encode())
