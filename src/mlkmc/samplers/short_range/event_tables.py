"""The part of the pattern kernel's tables that no rate changes: what can happen where, and what
that touches.

Each event type belongs to one of its sites, its *anchor*. An occupant on a site of the cell is the
*root* of a tree that finds the events anchored there. Its *watchers* are the anchors that ask for
it, and a local field's *readers* are those with a rate that depends on it.
Nothing here imports Numba.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import joined, numbered, starts_of
from mlkmc.models.channels import Channels
from mlkmc.models.system.occupants import ANYTHING
from mlkmc.models.system.patterns import Placements, implied_sites
from mlkmc.models.system.rules import Rules
from mlkmc.samplers.parts.records import from_columns, record
from mlkmc.samplers.short_range.dependence import (
    CLASS,
    EXCLUSIONS,
    RISE,
    SORTS,
    Dependence,
    Summands,
    dependence_of,
)
from mlkmc.samplers.short_range.event_types import EventTypes, Shifts, first_changed_cell
from mlkmc.samplers.short_range.field_tables import FieldTables
from mlkmc.samplers.short_range.trees import Tree, tree_of

_EMPTY_SHARE, _PARTICLE_SHARE = 1.0, 0.3  # guesses, where the start does not tell
_MOST_ROWS_AHEAD = 5
_RATHER_A_PARTICLE, _RATHER_A_CHANGE = 3, 2

# Its reads of exclusions come first, then those of its barrier, its rise and its class. It is
# plain if it has only those of its rise, and no array enters its rate.
# The barrier's three say where an array of barriers is read, and its column is -1 if there is none.
EVENT_TYPE = record(
    "first_exclusion first_barrier first_rise last_read last_class is_plain is_shared is_smooth "
    "has_classes channel barrier_column barrier_shift barrier_basis"
)
# Its own column is the one field that its occupant feels, or -1. It is read once for all events.
# It is flat if the tree ends at its children, and no rate there must be worked out on its own.
ROOT = record("first_watcher last_watcher own_column has_shared is_flat")
# An anchor, which is meant only if the bit of its occupant, modulo 64, is set.
ANCHOR = record("shift basis", int64="occupants")


class Events(NamedTuple):
    tree: Tree  # its rows are event types: first those that are fixed or shared, then the others
    no_node: int  # one past the last
    types: Array
    roots: Array
    watchers: Array  # of ANCHOR
    first_reader: Array  # by column
    readers: Array  # of ANCHOR


class SiteArrays(NamedTuple):
    """The energies and barriers that were given site by site."""

    columns: int
    column_of: Array  # by occupant, that of its energy; -1 for none
    values: Array  # by site and column


def _renumbered(summands: Summands, order: Array) -> Summands:
    """Sorted by their events' new numbers, and then by sort."""
    summands = summands._replace(event=order.argsort()[summands.event])
    return summands.where(np.lexsort((summands.sort, summands.event)))


class EventTables:
    """Worked out in time that is linear in the sites of the cell.

    An event's rate is *fixed*, or is *shared*: a number times one factor for all that leave its
    anchor, as under the Arrhenius law. The kernel sums those by node, and the rest one by one.
    """

    def __init__(
        self,
        rules: Rules,
        rows: Array,
        clusters: Array,
        shares: Array | None,
        is_mild: Array,
        channels: Channels | None = None,
    ) -> None:
        """It has these rows of the placements and of the clusters. `shares` has the share of each
        kind of site that each part holds, or NaN, and `is_mild` says by process whether its rate
        may be split into two factors with no overflow. With `channels`, events know their
        classes."""
        self.rules, self.grid, self.shifts = rules, rules.grid, Shifts(rules.grid)
        self._roots = self.grid.crystal.basis * rules.occupants.count
        root, origin, conditions = self._anchored(rows, shares)
        tree, node = tree_of(rules.occupants, self.shifts, self._roots, root, conditions)
        self.channels = channels
        has_classes = channels.has_classes[rows] if channels else np.zeros(len(rows), bool)
        felt = rules.clusters.where(clusters)
        dependence = dependence_of(rules, felt, rows, origin, has_classes)
        self.fields = FieldTables(felt, dependence, self.shifts, self._changing_roots(rows))
        reads = dependence.reads
        readers = self.anchors_by(
            reads.source, self.fields.updates.columns, root[reads.event], reads.cell
        )
        own_column, is_own = self._own_columns(root, reads)
        reads_own = np.bincount(reads.event[is_own], minlength=len(rows)) > 0
        dependence = dependence._replace(reads=reads.where(~is_own))
        is_shared, varies = self._how_rates_vary(
            rules.process_of[rows], dependence, reads_own, is_mild
        )

        # From here on, event types are numbered in the order of the tree's nodes.
        order = np.lexsort((varies, node))
        self.types = EventTypes(rules, rows[order], origin[order], self.shifts)
        self.root, self.node, self.reads_own = root[order], node[order], reads_own[order]
        self.is_shared, self.varies = is_shared[order], varies[order]
        self.reads, self.constants = (_renumbered(each, order) for each in dependence[2:])
        self.read_shifts = self.shifts.of(self.reads.cell)
        self.site_arrays, barriers = self._site_arrays()
        roots, watchers = self._root_table(conditions.where(order), own_column)
        tree = tree.with_rows(self.node, self.varies)
        self.events = Events(
            tree, len(tree.nodes), self._type_table(barriers), roots, watchers, *readers
        )
        if rules.couplings:
            self._add_far_shifts()
        self.layout = self.shifts.layout(rules.occupants.count)

    def _anchored(self, rows: Array, shares: Array | None) -> tuple[Array, Array, Placements]:
        """By placement: its root, its anchor's cell, and its other conditions as that sees them."""
        placed = self.rules.placements.where(rows)
        is_needed = self._needed_sites(placed, self.rules.process_of[rows])
        anchor = np.arange(len(rows)), self._anchors(placed, is_needed, shares)
        is_needed[anchor], origin = False, placed.cell[anchor]
        root = placed.basis[anchor] * self.rules.occupants.count + placed.asks[anchor]
        return root, origin, placed.moved(origin).only(is_needed)

    def _changing_roots(self, rows: Array) -> Array:
        placed = self.rules.placements.where(rows)
        roots = placed.basis * self.rules.occupants.count + np.array([placed.asks, placed.becomes])
        return np.isin(np.arange(self._roots), roots[:, placed.changes])

    def _type_table(self, barriers: tuple[Array, Array, Array]) -> Array:
        first = starts_of(SORTS * self.reads.event + self.reads.sort, SORTS * len(self.types))
        spans = [*first[:-1].reshape(-1, SORTS).T, first[SORTS::SORTS]]
        is_plain = (spans[EXCLUSIONS] == spans[RISE]) & (not self.site_arrays.columns)
        is_plain[self.constants.event[self.constants.sort == EXCLUSIONS]] = False
        is_smooth = np.take([p.law.is_smooth for p in self.rules.processes], self.types.process_of)
        classed = [each.event[each.sort == CLASS] for each in (self.reads, self.constants)]
        has_classes = np.isin(np.arange(len(self.types)), np.concatenate(classed))
        channel = self.channels.of_placement[self.types.rows] if self.channels else 0 * has_classes
        flags = is_plain & ~has_classes, self.is_shared, is_smooth, has_classes
        return from_columns(EVENT_TYPE, *spans, *flags, channel, *barriers)

    def _root_table(self, conditions: Placements, own_column: Array) -> tuple[Array, Array]:
        """And the watchers."""
        (first, watchers), roots = self._watchers(conditions), np.arange(self._roots)
        is_deep = self.varies | ((conditions.asks != ANYTHING).sum(axis=1) > 1)
        flags = np.isin(roots, self.root[self.is_shared]), ~np.isin(roots, self.root[is_deep])
        return from_columns(ROOT, first[:-1], first[1:], own_column, *flags), watchers

    def _add_far_shifts(self) -> None:
        """The couplings' tables see an event from its first changed cell, and lead back to it."""
        placed = self.types.placed
        self.far_origin = first_changed_cell(placed)
        seen = placed.moved(self.far_origin).cell[placed.changes]
        self.shifts.of(np.vstack([self.far_origin, seen, -placed.cell[placed.changes]]))

    def _needed_sites(self, placed: Placements, process_of: Array) -> Array:
        is_needed = np.ones((len(self.rules.processes), placed.size), bool)
        for row, process in zip(is_needed, self.rules.processes, strict=True):
            row[implied_sites(self.rules.occupants, process.before)] = False
        return np.asarray(is_needed[process_of] & (placed.asks != ANYTHING))

    def _anchors(self, placed: Placements, is_needed: Array, shares: Array | None) -> Array:
        """The site whose occupant is rarest, so that few sites have events to look for."""
        occupants = self.rules.occupants
        is_single = is_needed & (placed.asks < occupants.count)
        part = occupants.part_of[held := placed.asks * is_single]
        share = np.where(part, _PARTICLE_SHARE, _EMPTY_SHARE)
        if shares is not None:
            known = shares[occupants.kind_of(held, placed.basis), part]
            share = np.where(np.isnan(known), share, known + 1e-12)
        share = (
            share
            * np.where(part, 1, _RATHER_A_PARTICLE)
            * np.where(placed.changes, 1, _RATHER_A_CHANGE)
        )
        return np.asarray(np.where(is_single, share, np.inf).argmin(axis=1))

    def _own_columns(self, root: Array, reads: Summands) -> tuple[Array, Array]:
        """By root, its own column if an event reads that; and by read, whether it is such a one."""
        updates = self.fields.updates
        column = np.append(updates.own_columns, 0)[updates.first_own[:-1]]
        column[np.diff(updates.first_own) != 1] = -1
        is_own = (reads.source == column[root[reads.event]]) & (reads.weight == -1)
        is_own &= ~self.grid.reduced(reads.cell).any(axis=1) & (reads.sort != CLASS)
        column[~np.isin(np.arange(len(column)), root[reads.event[is_own]])] = -1
        return column, is_own

    def _how_rates_vary(
        self, process_of: Array, dependence: Dependence, reads_own: Array, is_mild: Array
    ) -> tuple[Array, Array]:
        """By event type, whether its rate is shared, and whether it is worked out on its own."""
        rules = self.rules
        varies = np.array(
            [bool(rules.couplings) or rules.varies_by_site(p) for p in rules.processes]
        )
        varies = varies[process_of]
        varies[dependence.reads.event] = varies[dependence.constants.event] = True
        is_arrhenius = np.array([(p.forms(0.37)[:, 2:] == (1, 0)).all() for p in rules.processes])
        varies |= reads_own & ~(is_arrhenius & is_mild)[process_of]
        return reads_own & ~varies, varies

    def anchors_by(self, key: Array, keys: int, root: Array, cell: Array) -> tuple[Array, Array]:
        """For rows of a key, a root, and a cell as that sees it: the anchors as the cell sees them,
        by key. Returns where each key's start, and those."""
        basis, occupant = np.divmod(root, self.rules.occupants.count)
        shift = self.shifts.of(-cell)
        first, group = numbered(key, shift, basis)
        bits = np.zeros(len(first), np.int64)
        np.bitwise_or.at(bits, group, 1 << occupant % 64)
        anchors = from_columns(ANCHOR, shift[first], basis[first], bits)
        return starts_of(key[first], keys).astype(np.int32), anchors

    def _watchers(self, conditions: Placements) -> tuple[Array, Array]:
        occupants, is_asked = self.rules.occupants, conditions.asks != ANYTHING
        event = np.nonzero(is_asked)[0]
        cell, basis, asks = (each[is_asked] for each in conditions[:3])
        kept = numbered(self.root[event], *cell.T, basis, asks)[0]
        table, sets = occupants.members(asks[kept])
        own, held = np.nonzero(table[:, :-1])
        row, member = joined(sets, own)
        roots, kept = self._roots, kept[row]
        return self.anchors_by(
            basis[kept] * occupants.count + held[member], roots, self.root[event[kept]], cell[kept]
        )

    def _site_arrays(self) -> tuple[SiteArrays, tuple[Array, Array, Array]]:
        """The second says where each event type reads its barrier."""
        by_site, placed = self.rules.site_energy.by_site, self.types.placed
        columns, column = (
            {id(each): each for each in by_site.values()},
            np.full(len(self.types), -1),
        )
        of_part = np.full(len(self.rules.parts.names), -1, np.int32)
        of_part[list(by_site)] = [list(columns).index(id(each)) for each in by_site.values()]
        for process, own in self.types.by_process:
            if (values := process.barrier_by_site) is not None:
                columns[id(values)] = values
                column[own] = list(columns).index(id(values))
        arrays = SiteArrays(
            len(columns),
            of_part[self.rules.occupants.part_of],
            np.array([*columns.values()], float).T.flatten(),
        )
        return arrays, (
            column,
            self.shifts.of(placed.cell[:, 0] * (column >= 0)[:, None]),
            placed.basis[:, 0],
        )

    @property
    def most_changes(self) -> int:
        return int(self.types.placed.changes.sum(axis=1).max())

    @property
    def most_updates(self) -> int:
        """The most fields that one event can add to."""
        return 2 * self.most_changes * self.fields.most_updates

    @property
    def most_stale(self) -> int:
        """The most anchors that one event can affect."""
        roots = self.events.roots
        watchers = 2 * (roots["last_watcher"] - roots["first_watcher"]).max()
        readers = self.most_updates * np.diff(self.events.first_reader).max(initial=0)
        return int(min(self.most_changes * (1 + watchers) + readers, self.grid.sites))

    def rows_ahead(self) -> Array:
        """From a cell to its likes in the nearest rows of cells whose fields an event touches."""
        targets = self.fields.updates.targets
        offsets = np.vstack([np.zeros(3, int), np.transpose([targets[axis] for axis in "xyz"])])
        offsets[:, len(self.grid.crystal.vectors) - 1] = 0  # cells along a row lie side by side
        steps = np.unique(offsets @ self.grid.strides)
        return steps[np.argsort(np.abs(steps), kind="stable")[:_MOST_ROWS_AHEAD]]
