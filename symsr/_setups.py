"""The sources and the two kinds of measurement, as frozen and validated records."""

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as checks
from ._bases import GAUSSIAN, Basis, Mode, basis_of
from ._checks import Array, Floats, Indices, Numbers

Offset: TypeAlias = tuple[float, float] | Floats

MAX_PIXELS = 8192
MAX_BRIGHTNESS = 1e20
MAX_DARK_COUNTS = 1e20
DEFAULT_SIDE = 6.0  # waists
_GAIN_TOLERANCE = 1e-9


class _Record:
    """Comparison, hashing and pickling by value, for dataclasses that hold arrays."""

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in dataclasses.fields(self))  # type: ignore[arg-type]

    def _key(self) -> tuple[Any, ...]:
        # Adding zero makes -0.0 and 0.0 the same bytes.
        return tuple(
            (v.shape, (v + 0.0).tobytes()) if isinstance(v, np.ndarray) else v
            for v in self._values()
        )

    def __eq__(self, other: object) -> bool:
        return (
            type(other) is type(self) and isinstance(other, _Record) and self._key() == other._key()
        )

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._values()

    def _store(self, name: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            value = value.copy()
            value.flags.writeable = False
        object.__setattr__(self, name, value)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The axes of each number that broadcast against the separation."""
        raise NotImplementedError

    @functools.cached_property
    def _shape(self) -> tuple[int, ...]:
        return checks.broadcast(self._shapes())


@dataclass(frozen=True, eq=False, init=False)
class Sources(_Record):
    """Two thermal sources at ±r0 = ±(d/2)(cos angle, sin angle). Every field broadcasts.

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
    """

    brightness: Numbers
    imbalance: Numbers
    angle: Numbers
    waist: Numbers

    def __init__(
        self,
        brightness: ArrayLike = 1.5,
        imbalance: ArrayLike = 0.0,
        angle: ArrayLike = 0.0,
        waist: ArrayLike = 1.0,
    ) -> None:
        self._store("brightness", checks.real("brightness", brightness, 0, MAX_BRIGHTNESS))
        self._store("imbalance", checks.real("imbalance", imbalance, -1, 1))
        self._store("angle", checks.real("angle", angle))
        self._store("waist", checks.real("waist", waist, 0, strict=True))
        self._shape  # noqa: B018

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            name: checks.shape_of(getattr(self, name))
            for name in ("brightness", "imbalance", "angle", "waist")
        }


class Table(NamedTuple):
    """The alternatives in an array of vectors or matrices, so that a point can name its own."""

    rows: Array  # the array with its leading axes flattened into one
    number: Numbers  # each alternative's row, in the shape of those axes

    @staticmethod
    def of(array: Array, own_axes: int) -> "Table":
        leading, own = array.shape[:-own_axes], array.shape[-own_axes:]
        rows = np.ascontiguousarray(array.reshape(-1, *own))
        return Table(rows, 0.0 if len(rows) == 1 else np.arange(float(len(rows))).reshape(leading))


class _Detectors(_Record):
    """What a sorter and a camera share: an offset, and detectors with dark counts."""

    offset: Offset
    dark_counts: Numbers
    dark_statistics: str

    @property
    def n_detectors(self) -> int:
        raise NotImplementedError

    def _store_detectors(self, axis: ArrayLike, dark_counts: ArrayLike, statistics: str) -> None:
        offset = checks.real("offset", axis)
        if np.shape(offset)[-1:] != (2,):
            raise ValueError(
                f"offset must be (x, y), or have shape (..., 2), not {np.shape(offset)}"
            )
        self._store("offset", tuple(offset.tolist()) if offset.ndim == 1 else offset)
        dark = checks.real("dark_counts", dark_counts, 0, MAX_DARK_COUNTS)
        if np.ndim(dark) and dark.shape[-1] not in (1, self.n_detectors):
            raise ValueError(
                f"dark_counts must be one number, or have a last axis of 1 or {self.n_detectors} "
                f"(one per detector), not shape {dark.shape}; to sweep it, pass values[:, None]"
            )
        self._store("dark_counts", dark)
        if not isinstance(statistics, str) or statistics not in ("thermal", "poisson"):
            raise checks.unknown_name("dark_statistics", statistics, ("thermal", "poisson"))
        self._store("dark_statistics", statistics)
        self._shape  # noqa: B018

    @functools.cached_property
    def _dark_counts(self) -> Table:
        return Table.of(np.atleast_1d(self.dark_counts), 1)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: np.shape(getattr(self, name))[:-1] for name in ("offset", "dark_counts")}


class _AllModes(tuple[Mode, ...]):
    """Modes filled in from max_index, which `dataclasses.replace` must not take for a choice."""


@dataclass(frozen=True, eq=False, init=False)
class Demultiplexer(_Detectors):
    """A mode sorter with a photon counter at each output.

    Leading axes of `offset`, `crosstalk` and `dark_counts` broadcast against the separation.

    Parameters
    ----------
    max_index : int, optional
        Q: sort all modes n, m <= Q, in the order (0, 0), (0, 1), ..., with n along x.
        The default is 2, and the limit 400.
    modes : sequence of (int, int), optional
        The modes to sort, instead of `max_index`. Afterwards it lists them either way.
    offset : array_like, shape (..., 2)
        The sorter's axis, measured from the sources' midpoint, in the unit of the waist.
    crosstalk : array_like, shape (..., detectors, modes), optional
        Complex amplitudes from each mode to each detector. It may lose light, not gain it.
    dark_counts : array_like, shape () or (..., detectors) or (..., 1)
        Mean per detector and shot.
    dark_statistics : {"thermal", "poisson"}
    optics : {"gaussian", "airy", "sinc"} or Optics
        The PSF and its family of modes.
    """

    max_index: int | None
    modes: tuple[Mode, ...]
    offset: Offset
    crosstalk: Array | None
    dark_counts: Numbers
    dark_statistics: str
    optics: str | Basis

    def __init__(
        self,
        max_index: int | None = None,
        modes: ArrayLike | None = None,
        offset: ArrayLike = (0.0, 0.0),
        crosstalk: ArrayLike | None = None,
        dark_counts: ArrayLike = 0.0,
        dark_statistics: str = "thermal",
        optics: str | Basis = "gaussian",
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
        matrix = None if crosstalk is None else _checked_crosstalk(crosstalk, len(self.modes))
        self._store("crosstalk", matrix)
        self._store_detectors(offset, dark_counts, dark_statistics)

    @functools.cached_property
    def _basis(self) -> Basis:
        return basis_of(self.optics)

    @functools.cached_property
    def _is_ideal(self) -> bool:
        """Whether it sorts Hermite-Gauss modes without any flaw."""
        flawed = self.crosstalk is not None or np.any(self.offset) or np.any(self.dark_counts)
        return self._basis is GAUSSIAN and not flawed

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

    @property
    def n_detectors(self) -> int:
        """K, the length of the last axis of counts and coefficients."""
        return len(self.modes) if self.crosstalk is None else int(self.crosstalk.shape[-2])

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return super()._shapes() | {"crosstalk": checks.shape_of(self.crosstalk)[:-2]}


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


def _checked_crosstalk(crosstalk: ArrayLike, n_modes: int) -> Array:
    matrix = checks.numbers("crosstalk", crosstalk, "iufc")
    if matrix.ndim < 2 or matrix.shape[-1] != n_modes or not matrix.shape[-2]:
        raise ValueError(
            f"crosstalk must have shape (..., detectors, {n_modes}), a column per mode, "
            f"not {matrix.shape}"
        )
    if not np.isfinite(matrix).all():
        raise ValueError("crosstalk must be finite")
    gain = np.linalg.svd(matrix, compute_uv=False).max(initial=0)
    if gain > 1 + _GAIN_TOLERANCE:
        raise ValueError(
            f"crosstalk amplifies: its largest singular value is {gain:.10g}, and at most 1 is "
            "allowed. Its entries are amplitudes; divide a measured matrix by that value"
        )
    return matrix


@dataclass(frozen=True, eq=False, init=False)
class Camera(_Detectors):
    """A square sensor of photon-counting pixels, behind the Gaussian PSF only.

    Pixels are flattened with the x index first: pixel (i, j) is detector i * pixels + j.

    Parameters
    ----------
    pixels : int
        Pixels per side, at most 8192.
    side : array_like, optional
        Side of the sensor, in the unit of the waist; 6 waists by default.
    dark_counts : array_like, shape () or (..., pixels**2) or (..., 1)
        Mean per pixel and shot.
    dark_statistics : {"thermal", "poisson"}
    offset : array_like, shape (..., 2)
        The sensor's centre, measured from the sources' midpoint.
    """

    pixels: int
    side: Numbers | None
    dark_counts: Numbers
    dark_statistics: str
    offset: Offset

    def __init__(
        self,
        pixels: int = 50,
        side: ArrayLike | None = None,
        dark_counts: ArrayLike = 0.0,
        dark_statistics: str = "thermal",
        offset: ArrayLike = (0.0, 0.0),
    ) -> None:
        self._store("pixels", checks.whole("pixels", pixels, 1, MAX_PIXELS))
        self._store("side", None if side is None else checks.real("side", side, 0, strict=True))
        self._store_detectors(offset, dark_counts, dark_statistics)

    @property
    def n_detectors(self) -> int:
        """K, the length of the last axis of counts and coefficients."""
        return self.pixels**2

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return super()._shapes() | {"side": checks.shape_of(self.side)}


Measurement: TypeAlias = Demultiplexer | Camera

_NO_NAMES = ()  # the usual argument, which needs no checks
PARAMETERS = ("separation", "angle", "brightness", "imbalance", "offset_x", "offset_y")


def check_sources(sources: object) -> None:
    if not isinstance(sources, Sources):
        raise TypeError(f"sources must be a symsr.Sources, not {type(sources).__name__}")


def check_setup(sources: object, measurement: object) -> None:
    check_sources(sources)
    if not isinstance(measurement, _Detectors):
        kind = type(measurement).__name__
        raise TypeError(f"measurement must be a symsr.Demultiplexer or Camera, not {kind}")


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
