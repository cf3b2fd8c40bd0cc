"""How each event's log rate moves with beta, as a line in that log rate itself.

Where energies do not depend on the temperature, a log rate is that of its prefactor less beta times
an energy, so its slope in beta follows from its value. A sampler then need only sum log rates.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.system.system import System
from mlkmc.theory.event_rates import EventRates

_NUDGE, _TOLERANCE = 1e-6, 1e-4  # of beta; and of the log rate, over beta
_DENSITIES, _TRIAL_SITES = (0, 0.05, 0.3, 1), 512


class Heating(NamedTuple):
    """By process: the slope is `offset` plus `factor` times the log rate, at fixed pressures."""

    offset: Array
    factor: Array
    unknown: list[str]  # the processes for which no such line holds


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


def heating_of(system: Any, q: Sequence[int] | None) -> Heating:
    beta = system.inverse_temperature
    key, power = ("beta", 1) if system.temperature is None else ("temperature", -1)
    systems = system, system.with_value(key, system.value_of(key) * (1 + _NUDGE) ** power)
    rates = [EventRates(each.rules.averaged(q[0]) if q else each.rules) for each in systems]
    states, names, varies = _trial_states(system), system.mechanism.names, rates[0].varies
    found = Heating(np.zeros(len(names)), np.zeros(len(names)), [])
    if not beta:
        return found._replace(unknown=list(names))
    may_switch = _may_switch(rates)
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
    return found
