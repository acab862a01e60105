"""What real detectors record of real light, from the cumulant generating function of a row.

A row of data is the sum of m independent shots, each with 1/m of the light and of the dark
counts. A photon from output j reaches detector k with the chance P_kj. Each photoelectron adds
a random amount to the reading, with mean 1 and mean square F^2, and the read noise is Gaussian.
Readings are in photoelectrons here: gain and bias are a change of units.

Given the light's intensities, the counts are Poisson. So in the mean of exp(t sum w_k reading_k)
each photon at detector k counts with v_k = <exp(t w_k amount)> - 1, and what is left is the mean
of exp(sum v_k intensity_k) over the thermal fields.
"""

import itertools

import sympy as sp

from symsr._algebra.forms import Expr, Form, column
from symsr._algebra.proofs.simplify import prove
from symsr._algebra.registry import Result, derives
from symsr._algebra.steps import cached
from symsr._algebra.symbols import argument, dark_counts, named, reals
from symsr.derivations import low_rank

light = argument("light", "N", "Photons that reach the detector per row", low=0, span=(1e-6, 1e6))
thermal = argument(
    "thermal",
    "t",
    "1 for thermal dark counts, 0 for Poisson ones",
    kind="integer",
    low=0,
    span=(0, 1),
)
bunching = argument(
    "bunching", "1/m", "One over the number of temporal modes", low=0, span=(1e-3, 1), special=(0,)
)
excess_noise = argument("excess_noise", "F", "Excess noise factor", low=1, span=(1, 3))
read_noise = argument("read_noise", "r", "In photoelectrons rms", low=0, span=(1e-2, 1e2))
_t = sp.Dummy("t")


@cached
def _amount_moment(order: int) -> Expr:
    """A photoelectron's amount has a gamma distribution, which an EMCCD's exponential one is."""
    shape = sp.Dummy(positive=True)
    generating = (1 - _t / shape) ** -shape
    moment = sp.factor(generating.diff(_t, order).subs(_t, 0))
    (fitted,) = sp.solve(generating.diff(_t, 2).subs(_t, 0) - excess_noise**2, shape)
    return sp.factor(moment.subs(shape, fitted))


def _per_photon(weight: Expr) -> Expr:
    """v for a detector with this weight, as far as the variance needs it."""
    return sum((_t * weight) ** k * _amount_moment(k) / sp.factorial(k) for k in (1, 2))


def _over_fields(u: list[Expr]) -> Expr:
    """The logarithm of the mean of exp(sum v intensity), with u = U^T v.

    In one shot the sum is a quadratic form W in two Gaussian amplitudes, so the mean is
    1/det(1 - W). The row has m such factors, each with W/m.
    """
    a, b = (re + sp.I * im for re, im in (reals("a_re a_im"), reals("b_re b_im")))
    row = low_rank.columns(a, b)
    prove(
        row[0] * row[1], (row[2] ** 2 + row[3] ** 2) / 2, "two fields' beat is fixed by their light"
    )
    w = [bunching * entry for entry in u]
    return -sp.log((1 - w[0]) * (1 - w[1]) - (w[2] ** 2 + w[3] ** 2) / 2) / bunching


def _cumulant(generating: Expr, order: int) -> Expr:
    return sp.expand(generating.diff(_t, order).subs(_t, 0))


@cached
def _own_cumulant(order: int) -> Expr:
    """Cumulant of one reading without the light's bunching: shot, dark and read noise.

    Thermal dark counts are those of one more thermal field, which no other detector sees.
    """
    v = _per_photon(sp.Integer(1))
    dark = thermal * _over_fields([dark_counts * v, 0, 0, 0]) + (1 - thermal) * dark_counts * v
    return _cumulant(light * v + dark + (read_noise * _t) ** 2 / 2, order)


@cached
def shared_weight() -> Expr:
    """s in Gamma = diag(own) + s (P U)(P U)^T, found and proved for two outputs and detectors."""
    U, P = sp.Matrix(2, 4, reals("u0 u1 u2 u3 u4 u5 u6 u7")), sp.Matrix(2, 2, reals("p q r s"))
    weights = column(*reals("w0 w1"))
    # A photon at output j is lost, or reaches one detector.
    at_outputs = P.T * weights.applyfunc(_per_photon)
    sums = (U.T * at_outputs).applyfunc(sp.expand)
    # Only the terms in t and t^2 reach the second cumulant; names for them keep it short.
    first, second = reals("s0 s1 s2 s3"), reals("t0 t1 t2 t3")
    terms = {s[i]: sums[i].coeff(_t, k) for k, s in ((1, first), (2, second)) for i in range(4)}
    generating = _over_fields([_t * a + _t**2 * b for a, b in zip(first, second, strict=True)])
    cumulants = [_cumulant(generating, k).xreplace(terms) for k in (1, 2)]
    mixed = P * U
    mean = mixed[:, 0] + mixed[:, 1]
    own = [_own_cumulant(2).subs({light: n, dark_counts: 0, read_noise: 0}) for n in mean]
    shared = sp.expand(cumulants[1] - weights.dot(sp.diag(*own) * weights))
    weight = shared.coeff((weights[0] * P[0] * U[0]) ** 2)
    prove(cumulants[0], weights.dot(mean), "a detector's mean adds the outputs' light")
    claim = "a power matrix mixes the bunching's columns as it mixes the light"
    prove(shared, weight * weights.dot(mixed * mixed.T * weights), claim)
    return weight


@derives("column_scale", compiled=True)
def column_scale() -> Result:
    """The factor that turns the columns of one temporal mode into those of a whole row of data."""
    return Result(Form(sp.sqrt(shared_weight())))


@derives("reading", compiled=True)
def reading() -> Result:
    """A reading's mean and its entry on the diagonal of Gamma, in photoelectrons.

    The rest of Gamma is U U^T, after the power crosstalk and `column_scale` have acted on U.
    """
    shared_weight()  # which proves that structure
    variance = sp.collect(_own_cumulant(2), excess_noise)
    arguments = (light, dark_counts, thermal, bunching, excess_noise, read_noise)
    return Result(Form(column(_own_cumulant(1), variance)), arguments=arguments)


@derives("phase_variance", inner=True)
def phase_variance() -> Result:
    """The variance of a detector's light over the phases that a power matrix hides.

    The detector really sees the outputs with amplitudes sqrt(P_j) exp(i phase_j), so they
    interfere. The arguments are its row of P U, and the sum of (P_j N_j)^2.
    """
    mixed, squares = reals("u0 u1 u2 u3"), named("squares")
    value = sum(u**2 for u in mixed) - squares

    # Three outputs, with sqrt(P_j) taken into their two real fields, and z = exp(i phase).
    fields, z = [reals(f"a{j} b{j}") for j in range(3)], sp.symbols("z:3")
    terms = itertools.permutations(range(3), 2)
    shift = sum(column(*fields[i]).dot(column(*fields[j])) * z[i] / z[j] for i, j in terms)
    averaged = sp.expand(shift**2).as_independent(*z, as_Add=True)[0]
    rows = [low_rank.columns(*output) for output in fields]
    given = {u: sum(row[k] for row in rows) for k, u in enumerate(mixed)}
    given[squares] = sum((row[0] + row[1]) ** 2 for row in rows)
    prove(value.xreplace(given), averaged, "this is the mean square over the phases")
    return Result(Form(value), arguments=(*mixed, squares))


dead_time = argument(
    "dead_time", r"\tau", "As a share of a row's duration", low=0, span=(1e-9, 0.1), special=(0,)
)


@cached
def _counted_cumulant(order: int) -> Expr:
    """Cumulant of the reading of a counter that `light` photons and dark counts reach in a row.

    The time between two clicks is the dead time and then an exponential wait. In a long row, the
    clicks' cumulant generating function g(s) is where exp(s) times that time's Laplace transform
    at g equals 1 (Cox, Renewal Theory).
    """
    g, rate = sp.Dummy(positive=True), sp.Dummy(positive=True)
    laplace = sp.exp(-g * dead_time) * rate / (rate + g)
    slope = sp.factor(-laplace / laplace.diff(g))  # dg/ds
    derivatives = [slope]
    for _ in range(order - 1):
        derivatives.append(sp.factor(derivatives[-1].diff(g) * slope))
    clicks = [sp.factor(one.subs({g: 0, rate: light})) for one in derivatives]
    # Each click adds a random amount, so s is that amount's own generating function.
    names, s = reals("first second")[:order], sp.log(1 + _per_photon(sp.Integer(1)))
    generating = sum(name * s**k / sp.factorial(k) for k, name in enumerate(names, 1))
    total = sp.collect(_cumulant(generating + (read_noise * _t) ** 2 / 2, order), names, sp.factor)
    total = total.xreplace(dict(zip(names, clicks, strict=True)))
    ideal = _own_cumulant(order).subs(dark_counts, 0)
    prove(total.subs(dead_time, 0), ideal, "without dead time the counts are Poisson")
    return total


@derives("counted", inner=True)
def counted() -> Result:
    """Behind a dead time: a reading's mean, its variance, and the mean's slope by the photons.

    The counter is not paralysable, the light is Poisson, and a row is much longer than the dead
    time. `light` includes the dark counts.
    """
    mean = _counted_cumulant(1)
    value = column(mean, _counted_cumulant(2), sp.factor(mean.diff(light)))
    return Result(Form(value), arguments=(light, dead_time, excess_noise, read_noise))


@derives("counter_of", inner=True)
def counter_of() -> Result:
    """The photons and the dead time of the counter whose clicks have this mean and variance."""
    mean = argument("clicks", "", "Mean", low=0, strict=True, span=(10, 1e3))
    variance = argument("click_variance", "", "Variance", low=0, strict=True, span=(1, 9))
    live = named("live", positive=True)  # the share of the time, 1/(1 + light dead_time)
    found = {light: mean / live, dead_time: (1 - live) / mean}
    ideal = {excess_noise: 1, read_noise: 0}
    moments = column(*(_counted_cumulant(k).subs(ideal).xreplace(found) for k in (1, 2)))
    prove(moments, column(mean, mean * live**2), "this counter has those moments")
    form = Form(column(*found.values()), {live: sp.sqrt(variance / mean)})
    return Result(form, arguments=(mean, variance))
