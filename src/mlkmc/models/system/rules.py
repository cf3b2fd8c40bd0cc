"""A system with its names looked up and its numbers in slots: what samplers and solvers read."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import constants as si

from mlkmc.checks import InputError, located
from mlkmc.lattice.crystal import Crystal, Grid, crystal_of
from mlkmc.lattice.placements import Geometry, Placement, placements
from mlkmc.lattice.stencil import Array
from mlkmc.models.system.expressions import CONSTANTS, FUNCTIONS, Program
from mlkmc.models.system.lattices import BUILT_IN
from mlkmc.models.system.records import ARRHENIUS, CONSTANT, LAWS, Cell, Process
from mlkmc.models.system.terms.couplings import (
    Coupling,
    averaged,
    coulomb,
    couplings_of,
    offsets_within,
)
from mlkmc.models.system.terms.pairs import Pairs, Profile, joined, pairs_of, profiles_of

if TYPE_CHECKING:
    from mlkmc.models.system.system import System

MOST_NEAR = 8  # sites that a term with a kind may reach, and still be a list of pairs
_MOST_CELLS_TO_LIST = 125
_COULOMB = si.e / (4 * math.pi * si.epsilon_0 * si.angstrom)  # eV Å


class Step(NamedTuple):
    """A process as written, or its reverse. `rate`, `barrier` and `alpha` are slots."""

    name: str
    written: str  # the name of the process as written
    before: tuple[int, ...]
    after: tuple[int, ...]
    is_reverse: bool
    law: int
    rate: int
    barrier: int
    barrier_by_site: Array | None
    alpha: int
    geometry: Geometry
    placements: tuple[Placement, ...]

    @property
    def changed(self) -> list[int]:
        return [i for i, species in enumerate(self.before) if species != self.after[i]]

    @property
    def involved(self) -> list[int]:
        """The species on the sites that change, before and after."""
        return [side[i] for side in (self.before, self.after) for i in self.changed]

    @property
    def feels_pairs(self) -> bool:
        return self.is_reverse or self.law != CONSTANT

    @property
    def feels_sites(self) -> bool:
        return self.is_reverse or self.law not in (CONSTANT, ARRHENIUS)


class Rules:
    def __init__(self, system: System) -> None:
        self.doubts: list[str] = []
        self.program = program = self._program(system)
        self.beta, self.temperature = (
            program.named("beta"),
            system.temperature and program.named("T"),
        )
        with located("lattice"):
            crystal = self._crystal(system)
        missing = 3 - len(system.shape)
        wraps = system.periodic * (len(system.shape) // len(system.periodic))
        self.grid = Grid(crystal, system.shape + (1,) * missing, wraps + (False,) * missing)
        self.state_shape = system.shape + (crystal.basis,) * (crystal.basis > 1)

        self.zero = program.slot(0.0)
        self.site_energy = np.full((len(system.names), crystal.basis), self.zero)  # slots
        self.energy_by_site: dict[int, Array] = {}
        for name, energy in system.energies.items():
            with located(f"energies.{name}"):
                self._add_energy(system.number_of(name, real=True), energy)
        self.profiles: list[Profile] = []
        self._parts: list[Pairs | list[Coupling]] = []  # for each profile
        for index in range(len(system.interactions)):
            self._add_term(system, index)
        self.coulomb = self._coulomb(system)
        self._gather(self._parts)
        self.steps: list[Step] = []
        for name, process in system.processes.items():
            with located(f"processes.{name}"):
                self._add_process(system, name, process)

    @staticmethod
    def _program(system: System) -> Program:
        for name in system.parameters:
            if not name.isidentifier() or name in ("T", "beta", *FUNCTIONS):
                hint = "; set temperature or beta in the model" * (name in ("T", "beta"))
                raise InputError(f"is not free as a parameter's name{hint}", f"parameters.{name}")
        # The key and the name of the one that is given, which is looked at first.
        key, name = ("beta", "beta") if system.temperature is None else ("temperature", "T")
        heat: dict[str, Any] = {
            "beta": 1.0 if system.beta is None else system.beta,
            "T": "1 / beta",
        }
        if system.temperature is not None:
            heat = {"T": system.temperature, "beta": f"1 / ({CONSTANTS['kB']!r} * T)"}
        program = Program(system.parameters | heat)
        for each in system.parameters:
            with located(f"parameters.{each}"):
                program.named(each)
        with located(key):
            slot = program.named(name)
            least = min(program.at(time)[slot] for time in program.knots)
            if least < 0 or (least == 0 and name == "T"):
                raise InputError(f"must be above 0; got {least:g}")
        return program

    def _crystal(self, system: System) -> Crystal:
        cell, scale = system.lattice, 1.0
        if isinstance(cell, str):
            cell = Cell.model_validate(BUILT_IN[cell])
            scale = 1.0 if system.spacing is None else self.program.fixed(system.spacing)
        elif system.spacing is not None:
            raise InputError("has its own lengths; spacing is for the built-in lattices")
        if scale <= 0:
            raise InputError(f"needs a spacing above 0; got {scale:g}")
        sides, vectors = len(system.shape), len(cell.vectors)
        if sides > vectors or (sides < vectors and isinstance(system.lattice, str)):
            raise InputError(f"has {vectors} vectors, so shape needs {vectors} sides; got {sides}")

        def numbers(rows: Any, factor: float = 1.0) -> tuple[tuple[float, ...], ...]:
            return tuple(tuple(factor * self.program.fixed(x) for x in row) for row in rows)

        sites = tuple((kind, numbers(rows)) for kind, rows in cell.sites.items())
        return crystal_of(numbers(cell.vectors, scale), sites, sides)

    def by_site(self, values: Array) -> Array:
        """An array over the lattice, flat, in the order of the sites' numbers."""
        if values.shape != self.state_shape:
            raise InputError(f"has shape {values.shape}, but the lattice has {self.state_shape}")
        return values.ravel()

    def _add_energy(self, species: int, energy: Any) -> None:
        if isinstance(energy, np.ndarray):
            self.energy_by_site[species] = self.by_site(energy)
            return
        by_kind: dict[Any, Any] = energy if isinstance(energy, dict) else {None: energy}
        for kind, value in by_kind.items():
            self.site_energy[species, self.grid.crystal.of_kind(kind)] = self.program.slot(value)

    def _gather(self, parts: list[Pairs | list[Coupling]]) -> None:
        self.pairs = joined([part for part in parts if isinstance(part, Pairs)])
        self.couplings = [each for part in parts if isinstance(part, list) for each in part]
        self.couplings += [self.coulomb] if self.coulomb else []

    def averaged(self, q: int, exact_share: float = 0.0) -> Rules:
        """Those of ml, or of an energy that is partly ml's and partly exact."""
        size, parts = len(self.grid.crystal.vectors), []
        block = (q,) * size + (1,) * (3 - size)
        for profile, part in zip(self.profiles, self._parts, strict=True):
            if profile.has_kind:
                exact = part if isinstance(part, list) else self._couplings_of(profile)
                part = [
                    averaged(c, block).scaled(1 - exact_share) for c in exact if exact_share < 1
                ]
                part += [each.scaled(exact_share) for each in exact if exact_share]
            parts.append(part)
        rules = copy.copy(self)
        rules._gather(parts)
        return rules

    def _couplings_of(self, profile: Profile) -> list[Coupling]:
        return couplings_of(profile, self.grid, len(self.site_energy))

    def _part_of(self, profile: Profile) -> Pairs | list[Coupling]:
        """A list of pairs for a term that reaches few sites, and arrays for any other."""
        if not profile.has_kind:
            return pairs_of(profile, self.grid)
        basis, cells = self.grid.crystal.basis, map(len, offsets_within(self.grid, profile.reach))
        if not (profile.images or profile.is_directed) and math.prod(cells) <= _MOST_CELLS_TO_LIST:
            pairs = pairs_of(profile, self.grid)
            if len(pairs.slot) <= MOST_NEAR * basis * len(set(profile.species)):
                return pairs
        return self._couplings_of(profile)

    def _coulomb(self, system: System) -> Coupling | None:
        self.charges = charges = np.zeros(len(system.names))
        if not system.charges:
            return None
        for name, charge in system.charges.items():
            with located(f"charges.{name}"):
                charges[system.number_of(name, real=True)] = self.program.fixed(charge)
        key = "permittivity" if system.bjerrum_length is None else "bjerrum_length"
        with located(key):
            program, given = self.program, getattr(system, key)
            slot = program.slot(given)
            if min(program.at(time)[slot] for time in program.knots) < 0:
                raise InputError("may not be negative")
            if key == "bjerrum_length" and not any(program.at(t)[slot] for t in program.knots):
                return None  # they carry a current, and do not feel each other
            form = f"{_COULOMB!r} / ({{}})" if key == "permittivity" else "({}) / beta"
            slot = program.slot(form.format(given))
        with located("charges"):
            return coulomb(self.grid, charges, slot)

    def _add_term(self, system: System, index: int) -> None:
        term = system.interactions[index]
        with located(f"interactions.{index}"):
            with located("between"):
                one, other = (system.number_of(name, real=True) for name in term.between)
            profiles = profiles_of(term, (one, other), self.program, self.grid, self.doubts)
            parts = list(map(self._part_of, profiles))
            reached = [
                len(part.slot) > 0 if isinstance(part, Pairs) else part[0].kernel.any()
                for part in parts
            ]
            where = (
                "Distances are in the lattice's unit of length, and shells are those of the whole "
                "lattice, whatever at allows"
            )
            if parts and not any(reached):
                raise InputError(f"no two sites of this lattice feel it. {where}")
        if not all(reached):
            self.doubts.append(f"No two sites feel one shell of interaction {index}. {where}.")
        self.profiles += profiles
        self._parts += parts

    def _add_process(self, system: System, name: str, process: Process) -> None:
        species, slots, by_site = [], [], None
        for key in ("before", "after"):
            with located(key):
                species.append(tuple(map(system.number_of, getattr(process, key))))
        for key in ("rate", "barrier", "alpha"):
            with located(key):
                if isinstance(value := getattr(process, key), np.ndarray):
                    by_site, value = self.by_site(value), 0.0
                slots.append(self.program.slot(value))
        before, after = species
        changes = list(zip(before, after, strict=True))
        geometry = Geometry(
            len(before), process.at, process.shell, process.offsets, process.symmetric
        )
        found = placements(self.grid, geometry, tuple(map(changes.index, changes)))
        if not found:
            raise InputError(
                "has no placement on this lattice; check its at, offsets and the shape"
            )
        rate, barrier, alpha = slots
        law = LAWS.index(process.law)
        step = Step(
            name, name, before, after, False, law, rate, barrier, by_site, alpha, geometry, found
        )
        self.steps.append(step)
        if process.reverse:
            if (reverse := f"{name} (reverse)") in system.processes:
                raise InputError(f"would add {reverse!r}, and that name is taken", "reverse")
            self.steps.append(
                step._replace(name=reverse, before=after, after=before, is_reverse=True)
            )

    def varies_by_site(self, step: Step) -> bool:
        """Whether a step's rate depends on an array over the lattice."""
        has_array = not self.energy_by_site.keys().isdisjoint(step.involved)
        return step.barrier_by_site is not None or (step.feels_sites and has_array)

    def placements_a_cell(self, step: Step) -> float:
        copies = (
            p.share * self.grid.copies([site.cell for site in p.pattern]) for p in step.placements
        )
        return float(sum(copies) / np.prod(self.grid.sides))
