"""Results in words, with the digits that their errors allow."""

import math


def _after(unit: str | None) -> str:
    return f" {unit}" if unit else ""


def with_error(value: float, error: float, unit: str | None = None) -> str:
    """Format a value and its error, both rounded to the second digit of the error."""
    if not 0 < error < math.inf:
        return f"{value:.6g}{_after(unit)} (not determined by the counts)"
    digits = max(math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2, 1)
    return f"{value:#.{digits}g}".rstrip(".") + f" +/- {error:#.2g}".rstrip(".") + _after(unit)


def between(low: float, high: float, unit: str | None = None) -> str:
    """Format an interval, with enough digits to tell its two ends apart."""
    size = max(abs(low), abs(high))
    digits = max(4, 2 + math.ceil(math.log10(size / max(high - low, 1e-15 * size))))
    return f"{low:.{digits}g} to {high:.{digits}g}{_after(unit)}"


def length(value: float, unit: str | None, digits: int = 4) -> str:
    return f"{value:.{digits}g}{_after(unit)}"


def plural(noun: str, count: int) -> str:
    return f"{noun}s" if count > 1 else noun
