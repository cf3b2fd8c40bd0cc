"""The lattice gas and its coarse-grained forms. NumPy only: nothing here samples."""
