"""The paper's figures, and others that are computed from a setup."""
