"""The quantum bound on the sensitivity of any measurement."""

import numpy as np
from numpy.typing import ArrayLike

from symsr import _checks as checks
from symsr._bases import AIRY, GAUSSIAN, SINC, Basis, basis_of
from symsr._checks import Floats
from symsr._setups import Sources, check_sources
from symsr.generated import quantum

from .points import one_temporal_mode

# The overlap of the two images is zero to rounding long before this many waists.
_FAR = 1e18


def quantum_fisher_information(
    d: ArrayLike, sources: Sources, optics: str | Basis = "gaussian"
) -> Floats:
    """F_Q: no measurement estimates the separation with a variance below 1/(shots F_Q).

    Parameters
    ----------
    d : array_like
        Separation, >= 0, in the unit of the waist. It broadcasts against the sources.
    sources : Sources
    optics : {"gaussian", "airy", "sinc"} or Optics
        The PSF, of which only the autocorrelation matters.

    Returns
    -------
    float or ndarray
        Per shot and per squared length, in the broadcast shape.
    """
    check_sources(sources)
    basis, d = basis_of(optics), checks.real("separation", d, 0)
    shape = checks.broadcast({"separation": np.shape(d), **sources._shapes()})
    each, modes = one_temporal_mode(sources.brightness, sources.temporal_modes)
    light, waist = (each, sources.imbalance), sources.waist
    with np.errstate(all="ignore"):
        near = np.minimum(d, _FAR * waist)
        if basis is GAUSSIAN:
            value = quantum._F_Q(near, *light, waist)
        elif basis is AIRY:
            value = quantum._F_Q_airy(near, *light, waist)
        elif basis is SINC:
            value = quantum._F_Q_sinc(near, *light, sources.angle, waist)
        else:
            value = basis._quantum_bound(d, *light, sources.angle, waist)
    return np.array(np.broadcast_to(modes * value, shape))[()]
