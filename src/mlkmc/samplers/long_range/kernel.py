"""A system with terms of long range, exactly: the deferred far field.

An FFT gives the fields of a reference state. After that an event updates only a core around it,
and is pending for the rest. Items are drawn from bounds with an allowance for what is pending, and
most are accepted or rejected whatever that is. For the others it is summed, nearest first, until
the answer is certain. With nothing deferred, the same loop updates whole fields, and runs `ssa`.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc import limits
from mlkmc.lattice.stencil import Array
from mlkmc.samplers.goal import DONE, FULL, PAUSED, Goal, Record
from mlkmc.samplers.long_range.deferral import VISIT_NS
from mlkmc.samplers.long_range.far_field import add_event, far_field_of, far_sum, terms_in
from mlkmc.samplers.long_range.far_selection import (
    LARGEST_LOG,
    QUEUE,
    Filer,
    refile_all,
    refile_far,
    refile_strays,
    refile_those_outside,
)
from mlkmc.samplers.long_range.far_tables import LIMIT
from mlkmc.samplers.long_range.pending import (
    Pending,
    defer,
    district_at,
    district_of,
    pending_of,
    slack_of,
    sum_district,
)
from mlkmc.samplers.parts.intrinsics import flag, widen
from mlkmc.samplers.parts.jit import EntryPoint, compiled, inline
from mlkmc.samplers.parts.random import below, exponential, uniform
from mlkmc.samplers.parts.sites import Triple, coordinates
from mlkmc.samplers.parts.views import view_of
from mlkmc.samplers.short_range import engine as pattern_steps
from mlkmc.samplers.short_range.engine import (
    LOADING_PASSES,
    any_channel,
    change_sites,
    goes_ahead,
    load,
    move_particles,
    update_items,
    write_changes,
    write_record,
)
from mlkmc.samplers.short_range.rate_tables import END, VARIES
from mlkmc.samplers.short_range.rates import Terms, cell_of, log_of, terms_at, terms_of
from mlkmc.samplers.short_range.selection import channels_of, code_of, draw, total_of
from mlkmc.samplers.system_plan import SystemPlan

CURRENT, STALE, RENEWED = range(3)  # the states of the fields
STATE, SUMMED, UPDATED = range(3)  # the last two are the work since the renewal
_MARGIN = 0.15  # on a log rate, so that an item at the top of its bin has room too
_UPDATES_PER_RENEWAL = 1000  # in cost. A renewal also ends the drift of rounding
_LOOK_AGAIN = 0.8  # at the answer, once the slack has fallen to this share


class Engine(NamedTuple):
    base: pattern_steps.Engine
    filer: Filer
    pending: Pending
    progress: Array
    strengths_now: Array  # on a ramp
    proposal: Array  # the last: its cell, its channel, and the number that its rate had to pass
    clocks: int  # if not 0, each channel has a clock of its own, whatever the state
    ticks: Array  # by channel, the rates of those clocks, summed
    asked: Array  # by channel, its pattern and its code


def build(plan: SystemPlan, base: pattern_steps.Engine) -> Engine:
    tables = plan.far_tables
    far, ticks = far_field_of(tables), plan.clock_rates
    room = tables.districts.allowance + _MARGIN
    return Engine(
        base=base,
        filer=Filer(
            base.tables, base.filing, far, room, _MARGIN, np.zeros(QUEUE, np.int64), np.zeros(2)
        ),
        pending=pending_of(tables.districts),
        progress=np.zeros(3),
        strengths_now=np.zeros(tables.planes.couplings),
        proposal=np.zeros(3),
        clocks=len(ticks),
        ticks=np.append(0, np.cumsum(ticks)),
        asked=plan.structure.asked,
    )


@compiled
def _passes_with_pending(
    engine: Engine, place: Triple, channel: int, terms: Terms, known: float, threshold: float
) -> bool:
    """Sum the pending changes until the log rate is surely above the threshold, or surely not."""
    pending, planes, tables = engine.pending, engine.filer.far.planes, engine.base.tables
    home, unit = district_of(pending.districts, place), pending.districts.allowance / LIMIT
    slack, looked_at, step, entries = slack_of(pending, home), np.inf, 0, 0
    while True:
        if slack <= _LOOK_AGAIN * looked_at:
            looked_at, passes = (
                slack,
                log_of(tables, channel, terms, known + slack * unit) > threshold,
            )
            if passes or not log_of(tables, channel, terms, known - slack * unit) > threshold:
                break
        district = district_at(pending, planes, home, step)
        step += 1
        if district >= 0 and pending.counts[district]:
            strengths = engine.strengths_now
            effect, part = sum_district(pending, planes, strengths, channel, place, home, district)
            known, slack, entries = known + effect, slack - part, entries + pending.counts[district]
    size = planes.first_term[channel + 1] - planes.first_term[channel]
    work = VISIT_NS * step + pending.districts.term_ns * entries * (1 + size * size)
    engine.progress[SUMMED] += work
    engine.base.run[0].work += work
    return passes


@inline
def _passes(
    engine: Engine, cell: int, place: Triple, channel: int, pick: float, time: float
) -> bool:
    """Whether the true rate is above `pick`."""
    base, far, values = engine.base, engine.filer.far, engine.base.tables.values
    clock, now = base.clock, engine.strengths_now
    if clock.ramps:
        terms = terms_at(base.tables, clock, base.occupied, cell, channel, time)
        for coupling in range(far.planes.couplings):
            now[coupling] = clock.slots[clock.beta] * clock.slots[far.planes.slots[coupling]]
    else:
        terms = terms_of(base.tables, cell, channel)
    known = far_sum(far, base.tables.patterns, cell, channel, now, values.drifts)[0]
    if not len(terms_in(far.planes, channel)):
        return log_of(base.tables, channel, terms, known) > math.log(pick)
    return _passes_with_pending(engine, place, channel, terms, known, math.log(pick))


@inline
def _note(engine: Engine, cell: int, channel: int, pick: float) -> None:
    engine.proposal[0], engine.proposal[1], engine.proposal[2] = cell, channel, pick


@inline
def _varying_channel(engine: Engine, cell: int, item: int, pick: float, time: float) -> int:
    """Each channel gets a share of the item's bound that is surely at least its rate."""
    base, far, districts = engine.base, engine.filer.far, engine.pending.districts
    tables, values, place = base.tables, base.tables.values, coordinates(far.planes.sides, cell)
    slack = slack_of(engine.pending, district_of(districts, place)) * districts.allowance / LIMIT
    for channel in channels_of(tables, code_of(base.filing, item)):
        known, drift = far_sum(far, tables.patterns, cell, channel, values.strengths, values.drifts)
        doubt = drift + slack * (len(terms_in(far.planes, channel)) > 0)
        most = math.exp(log_of(tables, channel, terms_of(tables, cell, channel), known - doubt))
        _note(engine, cell, channel, pick)
        if pick < most:
            is_sure = pick < most * (1 - 2 * doubt) and not base.clock.ramps
            return channel if is_sure or _passes(engine, cell, place, channel, pick, time) else -1
        pick -= most
    base.work[0] = item << 1
    refile_far(engine.filer, base.work, widen(1))
    return -1


@inline
def _by_bounds(engine: Engine, total: float, time: float) -> tuple[int, int]:
    base = engine.base
    item, pick, _ = draw(base.random, base.filing, base.tables, total, flag(False))
    cell = cell_of(base.tables.patterns, item)
    if base.tables.values.list_of[code_of(base.filing, item)] == VARIES:
        return cell, _varying_channel(engine, cell, item, pick, time)
    return cell, any_channel(base, cell, item, pick, time)


@compiled
def _by_clocks(engine: Engine, time: float) -> tuple[int, int]:
    """The same random numbers in any state, so that two runs on one stream are coupled."""
    base, channel = engine.base, 0
    cell, pick = below(base.random, base.cells), uniform(base.random) * engine.ticks[engine.clocks]
    while pick >= engine.ticks[channel + 1]:
        channel += 1
    item = cell * base.tables.patterns.per_cell + engine.asked[2 * channel]
    place, pick = coordinates(engine.filer.far.planes.sides, cell), pick - engine.ticks[channel]
    matches = code_of(base.filing, item) == engine.asked[2 * channel + 1]
    return cell, channel if matches and _passes(engine, cell, place, channel, pick, time) else -1


@inline
def _fire(engine: Engine, cell: int, channel: int, time: float) -> None:
    base, far, districts = engine.base, engine.filer.far, engine.pending.districts
    run, place, progress = base.run[0], coordinates(far.planes.sides, cell), engine.progress
    if base.tracks:
        move_particles(base, cell, channel)
    run.count += change_sites(base, cell, channel, time, flag(False))
    strays = add_event(far, base.tables.patterns, cell, place, channel)
    refile_far(engine.filer, base.work, update_items(base, cell, channel, flag(False)))
    refile_strays(engine.filer, strays)
    run.events += 1
    progress[UPDATED] += districts.event_ns + 1
    signature = widen(far.planes.signature[channel])
    if (
        (districts.defers and signature and defer(engine.pending, far.planes, place, signature))
        or progress[SUMMED] > districts.renewal_ns
        or progress[UPDATED] > _UPDATES_PER_RENEWAL * districts.renewal_ns
    ):
        progress[STATE] = STALE


@compiled
def _advance(engine: Engine, until: float, low: int, high: int, last_attempt: int) -> None:
    base, run, counters = engine.base, engine.base.run[0], engine.filer.counters
    while run.attempts < last_attempt and low < run.count < high:
        if engine.progress[STATE] == STALE or counters[LARGEST_LOG] > limits.EXPONENT:
            return
        if engine.clocks:
            total = engine.ticks[engine.clocks] * base.cells
        else:
            total = total_of(base.filing, base.tables, flag(False))
        wait = exponential(base.random) / total
        if not run.time + wait < until:  # a wait that is cut short has no memory
            run.time = until
            return
        base.tally[base.where.lost] += wait - ((run.time + wait) - run.time)
        run.time += wait
        run.attempts += 1
        if engine.clocks:
            cell, channel = _by_clocks(engine, run.time)
        else:
            cell, channel = _by_bounds(engine, total, run.time)
        if channel >= 0 and goes_ahead(base, cell, channel):
            _fire(engine, cell, channel, run.time)


def _march(engine: Engine, goal: Goal, record: Record, budget: int) -> int:
    """As for any system. It also pauses when the fields are stale, or a rate overflows."""
    engine = view_of(engine)
    base, run, end = engine.base, engine.base.run[0], engine.base.tables.values.scalars[END]
    if run.loaded < LOADING_PASSES * base.cells:
        first, run.loaded = run.loaded, min(run.loaded + budget, LOADING_PASSES * base.cells)
        load(base, first, run.loaded)
        if run.loaded == LOADING_PASSES * base.cells:
            refile_all(engine.filer)
            engine.progress[STATE] = CURRENT
        return PAUSED
    if engine.progress[STATE] == RENEWED:
        refile_those_outside(engine.filer)
        engine.progress[STATE] = CURRENT
    last_attempt = run.attempts + budget
    while run.output < len(goal.times) and goal.low < run.count < goal.high:
        if run.recorded == len(record.time):
            return FULL
        if run.attempts >= last_attempt or run.time >= end or engine.progress[STATE] == STALE:
            return PAUSED
        if engine.filer.counters[LARGEST_LOG] > limits.EXPONENT:
            return PAUSED
        until, events = goal.times[run.output], run.events
        last = run.attempts + 1 if goal.each_event else last_attempt
        _advance(engine, min(until, end), goal.low, goal.high, last)
        if run.time >= until:
            write_record(base, record)
            run.output += 1
        elif goal.each_event and run.events > events:
            write_changes(base, record)
    return DONE


MARCH = EntryPoint(_march, __name__)
