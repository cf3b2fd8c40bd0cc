"""Which events undo each other, and which of those can be slowed with no change to their balance.

A *pair* is the events that undo each other on one combination of kinds of site, or else events that
nothing undoes. Its *classes* differ in how much they change the interaction energy, and each has a
scale of its own: a hop out of an island may be rare where free hops are fast. A *channel* is one
process within a class, in one direction.
"""

import math
from typing import NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import hashed, numbered

CLASS_WIDTH = math.log(10)  # in beta times energy; no round number lies on the edge of a class
OUTER_CLASS = 5  # they are numbered from minus this
ROUNDED_INPUT = 0.02  # on the log of a ratio of rates round a cycle
_EXACT = 1e-7


class Channels(NamedTuple):
    of_placement: Array  # that for no change in interactions, which the others lie on both sides of
    has_classes: Array  # by placement
    process: Array  # by channel, as are the next three
    rate_class: Array
    direction: Array  # 1 or -1 within its pair; 0 for a hop that is its own undoing
    opposite: Array  # the one channel that undoes it, or -1
    pair: Array  # by class
    is_active: Array  # by pair, as are the rest
    is_reversible: Array
    gains: Array  # of each part on each kind of site, in direction 1
    releases: Array  # of each gas
    drives: Array  # at some times: the log of forward over backward, plus beta times the energy
    mismatch: Array  # the most by which that differs between places and surroundings

    def by_class(self, by_channel: Array) -> Array:
        return np.bincount(self.rate_class, by_channel, len(self.pair))

    def by_pair(self, by_class: Array) -> Array:
        return np.bincount(self.pair, by_class, len(self.is_active))

    def undoing(self, processes: int) -> Array:
        """By process, the one that shares all its pairs, which for a plain hop is itself; or -1."""
        is_in = np.zeros((processes, len(self.is_active)), bool)
        is_in[self.process, self.pair[self.rate_class]] = True
        first, group = numbered(is_in @ hashed(np.arange(is_in.shape[1])))
        undoing, makers = np.full(processes, -1), is_in.sum(axis=0)
        for members in (np.flatnonzero(group == each) for each in range(len(first))):
            own = np.isin(self.process, members)
            is_whole = (makers[is_in[members[0]]] == len(members)).all()
            if is_whole and len(members) == 2 and (self.opposite[own] >= 0).all():
                undoing[members] = members[::-1]
            elif is_whole and len(members) == 1 and self.is_reversible[is_in[members[0]]].all():
                undoing[members] = members
        return undoing

    def _balanced(self, order: Array, tolerance: float, minds_gases: bool) -> int:
        """How many of these pairs, from the first on, keep detailed balance among themselves.

        They do unless some cycle of them, which restores the lattice, is driven round.
        """
        width = self.gains.shape[1]
        rows = np.hstack([self.gains, self.drives, self.releases * minds_gases])
        basis = np.zeros((0, rows.shape[1]))
        for count, pair in enumerate(order):
            if not (self.is_reversible[pair] and self.mismatch[pair] <= tolerance):
                return count
            rest = rows[pair] - (basis[:, :width] @ rows[pair, :width]) @ basis
            if (size := np.linalg.norm(rest[:width])) > _EXACT:
                basis = np.vstack([basis, rest / size])
            elif np.abs(rest[width:]).max() > tolerance:
                return count
        return len(order)

    @property
    def is_at_equilibrium(self) -> bool:
        """If so, no scale changes its steady state."""
        active = np.flatnonzero(self.is_active)
        return self._balanced(active, _EXACT, minds_gases=False) == len(active)

    @property
    def can_turn_over(self) -> bool:
        """Whether a steady state may make or use up any gas."""
        gains, releases = self.gains[self.is_active], self.releases[self.is_active]
        rest = releases - gains @ np.linalg.lstsq(gains, releases)[0]
        return bool((np.abs(rest) > _EXACT).any()) and not self.is_at_equilibrium

    def fast_pairs(self, flux: Array, is_at_equilibrium: bool) -> tuple[Array, int]:
        """Which pairs may be slowed, and the *bottleneck*: the busiest of the others.

        They are the busiest ones, for as long as those balance among themselves. One alone always
        may be, since no other's rate competes with it.
        """
        order = np.argsort(-np.where(self.is_active, flux, -1), kind="stable")
        order = order[: max(self.is_active.sum(), 1)]
        count = len(order) if is_at_equilibrium else self._balanced(order, ROUNDED_INPUT, True)
        count = min(max(count, int(self.is_reversible[order[0]])), len(order) - 1)
        is_fast = np.zeros(len(flux), bool)
        is_fast[order[:count]] = True
        return is_fast, int(order[count])

    def as_written(self, scale: Array, processes: int) -> Array:
        """The matrix from counts by channel, under these scales by class, to those by process that
        the unscaled rates would give. A pair's net flux is what slower steps leave it, so only what
        it does and undoes grows."""
        own, gain = np.eye(processes)[self.process], 1 / scale[self.rate_class, None] - 1
        both_ways = np.where(self.opposite[:, None] < 0, own, (own + own[self.opposite]) / 2)
        return np.asarray(own + gain * both_ways)
