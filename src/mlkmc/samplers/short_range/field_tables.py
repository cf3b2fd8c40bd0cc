"""The tables that keep the local fields up to date. Nothing here imports Numba.

When an occupant comes to a site or leaves it, each cluster that asks for it there adds to the field
of each of its other sites, provided that the rest match. A tree finds those.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Triple
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.rows import numbered, starts_of
from mlkmc.models.system.occupants import ANYTHING
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.terms.clusters import EXCLUDED, Clusters
from mlkmc.samplers.parts.records import from_columns, record
from mlkmc.samplers.short_range.event_types import Shifts
from mlkmc.samplers.short_range.trees import Tree, tree_of

_OUTSIDE = -(2**40)  # in place of a cell beyond an open edge
TARGET = record("x y z column")  # a field that an update adds to
# A whole number of its column's unit, so that adding and removing a particle leaves no trace; and
# the limits within which every bound on a rate that reads it holds.
FIELD = np.dtype([("value", "i8"), ("low", "f4"), ("high", "f4")], align=True)


class Edges(NamedTuple):
    """What finds the cell at an offset, round a periodic edge or beyond an open one.

    A pair term may have thousands of offsets, which is too many for a Layout.
    """

    sides: Triple
    wrapped: Array  # for each axis, what a coordinate adds to a cell's number
    origins: Triple  # where each axis has its coordinate 0 in `wrapped`
    margins: Triple  # from this far inside the lattice, no offset reaches an edge


class Updates(NamedTuple):
    columns: int
    tree: Tree  # with a root for each occupant on each site of the cell, and a row for each update
    edges: Edges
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
    return Edges(grid.sides, np.concatenate(wrapped), tuple(origins), tuple(margins))


class FieldTables:
    def __init__(self, clusters: Clusters, shifts: Shifts) -> None:
        self.clusters, occupants, columns = clusters, clusters.occupants, clusters.columns
        grid, count = occupants.grid, len(columns.slot)
        root, cluster, column, offset, loads, conditions = self._contributions()
        roots = grid.crystal.basis * occupants.count
        tree, node = tree_of(occupants, shifts, roots, root, conditions)
        first, self._update = numbered(node, *offset.T, column)
        self._cluster, self._column, self._loads = cluster, column, loads
        offset, column = offset[first], column[first]
        self.most_updates = int(np.bincount(root[first]).max(initial=0))  # of one root
        owner, own = clusters.holders(*np.divmod(np.arange(roots), occupants.count)[::-1])
        is_energy = columns.slot[own] != EXCLUDED
        self.updates = Updates(
            count,
            tree.with_rows(node[first]),
            _edges_of(grid, offset),
            from_columns(TARGET, *offset.T, column),
            offset @ grid.strides * count + column,
            starts_of(owner[is_energy], roots).astype(np.int32),
            own[is_energy].astype(np.int32),
        )

    def _contributions(self) -> tuple[Array, Array, Array, Array, Array, Placements]:
        """For each cluster, site that changes, occupant there, and other site: the root, the
        cluster, the field and the offset to it, whether it counts in loading, and the conditions."""
        clusters, occupants = self.clusters, self.clusters.occupants
        of_site, placed = clusters.columns.of_site, clusters.placed
        is_inside = ~occupants.holds(placed.asks, occupants.outside)
        found: list[tuple[Array, ...]] = [
            (*np.zeros((3, 0), int), np.zeros((0, 3), int), np.zeros(0, bool))
        ]
        conditions, sites = [], np.arange(placed.size)
        for rows, source, target in clusters.pairs_of_sites():
            row, root = clusters.held_by(of_site[rows, source])
            seen = placed.where(rows := rows[row])
            seen = seen.moved(seen.cell[:, source])
            # A state is loaded with all sites in place, so just one of them may add each cluster.
            loads = (is_inside[rows] & (sites != target)).argmax(axis=1) == source
            found.append(
                (
                    root,
                    rows,
                    of_site[rows, target],
                    occupants.grid.reduced(seen.cell[:, target]),
                    loads,
                )
            )
            conditions.append(seen.only((sites != source) & (sites != target)))
        return *map(np.concatenate, zip(*found, strict=True)), Placements.joined(conditions)  # type: ignore[return-value]

    def most(self, numbers: Array) -> Array:
        """By column, a bound on the size of its amounts."""
        of_site, amounts = self.clusters.columns.of_site, np.abs(self.clusters.amounts(numbers))
        rows, sites = np.nonzero(of_site >= 0)
        return np.bincount(of_site[rows, sites], amounts[rows], self.updates.columns)

    def units(self, numbers: Array) -> tuple[Array, Array, Array, Array]:
        """By column its unit, and its value in any state; by update its units, and those in loading."""
        clusters, amounts = self.clusters, self.clusters.amounts(numbers)
        unit = np.ldexp(1.0, np.maximum(np.frexp(self.most(numbers))[1] - 61, -1000))
        unit[clusters.columns.slot == EXCLUDED] = 1
        start, (units, loaded) = (
            np.zeros(len(unit), np.int64),
            np.zeros((2, len(self.updates.targets)), np.int64),
        )
        alone = np.flatnonzero((clusters.placed.asks != ANYTHING).sum(axis=1) == 1)
        own = clusters.columns.of_site[alone, 0]
        np.add.at(start, own, np.rint(amounts[alone] / unit[own]).astype(np.int64))
        each = np.rint(amounts[self._cluster] / unit[self._column]).astype(np.int64)
        np.add.at(units, self._update, each)
        np.add.at(loaded, self._update, each * self._loads)
        return unit, start, units, loaded
