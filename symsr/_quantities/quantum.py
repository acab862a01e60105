"""The quantum bound on the sensitivity of any measurement."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Floats, Numbers
from symsr._numeric.engine import one_temporal_mode
from symsr._setups.optics import AIRY, GAUSSIAN, SINC, Basis, OwnOptics, basis_of
from symsr._setups.parameters import (
    OFFSET,
    PARAMETERS,
    Slope,
    handled,
    matrix_parameters,
    parameter_names,
)
from symsr._setups.records import shapes_of
from symsr._setups.sources import Sources, check_sources
from symsr.generated import quantum, quantum_matrix

# The overlap of the two images is zero to rounding long before this many waists.
_FAR = 1e18
# Below this many waists every result is a power of d to rounding, and underflow comes near.
_NEAR = 1e-30
# The rows of the derived quantum Fisher matrix.
ROWS = {
    name: k for k, name in enumerate(("separation", "angle", "brightness", "imbalance", *OFFSET))
}
_MATRICES = {
    GAUSSIAN: quantum_matrix._F_Q_matrix,
    AIRY: quantum_matrix._F_Q_matrix_airy,
    SINC: quantum_matrix._F_Q_matrix_sinc,
}
_IMAGES = {
    GAUSSIAN: quantum_matrix._images_gaussian,
    AIRY: quantum_matrix._images_airy,
    SINC: quantum_matrix._images_sinc,
}


def shipped(optics: str | OwnOptics) -> Basis:
    if (basis := basis_of(optics)) not in _MATRICES:
        raise ValueError(
            "the quantum bound for several parameters is derived for gaussian, airy and sinc "
            "optics only; without unknowns it takes your own"
        )
    return basis


def bounded(names: tuple[str, ...]) -> tuple[str, ...]:
    """The same names, after a check that the quantum bound is derived for each."""
    for name in names:
        handled(name, ROWS, "the quantum bound")
    return names


def unknowns_of_the_light(unknown: Sequence[str]) -> tuple[str, ...]:
    """The checked unknowns, without the detectors' faults: the bound holds for an ideal bench."""
    names = parameter_names("unknown", unknown)
    return bounded(
        tuple(n for n in names if PARAMETERS[n].slope not in (Slope.DETECTOR, Slope.POINTING))
    )


def entries_of(names: Sequence[str]) -> list[tuple[int, float]]:
    """Each entry's place in the derived matrix, and the power of the temporal modes to scale it by.

    Information adds up over m temporal modes, each of which has 1/m of the brightness.
    """
    pairs = itertools.product(names, repeat=2)
    return [(len(ROWS) * ROWS[i] + ROWS[j], 1.0 - [i, j].count("brightness")) for i, j in pairs]


def _down_to_zero(function: Callable[[Floats], Floats], distance: Floats) -> Floats:
    """Evaluate at a distance in waists; below `_NEAR`, continue the power law found there."""
    value = function(np.clip(distance, _NEAR, _FAR))
    if np.all(distance >= _NEAR):
        return value
    power = np.nan_to_num(np.rint(np.log2(function(np.full_like(distance, 2 * _NEAR)) / value)))
    return np.where(distance < _NEAR, value * (distance / _NEAR) ** power, value)


def _with_unknowns(
    basis: Basis, distance: Floats, brightness: Floats, sources: Sources, unknown: Sequence[str]
) -> Floats:
    """The bound in one temporal mode, per squared waist."""
    along_x, along_y = np.cos(sources.angle) ** 2, np.sin(sources.angle) ** 2
    # A slit sees the distance along x alone, and nothing across.
    projection = along_x if basis is SINC else 1.0
    images = _IMAGES[basis](distance * np.sqrt(projection))
    blocks = quantum_matrix._reduced_blocks(brightness, sources.imbalance, *images)
    # Three entries for each choice of the light's unknowns: the information on the distance,
    # that on the offset along the sources' axis, and the determinant of their 2 x 2 matrix.
    of_light = tuple(name for name in ("brightness", "imbalance") if name in unknown)
    first = 3 * [(), ("brightness",), ("imbalance",), ("brightness", "imbalance")].index(of_light)
    uu, aa, determinant = blocks[first : first + 3]
    # The squared shares of the unknown offset along the axis and across it. If both components
    # are unknown, the one across the axis says nothing about the other.
    x, y = "offset_x" in unknown, "offset_y" in unknown
    along: Numbers
    beside: Numbers
    if basis is SINC or x == y:
        along, beside = float(x), 0.0
    else:
        along, beside = (along_x, along_y) if x else (along_y, along_x)
    across = quantum_matrix._across_information(brightness, sources.imbalance)["angle" in unknown]
    fitted = quantum_matrix._bound_with_offset(uu, aa, determinant, along, beside * across)
    value = np.where(along > 0, fitted, uu)
    confounded = (basis is SINC and "angle" in unknown) & (along_y > 0)
    return np.where(confounded | (brightness == 0), 0.0, projection * value)


def quantum_fisher_matrix(
    d: ArrayLike,
    sources: Sources,
    parameters: Sequence[str] = ("separation",),
    optics: str | OwnOptics = "gaussian",
) -> Floats:
    """The quantum Fisher matrix: `moment_matrix` never exceeds it, for any measurement.

    No one measurement need reach all of it at once.

    Parameters
    ----------
    d : array_like
        Separation, >= 0, in the unit of the waist. It broadcasts against the sources.
    sources : Sources
    parameters : sequence of str
        As for `moment_matrix`, but for "waist", "dark_counts" and "jitter".
    optics : {"gaussian", "airy", "sinc"}

    Returns
    -------
    ndarray, shape (..., P, P)
        Per shot, and per unit of each of the two parameters. For a single source the
        imbalance's own entry is inf.
    """
    check_sources(sources)
    basis, d = shipped(optics), checks.real("separation", d, 0)
    checks.real("brightness", sources.brightness, 0, strict=True)
    names = bounded(matrix_parameters(parameters))
    shape = checks.broadcast({"separation": np.shape(d), **shapes_of(sources)})
    checks.fits("the quantum Fisher matrix", (*shape, len(ROWS), len(ROWS)))
    each, modes = one_temporal_mode(sources.brightness, sources.temporal_modes)
    waist = sources.waist
    places = entries_of(names)

    def in_modes(finer: float) -> Floats:
        """The entries if there are `finer` times as many temporal modes."""
        light = each / finer, np.asarray(sources.imbalance), sources.angle

        def entries(distance: Floats) -> Floats:
            return np.array(np.broadcast_arrays(*_MATRICES[basis](distance * waist, *light, waist)))

        matrix = _down_to_zero(entries, np.broadcast_to(d / waist, shape))
        return np.array([matrix[place] * (finer * modes) ** power for place, power in places])

    with np.errstate(all="ignore"):
        chosen = in_modes(1.0)
        if np.any(poisson := np.isinf(sources.temporal_modes)):
            # What still falls with the number of modes is zero for Poisson light.
            chosen = np.where(poisson & (abs(in_modes(4.0)) < abs(chosen) / 2), 0.0, chosen)
    return np.moveaxis(chosen, 0, -1).reshape(*shape, len(names), len(names))


def quantum_fisher_information(
    d: ArrayLike,
    sources: Sources,
    optics: str | OwnOptics = "gaussian",
    *,
    unknown: Sequence[str] = (),
) -> Floats:
    """F_Q: no measurement estimates the separation with a variance below 1/(shots F_Q).

    Parameters
    ----------
    d : array_like
        Separation, >= 0, in the unit of the waist. It broadcasts against the sources.
    sources : Sources
    optics : {"gaussian", "airy", "sinc"}, Optics or SampledOptics
        The PSF, of which only the autocorrelation matters.
    unknown : sequence of str
        Parameters that are fitted too, as for `sensitivity`; not with your own optics.
        "dark_counts" and "jitter" are ignored, and "waist" is refused.

    Returns
    -------
    float or ndarray
        Per shot and per squared length, in the broadcast shape.
    """
    check_sources(sources)
    basis, d = basis_of(optics), checks.real("separation", d, 0)
    shape = checks.broadcast({"separation": np.shape(d), **shapes_of(sources)})
    each, modes = one_temporal_mode(sources.brightness, sources.temporal_modes)
    light, waist = (each, sources.imbalance), sources.waist
    with np.errstate(all="ignore"):
        near = np.minimum(d, _FAR * waist)
        if names := unknowns_of_the_light(unknown):
            at = functools.partial(
                _with_unknowns, shipped(optics), brightness=each, sources=sources, unknown=names
            )
            value = _down_to_zero(at, np.broadcast_to(near / waist, shape)) / waist**2
        elif basis is GAUSSIAN:
            value = quantum._F_Q(near, *light, waist)
        elif basis is AIRY:
            value = quantum._F_Q_airy(near, *light, waist)
        elif basis is SINC:
            value = quantum._F_Q_sinc(near, *light, sources.angle, waist)
        else:
            value = basis.quantum_bound(d, *light, sources.angle, waist)
    return np.array(np.broadcast_to(modes * value, shape))[()]
