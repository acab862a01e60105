"""A checksum of the C sources. The build puts it into the binary, and the import compares it."""

import os
import zlib


def of_sources() -> int:
    """setup.py runs this file, so it imports nothing of symsr."""
    here = os.path.dirname(__file__)
    paths = [os.path.join(here, name) for name in sorted(os.listdir(here))]
    package = os.path.dirname(here)
    # generated/ lies inside an installed package, and beside it in a clone.
    is_installed = os.path.isfile(os.path.join(package, "generated", "__init__.py"))
    root = package if is_installed else os.path.dirname(package)
    checksum = 0
    for path in (*paths, os.path.join(root, "generated", "arithmetic.h")):
        if path.endswith((".c", ".h")) and os.path.isfile(path):
            with open(path, "rb") as file:
                checksum = zlib.crc32(file.read(), checksum)
    return checksum
