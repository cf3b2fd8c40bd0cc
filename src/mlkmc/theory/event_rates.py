"""The rate of every event in given states, summed from scratch."""

import itertools
from collections.abc import Iterator, Sequence
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.placements import Placement
from mlkmc.lattice.stencil import neighbours
from mlkmc.models.lattice_gas.energy import convolve, pair_field
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.splitting import approximation, unsplit
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.system.laws.law import Energies
from mlkmc.models.system.rules import Rules
from mlkmc.models.system.system import System

Logs = Iterator[tuple[int, Array, Array]]  # a process, its log rates, and how often each counts


class EventRates:
    """A system's."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.grid = rules, rules.grid
        self.placed = [
            (process, each) for process in rules.processes for each in process.placements
        ]
        self._cells = np.ix_(*map(np.arange, self.grid.sides))

    @property
    def varies(self) -> Array:
        rules = self.rules
        feels = np.any([term.reach.any(axis=1) for term in rules.lateral_terms], axis=0)
        return np.array(
            [
                rules.varies_by_site(p) or (p.feels.before and feels[p.involved].any())
                for p in rules.processes
            ]
        )

    def _fits(self, placement: Placement) -> Any:
        fits = np.ones(self.grid.sides, bool)
        for site, axis in itertools.product(placement.pattern, range(3)):
            place = self._cells[axis] + site.cell[axis]
            fits &= self.grid.periodic[axis] | ((place >= 0) & (place < self.grid.sides[axis]))
        return fits

    def logs(self, states: Array, numbers: Array) -> Iterator[Array]:
        """For each of `placed`, the log rate by state and cell: -inf where it does not match."""
        for _, logs, matches in self.by_process(states, False, numbers):
            yield np.where(matches, logs, -np.inf)

    def by_process(self, states: Array, matches_alone: bool, numbers: Array | None = None) -> Logs:
        rules = self.rules
        numbers = rules.program.at(0) if numbers is None else numbers
        of_sites, *lateral = (
            t.change(states, numbers) for t in (rules.site_energy, *rules.lateral_terms)
        )
        for number, process in enumerate(rules.processes):
            for placement in process.placements:
                sites, matches = process.sites(placement, self._cells), self._fits(placement)
                for site in sites:
                    matches = matches & (states[:, *site.cells, site.basis] == site.before)
                which: Any = slice(None)
                if matches_alone:
                    which, *cells = np.nonzero(matches)
                    sites, matches = process.sites(placement, cells), np.ones(len(which), bool)
                changes = [sites[i] for i in process.changed]
                old, new = of_sites(changes, which)
                before, after = map(
                    sum, zip(*(each(changes, which) for each in lateral), strict=True)
                )
                energies = process.barrier_on(sites[0], numbers), new - old, before, after
                logs = process.log_factor(
                    numbers, Energies(*(numbers[rules.beta] * e for e in energies))
                )
                with np.errstate(divide="ignore"):
                    logs = logs + np.log(numbers[process.rate] * placement.share)
                yield number, np.broadcast_to(logs, matches.shape), matches


class LatticeGasRates:
    varies = np.array([False, True, True, False])

    def __init__(self, model: Model, method: str, q: Sequence[int] | None) -> None:
        self.model, self.process = model, approximation(model, method, q) if q else unsplit(model)

    def by_process(self, states: Array, matches_alone: bool) -> Logs:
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

    def by_process(self, states: Array, matches_alone: bool) -> Logs:
        """With `matches_alone`, it may leave out the events that cannot happen."""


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
