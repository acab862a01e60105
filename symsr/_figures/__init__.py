"""Figures: their data needs NumPy alone, and drawing them Matplotlib."""
