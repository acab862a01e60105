"""How M and the weights are computed. A block of points passes once through four stages:

    setup --optics--> fields --sorter--> photon terms --detectors--> reading terms --solve--> M

The stages are in `optics/`, `sorter` (or `camera`), `detectors` and `solve`, and the records that
pass between them in `terms`. A dead time and then the `jitter` are further steps of the third.

Each function here returns its result with the points along the last axis, and NaN for the
points to redo.
"""

import math
from collections.abc import Sequence

import numpy as np

from symsr._common.checks import Flags, Floats
from symsr._common.chunks import IN_CACHE, chunks
from symsr._setups.camera import Camera
from symsr._setups.optics import GAUSSIAN
from symsr._setups.parameters import OFFSET, PARAMETERS, Slope
from symsr._setups.sorter import Demultiplexer

from . import detectors, sorter
from .jitter import TermsOf
from .points import Points
from .slopes import CENTRED, Instrument, needs_contrast, slopes
from .solve import Remainder, Solver, condensed, dot
from .terms import FAINT, ReadingTerms
from .wide import narrow, scaled

# Below this w^2 M, what underflow has dropped could matter.
SMALL = 1e-80
# The pixels in one block of cameras, which timing finds to be twice the best size for sorters.
# A larger sensor is taken in strips, so that memory does not grow with it.
CAMERA_ENTRIES = 4 * IN_CACHE
# With few independent detectors and bright sources the correlations explain nearly all of D.
# Beyond this factor, the weights depend on the last digits of D.
_MOST_CANCELLATION = 30


def is_plain(points: Points, names: Sequence[str] = ()) -> bool:
    """Whether neither a dead time nor jitter follows the detectors."""
    return not (points.has_dead_time or points.has_jitter or "jitter" in names)


def sensitivity(terms_of: TermsOf, block: Points) -> Floats:
    """M, with everything but the separation known; shape (P,)."""
    is_large = math.prod(block.layout.pixels) > CAMERA_ENTRIES
    if is_large and block.layout.basis is GAUSSIAN and is_plain(block):
        terms = _in_strips(block, *block.layout.pixels)
    else:
        terms = terms_of(block, ["separation"])
    value = Solver(terms.diagonal, terms.columns).information(terms.slopes[0])
    return _nan_where(terms.redo | _out_of_range(value), block, value / block.waist / block.waist)


def joint_sensitivity(unknown: Sequence[str], terms_of: TermsOf, block: Points) -> Floats:
    """M with the unknowns fitted too, and its relative uncertainty; shape (2, P)."""
    _, rest, redo = _solved(terms_of, block, unknown)
    value = narrow(rest.times(rest) / block.waist / block.waist)
    uncertainty = 2 * rest.rounding / np.sqrt(dot(rest.vector, rest.vector))
    return _nan_where(redo, block, np.stack([value, np.where(value > 0, uncertainty, 0)]))


def weights(unknown: Sequence[str], terms_of: TermsOf, block: Points) -> Floats:
    """The optimal weights at unit norm, or zeros if nothing depends on d; shape (K, P)."""
    if block.wide and is_plain(block, unknown) and block.layout.basis.name != "sampled":
        # Weights that cancel need more digits rather than more range, so use long double too.
        names = PARAMETERS.keys() - {"angle"}  # whose rounding only turns the sources as a whole
        block = block.replace(**{name: getattr(block, name) * np.longdouble(1) for name in names})
    solver, rest, redo = _solved(terms_of, block, unknown)
    found = scaled(solver.weights(rest)).values
    largest = abs(found).max(axis=0)
    if not block.wide:
        alone = abs(solver.uncorrelated_weights(rest)).max(axis=0)
        redo |= (alone > _MOST_CANCELLATION * largest) & (largest > 0)
    found = found / detectors.readout_of(block).gain
    found = found / np.maximum(abs(found).max(axis=0), 1e-300)
    return _nan_where(redo, block, found / np.maximum(np.sqrt(dot(found, found)), 1e-300))


def moment_matrix(names: Sequence[str], terms_of: TermsOf, block: Points) -> Floats:
    """D_i^T inv(Gamma) D_j for the named parameters; shape (names, names, P)."""
    terms = terms_of(block, names)
    solver = Solver(terms.diagonal, terms.columns)
    rests = [*map(solver.remainder, _per_length(terms.slopes, names, block))]
    matrix = np.array([[narrow(a.times(b)) for b in rests] for a in rests])
    is_finite = (abs(matrix) < 1 / FAINT).all(axis=(0, 1))
    return _nan_where(_underflows(block, terms) | ~is_finite, block, matrix)


def moments(names: Sequence[str], count: int, terms_of: TermsOf, block: Points) -> Floats:
    """The mean, the diagonal, `count` columns of U, and a slope per name; shape (rows, K, P)."""
    terms = detectors.in_reading_units(block, terms_of(block, names))
    columns = [*terms.columns, *[0 * terms.diagonal] * (count - len(terms.columns))]
    rows = [terms.mean, terms.diagonal, *columns, *_per_length(terms.slopes, names, block)]
    stacked = np.stack([*map(narrow, rows)])
    return _nan_where(terms.redo | ~np.isfinite(stacked).all(axis=(0, 1)), block, stacked)


def phase_variances(terms_of: TermsOf, block: Points) -> Floats:
    """How each mean reading varies over the phases that a power matrix hides; shape (K, P)."""
    photons = sorter.Outputs(block).photon_terms()
    return _nan_where(photons.redo, block, narrow(detectors.phase_variances(block, photons)))


def reading_terms(block: Points, names: Sequence[str]) -> ReadingTerms:
    """The first three stages, with a slope for each of the named parameters."""
    instrument: Instrument
    if isinstance(block.measurement, Camera):
        from . import band_limited, camera

        instrument = (camera.Sensor if block.layout.basis is GAUSSIAN else band_limited.Image)(
            block
        )
    else:
        instrument = sorter.Outputs(block, needs_contrast(names))
    photons = instrument.photon_terms()
    found = slopes(instrument, block, photons, names)
    if block.wide:
        # An output with no light at any nearby separation has not even an infinitesimal slope.
        found = [
            slope if slope is None else np.where(photons.mean == 0, 0.0, slope) for slope in found
        ]
    return detectors.record(block, photons, found)


def _in_strips(block: Points, nx: int, ny: int) -> ReadingTerms:
    from . import camera

    def strip(along_x: slice) -> ReadingTerms:
        photons = camera.Sensor(block, along_x).photon_terms()
        part = slice(along_x.start * ny, along_x.stop * ny)
        return detectors.record(block, photons, [photons.slope], part)

    return condensed(map(strip, chunks(nx, ny, CAMERA_ENTRIES)))


def with_target(unknown: Sequence[str]) -> list[str]:
    """The unknowns, and after them the slope from which they are projected out."""
    # With both offsets unknown, holding the centroid fixed gives the same M with less cancellation.
    return [*unknown, CENTRED if set(OFFSET) <= set(unknown) else "separation"]


def _solved(
    terms_of: TermsOf, block: Points, unknown: Sequence[str]
) -> tuple[Solver, Remainder, Flags]:
    """All four stages: what the unknowns leave of the separation's slope, and what to redo."""
    terms = terms_of(block, with_target(unknown))
    solver = Solver(terms.diagonal, terms.columns)
    rest = solver.remainders(terms.slopes)[-1]
    # The rounding is about 1e-15 of D over the root of the diagonal.
    shot_noise_limit = rest.rounding**2 * 1e30
    return solver, rest, _underflows(block, terms) | _out_of_range(shot_noise_limit)


def _out_of_range(value: Floats) -> Flags:
    return ~((value > SMALL) & (value < np.inf))


def _underflows(block: Points, terms: ReadingTerms) -> Flags:
    """Points where some detector's ratios may have been lost, or exist only as a limit."""
    lit = terms.diagonal > FAINT
    if isinstance(block.measurement, Demultiplexer):
        lit |= sorter.unlit(block)
    return np.asarray(terms.redo | (block.separation == 0) | ~lit.all(axis=0))


def _per_length(found: Sequence[Floats], names: Sequence[str], block: Points) -> list[Floats]:
    """Slopes per unit of the user's lengths, from slopes per waist."""
    rates = {Slope.POINTING: 2 * block.jitter / block.waist}  # from its square to the jitter itself
    pairs = zip(found, (PARAMETERS[name] for name in names), strict=True)
    return [s * rates.get(row.slope, 1) / block.waist if row.is_length else s for s, row in pairs]


def _nan_where(redo: Flags | np.bool_ | bool, block: Points, result: Floats) -> Floats:
    """The result, with NaN where it must be redone. Nothing is redone after wide arithmetic."""
    if block.wide:
        return np.asarray(result)
    return np.where(redo, np.nan, result) if np.any(redo) else result
