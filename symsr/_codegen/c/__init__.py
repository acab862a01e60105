"""Formulas in C: stand-alone functions, and the arithmetic of the extension."""
