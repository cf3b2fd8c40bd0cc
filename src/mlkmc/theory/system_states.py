"""All states of a small system, as whole particles on the finite lattice, and patterns in them.

It knows nothing of occupants, sets or local fields, which the kernels are built on.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Sites
from mlkmc.lattice.placements import KindNames
from mlkmc.models.system.parts import Entries, Entry
from mlkmc.models.system.rules import Rules

MOST_STATES, _MOST_SITES = 200_000, 64
_OPEN = -1  # a site that is yet to be filled


class Figure(NamedTuple):
    """A pattern on some sites of the finite lattice."""

    sites: tuple[int, ...]
    entries: Entries

    @property
    def asked(self) -> frozenset[object]:
        return frozenset(
            (site, entry.parts, frozenset(self.sites[mate] for mate in entry.mates))
            for site, entry in zip(self.sites, self.entries, strict=True)
            if entry.parts
        )

    @property
    def order(self) -> tuple[int, ...]:
        """Its sites that are not `any`, as they are written."""
        return tuple(
            site for site, entry in zip(self.sites, self.entries, strict=True) if entry.parts
        )


def _too_many(count: str) -> InputError:
    return InputError(
        f"has {count} states, and the master equation takes at most {MOST_STATES:,}; sample a "
        "larger lattice with ml_exact",
        "shape",
    )


class Particles:
    """A state has the number of a particle on each site. One that covers a single site has its
    species' number, and each way to lay out a larger one has a number of its own."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.parts, grid = rules, rules.parts, rules.grid
        species, is_plain = (
            len(rules.keys.names),
            not (rules.occupants.footprints or rules.clusters.exclusions),
        )
        if grid.sites * math.log(species) > math.log(MOST_STATES) and (
            is_plain or grid.sites > _MOST_SITES
        ):
            raise _too_many(f"{species}^{grid.sites}" if is_plain else "too many")
        self.places = list(itertools.product(np.ndindex(*grid.sides), range(grid.crystal.basis)))
        self.kinds = [
            grid.crystal.kinds[k] for k in np.resize(rules.occupants.site_kinds, grid.sites)
        ]
        large = [
            (each, sites)
            for each, ways in rules.occupants.footprints.items()
            for sites in self.on_lattice(ways)
        ]
        self.large = {key: number for number, key in enumerate(dict.fromkeys(large), species)}
        # By particle and site. The last row is that of a site which is still open.
        shape = species + len(self.large) + 1, grid.sites
        self.part_at, self.partner_at = np.full(shape, -1, np.int16), np.full(shape, -1, np.int16)
        self.part_at[:species] = self.parts.first[:, None]
        for (each, sites), number in self.large.items():
            self.part_at[number, sites] = self.parts.first[each] + np.arange(len(sites))
            self.partner_at[number, sites] = np.roll(sites, -1)

    def on_lattice(self, ways: Sites, at: KindNames = None) -> Iterator[tuple[int, ...]]:
        """Each orientation from each cell, if it is inside the lattice and on its kinds."""
        _, sides, periodic = self.rules.grid
        number = {place: site for site, place in enumerate(self.places)}
        for (offsets, basis), origin in itertools.product(
            zip(*ways, strict=True), np.ndindex(*sides)
        ):
            cells = offsets + origin
            if (((cells >= 0) & (cells < sides)) | periodic).all():
                sites = tuple(
                    map(
                        number.__getitem__,
                        zip(map(tuple, (cells % sides).tolist()), basis.tolist(), strict=True),
                    )
                )
                if self.are_of_kinds(sites, at):
                    yield sites

    def are_of_kinds(self, sites: Sequence[int], at: KindNames) -> bool:
        wanted = zip(sites, itertools.cycle(at or [None]), strict=False)
        return all(kind in (None, self.kinds[site]) for site, kind in wanted)

    def matches(self, states: Array, figure: Figure) -> Array:
        asked = [(site, entry) for site, entry in zip(*figure, strict=True) if entry.parts]
        found = np.ones(len(states), bool)
        for site, entry in asked:
            found &= np.isin(self.part_at[:, site], entry.parts)[states[:, site]]
        for (one, entry), (other, _) in itertools.combinations(asked, 2) if self.large else ():
            is_one = (states[:, one] == states[:, other]) & (
                states[:, one] >= len(self.parts.species)
            )
            found &= is_one == (other in (figure.sites[mate] for mate in entry.mates))
        return found

    def holding(self, figure: Figure, site: int) -> int:
        """The particle that a figure has on one of its sites."""
        entry: Entry = figure.entries[site]
        species = int(self.parts.species_of[entry.parts[0]])
        own = sorted([site, *entry.mates], key=lambda each: figure.entries[each].parts)
        return (
            self.large[species, tuple(figure.sites[each] for each in own)]
            if entry.mates
            else species
        )

    def all_states(self, excluded: Sequence[Figure]) -> Array:
        """Filled site by site, and sorted with the last site's species as the leading digit."""
        singles, sites = np.flatnonzero(self.parts.denticity == 1), len(self.places)
        states = np.full((1, sites), _OPEN, np.int32)
        for site in range(sites):
            choices: list[tuple[int, tuple[int, ...]]] = [(int(each), (site,)) for each in singles]
            choices += [
                (number, own) for (_, own), number in self.large.items() if min(own) == site
            ]
            grown = [states[states[:, site] != _OPEN]]
            for number, own in choices:
                grown.append(states[(states[:, own] == _OPEN).all(axis=1)])
                grown[-1][:, own] = number
                if sum(map(len, grown)) > 8 * MOST_STATES:
                    raise _too_many(f"over {MOST_STATES:,}")
            states = np.concatenate(grown)
            for figure in (each for each in excluded if max(each.sites) == site):
                states = states[~self.matches(states, figure)]
        if len(states) > MOST_STATES:
            raise _too_many(f"{len(states):,}")
        return states[np.lexsort([*states.T, *self.species_in(states).T])]

    def parts_in(self, states: Array) -> Array:
        return np.asarray(self.part_at[states, np.arange(states.shape[1])])

    def species_in(self, states: Array) -> Array:
        return np.asarray(self.parts.species_of[self.parts_in(states)])
