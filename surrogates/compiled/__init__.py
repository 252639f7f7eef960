"""What compiled kernels are built from: the `kernel` decorator, and explicit SIMD lanes."""
