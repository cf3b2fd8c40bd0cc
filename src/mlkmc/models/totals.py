"""What every sampler reports of a run, whatever its model."""

from typing import NamedTuple

from mlkmc.lattice.arrays import Array

OCCUPANT_BITS = 15


class Totals(NamedTuple):
    """A row for each output. Sums and integrals run from when the clock was last set to 0."""

    time: Array
    watched: Array  # the count of sites that a goal's `low` and `high` are about
    counts: Array  # by kind of site and species
    count_integrals: Array
    occurrences: Array  # by process
    expected: Array  # those that the rates foretold, or a stand-in with that mean; on request
    logs: Array  # by process, the sum of its events' log rates, or a stand-in; on request
    expected_logs: Array  # the same for the expected events
    # On request, for the events that are not slowed, and then for the expected ones: the sums of
    # the counts, the energy and 1 that each met; plainly, and then times its release of each gas.
    sightings: Array
    rate_integrals: Array  # an estimate of each process's total rate, integrated; on request
    energy_integral: Array  # of the change in energy since time 0, where the sampler follows it
    squared_energy_integral: Array
    entropy: Array  # the integral of the entropy rate, where it is tracked
    squared_displacements: Array  # by species and axis, of tracked particles; periodic axes first
    displacements: Array  # their sums, likewise
    squared_hops: Array  # by species
    paths: Array  # by site: its particle's displacement, and 1 + where that started; on request
    states: Array  # empty unless they are wanted
    changes: Array  # after an event, each site that it changed over OCCUPANT_BITS; -1 ends them

    def rows(self, chosen: slice) -> "Totals":
        return Totals(*(array[chosen] for array in self))
