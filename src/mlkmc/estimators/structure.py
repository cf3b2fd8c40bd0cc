"""Measures of order in a state, on any lattice.

Each turns states into columns of numbers, whose means over time give its variables.
"""

from typing import Any, Protocol

import numpy as np
import scipy

from mlkmc import limits
from mlkmc.checks import InputError, located
from mlkmc.estimators.series import ratio
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Bonds
from mlkmc.lattice.grid import Grid
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.start import each_start
from mlkmc.running.experiment import Experiment, Labelled, Variable
from mlkmc.running.structure_keys import Order

FLUCTUATIONS = ("susceptibility", "binder_cumulant")  # which one state does not have
# Each bin of cluster sizes starts at one of these. They are the same on every lattice.
_SIZES = np.append(np.arange(1, 20), np.rint(20 * 1.25 ** np.arange(82))).astype(int)


class Measure(Protocol):
    @property
    def variables(self) -> dict[str, Variable]: ...

    @property
    def width(self) -> int:
        """The number of its columns."""

    def columns(self, states: Array) -> Array:
        """From the species on each site, by state and site."""

    def values(self, means: Array) -> dict[str, Array]:
        """For each row of means of those columns."""


def _pairs(grid: Grid, bonds: Bonds) -> tuple[Array, Array, Array]:
    """Each pair of sites once: the two sites, and the row of its bond."""
    size = 40 * grid.cells * len(bonds.first)
    limits.require_memory(size, "these pairs of sites", "ask for fewer shells", "")
    cells, basis = np.arange(grid.cells)[:, None], grid.crystal.basis
    there = grid.cell_at(cells, bonds.cell)
    first, second = cells * basis + bonds.first, there * basis + bonds.second
    is_kept = (there >= 0) & (first < second)
    return first[is_kept], second[is_kept], np.nonzero(is_kept)[1]


class OrderParameter:
    """Its size is 1 if the species fills one of two sublattices, and leaves the other."""

    width = 3

    def __init__(self, model: LatticeModel, order: Order, can_hold: Array) -> None:
        (self.species,) = model.species_numbers([order.species]) if order.species else (1,)
        if order.sublattices:
            with located("sublattices"):
                self.weights = self._by_sublattice(model, order.sublattices)
        else:
            with located("wave_vector"):
                waves = self._waves(model.grid, order.wave_vector or [[0] * len(model.shape)])
            is_open = can_hold[:, self.species]
            self.weights = waves * is_open[:, None] / max(is_open.sum(), 1)
        self.response = model.inverse_temperature * self.weights.any(axis=1).sum()
        self.variables = {
            "order_parameter": Variable((), "order parameter"),
            "susceptibility": Variable((), "susceptibility", "1/energy"),
            "binder_cumulant": Variable((), "Binder cumulant"),
        }

    @staticmethod
    def _by_sublattice(model: LatticeModel, sublattices: Any) -> Array:
        crystal, masks = model.grid.crystal, []
        for kinds in sublattices:
            for kind in kinds:
                crystal.of_kind(kind)  # which refuses an unknown one
            masks.append(np.isin(model.kind_of_sites, [*map(crystal.kinds.index, kinds)]))
        if (masks[0] & masks[1]).any() or not all(mask.any() for mask in masks):
            raise InputError("must each have sites, and share none")
        return np.asarray(masks[0] / masks[0].sum() - masks[1] / masks[1].sum())[:, None] / 2

    @staticmethod
    def _waves(grid: Grid, vectors: Any) -> Array:
        """By site, the cosine and the sine of each."""
        axes = len(grid.crystal.vectors)
        if any(len(vector) != axes for vector in vectors):
            raise InputError(f"needs {axes} fractions, one for each reciprocal vector")
        vectors = np.pad(np.array(vectors, float), ((0, 0), (0, 3 - axes)))
        turns = vectors * grid.sides * grid.periodic
        if np.abs(turns - np.rint(turns)).max() > 1e-6:
            raise InputError(
                "does not fit the periodic lattice: each fraction times its side must be a whole "
                "number. Write a third as 1/3"
            )
        cells = np.indices(grid.sides).reshape(3, -1).T
        places = (cells[:, None] + grid.crystal.positions @ grid.crystal.dual).reshape(-1, 3)
        phases = 2 * np.pi * places @ vectors.T
        return np.hstack([np.cos(phases), np.sin(phases)])

    def columns(self, states: Array) -> Array:
        squares = ((np.where(states == self.species, 1.0, -1.0) @ self.weights) ** 2).sum(axis=1)
        return np.column_stack([np.sqrt(squares), squares, squares**2])

    def values(self, means: Array) -> dict[str, Array]:
        size, square, fourth = means.T
        return {
            "order_parameter": size,
            "susceptibility": self.response * (square - size**2),
            "binder_cumulant": 1 - ratio(fourth, 3 * square**2 * (square > 1e-24)),
        }


class WarrenCowley:
    """One less the pairs in a shell, over those that chance would put there on each sublattice."""

    def __init__(self, model: LatticeModel, shells: int, can_hold: Array) -> None:
        bonds, shell = model.grid.crystal.shells(shells)
        self.first, self.second, bond = _pairs(model.grid, bonds)
        self.sublattice = np.unique(can_hold, axis=0, return_inverse=True)[1].ravel()
        self.sites, species = np.bincount(self.sublattice), len(model.names)
        self.shape, self.offsets = (shells, species, species), (shell[bond] - 1) * species**2
        self.bonds = np.zeros((shells, len(self.sites), len(self.sites)))
        ends = self.sublattice[self.first], self.sublattice[self.second]
        np.add.at(self.bonds, (shell[bond] - 1, *ends), 1)
        self.pairs = shells * species**2
        self.width = self.pairs + len(self.sites) * species
        dims = ("shell", "species", "other_species") if model.species_dims else ("shell",)
        self.variables = {"warren_cowley": Variable(dims, "Warren–Cowley parameter")}

    def columns(self, states: Array) -> Array:
        found, species = np.zeros((len(states), self.width)), self.shape[1]
        for row, state in zip(found, states.astype(int), strict=True):
            codes = self.offsets + species * state[self.first] + state[self.second]
            row[: self.pairs] = np.bincount(codes, minlength=self.pairs)
            row[self.pairs :] = np.bincount(
                species * self.sublattice + state, minlength=self.width - self.pairs
            )
        return found

    def values(self, means: Array) -> dict[str, Array]:
        pairs = means[:, : self.pairs].reshape(-1, *self.shape)
        shares = means[:, self.pairs :].reshape(len(means), len(self.sites), -1)
        shares = shares / self.sites[:, None]
        chance = np.einsum("sab,nai,nbj->nsij", self.bonds, shares, shares, optimize=True)
        found = 1 - ratio(pairs + pairs.swapaxes(2, 3), chance + chance.swapaxes(2, 3))
        is_by_species = len(self.variables["warren_cowley"].dims) > 1
        return {"warren_cowley": found if is_by_species else found[..., 0, 1]}


class ClusterSizes:
    """Sites are joined by the lattice's own bonds, or else to the nearest that can hold these."""

    width = len(_SIZES) + 2

    def __init__(self, model: LatticeModel, names: Any, can_hold: Array) -> None:
        self.species, crystal = list(model.species_numbers(names or None)), model.grid.crystal
        bonds = crystal.own_bonds
        if bonds is None:
            is_open = can_hold[:, self.species].reshape(-1, crystal.basis, len(self.species))
            among = (is_open.sum(axis=(0, 2)) > 0) | (not is_open.any())
            bonds = crystal.shells(1, among, among)[0]
        self.first, self.second, _ = _pairs(model.grid, bonds)
        self.variables = {
            "cluster_density": Variable(("cluster_size",), "clusters of one size, per site"),
            "mean_cluster_size": Variable((), "mean size of a site's cluster", "sites"),
            "largest_cluster": Variable((), "largest cluster", "sites"),
        }

    def columns(self, states: Array) -> Array:
        found, sites = np.zeros((len(states), self.width)), states.shape[1]
        for row, is_member in zip(found, np.isin(states, self.species), strict=True):
            is_bond = is_member[self.first] & is_member[self.second]
            ends = self.first[is_bond], self.second[is_bond]
            graph = scipy.sparse.csr_array((np.ones(len(ends[0])), ends), (sites, sites))
            labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
            sizes = np.bincount(labels[is_member])
            row[:-3] = np.histogram(sizes, _SIZES)[0] / np.diff(_SIZES) / sites
            row[-3:] = sizes.sum(), sizes @ sizes, sizes.max(initial=0)
        return found

    def values(self, means: Array) -> dict[str, Array]:
        return {
            "cluster_density": means[:, :-3],
            "mean_cluster_size": ratio(means[:, -2], means[:, -3]),
            "largest_cluster": means[:, -1],
        }


def measures_of(experiment: Experiment[Any]) -> list[Measure]:
    """Those that its options ask for. It declares their coordinates."""
    model, given, found = experiment.model, experiment.options, list[Measure]()
    if not given.looks_at_structure:
        return found
    can_hold = model.can_hold(each_start(given.initial))
    if given.order:
        with located("order"):
            found.append(OrderParameter(model, given.order, can_hold))
    if given.shells:
        with located("shells"):
            found.append(WarrenCowley(model, given.shells, can_hold))
        experiment.coords["shell"] = Labelled(range(1, given.shells + 1), "shell")
        distances = model.grid.crystal.shell_ranges(given.shells).mean(axis=1)
        experiment.constants["distance_of_shell"] = Labelled(
            distances, "distance", "length", ("shell",)
        )
    if given.clusters is not None:
        with located("clusters"):
            found.append(ClusterSizes(model, given.clusters, can_hold))
        sizes = tuple(_SIZES[:-1].tolist())
        experiment.coords["cluster_size"] = Labelled(sizes, "cluster size", "sites")
    return found
