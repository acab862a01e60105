"""Temporal modes, power crosstalk, readouts and oblong cameras: the model and its sampler."""

import dataclasses
import json
import pickle

import mpmath
import numpy as np
import pytest
from helpers import (
    NOISY,
    ROOT,
    SOURCES,
    assert_close,
    assert_close_in_norm,
    by_definition,
    on_both_routes,
    photons,
    slope,
    sorter_fields,
)
from scipy import stats

import symsr
from symsr import Camera, Demultiplexer, Readout, Sources

RECORDS = json.loads((ROOT / "tests" / "record-values.json").read_text())["records"]
POWERS = np.array([[0.8, 0.02, 0.01, 0.0], [0.01, 0.7, 0.03, 0.2], [0.02, 0.1, 0.9, 0.6]])
READOUT = Readout(
    [2.0, 0.5, 30.0], bias=[100, 0, -4], read_noise=[0.5, 0, 1], excess_noise=[1, 1.4, 2]
)
REAL = Demultiplexer(
    1,
    offset=(0.2, -0.1),
    crosstalk=symsr.random_crosstalk(4, 0.02, rng=0),
    dark_counts=[0.5, 0.1, 0.9],
    power_crosstalk=POWERS,
    readout=READOUT,
)
BRIGHT = Sources(6, 0.4, 0.7, 1.3, temporal_modes=3)


def setup_of(case):
    light = (
        float(case[k]) for k in ("brightness", "imbalance", "angle", "waist", "temporal_modes")
    )
    crosstalk = None
    if "crosstalk_real" in case:
        crosstalk = np.array(case["crosstalk_real"]) + 1j * np.array(case["crosstalk_imag"])
    sorter = Demultiplexer(
        case["max_index"],
        offset=case["offset"],
        crosstalk=crosstalk,
        dark_counts=case["dark_counts"],
        power_crosstalk=case.get("power_crosstalk"),
        readout=Readout(*(case[k] for k in ("gain", "bias", "read_noise", "excess_noise"))),
    )
    return case["separation"], Sources(*light), sorter


@pytest.mark.parametrize("k", range(len(RECORDS)))
@on_both_routes
def test_records(k):
    case, setup = RECORDS[k], setup_of(RECORDS[k])
    assert_close(symsr.sensitivity(*setup), float(case["sensitivity"]), 1e-13)
    for name in ("mean", "derivative", "covariance") if "mean" in case else ():
        assert_close(getattr(symsr.moments(*setup), name), np.array(case[name], float), 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("k", range(len(RECORDS)))
def test_records_in_mpmath(k):
    case, setup = RECORDS[k], setup_of(RECORDS[k])
    found = {"sensitivity": symsr.precise.sensitivity(*setup, 30)}
    if "mean" in case:
        moments = symsr.precise.moments(*setup, 30)
        found |= {name: getattr(moments, name) for name in ("mean", "derivative", "covariance")}
    with mpmath.workdps(40):
        for name, values in found.items():
            for value, text in zip(np.ravel(values), np.ravel(case[name]), strict=True):
                assert abs(value - mpmath.mpf(str(text))) <= 1e-24 * abs(value)


def photon_by_photon(d, sources, sorter, rows, rng):
    """The process itself, one temporal mode at a time, with none of symsr's formulas."""
    m, readout = int(sources.temporal_modes), sorter.readout
    fields = sorter_fields(d, sources, sorter) * np.sqrt(photons(sources) / m)[:, None]
    amplitudes = rng.normal(0, np.sqrt(0.5), (rows, m, 2, 2)) @ [1, 1j]
    at_outputs = rng.poisson(abs(amplitudes @ fields) ** 2).sum(axis=1)
    chances = np.vstack([sorter.power_crosstalk, 1 - sorter.power_crosstalk.sum(axis=0)])
    counts = sum(
        rng.multinomial(n, p)[:, :-1] for n, p in zip(at_outputs.T, chances.T, strict=True)
    )
    counts += rng.geometric(1 / (1 + sorter.dark_counts / m), (rows, m, 3)).sum(axis=1) - m
    spread = np.maximum(readout.excess_noise**2 - 1, 1e-12)
    amounts = rng.gamma(counts / spread, spread) + readout.read_noise * rng.normal(
        size=counts.shape
    )
    return readout.gain * amounts + readout.bias


def assert_moments_of(rows, d, sources, measurement):
    moments = symsr.moments(d, sources, measurement)
    spread = np.sqrt(np.diag(moments.covariance))
    assert abs((rows.mean(axis=0) - moments.mean) / spread).max() < 4.5 / np.sqrt(len(rows))
    assert abs((np.cov(rows.T) - moments.covariance) / np.outer(spread, spread)).max() < 0.015


@pytest.mark.slow
def test_the_moments_are_those_of_the_process():
    rows = photon_by_photon(1.1, BRIGHT, REAL, 500_000, np.random.default_rng(0))
    assert_moments_of(rows, 1.1, BRIGHT, REAL)
    # The test of a single source rests on the tails that `simulate` draws.
    simulated = symsr.simulate(1.1, BRIGHT, REAL, len(rows), rng=1)
    for weights in np.array([[1, 1, 1], [1, -0.5, 0.7]]) / rows.std(axis=0):
        assert abs(stats.skew(simulated @ weights) - stats.skew(rows @ weights)) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("modes", [1, 1.5, 3, np.inf])
@pytest.mark.parametrize("measurement", [REAL, Camera((3, 1), 4, 0.3, readout=READOUT, height=3)])
def test_simulate_has_those_moments(modes, measurement):
    sources = dataclasses.replace(BRIGHT, temporal_modes=modes)
    assert_moments_of(
        symsr.simulate(1.1, sources, measurement, 600_000, 1), 1.1, sources, measurement
    )


def test_simulate_keeps_its_counts_and_broadcasts():
    assert symsr.simulate(0.5, SOURCES, NOISY, 1000, rng=0).sum(axis=0)[:4].tolist() == [
        2931,
        36,
        16,
        62,
    ]
    sources = Sources(100, temporal_modes=[1, 4, np.inf])
    counts = symsr.simulate(0, sources, Demultiplexer(0), 40_000, rng=0)
    assert counts.dtype == np.int64
    assert_close(counts.var(axis=1)[:, 0], [40_200, 10_200, 200], 0.05)


@on_both_routes
def test_a_row_is_the_sum_of_its_temporal_modes():
    d = np.array([0, 0.3, 2])
    for measurement in (
        Demultiplexer(),
        Demultiplexer(20),
        Demultiplexer(optics="airy"),
        Camera(6),
    ):
        for unknown in ([], ["brightness", "angle"]):
            row = symsr.sensitivity(d, Sources(40, 0.3, 0.7, 1, 8), measurement, unknown=unknown)
            one = symsr.sensitivity(d, Sources(5, 0.3, 0.7), measurement, unknown=unknown)
            assert_close(row, 8 * one, 1e-12)
    assert_close(
        symsr.sensitivity(d, Sources(40, 0.3, 0.7, 1, np.inf), Demultiplexer(20)), 80, 1e-13
    )


@pytest.mark.slow
@pytest.mark.parametrize("optics", ["gaussian", "airy", "sinc"])
def test_the_quantum_bound(optics):
    sources = Sources([[40], [0]], 0.3, 0, 2, temporal_modes=[8, np.inf])
    one = symsr.quantum_fisher_information(1.0, Sources(5, 0.3, 0, 2), optics)
    for bound in (symsr.quantum_fisher_information, symsr.precise.quantum_fisher_information):
        assert_close(np.array(bound(1.0, sources, optics), float), [[8 * one, 20], [0, 0]], 1e-14)


@pytest.mark.slow
@on_both_routes
def test_every_function_agrees_with_the_moments():
    names = ["separation", "brightness", "offset_x"]

    def mean(d=1.1, brightness=6, offset_x=0.2):
        sorter = dataclasses.replace(REAL, offset=(offset_x, -0.1))
        return symsr.moments(d, dataclasses.replace(BRIGHT, brightness=brightness), sorter).mean

    slopes = np.array(
        [
            slope(mean, 1.1),
            slope(lambda b: mean(brightness=b), 6),
            slope(lambda x: mean(offset_x=x), 0.2),
        ]
    )
    solved = np.linalg.solve(symsr.moments(1.1, BRIGHT, REAL).covariance, slopes.T)
    matrix = slopes @ solved
    assert_close(symsr.moment_matrix(1.1, BRIGHT, REAL, names), matrix, 1e-8)
    assert_close(
        symsr.coefficients(1.1, BRIGHT, REAL), solved[:, 0] / np.linalg.norm(solved[:, 0]), 1e-8
    )
    joint = symsr.sensitivity(1.1, BRIGHT, REAL, unknown=names[1:])
    assert_close(joint, 1 / np.linalg.inv(matrix)[0, 0], 1e-7)
    assert_close(
        joint, float(symsr.precise.sensitivity(1.1, BRIGHT, REAL, unknown=names[1:])), 1e-11
    )
    limit = symsr.min_resolvable_distance(BRIGHT, REAL, 1e4)
    assert_close(1e4 * limit**2 * symsr.sensitivity(limit, BRIGHT, REAL), 1, 1e-10)


@on_both_routes
def test_power_matrices_and_temporal_modes_broadcast():
    powers = POWERS * np.linspace(0.5, 1, 11)[:, None, None]
    sources = dataclasses.replace(BRIGHT, temporal_modes=[[1], [np.inf]])
    d = np.array([0, 0.4])[:, None, None]
    found = symsr.sensitivity(d, sources, dataclasses.replace(REAL, power_crosstalk=powers))
    for i, j, k in np.ndindex(2, 2, 11):
        one = dataclasses.replace(BRIGHT, temporal_modes=[1, np.inf][j])
        sorter = dataclasses.replace(REAL, power_crosstalk=powers[k])
        assert_close(found[i, j, k], symsr.sensitivity(d.flat[i], one, sorter), 1e-13)


@pytest.mark.slow
@on_both_routes
def test_oblong_cameras_are_parts_or_sums_of_square_ones():
    square = Camera(6, 4.5, offset=(0.2, -0.1))
    mean, covariance = by_definition(0.9, SOURCES, square)
    pixel = np.arange(36).reshape(6, 6)
    for camera, groups in (
        (Camera((6, 2), 4.5, offset=(0.2, -0.1)), pixel[:, 2:4].reshape(-1, 1)),
        (Camera((6, 1), 4.5, offset=(0.2, -0.1), height=4.5), pixel),
        (Camera([1, 6], 4.5, offset=(0.2, -0.1), height=4.5), pixel.T),
    ):
        summing = np.eye(36)[groups].sum(axis=1)
        moments = symsr.moments(0.9, SOURCES, camera)
        assert_close(moments.mean, summing @ mean, 1e-10)
        assert_close_in_norm(moments.covariance, summing @ covariance @ summing.T, 1e-10)
        assert symsr.precise.compare(symsr.sensitivity, [0, 0.9], SOURCES, camera, tolerance=1e-12)
    # Large enough to be taken in strips.
    many, line = (Camera((800, ny), height=20) for ny in (300, 1))
    along_x = dataclasses.replace(SOURCES, angle=0)
    assert_close(
        symsr.sensitivity(0.9, along_x, many), symsr.sensitivity(0.9, along_x, line), 1e-11
    )


def test_setups_compare_and_pickle():
    for record in (REAL, BRIGHT, READOUT, Camera((3, 1), readout=READOUT, height=2)):
        assert pickle.loads(pickle.dumps(record)) == record == dataclasses.replace(record)
    assert dataclasses.replace(REAL, readout=Readout(2)) != REAL
    assert Camera(4).pixels == 4 and Camera([4, 2]).pixels == (4, 2)


def test_a_matrix_typed_with_a_few_digits():
    Demultiplexer(modes=[(0, 0), (1, 0)], crosstalk=[[0.707107, -0.707107], [0.707107, 0.707107]])
    Demultiplexer(modes=[(0, 0), (1, 0)], crosstalk=[[0.7078, 0.7078]])
    Demultiplexer(0, power_crosstalk=[[0.334], [0.333], [0.3339]])


def test_powers_given_as_amplitudes():
    two = [(0, 0), (1, 0)]
    with pytest.warns(UserWarning, match="looks like powers.*power_crosstalk"):
        Demultiplexer(modes=two, crosstalk=[[0.998, 0.002], [0.002, 0.998]])
    Demultiplexer(modes=two, crosstalk=[[0.998 + 0j, 0.002], [0.002, 0.998]])
    for matrix in (
        [[0.998, 0.004], [0.002, 0.996]],
        [[-0.9, -21], [-20, -1.1]],
        [[98, 1], [2, 97]],
    ):
        with pytest.raises(ValueError, match="looks like.*power_crosstalk") as error:
            Demultiplexer(modes=two, crosstalk=matrix)
        assert "divide" not in str(error.value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sources(temporal_modes=0.5), "temporal_modes must be >= 1"),
        (lambda: Sources(temporal_modes=[2, np.nan]), "temporal_modes must be >= 1"),
        (lambda: Readout(gain=0), "gain"),
        (lambda: Readout(excess_noise=0.9), "excess_noise"),
        (lambda: Readout(read_noise=-1), "read_noise"),
        (lambda: Readout(gain=np.ones((2, 2))), "one per detector"),
        (lambda: Readout([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: Camera(2, readout=READOUT), "3 values.* 4 detectors"),
        (lambda: Camera((2, 3, 4)), r"\(nx, ny\)"),
        (lambda: Camera((2, 0)), "pixels"),
        (lambda: Camera(2, height=0), "height"),
        (lambda: Demultiplexer(1, power_crosstalk=POWERS.T), "a column per output"),
        (lambda: Demultiplexer(1, power_crosstalk=2 * POWERS), "adds up to 1.88"),
        (lambda: Demultiplexer(0, power_crosstalk=[[-3]]), "decibels"),
        (lambda: Demultiplexer(0, crosstalk=[[1.002]]), "amplifies"),
    ],
)
def test_bad_values(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_setup_file(tmp_path, run):
    path = tmp_path / "setup.toml"
    (tmp_path / "leaks.csv").write_text("-0,9;-21\n-20;-inf\n")
    sources = "[sources]\nbrightness = 50\ntemporal_modes = inf\n"
    sorter = '[demultiplexer]\nmodes = [[0, 0], [1, 0]]\npower_crosstalk_db = "leaks.csv"\n'
    for table in ("readout", "demultiplexer.readout"):
        path.write_text(f"{sources}{sorter}[{table}]\ngain = [2, 3]\nread_noise = 1.5\n")
        setup = symsr.load_setup(path)
        assert setup.sources.temporal_modes == np.inf
        assert_close(setup.measurement.power_crosstalk, [[0.81283, 0.0079433], [0.01, 0]], 1e-5)
        assert setup.measurement.readout == Readout([2, 3], read_noise=1.5)
    path.write_text(f"{sources}[camera]\npixels = [5, 2]\nheight = 8\nreadout = {{bias = 0.1}}\n")
    out, setup = tmp_path / "frames.csv", symsr.load_setup(path)
    assert (
        run(
            "simulate", "--setup", path, "--separation", 1, "--shots", 9, "--seed", 0, "--out", out
        )[0]
        == 0
    )
    drawn = symsr.simulate(1, setup.sources, setup.measurement, 9, 0)
    assert np.array_equal(symsr.load_counts(out, setup.measurement), drawn)
    np.save(tmp_path / "frames.npy", drawn.reshape(9, 5, 2))
    assert np.array_equal(symsr.load_counts(tmp_path / "frames.npy", setup.measurement), drawn)
    with pytest.raises(ValueError, match=r"the camera has \(2, 5\)"):
        symsr.load_counts(tmp_path / "frames.npy", Camera((2, 5)))
    assert run("sensitivity", "--setup", path)[0] == 0
    for extra, message in (
        ("power_crosstalk_db = [[3, -20], [-20, -1]]", "change their sign"),
        ("power_crosstalk_db = [[-1, -20]]\npower_crosstalk = [[1, 0]]", "not both"),
        ("gain = 2", r"belongs in \[readout\]"),
    ):
        path.write_text(f"{sources}[demultiplexer]\nmodes = [[0, 0], [1, 0]]\n{extra}\n")
        with pytest.raises(ValueError, match=message):
            symsr.load_setup(path)
