"""Observables of stacked states, (state, side, side, side)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from mlkmc.model.energy import LATTICE, pair_sum
from mlkmc.model.model import Model
from mlkmc.model.stencil import Array, Sides, distances, neighbours


def correlation(states: Array, model: Model, separations: Sequence[int]) -> Array:
    """The mean of sigma(x) sigma(x + distance) over sites and axes. A side of 1 is no axis."""
    axes = [axis for axis in LATTICE if model.sides[axis] > 1]
    pairs = [
        sum((states & np.roll(states, distance, axis)).sum(axis=LATTICE) for axis in axes)
        for distance in separations
    ]
    return np.transpose(pairs) / (model.sites * len(axes))


def reaction_rate(states: Array, model: Model) -> Array:
    """Reactions per site and unit time."""
    return model.reaction * pair_sum(states, neighbours(model.sides)) / model.sites


@lru_cache(maxsize=2)
def _shells(sides: Sides) -> tuple[Array, Array, Array]:
    """Each wave vector's shell, the shells between 0 and pi, and the vectors in each."""
    length = distances([scipy.fft.fftfreq(side) * max(sides) for side in sides])
    shell = np.rint(length).astype(np.int32).ravel()
    kept = np.arange(1, max(sides) // 2 + 1)
    return shell, kept, np.bincount(shell)[kept]


def wavenumbers(model: Model) -> Array:
    return 2 * np.pi * np.arange(1, max(model.shape) // 2 + 1) / max(model.shape)


def structure_factor(states: Array, model: Model) -> Array:
    """|FFT of sigma|^2 / N, averaged over shells of one wavenumber."""
    shell, kept, vectors = _shells(model.sides)
    power = np.abs(scipy.fft.fftn(states, axes=LATTICE)).reshape(len(states), -1) ** 2
    return np.array([np.bincount(shell, each)[kept] for each in power]) / (vectors * model.sites)


def dominant_wavelength(factor: Array, model: Model) -> Array:
    """2 pi over the centre of the part of the structure factor above half its peak.

    It is NaN for an empty or a full lattice.
    """
    peak = factor.max(axis=-1, keepdims=True)
    above = np.where(peak > 1e-20, np.maximum(factor - peak / 2, 0), np.nan)
    return 2 * np.pi * above.sum(axis=-1) / (above @ wavenumbers(model))
