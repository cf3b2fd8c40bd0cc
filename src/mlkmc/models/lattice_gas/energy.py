"""U and H of whole states, by FFT. States are stacked as (state, side, side, side)."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import Sides, Stencil
from mlkmc.models.lattice_gas.cells import Level, cell_sums, to_sites
from mlkmc.models.lattice_gas.splitting import Splitting

LATTICE = (-3, -2, -1)
_DIRECT_OFFSETS = 6  # up to here, shifted copies beat the FFT
_SLAB_SITES = 2**19


def _long_axes(sides: Sides) -> list[int]:
    return [axis for axis in LATTICE if sides[axis] > 1] or [-1]


@lru_cache(maxsize=8)
def _spectrum(stencil: Stencil, sides: Sides) -> Array:
    wrapped = np.zeros(sides)
    places = (offset % side for offset, side in zip(stencil.offsets, sides, strict=True))
    wrapped[np.ix_(*places)] = stencil.weights
    return scipy.fft.rfftn(wrapped, axes=_long_axes(sides)).real


def convolve(values: Array, stencil: Stencil) -> Array:
    """The sum of the local weights times `values`, around each site."""
    if stencil.size <= _DIRECT_OFFSETS:
        total = np.zeros(values.shape)
        for offset, weight in zip(*stencil.entries(), strict=True):
            total += weight * np.roll(values, -offset, axis=LATTICE)
        return total
    sides = values.shape[-3:]
    axes = _long_axes(sides)
    product = scipy.fft.rfftn(values, axes=axes) * _spectrum(stencil, sides)
    return scipy.fft.irfftn(product, s=[sides[axis] for axis in axes], axes=axes)


def _level_field(states: Array, level: Level) -> Array:
    counts = cell_sums(states, level.cells)
    if not level.ratio:
        return convolve(counts, level.stencil)
    field = np.zeros(counts.shape)
    for offset, weight in zip(*level.stencil.entries(), strict=True):
        z, y, x = (
            level.counts_along(axis, np.arange(level.cells[axis]), offset[axis])
            for axis in range(3)
        )
        near = z[:, None, None] & y[:, None] & x
        field += weight * near * np.roll(counts, -offset, axis=LATTICE)
    return field


def pair_field(states: Array, process: Splitting) -> Array:
    """U + h at each site: the weights summed over the other particles."""
    assert process.residual is None, "the exact field comes from the unsplit process"
    field = convolve(states, process.fine)
    if process.fine.uniform:
        field += process.fine.uniform * (states.sum(axis=LATTICE, keepdims=True) - states)
    for level in process.levels:
        field += to_sites(_level_field(states, level), process.model.sides)
        field -= level.own_weight * states
    return field


def _slabs(states: Array, stencil: Stencil) -> Iterator[tuple[Array, Array]]:
    """Parts of the states with their local fields, so that a huge lattice needs little memory."""
    sides = stencil.sides
    axis = _long_axes(sides)[0]
    halo = int(stencil.reach[axis])
    rows = max(_SLAB_SITES * sides[axis] // math.prod(sides), 2 * halo, 1)
    if rows + 2 * halo >= sides[axis]:
        yield states, convolve(states, stencil)
        return
    padded = scipy.fft.next_fast_len(rows + 2 * halo)
    for first in range(0, sides[axis], rows):
        slab = np.take(states, np.arange(padded) + first - halo, axis=axis, mode="wrap")
        inner = np.arange(min(rows, sides[axis] - first)) + halo
        yield slab.take(inner, axis=axis), convolve(slab, stencil).take(inner, axis=axis)


def pair_sum(states: Array, stencil: Stencil) -> Array:
    """The sum of the weights over all pairs of particles."""
    count = states.sum(axis=LATTICE, dtype=float)
    total = stencil.uniform * count * (count - 1)
    if stencil.size:
        for part, field in _slabs(states, stencil):
            total += np.einsum("sijk,sijk->s", part, field)
    return total / 2


def energy(states: Array, exact: Splitting) -> Array:
    """H of each state."""
    if isinstance(exact.h, np.ndarray):
        external = np.einsum("sijk,ijk->s", states, exact.h)
    else:
        external = exact.h * states.sum(axis=LATTICE)
    return external - pair_sum(states, exact.fine)
