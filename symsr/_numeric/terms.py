"""What every measurement hands to the solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from symsr._setups import Measurement
from symsr.generated.covariance import _dark_variance_poisson, _dark_variance_thermal

from .points import Points

Direction: TypeAlias = tuple[Any, Any]

# Counts below this may have lost digits, or everything, to underflow.
FAINT = 1e-200


@dataclass
class Terms:
    """Gamma = diag(diagonal) + U U^T for some detectors; arrays are (detectors, rows, columns).

    `slope` is the change of the mean with x = d/2w. `hidden` marks points where a
    detector that looks dark still carries information.
    """

    columns: Sequence[Any]
    slope: Any
    diagonal: Any
    hidden: Any = False

    @property
    def mean(self) -> Any:
        return self.columns[0] + self.columns[1]


Piece: TypeAlias = Callable[[], Terms]


class Model(ABC):
    """A measurement's moments on a block of points, in float or wide arithmetic."""

    def __init__(self, measurement: Measurement) -> None:
        self.detectors = measurement.n_detectors
        thermal = measurement.dark_statistics == "thermal"
        self.dark_variance = _dark_variance_thermal if thermal else _dark_variance_poisson

    @property
    @abstractmethod
    def block_size(self) -> int:
        """How many points to work on at once."""

    @property
    def shortcut_size(self) -> int:
        """How many points `shortcut` takes at once."""
        return self.block_size

    @abstractmethod
    def pieces(self, block: Points, direction: Direction) -> list[Piece]:
        """The terms, a run of detectors at a time, with the sources parting along `direction`."""

    @abstractmethod
    def contrast(self, block: Points, direction: Direction) -> tuple[Any, Any, Any]:
        """At zero imbalance: the odd part of the mean, and the slopes of its even and odd parts."""

    def shortcut(self, block: Points) -> Any:
        """A faster M per unit x, NaN where it does not apply; or None."""
        return None

    def unlit(self, block: Points) -> Any:
        """Detectors known to get no light at any separation."""
        return False

    def terms(self, block: Points, direction: Direction | None = None) -> Terms:
        """The terms of all detectors."""
        parts = [piece() for piece in self.pieces(block, direction or block.direction)]
        if len(parts) == 1:
            return parts[0]
        columns = [
            np.concatenate(same) for same in zip(*(part.columns for part in parts), strict=True)
        ]
        slope, diagonal = (
            [getattr(part, name) for part in parts] for name in ("slope", "diagonal")
        )
        return Terms(columns, np.concatenate(slope), np.concatenate(diagonal))

    def assemble(self, block: Points, arrays: Sequence[Any], run: slice = slice(None)) -> Terms:
        """Terms from (*columns, slope) for a run of detectors."""
        dark = block.dark if np.shape(block.dark)[:1] in ((), (1,)) else block.dark[run]
        *columns, slope = arrays
        diagonal = columns[0] + columns[1]
        if isinstance(dark, np.ndarray) or dark:
            diagonal = diagonal + self.dark_variance(dark)
        return Terms(columns, slope, diagonal)
