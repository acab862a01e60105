"""What derivations are made with: forms, symbols, steps, proofs, series and mpmath evaluation."""
