"""A system with terms of long range, exactly: the pattern kernel with a deferred far field.

An FFT gives the fields of a reference state. After that an event updates only a core around it,
and is pending for the rest. Sites are drawn from bounds with an allowance for what is pending,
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
from mlkmc.samplers.long_range.far_field import (
    add_event,
    far_field_of,
    far_sum,
    seen_from,
    terms_in,
)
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
from mlkmc.samplers.parts.records import from_columns, record
from mlkmc.samplers.parts.sites import Triple, coordinates
from mlkmc.samplers.parts.views import offer
from mlkmc.samplers.short_range import engine as pattern_engine, tally
from mlkmc.samplers.short_range.engine import note_trial
from mlkmc.samplers.short_range.kernel import FAR_TOO_HIGH, execute, load_cell
from mlkmc.samplers.short_range.matching import Place
from mlkmc.samplers.short_range.probes import (
    AT_AN_OUTPUT,
    add_rate,
    attempts_a_probe,
    is_probing,
    rate_from_outputs,
    site_to_probe,
)
from mlkmc.samplers.short_range.ramp import forms_at
from mlkmc.samplers.short_range.rates import Forms, events_of, find_events, forms_of, log_rate
from mlkmc.samplers.short_range.selection import (
    attempt_rate,
    bin_of,
    draw,
    drawn_at,
    mark_stale,
    top_of,
)
from mlkmc.samplers.system_plan import SystemPlan

CURRENT, STALE, RENEWED = range(3)  # the states of the fields
RENEWAL = record(int64="state", float64="summed updated")  # the two are the work since the last
CLOCK = record("basis", float64="first last")  # an event type's share of a cell's attempts
_MARGIN = 0.15  # on a log rate, so that a site at the top of its bin has room too
_UPDATES_PER_RENEWAL = 1000  # in cost. A renewal also ends the drift of rounding
_LOOK_AGAIN = 0.8  # at the answer, once the slack has fallen to this share
_ATTEMPTS_A_PROBE = 1024  # a probe sums all that is pending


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
    far, tables = plan.far_tables, plan.tables
    ends = np.append(
        0.0, np.cumsum([] if plan.clocks is None else plan.clocks[tables.types.process_of])
    )
    anchors = tables.root[: len(ends) - 1] // tables.layout.occupants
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
        clocks=from_columns(CLOCK, anchors, ends[:-1], ends[1:]),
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
def _passes(engine: Engine, place: Place, event: int, own_field: float, threshold: float) -> bool:
    """Whether the true rate is above the threshold."""
    tables, far, ramp, now = (
        engine.base.tables,
        engine.binner.far,
        engine.base.ramp,
        engine.strengths_now,
    )
    if ramp.ramps:
        forms = forms_at(tables, ramp, place, event, engine.run[0].time)
        for coupling in range(far.planes.couplings):
            now[coupling] = ramp.numbers[ramp.beta] * ramp.numbers[far.planes.slots[coupling]]
    else:
        forms = forms_of(tables, place, event, own_field, False)
    seen = seen_from(far.planes, tables.layout, place, event)
    known = far_sum(far, tables.layout, seen, event, now, tables.rates.drifts)[0]
    if not len(terms_in(far.planes, event)):
        return log_rate(tables, event, forms, known) > math.log(threshold)
    point = coordinates(far.planes.sides, seen[0])
    return _passes_with_pending(engine, point, event, forms, known, math.log(threshold))


@inline
def _most_rate(engine: Engine, place: Place, event: int, own_field: float) -> tuple[float, float]:
    """What is surely at least an event's rate, and by how much its rise is unknown."""
    tables, far, districts = engine.base.tables, engine.binner.far, engine.pending.districts
    seen, rates = seen_from(far.planes, tables.layout, place, event), tables.rates
    known, unknown = far_sum(far, tables.layout, seen, event, rates.strengths, rates.drifts)
    if len(terms_in(far.planes, event)):
        home = district_of(districts, coordinates(far.planes.sides, seen[0]))
        unknown += slack_of(engine.pending, home) * districts.allowance / LIMIT
    return math.exp(
        log_rate(tables, event, forms_of(tables, place, event, own_field, False), known - unknown)
    ), unknown


@inline
def _true_rate(engine: Engine, place: Place, event: int, own_field: float) -> float:
    tables, far, pending = engine.base.tables, engine.binner.far, engine.pending
    seen, now = seen_from(far.planes, tables.layout, place, event), engine.strengths_now
    known = far_sum(far, tables.layout, seen, event, now, tables.rates.drifts)[0]
    if len(terms_in(far.planes, event)):
        point = coordinates(far.planes.sides, seen[0])
        home = district_of(pending.districts, point)
        slack, visits = slack_of(pending, home), 0
        while slack > 0:
            district = district_at(pending, far.planes, home, visits)
            visits += 1
            if district >= 0 and pending.counts[district]:
                effect, part = sum_district(pending, far.planes, now, event, point, home, district)
                known, slack = known + effect, slack - part
    return math.exp(
        log_rate(tables, event, forms_of(tables, place, event, own_field, False), known)
    )


@inline
def _probing_rate(engine: Engine, site: int, total: float, by_outputs: float) -> float:
    drawn = drawn_at(engine.base.selection, site) + total / engine.base.layout.sites
    return drawn / attempts_a_probe(engine.run[0].attempts, _ATTEMPTS_A_PROBE) + by_outputs


@compiled
def _probe(engine: Engine, site: int, total: float, by_outputs: float) -> None:
    """An event that happens knows only a bound on its rate, so that divides here too."""
    base, probing = engine.base, _probing_rate(engine, site, total, by_outputs)
    place, count, own_field = find_events(base.tables, site, False)
    for index in range(count):
        for event in events_of(base.tables, index):
            rate = _true_rate(engine, place, event, own_field)
            most = _most_rate(engine, place, event, own_field)[0]
            add_rate(base.tally, base.tally.channel_of[event], rate, probing + most - rate)


@inline
def _by_bounds(engine: Engine, total: float, by_outputs: float) -> tuple[Place, int]:
    """Each event gets a share of its site's bound that is surely at least its rate."""
    base, selection = engine.base, engine.base.selection
    site, threshold, _ = draw(base.random, selection, total)
    time, attempts = engine.run[0].time, engine.run[0].attempts
    if base.tally.probes and is_probing(
        time, attempts, attempts_a_probe(attempts, _ATTEMPTS_A_PROBE)
    ):
        _probe(engine, site, total, by_outputs)
        _probe(engine, site_to_probe(time, attempts, base.layout.sites), total, by_outputs)
    (place, count, own_field), passed = find_events(base.tables, site, False), 0.0
    for index in range(count):
        for event in events_of(base.tables, index):
            (most, unknown), own = _most_rate(engine, place, event, own_field), threshold - passed
            note_trial(base, place[0], event, own)
            if own < most:
                is_sure = own < most * (1 - 2 * unknown) and not base.ramp.ramps
                if not (is_sure or _passes(engine, place, event, own_field, own)):
                    return place, -1
                if base.tally.probes:
                    add_rate(
                        base.tally,
                        base.tally.channel_of[event],
                        most,
                        _probing_rate(engine, site, total, by_outputs),
                    )
                return place, event
            passed += most
    if not selection.in_tree and FAR_TOO_HIGH * passed < top_of(bin_of(selection, site)):
        rebin_far(engine.binner, mark_stale(selection, site, True, widen(0)))
    return place, -1


@compiled
def _by_clocks(engine: Engine) -> tuple[Place, int]:
    """The same random numbers in any state, so that two runs on one stream are coupled."""
    base, event, matches = engine.base, 0, False
    cell, pick = below(base.random, base.cells), uniform(base.random) * engine.clock_rate
    while pick >= engine.clocks[event].last:
        event += 1
    clock = engine.clocks[event]
    place, count, own_field = find_events(
        base.tables, cell * base.layout.cell_sites + clock.basis, False
    )
    for index in range(count):
        events = events_of(base.tables, index)
        matches |= events.start <= event < events.stop
    return place, event if matches and _passes(
        engine, place, event, own_field, pick - clock.first
    ) else -1


@inline
def _execute(engine: Engine, anchor: Place, event: int) -> None:
    base, far, districts = engine.base, engine.binner.far, engine.pending.districts
    seen, renewal = seen_from(far.planes, base.layout, anchor, event), engine.renewal[0]
    place = coordinates(far.planes.sides, seen[0])
    strays = add_event(far, base.layout, seen, place, event)
    rebin_strays(engine.binner, strays, execute(base, anchor, event))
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
    by_outputs = rate_from_outputs(run, until, base.layout.sites)
    if engine.renewal[0].state == RENEWED:
        rebin_those_outside(engine.binner)
        engine.renewal[0].state = CURRENT
    while run.attempts < last_attempt and low < run.count < high and not _must_pause(engine):
        total = engine.clock_rate * base.cells or attempt_rate(base.selection)
        run.time, is_due = tally.end_of_wait(
            run, run.time, exponential(base.random) / total, min(until, end)
        )
        if not is_due:
            for number in range(AT_AN_OUTPUT * base.tally.probes):
                site = site_to_probe(until, run.attempts + number, base.layout.sites)
                _probe(engine, site, total, by_outputs)
            break
        run.attempts += 1
        place, event = (
            _by_clocks(engine) if engine.clock_rate else _by_bounds(engine, total, by_outputs)
        )
        if event < 0:
            continue
        # The rate was never worked out. A threshold is uniform below it, so its log is 1 less.
        channel, like_rate = base.tally.channel_of[event], math.e * base.trial[0].threshold
        if tally.count_and_keep(base, place[0], event, channel, max(like_rate, 1e-300)):
            _execute(engine, place, event)
    return run.time >= end or _must_pause(engine)


@inline
def write_totals(engine: Engine, totals: Totals, row: int) -> None:
    tally.write_totals(engine.base, totals, row)


@inline
def write_changes(engine: Engine, totals: Totals, row: int) -> None:
    tally.write_changes(engine.base, totals, row)


offer(Engine, load, advance, write_totals, write_changes)
