"""The rate of one event: an event type on one cell.

No rate law is named here. Each is three *forms*, linear in the event's rise, the least of which is
the log rate. *Couplings* are the interactions of long range, and `far` is what they add to the
rise. It is 0 but in long_range/.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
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
    root_of,
    site_of,
    walk,
)
from mlkmc.samplers.short_range.rate_tables import SHARED_SLACK, RateTables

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
def find_events(tables: Tables, site: int) -> tuple[Place, int]:
    """A site's place, and how many nodes hold its events. `events.tree.found` lists them."""
    layout = tables.layout
    place = place_of(layout, cell_of(layout, site))
    root = root_of(layout, site - place[0] * layout.cell_sites, tables.occupied[site])
    return place, walk(tables.events.tree, layout, tables.occupied, place, root)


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
def _sums_around(tables: Tables, place: Place, event: int) -> tuple[float, float, float]:
    """What its surroundings add to its rise, its barrier and its exclusions."""
    tree, rise, barrier, exclusions = tables.events.around, 0.0, 0.0, 0.0
    for index in range(1, walk(tree, tables.layout, tables.occupied, place, event)):
        sums = tables.rates.around[tree.found[index]]
        rise, barrier, exclusions = (
            rise + sums.rise,
            barrier + sums.barrier,
            exclusions + sums.exclusions,
        )
    return rise, barrier, exclusions


@inline
def _is_excluded(
    tables: Tables, place: Place, event: int, exclusions: float, narrows: bool
) -> bool:
    """If so, the limits that it sets hold for as long as it stays so."""
    event_type, reads = tables.events.types[event], tables.rates.reads
    first, last = event_type.first_exclusion, event_type.first_read
    for row in range(first, last):
        exclusions += reads[row].weight * field_read(tables, place, reads[row]).value
    if exclusions > 0.5 and narrows:
        step = (exclusions - 0.5) / (last - first)
        for row in range(first, last):
            narrow(
                field_read(tables, place, reads[row]), reads[row].down + step, reads[row].up + step
            )
    return exclusions > 0.5


@inline
def forms_of(tables: Tables, place: Place, event: int, narrows: bool) -> Forms:
    """With `narrows`, it sets limits within which the rise falls by no more than its slack."""
    event_type, own = tables.events.types[event], tables.rates.events[event]
    rise = barrier = exclusions = sites = 0.0
    if event_type.has_surroundings:
        rise, barrier, exclusions = _sums_around(tables, place, event)
    if _is_excluded(tables, place, event, exclusions + own.exclusions, narrows):
        return -math.inf, -math.inf, -math.inf, 0.0, 0.0, 0.0
    for row in range(event_type.first_read, event_type.last_read):
        read = tables.rates.reads[row]
        entry = field_read(tables, place, read)
        rise += read.weight * entry.value
        if narrows:
            narrow(entry, read.down, read.up)
    a, b, c = own.a + own.slope_a * rise, own.b + own.slope_b * rise, own.c + own.slope_c * rise
    if tables.by_site.columns:
        beta = tables.rates.window[0].beta
        barrier += beta * barrier_by_site(tables, place, event)
        sites = beta * change_by_site(tables, place, event)
    if event_type.has_surroundings or tables.by_site.columns:
        law = tables.rates.laws[tables.changes.spans[event].process]
        a += law.barrier_a * barrier + law.site_a * sites
        b += law.barrier_b * barrier + law.site_b * sites
        c += law.barrier_c * barrier + law.site_c * sites
    return a, b, c, own.slope_a, own.slope_b, own.slope_c


@inline
def log_shared_factor(tables: Tables, cell: int, narrows: bool) -> float:
    """That of the site whose events were just found."""
    column = tables.events.roots[tables.events.tree.found[0]].shared_column
    entry, own = (
        tables.field.values[cell * tables.field.updates.columns + column],
        tables.rates.columns[column],
    )
    if narrows:
        is_rising = own.weight > 0
        narrow(entry, math.inf if is_rising else own.up, own.up if is_rising else math.inf)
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
def rate_of(tables: Tables, place: Place, event: int) -> float:
    logarithm = log_rate(tables, event, forms_of(tables, place, event, False), 0.0)
    return math.exp(logarithm) if logarithm > LEAST_LOG else 0.0


@inline
def exp_bound(logarithm: float) -> float:
    """At least the exponential. The chord of 2^x between whole x is read off a float's bits."""
    bits = np.int64((max(logarithm, LEAST_LOG) + 1e-9) * _BITS_PER_LOG + _BITS_OF_ONE)
    return float(np.int64(bits).view(np.float64))


@inline
def total_rate_of(tables: Tables, site: int, is_bound: bool) -> float:
    """That of all events on a site; or a bound on it, which holds within the limits that it sets."""
    (place, count), tree, total, shared = find_events(tables, site), tables.events.tree, 0.0, 0.0
    for index in range(count):
        node, sums = tree.nodes[tree.found[index]], tables.rates.nodes[tree.found[index]]
        total, shared = total + sums.fixed, shared + sums.shared
        for event in range(np.int64(node.middle_row), node.last_row):
            if is_bound:
                most = log_bound(
                    forms_of(tables, place, event, True), -tables.rates.events[event].slack
                )
                total += exp_bound(most) * (most > LEAST_LOG)
            else:
                total += rate_of(tables, place, event)
    if shared:
        logarithm = log_shared_factor(tables, place[0], is_bound)
        total += shared * (exp_bound(logarithm + SHARED_SLACK) if is_bound else math.exp(logarithm))
    return total
