"""What each event's rate depends on, as a few local fields. Nothing here imports Numba.

The first columns are the clusters' own fields. Each further one belongs to a place where an event
may happen, and sums what its surroundings add to its barrier, or its corrections. Events with the
same surroundings, as a hop and its way back have, share that column.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import hashed, looked_up, numbered, starts_of
from mlkmc.models.system.occupants import ANYTHING
from mlkmc.models.system.patterns import Placements, Surroundings
from mlkmc.models.system.rules import Rules
from mlkmc.models.system.terms.clusters import EXCLUDED, STEADY, Clusters
from mlkmc.samplers.short_range.event_types import first_changed_cell

# What a weight adds to. A rate falls with its *rise*, which is the interaction energy after less
# that before, or under arrhenius just less that before. With any exclusions, it is 0. Its
# *class* goes by after less before, under every law, and is known only where steps are slowed.
SORTS = 4
EXCLUSIONS, BARRIER, RISE, CLASS = range(SORTS)


class FieldTerms(NamedTuple):
    """Each adds to a column wherever its conditions hold, as they are seen from that cell."""

    column: Array
    conditions: Placements  # whose weight multiplies the number in the slot
    slot: Array


class Summands(NamedTuple):
    """What is added to the rise, the barrier or the exclusions of events: a weight times a field,
    or times the number in a slot."""

    event: Array
    sort: Array
    weight: Array
    source: Array  # the column, or the slot
    cell: Array

    def where(self, rows: Array) -> "Summands":
        return Summands(*(each[rows] for each in self))


class Dependence(NamedTuple):
    column_slots: Array  # EXCLUDED, STEADY or that of a ramp
    terms: FieldTerms
    reads: Summands
    constants: Summands


def _barrier_terms(rules: Rules, rows: Array, origin: Array) -> list[Surroundings]:
    found, first = [], starts_of(rules.process_of, len(rules.processes))
    for process, start in zip(rules.processes, first, strict=False):
        if len(process.barrier_terms.event):
            event = looked_up(process.barrier_terms.event + start, rows)
            terms = process.barrier_terms._replace(event=event).where(event >= 0)
            found.append(terms._replace(conditions=terms.conditions.moved(origin[terms.event])))
    return found


def _as_columns(
    rules: Rules, terms: Summands, conditions: Placements, placed: Placements, first_column: int
) -> tuple[Array, FieldTerms, Summands]:
    """A column for each distinct sum among these terms: its slot, its terms, and who reads it."""
    home = first_changed_cell(placed)[terms.event]
    conditions = conditions.moved(home)._replace(weight=terms.weight)
    is_steady = (terms.source != EXCLUDED) & ~rules.program.varies(terms.source)
    slot = np.where(is_steady, STEADY, terms.source)
    first, read = numbered(terms.event, terms.sort, slot)
    cells = np.moveaxis(rules.grid.reduced(conditions.cell), -1, 0)
    asked = (hashed(*cells, conditions.basis, conditions.asks) * (conditions.asks != ANYTHING)).sum(
        axis=1
    )
    both_ways = np.zeros((2, len(first)), np.int64)  # the same sum may be read with either sign
    for keys, sign in zip(both_ways, (1.0, -1.0), strict=True):
        np.add.at(keys, read, hashed(asked, terms.source, (sign * terms.weight).view(np.int64)))
    signs, (examples, column) = 1 - 2 * both_ways.argmin(axis=0), numbered(both_ways.min(axis=0))
    kept = np.flatnonzero(np.isin(read, examples))
    conditions = conditions._replace(weight=terms.weight * signs[read]).where(kept)
    column = column + first_column
    reads = Summands(terms.event[first], terms.sort[first], signs, column, home[first])
    return (
        slot[first][examples],
        FieldTerms(column[read[kept]], conditions, terms.source[kept]),
        reads,
    )


def _with_classes(summands: Summands, change: Array, has_classes: Array) -> tuple[Summands, Array]:
    """With further ones for each event's class; and the row that each comes from."""
    more = np.flatnonzero(has_classes[summands.event] & (summands.sort == RISE))
    extra = summands._replace(sort=np.full(len(change), CLASS), weight=change).where(more)
    both = Summands(*map(np.concatenate, zip(summands, extra, strict=True)))
    return both, np.append(np.arange(len(change)), more)


def dependence_of(
    rules: Rules, clusters: Clusters, rows: Array, origin: Array, has_classes: Array
) -> Dependence:
    """For these rows of the placements, each seen from its origin."""
    placed = rules.placements.where(rows).moved(origin)
    feels = np.array([each.feels for each in rules.processes])[rules.process_of[rows]]

    def weighed(
        event: Array, slot: Array, before: Array, after: Array
    ) -> tuple[Array, Array, Array]:
        excludes = slot == EXCLUDED
        weight = after * (feels[event, 3] | excludes) - before * (feels[event, 2] | excludes)
        return event, np.where(excludes, EXCLUSIONS, RISE), weight

    own = clusters.reads(placed)
    reads = Summands(
        *weighed(own.event, clusters.columns.slot[own.column], own.before, own.after),
        own.column,
        own.cell,
    )
    reads = _with_classes(reads, own.after - own.before, has_classes)[0]
    around = Surroundings.joined(
        [clusters.corrections(placed, own), *_barrier_terms(rules, rows, origin)]
    )
    event, sort, weight = weighed(around.event, around.slot, around.before, around.after)
    sort, weight = np.where(around.barrier, BARRIER, sort), weight + around.barrier
    terms = Summands(event, sort, weight, around.slot, np.zeros((len(event), 3), int))
    terms, origins = _with_classes(terms, around.after - around.before, has_classes)
    around, weight = around.where(origins), terms.weight
    has_conditions = (around.conditions.asks != ANYTHING).any(axis=1)
    varying = has_conditions & (weight != 0)
    slots, further, more = _as_columns(
        rules,
        terms.where(varying),
        around.conditions.where(varying),
        placed,
        len(clusters.columns.slot),
    )
    counted = np.where(clusters.slot == EXCLUDED, 1, clusters.placed.weight)
    parts = [
        FieldTerms(columns, others._replace(weight=counted[own]), clusters.slot[own])
        for own, columns, others in clusters.around_each_site()
    ]
    columns, conditions, term_slots = zip(*parts, further, strict=True)
    return Dependence(
        np.append(clusters.columns.slot, slots),
        FieldTerms(
            np.concatenate(columns), Placements.joined(conditions), np.concatenate(term_slots)
        ),
        Summands(*map(np.concatenate, zip(reads.where(reads.weight != 0), more, strict=True))),
        terms.where(~has_conditions & (weight != 0)),
    )
