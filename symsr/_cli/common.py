"""What the commands share."""

import json
import math
import sys
from argparse import ArgumentParser
from collections.abc import Callable
from typing import Any, TypeAlias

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
