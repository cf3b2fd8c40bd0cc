"""From a term as it was written to what the lattice feels of it: clusters, or else couplings."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.crystal import TooManyPairs
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import Geometry, on_grid, orientations
from mlkmc.models.system.expressions import Program
from mlkmc.models.system.occupants import Occupants
from mlkmc.models.system.parts import Entries, Entry
from mlkmc.models.system.patterns import Placements, distinct, implied_sites, laid
from mlkmc.models.system.records import Term
from mlkmc.models.system.terms.clusters import EXCLUDED, Clusters
from mlkmc.models.system.terms.couplings import Coupling, couplings_of
from mlkmc.models.system.terms.profiles import Profile, profiles_of, slot_of

MOST_NEAR = 8  # sites that a term with a kind may reach, and still be a list of pairs
_MOST_CELLS_TO_LIST = 125
WHICH_SHELLS = (
    "Distances are in the lattice's unit of length, and shells are those of the whole lattice, "
    "whatever at allows"
)
_bonds_within = lru_cache(maxsize=16)(Grid.bonds)


class Interaction(NamedTuple):
    """A term on the finite lattice, or one of its shells."""

    number: int  # of the term as written
    entries: Entries
    slot: int
    shape: Profile | Geometry  # it goes by distance, or is a pattern
    clusters: Clusters | None
    couplings: Sequence[Coupling] = ()

    @property
    def profile(self) -> Profile | None:
        return self.shape if isinstance(self.shape, Profile) else None

    @property
    def is_felt(self) -> bool:
        return bool(
            self.couplings[0].weights.any() if self.clusters is None else len(self.clusters)
        )


def _unlike_pairs(entries: Entries) -> Iterator[Entries]:
    """Two lists that overlap, split so that no pair of species is counted both ways round."""
    one, other = (set(each.parts) for each in entries)
    if one == other or not one & other:
        yield entries
        return
    both = one & other
    for pair in ((one - both, other), (both, other - both), (both, both)):
        if all(pair):
            yield tuple(Entry(tuple(sorted(each))) for each in pair)


def _of_profile(occupants: Occupants, profile: Profile) -> Placements:
    bonds = _bonds_within(occupants.grid, profile.reach)
    with np.errstate(all="ignore"):
        shape = profile.shape(bonds.distance)
    if not np.isfinite(shape).all():
        raise InputError("the energies overflow; use milder parameters")
    kept, found = profile.sites[0][bonds.first] & profile.sites[1][bonds.second] & (shape != 0), []
    for entries in _unlike_pairs(profile.entries):
        ends = bonds.where(kept).ends
        placed, rows = laid(occupants, ends, profile.kinds, entries, by_site=profile.has_kind)
        found.append(placed._replace(weight=shape[kept][rows]))
    return Placements.joined(found)


def _entries_of(term: Term, occupants: Occupants) -> Entries:
    parts, has_shape = occupants.parts, bool(term.kind or term.function)
    entries = parts.entries(term.between)
    if not any(each.parts for each in entries):
        raise InputError("asks nothing of any site")
    if has_shape and any(len(each.parts) != 1 or each.parts == (0,) for each in entries):
        raise InputError(
            "of a term with a shape is two species or parts; empty, any and lists need shells, "
            "within, offsets or bonds"
        )
    has_one_kind = len(set(term.at or ())) == 2 and None in (term.at or ())
    if has_shape and has_one_kind and occupants.kinds is not None:
        raise InputError("needs the kinds of both sites or of neither, on this lattice")
    return entries


def interactions_of(
    number: int, term: Term, occupants: Occupants, program: Program, warnings: list[str]
) -> list[Interaction]:
    grid = occupants.grid
    with located("between"):
        entries = _entries_of(term, occupants)

    def listed(placed: Placements, slot: int, shape: Profile | Geometry) -> Interaction:
        placed = distinct(occupants, placed, [not each.parts for each in entries], term.each_map)
        implied = implied_sites(occupants, entries) if isinstance(shape, Geometry) else []
        placed = placed.only(~np.isin(np.arange(placed.size), implied))
        follows_ramp = slot != EXCLUDED and program.varies(np.array(slot))
        columns = (np.full(len(placed.weight), each) for each in (slot, number, follows_ramp))
        clusters = Clusters(occupants, placed.moved(placed.cell[:, 0]), *columns)
        return Interaction(number, entries, slot, shape, clusters)

    def by_distance(profile: Profile) -> Interaction:
        """Couplings have a weight for every two sites of the cell, so a large cell lists more."""
        if not profile.has_kind:
            return listed(_of_profile(occupants, profile), profile.slot, profile)
        basis, cells = grid.crystal.basis, math.prod(map(len, grid.offsets_within(profile.reach)))
        if not (profile.images or profile.is_directed) and cells <= _MOST_CELLS_TO_LIST:
            with suppress(TooManyPairs):
                found = listed(_of_profile(occupants, profile), profile.slot, profile)
                most = (
                    MOST_NEAR
                    * max(basis / 4, 1)
                    * basis
                    * len({each.parts for each in entries})
                    * occupants.layers
                )
                if 2 * len(found.clusters or ()) <= most:
                    return found
        return Interaction(
            number, entries, profile.slot, profile, None, couplings_of(profile, occupants)
        )

    if not term.goes_by_distance:
        geometry = term.geometry(len(entries))
        with located("energy"):
            slot = slot_of(program, term.energy or 0.0)
        sites = on_grid(grid, orientations(grid.crystal, geometry), geometry.is_any_pair)
        found = listed(laid(occupants, sites, term.at, entries)[0], slot, geometry)
        if not found.is_felt:
            raise InputError(
                "has no placement on this lattice; check its at, bonds or offsets, and the shape"
                + ", and that some process puts its particles so" * bool(occupants.footprints)
            )
        return [found]
    parts = [*map(by_distance, profiles_of(term, entries, program, grid, warnings))]
    if parts and not any(each.is_felt for each in parts):
        raise InputError(f"no two sites of this lattice feel it. {WHICH_SHELLS}")
    if not all(each.is_felt for each in parts):
        warnings.append(f"No two sites feel one shell of interaction {number}. {WHICH_SHELLS}.")
    return parts
