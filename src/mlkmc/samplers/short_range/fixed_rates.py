"""The pattern kernel where every rate is fixed: the n-fold way of Bortz, Kalos and Lebowitz.

An instance's code alone says which list it is in, so there are no fields to update, and no bins.
"""

from mlkmc.models.totals import Totals
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.pool import enter, leave
from mlkmc.samplers.parts.random import exponential, uniform
from mlkmc.samplers.parts.views import offer
from mlkmc.samplers.short_range import tally
from mlkmc.samplers.short_range.engine import (
    Engine,
    change_sites,
    end_of_wait,
    fetch_ahead,
    fixed_event,
    read_code,
    recode,
)
from mlkmc.samplers.short_range.rates import cell_of
from mlkmc.samplers.short_range.selection import (
    code_of,
    empty_all,
    fixed_list_at,
    member_of,
    sum_fixed_lists,
)
from mlkmc.samplers.short_range.tally import count_and_keep, write_changes


class FixedRates(Engine):
    """A type of its own, so that a system compiles only the loop that it runs."""


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    tables, sizes = engine.tables, engine.class_sizes
    if first == 0:
        empty_all(engine.random, engine.selection)
        for event_class in range(engine.sized_classes):
            sizes[event_class].instances = sizes[event_class].integral = 0
    for cell in range(first, last):
        for pattern in range(tables.patterns.per_cell):
            code, instance = (
                read_code(engine, cell, pattern),
                cell * tables.patterns.per_cell + pattern,
            )
            if engine.sized_classes:
                sizes[tables.patterns.class_of[code]].instances += 1
            if tables.rates.list_by_code[code]:
                enter(engine.selection.pool, instance, widen(tables.rates.list_by_code[code]))


@inline
def _update_lists(engine: Engine, cell: int, event: int) -> None:
    """Whether an instance leaves or enters a list is unpredictable, so those that do are gathered
    with no branch: in the even and the odd places of `moves`."""
    tables, pool, moves = engine.tables, engine.selection.pool, engine.selection.moves
    patterns, event_type, leaving, entering = tables.patterns, tables.events.types[event], 0, 0
    steps_start = widen(patterns.edge_kind[cell]) * patterns.shifts
    for row in range(event_type.first_overlap, event_type.last_overlap):
        instance, old_code, new_code = recode(engine, cell, steps_start, row)
        old, new = tables.rates.list_by_code[old_code], tables.rates.list_by_code[new_code]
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


@compiled
def advance(engine: Engine, until: float, low: int, high: int, attempts: int) -> bool:
    run, random, tables, selection = engine.run[0], engine.random, engine.tables, engine.selection
    time, count, events, tried = run.time, run.count, 0, 0
    while tried < attempts and low < count < high:
        total = sum_fixed_lists(selection, tables)
        wait = exponential(random) / total
        for event_class in range(engine.sized_classes):
            size = engine.class_sizes[event_class]
            size.integral += size.instances * min(wait, until - time)
        time, is_due = end_of_wait(run, time, wait, until)
        if not is_due:
            break
        tried += 1
        chosen = fixed_list_at(selection, tables, uniform(random) * total)
        instance, soon = member_of(random, selection, chosen)
        if soon >= 0:
            fetch_ahead(engine, soon)
        threshold = uniform(random) * tables.rates.list_bound[chosen]
        cell = cell_of(tables.patterns, instance)
        event = fixed_event(tables, code_of(selection, instance), threshold)
        if event >= 0 and count_and_keep(engine, cell, event):
            run.energy += tables.rates.energies[event].site_change
            count, events = count + change_sites(engine, cell, event, time), events + 1
            _update_lists(engine, cell, event)
    run.time, run.count = time, count
    run.events += events
    run.attempts += tried
    return False


@inline
def write_totals(engine: Engine, totals: Totals, row: int) -> None:
    """An event type's expected events are its rate times the integral of its class's size."""
    tables, first = engine.tables, engine.tables.patterns.first_event
    for event_class in range(engine.sized_classes):
        size, earlier = engine.class_sizes[event_class], 0.0
        for event in range(first[event_class], first[event_class + 1]):
            rate, earlier = tables.rates.cumulative[event] - earlier, tables.rates.cumulative[event]
            engine.tally.expected[tables.events.types[event].process] += size.integral * rate
        size.integral = 0
    tally.write_totals(engine, totals, row)


offer(FixedRates, load, advance, write_totals, write_changes)
