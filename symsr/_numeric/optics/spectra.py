"""Optics: band-limited functions, as sums over spatial frequencies.

Each real function is a short sum of products a(x) b(y), and each factor a sum of waves. A source
at r multiplies a wave by exp(-i q r). For two sources at middle ± half, the parts cos(q half) and
sin(q half) give the even and the odd part directly, so nothing cancels as d -> 0.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from symsr._common.checks import Array, Floats
from symsr._numeric.points import Axis
from symsr._numeric.wide import narrow
from symsr._setups.optics import AIRY, SINC, Basis
from symsr._setups.sampled import SampledBasis
from symsr.generated import optics

_NEGLIGIBLE = 1e-15  # of the largest wave or product
_LEAST_REACH, _MOST_REACH = 8.0, 1024.0  # in waists, for the PSFs that ship
# Cutting a PSF off at its grid's edge spills power into all frequencies. The power in the top fifth
# of them measures that. The bandwidth is where `_SPILL` times as much lies beyond it, but no less
# and no more than these shares of the whole power.
_SPILL, _LEAST_LEFT_OUT, _MOST_LEFT_OUT = 20, 1e-24, 1e-4


class Waves:
    """The factors along one axis: Re sum(amplitudes exp(i q x)), for x in waists.

    The frequencies q have the shape (Q,), and the amplitudes (Q, functions, products).
    """

    def __init__(self, frequencies: Floats, amplitudes: Array) -> None:
        self.frequencies, self.shape = frequencies, amplitudes.shape[1:]
        self.amplitudes = np.ascontiguousarray(amplitudes.reshape(len(frequencies), -1).T, complex)


@functools.lru_cache(maxsize=8)
def _shared_phases(waves: Waves, at: bytes) -> Array:
    """In most fits and sweeps the positions stay as they are."""
    return np.asarray(np.exp(1j * np.frombuffer(at)[None, :, None] * waves.frequencies))


def node_count(phase: float) -> int:
    """The Chebyshev nodes that interpolate exp(i phase t) on [-1, 1] to rounding.

    Its coefficients are Bessel functions, which fall off beyond `phase` over its cube root.
    """
    return math.ceil(phase + 10 * math.cbrt(phase)) + 3


@functools.lru_cache(maxsize=16)
def lagrange(count: int) -> tuple[Floats, Floats]:
    """Chebyshev nodes on [-1, 1], and in each column the series that is 1 at one node alone."""
    angles = np.pi * (np.arange(count)[::-1] + 0.5) / count
    series = 2 / count * np.cos(np.outer(np.arange(count), angles))
    series[0] /= 2
    return np.cos(angles), series


def _from_zero(edge: float, ends: Floats, reach: float, norm: float = 1.0) -> Waves:
    """The integrals of cos(q x) over -end < q < end, for ends up to `edge`."""
    nodes, series = lagrange(node_count(edge * reach / 2))
    weights = edge * chebyshev.chebval(2 * ends / edge - 1, chebyshev.chebint(series, lbnd=-1))
    return Waves(edge * (nodes + 1) / 2, weights[:, None] / norm)


@functools.lru_cache(maxsize=8)
def _pupil(basis: Basis, reach: float) -> tuple[Waves, Waves]:
    """The integral of the plane waves over the pupil, normalised by Parseval's theorem."""
    edge = bandwidth(basis)
    if basis is SINC:
        constant = Waves(np.zeros(1), np.ones((1, 1, 1)))
        return _from_zero(edge, np.array([edge]), reach, math.sqrt(4 * np.pi * edge)), constant
    # The disc is cut into chords at q_x = edge sin(angle), which makes the integrand periodic.
    count = node_count(math.sqrt(2) * edge * reach) // 4 + 2
    angles = np.pi / 2 * (np.arange(count) + 0.5) / count
    chords, norm = edge * np.cos(angles), 2 * np.pi * math.sqrt(np.pi) * edge
    along_x = np.diag(np.pi / count * chords / norm)[:, None]
    return Waves(edge * np.sin(angles), along_x), _from_zero(edge, chords, reach)


@functools.lru_cache(maxsize=8)
def _products(basis: SampledBasis, of_modes: bool) -> tuple[Floats, Floats, tuple[int, ...]]:
    """Samples of the factors along x and along y, and the index of their origin.

    The functions are the real parts, and then any imaginary ones, of the PSF or of its overlaps
    with the modes. An overlap is a cross-correlation, and so has samples of its own.
    """
    samples, origin = basis.psf[None], tuple(n // 2 for n in basis.psf.shape)
    if of_modes:
        assert basis.mode_fields is not None
        lags, origin = [2 * n - 1 for n in basis.psf.shape], tuple(n - 1 for n in basis.psf.shape)
        spectrum = np.fft.fft2(basis.psf, lags) * np.fft.fft2(basis.mode_fields, lags).conj()
        samples = np.fft.fftshift(np.fft.ifft2(spectrum), axes=(1, 2)) * basis.step**2
    largest = abs(samples).max()
    is_complex = abs(samples.imag).max() > _NEGLIGIBLE * largest
    parts = np.concatenate([samples.real, samples.imag]) if is_complex else samples.real
    left, values, right = np.linalg.svd(parts, full_matrices=False)
    rank = int((values > 4 * _NEGLIGIBLE * values.max()).sum(axis=1).max())
    along_x = left[..., :rank] * values[:, None, :rank]
    return along_x.transpose(1, 0, 2), right[:, :rank].transpose(2, 0, 1), origin


@functools.lru_cache(maxsize=8)
def _sampled(basis: SampledBasis, of_modes: bool, periods: int) -> tuple[Waves, Waves]:
    """The samples' Fourier series, after padding them with zeros to `periods` times the grid."""
    *factors, origin = _products(basis, of_modes)
    found = []
    for samples, zero in zip(factors, origin, strict=True):
        count = periods * len(samples) | 1  # an odd count has no ambiguous highest frequency
        q = 2 * np.pi * np.fft.rfftfreq(count, basis.step)
        padded = np.roll(np.pad(samples, ((0, count - len(samples)), (0, 0), (0, 0))), -zero, 0)
        amplitudes = np.fft.rfft(padded, axis=0) * np.where(q > 0, 2, 1)[:, None, None] / count
        sizes = abs(amplitudes).max(axis=(1, 2))
        kept = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())[-1] + 1
        found.append(Waves(q[:kept], amplitudes[:kept]))
    return found[0], found[1]


def waves_of(basis: Basis, reach: float, of_modes: bool = False) -> tuple[Waves, Waves]:
    """The factors along x and y, valid up to `reach` waists from a source.

    Samples repeat with their period, so that is made long enough to keep every copy out of reach.
    """
    if not reach <= _MOST_REACH:
        raise ValueError(
            f"a pixel lies {reach:.3g} waists from a source, but behind this PSF the limit is "
            f"{_MOST_REACH:g}: cut a region out of the frames"
        )
    if isinstance(basis, SampledBasis):
        width = (4 if of_modes else 2) * basis.reach.min()  # overlaps reach twice as far
        return _sampled(basis, of_modes, max(2, math.ceil(reach / width + 0.5)))
    return _pupil(basis, 2 ** math.ceil(math.log2(max(reach, _LEAST_REACH))))


@functools.lru_cache(maxsize=8)
def bandwidth(basis: Basis) -> float:
    """The highest frequency along either axis that matters, per waist.

    Samples that are cut off spill a little into all frequencies. That is an error of theirs, and
    not worth resolving.
    """
    if not isinstance(basis, SampledBasis):
        _, _, k = optics._disc_shape(0.0, 0.0) if basis is AIRY else optics._slit_shape(0.0)
        return 2 * math.sqrt(-k)  # since 0F1(; b; -z^2/4) is a Bessel function of z
    power = abs(np.fft.fft2(basis.psf)).ravel() ** 2
    x, y = (abs(2 * np.pi * np.fft.fftfreq(n, basis.step)) for n in basis.psf.shape)
    q = np.maximum.outer(x, y).ravel()
    order = np.argsort(-q)
    beyond = np.cumsum(power[order]) / power.sum()
    left_out = np.clip(_SPILL * beyond[len(q) // 5], _LEAST_LEFT_OUT, _MOST_LEFT_OUT)
    return float(q[order][np.argmax(beyond > left_out)] + max(x[1], y[1]))


def _factors(waves: Waves, axis: Axis, at: Floats) -> Floats:
    """At positions (P or 1, n): (P, functions, value or slope, n, even or odd, products)."""
    q = waves.frequencies
    middle, half = (narrow(value).reshape(-1, 1) for value in (axis.middle, axis.half))
    turn, sine = -1j * q, np.reshape(axis.direction, (-1, 1)) * np.sinc(q * half / np.pi)
    parts = np.exp(turn * middle)[:, None] * np.stack([np.cos(q * half), turn * sine], axis=1)
    phases = _shared_phases(waves, at.tobytes()) if len(at) == 1 else np.exp(1j * at[..., None] * q)
    # Each value is Re sum(part phase amplitude) over q. The parts multiply the shorter of the other
    # two tables: the amplitudes for a camera's many nodes, and the phases for a sorter's one.
    has_nodes = at.shape[1] > 1
    short, long = (waves.amplitudes[None], phases)[:: 1 if has_nodes else -1]
    table = np.concatenate([parts, turn * parts], axis=1)[:, :, None] * short[:, None]
    # The real part of a complex product is one real product.
    values = table.view(float).reshape(len(long), -1, 2 * len(q)) @ long.conj().view(float).mT
    values = values.reshape(*table.shape[:3], -1)
    values = (values if has_nodes else values.mT).reshape(len(table), 2, 2, *waves.shape, -1)
    return np.asarray(values).transpose(0, 3, 1, 5, 2, 4)


def parts_at(
    basis: Basis, axes: Sequence[Axis], at: Sequence[Floats], of_modes: bool = False
) -> list[Floats]:
    """The PSF or its overlaps, as functions of position - source, and their two slopes.

    The positions are the grid of `at` along x and y, in waists, and the slopes are by the source's
    position along x and y. Each array is (P, functions, even or odd part, nx, ny), for the sources
    at middle ± half. The odd parts are divided by d/2w.
    """
    extents = zip(axes, at, strict=True)
    reach = max(np.max(narrow(abs(a.middle) + abs(a.half))) + abs(p).max() for a, p in extents)
    x, y = map(_factors, waves_of(basis, float(reach), of_modes), axes, at)
    square = narrow(axes[0].half) ** 2 + narrow(axes[1].half) ** 2
    # A product's even part is even even + square odd odd, and its odd part is odd even + even odd.
    # These sums join the sum over the products, so that each array takes one matrix product.
    left = np.stack([x, x[..., ::-1, :]], axis=3)
    left[:, :, :, 0, :, 1] *= square.reshape(-1, 1, 1, 1, 1)
    left = left.reshape(*x.shape[:3], 2 * x.shape[3], -1)
    right = y.reshape(*y.shape[:4], -1).mT
    found = (left[:, :, i] @ right[:, :, j] for i, j in ((0, 0), (1, 0), (0, 1)))
    return [parts.reshape(*x.shape[:2], 2, x.shape[3], -1) for parts in found]
