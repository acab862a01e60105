"""What a skilled NumPy user would write from the paper: vectorised, and without symsr.

Lengths are in waists. Every function takes a one-dimensional array of separations.
"""

import copy

import numpy as np
from scipy.special import erf, factorial


class DenseSorter:
    """Build every covariance matrix and solve. Constants are computed once.

    The light, the angle, the offset and the dark counts may have one value per separation.
    """

    def __init__(self, max_index, brightness, imbalance, angle, offset, crosstalk, dark):
        self.index = np.arange(max_index + 1)
        self.root = np.sqrt(self.index)
        self.norm = 1 / np.sqrt(factorial(self.index))
        self.weights = np.stack([brightness * (1 - imbalance), brightness * (1 + imbalance)], -1)
        along = np.stack([np.cos(angle), np.sin(angle)], -1)
        self.move = np.array([[0.5], [-0.5]]) * along[..., None, :]
        self.offset = np.asarray(offset)[..., None, :]
        self.mixing = np.ascontiguousarray(crosstalk.mT)
        self.noise = np.asarray(dark * (dark + 1))[..., None]
        self.diagonal = np.arange(crosstalk.shape[-2])

    def part(self, which):
        """The same sorter for some of the separations."""
        part = copy.copy(self)
        for name, own_axes in {"weights": 1, "move": 2, "offset": 2, "noise": 1}.items():
            if getattr(self, name).ndim > own_axes:
                setattr(part, name, getattr(self, name)[which])
        return part

    def overlaps(self, d):
        """f and df/dd, each of shape (..., separations, source, detector)."""
        a = (np.reshape(d, (-1, 1, 1)) * self.move - self.offset)[..., None]
        beta = np.exp(-0.5 * a * a) * a**self.index * self.norm
        slope = -a * beta
        slope[..., 1:] += self.root[1:] * beta[..., :-1]
        slope *= self.move[..., None]
        bx, by = beta[:, :, 0, :, None], beta[:, :, 1, None, :]
        dx, dy = slope[:, :, 0, :, None], slope[:, :, 1, None, :]
        size, shape = self.index.size**2, (*self.mixing.shape[:-2], len(a), 2, -1)
        f = (bx * by).reshape(-1, size) @ self.mixing
        df = (dx * by + bx * dy).reshape(-1, size) @ self.mixing
        return f.reshape(shape), df.reshape(shape)

    def moments(self, d):
        """The derivative and the covariance."""
        f, df = self.overlaps(d)
        weighted = f.conj() * self.weights[..., None]
        coherence = weighted.mT @ f
        covariance = coherence.real**2 + coherence.imag**2
        k = self.diagonal
        covariance[..., k, k] += coherence.real[..., k, k] + self.noise
        return 2 * (weighted * df).real.sum(axis=-2), covariance

    def sensitivity(self, d):
        slope, covariance = self.moments(d)
        return (slope * np.linalg.solve(covariance, slope[..., None])[..., 0]).sum(axis=-1)

    def coefficients(self, d):
        slope, covariance = self.moments(d)
        weights = np.linalg.solve(covariance, slope[..., None])[..., 0]
        return (weights / np.linalg.norm(weights, axis=-1, keepdims=True)).T

    def sweep(self, d, quantity="sensitivity", every=1):
        """In batches of about 16 MB, which is faster than all at once and fits in memory."""
        size = max(1, 1_000_000 // (self.mixing.size // self.index.size**2 * self.diagonal.size))
        batches = (slice(k, k + size * every, every) for k in range(0, len(d), size * every))
        return np.concatenate([getattr(self.part(b), quantity)(d[b]) for b in batches], axis=-1)


class RealSorter(DenseSorter):
    """With a power matrix, temporal modes and a readout, whose gain and bias leave M alone."""

    def __init__(self, plain, dark, powers, modes, excess, read_noise):
        self.__dict__.update(plain.__dict__)
        self.powers, self.bunching, self.excess = powers, 1 / modes, excess**2
        self.noise = self.excess * dark + dark**2 / modes + read_noise**2

    def moments(self, d):
        f, df = self.overlaps(d)
        weighted = f.conj() * self.weights[..., None]
        coherence, k = weighted.mT @ f, self.diagonal
        squares = coherence.real**2 + coherence.imag**2
        covariance = (self.bunching * self.powers) @ squares @ self.powers.T
        light = coherence.real[..., k, k] @ self.powers.T
        covariance[..., k, k] += self.excess * light + self.noise
        return 2 * (weighted * df).real.sum(axis=-2) @ self.powers.T, covariance


def plain_limit(d, brightness, imbalance, waist):
    """Eq. 65 as it is printed."""
    x, n, balance = d / (2 * waist), brightness, 1 - imbalance**2
    decay = np.exp(-4 * x**2)
    dip = 4 * balance * n * decay * x**2 * ((imbalance**2 + 1) * n + 1)
    return 2 * n / waist**2 * (1 - dip / ((1 - imbalance**4) * n**2 * (1 - decay) + 2 * n + 1))


def ideal_sum(d, max_index, brightness, imbalance, angle):
    """Eq. 62, with its sums taken over all modes."""
    index = np.arange(max_index + 1)
    order = (index[:, None] + index).ravel()
    sign, norm, photons = (-1.0) ** order, 1 / factorial(index), 2 * brightness
    parts = []
    for part in np.array_split(d, max(1, len(d) // 500)):
        x = part[:, None] / 2
        along_x, along_y = (
            np.exp(-u) * u**index * norm
            for u in ((x * np.cos(angle)) ** 2, (x * np.sin(angle)) ** 2)
        )
        share = (along_x[:, :, None] * along_y[:, None, :]).reshape(len(x), -1)
        score = (order - x * x) / x
        slope = score * share
        total, b = photons * share.sum(axis=1), photons * (share @ sign)
        s1, s2, fisher = slope @ sign, slope.sum(axis=1), np.einsum("ij,ij->i", slope, score)
        plus, minus = 2 / (1 + imbalance**2) + total, 2 / (1 - imbalance**2) + total
        loss = (plus * s1**2 - 2 * b * s1 * s2 + minus * s2**2) / (plus * minus - b**2)
        parts.append(photons * (fisher - photons * loss))
    return np.concatenate(parts)


def _camera_terms(d, pixels, brightness, imbalance, angle):
    """(mean, slope, columns), with the formulas of eqs. 47 and 49 applied at every pixel."""
    edges = np.sqrt(2) * np.linspace(-3, 3, pixels + 1)
    low = [g.ravel() for g in np.meshgrid(edges[:-1], edges[:-1], indexing="ij")]
    high = [g.ravel() for g in np.meshgrid(edges[1:], edges[1:], indexing="ij")]
    d = d[:, None]
    images, slopes = [], []
    for sign in (1, -1):
        rates = sign * np.array([np.cos(angle), np.sin(angle)]) / np.sqrt(2)
        shares, changes = [], []
        for lower, upper, rate in zip(low, high, rates, strict=True):
            a, b = lower - rate * d, upper - rate * d
            shares.append((erf(b) - erf(a)) / 2)
            changes.append(rate / np.sqrt(np.pi) * (np.exp(-a * a) - np.exp(-b * b)))
        weight = brightness * (1 - sign * imbalance)
        images.append(weight * shares[0] * shares[1])
        slopes.append(weight * (changes[0] * shares[1] + shares[0] * changes[1]))
    centred = (erf(high[0]) - erf(low[0])) * (erf(high[1]) - erf(low[1])) / 4
    cross = brightness * np.sqrt(2 * (1 - imbalance**2)) * np.exp(-d * d / 2) * centred
    return images[0] + images[1], slopes[0] + slopes[1], np.stack([*images, cross], axis=1)


def camera_dense(d, *setup):
    values = []
    for mean, slope, columns in zip(*_camera_terms(d, *setup), strict=True):
        covariance = columns.T @ columns
        covariance[np.diag_indices_from(covariance)] += mean
        values.append(slope @ np.linalg.solve(covariance, slope))
    return np.array(values)


def camera_woodbury(d, *setup):
    parts = []
    for part in np.array_split(d, max(1, len(d) // 25)):
        mean, slope, columns = _camera_terms(part, *setup)
        scaled = columns / mean[:, None]
        right = scaled @ slope[..., None]
        solved = np.linalg.solve(np.eye(3) + scaled @ columns.mT, right)
        parts.append((slope * slope / mean).sum(axis=1) - (right * solved).sum(axis=(1, 2)))
    return np.concatenate(parts)


def walrus_covariances(d, dense):
    """The Walrus on each Gaussian state in turn (xxpp order, hbar = 2)."""
    from thewalrus.quantum import photon_number_covmat

    matrices = []
    for f in dense.overlaps(d)[0]:
        j = (f.conj() * dense.weights[:, None]).T @ f
        state = np.eye(2 * len(j)) + 2 * np.block([[j.real, j.imag], [-j.imag, j.real]])
        counts = photon_number_covmat(np.zeros(len(state)), state, hbar=2)
        matrices.append(counts + dense.noise * np.eye(len(j)))
    return np.array(matrices)
