"""Pattern matching: the ways in which the sites of a process lie on the lattice."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Crystal, Site
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.symmetry import Pattern, images

_MOST_ORIENTATIONS = 20_000
_ORIGIN = (0, 0, 0)


class Geometry(NamedTuple):
    """The keys of a process that say where its sites are."""

    size: int
    at: tuple[str | None, ...] | None
    shell: int | None
    offsets: tuple[tuple[float, ...], ...] | None
    symmetric: bool

    @property
    def by_shell(self) -> bool:
        return self.size == 2 and self.offsets is None


class Placement(NamedTuple):
    """One way to lay a process on a cell. Every cell has it, unless it would cross an open edge."""

    pattern: Pattern  # sorted, so that processes on the same sites share it
    order: tuple[int, ...]  # the place in `pattern` of each of the process's sites
    unwrapped: Pattern  # the process's sites on the infinite lattice
    share: float  # below 1 where a lattice is so small that several cells have the same one

    @property
    def sites(self) -> list[Site]:
        """Those of `pattern`, in the process's own order."""
        return [self.pattern[place] for place in self.order]


def _from_offsets(crystal: Crystal, geometry: Geometry, allowed: list[Array]) -> list[Pattern]:
    dimensions = len(crystal.vectors)
    if any(len(offset) != dimensions for offset in geometry.offsets or ()):
        raise InputError(f"each needs {dimensions} numbers, one for each axis")
    offsets = np.pad(np.array(geometry.offsets), ((0, 0), (0, 3 - dimensions)))
    offsets -= offsets[0]
    if np.abs(offsets).max() > 2**30:
        raise InputError("reach beyond any lattice")
    if (offsets % 1).any():  # fractions lead from the first site to the others
        places = crystal.positions[allowed[0]][:, None] + offsets @ crystal.box
        within = max(0.02 * crystal.spacing, crystal.tolerance)
        cells, basis = crystal.sites_at(places, within)
        fits = (basis >= 0) & np.array(allowed)[np.arange(geometry.size), basis]
        rows = zip(*(each[fits.all(axis=1)].tolist() for each in (cells, basis)), strict=True)
        return [tuple(map(Site, map(tuple, cell), sites)) for cell, sites in rows]
    choices = [np.flatnonzero(mask).tolist() for mask in allowed]
    if math.prod(map(len, choices)) > _MOST_ORIENTATIONS:
        raise InputError("leave too many choices of site in each cell; narrow them with at")
    whole = [tuple(offset) for offset in offsets.astype(int).tolist()]
    return [tuple(map(Site, whole, choice)) for choice in itertools.product(*choices)]


@lru_cache(maxsize=1024)
def orientations(crystal: Crystal, geometry: Geometry) -> tuple[Pattern, ...]:
    """The process's sites on the infinite lattice, in every way, with the first in cell 0."""
    allowed = crystal.allowed_by(geometry.at, geometry.size)
    if geometry.offsets is not None:
        with located("offsets"):
            found = _from_offsets(crystal, geometry, allowed)
        return tuple(images(crystal, found) if geometry.symmetric else dict.fromkeys(found))
    if geometry.size == 1:
        return tuple((Site(_ORIGIN, basis),) for basis in np.flatnonzero(allowed[0]).tolist())
    with located("shell"):
        bonds, shell = crystal.shells(geometry.shell or 1, *allowed)
    bonds = bonds.where(shell == (geometry.shell or 1))
    rows = zip(*(column.tolist() for column in bonds[:3]), strict=True)
    return tuple((Site(_ORIGIN, first), Site(tuple(cell), second)) for first, second, cell in rows)


def _seen_from(anchor: Site, sites: Sequence[Site], grid: Grid) -> Pattern:
    return tuple(Site(grid.between(anchor.cell, site.cell), site.basis) for site in sites)


@lru_cache(maxsize=1024)
def placements(grid: Grid, geometry: Geometry, roles: tuple[int, ...]) -> tuple[Placement, ...]:
    """The distinct placements. Sites of equal `roles` are asked the same, and may swap."""

    def readings(sites: Pattern) -> Iterator[tuple[Pattern, tuple[int, ...], tuple[int, ...]]]:
        for anchor in {site.cell: site for site in sites}.values():
            moved = _seen_from(anchor, sites, grid)
            pattern = tuple(sorted(moved))
            asked = tuple(role for _, role in sorted(zip(moved, roles, strict=True)))
            yield pattern, asked, tuple(map(pattern.index, moved))

    distinct: dict[object, Placement] = {}
    for sites in orientations(grid.crystal, geometry):
        wrapped = _seen_from(sites[0], sites, grid)
        if grid.copies([site.cell for site in sites]) and len(set(wrapped)) == len(sites):
            ways = sorted(readings(wrapped))
            pattern, asked, order = ways[0]
            repeats = sum(way[:2] == (pattern, asked) for way in ways)
            distinct.setdefault((pattern, asked), Placement(pattern, order, sites, 1 / repeats))
    return tuple(distinct.values())


def meets_its_images(grid: Grid, geometry: Geometry, roles: tuple[int, ...]) -> bool:
    """Whether a periodic side is so short that some placements merge, or fold onto themselves."""
    roomy = grid._replace(sides=tuple(2**32 if wraps else side for side, wraps in grid.axes))
    ours, theirs = (sum(p.share for p in placements(g, geometry, roles)) for g in (grid, roomy))
    return ours < theirs
