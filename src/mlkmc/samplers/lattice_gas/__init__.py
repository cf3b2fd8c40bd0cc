"""The kernels of the lattice gas, one algorithm a file, and the fields that they keep."""
