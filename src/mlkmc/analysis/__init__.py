"""Statistics of datasets, and the comparison with the paper."""
