"""A new row in the table of parameters gets no other row's slope."""

import pytest
import sympy as sp

import symsr
from symsr import Camera, Demultiplexer, Sources, precise, symbolic
from symsr._setups.parameters import PARAMETERS, Parameter, Slope
from symsr.symbolic._setups import pair


@pytest.fixture(params=Slope, ids=lambda slope: slope.name)
def new_name(request, monkeypatch):
    monkeypatch.setitem(PARAMETERS, "novelty", Parameter("novelty", request.param))
    return "novelty"


@pytest.mark.slow
@pytest.mark.parametrize("package", [precise, symsr], ids=["mpmath", "float64"])
@pytest.mark.parametrize(
    "measurement", [Demultiplexer(1), Camera(3), Demultiplexer(0, jitter=0.01)]
)
def test_a_parameter_without_a_slope_is_refused_by_name(new_name, package, measurement):
    with pytest.raises(ValueError, match=f"does not take {new_name} as a parameter"):
        package.sensitivity(0.5, Sources(), measurement, unknown=[new_name])


@pytest.mark.slow
@pytest.mark.parametrize("new_name", [Slope.DETECTOR, Slope.POSITION], indirect=True)
def test_an_accent_alone_gives_a_formula_no_slope(new_name, monkeypatch):
    monkeypatch.setitem(pair._MARKS, new_name, "breve")
    d = sp.Symbol("d", positive=True)
    with pytest.raises(ValueError, match=f"symbolic does not take {new_name} as a parameter"):
        symbolic.sensitivity(d, Sources(), Demultiplexer(1, dark_counts=0.1), unknown=[new_name])
