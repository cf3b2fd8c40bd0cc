"""Interactions that reach few sites, as a list of pairs."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid
from mlkmc.models.system.terms.profiles import Profile
from mlkmc.models.system.terms.term import PairTerm, SiteChange

# What a species on a site of cell 0 feels of another: `shape` times the number in `slot`.
PAIR = np.dtype(
    [
        *((name, "i8") for name in ("species", "basis", "other_species", "other_basis", "slot")),
        ("cell", "i8", 3),
        ("shape", "f8"),
    ]
)
_bonds_within = lru_cache(maxsize=16)(Grid.bonds)


def pairs_of(profile: Profile, grid: Grid) -> Array:
    """Each pair is here twice, once from either end."""
    bonds = _bonds_within(grid, profile.reach)
    with np.errstate(all="ignore"):
        shape = profile.shape(bonds.distance)
    if not np.isfinite(shape).all():
        raise InputError("the energies overflow; use milder parameters")
    (one, other), (ours, theirs) = profile.species, profile.sites
    ways = {(one, other): ours[bonds.first] & theirs[bonds.second]}
    ways[other, one] = theirs[bonds.first] & ours[bonds.second] | ways.get((other, one), False)
    parts = []
    for (species, partner), allowed in ways.items():
        rows = np.zeros(len(shape), PAIR)
        rows["species"], rows["other_species"], rows["slot"] = species, partner, profile.slot
        rows["basis"], rows["other_basis"], rows["cell"], rows["shape"] = *bonds[:3], shape
        parts.append(rows[allowed & (shape != 0)])
    return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class ListedPairs(PairTerm):
    grid: Grid
    species: int  # how many there are
    rows: Array  # of PAIR, sorted by species and site

    @classmethod
    def of(cls, grid: Grid, species: int, parts: Iterable[Array]) -> "ListedPairs":
        rows = np.concatenate([np.zeros(0, PAIR), *parts])
        return cls(grid, species, rows[np.lexsort((rows["basis"], rows["species"]))])

    def energies(self, numbers: Array) -> Array:
        """That of each row."""
        return numbers[self.rows["slot"]] * self.rows["shape"]

    @cached_property
    def first_row(self) -> Array:
        """Where the rows of each species and site start, and then the end of the last."""
        basis = self.grid.crystal.basis
        owners = self.rows["species"] * basis + self.rows["basis"]
        return np.searchsorted(owners, np.arange(self.species * basis + 1))

    def felt_by(self, species: int, basis: int) -> Array:
        owner = species * self.grid.crystal.basis + basis
        return self.rows[self.first_row[owner] : self.first_row[owner + 1]]

    @cached_property
    def _rows_by_sites(self) -> dict[tuple[int, ...], list[int]]:
        found = defaultdict(list)
        keys = np.column_stack([self.rows[name] for name in ("basis", "other_basis", "cell")])
        for row, key in enumerate(keys.tolist()):
            found[tuple(key)].append(row)
        return found

    def rows_between(self, ours: int, theirs: int, here: Any, there: Any) -> list[int]:
        """Those between two sites, in the cells `here` and `there`."""
        return self._rows_by_sites.get((ours, theirs, *self.grid.between(here, there)), [])

    @cached_property
    def reach(self) -> Array:
        return (np.diff(self.first_row) > 0).reshape(self.species, -1)

    def energy(self, states: Array, numbers: Array) -> Array:
        total = np.zeros(len(states))
        for pair, energy in zip(self.rows, self.energies(numbers), strict=True):
            present = states[..., pair["basis"]] == pair["species"]
            both = (present & self._has_partner(states, pair)).reshape(len(states), -1)
            total += energy * np.count_nonzero(both, axis=1)
        return total / 2

    def local_field(self, states: Array, numbers: Array) -> Callable[[int, int], Any]:
        def field(species: int, basis: int) -> Array:
            total = np.zeros(states.shape[:-1])
            for pair in self.felt_by(species, basis):
                total += numbers[pair["slot"]] * pair["shape"] * self._has_partner(states, pair)
            return total

        return field

    def _has_partner(self, states: Array, pair: Any) -> Array:
        present = states[..., pair["other_basis"]] == pair["other_species"]
        return self.grid.shifted(present, pair["cell"].tolist())

    def between(self, numbers: Array, one: SiteChange, other: SiteChange) -> Any:
        # The two are equally far apart in every cell where the event fits.
        rows = self.rows[self.rows_between(one.basis, other.basis, one.offset, other.offset)]
        table = np.zeros((self.species, self.species))
        energies = numbers[rows["slot"]] * rows["shape"]
        np.add.at(table, (rows["species"], rows["other_species"]), energies)
        return lambda ours, theirs: table[ours, theirs]

    def bounds(self, numbers: Array) -> Array:
        return self.bounds_with(self.energies(numbers))

    def bounds_with(self, energies: Array) -> Array:
        """The same, for any energies by row. Each neighbour holds its best or its worst species."""
        fields = np.zeros((2, *self.reach.shape))
        if len(energies):
            partner_of, neighbour_of, owner_of = self._neighbours
            for row, extreme in zip(fields, (np.minimum, np.maximum), strict=True):
                by_neighbour = np.zeros(len(owner_of))
                extreme.at(by_neighbour, neighbour_of, np.bincount(partner_of, energies))
                np.add.at(row.ravel(), owner_of, by_neighbour)
        return np.array([fields[0].min(axis=1), fields[1].max(axis=1)])

    @cached_property
    def _neighbours(self) -> tuple[Array, Array, Array]:
        """Rows grouped by partner, those by the site that holds it, and those by who feels it."""
        rows = self.rows
        owner = rows["species"] * self.grid.crystal.basis + rows["basis"]
        keys = np.column_stack([owner, rows["other_basis"], rows["cell"], rows["other_species"]])
        partners, partner_of = np.unique(keys, axis=0, return_inverse=True)
        neighbours, neighbour_of = np.unique(partners[:, :-1], axis=0, return_inverse=True)
        return partner_of.ravel(), neighbour_of.ravel(), neighbours[:, 0]
