"""Proofs that both forms of direct imaging are D^T inv(Gamma) D of the continuous image.

SymPy cannot do the integrals. So integrands are compared point by point, and then the
integrals stand as symbols in the algebra that joins them.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.equality import prove_equal, replaced
from symsr._algebra.proofs.identity import prove_identity
from symsr._algebra.registry import Gap, Proved
from symsr._algebra.stable import BALANCE
from symsr._algebra.symbols import F_K, F_L, named, reals, same, waist, x
from symsr.derivations import covariance
from symsr.derivations.continuum import image
from symsr.derivations.continuum.image import GRAM, RIGHT, photons
from symsr.derivations.overlaps import psf, y

# The integral of slope^2/image, and the solution of (1 + G) z = b.
_fisher, _z = named("fisher_integral"), column(*reals("solution0 solution1 solution2"))


def prove_fisher_information(plain: Form, stable: Form) -> Proved:
    """The integral of slope^2/image is the mean of score^2 over the photons."""
    _prove_image_and_score(plain, stable)
    algebra = prove_equal(
        replaced(plain, {image.line(image.slope() ** 2 / image.density()): _fisher}),
        replaced(stable, {image.per_photon(image.score() ** 2): _fisher}),
    )
    return Proved(algebra.gaps | {Gap.QUADRATURE})


def prove_sensitivity(plain: Form, stable: Form) -> Proved:
    """Both forms are Woodbury's formula, for two rows of U that give the same covariance."""
    _prove_image_and_score(plain, stable)
    _prove_woodbury()
    _prove_plain_form(plain)
    _prove_stable_form(stable)
    return Proved(frozenset({Gap.QUADRATURE, Gap.BOUNDS}))


def _prove_image_and_score(plain: Form, stable: Form) -> None:
    prove_identity(plain.where[x], stable.where[x], "both forms integrate the same image")
    _prove_photon_average()
    prove_identity(image.score() * image.density(), image.slope(), "the score is slope/image")


def _prove_photon_average() -> None:
    """Shifted back to y, the sources' terms of `per_photon` weight a function with the image."""
    function = sp.Function("function")
    average = image.per_photon(function(y))
    (t,), weight = average.variables, sp.Integer(0)
    for call in average.atoms(function):
        shift = call.args[0] - t
        weight += average.function.diff(call).subs(t, y - shift)
    prove_identity(weight, image.density(), "the photons are distributed as the image")


def _prove_woodbury() -> None:
    """With (1 + G) z = b, inv(Gamma) D is (D - U z)/N; so M is the shot-noise term less b.z."""
    size = len(_z)
    counts, slopes = sp.diag(*sp.symbols(f"N:{size}")), column(*sp.symbols(f"D:{size}"))
    U = sp.Matrix(size, size, sp.symbols(f"U:{size}:{size}"))
    gram, right = U.T * counts.inv() * U, U.T * counts.inv() * slopes
    weights = counts.inv() * (slopes - U * _z)
    prove_identity(
        (counts + U * U.T) * weights - slopes,
        U * (right - (sp.eye(size) + gram) * _z),
        "Woodbury's weights solve Gamma m = D",
    )


def _prove_row(row: Sequence[Expr], sides: tuple[Expr, Expr]) -> None:
    """U U^T is the bunching between two points; `row` is U/photons in the amplitudes `sides`."""
    others = reals("other_plus other_minus")
    moved = dict(zip(sides, others, strict=True))
    fields = dict(zip(F_K + F_L, (*sides, *others), strict=True))
    bunching = covariance.covariance().subs(same, 0).xreplace(fields)
    product = photons**2 * sum(u * u.xreplace(moved) for u in row)
    prove_identity(product.xreplace(BALANCE), bunching, "the row of U gives the covariance")


def _woodbury(gram: Expr) -> tuple[Expr, Expr]:
    """(b, M), with b written through the solution z so that nothing needs inverting.

    G and b are integrals over the photons, and `_fisher` is per photon; dx/dd is 1/2w.
    """
    right = (sp.eye(len(_z)) + gram) * _z
    return right, (photons * _fisher - right.dot(_z)) / (2 * waist) ** 2


def _prove_plain_form(plain: Form) -> None:
    sides = named("plus"), named("minus")
    _prove_row(image.source_row(*sides), sides)
    row = image.source_row(psf(y - x), psf(y + x))
    _prove_ten_integrals(plain.where, row)
    right, sensitivity = _woodbury(image.gram_matrix())
    # The plain form's b is per photon.
    values = {s: s for s in GRAM.values()} | dict(zip(RIGHT, right / photons, strict=True))
    values[image.line(image.slope() ** 2 / image.density())] = _fisher
    prove_identity(replaced(plain, values).expanded(), sensitivity, "M_DI is Woodbury's formula")


def _prove_ten_integrals(where: Mapping[Expr, Expr], row: Sequence[Expr]) -> None:
    """Each entry of G and b is its defining integral, though only four of them are integrated.

    What is left when those four are taken off an entry's integrand is a sum of Gaussians.
    """
    density, slope = image.density(), image.slope()
    integrands = {s: photons * row[i] * row[j] / density for (i, j), s in GRAM.items()}
    integrands |= {s: u * slope / density for s, u in zip(RIGHT, row, strict=True)}
    # Integrands whose totals are known: those of the row, and the slope, which moves light.
    totals = [image.gaussian_total(u) for u in row]
    prove_identity(row[0] + row[1], density, "the first two columns add up to the image")
    known = [*zip(row, totals, strict=True), (slope, (totals[0] + totals[1]).diff(x))]
    # Which of these each entry leaves over; the rest leave nothing.
    left_over = {GRAM[0, 0]: (photons, 0), GRAM[1, 1]: (photons, 1), GRAM[1, 2]: (photons, 2)}
    left_over[RIGHT[1]] = (1, 3)
    steps = {s: e for s, e in where.items() if s != x}
    for symbol, integrand in integrands.items():
        claim = f"{symbol} is its integral"
        typed = Form(symbol, steps).expanded()
        lines = {e: e.function for e in typed.atoms(sp.Integral) if e == image.line(e.function)}
        constant = typed.xreplace(dict.fromkeys(lines, sp.Integer(0)))
        factor, which = left_over.get(symbol, (0, 0))
        rest, total = known[which]
        prove_identity(constant, factor * total, claim)
        prove_identity(typed.xreplace(lines) - constant + factor * rest, integrand, claim)


def _unbounded(expression: Expr) -> Expr:
    """Remove the Min and Max that guard the stable form against overflow and rounding."""
    bounds = expression.atoms(sp.Min, sp.Max)
    return expression.xreplace({b: next(a for a in b.args if not a.is_Number) for b in bounds})


def _prove_relative_row() -> None:
    sides = named("plus"), named("minus")
    _prove_row(image.even_odd_row(*sides), sides)
    # Either side of the centre has its own brighter source.
    distance = sp.Dummy(positive=True)
    exact = column(*image.even_odd_row(psf(y - x), psf(y + x))) / image.density()
    difference = _unbounded(column(*image.relative_row())) - exact
    for side in (distance, -distance):
        on_side = difference.xreplace({y: side}).xreplace(BALANCE)
        prove_identity(on_side, sp.zeros(3, 1), "the relative row is U over the image")


def _prove_stable_form(stable: Form) -> None:
    _prove_relative_row()
    for symbol, definition in BALANCE.items():
        prove_identity(stable.where[symbol], definition, f"{symbol} is as the row has it")
    # 1 + G is positive definite, so it has these factors; they keep each pivot short.
    upper = sp.Matrix(3, 3, lambda i, j: named(f"factor{i}{j}") if i < j else int(i == j))
    gram = upper.T * sp.diag(*reals("diagonal0 diagonal1 diagonal2")) * upper - sp.eye(3)
    right, sensitivity = _woodbury(gram)
    row, score = image.relative_row(), image.score()
    means = {image.per_photon(row[i] * row[j]): gram[i, j] / photons for i, j in GRAM}
    means |= {image.per_photon(u * score): b / photons for u, b in zip(row, right, strict=True)}
    steps = {s: _unbounded(e.xreplace(means)) for s, e in stable.where.items()}
    solution = column(*reals("z0 z1 z2"))
    prove_identity(Form(solution, steps).expanded(), _z, "elimination solves (1 + G) z = b")
    # The mean of (score - row.z)^2, multiplied out.
    residual = score - column(*row).dot(solution)
    mean = _fisher + (_z.dot(gram * _z) - 2 * right.dot(_z)) / photons
    values = {image.per_photon(residual**2): mean} | dict(zip(solution, _z, strict=True))
    prove_identity(stable.value.xreplace(values), sensitivity, "the squares add up to M_DI")
