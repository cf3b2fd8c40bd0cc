"""A local cluster expansion of a process's barrier."""

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.crystal import Sites
from mlkmc.lattice.placements import Geometry, on_grid, with_surroundings
from mlkmc.lattice.rows import hashed, joined, numbered
from mlkmc.models.system.occupants import ANYTHING, Occupants
from mlkmc.models.system.parts import Entries
from mlkmc.models.system.patterns import Placements, Surroundings, changed_sites, identity_of, laid
from mlkmc.models.system.records import BarrierTerm


def sites_of(
    occupants: Occupants, geometry: Geometry, term: BarrierTerm, changed: list[int]
) -> Sites:
    """The process's sites and then the term's, in each orientation on the infinite lattice."""
    further = Geometry(len(term.species), term.at, offsets=term.offsets)
    sites = with_surroundings(occupants.grid.crystal, geometry, further, changed)
    if not len(sites.basis):
        raise InputError(
            "lead to no sites around the process; check them and at. A site that changes is no "
            "part of its surroundings",
            "offsets",
        )
    return sites


def surroundings_of(
    occupants: Occupants,
    geometry: Geometry,
    sides: tuple[Entries, Entries],
    placed: Placements,
    term: BarrierTerm,
    slot: int,
) -> Surroundings:
    """With `symmetric`, the images that lie on a placement or on its undoing all belong to it."""
    grid, size, changed = occupants.grid, geometry.size, changed_sites(*sides)
    with located("species"):
        entries = occupants.parts.entries(term.species)
        if not all(each.parts for each in entries):
            raise InputError(
                "has any, which asks nothing; leave that site out, or list its species"
            )
    sites = sites_of(occupants, geometry, term, changed)
    for site in range(size, size + len(entries)):
        on_grid(grid, sites.where(np.s_[:, [*changed, site]]))
    on_grid(grid, sites.where(np.s_[:, size:]))
    around, of_around = laid(occupants, sites.where(np.s_[:, size:]), term.at, entries)
    own, of_own = laid(occupants, sites.where(np.s_[:, :size]), geometry.at, *sides)
    own = own.only(np.array([bool(each.parts) for each in sides[0]]))
    known, found = identity_of(grid, placed.columns(np.s_[:size])), []
    for image in (own, own.undone()) if geometry.symmetric else (own,):
        identity = identity_of(grid, image)
        image_row, event = joined(identity.key, known.key)
        pair, row = joined(of_own[image_row], of_around)
        moved = around.where(row).moved((identity.anchor[image_row] - known.anchor[event])[pair])
        ones = np.ones(len(row))
        found.append(
            Surroundings(event[pair], moved, np.full(len(row), slot), 0 * ones, 0 * ones, ones)
        )
    every = Surroundings.joined(found)
    cell, basis, asks = every.conditions[:3]
    asked = hashed(*np.moveaxis(grid.reduced(cell), -1, 0), basis, asks) * (asks != ANYTHING)
    return every.where(numbered(every.event, asked.sum(axis=1))[0])
