"""Interactions of short range: a cluster expansion, of which listed pairs are the simplest case.

A *local field* sums, for one site and one set of occupants, the energies of the clusters that ask
that set of the site and whose other sites match. An event's energies are sums of the local fields
on the sites that it changes. Only a cluster on two or more of those needs a correction.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import hashed, joined, numbered
from mlkmc.models.system.occupants import ANYTHING, Occupants
from mlkmc.models.system.patterns import Placements, Surroundings
from mlkmc.models.system.terms.term import Change, EnergyTerm

EXCLUDED, STEADY = -1, -2  # in place of a slot: an infinite energy, and any that follows no ramp
_CHUNK = 2**22  # matches that are worked out at once


class Columns(NamedTuple):
    """The local fields of one cell. Exclusions, and each energy on a ramp, have their own."""

    basis: Array
    asks: Array
    slot: Array  # EXCLUDED, STEADY or that of a ramp
    of_site: Array  # by cluster and site; -1 for none


class Reads(NamedTuple):
    """The local fields that events depend on, with their weights in the energies."""

    event: Array
    cell: Array
    column: Array
    before: Array
    after: Array


def sums_of_matches(occupants: Occupants, placed: Placements, states: Array, weights: Any) -> Array:
    """By state and cell, sums over the placements that match. `weights` has a row for each sum."""
    shape, weights = states.shape[:-1], scipy.sparse.csc_array(weights)
    total, size = np.zeros((weights.shape[0], *shape)), max(_CHUNK // math.prod(shape), 1)
    for first in range(0, len(placed.weight), size):
        rows = slice(first, first + size)
        matches = placed.where(rows).match(occupants, states).reshape(-1, math.prod(shape))
        total += (weights[:, rows] @ matches).reshape(total.shape)
    return total


def by_group(groups: Array, count: int, values: Array) -> Any:
    """The matrix that weighs each row by its value, and sums the rows of each group."""
    return scipy.sparse.coo_array((values, (groups, np.arange(len(groups)))), (count, len(groups)))


@dataclass(frozen=True, eq=False)
class Clusters(EnergyTerm):
    occupants: Occupants
    placed: Placements  # a cluster's energy is its weight times the number in its slot
    slot: Array
    term: Array  # the number of the term that each comes from
    follows_ramp: Array

    @classmethod
    def joined(cls, occupants: Occupants, parts: Sequence["Clusters"]) -> "Clusters":
        columns = (
            np.concatenate([np.zeros(0, kind), *(getattr(each, name) for each in parts)])
            for name, kind in (("slot", int), ("term", int), ("follows_ramp", bool))
        )
        return cls(occupants, Placements.joined([each.placed for each in parts]), *columns)

    def __len__(self) -> int:
        return len(self.slot)

    def where(self, rows: Any) -> "Clusters":
        columns = self.slot[rows], self.term[rows], self.follows_ramp[rows]
        return Clusters(self.occupants, self.placed.where(rows), *columns)

    @cached_property
    def exclusions(self) -> "Clusters":
        return self.where(self.slot == EXCLUDED)

    def energies(self, numbers: Array) -> Array:
        """That of each cluster, with 0 for an exclusion."""
        return np.asarray(numbers[self.slot] * self.placed.weight * (self.slot != EXCLUDED))

    def _amounts(self, numbers: Array) -> Array:
        """What each adds to its local fields. Exclusions are counted, and a ramp is left out."""
        energies = np.where(self.follows_ramp, self.placed.weight, self.energies(numbers))
        return np.where(self.slot == EXCLUDED, 1.0, energies)

    def _factors(self, numbers: Array) -> Array:
        """By column, what turns its amounts into energies."""
        return np.where(self.columns.slot < 0, 1.0, numbers[self.columns.slot])

    @cached_property
    def columns(self) -> Columns:
        placed, of_site = self.placed, np.full(self.placed.asks.shape, -1)
        rows, sites = np.nonzero(placed.asks != ANYTHING)
        slot = np.where(self.follows_ramp | (self.slot == EXCLUDED), self.slot, STEADY)[rows]
        keys = placed.basis[rows, sites], placed.asks[rows, sites], slot
        first, of_site[rows, sites] = numbered(*keys)
        return Columns(*(each[first] for each in keys), of_site)  # type: ignore[call-arg]

    def holders(self, occupants: Array, basis: Array) -> tuple[Array, Array]:
        """For occupants on sites of the cell: pairs of one of them, and a column that holds it."""
        columns, keys = self._members
        rows, found = joined(basis * self.occupants.count + occupants, keys)
        return rows, columns[found]

    def held_by(self, columns: Array) -> tuple[Array, Array]:
        """Pairs of one of these columns, and the root of an occupant that it holds."""
        rows, found = joined(columns, self._members[0])
        return rows, self._members[1][found]

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        table, sets = self.occupants.members(self.columns.asks)
        own, held = np.nonzero(table[:, :-1])
        columns, found = joined(sets, own)
        return columns, self.columns.basis[columns] * self.occupants.count + held[found]

    def around_each_site(self) -> Iterator[tuple[Array, Array, Placements]]:
        """Clusters, the column of one of their sites, and their other sites as seen from that."""
        for site, columns in enumerate(self.columns.of_site.T):
            placed = self.placed.where(rows := np.flatnonzero(columns >= 0))
            others = placed.moved(placed.cell[:, site]).only(np.arange(placed.size) != site)
            yield rows, columns[rows], others

    def pairs_of_sites(self) -> Iterator[tuple[Array, int, int]]:
        """Each two places in a cluster, either way round, with the clusters that have both."""
        for one, other in itertools.permutations(range(self.placed.size), 2):
            yield np.flatnonzero(self.columns.of_site[:, max(one, other)] >= 0), one, other

    # An event's energies

    def reads(self, events: Placements) -> Reads:
        event, site = np.nonzero(events.changes)
        old, new, basis = (
            each[event, site] for each in (events.asks, events.becomes, events.basis)
        )
        held = [self.holders(each, basis) for each in (old, new, self.occupants.emptied(old))]
        row, column = map(np.concatenate, zip(*held, strict=True))
        first, group = numbered(row, column)
        sizes = [len(rows) for rows, _ in held]
        before, after = (np.bincount(group, np.repeat(w, sizes)) for w in ((1, 0, -1), (0, 1, -1)))
        row, kept = row[first], (before != 0) | (after != 0)
        reads = event[row], events.cell[event, site][row], column[first], before, after
        return Reads(*(each[kept] for each in reads))

    def corrections(self, events: Placements, reads: Reads) -> Surroundings:
        """A field takes the other changed sites as they were. This puts that right."""
        grid, occupants = self.occupants.grid, self.occupants
        event, cluster, origin = self._on_two_changed_sites(reads)
        ours, theirs = (
            self.placed.where(cluster).moved(-origin),
            events.only(events.changes).where(event),
        )
        # For each site of the cluster, which of the changed sites it is.
        is_it = np.stack(
            [
                theirs.changes[:, [site]]
                & (ours.basis == theirs.basis[:, [site]])
                & ~grid.reduced(ours.cell - theirs.cell[:, [site]]).any(axis=2)
                for site in range(theirs.size)
            ]
        )
        is_changed, which = is_it.any(axis=0) & (ours.asks != ANYTHING), is_it.argmax(axis=0)
        old, new = (np.take_along_axis(each, which, 1) * is_changed for each in theirs[2:4])
        table, sets = occupants.members(ours.asks)
        was, will, emptied = (
            table[sets, each] | ~is_changed for each in (old, new, occupants.emptied(old))
        )
        others_were = (~was).sum(axis=1, keepdims=True) == ~was
        weight = np.where(self.slot[cluster] == EXCLUDED, 1, ours.weight)
        before, after = (
            weight
            * (
                holds.all(axis=1) * 1
                - emptied.all(axis=1)
                - ((holds * 1 - emptied) * others_were).sum(axis=1)
            )
            for holds in (was, will)
        )
        found = Surroundings(
            event, ours.only(~is_changed), self.slot[cluster], before, after, 0 * weight
        )
        return found.where((before != 0) | (after != 0))

    def _on_two_changed_sites(self, reads: Reads) -> tuple[Array, Array, Array]:
        """Rows of an event, such a cluster, and the offset to the cluster's cell."""
        grid, placed, of_site = self.occupants.grid, self.placed, self.columns.of_site
        one, other = joined(reads.event, reads.event)
        one, other = one[one < other], other[one < other]
        apart = grid.reduced(reads.cell[other] - reads.cell[one])
        wanted = hashed(reads.column[one], reads.column[other], *apart.T)
        found = [np.zeros((0, 5), int)]
        for rows, first, second in self.pairs_of_sites():
            apart = grid.reduced(placed.cell[rows, second] - placed.cell[rows, first])
            pair, row = joined(
                wanted, hashed(of_site[rows, first], of_site[rows, second], *apart.T)
            )
            origin = grid.reduced(reads.cell[one[pair]] - placed.cell[rows[row], first])
            found.append(np.column_stack([reads.event[one[pair]], rows[row], origin]))
        every = np.concatenate(found)
        every = every[numbered(*every.T)[0]]
        return every[:, 0], every[:, 1], every[:, 2:]

    @cached_property
    def _known(self) -> dict[int, tuple[Placements, Reads, Surroundings]]:
        return {}

    def _dependence_of(self, events: Placements) -> tuple[Reads, Surroundings]:
        if id(events) not in self._known:  # it keeps them, so their id stays theirs
            reads = self.reads(events)
            self._known[id(events)] = events, reads, self.corrections(events, reads)
        return self._known[id(events)][1:]

    def _local_fields(self, states: Array, numbers: Array) -> Array:
        """By column, state and cell, in amounts."""
        count, amounts = len(self.columns.slot), self._amounts(numbers)
        fields = np.zeros((count, *states.shape[:-1]))
        for rows, columns, others in self.around_each_site():
            fields += sums_of_matches(
                self.occupants, others, states, by_group(columns, count, amounts[rows])
            )
        return fields

    def change(self, states: Array, numbers: Array) -> Change:
        """The energy after is infinite where an event leads to an excluded state."""
        if not len(self):
            return lambda _: (0.0, 0.0)
        grid, fields = self.occupants.grid, self._local_fields(states, numbers)

        def energies(events: Placements) -> tuple[Any, Any]:
            (reads, near), count = self._dependence_of(events), len(events.weight)
            if not len(reads.event) + len(near.event):
                return 0.0, 0.0
            ours = _weights(
                reads, self.columns.slot[reads.column], self._factors(numbers)[reads.column], count
            )
            values = grid.gathered(fields, reads.column, grid.reduced(reads.cell))
            sums = ours @ values.reshape(len(values), states[..., 0].size)
            sums = sums.reshape(3 * count, *states.shape[:-1])
            if len(near.slot):
                weights = _weights(near, near.slot, numbers[near.slot], count)
                sums += sums_of_matches(self.occupants, near.conditions, states, weights)
            before, after, excluded = np.split(sums, 3)
            return before, np.where(excluded > 0.5, np.inf, after)

        return energies

    # Whole states

    def matches(self, states: Array) -> Iterator[tuple[slice, Array]]:
        """Some clusters at a time, and where they match: by cluster, state and cell."""
        size = max(_CHUNK // states[..., 0].size, 1)
        for rows in (slice(first, first + size) for first in range(0, len(self), size)):
            yield rows, self.placed.where(rows).match(self.occupants, states)

    def energy(self, states: Array, numbers: Array) -> Array:
        total, energies = np.zeros(len(states)), self.energies(numbers)
        for rows, matches in self.matches(states):
            counts = (
                matches.reshape(*matches.shape[:2], -1).view(np.uint8).sum(axis=2, dtype=np.uint32)
            )
            total += energies[rows] @ counts
            total[counts[self.slot[rows] == EXCLUDED].any(axis=0)] = np.inf
        return total

    # Bounds

    @cached_property
    def reach(self) -> Array:
        occupants = self.occupants
        reach = np.zeros((occupants.count, occupants.grid.crystal.basis), bool)
        basis, held = np.divmod(self._members[1], occupants.count)
        reach[held, basis] = True
        reach |= reach[occupants.emptied(np.arange(occupants.count))]  # to fill is to end empty
        return (
            occupants.by_part(reach, np.logical_or)
            & (np.arange(len(occupants.parts.names)) > 0)[:, None]
        )

    def bounds(self, numbers: Array) -> Array:
        least, most = self._sums(self.energies(numbers))
        bounds = np.array([(least - most[0]).min(axis=1), (most - least[0]).max(axis=1)])
        return bounds * (np.arange(len(least)) > 0)

    def largest(self, energies: Array) -> Array:
        """By part, a bound on the size of what it gains, for any energies by cluster."""
        most = self._sums(np.abs(energies))[1]
        return np.asarray((most + most[0]).max(axis=1) * (np.arange(len(most)) > 0))

    def _sums(self, energies: Array) -> Array:
        """By part and site of the cell, the least and the most of the clusters that it is in."""
        sums = np.zeros((2, *self.reach.shape))
        if len(self):
            cluster, alike, case, place, owner = self._rivals
            merged = np.bincount(alike, energies[cluster])
            for total, extreme in zip(sums, (np.minimum, np.maximum), strict=True):
                by_place = np.zeros(len(owner))
                extreme.at(by_place, place, np.bincount(case, extreme(merged, 0)))
                np.add.at(total.ravel(), owner, by_place)
        return sums

    @cached_property
    def _rivals(self) -> tuple[Array, ...]:
        """Clusters on the same sites that ask for different parts cannot match together.

        So each site of each cluster is grouped with those that are alike, those into cases that
        ask for the same parts, those by the places of the other sites, and those by who feels them.
        """
        occupants, found = self.occupants, []
        for rows, columns, others in self.around_each_site():
            table, sets = occupants.members(others.asks)
            parts = occupants.by_part(table[:, :-1].T, np.logical_or)
            part = np.where(parts.sum(axis=0) == 1, parts.argmax(axis=0), -1)[sets]
            is_asked = others.asks != ANYTHING
            where = hashed(others.basis, *np.moveaxis(occupants.grid.reduced(others.cell), -1, 0))
            place, case, asks = (
                (hashed(where, each) * is_asked).sum(axis=1) for each in (0, part, others.asks)
            )
            place = np.where(
                (is_asked & (part < 0)).any(axis=1), asks, place
            )  # a list has no rival
            found.append((rows, columns, place, case, asks))
        cluster, column, place, case, asks = map(np.concatenate, zip(*found, strict=True))
        table, sets = occupants.members(self.columns.asks)
        own, parts = np.nonzero(occupants.by_part(table[:, :-1].T, np.logical_or).T)
        row, held = joined(sets[column], own)
        owner = parts[held] * occupants.grid.crystal.basis + self.columns.basis[column[row]]
        keys = owner, place[row], case[row], asks[row], sets[column[row]]
        first_alike, alike = numbered(*keys)
        first_case, case = numbered(*(each[first_alike] for each in keys[:3]))
        first_place, place = numbered(*(each[first_alike][first_case] for each in keys[:2]))
        return cluster[row], alike, case, place, owner[first_alike][first_case][first_place]


def _weights(rows: Reads | Surroundings, slot: Array, factor: Array, events: int) -> Any:
    """By event: the energy before, that after, and the excluded clusters that it would make."""
    excludes = slot == EXCLUDED
    values = (
        rows.before * factor * ~excludes,
        rows.after * factor * ~excludes,
        (rows.after - rows.before) * excludes,
    )
    sums = rows.event + events * np.arange(3)[:, None]
    places = sums.ravel(), np.tile(np.arange(len(slot)), 3)
    return scipy.sparse.coo_array((np.concatenate(values), places), (3 * events, len(slot)))
