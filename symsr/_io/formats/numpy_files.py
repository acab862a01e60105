"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, BinaryIO, TypeAlias

import numpy as np
from numpy.lib import format as npy

from symsr._common.checks import Array
from symsr._io.errors import Refusal
from symsr._io.variables import (
    OTHER,
    Index,
    Variable,
    Variables,
    gathered,
    records,
    shape_of,
    streamed,
)

_Opener: TypeAlias = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_ZSTD = 93  # a zip file's number for that method


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the first axis varies fastest, and the type."""
    file.seek(0)
    version = npy.read_magic(file)
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, is_fortran, dtype = read(file)
    if dtype.names and version >= (3, 0):  # as 2.0, but in UTF-8
        dtype.names = tuple(label.encode("latin-1").decode() for label in dtype.names)
    return shape, is_fortran, dtype


def _load(opener: _Opener, index: Index) -> Array:
    with opener() as file:
        shape, is_fortran, dtype = _header(file)
        if shape_of(index, shape) == shape:
            file.seek(0)
            array = npy.read_array(file, allow_pickle=False)
        elif isinstance(file, zipfile.ZipExtFile):
            way = -1 if is_fortran else 1
            array = streamed(file.read, dtype, shape[::way], index[::way])
            array = array.T if is_fortran else array
        else:
            start = file.tell()
            mapped = np.memmap(file, dtype, "r", start, shape, "F" if is_fortran else "C")
            array = np.array(mapped[index])
            file.seek(start + mapped.nbytes)
        # Reading to the end also makes an archive test its checksum.
        if file.read(1):
            raise Refusal(
                "it goes on after its array: it is damaged, or several arrays were saved in a row"
            )
    return array


def _array(name: str, opener: _Opener) -> dict[str, Variable]:
    with opener() as file:
        shape, _, dtype = _header(file)
    return records(name, dtype, shape, functools.partial(_load, opener))


def _members(archive: zipfile.ZipFile) -> Iterator[tuple[str, Variable]]:
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise Refusal("it is encrypted: unpack it with its password, and read the .npy file")
        if member.compress_type not in _ZIP_METHODS:
            method = "zstd" if member.compress_type == _ZSTD else "an unusual method"
            raise Refusal(f"it is compressed with {method}: unpack it, and read the .npy file")
        if member.filename.endswith(".npy"):
            yield from _array(member.filename[:-4], functools.partial(archive.open, member)).items()
        else:
            yield member.filename, OTHER


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    if file.read(2) != b"PK":
        yield _array("", lambda: contextlib.nullcontext(file))
        return
    with zipfile.ZipFile(file) as archive:
        yield gathered(_members(archive))
