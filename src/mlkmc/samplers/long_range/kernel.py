"""A system with terms of long range, exactly: the pattern kernel with a deferred far field.

An FFT gives the fields of a reference state. After that an event updates only a core around it,
and is pending for the rest. Instances are drawn from bounds with an allowance for what is pending,
and most are accepted or rejected whatever that is. For the others it is summed, nearest first,
until the answer is certain. With nothing deferred, the loop updates whole fields, and runs `ssa`.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc import limits
from mlkmc.lattice.arrays import Array
from mlkmc.models.totals import Totals
from mlkmc.samplers.long_range.deferral import VISIT_NS
from mlkmc.samplers.long_range.far_field import add_event, far_field_of, far_sum, terms_in
from mlkmc.samplers.long_range.far_selection import (
    BINNING,
    Binner,
    rebin_all,
    rebin_far,
    rebin_strays,
    rebin_those_outside,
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
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.random import below, exponential, uniform
from mlkmc.samplers.parts.records import record, table
from mlkmc.samplers.parts.sites import Triple, coordinates
from mlkmc.samplers.parts.views import offer
from mlkmc.samplers.short_range import engine as pattern_engine, tally
from mlkmc.samplers.short_range.engine import end_of_wait, fixed_event, note_trial
from mlkmc.samplers.short_range.kernel import execute, load_cell, survives_ramp
from mlkmc.samplers.short_range.ramp import forms_at
from mlkmc.samplers.short_range.rate_tables import VARIES
from mlkmc.samplers.short_range.rates import Forms, cell_of, events_of, forms_of, log_rate
from mlkmc.samplers.short_range.selection import attempt_rate, code_of, draw, write_stale
from mlkmc.samplers.system_plan import SystemPlan

CURRENT, STALE, RENEWED = range(3)  # the states of the fields
RENEWAL = record(int64="state", float64="summed updated")  # the two are the work since the last
CLOCK = record("pattern code", float64="first last")  # an event type's share of a cell's attempts
_MARGIN = 0.15  # on a log rate, so that an instance at the top of its bin has room too
_UPDATES_PER_RENEWAL = 1000  # in cost. A renewal also ends the drift of rounding
_LOOK_AGAIN = 0.8  # at the answer, once the slack has fallen to this share


class Engine(NamedTuple):
    run: Array  # these three are the base's own
    random: Array
    occupied: Array
    base: pattern_engine.Engine
    binner: Binner
    pending: Pending
    renewal: Array  # one RENEWAL
    strengths_now: Array  # on a ramp
    clock_rate: float  # if not 0, each event type has a clock of its own, whatever the state
    clocks: Array  # of CLOCK


def engine_of(plan: SystemPlan, base: pattern_engine.Engine) -> Engine:
    far, events = plan.far_tables, plan.tables
    clocked = events.types if plan.clocks is not None else []
    ends = np.cumsum([0.0, *(plan.clocks[each.number] for each in clocked)])  # type: ignore[index]
    asked = ((events.number_of[each.placement.pattern], events.code_of(each)) for each in clocked)
    room = far.districts.allowance + _MARGIN
    return Engine(
        *base[:3],
        base=base,
        binner=Binner(
            base.tables, base.selection, far_field_of(far), room, _MARGIN, np.zeros(1, BINNING)
        ),
        pending=pending_of(far.districts),
        renewal=np.zeros(1, RENEWAL),
        strengths_now=np.zeros(far.planes.couplings),
        clock_rate=float(ends[-1]),
        clocks=table(CLOCK, ((*each, *ends[i : i + 2]) for i, each in enumerate(asked))),
    )


@compiled
def load(engine: Engine, first: int, last: int) -> None:
    for index in range(first, last):
        load_cell(engine.base, index)
    if last == engine.run[0].to_load:
        rebin_all(engine.binner)
        engine.renewal[0].state = CURRENT


@compiled
def _passes_with_pending(
    engine: Engine, place: Triple, event: int, forms: Forms, known: float, threshold: float
) -> bool:
    """Sum the pending changes until the log rate is surely above the threshold, or surely not."""
    pending, planes, tables = engine.pending, engine.binner.far.planes, engine.base.tables
    home, unit = district_of(pending.districts, place), pending.districts.allowance / LIMIT
    slack, looked_at, visits, entries = slack_of(pending, home), np.inf, 0, 0
    while True:
        if slack <= _LOOK_AGAIN * looked_at:
            looked_at = slack
            passes = log_rate(tables, event, forms, known + slack * unit) > threshold
            if passes or not log_rate(tables, event, forms, known - slack * unit) > threshold:
                break
        district = district_at(pending, planes, home, visits)
        visits += 1
        if district >= 0 and pending.counts[district]:
            strengths = engine.strengths_now
            effect, part = sum_district(pending, planes, strengths, event, place, home, district)
            known, slack, entries = known + effect, slack - part, entries + pending.counts[district]
    size = planes.first_term[event + 1] - planes.first_term[event]
    work = VISIT_NS * visits + pending.districts.term_ns * entries * (1 + size * size)
    engine.renewal[0].summed += work
    engine.run[0].work += work
    return passes


@compiled
def _passes(engine: Engine, cell: int, event: int, threshold: float) -> bool:
    """Whether the true rate is above the threshold."""
    tables, far, ramp, now = (
        engine.base.tables,
        engine.binner.far,
        engine.base.ramp,
        engine.strengths_now,
    )
    if ramp.ramps:
        forms = forms_at(tables, ramp, engine.occupied, cell, event, engine.run[0].time)
        for coupling in range(far.planes.couplings):
            now[coupling] = ramp.numbers[ramp.beta] * ramp.numbers[far.planes.slots[coupling]]
    else:
        forms = forms_of(tables, cell, event)
    known = far_sum(far, tables.patterns, cell, event, now, tables.rates.drifts)[0]
    if not len(terms_in(far.planes, event)):
        return log_rate(tables, event, forms, known) > math.log(threshold)
    place = coordinates(far.planes.sides, cell)
    return _passes_with_pending(engine, place, event, forms, known, math.log(threshold))


@inline
def _varying_event(engine: Engine, cell: int, instance: int, threshold: float) -> int:
    """Each event gets a share of the instance's bound that is surely at least its rate."""
    base, far, districts = engine.base, engine.binner.far, engine.pending.districts
    tables, rates, place = base.tables, base.tables.rates, coordinates(far.planes.sides, cell)
    slack = slack_of(engine.pending, district_of(districts, place)) * districts.allowance / LIMIT
    for event in events_of(tables.patterns, code_of(base.selection, instance)):
        known, drift = far_sum(far, tables.patterns, cell, event, rates.strengths, rates.drifts)
        unknown = drift + slack * (len(terms_in(far.planes, event)) > 0)
        most = math.exp(log_rate(tables, event, forms_of(tables, cell, event), known - unknown))
        note_trial(base, cell, event, threshold)
        if threshold < most:
            is_sure = threshold < most * (1 - 2 * unknown) and not base.ramp.ramps
            return event if is_sure or _passes(engine, cell, event, threshold) else -1
        threshold -= most
    write_stale(base.selection, 0, instance, False)
    rebin_far(engine.binner, widen(1))
    return -1


@inline
def _by_bounds(engine: Engine, total: float) -> tuple[int, int]:
    base = engine.base
    instance, threshold, _ = draw(base.random, base.selection, base.tables, total)
    cell, code = cell_of(base.tables.patterns, instance), code_of(base.selection, instance)
    if base.tables.rates.list_by_code[code] == VARIES:
        return cell, _varying_event(engine, cell, instance, threshold)
    event = fixed_event(base.tables, code, threshold)
    if event >= 0 and base.ramp.ramps and not survives_ramp(base, cell, event, base.run[0].time):
        return cell, -1
    return cell, event


@compiled
def _by_clocks(engine: Engine) -> tuple[int, int]:
    """The same random numbers in any state, so that two runs on one stream are coupled."""
    base, event = engine.base, 0
    cell, pick = below(base.random, base.cells), uniform(base.random) * engine.clock_rate
    while pick >= engine.clocks[event].last:
        event += 1
    clock = engine.clocks[event]
    matches = (
        code_of(base.selection, cell * base.tables.patterns.per_cell + clock.pattern) == clock.code
    )
    return cell, event if matches and _passes(engine, cell, event, pick - clock.first) else -1


@inline
def _execute(engine: Engine, cell: int, event: int) -> None:
    base, far, districts = engine.base, engine.binner.far, engine.pending.districts
    place, renewal = coordinates(far.planes.sides, cell), engine.renewal[0]
    strays = add_event(far, base.tables.patterns, cell, place, event)
    rebin_far(engine.binner, execute(base, cell, event, engine.run[0].time))
    rebin_strays(engine.binner, strays)
    renewal.updated += districts.event_ns + 1
    signature = widen(far.planes.signature[event])
    if (
        (districts.defers and signature and defer(engine.pending, far.planes, place, signature))
        or renewal.summed > districts.renewal_ns
        or renewal.updated > _UPDATES_PER_RENEWAL * districts.renewal_ns
    ):
        renewal.state = STALE


@inline
def _must_pause(engine: Engine) -> bool:
    overflows = engine.binner.counters[0].largest_log > limits.EXPONENT
    return bool(engine.renewal[0].state == STALE or overflows)


@compiled
def advance(engine: Engine, until: float, low: int, high: int, attempts: int) -> bool:
    base, run = engine.base, engine.run[0]
    end, last_attempt = base.tables.rates.window[0].end, run.attempts + attempts
    if engine.renewal[0].state == RENEWED:
        rebin_those_outside(engine.binner)
        engine.renewal[0].state = CURRENT
    while run.attempts < last_attempt and low < run.count < high and not _must_pause(engine):
        total = engine.clock_rate * base.cells or attempt_rate(base.selection, base.tables)
        run.time, is_due = end_of_wait(
            run, run.time, exponential(base.random) / total, min(until, end)
        )
        if not is_due:
            break
        run.attempts += 1
        cell, event = _by_clocks(engine) if engine.clock_rate else _by_bounds(engine, total)
        if event >= 0 and tally.count_and_keep(base, cell, event):
            _execute(engine, cell, event)
    return run.time >= end or _must_pause(engine)


@inline
def write_totals(engine: Engine, totals: Totals, row: int) -> None:
    tally.write_totals(engine.base, totals, row)


@inline
def write_changes(engine: Engine, totals: Totals, row: int) -> None:
    tally.write_changes(engine.base, totals, row)


offer(Engine, load, advance, write_totals, write_changes)
