"""The states and rates of a small system.

Placements are laid on the lattice one by one, and every rate comes from whole energies of states.
Only the lattice with its patterns' orientations, each term's shape, the Ewald sum and the values of
expressions are shared with the kernel, so the two check each other.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mlkmc.checks import InputError, choose, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.placements import Geometry, orientations
from mlkmc.models.lattice_gas.cells import one_level
from mlkmc.models.start import GivenState, Start
from mlkmc.models.system import starts
from mlkmc.models.system.barrier_terms import sites_of
from mlkmc.models.system.expressions import CONSTANTS
from mlkmc.models.system.gases import has_a_unit
from mlkmc.models.system.interactions import Interaction
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.records import Reverse
from mlkmc.models.system.system import System
from mlkmc.models.system.terms.clusters import EXCLUDED
from mlkmc.models.system.terms.couplings import power_law
from mlkmc.models.system.terms.profiles import Profile
from mlkmc.theory.model_chain import EXACT
from mlkmc.theory.system_states import Figure, Particles


class SystemChain:
    def __init__(self, system: System, method: str, q: int | Sequence[int] | None) -> None:
        with located("method"):
            is_exact = choose(method, (*EXACT, "ml")) != "ml"
        self._q = None if is_exact else one_level(system.shape, q)
        self.particles = Particles(system.rules)
        if system.has_ramp:
            raise InputError("the master equation takes no ramp")
        self.system, self.rules, self._sites = system, system.rules, self.particles.places
        self._numbers = system.rules.program.at(0)
        exclusions = (each for each in self.rules.interactions if each.slot == EXCLUDED)
        self._held = self.particles.all_states(
            [figure for each in exclusions for _, ways in self._clusters(each) for figure in ways]
        )
        if not len(self._held):
            raise InputError("exclude every state", "interactions")
        self._species = self.particles.species_in(self._held)
        self.states = self._species.reshape(-1, *system.state_shape).astype(np.int8)
        self.coverage = np.stack(
            [(self._species == s).mean(axis=1) for s in range(len(system.names))], axis=1
        )
        self._tags = np.random.default_rng(0).integers(2**63, size=self.particles.part_at.shape)
        self._keys = self._keys_of(self._held)
        self._order, self.underflows = self._keys.argsort(), False

    def _keys_of(self, held: Array, sites: Any = None) -> Array:
        sites = np.arange(held.shape[1]) if sites is None else sites
        return np.asarray(self._tags[held, sites].sum(axis=-1))

    def _after(self, old: Array, sites: list[int], particles: list[int]) -> Array:
        """The states with these particles on these sites, or -1 for one that is excluded."""
        keys = self._keys[old] - self._keys_of(self._held[old[:, None], sites], sites)
        keys += self._keys_of(np.array([particles]), sites)
        found = self._order[
            np.searchsorted(self._keys, keys, sorter=self._order) % len(self._order)
        ]
        return np.where(self._keys[found] == keys, found, -1)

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
        """A shape's energy with its first species on one site and its second on another."""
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
        is_of_kinds = self._by_pair(lambda x, y: self.particles.are_of_kinds((x, y), profile.kinds))
        is_alike = profile.entries[0].parts == profile.entries[1].parts
        if is_alike and (self.rules.occupants.kinds is None or len({*(profile.kinds or ())}) < 2):
            # Each pair is then met from both ends.
            is_of_kinds = np.maximum(is_of_kinds, is_of_kinds.T)
            shapes = (shapes + shapes.T) / np.maximum(1 * allowed + allowed.T, 1) / 2
            allowed = allowed | allowed.T
        if self._q:
            block = np.unique(cells // self._q, axis=0, return_inverse=True)[1].ravel()
            for ours, theirs in itertools.product(set(block), repeat=2):
                among = np.outer(block == ours, block == theirs) & allowed
                np.fill_diagonal(among, False)
                shapes[among] = shapes[among].sum() / max(among.sum(), 1)
        return np.asarray(self._numbers[profile.slot] * shapes * is_of_kinds)

    def _clusters(self, term: Interaction) -> Iterator[tuple[float, list[Figure]]]:
        """Each has a weight, and counts once if any of its figures matches."""
        particles, entries, alike = self.particles, term.entries, defaultdict(list)
        weights: dict[object, float] = {}
        if isinstance(shape := term.shape, Geometry):
            for sites in particles.on_lattice(
                orientations(self.rules.grid.crystal, shape), shape.at
            ):
                if len(set(sites)) == len(sites):
                    figure = Figure(sites, entries)
                    alike[figure.asked, figure.order if shape.each_map else ()].append(figure)
        else:
            for pair in itertools.permutations(range(len(self._sites)), 2):
                weight = shape.at(self._displacement(*pair)[None])[0]
                if weight and particles.are_of_kinds(pair, shape.kinds):
                    key: Any = frozenset(
                        site for site, e in zip(pair, entries, strict=True) if e.parts
                    )
                    alike[key].append(Figure(pair, entries))
                    weights[key] = weight
        return ((weights.get(key, 1.0), figures) for key, figures in alike.items())

    @cached_property
    def _terms(self) -> list[Callable[[Array], Array]]:
        """Each gives its energy in some states."""
        particles = self.particles

        def of_pairs(matrix: Array, first: Array, second: Array) -> Callable[[Array], Array]:
            return lambda held: (
                first[(parts := particles.parts_in(held))] @ matrix * second[parts]
            ).sum(axis=1)

        def of_cluster(energy: float, figures: list[Figure]) -> Callable[[Array], Array]:
            return lambda held: (
                energy * np.any([particles.matches(held, f) for f in figures], axis=0)
            )

        terms, unit = [], np.eye(len(self.rules.parts.names))
        for term in (each for each in self.rules.interactions if each.slot != EXCLUDED):
            if term.profile and term.profile.has_kind:
                ends = (unit[entry.parts[0]] for entry in term.entries)
                terms.append(of_pairs(self._term_matrix(term.profile), *ends))
            else:
                energy = self._numbers[term.slot]
                terms += [of_cluster(energy * w, figures) for w, figures in self._clusters(term)]
        if coulomb := self.rules.coulomb:
            matrix = self._numbers[coulomb.slot] * self._from_table(coulomb.weights) / 2
            terms.append(of_pairs(matrix, self.rules.charges, self.rules.charges))
        return terms

    def _interactions_in(self, held: Array) -> Array:
        return sum((term(held) for term in self._terms), np.zeros(len(held)))

    @cached_property
    def _interactions(self) -> Array:
        """I of each state."""
        return self._interactions_in(self._held)

    @cached_property
    def energy(self) -> Array:
        """E of each state."""
        total, parts = self._interactions.copy(), self.particles.parts_in(self._held)
        for site, kind in enumerate(map(self.rules.grid.crystal.kinds.index, self.particles.kinds)):
            by_part = self._numbers[self.rules.site_energy.slots[:, kind]]
            for part, values in self.rules.site_energy.by_site.items():
                by_part[part] += values[site]
            total += by_part[parts[:, site]]
        return total

    def _if_emptied(self, old: Array, sites: list[int]) -> Array:
        """I with these sites empty. That state may be excluded, and has an I all the same."""
        emptied = self._after(old, sites, [0] * len(sites))
        interactions, held = self._interactions[emptied], self._held[old[emptied < 0]]
        if len(held):
            held[:, sites] = 0
            interactions[emptied < 0] = self._interactions_in(held)
        return interactions

    @staticmethod
    def _asked(sites: tuple[int, ...], before: Any, after: Any) -> object:
        return Figure(sites, before).asked, Figure(sites, after).asked

    def _placements(self, process: DirectedProcess) -> dict[Any, tuple[int, ...]]:
        ways, found = orientations(self.rules.grid.crystal, process.geometry), dict[object, Any]()
        for sites in self.particles.on_lattice(ways, process.geometry.at):
            if len(set(sites)) == len(sites):
                order = Figure(sites, process.before).order if process.geometry.each_map else ()
                found.setdefault((self._asked(sites, process.before, process.after), order), sites)
        return found

    def _barrier_terms(self, process: DirectedProcess) -> dict[object, list[tuple[float, Figure]]]:
        """By placement. A symmetric process shares them with its undoing."""
        geometry, found = process.geometry, defaultdict(list)
        sides = [(process.before, process.after), (process.after, process.before)]
        for term in self.system.processes[process.step].barrier_terms:
            entries, seen = self.rules.parts.entries(term.species), set()
            for sites in self.particles.on_lattice(
                sites_of(self.rules.occupants, geometry, term, process.changed)
            ):
                own, figure = sites[: geometry.size], Figure(sites[geometry.size :], entries)
                fits = self.particles.are_of_kinds
                for side in (
                    sides[: 1 + geometry.symmetric]
                    if fits(own, geometry.at) and fits(figure.sites, term.at)
                    else ()
                ):
                    if (key := (self._asked(own, *side), figure.asked)) not in seen:
                        seen.add(key)
                        found[key[0]].append(
                            (self.rules.program.evaluate(str(term.energy)), figure)
                        )
        return found

    def _of_gases(self, process: DirectedProcess) -> tuple[float, float]:
        """Its prefactor, and the energy that the gases gain in the process as written."""
        written, beta = self.system.processes[process.step], self._numbers[self.rules.beta]

        def value(given: float | str) -> float:
            return self.rules.program.evaluate(str(given))

        gases = [
            (n, self.system.gases[name])
            for name, n in written.gas.items()
            if name in self.system.gases
        ]
        rate = value(written.rate)
        if process.is_reverse and isinstance(written.reverse, Reverse):
            rate = value(written.reverse.rate)
        elif process.is_reverse:
            rate *= np.exp(beta * sum(n * value(gas.mu) for n, gas in gases))
        for n, gas in gases:
            unit = CONSTANTS["bar"] if has_a_unit(gas.pressure, self.rules.program) else 1
            rate *= (value(gas.pressure) / unit) ** abs(n) if (n > 0) == process.is_reverse else 1
        return rate, sum(n * value(gas.energy) for n, gas in gases)

    def _log_factor(
        self,
        process: DirectedProcess,
        sites: list[int],
        old: Array,
        new: Array,
        barrier: Any,
        change: Array,
    ) -> Array:
        """Of the process as written, from the states `old` to the states `new`."""
        beta, alpha = self._numbers[[self.rules.beta, process.alpha]]
        rise = self._interactions[new] - self._interactions[old]
        match process.law.name:
            case "arrhenius":
                return -beta * (barrier - (self._interactions[old] - self._if_emptied(old, sites)))
            case "bep":
                return -beta * np.maximum(change, barrier + alpha * rise).clip(0)
            case "linear":
                return -beta * (barrier + alpha * rise)
            case "kra":
                return -beta * np.maximum(change, barrier + change / 2).clip(0)
            case "metropolis":
                return -beta * barrier + np.minimum(0, -beta * change)
            case "glauber":
                return -beta * barrier - np.logaddexp(0, beta * change)
            case "constant":
                return np.full(len(old), -beta * barrier)
        raise NotImplementedError(f"the master equation has no copy of the law {process.law.name}")

    def _change_alone(self, process: DirectedProcess, sites: tuple[int, ...]) -> float:
        """That in I, of the process as written, with only the particles that it names."""
        held = np.zeros((2, len(self._sites)), self._held.dtype)
        for state, entries in zip(held, (process.before, process.after), strict=True):
            for _, own in self.rules.parts.whole_particles(entries):
                for each in own:
                    state[sites[each]] = self.particles.holding(Figure(sites, entries), each)
        before, after = self._interactions_in(held)
        return float(before - after if process.is_reverse else after - before)

    def _moves(self, process: DirectedProcess) -> Iterator[tuple[Array, Array, Array]]:
        """For each placement: rates, the states that they lead from, and those they lead to."""
        particles, terms, (rate, gained) = (
            self.particles,
            self._barrier_terms(process),
            self._of_gases(process),
        )
        for (key, _), sites in self._placements(process).items():
            changed = [sites[i] for i in process.changed]
            old = np.flatnonzero(particles.matches(self._held, Figure(sites, process.before)))
            made = [particles.holding(Figure(sites, process.after), i) for i in process.changed]
            new = self._after(old, changed, made)
            old, new, barrier = old[new >= 0], new[new >= 0], self._numbers[process.barrier]
            if process.barrier_by_site is not None:
                barrier += process.barrier_by_site[sites[0]]
            barrier += sum(
                e * particles.matches(self._held[old], figure) for e, figure in terms[key]
            )
            if self.system.processes[process.step].isolated:
                barrier -= self._numbers[process.alpha] * self._change_alone(process, sites)
            start, end = (new, old) if process.is_reverse else (old, new)
            change = self.energy[end] - self.energy[start] + gained
            logs = self._log_factor(process, changed, start, end, barrier, change)
            logs += self._numbers[self.rules.beta] * change * process.is_reverse
            self.underflows |= bool(logs.min(initial=0) < -690)
            yield rate * np.exp(logs), old, new

    @cached_property
    def rates_by_process(self) -> list[sparse.csr_array]:
        matrices, none = [], (np.zeros(0), np.zeros(0, int), np.zeros(0, int))
        for process in self.rules.processes:
            values, rows, columns = map(
                np.concatenate, zip(none, *self._moves(process), strict=True)
            )
            matrices.append(sparse.csr_array((values, (rows, columns)), (len(self._held),) * 2))
        return matrices

    @cached_property
    def rates(self) -> sparse.csr_array:
        rates = sum(self.rates_by_process[1:], self.rates_by_process[0].copy())
        rates.eliminate_zeros()
        return rates

    def _has(self, occupants: Array, sites: Any = slice(None)) -> Array:
        """The states that have these occupants on these sites."""
        seen, every = self.system.as_seen(occupants), np.arange(len(occupants))
        has = self._species == seen["state"]
        if "partner" in seen:
            has &= self.particles.partner_at[self._held, every] == seen["partner"]
            has &= self.particles.parts_in(self._held) == self.rules.occupants.part_of[occupants]
        return np.asarray(has[:, sites].all(axis=1))

    def start(self, initial: Start) -> Array:
        if isinstance(initial, GivenState):
            chosen = self._has(self.system.occupants_of(initial))
            return chosen / chosen.sum()
        counts = self._species[..., None] == np.arange(len(self.system.names))
        chosen = (
            counts.sum(axis=1) == starts.counts_at(self.rules, initial).sum(axis=0).round()
        ).all(axis=1)
        if (listed := starts.listed_state(self.rules, initial)) is not None:
            is_listed = self.system.species_of[listed] > 0
            chosen, counts = chosen & self._has(listed, is_listed), counts & ~is_listed[:, None]
        for species, kind, particles in starts.batches_of(self.rules, initial):
            if kind is not None:
                covered = counts[:, np.equal(self.particles.kinds, kind), species].sum(axis=1)
                chosen &= covered >= particles * starts.landings(self.rules, species, kind)[1]
        if not chosen.any():
            raise InputError(
                "every state with these coverages is excluded, or has no room; it is the empty "
                "lattice unless you give another",
                "initial",
            )
        return chosen / chosen.sum()

    def log_gibbs(self, _: Array) -> None:
        """A system's stationary law is always solved for, so that it can test detailed balance."""
