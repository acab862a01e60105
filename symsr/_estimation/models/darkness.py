"""Whether counts show any light.

Counts without light fit a pair that is so wide that it misses the detectors, and that pair fits far
better than one source. The sources are more likely off.
"""

import numpy as np
from scipy.special import chdtrc

from symsr._common.checks import Flags, Floats
from symsr._estimation.fit.interface import Data
from symsr._estimation.fit.problem import Problem

from .bench import Bench
from .pair import PairModel

OFF = 1e-12  # photons in all the shots, which stand for none
_SEEN = 0.01  # the bound on the p-value of darkness below which there is light
_OBVIOUS = 10  # standard errors of the total by which light needs no test


def _could_be_off(bench: Bench, problem: Problem, data: Data, deviance: Floats | float) -> Flags:
    """Whether the sources being off explains each set about as well as a fit of this deviance."""
    off = bench._replace(setup=bench.setup.replace(brightness=OFF / problem.shots))
    model = PairModel(off, problem.shots)
    # Without light, only the dark counts are left to fit.
    held = ~model.parameters.among("dark_counts")
    start = np.tile(model.generic(), (len(data.means), 1))
    start = off.changed(start, dark_counts=abs(data.means).mean(axis=1) + OFF)
    data = data._replace(centres=np.where(held, start, data.centres))
    without = problem._replace(model=model).fit(data, np.arange(len(start)), start, held).deviance
    # The light could have been found at any detector, and with any values of the parameters.
    chance = bench.size * chdtrc(len(bench.names), np.maximum(without - deviance, 0))
    return np.asarray(chance > _SEEN)


def is_dark(model: PairModel, problem: Problem, data: Data, deviance: Floats) -> Flags:
    """The sets that lack the light they should have. `deviance` is that of their best fits."""
    bench, background, dark = model.bench, model.background, np.zeros(len(data.means), bool)
    light = data.means.sum(axis=1) - background.mean.sum()
    # One count is added to the variance, so that a trace of light on no background is tested too.
    variance = (background.diagonal.sum() + 1 / data.shots) / data.shots
    is_bright = light > _OBVIOUS * np.sqrt(variance)
    which = np.flatnonzero(~is_bright | bench.is_free("dark_counts"))
    if which.size:
        dark[which] = _could_be_off(bench, problem, data.take(which), deviance[which])
    if not dark.any() or bench.can_vanish:
        return dark
    # Detectors that get no light from a single source rightly see none.
    single = bench.changed(bench.given[None], separation=model.zero)
    return dark & ~_could_be_off(bench, problem, problem.expected(single, problem.shots), 0.0)
