"""Formulas as NumPy kernels."""
