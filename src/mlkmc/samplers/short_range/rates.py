"""The rate of one event: an event type on one cell.

No rate law is named here. Each is three *forms*, linear in the event's rise, the least of which is
the log rate. *Couplings* are the interactions of long range, and `far` is what they add to the
rise. It is 0 but in long_range/.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.channels import CLASS_WIDTH, OUTER_CLASS
from mlkmc.samplers.parts.intrinsics import select
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.short_range.event_tables import Events, SiteArrays
from mlkmc.samplers.short_range.event_types import Changes, Layout
from mlkmc.samplers.short_range.local_field import LocalField, narrow
from mlkmc.samplers.short_range.matching import (
    Place,
    cell_beside,
    cell_of,
    changes_of,
    place_of,
    rank_at,
    root_of,
    site_of,
    walk,
)
from mlkmc.samplers.short_range.rate_tables import RateTables

# An event's three forms in the present state, and then their slopes in the rise.
Forms = tuple[float, float, float, float, float, float]
LEAST_LOG = -700.0  # a rate below this counts as 0; a system that could overflow is refused
_BITS_PER_LOG, _BITS_OF_ONE = 2.0**52 / math.log(2), 1023 * 2.0**52


class Tables(NamedTuple):
    """All that a rate depends on."""

    occupied: Array
    layout: Layout
    changes: Changes
    events: Events
    rates: RateTables
    field: LocalField
    by_site: SiteArrays


@inline
def root_at(tables: Tables, site: int) -> tuple[Place, int]:
    layout = tables.layout
    cell = cell_of(layout, site)
    return place_of(layout, cell), root_of(
        layout, site - cell * layout.cell_sites, tables.occupied[site]
    )


@inline
def find_events(tables: Tables, site: int, narrows: bool) -> tuple[Place, int, float]:
    """A site's place, how many nodes in `events.tree.found` hold its events, and its own field."""
    place, root = root_at(tables, site)
    count = walk(tables.events.tree, tables.layout, tables.occupied, place, root)
    return place, count, own_field_of(tables, place[0], root, narrows)


@inline
def child_or_none(tables: Tables, place: Place, row: int) -> int:
    """The node that a branch leads to, or else the one that has no rates. It does not branch."""
    tree = tables.events.tree
    rank = rank_at(tree, tables.layout, tables.occupied, place, tree.branches[row])
    return int(select(rank != 0, tree.branches[row].children + rank, tables.events.no_node))


@inline
def events_of(tables: Tables, index: int) -> range:
    """The event types of one of the nodes that were found."""
    node = tables.events.tree.nodes[tables.events.tree.found[index]]
    return range(np.int64(node.first_row), node.last_row)


@inline
def field_read(tables: Tables, place: Place, read: Any) -> Any:
    cell = cell_beside(tables.layout, place, read.shift)
    return tables.field.values[cell * tables.field.updates.columns + read.column]


@inline
def _energy_on(arrays: SiteArrays, site: int, occupant: int) -> float:
    column = arrays.column_of[occupant]
    return float(arrays.values[site * arrays.columns + column]) if column >= 0 else 0.0


@compiled
def change_by_site(tables: Tables, place: Place, event: int) -> float:
    """The change in the energies that were given site by site."""
    total = 0.0
    for row in changes_of(tables.changes, event):
        change = tables.changes.rows[row]
        site = site_of(tables.layout, place, change)
        total += _energy_on(tables.by_site, site, change.after) - _energy_on(
            tables.by_site, site, change.before
        )
    return total


@inline
def barrier_by_site(tables: Tables, place: Place, event: int) -> float:
    event_type, arrays = tables.events.types[event], tables.by_site
    if event_type.barrier_column < 0:
        return 0.0
    cell = cell_beside(tables.layout, place, event_type.barrier_shift)
    site = cell * tables.layout.cell_sites + event_type.barrier_basis
    return float(arrays.values[site * arrays.columns + event_type.barrier_column])


@inline
def _sum_of_reads(tables: Tables, place: Place, first: int, last: int, narrows: bool) -> float:
    total = 0.0
    for row in range(first, last):
        read = tables.rates.reads[row]
        entry = field_read(tables, place, read)
        total += read.weight * entry.value
        if narrows:
            narrow(entry, read.down, read.up)
    return total


@inline
def _is_excluded(tables: Tables, place: Place, event: int, narrows: bool) -> bool:
    """If so, it sets limits that tell when there is one exclusion fewer."""
    first, last = (
        tables.events.types[event].first_exclusion,
        tables.events.types[event].first_barrier,
    )
    count = tables.rates.events[event].exclusions + _sum_of_reads(tables, place, first, last, False)
    if narrows and count > 0.5:
        _sum_of_reads(tables, place, first, last, True)
    return count > 0.5


@inline
def class_of(tables: Tables, place: Place, event: int, narrows: bool) -> int:
    """How far its channel is from its event type's."""
    event_type = tables.events.types[event]
    if not event_type.has_classes:
        return 0
    change = _sum_of_reads(tables, place, event_type.last_read, event_type.last_class, narrows)
    decades = (change + tables.rates.events[event].class_change) * (1 / CLASS_WIDTH)
    return int(min(max(decades, -OUTER_CLASS), OUTER_CLASS) + (OUTER_CLASS + 0.5)) - OUTER_CLASS


@inline
def log_scale_of(tables: Tables, place: Place, event: int, narrows: bool) -> float:
    """That which its class adds."""
    if not tables.rates.events[event].scaled_by_class:
        return 0.0
    channel = tables.events.types[event].channel + class_of(tables, place, event, narrows)
    return float(tables.rates.class_logs[channel])


@inline
def forms_of(tables: Tables, place: Place, event: int, own_field: float, narrows: bool) -> Forms:
    """With `narrows`, they are the highest that they can be within the limits that it sets."""
    event_type, own = tables.events.types[event], tables.rates.events[event]
    a, b, c = own.a, own.b, own.c
    if not event_type.is_plain:
        if _is_excluded(tables, place, event, narrows):
            return -math.inf, -math.inf, -math.inf, 0.0, 0.0, 0.0
        barrier = _sum_of_reads(
            tables, place, event_type.first_barrier, event_type.first_rise, narrows
        )
        barrier, sites = barrier - own.barrier_slack * narrows, 0.0
        if tables.by_site.columns:
            barrier += tables.rates.window[0].beta * barrier_by_site(tables, place, event)
            sites = tables.rates.window[0].beta * change_by_site(tables, place, event)
        law = tables.rates.laws[tables.changes.spans[event].process]
        scale = log_scale_of(tables, place, event, narrows)
        a += law.barrier_a * barrier + law.site_a * sites + scale
        b += law.barrier_b * barrier + law.site_b * sites + scale
        c += law.barrier_c * barrier + law.site_c * sites + scale
    rise = _sum_of_reads(tables, place, event_type.first_rise, event_type.last_read, narrows)
    rise -= own.own * own_field + (own.slack if narrows else 0.0)
    slopes = own.slope_a, own.slope_b, own.slope_c
    return a + slopes[0] * rise, b + slopes[1] * rise, c + slopes[2] * rise, *slopes


@inline
def own_field_of(tables: Tables, cell: int, root: int, narrows: bool) -> float:
    """Beta times an anchor's own field. With `narrows`, the highest within the limits it sets."""
    column = tables.events.roots[root].own_column
    if column < 0:
        return 0.0
    entry, own = (
        tables.field.values[cell * tables.field.updates.columns + column],
        tables.rates.columns[column],
    )
    if narrows:
        narrow(entry, own.down, own.up)
        return float(own.weight * entry.value + own.slack)
    return float(own.weight * entry.value)


@inline
def log_bound(forms: Forms, far: float) -> float:
    """At least the log rate. It never rises with `far`, and falls no faster than that rises."""
    return min(forms[0] + forms[3] * far, forms[1] + forms[4] * far, forms[2] + forms[5] * far)


@inline
def log_rate(tables: Tables, event: int, forms: Forms, far: float) -> float:
    logarithm = log_bound(forms, far)
    if tables.events.types[event].is_smooth and logarithm > -math.inf:
        gap = forms[0] - forms[1] + (forms[3] - forms[4]) * far
        logarithm -= math.log1p(math.exp(-abs(gap)))
    return logarithm


@compiled
def rate_of(tables: Tables, place: Place, event: int, own_field: float) -> float:
    logarithm = log_rate(tables, event, forms_of(tables, place, event, own_field, False), 0.0)
    return math.exp(logarithm) if logarithm > LEAST_LOG else 0.0


@inline
def exp_bound(logarithm: float) -> float:
    """At least the exponential. The chord of 2^x between whole x is read off a float's bits."""
    bits = np.int64((max(logarithm, LEAST_LOG) + 1e-9) * _BITS_PER_LOG + _BITS_OF_ONE)
    return float(np.int64(bits).view(np.float64))


@inline
def total_rate_of(tables: Tables, site: int, is_bound: bool) -> float:
    """That of all events on a site; or a bound on it, within the limits that it sets."""
    (place, root), tree, nodes = root_at(tables, site), tables.events.tree, tables.rates.nodes
    total, shared, own_field = 0.0, 0.0, own_field_of(tables, place[0], root, is_bound)
    if tables.events.roots[root].is_flat:
        total, shared = nodes[root].fixed, nodes[root].shared
        for row in range(tree.nodes[root].first_branch, tree.nodes[root].last_branch):
            sums = nodes[child_or_none(tables, place, row)]
            total, shared = total + sums.fixed, shared + sums.shared
    else:
        for index in range(walk(tree, tables.layout, tables.occupied, place, root)):
            node, sums = tree.nodes[tree.found[index]], nodes[tree.found[index]]
            total, shared = total + sums.fixed, shared + sums.shared
            for event in range(np.int64(node.middle_row), node.last_row):
                if is_bound:
                    forms = forms_of(tables, place, event, own_field, True)
                    most = min(forms[0], forms[1], forms[2])
                    total += exp_bound(most) * (most > LEAST_LOG)
                else:
                    total += rate_of(tables, place, event, own_field)
    if is_bound:
        return total + shared * exp_bound(min(own_field, -LEAST_LOG))
    return total + shared * math.exp(own_field) if shared else total
