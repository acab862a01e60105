"""From expressions to text: NumPy, C, Mathematica and LaTeX, and the checks of that text."""
