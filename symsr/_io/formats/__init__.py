"""Binary files. Each module lists a format's variables, and reads one only when asked.

A module has one function, `variables(file)`, a context manager. It is imported on first use, and
with it the library that it needs.
"""

import contextlib
import importlib
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, ParamSpec, TypeVar

from symsr._common.files import PathLike
from symsr._io.errors import Refusal, brief, report
from symsr._io.variables import Variable, Variables

_Given = ParamSpec("_Given")
_Result = TypeVar("_Result")


class Format(NamedTuple):
    name: str
    module: str
    library: str | None  # if it is not one that symsr always has
    suffixes: tuple[str, ...]
    starts: tuple[bytes, ...]


_ZIP = b"PK\3\4"
# A suffix decides only among the formats that start alike, or if the start is none of these.
_FORMATS = (
    Format("NumPy", "numpy_files", None, (".npy", ".npz"), (b"\x93NUMPY", _ZIP)),
    Format("Excel", "excel", "openpyxl", (".xlsx", ".xlsm"), (_ZIP,)),
    Format("HDF5", "hdf5", "h5py", (".h5", ".hdf5", ".hdf", ".nxs"), (b"\x89HDF\r\n",)),
    Format("MATLAB v7.3", "hdf5", "h5py", (), (b"MATLAB 7.",)),
    Format("MATLAB", "matlab", None, (".mat",), (b"MATLAB 5.0 MAT",)),
    Format("TIFF", "tiff", "tifffile", (".tif", ".tiff"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    Format("FITS", "fits", "astropy", (".fits", ".fit", ".fts", ".fits.gz"), (b"SIMPLE  =",)),
)
_PACKED = {b"\x28\xb5\x2f\xfd": "zstd", b"b2frame\0": "Blosc"}
SUFFIXES = tuple(suffix for one in _FORMATS for suffix in one.suffixes)


def format_of(path: PathLike, variable: str | None) -> Format | None:
    """The file's format, or None for text, in which no `variable` can be chosen."""
    start, name = b"", Path(path).name.lower()
    # What is read from a pipe is gone.
    if os.path.isfile(path) or not os.path.exists(path):
        with open(path, "rb") as file:
            start = file.read(16)
    if start.startswith(b"\xd0\xcf\x11\xe0") or name.endswith((".ods", ".xlsb", ".numbers")):
        raise ValueError(
            "this spreadsheet is encrypted, or of a kind that symsr does not read: save it as "
            ".xlsx without a password, or as CSV"
        )
    if packers := [name for magic, name in _PACKED.items() if magic in start[:10]]:
        raise ValueError(f"the whole file is compressed with {packers[0]}: unpack it first")
    by_start = [one for one in _FORMATS if start.startswith(one.starts)]
    by_name = [one for one in by_start or _FORMATS if name.endswith(one.suffixes)]
    found = by_name or by_start
    if len(found) != 1 and variable is not None:
        raise ValueError("it is text, which has no variables to choose from")
    return found[0] if len(found) == 1 else None


@contextlib.contextmanager
def _in_library(form: Format) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a clear error."""
    try:
        with warnings.catch_warnings():
            # Their warnings are about styles and headers; a module catches those that matter.
            warnings.simplefilter("ignore")
            yield
    except (Refusal, MemoryError, RecursionError):
        raise
    except Exception as error:
        cause = brief(" ".join(str(error).split()), 150) or type(error).__name__
        raise ValueError(
            f"it cannot be read as {form.name} ({cause}): is it damaged, encrypted, or packed in "
            "an unusual way?"
        ) from None


def _guarded(form: Format, one: Variable, notes: list[str]) -> Variable:
    """The variable with clear errors. Reading it adds its warnings to `notes`."""

    def guard(function: Callable[_Given, _Result]) -> Callable[_Given, _Result]:
        def run(*args: _Given.args, **kwargs: _Given.kwargs) -> _Result:
            notes.extend(one.notes)
            with _in_library(form):
                return function(*args, **kwargs)

        return run

    return one._replace(load=guard(one.load), text=one.text and guard(one.text), notes=())


@contextlib.contextmanager
def opened(path: PathLike, form: Format) -> Iterator[Variables]:
    """The file's variables, which can be read until the block ends. Then come their warnings."""
    notes: list[str] = []
    try:
        module = importlib.import_module(f"{__name__}.{form.module}")
    except ImportError as error:
        if not form.library:
            raise
        raise ImportError(
            f"{path}: reading {form.name} needs {form.library}: pip install {form.library} "
            "(symsr's files extra)"
        ) from error
    with open(path, "rb") as file, contextlib.ExitStack() as stack:
        with _in_library(form):
            found = stack.enter_context(module.variables(file))
        yield {name: _guarded(form, one, notes) for name, one in found.items()}
        # A format may check its sums on closing.
        with _in_library(form):
            stack.close()
    notes += [note for one in found.values() if one.kind == "link" for note in one.notes]
    report(path, list(dict.fromkeys(notes)))
