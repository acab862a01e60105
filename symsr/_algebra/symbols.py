"""The symbol table: each symbol's name, LaTeX, meaning, domain and range of testing.

Kernels take their arguments in the order of this table.
"""

import math
from dataclasses import dataclass
from typing import Any

import sympy as sp

from .forms import Expr


@dataclass(frozen=True)
class Quantity:
    """What is known about an argument.

    Checks draw it from `span` (log-uniformly if that is positive, in waists if `length`)
    or from `special`.
    """

    meaning: str = "A real number"
    kind: str = "real"
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    span: tuple[float, float] = (-1.0, 1.0)
    special: tuple[float, ...] = ()
    length: bool = False


QUANTITIES: dict[Expr, Quantity] = {}
LATEX: dict[Expr, str] = {}


def argument(name: str, latex: str, meaning: str, **details: Any) -> Expr:
    """Declare a symbol that kernels take as an argument."""
    quantity = Quantity(meaning, **details)
    assumptions = {quantity.kind: True}
    if quantity.low >= 0:
        assumptions["positive" if quantity.strict or quantity.low > 0 else "nonnegative"] = True
    symbol = sp.Symbol(name, **assumptions)
    QUANTITIES[symbol], LATEX[symbol] = quantity, latex
    return symbol


def named(name: str, latex: str = "", **assumptions: bool) -> Expr:
    """Declare an intermediate; it is real unless told otherwise."""
    symbol = sp.Symbol(name, **(assumptions or {"real": True}))
    if latex:
        LATEX[symbol] = latex
    return symbol


def reals(names: str) -> tuple[Expr, ...]:
    return tuple(named(name) for name in names.split())


def _positive(name: str, latex: str, meaning: str, **details: Any) -> Expr:
    return argument(name, latex, meaning, low=0, strict=True, **details)


def _count(name: str, latex: str, meaning: str, top: int, low: int = 0, **details: Any) -> Expr:
    return argument(name, latex, meaning, kind="integer", low=low, span=(low, top), **details)


def _position(name: str, latex: str, meaning: str, reach: float) -> Expr:
    meaning += ", in the unit of the waist"
    return argument(name, latex, meaning, span=(-reach, reach), special=(0,), length=True)


def _amplitude(name: str, latex: str, meaning: str) -> Expr:
    return argument(name, latex, meaning, kind="complex")


n = _count("n", "n", "Mode index along x", 8, special=(30, 200))
m = _count("m", "m", "Mode index along y", 8, special=(30,))
n2 = _count("n2", "n'", "Index along x of the second mode", 4)
m2 = _count("m2", "m'", "Index along y of the second mode", 4)
position_x = _position("position_x", "a_x", "Position of a source along x", 4)
position_y = _position("position_y", "a_y", "Position of a source along y", 4)
separation = argument(
    "separation",
    "d",
    "Distance between the sources, in the unit of the waist",
    low=0,
    span=(1e-12, 8),
    special=(0, 0.5, 2, 8),
    length=True,
)
brightness = _positive(
    "brightness", r"N\kappa", "Half the photons that reach the image per shot", span=(1e-6, 1e8)
)
imbalance = argument(
    "imbalance",
    r"\gamma",
    "The source at +r0 has weight 1 - imbalance, the other 1 + imbalance",
    low=-1,
    high=1,
    special=(0, 0, 1, -1, 1 - 1e-9),
)
angle = argument(
    "angle",
    r"\theta",
    "Direction of the sources' axis, in radians",
    span=(-7, 7),
    special=(0, math.pi / 2, math.pi / 4),
)
waist = _positive("waist", "w", "Waist of the PSF, in any unit", span=(1e-9, 1e3), special=(1,))
max_index = _count(
    "max_index", "Q", "Largest mode index along each axis", 6, high=2000, special=(11,)
)
offset_x = _position("offset_x", "s_x", "Sorter's axis along x, from the sources' midpoint", 0.3)
offset_y = _position("offset_y", "s_y", "Sorter's axis along y, from the sources' midpoint", 0.3)
pixel_x = _position("pixel_x", "x_i", "Centre of the pixel along x", 4)
pixel_y = _position("pixel_y", "y_j", "Centre of the pixel along y", 4)
pitch = _positive(
    "pitch", "p", "Side of the pixel, in the unit of the waist", span=(1e-4, 6), length=True
)
dark_counts = argument(
    "dark_counts",
    r"N_\mathrm{dc}",
    "Mean dark counts per detector and shot",
    low=0,
    span=(1e-6, 1e2),
)
probability = _positive(
    "probability", "P", "Crosstalk probability |r|^2 between two modes", high=1, span=(1e-8, 1e-3)
)
n_modes = _count("n_modes", "K", "Number of modes", 30, low=2)
shots = _positive("shots", r"\mu", "Number of shots", span=(1, 1e14))
image_overlap = argument(
    "image_overlap", r"\delta", "Overlap of the two images", low=-1, high=1, special=(0, 1)
)

f_plus = _amplitude("f_plus", "f_{+,k}", "Overlap of detector k with the source at +r0")
f_minus = _amplitude("f_minus", "f_{-,k}", "Overlap of detector k with the source at -r0")
f_plus_l = _amplitude("f_plus_l", "f_{+,l}", "Overlap of detector l with the source at +r0")
f_minus_l = _amplitude("f_minus_l", "f_{-,l}", "Overlap of detector l with the source at -r0")
df_plus = _amplitude("df_plus", "f'_{+,k}", "Derivative of f_plus, per unit of the parameter")
df_minus = _amplitude("df_minus", "f'_{-,k}", "Derivative of f_minus, per unit of the parameter")
# The same in pairs, for the source at +r0 and that at -r0.
F_K, F_L, DF_K = (f_plus, f_minus), (f_plus_l, f_minus_l), (df_plus, df_minus)
same = _count("same", r"\delta_{kl}", "1 where both detectors are the same, else 0", 1, high=1)

ORDER = [symbol.name for symbol in QUANTITIES]

x = named("x", "x", nonnegative=True)
X = {x: separation / (2 * waist)}
