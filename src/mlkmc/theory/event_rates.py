"""The rate of every event in given states, summed from scratch."""

from collections.abc import Iterator, Sequence
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.stencil import neighbours
from mlkmc.models.lattice_gas.energy import convolve, pair_field
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.splitting import approximation, unsplit
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.system.laws.law import Energies
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.rules import Rules
from mlkmc.models.system.system import System
from mlkmc.models.system.terms.clusters import by_group, sums_of_matches
from mlkmc.models.system.terms.sites import values_on

Logs = Iterator[tuple[int, Array, Array]]  # a process, its log rates, and how often each counts


class EventRates:
    """A system's."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules

    @property
    def varies(self) -> Array:
        rules = self.rules
        feels = np.any([term.reach.any(axis=1) for term in rules.lateral_terms], axis=0)
        return np.array(
            [
                rules.varies_by_site(p)
                or len(p.barrier_terms.event) > 0
                or (p.feels.before and feels[p.involved].any())
                for p in rules.processes
            ]
        )

    def logs(self, states: Array, numbers: Array) -> Iterator[Array]:
        """For each process, the log rate by state, placement and cell: -inf if it cannot fire."""
        for _, logs, matches in self.by_process(states, numbers):
            yield np.where(matches, logs, -np.inf)

    def _barriers(self, process: DirectedProcess, states: Array, numbers: Array) -> Any:
        barrier, placed, terms = numbers[process.barrier], process.placements, process.barrier_terms
        if process.barrier_by_site is not None:
            barrier = values_on(self.rules.grid, process.barrier_by_site, placed, slice(None), 0)
        if len(terms.event):
            weights = by_group(terms.event, len(placed.weight), numbers[terms.slot])
            barrier = barrier + sums_of_matches(
                process.occupants, terms.conditions, states, weights
            )
        return barrier

    def by_process(self, states: Array, numbers: Array | None = None) -> Logs:
        rules = self.rules
        numbers = rules.program.at(0) if numbers is None else numbers
        of_sites, *lateral = (
            t.change(states, numbers) for t in (rules.site_energy, *rules.lateral_terms)
        )
        for number, process in enumerate(rules.processes):
            placed = process.placements
            old, new = of_sites(placed)
            before, after = map(sum, zip(*(each(placed) for each in lateral), strict=True))
            is_allowed = np.isfinite(after)
            energies = (
                self._barriers(process, states, numbers),
                new - old + numbers[process.gas_energy],
                before,
                np.where(is_allowed, after, 0),
            )
            logs = process.log_factor(
                numbers, Energies(*(numbers[rules.beta] * e for e in energies))
            )
            with np.errstate(divide="ignore"):
                logs = logs + np.log(numbers[process.rate] * placed.weight).reshape(-1, 1, 1, 1, 1)
            matches = placed.match(rules.occupants, states) & is_allowed
            yield (
                number,
                np.broadcast_to(logs, matches.shape).swapaxes(0, 1),
                matches.swapaxes(0, 1),
            )


class LatticeGasRates:
    varies = np.array([False, True, True, False])

    def __init__(self, model: Model, method: str, q: Sequence[int] | None) -> None:
        self.model, self.process = model, approximation(model, method, q) if q else unsplit(model)

    def by_process(self, states: Array) -> Logs:
        model, around = self.model, neighbours(self.model.sides)
        leaving = model.beta * (self.process.h - pair_field(states, self.process))
        beside = np.rint(convolve(states, around))
        with np.errstate(divide="ignore"):
            flip, hop, reaction = np.log([model.d0, model.hop_rate, model.reaction])
        yield 0, np.full(states.shape, flip), 1 - states
        yield 1, flip + leaving, states
        yield 2, hop + leaving, states * (around.size - beside)
        yield 3, np.full(states.shape, reaction), states * beside / 2


class AnyRates(Protocol):
    @property
    def varies(self) -> Array:
        """By process, whether its rate depends on more than the species that it changes."""

    def by_process(self, states: Array) -> Logs:
        """Events that cannot happen have a rate too, and count 0 times."""


@singledispatch
def event_rates(model: LatticeModel, method: str = "", q: Sequence[int] | None = None) -> AnyRates:
    """Those of the exact process, or with `q` of an approximation."""
    raise NotImplementedError


@event_rates.register
def _(model: Model, method: str = "", q: Sequence[int] | None = None) -> AnyRates:
    return LatticeGasRates(model, method, q)


@event_rates.register
def _(model: System, method: str = "", q: Sequence[int] | None = None) -> AnyRates:
    return EventRates(model.rules.averaged(q[0]) if q else model.rules)
