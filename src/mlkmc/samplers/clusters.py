"""The largest cluster of neighbouring particles, kept up to date from a record of events.

A join costs the size of the smaller cluster. A removal searches from two neighbours at once, until
they meet or one side runs out, so it costs a few sites or the size of the smaller piece.
"""

from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.totals import OCCUPANT_BITS
from mlkmc.samplers.parts.intrinsics import widen
from mlkmc.samplers.parts.jit import EntryPoint, compiled, inline

LARGEST, _SPARE = range(2)


class Clusters(NamedTuple):
    neighbours: Array  # a row for each site, with -1 beyond an open edge
    counted: Array  # by occupant
    queues: Array  # one for each side of a search
    seen: Array  # by site, the last side that reached it; and then the number of sides so far
    species: Array
    label: Array  # by site; 0 for none
    size: Array  # by label
    spare: Array  # labels that are not in use
    of_size: Array  # how many clusters have each size
    totals: Array

    @property
    def changing(self) -> tuple[Array, ...]:
        return self[4:]


def clusters_of(neighbours: Array, counted: Array) -> Clusters:
    sites = len(neighbours)
    label, size, spare, of_size = np.zeros((4, sites + 1), np.int32)
    return Clusters(
        neighbours,
        counted,
        np.zeros((2, sites), np.int32),
        np.zeros(sites + 1, np.int64),
        np.zeros(sites, np.int16),
        label,
        size,
        spare,
        of_size,
        np.zeros(2, np.int64),
    )


@inline
def _resize(clusters: Clusters, label: int, change: int) -> None:
    old = clusters.size[label]
    clusters.size[label] = new = old + change
    clusters.of_size[old] -= 1
    clusters.of_size[new] += 1
    clusters.totals[LARGEST] = max(clusters.totals[LARGEST], new)
    if not new:
        clusters.spare[clusters.totals[_SPARE]] = label
        clusters.totals[_SPARE] += 1


@inline
def _new_label(clusters: Clusters) -> int:
    clusters.totals[_SPARE] -= 1
    return widen(clusters.spare[clusters.totals[_SPARE]])


@compiled
def _relabel(clusters: Clusters, start: int, new: int) -> None:
    """Move all that is joined to this site, under its label, to another."""
    label, queue, old, head, tail = clusters.label, clusters.queues, clusters.label[start], 0, 1
    queue[0, 0], label[start] = start, new
    while head < tail:
        for way in range(clusters.neighbours.shape[1]):
            other = clusters.neighbours[queue[0, head], way]
            if label[other] == old:  # -1 reads the last label, which stays 0
                queue[0, tail], label[other] = other, new
                tail += 1
        head += 1
    _resize(clusters, old, -tail)
    _resize(clusters, new, tail)


@compiled
def _cut_off(clusters: Clusters, one: int, other: int) -> int:
    """Whichever of two sites lies in the smaller piece, or -1 if they are still joined."""
    queues, seen, old = clusters.queues, clusters.seen, clusters.label[one]
    seen[-1] += 2
    first = seen[-1]
    queues[0, 0], queues[1, 0], seen[one], seen[other] = one, other, first, first + 1
    side, turn, tail, their_tail = 0, 0, 1, 1
    while turn >> 1 < tail:
        for way in range(clusters.neighbours.shape[1]):
            site = clusters.neighbours[queues[side, turn >> 1], way]
            if clusters.label[site] == old and seen[site] != first + side:
                if seen[site] >= first:
                    return -1
                queues[side, tail], seen[site] = site, first + side
                tail += 1
        side, turn, tail, their_tail = 1 - side, turn + 1, their_tail, tail
    return widen(queues[side, 0])


@inline
def _add(clusters: Clusters, site: int) -> None:
    label, best = clusters.label, 0
    for way in range(clusters.neighbours.shape[1]):
        beside = label[clusters.neighbours[site, way]]
        best = beside if clusters.size[beside] > clusters.size[best] else best
    label[site] = best = best or _new_label(clusters)
    _resize(clusters, best, 1)
    for way in range(clusters.neighbours.shape[1]):
        other = clusters.neighbours[site, way]
        if label[other] != 0 and label[other] != best:
            _relabel(clusters, widen(other), widen(best))


@inline
def _remove(clusters: Clusters, site: int) -> None:
    label, old, anchor = clusters.label, clusters.label[site], widen(-1)
    label[site] = 0
    _resize(clusters, old, -1)
    for way in range(clusters.neighbours.shape[1]):
        other = widen(clusters.neighbours[site, way])
        if label[other] != old or other == anchor:
            continue
        piece = _cut_off(clusters, anchor, other) if anchor >= 0 else -1
        if piece >= 0:
            _relabel(clusters, piece, _new_label(clusters))
        if anchor < 0 or label[anchor] != old:
            anchor = other


@compiled
def _change(clusters: Clusters, site: int, species: int) -> None:
    clusters.species[site] = species
    if clusters.counted[species] and not clusters.label[site]:
        _add(clusters, site)
    elif clusters.label[site] and not clusters.counted[species]:
        _remove(clusters, site)
    while clusters.totals[LARGEST] and not clusters.of_size[clusters.totals[LARGEST]]:
        clusters.totals[LARGEST] -= 1


def _load(clusters: Clusters) -> None:
    """Find the clusters of `species` afresh."""
    sites = len(clusters.species)
    for index in range(sites + 1):
        clusters.label[index] = clusters.size[index] = clusters.of_size[index] = 0
        clusters.spare[index] = sites - index
    clusters.totals[LARGEST], clusters.totals[_SPARE] = 0, sites
    for site in range(sites):
        _change(clusters, site, widen(clusters.species[site]))


def _follow(clusters: Clusters, changes: Array, row: int, low: int, high: int) -> int:
    """Take in events from `row` on, until the largest is not between the two. Returns the next."""
    for index in range(row, len(changes)):
        largest = clusters.totals[LARGEST]
        if largest <= low or largest >= high:
            return index
        for column in range(changes.shape[1]):
            change = changes[index, column]
            if change < 0:
                break
            _change(clusters, change >> OCCUPANT_BITS, change & ((1 << OCCUPANT_BITS) - 1))
    return len(changes)


LOAD, FOLLOW = EntryPoint(_load, "load_clusters"), EntryPoint(_follow, "follow_clusters")
