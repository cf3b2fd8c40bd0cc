"""A system with its names looked up and its numbers in slots: what samplers and solvers read."""

import copy
import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import constants as si

from mlkmc import limits
from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.crystal import Sites
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import Geometry, on_grid, orientations
from mlkmc.models.system.expressions import CONSTANTS, FUNCTIONS, Program
from mlkmc.models.system.gases import Gases
from mlkmc.models.system.interactions import Interaction, interactions_of
from mlkmc.models.system.isolation import isolated
from mlkmc.models.system.keys import SystemKeys
from mlkmc.models.system.lattices import lattice_of
from mlkmc.models.system.occupants import ANYTHING, Occupants
from mlkmc.models.system.parts import Parts
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.prefactors import Prefactors
from mlkmc.models.system.processes import Change, DirectedProcess, change_of, directions_of
from mlkmc.models.system.terms.clusters import Clusters
from mlkmc.models.system.terms.couplings import Coupling, averaged, coulomb, couplings_of
from mlkmc.models.system.terms.sites import SiteEnergy
from mlkmc.models.system.terms.term import EnergyTerm

_COULOMB = si.e / (4 * math.pi * si.epsilon_0 * si.angstrom)  # eV Å


@lru_cache(maxsize=16)
def _plain_occupants(grid: Grid, parts: Parts) -> Occupants:
    """The grid points of a sweep share these, and so the placements of their processes."""
    return Occupants(grid, parts, {}, None)


class Rules:
    def __init__(self, keys: SystemKeys) -> None:
        self.keys, self.parts, self.warnings = keys, Parts.of(keys), list[str]()
        self.program = program = self._program()
        self.beta = program.named("beta")
        self.heat = self.beta if keys.temperature is None else program.named("T")  # as given
        with located("lattice"):
            self.grid, kinds = lattice_of(keys, program)
        basis = self.grid.crystal.basis
        self.state_shape = keys.shape + (basis,) * (basis > 1)
        changes: dict[str, Change] = {}
        for name, written in keys.processes.items():
            with located(f"processes.{name}"):
                changes[name] = change_of(written, self.parts)
        if (footprints := self._footprints(changes)) or kinds is not None:
            self.occupants = Occupants(self.grid, self.parts, footprints, kinds)
        else:
            self.occupants = _plain_occupants(self.grid, self.parts)
        self.site_energy = self._site_energy()
        self.interactions: list[Interaction] = []
        for number, term in enumerate(keys.interactions):
            with located(f"interactions.{number}"):
                self.interactions += interactions_of(
                    number, term, self.occupants, program, self.warnings
                )
        self.coulomb = self._coulomb()
        self._gather(self.interactions)
        self._require_comparable_energies()
        self.gases, self.processes = Gases(keys.gases, program), list[DirectedProcess]()
        self.prefactors = Prefactors(keys, self.occupants, self.gases)
        for name, change in changes.items():
            with located(f"processes.{name}"):
                self._add_process(name, change)

    def _program(self) -> Program:
        keys = self.keys
        for name in keys.parameters:
            if not name.isidentifier() or name in ("T", "beta", *FUNCTIONS):
                hint = "; set temperature or beta in the model" * (name in ("T", "beta"))
                raise InputError(f"is not free as a parameter's name{hint}", f"parameters.{name}")
        # The key and the name of the one that is given, which is looked at first.
        key, name = ("beta", "beta") if keys.temperature is None else ("temperature", "T")
        heat: dict[str, Any] = {
            "beta": 1.0 if keys.beta is None else keys.beta,
            "T": "1 / beta",
        }
        if keys.temperature is not None:
            heat = {"T": keys.temperature, "beta": f"1 / ({CONSTANTS['kB']!r} * T)"}
        program = Program(keys.parameters | heat)
        for each in keys.parameters:
            with located(f"parameters.{each}"):
                program.named(each)
        with located(key):
            slot = program.named(name)
            least = min(program.at(time)[slot] for time in program.knots)
            if least < 0 or (least == 0 and name == "T"):
                raise InputError(f"must be above 0; got {least:g}")
        return program

    def _footprints(self, changes: dict[str, Change]) -> dict[int, Sites]:
        """A species on several sites lies as its processes have it, or else along any bonds."""
        found: dict[int, list[Sites]] = defaultdict(list)
        for name, change in changes.items() if self.keys.denticity else ():
            for species, sites in (
                p for side in change[:2] for p in self.parts.whole_particles(side)
            ):
                with located(f"processes.{name}"):
                    found[species].append(change.sites(self.grid).where(np.s_[:, sites]))
        footprints = {}
        for species in np.flatnonzero(self.parts.denticity > 1).tolist():
            size = int(self.parts.denticity[species])
            chain = Geometry(size, bonds=tuple((part, part + 1) for part in range(size - 1)))
            with located(f"denticity.{self.keys.names[species]}"):
                ways = found[species] or [
                    on_grid(self.grid, orientations(self.grid.crystal, chain), True)
                ]
            footprints[species] = Sites(*map(np.concatenate, zip(*ways, strict=True)))
        return footprints

    def by_site(self, values: Array) -> Array:
        """An array over the lattice, flat, in the order of the sites' numbers."""
        if values.shape != self.state_shape:
            raise InputError(f"has shape {values.shape}, but the lattice has {self.state_shape}")
        return values.ravel()

    def _parts_named(self, name: str) -> tuple[int, ...]:
        if (parts := self.parts.named(name)) == (0,):
            raise InputError("an empty site has no energy")
        return parts

    def _site_energy(self) -> SiteEnergy:
        crystal, zero = self.grid.crystal, self.program.slot(0.0)
        slots = np.full((len(self.parts.names), len(crystal.kinds)), zero)
        term, given = SiteEnergy(self.occupants, slots, zero, {}), set()
        for name, energy in self.keys.energies.items():
            with located(f"energies.{name}"):
                if (part := self._parts_named(name)[0]) in given:
                    raise InputError("is given twice: a species' energy is that of its first part")
                given.add(part)
                if isinstance(energy, np.ndarray):
                    term.by_site[part] = self.by_site(energy)
                    continue
                by_kind: dict[Any, Any] = energy if isinstance(energy, dict) else {None: energy}
                for kind, value in by_kind.items():
                    crystal.of_kind(kind)
                    where = slice(None) if kind is None else crystal.kinds.index(kind)
                    slots[part, where] = self.program.slot(value)
        return term

    def _coulomb(self) -> Coupling | None:
        keys, program = self.keys, self.program
        self.charges = np.zeros(len(self.parts.names))  # by part
        if not keys.charges:
            return None
        for name, charge in keys.charges.items():
            with located(f"charges.{name}"):
                parts = list(self._parts_named(name))
                self.charges[parts] += program.fixed(charge) / len(parts)
        if keys.permittivity == math.inf:
            return None  # they carry a current, and do not feel each other
        key = "permittivity" if keys.bjerrum_length is None else "bjerrum_length"
        with located(key):
            slot = program.slot(given := getattr(keys, key))
            values = [program.at(time)[slot] for time in program.knots]
            if min(values) < 0:
                raise InputError("may not be negative")
            form = f"{_COULOMB!r} / ({{}})" if key == "permittivity" else "({}) / beta"
            slot = program.slot(form.format(given))
            if key == "bjerrum_length" and not any(values):
                return None
        with located("charges"):
            return coulomb(self.occupants, self.charges[self.occupants.part_of], slot)

    def _gather(self, interactions: list[Interaction]) -> None:
        listed = [each.clusters for each in interactions if each.clusters]
        self.clusters = Clusters.joined(self.occupants, listed)
        self.couplings = [coupling for each in interactions for coupling in each.couplings]
        self.couplings += [self.coulomb] if self.coulomb else []
        self.lateral_terms: list[EnergyTerm] = [self.clusters, *self.couplings]  # those of I

    def _require_comparable_energies(self) -> None:
        """Fields are sums, in which a huge energy would round the others away."""
        for numbers in map(self.program.at, self.program.knots):
            sizes = np.abs(numbers[self.beta] * self.clusters.energies(numbers))
            with located("interactions"):
                limits.require_comparable(sizes)
                for each in self.couplings:  # an FFT's rounding reaches every site
                    most = (
                        np.abs(each.weights).max()
                        * np.abs(each.target).max()
                        * np.abs(each.source).max()
                    )
                    limits.require_comparable(
                        np.array([1, abs(most * numbers[each.slot] * numbers[self.beta])])
                    )

    def with_idle(self, coulomb: Coupling) -> "Rules":
        """These rules, whose Bjerrum length is 0, with the term of others that have one."""
        rules = copy.copy(self)
        rules.coulomb = replace(coulomb, slot=self.site_energy.zero)
        rules._gather(self.interactions)
        return rules

    def averaged(self, q: int, exact_share: float = 0.0) -> "Rules":
        """Those of ml, or of an energy that is partly ml's and partly exact."""
        size, interactions = len(self.grid.crystal.vectors), []
        block = (q,) * size + (1,) * (3 - size)
        for each in self.interactions:
            if each.profile and each.profile.has_kind:
                exact = each.couplings or couplings_of(each.profile, self.occupants)
                mixed = [
                    averaged(c, block).scaled(1 - exact_share) for c in exact if exact_share < 1
                ]
                mixed += [coupling.scaled(exact_share) for coupling in exact if exact_share]
                each = each._replace(clusters=None, couplings=mixed)
            interactions.append(each)
        rules = copy.copy(self)
        rules._gather(interactions)
        return rules

    def _add_process(self, name: str, change: Change) -> None:
        written, by_site = self.keys.processes[name], None
        if isinstance(written.barrier, np.ndarray):
            with located("barrier"):
                by_site = self.by_site(written.barrier)
        process, *back = directions_of(name, written, change, self.prefactors, by_site)
        if change.geometry.goes_by_shell(self.grid.crystal) and process.length > self.grid.diameter:
            problem = f"lies {process.length:.4g} away, which is beyond the whole lattice"
            raise InputError(problem, "shell")
        if not len(process.placements.weight):
            on_grid(
                self.grid,
                orientations(self.grid.crystal, change.geometry),
                change.geometry.is_any_pair,
            )
            keys = "bonds" if change.geometry.bonds else "offsets"
            raise InputError(
                f"has no placement on this lattice; check its at, {keys} and the shape"
            )
        if written.isolated and (self.couplings or self.occupants.kinds is not None):
            problem = (
                "takes no charges, long range, alloy or coordination; correct the barrier yourself"
            )
            raise InputError(problem, "isolated")
        if written.isolated and len(self.clusters):
            process = isolated(process, self.clusters, self.program)
            back = [replace(each, barrier_terms=process.barrier_terms) for each in back]
        if back and back[0].name in self.keys.processes:
            raise InputError(f"would add {back[0].name!r}, and that name is taken", "reverse")
        self.processes += [process, *back]

    @cached_property
    def placements(self) -> Placements:
        """Those of all processes, end to end."""
        return Placements.joined([process.placements for process in self.processes])

    @cached_property
    def process_of(self) -> Array:
        """By placement."""
        counts = [len(process.placements.weight) for process in self.processes]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def touched(self) -> Array:
        """By part and site of the cell, whether some process puts it there or takes it away."""
        touched, placed = np.zeros(self.clusters.reach.shape, bool), self.placements
        for held in (placed.asks, placed.becomes):
            touched[self.occupants.part_of[held[placed.changes]], placed.basis[placed.changes]] = (
                True
            )
        return touched

    @cached_property
    def gains(self) -> Array:
        """By process and species, the sites that one event gains."""
        gains = np.zeros((len(self.processes), len(self.keys.names)), int)
        for row, process in zip(gains, self.processes, strict=True):
            signs = np.repeat([-1, 1], len(process.changed))
            np.add.at(row, self.parts.species_of[process.involved], signs)
        return gains

    def own_change(self, process: DirectedProcess, numbers: Array) -> Array:
        """By placement, the change in the energies of the gases and of the kinds of site."""
        return (
            self.site_energy.change_by_kind(process.placements, numbers)
            + numbers[process.gas_energy]
        )

    def energy(self, states: Array, numbers: Array) -> Array:
        """E of each state."""
        terms = (self.site_energy, *self.lateral_terms)
        return np.sum([term.energy(states, numbers) for term in terms], axis=0)

    def varies_by_site(self, process: DirectedProcess) -> bool:
        """Whether its rate depends on an array over the lattice."""
        has_array = not self.site_energy.by_site.keys().isdisjoint(process.involved)
        return process.barrier_by_site is not None or (process.feels.site_change and has_array)

    def placements_a_cell(self, process: DirectedProcess) -> float:
        """Those that lie inside the lattice, and on the right kinds of site."""
        placed, occupants = process.placements, self.occupants
        if occupants.kinds is None and placed.size == process.geometry.size:
            cells = placed.cell * (placed.asks != ANYTHING)[..., None]
            return float(placed.weight @ self.grid.copies(cells) / self.grid.cells)
        table, sets = occupants.members(placed.asks)
        layers = table[:, :-1].reshape(len(table), occupants.layers, -1).any(axis=2)
        of_its_kind = np.column_stack([layers.repeat(occupants.per_layer, axis=1), table[:, -1]])
        asks = np.where(placed.asks == ANYTHING, placed.asks, occupants.set_of(of_its_kind)[sets])
        state = occupants.empty_lattice.reshape(1, *self.grid.sides, -1)
        return float(
            placed.weight
            @ placed._replace(asks=asks).match(occupants, state).mean(axis=(1, 2, 3, 4))
        )
