"""The rate of one event: an event type on one cell.

No rate law is named here. Each is three *forms*, linear in the energies, the least of which is the
log rate. *Couplings* are the interactions of long range, and `far` is what they add to the energy
that a rate depends on. It is 0 but in long_range/.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.models.system.laws.law import FORMS
from mlkmc.samplers.parts.intrinsics import multiply_high, widen
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.short_range.event_tables import Events, Patterns
from mlkmc.samplers.short_range.local_field import LocalField, SiteArrays, energy_on, field_at
from mlkmc.samplers.short_range.rate_tables import RateTables

# An event's three forms in the present state, and then their slopes in `far`.
Forms = tuple[float, float, float, float, float, float]
LEAST_LOG = -700.0  # a rate below this counts as 0; a system that could overflow is refused
_BITS_PER_LOG, _BITS_OF_ONE = 2.0**52 / math.log(2), 1023 * 2.0**52


class Tables(NamedTuple):
    """All that a rate depends on."""

    patterns: Patterns
    events: Events
    rates: RateTables
    field: LocalField
    by_site: SiteArrays


@inline
def cell_of(patterns: Patterns, instance: int) -> int:
    """A division by the patterns in a cell, done as a product."""
    return multiply_high(np.uint64(4 * instance), patterns.reciprocal)


@inline
def cell_beside(patterns: Patterns, cell: int, shift: int) -> int:
    return int(
        cell + patterns.cell_steps[widen(patterns.edge_kind[cell]) * patterns.shifts + shift]
    )


@inline
def site_of(patterns: Patterns, cell: int, row: Any) -> int:
    """The site that a record's `shift` and `basis` lead to."""
    return int(cell_beside(patterns, cell, row.shift) * patterns.cell_sites + row.basis)


@inline
def events_of(patterns: Patterns, code: int) -> range:
    """The event types of an instance with this code."""
    event_class = patterns.class_of[code]
    return range(widen(patterns.first_event[event_class]), patterns.first_event[event_class + 1])


@inline
def changes_of(events: Events, event: int) -> range:
    return range(widen(events.types[event].first_change), events.types[event].last_change)


@inline
def change_by_site(tables: Tables, cell: int, event: int) -> float:
    """The change in the energies that were given site by site."""
    total = 0.0
    for row in changes_of(tables.events, event):
        change = tables.events.changes[row]
        site = site_of(tables.patterns, cell, change)
        total += energy_on(tables.by_site, site, change.after) - energy_on(
            tables.by_site, site, change.before
        )
    return total


@inline
def barrier_by_site(tables: Tables, cell: int, event: int) -> float:
    event_type, arrays = tables.events.types[event], tables.by_site
    if event_type.barrier_column < 0:
        return 0.0
    site = (
        cell_beside(tables.patterns, cell, event_type.barrier_shift) * tables.patterns.cell_sites
        + event_type.barrier_basis
    )
    return float(arrays.values[site * arrays.columns + event_type.barrier_column])


@inline
def energy_change(tables: Tables, cell: int, event: int) -> float:
    """What the event would add to the energy, without the couplings."""
    own, field = tables.rates.energies[event], tables.field
    units = own.own_after - own.own_before
    for row in changes_of(tables.events, event):
        change = tables.events.changes[row]
        site = site_of(tables.patterns, cell, change)
        units += field_at(field, site, field.column_of[change.after])
        units -= field_at(field, site, field.column_of[change.before])
    by_site = change_by_site(tables, cell, event) if tables.by_site.columns else 0.0
    return float(own.site_change + by_site + units * tables.rates.window[0].unit)


@inline
def forms_of(tables: Tables, cell: int, event: int) -> Forms:
    event_type, own = tables.events.types[event], tables.rates.energies[event]
    both, after = own.own_before + own.own_after, own.own_after
    for row in range(event_type.first_field, event_type.last_field):
        read = tables.events.fields[row]
        value = field_at(tables.field, site_of(tables.patterns, cell, read), read.column)
        both, after = both + value, after + value * read.is_after
    forms, first, before = tables.rates.forms, FORMS * event, both - after
    a, b, c = forms[first], forms[first + 1], forms[first + 2]
    x = a.constant + (a.per_before * before + a.per_after * after)
    y = b.constant + (b.per_before * before + b.per_after * after)
    z = c.constant + (c.per_before * before + c.per_after * after)
    if tables.by_site.columns:
        barrier, sites = barrier_by_site(tables, cell, event), change_by_site(tables, cell, event)
        x += a.per_barrier * barrier + a.per_site * sites
        y += b.per_barrier * barrier + b.per_site * sites
        z += c.per_barrier * barrier + c.per_site * sites
    return x, y, z, a.per_far, b.per_far, c.per_far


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


@inline
def rate_of(tables: Tables, cell: int, event: int) -> float:
    logarithm = log_rate(tables, event, forms_of(tables, cell, event), 0.0)
    return math.exp(logarithm) if logarithm > LEAST_LOG else 0.0


@inline
def exp_bound(logarithm: float) -> float:
    """At least the exponential. The chord of 2^x between whole x is read off a float's bits."""
    bits = np.int64((max(logarithm, LEAST_LOG) + 1e-9) * _BITS_PER_LOG + _BITS_OF_ONE)
    return float(np.int64(bits).view(np.float64))


@inline
def rate_bound(tables: Tables, cell: int, event: int) -> float:
    """A little above the rate, and much cheaper."""
    forms = forms_of(tables, cell, event)
    logarithm = min(forms[0], forms[1], forms[2])
    return exp_bound(logarithm) * (logarithm > LEAST_LOG)
