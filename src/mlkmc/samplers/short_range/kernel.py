"""Any system, from tables: nothing is generated or compiled for one.

An attempt draws an item, which is a pattern of sites on one cell, and then one of the channels of
its class. Firing it changes the code of the few items that hold its sites, whatever the number of
processes. A *plain* system, with fixed rates and nothing to track, has a loop without the rest.
"""

from typing import Any

from numba.extending import overload

from mlkmc.samplers.goal import DONE, FULL, PAUSED, Goal, Record
from mlkmc.samplers.parts.intrinsics import flag, prefetch
from mlkmc.samplers.parts.jit import FLAGS, EntryPoint, inline
from mlkmc.samplers.parts.random import exponential
from mlkmc.samplers.parts.views import view_of
from mlkmc.samplers.short_range.engine import (
    LOADING_PASSES,
    Engine,
    PlainEngine,
    any_channel,
    change_sites,
    expose,
    fixed_channel,
    goes_ahead,
    load,
    move_particles,
    update_items,
    write_changes,
    write_record,
)
from mlkmc.samplers.short_range.rate_tables import END
from mlkmc.samplers.short_range.rates import (
    cell_of,
    energies,
)
from mlkmc.samplers.short_range.selection import (
    code_of,
    draw,
    refile,
    total_of,
)


@inline
def _fetch_around(engine: Engine, item: int) -> None:
    """Start to load what an event on this item would touch."""
    patterns = engine.tables.patterns
    cell = cell_of(patterns, item)
    prefetch(patterns.cell_kind, cell)
    prefetch(engine.occupied, cell * patterns.basis)
    for row in range(engine.rows_around):
        prefetch(engine.filing.pool.records, 2 * item + engine.around[row])


@inline
def _advance(
    engine: Engine, until: float, low: int, high: int, budget: int, is_plain: bool
) -> None:
    run, random, tables, filing = engine.run[0], engine.random, engine.tables, engine.filing
    tally, energy = engine.tally, engine.where.energy
    time, count, events, attempts = run.time, run.count, 0, 0
    while attempts < budget and low < count < high:
        total = total_of(filing, tables, is_plain)
        wait = exponential(random) / total
        is_over = not time + wait < until  # a wait that is cut short has no memory
        if is_plain:
            expose(engine, until - time if is_over else wait)
        else:
            tally[energy + 1] += tally[energy] * (until - time if is_over else wait)
        if is_over:
            time = until
            break
        tally[engine.where.lost] += wait - ((time + wait) - time)
        time, attempts = time + wait, attempts + 1
        item, pick, soon = draw(random, filing, tables, total, is_plain)
        if soon >= 0:
            _fetch_around(engine, soon)
        cell = cell_of(tables.patterns, item)
        if is_plain:
            channel = fixed_channel(tables, code_of(filing, item), pick)
        else:
            channel = any_channel(engine, cell, item, pick, time)
        if channel < 0 or not goes_ahead(engine, cell, channel):
            continue
        if not is_plain:
            sites, before, after = energies(tables, cell, channel)
            tally[energy] += sites + after - before
            if engine.tracks:
                move_particles(engine, cell, channel)
        count += change_sites(engine, cell, channel, time, is_plain)
        left = update_items(engine, cell, channel, is_plain)
        if not is_plain:
            refile(filing, tables, engine.work, left)
        events += 1
    run.time, run.count = time, count
    run.events += events
    run.attempts += attempts


def _advance_own(engine: Engine, until: float, low: int, high: int, budget: int) -> None:
    """The loop for this type of engine. It exists only in compiled code."""


@overload(_advance_own, jit_options=FLAGS, strict=False)
def _loop_of(engine: Any, until: Any, low: Any, high: Any, budget: Any) -> Any:
    is_plain = engine.instance_class is PlainEngine

    def loop(engine: Engine, until: float, low: int, high: int, budget: int) -> None:
        _advance(engine, until, low, high, budget, flag(is_plain))

    return loop


def _march(engine: Engine, goal: Goal, record: Record, budget: int) -> int:
    """As for a Model's kernels. It also pauses at the end of a ramp's window."""
    engine = view_of(engine)
    run, end = engine.run[0], engine.tables.values.scalars[END]
    if run.loaded < LOADING_PASSES * engine.cells:
        first, run.loaded = run.loaded, min(run.loaded + budget, LOADING_PASSES * engine.cells)
        load(engine, first, run.loaded)
        return PAUSED
    last_attempt = run.attempts + budget
    while run.output < len(goal.times) and goal.low < run.count < goal.high:
        if run.recorded == len(record.time):
            return FULL
        if run.attempts >= last_attempt or run.time >= end:
            return PAUSED
        until, events = goal.times[run.output], run.events
        steps = 1 if goal.each_event else last_attempt - run.attempts
        _advance_own(engine, min(until, end), goal.low, goal.high, steps)
        if run.time >= until:
            write_record(engine, record)
            run.output += 1
        elif goal.each_event and run.events > events:
            write_changes(engine, record)
    return DONE


MARCH = {kind: EntryPoint(_march, f"{__name__}.{kind.__name__}") for kind in (Engine, PlainEngine)}
