"""A process in one direction, with its species numbered and its places found."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Sites
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import Geometry, on_grid, orientations
from mlkmc.models.fields import REVERSE
from mlkmc.models.system.barrier_terms import surroundings_of
from mlkmc.models.system.laws import LAWS
from mlkmc.models.system.laws.law import Energies, Law, feels, forms_of, log_factor
from mlkmc.models.system.occupants import Occupants
from mlkmc.models.system.parts import Entries, Parts
from mlkmc.models.system.patterns import Placements, Surroundings, changed_sites, distinct, laid
from mlkmc.models.system.prefactors import Prefactors
from mlkmc.models.system.records import Process, Reverse


class Change(NamedTuple):
    """What a process does, and where."""

    before: Entries
    after: Entries
    geometry: Geometry

    def sites(self, grid: Grid) -> Sites:
        """A process by offsets or shells just lacks the placements that wrap onto themselves."""
        return on_grid(grid, orientations(grid.crystal, self.geometry), not self.geometry.bonds)


def change_of(written: Process, parts: Parts) -> Change:
    sides = []
    for key in ("before", "after"):
        with located(key):
            sides.append(parts.entries(getattr(written, key)))
    changed = changed_sites(*sides)
    if not changed:
        raise InputError("changes nothing: before and after are the same")
    for key, entries in zip(("before", "after"), sides, strict=True):
        whole = [site for _, sites in parts.whole_particles(entries) for site in sites]
        for site in (site for site in changed if site not in whole):
            state = getattr(written, key)[site]
            if state in parts.names:
                names = parts.by_species[parts.species_of[parts.names.index(state)]]
                problem = f"has half a particle on site {site + 1}: it must change whole, with "
                problem += ", ".join(names)
            elif state in parts.species:
                problem = f"{state} covers several sites, so name its parts, from {state}.1"
            else:
                problem = f"site {site + 1} changes, so it needs one species, and not any or a list"
            raise InputError(problem, key)
    if isinstance(written.barrier, np.ndarray) and not sides[0][0].parts:
        raise InputError("goes by the first site, which may not be any", "barrier")
    return Change(sides[0], sides[1], written.geometry(len(written.before)))


@lru_cache(maxsize=1024)
def placements_of(occupants: Occupants, change: Change) -> Placements:
    placed, _ = laid(occupants, change.sites(occupants.grid), change.geometry.at, *change[:2])
    return distinct(
        occupants, placed, [not each.parts for each in change.before], change.geometry.each_map
    )


@dataclass(frozen=True, eq=False)
class DirectedProcess:
    """A process as written, or its reverse. The two together are an elementary step."""

    name: str
    step: str  # the name of the process as written
    before: Entries
    after: Entries
    geometry: Geometry
    is_reverse: bool
    law: Law
    rate: int  # these four are slots; the prefactor has the pressures in it
    barrier: int
    alpha: int
    gas_energy: int  # what its gases add to the change in energy
    barrier_by_site: Array | None
    barrier_terms: Surroundings
    placements: Placements
    occupants: Occupants

    @property
    def length(self) -> float:
        """The distance between its first site and its last."""
        crystal = self.occupants.grid.crystal
        places = crystal.position(orientations(crystal, self.geometry).where(0))
        return float(np.linalg.norm(places[-1] - places[0]))

    @cached_property
    def changed(self) -> list[int]:
        return changed_sites(self.before, self.after)

    @cached_property
    def involved(self) -> list[int]:
        """The parts on the sites that change, before and after."""
        return [side[i].parts[0] for side in (self.before, self.after) for i in self.changed]

    @cached_property
    def moves(self) -> list[tuple[list[int], list[int]]]:
        """The sites that a particle leaves, and those it takes, in the order of writing."""
        old, new = (defaultdict[int, list[list[int]]](list) for _ in range(2))
        for found, side in ((old, self.before), (new, self.after)):
            for species, sites in self.occupants.parts.whole_particles(side):
                found[species] += [sites] * (sites[0] in self.changed)
        return [pair for species in old for pair in zip(old[species], new[species], strict=False)]

    @property
    def feels(self) -> Energies:
        """For each energy, whether its rate depends on it."""
        return feels(self.law, self.is_reverse)

    def forms(self, alpha: float) -> Array:
        return forms_of(self.law, alpha, self.is_reverse)

    def log_factor(self, numbers: Array, energies: Energies) -> Any:
        """The logarithm of its rate over its prefactor."""
        return log_factor(self.law, numbers[self.alpha], self.is_reverse, energies)

    def sum_of_barrier_terms(self, values: Array) -> Array:
        """By placement, from a value for each of its barrier terms' images."""
        return np.bincount(self.barrier_terms.event, values, len(self.placements.weight))


_NO_TERMS = Surroundings.joined([])


def directions_of(
    name: str,
    written: Process,
    change: Change,
    prefactors: Prefactors,
    barrier_by_site: Array | None,
) -> Iterator[DirectedProcess]:
    """The process as written, and any reverse."""
    occupants, gases = prefactors.occupants, prefactors.gases
    program, placed, slots, terms = gases.program, placements_of(occupants, change), [], []
    for key in ("rate", "barrier", "alpha"):
        with located(key):
            value = getattr(written, key)
            slots.append(program.slot(0.0 if isinstance(value, np.ndarray) else value))
    for number, term in enumerate(written.barrier_terms):
        with located(f"barrier_terms.{number}"):
            with located("energy"):
                slot = program.slot(term.energy)
            terms.append(
                surroundings_of(occupants, change.geometry, change[:2], placed, term, slot)
            )
    rate, barrier, alpha = slots
    rate = prefactors.forward(rate, written, change.before, placed)
    forward = DirectedProcess(
        name,
        name,
        *change,
        is_reverse=False,
        law=LAWS[written.law],
        rate=gases.with_pressures(rate, written.gas, 1),
        barrier=barrier,
        alpha=alpha,
        gas_energy=gases.sum_of("energy", written.gas, 1),
        barrier_by_site=barrier_by_site,
        barrier_terms=Surroundings.joined(terms) if terms else _NO_TERMS,
        placements=placed,
        occupants=occupants,
    )
    yield forward
    if written.reverse:
        if isinstance(written.reverse, Reverse):
            with located("reverse.rate"):
                back = program.slot(written.reverse.rate)
        else:
            back = prefactors.balanced(rate, written, change[:2], placed)
        yield replace(
            forward,
            name=name + REVERSE,
            before=change.after,
            after=change.before,
            is_reverse=True,
            rate=gases.with_pressures(back, written.gas, -1),
            gas_energy=gases.sum_of("energy", written.gas, -1),
            placements=placed.undone(),
        )
