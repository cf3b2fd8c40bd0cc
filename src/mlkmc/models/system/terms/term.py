"""What every term of a system's energy can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from mlkmc.lattice.arrays import Array
from mlkmc.models.system.patterns import Placements

# From the placements of some events to two energies, by placement, state and cell: that of the
# sites that change before each, and after it. Their difference is the change in the term.
Change = Callable[[Placements], tuple[Any, Any]]


class EnergyTerm(ABC):
    """`states` hold occupants, stacked as a Grid's are. `numbers` has the value in each slot."""

    @abstractmethod
    def energy(self, states: Array, numbers: Array) -> Array:
        """That of each state."""

    @abstractmethod
    def change(self, states: Array, numbers: Array) -> Change:
        """What gives the energies before and after any event in these states."""

    @abstractmethod
    def bounds(self, numbers: Array) -> Array:
        """The least and the most that one site can gain by being filled: two rows, by part."""

    @property
    @abstractmethod
    def reach(self) -> Array:
        """By part and site of the cell, whether it can feel the term there."""
