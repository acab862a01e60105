"""The public float64 functions. They are users of the engine in `_numeric`."""
