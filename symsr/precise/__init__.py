"""A second opinion in mpmath: the plain expressions, a dense solve, and any number of digits."""

from ._api import (
    coefficients,
    min_resolvable_distance,
    moment_matrix,
    moments,
    quantum_fisher_information,
    quantum_fisher_matrix,
    sensitivity,
)
from ._compare import Comparison, compare

__all__ = [
    "Comparison",
    "coefficients",
    "compare",
    "min_resolvable_distance",
    "moment_matrix",
    "moments",
    "quantum_fisher_information",
    "quantum_fisher_matrix",
    "sensitivity",
]
