"""Formulas for your own setup: any of its numbers may be a SymPy expression."""

from ._setups.api import coefficients, moments, sensitivity

__all__ = ["coefficients", "moments", "sensitivity"]
