"""What a calibration keeps of its data."""

import dataclasses

import numpy as np

from symsr._common.checks import Array, Flags, Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Background:
    """The readings with the source off."""

    shots: float  # independent ones
    mean: Floats  # (K,)
    covariance: Floats  # (K, K), of one shot


@dataclasses.dataclass(frozen=True, eq=False)
class Summary:
    """All that a calibration keeps of its data, for J separations and K detectors."""

    separations: Floats  # (J,), increasing
    shots: Array  # (J,)
    means: Floats  # (J, K)
    covariances: Floats  # (J, K, K), of one shot
    steps: Floats  # (K,), the smallest difference between two readings
    correlation_times: Floats  # (J,): so many shots are worth one independent shot
    background: Background | None

    @property
    def independent_shots(self) -> Floats:
        return np.asarray(self.shots / self.correlation_times)

    @property
    def fewest_shots(self) -> float:
        """The fewest independent shots behind a covariance; always more than the detectors."""
        least = min(self.shots.min(), 2 * self.steps.size + 2)
        return float(max(self.independent_shots.min(), least))

    def without(self, mask: Flags) -> "Summary":
        """As if the detectors in `mask` had always read zero."""
        used, dark = ~mask, self.background
        pairs = np.outer(used, used)
        return dataclasses.replace(
            self,
            means=self.means * used,
            covariances=self.covariances * pairs,
            steps=self.steps * used,
            background=dark and Background(dark.shots, dark.mean * used, dark.covariance * pairs),
        )
