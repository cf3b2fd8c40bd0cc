"""A site's *occupant* is one number for all that a sampler must know of the site.

Most often it is the number of the species. For a species on several sites, it also tells which
part is there and where the others lie, so partners can never be confused. Where the kinds of site
differ from cell to cell, it tells the kind too: each kind has a *layer* of numbers of its own.
So all that follows deals with single sites, on a lattice whose cells are alike.

What a pattern *asks* of a site is a set of occupants. A set of one has that occupant's number, and
any other a hash of its members.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Sites
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.rows import hashed, looked_up, numbered, repeated
from mlkmc.models.system.parts import Entries, Parts

MOST_OCCUPANTS = 8000
ANYTHING, NOTHING = -1, -2  # the set of all occupants and the outside, and the empty set


def seen_from(grid: Grid, sites: Sites, site: int) -> Array:
    """A number for each site of each pattern, by where it lies from one of them."""
    cells = grid.reduced(sites.cell - sites.cell[:, [site]])
    return hashed(sites.basis, *np.moveaxis(cells, -1, 0))


class Occupants:
    def __init__(
        self, grid: Grid, parts: Parts, footprints: Mapping[int, Sites], kinds: Array | None
    ) -> None:
        """`footprints` has the ways in which each species of several parts can lie. `kinds` is by
        site, and only where those differ between cells."""
        self.grid, self.parts, self.kinds = grid, parts, kinds
        self.footprints = {species: self._distinct(each) for species, each in footprints.items()}
        # By part and site of the cell, the footprints that have it there, and then -1.
        self._footprints_at: dict[int, Array] = {}
        widths = np.ones(len(parts.names), int)
        for species, sites in self.footprints.items():
            for part, basis in enumerate(sites.basis.T, parts.first[species]):
                counts = np.bincount(basis, minlength=grid.crystal.basis)
                widths[part] = counts.max(initial=1)
                self._footprints_at[part] = np.full((len(counts), widths[part]), -1)
                self._footprints_at[part][repeated(counts)] = basis.argsort(kind="stable")
        self.first = np.append(0, np.cumsum(widths))  # by part, within a layer
        self.layers = 1 if kinds is None else len(grid.crystal.kinds)
        self.per_layer = int(self.first[-1])
        self.count = self.outside = self.layers * self.per_layer  # the latter is beyond an edge
        if self.count > MOST_OCCUPANTS:
            raise InputError(
                f"a site can be held in {self.count:,} ways, by each part of each footprint on "
                f"each kind that varies, and the limit is {MOST_OCCUPANTS:,}",
                "denticity" if footprints else "lattice",
            )
        self.part_of = np.tile(np.repeat(np.arange(len(widths)), widths), self.layers)
        self.species_of = parts.species_of[self.part_of].astype(np.int8)
        self._tags = hashed(np.arange(self.count + 1))
        self._sets = {
            ANYTHING: np.ones(self.count + 1, bool),
            NOTHING: np.zeros(self.count + 1, bool),
        }

    def _distinct(self, sites: Sites) -> Sites:
        cells = self.grid.reduced(sites.cell - sites.cell[:, :1])
        first = numbered(*sites.basis.T, *cells.reshape(-1, 3 * cells.shape[1]).T)[0]
        return Sites(sites.cell - sites.cell[:, :1], sites.basis).where(first)

    # What an occupant is

    def emptied(self, occupants: Any) -> Any:
        return occupants - occupants % self.per_layer

    def kind_of(self, occupants: Any, basis: Any) -> Any:
        if self.kinds is None:
            return self.grid.crystal.kind_of[np.broadcast_arrays(basis, occupants)[0]]
        return np.broadcast_arrays(occupants // self.per_layer, basis)[0]

    @cached_property
    def site_kinds(self) -> Array:
        """The kind of each site: of the lattice, or of a cell where all cells are alike."""
        return self.grid.crystal.kind_of if self.kinds is None else self.kinds

    @property
    def empty_lattice(self) -> Array:
        layers = np.zeros(self.grid.sites, np.int16) if self.kinds is None else self.kinds
        return (layers * self.per_layer).astype(np.int16)

    def by_part(self, values: Array, reduce: np.ufunc) -> Array:
        """From values by occupant, along the first axis."""
        layers = reduce.reduce(values.reshape(self.layers, self.per_layer, *values.shape[1:]))
        return np.asarray(reduce.reduceat(layers, self.first[:-1]))

    def footprint_of(self, part: int, occupants: Array, basis: Array) -> Array:
        return self._footprints_at[part][basis, occupants % self.per_layer - self.first[part]]

    def holding(self, species: int, sites: Sites) -> Array:
        """The first layer's occupants for particles on these sites; -1 for no known footprint."""
        first, known = self.parts.first[species], self.footprints.get(species)
        if known is None:
            return np.full(sites.basis.shape, self.first[first])
        ours, theirs = (hashed(*seen_from(self.grid, each, 0).T) for each in (sites, known))
        rows, found = looked_up(ours, theirs), []
        for part, basis in enumerate(sites.basis.T, first):
            found.append(
                self.first[part]
                + (self._footprints_at[part][basis] == rows[:, None]).argmax(axis=1)
            )
        return np.where(rows[:, None] < 0, -1, np.transpose(found))

    # Sets of them

    def set_of(self, members: Array) -> Array:
        """The number of each row's set."""
        sizes, sets = members.sum(axis=1), (members @ self._tags) & (2**62 - 1) | 2**62
        sets = np.where(sizes > 1, sets, np.where(sizes, members.argmax(axis=1), NOTHING))
        for number, row in zip(*np.unique(sets, return_index=True), strict=True):
            if sizes[row] > 1:
                self._sets[int(number)] = members[row].copy()
        return sets

    def members(self, sets: Array) -> tuple[Array, Array]:
        """A row for each distinct set, by occupant and then the outside; and each set's row."""
        distinct, rows = np.unique(sets, return_inverse=True)
        table = distinct[:, None] == np.arange(self.count + 1)
        for row in np.flatnonzero((distinct < 0) | (distinct > self.count)):
            table[row] = self._sets[int(distinct[row])]
        return table, rows.reshape(sets.shape)

    def holds(self, sets: Array, occupants: Any) -> Array:
        table, rows = self.members(sets)
        return table[rows, occupants]

    def asked(self, sites: Sites, entries: Entries, site: int, layer: Array) -> Array:
        """The set that a pattern asks of one of its sites, in a layer or with -1 in any."""
        parts, own = self.parts, entries[site].parts
        allowed = np.isin(self.part_of[: self.per_layer], own or range(len(parts.names)))[None]
        which = np.zeros(len(layer), int)
        for part in set(own) & self._footprints_at.keys():
            if (fits := self._fitting(sites, entries, site, part)) is not None:
                allowed = np.broadcast_to(allowed, (len(layer), self.per_layer)).copy()
                allowed[:, self.first[part] : self.first[part + 1]] = fits
                which = np.arange(len(layer))
        first, group = numbered((allowed @ self._tags[: self.per_layer])[which], layer)
        in_layer = (layer[first, None] < 0) | (layer[first, None] == np.arange(self.layers))
        members = (in_layer[:, :, None] & allowed[which[first], None]).reshape(-1, self.count)
        return self.set_of(np.pad(members, ((0, 0), (0, 1))))[group]

    def _fitting(self, sites: Sites, entries: Entries, site: int, part: int) -> Array | None:
        """By pattern, which footprints of a part cover its mates, and no other site that could
        hold the same species. None if all do."""
        parts, mates = self.parts, entries[site].mates
        species, rank = parts.species_of[part], parts.rank[part]
        others = [
            other
            for other, entry in enumerate(entries)
            if other not in (site, *mates)
            and any(parts.species_of[each] == species and each != part for each in entry.parts)
        ]
        if not (mates or others):
            return None
        rows = self._footprints_at[part][sites.basis[:, site]]
        if not (fits := rows >= 0).any():
            return fits
        covered = seen_from(self.grid, self.footprints[species], rank)[rows]
        ours = seen_from(self.grid, sites, site)
        for mate in mates:
            fits &= covered[..., parts.rank[entries[mate].parts[0]]] == ours[:, [mate]]
        for other in others:
            fits &= (covered != ours[:, other, None, None]).all(axis=2)
        return fits
