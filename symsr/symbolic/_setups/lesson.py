"""The steps from one setup to its result, for a reader who is new to the method."""

import sympy as sp

from symsr._algebra.forms import Expr, column
from symsr._algebra.steps import Note

from .inputs import Inputs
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


def _of_means(readings: SymbolicReadings) -> str:
    labels = readings.labels if len(readings.labels) <= 12 else [*readings.labels[:12], "..."]
    text = (
        f"The mean counts of the detectors {', '.join(labels)}. Their light N adds each source's "
        "photons times its squared overlap"
    )
    if readings.is_coherent:
        text += ", and the beats of coherent sources"
    if readings.inputs.powers is not None:
        text += ", through the power matrix"
    if any(readings.inputs.dark_counts):
        text += ". The dark counts add to it"
    return text


def _of_covariance(inputs: Inputs, is_whole: bool) -> str:
    part = "" if is_whole else ", here only its diagonal"
    text = f"The covariance of the counts{part}. Each detector has its own shot noise"
    if any(inputs.dark_counts):
        text += " and that of its dark counts"
    if any(inputs.read_noise):
        text += ", and read noise"
    if inputs.bunching != 0:
        text += ". The bunching of thermal light adds to it, and is shared among the detectors"
    return text


def lesson(readings: SymbolicReadings, name: str, has_unknowns: bool) -> tuple[Note, ...]:
    """As far as the result `name` needs them."""
    (sources, overlaps), inputs, size = readings.scene(), readings.inputs, len(readings.labels)
    is_whole = size <= _LARGEST_MATRIX

    def step(text: str, equation: str, latex: str, value: Expr) -> Note:
        return Note(text, "setup", equation, latex, readings.sheet.form(sp.ImmutableMatrix(value)))

    of_overlaps = (
        "The overlaps: each row has the amplitudes with which one of the sorter's outputs sees "
        "the sources"
    )
    if inputs.crosstalk is not None:
        of_overlaps += ", after the crosstalk"
    of_slopes = "The slope: how each mean count changes with the parameter"
    if len(readings.slopes) > 1:
        of_slopes += ". Each further column is the slope for one more parameter"
    if has_unknowns:
        of_slopes += ", which is unknown: all that it can mimic of the first is taken out"
    if is_whole:
        covariance = sp.Matrix(size, size, readings.covariance)
    else:
        covariance = column(*(readings.covariance(k, k) for k in range(size)))

    steps = [
        step(SOURCES, "", "sources", sources),
        step(of_overlaps, "28", "f", overlaps),
        step(_of_means(readings), "22", r"\mathrm{mean}", column(*readings.mean)),
        step(_of_covariance(inputs, is_whole), "23", r"\Gamma", covariance),
        step(of_slopes, "25", "D", sp.Matrix(readings.slopes).T),
    ]
    # The result itself follows as the last step.
    steps_before = {"mean": 2, "covariance": 3, "derivative": 3}.get(name, len(steps))
    return tuple(steps[:steps_before])
