"""Patterns laid on the lattice, with what they ask of each site and what they make of it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Sites
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import KindNames
from mlkmc.lattice.rows import hashed, members, numbered
from mlkmc.models.system.occupants import ANYTHING, NOTHING, Occupants, seen_from
from mlkmc.models.system.parts import Entries, Entry

SAME = -1  # what a site becomes that does not change
_Condition = tuple[tuple[int, ...], int]  # a site, as its cell and basis, and what is asked of it


class Placements(NamedTuple):
    """Ways to lay patterns on a cell, one a row.

    Every cell has each, unless it crosses an open edge. Short rows are filled up with sites of
    which anything is asked.
    """

    cell: Array  # by row, site and axis, on the infinite lattice
    basis: Array
    asks: Array  # sets of occupants; a single one where the site changes
    becomes: Array  # an occupant, or SAME
    weight: Array  # by row; below 1 where a lattice is so small that several cells have the same

    @classmethod
    def of(cls, sites: Sites, asks: Array) -> "Placements":
        return cls(*sites, asks, np.full(asks.shape, SAME), np.ones(len(asks)))

    @classmethod
    def joined(cls, parts: Sequence["Placements"]) -> "Placements":
        rows, size = sum(len(p.weight) for p in parts), max((p.size for p in parts), default=1)
        blank = Sites(np.zeros((rows, size, 3), int), np.zeros((rows, size), int))
        whole, first = cls.of(blank, np.full((rows, size), ANYTHING)), 0
        for part in parts:
            for ours, theirs in zip(whole, part, strict=True):
                ours[first : first + len(theirs), *map(slice, theirs.shape[1:])] = theirs
            first += len(part.weight)
        return whole

    @property
    def size(self) -> int:
        return int(self.basis.shape[1])

    @property
    def sites(self) -> Sites:
        return Sites(self.cell, self.basis)

    @property
    def changes(self) -> Array:
        return np.asarray(self.becomes != SAME)

    def where(self, rows: Any) -> "Placements":
        return Placements(*(column[rows] for column in self))

    def columns(self, sites: Any) -> "Placements":
        cell, basis, asks, becomes = (each[:, sites] for each in self[:-1])
        return Placements(cell, basis, asks, becomes, self.weight)

    def moved(self, origin: Array) -> "Placements":
        """Seen from another cell for each row."""
        return self._replace(cell=self.cell - origin[:, None])

    def undone(self) -> "Placements":
        asks = np.where(self.changes, self.becomes, self.asks)
        return self._replace(asks=asks, becomes=np.where(self.changes, self.asks, SAME))

    def only(self, kept: Array) -> "Placements":
        """With just these sites, moved to the front."""
        kept = kept & (self.asks != ANYTHING)
        order = np.argsort(~kept, axis=1, kind="stable")[:, : kept.sum(axis=1).max(initial=1)]
        place = np.arange(len(order))[:, None], order
        asks, becomes = np.where(kept, self.asks, ANYTHING), np.where(kept, self.becomes, SAME)
        cell = self.cell[place] * kept[place][..., None]
        return Placements(cell, self.basis[place], asks[place], becomes[place], self.weight)

    def match(self, occupants: Occupants, states: Array) -> Array:
        """By row, stacked state and cell, whether each site holds what is asked of it."""
        grid, found = occupants.grid, np.ones((len(self.weight), *states.shape[:-1]), bool)
        table, sets = occupants.members(self.asks)
        first, plane = numbered(self.basis.ravel(), sets.ravel())
        # The outside reads as False, so a set that holds it is looked up by its complement.
        table, is_turned = table ^ table[:, -1:], table[:, -1]
        by_basis = np.moveaxis(states, -1, 0)[self.basis.flat[first]]
        planes = table[sets.flat[first].reshape(-1, 1, 1, 1, 1), by_basis]
        for site, which in enumerate(plane.reshape(sets.shape).T):
            rows = np.flatnonzero(self.asks[:, site] != ANYTHING)
            holds = grid.gathered(planes, which[rows], grid.reduced(self.cell[rows, site]))
            holds[is_turned[sets[rows, site]]] ^= True
            found[slice(None) if len(rows) == len(found) else rows] &= holds
        return found


class Identity(NamedTuple):
    """Placements that ask the same of the same sites, from whichever cell, have the same key."""

    key: Array
    anchor: Array  # a cell of each that is the same for those with one key
    repeats: Array  # the cells from which a small lattice gives just these sites


def identity_of(grid: Grid, placed: Placements, in_order: bool = False) -> Identity:
    """With `in_order`, they must also list those sites in one order."""
    order = [np.arange(placed.size)] * in_order
    roles, is_asked = hashed(placed.asks, placed.becomes, *order), placed.asks != ANYTHING
    keys = np.full(placed.basis.shape, np.iinfo(np.int64).max)
    for site in range(placed.size):
        readings = (hashed(seen_from(grid, placed.sites, site), roles) * is_asked).sum(axis=1)
        np.copyto(keys[:, site], readings, where=is_asked[:, site])
    key, anchor = keys.min(axis=1), placed.cell[np.arange(len(keys)), keys.argmin(axis=1)]
    in_its_cell = is_asked & ~grid.reduced(placed.cell - anchor[:, None]).any(axis=2)
    return Identity(key, anchor, (keys == key[:, None]).sum(axis=1) // in_its_cell.sum(axis=1))


def changed_sites(before: Entries, after: Entries) -> list[int]:
    """A particle that changes in any part changes in all."""
    return [
        site
        for site, old in enumerate(before)
        if any(before[each] != after[each] for each in (site, *old.mates))
    ]


def laid(
    occupants: Occupants,
    sites: Sites,
    at: KindNames,
    before: Entries,
    after: Entries | None = None,
    by_site: bool = False,
) -> tuple[Placements, Array]:
    """A pattern on these sites, repeats included, and the row of `sites` that each came from.

    A site that is `any` asks only that it is there, and of its kind. With `by_site`, it does not
    matter which sites hold the same particle.
    """
    crystal, rows, after = occupants.grid.crystal, np.arange(len(sites.basis)), after or before
    layer, kinds = np.full(sites.basis.shape, -1), (at or (None,)) * len(before)
    changed = changed_sites(before, after)
    for site, (old, kind) in enumerate(zip(before, kinds, strict=False)):
        if crystal.may_be is not None and (site in changed or kind or (at and old.parts)):
            may_be = crystal.may_be[:, sites.basis[rows, site]].T
            kept, own = np.nonzero(may_be & [kind in (None, each) for each in crystal.kinds])
            rows, layer = rows[kept], layer[kept]
            layer[:, site] = own
    placed = Placements.of(sites.where(rows), np.zeros(layer.shape, int))
    for site in range(len(before)):
        seen = (
            tuple(Entry(e.parts * (i == site)) for i, e in enumerate(before)) if by_site else before
        )
        placed.asks[:, site] = occupants.asked(placed.sites, seen, site, layer[:, site])
        if site in changed:
            placed.becomes[:, site] = occupants.asked(placed.sites, after, site, layer[:, site])
    can_match = (placed.asks != NOTHING).all(axis=1)
    return placed.where(can_match), rows[can_match]


def distinct(
    occupants: Occupants, placed: Placements, is_any: Sequence[bool], each_map: bool = False
) -> Placements:
    """Those that ask the same of the same sites count once, whichever sites are `any`.

    With `each_map`, that one weighs as much as the orders in which they list their other sites.
    """
    grid, is_asked = occupants.grid, ~np.array(is_any)
    bare = placed._replace(asks=np.where(is_asked, placed.asks, ANYTHING))
    identity = identity_of(grid, bare, each_map)
    bare = bare._replace(weight=bare.weight / identity.repeats)
    first, group = numbered(identity.key)
    # An `any` site matters only if it may lie beyond an open edge, or be of the wrong kind.
    asked, is_open = placed.cell[:, is_asked], ~np.array(grid.periodic)
    sticks_out = (placed.cell < asked.min(axis=1)[:, None]) | (
        placed.cell > asked.max(axis=1)[:, None]
    )
    table, sets = occupants.members(placed.asks)
    matters = ~is_asked & (
        (sticks_out & is_open).any(axis=2) | ~np.take(table[:, :-1].all(axis=1), sets)
    )
    is_plain = np.isin(group, group[~matters.any(axis=1)])
    found, others = [bare.where(np.sort(first[is_plain[first]]))], np.flatnonzero(~is_plain)
    for rows in (others[each] for each in members(group[others])):
        cells = placed.cell[rows] + (identity.anchor[rows[0]] - identity.anchor[rows])[:, None]
        places = np.dstack([grid.reduced(cells), placed.basis[rows]])
        ways = {
            frozenset(zip(map(tuple, where[own].tolist()), asks[own].tolist(), strict=True))
            for where, asks, own in zip(places, placed.asks[rows], matters[rows], strict=True)
        }
        found += [_with_conditions(occupants, bare.where(rows[:1]), case) for case in _cases(ways)]
    whole = Placements.joined(found)
    whole = whole.where((whole.asks != NOTHING).all(axis=1))
    if each_map:
        first, group = numbered(identity_of(grid, whole).key)
        whole = whole.where(first)._replace(weight=np.bincount(group, whole.weight))
    return whole.moved(whole.cell[:, is_asked.argmax()])


def _cases(ways: set[frozenset[_Condition]]) -> Iterator[dict[_Condition, bool]]:
    """Cases that rule each other out, and together say that all conditions of some way hold."""
    if frozenset() in ways:
        yield {}
    elif ways:
        condition = min(min(ways, key=lambda way: (len(way), sorted(way))))
        for holds in (True, False):
            rest = {way - {condition} for way in ways if holds or condition not in way}
            yield from (case | {condition: holds} for case in _cases(rest))


def _with_conditions(
    occupants: Occupants, one: Placements, case: dict[_Condition, bool]
) -> Placements:
    allowed: dict[tuple[int, ...], Array] = {}
    for (site, wanted), holds in case.items():
        fits = occupants.members(np.array([wanted]))[0][0] == holds
        allowed[site] = allowed.get(site, True) & fits
    places = np.array([list(allowed)])
    more = Placements.of(
        Sites(places[..., :3], places[..., 3]),
        occupants.set_of(np.array([*allowed.values()]))[None],
    )
    cell, basis, asks, becomes = map(np.hstack, zip(one[:-1], more[:-1], strict=True))
    return Placements(cell, basis, asks, becomes, one.weight)


def implied_sites(occupants: Occupants, entries: Entries) -> list[int]:
    """The further parts of whole particles: the first part's occupant already tells of them."""
    particles = occupants.parts.whole_particles(entries) if occupants.layers == 1 else []
    return [site for _, sites in particles for site in sites[1:]]


class Surroundings(NamedTuple):
    """What sites that do not change add to the energies of events, where they hold what is asked.

    Each weight multiplies the number in the slot.
    """

    event: Array  # a row of its placements, in whose frame the conditions are
    conditions: Placements
    slot: Array
    before: Array  # the three weights
    after: Array
    barrier: Array

    @classmethod
    def joined(cls, parts: Sequence["Surroundings"]) -> "Surroundings":
        def column(name: str, kind: type) -> Array:
            return np.concatenate([np.zeros(0, kind), *(getattr(each, name) for each in parts)])

        conditions = Placements.joined([each.conditions for each in parts])
        weights = (column(name, float) for name in cls._fields[3:])
        return cls(column("event", int), conditions, column("slot", int), *weights)

    def where(self, rows: Any) -> "Surroundings":
        return Surroundings(
            self.event[rows], self.conditions.where(rows), *(each[rows] for each in self[2:])
        )
