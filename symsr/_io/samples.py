"""The arrays of sampled optics that a setup file names."""

from pathlib import Path

from symsr._common.checks import Array

from . import formats
from .errors import reading, report
from .variables import Ambiguous, narrowed, one_table


def from_file(path: Path, variable: str | None, key: str) -> Array:
    """The array for `key`, with its last two axes in the order x, y."""
    with reading(path):
        if not (form := formats.format_of(path, variable)):
            raise ValueError(f"save the {key} as NumPy, MATLAB, HDF5, TIFF or FITS, not as text")
        with formats.opened(path, form) as variables:
            chosen = narrowed(variables, variable)
            try:
                if (name := one_table(chosen, key, ("real", "complex"))) is None:
                    raise Ambiguous(list(chosen))
            except Ambiguous as error:
                raise Ambiguous(error.names, f'{key} = {{file = "…", variable = "…"}}') from None
            found = chosen[name]
            array = found.read().mT if found.is_image else found.read()
    report(path, [found.note] * bool(found.note))
    # A single frame may be stored as a stack of one.
    return array[0] if key != "modes" and array.ndim == 3 and len(array) == 1 else array
