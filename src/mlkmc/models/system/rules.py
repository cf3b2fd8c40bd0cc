"""A system with its names looked up and its numbers in slots: what samplers and solvers read."""

import copy
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import constants as si

from mlkmc import limits
from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.built_in import BUILT_IN
from mlkmc.lattice.crystal import Crystal, TooManyPairs, crystal_of
from mlkmc.lattice.grid import grid_of
from mlkmc.lattice.placements import Geometry
from mlkmc.models.system.expressions import CONSTANTS, FUNCTIONS, Program
from mlkmc.models.system.keys import SystemKeys
from mlkmc.models.system.laws import LAWS
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.records import Cell, Process
from mlkmc.models.system.terms.couplings import Coupling, averaged, coulomb, couplings_of
from mlkmc.models.system.terms.pairs import ListedPairs, pairs_of
from mlkmc.models.system.terms.profiles import Profile, profiles_of
from mlkmc.models.system.terms.sites import SiteEnergy
from mlkmc.models.system.terms.term import EnergyTerm

MOST_NEAR = 8  # sites that a term with a kind may reach, and still be a list of pairs
_MOST_CELLS_TO_LIST = 125
_COULOMB = si.e / (4 * math.pi * si.epsilon_0 * si.angstrom)  # eV Å
WHICH_SHELLS = (
    "Distances are in the lattice's unit of length, and shells are those of the whole lattice, "
    "whatever at allows"
)


class Interaction(NamedTuple):
    """One profile on the finite lattice: a list of pairs, or else couplings."""

    number: int  # of the term as written
    profile: Profile
    pairs: Array | None
    couplings: Sequence[Coupling] = ()

    @property
    def is_felt(self) -> bool:
        return bool(self.couplings[0].weights.any() if self.pairs is None else len(self.pairs))


class Rules:
    def __init__(self, keys: SystemKeys) -> None:
        self.keys, self.warnings = keys, list[str]()
        self.program = program = self._program()
        self.beta = program.named("beta")
        self.heat = self.beta if keys.temperature is None else program.named("T")  # as given
        with located("lattice"):
            crystal = self._crystal()
        self.grid = grid_of(crystal, keys.shape, keys.periodic)
        self.state_shape = keys.shape + (crystal.basis,) * (crystal.basis > 1)
        self.site_energy = self._site_energy()
        self.interactions: list[Interaction] = []
        for number in range(len(keys.interactions)):
            with located(f"interactions.{number}"):
                self._add_interaction(number)
        self.coulomb = self._coulomb()
        self._gather(self.interactions)
        self._require_comparable_energies()
        self.processes: list[DirectedProcess] = []
        for name, process in keys.processes.items():
            with located(f"processes.{name}"):
                self._add_process(name, process)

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

    def _crystal(self) -> Crystal:
        keys = self.keys
        cell, scale = keys.lattice, 1.0
        if isinstance(cell, str):
            cell = Cell.model_validate(BUILT_IN[cell])
            scale = 1.0 if keys.spacing is None else self.program.fixed(keys.spacing)
        elif keys.spacing is not None:
            raise InputError("has its own lengths; spacing is for the built-in lattices")
        if scale <= 0:
            raise InputError(f"needs a spacing above 0; got {scale:g}")
        sides, vectors = len(keys.shape), len(cell.vectors)
        if sides > vectors or (sides < vectors and isinstance(keys.lattice, str)):
            raise InputError(f"has {vectors} vectors, so shape needs {vectors} sides; got {sides}")

        def numbers(rows: Any, factor: float = 1.0) -> tuple[tuple[float, ...], ...]:
            return tuple(tuple(factor * self.program.fixed(x) for x in row) for row in rows)

        sites = tuple((kind, numbers(rows)) for kind, rows in cell.sites.items())
        tolerance = None if cell.tolerance is None else self.program.fixed(cell.tolerance)
        return crystal_of(numbers(cell.vectors, scale), sites, sides, tolerance)

    def by_site(self, values: Array) -> Array:
        """An array over the lattice, flat, in the order of the sites' numbers."""
        if values.shape != self.state_shape:
            raise InputError(f"has shape {values.shape}, but the lattice has {self.state_shape}")
        return values.ravel()

    def _site_energy(self) -> SiteEnergy:
        crystal, zero = self.grid.crystal, self.program.slot(0.0)
        term = SiteEnergy(self.grid, np.full((len(self.keys.names), crystal.basis), zero), zero, {})
        for name, energy in self.keys.energies.items():
            with located(f"energies.{name}"):
                species = self.keys.number_of(name, real=True)
                if isinstance(energy, np.ndarray):
                    term.by_site[species] = self.by_site(energy)
                    continue
                by_kind: dict[Any, Any] = energy if isinstance(energy, dict) else {None: energy}
                for kind, value in by_kind.items():
                    term.slots[species, crystal.of_kind(kind)] = self.program.slot(value)
        return term

    def _add_interaction(self, number: int) -> None:
        term = self.keys.interactions[number]
        with located("between"):
            one, other = (self.keys.number_of(name, real=True) for name in term.between)
        profiles = profiles_of(term, (one, other), self.program, self.grid, self.warnings)
        parts = [self._on_the_lattice(number, profile) for profile in profiles]
        if parts and not any(each.is_felt for each in parts):
            raise InputError(f"no two sites of this lattice feel it. {WHICH_SHELLS}")
        if not all(each.is_felt for each in parts):
            self.warnings.append(
                f"No two sites feel one shell of interaction {number}. {WHICH_SHELLS}."
            )
        self.interactions += parts

    def _on_the_lattice(self, number: int, profile: Profile) -> Interaction:
        """Couplings have a weight for every two sites of the cell, so a large cell lists more."""
        grid, basis = self.grid, self.grid.crystal.basis
        if not profile.has_kind:
            return Interaction(number, profile, pairs_of(profile, grid))
        cells = math.prod(map(len, grid.offsets_within(profile.reach)))
        if not (profile.images or profile.is_directed) and cells <= _MOST_CELLS_TO_LIST:
            with suppress(TooManyPairs):
                pairs = pairs_of(profile, grid)
                if len(pairs) <= MOST_NEAR * max(basis / 4, 1) * basis * len(set(profile.species)):
                    return Interaction(number, profile, pairs)
        return Interaction(number, profile, None, couplings_of(profile, grid, len(self.keys.names)))

    def _coulomb(self) -> Coupling | None:
        keys, program = self.keys, self.program
        self.charges = np.zeros(len(keys.names))
        if not keys.charges:
            return None
        for name, charge in keys.charges.items():
            with located(f"charges.{name}"):
                self.charges[keys.number_of(name, real=True)] = program.fixed(charge)
        key = "permittivity" if keys.bjerrum_length is None else "bjerrum_length"
        with located(key):
            slot = program.slot(given := getattr(keys, key))
            values = [program.at(time)[slot] for time in program.knots]
            if min(values) < 0:
                raise InputError("may not be negative")
            if key == "bjerrum_length" and not any(values):
                return None  # they carry a current, and do not feel each other
            form = f"{_COULOMB!r} / ({{}})" if key == "permittivity" else "({}) / beta"
            slot = program.slot(form.format(given))
        with located("charges"):
            return coulomb(self.grid, self.charges, slot)

    def _gather(self, interactions: list[Interaction]) -> None:
        listed = (each.pairs for each in interactions if each.pairs is not None)
        self.pairs = ListedPairs.of(self.grid, len(self.keys.names), listed)
        self.couplings = [coupling for each in interactions for coupling in each.couplings]
        self.couplings += [self.coulomb] if self.coulomb else []
        self.lateral_terms: list[EnergyTerm] = [self.pairs, *self.couplings]  # those of I

    def _require_comparable_energies(self) -> None:
        """Fields are sums, in which a huge energy would round the others away."""
        for numbers in map(self.program.at, self.program.knots):
            sizes = np.abs(numbers[self.beta] * self.pairs.energies(numbers))
            with located("interactions"):
                limits.require_comparable(sizes)
                for each in self.couplings:  # an FFT's rounding reaches every site
                    most = (
                        np.abs(each.weights).max()
                        * np.abs(np.outer(each.target, each.source)).max()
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
            if each.profile.has_kind:
                exact = each.couplings or couplings_of(each.profile, self.grid, len(self.charges))
                mixed = [
                    averaged(c, block).scaled(1 - exact_share) for c in exact if exact_share < 1
                ]
                mixed += [coupling.scaled(exact_share) for coupling in exact if exact_share]
                each = each._replace(pairs=None, couplings=mixed)
            interactions.append(each)
        rules = copy.copy(self)
        rules._gather(interactions)
        return rules

    def _add_process(self, name: str, written: Process) -> None:
        species, slots, by_site = [], [], None
        for key in ("before", "after"):
            with located(key):
                species.append(tuple(map(self.keys.number_of, getattr(written, key))))
        for key in ("rate", "barrier", "alpha"):
            with located(key):
                if isinstance(value := getattr(written, key), np.ndarray):
                    by_site, value = self.by_site(value), 0.0
                slots.append(self.program.slot(value))
        (before, after), (rate, barrier, alpha) = species, slots
        where = written.at, written.shell, written.offsets, written.symmetric
        process = DirectedProcess(
            name,
            name,
            before,
            after,
            False,
            LAWS[written.law],
            rate,
            barrier,
            alpha,
            by_site,
            Geometry(len(before), *where),
            self.grid,
        )
        if process.geometry.by_shell and process.length > self.grid.diameter:
            problem = f"lies {process.length:.4g} away, which is beyond the whole lattice"
            raise InputError(problem, "shell")
        if not process.placements:
            raise InputError(
                "has no placement on this lattice; check its at, offsets and the shape"
            )
        self.processes.append(process)
        if written.reverse:
            if (reverse := f"{name} (reverse)") in self.keys.processes:
                raise InputError(f"would add {reverse!r}, and that name is taken", "reverse")
            self.processes.append(
                replace(process, name=reverse, before=after, after=before, is_reverse=True)
            )

    @cached_property
    def touched(self) -> Array:
        """By species and site of the cell, whether some process puts it there or takes it away."""
        touched = np.zeros(self.pairs.reach.shape, bool)
        for process in self.processes:
            for species in (process.before, process.after):
                touched[np.take(species, process.changed), process.basis[:, process.changed]] = True
        return touched

    def energy(self, states: Array, numbers: Array) -> Array:
        """E of each state."""
        terms = (self.site_energy, *self.lateral_terms)
        return np.sum([term.energy(states, numbers) for term in terms], axis=0)

    def varies_by_site(self, process: DirectedProcess) -> bool:
        """Whether its rate depends on an array over the lattice."""
        has_array = not self.site_energy.by_site.keys().isdisjoint(process.involved)
        return process.barrier_by_site is not None or (process.feels.site_change and has_array)

    def placements_a_cell(self, process: DirectedProcess) -> float:
        fits = (p.share * self.grid.copies([s.cell for s in p.pattern]) for p in process.placements)
        return float(sum(fits) / self.grid.cells)
