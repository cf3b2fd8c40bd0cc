"""The states and rates of a small system.

Placements are laid on the lattice one by one, and every rate comes from whole energies of states.
Only the crystal, each term's shape, the Ewald sum and the values of expressions are shared with the
kernel, so the two check each other.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mlkmc.checks import InputError, choose, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.placements import orientations
from mlkmc.models.lattice_gas.cells import one_level
from mlkmc.models.start import GivenState, Start
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.system import System
from mlkmc.models.system.terms.couplings import power_law
from mlkmc.models.system.terms.profiles import Profile
from mlkmc.theory.model_chain import EXACT

MOST_STATES = 200_000


class SystemChain:
    def __init__(self, system: System, method: str, q: int | Sequence[int] | None) -> None:
        with located("method"):
            is_exact = choose(method, (*EXACT, "ml")) != "ml"
        self._q = None if is_exact else one_level(system.shape, q)
        species, sites = len(system.names), system.sites
        if sites * math.log(species) > math.log(MOST_STATES):
            raise InputError(
                f"has {species}^{sites} states, and the master equation takes at most "
                f"{MOST_STATES:,}; sample a larger lattice with ml_exact",
                "shape",
            )
        if system.has_ramp:
            raise InputError("the master equation takes no ramp")
        self.system, self.rules = system, system.rules
        self._numbers = system.rules.program.at(0)
        self._powers = species ** np.arange(sites)
        self._species = np.arange(species**sites)[:, None] // self._powers % species
        self.states = self._species.reshape(-1, *system.rules.state_shape).astype(np.int8)
        self.coverage = np.stack(
            [(self._species == s).mean(axis=1) for s in range(species)], axis=1
        )
        grid = self.rules.grid
        self._sites = list(itertools.product(np.ndindex(*grid.sides), range(grid.crystal.basis)))
        self.underflows = False

    def _displacement(self, one: int, other: int) -> Array:
        crystal, sides, periodic = self.rules.grid
        (here, ours), (there, theirs) = self._sites[one], self._sites[other]
        images = np.array(
            [*itertools.product(*(range(-6 * wraps, 6 * wraps + 1) for wraps in periodic))]
        )
        cells = np.subtract(there, here) + images * sides
        apart = crystal.positions[theirs] - crystal.positions[ours] + cells @ crystal.box
        return apart[np.linalg.norm(apart, axis=1).argmin()]

    def _by_pair(self, value: Callable[[int, int], Any]) -> Array:
        sites = range(len(self._sites))
        return np.array([[value(one, other) for other in sites] for one in sites], float)

    def _from_table(self, table: Array) -> Array:
        cells, basis = zip(*self._sites, strict=True)
        return self._by_pair(
            lambda x, y: table[basis[x], basis[y], *np.subtract(cells[y], cells[x])]
        )

    def _term_matrix(self, profile: Profile) -> Array:
        """The term's energy with its first species on one site and its second on another."""
        if profile.images:
            shapes = self._from_table(power_law(self.rules.grid, profile.images))
        else:
            apart = self._displacement
            shapes = self._by_pair(lambda x, y: x != y and profile.at(apart(x, y)[None])[0])
            if profile.is_directed:
                shapes *= self._by_pair(lambda x, y: np.linalg.norm(apart(x, y))) <= profile.reach
        cells, basis = map(np.array, zip(*self._sites, strict=True))
        allowed = np.outer(*(ok[basis] for ok in profile.sites))
        shapes *= allowed
        if profile.species[0] == profile.species[1]:  # each pair is then met from both ends
            shapes = (shapes + shapes.T) / np.maximum(1 * allowed + allowed.T, 1) / 2
            allowed = allowed | allowed.T
        if self._q and profile.has_kind:
            block = np.unique(cells // self._q, axis=0, return_inverse=True)[1].ravel()
            for ours, theirs in itertools.product(set(block), repeat=2):
                among = np.outer(block == ours, block == theirs) & allowed
                np.fill_diagonal(among, False)
                shapes[among] = shapes[among].sum() / max(among.sum(), 1)
        return self._numbers[profile.slot] * shapes

    @cached_property
    def _pair_energy(self) -> Array:
        """I of each state."""
        total = np.zeros(len(self._species))
        for profile in (each.profile for each in self.rules.interactions):
            first, second = (self._species == each for each in profile.species)
            total += (first @ self._term_matrix(profile) * second).sum(axis=1)
        if coulomb := self.rules.coulomb:
            charges, pairs = coulomb.source[self._species], self._from_table(coulomb.weights)
            total += self._numbers[coulomb.slot] * (charges @ pairs * charges).sum(axis=1) / 2
        return total

    @cached_property
    def energy(self) -> Array:
        """E of each state."""
        total = self._pair_energy.copy()
        for site, (_, basis) in enumerate(self._sites):
            by_species = self._numbers[self.rules.site_energy.slots[:, basis]]
            for species, values in self.rules.site_energy.by_site.items():
                by_species[species] += values[site]
            total += by_species[self._species[:, site]]
        return total

    def _placements(self, process: DirectedProcess) -> Iterator[list[int]]:
        crystal, sides, periodic = self.rules.grid
        seen = set()
        for pattern, origin in itertools.product(
            orientations(crystal, process.geometry), np.ndindex(*sides)
        ):
            cells = np.add([site.cell for site in pattern], origin)
            if not (((cells >= 0) & (cells < sides)) | periodic).all():
                continue
            places = zip(map(tuple, (cells % sides).tolist()), pattern, strict=True)
            sites = [self._sites.index((cell, site.basis)) for cell, site in places]
            asked = frozenset(zip(sites, process.before, process.after, strict=True))
            if len(set(sites)) == len(sites) and asked not in seen:
                seen.add(asked)
                yield sites

    def _log_rate(
        self, process: DirectedProcess, sites: list[int], old: Array, new: Array
    ) -> Array:
        """Of the process as written, from the states `old` to the states `new`."""
        beta, barrier, alpha = self._numbers[[self.rules.beta, process.barrier, process.alpha]]
        if process.barrier_by_site is not None:
            barrier += process.barrier_by_site[sites[0]]
        changed = [sites[i] for i in process.changed]
        emptied = old - self._species[old][:, changed] @ self._powers[changed]
        pairs, change = self._pair_energy, self.energy[new] - self.energy[old]
        match process.law.name:
            case "arrhenius":
                return -beta * (barrier - (pairs[old] - pairs[emptied]))
            case "bep":
                return -beta * np.maximum(change, barrier + alpha * (pairs[new] - pairs[old])).clip(
                    0
                )
            case "kra":
                return -beta * np.maximum(change, barrier + change / 2).clip(0)
            case "metropolis":
                return -beta * barrier + np.minimum(0, -beta * change)
            case "glauber":
                return -beta * barrier - np.logaddexp(0, beta * change)
            case "constant":
                return np.full(len(old), -beta * barrier)
        raise NotImplementedError(f"the master equation has no copy of the law {process.law.name}")

    @cached_property
    def rates_by_process(self) -> list[sparse.csr_array]:
        matrices, size = [], len(self._species)
        for process in self.rules.processes:
            moves = []
            for sites in self._placements(process):
                old = np.flatnonzero((self._species[:, sites] == process.before).all(axis=1))
                new = old + np.subtract(process.after, process.before) @ self._powers[sites]
                if process.is_reverse:
                    balance = self._numbers[self.rules.beta] * (self.energy[old] - self.energy[new])
                    logs = self._log_rate(process, sites, new, old) + balance
                else:
                    logs = self._log_rate(process, sites, old, new)
                self.underflows |= bool(logs.min() < -690)
                moves.append((self._numbers[process.rate] * np.exp(logs), old, new))
            values, rows, columns = map(np.concatenate, zip(*moves, strict=True))
            matrices.append(sparse.csr_array((values, (rows, columns)), (size, size)))
        return matrices

    @cached_property
    def rates(self) -> sparse.csr_array:
        rates = sum(self.rates_by_process[1:], self.rates_by_process[0].copy())
        rates.eliminate_zeros()
        return rates

    def start(self, initial: Start) -> Array:
        if isinstance(initial, GivenState):
            chosen = (self._species == initial.sites.ravel()).all(axis=1)
            return chosen / chosen.sum()
        groups = self.system.starting_groups(initial)
        chosen = np.ones(len(self._species), bool)
        for sites, counts in groups:
            held = self._species[:, np.tile(sites, math.prod(self.system.shape))]
            for species, count in enumerate(counts):
                chosen &= (held == species).sum(axis=1) == count
        return chosen / chosen.sum()

    def log_gibbs(self, _: Array) -> None:
        """A system's stationary law is always solved for, so that it can test detailed balance."""
