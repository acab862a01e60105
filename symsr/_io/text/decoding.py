"""The one place where a user's text file is decoded."""

import codecs
import os

from symsr._common.chunks import READ_BYTES
from symsr._common.files import PathLike

MAX_BYTES = 2**30
MAX_LINE = 2**24  # bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(raw: bytes | bytearray) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:400]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _size(count: int) -> str:
    return f"{count / 2**30:g} GiB" if count >= 2**30 else f"{count / 2**20:.3g} MiB"


def too_long(limit: int) -> str:
    return f"it is longer than the limit of {_size(limit)} for text: save large arrays as .npy"


def _check_is_text(start: str) -> None:
    if "\0" in start or start.startswith("PK\3\4"):
        raise ValueError(
            "it is not a text file, and not of a format that symsr knows, or is damaged"
        )


def _bytes(path: PathLike, limit: int, longest_line: int) -> bytearray:
    """Read in parts, so that an endless file is refused before it fills the memory."""
    raw, line_start = bytearray(), 0
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        while chunk := file.read(READ_BYTES):
            if not raw:
                _check_is_text(chunk[:400].decode(_encoding(chunk), errors="ignore"))
            if (last := max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))) >= 0:
                line_start = len(raw) + last
            raw += chunk
            if max(size, len(raw)) > limit:
                raise ValueError(too_long(limit))
            if len(raw) - line_start > longest_line:
                raise ValueError(
                    f"it has a line longer than the limit of {_size(longest_line)}: give each "
                    "shot a line of its own, or save large arrays as .npy"
                )
    return raw


def _decoded(raw: bytearray) -> str:
    encoding = _encoding(raw)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        # Numbers and mode names are the same in every legacy code page.
        return raw.decode("cp1252", errors="replace") if encoding == "utf-8" else "\0"


def read_text(path: PathLike, limit: int = MAX_BYTES, longest_line: int | None = None) -> str:
    """The file's text, with "\\n" for every kind of line end. The limits are in bytes."""
    text = _decoded(_bytes(path, limit, longest_line or limit))
    _check_is_text(text)
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n").removesuffix("\x1a")
