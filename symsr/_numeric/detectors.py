"""The detectors: from the photons at the outputs to what is recorded."""

from collections.abc import Sequence

from symsr._checks import Floats
from symsr.generated.covariance import _dark_variance

from .points import Points
from .terms import PhotonTerms, ReadingTerms


def record(
    block: Points, photons: PhotonTerms, slopes: Sequence[Floats], part: slice = slice(None)
) -> ReadingTerms:
    """`slopes` are those of the photons' mean. The photons may be those of a `part` of the K."""
    light, dark = photons.mean, block.dark_counts()
    dark = dark if len(dark) == 1 else dark[part]
    noise = _dark_variance(dark, float(block.measurement.dark_statistics == "thermal"))
    diagonal = light + noise
    light += dark
    return ReadingTerms(light, diagonal, photons.columns, slopes, photons.redo)
