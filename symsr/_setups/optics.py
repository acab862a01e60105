"""Families of modes: how they are labelled, and which of them a sorter may ask for."""

from collections.abc import Sequence
from typing import TypeAlias

from numpy.typing import ArrayLike

from symsr._common.checks import Array, Floats, unknown_name

Mode: TypeAlias = tuple[int, int]


class Basis:
    """A PSF with the modes that are sorted behind it."""

    name: str
    label: str  # starts the column names of a counts file
    limit: int  # of the mode index
    default_index = 2
    rule: str
    is_image = False  # whether the PSF is an intensity as pixels recorded it, and not a field

    @property
    def noise(self) -> float:
        """The rms noise of such an image; 0 for a field."""
        return 0.0

    def modes(self, max_index: int) -> list[Mode]:
        """Every mode up to an index, in the order of the detectors. Most have one index, n."""
        return [(n, 0) for n in range(max_index + 1)]

    def allows(self, mode: Mode) -> bool:
        return mode[0] >= 0 and mode[1] == 0

    def check_for_sorter(self) -> None:
        """Raise if these optics have no modes."""

    def check_for_camera(self, pixels: tuple[int, int]) -> None:
        """Raise if no camera with these pixels can stand behind them."""
        if self.name not in SHIPPED:
            raise ValueError(
                "a Camera needs the PSF itself, which Optics do not keep: sample it, and give "
                "a SampledOptics"
            )

    def overlaps(self, modes: Sequence[int], at_x: Floats, at_y: Floats) -> Sequence[Array]:
        """For a user's optics: the overlaps, their two first and their three second derivatives.

        Each has shape (modes, points); lengths are in waists.
        """
        raise NotImplementedError

    def quantum_bound(self, *setup: ArrayLike) -> Floats:
        """For a user's optics: F_Q at (separation, brightness, imbalance, angle, waist)."""
        raise NotImplementedError


class _Gaussian(Basis):
    name, label, limit, rule = "gaussian", "HG", 400, "n, m >= 0"

    def modes(self, max_index: int) -> list[Mode]:
        return [(n, m) for n in range(max_index + 1) for m in range(max_index + 1)]

    def allows(self, mode: Mode) -> bool:
        return min(mode) >= 0


class _Airy(Basis):
    name, label, limit, rule = "airy", "Z", 30, "|m| <= n and n - m even"

    def modes(self, max_index: int) -> list[Mode]:
        return [(n, m) for n in range(max_index + 1) for m in range(-n, n + 1, 2)]

    def allows(self, mode: Mode) -> bool:
        return abs(mode[1]) <= mode[0] and sum(mode) % 2 == 0


class _Sinc(Basis):
    name, label, limit, rule = "sinc", "L", 30, "n >= 0 and m = 0"

    def check_for_camera(self, pixels: tuple[int, int]) -> None:
        if pixels[1] != 1:
            raise ValueError(
                f"a slit resolves x only, so its camera is a line: give pixels=({pixels[0]}, 1)"
            )


class OwnOptics:
    """What users pass as `optics`. It holds a `Basis`, whose methods thereby stay private."""

    _basis: Basis


GAUSSIAN, AIRY, SINC = _Gaussian(), _Airy(), _Sinc()
SHIPPED = {basis.name: basis for basis in (GAUSSIAN, AIRY, SINC)}


def basis_of(optics: object) -> Basis:
    if isinstance(optics, OwnOptics):
        return optics._basis
    if not isinstance(optics, str):
        raise ValueError(
            f"optics must be a name, Optics or SampledOptics, not {type(optics).__name__}"
        )
    if optics.lower() not in SHIPPED:
        raise unknown_name("optics", optics, SHIPPED)
    return SHIPPED[optics.lower()]
