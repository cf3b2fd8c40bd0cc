"""The states and rates of a small Model.

The rates are built pair by pair from their definitions. They share no code with the samplers,
apart from each potential's weight as a function of distance, so the two check each other.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse, special

from mlkmc.checks import InputError, choose, located
from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.cells import checked_levels
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.potentials import Potential
from mlkmc.models.start import GivenState, Start

MOST_SITES = 16
EXACT = ("exact", "null_event", "ssa", "bkl", "ml_exact")


class ModelChain:
    def __init__(self, model: Model, method: str, q: int | Sequence[int] | None) -> None:
        if model.sites > MOST_SITES:
            raise InputError(
                f"has {model.sites} sites, and the master equation takes at most {MOST_SITES}; "
                "sample a larger lattice with ml_exact",
                "shape",
            )
        with located("method"):
            method = choose(method, (*EXACT, "ml", "cgmc"))
        self.model = model
        self._places = np.array(list(np.ndindex(*model.shape)))
        self._occupancy = (np.arange(2**model.sites)[:, None] >> np.arange(model.sites)) & 1
        self.states = self._occupancy.reshape(-1, *model.shape).astype(np.int8)
        self.coverage = self._occupancy.mean(axis=1)

        short, long = self._pair_weights(model.short), self._pair_weights(model.long)
        self._h = np.broadcast_to(model.h, model.shape).ravel()
        if method in EXACT:
            self._weights = short + long
            return
        levels = checked_levels(model.shape, method, q)
        if method == "ml":
            self._weights = short + self._averaged(long, levels)
        else:
            self._weights = self._averaged(short + long, levels)
            same = (self._separation(levels[0]) == 0).all(axis=-1)
            self._h = same @ self._h / same.sum(axis=1)

    def _separation(self, q: int = 1) -> Array:
        """How many cells of side q apart two sites are, along each axis."""
        cells = self._places // q
        apart = np.abs(cells[:, None] - cells[None])
        return np.minimum(apart, np.array(self.model.shape) // q - apart)

    def _pair_weights(self, potential: Potential | None) -> Array:
        distance = np.linalg.norm(self._separation(), axis=-1)
        weights = np.zeros_like(distance)
        if potential is not None:
            weights[distance > 0] = potential.profile(self.model.sides)(distance[distance > 0])
        return weights

    def _averaged(self, weights: Array, levels: Sequence[int]) -> Array:
        averaged = np.zeros_like(weights)
        distinct = ~np.eye(len(weights), dtype=bool)
        for q in levels:
            separation = self._separation(q).max(axis=-1)
            for x, y in np.argwhere(distinct):
                if q == levels[0] or separation[x, y] > 1:
                    pairs = np.outer(separation[x] == 0, separation[y] == 0) & distinct
                    averaged[x, y] = weights[pairs].mean()
        return averaged

    @cached_property
    def energy(self) -> Array:
        """This process's own H, for each state."""
        pairs = np.einsum("sx,xy,sy->s", self._occupancy, self._weights, self._occupancy)
        return self._occupancy @ self._h - pairs / 2

    @cached_property
    def _arrhenius(self) -> Array:
        return np.exp(-self.model.beta * (self._occupancy @ self._weights - self._h))

    @property
    def underflows(self) -> bool:
        return bool(self.model.departure_rate and self._arrhenius.min() < 1e-300)

    @cached_property
    def rates(self) -> sparse.csr_array:
        """The rate from the state of each row to the state of each column."""
        model, occupied, arrhenius = self.model, self._occupancy, self._arrhenius
        moves = [
            (1 << x, model.d0 * np.where(occupied[:, x], arrhenius[:, x], 1))
            for x in range(model.sites)
        ]
        hop = model.diffusion / (2 * len(model.shape))
        adjacent = self._separation().sum(axis=-1) == 1
        for x, y in itertools.combinations(range(model.sites), 2):
            if adjacent[x, y]:
                rate = hop * arrhenius[:, x] * occupied[:, x] * (1 - occupied[:, y])
                rate += hop * arrhenius[:, y] * occupied[:, y] * (1 - occupied[:, x])
                rate += model.reaction * occupied[:, x] * occupied[:, y]
                moves.append((1 << x | 1 << y, rate))
        source = np.arange(len(occupied))
        targets = np.concatenate([source ^ flipped for flipped, _ in moves])
        values = np.concatenate([rate for _, rate in moves])
        rates = sparse.csr_array((values, (np.tile(source, len(moves)), targets)))
        rates.eliminate_zeros()
        return rates

    @property
    def rates_by_process(self) -> list[sparse.csr_array]:
        raise InputError("frequency needs a system; solve mlkmc.System.of(model)")

    def start(self, initial: Start) -> Array:
        if isinstance(initial, GivenState):
            chosen = (self._occupancy == initial.sites.ravel()).all(axis=1)
        else:
            chosen = self._occupancy.sum(axis=1) == self.model.starting_count(initial)
        return chosen / chosen.sum()

    def log_gibbs(self, start: Array) -> Array | None:
        """The logarithm of the stationary law, where it is known to be a Gibbs measure."""
        model = self.model
        if model.reaction == 0 and (model.d0 > 0 or model.diffusion > 0):
            kept = (model.d0 > 0) | (self.coverage == self.coverage[start.argmax()])
            return special.log_softmax(np.where(kept, -model.beta * self.energy, -np.inf))
        if model.d0 == 0:
            raise InputError("is 0, so the lattice freezes; use distribution(time)", "d0")
        return None
