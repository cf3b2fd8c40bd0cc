"""What a system's kernel counts as it runs, in one row of numbers. Nothing here imports Numba."""

from typing import NamedTuple

from mlkmc.lattice.stencil import Array
from mlkmc.models.system.system import System

TRACKED = 5  # for each species: squared displacements, squared steps, and the summed displacement


class Tally(NamedTuple):
    """Where each part of the row starts. The counts, by kind of site and species, are first."""

    species: int
    areas: int  # the integrals of those counts over time
    since: int  # the time up to which each area is summed, and then what rounding took from it
    lost: int  # what rounding has taken from the clock, which is most of a very short wait
    energy: int  # the pair energy and the energies by site, and then their integral
    occurrences: int
    passed: int  # the events that a coin passed over, or with `integrates` those expected
    tracked: int
    size: int

    def counts_in(self, rows: Array) -> Array:
        return rows[:, : self.areas].reshape(len(rows), -1, self.species)

    def areas_in(self, rows: Array) -> Array:
        return rows[:, self.areas : self.since].reshape(len(rows), -1, self.species)

    def occurrences_in(self, rows: Array) -> Array:
        return rows[:, self.occurrences : self.passed]

    def tracked_in(self, rows: Array) -> Array:
        return rows[:, self.tracked :].reshape(len(rows), self.species, TRACKED)


def tally_of(system: System) -> Tally:
    species = len(system.names)
    counts = len(system.rules.grid.crystal.kinds) * species
    tracked = 4 * counts + 3 + 2 * len(system.rules.steps)
    return Tally(
        species,
        counts,
        2 * counts,
        4 * counts,
        4 * counts + 1,
        4 * counts + 3,
        tracked - len(system.rules.steps),
        tracked,
        tracked + TRACKED * species,
    )
