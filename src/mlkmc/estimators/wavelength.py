"""The wavelength of a pattern, from its structure factor."""

import numpy as np

from mlkmc.lattice.arrays import Array


def dominant_wavelength(factor: Array, wavenumber: Array, vectors: Array) -> Array:
    """2 pi over the centre of the main peak's upper half. NaN for an empty or a full lattice."""
    # A shell of few vectors is noisy, so the main peak is the one that stands out most surely.
    excess = factor - (factor @ vectors)[..., None] / vectors.sum()
    main = wavenumber[(excess * np.sqrt(vectors)).argmax(axis=-1)][..., None]
    # The centre of two peaks far apart would be a wavelength that is not there.
    near = np.where((main / 2 < wavenumber) & (wavenumber < 2 * main), factor, 0)
    peak = near.max(axis=-1, keepdims=True)
    above = np.where(peak > 1e-20, np.maximum(near - peak / 2, 0), np.nan)
    return 2 * np.pi * above.sum(axis=-1) / (above @ wavenumber)
