"""The kernels: one algorithm a file."""
