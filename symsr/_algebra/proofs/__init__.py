"""Proofs that two expressions are identical. A derivation stops if one fails."""
