"""The equations of Sorelli et al. as the arXiv source prints them, errors included.

This is the only place where they are typed in, and no derivation may import it. The key is
the equation's number. Where one builds on an earlier quantity that differs, that is a symbol
here, so that each is judged on its own.
"""

import functools
from collections.abc import Mapping

import sympy as sp
from sympy import Abs, conjugate, cos, erf, exp, factorial, pi, re, sin, sqrt

from symsr._algebra import symbols
from symsr._algebra.forms import Expr, column
from symsr._algebra.symbols import f_minus, f_minus_l, f_plus, f_plus_l, m, n, named, reals, same, x

# These are the paper's letters for symsr's symbols.
Nk, gamma, theta = symbols.brightness, symbols.imbalance, symbols.angle
w, d, mu = symbols.waist, symbols.separation, symbols.shots
N_dc, P = symbols.dark_counts, symbols.probability
N_plus, N_minus, x_s, sigma, beta2, beta2_l = sp.symbols(
    "N_plus N_minus x_s sigma beta2 beta2_l", positive=True
)
theta_s, r_x, A_plus, A_minus, B, F, S1, S2, T = reals("theta_s r_x A_plus A_minus B F S1 S2 T")
delta1, delta2, delta3, parity, parity2 = reals("delta1 delta2 delta3 parity parity2")
Phi, Psi, Xi, dPhi, dPsi, Phi_l, Psi_l, Xi_l = reals("Phi Psi Xi dPhi dPsi Phi_l Psi_l Xi_l")
b = column(*sp.symbols("b_plus b_minus", complex=True))
Lambda = sp.ImmutableMatrix(2, 2, lambda i, j: named(f"Lambda{i}{j}"))
Gamma = sp.ImmutableMatrix(2, 2, lambda i, j: named(f"Gamma{min(i, j)}{max(i, j)}"))
D, U = column(*reals("D0 D1")), column(*reals("U0 U1"))
I0, I1 = sp.symbols("I0 I1", positive=True)
N_k = named("N_k")
c = {f"{i}{j}": named(f"c_{i}{j}", complex=True) for i in range(3) for j in range(3 - i)}
c0000, c0101, c1010, c0100, c1000 = sp.symbols("c00_00 c01_01 c10_10 c01_00 c10_00", complex=True)
N_det, d_s, half = 2 * Nk * mu, 2 * w * x_s, sp.S.Half

# Matrix equations are tested on two detectors or pixels, k and l.
OTHER_DETECTOR = {f_plus: f_plus_l, f_minus: f_minus_l}
OTHER_PIXEL = {Phi: Phi_l, Psi: Psi_l, Xi: Xi_l}
intensity = sp.ImmutableMatrix(sp.diag(I0, I1))
# Eq. 51: a pixel's row of U.
nu = Nk * column(sqrt(1 + gamma**2) * Phi, sqrt(1 + gamma**2) * Psi, sqrt(2 * (1 - gamma**2)) * Xi)

# Stands for a sentence that gives no formula, and says only that each entry is positive.
POSITIVE = sp.Interval.open(0, sp.oo)


def _state() -> dict[str, Expr]:
    def source(alpha: Expr, weight: Expr) -> Expr:
        return exp(-alpha * conjugate(alpha) / weight) / (pi * weight)

    plus, minus, root = b[0] / sqrt(N_plus), b[1] / sqrt(N_minus), sqrt(N_plus * N_minus)
    first, second = (plus + minus) / sqrt(2), (plus - minus) / sqrt(2)
    sources = source(first, 1 - gamma) * source(second, 1 + gamma)
    V = sp.ImmutableMatrix([[N_plus, gamma * root], [gamma * root, N_minus]])
    return {
        "after 8": gamma,
        "10": sources / (N_plus * N_minus),
        "11": exp(-(b.H * V * b)[0]) / (pi**2 * V.det()),
        "12": V,
        "15": (D.T * Gamma.inv() * D)[0],
        "16": Gamma.inv() * D,
        "21a": column(N_plus, N_minus),
        "21b": -gamma * root,
        "21c": column(2 * N_plus**2, 2 * N_minus**2),
        "21d": N_plus * N_minus * (1 + gamma**2),
        "21e": 2 * gamma**2 * N_plus * N_minus,
        "21f": column(-2 * gamma * N_plus * root, -2 * gamma * N_minus * root),
    }


def _beta(sign: int) -> Expr:
    """Eq. 28."""
    along_x = d_s * cos(theta_s) + sign * d / 2 * cos(theta)
    along_y = d_s * sin(theta_s) + sign * d / 2 * sin(theta)
    decay = exp(-(along_x**2 + along_y**2) / (2 * w**2))
    return decay * (along_x / w) ** n * (along_y / w) ** m / sqrt(factorial(n) * factorial(m))


def _sorter() -> dict[str, Expr]:
    p, q, p_l, q_l = (Abs(f) ** 2 for f in (f_plus, f_minus, f_plus_l, f_minus_l))
    up, down = conjugate(f_plus) * symbols.df_plus, conjugate(f_minus) * symbols.df_minus
    first = re(f_minus * conjugate(f_minus_l) * f_plus_l * conjugate(f_plus), evaluate=False)
    second = re(f_minus * conjugate(f_minus_l) * f_plus * conjugate(f_plus_l), evaluate=False)
    return {
        "22": Nk * (p + q) - gamma * Nk * (p - q),
        "24a": Nk**2 * (q * q_l + p * p_l + 2 * first) + same * Nk * (p + q),
        "24b": -same * Nk * (p - q),
        "24c": Nk**2 * (q * q_l + p * p_l - 2 * second),
        "25": 2 * Nk * (re(up + down) - gamma * re(up - down)),
        "28": column(_beta(1), _beta(-1)),
        "33": N_k + N_dc,
        "34": N_dc * (N_dc + 1),
    }


def _camera() -> dict[str, Expr]:
    # Pixels are square here. Eq. 47a prints the lower edge once as x_-, without its index.
    centre = symbols.pixel_x, symbols.pixel_y
    edges = [[sqrt(2) * (at + s * symbols.pitch / 2) / w for s in (-1, 1)] for at in centre]
    shifts = d * cos(theta) / (sqrt(2) * w), d * sin(theta) / (sqrt(2) * w)

    def across(function: Expr, axis: int, sign: int) -> Expr:
        low, high = (shifts[axis] + sign * edge for edge in edges[axis])
        return function(low) - function(high)

    def slope(sign: int) -> Expr:
        bell = [across(lambda z: exp(-(z**2)), axis, sign) for axis in range(2)]
        terms = cos(theta) * bell[0] * across(erf, 1, sign)
        terms += sin(theta) * bell[1] * across(erf, 0, sign)
        return terms / (2 * sqrt(2 * pi) * w)

    centred = sp.Mul(*(erf(low) - erf(high) for low, high in edges))
    own, cross = Nk**2 * (Phi * Phi_l + Psi * Psi_l), 2 * Nk**2 * Xi * Xi_l
    # Eq. 35 along the sources' axis; across it the image integrates to 1.
    bells = sum((1 + s * gamma) * exp(-2 * (r_x + s * d / 2) ** 2 / w**2) for s in (1, -1))
    image = Nk * sqrt(2 / pi) / w * bells
    return {
        # In 35 and 42, Phi, Psi and Xi stand for the integrands of 38 and 45, which are real.
        "35": Nk * ((1 + gamma) * Phi + (1 - gamma) * Psi),
        "37": Nk * (1 + gamma) * Phi + Nk * (1 - gamma) * Psi,
        "42a": own + cross + Nk * same * (Phi + Psi),
        "42b": Nk * same * (Psi - Psi),
        "42c": own - cross,
        "44a": own + cross + same * Nk * (Phi + Psi),
        "44b": same * Nk * (Phi - Psi),
        "44c": own - cross,
        "46": Nk * (1 + gamma) * dPhi + Nk * (1 - gamma) * dPsi,
        "47a": across(erf, 0, -1) * across(erf, 1, -1) / 4,
        "47b": across(erf, 0, 1) * across(erf, 1, 1) / 4,
        "47c": exp(-(d**2) / (2 * w**2)) * centred / 4,
        "49a": slope(-1),
        "49b": slope(1),
        "50, 51": nu.dot(nu.xreplace(OTHER_PIXEL)),
        "52": intensity.inv() - U * (1 + (U.T * U)[0]) ** -1 * U.T,
        "53": D[0] ** 2 / I0 + D[1] ** 2 / I1 - (D.T * Lambda * D)[0],
        "54": sp.Integral(image.diff(d) ** 2 / image, (r_x, -sp.oo, sp.oo)),
        "55": 2 * Nk / w**2 * (gamma**2 + 4 * x**2 * (2 - 5 * gamma**2 + 3 * gamma**4)),
    }


def _ideal() -> dict[str, Expr]:
    determinant, ell = A_plus * A_minus - B**2, (n + m - x**2) / x
    mean, mean_l, sign = 2 * Nk * beta2, 2 * Nk * beta2_l, (-1) ** (n + m)
    decay = exp(-4 * x**2)
    dip = 4 * (1 - gamma**2) * Nk * decay * x**2 * ((gamma**2 + 1) * Nk + 1)
    dip /= (1 - gamma**4) * Nk**2 * (1 - decay) + 2 * Nk + 1
    equal = 8 * Nk**2 * x**2 * (Nk + 1) * decay / (w**2 * ((Nk + 1) ** 2 - Nk**2 * decay))
    pull = (parity * A_plus - B) * S1 - (parity * B - A_minus) * S2
    other = (-1) ** (symbols.n2 + symbols.m2)
    share = _beta(1).xreplace({x_s: 0, d: 2 * w * x}) ** 2
    return {
        "56": sign,
        "57": 2 * Nk * share,
        "58": mean * mean_l * ((1 + gamma**2) + (1 - gamma**2) * parity * parity2) / 2,
        "59": (sign * other * A_plus - B * (sign + other) + A_minus) / determinant,
        "60a": column(2 / (1 + gamma**2) + 2 * Nk * T, 2 / (1 - gamma**2) + 2 * Nk * T),
        "60b": 2 * Nk * sign,
        "61": 2 * Nk / (w * x) * (m + n - x**2) * share,
        "62": 2 * Nk / w**2 * (F - 2 * Nk * (delta1 + delta2 + delta3)),
        "63a": (n + m - x**2) ** 2 / x**2,
        "63b": A_plus / determinant * S1**2,
        "63c": -2 * B / determinant * S1 * S2,
        "63d": A_minus / determinant * S2**2,
        "64": column(sign * ell, ell),
        "after 64": POSITIVE,
        "65": 2 * Nk / w**2 * (1 - dip),
        "66": 2 * Nk / w**2 - equal,
        "after 66": 2 * Nk / w**2 - equal,
        "conclusion": (2 * Nk / w**2 * (1 - dip)).subs(gamma, 0),
        "67": ell - 2 * Nk / determinant * pull,
    }


def _expansions() -> dict[str, Expr]:
    u = 2 * x_s * cos(theta_s) + x * cos(theta)
    v = 2 * x_s * sin(theta_s) + x * sin(theta)

    def both(one: str, other: str) -> Expr:
        return c[one] * conjugate(c[other]) + c[other] * conjugate(c[one])

    slope = -2 * Abs(c["00"]) ** 2 + sin(2 * theta) * (both("11", "00") + both("10", "01"))
    slope += cos(theta) ** 2 * (2 * Abs(c["10"]) ** 2 + sqrt(2) * both("20", "00"))
    slope += sin(theta) ** 2 * (2 * Abs(c["01"]) ** 2 + sqrt(2) * both("02", "00"))
    scale, s4, c4, wave = 2 * Nk / w**2 * x**2, sin(theta) ** 4, cos(theta) ** 4, cos(4 * theta) + 3
    t = Abs(c0000) ** 2
    fundamental = t**2 / (2 * Nk * (t**2 + sigma**2) + t + sigma)
    along_y, along_x = s4 * Abs(c0101) ** 4, c4 * Abs(c1010) ** 4
    noise = N_dc * (N_dc + 1)
    misaligned = s4 / (x**2 * sin(theta) ** 2 + 4 * x_s**2 * sin(theta_s) ** 2)
    misaligned += c4 / (x**2 * cos(theta) ** 2 + 4 * x_s**2 * cos(theta_s) ** 2)
    dark = wave / (4 * noise) + 1 / (noise + 2 * Nk * (2 * Nk + 1))
    mean, quarter = _sorter()["22"], sp.Rational(1, 4)
    return {
        "69": D[0] ** 2 / mean + D[1] ** 2 / mean.xreplace(OTHER_DETECTOR),
        "70a": 1 - x**2 / 2 - 2 * x_s**2 - 2 * x * x_s * cos(theta - theta_s),
        "70b-f": column(u, v, u * v, u**2 / sqrt(2), v**2 / sqrt(2)),
        "70g": column(0, 0, 0),
        "71": x * slope,
        "after 72": sp.ImmutableMatrix([[0, 1, 1], [1, 1, 3], [1, 3, 1]]),
        "73": scale * (fundamental + (along_y + along_x) / (2 * Nk * sigma**2 + sigma)),
        "74": scale * (along_y / (Abs(c0100) ** 2 + sigma) + along_x / (Abs(c1000) ** 2 + sigma)),
        "75": scale
        * (wave / (8 * Nk * sigma**2 + 4 * sigma) + 1 / (2 * Nk * (sigma**2 + 1) + sigma + 1)),
        "76": scale * wave / (4 * (P + sigma)),
        "77": scale * misaligned,
        "79": w / sqrt(N_det),
        "80": sqrt(2 * d_s * w)
        / (N_det * (c4 / cos(theta_s) ** 2 + s4 / sin(theta_s) ** 2)) ** quarter,
        "81": w / N_det**quarter * (P / wave) ** quarter,
        "82": sqrt(2) * w / (Nk**2 * mu) ** quarter * dark**-quarter,
        "83": sqrt(2) * w / (sqrt(Nk) * mu**quarter) * (wave / noise) ** -quarter,
        "after 83": (sqrt(4 + 2 / mu) - 2) / 4,
        "84": w / N_det**quarter * half**quarter,
    }


@functools.cache
def equations() -> Mapping[str, Expr]:
    return _state() | _sorter() | _camera() | _ideal() | _expansions()


# Numbered equations that define a quantity, quote a theorem, or set up a result checked above.
# The derivations start from some of them, so a comparison could not fail.
DEFINITIONS = "1-9, 13, 14, 17-20, 23, 26, 27, 29-32, 36, 38-41, 43, 45, 48, 68, 72, 78"
