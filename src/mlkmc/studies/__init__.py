"""Studies: reading them, expanding their grids, storing and joining their results."""
