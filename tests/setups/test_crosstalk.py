import numpy as np
import pytest
from helpers import assert_close, assert_close_in_norm
from scipy.linalg import expm, logm

import symsr


def off_diagonal(matrices):
    return matrices[..., ~np.eye(matrices.shape[-1], dtype=bool)]


def gell_mann(size):
    unit = np.eye(size)
    pairs = [np.outer(unit[j], unit[k]) for j in range(size) for k in range(j + 1, size)]
    diagonals = [
        np.diag(np.r_[[1] * n, -n, [0] * (size - n - 1)]) * np.sqrt(2 / (n * (n + 1)))
        for n in range(1, size)
    ]
    return np.array([p + p.T for p in pairs] + [1j * (p.T - p) for p in pairs] + diagonals)


@pytest.mark.parametrize(
    ("size", "probability"), [(2, 0.01), (9, 1e-20), (9, 0.0017), (9, 0.08), (100, 1e-4)]
)
def test_random_matrices_are_unitary_and_tuned(size, probability):
    matrices = symsr.random_crosstalk(size, probability, (3, 2), rng=1)
    assert matrices.shape == (3, 2, size, size)
    assert abs(matrices @ matrices.conj().mT - np.eye(size)).max() < 1e-14
    assert_close(np.mean(abs(off_diagonal(matrices)) ** 2, axis=-1), probability, 1e-10)


def test_random_matrix_is_the_exponential_of_a_gell_mann_sum():
    matrix, basis = symsr.random_crosstalk(4, 0.01, rng=5), gell_mann(4)
    weights = np.einsum("kij,ji->k", basis, 1j * logm(matrix)).real / 2
    drawn = np.random.default_rng(5).random(15)
    assert_close(weights / weights[0], drawn / drawn[0], 1e-10)
    assert_close_in_norm(expm(-1j * np.tensordot(weights, basis, 1)), matrix, 1e-13)


@pytest.mark.parametrize(
    ("size", "probability"), [(2, 1), (2, 0.3), (9, 0.0017), (9, 4 / 81), (4, 1e-18)]
)
def test_uniform_matrix_is_unitary(size, probability):
    matrix = symsr.uniform_crosstalk(size, probability)
    assert abs(matrix @ matrix.conj().T - np.eye(size)).max() < 1e-14
    assert_close(abs(off_diagonal(matrix)) ** 2, probability, 1e-14)
    assert len(set(off_diagonal(matrix))) == len(set(np.diag(matrix))) == 1


@pytest.mark.parametrize("make", [symsr.random_crosstalk, symsr.uniform_crosstalk])
def test_edges(make):
    assert np.array_equal(make(3, 0), np.eye(3))
    assert np.array_equal(make(1, 0), np.eye(1))
    for probability in (-0.1, 0.124, 2):
        with pytest.raises(ValueError, match="probability"):
            make(9, probability)
