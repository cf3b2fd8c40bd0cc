"""The tables that keep the local fields up to date. Nothing here imports Numba.

When an occupant comes to a site or leaves it, each term that asks for it there changes its field,
provided that the term's other sites match. A tree finds those.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Triple
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.rows import joined, numbered, starts_of
from mlkmc.models.system.occupants import ANYTHING
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.terms.clusters import EXCLUDED, STEADY, Clusters
from mlkmc.samplers.parts.records import from_columns, record
from mlkmc.samplers.short_range.dependence import Dependence
from mlkmc.samplers.short_range.event_types import Shifts
from mlkmc.samplers.short_range.trees import Tree, tree_of

_OUTSIDE = -(2**40)  # in place of a cell beyond an open edge
TARGET = record("x y z column")  # a field that an update adds to
# A whole number of its column's unit, so that adding and removing a particle leaves no trace; and
# the limits on its upper half, within which every bound on a rate that reads it holds.
FIELD = record("low high", int64="value")
LIMIT_BITS, NO_LIMIT = 32, 2**30  # the upper half of a field stays within half of the latter


class Edges(NamedTuple):
    """What finds the cell at an offset, round a periodic edge or beyond an open one.

    A pair term may have thousands of offsets, which is too many for a Layout.
    """

    sides: Triple
    wrapped: Array  # for each axis, what a coordinate adds to a cell's number
    origins: Triple  # where each axis has its coordinate 0 in `wrapped`


class Updates(NamedTuple):
    columns: int
    tree: Tree  # with a root for each occupant on each site of the cell, and a row for each update
    edges: Edges
    is_inner: Array  # by cell, whether no update from it reaches an edge
    targets: Array  # of TARGET, by update
    inner_steps: Array  # by update, from a cell's first field to its own, far from every edge
    first_own: Array  # by root
    own_columns: Array  # those that hold its occupant, and so sum to its energy


def _edges_of(grid: Grid, offsets: Array) -> Edges:
    margins, origins = np.abs(offsets).max(axis=0, initial=0).tolist(), []
    wrapped: list[Array] = []
    for (side, wraps), margin, stride in zip(grid.axes, margins, grid.strides, strict=True):
        origins.append(sum(map(len, wrapped)) + margin)
        places = np.arange(-margin, side * bool(len(offsets)) + margin)
        inside = wraps | ((places >= 0) & (places < side))
        wrapped.append(np.where(inside, places % side * stride, _OUTSIDE))
    return Edges(grid.sides, np.concatenate(wrapped), tuple(origins))


def _inner_cells(grid: Grid, offsets: Array) -> Array:
    is_inner = np.zeros(grid.sides, np.uint8)
    margins = np.abs(offsets).max(axis=0, initial=0).tolist()
    is_inner[*(slice(margin, -margin or None) for margin in margins)] = 1
    return is_inner.ravel()


class Units(NamedTuple):
    """The fields' whole numbers, for one set of energies."""

    unit: Array  # by column
    start: Array  # by column, its value in any state
    least_change: Array  # by column, in units
    updates: Array
    loaded: Array  # by update, what it adds while a state is loaded


class FieldTables:
    def __init__(
        self, clusters: Clusters, dependence: Dependence, shifts: Shifts, can_change: Array
    ) -> None:
        """`can_change` says by root whether an event puts that occupant there or takes it."""
        self.occupants, self.terms, self.slots = (
            clusters.occupants,
            dependence.terms,
            dependence.column_slots,
        )
        grid, roots = self.occupants.grid, len(can_change)
        root, self._term, offset, self._loads, conditions = self._contributions()
        tree, node = tree_of(self.occupants, shifts, roots, root, conditions)
        first, self._update = numbered(node, *offset.T, self.terms.column[self._term])
        offset, column = offset[first], self.terms.column[self._term[first]]
        self._can_change = can_change[root[first]]
        self.most_updates = int(np.bincount(root[first]).max(initial=0))  # of one root
        owner, own = clusters.holders(*np.divmod(np.arange(roots), self.occupants.count)[::-1])
        is_energy = self.slots[own] != EXCLUDED
        self.updates = Updates(
            len(self.slots),
            tree.with_rows(node[first]),
            _edges_of(grid, offset),
            _inner_cells(grid, offset),
            from_columns(TARGET, *offset.T, column),
            offset @ grid.strides * len(self.slots) + column,
            starts_of(owner[is_energy], roots).astype(np.int32),
            own[is_energy].astype(np.int32),
        )

    def _contributions(self) -> tuple[Array, Array, Array, Array, Placements]:
        """For each term, site of it, and occupant asked there: the root, the term, the offset to
        its field, whether it counts in loading, and the other conditions."""
        occupants, conditions = self.occupants, self.terms.conditions
        table, sets = occupants.members(conditions.asks)
        term, site = np.nonzero(conditions.asks != ANYTHING)
        own, held = np.nonzero(table[:, :-1])
        row, member = joined(sets[term, site], own)
        term, site = term[row], site[row]
        # A state is loaded with all sites in place, so just one of them may add each term.
        loads = table[sets, -1].argmin(axis=1)[term] == site
        origin, root = (
            conditions.cell[term, site],
            conditions.basis[term, site] * occupants.count + held[member],
        )
        others = (
            conditions.where(term).moved(origin).only(np.arange(conditions.size) != site[:, None])
        )
        return root, term, occupants.grid.reduced(-origin), loads, others

    def factors(self, numbers: Array) -> Array:
        """By column, the number of any ramp, which its units leave out."""
        return np.where(self.slots < 0, 1.0, numbers[self.slots])

    def units(self, numbers: Array) -> Units:
        column, conditions, slot = self.terms
        amounts = conditions.weight * np.where(self.slots[column] == STEADY, numbers[slot], 1)
        most = np.bincount(column, np.abs(amounts), len(self.slots))
        unit = np.ldexp(1.0, np.maximum(np.frexp(most)[1] - 61, -1000))
        each = np.rint(amounts / unit[column]).astype(np.int64)
        start, (updates, loaded) = (
            np.zeros(len(unit), np.int64),
            np.zeros((2, len(self._can_change)), np.int64),
        )
        np.add.at(start, column, each * (conditions.asks == ANYTHING).all(axis=1))
        np.add.at(updates, self._update, each[self._term])
        np.add.at(loaded, self._update, each[self._term] * self._loads)
        least, counts = np.full(len(unit), np.inf), self._can_change & (updates != 0)
        np.minimum.at(least, self.updates.targets["column"][counts], np.abs(updates[counts]))
        return Units(unit, start, least, updates, loaded)
