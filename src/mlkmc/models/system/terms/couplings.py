"""Pair terms that reach many sites, as arrays over every offset, and their fields by FFT."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.crystal import Grid, Triple
from mlkmc.lattice.stencil import Array
from mlkmc.models.system.terms.ewald import image_sum
from mlkmc.models.system.terms.pairs import Pairs, Profile

_BYTES_PER_OFFSET = 80
_CHUNK = 2**15
_AXES = (-3, -2, -1)


class Coupling(NamedTuple):
    """Half of the sum over all x and y of `target`(x) `kernel`(x, y) `source`(y) is an energy."""

    kernel: Array  # by the sites of x and y in their cells, and the offset from x to y
    target: Array  # by species
    source: Array
    slot: int  # of the number that multiplies it
    allowed: Array  # the pairs of the cell's sites that it is for
    own: Array  # by site of the cell, what is added to the kernel where y is x
    block: Triple | None = None  # for ml, the cells in a block; offsets are then between blocks

    def scaled(self, factor: float) -> "Coupling":
        return self._replace(kernel=self.kernel * factor, own=self.own * factor)

    @property
    def _long_axes(self) -> list[int]:
        """A real FFT saves half of its work on its last axis, so that must not have one cell."""
        return [axis for axis in _AXES if self.kernel.shape[axis] > 1] or [-1]

    def spectrum(self) -> Array:
        return np.conj(scipy.fft.rfftn(self.kernel, axes=self._long_axes))

    def field(self, states: Array) -> Array:
        """What each site of stacked states feels, in the same layout."""
        sources = np.moveaxis(self.source[states], -1, 1)
        field = np.moveaxis(self.by_site(self.smoothed(self.spectrum(), sources)), 1, -1)
        return field + self.own * self.source[states]

    def smoothed(self, spectrum: Array, sources: Array) -> Array:
        """The field of sources that are by state, site of the cell, and cell. ml's is by block."""
        if self.block:
            split = [
                n
                for side, q in zip(sources.shape[2:], self.block, strict=True)
                for n in (side // q, q)
            ]
            sources = sources.reshape(*sources.shape[:2], *split).sum(axis=(3, 5, 7))
        axes = self._long_axes
        period = [self.kernel.shape[axis] for axis in axes]
        waves = scipy.fft.rfftn(sources, period, axes)
        if len(spectrum) == 1:
            waves *= spectrum
        else:
            waves = np.einsum("ab...,sb...->sa...", spectrum, waves)
        field = scipy.fft.irfftn(waves, period, axes, overwrite_x=True)
        return field[..., *map(slice, sources.shape[2:])]

    def by_site(self, field: Array) -> Array:
        for axis, q in zip(_AXES, self.block or (), strict=False):
            field = field.repeat(q, axis)
        return field

    def between(self, ours: int, theirs: int, here: Any, there: Any) -> Any:
        """The kernel for sites in the cells `here` and `there`, which lie inside the lattice."""
        offset = (
            (y // q - x // q) % side
            for x, y, q, side in zip(
                here, there, self.block or (1, 1, 1), self.kernel.shape[2:], strict=True
            )
        )
        return self.kernel[ours, theirs, *offset]


def nearest_displacements(grid: Grid, ours: int, theirs: int, steps: list[Array]) -> Array:
    """From a site to the nearest image of another, for a box of offsets between their cells."""
    crystal = grid.crystal
    apart = crystal.positions[theirs] - crystal.positions[ours]
    apart = apart + sum(
        step[..., None] * row for step, row in zip(np.ix_(*steps), crystal.box, strict=True)
    )
    whole = crystal.box * np.array(grid.sides)[:, None]
    repeats = whole[list(grid.periodic)]
    if np.count_nonzero(repeats @ repeats.T) == len(repeats):  # at right angles
        return apart - np.rint(apart @ (repeats.T / (repeats**2).sum(axis=1))) @ repeats

    from ase.geometry import find_mic  # slow to import

    chunks = np.array_split(apart.reshape(-1, 3), apart.size // _CHUNK + 1)
    found = [find_mic(chunk, whole, grid.periodic)[0] for chunk in chunks]
    return np.concatenate(found).reshape(apart.shape)


def offsets_within(grid: Grid, reach: float) -> list[Array]:
    """Along each axis, offsets between cells that take in every pair within `reach`."""
    dual = np.linalg.inv(grid.crystal.box)
    most = reach * np.linalg.norm(dual, axis=0) + np.ptp(grid.crystal.positions @ dual, axis=0)
    return [
        steps[np.abs(steps) <= n * (1 + 1e-9)] for steps, n in zip(grid.offsets, most, strict=True)
    ]


def _tabulated(grid: Grid, reach: float, energy: Callable[[Array], Array]) -> Array:
    basis, steps = grid.crystal.basis, offsets_within(grid, reach)
    kernel = np.zeros((basis, basis, *grid.period))
    for ours, theirs in np.ndindex(basis, basis):
        apart = nearest_displacements(grid, ours, theirs, steps)
        distance = np.linalg.norm(apart, axis=-1)
        values, felt = np.zeros(distance.shape), (distance > 0) & (distance <= reach)
        with np.errstate(all="ignore"):
            values[felt] = energy(apart[felt])
        kernel[ours, theirs, *np.ix_(*steps)] = values
    if not np.isfinite(kernel).all():
        raise InputError("some of its energies are not finite; use milder parameters")
    return kernel


def _turned(kernel: Array) -> Array:
    """The same pairs, from their other ends."""
    return np.roll(np.flip(kernel.swapaxes(0, 1), _AXES), 1, _AXES)


def _require_room(grid: Grid) -> None:
    size = math.prod(grid.period) * grid.crystal.basis**2 * _BYTES_PER_OFFSET
    limits.require_memory(size, "a term of long range on this lattice", "use fewer cells", "")


def power_law(grid: Grid, exponent: float) -> Array:
    if any(grid.periodic):
        return image_sum(grid, exponent)
    return _tabulated(grid, math.inf, lambda apart: np.linalg.norm(apart, axis=-1) ** -exponent)


def couplings_of(profile: Profile, grid: Grid, species: int) -> list[Coupling]:
    """One for a term within a species, and one each way for a term between two."""
    _require_room(grid)
    if profile.images:
        kernel = power_law(grid, profile.images)
    else:
        kernel = _tabulated(grid, profile.reach, profile.at)
    one, other = np.eye(species)[list(profile.species)]
    allowed, own = np.outer(*profile.sites), np.zeros(grid.crystal.basis)
    if not allowed.all():
        kernel = kernel * allowed[..., None, None, None]
    if profile.species[0] != profile.species[1]:
        return [
            Coupling(kernel, one, other, profile.slot, allowed, own),
            Coupling(_turned(kernel), other, one, profile.slot, allowed.T, own),
        ]
    # A pair that fits either way round has the mean of its two readings.
    readings = np.maximum(allowed.astype(int) + allowed.T, 1)[..., None, None, None]
    kernel = (kernel + _turned(kernel)) / readings
    return [Coupling(kernel, one, one, profile.slot, allowed | allowed.T, own)]


def coulomb(grid: Grid, charges: Array, slot: int) -> Coupling:
    if sum(grid.periodic) == 1:
        raise InputError(
            "need two or three periodic axes, or none: along one alone, the energy of a net "
            "charge has no limit"
        )
    _require_room(grid)
    basis = grid.crystal.basis
    every = np.ones((basis, basis), bool)
    return Coupling(power_law(grid, 1.0), charges, charges, slot, every, np.zeros(basis))


def averaged(coupling: Coupling, block: Triple) -> Coupling:
    """Its means over the pairs of distinct sites in two blocks. A site's own images stay exact."""
    allowed, images = coupling.allowed, np.diagonal(coupling.kernel[..., 0, 0, 0])
    sums = coupling.kernel.sum(axis=(0, 1))
    sums[0, 0, 0] -= images.sum()
    for axis, q in enumerate(block):
        # q - |d| pairs of cells are d further apart than their blocks are.
        rows = np.moveaxis(sums, axis, -1)
        rows = rows.reshape(*rows.shape[:2], -1, q)
        sums = rows @ (q - np.arange(q)) + np.roll(rows @ np.arange(q), 1, -1)
        sums = np.moveaxis(sums, -1, axis)
    pairs = np.full(sums.shape, allowed.sum() * math.prod(block) ** 2)
    pairs[0, 0, 0] -= allowed.trace() * math.prod(block)
    kernel = allowed[..., None, None, None] * (sums / np.maximum(pairs, 1) * (pairs > 0))
    own = images - np.diagonal(kernel[..., 0, 0, 0])
    return coupling._replace(kernel=kernel, own=own, block=block)


def from_pairs(pairs: Pairs, grid: Grid, species: int) -> Iterator[Coupling]:
    """Terms of short range in this form, for code that treats all terms alike."""
    basis, unit = grid.crystal.basis, np.eye(species)
    keys = np.column_stack([pairs.species, pairs.other_species, pairs.slot])
    for key in np.unique(keys, axis=0):
        rows, kernel = (keys == key).all(axis=1), np.zeros((basis, basis, *grid.period))
        place = pairs.basis[rows], pairs.other_basis[rows], *pairs.cell[rows].T
        np.add.at(kernel, place, pairs.shape[rows])
        every = np.ones((basis, basis), bool)
        yield Coupling(kernel, unit[key[0]], unit[key[1]], int(key[2]), every, np.zeros(basis))
