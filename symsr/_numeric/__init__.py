"""The float64 API: blocking, sums and solves around the generated kernels."""
