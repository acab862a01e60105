"""Detector names, and matching the columns of a file to them."""

import functools
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from symsr._bases import AIRY, GAUSSIAN
from symsr._setups import Camera, Measurement

from .errors import listed

_LONGEST_NAME = 200  # the patterns below are slow on a very long cell
_UNIT = re.compile(r"\s*[(\[][^\d()\[\]]*[)\]]$|[\s_]+counts?$")
_INDEXED = re.compile(
    r"(hg|tem|z|p|)[\s_(\[{-]*(?:(\d)(\d)|(\d+)(?:[\s_,;:/]+|-(?=\d)|(?=-))(-?\d+))[)\]}]?"
)
_BOOKKEEPING = re.compile(r"(t|ts|time.*|date.*|shot.*|index|idx|frame.*|row|id|no|nr|unnamed.*|)")


def detector_names(measurement: Measurement) -> list[str]:
    if isinstance(measurement, Camera):
        nx, ny = measurement._pixels
        return [f"P_{i}_{j}" for i in range(nx) for j in range(ny)]
    if measurement.n_detectors != len(measurement.modes):
        return [f"D{k}" for k in range(measurement.n_detectors)]
    basis = measurement._basis
    if basis not in (GAUSSIAN, AIRY):
        return [f"{basis._label}{n}" for n, _ in measurement.modes]
    short = basis is GAUSSIAN and max(map(max, measurement.modes)) < 10
    return [
        f"{basis._label}{n}{m}" if short else f"{basis._label}_{n}_{m}"
        for n, m in measurement.modes
    ]


def key(name: str) -> Hashable:
    """What two spellings of one name share: HG10, hg_1_0, "HG(1,0)" and TEM10 are one mode."""
    if len(name) > _LONGEST_NAME:
        return name
    plain = _UNIT.sub("", unicodedata.normalize("NFKC", name).casefold().strip(" \t\"'"))
    if found := _INDEXED.fullmatch(plain):
        family = found[1] if found[1] in ("z", "p") else "hg"
        n, m = (int(index) for index in found.groups()[1:] if index is not None)
        # In a Zernike name a dash is a minus sign.
        return family, n, -m if family == "z" and re.search(r"\d-\d", plain) else m
    return re.sub(r"[\W_]+", "", plain)


def is_bookkeeping(name: str) -> bool:
    word = key(name)
    return isinstance(word, str) and bool(_BOOKKEEPING.fullmatch(word))


@dataclass(frozen=True)
class Wanted:
    """The detectors to read: by name, by number, or whichever the file has."""

    names: Sequence[str] | None = None
    count: int | None = None
    frame: tuple[int, int] | None = None  # a camera's pixels along x and y

    @property
    def size(self) -> int | None:
        """The number of detectors, if it is known."""
        return len(self.names) if self.names else self.count

    @functools.cached_property
    def _keys(self) -> set[Hashable]:
        return set(map(key, self.names or ()))

    def recognises(self, header: Sequence[str]) -> bool:
        """Whether a row names any of the detectors; numbers count only if they all do."""
        known = self._keys
        hits = [
            cell
            for cell in set(header)
            if (key(cell) in known if known else isinstance(key(cell), tuple))
        ]
        if any(re.search(r"[^\W\d_]", cell) for cell in hits):
            return True
        bare = all(re.fullmatch(r"\d\d", cell) for cell in hits)
        return bare and len(set(hits)) == len(header) and any(cell[0] == "0" for cell in hits)

    def select(self, header: Sequence[str] | None, width: int) -> tuple[list[int], list[str]]:
        """The columns to read, in the detectors' order, and what to tell the user."""
        count = self.size
        if header is None:
            if count not in (None, width):
                raise ValueError(
                    f"it has {width} columns and no header, but there are {count} "
                    "detectors: add a header that names them"
                )
            return list(range(width)), []
        keys, notes = [key(cell) for cell in header], []
        if self.names and self.recognises(header):
            places: dict[Hashable, list[int]] = {}
            for k, found in enumerate(keys):
                places.setdefault(found, []).append(k)
            for problem, test in (
                ("no column", lambda n: n == 0),
                ("more than one column", lambda n: n > 1),
            ):
                if names := [name for name in self.names if test(len(places.get(key(name), ())))]:  # type: ignore[no-untyped-call]
                    raise ValueError(f"it has {problem} for {listed(names)}")
            chosen = [places[key(name)][0] for name in self.names]
        else:
            modes = [k for k, found in enumerate(keys) if isinstance(found, tuple)]
            chosen = modes or [k for k, cell in enumerate(header) if not is_bookkeeping(cell)]
            if (self.names and modes) or count not in (None, len(chosen)) or not chosen:
                expected = listed(self.names) if self.names else f"{count or 'any'} detectors"
                raise ValueError(f"its columns {listed(header)} do not match {expected}")
            if count:
                notes.append(
                    f"the columns {listed([header[k] for k in chosen])} were taken in "
                    "order, not by name"
                )
        used = set(chosen)
        if extra := [cell or "(unnamed)" for k, cell in enumerate(header) if k not in used]:
            notes.append(f"ignored the column{'s' * (len(extra) > 1)} {listed(extra)}")
        return chosen, notes
