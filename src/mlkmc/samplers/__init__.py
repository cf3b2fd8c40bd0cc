"""The Numba kernels, the pieces that they share, and the choice between them."""
