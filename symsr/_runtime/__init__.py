"""The helpers that kernels call. The generator copies them, so that kernels stand alone."""
