"""Pattern matching: the ways in which the sites of a process or a term lie on the lattice."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Crystal, Sites
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.rows import hashed
from mlkmc.lattice.subgraphs import Angle, Bond, Direction, subgraphs, with_directions
from mlkmc.lattice.symmetry import images

_MOST_CHOICES = 20_000
Offsets = tuple[tuple[float, ...], ...]
KindNames = tuple[str | None, ...] | None


class Geometry(NamedTuple):
    """The keys of a pattern that say where its sites are."""

    size: int
    at: KindNames = None
    shell: int | None = None
    offsets: Offsets | None = None
    symmetric: bool = False
    bonds: tuple[Bond, ...] = ()
    angles: tuple[Angle, ...] = ()
    mirror: bool = True
    directions: tuple[Direction, ...] = ()
    each_map: bool = False  # whether ways that ask the same of the same sites all count

    @property
    def is_any_pair(self) -> bool:
        return self.size == 2 and self.offsets is None and not self.bonds

    def goes_by_shell(self, crystal: Crystal) -> bool:
        return self.is_any_pair and (self.shell is not None or crystal.own_bonds is None)


def _relative(crystal: Crystal, offsets: Offsets) -> Array:
    dimensions = len(crystal.vectors)
    if any(len(offset) != dimensions for offset in offsets):
        raise InputError(f"each needs {dimensions} numbers, one for each axis")
    relative = np.pad(np.subtract(offsets, offsets[0]), ((0, 0), (0, 3 - dimensions)))
    if np.abs(relative).max() > 2**30:
        raise InputError("reach beyond any lattice")
    return relative


def _extended(crystal: Crystal, sites: Sites, offsets: Array, allowed: list[Array]) -> Sites:
    """These patterns, with further sites at the last of the offsets from their first site."""
    new = offsets[len(offsets) - len(allowed) :]
    if not allowed:
        return sites
    if (offsets % 1).any():  # fractions lead from the first site to the others
        places = crystal.positions[sites.basis[:, :1]] + new @ crystal.box
        cell, basis = crystal.sites_at(places, max(0.02 * crystal.spacing, crystal.tolerance))
        fits = ((basis >= 0) & np.array(allowed)[np.arange(len(new)), basis]).all(axis=1)
        sites, cell, basis = sites.where(fits), cell[fits], basis[fits]
    else:
        choices = [np.arange(len(sites.basis)), *map(np.flatnonzero, allowed)]
        if math.prod(map(len, choices)) > _MOST_CHOICES:
            raise InputError("leave too many choices of site in each cell; narrow them with at")
        row, *chosen = (each.ravel() for each in np.meshgrid(*choices, indexing="ij"))
        sites, basis = sites.where(row), np.transpose(chosen)
        cell = np.broadcast_to(new.astype(int), (*basis.shape, 3))
    return Sites(np.hstack([sites.cell, cell]), np.hstack([sites.basis, basis]))


def _repeats_a_site(sites: Sites) -> Array:
    codes = np.sort(hashed(sites.basis, *np.moveaxis(sites.cell, -1, 0)), axis=1)
    return np.asarray((codes[:, 1:] == codes[:, :-1]).any(axis=1))


@lru_cache(maxsize=1024)
def orientations(crystal: Crystal, geometry: Geometry) -> Sites:
    """The pattern's sites on the infinite lattice, in every way, with the first in cell 0."""
    allowed = crystal.allowed_by(geometry.at, geometry.size)
    if geometry.bonds:
        found = subgraphs(crystal, allowed, geometry.bonds, geometry.angles, geometry.mirror)
        return with_directions(crystal, found, geometry.directions)
    if geometry.goes_by_shell(crystal):
        with located("shell"):
            bonds, shell = crystal.shells(geometry.shell or 1, *allowed)
        return bonds.where(shell == (geometry.shell or 1)).ends
    if geometry.is_any_pair:
        return subgraphs(crystal, allowed, [(0, 1)], (), True)
    first = np.flatnonzero(allowed[0])[:, None]
    found = Sites(np.zeros((len(first), 1, 3), int), first)
    if geometry.offsets is not None:
        with located("offsets"):
            found = _extended(crystal, found, _relative(crystal, geometry.offsets), allowed[1:])
        found = found.where(~_repeats_a_site(found))
    with located("symmetric"):
        return images(crystal, found) if geometry.symmetric else found


def with_surroundings(
    crystal: Crystal, geometry: Geometry, further: Geometry, changed: list[int]
) -> Sites:
    """The orientations of a pattern with offsets, each with further sites in the same frame.

    Those may be sites of the pattern itself, but none that are `changed`.
    """
    written = orientations(crystal, geometry._replace(symmetric=False))
    allowed = crystal.allowed_by(further.at, further.size)
    with located("offsets"):
        offsets = _relative(crystal, (geometry.offsets or ()) + (further.offsets or ()))
        found = _extended(crystal, written, offsets, allowed)
    own = [*changed, *range(geometry.size, geometry.size + further.size)]
    found = found.where(~_repeats_a_site(found.where(np.s_[:, own])))
    return images(crystal, found) if geometry.symmetric else found


def on_grid(grid: Grid, sites: Sites, may_fold: bool = False) -> Sites:
    """Those that fit between the open edges. One that meets itself round a periodic side is
    refused, or with `may_fold` left out."""
    sites = sites.where(grid.copies(sites.cell) > 0)
    folds = _repeats_a_site(sites._replace(cell=grid.reduced(sites.cell)))
    if folds.any() and not may_fold:
        spans = np.ptp(sites.cell[folds], axis=1).max(axis=0)
        axis = int(((spans >= grid.sides) & grid.periodic).argmax())
        raise InputError(
            f"wraps onto itself round the periodic axis {axis + 1}, whose side is "
            f"{grid.sides[axis]}; make that {spans[axis] + 1} cells or more, or make it open"
        )
    return sites.where(~folds)
