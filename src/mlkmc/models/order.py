"""How far a state has got towards an exit, as a whole number that rises on the way: its height."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlkmc.lattice.placements import Geometry, orientations
from mlkmc.lattice.rounding import meant_count
from mlkmc.lattice.stencil import Array, neighbours
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.start import AnyModel

ORDERS = ("coverage", "largest_cluster")


@dataclass(frozen=True)
class Order:
    model: AnyModel
    counted: tuple[int, ...]
    is_cluster: bool
    is_down: bool

    def of_count(self, count: float) -> float:
        """The height at a count of sites, or the count at a height."""
        return self.model.sites - count if self.is_down else count

    def height(self, value: float) -> float:
        """That of a coverage or a cluster's size. It need not be whole."""
        return value if self.is_cluster else self.of_count(meant_count(value, self.model.sites))

    def value(self, height: float) -> float:
        return height if self.is_cluster else self.of_count(height) / self.model.sites

    def can_rise(self) -> bool:
        """Whether any process raises the count that it is made of."""
        model = self.model
        if isinstance(model, Model):
            return bool(model.d0 or (model.reaction and self.is_down))
        numbers = model.rules.program.at(0)
        gains = (
            sum(np.isin(step.after, self.counted)) - sum(np.isin(step.before, self.counted))
            for step in model.rules.steps
            if numbers[step.rate]
        )
        return any(gain < 0 if self.is_down else gain > 0 for gain in gains)

    @cached_property
    def neighbours(self) -> Array:
        """For each site, its nearest neighbours, or -1."""
        model, periodic = self.model, np.ones(3, bool)
        if isinstance(model, Model):
            sides, basis = model.sides, 1
            bonds = [(0, 0, tuple(step)) for step in neighbours(sides).entries()[0]]
        else:
            crystal, sides, periodic[:] = model.rules.grid
            pairs, basis = orientations(crystal, Geometry(2, None, 1, None, False)), crystal.basis
            bonds = [(here.basis, there.basis, there.cell) for here, there in pairs]
        most = np.bincount([bond[0] for bond in bonds]).max()
        table, used = np.full((math.prod(sides), basis, most), -1, np.int32), [0] * basis
        cells = np.indices(sides).reshape(3, -1).T
        for here, there, step in bonds:
            moved = cells + step
            fits = (((moved >= 0) & (moved < sides)) | periodic).all(axis=1)
            sites = np.ravel_multi_index(tuple(moved.T), sides, "wrap") * basis + there
            table[fits, here, used[here]] = sites[fits]
            used[here] += 1
        return table.reshape(-1, most)
