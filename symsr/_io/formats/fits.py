"""FITS images and tables. NAXIS1, which is x, varies fastest, so Astropy gives (..., y, x)."""

import contextlib
import functools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import BinaryIO, TypeAlias

import numpy as np
from astropy.io import fits

from symsr._common.checks import Array
from symsr._common.chunks import READ_BYTES
from symsr._io.encoding import Encoding
from symsr._io.errors import Refusal, check_size
from symsr._io.variables import OTHER, Index, Variable, Variables, gathered, kind_of

_HDU: TypeAlias = "fits.PrimaryHDU | fits.ImageHDU | fits.BinTableHDU"  # a header with its data


def _check_sum(hdu: _HDU) -> None:
    """DATASUM is the ones' complement sum of the stored bytes, as 32-bit words."""
    place = hdu.fileinfo()
    file = place["file"]
    # A compressed image is stored as a table, whose own header has the sum.
    file.seek(place["hdrLoc"])
    stored = fits.Header.fromstring(file.read(place["datLoc"] - place["hdrLoc"]))
    if not (given := str(stored.get("DATASUM") or "").strip()):
        return
    total = 0
    for start in range(0, place["datSpan"], READ_BYTES):
        data = file.read(min(READ_BYTES, place["datSpan"] - start))
        total += int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))
    if not given.isdecimal() or (total - int(given)) % (2**32 - 1):
        raise Refusal("its data do not match their checksum, so it is damaged")


def _pixels(hdu: _HDU, index: Index) -> Array:
    _check_sum(hdu)
    if isinstance(hdu, fits.CompImageHDU):
        return np.asarray(hdu.section[index])
    if hdu.fileinfo()["file"].compression:  # Astropy then unpacks all of it
        check_size((hdu.size,), 1)
    return np.array(hdu.data[index])


def _image(hdu: _HDU, primary: fits.Header) -> Variable:
    header, load = hdu.header, functools.partial(_pixels, hdu)
    blank = (header["BLANK"],) if header["BITPIX"] > 0 and "BLANK" in header else ()
    encoding = Encoding(float(header.get("BSCALE", 1)), float(header.get("BZERO", 0)), blank)
    unit = str(header.get("BUNIT", primary.get("BUNIT", "")))
    one = Variable("real", hdu.shape, load, True, unit, encoding=encoding)
    further = (str(header.get(f"CTYPE{k}", "")) for k in range(len(hdu.shape), 2, -1))
    names = (*(name.partition("-")[0] for name in further), "y", "x")
    return one._replace(axis_names=names if len(hdu.shape) > 1 else ())


def _table(hdu: _HDU) -> Array:
    check_size((hdu.size,), 1)
    _check_sum(hdu)
    return hdu.data  # type: ignore[no-any-return]


def _column(table: Callable[[], Array], column: fits.Column, rows: int) -> Variable:
    """Astropy applies TSCAL and TZERO, and reverses the axes of TDIM as it does an image's."""
    dtype, null = column.dtype, column.null
    # A column of arrays that vary in length holds only their addresses.
    kind = "other" if column.format.format in "PQ" else kind_of(dtype.base)
    cell = tuple(map(int, re.findall(r"\d+", column.dim or "")))[::-1]
    shape = (rows, *(cell if cell and kind != "text" else dtype.shape))
    has_null = kind == "real" and isinstance(null, int)
    missing = (null * (column.bscale or 1) + (column.bzero or 0),) if has_null else ()

    def load(index: Index) -> Array:
        values = np.asarray(table()[column.name])
        return np.array(values if kind == "text" else values.reshape(shape)[index])

    return Variable(
        kind, shape, load, len(shape) > 2, column.unit or "", encoding=Encoding(missing=missing)
    )


def _listed(hdus: fits.HDUList) -> Iterator[tuple[str, Variable]]:
    times = Counter[str]()
    for hdu in hdus:
        # Astropy would seek backwards by that size, and read the same header for ever.
        if hdu.size < 0:
            raise ValueError("a header gives a negative size")
        times[hdu.name] += 1
    for k, hdu in enumerate(hdus):
        name = hdu.name if hdu.name and times[hdu.name] == 1 else f"{hdu.name or 'HDU'}{k}"
        if hdu.is_image:
            if hdu.shape:
                yield name, _image(hdu, hdus[0].header)
        elif isinstance(hdu, fits.BinTableHDU):
            table = functools.cache(functools.partial(_table, hdu))
            for column in hdu.columns:
                yield f"{name}.{column.name}", _column(table, column, hdu.header["NAXIS2"])
        else:
            yield name, OTHER


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    with contextlib.ExitStack() as stack:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "File may have been truncated|Error validating header")
            # Unscaled numbers can be mapped into memory, so that only a region is read.
            hdus = fits.open(file, do_not_scale_image_data=True)
            found = gathered(_listed(stack.enter_context(hdus)))
        yield found
