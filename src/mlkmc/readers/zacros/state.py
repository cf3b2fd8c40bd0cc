"""state_input.dat: particles on given sites, and others at random."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from mlkmc.checks import InputError, suggestion, warn
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import Geometry, orientations
from mlkmc.readers.place import Place
from mlkmc.readers.zacros.blocks import bonds_of
from mlkmc.readers.zacros.lattice import Lattice, type_of
from mlkmc.readers.zacros.words import Words

_TRIES = 20


class _Seeding(NamedTuple):
    """Particles to place at random."""

    species: str
    particles: int
    geometry: Geometry
    place: Place


def _seeding(words: Words, species: str, size: int, lattice: Lattice) -> _Seeding:
    place, count, geometry = words.place, words.whole(0, lattice.sites), Geometry(size)
    for keyword in words.keywords(("site_types", "neighboring"), "end_seed_multiple"):
        if keyword == "site_types":
            geometry = geometry._replace(
                at=tuple(type_of(words, lattice.types) for _ in range(size))
            )
        else:
            geometry = geometry._replace(bonds=tuple(bonds_of(words, size)))  # type: ignore[arg-type]
    if size > 1 and not geometry.bonds:
        raise place.error(f"{species} has {size} dentates, so this needs neighboring")
    return _Seeding(species, count, geometry, place)


def _can_be_shares(seedings: list[_Seeding], listed: Mapping[str, Any]) -> list[_Seeding]:
    """Those that a coverage can stand for, which each sample fills anew, on any lattice."""
    fixed = {*listed, *(each.species for each in seedings if each.geometry.size > 1)}
    if any(each.geometry.at for each in seedings if each.species not in fixed):
        fixed |= {each.species for each in seedings if not each.geometry.at}
    return [each for each in seedings if each.species not in fixed]


def _as_shares(seedings: list[_Seeding], lattice: Lattice) -> dict[str, Any]:
    shares: dict[str, Any] = {}
    for species, count, geometry, place in seedings:
        if geometry.at is None:
            shares[species] = shares.get(species, 0) + count / lattice.sites
            continue
        kind, own = str(geometry.at[0]), shares.setdefault(species, {})
        sites = lattice.site_types.count(kind) * lattice.sites // len(lattice.site_types)
        if count > sites or not sites:
            raise place.error(f"there are {sites} sites of the type {kind}, for {count} particles")
        own[kind] = own.get(kind, 0) + count / sites
    return shares


def _scattered(
    seeding: _Seeding, grid: Grid, taken: set[int], random: np.random.Generator
) -> list[list[int]]:
    """The flat sites of each particle. They are added to those that are taken."""
    try:
        ways = orientations(grid.crystal, seeding.geometry)
    except InputError as error:
        raise seeding.place.error(str(error)) from None
    cells = grid.cell_at(np.arange(grid.cells)[:, None, None], ways.cell)
    choices = (cells * grid.crystal.basis + ways.basis)[(cells >= 0).all(axis=2)]
    for _ in range(_TRIES):
        found, full = list[list[int]](), set(taken)
        for sites in random.permutation(choices).tolist():
            if len(found) < seeding.particles and len({*sites} - full) == len(sites):
                found.append(sites)
                full.update(sites)
        if len(found) == seeding.particles:
            taken |= full
            return found
    raise seeding.place.error(f"there is no room for {seeding.particles} of {seeding.species}")


def _are_joined(sites: list[int], grid: Grid) -> bool:
    cells, basis = np.divmod(sites, grid.crystal.basis)
    bonds, is_bond = grid.crystal.graph, np.zeros((len(sites), len(sites)), bool)
    for row, cell, site in zip(is_bond, cells, basis, strict=True):
        own = bonds.where(bonds.first == site)
        row[:] = np.isin(sites, grid.cell_at(cell, own.cell) * grid.crystal.basis + own.second)
    return bool(scipy.sparse.csgraph.connected_components(is_bond)[0] == 1)


def read_state(
    path: Path, denticity: Mapping[str, int], lattice: Lattice, grid: Grid, seed: int
) -> dict[str, Any]:
    """Our `initial`."""
    words, listed, seedings, taken = Words(path), defaultdict(list), [], set[int]()
    shape = lattice.shape + [len(lattice.site_types)] * (len(lattice.site_types) > 1)
    words.keyword(["initial_state"])
    kinds = "seed_on_sites", "seed_multiple"
    for keyword in words.keywords(kinds, "end_initial_state", repeats=kinds):
        if (species := words.word("a species")) not in denticity:
            raise words.error(
                f"the species {species!r:.60} is unknown; {suggestion(species, denticity)}"
            )
        if keyword == "seed_multiple":
            seedings.append(_seeding(words, species, denticity[species], lattice))
            continue
        numbers = [words.whole(1, lattice.sites) for _ in range(denticity[species])]
        sites = [int(np.ravel_multi_index(lattice.index_of(n - 1), shape)) for n in numbers]
        if len({*sites} - taken) < len(sites):
            raise words.error("one of these sites is taken already")
        if len(sites) > 1 and not _are_joined(sites, grid):
            raise words.error(f"the sites {', '.join(map(str, numbers))} are not neighbours")
        listed[species].append(sites)
        taken.update(sites)
    words.require_end()
    free, random = _can_be_shares(seedings, listed), np.random.default_rng(seed)
    if fixed := [each for each in seedings if each not in free]:
        warn(
            f"The {fixed[0].species} of seed_multiple ({fixed[0].place}) is placed at random once, "
            "so all samples start with it on the same sites."
        )
    for seeding in fixed:
        listed[seeding.species] += _scattered(seeding, grid, taken, random)
    indices = {
        species: np.stack(
            np.unravel_index(np.array(each) if denticity[species] > 1 else np.ravel(each), shape),
            -1,
        ).tolist()
        for species, each in listed.items()
        if each
    }
    return indices | _as_shares(free, lattice)
