"""The infinite lattice: its sites, their neighbours and their shells.

All of it takes time in proportion to the sites of the cell, in any unit of length.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from mlkmc.checks import InputError, located, suggestion
from mlkmc.lattice.arrays import Array

Triple = tuple[int, ...]
Rows = tuple[tuple[float, ...], ...]
_TOLERANCE = 1e-3  # of the distance between neighbours: structure files have few digits
_MOST_PAIRS, _MOST_PAIRS_A_SITE = 10**6, 2000  # the two add up
_MOST_SHELLS = 10**4
_MOST_IN_ONE_PLACE = 8  # more only slow the search for neighbours


class Site(NamedTuple):
    cell: Triple  # always three numbers, with trailing zeros
    basis: int  # which of the cell's sites


class Sites(NamedTuple):
    """Many patterns of the same size, one a row."""

    cell: Array  # by row, site and axis
    basis: Array

    def where(self, kept: Any) -> "Sites":
        return Sites(self.cell[kept], self.basis[kept])


class Bonds(NamedTuple):
    """Ordered pairs from a site of cell 0 to a site of `cell`, one a row."""

    first: Array
    second: Array
    cell: Array
    distance: Array

    def where(self, kept: Array) -> "Bonds":
        return Bonds(*(column[kept] for column in self))

    @property
    def ends(self) -> Sites:
        cells = np.stack([np.zeros_like(self.cell), self.cell], axis=1)
        return Sites(cells, np.column_stack([self.first, self.second]))


class TooManyPairs(InputError):
    """A search for neighbours that would take too long."""


@dataclass(frozen=True, eq=False)
class Crystal:
    vectors: Array  # those along which it repeats, one a row, in three dimensions
    positions: Array  # Cartesian
    kind_of: Array  # each site's index in `kinds`
    kinds: tuple[str, ...]
    dimensions: int  # of the space that it was given in
    given_tolerance: float | None = None
    own_bonds: Bonds | None = None
    # By kind and site of the cell, whether it is of that kind in some cell. It is given only where
    # kinds differ from cell to cell, and `kind_of` then has those that the symmetry goes by.
    may_be: Array | None = None

    @property
    def basis(self) -> int:
        return len(self.positions)

    @cached_property
    def box(self) -> Array:
        """Three vectors: ours, and then perpendicular ones too long to matter."""
        size = np.abs(self.vectors).sum() + np.abs(self.positions).max()
        across = np.linalg.svd(self.vectors)[2][len(self.vectors) :]
        return np.vstack([self.vectors, across * size * np.array([[7.3], [11.9]])[: len(across)]])

    @cached_property
    def dual(self) -> Array:
        """A position times this is its fractions of the box."""
        return np.linalg.inv(self.box)

    @cached_property
    def shortest_vector(self) -> float:
        return float(np.linalg.norm(self.vectors, axis=1).min())

    @cached_property
    def spacing(self) -> float:
        """The distance between nearest neighbours."""
        distances = self.bonds(self._first_reach).distance
        return float(distances[distances > self._nowhere].min())

    @property
    def _nowhere(self) -> float:
        """Sites that are nearer than this share a position."""
        return _TOLERANCE * self.shortest_vector / max(self.basis / 100, 1)

    @cached_property
    def shared_positions(self) -> Bonds:
        return self.bonds(self._nowhere)

    def require_distinct_positions(self) -> None:
        if len(self.shared_positions.first):
            raise InputError("cannot be used on a lattice in which two sites share a position")

    @cached_property
    def graph(self) -> Bonds:
        """Its own bonds, or else its first shell."""
        return self.shells(1)[0] if self.own_bonds is None else self.own_bonds

    @property
    def tolerance(self) -> float:
        """Distances that differ by less belong to one shell."""
        return self.given_tolerance or _TOLERANCE * self.spacing

    def of_kind(self, kind: str | None) -> Array:
        """Which of the cell's sites are of this kind, or of any."""
        if kind is not None and kind not in self.kinds:
            raise InputError(
                f"the kind of site {kind!r} is unknown; {suggestion(kind, self.kinds)}"
            )
        if kind is None:
            return np.ones(self.basis, bool)
        number = self.kinds.index(kind)
        return self.kind_of == number if self.may_be is None else self.may_be[number]

    def allowed_by(self, at: Sequence[str | None] | None, count: int) -> list[Array]:
        """For each of a pattern's `count` sites, which of the cell's sites it may be."""
        kinds = [None] if at is None else list(at)
        with located("at"):
            if len(kinds) not in (1, count):
                raise InputError(f"lists {len(kinds)} kinds of site, and there are {count} sites")
            return [self.of_kind(kind) for kind in kinds * (count // len(kinds))]

    def position(self, site: Site | Sites) -> Array:
        return self.positions[site.basis] + site.cell @ self.box

    def _home_cell(self, positions: Array) -> Array:
        return np.floor(positions @ self.dual).astype(int) * (np.arange(3) < len(self.vectors))

    def _around_cell_0(self, sites: Array, reach: float) -> tuple[Any, Array, Array]:
        """A search tree of these sites' images within reach of cell 0, with each one's site."""
        margin = reach * np.linalg.norm(self.dual, axis=0) * (np.arange(3) < len(self.vectors))
        most = np.ceil(margin)
        if not math.prod(2 * most + 1) * len(sites) <= 3 * _MOST_PAIRS + 27 * len(sites):
            raise TooManyPairs("reaches over too many sites")
        shifts = np.indices(2 * most.astype(int) + 1).reshape(3, -1).T - most.astype(int)
        cells = (shifts[:, None] - self._home_cell(self.positions[sites])).reshape(-1, 3)
        basis = np.tile(sites, len(shifts))
        places = self.positions[basis] + cells @ self.box
        excess = np.abs(places @ self.dual - 0.5) - 0.5 - margin
        near = (excess[:, : len(self.vectors)] <= 1e-9).all(axis=1)
        return scipy.spatial.KDTree(places[near]), basis[near], cells[near]

    def sites_at(self, positions: Array, within: float) -> tuple[Array, Array]:
        """The cell and the site at each position. The site is -1 where there is none."""
        self.require_distinct_positions()
        tree, basis, cells = self._around_cell_0(np.arange(self.basis), within)
        home = self._home_cell(positions)
        miss, found = tree.query(positions - home @ self.box)
        return cells[found] + home, np.where(miss < within, basis[found], -1)

    @cached_property
    def _first_reach(self) -> float:
        """Some two sites are nearer than this."""
        apart = scipy.spatial.KDTree(self.positions).query(self.positions, _MOST_IN_ONE_PLACE)[0]
        return 1.01 * float(apart[apart > self._nowhere].min(initial=self.shortest_vector))

    def bonds(self, reach: float, first: Array | None = None, second: Array | None = None) -> Bonds:
        """All pairs within `reach` between these sites of the cell, or any, nearest first."""
        every = np.arange(self.basis)
        ours, theirs = (every if mask is None else every[mask] for mask in (first, second))
        images, basis, cells = self._around_cell_0(theirs, reach)
        home = self._home_cell(self.positions[ours])
        centres = scipy.spatial.KDTree(self.positions[ours] - home @ self.box)
        if centres.count_neighbors(images, reach) > _MOST_PAIRS + _MOST_PAIRS_A_SITE * len(ours):
            raise TooManyPairs("reaches over too many sites")
        found = centres.sparse_distance_matrix(images, reach, output_type="ndarray")
        one, other = found["i"], found["j"]
        bonds = Bonds(ours[one], basis[other], cells[other] + home[one], found["v"])
        bonds = bonds.where(bonds.cell.any(axis=1) | (bonds.first != bonds.second))
        # Ties are broken the same way on every machine, because the order decides the samples.
        rounded = np.round(bonds.distance / self.shortest_vector, 9)
        return bonds.where(np.lexsort((*bonds.cell.T, bonds.second, bonds.first, rounded)))

    def shells(
        self, count: int, first: Array | None = None, second: Array | None = None
    ) -> tuple[Bonds, Array]:
        """The pairs between these sites of the cell in their first shells, and each one's shell."""
        reach, problem = self._first_reach, f"the lattice has no {count:,} shells within reach"
        if count > _MOST_SHELLS:
            raise InputError(problem)
        while True:
            try:
                bonds = self.bonds(reach, first, second)
            except TooManyPairs:
                raise InputError(problem) from None
            bonds = bonds.where(bonds.distance > self._nowhere)
            shell = np.cumsum(np.diff(bonds.distance, prepend=-np.inf) > self.tolerance)
            if len(shell) and shell[-1] > count:  # so the last one wanted is whole
                return bonds.where(shell <= count), shell[shell <= count]
            reach *= 1.4

    def shell_ranges(self, count: int) -> Array:
        """The least and the greatest distance in each of the first shells."""
        bonds, shell = self.shells(count)
        edges = np.searchsorted(shell, np.arange(1, count + 2))
        return np.column_stack([bonds.distance[edges[:-1]], bonds.distance[edges[1:] - 1]])


@lru_cache(maxsize=32)
def crystal_of(
    vectors: Rows,
    sites: tuple[tuple[str, Rows], ...],
    dimensions: int,
    tolerance: float | None = None,
    bonds: float | tuple[Triple, ...] | None = None,
) -> Crystal:
    """The lattice that repeats along the first `dimensions` of these vectors.

    `bonds` is the longest, or has rows of two sites, from 1, and the offset to the second's cell.
    """
    if len({*map(len, vectors)}) > 1 or np.linalg.matrix_rank(vectors) < len(vectors):
        raise InputError("must be independent, and of the same length", "vectors")
    if not 1e-30 < np.abs(vectors).max() < 1e30:
        raise InputError("must have lengths between 1e-30 and 1e30", "vectors")
    for kind, rows in sites:
        if any(len(row) != len(vectors) for row in rows):
            problem = f"needs {len(vectors)} fractions a site, one a vector"
            raise InputError(problem, f"sites.{kind}")
        if np.abs(rows).max() > 1e6:
            raise InputError("lies a million cells away; give fractions", f"sites.{kind}")
    padded = np.pad(np.array(vectors), ((0, 0), (0, 3 - len(vectors[0]))))
    crystal = Crystal(
        padded[:dimensions],
        np.array([row for _, rows in sites for row in rows]) @ padded,
        np.repeat(np.arange(len(sites)), [len(rows) for _, rows in sites]),
        tuple(kind for kind, _ in sites),
        len(vectors[0]),
        tolerance,
    )
    try:
        closest, spacing = crystal.shared_positions, crystal.spacing
    except TooManyPairs:
        raise InputError("are nearly parallel; give a less skewed cell", "vectors") from None
    if len(closest.first) and bonds is None:
        first, second = (crystal.kinds[crystal.kind_of[each[0]]] for each in closest[:2])
        problem = f"two sites, {first} and {second}, are at one position"
        raise InputError(f"{problem}; if that is meant, give the lattice its bonds", "sites")
    if tolerance is not None and not 0 < tolerance < spacing / 3:
        problem = f"must be above 0, and below a third of the shortest distance, {spacing:.4g}"
        raise InputError(problem, "tolerance")
    if bonds is None:
        return crystal
    with located("bonds"):
        own = _listed(crystal, bonds) if isinstance(bonds, tuple) else _within(crystal, bonds)
    return replace(crystal, own_bonds=own)


def _within(crystal: Crystal, longest: float) -> Bonds:
    bonds = crystal.bonds(max(longest, 0) * (1 + 1e-9))
    if not len(bonds.first):
        raise InputError(f"joins no two sites: the nearest are {crystal.spacing:.4g} apart")
    return bonds


def _listed(crystal: Crystal, rows: tuple[Triple, ...]) -> Bonds:
    """Each from either end, and once however often it is listed."""
    axes = len(crystal.vectors)
    for number, row in enumerate(rows):
        if not all(1 <= site <= crystal.basis for site in row[:2]):
            problem = f"joins {row[0]} to {row[1]}, and the sites are 1 to {crystal.basis}"
            raise InputError(problem, str(number))
        if 2 < len(row) < 2 + axes or any(row[2 + axes :]) or max(map(abs, row)) > 2**20:
            raise InputError(f"needs an offset of {axes} cells, one for each axis", str(number))
        if row[0] == row[1] and not any(row[2:]):
            raise InputError(f"joins site {row[0]} to itself", str(number))
    table = np.array([(*row, 0, 0, 0)[:5] for row in rows]) - (1, 1, 0, 0, 0)
    table = np.unique(np.vstack([table, table[:, [1, 0, 2, 3, 4]] * (1, 1, -1, -1, -1)]), axis=0)
    first, second, cell = table[:, 0], table[:, 1], table[:, 2:]
    apart = crystal.position(Sites(cell, second)) - crystal.positions[first]
    return Bonds(first, second, cell, np.linalg.norm(apart, axis=1))
