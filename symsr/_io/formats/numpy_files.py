"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, BinaryIO, TypeAlias

from numpy.lib import format as npy

from symsr._common.checks import Array
from symsr._io.errors import Refusal
from symsr._io.variables import OTHER, Variable, Variables, gathered, records

_Opener: TypeAlias = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


def _load(opener: _Opener) -> Array:
    with opener() as file:
        file.seek(0)
        array = npy.read_array(file, allow_pickle=False)
        # Reading to the end also makes an archive test its checksum.
        if file.read(1):
            raise Refusal(
                "it goes on after its array: it is damaged, or several arrays were saved in a row"
            )
    return array


def _array(name: str, opener: _Opener) -> dict[str, Variable]:
    with opener() as file:
        file.seek(0)
        version = npy.read_magic(file)
        read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read(file)
    if dtype.names and version >= (3, 0):  # as 2.0, but in UTF-8
        dtype.names = tuple(label.encode("latin-1").decode() for label in dtype.names)
    return records(name, dtype, shape, functools.partial(_load, opener))


def _members(archive: zipfile.ZipFile) -> Iterator[tuple[str, Variable]]:
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise Refusal("it is encrypted: unpack it with its password, and read the .npy file")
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
