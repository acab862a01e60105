"""Families of modes: how they are labelled, and which of them a sorter may ask for."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

from ._checks import unknown_name

Mode: TypeAlias = tuple[int, int]


class Basis(ABC):
    """A PSF with the modes that are sorted behind it."""

    _name: str
    _label: str  # starts the column names of a counts file
    _limit: int  # of the mode index
    _default_index = 2
    _rule: str

    @abstractmethod
    def _modes(self, max_index: int) -> list[Mode]:
        """Every mode up to an index, in the order of the detectors."""

    @abstractmethod
    def _allows(self, mode: Mode) -> bool: ...

    def _overlaps(self, n: Any, m: Any, at_x: Any, at_y: Any) -> Any:
        """Value, gradient and Hessian of the overlaps, lengths in waists.

        The indices have the modes along their first axis and broadcast against the rest.
        """
        raise NotImplementedError


class _Gaussian(Basis):
    _name, _label, _limit, _rule = "gaussian", "HG", 400, "n, m >= 0"

    def _modes(self, max_index: int) -> list[Mode]:
        return [(n, m) for n in range(max_index + 1) for m in range(max_index + 1)]

    def _allows(self, mode: Mode) -> bool:
        return min(mode) >= 0


class _Airy(Basis):
    _name, _label, _limit, _rule = "airy", "Z", 30, "|m| <= n and n - m even"

    def _modes(self, max_index: int) -> list[Mode]:
        return [(n, m) for n in range(max_index + 1) for m in range(-n, n + 1, 2)]

    def _allows(self, mode: Mode) -> bool:
        return abs(mode[1]) <= mode[0] and sum(mode) % 2 == 0

    def _overlaps(self, n: Any, m: Any, at_x: Any, at_y: Any) -> Any:
        from .generated.optics import _disc_overlaps

        return _disc_overlaps((n - abs(m)) / 2, m, at_x, at_y)


class _Sinc(Basis):
    _name, _label, _limit, _rule = "sinc", "L", 30, "n >= 0 and m = 0"

    def _modes(self, max_index: int) -> list[Mode]:
        return [(n, 0) for n in range(max_index + 1)]

    def _allows(self, mode: Mode) -> bool:
        return mode[0] >= 0 and mode[1] == 0

    def _overlaps(self, n: Any, m: Any, at_x: Any, at_y: Any) -> Any:
        from .generated.optics import _slit_overlaps

        return _slit_overlaps(n, at_x, at_y)


GAUSSIAN, AIRY, SINC = _Gaussian(), _Airy(), _Sinc()
_SHIPPED = {basis._name: basis for basis in (GAUSSIAN, AIRY, SINC)}


def basis_of(optics: object) -> Basis:
    if isinstance(optics, Basis):
        return optics
    if not isinstance(optics, str):
        raise ValueError(f"optics must be a name or a symsr.Optics, not {type(optics).__name__}")
    if optics.lower() not in _SHIPPED:
        raise unknown_name("optics", optics, _SHIPPED)
    return _SHIPPED[optics.lower()]
