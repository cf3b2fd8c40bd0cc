"""What every term of a system's energy can do."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

from mlkmc.lattice.arrays import Array


class SiteChange(NamedTuple):
    """A change of species on one site of the cell, in many cells at once."""

    cells: tuple[Any, ...]  # their coordinates, as three index arrays
    offset: tuple[int, ...]  # from the event's own cell
    basis: int
    before: int
    after: int


# From the changes of one event, and an index into the states, to two energies: that of the sites
# that change before it, and after it. Their difference is the change in the term.
Change = Callable[[Sequence[SiteChange], Any], tuple[Any, Any]]


class EnergyTerm(ABC):
    """`states` are stacked as a Grid's are. `numbers` has the value in each slot of the system."""

    @abstractmethod
    def energy(self, states: Array, numbers: Array) -> Array:
        """That of each state."""

    @abstractmethod
    def change(self, states: Array, numbers: Array) -> Change:
        """What gives the energies before and after any event in these states."""

    @abstractmethod
    def bounds(self, numbers: Array) -> Array:
        """The least and the most that one particle can feel: two rows, by species."""

    @property
    @abstractmethod
    def reach(self) -> Array:
        """By species and site of the cell, whether a particle there can feel it."""


class PairTerm(EnergyTerm):
    """A sum over pairs of sites. Its change follows from its local field."""

    @abstractmethod
    def local_field(self, states: Array, numbers: Array) -> Callable[[int, int], Any]:
        """By species and site of the cell, what it would feel there in each state and cell."""

    @abstractmethod
    def between(self, numbers: Array, one: SiteChange, other: SiteChange) -> Any:
        """A function of the species on each: what the one site feels of the other."""

    def change(self, states: Array, numbers: Array) -> Change:
        field, reach = cache(self.local_field(states, numbers)), self.reach

        def energies(changes: Sequence[SiteChange], which: Any) -> tuple[Any, Any]:
            before: Any = 0.0
            after: Any = 0.0
            for cells, _, basis, old, new in changes:
                if reach[old, basis]:
                    before = before + field(old, basis)[which, *cells]
                if reach[new, basis]:
                    after = after + field(new, basis)[which, *cells]
            # The fields count a pair among the changed sites twice, and with its old species.
            for one, other in itertools.product(changes, repeat=2):
                pair = self.between(numbers, one, other)
                before = before - pair(one.before, other.before) / 2
                after = after + pair(one.after, other.after) / 2 - pair(one.after, other.before)
            return before, after

        return energies
