"""A checksum of the C sources. The build puts it into the binary, and the import compares it."""

import os
import zlib


def of_sources(handwritten: str, generated: str) -> int:
    """From the two folders. setup.py runs this file, so it imports nothing of symsr."""
    paths = [os.path.join(handwritten, name) for name in sorted(os.listdir(handwritten))]
    checksum = 0
    for path in (*paths, os.path.join(generated, "arithmetic.h")):
        if path.endswith((".c", ".h")) and os.path.isfile(path):
            with open(path, "rb") as file:
                checksum = zlib.crc32(file.read(), checksum)
    return checksum


def of_installed() -> int:
    import symsr.generated

    return of_sources(os.path.dirname(__file__), symsr.generated.__path__[0])
