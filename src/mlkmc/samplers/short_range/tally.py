"""What a system's kernel counts as it runs, and how it writes that out."""

import math
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.system.records import MOST_PATTERN_SITES
from mlkmc.models.totals import OCCUPANT_BITS, Totals
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import compiled, inline
from mlkmc.samplers.parts.records import flat, record
from mlkmc.samplers.run import is_withheld
from mlkmc.samplers.short_range.event_types import HOP, EventTypes
from mlkmc.samplers.short_range.matching import Place, changes_of, place_of, site_of
from mlkmc.samplers.system_plan import SystemPlan

# The sites of one kind that hold one species. Its integral is summed only when it changes: up to
# the time `since`, at which rounding had taken `lost` from the clock.
COUNT = record(float64="sites integral since lost")
# Of one particle, from where it started or appeared. Its origin is 1 + its first site, or else 0.
PATH = record(float64="x y z squared_hops origin")


class Tally(NamedTuple):
    species: int
    channels: int  # the kinds of event that it counts: processes, unless the plan divides them
    channel_of: Array  # by event type
    probes: bool
    sums_logs: bool
    watched: Array  # by occupant, what a site adds to the run's count
    counts: Array  # of COUNT, by kind of site and species
    occurrences: Array  # by channel
    expected: Array
    logs: Array
    expected_logs: Array
    rate_integrals: Array
    column_of: Array  # by channel, its place among those of the totals
    is_slowed: Array  # by channel
    sighted: int  # how many kinds of sighting there are, if any are wanted: 1, and one a gas
    sighting_weights: Array  # by channel and kind of sighting
    sightings: Array
    counts_size: int


class Tracks(NamedTuple):
    enabled: bool
    hops: Array  # of HOP, by change
    species_of: Array  # by occupant
    paths: Array  # of PATH, by site
    moving: Array  # room for those of one event
    sums: Array  # of PATH, by species: all displacements, also of particles that are gone


def tally_of(plan: SystemPlan, types: EventTypes, needs: Needs) -> Tally:
    rules, columns = plan.rules, plan.channel_columns
    species, gases = len(rules.keys.names), plan.systems[0].mechanism.gases
    counts = len(rules.grid.crystal.kinds) * species
    weights = np.transpose([np.ones(len(rules.processes)), *gases.values()])
    weights = weights[plan.channels.process if plan.channels else ...]
    sighted = weights.shape[1] * needs.sightings
    return Tally(
        species=species,
        channels=len(columns),
        channel_of=flat(plan.channel_of[types.rows]),
        probes=needs.rate_integrals,
        sums_logs=needs.log_rates,
        watched=np.isin(rules.occupants.species_of, needs.watched).astype(np.int64),
        counts=np.zeros(counts, COUNT),
        occurrences=np.zeros(len(columns)),
        expected=np.zeros(len(columns)),
        logs=np.zeros(len(columns)),
        expected_logs=np.zeros(len(columns)),
        rate_integrals=np.zeros(len(columns)),
        column_of=np.array(columns),
        is_slowed=np.zeros(len(columns), np.uint8),
        sighted=sighted,
        sighting_weights=weights[:, :sighted].flatten(),
        sightings=np.zeros(2 * sighted * (counts + 2)),
        counts_size=counts,
    )


def sums_of(tally: Tally) -> tuple[Array, ...]:
    """Those that start again with the clock."""
    counted = tally.occurrences, tally.expected, tally.logs, tally.expected_logs
    return *counted, tally.rate_integrals, tally.sightings


def tracks_of(types: EventTypes, enabled: bool) -> Tracks:
    rules, hops = types.rules, types.hops() if enabled else np.zeros(0, HOP)
    sizes = rules.grid.sites, MOST_PATTERN_SITES, len(rules.keys.names)
    return Tracks(
        enabled,
        hops,
        rules.occupants.species_of,
        *(np.zeros(size * enabled, PATH) for size in sizes),
    )


@inline
def change_count(count: Any, change: float, time: float, lost: float) -> None:
    count.integral += count.sites * ((time - count.since) + (lost - count.lost))
    count.sites, count.since, count.lost = count.sites + change, time, lost


@inline
def count_change(tally: Tally, change: Any, time: float, lost: float) -> int:
    """Count a site's new occupant. Returns the change in the run's count."""
    change_count(tally.counts[change.count_before], -1.0, time, lost)
    change_count(tally.counts[change.count_after], 1.0, time, lost)
    return int(tally.watched[change.after] - tally.watched[change.before])


@inline
def _integrate_energy(run: Any, wait: float) -> None:
    run.energy_integral += run.energy * wait
    run.squared_energy_integral += run.energy * wait * run.energy


@inline
def end_of_wait(run: Any, time: float, wait: float, until: float) -> tuple[float, bool]:
    """The time after a wait, and whether an attempt comes then.

    A wait that passes `until` is cut short and dropped, which is exact because it has no memory.
    """
    if not time + wait < until:
        _integrate_energy(run, until - time)
        return until, False
    _integrate_energy(run, wait)
    run.lost += wait - ((time + wait) - time)
    return time + wait, True


@compiled
def _add_sighting(tally: Tally, energy: float, channel: int, is_expected: int) -> None:
    for kind in range(tally.sighted):
        weight = tally.sighting_weights[channel * tally.sighted + kind]
        if weight != 0:
            first = (is_expected * tally.sighted + kind) * (tally.counts_size + 2)
            for count in range(tally.counts_size):
                tally.sightings[first + count] += weight * tally.counts[count].sites
            tally.sightings[first + tally.counts_size] += weight * energy
            tally.sightings[first + tally.counts_size + 1] += weight


@inline
def count_and_keep(engine: Any, cell: int, event: int, channel: int, rate: float) -> bool:
    """Count an accepted event, and say whether to carry it out: always, but for sensitivities."""
    run, tally = engine.run[0], engine.tally
    withheld = is_withheld(run, engine.random)
    if tally.sighted and not tally.is_slowed[channel]:
        _add_sighting(tally, run.energy, channel, widen(1) * withheld)
    if withheld:
        tally.expected[channel] += 1
        if tally.sums_logs:
            tally.expected_logs[channel] += math.log(rate)
        return False
    tally.occurrences[channel] += 1
    if tally.sums_logs:
        tally.logs[channel] += math.log(rate)
    run.site, run.second = cell, event  # where a lattice gas has its two sites
    return True


@inline
def _set_path(path: Any, x: float, y: float, z: float, squared_hops: float) -> None:
    path.x, path.y, path.z, path.squared_hops = x, y, z, squared_hops


@inline
def move_particles(engine: Any, place: Place, event: int) -> None:
    """A particle that arrives brings its path along, and a new one starts at zero."""
    changes, tracks, rows = engine.changes, engine.tracks, changes_of(engine.changes, event)
    for row in rows:
        old = tracks.paths[site_of(engine.layout, place, changes.rows[row])]
        _set_path(tracks.moving[row - rows.start], old.x, old.y, old.z, old.squared_hops)
        tracks.moving[row - rows.start].origin = old.origin
    for row in rows:
        hop, site = tracks.hops[row], site_of(engine.layout, place, changes.rows[row])
        path, total = tracks.paths[site], tracks.sums[hop.species]
        if hop.source < 0:
            _set_path(path, 0.0, 0.0, 0.0, 0.0)
            path.origin = 0
            continue
        old, square = tracks.moving[hop.source], hop.x**2 + hop.y**2 + hop.z**2
        _set_path(path, old.x + hop.x, old.y + hop.y, old.z + hop.z, old.squared_hops + square)
        path.origin = old.origin
        _set_path(total, total.x + hop.x, total.y + hop.y, total.z + hop.z, 0.0)


@inline
def _write_paths(engine: Any, totals: Totals, row: int) -> None:
    squares, tracks = totals.squared_displacements, engine.tracks
    for species in range(engine.tally.species):
        total, summed = tracks.sums[species], totals.displacements
        summed[row, species, 0], summed[row, species, 1], summed[row, species, 2] = (
            total.x,
            total.y,
            total.z,
        )
        squares[row, species, 0] = squares[row, species, 1] = squares[row, species, 2] = 0
        totals.squared_hops[row, species] = 0
    for site in range(engine.layout.sites):
        path, species = tracks.paths[site], widen(tracks.species_of[engine.occupied[site]])
        squares[row, species, 0] += path.x**2
        squares[row, species, 1] += path.y**2
        squares[row, species, 2] += path.z**2
        totals.squared_hops[row, species] += path.squared_hops
    for site in range(totals.paths.shape[1]):
        path, paths = tracks.paths[site], totals.paths
        paths[row, site, 0], paths[row, site, 1], paths[row, site, 2] = path.x, path.y, path.z
        paths[row, site, 3] = path.origin


@compiled
def write_totals(engine: Any, totals: Totals, row: int) -> None:
    run, tally = engine.run[0], engine.tally
    for kind in range(totals.counts.shape[1]):
        for species in range(tally.species):
            count = tally.counts[kind * tally.species + species]
            change_count(count, 0.0, run.time, run.lost)
            totals.counts[row, kind, species] = count.sites
            totals.count_integrals[row, kind, species] = count.integral
    for channel in range(tally.channels):
        column = tally.column_of[channel]
        totals.occurrences[row, column] = tally.occurrences[channel]
        totals.expected[row, column] = tally.expected[channel]
        totals.rate_integrals[row, column] = tally.rate_integrals[channel]
        if tally.sums_logs:
            totals.logs[row, column] = tally.logs[channel]
            totals.expected_logs[row, column] = tally.expected_logs[channel]
    for index in range(totals.sightings.shape[1]):
        totals.sightings[row, index] = tally.sightings[index]
    totals.energy_integral[row] = run.energy_integral
    totals.squared_energy_integral[row] = run.squared_energy_integral
    if engine.tracks.enabled:
        _write_paths(engine, totals, row)


@compiled
def write_changes(engine: Any, totals: Totals, row: int) -> None:
    run, column = engine.run[0], 0
    for change in changes_of(engine.changes, run.second):
        site = site_of(
            engine.layout, place_of(engine.layout, run.site), engine.changes.rows[change]
        )
        totals.changes[row, column] = site << OCCUPANT_BITS | engine.occupied[site]
        column += 1
    if column < totals.changes.shape[1]:
        totals.changes[row, column] = -1
