"""Scenes of any number of sources, against a model in a large basis of modes."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
import sympy as sp
from helpers import BENCH, assert_close, assert_close_in_norm, slope
from scipy.special import factorial

import symsr
from symsr import Demultiplexer, Readout, Sources, symbolic
from symsr.symbolic import Scene

d, n = sp.symbols("d n", nonnegative=True)
s = sp.Symbol("s", real=True)
SIX = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (2, 0)]
LINE = Demultiplexer(modes=[(k, 0) for k in range(6)])
MIXING = symsr.random_crosstalk(3, 0.02, rng=1).round(2) * 0.9


def field_coherence(rows, modes, waist=1, coherence=None, offset=(0, 0), **_):
    """<a_k† a_l> of Hermite-Gauss modes, whose overlaps are a coherent state's amplitudes."""
    photons, places = np.array(rows, float)[:, 0], (np.array(rows, float)[:, 1:] - offset) / waist
    k = np.array(modes)[:, None]
    f = (places**k * np.exp(-(places**2) / 2) / np.sqrt(factorial(k))).prod(-1) * np.sqrt(photons)
    return f @ (np.eye(len(rows)) if coherence is None else np.array(coherence, complex)) @ f.T


def sorted_light(light, sorter):
    """The mean and the covariance of the readings, with Poisson dark counts."""
    J = field_coherence(**light, modes=sorter["modes"], offset=sorter.get("offset", (0, 0)))
    C = np.array(sorter.get("crosstalk", np.eye(len(J))))
    J = C.conj() @ J @ C.T
    P = np.array(sorter.get("power_crosstalk", np.eye(len(J))))
    mean = P @ J.diagonal().real + sorter.get("dark_counts", 0)
    return mean, np.diag(mean) + P @ abs(J) ** 2 @ P.T / light.get("temporal_modes", 1)


def rates(function, at):
    return [slope(lambda v, k=k: function(*at[:k], v, *at[k + 1 :]), at[k]) for k in range(len(at))]


def three(d, s):
    return {"rows": [(2, -d, 0), (3 + s, s, 0.1), (1, d, d * s)]}


def coherent(d, s):
    mu = 0.3 + 0.4j * d
    matrix = [[1, mu, s], [0.3 - 0.4j * d, 1, 0], [s, 0, 1]]
    return three(d, s) | {"coherence": matrix, "waist": 1.2, "temporal_modes": 3}


def four(d, s):
    return {"rows": [(1, -d, s), (2, d, 0), (0.5, 0, 2 * d), (0.3, 0.5, -0.6)]}


def scene(light):
    return Scene(light["rows"], **{key: light[key] for key in light.keys() - {"rows"}})


# Each gives the light and the sorter, for d and s as symbols or as numbers.
CASES = {
    "entry by entry": lambda d, s: (three(d, s), {"modes": SIX}),
    "by columns": lambda d, s: (
        {"rows": [(1, d, s), (2, -d, 0)]},
        {"modes": list(itertools.product(range(4), repeat=2)), "dark_counts": 0.01},
    ),
    "coherent, with crosstalk": lambda d, s: (
        coherent(d, s),
        {"modes": [(0, 0), (0, 1), (1, 0)], "crosstalk": MIXING},
    ),
    "a sorter that moves": lambda d, s: (
        four(d, 0.1),
        {
            "modes": SIX[:4],
            "offset": (s - d / 2, 0),
            "power_crosstalk": [[0.9, s, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0.1, 0.8]],
            "dark_counts": s / 10,
        },
    ),
    "laser": lambda d, s: (four(d, s) | {"temporal_modes": np.inf, "waist": 1 + s}, {"modes": SIX}),
}
AT = (0.45, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_moments_and_all_that_follows_from_them(name):
    light, sorter = CASES[name](d, s)
    setup = scene(light), Demultiplexer(**sorter, dark_statistics="poisson")
    mean, covariance = sorted_light(*CASES[name](*AT))
    D = np.array(rates(lambda *at: sorted_light(*CASES[name](*at))[0], AT))
    expected = D @ np.linalg.solve(covariance, D.T)

    moments = symbolic.moments(s, *setup)
    assert_close(moments.mean(*AT), mean, 1e-12)
    assert_close_in_norm(moments.derivative(*AT), D[1], 1e-9)
    assert_close_in_norm(moments.covariance(*AT), covariance, 1e-12)
    assert_close(symbolic.moment_matrix([d, s], *setup)(*AT), expected, 1e-8)
    M, inverse = symbolic.sensitivity(d, *setup, unknown=[s]), np.linalg.inv(expected)
    assert_close([M(*AT), float(M.precise(*AT, digits=12))], [1 / inverse[0, 0]] * 2, 1e-8)
    weights = np.linalg.solve(covariance, D.T @ inverse[0])
    found = symbolic.coefficients(d, *setup, unknown=[s])(*AT)
    assert_close_in_norm(found, weights / np.linalg.norm(weights), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("light", [three, coherent, four])
def test_the_quantum_bound_is_that_of_the_light_in_all_modes(light):
    modes = list(itertools.product(range(16), repeat=2))
    photons, vectors = np.linalg.eigh(field_coherence(**light(*AT), modes=modes))
    changes = rates(lambda *at: field_coherence(**light(*at), modes=modes), AT)
    changes = vectors.conj().T @ np.array(changes) @ vectors
    a, b = photons[:, None], photons
    noise = a + b + 2 * a * b / light(*AT).get("temporal_modes", 1)
    weights = np.where(noise > 1e-9, 2 / np.maximum(noise, 1e-9), 0)
    expected = np.einsum("aij,bji,ij->ab", changes, changes, weights).real
    found = symbolic.quantum_fisher_matrix([d, s], scene(light(d, s)))
    assert_close(found(*AT), expected, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("k", range(3))
def test_independent_values(k):
    case, mu = BENCH["scenes"][k], sp.exp(-(d**2))
    light = [
        Scene([(2, -d, 0), (3, s, 0.1), (1, d, 0)]),
        Scene([(1.9, 0, 0), (0.1, d, 0)]),
        Scene([(1, d / 2, 0), (1, -d / 2, 0)], coherence=[[1, mu], [mu, 1]]),
    ][k]
    at = [case[name] for name in case["parameters"]]
    symbols, sorter = [d, s][: len(at)], Demultiplexer(modes=case["modes"])
    for name, more in (("moment_matrix", [sorter]), ("quantum_fisher_matrix", [])):
        found = getattr(symbolic, name)(symbols, light, *more)(*at)
        assert_close_in_norm(found, case[name], 1e-8)
        assert_close(found, case[name], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("optics", ["gaussian", "airy", "sinc"])
def test_two_sources_meet_the_catalogue(optics):
    pair = Scene([(n * (1 - s), d / 2, 0), (n * (1 + s), -d / 2, 0)], 1.3, 2)
    sources, sorter = Sources(1.5, 0.3, 0, 1.3, 2), Demultiplexer(2, optics=optics)
    bound = symbolic.quantum_fisher_matrix([d, n, s], pair, optics)(0.7, 1.5, 0.3)
    names = ["separation", "brightness", "imbalance"]
    assert_close_in_norm(bound, symsr.quantum_fisher_matrix(0.7, sources, names, optics), 1e-10)
    M = symbolic.sensitivity(d, pair, sorter)
    assert_close(M(0.7, 1.5, 0.3), symsr.sensitivity(0.7, sources, sorter), 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("modes", "optics"), [(1, "gaussian"), (3, "airy"), (np.inf, "gaussian")])
def test_with_sources_the_matrices_take_the_numeric_arguments(modes, optics):
    names = ["separation", "angle", "imbalance", "brightness", "offset_x"]
    numbers, symbols = Sources(1.5, 0.3, 0.4, 1.3, modes), Sources(n, 0.3, 0.4, 1.3, modes)
    sorter = Demultiplexer(2, offset=(0.1, 0), readout=Readout(2, 1, 0.1))
    found = symbolic.moment_matrix(d, symbols, sorter, names)(0.7, 1.5)
    assert_close_in_norm(found, symsr.moment_matrix(0.7, numbers, sorter, names), 1e-11)
    found = symbolic.quantum_fisher_matrix(d, symbols, names, optics)(0.7, 1.5)
    assert_close_in_norm(found, symsr.quantum_fisher_matrix(0.7, numbers, names, optics), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda light: symbolic.quantum_fisher_matrix([d], light),
        lambda light: symbolic.sensitivity(d, light, LINE, unknown=[s]),
        lambda light: symbolic.coefficients(d, light, LINE, unknown=[s]),
    ],
)
def test_the_kernel_has_six_digits_or_warns(make):
    formula, warned = make(Scene([(2, s - d, 0), (3, s, 0), (1, s + d, 0)])), []
    for separation in np.geomspace(1, 1e-14, 29):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = formula(separation, 0.3)
            except ValueError:
                caught.append("raised")
        warned.append(bool(caught))
        if not caught:
            expected = np.array(formula.precise(separation, 0.3, digits=12), float)
            assert_close_in_norm(found, expected, 1e-6)
    assert not warned[0] and warned[-1]


@pytest.mark.slow
def test_precise_and_the_series_take_the_limit_where_sources_meet():
    line = Scene([(n, -d, 0), (n, 0, 0), (n, d, 0)])
    M, bound = symbolic.sensitivity(d, line, LINE), symbolic.quantum_fisher_matrix(d, line)
    # Two sources move at unit speed, and each photon of theirs gives 4/w^2.
    assert M.series("d", 1).expression == bound.series("d", 1).expression[0] == 8 * n
    for formula in (M, bound):
        limits = [np.array(formula.precise(x, 1.5, digits=30), float).item() for x in (0, 1e-20)]
        assert_close(limits, [12, 12], 1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("w", [1e-9, 1e-3, 1e6])
def test_the_unit_of_length_does_not_matter(w):
    def M(w):
        light = Scene([(n, d, 0), (1, 0, 0)], waist=w)
        return symbolic.sensitivity(d, light, Demultiplexer(1), unknown=[n])(0.3 * w, 1) * w**2

    assert M(1) > 1 and M(w) == pytest.approx(M(1), rel=1e-10)


@pytest.mark.parametrize(
    ("row", "at"),
    [
        ((1 + sp.erf(s - 30), d, 0.3), 30),
        ((1 + sp.tanh(s - 200), d, 0.3), 200),
        ((1, d, sp.sqrt(s**2 - 10 * s + 25) + s - 5), 5.15),
        ((1, d, s - 100), 100.3),
    ],
)
def test_what_is_small_over_a_whole_range_is_not_zero(row, at):
    sorter = Demultiplexer(modes=[(0, 1)])
    expected = symbolic.sensitivity(d, Scene([(1, d, 0.3)]), sorter)(0.3)
    assert_close(symbolic.sensitivity(d, Scene([row]), sorter)(0.3, at), expected, 1e-9)


@pytest.mark.slow
def test_subs_gives_no_finite_number_for_a_limit():
    planet = Scene([(2, 0, 0), (n, d, 0)])
    for formula, values in (
        (symbolic.sensitivity(d, Sources(1), LINE), {d: 0}),
        (symbolic.sensitivity(d, planet, LINE), {d: 0}),
        (symbolic.quantum_fisher_matrix([n], planet), {n: 0}),
    ):
        with pytest.raises(ValueError, match="singular there"):
            formula.subs(values)
    with pytest.warns(UserWarning, match="held fixed"):
        symbolic.sensitivity(d, planet, LINE).subs(n=d)


def test_full_coherence_gives_no_silent_infinity():
    light = Scene([(1, d / 2, 0), (2, -d / 2, 0)], coherence=[[1, s], [s, 1]])
    bound = symbolic.quantum_fisher_matrix([d], light)
    with pytest.warns(RuntimeWarning, match="six"):
        bound(0.5, 1)
    assert_close(bound.subs(s=1)(0.5), float(bound.precise(0.5, 1)[0, 0]), 1e-10)


@pytest.mark.slow
def test_ten_sources():
    def light(d):
        return {"rows": [(1, d * k / 10, k * k / 100) for k in range(10)]}

    M = symbolic.sensitivity(d, scene(light(d)), Demultiplexer(modes=SIX))
    D = slope(lambda x: sorted_light(light(x), {"modes": SIX})[0], 0.5)
    assert_close(M(0.5), D @ np.linalg.solve(sorted_light(light(0.5), {"modes": SIX})[1], D), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("light", [Sources(2), Sources(2, temporal_modes=np.inf)])
def test_a_matrix_of_one_parameter_has_the_numeric_shape(light):
    for formula in (
        symbolic.moment_matrix(d, light, LINE),
        symbolic.quantum_fisher_matrix(d, light),
    ):
        assert formula([0.3, 0.5]).shape == symsr.moment_matrix([0.3, 0.5], light, LINE).shape
        assert formula.precise(0.3).shape == formula.series("d", 1)(0.1).shape == (1, 1)


@pytest.mark.slow
def test_pickles():
    light = scene(three(d, s))
    for formula in (
        symbolic.moment_matrix([d, s], light, LINE),
        symbolic.quantum_fisher_matrix([d], light, "airy").subs(s=n / 3),
    ):
        at = AT[: len(formula.symbols)]
        assert_close(pickle.loads(pickle.dumps(formula))(*at), formula(*at), 1e-14)


ROW = [(1, k * d, 0) for k in range(30)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Scene([]), "rows of"),
        (lambda: Scene([(1, 0)]), "rows of"),
        (lambda: Scene(ROW * 2), "1 to 30"),
        (lambda: Scene(ROW[:2], coherence=[[1, 0.5], [0.4, 1]]), "Hermitian"),
        (lambda: Scene(ROW[:2], coherence=[[1, 2], [2, 1]]), "negative eigenvalue"),
        (lambda: Scene(ROW[:2], coherence=[[1]]), "2 x 2"),
        (lambda: symbolic.sensitivity(d, Scene([(-1, d, 0)]), LINE), "photons"),
        (lambda: symbolic.sensitivity(d, Scene([(s, d, 0)]), LINE)(1, -1), "photons"),
        (lambda: symbolic.sensitivity(s, Scene(ROW[:2]), LINE), "not a symbol of this scene"),
        (lambda: symbolic.sensitivity(sp.Symbol("d"), Scene(ROW[:2]), LINE), "named d"),
        (lambda: symbolic.sensitivity(d, Scene(ROW[:2]), LINE)(0), "take the limit"),
        (lambda: symbolic.sensitivity(0.5, Scene(ROW[:2]), LINE), "SymPy symbols"),
        (lambda: symbolic.sensitivity(d, Scene(ROW[:2]), LINE, unknown=[d]), "none twice"),
        (lambda: symbolic.sensitivity(d, Scene(ROW[:2]), LINE, unknown=["angle"]), "symbols"),
        (lambda: symbolic.sensitivity(d, Scene(ROW[:2]), LINE, g2=1), "thermal"),
        (lambda: symbolic.sensitivity(d, Scene(ROW), Demultiplexer(6)), "drop sources or modes"),
        (lambda: symbolic.quantum_fisher_matrix([d], Scene(ROW[:5])), "4 sources at most"),
        (lambda: symbolic.quantum_fisher_matrix([d], Scene([(1, d, 0)] * 2)), "make them one"),
        (
            lambda: symbolic.sensitivity(d, Scene(ROW[:2], coherence=[[1, s], [s, 1]]), LINE)(1, 2),
            "coherence",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
