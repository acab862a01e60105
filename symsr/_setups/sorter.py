"""The mode sorter."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Array, Floats, Indices, Numbers

from . import matrices
from .detectors import Offset, _Detectors
from .optics import GAUSSIAN, Basis, Mode, basis_of
from .readout import Readout
from .records import Table


class _AllModes(tuple[Mode, ...]):
    """Modes filled in from max_index, which `dataclasses.replace` must not take for a choice."""


@dataclass(frozen=True, eq=False, init=False)
class Demultiplexer(_Detectors):
    """A mode sorter with detectors at its outputs.

    Leading axes of `offset`, `dark_counts` and the two matrices broadcast against the separation.

    Parameters
    ----------
    max_index : int, optional
        Q: sort all modes n, m <= Q, in the order (0, 0), (0, 1), ..., with n along x.
        The default is 2, and the limit 400.
    modes : sequence of (int, int), optional
        The modes to sort, instead of `max_index`. Afterwards it lists them either way.
    offset : array_like, shape (..., 2)
        The sorter's axis, measured from the sources' midpoint, in the unit of the waist.
    crosstalk : array_like, shape (..., outputs, modes), optional
        Complex amplitudes from each mode to each output. It may lose light, not gain it.
    dark_counts : array_like, shape () or (..., detectors) or (..., 1)
        Mean per detector and shot.
    dark_statistics : {"thermal", "poisson"}
    optics : {"gaussian", "airy", "sinc"} or Optics
        The PSF and its family of modes.
    power_crosstalk : array_like, shape (..., detectors, outputs), optional
        The chance that a photon from an output reaches a detector, as a power meter measures it.
        Columns add up to 1 at most. A row of equal entries is a bucket detector.
    readout : Readout, optional
        By default the detectors count photons.
    """

    max_index: int | None
    modes: tuple[Mode, ...]
    offset: Offset
    crosstalk: Array | None
    dark_counts: Numbers
    dark_statistics: str
    optics: str | Basis
    power_crosstalk: Floats | None
    readout: Readout | None

    def __init__(
        self,
        max_index: int | None = None,
        modes: ArrayLike | None = None,
        offset: ArrayLike = (0.0, 0.0),
        crosstalk: ArrayLike | None = None,
        dark_counts: ArrayLike = 0.0,
        dark_statistics: str = "thermal",
        optics: str | Basis = "gaussian",
        power_crosstalk: ArrayLike | None = None,
        readout: Readout | None = None,
    ) -> None:
        basis = basis_of(optics)
        self._store("optics", basis._name if isinstance(optics, str) else optics)
        if modes is None or isinstance(modes, _AllModes):
            index = basis._default_index if max_index is None else max_index
            max_index = checks.whole("max_index", index, 0, basis._limit)
            self._store("modes", _AllModes(basis._modes(max_index)))
        elif max_index is not None:
            raise ValueError("give max_index or modes, not both")
        else:
            self._store("modes", _checked_modes(modes, basis))
        self._store("max_index", max_index)
        self._keep_exact("crosstalk", crosstalk)
        self._keep_exact("power_crosstalk", power_crosstalk)
        matrix = None if crosstalk is None else matrices.amplitudes(crosstalk, len(self.modes))
        self._store("crosstalk", matrix)
        if power_crosstalk is not None:
            power_crosstalk = matrices.powers(power_crosstalk, self._n_outputs)
        self._store("power_crosstalk", power_crosstalk)
        for name in ("crosstalk", "power_crosstalk"):
            if getattr(getattr(self, name), "dtype", None) == np.object_:
                self._store("_symbolic", name)
        self._store_detectors(offset, dark_counts, dark_statistics, readout)

    @functools.cached_property
    def _basis(self) -> Basis:
        return basis_of(self.optics)

    @functools.cached_property
    def _is_ideal(self) -> bool:
        """Whether it sorts Hermite-Gauss modes without any flaw."""
        flawed = self.crosstalk is not None or np.any(self.offset) or np.any(self.dark_counts)
        counts_photons = self.power_crosstalk is None and self.readout in (None, Readout())
        return self._basis is GAUSSIAN and counts_photons and not flawed

    @functools.cached_property
    def _indices(self) -> Indices:
        """n and m of each mode, shape (2, modes)."""
        return np.array(self.modes, np.intp).T.copy()

    @functools.cached_property
    def _crosstalk(self) -> Table | None:
        return (
            None
            if self.crosstalk is None
            else Table.of(self.crosstalk.astype(complex, copy=False), 2)
        )

    @functools.cached_property
    def _power_crosstalk(self) -> Table | None:
        return None if self.power_crosstalk is None else Table.of(self.power_crosstalk, 2)

    @property
    def _n_outputs(self) -> int:
        return len(self.modes) if self.crosstalk is None else int(self.crosstalk.shape[-2])

    @property
    def n_detectors(self) -> int:
        """K, the length of the last axis of counts and coefficients."""
        if self.power_crosstalk is None:
            return self._n_outputs
        return int(self.power_crosstalk.shape[-2])

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return super()._shapes() | {
            name: checks.shape_of(getattr(self, name))[:-2]
            for name in ("crosstalk", "power_crosstalk")
        }


def _checked_modes(modes: object, basis: Basis) -> tuple[Mode, ...]:
    array = checks.numbers("modes", list(modes) if isinstance(modes, range | zip) else modes)
    if array.ndim != 2 or array.shape[1] != 2 or not array.size or np.any(array != np.rint(array)):
        raise ValueError(
            "modes must be a non-empty list of pairs of integers, such as [(0, 0), (1, 0)]"
        )
    if abs(array).max() > basis._limit:
        raise ValueError(
            f"modes has the index {abs(array).max():.0f}, above the limit of {basis._limit}"
        )
    seen: dict[Mode, None] = {}
    for n, m in array.astype(int).tolist():
        if not basis._allows((n, m)):
            raise ValueError(
                f"modes has {(n, m)}, but {basis._name} modes (n, m) need {basis._rule}"
            )
        if (n, m) in seen:
            raise ValueError(f"modes must be distinct, but {(n, m)} is repeated")
        seen[n, m] = None
    return tuple(seen)
