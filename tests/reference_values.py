"""Recompute every result in tests/*-values.json from the definitions, without symsr.

Two sources emit into two modes a₊ and a₋, whose images are the displaced PSFs u₊ and u₋. A
detector k counts the photons N_k = Σ_st G_k[s, t] a_s† a_t, where G_k[s, t] is the overlap of u_s
and u_t as that detector sees them. Sorters and cameras differ in G alone. Wick's theorem gives the
covariance Γ of the counts, a central difference gives the derivative D of their mean, and the
sensitivity is M = DᵀΓ⁻¹D. The quantum Fisher information is a sum over the eigenbasis of the
coherence matrix. No expression is rearranged against cancellation; spare digits absorb it.

The conventions are those of docs/model.md, and of docs/deriving.md for `g2` and `coherence`.
Run `python tests/reference_values.py`. It exits with status 1 unless every stored result is the
recomputed one, correctly rounded to 25 digits.
"""

import itertools
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import mpmath
import numpy as np
from scipy.linalg import cho_factor, cho_solve

FILES = [f"{name}-values.json" for name in ("reference", "record", "light", "quantum")]

# The tolerance is half a unit in the last stored digit, a relative 5e-25 at most, because
# test_reference_values.py compares every digit.
STORED_DIGITS = 25
# Where symmetry makes an entry of a quantum Fisher matrix vanish, rounding leaves a residue, in
# the file too. Below this size an entry counts as zero, as it does in test_quantum.py.
SYMMETRY_ZERO = 1e-30

# A central difference errs by STEP² and loses 50 digits to rounding, so it keeps about 100. That
# leaves ample room for what cancels when the sources almost coincide.
mp = mpmath.mp.clone()
mp.dps = 150
STEP = mp.mpf("1e-50")
# The linear system is solved until M has ten digits more than are stored. Two or three
# refinements do that even for the brightest sources, so ten mean that it does not converge.
SOLVED = mp.mpf("1e-35")
MAX_REFINEMENTS = 10

# These are all the inputs of a case, with the values that hold where it gives none.
INPUTS = (
    dict.fromkeys(["separation", "brightness", "imbalance", "waist", "parameters"])
    | dict.fromkeys(["max_index", "crosstalk_real", "crosstalk_imag", "power_crosstalk"])
    | dict.fromkeys(["pixels", "side"])
    | {"angle": 0, "temporal_modes": 1, "g2": 2, "coherence_real": 0, "coherence_imag": 0}
    | {"offset": [0, 0], "dark_counts": 0, "gain": 1, "bias": 0, "read_noise": 0, "excess_noise": 1}
)
# An index s or t is 0 for the source at +r₀ and 1 for the one at −r₀.
PAIRS = list(itertools.product(range(2), repeat=2))

exact = np.frompyfunc(mp.mpf, 1, 1)


def setup_of(case):
    """Return a case's inputs, each float64 converted without rounding."""
    setup = SimpleNamespace()
    for name, default in INPUTS.items():
        value = case.get(name, default)
        keep = value is None or name in ("max_index", "pixels", "parameters")
        setattr(setup, name, value if keep else exact(np.array(value, object)))
    setup.offset_x, setup.offset_y = setup.offset
    return setup


def derivative(function, setup, name):
    """Differentiate function(setup) with respect to one input, by a central difference."""
    above, below = (
        function(SimpleNamespace(**vars(setup) | {name: getattr(setup, name) + step}))
        for step in (STEP, -STEP)
    )
    return (above - below) / (2 * STEP)


def positions(setup):
    """Return the rows ±r₀ − r_s: where the sources lie, in waists from the instrument's axis."""
    r0 = np.array([mp.cos(setup.angle), mp.sin(setup.angle)]) * setup.separation / 2
    offset = np.array([setup.offset_x, setup.offset_y])
    return np.array([r0 - offset, -r0 - offset]) / setup.waist


def source_coherence(setup):
    """Return V[s, t] = ⟨a_s† a_t⟩ for a whole shot."""
    plus, minus = setup.brightness * (1 - setup.imbalance), setup.brightness * (1 + setup.imbalance)
    mu = setup.coherence_real + (1j * setup.coherence_imag if setup.coherence_imag else 0)
    cross = mu * mp.sqrt(plus * minus)
    return np.array([[plus, cross], [mp.conj(cross), minus]])


def hermite_gauss_overlap(mode, position):
    """Return the amplitude, in a Hermite-Gauss mode, of the PSF at a position given in waists.

    Along each axis a displaced Gaussian is a coherent state, and the modes are number states.
    """
    return mp.fprod(
        mp.exp(-(a**2) / 2) * a**n / mp.sqrt(mp.factorial(n))
        for n, a in zip(mode, position, strict=True)
    )


def sorter_overlaps(setup):
    """Return G for a mode sorter, with a row per detector and a column per pair (s, t)."""
    modes = itertools.product(range(setup.max_index + 1), repeat=2)
    images = positions(setup)
    f = np.array([[hermite_gauss_overlap(mode, r) for r in images] for mode in modes])
    if setup.crosstalk_real is not None:
        f = (setup.crosstalk_real + 1j * setup.crosstalk_imag) @ f
    G = np.array([[mp.conj(output[s]) * output[t] for s, t in PAIRS] for output in f])
    # Photons that are routed at random only mix the outputs' normally ordered moments.
    return G if setup.power_crosstalk is None else setup.power_crosstalk @ G


def camera_overlaps(setup):
    """Return G for a camera: the integral of u_s u_t over each pixel."""
    width = setup.side / setup.waist
    edges = [width * i / setup.pixels - width / 2 for i in range(setup.pixels + 1)]

    def strips(a, b):
        """Integrate √(2/π) exp(−(x − a)² − (x − b)²) between neighbouring edges."""
        primitive = [mp.erf(mp.sqrt(2) * (x - (a + b) / 2)) / 2 for x in edges]
        return np.diff(primitive) * mp.exp(-((a - b) ** 2) / 2)

    x, y = positions(setup).T
    return np.array([np.outer(strips(x[s], x[t]), strips(y[s], y[t])).ravel() for s, t in PAIRS]).T


def overlaps(setup):
    return sorter_overlaps(setup) if setup.pixels is None else camera_overlaps(setup)


def mean_photons(setup):
    """Return ⟨N_k⟩ = Σ G_k[s, t] V_st, without the dark counts."""
    return np.array([n.real for n in overlaps(setup) @ source_coherence(setup).ravel()])


def count_covariance(setup):
    """Return the dense covariance Γ of the readings, in photons squared.

    In normal order, ⟨N_k N_l⟩ = δ_kl ⟨N_k⟩ + Σ G_k[s, t] G_l[p, q] ⟨a_s† a_p† a_q a_t⟩. For thermal
    light Wick's theorem makes the last factor V_st V_pq + V_sq V_pt, whose first term is the
    product of the means. Independent sources of random phase with other statistics differ only in
    ⟨a_s†² a_s²⟩ = g2 V_ss². Each of m independent temporal modes has V/m, so together they give
    1/m of this bunching. The same holds for thermal dark counts.
    """
    G, V, m = overlaps(setup), source_coherence(setup), setup.temporal_modes

    def bunching(s, t, p, q):
        return V[s, q] * V[p, t] * (setup.g2 - 1 if s == t == p == q else 1) / m

    weighted = G @ np.array([[bunching(*st, *pq) for pq in PAIRS] for st in PAIRS])
    covariance = np.array([[mp.fdot(left, right).real for right in G] for left in weighted])
    for k, n in enumerate(mean_photons(setup) + setup.dark_counts):
        covariance[k, k] += n * setup.excess_noise**2
        covariance[k, k] += setup.dark_counts**2 / m + setup.read_noise**2
    return covariance


def sensitivity(slope, covariance):
    """Return DᵀΓ⁻¹D over the detectors that are not completely dark.

    Elimination in mpmath is too slow for 625 pixels, so this is iterative refinement: float64
    proposes each correction to the weights x, and the residual r = D − Γx is taken at full
    precision. Then M = xᵀ(D + r) + rᵀΓ⁻¹r exactly, and the last term is made negligible.
    """
    lit = covariance.diagonal() != 0
    slope, covariance = slope[lit], covariance[np.ix_(lit, lit)]
    factor = cho_factor(covariance.astype(float))
    weights, residual = 0 * slope, slope
    for _ in range(MAX_REFINEMENTS):
        correction = exact(cho_solve(factor, residual.astype(float)))
        M = mp.fdot(weights, slope + residual)
        if abs(mp.fdot(residual, correction)) <= SOLVED * M:
            return M
        weights = weights + correction
        residual = slope - [mp.fdot(row, weights) for row in covariance]
    raise ArithmeticError("The covariance is too ill-conditioned for iterative refinement.")


def measurement_results(setup):
    """Return the moments of the readings, gain × counts + bias, and their sensitivity."""
    slope = derivative(mean_photons, setup, "separation") * setup.gain
    covariance = count_covariance(setup) * setup.gain**2
    return {
        "mean": (mean_photons(setup) + setup.dark_counts) * setup.gain + setup.bias,
        "derivative": slope,
        "covariance": covariance,
        "sensitivity": sensitivity(slope, covariance),
    }


def quantum_results(setup):
    """Return the quantum Fisher matrix of independent thermal sources.

    In the eigenbasis of the coherence matrix J, with eigenvalues n_i, it is
    F_ab = Σ_ij 2 (∂_a J)_ij (∂_b J)_ji / (n_i + n_j + 2 n_i n_j), over the pairs of modes that are
    not both empty. Six modes hold J and its derivatives: the Hermite-Gauss modes (0, 0), (1, 0)
    and (0, 1) around each source, which are its image and that image's two slopes.
    """
    centres = positions(setup)
    modes = list(itertools.product(centres, [(0, 0), (1, 0), (0, 1)]))

    def amplitudes(r):
        return np.array([hermite_gauss_overlap(mode, r - centre) for centre, mode in modes])

    # The modes are not orthogonal. The Cholesky factor of their Gram matrix makes them so.
    gram = []
    for r in centres:
        gram.append(amplitudes(r))
        gram += [(amplitudes(r + h) - amplitudes(r - h)) / (2 * STEP) for h in np.eye(2) * STEP]
    orthonormalise = mp.cholesky(mp.matrix(np.array(gram).tolist())) ** -1

    def coherence(varied):
        images = orthonormalise * mp.matrix([list(amplitudes(r)) for r in positions(varied)]).T
        return images * mp.matrix(source_coherence(varied).tolist()) * images.T

    # The eigenvalues ascend, so the two modes that hold the light come last.
    n, basis = mp.eigsy(coherence(setup))
    pairs = [(i, j) for i in range(len(n)) for j in range(len(n)) if max(i, j) >= len(n) - 2]
    names = setup.parameters or ["separation"]
    slopes = [basis.T * derivative(coherence, setup, name) * basis for name in names]

    def entry(A, B):
        return mp.fsum(2 * A[i, j] * B[j, i] / (n[i] + n[j] + 2 * n[i] * n[j]) for i, j in pairs)

    fisher = np.array([[entry(A, B) for B in slopes] for A in slopes])
    return {"value": fisher if setup.parameters else fisher[0, 0]}


def compare(case):
    """Yield each stored value's name, its relative deviation, and a complaint if it is wrong."""
    quantum = "value" in case
    results = (quantum_results if quantum else measurement_results)(setup_of(case))
    # Whatever is not an input must be a result, so nothing in a case goes unchecked.
    for name in (name for name in case if name not in INPUTS):
        texts, values = np.array(case[name], object), np.array(results[name], object)
        if texts.shape != values.shape:
            raise ValueError(f"{name} has the shape {texts.shape}, not {values.shape}.")
        for index in np.ndindex(texts.shape):
            stored, found = mp.mpf(texts[index]), values[index]
            if quantum:
                stored, found = (0 if abs(x) < SYMMETRY_ZERO else x for x in (stored, found))
            deviation = 0 if stored == found else abs(stored - found) / max(abs(stored), abs(found))
            rounded = mp.nstr(mp.mpf(found), STORED_DIGITS)
            complaint = f"stored {texts[index]}, recomputed {rounded}"
            label = name + "".join(f"[{i}]" for i in index)
            yield label, deviation, None if mp.mpf(rounded) == stored else complaint


def main(folder=Path(__file__).parent):
    """Check the four files in a folder, and return the exit status."""
    wrong = 0
    for file in FILES:
        sections = json.loads((folder / file).read_text())
        del sections["about"]
        deviations = []
        for section, cases in sections.items():
            for k, case in enumerate(cases):
                for label, deviation, complaint in compare(case):
                    deviations.append(float(deviation))
                    if complaint:
                        wrong += 1
                        print(f"{file}: {section}[{k}].{label}: {complaint}")
        print(f"{file}: {len(deviations)} values, worst relative deviation {max(deviations):.1e}")
    print(f"Values not correctly rounded to {STORED_DIGITS} digits: {wrong}")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
