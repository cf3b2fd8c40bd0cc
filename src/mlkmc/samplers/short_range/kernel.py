"""The pattern kernel: kinetic Monte Carlo for any system of short range, from tables.

Nothing is generated or compiled for a system. event_tables.py defines the words. An attempt:

1. waits for an exponential time, at the sum of the bounds on all instances' rates;
2. draws an instance by its bound, and a uniform threshold below that bound (selection.py);
3. takes the event in whose share of the bound the threshold lies, or rejects if it is above them;
4. changes the sites, the local fields around them, and the codes of the instances that hold them;
5. rebins those instances, and the others whose local fields have changed.

So an event's cost grows with the patterns that overlap it, and not with the lattice or with
processes that cannot happen. fixed_rates.py is this loop without the fields and the bins, and
long_range/kernel.py is it with a far field.
"""

import math

from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.random import exponential, uniform
from mlkmc.samplers.parts.views import offer
from mlkmc.samplers.short_range.engine import (
    Engine,
    change_sites,
    end_of_wait,
    fetch_ahead,
    fixed_event,
    note_trial,
    read_code,
    recode,
)
from mlkmc.samplers.short_range.local_field import cell_at, coordinates_of, is_inner, update_field
from mlkmc.samplers.short_range.ramp import forms_at
from mlkmc.samplers.short_range.rate_tables import VARIES
from mlkmc.samplers.short_range.rates import (
    cell_beside,
    cell_of,
    changes_of,
    energy_change,
    events_of,
    log_rate,
    rate_of,
)
from mlkmc.samplers.short_range.selection import (
    attempt_rate,
    code_of,
    draw,
    empty_all,
    rebin,
    write_stale,
)
from mlkmc.samplers.short_range.tally import (
    count_and_keep,
    move_particles,
    write_changes,
    write_totals,
)

LOADING_PASSES = 3  # over the cells: clear the fields, add each particle to them, and read codes


@inline
def load_cell(engine: Engine, index: int) -> int:
    """One cell of one pass. Returns the cell if its instances are now to be binned, or else -1."""
    tables, field = engine.tables, engine.tables.field
    stage, cell = divmod(index, engine.cells)
    if index == 0:
        empty_all(engine.random, engine.selection)
    if stage == 0:
        for value in range(field.cell_sites * field.columns):
            field.values[cell * field.cell_sites * field.columns + value] = 0
    elif stage == 1:
        for basis in range(field.cell_sites):
            species = widen(engine.occupied[cell * field.cell_sites + basis])
            update_field(field, tables.rates.pair_units, cell, basis, species, widen(1))
    else:
        for pattern in range(tables.patterns.per_cell):
            read_code(engine, cell, pattern)
            if not engine.selection.in_tree:
                engine.selection.list_by_instance[cell * tables.patterns.per_cell + pattern] = 0
        return cell
    return -1


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    """Take in the state, or the rates of a new window. An index is pass * cells + cell."""
    per_cell = engine.tables.patterns.per_cell
    for index in range(first, last):
        cell = load_cell(engine, index)
        if cell < 0:
            continue
        for pattern in range(per_cell):
            write_stale(engine.selection, 0, cell * per_cell + pattern, False)
            rebin(engine.selection, engine.tables, widen(1))


@inline
def _varying_event(engine: Engine, cell: int, instance: int, threshold: float) -> int:
    for event in events_of(engine.tables.patterns, code_of(engine.selection, instance)):
        note_trial(engine, cell, event, threshold)
        threshold -= rate_of(engine.tables, cell, event)
        if threshold < 0:
            return event
    write_stale(engine.selection, 0, instance, False)  # drawn in vain, so its bin may be too high
    rebin(engine.selection, engine.tables, widen(1))
    return -1


@inline
def survives_ramp(engine: Engine, cell: int, event: int, time: float) -> bool:
    """On a ramp the tables bound the rate over a window. This thins that to the rate just now."""
    tables = engine.tables
    forms = forms_at(tables, engine.ramp, engine.occupied, cell, event, time)
    threshold = uniform(engine.random) * rate_of(tables, cell, event)
    note_trial(engine, cell, event, threshold)
    return threshold < math.exp(log_rate(tables, event, forms, 0.0))


@inline
def _update_fields(engine: Engine, cell: int, event: int) -> None:
    tables, units = engine.tables, engine.tables.rates.pair_units
    for row in changes_of(tables.events, event):
        change = tables.events.changes[row]
        there, basis = cell_beside(tables.patterns, cell, change.shift), widen(change.basis)
        update_field(tables.field, units, there, basis, widen(change.before), widen(-1))
        update_field(tables.field, units, there, basis, widen(change.after), widen(1))


@inline
def _find_stale(engine: Engine, cell: int, event: int) -> int:
    """Recode the instances that overlap an event, and list all that it affects. Returns how many.

    Whether one is affected is unpredictable, so each is written, and kept by moving the count on.
    """
    tables, selection, count = engine.tables, engine.selection, 0
    patterns, event_type = tables.patterns, tables.events.types[event]
    list_by_code = tables.rates.list_by_code
    steps_start = widen(patterns.edge_kind[cell]) * patterns.shifts
    for row in range(event_type.first_overlap, event_type.last_overlap):
        instance, old, new = recode(engine, cell, steps_start, row)
        write_stale(selection, count, instance, False)
        count += (list_by_code[old] | list_by_code[new]) != 0
    if event_type.first_dependent == event_type.last_dependent:
        return count
    edges, dependents = tables.field.edges, tables.events.dependents
    point = coordinates_of(edges, cell)
    if is_inner(edges, point):
        for row in range(event_type.first_dependent, event_type.last_dependent):
            instance = cell * patterns.per_cell + dependents[row].inner_step
            write_stale(selection, count, instance, True)
            count += list_by_code[code_of(selection, instance)] == VARIES
        return count
    for row in range(event_type.first_dependent, event_type.last_dependent):
        there = cell_at(edges, point, dependents[row])
        instance = max(there, 0) * patterns.per_cell + dependents[row].pattern
        write_stale(selection, count, instance, True)
        count += (there >= 0) & (list_by_code[code_of(selection, instance)] == VARIES)
    return count


@inline
def execute(engine: Engine, cell: int, event: int, time: float) -> int:
    """Make an event happen. Returns how many instances it leaves stale."""
    run = engine.run[0]
    if engine.tracks.enabled:
        move_particles(engine, cell, event)
    run.count += change_sites(engine, cell, event, time)
    run.events += 1
    _update_fields(engine, cell, event)
    return _find_stale(engine, cell, event)


@compiled
def advance(engine: Engine, until: float, low: int, high: int, attempts: int) -> bool:
    """Run to `until`, or for `attempts`, or until the watched sites number `low` or `high`.

    Returns whether it stopped at the end of a ramp's window, so that the next must be loaded.
    """
    run, random, tables, selection = engine.run[0], engine.random, engine.tables, engine.selection
    end, last_attempt = tables.rates.window[0].end, run.attempts + attempts
    while run.attempts < last_attempt and low < run.count < high:
        total = attempt_rate(selection, tables)
        run.time, is_due = end_of_wait(run, run.time, exponential(random) / total, min(until, end))
        if not is_due:
            break
        run.attempts += 1
        instance, threshold, soon = draw(random, selection, tables, total)
        if soon >= 0:
            fetch_ahead(engine, soon)
        cell, code = cell_of(tables.patterns, instance), code_of(selection, instance)
        if tables.rates.list_by_code[code] == VARIES:
            event = _varying_event(engine, cell, instance, threshold)
        else:
            event = fixed_event(tables, code, threshold)
        if event < 0 or (engine.ramp.ramps and not survives_ramp(engine, cell, event, run.time)):
            continue
        if count_and_keep(engine, cell, event):
            run.energy += energy_change(tables, cell, event)
            stale = execute(engine, cell, event, run.time)
            rebin(selection, tables, stale)
    return bool(run.time >= end)


offer(Engine, load, advance, write_totals, write_changes)
