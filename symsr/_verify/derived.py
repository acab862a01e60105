"""Everything that the claims take from the derivations, by name.

The claims get at the derivations through this table only, so a test can spoil its entries
and see every verdict change.
"""

import functools
from collections.abc import Mapping

import sympy as sp

from symsr._algebra import symbols as s
from symsr._algebra.forms import Expr, column
from symsr._codegen import catalog
from symsr.derivations import camera, covariance, thermal
from symsr.derivations.ideal import sherman_morrison as ideal

from . import printed as p

_FORMULAS = """
    N D Gamma0 Gamma1 Gamma2 beta_plus beta_minus Phi Psi Xi dPhi dPsi M_DI M_DI_small
    N_ideal D_ideal delta1 delta2 delta3 M_inf M_inf_equal F_Q beta_series D_small Gamma_3x3
    M_dc_general M_ct_general M_dc M_ct M_mis
    d_min_ideal d_min_mis d_min_ct d_min_dc d_min_dc_bright d_min_DI
"""


def _state() -> dict[str, Expr]:
    # "+-|--" is <b+† b-† b- b->.
    moments = {}
    for name in ("+|+", "-|-", "+|-", "++|++", "--|--", "+-|+-", "++|--", "+-|--", "-+|++"):
        sides = (["+-".index(mode) for mode in side] for side in name.split("|"))
        moments[name] = thermal.moment_by_integration(*sides)
    return moments | {
        "coherence": thermal.coherence(),
        "P-function": thermal.image_p_function(p.b, p.b.conjugate()),
        "covariance": covariance.covariance(),
        "dark cumulants": column(*covariance.dark_cumulants("thermal")),
    }


def _linear_algebra() -> dict[str, Expr]:
    """What the paper quotes from textbooks, worked out for two observables."""
    t = sp.Dummy("t")
    weights = column(1, t)
    signal = weights.dot(p.D) ** 2 / weights.dot(p.Gamma * weights)
    # The signal has two stationary points, and vanishes at the other.
    (best,) = (at for at in sp.solve(signal.diff(t), t) if sp.simplify(signal.subs(t, at)) != 0)
    inverse = (p.intensity + p.U * p.U.T).inv()
    return {
        "best signal": signal.subs(t, best),
        "best weights": weights.subs(t, best),
        "inverse of I + U U^T": sp.ImmutableMatrix(inverse).applyfunc(sp.factor),
    }


def _camera() -> dict[str, Expr]:
    names = dict(zip(camera.SIDES, (p.Psi, p.Phi, p.Xi, p.dPsi, p.dPhi), strict=True))
    names |= dict(zip(s.reals("plus_l minus_l cross_l"), (p.Psi_l, p.Phi_l, p.Xi_l), strict=True))
    return {
        "pixel mean": camera.integrate_pixel(covariance.mean()).xreplace(names),
        "pixel derivative": camera.integrate_pixel(covariance.derivative()).xreplace(names),
        "pixel covariance": camera.pixel_covariance().xreplace(names),
    }


def _ideal() -> dict[str, Expr]:
    mode = {ideal.i: s.n, ideal.j: s.m}
    return {
        **{f"summand of {sum_}": term.xreplace(mode) for sum_, term in ideal.summands().items()},
        **{f"{name} from sums": value for name, value in ideal.algebra().items()},
        "ideal covariance": column(*ideal.structure()),
        "Lambda from sums": catalog.derive("Gamma_inverse_correction").plain.value,
        "M from sums": ideal.sensitivity_from_sums(),
        "weight from sums": ideal.weight_from_sums(s.n + s.m, p.parity),
    }


@functools.cache
def results() -> Mapping[str, Expr]:
    formulas = {name: catalog.derive(name).plain.expanded() for name in _FORMULAS.split()}
    return formulas | _state() | _linear_algebra() | _camera() | _ideal()
