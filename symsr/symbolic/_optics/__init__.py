"""`Optics`: a user's own PSF and modes, as SymPy expressions."""
