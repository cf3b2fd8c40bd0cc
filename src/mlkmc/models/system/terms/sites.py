"""The energy of each species on each site."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid
from mlkmc.models.system.terms.term import Change, EnergyTerm, SiteChange


@dataclass(frozen=True, eq=False)
class SiteEnergy(EnergyTerm):
    grid: Grid
    slots: Array  # by species and site of the cell
    zero: int  # the slot of those that were not given
    by_site: dict[int, Array]  # for some species, a value for each site of the lattice instead

    def energy(self, states: Array, numbers: Array) -> Array:
        total = np.zeros(len(states))
        for species in np.flatnonzero((self.slots != self.zero).any(axis=1)).tolist():
            total += (states == species).sum(axis=(1, 2, 3)) @ numbers[self.slots[species]]
        for species, values in self.by_site.items():
            total += (states.reshape(len(states), -1) == species) @ values
        return total

    def change(self, states: Array, numbers: Array) -> Change:
        def on(site: SiteChange, species: int) -> Any:
            if species in self.by_site:
                return self.by_site[species].reshape(*self.grid.sides, -1)[*site.cells, site.basis]
            return numbers[self.slots[species, site.basis]]

        def energies(changes: Sequence[SiteChange], _: Any) -> tuple[Any, Any]:
            return sum(on(c, c.before) for c in changes), sum(on(c, c.after) for c in changes)

        return energies

    def change_by_kind(self, before: Any, after: Any, basis: Any, numbers: Array) -> Any:
        """Without `by_site`, for a process whose sites are `basis` along the last axis."""
        return (numbers[self.slots[after, basis]] - numbers[self.slots[before, basis]]).sum(axis=-1)

    def bounds(self, numbers: Array) -> Array:
        values = numbers[self.slots]
        return np.array([values.min(axis=1), values.max(axis=1)]) + self.bounds_by_site()

    def bounds_by_site(self) -> Array:
        bounds = np.zeros((2, len(self.slots)))
        for species, values in self.by_site.items():
            bounds[:, species] = values.min(), values.max()
        return bounds

    @property
    def reach(self) -> Array:
        has_array = np.isin(np.arange(len(self.slots)), list(self.by_site))
        return np.asarray((self.slots != self.zero) | has_array[:, None])
