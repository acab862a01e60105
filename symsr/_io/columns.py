"""Detector names, and matching the columns of a file to them."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from .errors import listed

Region: TypeAlias = tuple[tuple[int, int], tuple[int, int]]  # (x0, x1), (y0, y1), as in a slice

_LONGEST_NAME = 200  # the patterns below are slow on a very long cell
_RATE = (
    r"[kMG]?(?:cps|Hz)|(?:k?(?:counts?|cts|cnt|c|photons?)|1) ?(?:/|per) ?[mμu]?s(?:ec(?:ond)?)?"
    r"|s\^?[-−]1|(?:count ?)?rate"
)
_IS_RATE = re.compile(rf"(?<![^\W_])(?:{_RATE})[)\]]?( #\d+)?$", re.IGNORECASE)
# Any unit per second, as FITS and CF write it: electron/s, ADU s-1, count/sec/pixel, DN s**-1.
_PER_SECOND = re.compile(r"/ ?[mμu]?s(ec(ond)?)?\b|[ .*]s(\^|\*\*)?\(?[-−]1\b", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[]([^\d()\[\]]*)[)\]](?= #\d+$|$)")
_UNIT = re.compile(
    rf"\s*(?:[(\[](?:[^\d()\[\]]*|{_RATE})[)\]]|[\s_]+(?:counts?|{_RATE}))(?= #\d+$|$)",
    re.IGNORECASE,
)
_INDEXED = re.compile(
    r"(hg|tem|z|p|)[\s_(\[{-]*(?:(\d)(\d)|(\d+)(?:[\s_,;:/]+|-(?=\d)|(?=-))(-?\d+))[)\]}]?"
)
_BOOKKEEPING = re.compile(
    r"t|ts|time.*|date.*|shot.*|index|idx|frame.*|row|id|no|nr|unnamed.*|xvalue\d*|comment.*|"
    r"sample(s|no|nr|number|index)|elapsed.*|"
)


def labels(header: Sequence[str] | None, columns: Sequence[int]) -> str:
    """Some columns, for a message: by name, or else counting from 1."""
    return listed([(header[k] or "(unnamed)") if header else str(k + 1) for k in columns])


def key(name: str) -> Hashable:
    """Normalise a name for comparison: HG10, hg_1_0, "HG(1,0)" and TEM10 are one mode."""
    if len(name) > _LONGEST_NAME:
        return name
    plain = _UNIT.sub("", unicodedata.normalize("NFKC", name).casefold().strip(" \t\"'"))
    if found := _INDEXED.fullmatch(plain):
        family = found[1] if found[1] in ("z", "p") else "hg"
        n, m = (int(index) for index in found.groups()[1:] if index is not None)
        # In a Zernike name a dash is a minus sign.
        return family, n, -m if family == "z" and re.search(r"\d-\d", plain) else m
    return re.sub(r"[\W_]+", "", plain)


def is_mode(name: str) -> bool:
    return isinstance(key(name), tuple)


def is_bookkeeping(name: str) -> bool:
    word = key(name)
    return isinstance(word, str) and bool(_BOOKKEEPING.fullmatch(word))


def is_rate(name: str) -> bool:
    """Whether the text is, or ends in, a unit such as counts/s."""
    plain = unicodedata.normalize("NFKC", name[-_LONGEST_NAME:])
    return bool(_IS_RATE.search(plain) or _PER_SECOND.search(plain))


def unit_of(name: str) -> str:
    """The unit in brackets at the end of a name, or an empty string."""
    return "".join(_BRACKETED.findall(name[-_LONGEST_NAME:]))


def numbered(header: Sequence[str]) -> list[str]:
    """Make repeated names distinct: the columns become "Power #1" and "Power #2"."""
    times, seen, names = Counter(header), Counter[str](), []
    for name in header:
        seen[name] += 1
        is_repeated = times[name] > 1 and not (is_bookkeeping(name) or is_mode(name))
        names.append(f"{name} #{seen[name]}" if is_repeated else name)
    return names


@dataclass(frozen=True)
class Wanted:
    """The detectors to read: by name, by number, or whichever the file has."""

    names: Sequence[str] | None = None
    count: int | None = None
    frame: tuple[int, int] | None = None  # a camera's pixels along x and y
    has_model: bool = False  # the readings are for a setup, not for a calibration
    has_gain: bool = False
    needs_many_shots: bool = False  # so that a few long rows must be detectors
    region: Region | None = None  # of each frame in the file; then `frame` is its size

    @property
    def size(self) -> int | None:
        """The number of detectors, if it is known."""
        return len(self.names) if self.names else self.count

    @functools.cached_property
    def _keys(self) -> set[Hashable]:
        return set(map(key, self.names or ()))

    def recognises(self, header: Sequence[str]) -> bool:
        """Whether a row names any of the detectors; numbers count only if they all do."""
        plain = {re.sub(r" #\d+$", "", cell) for cell in set(header)} | set(header)
        hits = [
            cell for cell in plain if (key(cell) in self._keys if self._keys else is_mode(cell))
        ]
        if any(re.search(r"[^\W\d_]", cell) for cell in hits):
            return True
        bare = all(re.fullmatch(r"\d\d", cell) for cell in hits)
        return (
            bare
            and any(cell[0] == "0" for cell in hits)
            and len(hits) == sum(not is_bookkeeping(cell) for cell in header)
        )

    def places(self, header: Sequence[str], kind: str = "column") -> list[int]:
        """Where each of the named detectors stands in a header."""
        spellings: dict[Hashable, list[int]] = {}
        for k, cell in enumerate(header):
            spellings.setdefault(key(cell), []).append(k)
        found = {name: spellings.get(key(name), []) for name in self.names or ()}
        for name, places in found.items():
            # "Power (W)" and "Power (dBm)" differ only in their unit.
            if len(places) > 1 and not is_mode(name):
                found[name] = [k for k in places if header[k] == name] or places
        if missing := [name for name, places in found.items() if not places]:
            raise ValueError(f"it has no {kind} for {listed(missing)}; it has {listed(header)}")
        if repeated := [name for name, places in found.items() if len(places) > 1]:
            raise ValueError(f"it has more than one {kind} for {listed(repeated)}")
        chosen = [places[0] for places in found.values()]
        if twice := [header[k] for k, times in Counter(chosen).items() if times > 1]:
            raise ValueError(f"more than one detector would be read from {listed(twice)}")
        return chosen
