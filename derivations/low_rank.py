"""The covariance as a diagonal plus four columns, without cancellation as d -> 0.

Whatever takes the values F+ and F- at the two sources is held as its even and odd *parts*:

    mean = p F+ + q F-,    odd = (F+ - F-)/2,    p, q = (1 -+ imbalance)/2.

The even part is weighted with the sources' shares of the light, so it is called `mean`. The parts
of a product or a derivative follow from parts alone, so the small odd one needs no subtraction.
"""

from typing import TypeAlias

import sympy as sp

from symsr._algebra.elimination import eliminate
from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.stable import BALANCE, balance
from symsr._algebra.steps import cached
from symsr._algebra.symbols import (
    DF_K,
    F_K,
    F_L,
    argument,
    brightness,
    imbalance,
    named,
    reals,
    same,
)
from symsr.derivations import covariance, thermal

Parts: TypeAlias = tuple[Expr, Expr]

p, q = (weight / 2 for weight in thermal.SOURCE_WEIGHTS)
# Names for the two, since multiplying them out would round away the fainter source.
WEIGHTS = {named("weight_plus"): p, named("weight_minus"): q}


def even_odd(plus: Expr, minus: Expr) -> Parts:
    return p * plus + q * minus, (plus - minus) / 2


@cached
def _to_sides() -> Expr:
    plus, minus = sp.Dummy(), sp.Dummy()
    return column(*even_odd(plus, minus)).jacobian([plus, minus]).inv().applyfunc(sp.expand)


def sides(values: Parts) -> Parts:
    """(F+, F-) from their even and odd parts."""
    plus, minus = _to_sides() * column(*values)
    return plus, minus


def tidy(expression: Expr) -> Expr:
    """Factor each monomial's coefficient in the imbalance, and name 1 - imbalance**2."""
    others = sorted(expression.free_symbols - {imbalance}, key=str)
    if not others:
        return sp.factor(expression).subs((imbalance - 1) * (imbalance + 1), -balance)
    terms = sp.Poly(sp.expand(expression), *others).as_dict().items()
    return sp.Add(
        *(
            sp.factor(c).subs((imbalance - 1) * (imbalance + 1), -balance)
            * sp.Mul(*(s**k for s, k in zip(others, powers, strict=True)))
            for powers, c in terms
        )
    )


@cached
def _product_rule() -> tuple[tuple[Expr, ...], Parts]:
    symbols = sp.symbols("a b c d", cls=sp.Dummy)
    first, second = sides(symbols[:2]), sides(symbols[2:])
    mean, odd = even_odd(first[0] * second[0], first[1] * second[1])
    return symbols, (tidy(mean), tidy(odd))


def times(first: Parts, second: Parts) -> Parts:
    """The even and odd parts of the product, source by source."""
    symbols, (mean, odd) = _product_rule()
    values = dict(zip(symbols, (*first, *second), strict=True))
    return mean.xreplace(values), odd.xreplace(values)


# The sources move in opposite directions, so a derivative carries the sign +1 or -1.
SIGN = (sp.expand(even_odd(1, -1)[0]), sp.Integer(1))


def flipped(values: Parts) -> Parts:
    """The even and odd parts of (F+, -F-)."""
    mean, odd = times(SIGN, values)
    return sp.expand(mean), sp.expand(odd)


@derives("parts_from_sides", compiled=True)
def parts_from_sides() -> Result:
    """The even and odd parts of two values that differ enough to be subtracted."""
    plus, minus = reals("plus minus")
    a, b = WEIGHTS
    stable = Form(column(a * plus + b * minus, (plus - minus) / 2), WEIGHTS)
    return Result(Form(column(*even_odd(plus, minus))), stable, arguments=(plus, minus, imbalance))


@derives("mean_from_parity", compiled=True)
def mean_from_parity() -> Result:
    """The weighted mean of the two values even ± odd."""
    even, odd = reals("even odd")
    mean = sp.expand(even_odd(even + odd, even - odd)[0])
    return Result(Form(mean), arguments=(even, odd, imbalance))


# Both parts round relative to the larger of F+ and F-. Where the smaller one matters all the same,
# the values are held *by source* instead, as (F+, F-), and turned into parts only at the end.
by_source = argument(
    "by_source", "", "1 if held by source, 0 if as parts", kind="integer", low=0, span=(0, 1)
)
as_parts = named("as_parts")
AS_PARTS = {as_parts: 1 - by_source}


def multiplier(values: Parts) -> tuple[Expr, Expr]:
    """The matrices that multiply by `values`, if all is held as parts and if by source."""
    other = sp.symbols("first second", cls=sp.Dummy)
    return column(*times(values, other)).jacobian(other), sp.diag(*values)


@derives("multiplier", compiled=True)
def multiplier_matrix() -> Result:
    """The matrix that multiplies by the two values (first, second), held either way."""
    first, second = values = reals("first second")
    of_parts, of_sources = multiplier((first, second))

    def entry(i: int, j: int) -> Expr:
        # With factors that are exactly 0 or 1, the way not taken leaves no rounding behind.
        terms = []
        for value in values:
            one, other = (sp.expand(matrix[i, j]).coeff(value) for matrix in (of_parts, of_sources))
            terms.append(value * (one if one == other else as_parts * one + by_source * other))
        return sp.Add(*terms)

    form = Form(sp.ImmutableMatrix(2, 2, entry), BALANCE | AS_PARTS)
    return Result(form, arguments=(first, second, by_source, imbalance))


@derives("position_multiplier", compiled=True)
def position_multiplier() -> Result:
    """The matrix that multiplies by the sources' positions middle ± half, held either way."""
    middle, half = reals("middle half")
    of_parts, of_sources = multiplier(SIGN)[0], multiplier((sp.Integer(1), sp.Integer(-1)))[1]
    sign = as_parts * of_parts + by_source * of_sources
    matrix = sp.ImmutableMatrix(middle * sp.eye(2) + half * sign)
    return Result(Form(matrix, BALANCE | AS_PARTS), arguments=(middle, half, by_source, imbalance))


@cached
def field_scales() -> Parts:
    """Factors that turn the overlaps' two parts into two independent unit thermal fields."""
    mean, odd = reals("mean odd")
    overlaps = dict(zip(F_K, sides((mean, odd)), strict=True))
    counts = sp.Poly(covariance.mean().xreplace(overlaps), mean, odd)
    prove(counts.coeff_monomial(mean * odd), 0, "the light is that of two independent fields")
    first, second = (tidy(counts.coeff_monomial(s**2)) for s in (mean, odd))
    return sp.sqrt(first), sp.sqrt(second)


@derives("field_scales", compiled=True)
def scales() -> Result:
    """Factors that turn the overlaps' two parts into the two fields of `detector_terms`."""
    return Result(Form(column(*field_scales()), BALANCE))


def columns(first: Expr, second: Expr) -> list[Expr]:
    """A detector's row of U, from its two complex fields."""
    cross = sp.expand(sp.sqrt(2) * first * sp.conjugate(second))
    own = [sp.expand(field * sp.conjugate(field)) for field in (first, second)]
    return [*own, *(sp.factor(part) for part in cross.as_real_imag())]


def _fields(prefix: str) -> tuple[tuple[Expr, ...], list[Expr]]:
    parts = reals(" ".join(f"{prefix}{field}_{part}" for field in "ab" for part in ("re", "im")))
    return parts, [parts[0] + sp.I * parts[1], parts[2] + sp.I * parts[3]]


@cached
def _terms() -> tuple[tuple[Expr, ...], list[Expr]]:
    """(U0 .. U3, D), proved equal to the plain moments."""
    (parts, fields), (slopes, d_fields), (_, others) = _fields(""), _fields("d"), _fields("l")
    row = columns(*fields)
    change = sp.factor(
        sum((row[0] + row[1]).diff(a) * da for a, da in zip(parts, slopes, strict=True))
    )

    # The fields are proportional to the overlaps' parts; B and t stand for the square roots.
    B, t = sp.symbols("B t", positive=True)
    scale = [s.xreplace({brightness: B**2, balance: t**2}) for s in field_scales()]
    overlaps = {brightness: B**2}
    for names, (a, b) in ((F_K, fields), (DF_K, d_fields), (F_L, others)):
        overlaps |= dict(zip(names, sides((a / scale[0], b / scale[1])), strict=True))
    product = sum(u * v for u, v in zip(row, columns(*others), strict=True))
    for plain, short, claim in (
        (covariance.mean(), row[0] + row[1], "the mean adds the two fields' light"),
        (covariance.derivative(), change, "the slope follows from the two fields"),
        (
            covariance.whole_covariance().plain.expanded().subs(same, 0),
            product,
            "the covariance is shot noise plus a matrix of rank four at most",
        ),
    ):
        plain = plain.replace(sp.Abs, lambda z: sp.sqrt(z * sp.conjugate(z)))
        difference = sp.expand(_expand_inside(plain.xreplace(overlaps)) - short)
        prove(difference.subs(t, sp.sqrt(1 - imbalance**2)), 0, claim)
    return parts + slopes, [*row, change]


def _expand_inside(product: Expr) -> Expr:
    """Expand each factor first, which keeps the whole expansion small."""
    return sp.Mul(*(sp.expand(factor) for factor in sp.Mul.make_args(product)))


@derives("detector_terms", compiled=True)
def detector_terms() -> Result:
    """(U0, U1, U2, U3, D) of a detector from its fields a, b and their derivatives.

    The mean is U0 + U1 and the covariance is diag(mean) + U U^T.
    """
    arguments, terms = _terms()
    return Result(Form(column(*terms)), arguments=arguments)


@derives("real_detector_terms", inner=True)
def real_detector_terms() -> Result:
    """(U0, U1, U2, D) of a detector whose fields are real."""
    arguments, terms = _terms()
    real = [term.xreplace(dict.fromkeys(arguments[1::2], 0)) for term in terms]
    prove(real.pop(3), 0, "real fields need three columns")
    return Result(Form(column(*real)), arguments=arguments[::2])


@derives("shot_intensity", inner=True)
def shot_intensity() -> Result:
    """Weights of the columns of U in one shot's intensity, given its two amplitudes."""
    (amplitudes, (alpha, beta)), (parts, (a, b)) = _fields("amplitude_"), _fields("")
    field = alpha * a + beta * b
    weights = sp.symbols("weight:4")
    rest = field * sp.conjugate(field) - sum(
        w * u for w, u in zip(weights, columns(a, b), strict=True)
    )
    solution = sp.solve(sp.Poly(sp.expand(rest), *parts).coeffs(), weights)
    return Result(Form(column(*(sp.factor(solution[w]) for w in weights))), arguments=amplitudes)


def small_solve(gram: Expr, right: list[Expr]) -> tuple[list[Expr], dict[Expr, Expr]]:
    """Solve (1 + gram) z = right. Return the symbols z, and the steps that define them.

    No pivot of 1 + gram lies below 1, so the lower bound on the pivots only undoes rounding.
    """
    size, where = len(right), {}

    def step(name: str, value: Expr) -> Expr:
        where[named(name)] = value
        return named(name)

    system = (sp.eye(size) + gram).row_join(column(*right))
    rows = eliminate(
        {(i, j): system[i, j] for i in range(size) for j in range(i, size + 1)},
        size,
        pivot=lambda i, entry: step(f"pivot{i}", sp.Max(entry, 1)),
        name=lambda i, j, entry: entry if entry.is_Symbol else step(f"upper{i}{j}", entry),
    )
    z: dict[int, Expr] = {}
    for i in reversed(range(size)):
        rest = rows[i, size] - sum(rows[i, j] * later for j, later in z.items())
        z[i] = step(f"z{i}", rest / named(f"pivot{i}"))
    return [z[i] for i in range(size)], where


@derives("solve_columns", compiled=True)
def solve_columns() -> Result:
    """z in (1 + G) z = b for the four columns of U; G by its upper triangle, row after row."""
    size = 4
    upper = {
        (i, j): argument(
            f"g{i}{j}", "", "Entry of U^T U / Delta", span=(3, 9) if i == j else (-1, 1)
        )
        for i in range(size)
        for j in range(i, size)
    }
    gram = sp.Matrix(size, size, lambda i, j: upper[min(i, j), max(i, j)])
    right = [named(f"b{i}") for i in range(size)]
    system, determinant = sp.eye(size) + gram, named("determinant")
    cramer = system.adjugate(method="laplace") * column(*right) / determinant
    z, where = small_solve(gram, right)
    return Result(
        Form(column(*cramer), {determinant: system.det(method="laplace")}),
        Form(column(*z), where),
        arguments=(*upper.values(), *right),
    )


@derives("parameter_slopes", compiled=True)
def parameter_slopes() -> Result:
    """dN/d(imbalance) and dN/d(separation) at a fixed centroid, with lengths in waists.

    The arguments are the odd part of the sources' intensities and the derivative of their even
    part by the separation, both at zero imbalance.
    """
    even, odd, d_even, d_odd = reals("even odd d_even d_odd")
    by_imbalance = sp.expand(even_odd(even + odd, even - odd)[0]).diff(imbalance)
    d_mean = even_odd(d_even + d_odd, d_even - d_odd)[0]
    by_offset = offset_slope().plain.expanded().subs(named("d_mean"), d_mean)
    # The centroid lies at SIGN[0] r0 - offset.
    entries = [tidy(sp.expand(e)) for e in (by_imbalance, d_mean + SIGN[0] * by_offset / 2)]
    return Result(Form(column(*entries), BALANCE), arguments=(odd, d_even, imbalance))


@derives("angle_slope", compiled=True)
def angle_slope() -> Result:
    """dN/d(angle), and the size of its first term, against which its rounding is judged.

    The arguments are the slopes for sources that part along x and along y, and where the source at
    +r0 lies.
    """
    along_x, along_y, half_x, half_y, turn = reals("along_x along_y half_x half_y turn")
    parting = 2 * sp.rot_ccw_axis3(turn)[:2, :2] * column(half_x, half_y)
    change = parting.diff(turn).subs(turn, 0)
    first, second = along_y * change[1], along_x * change[0]
    return Result(Form(column(first + second, first)), arguments=(along_x, along_y, half_x, half_y))


@derives("sorter_waist_slope", compiled=True)
def sorter_waist_slope() -> Result:
    """dN/d(waist) for a sorter, from the slopes for the other lengths and those lengths in waists.

    The modes follow the waist, so the mean depends on the other lengths only in units of it.
    """
    slopes, lengths = reals("by_separation by_x by_y"), reals("distance axis_x axis_y")
    width = named("width", positive=True)
    terms = (
        slope * (length / width).diff(width) for slope, length in zip(slopes, lengths, strict=True)
    )
    return Result(Form(sp.Add(*terms).subs(width, 1)), arguments=(*slopes, *lengths))


@derives("offset_slope", compiled=True)
def offset_slope() -> Result:
    """dN/d(offset), from the two parts of the intensities' derivatives by a separation along it."""
    d_mean, d_odd = reals("d_mean d_odd")
    # An offset moves both sources the same way, against its own direction. The separation moves
    # each by half as much.
    value = -2 * flipped((d_mean, d_odd))[0]
    return Result(Form(value, BALANCE), arguments=(d_mean, d_odd, imbalance))
