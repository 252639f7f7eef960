"""Interpolators of Q, fitted to exact labels. Serving them takes NumPy and numba alone."""
