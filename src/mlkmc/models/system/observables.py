"""The pair correlation and the structure factor of a system's stacked states."""

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid

_CELLS = (1, 2, 3)


def correlation(states: Array, grid: Grid, species: int, distances: Sequence[int]) -> Array:
    """By species and distance, the chance that it is on a site and on that many cells further."""
    means = np.zeros((len(states), species, len(distances)))
    for (index, distance), number in itertools.product(enumerate(distances), range(species)):
        present, along = states == number, []
        for axis, side, wraps in zip(_CELLS, grid.sides, grid.periodic, strict=True):
            if side > 1 and distance <= (side // 2 if wraps else side - 1):
                both = present & np.roll(present, -distance, axis)
                both = both if wraps else both.take(range(side - distance), axis)
                along.append(both.reshape(len(states), -1).mean(axis=1))
        means[:, number, index] = np.mean(along, axis=0)
    return means


@lru_cache(maxsize=2)
def _zone(grid: Grid) -> tuple[Array, Array, Array, float]:
    """The distinct wave vectors: their indices, phases and shells, and a shell's width."""
    crystal, size = grid.crystal, len(grid.crystal.vectors)
    reciprocal = 2 * np.pi * np.linalg.pinv(crystal.vectors).T
    lengths, sides = np.linalg.norm(crystal.vectors, axis=1), np.array(grid.sides[:size])
    step = 2 * np.pi / (lengths * sides).max()
    # It covers the zone of a simple lattice. Sites within a cell need the zones around it too.
    most = np.pi * np.sqrt(size) * max(1 / crystal.spacing, 1 / lengths.min()) * (1 + 1e-9)
    ranges = [np.arange(-n, n + 1) for n in (most * lengths * sides / (2 * np.pi)).astype(int)]
    indices = np.stack([each.ravel() for each in np.meshgrid(*ranges, indexing="ij")], axis=1)
    vectors = indices / sides @ reciprocal
    kept = np.linalg.norm(vectors, axis=1) <= most
    indices, vectors = indices[kept], vectors[kept]
    for whole in itertools.product(range(-4, 5), repeat=size):
        phases = np.exp(1j * crystal.positions @ (period := whole @ reciprocal))
        if 0 < np.linalg.norm(period) < 2 * most and np.abs(phases - phases[0]).max() < 1e-2:
            kept = vectors @ period <= period @ period / 2 * (
                1 + 1e-9
            )  # else a shorter one repeats it
            indices, vectors = indices[kept], vectors[kept]
    shell = np.rint(np.linalg.norm(vectors, axis=1) / step).astype(int)
    phases = np.exp(-1j * vectors @ crystal.positions.T)
    return np.pad(indices % sides, ((0, 0), (0, 3 - size))), phases, shell, float(step)


def wavenumbers(grid: Grid) -> tuple[Array, Array]:
    """Each shell's wavenumber, and the wave vectors in it."""
    _, _, shell, step = _zone(grid)
    vectors = np.bincount(shell)
    kept = np.flatnonzero(vectors)[1:]
    return step * kept, vectors[kept]


def structure_factor(states: Array, grid: Grid, species: int) -> Array:
    """By species, |FFT of its occupancy less the mean|^2 / N, averaged over shells."""
    indices, phases, shell, _ = _zone(grid)
    vectors = np.bincount(shell)
    kept = np.flatnonzero(vectors)[1:]
    factors = np.zeros((len(states), species, len(kept)))
    for (row, state), number in itertools.product(enumerate(states), range(species)):
        present = state == number
        spectrum = scipy.fft.fftn(present - present.mean(), axes=(0, 1, 2))[*indices.T]
        power = np.abs((spectrum * phases).sum(axis=1)) ** 2 / state.size
        factors[row, number] = np.bincount(shell, power)[kept] / vectors[kept]
    return factors
