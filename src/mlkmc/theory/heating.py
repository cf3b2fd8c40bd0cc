"""How each event's log rate moves with beta, as a line in that log rate itself.

Where energies do not depend on the temperature, a log rate is that of its prefactor less beta times
an energy, so its slope in beta follows from its value. A sampler then need only sum log rates.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.system import System
from mlkmc.theory.event_rates import EventRates

_NUDGE, _TOLERANCE = 1e-6, 1e-4  # of beta; and of the log rate, over beta
_DENSITIES, _TRIAL_SITES = (0, 0.05, 0.3, 1), 512


class Heating(NamedTuple):
    """By process: the slope is `offset` plus `factor` times the log rate, at fixed pressures."""

    offset: Array
    factor: Array
    unknown: list[str]  # the processes for which no such line holds
    # By pair, the slope of the log of forward over backward, plus the change in the lattice's
    # energy. It is NaN where that depends on the surroundings, or on what no sampler follows.
    imbalance: Array


def _trial_states(system: System) -> Array:
    random, count = np.random.default_rng(0), max(_TRIAL_SITES // system.sites, 1)
    occupants, shape = system.rules.occupants, (count, system.sites)
    held = [
        random.integers(occupants.per_layer, size=shape) * (random.random(shape) < density)
        for density in _DENSITIES
    ]
    states: Array = (np.concatenate(held) + occupants.empty_lattice).astype(system.occupant_type)
    return states.reshape(-1, *system.stacked_shape)


def _may_switch(rates: Sequence[EventRates]) -> Array:
    """By process, whether its law has branches that differ in their lines. Trials may miss one."""
    rules = rates[0].rules
    before, after = (each.rules.program.at(0) for each in rates)
    moves = np.append(~np.isclose(before, after, rtol=1e-12, atol=0), False)
    lateral = moves[rules.clusters.slot.clip(-1)].any() or any(
        moves[c.slot] for c in rules.couplings
    )
    found = []
    for process in rules.processes:
        slots = [process.barrier, process.alpha, process.gas_energy, *process.barrier_terms.slot]
        follows = (
            lateral or moves[slots].any() or moves[rules.site_energy.slots[process.involved]].any()
        )
        found.append(follows and len(np.unique(process.forms(0.37), axis=0)) > 1)
    return np.array(found) & rates[0].varies


def _line(logs: Array, slopes: Array, beta: float, varies: bool) -> tuple[float, float] | None:
    allowed = _TOLERANCE * (1 + np.abs(logs).max()) / beta
    if np.ptp(logs) < 1e-6:
        factor = varies / beta
    else:
        factor = 0.0 if np.ptp(slopes) < 1e-3 * allowed else float(np.polyfit(logs, slopes, 1)[0])
    offsets = slopes - factor * logs
    return (float(offsets.mean()), factor) if np.ptp(offsets) < allowed else None


def _examples(system: System) -> tuple[Placements, Array, Array]:
    """By pair: one of its placements, that one's process, and its direction."""
    channels, rules = system.channels, system.rules
    rows = np.unique(channels.pair[channels.rate_class[channels.of_placement]], return_index=True)[
        1
    ]
    return (
        rules.placements.where(rows),
        rules.process_of[rows],
        channels.direction[channels.of_placement[rows]],
    )


def gains_of_pairs(system: Any) -> Array:
    """In direction 1, of each species on each kind of site."""
    (placed, _, direction), occupants = _examples(system), system.rules.occupants
    gains = np.zeros((len(direction), len(system.sites_by_kind), len(system.names)))
    pair = np.nonzero(placed.changes)[0]
    for held, sign in ((placed.asks[placed.changes], -1), (placed.becomes[placed.changes], 1)):
        kind = occupants.kind_of(held, placed.basis[placed.changes])
        np.add.at(gains, (pair, kind, occupants.species_of[held]), sign * direction[pair])
    return gains.reshape(len(gains), -1)


def _imbalance(systems: Sequence[System]) -> Array:
    (placed, process, direction), logs, rules = _examples(systems[0]), [], systems[0].rules
    for each in systems:
        numbers = each.rules.program.at(0)
        sites = each.rules.site_energy.change_by_kind(placed, numbers) * direction
        gases = numbers[[own.gas_energy for own in each.rules.processes]][process] * direction
        logs.append(each.channels.drives[:, 0] - each.inverse_temperature * (sites + gases))
    energies = [each.rules.clusters.energies(each.rules.program.at(0)) for each in systems]
    if rules.couplings or not np.array_equal(energies[0], energies[1]):
        return np.full(len(direction), np.nan)
    return np.asarray((logs[1] - logs[0]) / (systems[0].inverse_temperature * _NUDGE) + sites)


def heating_of(system: Any, q: Sequence[int] | None, by_pair: bool) -> Heating:
    beta = system.inverse_temperature
    key, power = ("beta", 1) if system.temperature is None else ("temperature", -1)
    systems = system, system.with_value(key, system.value_of(key) * (1 + _NUDGE) ** power)
    rates = [EventRates(each.rules.averaged(q[0]) if q else each.rules) for each in systems]
    states, names, varies = _trial_states(system), system.mechanism.names, rates[0].varies
    found = Heating(np.zeros(len(names)), np.zeros(len(names)), [], np.zeros(0))
    if not beta:
        return found._replace(unknown=list(names))
    may_switch = _may_switch(rates)
    found = found._replace(imbalance=_imbalance(systems)) if by_pair else found
    with np.errstate(invalid="ignore"):
        for (process, logs, _), (_, nudged, _) in zip(
            *(each.by_process(states) for each in rates), strict=True
        ):
            if not (is_finite := np.isfinite(logs) & np.isfinite(nudged)).any():
                continue
            slopes = (nudged[is_finite] - logs[is_finite]) / (beta * _NUDGE)
            line = _line(logs[is_finite], slopes, beta, bool(varies[process]))
            if line is None or may_switch[process]:
                found.unknown.append(names[process])
            else:
                found.offset[process], found.factor[process] = line
    for gas in system.mechanism.listed:
        if before := system.rules.gases.pressures[gas]:
            change = np.log(systems[1].rules.gases.pressures[gas] / before) / (beta * _NUDGE)
            found.offset[:] += change * system.mechanism.gases[gas].clip(None, 0)
            if by_pair:
                found.imbalance[:] += (
                    change * system.channels.releases[:, [*system.mechanism.gases].index(gas)]
                )
    return found
