"""What a process's own particles add to its change in interactions, with nothing else around."""

from dataclasses import replace

import numpy as np
import scipy

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Sites
from mlkmc.lattice.rows import joined
from mlkmc.models.system.expressions import ADD, MULTIPLY, Program
from mlkmc.models.system.occupants import ANYTHING
from mlkmc.models.system.patterns import Placements, Surroundings
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.terms.clusters import EXCLUDED, Clusters


def _single(asks: Array, count: int) -> Array:
    """The occupant that is asked for, or 0 where several would do."""
    return np.where((asks >= 0) & (asks < count), asks, 0)


def _as_bits(occupants: Array) -> Array:
    return np.asarray(np.bitwise_or.reduce(1 << occupants.astype(np.int64) % 63, axis=1))


def _matches_alone(clusters: Clusters, placed: Placements) -> tuple[Array, Array, Array]:
    """The clusters through changed sites that match what `placed` asks, on an empty lattice: an
    event, a cluster, and that one's share, since it is found from each of those sites."""
    occupants, own = clusters.occupants, clusters.placed
    held = _single(placed.asks, occupants.count)
    event, site = np.nonzero(placed.changes)
    row, column = clusters.holders(held[event, site], placed.basis[event, site])
    members, places = np.nonzero(clusters.columns.of_site >= 0)
    pair, member = joined(column, clusters.columns.of_site[members, places])
    event, site, cluster = event[row[pair]], site[row[pair]], members[member]
    # Most ask for an occupant that the event lacks, which is quicker to see than where they lie.
    has, needs = _as_bits(held) | 1, _as_bits(_single(own.asks, occupants.count))
    may_fit = needs[cluster] & ~has[event] == 0
    event, site, cluster, member = event[may_fit], site[may_fit], cluster[may_fit], member[may_fit]
    shift = placed.cell[event, site] - own.cell[cluster, places[member]]
    changed = np.zeros(len(event))
    for each in range(own.size):
        cell = own.cell[cluster, each] + shift
        is_it = ~occupants.grid.reduced(placed.cell[event] - cell[:, None]).any(axis=2)
        is_it &= placed.basis[event] == own.basis[cluster, each, None]
        is_it &= (placed.asks[event] != ANYTHING) & (own.asks[cluster, each, None] != ANYTHING)
        fits = occupants.holds(
            own.asks[cluster, each], (held[event] * is_it).max(axis=1, initial=0)
        )
        changed += (is_it & placed.changes[event]).any(axis=1)
        event, cluster, shift, changed = event[fits], cluster[fits], shift[fits], changed[fits]
    return event, cluster, own.weight[cluster] / changed


def isolated(process: DirectedProcess, clusters: Clusters, program: Program) -> DirectedProcess:
    """With a barrier term on each placement, which takes alpha times that change back."""
    placed, count = process.placements, len(process.placements.weight)
    sides = (_matches_alone(clusters, each) for each in (placed, placed.undone()))
    found = [
        (event, cluster, sign * share)
        for sign, (event, cluster, share) in zip((1, -1), sides, strict=True)
    ]
    event, cluster, lost = map(np.concatenate, zip(*found, strict=True))
    slots, column = np.unique(clusters.slot[cluster], return_inverse=True)
    table = scipy.sparse.coo_array((lost, (event, column)), (count, len(slots))).toarray()
    table = table.round(9) * (slots != EXCLUDED)
    if not len(rows := np.flatnonzero(table.any(axis=1))):
        return process
    kinds, kind = np.unique(table[rows], axis=0, return_inverse=True)
    totals = []
    for amounts in kinds:
        total = program.slot(0.0)
        for slot, amount in zip(slots[amounts != 0], amounts[amounts != 0], strict=True):
            total = program.combined(
                ADD, total, program.combined(MULTIPLY, slot, program.slot(amount))
            )
        totals.append(program.combined(MULTIPLY, process.alpha, total))
    anywhere = Sites(np.zeros((len(rows), 1, 3), int), np.zeros((len(rows), 1), int))
    always, ones = Placements.of(anywhere, np.full((len(rows), 1), ANYTHING)), np.ones(len(rows))
    terms = Surroundings(rows, always, np.take(totals, kind.ravel()), 0 * ones, 0 * ones, ones)
    return replace(process, barrier_terms=Surroundings.joined([process.barrier_terms, terms]))
