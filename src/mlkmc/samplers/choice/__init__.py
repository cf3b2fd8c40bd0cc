"""Which kernel runs a method. Nothing here imports Numba."""
