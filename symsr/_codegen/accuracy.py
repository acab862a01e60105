"""Check a kernel against mpmath at seeded points of its domain."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symsr._algebra.derived import Derived, quantity
from symsr._algebra.evaluation.evaluator import Evaluator
from symsr._algebra.evaluation.multiprecision import Number, exact, mp, working
from symsr._algebra.forms import Expr
from symsr._algebra.symbols import waist

TOLERANCE = 1e-13  # the relative error allowed in a kernel, about 450 ulps
# "A few ulps": an input moves by this relative amount when a point's conditioning is tested.
NUDGE = 4 * 2.0**-52
# Below this float64 has lost digits to underflow, so errors count absolutely.
FLOOR = 1e-290
_SPECIAL_SHARE = 0.3  # how often an argument is drawn from its special values, such as zero
_LONG_RANGE = 200  # half of the lengths lie within this factor of the top, where branches switch


@dataclass(frozen=True)
class Worst:
    """The largest error of a sweep, and the number of points exempt as ill-conditioned."""

    error: float = 0.0
    where: str = ""
    points: int = 0
    exempt: int = 0

    def including(self, error: float, where: str, exempt: bool) -> "Worst":
        worst = (self.error, self.where) if exempt or error <= self.error else (error, where)
        return Worst(*worst, self.points + 1, self.exempt + exempt)


def relative_error(value: Any, true: Number) -> float:
    if value == true:
        return 0.0
    if not (mp.isfinite(true) and mp.isfinite(exact(value))):
        return math.inf
    with working(30):
        return float(abs(exact(value) - true) / max(abs(true), FLOOR))


def sample(derived: Derived, rng: np.random.Generator) -> list[Any]:
    """Draw a value for each argument; a positive range is sampled log-uniformly."""
    values: dict[Expr, Any] = {}
    for symbol in derived.arguments:
        known = quantity(symbol)
        low, high = known.span
        if known.special and symbol not in derived.generic and rng.random() < _SPECIAL_SHARE:
            values[symbol] = float(rng.choice(known.special))
        elif known.kind == "integer":
            values[symbol] = float(rng.integers(low, high + 1))  # type: ignore[call-overload]
        elif known.kind == "complex":
            values[symbol] = complex(*rng.uniform(low, high, 2))
        elif low > 0:
            start = max(low, high / _LONG_RANGE) if known.length and rng.random() < 0.5 else low
            values[symbol] = float(np.exp(rng.uniform(np.log(start), np.log(high))))
        else:
            values[symbol] = float(rng.uniform(low, high))
    unit = values.get(waist, 1.0)
    return [v * unit if quantity(s).length else v for s, v in values.items()]


def _nudged(derived: Derived, point: Sequence[Any]) -> Iterator[list[Any]]:
    for k, (symbol, value) in enumerate(zip(derived.arguments, point, strict=True)):
        if quantity(symbol).kind != "integer" and value:
            yield [*point[:k], value * (1 - NUDGE), *point[k + 1 :]]
            if isinstance(value, complex):
                yield [*point[:k], value * (1 + 1j * NUDGE), *point[k + 1 :]]


def check(derived: Derived, kernel: Callable[..., Any], points: int, seed: int = 0) -> Worst:
    """Find the worst relative error, exempting entries that a `NUDGE` of an input moves as much."""
    rng = np.random.default_rng([seed, zlib.crc32(derived.name.encode())])
    reference, worst = Evaluator(derived), Worst()
    for _ in range(points):
        point = sample(derived, rng)
        try:
            with np.errstate(all="ignore"):
                values = np.ravel(kernel(*map(np.asarray, point)))
        except ValueError:
            values = np.full(len(derived.plain.entries), np.nan)
        true = reference(point, 17)
        errors = [relative_error(v, t) for v, t in zip(values, true, strict=True)]
        missed = [k for k, error in enumerate(errors) if error > TOLERANCE]
        for near in _nudged(derived, point) if missed else ():
            moved = reference(near, 17)
            missed = [
                k
                for k in missed
                if errors[k] == math.inf or relative_error(moved[k], true[k]) < errors[k]
            ]
            if not missed:
                break
        where = ", ".join(f"{s}={v!r}" for s, v in zip(derived.arguments, point, strict=True))
        worst = worst.including(max(errors), where, max(errors) > TOLERANCE and not missed)
    return worst
