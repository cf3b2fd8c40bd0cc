"""The part of the pattern kernel's tables that holds for one window of time: rates and energies.

Without a ramp, all of time is one window. An event's *rise* is beta times the interaction energy
that its rate falls with: that after less that before, or under arrhenius just less that before.
Nothing here imports Numba.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.system.rates import Rates, Window
from mlkmc.models.system.terms.clusters import EXCLUDED
from mlkmc.samplers.parts.records import from_columns, record, table
from mlkmc.samplers.short_range.event_tables import EventTables

# A bound allows for a fall of this much in the rise. More means fewer bounds, and more rejections.
SLACK, SHARED_SLACK = 0.5, 0.2
_SINGLE_ROUNDING = 3e-7  # limits are kept in single precision

WINDOW = record(float64="start end beta")
NODE_RATE = record(float64="fixed shared")  # the sums over its events of those two sorts
# The log rate is the least of three forms, each a constant plus a slope times the rise. `ceiling` is
# what it cannot pass at any rise, and `exclusions` corrects the count of those that it would make.
EVENT_RATE = record(float64="a b c slope_a slope_b slope_c slack exclusions ceiling site_change")
# A field that a rate depends on, its weight in the rise, and how far it may move either way.
READ = record("shift column", float64="weight down up")
# One unit of a field: as an energy, and times beta. `up` is how far it may rise in a shared factor.
COLUMN = record(int64="start", float64="energy weight up")
AROUND = record(float64="rise barrier exclusions")  # the sums over the rows of one node
LAW = record(float64="barrier_a barrier_b barrier_c site_a site_b site_c")  # weights in each form
RAMP_LINE = record(float64="value slope")


class RateTables(NamedTuple):
    window: Array  # one WINDOW
    nodes: Array
    plain: Array  # by event type: its fixed rate, or what multiplies its shared factor
    events: Array
    reads: Array
    around: Array
    laws: Array  # by process
    columns: Array
    units: Array  # by update
    loaded_units: Array
    read_amounts: Array  # by read, its weight without beta or the number of any ramp
    strengths: Array  # by coupling, beta times its number
    drifts: Array  # by coupling, how far that may move
    ramps: Array  # of RAMP_LINE, from the window's start


def _steps(slack: Array | float, weight: Array, most: Array) -> Array:
    """How far fields of this weight may move, with room for the rounding of their limits."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(slack / np.abs(weight) * (1 - _SINGLE_ROUNDING) - _SINGLE_ROUNDING * most)


def _sums_around(tables: EventTables, numbers: Array) -> Array:
    around, excludes = tables.around, tables.around.slot == EXCLUDED
    energy = numbers[tables.rules.beta] * numbers[around.slot] * ~excludes
    values = around.after * energy, around.barrier * energy, around.after * excludes
    nodes = len(tables.events.around.nodes)
    return from_columns(AROUND, *(np.bincount(tables.around_node, each, nodes) for each in values))


def rate_tables_of(tables: EventTables, rates: Rates, window: Window) -> RateTables:
    """On a ramp, `window.prefactor` is raised so that these rates bound all in the window."""
    rules, types, reads, numbers = tables.rules, tables.types, tables.reads, window.numbers
    beta, clusters, count = numbers[rules.beta], tables.fields.clusters, len(types)
    unit, start, units, loaded = tables.fields.units(numbers)
    energy, most = unit * clusters.factors(numbers), tables.fields.most(numbers) / unit

    excludes = clusters.columns.slot[reads.column] == EXCLUDED
    weight = reads.after * np.where(excludes, 1, beta * energy[reads.column])
    shares = np.bincount(reads.event, ~excludes, count)
    step = _steps(SLACK / np.maximum(shares, 1)[reads.event], weight, most[reads.column])
    down, up = (
        np.where(is_it, np.where(excludes, 0, step), np.inf) for is_it in (weight > 0, weight < 0)
    )

    around, (logs, alone) = _sums_around(tables, numbers), types.alone(window)
    laws = np.array([each.forms(numbers[each.alpha]) for each in rules.processes])
    per_barrier, per_site, per_before, _ = laws[types.process_of].T
    own = around[:count]  # what holds in any surroundings
    constants = logs + per_barrier * (alone.barrier + own["barrier"]) + per_site * alone.site_change
    constants -= per_before * own["rise"]
    is_fixed = (
        (per_before == 0)
        & (not tables.site_arrays.columns)
        & (tables.events.types["has_surroundings"] == 0)
    )
    ceiling = np.where(is_fixed, constants, np.inf).min(axis=0)

    plain = np.where(tables.varies, 0, types.rates_alone(window))
    sums = (
        np.bincount(tables.node, plain * (tables.is_shared == s), len(tables.events.tree.nodes))
        for s in (0, 1)
    )
    ends = [np.interp([window.start, window.end], *ramp[1:]) for ramp in rules.program.ramps]
    return RateTables(
        window=table(WINDOW, [(window.start, window.end, beta)]),
        nodes=from_columns(NODE_RATE, *sums),
        plain=plain,
        events=from_columns(
            EVENT_RATE,
            *constants,
            *-per_before,
            SLACK * (shares > 0),
            own["exclusions"],
            ceiling,
            types.site_changes(window),
        ),
        reads=from_columns(READ, tables.read_shifts, reads.column, weight, down, up),
        around=around,
        laws=from_columns(LAW, *laws[..., 0].T, *laws[..., 1].T),
        columns=from_columns(
            COLUMN, start, energy, beta * energy, _steps(SHARED_SLACK, beta * energy, most)
        ),
        units=units,
        loaded_units=loaded,
        read_amounts=reads.after * unit[reads.column],
        strengths=beta * numbers[[coupling.slot for coupling in rates.rules.couplings]],
        drifts=window.drift,
        ramps=table(
            RAMP_LINE,
            [(first, (last - first) / (window.end - window.start)) for first, last in ends],
        ),
    )
