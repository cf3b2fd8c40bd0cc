"""Pair terms that reach many sites, as arrays over every offset, and their fields by FFT."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Triple
from mlkmc.lattice.grid import Grid
from mlkmc.models.system.terms.ewald import image_sum
from mlkmc.models.system.terms.profiles import Profile
from mlkmc.models.system.terms.term import PairTerm, SiteChange

_BYTES_PER_OFFSET = 80
_AXES = (-3, -2, -1)


@dataclass(frozen=True, eq=False)
class Coupling(PairTerm):
    """Half of the sum over all x and y of `target`(x) `weights`(x, y) `source`(y) is an energy."""

    weights: Array  # by the sites of x and y in their cells, and the offset from x to y
    target: Array  # by species
    source: Array
    slot: int  # of the number that multiplies it
    allowed: Array  # the pairs of the cell's sites that it is for
    own: Array  # by site of the cell, what is added to the weight where y is x
    block: Triple | None = None  # for ml, the cells in a block; offsets are then between blocks

    def scaled(self, factor: float) -> "Coupling":
        return replace(self, weights=self.weights * factor, own=self.own * factor)

    @property
    def _long_axes(self) -> list[int]:
        """A real FFT saves half of its work on its last axis, so that must not have one cell."""
        return [axis for axis in _AXES if self.weights.shape[axis] > 1] or [-1]

    def spectrum(self) -> Array:
        return np.conj(scipy.fft.rfftn(self.weights, axes=self._long_axes))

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
        period = [self.weights.shape[axis] for axis in axes]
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

    def weight(self, ours: int, theirs: int, here: Any, there: Any) -> Any:
        """That for sites in the cells `here` and `there`, which lie inside the lattice."""
        offset = (
            (y // q - x // q) % side
            for x, y, q, side in zip(
                here, there, self.block or (1, 1, 1), self.weights.shape[2:], strict=True
            )
        )
        return self.weights[ours, theirs, *offset]

    @property
    def reach(self) -> Array:
        return np.outer(self.target != 0, self.allowed.any(axis=1))

    def energy(self, states: Array, numbers: Array) -> Array:
        pairs = (self.target[states] * self.field(states)).reshape(len(states), -1)
        return np.asarray(numbers[self.slot] * pairs.sum(axis=1) / 2)

    def local_field(self, states: Array, numbers: Array) -> Callable[[int, int], Any]:
        field = numbers[self.slot] * self.field(states)
        return lambda species, basis: self.target[species] * field[..., basis]

    def between(self, numbers: Array, one: SiteChange, other: SiteChange) -> Any:
        weight = self.weight(one.basis, other.basis, one.cells, other.cells)
        weight = numbers[self.slot] * (weight + self.own[one.basis] * (one is other))
        return lambda ours, theirs: weight * self.target[ours] * self.source[theirs]

    def bounds(self, numbers: Array) -> Array:
        products = numbers[self.slot] * np.outer(self.target, self.source)
        least, most = products.min(axis=1), products.max(axis=1)
        up, down = (
            np.maximum(sign * self.weights, 0).sum(axis=(1, 2, 3, 4)).max()
            * math.prod(self.block or ())
            + np.maximum(sign * self.own, 0).max()
            for sign in (1, -1)
        )
        return np.array([up * least - down * most, up * most - down * least])


def _tabulated(grid: Grid, reach: float, energy: Callable[[Array], Array]) -> Array:
    basis, offsets = grid.crystal.basis, grid.offsets_within(reach)
    weights = np.zeros((basis, basis, *grid.period))
    for ours, theirs in np.ndindex(basis, basis):
        apart = grid.displacements(ours, theirs, offsets)
        distance = np.linalg.norm(apart, axis=-1)
        values, in_reach = np.zeros(distance.shape), (distance > 0) & (distance <= reach)
        with np.errstate(all="ignore"):
            values[in_reach] = energy(apart[in_reach])
        weights[ours, theirs, *np.ix_(*offsets)] = values
    if not np.isfinite(weights).all():
        raise InputError("some of its energies are not finite; use milder parameters")
    return weights


def _turned(weights: Array) -> Array:
    """The same pairs, from their other ends."""
    return np.roll(np.flip(weights.swapaxes(0, 1), _AXES), 1, _AXES)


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
        weights = power_law(grid, profile.images)
    else:
        weights = _tabulated(grid, profile.reach, profile.at)
    one, other = np.eye(species)[list(profile.species)]
    allowed, own = np.outer(*profile.sites), np.zeros(grid.crystal.basis)
    if not allowed.all():
        weights = weights * allowed[..., None, None, None]
    if profile.species[0] != profile.species[1]:
        return [
            Coupling(weights, one, other, profile.slot, allowed, own),
            Coupling(_turned(weights), other, one, profile.slot, allowed.T, own),
        ]
    # A pair that fits either way round has the mean of its two readings.
    readings = np.maximum(allowed.astype(int) + allowed.T, 1)[..., None, None, None]
    weights = (weights + _turned(weights)) / readings
    return [Coupling(weights, one, one, profile.slot, allowed | allowed.T, own)]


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
    allowed, images = coupling.allowed, np.diagonal(coupling.weights[..., 0, 0, 0])
    sums = coupling.weights.sum(axis=(0, 1))
    sums[0, 0, 0] -= images.sum()
    for axis, q in enumerate(block):
        # q - |d| pairs of cells are d further apart than their blocks are.
        rows = np.moveaxis(sums, axis, -1)
        rows = rows.reshape(*rows.shape[:2], -1, q)
        sums = rows @ (q - np.arange(q)) + np.roll(rows @ np.arange(q), 1, -1)
        sums = np.moveaxis(sums, -1, axis)
    pairs = np.full(sums.shape, allowed.sum() * math.prod(block) ** 2)
    pairs[0, 0, 0] -= allowed.trace() * math.prod(block)
    weights = allowed[..., None, None, None] * (sums / np.maximum(pairs, 1) * (pairs > 0))
    own = images - np.diagonal(weights[..., 0, 0, 0])
    return replace(coupling, weights=weights, own=own, block=block)
