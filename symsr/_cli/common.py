"""What the commands share."""

import json
import math
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from symsr._setups.parameters import PARAMETERS

# Registers a function as the command of its name, and returns that command's parser.
Register: TypeAlias = Callable[[Any], ArgumentParser]


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value


def print_json(content: Any) -> None:
    """JSON has no infinity, so that becomes null."""
    print(json.dumps(_finite(content), indent=2, allow_nan=False))


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def add_unknown(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--unknown",
        type=names,
        action="extend",
        metavar="NAME,...",
        help=f"also fit {', '.join(list(PARAMETERS)[1:])}, or offset for both of its components; "
        "overrides the setup's list",
    )


def _region(text: str) -> tuple[tuple[int, int], tuple[int, int]]:
    if not (found := re.fullmatch(r"(\d+):(\d+),(\d+):(\d+)", text.replace(" ", ""))):
        raise ArgumentTypeError(f"write x0:x1,y0:y1, such as 100:115,40:55, not {text!r}")
    x0, x1, y0, y1 = map(int, found.groups())
    return (x0, x1), (y0, y1)


def add_reading(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--region",
        type=_region,
        metavar="X0:X1,Y0:Y1",
        help="the pixels to read of each frame, from 0 and without X1 and Y1",
    )
    parser.add_argument(
        "--variable", metavar="NAME", help="the array, sheet or dataset, such as run1.counts"
    )
    parser.add_argument(
        "--decimal",
        choices=".,",
        metavar="MARK",
        help="'.' or ',', if a text file leaves it open",
    )


def add_plot(parser: ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help=f"draw {what}, as .png, .pdf or .svg"
    )


def require_plot(path: Path | None) -> None:
    if path:
        from symsr._charts import draw

        draw.require(path)
