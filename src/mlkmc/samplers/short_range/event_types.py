"""What every kernel of a system knows of its events: where their sites are, and how they change.

An *event type* is one process in one placement, and an *event* is that on one cell. Tables name a
site by a *shift*, the number of its cell's offset from the event's own cell, and by its *basis*,
the number that it has within a cell. Nothing here imports Numba.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.rows import members, numbered, starts_of
from mlkmc.models.system.laws.law import Energies
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.rates import Window
from mlkmc.models.system.rules import Rules
from mlkmc.samplers.parts.records import flat, from_columns, record

_BEYOND = 2**31 - 1  # a step that leads past every site
# Each first and last is a span of rows, with the last left out.
CHANGE_SPAN = record("process first last")
# A site that changes its occupant. Two counts by kind and species change with it.
CHANGE = record("shift basis before after count_before count_after")
# For each change: the one that its new particle comes from, or -1; and how far that is, periodic
# axes first. A particle on several sites is followed by its centre, and kept on its first part.
HOP = record("source species", float64="x y z")


class Layout(NamedTuple):
    """What leads from a cell to the sites around it."""

    cell_sites: int
    sites: int  # also the number of one more site, which stands for all beyond an open edge
    occupants: int
    reciprocal: int  # the upper half of four times a site times this is its cell
    shifts: int
    edge_kind: Array  # by cell; cells of one kind meet the lattice's edges alike
    cell_steps: Array  # by edge kind and shift, the change in the cell's number


class Changes(NamedTuple):
    spans: Array  # of CHANGE_SPAN, by event type
    rows: Array  # of CHANGE


class Shifts:
    """Numbers the offsets between cells that some table uses."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self._known = grid, {(0, 0, 0): 0}

    def of(self, offsets: Array) -> Array:
        offsets = self.grid.reduced(np.reshape(offsets, (-1, 3)))
        first, group = numbered(*offsets.T)
        distinct = map(tuple, offsets[first].tolist())
        return flat(self._known.setdefault(each, len(self._known)) for each in distinct)[group]

    @property
    def offsets(self) -> Array:
        return np.array(list(self._known))

    def edge_kinds(self) -> tuple[Array, Array]:
        """Each cell's kind, and one cell of each kind."""
        kind, examples, offsets = np.zeros((), np.int32), [], self.offsets
        for axis, side in enumerate(self.grid.sides):
            # The wrapping changes only where some offset first leaves the lattice.
            edges = np.unique(np.append(-offsets[:, axis] % side, 0))
            own = np.repeat(np.arange(len(edges), dtype=np.int32), np.diff(edges, append=side))
            kind = kind[..., None] * len(edges) + own
            examples.append(edges)
        if (kinds := math.prod(map(len, examples))) * len(offsets) > 2**26 or kinds > 2**16:
            raise InputError(
                "and terms have too many distinct offsets between their sites", "processes"
            )
        return kind.astype(np.uint16).ravel(), np.array(list(itertools.product(*examples)))

    def layout(self, occupants: int) -> Layout:
        grid, (edge_kind, examples) = self.grid, self.edge_kinds()
        cells = (examples @ grid.strides)[:, None]
        there = grid.cell_at(cells, self.offsets)
        steps, basis = flat(np.where(there < 0, _BEYOND, there - cells)), grid.crystal.basis
        return Layout(
            basis, grid.sites, occupants, 2**62 // basis + 1, len(self._known), edge_kind, steps
        )


class EventTypes:
    """Some of a system's placements, each seen from a cell of the kernel's choice."""

    def __init__(self, rules: Rules, rows: Array, origin: Array, shifts: Shifts) -> None:
        self.rules, self.rows, self.origin, self.shifts = rules, rows, origin, shifts
        self.placed, self.process_of = (
            rules.placements.where(rows).moved(origin),
            rules.process_of[rows],
        )
        self.by_process: list[tuple[DirectedProcess, Array]] = [
            (rules.processes[self.process_of[own[0]]], own) for own in members(self.process_of)
        ]
        self.changes = self._changes()

    def __len__(self) -> int:
        return len(self.rows)

    def _changes(self) -> Changes:
        placed, occupants = self.placed, self.rules.occupants
        cell, basis, old, new = (each[placed.changes] for each in placed[:4])
        first = starts_of(np.nonzero(placed.changes)[0], len(self))
        counts = (
            occupants.kind_of(old, basis) * len(self.rules.keys.names)
            + occupants.species_of[[old, new]]
        )
        return Changes(
            from_columns(CHANGE_SPAN, self.process_of, first[:-1], first[1:]),
            from_columns(CHANGE, self.shifts.of(cell), basis, old, new, *counts),
        )

    def hops(self) -> Array:
        grid, placed = self.rules.grid, self.placed
        places = grid.crystal.position(placed.sites) @ grid.frame[0]
        source, hop = np.full(placed.basis.shape, -1), np.zeros(places.shape)
        for process, own in self.by_process:
            for old, new in process.moves:
                source[own, new[0]] = process.changed.index(old[0])
                hop[own, new[0]] = (places[own][:, new] - places[own][:, old]).mean(axis=1)
        species = self.rules.occupants.species_of[placed.becomes[placed.changes]]
        return from_columns(HOP, source[placed.changes], species, *hop[placed.changes].T)

    def site_changes(self, window: Window) -> Array:
        """By event type, the change in the energies that go by kind of site."""
        return self.rules.site_energy.change_by_kind(self.placed, window.numbers)

    def alone(self, window: Window) -> tuple[Array, Energies]:
        """By event type: the log of its prefactor, and its energies with nothing around it."""
        numbers, processes = window.numbers, self.rules.processes
        barrier, gas = numbers[[(p.barrier, p.gas_energy) for p in processes]][self.process_of].T
        beta, nothing = numbers[self.rules.beta], np.zeros(len(self))
        with np.errstate(divide="ignore"):
            logs = np.log(window.prefactor[self.process_of] * self.placed.weight)
        return logs, Energies(
            beta * barrier, beta * (self.site_changes(window) + gas), nothing, nothing
        )

    def rates_alone(self, window: Window) -> Array:
        logs, energies = self.alone(window)
        for process, own in self.by_process:
            logs[own] += process.log_factor(
                window.numbers, Energies(*(each[own] for each in energies))
            )
        with np.errstate(over="ignore"):
            return np.exp(logs)


def first_changed_cell(placed: Placements) -> Array:
    """By row, the least cell that it changes. A hop and its way back agree on that."""
    ranks = numbered(*placed.cell.reshape(-1, 3).T)[1].reshape(placed.basis.shape)
    least = np.where(placed.changes, ranks, ranks.size).argmin(axis=1)
    return np.asarray(placed.cell[np.arange(len(least)), least])
