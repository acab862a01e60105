"""The one place where a user's text file is decoded."""

import codecs
from pathlib import Path

from symsr._files import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:400]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def read_text(path: PathLike) -> str:
    """The file's text, with "\\n" for every kind of line end."""
    raw = Path(path).read_bytes()
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Numbers and mode names are the same in every legacy code page.
        text = raw.decode("cp1252", errors="replace") if encoding == "utf-8" else "\0"
    if "\0" in text or raw.startswith(b"PK\3\4"):
        raise ValueError(f"{path} is not a text file, or is damaged; save a spreadsheet as CSV")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n").removesuffix("\x1a")
