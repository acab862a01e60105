"""What every layer may use: argument checks, safe writing, root finding and rounding."""
