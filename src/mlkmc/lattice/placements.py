"""Where on the lattice a process can happen."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.crystal import Crystal, Grid, Site
from mlkmc.models.system.terms.pairs import sites_of

Pattern = tuple[Site, ...]
_MOST_ORIENTATIONS = 20_000


class Geometry(NamedTuple):
    """The keys of a process that say where its sites are."""

    size: int
    at: tuple[str | None, ...] | None
    shell: int | None
    offsets: tuple[tuple[float, ...], ...] | None
    symmetric: bool


class Placement(NamedTuple):
    """One way to lay a process on a cell. Every cell has it, unless it would cross an open edge."""

    pattern: Pattern  # sorted, so that processes on the same sites share it
    order: tuple[int, ...]  # the place in `pattern` of each of the process's sites
    unwrapped: Pattern  # the process's sites on the infinite lattice
    share: float  # below 1 where a lattice is so small that several cells have the same one


def _from_offsets(crystal: Crystal, geometry: Geometry, allowed: list[list[int]]) -> list[Pattern]:
    dimensions = len(crystal.vectors)
    if any(len(offset) != dimensions for offset in geometry.offsets or ()):
        raise InputError(f"each needs {dimensions} numbers, one for each axis", "offsets")
    offsets = np.pad(np.array(geometry.offsets), ((0, 0), (0, 3 - dimensions)))
    offsets -= offsets[0]
    if np.abs(offsets).max() > 2**30:
        raise InputError("reach beyond any lattice", "offsets")
    if (offsets % 1).any():  # fractions lead from the first site to the others
        starts = (crystal.positions[first] for first in allowed[0])
        found = (
            [crystal.site_at(start + step) for step in offsets @ crystal.box] for start in starts
        )
        return [
            tuple(filter(None, sites))
            for sites in found
            if all(site and site.basis in ok for site, ok in zip(sites, allowed, strict=True))
        ]
    if math.prod(map(len, allowed)) > _MOST_ORIENTATIONS:
        raise InputError(
            "leave too many choices of site in each cell; narrow them with at", "offsets"
        )
    cells = [tuple(offset) for offset in offsets.astype(int).tolist()]
    return [tuple(map(Site, cells, choice)) for choice in itertools.product(*allowed)]


@lru_cache(maxsize=1024)
def orientations(crystal: Crystal, geometry: Geometry) -> tuple[Pattern, ...]:
    """The process's sites on the infinite lattice, in every way, with the first in cell 0."""
    masks = sites_of(geometry.at, geometry.size, crystal)
    allowed = [np.flatnonzero(mask).tolist() for mask in masks]
    origin = (0, 0, 0)
    if geometry.offsets is not None:
        found = _from_offsets(crystal, geometry, allowed)
        if geometry.symmetric:
            found = [image for sites in found for image in crystal.images(sites)]
        return tuple(dict.fromkeys(_moved(sites, sites[0]) for sites in found))
    if geometry.size == 1:
        return tuple((Site(origin, basis),) for basis in allowed[0])
    bonds, shell = crystal.shells(geometry.shell or 1, *masks)
    bonds = bonds.where(shell == (geometry.shell or 1))
    rows = zip(*(column.tolist() for column in bonds[:3]), strict=True)
    return tuple((Site(origin, first), Site(tuple(cell), second)) for first, second, cell in rows)


def _moved(sites: Sequence[Site], anchor: Site, grid: Grid | None = None) -> Pattern:
    cells = np.subtract([site.cell for site in sites], anchor.cell)
    rows = (cells if grid is None else grid.reduced(cells)).tolist()
    return tuple(Site(tuple(cell), site.basis) for cell, site in zip(rows, sites, strict=True))


@lru_cache(maxsize=1024)
def placements(grid: Grid, geometry: Geometry, roles: tuple[int, ...]) -> tuple[Placement, ...]:
    """The distinct placements. Sites of equal `roles` are asked the same, and may swap."""

    def readings(sites: Pattern) -> Iterator[tuple[Pattern, tuple[int, ...], tuple[int, ...]]]:
        for anchor in {site.cell: site for site in _moved(sites, sites[0], grid)}.values():
            moved = _moved(sites, anchor, grid)
            pattern = tuple(sorted(moved))
            asked = tuple(role for _, role in sorted(zip(moved, roles, strict=True)))
            yield pattern, asked, tuple(map(pattern.index, moved))

    distinct: dict[object, Placement] = {}
    for sites in orientations(grid.crystal, geometry):
        fits = grid.copies([site.cell for site in sites]) > 0
        if fits and len(set(_moved(sites, sites[0], grid))) == len(sites):
            ways = sorted(readings(sites))
            pattern, asked, order = ways[0]
            repeats = sum(way[:2] == (pattern, asked) for way in ways)
            distinct.setdefault((pattern, asked), Placement(pattern, order, sites, 1 / repeats))
    return tuple(distinct.values())
