"""Symmetries and inequalities that hold for every setup."""

import dataclasses

import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st

import symsr


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


separations = st.one_of(st.just(0.0), decades(-12, 0.9))
angles = st.integers(-700, 700).map(lambda k: k / 100)
imbalances = st.integers(-100, 100).map(lambda k: k / 100)
sources = st.builds(symsr.Sources, decades(-6, 8), imbalances, angles)
offsets = st.tuples(*[st.integers(-300, 300).map(lambda k: k / 1001)] * 2)
darks = st.one_of(st.just(0.0), decades(-6, 1))


@st.composite
def sorters(draw):
    top = draw(st.integers(1, 3))
    crosstalk = symsr.random_crosstalk(
        (top + 1) ** 2, draw(decades(-6, -2)), rng=draw(st.integers(0, 99))
    )
    return symsr.Demultiplexer(
        top,
        offset=draw(offsets),
        crosstalk=draw(st.sampled_from([None, crosstalk])),
        dark_counts=draw(darks),
    )


measurements = st.one_of(
    sorters(), st.builds(symsr.Camera, st.integers(3, 12), dark_counts=darks, offset=offsets)
)
SLACK = 1 + 1e-11


@pytest.mark.slow
@given(separations, sources, measurements, st.integers(-30, 10))
def test_lengths_scale_with_the_waist(d, light, measurement, power):
    w = 2.0**power
    scaled = dataclasses.replace(measurement, offset=w * np.array(measurement.offset))
    found = symsr.sensitivity(d * w, dataclasses.replace(light, waist=w), scaled)
    assert_close(found * w**2, symsr.sensitivity(d, light, measurement), 1e-15)


@pytest.mark.slow
@given(separations, sources, measurements)
def test_exchanging_the_sources_changes_nothing(d, light, measurement):
    # The nudge keeps the angle off the axes, which angle + pi cannot hit exactly.
    light = dataclasses.replace(light, angle=light.angle + 0.003)
    exchanged = symsr.Sources(light.brightness, -light.imbalance, light.angle + np.pi)
    assert_close(
        symsr.sensitivity(d, exchanged, measurement), symsr.sensitivity(d, light, measurement), 1e-9
    )


@given(separations, sources, st.integers(0, 8), offsets, darks)
def test_more_modes_never_lower_the_sensitivity(d, light, top, offset, dark):
    few, more = (symsr.Demultiplexer(q, offset=offset, dark_counts=dark) for q in (top, top + 1))
    assert symsr.sensitivity(d, light, few) <= symsr.sensitivity(d, light, more) * SLACK


@given(separations, sources, measurements, decades(-6, 1))
def test_less_dark_noise_never_lowers_the_sensitivity(d, light, measurement, extra):
    noisier = dataclasses.replace(measurement, dark_counts=measurement.dark_counts + extra)
    assert symsr.sensitivity(d, light, noisier) <= symsr.sensitivity(d, light, measurement) * SLACK


@given(separations, sources, measurements)
def test_no_measurement_beats_the_quantum_bound(d, light, measurement):
    bound = symsr.quantum_fisher_information(d, light)
    assert 0 <= symsr.sensitivity(d, light, measurement) <= bound * SLACK
    assert bound <= 2 * light.brightness * SLACK


@given(decades(-2, 0.5), sources, measurements)
def test_the_coefficients_reach_the_sensitivity(d, light, measurement):
    light = dataclasses.replace(light, brightness=min(light.brightness, 1e3))
    weights, moments = (
        symsr.coefficients(d, light, measurement),
        symsr.moments(d, light, measurement),
    )
    reached = (weights @ moments.derivative) ** 2 / (weights @ moments.covariance @ weights)
    assert_close(np.linalg.norm(weights), 1, 1e-14)
    assert_close(reached, symsr.sensitivity(d, light, measurement), 1e-10)
