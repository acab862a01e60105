"""Evaluation of forms in mpmath."""
