"""Holding each process against those that undo it, for detailed balance."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import hashed, joined, looked_up, numbered
from mlkmc.models.system.laws.law import Energies
from mlkmc.models.system.occupants import ANYTHING
from mlkmc.models.system.patterns import Placements, identity_of
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.rules import Rules
from mlkmc.models.system.terms.sites import values_on

# The interaction energies before and after at which the two rates are compared, times beta. In the
# first there are none, and no barrier terms either.
_TRIALS = np.array([(0, 0), (0.37, -0.83), (-0.41, 2.9), (7.3, 0.11)]).T[:, None, :, None]


class Imbalance(NamedTuple):
    """Of changes that the same processes make and undo: the largest size, over their places, of the
    log of forward over backward plus beta times the change in energy. It is 0 if they balance."""

    forward: list[DirectedProcess]
    back: list[DirectedProcess]  # the rest means nothing if there are none
    alone: float  # with no interactions
    without_prefactors: float  # that again, as if both prefactors were 1
    by_interactions: float  # what those add to it
    changes_site_energy: bool


def _barriers(rules: Rules, process: DirectedProcess, numbers: Array) -> Array:
    """By placement, trial and cell. Each barrier term matches to a degree that depends on just
    what it asks and where, so a transition state has one energy from either side."""
    placed, terms = process.placements, process.barrier_terms
    barrier = np.full((len(placed.weight), _TRIALS.shape[2], 1), numbers[process.barrier])
    if len(terms.event):
        bare = Placements.of(placed.sites, np.where(placed.changes, 0, ANYTHING))
        anchors = identity_of(rules.grid, bare).anchor
        cell, basis, asks, *_ = terms.conditions.moved(anchors[terms.event])
        asked = hashed(*np.moveaxis(rules.grid.reduced(cell), -1, 0), basis, asks) * (
            asks != ANYTHING
        )
        degree = asked.sum(axis=1) % 1000 / 1000
        barrier[:, 1:, 0] += process.sum_of_barrier_terms(numbers[terms.slot] * degree)[:, None]
    if (values := process.barrier_by_site) is None:
        return barrier
    return barrier + values_on(rules.grid, values, placed, slice(None), 0).reshape(
        len(barrier), 1, -1
    )


def _log_factors(rules: Rules, numbers: Array) -> tuple[Array, Array, Array]:
    """By placement, trial and cell: the log factor, that with the trials turned round, and the
    change in the energies of sites and gases. One cell stands for all, unless there are arrays."""
    beta, reach = numbers[rules.beta], np.any([term.reach for term in rules.lateral_terms], axis=0)
    has_arrays = any(map(rules.varies_by_site, rules.processes)) or rules.site_energy.by_site
    of_sites, found = rules.site_energy.change(np.zeros(0), numbers), []
    for process in rules.processes:
        placed, count = process.placements, len(process.placements.weight)
        old, new = of_sites(placed)
        change = beta * ((new - old).reshape(count, 1, -1) + numbers[process.gas_energy])
        feels = [
            reach[parts, placed.basis[:, process.changed]].any(axis=1)[:, None, None]
            for parts in np.split(np.array(process.involved), 2)
        ]
        barrier = beta * _barriers(rules, process, numbers)
        logs = [
            process.log_factor(numbers, Energies(barrier, change, one * feels[0], other * feels[1]))
            for one, other in (_TRIALS, _TRIALS[::-1])
        ]
        shape = count, _TRIALS.shape[2], rules.grid.cells if has_arrays else 1
        total = change + _TRIALS[1] * feels[1] - _TRIALS[0] * feels[0]
        found.append([np.broadcast_to(each, shape) for each in (*logs, total)])
    forward, turned, changes = map(np.concatenate, zip(*found, strict=True))
    return forward, turned, changes


class Compared(NamedTuple):
    """Some placements, gathered by the *change* that they make. The last three are by change,
    trial and cell, and mean nothing for one that has no undoing."""

    first: Array  # by change, one of its placements
    change: Array  # by placement
    undoing: Array  # by change, or -1
    imbalance: Array  # the log of forward over backward, plus the next
    energy: Array  # beta times its change
    without_prefactors: Array  # the imbalance, as if all were 1


def compared(rules: Rules, numbers: Array, rows: Any, labels: Any = (0, 0)) -> Compared:
    """`labels` has one for each placement, and the one that its undoing must have."""
    grid, placed = rules.grid, rules.placements.where(rows)
    rates = numbers[[process.rate for process in rules.processes]][rules.process_of[rows]]
    logs, turned, changes = (each[rows] for each in _log_factors(rules, numbers))
    ours, theirs = identity_of(grid, placed), identity_of(grid, placed.undone())
    first, change = numbered(keys := ours.key + labels[0])
    undoing = looked_up((theirs.key + labels[1])[first], keys[first])

    def from_cell(values: Array, offsets: Array) -> Array:
        if values.shape[2] == 1:
            return values
        cells = grid._replace(periodic=(True,) * 3).cell_at(np.arange(grid.cells), offsets[:, None])
        return np.take_along_axis(values, cells[:, None], 2)

    def total(values: Array, prefactors: Array) -> Array:
        """By change, over all the ways to make it, and by the cell of its first way."""
        summed = np.full((len(first), *values.shape[1:]), -np.inf)
        values = from_cell(values, ours.anchor[first][change] - ours.anchor)
        np.logaddexp.at(summed, change, values + np.log(prefactors)[:, None, None])
        return summed

    def imbalance(prefactors: Array) -> Array:
        back = total(turned, prefactors)[undoing]
        back = from_cell(back, theirs.anchor[first] - ours.anchor[first][undoing])
        return np.asarray(total(logs, prefactors) - back + changes[first])

    with np.errstate(divide="ignore", invalid="ignore"):  # a rate may be 0
        full, bare = imbalance(rates * placed.weight), imbalance(np.ones(len(change)))
    return Compared(first, change, undoing, full, changes[first], bare)


def imbalances(rules: Rules, numbers: Array) -> Iterator[Imbalance]:
    """Each change that can happen, with whatever undoes it."""
    can_happen = numbers[[process.rate for process in rules.processes]][rules.process_of] > 0
    if not len(process_of := rules.process_of[can_happen]):
        return
    first, change, undoing, full, energy, bare = compared(rules, numbers, can_happen)
    sizes = [
        np.abs(each).reshape(len(first), -1).max(axis=1)
        for each in (full[:, 0], bare[:, 0], full - full[:, :1], energy[:, 0])
    ]
    makers = np.zeros(len(first), np.int64)
    np.add.at(makers, change, hashed(process_of))
    examples, alike = numbered(makers, np.where(undoing < 0, 0, makers[undoing]), sizes[3] > 0)
    largest = np.zeros((len(examples), len(sizes)))
    np.maximum.at(largest, alike, np.transpose(sizes))
    sides: list[list[list[DirectedProcess]]] = [[[], []] for _ in examples]
    for side, wanted in enumerate((examples, undoing[examples])):
        for example, row in zip(*joined(wanted, change), strict=True):
            sides[example][side].append(rules.processes[process_of[row]])
    for example in np.argsort(first[examples]):
        alone, without_prefactors, by_interactions, site_change = largest[example]
        yield Imbalance(
            *sides[example], alone, without_prefactors, by_interactions, site_change > 0
        )  # type: ignore[call-arg]


def is_balanced(rules: Rules) -> bool:
    """Whether every change has an undoing whose rate keeps detailed balance with E."""
    found = imbalances(rules, rules.program.at(0))
    return all(each.back and each.alone + each.by_interactions < 1e-8 for each in found)
