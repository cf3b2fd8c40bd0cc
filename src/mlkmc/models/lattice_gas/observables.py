"""Observables of stacked states, (state, side, side, side)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Sides, distances, neighbours
from mlkmc.models.lattice_gas.energy import LATTICE, pair_sum
from mlkmc.models.lattice_gas.keys import LatticeGas


def correlation(states: Array, model: LatticeGas, separations: Sequence[int]) -> Array:
    """The mean of sigma(x) sigma(x + distance), over sites and the axes that hold the distance.

    Along a side below twice the distance, the two sites would be nearer the other way round.
    """
    means = []
    for distance in separations:
        needed = min(max(2 * distance, 2), max(model.sides))
        axes = [axis for axis in LATTICE if model.sides[axis] >= needed]
        pairs = sum((states & np.roll(states, distance, axis)).sum(axis=LATTICE) for axis in axes)
        means.append(pairs / (model.sites * len(axes)))
    return np.transpose(means)


def reaction_rate(states: Array, model: LatticeGas) -> Array:
    """Reactions per site and unit time."""
    return model.reaction * pair_sum(states, neighbours(model.sides)) / model.sites


@lru_cache(maxsize=2)
def _shells(sides: Sides) -> tuple[Array, Array, Array]:
    """Each wave vector's shell, the shells of the whole zone but 0, and the vectors in each."""
    length = distances([scipy.fft.fftfreq(side) * max(sides) for side in sides])
    shell = np.rint(length).astype(np.int32).ravel()
    vectors = np.bincount(shell)
    kept = np.flatnonzero(vectors)[1:]
    return shell, kept, vectors[kept]


def wavenumbers(model: LatticeGas) -> tuple[Array, Array]:
    """Each shell's wavenumber, and the wave vectors in it."""
    _, kept, vectors = _shells(model.sides)
    return 2 * np.pi * kept / max(model.shape), vectors


def structure_factor(states: Array, model: LatticeGas) -> Array:
    """|FFT of sigma|^2 / N, averaged over shells of one wavenumber."""
    shell, kept, vectors = _shells(model.sides)
    power = np.abs(scipy.fft.fftn(states, axes=LATTICE)).reshape(len(states), -1) ** 2
    return np.array([np.bincount(shell, each)[kept] for each in power]) / (vectors * model.sites)
