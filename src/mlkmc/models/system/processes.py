"""A process in one direction, with its species numbered and its places found."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import Geometry, Placement, orientations, placements
from mlkmc.models.system.laws.law import Energies, Law, feels, forms_of, log_factor
from mlkmc.models.system.terms.term import SiteChange


@dataclass(frozen=True, eq=False)
class DirectedProcess:
    """A process as written, or its reverse. The two together are an elementary step."""

    name: str
    step: str  # the name of the process as written
    before: tuple[int, ...]
    after: tuple[int, ...]
    is_reverse: bool
    law: Law
    rate: int  # these three are slots
    barrier: int
    alpha: int
    barrier_by_site: Array | None
    geometry: Geometry
    grid: Grid

    @property
    def roles(self) -> tuple[int, ...]:
        """Equal for sites that are asked the same, and so may swap."""
        changes = list(zip(self.before, self.after, strict=True))
        return tuple(map(changes.index, changes))

    @cached_property
    def placements(self) -> tuple[Placement, ...]:
        return placements(self.grid, self.geometry, self.roles)

    @cached_property
    def basis(self) -> Array:
        """By placement, which of the cell's sites each of its own is."""
        return np.array([[site.basis for site in each.unwrapped] for each in self.placements])

    @property
    def length(self) -> float:
        """The distance between its first site and its last."""
        crystal = self.grid.crystal
        first, *_, last = orientations(crystal, self.geometry)[0]
        return float(np.linalg.norm(crystal.position(last) - crystal.position(first)))

    @cached_property
    def changed(self) -> list[int]:
        return [i for i, species in enumerate(self.before) if species != self.after[i]]

    @property
    def involved(self) -> list[int]:
        """The species on the sites that change, before and after."""
        return [side[i] for side in (self.before, self.after) for i in self.changed]

    @cached_property
    def moves(self) -> list[tuple[int, int]]:
        """The sites between which a particle moves, paired in the order of writing."""
        moves: list[tuple[int, int]] = []
        for species in set(self.before):
            sides = self.before, self.after
            moves += zip(
                *([i for i in self.changed if s[i] == species] for s in sides), strict=False
            )
        return moves

    @property
    def feels(self) -> Energies:
        """For each energy, whether its rate depends on it."""
        return feels(self.law, self.is_reverse)

    def forms(self, alpha: float) -> Array:
        return forms_of(self.law, alpha, self.is_reverse)

    def log_factor(self, numbers: Array, energies: Energies) -> Any:
        """The logarithm of its rate over its prefactor."""
        return log_factor(self.law, numbers[self.alpha], self.is_reverse, energies)

    def sites(self, placement: Placement, cells: Any) -> list[SiteChange]:
        """What it asks of each of its sites, when it lies on these cells."""
        return [
            SiteChange(
                tuple(
                    (x + n) % side
                    for x, n, side in zip(cells, site.cell, self.grid.sides, strict=True)
                ),
                *site,
                before,
                after,
            )
            for site, before, after in zip(placement.sites, self.before, self.after, strict=True)
        ]

    def barrier_on(self, first: SiteChange, numbers: Array) -> Any:
        """Its barrier, by where its first site is."""
        if self.barrier_by_site is None:
            return numbers[self.barrier]
        return self.barrier_by_site.reshape(*self.grid.sides, -1)[*first.cells, first.basis]
