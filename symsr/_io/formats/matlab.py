"""MATLAB files up to v7, after MathWorks' "MAT-File Format".

SciPy's reader cannot list a struct without loading all of it, and one wrong byte can make it
crash Python. So it reads only the plain format of v4.
"""

import contextlib
import functools
import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from symsr._common.checks import Array
from symsr._common.chunks import READ_BYTES
from symsr._io.errors import MAX_DEPTH, TOO_DEEP, Refusal, check_size
from symsr._io.variables import (
    MAX_CELLS,
    OTHER,
    Index,
    Kind,
    Variable,
    Variables,
    gathered,
    kind_of,
    streamed,
    text_or_members,
)

# The types of an element's data, and the classes of an array.
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_LONGEST_ELEMENT = 2**20  # bytes, of one that describes an array and does not hold its data
_TAG_LETTERS = 4  # that fit into an element's tag


class _Stream:
    """The bytes of one variable, unpacked as far as they are needed."""

    def __init__(self, file: BinaryIO, start: int, size: int, is_packed: bool, order: str) -> None:
        self._file, self._start, self._end = file, start, start + size
        self._is_packed, self.order, self.was_loaded = is_packed, order, False
        self.following = 0  # where the array begins that follows the last one looked at
        self._rewind()

    def _rewind(self) -> None:
        self.position, self._next, self._inflater = 0, self._start, zlib.decompressobj()

    def _raw(self, count: int) -> bytes:
        self._file.seek(self._next)
        data = self._file.read(max(min(count, self._end - self._next), 0))
        self._next += len(data)
        return data

    def _some(self, most: int) -> bytes:
        data = b"" if self._is_packed else self._raw(most)
        while self._is_packed and not data and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._raw(2**14)
            if not (data := self._inflater.decompress(packed, most)) and not packed:
                break
        self.position += len(data)
        return data

    def read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            if not (part := self._some(min(count - len(data), READ_BYTES))):
                raise EOFError("it ends too early")
            data += part
        return data

    def seek(self, position: int) -> None:
        if not self._is_packed:
            self.position, self._next = position, self._start + position
        elif position < self.position:
            self._rewind()
        while self.position < position:
            self.read(min(position - self.position, READ_BYTES))

    def check(self) -> None:
        """Read to the end, since damage to compressed data shows only in the checksum there."""
        while self._is_packed and not self._inflater.eof:
            if not self._some(READ_BYTES) and not self._inflater.eof:
                raise EOFError("it ends too early")

    def integers(self, data: bytearray) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def element(self, most: int = _LONGEST_ELEMENT) -> tuple[int, bytearray]:
        """The type and the data of the next element, which may hold up to `most` bytes."""
        code, size = self.integers(tag := self.read(8))
        if code >> 16:  # a few bytes fit into the tag itself
            return code & 0xFFFF, tag[4 : 4 + (code >> 16)]
        if size > most:
            raise ValueError("an element is longer than its array")
        data = self.read(size)
        self.read(-size % 8)
        return code, data


class _Head(NamedTuple):
    """What comes before an array's data."""

    kind: int  # its class
    is_complex: bool
    shape: tuple[int, ...]
    name: str
    start: int  # of the data


def _head(stream: _Stream) -> _Head:
    code, size = stream.integers(stream.read(8))
    if code != _MATRIX:
        raise ValueError("an array was expected")
    end = stream.following = stream.position + size
    if not size:
        return _Head(0, False, (0, 0), "", end)
    flags = stream.integers(stream.element()[1])[0]
    shape = () if flags & 0xFF == _OPAQUE else stream.integers(stream.element(256)[1])
    name = stream.element()[1].decode(errors="replace")
    return _Head(flags & 0xFF, bool(flags & 0x800), shape, name, stream.position)


def _members(stream: _Stream, count: int) -> Iterator[_Head]:
    """The arrays that follow, as in a cell or a struct."""
    stream.following = stream.position
    for _ in range(count):
        stream.seek(stream.following)
        yield _head(stream)


def _part(stream: _Stream, shape: tuple[int, ...], index: Index) -> Array:
    """The real or the imaginary part, which is stored with the first axis fastest."""
    code, size = stream.integers(tag := stream.read(8))
    read, padding = stream.read, -size % 8
    if code >> 16:  # a few bytes fit into the tag itself
        code, size, padding = code & 0xFFFF, code >> 16, 0
        read = lambda count: tag[4 : 4 + count]  # noqa: E731
    if code not in _TYPES:
        raise ValueError("its numbers are of no known type")
    dtype = np.dtype(stream.order + _TYPES[code])
    if size != math.prod(shape) * dtype.itemsize:
        raise ValueError("an element is not as long as its array")
    values = streamed(read, dtype, shape[::-1], index[::-1]).T
    stream.read(padding)
    return values


def _strings(stream: _Stream, head: _Head) -> list[str]:
    """Convert MATLAB's character array to one string for each row."""
    if head.kind != _CHAR or not math.prod(head.shape):
        return [""]
    code, data = stream.element(4 * math.prod(head.shape))
    # Octave overstates the length of a text of three or four letters, and so of a struct with one.
    stream.following = stream.position
    if (encoding := _ENCODINGS[code]) in ("utf-16", "utf-32"):
        encoding += "-le" if stream.order == "<" else "-be"
    text = data.decode(encoding, errors="replace")
    return [text[k :: head.shape[0]] for k in range(min(head.shape[0], len(text)))]


def _load(stream: _Stream, head: _Head, index: Index) -> Array:
    stream.seek(head.start)
    stream.was_loaded, count = True, math.prod(head.shape)
    if head.kind in (_CHAR, _CELL):
        parts = _members(stream, count) if head.kind == _CELL else [head]
        return np.array([text for part in parts for text in _strings(stream, part)], object)
    values = _part(stream, head.shape, index)
    return values + 1j * _part(stream, head.shape, index) if head.is_complex else values


def _fields(stream: _Stream) -> list[str]:
    (length,) = stream.integers(stream.element()[1])
    names = stream.element(16 * _LONGEST_ELEMENT)[1]
    return [
        names[k : k + length].partition(b"\0")[0].decode(errors="replace")
        for k in range(0, len(names), length or 1)
    ]


def _listed(stream: _Stream, head: _Head, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    if depth > MAX_DEPTH:
        raise Refusal(TOO_DEEP)
    count, load = math.prod(head.shape), functools.partial(_load, stream, head)
    if head.kind in _NUMERIC:
        kind: Kind = "complex" if head.is_complex else "real"
        yield name, Variable(kind, head.shape, load, is_column_major=True)
    elif head.kind == _CHAR:
        if count <= _TAG_LETTERS:
            _strings(stream, head)  # which finds where it really ends
        yield name, Variable("text", head.shape, load)
    elif head.kind == _CELL and count > MAX_CELLS:
        end, is_text = stream.following, _head(stream).kind == _CHAR
        stream.following = end
        yield name, Variable("text", head.shape, load) if is_text else OTHER
    elif head.kind in (_CELL, _STRUCT) and 0 < count <= MAX_CELLS:
        if head.kind == _CELL:
            names = iter([f"{name}{{{k + 1}}}" for k in range(count)])
        else:
            each = [f"{name}({k + 1})" for k in range(count)] if count > 1 else [name]
            fields = _fields(stream)
            names, count = (
                (f"{one}.{field}" for one in each for field in fields),
                count * len(fields),
            )
        members = _members(stream, count)
        found = (pair for one in members for pair in _listed(stream, one, next(names), depth + 1))
        yield from (
            text_or_members(name, Variable("text", head.shape, load), found)
            if head.kind == _CELL
            else found
        )
    else:
        yield name, OTHER


def _streams(file: BinaryIO, order: str) -> Iterator[_Stream]:
    position, end = 128, os.fstat(file.fileno()).st_size
    while position < end:
        file.seek(position)
        code, size = struct.unpack(f"{order}II", file.read(8))
        start = position + 8 if code == _COMPRESSED else position  # zlib's data follow the tag
        position += 8 + size
        yield (stream := _Stream(file, start, position - start, code == _COMPRESSED, order))
        if (position := position if code == _COMPRESSED else start + stream.following) > end:
            raise EOFError("it ends too early")


def _version_4(file: BinaryIO) -> Variables:
    from scipy.io import loadmat, whosmat

    for _, shape, _ in whosmat(file):
        check_size(shape)
    return {
        name: Variable(kind_of(value.dtype), value.shape, value.__getitem__)
        for name, value in loadmat(file).items()
        if isinstance(value, np.ndarray)
    }


@contextlib.contextmanager
def variables(file: BinaryIO) -> Iterator[Variables]:
    start = file.read(128)
    if 0 in start[:4]:
        yield _version_4(file)
        return
    if not (order := {b"IM": "<", b"MI": ">"}.get(start[126:])):
        raise ValueError("it has no MATLAB header; in Octave, save with -v7")
    streams: list[_Stream] = []

    def each() -> Iterator[tuple[str, Variable]]:
        for stream in _streams(file, order):
            streams.append(stream)
            # MATLAB keeps the insides of its objects in a variable without a name.
            if (head := _head(stream)).name:
                yield from _listed(stream, head, head.name, 1)

    yield gathered(each())
    for stream in streams:
        if stream.was_loaded:
            stream.check()
