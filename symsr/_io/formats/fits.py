"""FITS images and tables. NAXIS1, which is x, varies fastest, so Astropy gives (..., y, x)."""

import contextlib
import functools
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import BinaryIO, TypeAlias

import numpy as np
from astropy.io import fits

from symsr._common.checks import Array
from symsr._io.errors import Refusal, check_size
from symsr._io.variables import OTHER, Variable, Variables, gathered, kind_of

_HDU: TypeAlias = "fits.PrimaryHDU | fits.ImageHDU | fits.BinTableHDU"  # a header with its data


def _data(hdu: _HDU) -> Array:
    check_size((hdu.size,), 1)
    if not isinstance(hdu, fits.CompImageHDU) and not hdu.verify_datasum():
        raise Refusal("its data do not match their checksum, so it is damaged")
    return hdu.data  # type: ignore[no-any-return]


def _column(table: Callable[[], Array], column: fits.Column) -> Array:
    values = np.asarray(table()[column.name])
    if column.null is None or values.dtype.kind not in "iuf":
        return values
    missing = column.null * (column.bscale or 1) + (column.bzero or 0)
    return np.where(values == missing, np.nan, values)


def _listed(hdus: fits.HDUList) -> Iterator[tuple[str, Variable]]:
    times = Counter[str]()
    for hdu in hdus:
        # Astropy would go back in the file, and around for ever.
        if hdu.size < 0:
            raise ValueError("a header gives a negative size")
        times[hdu.name] += 1
    for k, hdu in enumerate(hdus):
        name = hdu.name if hdu.name and times[hdu.name] == 1 else f"{hdu.name or 'HDU'}{k}"
        if hdu.is_image:
            if hdu.shape:
                load, unit = functools.partial(_data, hdu), str(hdu.header.get("BUNIT", ""))
                yield name, Variable("real", hdu.shape, load, is_image=True, unit=unit)
        elif isinstance(hdu, fits.BinTableHDU):
            table = functools.cache(functools.partial(_data, hdu))
            for column in hdu.columns:
                dtype, load = column.dtype, functools.partial(_column, table, column)
                # A column of arrays that vary in length holds only their addresses.
                kind = "other" if column.format.format in "PQ" else kind_of(dtype.base)
                shape = (hdu.header["NAXIS2"], *dtype.shape)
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
