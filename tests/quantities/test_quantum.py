"""The quantum Fisher matrix, the bound with unknowns, and the sorter that reaches it."""

import itertools
import json

import numpy as np
import pytest
import sympy as sp
from helpers import ROOT, assert_close

import symsr
from symsr import Camera, Demultiplexer, Sources, precise
from symsr._quantities.quantum import ROWS

RECORDS = json.loads((ROOT / "tests" / "quantum-values.json").read_text())["matrices"]
SUBSETS = [c for k in range(1, 6) for c in itertools.combinations(list(ROWS)[1:], k)]
OPTICS = ["gaussian", "airy", "sinc"]


def draw(rng):
    """Any setup of the domain, with its edges overweighted."""
    waist = 10 ** rng.uniform(-3, 3)
    imbalance = rng.choice([0, 1, -1 + 1e-9, *rng.uniform(-1, 1, 4)])
    angle, modes = rng.choice([0, *rng.uniform(-7, 7, 3)]), rng.choice([1, 1, 7.5, np.inf])
    d = rng.choice([0, 10 ** rng.uniform(-12, -3), *10 ** rng.uniform(-3, 0.9, 3)])
    return d * waist, Sources(10 ** rng.uniform(-6, 8), imbalance, angle, waist, modes)


@pytest.mark.slow
@pytest.mark.parametrize("case", RECORDS, ids=lambda case: str(case["separation"]))
def test_records(case):
    sources = Sources(*(case[name] for name in ("brightness", "imbalance", "angle", "waist")))
    setup, expected = (
        (case["separation"], sources, case["parameters"]),
        np.array(case["value"], float),
    )
    expected[abs(expected) < 1e-30] = 0  # the record's own rounding, where symmetry gives zero
    assert_close(symsr.quantum_fisher_matrix(*setup), expected, 1e-13)
    assert_close(np.array(precise.quantum_fisher_matrix(*setup, digits=20), float), expected, 1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("optics", OPTICS)
def test_the_bound_against_an_inverse_in_mpmath(optics):
    rng = np.random.default_rng(0)
    for unknown in SUBSETS * 2:
        d, sources = draw(rng)
        found = symsr.quantum_fisher_information(d, sources, optics, unknown=unknown)
        expected = precise.quantum_fisher_information(d, sources, optics, 17, unknown=unknown)
        assert abs(found - expected) <= 1e-12 * expected, (d, sources, unknown, found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("optics", OPTICS)
def test_the_matrix_against_mpmath(optics):
    rng = np.random.default_rng(1)
    for d, sources in (draw(rng) for _ in range(15)):
        expected = np.array(
            precise.quantum_fisher_matrix(d, sources, list(ROWS), optics, 17), float
        )
        assert_close(symsr.quantum_fisher_matrix(d, sources, list(ROWS), optics), expected, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("optics", OPTICS)
def test_no_measurement_exceeds_the_matrix(optics):
    rng, closest = np.random.default_rng(2), 1
    for _ in range(60):
        light = 10 ** rng.uniform(-2, 2), rng.uniform(-0.95, 0.95), rng.uniform(-3, 3), 1.3
        d, sources = rng.uniform(0.05, 3), Sources(*light, rng.choice([1, 4, np.inf]))
        offset = rng.normal(0, 0.3, 2)
        size = Demultiplexer(4, optics=optics).n_detectors
        mixing = symsr.random_crosstalk(size, 1e-3, rng=rng) if rng.random() < 0.5 else None
        measurement = Demultiplexer(4, None, offset, mixing, optics=optics)
        measurement = (
            Camera(20, offset=offset)
            if optics == "gaussian" and rng.random() < 0.3
            else measurement
        )
        bound = symsr.quantum_fisher_matrix(d, sources, list(ROWS), optics)
        gap = bound - symsr.moment_matrix(d, sources, measurement, list(ROWS))
        kept = np.diag(bound) > 0
        scale = np.sqrt(np.diag(bound)[kept])
        least = np.linalg.eigvalsh(gap[kept][:, kept] / scale / scale[:, None])[0]
        assert least > -1e-12
        closest = min(closest, gap[0, 0] / bound[0, 0])
    assert closest < 0.05


def test_shapes_and_the_cost_of_unknowns():
    sources, d = Sources([1e-9, 2.0], 0.4), np.array([[0.0], [0.1], [1e300]])
    matrix = symsr.quantum_fisher_matrix(d, sources, ["offset", "separation"])
    assert matrix.shape == (3, 2, 3, 3)
    known = symsr.quantum_fisher_information(d, sources)
    assert_close(matrix[..., 2, 2], known, 1e-14)
    cost = (
        known[1, 0]
        / symsr.quantum_fisher_information(d, sources, unknown=["offset", "imbalance"])[1, 0]
    )
    assert 38.5 < cost < 39.5


@pytest.mark.parametrize(
    ("unknown", "bound"), [([], 22.877964), (["brightness", "imbalance", "offset"], 4.129152)]
)
def test_the_optimal_sorter_of_a_known_case(unknown, bound):
    sources = Sources(20, 0.5, 0.6)
    sorter = symsr.optimal_sorter(0.3, sources, unknown)
    assert_close(symsr.sensitivity(0.3, sources, sorter, unknown=unknown), bound, 1e-7)
    assert sorter.n_detectors == (8 if unknown else 4)
    assert (
        abs(sorter.crosstalk @ sorter.crosstalk.conj().T - np.eye(sorter.n_detectors)).max() < 1e-14
    )


@pytest.mark.slow
@pytest.mark.parametrize("unknown", [(), *SUBSETS], ids=",".join)
def test_the_optimal_sorter_reaches_the_bound(unknown):
    rng = np.random.default_rng(len("".join(unknown)))
    for d in (1e-4, 10 ** rng.uniform(-3, -1), rng.uniform(0.1, 5)):
        angle, modes = (
            rng.choice([0, np.pi / 2, *rng.uniform(-7, 7, 3)]),
            rng.choice([1, 1, 3, np.inf]),
        )
        sources = Sources(
            10 ** rng.uniform(-3, 4), rng.choice([0, *rng.uniform(-1, 1, 3)]), angle, 2, modes
        )
        sorter = symsr.optimal_sorter(2 * d, sources, unknown)
        bound = symsr.quantum_fisher_information(2 * d, sources, unknown=unknown)
        assert_close(symsr.sensitivity(2 * d, sources, sorter, unknown=unknown), bound, 1e-10)


def test_refusals():
    a = sp.Symbol("a", real=True)
    own = symsr.Optics.from_overlaps([sp.exp(-(a**2) / 2)], a, sp.exp(-(a**2) / 2))
    for call, message in (
        (
            lambda: symsr.quantum_fisher_information(1, Sources(), own, unknown=["angle"]),
            "gaussian, airy",
        ),
        (lambda: symsr.quantum_fisher_matrix(1, Sources(), []), "at least one"),
        (lambda: symsr.optimal_sorter(0, Sources()), "in waists"),
        (lambda: symsr.optimal_sorter(1, Sources([1, 2])), "single setup"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_the_command_shows_the_bound_with_the_unknowns(run):
    path = ROOT / "examples" / "setup.toml"
    table = json.loads(run("sensitivity", "--setup", path, "--unknown", "offset", "--json")[1])
    sources = symsr.load_setup(path).sources
    bound = symsr.quantum_fisher_information(table["separation"], sources, unknown=["offset"])
    assert table["quantum_bound"] == bound.tolist() and np.all(table["setup"] <= bound * (1 + 1e-9))
