"""The state of a system's kernel, and the steps that all of its loops share."""

from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.parts.intrinsics import prefetch, select, widen
from mlkmc.samplers.parts.jit import inline
from mlkmc.samplers.parts.lookahead import random_state
from mlkmc.samplers.parts.records import record
from mlkmc.samplers.run import RUN
from mlkmc.samplers.short_range.local_field import local_field_of, site_arrays_of
from mlkmc.samplers.short_range.ramp import Ramp, ramp_of
from mlkmc.samplers.short_range.rate_tables import RateTables, first_bin
from mlkmc.samplers.short_range.rates import Tables, cell_of, changes_of, site_of
from mlkmc.samplers.short_range.selection import QUEUES, Selection, selection_of
from mlkmc.samplers.short_range.tally import Tally, Tracks, change_count, tally_of, tracks_of
from mlkmc.samplers.system_plan import SystemPlan

# The last event whose rate was held against a threshold. Only samplers/audit.py reads it.
TRIAL = record(int64="cell event", float64="threshold")
CLASS_SIZE = record(float64="instances integral")  # the integral is since the last output


class Engine(NamedTuple):
    run: Array
    random: Array
    occupied: Array  # the species' number on each site
    cells: int
    tables: Tables
    selection: Selection
    ramp: Ramp
    tally: Tally
    tracks: Tracks
    trial: Array  # one TRIAL
    sized_classes: int  # all or none: their sizes give the expected events, where rates are fixed
    class_sizes: Array  # of CLASS_SIZE
    rows_ahead: int
    ahead: Array  # from an instance to others that an event on it touches, for prefetching


def engine_of(plan: SystemPlan, needs: Needs) -> Engine:
    events, rates = plan.tables, RateTables(*(array.copy() for array in plan.rate_tables(0, 0)))
    cells, ahead = events.grid.cells, events.rows_ahead()
    sizes = cells * events.patterns.per_cell, len(rates.list_bound), first_bin(events)
    sized = len(events.classes) * (needs.expected_events and plan.integrates_rates(needs))
    return Engine(
        run=np.zeros(1, RUN),
        random=random_state(QUEUES),
        occupied=np.zeros(cells * events.patterns.cell_sites, np.int8),
        cells=cells,
        tables=Tables(
            events.patterns, events.events, rates, local_field_of(events), site_arrays_of(events)
        ),
        selection=selection_of(
            *sizes, plan.most_stale, plan.method == "ssa", plan.has_fixed_rates(needs)
        ),
        ramp=ramp_of(events),
        tally=tally_of(events, needs.watched, plan.process_columns),
        tracks=tracks_of(events, needs.paths),
        trial=np.zeros(1, TRIAL),
        sized_classes=sized,
        class_sizes=np.zeros(sized, CLASS_SIZE),
        rows_ahead=len(ahead),
        ahead=ahead,
    )


@inline
def read_code(engine: Engine, cell: int, pattern: int) -> int:
    """Spell an instance's code from the species on its sites, and store it."""
    patterns = engine.tables.patterns
    code = widen(patterns.first_code[widen(patterns.edge_kind[cell]) * patterns.per_cell + pattern])
    for row in range(patterns.first_site[pattern], patterns.first_site[pattern + 1]):
        site = patterns.sites[row]
        code += patterns.digits[site.first_digit + engine.occupied[site_of(patterns, cell, site)]]
    entry = engine.selection.pool.entries[cell * patterns.per_cell + pattern]
    entry.code, entry.place = code, 0
    return code


@inline
def end_of_wait(run: Any, time: float, wait: float, until: float) -> tuple[float, bool]:
    """The time after a wait, and whether an attempt comes then.

    A wait that passes `until` is cut short and dropped, which is exact because it has no memory.
    """
    if not time + wait < until:
        run.energy_integral += run.energy * (until - time)
        return until, False
    run.energy_integral += run.energy * wait
    run.lost += wait - ((time + wait) - time)
    return time + wait, True


@inline
def fetch_ahead(engine: Engine, instance: int) -> None:
    """Start to load what an event on this instance would touch. It changes no result."""
    patterns = engine.tables.patterns
    cell = cell_of(patterns, instance)
    prefetch(patterns.edge_kind, cell)
    prefetch(engine.occupied, cell * patterns.cell_sites)
    for row in range(engine.rows_ahead):
        prefetch(engine.selection.pool.entries, instance + engine.ahead[row])


@inline
def fixed_event(tables: Tables, code: int, threshold: float) -> int:
    """The event type in whose share of a fixed class's rate the threshold lies, or -1 if above."""
    event_class = tables.patterns.class_of[code]
    if threshold >= tables.rates.class_rate[event_class]:
        return -1
    event = widen(tables.patterns.first_event[event_class])
    count = tables.patterns.first_event[event_class + 1] - event
    while count > 1:  # a binary search
        half = count >> 1
        event = select(tables.rates.cumulative[event + half - 1] <= threshold, event + half, event)
        count -= half
    return int(event)


@inline
def note_trial(engine: Engine, cell: int, event: int, threshold: float) -> None:
    trial = engine.trial[0]
    trial.cell, trial.event, trial.threshold = cell, event, threshold


@inline
def change_sites(engine: Engine, cell: int, event: int, time: float) -> int:
    """Put the new species on the event's sites. Returns the change in the run's count."""
    tables, tally, lost, gained = engine.tables, engine.tally, engine.run[0].lost, 0
    for row in changes_of(tables.events, event):
        change = tables.events.changes[row]
        engine.occupied[site_of(tables.patterns, cell, change)] = change.after
        change_count(tally.counts[change.count_before], -1.0, time, lost)
        change_count(tally.counts[change.count_after], 1.0, time, lost)
        gained += tally.watched[change.after] - tally.watched[change.before]
    return gained


@inline
def recode(engine: Engine, cell: int, steps_start: int, row: int) -> tuple[int, int, int]:
    """Bring an overlapping instance's code up to date. Returns the instance, and its two codes.

    `steps_start` is where the `cell_steps` of the cell's edge kind start.
    """
    patterns, overlap = engine.tables.patterns, engine.tables.events.overlaps[row]
    there = cell + patterns.cell_steps[steps_start + overlap.shift]
    instance = there * patterns.per_cell + overlap.pattern
    entry = engine.selection.pool.entries[instance]
    old = widen(entry.code)
    entry.code = new = old + overlap.code_change
    return instance, old, new
