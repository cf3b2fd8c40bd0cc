"""The experiments, each written once for all samplers."""
