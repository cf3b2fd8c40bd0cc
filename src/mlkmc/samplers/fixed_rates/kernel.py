"""A system whose rates are all fixed: the n-fold way of Bortz, Kalos and Lebowitz.

tables.py defines the words. An instance's code alone says which list it is in, so an event only
changes the codes of the instances that overlap it. There are no fields, trees or bins.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.totals import Totals
from mlkmc.samplers.fixed_rates.tables import FixedRates, Patterns
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.parts.intrinsics import multiply_high, prefetch, select, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.lookahead import prime, random_state
from mlkmc.samplers.parts.pool import QUEUES, Pool, empty, enter, leave, member_of, pool_of
from mlkmc.samplers.parts.random import exponential, uniform
from mlkmc.samplers.parts.records import record
from mlkmc.samplers.parts.views import offer
from mlkmc.samplers.run import RUN
from mlkmc.samplers.short_range import tally
from mlkmc.samplers.short_range.event_types import Changes, Layout
from mlkmc.samplers.short_range.matching import Place, cell_beside, changes_of, place_of, site_of
from mlkmc.samplers.short_range.probes import (
    AT_AN_OUTPUT,
    add_rate,
    attempts_a_probe,
    is_probing,
    rate_from_outputs,
    site_to_probe,
)
from mlkmc.samplers.short_range.tally import (
    Tally,
    Tracks,
    count_and_keep,
    count_change,
    end_of_wait,
    tally_of,
    tracks_of,
    write_changes,
)
from mlkmc.samplers.system_plan import SystemPlan

CLASS_SIZE = record(float64="instances integral")  # the integral is since the last output
MOVE = record("instance list")
_ATTEMPTS_A_PROBE = 64


class Engine(NamedTuple):
    run: Array
    random: Array
    occupied: Array
    layout: Layout
    changes: Changes
    patterns: Patterns
    rates: FixedRates
    pool: Pool  # the lists; its entries hold each instance's code
    running_total: Array  # by list, of the bounds
    moves: Array  # of MOVE
    tally: Tally
    tracks: Tracks
    instances: int
    sized_classes: int  # all or none: their sizes give the expected events
    class_sizes: Array  # of CLASS_SIZE


def engine_of(plan: SystemPlan, needs: Needs) -> Engine:
    tables, grid = plan.fixed_tables, plan.rules.grid
    assert tables
    sized = tables.classes * (needs.expected_events and plan.integrates_rates(needs))
    return Engine(
        run=np.zeros(1, RUN),
        random=random_state(QUEUES),
        occupied=np.zeros(grid.sites, np.int16),
        layout=tables.layout,
        changes=tables.types.changes,
        patterns=tables.patterns,
        rates=FixedRates(*(array.copy() for array in plan.rate_tables(0, 0, True))),
        pool=pool_of(grid.cells * tables.patterns.per_cell, tables.lists),
        running_total=np.zeros(tables.lists),
        moves=np.zeros(2 * np.diff(tables.patterns.first_overlap).max() + 2, MOVE),
        tally=tally_of(plan, tables.types, needs),
        tracks=tracks_of(tables.types, False),
        instances=grid.cells * tables.patterns.per_cell,
        sized_classes=sized,
        class_sizes=np.zeros(sized, CLASS_SIZE),
    )


@inline
def _cell_of(patterns: Patterns, instance: int) -> int:
    return multiply_high(np.uint64(4 * instance), patterns.reciprocal)


@inline
def _code_on(engine: Engine, cell: int, pattern: int) -> int:
    patterns, layout = engine.patterns, engine.layout
    code = widen(patterns.first_code[widen(layout.edge_kind[cell]) * patterns.per_cell + pattern])
    for row in range(patterns.first_site[pattern], patterns.first_site[pattern + 1]):
        site = patterns.sites[row]
        code += patterns.digits[
            site.first_digit + engine.occupied[site_of(layout, place_of(layout, cell), site)]
        ]
    return code


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    patterns, sizes = engine.patterns, engine.class_sizes
    if first == 0:
        prime(engine.random, QUEUES)
        empty(engine.pool)
        for event_class in range(engine.sized_classes):
            sizes[event_class].instances = sizes[event_class].integral = 0
    for cell in range(first, last):
        for pattern in range(patterns.per_cell):
            code, instance = _code_on(engine, cell, pattern), cell * patterns.per_cell + pattern
            engine.pool.entries[instance].code, engine.pool.entries[instance].place = code, 0
            if engine.sized_classes:
                sizes[patterns.class_of[code]].instances += 1
            if engine.rates.list_by_code[code]:
                enter(engine.pool, instance, widen(engine.rates.list_by_code[code]))


@inline
def _attempt_rate(engine: Engine) -> float:
    total = 0.0
    for index in range(1, engine.rates.lists[0]):
        total += engine.pool.size[index] * engine.rates.list_bound[index]
        engine.running_total[index] = total
    return total


@inline
def _list_at(engine: Engine, pick: float) -> int:
    """The list in whose share of the total `pick` lies."""
    chosen = 1
    for index in range(1, engine.rates.lists[0] - 1):
        chosen += pick >= engine.running_total[index]
    return chosen


@inline
def _event_at(engine: Engine, instance: int, threshold: float) -> int:
    """The event type in whose share of a class's rate the threshold lies, or -1 if above."""
    patterns = engine.patterns
    event_class = patterns.class_of[engine.pool.entries[instance].code]
    if threshold >= engine.rates.class_rate[event_class]:
        return -1
    event = widen(patterns.first_event[event_class])
    count = patterns.first_event[event_class + 1] - event
    while count > 1:  # a binary search
        half = count >> 1
        event = select(engine.rates.cumulative[event + half - 1] <= threshold, event + half, event)
        count -= half
    return int(event)


@inline
def _fetch_ahead(engine: Engine, instance: int) -> None:
    """Start to load what an event on this instance would touch. It changes no result."""
    cell = _cell_of(engine.patterns, instance)
    prefetch(engine.layout.edge_kind, cell)
    prefetch(engine.occupied, cell * engine.layout.cell_sites)
    for row in range(engine.patterns.rows_ahead):
        prefetch(engine.pool.entries, instance + engine.patterns.ahead[row])


@inline
def _update_lists(engine: Engine, place: Place, event: int) -> None:
    """Whether an instance leaves or enters a list is unpredictable, so those that do are gathered
    with no branch: in the even and the odd places of `moves`."""
    patterns, pool, moves, leaving, entering = engine.patterns, engine.pool, engine.moves, 0, 0
    for row in range(patterns.first_overlap[event], patterns.first_overlap[event + 1]):
        overlap = patterns.overlaps[row]
        instance = (
            cell_beside(engine.layout, place, overlap.shift) * patterns.per_cell + overlap.pattern
        )
        old_code = widen(pool.entries[instance].code)
        pool.entries[instance].code = new_code = old_code + overlap.code_change
        old, new = engine.rates.list_by_code[old_code], engine.rates.list_by_code[new_code]
        if engine.sized_classes:
            engine.class_sizes[patterns.class_of[old_code]].instances -= 1
            engine.class_sizes[patterns.class_of[new_code]].instances += 1
        moves[2 * leaving].instance, moves[2 * leaving].list = instance, old
        moves[2 * entering + 1].instance, moves[2 * entering + 1].list = instance, new
        leaving, entering = leaving + (old != 0), entering + (new != 0)
    for index in range(leaving):
        leave(pool, widen(moves[2 * index].instance), widen(moves[2 * index].list))
    for index in range(entering):
        enter(pool, widen(moves[2 * index + 1].instance), widen(moves[2 * index + 1].list))


@inline
def _probing_rate(
    engine: Engine, bound: float, total: float, one_in: int, by_outputs: float
) -> float:
    return (bound + total * (1 / engine.instances)) / one_in + by_outputs


@compiled
def _probe(engine: Engine, instance: int, total: float, one_in: int, by_outputs: float) -> None:
    patterns, rates, code = engine.patterns, engine.rates, engine.pool.entries[instance].code
    probing = _probing_rate(
        engine, rates.list_bound[rates.list_by_code[code]], total, one_in, by_outputs
    )
    event_class = patterns.class_of[code]
    for event in range(patterns.first_event[event_class], patterns.first_event[event_class + 1]):
        add_rate(engine.tally, engine.tally.channel_of[event], rates.rate[event], probing)


@compiled
def advance(engine: Engine, until: float, low: int, high: int, attempts: int) -> bool:
    run, random = engine.run[0], engine.random
    time, count, events, tried = run.time, run.count, 0, 0
    probes, instances = engine.tally.probes, engine.instances
    by_outputs = rate_from_outputs(run, until, instances)
    while tried < attempts and low < count < high:
        total = _attempt_rate(engine)
        wait = exponential(random) / total
        for event_class in range(engine.sized_classes):
            size = engine.class_sizes[event_class]
            size.integral += size.instances * min(wait, until - time)
        time, is_due = end_of_wait(run, time, wait, until)
        one_in = attempts_a_probe(run.attempts + tried, _ATTEMPTS_A_PROBE)
        if not is_due:
            for number in range(AT_AN_OUTPUT * probes):
                probed = site_to_probe(until, run.attempts + tried + number, instances)
                _probe(engine, probed, total, one_in, by_outputs)
            break
        tried += 1
        chosen = _list_at(engine, uniform(random) * total)
        instance, soon = member_of(random, engine.pool, chosen)
        if soon >= 0:
            _fetch_ahead(engine, soon)
        if probes and is_probing(time, run.attempts + tried, one_in):
            _probe(engine, instance, total, one_in, by_outputs)
            _probe(
                engine,
                site_to_probe(time, run.attempts + tried, instances),
                total,
                one_in,
                by_outputs,
            )
        bound = engine.rates.list_bound[chosen]
        event = _event_at(engine, instance, uniform(random) * bound)
        if probes and event >= 0:
            probing = _probing_rate(engine, bound, total, one_in, by_outputs)
            add_rate(
                engine.tally, engine.tally.channel_of[event], engine.rates.rate[event], probing
            )
        place = place_of(engine.layout, _cell_of(engine.patterns, instance))
        if event >= 0 and count_and_keep(
            engine, place[0], event, engine.tally.channel_of[event], engine.rates.rate[event]
        ):
            run.energy, events = run.energy + engine.rates.site_change[event], events + 1
            for row in changes_of(engine.changes, event):
                change = engine.changes.rows[row]
                engine.occupied[site_of(engine.layout, place, change)] = change.after
                count += count_change(engine.tally, change, time, run.lost)
            _update_lists(engine, place, event)
    run.time, run.count = time, count
    run.events += events
    run.attempts += tried
    return False


@inline
def write_totals(engine: Engine, totals: Totals, row: int) -> None:
    """An event type's expected events are its rate times the integral of its class's size."""
    counted, first = engine.tally, engine.patterns.first_event
    for event_class in range(engine.sized_classes):
        size = engine.class_sizes[event_class]
        for event in range(first[event_class], first[event_class + 1]):
            channel, rate = counted.channel_of[event], engine.rates.rate[event]
            counted.expected[channel] += size.integral * rate
            if counted.sums_logs and rate > 0:
                counted.expected_logs[channel] += size.integral * rate * math.log(rate)
        size.integral = 0
    tally.write_totals(engine, totals, row)


offer(Engine, load, advance, write_totals, write_changes)
