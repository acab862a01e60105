"""Moment-based superresolution of two thermal sources, after Sorelli et al., arXiv:2105.12396."""

import importlib
import os
import sys
from typing import TYPE_CHECKING

__version__ = "0.2.0"

# In a clone, derivations/ and generated/ lie beside this folder; an install puts them inside it.
if not os.path.isfile(os.path.join(__path__[0], "generated", "__init__.py")):
    __path__.append(os.path.dirname(__path__[0]))

# Loaded on first use: numeric work then needs no SymPy, and regeneration no kernels.
_HOMES = {
    "_setups.sources": ["Sources"],
    "_setups.sorter": ["Demultiplexer"],
    "_setups.camera": ["Camera"],
    "_setups.readout": ["Readout"],
    "_setups.sampled": ["SampledOptics"],
    "_setups.crosstalk": ["random_crosstalk", "uniform_crosstalk"],
    "_quantities.moments": ["Moments", "coefficients", "moment_matrix", "moments", "sensitivity"],
    "_numeric.engine": ["backend"],
    "_quantities.quantum": ["quantum_fisher_information", "quantum_fisher_matrix"],
    "_quantities.optimal": ["optimal_sorter"],
    "_quantities.resolution": ["min_resolvable_distance"],
    "symbolic._formulas.formula": ["Formula", "formula", "formulas"],
    "symbolic._formulas.compilation": ["kernel"],
    "symbolic._optics.optics": ["Optics", "_restored"],
    "_estimation.simulate": ["simulate"],
    "_estimation.result": ["Estimate"],
    "_estimation.notices": ["EstimationWarning"],
    "_estimation.estimate": ["estimate", "track"],
    "_estimation.calibration.calibration": ["Calibration"],
    "_io.counts": ["load_counts"],
    "_io.setup": ["load_setup"],
}

# Pickles of earlier releases name these modules, which are gone. Their names are found here.
for _former in ("_readout", "_symbolic", "_symbolic.optics"):
    sys.modules[f"{__name__}.{_former}"] = sys.modules[__name__]

if TYPE_CHECKING:
    from . import precise, symbolic
    from ._estimation.calibration.calibration import Calibration
    from ._estimation.estimate import estimate, track
    from ._estimation.notices import EstimationWarning
    from ._estimation.result import Estimate
    from ._estimation.simulate import simulate
    from ._io.counts import load_counts
    from ._io.setup import load_setup
    from ._numeric.engine import backend
    from ._quantities.moments import Moments, coefficients, moment_matrix, moments, sensitivity
    from ._quantities.optimal import optimal_sorter
    from ._quantities.quantum import quantum_fisher_information, quantum_fisher_matrix
    from ._quantities.resolution import min_resolvable_distance
    from ._setups.camera import Camera
    from ._setups.crosstalk import random_crosstalk, uniform_crosstalk
    from ._setups.readout import Readout
    from ._setups.sampled import SampledOptics
    from ._setups.sorter import Demultiplexer
    from ._setups.sources import Sources
    from .symbolic._formulas.compilation import kernel
    from .symbolic._formulas.formula import Formula, formula, formulas
    from .symbolic._optics.optics import Optics

__all__ = [
    "Calibration",
    "Camera",
    "Demultiplexer",
    "Estimate",
    "EstimationWarning",
    "Formula",
    "Moments",
    "Optics",
    "Readout",
    "SampledOptics",
    "Sources",
    "backend",
    "coefficients",
    "estimate",
    "formula",
    "formulas",
    "kernel",
    "load_counts",
    "load_setup",
    "min_resolvable_distance",
    "moment_matrix",
    "moments",
    "optimal_sorter",
    "precise",
    "quantum_fisher_information",
    "quantum_fisher_matrix",
    "random_crosstalk",
    "sensitivity",
    "simulate",
    "symbolic",
    "track",
    "uniform_crosstalk",
]


def __getattr__(name: str) -> object:
    if name in ("precise", "symbolic", "generated", "derivations"):
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'symsr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
