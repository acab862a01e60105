"""A signed separation, the sign of the imbalance, and the phases that a power matrix hides."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import NOISY, SOURCES, assert_close

import symsr
from symsr import Calibration, Camera, Demultiplexer, EstimationWarning, Readout, Sources

SPOT = Sources(25, imbalance=-1, waist=200, temporal_modes=np.inf)
HALVES = Demultiplexer(
    modes=[(0, 0), (1, 0)],
    crosstalk=[[0.707107, -0.707107], [0.707107, 0.707107]],
    dark_counts=0.07,
    dark_statistics="poisson",
    readout=Readout(gain=9, bias=200),
)


def at(d, sources, measurement, shots, rng):
    """A negative separation means that the sources trade places."""
    sources = replace(sources, imbalance=np.copysign(1, d) * sources.imbalance)
    return symsr.simulate(abs(d), sources, measurement, shots, rng)


@pytest.mark.parametrize("d", [-60.0, 0.0, 2.0])
@pytest.mark.filterwarnings("ignore:the setup does not explain")
def test_one_spot_on_either_side_of_the_axis(d):
    results = symsr.track(
        at(d, SPOT, HALVES, 8000, 0).reshape(40, 200, 2), SPOT, HALVES, 4, signed=True
    )
    estimates, low, high, errors = np.array(
        [(r.separation, *r.interval(), r.standard_error) for r in results]
    ).T
    assert abs(estimates.mean() - d) < 0.1 * errors.mean()
    assert_close(errors.mean(), estimates.std(), 0.05)
    assert 0.93 <= np.mean((low <= d) & (d <= high)) <= 0.97
    assert not any(r.is_upper_limit for r in results)


@pytest.mark.parametrize("options", [{}, {"design": -0.5}, {"unknown": ["brightness"]}])
@pytest.mark.parametrize("d", [-0.7, 0.7])
def test_the_side_of_the_fainter_source(d, options):
    counts, camera = at(d, SOURCES, Camera(6), 20_000, 0), Camera(6)
    result = symsr.estimate(counts, SOURCES, camera, signed=True, **options)
    assert abs(result.separation - d) < 3 * result.standard_error < 0.1
    if not options:
        turned = replace(SOURCES, imbalance=np.sign(d) * SOURCES.imbalance)
        unsigned = symsr.estimate(counts, turned, camera)
        assert_close(sorted(np.abs(result.interval())), unsigned.interval(), 1e-9)


@pytest.mark.parametrize(
    ("sources", "measurement", "unknown"),
    [
        (Sources(), NOISY, []),
        (SOURCES, Demultiplexer(), []),
        (SOURCES, Camera(5), ["imbalance"]),
    ],
)
def test_setups_that_cannot_tell_the_sign(sources, measurement, unknown):
    counts = symsr.simulate(0.7, sources, measurement, 20_000, rng=0)
    with pytest.warns(EstimationWarning, match="cannot tell the sign"):
        signed = symsr.estimate(counts, sources, measurement, unknown=unknown, signed=True)
    assert repr(signed) == repr(symsr.estimate(counts, sources, measurement, unknown=unknown))


@pytest.mark.parametrize("unknown", [[], ["brightness"]])
def test_counts_too_few_to_tell_the_sign(unknown):
    sorter = Demultiplexer(offset=(1e-4, 0))
    counts = symsr.simulate(0.7, SOURCES, sorter, 2000, rng=0)
    with pytest.warns(EstimationWarning, match="cannot tell the sign"):
        result = symsr.estimate(counts, SOURCES, sorter, signed=True, unknown=unknown)
    assert_close(result.alternatives, [-result.separation], 0.01)


@pytest.mark.filterwarnings("ignore:the counts are ambiguous")
def test_a_joint_fit_that_cannot_tell_the_sign_of_the_imbalance():
    sorter, unknown = replace(NOISY, offset=(0.3, -0.1)), ["brightness", "angle", "imbalance"]
    mean = symsr.moments(1.2, SOURCES, sorter).mean
    with pytest.warns(EstimationWarning, match="sign of the imbalance"):
        symsr.estimate(mean, SOURCES, sorter, 300, unknown=unknown)
    settled = symsr.estimate(mean, SOURCES, sorter, 300_000, unknown=unknown)
    assert_close(settled.parameters["imbalance"], 0.4, 1e-3)


def test_a_calibration_at_negative_values(tmp_path):
    known = np.linspace(-100, 100, 9)
    readings = [at(d, SPOT, HALVES, 5000, k) for k, d in enumerate(known)]
    Calibration(known, readings).save(tmp_path / "c.json")
    for d in (-60, 0):
        result = Calibration.load(tmp_path / "c.json").estimate(at(d, SPOT, HALVES, 500, 10))
        assert result.interval(0.99)[0] < d < result.interval(0.99)[1] < d + 8
    with pytest.raises(ValueError, match="above the calibrated range -100 to 0"):
        Calibration(known[:5], readings[:5]).estimate(readings[-2])


def test_the_phase_error_is_the_scatter_over_real_sorters():
    leak, two = 0.002, Demultiplexer(modes=[(0, 0), (1, 0)])
    sources = Sources(500, imbalance=0.5, temporal_modes=np.inf)
    believed = replace(two, power_crosstalk=[[1 - leak, leak], [leak, 1 - leak]])
    # A small shift is linear in the phases' effect, and d = 0.1 would not be.
    d, shots, estimates = 0.8, 1e4, []
    for phase in np.linspace(0, 2 * np.pi, 12, endpoint=False):
        # Each detector has its own phase. Half the amplitude keeps any choice of them passive.
        for other in (0, np.pi / 2, np.pi, 3 * np.pi / 2):
            phases = np.exp(1j * np.array([[0, other], [phase, 0]]))
            real = replace(two, crosstalk=np.sqrt(believed.power_crosstalk) * phases / 2)
            mean = 4 * symsr.moments(d, sources, real).mean
            with pytest.warns(EstimationWarning) as caught:
                estimates.append(symsr.estimate(mean, sources, believed, shots))
            assert any("phases that power_crosstalk hides" in str(w.message) for w in caught)
    rms = np.sqrt(np.mean([(r.separation - d) ** 2 for r in estimates]))
    assert_close(np.mean([r.phase_error for r in estimates]), rms, 0.02)


@pytest.mark.parametrize(
    ("imbalance", "powers"),
    [(0.0, [[0.998, 0.002], [0.002, 0.998]]), (0.5, [[0.4, 0.4], [0, 0.5]]), (0.5, None)],
)
def test_where_phases_do_not_matter(imbalance, powers):
    """Equal sources' fields cancel between HG00 and HG10, and a bucket has no phases."""
    sources = Sources(500, imbalance)
    sorter = Demultiplexer(modes=[(0, 0), (1, 0)], power_crosstalk=powers)
    result = symsr.estimate(symsr.moments(0.1, sources, sorter).mean, sources, sorter, 1e4)
    assert result.phase_error < 1e-3 * result.standard_error
