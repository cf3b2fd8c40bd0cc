"""The part of the pattern kernel's tables that holds for one window of time: rates and energies.

Without a ramp, all of time is one window. Nothing here imports Numba.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.channels import OUTER_CLASS
from mlkmc.models.system.laws.law import CAP
from mlkmc.models.system.rates import Rates, Window
from mlkmc.samplers.parts.records import from_columns, record, table
from mlkmc.samplers.short_range.dependence import BARRIER, CLASS, EXCLUSIONS, RISE, SORTS, Summands
from mlkmc.samplers.short_range.event_tables import EventTables
from mlkmc.samplers.short_range.field_tables import LIMIT_BITS, NO_LIMIT

# How far, times beta, a bound lets fields move: all those of one event together; its anchor's own;
# and that again where it is a shared factor. More means fewer new bounds, and more rejections.
SLACK, OWN_SLACK, SHARED_SLACK = 1.0, 0.6, 0.3
_WITH_CLASSES = 0.2  # of those: most changes need a new bound anyway, so it may as well be tight
_LEAST_SLACK = 1e-3  # for a field that changes by much more or not at all, where more is no use

WINDOW = record(float64="start end beta")
NODE_RATE = record(float64="fixed shared")  # sums over its events; one more node has none
# The log rate is the least of three forms, each a constant plus a slope times the rise. `own` is 1
# if it reads its anchor's own field. `ceiling` is what it cannot pass at any rise, and `exclusions`
# corrects the count of those that it would make, as `class_change` does the change in energy.
# `scaled_by_class` is 1 if its classes have different scales.
EVENT_RATE = record(
    float64="a b c slope_a slope_b slope_c own slack barrier_slack exclusions ceiling site_change "
    "class_change scaled_by_class"
)
# A field that a rate depends on, how far its upper half may move either way, and its weight.
READ = record("shift column down up", float64="weight")
# One unit of a field as an energy; and for an anchor's own, as in a read, with the slack.
COLUMN = record("down up", int64="start", float64="energy weight slack")
LAW = record(float64="barrier_a barrier_b barrier_c site_a site_b site_c")  # weights in each form
RAMP_LINE = record(float64="value slope")


class RateTables(NamedTuple):
    window: Array  # one WINDOW
    nodes: Array
    plain: Array  # by event type: its fixed rate, or what multiplies its shared factor
    events: Array
    reads: Array
    laws: Array  # by process
    columns: Array
    units: Array  # by update
    loaded_units: Array
    column_units: Array
    read_amounts: Array  # by read, its weight without beta or the number of any ramp
    strengths: Array  # by coupling, beta times its number
    drifts: Array  # by coupling, how far that may move
    ramps: Array  # of RAMP_LINE, from the window's start
    class_logs: Array  # by channel, the log of its scale, for events that are scaled by class


def _limits(slack: Array | float, weight: Array, least_change: Array) -> tuple[Array, Array, Array]:
    """For fields that slow a rate by this weight: their slack, and their steps down and up."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        slack = np.where(least_change * np.abs(weight) < slack, slack, _LEAST_SLACK)
        # The lower half of a field goes unseen, which takes one step off.
        steps = np.minimum(np.floor(slack / np.abs(weight) / 2**LIMIT_BITS) - 1, NO_LIMIT)
    return slack, np.where(weight > 0, steps, NO_LIMIT), np.where(weight < 0, steps, NO_LIMIT)


def _by_sort(summands: Summands, values: Array, events: int) -> Array:
    sums = np.bincount(SORTS * summands.event + summands.sort, values, SORTS * events)
    return sums.reshape(-1, SORTS).T


def _sums_by_node(tables: EventTables, plain: Array) -> Array:
    nodes = len(tables.events.tree.nodes) + 1
    sums = (np.bincount(tables.node, plain * (tables.is_shared == s), nodes) for s in (0, 1))
    return from_columns(NODE_RATE, *sums)


def rate_tables_of(tables: EventTables, rates: Rates, window: Window) -> RateTables:
    """On a ramp, `window.prefactor` is raised so that these rates bound all in the window."""
    rules, types, reads, numbers = tables.rules, tables.types, tables.reads, window.numbers
    beta, count, units = numbers[rules.beta], len(types), tables.fields.units(numbers)
    energy = units.unit * tables.fields.factors(numbers)

    excludes = reads.sort == EXCLUSIONS
    weight = reads.weight * energy[reads.source] * np.where(excludes, 1, beta)
    shares = np.bincount(reads.event, ~excludes & (reads.sort != CLASS), count)[reads.event]
    tightness = _WITH_CLASSES if tables.channels else 1
    slack, down, up = _limits(
        np.where(excludes, 0, tightness * SLACK / np.maximum(shares, 1)),
        weight,
        units.least_change[reads.source],
    )
    down[reads.sort == CLASS] = up[reads.sort == CLASS] = -1  # any change may be one of class
    slacks = _by_sort(reads, slack, count)
    own_slack = np.full(len(energy), tightness * OWN_SLACK)
    own_slack[tables.events.roots["own_column"][tables.root[tables.is_shared]]] = SHARED_SLACK
    own_slack, *own_limits = _limits(own_slack, -beta * energy, units.least_change)

    fixed, (logs, alone) = tables.constants, types.alone(window)
    own = _by_sort(
        fixed,
        fixed.weight * np.where(fixed.sort == EXCLUSIONS, 1, beta * numbers[fixed.source]),
        count,
    )
    laws = np.array([each.forms(numbers[each.alpha]) for each in rules.processes])
    is_capped = np.array([each.law.is_capped for each in rules.processes]) & (
        rates.log_ranges[:, 1] == CAP
    )
    laws[is_capped, -1] = 0
    per_barrier, per_site, per_before, _ = laws[types.process_of].T
    constants = logs + per_barrier * (alone.barrier + own[BARRIER]) + per_site * alone.site_change
    constants -= per_before * own[RISE]
    constants[-1, is_capped[types.process_of]] = CAP
    is_fixed = (per_before == 0) & (slacks[BARRIER] == 0) & (not tables.site_arrays.columns)
    ceiling = np.where(is_fixed, constants, np.inf).min(axis=0)

    plain = np.where(tables.varies, 0, types.rates_alone(window))
    ends = [np.interp([window.start, window.end], *ramp[1:]) for ramp in rules.program.ramps]
    return RateTables(
        window=table(WINDOW, [(window.start, window.end, beta)]),
        nodes=_sums_by_node(tables, plain),
        plain=plain,
        events=from_columns(
            EVENT_RATE,
            *constants,
            *-per_before,
            tables.reads_own,
            slacks[RISE],
            slacks[BARRIER],
            own[EXCLUSIONS],
            ceiling,
            types.site_changes(window),
            own[CLASS],
            np.zeros(count),
        ),
        reads=from_columns(READ, tables.read_shifts, reads.source, down, up, weight),
        laws=from_columns(LAW, *laws[..., 0].T, *laws[..., 1].T),
        columns=from_columns(COLUMN, *own_limits, units.start, energy, beta * energy, own_slack),
        units=units.updates,
        loaded_units=units.loaded,
        column_units=units.unit,
        read_amounts=reads.weight * units.unit[reads.source],
        strengths=beta * numbers[[coupling.slot for coupling in rates.rules.couplings]],
        drifts=window.drift,
        ramps=table(
            RAMP_LINE,
            [(first, (last - first) / (window.end - window.start)) for first, last in ends],
        ),
        class_logs=np.zeros(len(tables.channels.process) if tables.channels else 0),
    )


def scaled(
    tables: EventTables, rates: RateTables, by_channel: Array, channel_of: Array
) -> RateTables:
    """With the rates of each channel multiplied by its scale. Tables with no classes may take 0."""
    events = rates.events.copy()
    if tables.channels:
        rates = rates._replace(class_logs=np.log(by_channel))
        changes = np.cumsum(np.diff(by_channel, prepend=0) != 0)
        outer = OUTER_CLASS * tables.events.types["has_classes"]
        events["scaled_by_class"] = changes[channel_of + outer] > changes[channel_of - outer]
    scale = np.where(events["scaled_by_class"], 1, by_channel[channel_of])
    plain = rates.plain * scale
    with np.errstate(divide="ignore"):
        for name in ("a", "b", "c"):
            events[name] += np.log(scale)
        events["ceiling"] += np.log(np.maximum(scale, 1e-300))
    return rates._replace(nodes=_sums_by_node(tables, plain), plain=plain, events=events)
