"""Between a state as users see it, and its occupants.

Users see the `state`, which has each site's species. A species on several sites adds the `part` on
each site, from 1, and its `partner`: the number of the site with the next part, or with the first.
"""

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Sites
from mlkmc.lattice.rows import joined, numbered
from mlkmc.models.system.occupants import Occupants


def links_of(occupants: Occupants, states: Array) -> tuple[Array, Array]:
    """The part and the partner on each site of flat states, or 0 and -1."""
    grid, parts, held = occupants.grid, occupants.parts, occupants.part_of[states]
    partner = np.full(states.shape, -1, np.int32)
    for species, ways in occupants.footprints.items():
        size = parts.denticity[species]
        for rank, part in enumerate(parts.first[species] + np.arange(size)):
            where, following = np.nonzero(held == part), (rank + 1) % size
            cell, basis = np.divmod(where[-1], grid.crystal.basis)
            way = occupants.footprint_of(part, states[where], basis)
            cell = grid.cell_at(cell, ways.cell[way, following] - ways.cell[way, rank])
            partner[where] = cell * grid.crystal.basis + ways.basis[way, following]
    return ((parts.rank + 1) * (parts.size > 1)).astype(np.int8)[held], partner


def _name(site: int, shape: tuple[int, ...]) -> list[int]:
    return [int(each) for each in np.unravel_index(site, shape)]


def put(
    occupants: Occupants, state: Array, species: int, sites: Array, shape: tuple[int, ...]
) -> None:
    """Add particles to a flat state. `sites` has a row for each, with its parts in order."""
    grid, name = occupants.grid, occupants.parts.species[species]
    cell, basis = np.divmod(sites, grid.crystal.basis)
    held = occupants.holding(species, Sites(grid.coordinates(cell), basis))
    if (held < 0).any():
        where = ", ".join(str(_name(site, shape)) for site in sites[held.min(axis=1).argmin()])
        raise InputError(f"has {name} on the sites {where}, and no process lays its parts out so")
    state[sites] += held.astype(state.dtype)


def _half_a_particle(name: str, site: int, shape: tuple[int, ...]) -> InputError:
    return InputError(f"has half a particle: the {name} on site {_name(site, shape)} lacks a part")


def _followed(name: str, size: int, is_it: Array, links: Array, shape: tuple[int, ...]) -> Array:
    part, partner = links.reshape(2, -1).astype(int)
    partner = np.where((partner >= 0) & (partner < len(partner)), partner, np.arange(len(partner)))
    chain = [np.flatnonzero(is_it & (part == 1))]
    for _ in range(size):
        chain.append(partner[chain[-1]])
    sites = np.transpose(chain[:-1])
    is_whole = (is_it[sites] & (part[sites] == 1 + np.arange(size))).all(axis=1) & (
        chain[-1] == chain[0]
    )
    is_wrong = np.bincount(sites[is_whole].ravel(), minlength=len(part)) != is_it
    if is_wrong.any():
        raise _half_a_particle(name, int(is_wrong.argmax()), shape)
    return sites


def _inferred(occupants: Occupants, species: int, is_it: Array, shape: tuple[int, ...]) -> Array:
    """A site that only one footprint can cover has that one, until all are covered."""
    grid, ways, name = (
        occupants.grid,
        occupants.footprints[species],
        occupants.parts.species[species],
    )
    cell, basis = np.divmod(np.flatnonzero(is_it), grid.crystal.basis)
    row, way = joined(basis, ways.basis[:, 0])
    cells = grid.cell_at(cell[row, None], ways.cell[way])
    sites = (cells * grid.crystal.basis + ways.basis[way])[(cells >= 0).all(axis=1)]
    sites, left, found = (
        sites[numbered(*np.sort(sites, axis=1).T)[0]],
        is_it.astype(int),
        [sites[:0]],
    )
    while left.any():
        sites = sites[left[sites].all(axis=1)]
        choices = np.bincount(sites.ravel(), minlength=len(left))
        found.append(sites[(choices[sites] == 1).any(axis=1)])
        left, was_left = left - np.bincount(found[-1].ravel(), minlength=len(left)), left
        if (is_wrong := (left < 0) | (was_left > choices)).any():
            raise _half_a_particle(name, int(is_wrong.argmax()), shape)
        if not len(found[-1]):
            raise InputError(
                f"does not say which sites of {name} are partners, near site "
                f"{_name(int(left.argmax()), shape)}; start from a result, or list the particles"
            )
    return np.concatenate(found)


def occupants_of(occupants: Occupants, species: Array, links: Array | None) -> Array:
    """A flat state. With no `links`, partners must be plain to see."""
    parts, flat = occupants.parts, species.ravel()
    single = occupants.first[parts.first] * (parts.denticity == 1)
    state = occupants.empty_lattice + single.astype(np.int16)[flat]
    for each in occupants.footprints:
        if links is None:
            sites = _inferred(occupants, each, flat == each, species.shape)
        else:
            sites = _followed(
                parts.species[each], parts.denticity[each], flat == each, links, species.shape
            )
        put(occupants, state, each, sites, species.shape)
    return state
