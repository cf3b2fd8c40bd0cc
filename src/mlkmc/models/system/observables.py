"""Observables of a system's stacked states, (state, side, side, side, site of the cell)."""

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from mlkmc.lattice.crystal import Grid
from mlkmc.lattice.stencil import Array
from mlkmc.models.system.rules import Rules

_CELLS = (1, 2, 3)


def energy(states: Array, rules: Rules, numbers: Array) -> Array:
    """E of each state, with its own row of `numbers`."""
    basis, flat = np.arange(states.shape[-1]), states.reshape(len(states), -1)
    total = np.zeros(len(states))
    for species, slots in enumerate(rules.site_energy):
        if (slots != rules.zero).any():
            total += ((states == species).sum(axis=_CELLS) * numbers[:, slots[basis]]).sum(axis=1)
    for species, values in rules.energy_by_site.items():
        total += (flat == species) @ values
    for each in rules.couplings:
        pairs = (each.target[states] * each.field(states)).reshape(len(states), -1).sum(axis=1)
        total += numbers[:, each.slot] * pairs / 2
    return total + _near_energy(states, rules, numbers)


def energy_per_site(states: Array, rules: Rules, times: Array) -> Array:
    numbers = np.array([rules.program.at(time) for time in (times if rules.program.ramps else [0])])
    return energy(states, rules, numbers) / states[0].size


def _near_energy(states: Array, rules: Rules, numbers: Array) -> Array:
    total = np.zeros(len(states))
    # The pairs at every offset are counted by FFT, with room so that an open axis cannot wrap.
    pairs, grid = rules.pairs, rules.grid
    sides = np.add(grid.sides, np.abs(pairs.cell).max(axis=0, initial=0) * ~np.array(grid.periodic))

    @lru_cache(maxsize=16)
    def spectrum(species: int, site: int) -> Array:
        return scipy.fft.rfftn(states[..., site] == species, sides, _CELLS)

    groups, group_of = np.unique(np.column_stack(pairs[:4]), axis=0, return_inverse=True)
    for index, (ours, here, theirs, there) in enumerate(groups.tolist()):
        if (ours, here) <= (theirs, there):  # the others are the same pairs from their far ends
            rows = group_of.ravel() == index
            product = spectrum(ours, here).conj() * spectrum(theirs, there)
            counts = scipy.fft.irfftn(product, sides, _CELLS)[:, *(pairs.cell[rows] % sides).T]
            energies = np.rint(counts) * numbers[:, pairs.slot[rows]] * pairs.shape[rows]
            total += energies.sum(axis=1) / (2 if (ours, here) == (theirs, there) else 1)
    return total


def longest_distance(grid: Grid) -> int:
    """The most cells apart that two sites can be along some axis."""
    return max(n // 2 if wraps else n - 1 for n, wraps in zip(*grid[1:], strict=True))


def correlation(states: Array, grid: Grid, species: int, distances: Sequence[int]) -> Array:
    """By species and distance, the chance that it is on a site and on that many cells further."""
    means = np.zeros((len(states), species, len(distances)))
    for (index, distance), number in itertools.product(enumerate(distances), range(species)):
        present, along = states == number, []
        for axis, side, wraps in zip(_CELLS, *grid[1:], strict=True):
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
