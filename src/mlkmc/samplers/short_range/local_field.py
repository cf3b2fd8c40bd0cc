"""The local fields, each with limits that it may move within.

A site is binned under a bound on its rates, and narrows the limits on the fields that it reads to
where that bound holds. So an update only compares, and few sites are rebinned. A field that has
left its limits is a *stray*.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.intrinsics import quotient
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.sites import Triple, is_inside
from mlkmc.samplers.short_range.event_tables import EventTables
from mlkmc.samplers.short_range.event_types import Layout
from mlkmc.samplers.short_range.field_tables import FIELD, Edges, Updates
from mlkmc.samplers.short_range.matching import Place, walk


class LocalField(NamedTuple):
    updates: Updates
    values: Array  # of FIELD, by cell and column
    strays: Array  # room for those of one event
    widest: float  # that limits open to; below 0, every change makes a stray


def local_field_of(tables: EventTables, sees_every_change: bool) -> LocalField:
    updates = tables.fields.updates
    return LocalField(
        updates,
        np.zeros(tables.grid.cells * updates.columns, FIELD),
        np.zeros(tables.most_updates + 1, np.int64),
        -math.inf if sees_every_change else math.inf,
    )


@inline
def _coordinates_of(edges: Edges, cell: int) -> Triple:
    line = quotient(cell, edges.sides[2])
    x = quotient(line, edges.sides[1])
    return x, line - x * edges.sides[1], cell - line * edges.sides[2]


@inline
def _cell_at(edges: Edges, point: Triple, offset: Any) -> int:
    """The cell at a record's x, y and z from a point. It is negative beyond an open edge."""
    wrapped, origins = edges.wrapped, edges.origins
    x, y = wrapped[origins[0] + point[0] + offset.x], wrapped[origins[1] + point[1] + offset.y]
    return int(x + y + wrapped[origins[2] + point[2] + offset.z])


@inline
def is_stray(entry: Any) -> bool:
    rounded = np.float32(entry.value)
    return bool((rounded < entry.low) | (rounded > entry.high))


@inline
def open_limits(field: LocalField, entry: Any) -> None:
    entry.low, entry.high = -field.widest, field.widest


@inline
def narrow(entry: Any, down: float, up: float) -> None:
    value = np.float64(entry.value)
    low, high = np.float32(value - down), np.float32(value + up)
    entry.low = low if low > entry.low else entry.low
    entry.high = high if high < entry.high else entry.high


@inline
def _add(field: LocalField, index: int, units: int, strays: int) -> int:
    entry = field.values[index]
    entry.value += units
    field.strays[strays] = index
    return strays + is_stray(entry)


@inline
def update_field(
    field: LocalField,
    layout: Layout,
    occupied: Array,
    units: Array,
    place: Place,
    root: int,
    sign: int,
    strays: int,
) -> int:
    """Add an occupant to the local fields around it, or take it away. Returns the count of strays."""
    updates, tree = field.updates, field.updates.tree
    node = tree.nodes[root]
    if node.first_row == node.last_row and node.first_branch == node.last_branch:
        return strays
    count, point = (
        walk(tree, layout, occupied, place, root),
        _coordinates_of(updates.edges, place[0]),
    )
    if is_inside(updates.edges.sides, updates.edges.margins, point):
        first = place[0] * updates.columns
        for index in range(count):
            node = tree.nodes[tree.found[index]]
            for row in range(node.first_row, node.last_row):
                strays = _add(field, first + updates.inner_steps[row], sign * units[row], strays)
        return strays
    for index in range(count):
        node = tree.nodes[tree.found[index]]
        for row in range(node.first_row, node.last_row):
            cell = _cell_at(updates.edges, point, updates.targets[row])
            if cell >= 0:
                strays = _add(
                    field,
                    cell * updates.columns + updates.targets[row].column,
                    sign * units[row],
                    strays,
                )
    return strays


@inline
def energy_at(field: LocalField, columns: Array, cell: int, root: int) -> float:
    """That of the clusters that an occupant is in, or would be in."""
    updates, total = field.updates, 0.0
    for row in range(updates.first_own[root], updates.first_own[root + 1]):
        column = updates.own_columns[row]
        total += columns[column].energy * field.values[cell * updates.columns + column].value
    return total
