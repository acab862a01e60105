"""Arrays in NumPy and MATLAB files. Nothing is ever unpickled."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from symsr._checks import Array

SUFFIXES = (".npy", ".npz", ".mat")


def _matlab(path: Path) -> dict[str, Array]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        content = loadmat(path)
    except NotImplementedError:
        raise ValueError("MATLAB's v7.3 format is not supported: save it with '-v7'") from None
    except (MatReadError, TypeError, IndexError, KeyError, OSError) as error:
        raise ValueError(str(error)) from None
    variables: dict[str, Array] = {}
    for name, value in content.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            variables |= {field: value.flat[0][field] for field in value.dtype.names}
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            variables[name] = value
    return variables


def read_variables(path: Path) -> dict[str, Array]:
    """The file's arrays by name; a plain .npy has one, named ""."""
    try:
        with path.open("rb") as file:
            if path.suffix.lower() == ".mat":
                return _matlab(path)
            content = np.load(file, allow_pickle=False)
            if not isinstance(content, np.ndarray):
                return {name: np.asarray(content[name]) for name in content.files}
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        cause = (
            "it holds Python objects, or is no such file at all"
            if "pickle" in str(error)
            else error
        )
        raise ValueError(f"cannot be read as {path.suffix}: {cause}") from None
    return (
        {name: content[name] for name in content.dtype.names}
        if content.dtype.names
        else {"": content}
    )
