"""Formulas for your own setup or scene: any of its numbers may be a SymPy expression."""

from ._setups.api import coefficients, moment_matrix, moments, quantum_fisher_matrix, sensitivity
from ._setups.scene import Scene

__all__ = [
    "Scene",
    "coefficients",
    "moment_matrix",
    "moments",
    "quantum_fisher_matrix",
    "sensitivity",
]
