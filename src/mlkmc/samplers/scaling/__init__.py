"""Slowing fast steps. tuner.py chooses the scales, and sampler.py applies them during a run."""
