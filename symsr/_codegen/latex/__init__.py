"""Formulas for people to read: plain text, LaTeX and the reference page."""
