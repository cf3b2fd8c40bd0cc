"""The paper's lattice gas, `Model`, and its coarse-grained forms."""
