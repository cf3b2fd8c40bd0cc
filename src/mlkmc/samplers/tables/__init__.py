"""A system as the tables that its kernel reads. Nothing here imports Numba."""
