"""What the counts leave open about a pair: a hidden companion, the jitter, and signs."""

import numpy as np

from symsr._common.checks import Floats
from symsr._estimation.fit.inference import Inference
from symsr._estimation.fits import EQUAL_FIT
from symsr._setups.camera import Camera

from . import geometry
from .bench import Bench
from .pair import MOST_JITTER

# Sources with less imbalance are as good as equal, so its sign is no news.
_MARKED = 0.1
# Beyond so many standard errors from the other sign, the imbalance's own is sure. For a sorter the
# likelihood is far from quadratic, since only its imperfections tell left from right.
_SURE_ON_CAMERA, _SURE_ON_SORTER = 4, 12
HIDDEN = (
    "the counts fit a single source, so a faint companion could hide at any distance, and the "
    "interval starts at 0 and has no upper end. For an upper limit, fix the imbalance"
)


def _other_signs(bench: Bench, inference: Inference, covariance: Floats) -> dict[int, str]:
    """Warnings for the sets that fit an imbalance of the opposite sign too."""
    if geometry.PLAUSIBLE * bench.deviation("imbalance") < 1:
        return {}
    problem, fits, k = (
        inference.problem.rough(),
        inference.found.fits,
        bench.names.index("imbalance"),
    )
    ours, errors = inference.values[:, k], np.sqrt(covariance[:, k, k])
    is_fitted = (errors < np.inf) & ~inference.is_zero
    deviance = np.where(fits.values[..., k] * ours[:, None] < 0, fits.deviance, np.inf)
    values = fits.values[np.arange(len(ours)), deviance.argmin(axis=1)]
    limit, deviance = inference.profile.deviance + EQUAL_FIT, deviance.min(axis=1)
    # The valley to the other sign is curved, so hold the imbalance there and fit the rest.
    sure = _SURE_ON_CAMERA if isinstance(bench.setup.measurement, Camera) else _SURE_ON_SORTER
    which = np.flatnonzero(is_fitted & (deviance > limit) & (abs(ours) + _MARKED < sure * errors))
    opposite = -np.copysign(_MARKED, ours[which])
    start = geometry.at_same_centroid(bench, inference.values[which], imbalance=opposite)
    found = problem.fit(inference.data, which, start, problem.model.parameters.among("imbalance"))
    values[which], deviance[which] = found.values, found.deviance
    return {
        j: f"the counts cannot tell the sign of the imbalance: it is fitted as {ours[j]:.2g}, but "
        f"the opposite sign fits too: {values[j, k]:.2g}, with a separation of {values[j, 0]:.4g}"
        for j in np.flatnonzero(is_fitted & (deviance <= limit)).tolist()
    }


def doubts(bench: Bench, inference: Inference, covariance: Floats) -> list[dict[str, str]]:
    """Each set's warnings about its pair, by their kind."""
    found: list[dict[str, str]] = [{} for _ in covariance]
    for k in np.flatnonzero(inference.is_hidden):
        found[k]["unbounded"] = HIDDEN
    if "jitter" in bench.names:
        jitter = inference.values[:, bench.names.index("jitter")] / bench.waist
        for k in np.flatnonzero(np.isclose(jitter, MOST_JITTER)):
            found[k]["limit"] = (
                "the fitted jitter ended at its limit of half a waist: do not trust this estimate"
            )
    for j, text in _other_signs(bench, inference, covariance).items():
        found[j]["sign"] = text
    return found
