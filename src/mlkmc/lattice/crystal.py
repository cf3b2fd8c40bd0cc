"""The infinite lattice: its sites, its neighbours from ASE, and its symmetry from spglib."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import InputError, suggestion
from mlkmc.lattice.stencil import Array, nearest_image

Triple = tuple[int, ...]
_TOLERANCE = 1e-3  # of the distance between neighbours: structure files have few digits


class Site(NamedTuple):
    cell: Triple  # always three numbers, with trailing zeros
    basis: int  # which of the cell's sites


class Bonds(NamedTuple):
    """Ordered pairs from a site of cell 0 to a site of `cell`, one a row."""

    first: Array
    second: Array
    cell: Array
    distance: Array

    def where(self, kept: Array) -> "Bonds":
        return Bonds(*(column[kept] for column in self))


@dataclass(frozen=True, eq=False)
class Crystal:
    vectors: Array  # those along which it repeats, one a row, in three dimensions
    positions: Array  # Cartesian
    kind_of: Array  # each site's index in `kinds`
    kinds: tuple[str, ...]
    dimensions: int  # of the space that it was given in

    @property
    def basis(self) -> int:
        return len(self.positions)

    @cached_property
    def box(self) -> Array:
        """Three vectors: ours, and then perpendicular ones too long to matter."""
        size = np.abs(self.vectors).sum() + np.abs(self.positions).max()
        across = np.linalg.svd(self.vectors)[2][len(self.vectors) :]
        return np.vstack([self.vectors, across * size * np.array([[7.3], [11.9]])[: len(across)]])

    def of_kind(self, kind: str | None) -> Array:
        """Which of the cell's sites are of this kind, or of any."""
        if kind is not None and kind not in self.kinds:
            raise InputError(
                f"the kind of site {kind!r} is unknown; {suggestion(kind, self.kinds)}"
            )
        return np.ones(self.basis, bool) if kind is None else self.kind_of == self.kinds.index(kind)

    def position(self, site: Site) -> Array:
        return self.positions[site.basis] + site.cell @ self.box

    def site_at(self, position: Array) -> Site | None:
        cells = (position - self.positions) @ self._inverse
        misses = np.linalg.norm((cells - np.rint(cells)) @ self.box, axis=1)
        basis = int(misses.argmin())
        cell = tuple(np.rint(cells[basis]).astype(int).tolist())
        found = misses[basis] < 20 * self.tolerance and not any(cell[len(self.vectors) :])
        return Site(cell, basis) if found else None

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.box)

    @cached_property
    def shortest_vector(self) -> float:
        return float(np.linalg.norm(self.vectors, axis=1).min())

    @cached_property
    def spacing(self) -> float:
        """The distance between nearest neighbours."""
        return float(self.bonds(1.01 * self.shortest_vector).distance.min())

    @property
    def tolerance(self) -> float:
        return _TOLERANCE * self.spacing

    def bonds(self, reach: float) -> Bonds:
        """All pairs of sites within `reach`, nearest first."""
        return _bonds(self, reach)

    def shells(self, count: int, first: Array, second: Array) -> tuple[Bonds, Array]:
        """The pairs between these sites of the cell in their first shells, and each one's shell."""
        reach = 1.01 * self.shortest_vector
        while True:
            bonds = self.bonds(reach)
            bonds = bonds.where(first[bonds.first] & second[bonds.second])
            shell = np.cumsum(np.diff(bonds.distance, prepend=-np.inf) > self.tolerance)
            if len(shell) and shell[-1] > count:  # so the last one wanted is whole
                return bonds.where(shell <= count), shell[shell <= count]
            if len(shell) > 10**6:
                raise InputError(f"the lattice has no {count} distinct shells within reach")
            reach *= 1.5

    @cached_property
    def symmetries(self) -> list[tuple[Array, Array]]:
        """Each Cartesian (rotation, translation) that maps every site to one of its kind."""
        import spglib

        def operations(cell: Any) -> list[tuple[Array, Array]]:
            found: Any = spglib.get_symmetry(cell, symprec=self.tolerance)
            to_fractions = np.linalg.inv(cell[0])
            pairs = zip(found["rotations"], found["translations"], strict=True)
            return [(to_fractions @ turn.T @ cell[0], shift @ cell[0]) for turn, shift in pairs]

        given: Any = self.box, self.positions @ self._inverse, self.kind_of
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            # A cell that is larger than it need be may lack some of the lattice's rotations.
            primitive = spglib.standardize_cell(given, True, True, symprec=self.tolerance)
            shifts = [shift for turn, shift in operations(given) if np.allclose(turn, np.eye(3))]
            return [(turn, own + shift) for turn, own in operations(primitive) for shift in shifts]

    def images(self, sites: Sequence[Site]) -> list[tuple[Site, ...]]:
        """These sites under every symmetry."""
        positions, images = np.array([self.position(site) for site in sites]), []
        for turn, shift in self.symmetries:
            moved = positions @ turn + shift
            # A mirror across a sheet's own plane may land on a copy of the sheet.
            across = np.rint((moved[0] - self.positions[0]) @ self._inverse)
            across[: len(self.vectors)] = 0
            image = [self.site_at(position) for position in moved - across @ self.box]
            assert None not in image
            images.append(tuple(filter(None, image)))
        return images


@lru_cache(maxsize=32)
def _bonds(crystal: Crystal, reach: float) -> Bonds:
    from ase.neighborlist import primitive_neighbor_list  # slow to import

    repeats = np.arange(3) < len(crystal.vectors)
    bonds = Bonds(*primitive_neighbor_list("ijSd", repeats, crystal.box, crystal.positions, reach))
    # Ties are broken the same way on every machine, because the order decides the samples.
    rounded = np.round(bonds.distance / crystal.shortest_vector, 9)
    return bonds.where(np.lexsort((*bonds.cell.T, bonds.second, bonds.first, rounded)))


Rows = tuple[tuple[float, ...], ...]


@lru_cache(maxsize=32)
def crystal_of(vectors: Rows, sites: tuple[tuple[str, Rows], ...], dimensions: int) -> Crystal:
    """The lattice that repeats along the first `dimensions` of these vectors."""
    if len({*map(len, vectors)}) > 1 or np.linalg.matrix_rank(vectors) < len(vectors):
        raise InputError("must be independent, and of the same length", "vectors")
    for kind, rows in sites:
        if any(len(row) != len(vectors) for row in rows):
            raise InputError(
                f"needs {len(vectors)} fractions a site, one a vector", f"sites.{kind}"
            )
    padded = np.pad(np.array(vectors), ((0, 0), (0, 3 - len(vectors[0]))))
    crystal = Crystal(
        padded[:dimensions],
        np.array([row for _, rows in sites for row in rows]) @ padded,
        np.repeat(np.arange(len(sites)), [len(rows) for _, rows in sites]),
        tuple(kind for kind, _ in sites),
        len(vectors[0]),
    )
    if crystal.spacing < _TOLERANCE * crystal.shortest_vector:
        bonds = crystal.bonds(1.01 * crystal.shortest_vector)
        first, second = (crystal.kinds[crystal.kind_of[each[0]]] for each in bonds[:2])
        raise InputError(f"two sites, {first} and {second}, are at one position", "sites")
    return crystal


class Grid(NamedTuple):
    """A finite piece of a crystal. It always has three sides, with trailing ones."""

    crystal: Crystal
    sides: Triple
    periodic: tuple[bool, ...]

    def reduced(self, cells: Any) -> Array:
        """Offsets between cells, with those that lead to the same cell made equal."""
        half = (np.array(self.sides) - 1) // 2
        return np.where(self.periodic, (cells + half) % self.sides - half, cells)

    @property
    def period(self) -> Triple:
        """The sides of an array over offsets. An open axis has room for those of both signs."""
        return tuple(n if wraps or n == 1 else 2 * n for n, wraps in zip(*self[1:], strict=True))

    @property
    def offsets(self) -> list[Array]:
        """Along each axis, the offset that each index of such an array stands for."""
        return [nearest_image(np.arange(side), side) for side in self.period]

    def copies(self, cells: Any) -> int:
        """In how many places a pattern with these cells fits."""
        room = np.maximum(np.subtract(self.sides, np.ptp(cells, axis=0)), 0)
        return int(np.where(self.periodic, self.sides, room).prod())
