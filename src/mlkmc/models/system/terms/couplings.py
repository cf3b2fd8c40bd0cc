"""Pair terms that reach many sites, as arrays over every offset, and their fields by FFT."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Triple
from mlkmc.lattice.grid import Grid
from mlkmc.models.system.occupants import Occupants
from mlkmc.models.system.parts import Entry
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.terms.ewald import image_sum
from mlkmc.models.system.terms.profiles import Profile
from mlkmc.models.system.terms.term import Change, EnergyTerm

_BYTES_PER_OFFSET = 80
_AXES = (-3, -2, -1)


@dataclass(frozen=True, eq=False)
class Coupling(EnergyTerm):
    """Half of the sum over all x and y of `target`(x) `weights`(x, y) `source`(y) is an energy."""

    occupants: Occupants
    weights: Array  # by the sites of x and y in their cells, and the offset from x to y
    target: Array  # by occupant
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

    def weight(self, ours: Any, theirs: Any, here: Any, there: Any) -> Any:
        """That for sites in the cells `here` and `there`."""
        offset = (
            (y // q - x // q) % side
            for x, y, q, side in zip(
                here, there, self.block or (1, 1, 1), self.weights.shape[2:], strict=True
            )
        )
        return self.weights[ours, theirs, *offset]

    @property
    def reach(self) -> Array:
        feels = self.occupants.by_part(self.target != 0, np.logical_or)
        return np.outer(feels, self.allowed.any(axis=1))

    def energy(self, states: Array, numbers: Array) -> Array:
        pairs = (self.target[states] * self.field(states)).reshape(len(states), -1)
        return np.asarray(numbers[self.slot] * pairs.sum(axis=1) / 2)

    def change(self, states: Array, numbers: Array) -> Change:
        grid, target, source = self.occupants.grid, self.target, self.source
        field = np.moveaxis(self.field(states), -1, 0)

        def energies(events: Placements) -> tuple[Any, Any]:
            placed = events.only(events.changes)
            cells = grid.reduced(placed.cell)
            # A row that is filled up changes from empty to empty there, which adds nothing.
            old, new = (
                (each * placed.changes).T[..., None, None, None, None] for each in placed[2:4]
            )
            before: Any = 0.0
            after: Any = 0.0
            for site in range(placed.size):
                felt = grid.gathered(field, placed.basis[:, site], cells[:, site])
                before, after = before + target[old[site]] * felt, after + target[new[site]] * felt
            # The fields count a pair among the changed sites twice, and with its old occupants.
            for one, other in itertools.product(range(placed.size), repeat=2):
                weight = self._between(placed.basis, cells, one, other)
                before = before - weight * target[old[one]] * source[old[other]] / 2
                after = after + weight * target[new[one]] * (
                    source[new[other]] / 2 - source[old[other]]
                )
            return numbers[self.slot] * before, numbers[self.slot] * after

        return energies

    def _between(self, basis: Array, cells: Array, one: int, other: int) -> Any:
        """The weight between two sites of each placement; under ml, by cell too."""
        sides = self.occupants.grid.sides
        origin = np.ix_(*map(np.arange, sides)) if self.block else (0, 0, 0)
        ours, theirs = (basis[:, site].reshape(-1, 1, 1, 1, 1) for site in (one, other))
        here, there = (
            [x + n.reshape(ours.shape) for x, n in zip(origin, cells[:, site].T, strict=True)]
            for site in (one, other)
        )
        return self.weight(ours, theirs, here, there) + self.own[ours] * (one == other)

    def bounds(self, numbers: Array) -> Array:
        products = numbers[self.slot] * np.outer(self.target, np.unique(self.source))
        least = self.occupants.by_part(products.min(axis=1), np.minimum)
        most = self.occupants.by_part(products.max(axis=1), np.maximum)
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


def _holding(occupants: Occupants, entry: Entry, kind: str | None) -> Array:
    """By occupant, 1 for those that are this end of a pair."""
    holds = np.isin(occupants.part_of, entry.parts)
    if kind is not None and occupants.kinds is not None:
        holds &= occupants.kind_of(
            np.arange(occupants.count), 0
        ) == occupants.grid.crystal.kinds.index(kind)
    return holds.astype(float)


def couplings_of(profile: Profile, occupants: Occupants) -> list[Coupling]:
    """One for a term within a species, and one each way for a term between two."""
    _require_room(grid := occupants.grid)
    if profile.images:
        weights = power_law(grid, profile.images)
    else:
        weights = _tabulated(grid, profile.reach, profile.at)
    kinds = (profile.kinds or (None,)) * 2
    one, other = map(partial(_holding, occupants), profile.entries, kinds)
    allowed, own = np.outer(*profile.sites), np.zeros(grid.crystal.basis)
    if not allowed.all():
        weights = weights * allowed[..., None, None, None]
    if not one @ other:
        return [
            Coupling(occupants, weights, one, other, profile.slot, allowed, own),
            Coupling(occupants, _turned(weights), other, one, profile.slot, allowed.T, own),
        ]
    # A pair that fits either way round has the mean of its two readings.
    readings = np.maximum(allowed.astype(int) + allowed.T, 1)[..., None, None, None]
    weights = (weights + _turned(weights)) / readings
    return [Coupling(occupants, weights, one, one, profile.slot, allowed | allowed.T, own)]


def coulomb(occupants: Occupants, charges: Array, slot: int) -> Coupling:
    """The charges are by occupant."""
    grid = occupants.grid
    grid.crystal.require_distinct_positions()
    if sum(grid.periodic) == 1:
        raise InputError(
            "need two or three periodic axes, or none: along one alone, the energy of a net "
            "charge has no limit"
        )
    _require_room(grid)
    basis = grid.crystal.basis
    every = np.ones((basis, basis), bool)
    return Coupling(occupants, power_law(grid, 1.0), charges, charges, slot, every, np.zeros(basis))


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
