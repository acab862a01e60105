"""Functions that NumPy and SciPy get right in part of their domain only.

SciPy takes the points where it agrees with mpmath, and mpmath the others, one by one. On a
branch cut the value is mpmath's, which is SymPy's. Real arguments give a real value or NaN.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy
import scipy
from numpy.typing import ArrayLike, NDArray

Values = NDArray[Any]  # float64 or complex128


class Rule(NamedTuple):
    """How one function is computed. Its last argument is the variable, any others are orders."""

    on_axis: Callable[..., Values]  # for real arguments
    trusted: Callable[..., Any] = lambda *_: True  # where `on_axis` is right
    off_axis: bool = False  # whether `on_axis` also takes a variable off both axes
    is_complex: bool = False  # whether real arguments give a complex value


def _whole(n: Values) -> Any:
    return (n == numpy.rint(n)) & (n >= 0) & (n < 2**31)


def _finite(value: Values) -> Values:
    """NaN for a factorial that overflows: dividing by infinity would give a silent zero."""
    return numpy.where(numpy.isinf(value), numpy.nan, value)


def _polynomial(name: str, trusted: Callable[..., Any] = lambda *_: True) -> Rule:
    # SciPy uses its stable recurrence only if the degree has an integer type.
    evaluate = getattr(scipy.special, f"eval_{name}")
    return Rule(
        lambda n, *rest: evaluate(n.astype(numpy.int64), *rest),
        lambda n, *rest: _whole(n) & trusted(*rest),
    )


def _spherical(bessel: Callable[..., Values], parity: int) -> Rule:
    return Rule(
        lambda n, x: numpy.where(x < 0, (-1) ** (n + parity), 1) * bessel(n.astype(int), abs(x)),
        lambda n, x: _whole(n),
    )


@functools.cache
def routes() -> dict[str, Rule]:
    """Each function's route by SymPy's name, made on first use since that loads scipy.special."""
    # The bounds in each `trusted` keep SciPy from where it overflows or loses digits.
    s = scipy.special

    def positive(*arguments: Values) -> Any:
        return numpy.min(arguments, axis=0) > 0

    def gamma_domain(a: Values, x: Values) -> Any:
        return (a > 0) & (a < 170) & (x >= 0) & (s.gammainc(a, x) * s.gammaincc(a, x) > 1e-290)

    def beta_domain(a: Values, b: Values, low: Values, high: Values) -> Any:
        return (a > 0) & (b > 0) & (low == 0) & (high >= 0) & (high <= 1)

    def gamma(x: Values) -> Values:
        # Infinite at every pole, so that its reciprocal is zero there.
        return numpy.where((x.imag == 0) & _whole(-x.real), numpy.inf, _finite(s.gamma(x)))

    with_cuts = {
        "log": numpy.log,
        "asin": numpy.arcsin,
        "acos": numpy.arccos,
        "atan": numpy.arctan,
        "asinh": numpy.arcsinh,
        "acosh": numpy.arccosh,
        "atanh": numpy.arctanh,
        "gamma": gamma,
        "loggamma": s.loggamma,
        "digamma": s.psi,
        "gammaln": lambda x: s.loggamma(x).real if x.dtype == complex else s.gammaln(x),
        "gammasgn": lambda x: (
            numpy.exp(1j * s.loggamma(x).imag) if x.dtype == complex else s.gammasgn(x)
        ),
        "besselj": s.jv,
        "bessely": s.yv,
        "besseli": s.iv,
        "besselk": s.kv,
        "airyai": lambda x: s.airy(x)[0],
        "airyaiprime": lambda x: s.airy(x)[1],
        "airybi": lambda x: s.airy(x)[2],
        "airybiprime": lambda x: s.airy(x)[3],
    }
    return {name: Rule(f, off_axis=True) for name, f in with_cuts.items()} | {
        "log1p": Rule(numpy.log1p),
        "erfinv": Rule(s.erfinv),
        "erfcinv": Rule(s.erfcinv),
        "Ei": Rule(s.expi),
        "expint": Rule(
            lambda n, x: s.expn(n.astype(int), x), lambda n, x: _whole(n) & (n < 40) & (x > 0)
        ),
        "Si": Rule(lambda x: s.sici(x)[0]),
        "Ci": Rule(lambda x: s.sici(x)[1], positive),
        "fresnels": Rule(lambda x: s.fresnel(x)[0]),
        "fresnelc": Rule(lambda x: s.fresnel(x)[1]),
        "lowergamma": Rule(lambda a, x: s.gamma(a) * s.gammainc(a, x), gamma_domain),
        "uppergamma": Rule(lambda a, x: s.gamma(a) * s.gammaincc(a, x), gamma_domain),
        "lowergamma_share": Rule(s.gammainc, lambda a, x: (a > 0) & (x >= 0)),
        "uppergamma_share": Rule(s.gammaincc, lambda a, x: (a > 0) & (x >= 0)),
        "polygamma": Rule(s.polygamma, lambda n, x: _whole(n) & (x > 0)),
        "harmonic": Rule(lambda x: s.psi(x + 1) + numpy.euler_gamma, lambda x: x >= 0.5),
        "factorial2": Rule(
            lambda n: numpy.array([float(s.factorial2(int(k), exact=True)) for k in n]),
            lambda n: _whole(n) & (n <= 300),
        ),
        "binomial": Rule(lambda n, k: _finite(s.binom(n, k)), lambda n, k: (n >= k) & (k >= 0)),
        "RisingFactorial": Rule(
            lambda x, n: _finite(s.poch(x, n)), lambda x, n: (x > 0) & (x + n > 0)
        ),
        "beta": Rule(s.beta, positive),
        "betainc": Rule(lambda a, b, _, x: s.beta(a, b) * s.betainc(a, b, x), beta_domain),
        "betainc_regularized": Rule(lambda a, b, _, x: s.betainc(a, b, x), beta_domain),
        "LambertW": Rule(
            lambda x, k: s.lambertw(x, k.astype(int), tol=1e-14),
            lambda x, k: _whole(abs(k)) & (abs(x + numpy.exp(-1)) > 1e-3),
            is_complex=True,
        ),
        "hankel1": Rule(s.hankel1, lambda n, x: x > 0, is_complex=True),
        "hankel2": Rule(s.hankel2, lambda n, x: x > 0, is_complex=True),
        "jn": _spherical(s.spherical_jn, 0),
        "yn": _spherical(s.spherical_yn, 1),
        "hermite": _polynomial("hermite"),
        "hermite_prob": _polynomial("hermitenorm"),
        "legendre": _polynomial("legendre", lambda x: abs(x) > 1e-4),
        "chebyshevt": _polynomial("chebyt"),
        "chebyshevu": _polynomial("chebyu"),
        "laguerre": _polynomial("laguerre"),
        "assoc_laguerre": _polynomial("genlaguerre", lambda a, x: a > -1),
        "gegenbauer": _polynomial("gegenbauer", lambda a, x: (a > 1e-3) & (abs(x) > 1e-4)),
        "jacobi": _polynomial("jacobi", lambda a, b, x: (a > -1) & (b > -1)),
        "assoc_legendre": Rule(
            lambda n, m, x: s.lpmv(m, n, x),
            lambda n, m, x: _whole(m) & _whole(n - m) & (abs(x) <= 1) & (abs(x) > 1e-4),
        ),
        "hyp0f1": Rule(s.hyp0f1, lambda b, x: (b > 0) & (b < 80)),
        # Elsewhere SciPy can be far off, as at (12, 0.9975, -0.2687).
        "hyp1f1": Rule(s.hyp1f1, lambda a, b, x: (a >= 0) & (b > 0) & ((a <= b) | (x >= 0))),
        "hyp2f1": Rule(
            s.hyp2f1,
            lambda a, b, c, x: (c > 0) & (abs(a) + abs(b) + c < 12) & (abs(x) <= 0.8),
        ),
    }


def _spherical_jn(mp: Any, n: Any, z: Any) -> Any:
    if z:
        return mp.sqrt(mp.pi / 2) / mp.sqrt(z) * mp.besselj(n + 0.5, z)
    return mp.nan if n < 0 else mp.convert(int(n == 0))


def _by_terms(general: str, term: Callable[..., Any]) -> Callable[..., Any]:
    """A polynomial as its finite sum, since mpmath's formula fails at some negative orders."""

    def polynomial(mp: Any, n: Any, *rest: Any) -> Any:
        if not mp.isint(n):
            return getattr(mp, general)(n, *rest)
        if n < 0:
            return mp.nan
        with mp.extraprec(20 + 6 * int(n)):  # the terms cancel
            return mp.fsum(term(mp, n, *rest, k) for k in range(int(n) + 1))

    return polynomial


def _rising(mp: Any, a: Any, count: Any) -> Any:
    """a (a + 1) ... (a + count - 1) / count!"""
    return mp.fprod((a + j) / (j + 1) for j in range(int(count)))


def _laguerre_term(mp: Any, n: Any, a: Any, z: Any, k: int) -> Any:
    return _rising(mp, a + k + 1, n - k) * (-z) ** k / mp.factorial(k)


def _gegenbauer_term(mp: Any, n: Any, a: Any, z: Any, k: int) -> Any:
    if 2 * k > n:
        return mp.zero
    return (-1) ** k * _rising(mp, a, n - k) * mp.binomial(n - k, k) * (2 * z) ** (n - 2 * k)


def _jacobi_term(mp: Any, n: Any, a: Any, b: Any, z: Any, k: int) -> Any:
    return _rising(mp, a + k + 1, n - k) * _rising(mp, n + a + b + 1, k) * ((z - 1) / 2) ** k


def _betainc(mp: Any, a: Any, b: Any, *limits: Any, regularized: bool = False) -> Any:
    diverges = (a.real <= 0 and 0 in limits) or (b.real <= 0 and 1 in limits)
    return mp.nan if diverges else mp.betainc(a, b, *limits, regularized=regularized)


def _assoc_legendre(mp: Any, n: Any, m: Any, z: Any) -> Any:
    if not (mp.isnpint(-n) and mp.isint(m) and m >= -n):
        return mp.legenp(n, m, z)
    if m > n:
        return mp.zero
    if m < 0:
        return (-1) ** m * mp.factorial(n + m) / mp.factorial(n - m) * _assoc_legendre(mp, n, -m, z)
    gegenbauer = _EXACT["gegenbauer"](mp, n - m, m + 0.5, z)
    return (-1) ** m * mp.fac2(2 * m - 1) * mp.sqrt((1 - z) * (1 + z)) ** m * gegenbauer


def _hyper(mp: Any, *arguments: Any) -> Any:
    *upper, lower, z = arguments
    # Conventions differ on whether such a series ends.
    return mp.nan if mp.isnpint(lower) and lower in upper else mp.hyper(upper, [lower], z)


# mpmath's function, where it has not the same name and arguments. `mp` is a context.
_EXACT: dict[str, Callable[..., Any]] = {
    "gamma": lambda mp, z: mp.inf if mp.isnpint(z) else mp.gamma(z),
    "gammaln": lambda mp, z: mp.inf if mp.isnpint(z) else mp.re(mp.loggamma(z)),
    "gammasgn": lambda mp, z: mp.sign(mp.gamma(z)),
    "airyaiprime": lambda mp, z: mp.airyai(z, 1),
    "airybiprime": lambda mp, z: mp.airybi(z, 1),
    "acot": lambda mp, z: mp.acot(z) if z else mp.pi / 2,
    "catalan": lambda mp, n: mp.binomial(2 * n, n) / (n + 1),
    "FallingFactorial": lambda mp, z, n: mp.ff(z, n),
    "erfcinv": lambda mp, z: mp.erfinv(1 - z),
    "Ei": lambda mp, z: mp.ei(z),
    "Si": lambda mp, z: mp.si(z),
    "Ci": lambda mp, z: mp.ci(z),
    "lowergamma": lambda mp, a, z: z**a / a * mp.hyp1f1(a, a + 1, -z) if z else z,
    "uppergamma": lambda mp, a, z: mp.gammainc(a, z),
    "lowergamma_share": lambda mp, a, z: z**a * mp.hyp1f1(a, a + 1, -z) / mp.gamma(a + 1),
    "uppergamma_share": lambda mp, a, z: mp.gammainc(a, z) / mp.gamma(a),
    "polygamma": lambda mp, n, z: mp.psi(int(n.real), z) if mp.isnpint(-n) else mp.nan,
    "factorial2": lambda mp, n: mp.fac2(n) if mp.isint(n) else mp.nan,
    "RisingFactorial": lambda mp, z, n: mp.rf(z, n),
    "binomial": lambda mp, n, k: mp.zero if mp.isnpint(k + 1) else mp.binomial(n, k),
    "betainc": _betainc,
    "betainc_regularized": functools.partial(_betainc, regularized=True),
    "LambertW": lambda mp, z, k: mp.lambertw(z, int(k.real)) if mp.isint(k) else mp.nan,
    "jn": _spherical_jn,
    "yn": lambda mp, n, z: mp.sqrt(mp.pi / 2) / mp.sqrt(z) * mp.bessely(n + 0.5, z),
    "hermite_prob": lambda mp, n, z: mp.hermite(n, z / mp.sqrt(2)) / mp.sqrt(2) ** n,
    "chebyshevt": lambda mp, n, z: mp.chebyt(n, z),
    "chebyshevu": lambda mp, n, z: mp.chebyu(n, z),
    "laguerre": lambda mp, n, z: (
        _EXACT["assoc_laguerre"](mp, n, mp.zero, z) if mp.isnpint(-n) else mp.hyp1f1(-n, 1, z)
    ),
    "assoc_laguerre": _by_terms("laguerre", _laguerre_term),
    "gegenbauer": _by_terms("gegenbauer", _gegenbauer_term),
    "jacobi": _by_terms("jacobi", _jacobi_term),
    "assoc_legendre": _assoc_legendre,
    "hyp1f1": _hyper,
    "hyp2f1": _hyper,
}


def exact(mp: Any, name: str) -> Any:
    """The function of that SymPy name in an mpmath context; None if there is none."""
    return functools.partial(_EXACT[name], mp) if name in _EXACT else getattr(mp, name, None)


_LOCK = threading.Lock()


@functools.cache
def _context() -> Any:
    import mpmath

    return mpmath.MPContext()  # not mpmath.mp, whose precision belongs to the user


def _by_mpmath(name: str, point: list[complex]) -> complex:
    """Raise the precision until two values agree, since some of mpmath's formulas cancel."""
    mp, value = _context(), numpy.nan + 0j
    for digits in (20, 35, 90, 330):
        with _LOCK, mp.workdps(digits):
            try:
                found = exact(mp, name)(*(mp.convert(z if z.imag else z.real) for z in point))
            except (ArithmeticError, ValueError, TypeError, NotImplementedError, mp.NoConvergence):
                return numpy.nan  # a pole, or no value that mpmath knows
        previous, value = value, complex(found)
        if numpy.isinf(value) and mp.isfinite(found):
            return numpy.nan  # as in `_finite`
        if abs(value.imag) < abs(value.real) * 10.0 ** (5 - digits):
            value = complex(value.real)  # mpmath reaches some real values through complex steps
        if value and (value == previous or abs(value - previous) < 1e-15 * abs(value)):
            return value
    return 0 if abs(value) < 1e-300 else numpy.nan


def special(name: str, *arguments: ArrayLike) -> Values:
    """SymPy's function of that name, on arguments that broadcast."""
    route = routes()[name]
    # Adding zero drops the sign of -0.0, which would choose the side of a branch cut.
    arrays = numpy.broadcast_arrays(*(numpy.asarray(argument) + 0.0 for argument in arguments))
    *orders, variable = arrays
    result = numpy.full(variable.shape, numpy.nan, complex if route.is_complex else float)
    result = result.astype(numpy.result_type(result, *arrays))
    real = [array.real for array in arrays]
    real_orders = numpy.all([order.imag == 0 for order in orders], axis=0)
    done = real_orders & (variable.imag == 0) & route.trusted(*real)
    result[done] = route.on_axis(*(array[done] for array in real))
    if route.off_axis and variable.dtype == complex:
        off = real_orders & (variable.imag != 0) & (variable.real != 0)
        result[off] = route.on_axis(*(order.real[off] for order in orders), variable[off])
        done = done | off
    if result.dtype == complex:
        done = done & numpy.isfinite(result)  # NaN on the axis may stand for a complex value
    for index in map(tuple, numpy.argwhere(~done & numpy.isfinite(arrays).all(axis=0))):
        value = _by_mpmath(name, [complex(array[index]) for array in arrays])
        if result.dtype == complex:
            result[index] = value
        else:
            result[index] = numpy.nan if value.imag else value.real
    return result
