"""The arrays of sampled optics that a setup file names."""

from pathlib import Path

from symsr._common.checks import Array

from . import formats
from .axes import in_order
from .errors import reading, report
from .variables import the_array


def from_file(path: Path, variable: str | None, key: str) -> Array:
    """The array for `key`, with its last two axes in the order x, y."""
    with reading(path):
        if not (form := formats.format_of(path, variable)):
            raise ValueError(f"save the {key} as NumPy, MATLAB, HDF5, TIFF or FITS, not as text")
        with formats.opened(path, form) as variables:
            found = variables[the_array(variables, variable, key, ("real", "complex"))]
            found = found if key == "modes" and found.is_image else in_order(found, True)
            array = found.read().mT if found.is_image else found.read()
    report(path, found.notes)
    # A single frame may be stored as a stack of one.
    return array[0] if key != "modes" and array.ndim == 3 and len(array) == 1 else array
