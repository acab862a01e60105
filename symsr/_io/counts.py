"""Reading and writing files of counts: a row per shot, a column per detector."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from symsr._checks import Array
from symsr._files import PathLike, replacing
from symsr._setups import Camera, Demultiplexer, Measurement

from . import array_tables, arrays
from .columns import Wanted, detector_names
from .delimited import TextTable
from .errors import reading
from .selection import Counts, Table, select
from .text import MAX_LINE, read_text

_NAME_LISTS = ("columns", "names", "detectors", "modes")


class Named(Protocol):
    """Detectors that may have names, as those of a `Calibration`."""

    @property
    def detectors(self) -> tuple[str, ...] | None: ...

    @property
    def n_detectors(self) -> int: ...


def _names(variables: dict[str, Array]) -> list[str] | None:
    """Remove and return the variable that names the columns, if there is one."""
    for name, value in variables.items():
        if name.lower() in _NAME_LISTS and value.dtype.kind in "USO":
            del variables[name]
            return ["".join(np.ravel(cell).astype(str)).strip() for cell in value.flat]
    return None


def _from_variables(variables: dict[str, Array], wanted: Wanted) -> Table:
    header = _names(variables)
    numeric = {name: value for name, value in variables.items() if value.dtype.kind in "biuf"}
    tables = [name for name in numeric if name.lower() == "counts"]
    tables = tables or [name for name, value in numeric.items() if np.squeeze(value).ndim > 1]
    if len(numeric) == 1 and not wanted.recognises(list(numeric)):
        tables = list(numeric)
    if len(tables) == 1 and not wanted.recognises(list(numeric)):
        return array_tables.of_array(numeric[tables[0]], header, wanted, False)
    if tables or not numeric:
        raise ValueError(
            "it needs one real array, or one named counts, but has: "
            f"{', '.join(variables) or 'other data'}"
        )
    return array_tables.of_vectors({name: value.copy for name, value in numeric.items()})


def read_table(path: PathLike, wanted: Wanted, decimal: str | None = None) -> Counts:
    """Read any format; a warning reports what was left out."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    with reading(path):
        if Path(path).suffix.lower() in arrays.SUFFIXES:
            table = _from_variables(arrays.read_variables(Path(path)), wanted)
        else:
            # A camera's row may be very long.
            longest = max(MAX_LINE, 64 * (wanted.size or 0))
            table = TextTable(read_text(path, longest_line=longest), wanted, decimal)
        counts = select(table, wanted)
    for note in counts.notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    return counts


def load_counts(
    path: PathLike,
    measurement: Measurement | Named | None = None,
    *,
    decimal: str | None = None,
) -> Array:
    """Read counts from a CSV, TSV, .npy, .npz or .mat file.

    Parameters
    ----------
    path : str or path
    measurement : Demultiplexer, Camera or Calibration, optional
        Columns are matched to its detectors by name, or by position if they have none.
        Without it they keep the file's order. A warning lists any that were ignored.
    decimal : {".", ","}, optional
        The decimal mark, for a text file that leaves it open.

    Returns
    -------
    float ndarray, shape (shots, K)
    """
    if measurement is None:
        wanted = Wanted(are_photons=True)
    elif isinstance(measurement, Demultiplexer | Camera):
        frame = measurement._pixels if isinstance(measurement, Camera) else None
        has_gain = measurement.readout is not None and np.any(measurement.readout.gain != 1)
        wanted = Wanted(detector_names(measurement), frame=frame, are_photons=not has_gain)
    else:
        wanted = Wanted(measurement.detectors, measurement.n_detectors)
    return read_table(path, wanted, decimal).values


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
            for part in np.array_split(counts, math.ceil(counts.size / 2**20)):
                file.write(((row * len(part)) % tuple(part.ravel().tolist())).encode())
