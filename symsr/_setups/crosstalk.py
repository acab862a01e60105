"""Unitary crosstalk matrices of a chosen strength."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Array, Seed
from symsr.generated.covariance import _uniform_amplitudes


def uniform_crosstalk(n_modes: int, probability: ArrayLike) -> Array:
    """The unitary with one amplitude t on its diagonal and one amplitude r elsewhere.

    Parameters
    ----------
    n_modes : int
        K, the number of modes and of detectors.
    probability : array_like
        ``|r|^2``. Such a unitary exists only up to 4/K^2.

    Returns
    -------
    complex ndarray, shape (..., K, K)
        t is real and positive; unitarity makes r nearly imaginary.
    """
    size = checks.whole("n_modes", n_modes, 1)
    power = np.asarray(checks.real("probability", probability, 0, 4 / size**2 if size > 1 else 0))
    checks.fits("crosstalk", (*power.shape, size, size), 16)
    with np.errstate(invalid="ignore"):
        t, real, imaginary = _uniform_amplitudes(power, size)
    # Two modes swap entirely at probability 1, where Re r is 0/0.
    r = np.where(t > 0, real + 1j * imaginary, -1j)
    return np.where(np.eye(size, dtype=bool), np.asarray(t)[..., None, None], r[..., None, None])


def _gell_mann_sum(weights: Array, size: int) -> Array:
    """sum(weight G) over the generalised Gell-Mann matrices, entry by entry."""
    upper, lower = np.triu_indices(size, 1)
    symmetric, antisymmetric, diagonal = np.split(weights, [upper.size, 2 * upper.size], axis=-1)
    total = np.zeros((len(weights), size, size), complex)
    total[:, upper, lower] = symmetric - 1j * antisymmetric
    total[:, lower, upper] = symmetric + 1j * antisymmetric
    # The l-th diagonal matrix is sqrt(2/(l(l + 1))) diag(1, ..., 1, -l, 0, ..., 0).
    level = np.arange(1, size)
    scaled = diagonal * np.sqrt(2 / (level * (level + 1)))
    total[:, level - 1, level - 1] = np.cumsum(scaled[:, ::-1], axis=1)[:, ::-1]
    total[:, level, level] -= level * scaled
    return total


def random_crosstalk(
    n_modes: int, probability: float, size: int | tuple[int, ...] | None = None, rng: Seed = None
) -> Array:
    """Random unitaries exp(-i epsilon sum(lambda G)) over the Gell-Mann matrices G.

    The weights lambda are uniform in [0, 1] and then normalised, as in eq. 30 of Sorelli
    et al. Each matrix gets the smallest epsilon that gives it the requested probability.

    Parameters
    ----------
    n_modes : int
        K, the number of modes and of detectors.
    probability : float
        The mean of ``|c_kl|^2`` over k != l. About 1/K is full mixing.
    size : int or tuple of int, optional
        The shape of an ensemble.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    complex ndarray, shape (*size, K, K)
    """
    from scipy.optimize.elementwise import find_root

    modes = checks.whole("n_modes", n_modes, 1)
    power = checks.scalar("probability", probability, 0, 1 / (modes - 1) if modes > 1 else 0)
    shape = (
        () if size is None else tuple(checks.whole("size", n, 0) for n in np.ravel(size).tolist())
    )
    checks.fits("crosstalk", (*shape, modes, modes), 16)
    count = math.prod(shape)
    if power == 0 or count == 0:
        return np.broadcast_to(np.eye(modes, dtype=complex), (*shape, modes, modes)).copy()
    weights = np.random.default_rng(rng).random((count, modes**2 - 1))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    energies, vectors = np.linalg.eigh(_gell_mann_sum(weights, modes))
    populations = abs(vectors) ** 2

    def excess(epsilon: Array, which: Array) -> Array:
        # With C = 1 + E, row k loses sum_l |E_kl|^2 - |E_kk|^2: no difference from 1.
        phases = np.expm1(-1j * epsilon[:, None] * energies[which])
        diagonal = np.einsum("mkj,mj->mk", populations[which], phases)
        scattered = (abs(phases) ** 2 - abs(diagonal) ** 2).sum(axis=1)
        return np.asarray(scattered / (modes * (modes - 1) * power) - 1)

    # To first order the weights scatter at most 2 epsilon^2, which bounds epsilon below.
    low = np.full(count, math.sqrt(power * modes * (modes - 1) / 2) / 2)
    high, waiting = low.copy(), np.arange(count)
    # The mixing oscillates at large epsilon, so the bracket grows in small steps. The eigenvalues
    # are about 1/sqrt(modes), so at the limit the phases have long been scrambled.
    while waiting.size:
        if high[waiting[0]] > 20 * math.sqrt(modes):
            raise ValueError(
                f"probability = {power:g} is out of reach of a random matrix of {modes} modes: "
                f"full mixing is about {1 / modes:.3g}"
            )
        low[waiting], high[waiting] = high[waiting], high[waiting] * 1.2
        waiting = waiting[excess(high[waiting], waiting) < 0]
    epsilon = find_root(excess, (low, high), args=(np.arange(count),)).x
    phases = np.expm1(-1j * epsilon[:, None] * energies)
    matrices = np.eye(modes) + (vectors * phases[:, None, :]) @ vectors.conj().mT
    return np.asarray(matrices.reshape(*shape, modes, modes))
