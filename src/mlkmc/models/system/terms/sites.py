"""The energy of each species on each site. A particle on several has it at its first part."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid
from mlkmc.models.system.occupants import Occupants
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.terms.term import Change, EnergyTerm


@dataclass(frozen=True, eq=False)
class SiteEnergy(EnergyTerm):
    occupants: Occupants
    slots: Array  # by part and kind of site
    zero: int  # the slot of those that were not given
    by_site: dict[int, Array]  # for some parts, a value for each site of the lattice instead

    def slot_of(self, occupants: Any, basis: Any) -> Any:
        return self.slots[
            self.occupants.part_of[occupants], self.occupants.kind_of(occupants, basis)
        ]

    def energy(self, states: Array, numbers: Array) -> Array:
        total, kinds = np.zeros(len(states)), self.occupants.site_kinds
        parts = (
            states if self.occupants.count == len(self.slots) else self.occupants.part_of[states]
        )
        parts = parts.reshape(len(states), -1, len(kinds))
        for part in np.flatnonzero((self.slots != self.zero).any(axis=1)).tolist():
            total += (parts == part).sum(axis=1) @ numbers[self.slots[part, kinds]]
        for part, values in self.by_site.items():
            total += (parts.reshape(len(states), -1) == part) @ values
        return total

    def _by_kind(self, placed: Placements, occupants: Array, numbers: Array) -> Array:
        slots = self.slot_of(occupants * placed.changes, placed.basis)
        return np.asarray(numbers[slots].sum(axis=1))

    def change_by_kind(self, placed: Placements, numbers: Array) -> Array:
        """By placement, without `by_site`."""
        return self._by_kind(placed, placed.becomes, numbers) - self._by_kind(
            placed, placed.asks, numbers
        )

    def change(self, states: Array, numbers: Array) -> Change:
        grid, part_of = self.occupants.grid, self.occupants.part_of

        def energy(placed: Placements, occupants: Array) -> Array:
            total = self._by_kind(placed, occupants, numbers).reshape(-1, 1, 1, 1, 1)
            for part, values in self.by_site.items():
                rows, sites = np.nonzero(part_of[occupants * placed.changes] == part)
                total = total + np.zeros(grid.sides)
                np.add.at(total, rows, values_on(grid, values, placed, rows, sites))
            return total

        return lambda placed: (energy(placed, placed.asks), energy(placed, placed.becomes))

    def bounds(self, numbers: Array) -> Array:
        values = numbers[self.slots]
        return np.array([values.min(axis=1), values.max(axis=1)]) + self.bounds_by_site()

    def bounds_by_site(self) -> Array:
        bounds = np.zeros((2, len(self.slots)))
        for part, values in self.by_site.items():
            bounds[:, part] = values.min(), values.max()
        return bounds

    @property
    def reach(self) -> Array:
        has_array = np.isin(np.arange(len(self.slots)), list(self.by_site))
        has_energy = (self.slots != self.zero).any(axis=1) | has_array
        return np.repeat(has_energy[:, None], self.occupants.grid.crystal.basis, axis=1)


def values_on(grid: Grid, values: Array, placed: Placements, rows: Any, sites: Any) -> Array:
    """From a value for each site of the lattice: those on some sites of placements, by cell."""
    planes = np.moveaxis(values.reshape(1, *grid.sides, -1), -1, 0)
    return grid.gathered(planes, placed.basis[rows, sites], grid.reduced(placed.cell[rows, sites]))
