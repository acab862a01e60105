"""The mode sorter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Array, Floats, Numbers

from . import matrices
from .detectors import Offset, _Detectors
from .layout import Alternatives, Layout
from .optics import Basis, Mode, OwnOptics, basis_of
from .readout import Readout
from .records import pickled_as_public


class _AllModes(tuple[Mode, ...]):
    """Modes filled in from max_index, which `dataclasses.replace` must not take for a choice."""


@pickled_as_public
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
    optics : {"gaussian", "airy", "sinc"}, Optics or SampledOptics
        The PSF and its family of modes.
    power_crosstalk : array_like, shape (..., detectors, outputs), optional
        The chance that a photon from an output reaches a detector, as a power meter measures it.
        Columns add up to 1 at most. A row of equal entries is a bucket detector.
    readout : Readout, optional
        By default the detectors count photons.
    jitter : array_like
        The rms of a random, normally distributed offset along each axis, in the unit of the
        waist, and at most one waist.
    jitter_draws : int or inf
        Independent pointings in a shot, at most the sources' `temporal_modes`: 1 if the beam
        stands still during a shot, and inf if it shakes much faster.
    """

    max_index: int | None = None
    modes: tuple[Mode, ...] = None  # type: ignore[assignment]
    offset: Offset = (0.0, 0.0)
    crosstalk: Array | None = None
    dark_counts: Numbers = 0.0
    dark_statistics: str = "thermal"
    optics: str | OwnOptics = "gaussian"
    power_crosstalk: Floats | None = None
    readout: Readout | None = None
    jitter: Numbers = 0.0
    jitter_draws: float = 1

    def __init__(
        self,
        max_index: int | None = None,
        modes: ArrayLike | None = None,
        offset: ArrayLike = (0.0, 0.0),
        crosstalk: ArrayLike | None = None,
        dark_counts: ArrayLike = 0.0,
        dark_statistics: str = "thermal",
        optics: str | OwnOptics = "gaussian",
        power_crosstalk: ArrayLike | None = None,
        readout: Readout | None = None,
        jitter: ArrayLike = 0.0,
        jitter_draws: float = 1,
    ) -> None:
        basis = basis_of(optics)
        basis.check_for_sorter()
        self._store("optics", basis.name if isinstance(optics, str) else optics)
        if modes is None or isinstance(modes, _AllModes):
            index = basis.default_index if max_index is None else max_index
            max_index = checks.whole("max_index", index, 0, basis.limit)
            self._store("modes", _AllModes(basis.modes(max_index)))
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
        self._store_jitter(jitter, jitter_draws)
        self._store_detectors(offset, dark_counts, dark_statistics, readout)

    def __reduce__(self) -> tuple[type[Demultiplexer], tuple[object, ...]]:
        """Modes that follow from `max_index` are left out, so that no private class is named."""
        max_index, modes, *rest = self._values()
        return type(self), (max_index, modes if max_index is None else None, *rest)

    def _laid_out(self, dark_counts: Alternatives, readout: Floats) -> Layout:
        amplitudes, powers = self.crosstalk, self.power_crosstalk
        if amplitudes is not None and amplitudes.dtype != object:
            amplitudes = amplitudes.astype(complex, copy=False)
        return Layout(
            self._n_outputs,
            dark_counts,
            readout,
            basis_of(self.optics),
            indices=np.array(self.modes, np.intp).T.copy(),
            crosstalk=None if amplitudes is None else Alternatives.of(amplitudes, 2),
            power_crosstalk=None if powers is None else Alternatives.of(powers, 2),
        )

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
    if abs(array).max() > basis.limit:
        raise ValueError(
            f"modes has the index {abs(array).max():.0f}, above the limit of {basis.limit}"
        )
    seen: dict[Mode, None] = {}
    for n, m in array.astype(int).tolist():
        if not basis.allows((n, m)):
            raise ValueError(f"modes has {(n, m)}, but {basis.name} modes (n, m) need {basis.rule}")
        if (n, m) in seen:
            raise ValueError(f"modes must be distinct, but {(n, m)} is repeated")
        seen[n, m] = None
    return tuple(seen)
