"""FITS images and tables. NAXIS1, which is x, varies fastest, so Astropy gives (..., y, x)."""

import contextlib
import functools
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO, TypeAlias

import numpy as np
from astropy.io import fits

from symsr._checks import Array
from symsr._io.errors import Refusal, check_size
from symsr._io.variables import OTHER, Variable, Variables, gathered, kind_of

_Unit: TypeAlias = "fits.PrimaryHDU | fits.ImageHDU | fits.BinTableHDU"  # a header with its data


def _data(unit: _Unit) -> Array:
    check_size((unit.size,), 1)
    if not isinstance(unit, fits.CompImageHDU) and not unit.verify_datasum():
        raise Refusal("its data do not match their checksum, so it is damaged")
    return unit.data  # type: ignore[no-any-return]


def _column(table: fits.BinTableHDU, column: fits.Column) -> Array:
    values = np.asarray(_data(table)[column.name])
    if column.null is None or values.dtype.kind not in "iuf":
        return values
    missing = column.null * (column.bscale or 1) + (column.bzero or 0)
    return np.where(values == missing, np.nan, values)


def _listed(units: fits.HDUList) -> Iterator[tuple[str, Variable]]:
    times = Counter[str]()
    for unit in units:
        # Astropy would go back in the file, and around for ever.
        if unit.size < 0:
            raise ValueError("a header gives a negative size")
        times[unit.name] += 1
    for k, unit in enumerate(units):
        name = unit.name if unit.name and times[unit.name] == 1 else f"{unit.name or 'HDU'}{k}"
        if unit.is_image:
            if unit.shape:
                load, scale = functools.partial(_data, unit), str(unit.header.get("BUNIT", ""))
                yield name, Variable("real", unit.shape, load, is_image=True, unit=scale)
        elif isinstance(unit, fits.BinTableHDU):
            for column in unit.columns:
                dtype, load = column.dtype, functools.partial(_column, unit, column)
                # A column of arrays that vary in length holds only their addresses.
                kind = "other" if column.format.format in "PQ" else kind_of(dtype.base)
                shape = (unit.header["NAXIS2"], *dtype.shape)
                one = Variable(kind, shape, load, len(shape) > 2, column.unit or "")
                yield f"{name}.{column.name}", one
        else:
            yield name, OTHER


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    with contextlib.ExitStack() as stack:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "File may have been truncated|Error validating header")
            found = gathered(_listed(stack.enter_context(fits.open(file, memmap=False))))
        yield found
