"""The local fields, each with limits that it may move within.

A site is binned under a bound on its rates, and narrows the limits on the fields that it reads to
where that bound holds. So an update only compares, and few sites are rebinned. A field that has
left its limits is a *stray*.
"""

from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.parts.intrinsics import quotient, trailing_zeros, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.sites import Triple
from mlkmc.samplers.short_range.event_tables import EventTables
from mlkmc.samplers.short_range.event_types import Layout
from mlkmc.samplers.short_range.field_tables import FIELD, LIMIT_BITS, NO_LIMIT, Edges, Updates
from mlkmc.samplers.short_range.matching import Place, walk
from mlkmc.samplers.short_range.trees import MASK_BITS


class LocalField(NamedTuple):
    updates: Updates
    values: Array  # of FIELD, by cell and column
    strays: Array  # room for those of one event
    widest: int  # that limits open to; below 0, every change makes a stray


def local_field_of(tables: EventTables, sees_every_change: bool) -> LocalField:
    updates = tables.fields.updates
    return LocalField(
        updates,
        np.zeros(tables.grid.cells * updates.columns, FIELD),
        np.zeros(tables.most_updates + 1, np.int64),
        -NO_LIMIT if sees_every_change else NO_LIMIT,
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
    upper = entry.value >> LIMIT_BITS
    return bool((upper < entry.low) | (upper > entry.high))


@inline
def open_limits(field: LocalField, entry: Any) -> None:
    entry.low, entry.high = -field.widest, field.widest


@inline
def narrow(entry: Any, down: int, up: int) -> None:
    upper = entry.value >> LIMIT_BITS
    entry.low, entry.high = max(entry.low, upper - down), min(entry.high, upper + up)


@inline
def _add_inside(
    field: LocalField, units: Array, start: int, node: Any, sign: int, strays: int
) -> int:
    """Strays are unpredictable, so each sets a bit, and they are listed after the loop."""
    first, steps = widen(node.first_row), field.updates.inner_steps
    while first < node.last_row:
        last, bits = min(first + MASK_BITS, node.last_row), 0
        for row in range(first, last):
            entry = field.values[start + steps[row]]
            entry.value += sign * units[row]
            bits = 2 * bits + is_stray(entry)
        while bits:
            field.strays[strays] = start + steps[last - 1 - trailing_zeros(bits)]
            bits, strays = bits & (bits - 1), strays + 1
        first = last
    return strays


@compiled
def _add_at_edge(
    field: LocalField, units: Array, cell: int, node: int, sign: int, strays: int
) -> int:
    updates, point = field.updates, _coordinates_of(field.updates.edges, cell)
    for row in range(updates.tree.nodes[node].first_row, updates.tree.nodes[node].last_row):
        there = _cell_at(updates.edges, point, updates.targets[row])
        if there >= 0:
            index = there * updates.columns + updates.targets[row].column
            field.values[index].value += sign * units[row]
            if is_stray(field.values[index]):
                field.strays[strays], strays = index, strays + 1
    return strays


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
    """Add an occupant to the fields around it, or take it away. Returns the count of strays."""
    updates, tree = field.updates, field.updates.tree
    is_inner, count, tree.found[0] = updates.is_inner[place[0]], 1, root
    if tree.nodes[root].first_branch < tree.nodes[root].last_branch:
        count = walk(tree, layout, occupied, place, root)
    for index in range(count):
        node = widen(tree.found[index])
        if is_inner:
            strays = _add_inside(
                field, units, place[0] * updates.columns, tree.nodes[node], sign, strays
            )
        else:
            strays = _add_at_edge(field, units, place[0], node, sign, strays)
    return strays


@inline
def energy_at(field: LocalField, columns: Array, cell: int, root: int) -> float:
    """That of the clusters that an occupant is in, or would be in."""
    updates, total = field.updates, 0.0
    for row in range(updates.first_own[root], updates.first_own[root + 1]):
        column = updates.own_columns[row]
        total += columns[column].energy * field.values[cell * updates.columns + column].value
    return total
