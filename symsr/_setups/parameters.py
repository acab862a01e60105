"""The table of the numbers that can be fitted.

The engine, `precise`, `symbolic`, the estimator, the setup file and the command line all read it.
To fit another number of `Points`, add a row here, and its slope in `_numeric/slopes.py`.
"""

import enum
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeVar

from symsr._common import checks

_T = TypeVar("_T")


class Slope(enum.Enum):
    """How a parameter changes the mean counts, and so what is differentiated to get its slope."""

    POSITION = "it moves the two images, which changes their overlaps with the detectors"
    LIGHT = "it changes the two sources' photon numbers"
    WIDTH = "it changes the size of the images, and with them of a sorter's modes"
    DETECTOR = "it adds to every detector's count"
    POINTING = "it spreads the offset. Its own slope is zero at zero, so that of its square is used"


class Parameter(NamedTuple):
    """A row of the table. Its name is also that of its symbol in the derivations."""

    name: str
    slope: Slope
    # The limits of one step of a fit, over which the means stay roughly linear in the parameter:
    # the most that may be added, in waists for a length, and the largest factor.
    step: float = math.inf
    factor: float = math.inf
    is_length: bool = False
    low: float = -math.inf
    high: float = math.inf


_ROWS = (
    Parameter("separation", Slope.POSITION, step=0.5, factor=4, is_length=True, low=0),
    Parameter("angle", Slope.POSITION, step=0.4),
    Parameter("brightness", Slope.LIGHT, factor=4, low=0, high=1e20),
    Parameter("imbalance", Slope.LIGHT, step=0.5, low=-1, high=1),
    Parameter("offset_x", Slope.POSITION, step=0.4, is_length=True),
    Parameter("offset_y", Slope.POSITION, step=0.4, is_length=True),
    Parameter("waist", Slope.WIDTH, factor=1.5, is_length=True, low=0),
    Parameter("dark_counts", Slope.DETECTOR, low=0, high=1e20),
    Parameter("jitter", Slope.POINTING, step=0.2, is_length=True, low=0),
)
PARAMETERS = {row.name: row for row in _ROWS}
OFFSET = ("offset_x", "offset_y")  # users may write "offset" for the two
MAX_JITTER = 1.0  # in waists; the quadrature over the pointing grows with its square

_NO_NAMES = ()  # the usual argument, which needs no checks


def domain(name: str) -> tuple[float, float]:
    """The lowest and the highest value that a parameter may have."""
    return PARAMETERS[name].low, PARAMETERS[name].high


def handled(name: str, cases: Mapping[str, _T], by: str) -> _T:
    """A parameter's entry in a function's own `cases`. One that it lacks is refused by name."""
    if name not in cases:
        raise ValueError(f"{by} does not take {name} as a parameter; it takes {', '.join(cases)}")
    return cases[name]


def parameter_names(argument: str, names: Iterable[str] | None) -> tuple[str, ...]:
    """Checked names, with "offset" spelled out. Among unknowns the separation is implied."""
    if names is _NO_NAMES:
        return ()
    found: list[str] = []
    for name in [names] if isinstance(names, str) else () if names is None else names:
        if name != "offset" and name not in PARAMETERS:
            raise checks.unknown_name(f"name in {argument}:", name, (*PARAMETERS, "offset"))
        found += OFFSET if name == "offset" else [name]
    if len(set(found)) < len(found):
        raise ValueError(f"{argument} must not repeat a name: {', '.join(found)}")
    return tuple(name for name in found if argument != "unknown" or name != "separation")


def matrix_parameters(names: Iterable[str]) -> tuple[str, ...]:
    """The checked names of an information matrix's rows."""
    if not (found := parameter_names("parameters", names)):
        raise ValueError("parameters must name at least one parameter")
    return found


def standard_deviations(uncertain: object, unknown: Iterable[str] = ()) -> dict[str, float]:
    """The checked `uncertain` argument, with "offset" spelled out. Zero leaves a number fixed."""
    if not isinstance(uncertain, Mapping | None):
        raise ValueError(
            'uncertain must give a standard deviation for each name, such as {"waist": 3.0}'
        )
    found = {}
    parameter_names("uncertain", uncertain)
    for given, value in (uncertain or {}).items():
        deviation = checks.scalar(f"the standard deviation of {given}", value, 0)
        for name in parameter_names("uncertain", given):
            if name == "separation":
                raise ValueError("the separation cannot be uncertain: it is what is estimated")
            if name in unknown:
                raise ValueError(f"{name} is both unknown and uncertain: give it as one of them")
            found[name] = deviation
    return {name: deviation for name, deviation in found.items() if deviation}
