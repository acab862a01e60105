"""The symbolic side: the catalogue of formulas, the generator and mpmath evaluation."""
