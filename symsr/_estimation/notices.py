"""The warning that an estimate needs care."""

from collections.abc import Sequence

from symsr._common import checks

BAD_FIT = 1e-3  # a fit with a lower p-value is not to be trusted


class EstimationWarning(UserWarning):
    """The estimate needs care: a bad fit, an ambiguity, or counts that set no bound."""


def warn(message: str) -> None:
    checks.warn(message, EstimationWarning)


def first_few(numbers: Sequence[int], most: int) -> str:
    """A list for a warning, cut off after so many entries."""
    listed = ", ".join(map(str, numbers[:most]))
    return f"{listed}, ..." if len(numbers) > most else listed


def warn_of_correlation(time: float) -> None:
    warn(
        f"the rows are correlated in time, so {time:.3g} of them are worth one independent row, "
        "and the error bar allows for that: the detector is slower than the sampling, or "
        "something drifts"
    )
