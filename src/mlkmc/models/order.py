"""How far a state has got towards an exit, and the counts at which a run exits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mlkmc.checks import InputError, as_number, choose, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rounding import meant_count
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.start import DIRECTIONS, Ensemble, Start, each_start

ORDERS = ("coverage", "largest_cluster")


def exit_counts(
    model: LatticeModel,
    threshold: float,
    start: Start | Ensemble,
    direction: str | None = None,
    counted: Sequence[int] = (1,),
) -> tuple[int, int]:
    """(low, high): a run exits with at most `low` or at least `high` particles."""
    with located("threshold"):
        threshold = as_number(threshold)
        if not 0 <= threshold <= 1:
            raise InputError(f"is a coverage, between 0 and 1; got {threshold:g}")
    target = meant_count(float(threshold), model.sites)
    if direction is None:
        above = {model.starting_coverage(each, counted) > threshold for each in each_start(start)}
        if len(above) > 1:
            raise InputError(
                "is needed, for runs start on both sides of the threshold", "direction"
            )
        direction = "down" if above.pop() else "up"
    with located("direction"):
        if choose(direction, DIRECTIONS) == "up":
            return -1, math.ceil(target)
    return math.floor(target), model.sites + 1


@dataclass(frozen=True)
class Order:
    """An order parameter as a whole number that rises on the way to the exit: a state's height."""

    model: LatticeModel
    counted: tuple[int, ...]
    is_cluster: bool
    is_down: bool

    def of_count(self, count: float) -> float:
        """The height at a count of sites, or the count at a height."""
        return self.model.sites - count if self.is_down else count

    def height(self, value: float) -> float:
        """That of a coverage or a cluster's size. It need not be whole."""
        return value if self.is_cluster else self.of_count(meant_count(value, self.model.sites))

    def value(self, height: float) -> float:
        return height if self.is_cluster else self.of_count(height) / self.model.sites

    def can_rise(self) -> bool:
        """Whether any process raises the count that it is made of."""
        mechanism = self.model.mechanism
        gains = mechanism.gains[mechanism.is_active][:, list(self.counted)].sum(axis=1)
        return bool((gains < 0 if self.is_down else gains > 0).any())

    @cached_property
    def neighbours(self) -> Array:
        return self.model.grid.neighbours()
