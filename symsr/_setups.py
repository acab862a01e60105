"""The sources and the two kinds of measurement, as frozen and validated records."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as checks
from . import _matrices
from ._bases import GAUSSIAN, Basis, Mode, basis_of
from ._checks import Array, Floats, Indices, Numbers
from ._readout import Readout
from ._records import Record, Table

Offset: TypeAlias = tuple[float, float] | Floats

MAX_PIXELS = 8192
MAX_BRIGHTNESS = 1e20
MAX_DARK_COUNTS = 1e20
DEFAULT_SIDE = 6.0  # waists


@dataclass(frozen=True, eq=False, init=False)
class Sources(Record):
    """Two thermal sources at ±r0 = ±(d/2)(cos angle, sin angle). Every field broadcasts.

    For `symsr.symbolic`, any number here, in a `Demultiplexer` or in a `Readout` may be a SymPy
    expression.

    Parameters
    ----------
    brightness : array_like
        N kappa: the image receives twice this many photons per shot. 0 to 1e20.
    imbalance : array_like
        gamma, from -1 to 1: the source at +r0 gives (1 - gamma) brightness photons and
        the other (1 + gamma) brightness.
    angle : array_like
        Direction of the sources' axis, in radians from x.
    waist : array_like
        w in the PSF amplitude exp(-r^2/w^2), in the unit of all other lengths.
    temporal_modes : array_like
        m >= 1: a shot, which is a row of data, spans this many coherence times. Use inf for
        Poisson light: a laser, an LED, starlight, or any long time bin.
    """

    brightness: Numbers
    imbalance: Numbers
    angle: Numbers
    waist: Numbers
    temporal_modes: Numbers

    def __init__(
        self,
        brightness: ArrayLike = 1.5,
        imbalance: ArrayLike = 0.0,
        angle: ArrayLike = 0.0,
        waist: ArrayLike = 1.0,
        temporal_modes: ArrayLike = 1.0,
    ) -> None:
        self._store_real("brightness", brightness, 0, MAX_BRIGHTNESS)
        self._store_real("imbalance", imbalance, -1, 1)
        self._store_real("angle", angle)
        self._store_real("waist", waist, 0, strict=True)
        self._store(
            "temporal_modes", self._checked("temporal_modes", temporal_modes, _at_least_one)
        )
        self._shape  # noqa: B018

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            name: checks.shape_of(getattr(self, name))
            for name in ("brightness", "imbalance", "angle", "waist", "temporal_modes")
        }


def _at_least_one(name: str, value: ArrayLike) -> Numbers:
    if type(value) is float and value >= 1:
        return value
    array = checks.numbers(name, value)
    if not (least := array.min(initial=math.inf)) >= 1:
        raise ValueError(f"{name} must be >= 1, or inf for Poisson light, not {least}")
    return array if array.ndim else float(array)


class _Detectors(Record):
    """What a sorter and a camera share: an offset, and detectors with dark counts."""

    offset: Offset
    dark_counts: Numbers
    dark_statistics: str
    readout: Readout | None

    @property
    def n_detectors(self) -> int:
        raise NotImplementedError

    def _store_detectors(
        self, axis: ArrayLike, dark_counts: ArrayLike, statistics: str, readout: Readout | None
    ) -> None:
        offset = self._checked("offset", axis, checks.real)
        if np.shape(offset)[-1:] != (2,):
            raise ValueError(
                f"offset must be (x, y), or have shape (..., 2), not {np.shape(offset)}"
            )
        self._store("offset", tuple(offset.tolist()) if offset.ndim == 1 else offset)
        dark = self._checked("dark_counts", dark_counts, checks.real, 0, MAX_DARK_COUNTS)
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
    def _readout(self) -> Floats:
        """The fields of the readout as rows, shape (4, K or 1)."""
        return np.array(np.broadcast_arrays(*(self.readout or Readout())._values())).reshape(4, -1)

    @functools.cached_property
    def _dark_counts(self) -> Table:
        return Table.of(np.atleast_1d(self.dark_counts), 1)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: np.shape(getattr(self, name))[:-1] for name in ("offset", "dark_counts")}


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
        matrix = None if crosstalk is None else _matrices.amplitudes(crosstalk, len(self.modes))
        self._store("crosstalk", matrix)
        if power_crosstalk is not None:
            power_crosstalk = _matrices.powers(power_crosstalk, self._n_outputs)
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


@dataclass(frozen=True, eq=False, init=False)
class Camera(_Detectors):
    """A sensor of nx by ny pixels, behind the Gaussian PSF only.

    Pixels are flattened with the x index first: pixel (i, j) is detector i * ny + j.

    Parameters
    ----------
    pixels : int or (int, int)
        Pixels along x and along y, at most 8192 each; one number stands for both.
    side : array_like, optional
        Length of the sensor along x, in the unit of the waist; 6 waists by default.
    dark_counts : array_like, shape () or (..., nx * ny) or (..., 1)
        Mean per pixel and shot.
    dark_statistics : {"thermal", "poisson"}
    offset : array_like, shape (..., 2)
        The sensor's centre, measured from the sources' midpoint.
    readout : Readout, optional
        By default the pixels count photons.
    height : array_like, optional
        Length of the sensor along y; by default the pixels are square. For a fully binned
        line give pixels=(nx, 1) and the height that is binned.
    """

    pixels: int | tuple[int, int]
    side: Numbers | None
    dark_counts: Numbers
    dark_statistics: str
    offset: Offset
    readout: Readout | None
    height: Numbers | None

    def __init__(
        self,
        pixels: int | Sequence[int] = 50,
        side: ArrayLike | None = None,
        dark_counts: ArrayLike = 0.0,
        dark_statistics: str = "thermal",
        offset: ArrayLike = (0.0, 0.0),
        readout: Readout | None = None,
        height: ArrayLike | None = None,
    ) -> None:
        if np.ndim(pixels) and np.shape(pixels) != (2,):
            raise ValueError(f"pixels must be one integer or two, (nx, ny), not {pixels!r}")
        counts = [checks.whole("pixels", n, 1, MAX_PIXELS) for n in np.array(pixels, object).flat]
        self._store("pixels", tuple(counts) if len(counts) == 2 else counts[0])
        for name, length in (("side", side), ("height", height)):
            self._store(name, None if length is None else checks.real(name, length, 0, strict=True))
        self._store_detectors(offset, dark_counts, dark_statistics, readout)

    @functools.cached_property
    def _pixels(self) -> tuple[int, int]:
        return self.pixels if isinstance(self.pixels, tuple) else (self.pixels, self.pixels)

    @property
    def n_detectors(self) -> int:
        """K, the length of the last axis of counts and coefficients."""
        return self._pixels[0] * self._pixels[1]

    _n_outputs = n_detectors
    _power_crosstalk = None

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return super()._shapes() | {
            name: checks.shape_of(getattr(self, name)) for name in ("side", "height")
        }


Measurement: TypeAlias = Demultiplexer | Camera

_NO_NAMES = ()  # the usual argument, which needs no checks
PARAMETERS = ("separation", "angle", "brightness", "imbalance", "offset_x", "offset_y")


def check_sources(sources: object) -> None:
    if not isinstance(sources, Sources):
        raise TypeError(f"sources must be a symsr.Sources, not {type(sources).__name__}")
    if sources._symbolic:
        raise checks.HasSymbols(sources._symbolic)


def check_setup(sources: object, measurement: object) -> None:
    check_sources(sources)
    if not isinstance(measurement, _Detectors):
        kind = type(measurement).__name__
        raise TypeError(f"measurement must be a symsr.Demultiplexer or Camera, not {kind}")
    if measurement._symbolic:
        raise checks.HasSymbols(measurement._symbolic)


def parameter_names(argument: str, names: Iterable[str] | None) -> tuple[str, ...]:
    """Checked names, with "offset" spelled out. Among unknowns the separation is implied."""
    if names is _NO_NAMES:
        return ()
    found: list[str] = []
    for name in [names] if isinstance(names, str) else () if names is None else names:
        if name != "offset" and name not in PARAMETERS:
            raise checks.unknown_name(f"name in {argument}:", name, (*PARAMETERS, "offset"))
        found += ["offset_x", "offset_y"] if name == "offset" else [name]
    if len(set(found)) < len(found):
        raise ValueError(f"{argument} must not repeat a name: {', '.join(found)}")
    return tuple(name for name in found if argument != "unknown" or name != "separation")


def matrix_parameters(names: Iterable[str]) -> tuple[str, ...]:
    """The checked names of an information matrix's rows."""
    if not (found := parameter_names("parameters", names)):
        raise ValueError("parameters must name at least one parameter")
    return found
