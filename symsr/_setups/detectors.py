"""What a sorter and a camera share: an offset and its jitter, dark counts and a readout."""

import functools
import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from symsr._common import checks
from symsr._common.checks import Floats, Numbers

from .layout import Alternatives, Layout
from .parameters import domain
from .readout import Readout
from .records import Record

Offset: TypeAlias = tuple[float, float] | Floats


class _Detectors(Record):
    """What a sorter and a camera share: an offset, and detectors with dark counts."""

    offset: Offset
    dark_counts: Numbers
    dark_statistics: str
    readout: Readout | None
    jitter: Numbers
    jitter_draws: float

    @property
    def n_detectors(self) -> int:
        raise NotImplementedError

    def _store_jitter(self, jitter: ArrayLike, draws: float) -> None:
        self._store_real("jitter", jitter, 0)
        is_fast = isinstance(draws, float) and draws == math.inf
        self._store("jitter_draws", draws if is_fast else checks.whole("jitter_draws", draws, 1))

    def _store_detectors(
        self, axis: ArrayLike, dark_counts: ArrayLike, statistics: str, readout: Readout | None
    ) -> None:
        offset = self._checked("offset", axis, checks.real)
        if np.shape(offset)[-1:] != (2,):
            raise ValueError(
                f"offset must be (x, y), or have shape (..., 2), not {np.shape(offset)}"
            )
        self._store("offset", tuple(offset.tolist()) if offset.ndim == 1 else offset)
        dark = self._checked("dark_counts", dark_counts, checks.real, *domain("dark_counts"))
        if np.ndim(dark) and dark.shape[-1] not in (1, self.n_detectors):
            raise ValueError(
                f"dark_counts must be one number, or have a last axis of 1 or {self.n_detectors} "
                f"(one per detector), not shape {dark.shape}; to sweep it, pass values[:, None]"
            )
        self._store("dark_counts", dark)
        if not isinstance(statistics, str) or statistics not in ("thermal", "poisson"):
            raise checks.unknown_name("dark_statistics", statistics, ("thermal", "poisson"))
        self._store("dark_statistics", statistics)
        if not isinstance(readout, Readout | None):
            raise TypeError(f"readout must be a symsr.Readout, not {type(readout).__name__}")
        if readout and readout._shape not in ((), (1,), (self.n_detectors,)):
            raise ValueError(
                f"the readout has {readout._shape[0]} values in a field, but there are "
                f"{self.n_detectors} detectors"
            )
        self._store("readout", readout)
        if readout and readout._symbolic:
            self._store("_symbolic", readout._symbolic)
        self._shape  # noqa: B018

    @functools.cached_property
    def _jitters(self) -> bool:
        return bool(np.any(self.jitter))

    @functools.cached_property
    def _layout(self) -> Layout:
        fields = np.broadcast_arrays(*(self.readout or Readout())._values())
        dark_counts = Alternatives.of(np.atleast_1d(self.dark_counts), 1)
        table = np.array(fields).reshape(len(fields), -1)
        layout = self._laid_out(dark_counts, table[:-1])
        return layout._replace(dead_time=table[-1] if np.any(table[-1] != 0) else None)

    def _laid_out(self, dark_counts: Alternatives, readout: Floats) -> Layout:
        raise NotImplementedError

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        own = {name: np.shape(getattr(self, name))[:-1] for name in ("offset", "dark_counts")}
        return own | {"jitter": np.shape(self.jitter)}
