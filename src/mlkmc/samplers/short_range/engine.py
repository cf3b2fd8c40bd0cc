"""A system's engine, and the steps that its two kernels share: loading, firing and recording."""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.models.system.records import MOST_PATTERN_SITES
from mlkmc.samplers.goal import SPECIES_BITS, Record
from mlkmc.samplers.parts.intrinsics import select, widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.pool import enter, leave
from mlkmc.samplers.parts.random import uniform
from mlkmc.samplers.run import RUN, passes_over
from mlkmc.samplers.short_range.event_tables import (
    AFTER,
    BASIS,
    BEFORE,
    CHANGE,
    CHANNEL,
    COUNT_AFTER,
    COUNT_BEFORE,
    FIRST_NEAR,
    FIRST_TOUCH,
    LAST_NEAR,
    PROCESS,
    SOURCE,
    STEP,
)
from mlkmc.samplers.short_range.local_field import (
    cell_at,
    felt,
    is_inner,
    own_energy,
    pair_field_of,
    place_of,
    spread,
)
from mlkmc.samplers.short_range.rate_tables import UNIT, VARIES, Values, first_bin
from mlkmc.samplers.short_range.rates import (
    Clockwork,
    Tables,
    cell_beside,
    changes_of,
    clockwork_of,
    log_of,
    rate,
    site_of,
    terms_at,
)
from mlkmc.samplers.short_range.selection import (
    Filing,
    channels_of,
    code_of,
    filing_of,
    forget,
    refile,
)
from mlkmc.samplers.short_range.tally import TRACKED, Tally, tally_of
from mlkmc.samplers.system_plan import SystemPlan

LOADING_PASSES = 3  # over the cells: clear the fields, spread them, and file the items
_PATH = 4  # for each particle: its displacement, and the sum of its squared steps


class Engine(NamedTuple):
    run: Array
    random: Array
    occupied: Array  # species numbers
    cells: int
    is_plain: bool
    tables: Tables
    filing: Filing
    clock: Clockwork
    setting: Array  # which of the plan's systems runs, and in which window
    counted: Array  # by species, what a site adds to the run's count
    where: Tally
    tally: Array
    work: Array  # the items that one event has yet to move
    rows_around: int
    around: Array  # steps through the records, to the rows of cells that an event touches
    tracks: bool
    paths: Array  # by site, and then room for those of one event
    integrated: int  # how many classes have their items counted: all, or none
    members: Array  # by class, its items
    exposure: Array  # and their integral over the time since the last output


class PlainEngine(Engine):
    """A type of its own, so that a system compiles only the loop that it runs."""


def build(plan: SystemPlan) -> Engine:
    system, structure = plan.systems[0], plan.structure
    values = Values(*(array.copy() for array in plan.values(0, 0)))
    field, where = pair_field_of(structure), tally_of(system)
    in_tree, is_plain = plan.method == "ssa", plan.is_plain
    integrated = len(structure.classes) * plan.integrates
    around = 2 * structure.rows_around()
    return (PlainEngine if is_plain else Engine)(
        run=np.zeros(1, RUN),
        random=np.zeros(4, np.uint64),
        occupied=np.zeros(system.sites, np.int8),
        cells=system.sites // field.basis,
        is_plain=is_plain,
        tables=Tables(structure.pattern_tables, structure.channel_tables, values, field),
        filing=filing_of(
            system.placements, len(values.weight), first_bin(structure), in_tree, is_plain
        ),
        clock=clockwork_of(structure),
        setting=np.zeros(2),
        counted=np.isin(np.arange(where.species), plan.counted).astype(np.int64),
        where=where,
        tally=np.zeros(where.size),
        work=np.zeros(2 * structure.most_items + 2, np.int64),
        rows_around=len(around),
        around=around,
        tracks=plan.tracks,
        paths=np.zeros(_PATH * (system.sites + MOST_PATTERN_SITES) * plan.tracks),
        integrated=integrated,
        members=np.zeros(integrated),
        exposure=np.zeros(integrated),
    )


@inline
def _file_cell(engine: Engine, cell: int) -> None:
    tables, filing, patterns = engine.tables, engine.filing, engine.tables.patterns
    for pattern in range(patterns.per_cell):
        code = patterns.first_code[widen(patterns.cell_kind[cell]) * patterns.per_cell + pattern]
        for at in range(3 * patterns.first_site[pattern], 3 * patterns.first_site[pattern + 1], 3):
            site = (
                cell_beside(patterns, cell, patterns.sites[at]) * patterns.basis
                + patterns.sites[at + 1]
            )
            code += patterns.digits[patterns.sites[at + 2] + engine.occupied[site]]
        item = cell * patterns.per_cell + pattern
        filing.pool.records[2 * item], filing.pool.records[2 * item + 1] = code, 0
        if engine.integrated:
            engine.members[patterns.class_of[code]] += 1
        if engine.is_plain:
            if tables.values.list_of[code]:
                enter(filing.pool, item, widen(tables.values.list_of[code]))
        else:
            if not filing.in_tree:
                filing.list_of[item] = 0
            engine.work[0] = item << 1
            refile(filing, tables, engine.work, widen(1))


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    """Take in the state, or new values. Only the tally's counts and areas outlast this."""
    field, values = engine.tables.field, engine.tables.values
    if first == 0:
        forget(engine.random, engine.filing)
        engine.tally[engine.where.energy] = 0
        for kind in range(engine.integrated):
            engine.members[kind] = engine.exposure[kind] = 0
    for index in range(first, last):
        stage, cell = divmod(index, engine.cells)
        if stage == LOADING_PASSES - 1:
            _file_cell(engine, cell)
        for basis in range(field.basis * (not engine.is_plain)):
            site = cell * field.basis + basis
            species = widen(engine.occupied[site])
            if stage == 0:
                for column in range(field.columns):
                    field.values[site * field.columns + column] = 0
            elif stage == 1:
                spread(field, values.pair_steps, cell, basis, species, widen(1))
            else:
                pairs = felt(field, site, species) * values.scalars[UNIT]
                engine.tally[engine.where.energy] += pairs / 2 + own_energy(field, site, species)


@inline
def fixed_channel(tables: Tables, code: int, pick: float) -> int:
    """The channel in whose share of the class's rate `pick` lies, or -1 if it lies above them."""
    kind = tables.patterns.class_of[code]
    if pick >= tables.values.total[kind]:
        return -1
    channel = widen(tables.patterns.first_channel[kind])
    count = tables.patterns.first_channel[kind + 1] - channel
    while count > 1:
        half = count >> 1
        channel = select(tables.values.reached[channel + half - 1] <= pick, channel + half, channel)
        count -= half
    return int(channel)


@inline
def any_channel(engine: Engine, cell: int, item: int, pick: float, time: float) -> int:
    tables, code, chosen = engine.tables, code_of(engine.filing, item), -1
    if tables.values.list_of[code] != VARIES:
        chosen = fixed_channel(tables, code, pick)
    else:
        for channel in channels_of(tables, code):
            pick -= rate(tables, cell, channel)
            if pick < 0:
                chosen = channel
                break
        if chosen < 0:
            engine.work[0] = item << 1
            refile(engine.filing, tables, engine.work, widen(1))
    if chosen >= 0 and engine.clock.ramps:
        # The tables hold a bound over the window, which is thinned to the rate at this time.
        terms = terms_at(tables, engine.clock, engine.occupied, cell, chosen, time)
        now = math.exp(log_of(tables, chosen, terms, 0.0))
        if not uniform(engine.random) * rate(tables, cell, chosen) < now:
            return -1
    return chosen


@inline
def _count(engine: Engine, index: int, change: float, time: float) -> None:
    tally, where = engine.tally, engine.where
    since, lost = where.since + 2 * index, tally[where.lost]
    tally[where.areas + index] += tally[index] * ((time - tally[since]) + (lost - tally[since + 1]))
    tally[since], tally[since + 1] = time, lost
    tally[index] += change


@inline
def move_particles(engine: Engine, cell: int, channel: int) -> None:
    """A particle that arrives brings its path along, and a new one starts at zero."""
    tables, paths = engine.tables, engine.paths
    changes, shifts, span = (
        tables.channels.changes,
        tables.channels.shifts,
        changes_of(tables.channels, channel),
    )
    held = _PATH * (engine.cells * tables.patterns.basis - span.start)
    for change in span:
        for i in range(_PATH):
            paths[held + _PATH * change + i] = paths[_PATH * site_of(tables, cell, change) + i]
    for change in span:
        here, source = _PATH * site_of(tables, cell, change), changes[CHANGE * change + SOURCE]
        sums = engine.where.tracked + TRACKED * changes[CHANGE * change + AFTER]
        for i in range(_PATH):
            paths[here + i] = (
                paths[held + _PATH * (span.start + source) + i] if source >= 0 else 0.0
            )
        for axis in range(3):
            shift = shifts[3 * change + axis]
            paths[here + axis] += shift
            paths[here + 3] += shift * shift
            engine.tally[sums + 2 + axis] += shift


@inline
def change_sites(engine: Engine, cell: int, channel: int, time: float, is_plain: bool) -> int:
    """Returns the change in the run's count."""
    tables, gained = engine.tables, 0
    changes, field, steps = tables.channels.changes, tables.field, tables.values.pair_steps
    for change in changes_of(tables.channels, channel):
        at = CHANGE * change
        there, basis = (
            cell_beside(tables.patterns, cell, changes[at + STEP]),
            widen(changes[at + BASIS]),
        )
        before, after = widen(changes[at + BEFORE]), widen(changes[at + AFTER])
        engine.occupied[there * field.basis + basis] = after
        _count(engine, changes[at + COUNT_BEFORE], -1.0, time)
        _count(engine, changes[at + COUNT_AFTER], 1.0, time)
        gained += engine.counted[after] - engine.counted[before]
        if not is_plain:
            spread(field, steps, there, basis, before, widen(-1))
            spread(field, steps, there, basis, after, widen(1))
    return gained


@inline
def update_items(engine: Engine, cell: int, channel: int, is_plain: bool) -> int:
    """Returns how many items it leaves in `work`, to be filed again.

    Whether an item has work is a coin toss, so those that do are gathered with no branch.
    """
    tables, filing, pool, work = engine.tables, engine.filing, engine.filing.pool, engine.work
    patterns, rows, touches = tables.patterns, tables.channels.rows, tables.channels.touches
    at, steps = CHANNEL * channel, widen(patterns.cell_kind[cell]) * patterns.columns
    leaving = entering = 0
    for touch in range(rows[at + FIRST_TOUCH], rows[at + CHANNEL + FIRST_TOUCH]):
        there = cell + patterns.cell_steps[steps + touches[3 * touch]]
        item = there * patterns.per_cell + touches[3 * touch + 1]
        code = code_of(filing, item)
        pool.records[2 * item] = new_code = code + touches[3 * touch + 2]
        old, new = widen(tables.values.list_of[code]), widen(tables.values.list_of[new_code])
        if is_plain:
            if engine.integrated:
                engine.members[patterns.class_of[code]] -= 1
                engine.members[patterns.class_of[new_code]] += 1
            work[2 * leaving], work[2 * entering + 1] = item << 16 | old, item << 16 | new
            leaving, entering = leaving + (old != 0), entering + (new != 0)
        else:
            work[entering] = item << 1
            entering += (old | new) != 0
    if is_plain:
        for index in range(leaving):
            leave(pool, work[2 * index] >> 16, work[2 * index] & 0xFFFF)
        for index in range(entering):
            enter(pool, work[2 * index + 1] >> 16, work[2 * index + 1] & 0xFFFF)
        return 0
    if rows[at + FIRST_NEAR] < rows[at + LAST_NEAR]:
        place, near = place_of(tables.field, cell), tables.channels.near
        if is_inner(tables.field, place):
            for row in range(rows[at + FIRST_NEAR], rows[at + LAST_NEAR]):
                item = cell * patterns.per_cell + tables.field.near_steps[row]
                work[entering] = item << 1 | 1
                entering += tables.values.list_of[code_of(filing, item)] == VARIES
            return entering
        for row in range(rows[at + FIRST_NEAR], rows[at + LAST_NEAR]):
            there = cell_at(tables.field, place, near, 4 * row)
            item = max(there, 0) * patterns.per_cell + near[4 * row + 3]
            work[entering] = item << 1 | 1
            entering += (there >= 0) & (tables.values.list_of[code_of(filing, item)] == VARIES)
    return entering


@inline
def _sum_paths(engine: Engine) -> None:
    tally, paths = engine.tally, engine.paths
    for species in range(engine.where.species):
        first = engine.where.tracked + TRACKED * species
        tally[first] = tally[first + 1] = 0
    for site in range(engine.cells * engine.tables.patterns.basis):
        first, at = engine.where.tracked + TRACKED * widen(engine.occupied[site]), _PATH * site
        tally[first] += paths[at] ** 2 + paths[at + 1] ** 2 + paths[at + 2] ** 2
        tally[first + 1] += paths[at + 3]


@inline
def expose(engine: Engine, wait: float) -> None:
    for kind in range(engine.integrated):
        engine.exposure[kind] += engine.members[kind] * wait


@inline
def _sum_expected_events(engine: Engine) -> None:
    tables, first = engine.tables, engine.tables.patterns.first_channel
    for kind in range(engine.integrated):
        below = 0.0
        for channel in range(first[kind], first[kind + 1]):
            at = engine.where.passed + tables.channels.rows[CHANNEL * channel + PROCESS]
            engine.tally[at] += engine.exposure[kind] * (tables.values.reached[channel] - below)
            below = tables.values.reached[channel]
        engine.exposure[kind] = 0


@compiled
def write_record(engine: Engine, record: Record) -> None:
    run, row = engine.run[0], engine.run[0].recorded
    _sum_expected_events(engine)
    for index in range(engine.where.areas):
        _count(engine, index, 0.0, run.time)
    if engine.tracks:
        _sum_paths(engine)
    record.time[row], record.particles[row] = run.time, run.count
    for index in range(engine.where.size):
        record.tallies[row, index] = engine.tally[index]
    for site in range(record.states.shape[1]):
        record.states[row, site] = engine.occupied[site]
    run.recorded += 1


@inline
def goes_ahead(engine: Engine, cell: int, channel: int) -> bool:
    """Count an accepted event by its process."""
    run, process = engine.run[0], engine.tables.channels.rows[CHANNEL * channel + PROCESS]
    if passes_over(run, engine.random):
        engine.tally[engine.where.passed + process] += 1
        return False
    engine.tally[engine.where.occurrences + process] += 1
    run.site, run.second = cell, channel
    return True


@compiled
def write_changes(engine: Engine, record: Record) -> None:
    """Record the last event."""
    run, row, column = engine.run[0], engine.run[0].recorded, 0
    for change in changes_of(engine.tables.channels, run.second):
        site = site_of(engine.tables, run.site, change)
        record.changes[row, column] = site << SPECIES_BITS | engine.occupied[site]
        column += 1
    if column < record.changes.shape[1]:
        record.changes[row, column] = -1
    record.time[row], run.recorded = run.time, row + 1
