"""The pattern kernel: kinetic Monte Carlo for any system of short range, from tables.

Nothing is generated or compiled for a system. event_tables.py defines the words. An attempt:

1. waits for an exponential time, at the sum of the bounds on all sites' rates;
2. draws a site by its bound, and a uniform threshold below that bound (selection.py);
3. takes the event in whose share of the bound the threshold lies, or rejects if it is above them;
4. changes the sites, and the local fields around them (local_field.py);
5. rebins those sites, their watchers, and the readers of any field that has left its limits.

So an event's cost grows with the patterns that match around it, and not with the lattice or with
species that are not there. long_range/kernel.py is this loop with a far field.
"""

import math

from mlkmc.samplers.parts.intrinsics import prefetch, quotient, select, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.random import exponential, uniform
from mlkmc.samplers.parts.views import offer
from mlkmc.samplers.short_range.engine import Engine, note_trial
from mlkmc.samplers.short_range.local_field import energy_at, is_stray, open_limits, update_field
from mlkmc.samplers.short_range.matching import (
    Place,
    cell_beside,
    cell_of,
    changes_of,
    place_of,
    root_of,
    walk,
)
from mlkmc.samplers.short_range.probes import (
    AT_AN_OUTPUT,
    add_rate,
    attempts_a_probe,
    is_probing,
    rate_from_outputs,
    site_to_probe,
)
from mlkmc.samplers.short_range.ramp import forms_at
from mlkmc.samplers.short_range.rates import (
    Tables,
    change_by_site,
    child_or_none,
    class_of,
    events_of,
    find_events,
    log_rate,
    log_scale_of,
    own_field_of,
    rate_of,
    root_at,
)
from mlkmc.samplers.short_range.selection import (
    attempt_rate,
    bin_of,
    draw,
    drawn_at,
    empty_all,
    mark_anchor,
    mark_stale,
    rebin,
    top_of,
)
from mlkmc.samplers.short_range.tally import (
    count_and_keep,
    count_change,
    end_of_wait,
    move_particles,
    write_changes,
    write_totals,
)

LOADING_PASSES = 3  # over the cells: clear the fields, add each occupant to them, and bin the sites
FAR_TOO_HIGH = 4  # times its rate: a site that is drawn in vain from such a bin is rebinned
_ATTEMPTS_A_PROBE = 32


@compiled
def load_cell(engine: Engine, index: int) -> int:
    """One cell of one pass. Returns the cell if its sites are now to be binned, or else -1."""
    tables, layout, field = engine.tables, engine.layout, engine.tables.field
    stage, cell = divmod(index, engine.cells)
    if index == 0:
        empty_all(engine.random, engine.selection)
    for column in range(field.updates.columns * (stage == 0)):
        entry = field.values[cell * field.updates.columns + column]
        entry.value = tables.rates.columns[column].start
        open_limits(field, entry)
    for basis in range(layout.cell_sites * (stage == 1)):
        site, units = cell * layout.cell_sites + basis, tables.rates.loaded_units
        root = root_of(layout, basis, engine.occupied[site])
        update_field(
            field, layout, engine.occupied, units, place_of(layout, cell), root, widen(1), widen(0)
        )
        if not engine.selection.in_tree:
            engine.selection.pool.entries[site].code = 0
    return cell if stage == 2 else -1


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    """Take in the state, or the rates of a new window. An index is pass * cells + cell."""
    for index in range(first, last):
        cell = load_cell(engine, index)
        for basis in range(engine.layout.cell_sites * (cell >= 0)):
            engine.selection.stale[0] = cell * engine.layout.cell_sites + basis
            rebin(engine.selection, engine.tables, widen(1))


@inline
def _event_of_node(
    engine: Engine, place: Place, number: int, own_field: float, factor: float, threshold: float
) -> tuple[int, float]:
    """The event in whose share of a node's rate the threshold lies, and its rate; or else -1 and
    the rate of them all."""
    tables = engine.tables
    node, sums = tables.events.tree.nodes[number], tables.rates.nodes[number]
    first, passed = widen(node.middle_row), sums.fixed + sums.shared * factor
    if threshold < passed:
        first, passed = widen(node.first_row), 0.0
    for event in range(first, node.last_row):
        if event >= node.middle_row:
            rate = rate_of(tables, place, event, own_field)
        else:
            rate = tables.rates.plain[event] * select(
                tables.events.types[event].is_shared != 0, factor, 1.0
            )
        note_trial(engine, place[0], event, threshold - passed)
        passed += rate
        if threshold < passed:
            return event, rate
    return -1, passed


@inline
def _node_of_flat_root(
    tables: Tables, place: Place, root: int, factor: float, threshold: float
) -> tuple[int, float]:
    """The last node whose share starts at or below the threshold, and where that is."""
    nodes, own = tables.rates.nodes, tables.events.tree.nodes[root]
    chosen, start, passed = root, 0.0, nodes[root].fixed + nodes[root].shared * factor
    for row in range(own.first_branch, own.last_branch):
        child = child_or_none(tables, place, row)
        is_it = (passed <= threshold) & (child != tables.events.no_node)
        chosen, start = select(is_it, child, chosen), select(is_it, passed, start)
        passed += nodes[child].fixed + nodes[child].shared * factor
    return chosen, start


@inline
def _event_at(engine: Engine, site: int, threshold: float) -> tuple[Place, int, float]:
    """As `_event_of_node`, for all the events on a site."""
    tables, tree = engine.tables, engine.tables.events.tree
    (place, root), factor, passed, count = root_at(tables, site), 1.0, 0.0, 1
    own_field = own_field_of(tables, place[0], root, False)
    if tables.events.roots[root].has_shared:
        factor = math.exp(own_field)
    if tables.events.roots[root].is_flat:
        tree.found[0], passed = _node_of_flat_root(tables, place, root, factor, threshold)
    else:
        count = walk(tree, tables.layout, tables.occupied, place, root)
    for index in range(count):
        event, rate = _event_of_node(
            engine, place, widen(tree.found[index]), own_field, factor, threshold - passed
        )
        if event >= 0:
            return place, event, rate
        passed += rate
    return place, -1, passed


@inline
def _survives_ramp(engine: Engine, place: Place, event: int, bound: float) -> bool:
    """On a ramp the tables bound the rate over a window. This thins that to the rate just now."""
    forms = forms_at(engine.tables, engine.ramp, place, event, engine.run[0].time)
    threshold = uniform(engine.random) * bound
    note_trial(engine, place[0], event, threshold)
    scale = log_scale_of(engine.tables, place, event, False)
    return threshold < math.exp(log_rate(engine.tables, event, forms, 0.0) + scale)


@inline
def _change_sites(engine: Engine, place: Place, event: int) -> int:
    """One at a time, so each meets the others as they then are. Returns the count of strays."""
    run, layout, field, rates = (
        engine.run[0],
        engine.layout,
        engine.tables.field,
        engine.tables.rates,
    )
    energy, strays = rates.events[event].site_change, 0
    for row in changes_of(engine.changes, event):
        change = engine.changes.rows[row]
        there = place_of(layout, cell_beside(layout, place, change.shift))
        for occupant, sign in ((change.before, -1), (change.after, 1)):
            root = root_of(layout, change.basis, occupant)
            energy += sign * energy_at(field, rates.columns, there[0], root)
            strays = update_field(
                field, layout, engine.occupied, rates.units, there, root, sign, strays
            )
        engine.occupied[there[0] * layout.cell_sites + change.basis] = change.after
        run.count += count_change(engine.tally, change, run.time, run.lost)
    run.energy += energy + (
        change_by_site(engine.tables, place, event) if engine.tables.by_site.columns else 0.0
    )
    return strays


@inline
def _mark_watchers(engine: Engine, place: Place, event: int, count: int) -> int:
    layout, selection, events = engine.layout, engine.selection, engine.tables.events
    for row in changes_of(engine.changes, event):
        change = engine.changes.rows[row]
        there = place_of(layout, cell_beside(layout, place, change.shift))
        count = mark_stale(selection, there[0] * layout.cell_sites + change.basis, True, count)
        for occupant in (change.before, change.after):
            root = events.roots[root_of(layout, change.basis, occupant)]
            for each in range(root.first_watcher, root.last_watcher):
                count = mark_anchor(selection, engine.tables, there, events.watchers[each], count)
    return count


@inline
def _mark_readers(engine: Engine, strays: int, count: int) -> int:
    field, events = engine.tables.field, engine.tables.events
    for stray in range(strays):
        index = field.strays[stray]
        if is_stray(field.values[index]):  # it may have come back, or be listed twice
            open_limits(field, field.values[index])
            cell = quotient(index, field.updates.columns)
            place, column = place_of(engine.layout, cell), index - cell * field.updates.columns
            for each in range(events.first_reader[column], events.first_reader[column + 1]):
                count = mark_anchor(
                    engine.selection, engine.tables, place, events.readers[each], count
                )
    return count


@inline
def execute(engine: Engine, place: Place, event: int) -> int:
    """Make an event happen. Returns how many sites it leaves stale."""
    if engine.tracks.enabled:
        move_particles(engine, place, event)
    engine.run[0].events += 1
    strays = _change_sites(engine, place, event)
    return _mark_readers(engine, strays, _mark_watchers(engine, place, event, widen(0)))


@inline
def _fetch_ahead(engine: Engine, site: int) -> None:
    """Start to load what an event on this site would touch. It changes no result."""
    field, cell = engine.tables.field, cell_of(engine.layout, site)
    prefetch(engine.layout.edge_kind, cell)
    prefetch(engine.occupied, site)
    prefetch(engine.selection.pool.entries, site)
    prefetch(field.updates.is_inner, cell)
    for row in range(engine.rows_ahead):
        prefetch(field.values, (cell + engine.ahead[row]) * field.updates.columns)
        prefetch(engine.selection.pool.entries, site + engine.ahead[row] * engine.layout.cell_sites)


@inline
def _channel_of(engine: Engine, place: Place, event: int) -> int:
    return widen(engine.tally.channel_of[event]) + class_of(engine.tables, place, event, False)


@inline
def _probing_rate(engine: Engine, site: int, total: float, by_outputs: float) -> float:
    drawn = drawn_at(engine.selection, site) + total / engine.layout.sites
    return drawn / attempts_a_probe(engine.run[0].attempts, _ATTEMPTS_A_PROBE) + by_outputs


@compiled
def _probe(engine: Engine, site: int, total: float, by_outputs: float) -> None:
    tables, probing = engine.tables, _probing_rate(engine, site, total, by_outputs)
    place, count, own_field = find_events(tables, site, False)
    for index in range(count):
        for event in events_of(tables, index):
            rate = rate_of(tables, place, event, own_field)
            add_rate(engine.tally, _channel_of(engine, place, event), rate, probing)


@compiled
def advance(engine: Engine, until: float, low: int, high: int, attempts: int) -> bool:
    """Run to `until`, or for `attempts`, or until the watched sites number `low` or `high`.

    Returns whether it stopped at the end of a ramp's window, so that the next must be loaded.
    """
    run, random, tables, selection = engine.run[0], engine.random, engine.tables, engine.selection
    end, last_attempt = tables.rates.window[0].end, run.attempts + attempts
    probes, sites = engine.tally.probes, engine.layout.sites
    by_outputs = rate_from_outputs(run, until, sites)
    while run.attempts < last_attempt and low < run.count < high:
        total = attempt_rate(selection)
        run.time, is_due = end_of_wait(run, run.time, exponential(random) / total, min(until, end))
        if not is_due:
            for number in range(AT_AN_OUTPUT * probes):
                _probe(
                    engine, site_to_probe(until, run.attempts + number, sites), total, by_outputs
                )
            break
        run.attempts += 1
        site, threshold, soon = draw(random, selection, total)
        if soon >= 0:
            _fetch_ahead(engine, soon)
        if probes and is_probing(
            run.time, run.attempts, attempts_a_probe(run.attempts, _ATTEMPTS_A_PROBE)
        ):
            _probe(engine, site, total, by_outputs)
            _probe(engine, site_to_probe(run.time, run.attempts, sites), total, by_outputs)
        place, event, rate = _event_at(engine, site, threshold)
        if event < 0:
            if not selection.in_tree and FAR_TOO_HIGH * rate < top_of(bin_of(selection, site)):
                rebin(selection, tables, mark_stale(selection, site, True, widen(0)))
        elif not engine.ramp.ramps or _survives_ramp(engine, place, event, rate):
            channel = _channel_of(engine, place, event)
            if probes:
                add_rate(
                    engine.tally, channel, rate, _probing_rate(engine, site, total, by_outputs)
                )
            if count_and_keep(engine, place[0], event, channel, rate):
                rebin(selection, tables, execute(engine, place, event))
    return bool(run.time >= end)


offer(Engine, load, advance, write_totals, write_changes)
