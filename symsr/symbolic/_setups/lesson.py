"""The steps from one setup to its result, for a reader who is new to the method."""

import sympy as sp

from symsr._algebra.forms import Expr, column
from symsr._algebra.steps import Note

from .readings import SymbolicReadings

_LARGEST_MATRIX = 6  # of a larger covariance, only the diagonal is shown
SOURCES = "The sources: each row has one's photons per shot, and its position x, y"
# The last step of each result that needs the covariance's inverse.
FINALES = {
    "M": "The sensitivity M = D^T inv(Gamma) D, per shot and squared unit of the parameter. The "
    "abbreviations below are the steps of that elimination",
    "coefficients": "The weights inv(Gamma) D of the optimal observable, scaled to unit norm",
    "moment_matrix": "The matrix D_i^T inv(Gamma) D_j, per shot",
}


def lesson(readings: SymbolicReadings, name: str, has_unknowns: bool) -> tuple[Note, ...]:
    """As far as the result `name` needs them."""
    (sources, overlaps), inputs, size = readings.scene(), readings.inputs, len(readings.labels)
    detectors = f"the detectors {', '.join(readings.labels[:12])}{', ...' * (size > 12)}"
    is_whole = size <= _LARGEST_MATRIX

    def step(text: str, equation: str, latex: str, value: Expr) -> Note:
        return Note(text, "setup", equation, latex, readings.sheet.form(sp.ImmutableMatrix(value)))

    def mention(text: str, values: list[Expr], neutral: int = 0) -> str:
        return text * any(value != neutral for value in values)

    steps = [
        step(SOURCES, "", "sources", sources),
        step(
            "The overlaps: each row has the amplitudes with which one of the sorter's outputs sees "
            f"the sources{', after the crosstalk' * (inputs.crosstalk is not None)}",
            "28",
            "f",
            overlaps,
        ),
        step(
            f"The mean counts of {detectors}. Their light N adds each source's photons times its "
            f"squared overlap{', and the beats of coherent sources' * readings.is_coherent}"
            f"{', through the power matrix' * (inputs.powers is not None)}"
            + mention(". The dark counts add to it", inputs.dark_counts),
            "22",
            r"\mathrm{mean}",
            column(*readings.mean),
        ),
        step(
            f"The covariance of the counts{'' if is_whole else ', here only its diagonal'}. Each "
            "detector has its own shot noise"
            + mention(" and that of its dark counts", inputs.dark_counts)
            + mention(", and read noise", inputs.read_noise)
            + mention(
                ". The bunching of thermal light adds to it, and is shared among the detectors",
                [inputs.bunching],
            ),
            "23",
            r"\Gamma",
            sp.Matrix(size, size, readings.covariance)
            if is_whole
            else column(*(readings.covariance(k, k) for k in range(size))),
        ),
        step(
            "The slope: how each mean count changes with the parameter"
            + ". Each further column is the slope for one more parameter"
            * (len(readings.slopes) > 1)
            + ", which is unknown: all that it can mimic of the first is taken out" * has_unknowns,
            "25",
            "D",
            sp.Matrix(readings.slopes).T,
        ),
    ]
    # The result itself follows as the last step.
    steps_before = {"mean": 2, "covariance": 3, "derivative": 3}.get(name, len(steps))
    return tuple(steps[:steps_before])
