"""Free energies along a route of steps, for particles that are far apart on an empty lattice."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError, suggestion
from mlkmc.lattice.arrays import Array
from mlkmc.models.system.occupants import ANYTHING
from mlkmc.models.system.prefactors import ATTEMPT_FREQUENCY
from mlkmc.models.system.system import System
from mlkmc.theory.event_rates import EventRates

_MOST_CHOICES = 20_000


class Step(NamedTuple):
    """One process, on one combination of kinds of site."""

    barrier: float  # the free energy of its transition state, above what it starts from
    change: float  # NaN if nothing says
    gains: Array  # of each part on each kind of site
    particles: Array  # of each species: those that it takes, and those that it leaves


def _laid(system: System, row: int) -> tuple[Array, Array, int] | None:
    """If a placement fits anywhere: its sites, a state with just what it asks, and its cell."""
    grid, occupants, placed = system.grid, system.rules.occupants, system.rules.placements
    cells = grid.cell_at(np.arange(grid.cells)[:, None], placed.cell[row])
    sites, state = cells * grid.crystal.basis + placed.basis[row], occupants.empty_lattice
    table, sets = occupants.members(placed.asks[row])
    by_layer = table[sets, :-1].reshape(len(sets), occupants.layers, -1)
    allowed = by_layer[np.arange(len(sets)), state[sites] // occupants.per_layer]
    fits = ((cells >= 0) & allowed.any(axis=2)).all(axis=1)
    if not fits.any():
        return None
    cell, is_asked = int(fits.argmax()), placed.asks[row] != ANYTHING
    state[sites[cell, is_asked]] += allowed[cell, is_asked].argmax(axis=1).astype(state.dtype)
    return sites[cell], state, cell


class _Landscape:
    def __init__(self, system: System) -> None:
        self.system, self.rules = system, system.rules
        self.numbers, self.beta = system.rules.program.at(0), system.inverse_temperature
        kelvin = None if system.temperature is None else system.value_of("temperature")
        self.attempts = 1.0 if kelvin is None else ATTEMPT_FREQUENCY * kelvin

    def _energy(self, state: Array) -> float:
        states = np.stack([state, self.rules.occupants.empty_lattice])
        both = self.rules.energy(states.reshape(2, *self.system.stacked_shape), self.numbers)
        return float(both[0] - both[1])

    def _apart(self, particles: Sequence[Array], state: Array) -> float:
        """The sum of the energies of these particles, each alone on its sites."""
        empty, every = self.rules.occupants.empty_lattice, np.arange(len(state))
        return sum(self._energy(np.where(np.isin(every, each), state, empty)) for each in particles)

    def _beyond_energy(self, number: int, row: int) -> float:
        """What entropies and pressures add to a change, by its way back or else by the gases."""
        rules, channels, process = self.rules, self.system.channels, self.rules.processes[number]
        channel = channels.of_placement[row]
        if channels.is_reversible[pair := channels.pair[channels.rate_class[channel]]]:
            return float(-channels.direction[channel] * channels.drives[pair, 0] / self.beta)
        gases, placed = rules.keys.processes[process.step].gas, rules.placements.where([row])
        sides = (process.before, placed), (process.after, placed.undone())
        before, after = (rules.prefactors.modes_of(*side)[0] for side in sides)
        if not (gases.keys() <= rules.gases.slots.keys() and rules.keys.energies):
            return math.nan
        slots = [rules.prefactors.harmonic(each or ()) for each in (before, after)]
        total = float(np.diff(rules.program.at(0)[slots])[0])
        for gas, count in gases.items():
            pressure, _, mu = self.numbers[[*rules.gases.slots[gas]]]
            total += (-count if process.is_reverse else count) * (
                mu + math.log(pressure) / self.beta
            )
        return total

    def _step(self, number: int, row: int, sites: Array, state: Array, cell: int) -> Step:
        rules, process, placed = self.rules, self.rules.processes[number], self.rules.placements
        changes, after = placed.changes[row], state.copy()
        after[sites[changes]] = placed.becomes[row, changes]
        sides = [
            [each for each in rules.parts.whole_particles(side) if each[0] and changes[each[1][0]]]
            for side in (process.before, process.after)
        ]
        old, new = ([sites[own] for _, own in side] for side in sides)
        particles = np.zeros((2, len(rules.keys.names)), int)
        for counts, side in zip(particles, sides, strict=True):
            np.add.at(counts, [species for species, _ in side], 1)
        rates = EventRates(rules).by_process(state.reshape(1, *self.system.stacked_shape))
        logs = next(itertools.islice(rates, number, None))[1]
        log_rate = logs[0, row - np.searchsorted(rules.process_of, number)].ravel()[cell]
        apart, rest = self._apart(old, state), state.copy()
        rest[sites[changes]] = rules.occupants.emptied(rest[sites[changes]])
        meeting = self._energy(state) - self._energy(rest) - apart
        change = self._apart(new, after) - apart + self.numbers[process.gas_energy]
        channels, channel = self.system.channels, self.system.channels.of_placement[row]
        pair = channels.pair[channels.rate_class[channel]]
        return Step(
            meeting + (math.log(self.attempts) - log_rate) / self.beta,
            change + self._beyond_energy(number, row),
            channels.gains[pair] * channels.direction[channel],
            particles,
        )

    def ways_of(self, name: str) -> Iterator[Step]:
        names, channels = self.system.mechanism.names, self.system.channels
        if name not in names:
            raise InputError(f"the process {name!r} is unknown; {suggestion(name, names)}")
        rows = np.flatnonzero(self.rules.process_of == (number := names.index(name)))
        for channel in np.unique(channels.of_placement[rows]):
            for row in rows[channels.of_placement[rows] == channel]:
                if found := _laid(self.system, row):
                    yield self._step(number, row, *found)
                    break


def with_products(system: System) -> tuple[System, list[str]]:
    """A gas with no pressure would lie infinitely low, so it gets 1 bar. The second lists those."""
    absent = [name for name, pressure in system.rules.gases.pressures.items() if not pressure]
    gases = {name: dict(system.gases[name]) | {"pressure": 1.0} for name in absent}
    return system.replace(gases={**system.gases, **gases}) if absent else system, absent


def steps_along(system: System, route: Sequence[str]) -> list[Step]:
    """Where a process happens on several kinds of site, it takes those that best close the route,
    and among them the lowest."""
    landscape = _Landscape(system)
    if not landscape.beta:
        raise InputError("has no free energies at beta 0")
    ways = {name: list(landscape.ways_of(name)) for name in dict.fromkeys(route)}
    if empty := [name for name, found in ways.items() if not found]:
        raise InputError(f"{empty[0]!r} fits nowhere on this lattice")

    def cost(steps: Sequence[Step]) -> tuple[float, float]:
        levels = np.cumsum([step.change for step in steps])
        left = np.abs(np.sum([step.gains for step in steps], axis=0)).sum()
        return float(left), float(np.nansum(levels))

    choices = itertools.islice(itertools.product(*map(ways.__getitem__, route)), _MOST_CHOICES)
    chosen = list(min(choices, key=cost))
    for name, step in zip(route[:-1], chosen, strict=False):
        if math.isnan(step.change):
            raise InputError(
                f"{name!r} has no way back, and no energies and gases to go by, so nothing after "
                "it has a known free energy; end the route there, or give it a reverse"
            )
    return chosen


def adsorbates_along(steps: Sequence[Step]) -> Array:
    """By level and species, the particles on the lattice. It starts with the fewest that serve."""
    taken, left = np.stack([step.particles for step in steps], axis=1)
    gained = np.cumsum([0 * taken[0], *(left - taken)], axis=0)
    return np.asarray(gained + (taken - gained[:-1]).max(axis=0))
