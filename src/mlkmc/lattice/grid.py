"""A finite piece of a crystal. A stack of its states is (state, side, side, side, site of cell)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Bonds, Crystal, Triple, crystal_of
from mlkmc.lattice.rows import members, numbered, repeated
from mlkmc.lattice.stencil import nearest_image

_CHUNK = 2**15


class Grid(NamedTuple):
    """It always has three sides, with trailing ones."""

    crystal: Crystal
    sides: Triple
    periodic: tuple[bool, ...]

    @property
    def cells(self) -> int:
        return math.prod(self.sides)

    @property
    def sites(self) -> int:
        return self.cells * self.crystal.basis

    @property
    def strides(self) -> Array:
        """An offset between cells times these is the change in a cell's number."""
        return np.array([self.sides[1] * self.sides[2], self.sides[2], 1])

    @property
    def axes(self) -> list[tuple[int, bool]]:
        """Each side, and whether it is periodic."""
        return list(zip(self.sides, self.periodic, strict=True))

    @property
    def longest_distance(self) -> int:
        """The most cells apart that two sites can be along some axis."""
        return max(side // 2 if wraps else side - 1 for side, wraps in self.axes)

    @property
    def diameter(self) -> float:
        """No two of its sites are further apart, even along open axes."""
        vectors, positions = self.crystal.vectors, self.crystal.positions
        lengths = np.linalg.norm(vectors, axis=1) @ self.sides[: len(vectors)]
        return float(lengths + np.linalg.norm(np.ptp(positions, axis=0)))

    @property
    def frame(self) -> tuple[Array, list[int]]:
        """Perpendicular unit vectors, one a column, of which the first span the periodic axes; and
        which of x, y and z those are. A tilted sheet or wire has its x along its first vector."""
        periodic = self.crystal.box[list(self.periodic)]
        is_along = (np.abs(periodic) > 1e-9 * np.abs(periodic).max(initial=0)).any(axis=0)
        if is_along.sum() == len(periodic):
            order = np.argsort(~is_along, kind="stable")
            return np.eye(3)[:, order], order[: len(periodic)].tolist()
        vectors, signs = np.linalg.qr(np.vstack([periodic, np.eye(3)]).T)
        return vectors * np.where(signs.diagonal() < 0, -1, 1), [*range(len(periodic))]

    def reduced(self, cells: Any) -> Array:
        """Offsets between cells, with those that lead to the same cell made equal."""
        half = (np.array(self.sides) - 1) // 2
        return np.where(self.periodic, (cells + half) % self.sides - half, cells)

    @property
    def period(self) -> Triple:
        """The sides of an array over offsets. An open axis has room for those of both signs."""
        return tuple(side if wraps or side == 1 else 2 * side for side, wraps in self.axes)

    @property
    def offsets(self) -> list[Array]:
        """Along each axis, the offset that each index of such an array stands for."""
        return [nearest_image(np.arange(side), side) for side in self.period]

    def offsets_within(self, reach: float) -> list[Array]:
        """Along each axis, those that take in every pair within `reach`."""
        dual = self.crystal.dual
        most = reach * np.linalg.norm(dual, axis=0) + np.ptp(self.crystal.positions @ dual, axis=0)
        pairs = zip(self.offsets, most, strict=True)
        return [offsets[np.abs(offsets) <= n * (1 + 1e-9)] for offsets, n in pairs]

    def copies(self, cells: Array) -> Array:
        """In how many places each pattern fits, from its cells by site and axis."""
        room = np.maximum(self.sides - np.ptp(cells, axis=-2), 0)
        return np.asarray(np.where(self.periodic, self.sides, room).prod(axis=-1))

    def coordinates(self, cells: Any) -> Array:
        """Along a last axis. NumPy 2.4's unravel_index is wrong for a column of over 8,192."""
        return np.asarray(np.asarray(cells)[..., None] // self.strides % self.sides)

    def cell_at(self, cells: Any, offsets: Array) -> Array:
        """The number of the cell at an offset from each of these, or -1 beyond an open edge."""
        there = self.coordinates(cells) + offsets
        is_inside = (((there >= 0) & (there < self.sides)) | self.periodic).all(axis=-1)
        return np.where(is_inside, there % self.sides @ self.strides, -1)

    def gathered(self, planes: Array, which: Array, offsets: Array) -> Array:
        """For each of `which` planes, its values `shifted` by an offset of its own."""
        found = np.empty((len(which), *planes.shape[1:]), planes.dtype)
        for rows in members(numbered(*offsets.T)[1]):
            found[rows] = self.shifted(planes[which[rows]], offsets[rows[0]].tolist())
        return found

    def shifted(self, values: Array, offset: Sequence[int]) -> Array:
        """For each cell, the value `offset` further on, or 0 beyond an open edge.

        The last three axes are the cells.
        """
        for axis, step, wraps in zip((-3, -2, -1), offset, self.periodic, strict=True):
            if step:
                values = np.roll(values, -step, axis)
                if not wraps:
                    outside = slice(-step, None) if step > 0 else slice(-step)
                    np.moveaxis(values, axis, 0)[outside] = 0
        return values

    def nearest_images(self, apart: Array) -> Array:
        """The shortest vectors that lead to the same sites."""
        whole = self.crystal.box * np.array(self.sides)[:, None]
        repeats = whole[list(self.periodic)]
        if np.count_nonzero(repeats @ repeats.T) == len(repeats):  # at right angles
            return apart - np.rint(apart @ (repeats.T / (repeats**2).sum(axis=1))) @ repeats
        from ase.geometry import find_mic  # slow to import

        unit = self.crystal.spacing  # ASE's tolerances are for ångströms
        chunks = np.array_split(apart.reshape(-1, 3) / unit, apart.size // _CHUNK + 1)
        found = [find_mic(chunk, whole / unit, self.periodic)[0] for chunk in chunks]
        return np.concatenate(found).reshape(apart.shape) * unit

    def displacements(self, ours: int, theirs: int, offsets: list[Array]) -> Array:
        """From a site to the nearest image of another, for a box of offsets between their cells."""
        box, positions = self.crystal.box, self.crystal.positions
        cells = sum(n[..., None] * row for n, row in zip(np.ix_(*offsets), box, strict=True))
        return self.nearest_images(positions[theirs] - positions[ours] + cells)

    def bonds(self, reach: float) -> Bonds:
        """Each pair of distinct sites within reach once from either end, at its nearest image."""
        crystal = self.crystal
        if reach < self.diameter:
            bonds = crystal.bonds(1.001 * reach)
        else:
            along = [range(0 if wraps else 1 - side, side) for side, wraps in self.axes]
            box = np.meshgrid(range(crystal.basis), range(crystal.basis), *along, indexing="ij")
            first, second, *cell = (each.ravel() for each in box)
            cells = np.stack(cell, axis=1)
            apart = crystal.positions[second] - crystal.positions[first] + cells @ crystal.box
            bonds = Bonds(first, second, cells, np.linalg.norm(self.nearest_images(apart), axis=1))
        bonds = bonds._replace(cell=self.reduced(bonds.cell))
        fits = (np.abs(bonds.cell) < self.sides).all(axis=1) & (bonds.distance <= reach)
        bonds = bonds.where(fits & (bonds.cell.any(axis=1) | (bonds.first != bonds.second)))
        return bonds.where(numbered(bonds.first, bonds.second, *bonds.cell.T)[0])

    def neighbours(self) -> Array:
        """For each site, those that it has a bond to, or -1 for none."""
        bonds, basis = self.crystal.graph, self.crystal.basis
        bonds = bonds.where((bonds.first != bonds.second) | self.reduced(bonds.cell).any(axis=1))
        bonds, degree = bonds.where(bonds.first.argsort(kind="stable")), np.bincount(bonds.first)
        numbers = np.arange(1, self.sites + 1, dtype=np.int32).reshape(*self.sides, basis)
        found = self.gathered(np.moveaxis(numbers, -1, 0), bonds.second, bonds.cell)
        table = np.zeros((self.cells, basis, degree.max(initial=1)), np.int32)
        table[:, *repeated(degree)] = found.reshape(-1, self.cells).T
        return table.reshape(self.sites, -1) - 1


def grid_of(crystal: Crystal, shape: Sequence[int], periodic: Sequence[bool] = (True,)) -> Grid:
    missing, wraps = 3 - len(shape), tuple(periodic) * (len(shape) // len(periodic))
    return Grid(crystal, (*shape, *(1,) * missing), (*wraps, *(False,) * missing))


def simple_cubic(shape: Sequence[int]) -> Grid:
    """The periodic chain, square or cubic lattice."""
    vectors, size = tuple(map(tuple, np.eye(len(shape)).tolist())), len(shape)
    return grid_of(crystal_of(vectors, (("site", ((0.0,) * size,)),), size), shape)
