"""Prefactors from thermochemistry. Vibrations enter only here, and never the energies."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.models.system.expressions import ADD, CONSTANTS, EXP, MULTIPLY, SUBTRACT
from mlkmc.models.system.gases import Gases
from mlkmc.models.system.keys import SystemKeys
from mlkmc.models.system.occupants import Occupants
from mlkmc.models.system.parts import Entries
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.records import Process
from mlkmc.models.system.thermochemistry import harmonic, mass_of

Modes = tuple[float, ...]
ATTEMPT_FREQUENCY = CONSTANTS["kB"] / CONSTANTS["h"]  # for each kelvin


class Prefactors:
    """Its methods give slots. A prefactor here is at 1 bar of each gas."""

    def __init__(self, keys: SystemKeys, occupants: Occupants, gases: Gases) -> None:
        self.keys, self.occupants, self.gases, self.program = keys, occupants, gases, gases.program
        for name, given in keys.frequencies.items():
            for kind in given if isinstance(given, dict) else ():
                with located(f"frequencies.{name}"):
                    occupants.grid.crystal.of_kind(kind)
        self._of_modes: dict[Modes, int] = {}

    def particles(self, entries: Entries, placed: Placements) -> Iterator[tuple[str, int]]:
        """Those that a process takes: each one's species, and the site of its first part."""
        for species, sites in self.occupants.parts.whole_particles(entries):
            if species and placed.changes[0, sites[0]]:
                yield self.keys.names[species], sites[0]

    def modes_of(self, entries: Entries, placed: Placements) -> list[Modes | None]:
        """By placement, the vibrations of those together; None where some kind of site has none."""
        kinds = self.occupants.grid.crystal.kinds
        found: list[Modes | None] = [()] * len(placed.weight)
        for name, site in self.particles(entries, placed):
            given = self.keys.frequencies.get(name, ())
            by_kind = [given.get(kind) if isinstance(given, dict) else given for kind in kinds]
            own = self.occupants.kind_of(placed.asks[:, site], placed.basis[:, site]).tolist()
            found = [
                None if old is None or by_kind[kind] is None else tuple(sorted(old + by_kind[kind]))
                for old, kind in zip(found, own, strict=True)
            ]
        return found

    def harmonic(self, modes: Modes) -> int:
        if modes not in self._of_modes:
            self._of_modes[modes] = harmonic(self.program, modes)
        return self._of_modes[modes]

    def _vibrations(self, entries: Entries, placed: Placements) -> int:
        found = set(self.modes_of(entries, placed) if self.keys.frequencies else [])
        if None in found or len(found) > 1:
            names = " or ".join(dict.fromkeys(name for name, _ in self.particles(entries, placed)))
            problem = (
                "has no frequencies on some" if None in found else "vibrates differently on the"
            )
            raise InputError(
                f"{names} {problem} kinds of site where this happens; write a process for each "
                "kind, with at"
            )
        return self.harmonic((found and found.pop()) or ())

    def _times_exp(self, rate: int, *free_energies: int) -> int:
        """A rate times the exponential of beta times their sum."""
        program = self.program
        total = reduce(lambda one, other: program.combined(ADD, one, other), free_energies)
        exponent = program.combined(MULTIPLY, program.named("beta"), total)
        return program.combined(MULTIPLY, rate, program.combined(EXP, exponent, exponent))

    def _of_sticking(self, written: Process) -> int:
        taken = {gas: -count for gas, count in written.gas.items() if count < 0}
        if [*taken.values()] != [1] or not taken.keys() <= self.keys.gases.keys():
            problem = "is for a process that takes one molecule, of a gas that gases lists"
            raise InputError(problem, "sticking")
        (gas,), program, slots = taken, self.program, []
        if gas not in self.gases.molecules and gas not in self.keys.formulas:
            raise InputError(
                f"needs the mass of {gas}: give it a molecule or a formula", "sticking"
            )
        molecule = self.gases.molecules.get(gas)
        mass = CONSTANTS["amu"] * (molecule.mass if molecule else mass_of(self.keys.formulas[gas]))
        for key, most in (("sticking", 1), ("area", np.inf)):
            with located(key):
                slots.append(program.slot(getattr(written, key)))
                if not 0 <= (value := program.at(0)[slots[-1]]) <= most:
                    raise InputError(f"must be from 0 to {most:g}; got {value:g}")
        flux = CONSTANTS["bar"] / math.sqrt(2 * math.pi * mass * CONSTANTS["kB"])
        hits = program.combined(MULTIPLY, slots[1], program.slot(f"{flux!r} / sqrt(T)"))
        return program.combined(MULTIPLY, slots[0], hits)

    def forward(self, rate: int, written: Process, before: Entries, placed: Placements) -> int:
        program = self.program
        if written.sticking is not None:
            return program.combined(MULTIPLY, rate, self._of_sticking(written))
        if written.transition_state is None:
            return rate
        taken = {gas: count for gas, count in written.gas.items() if count < 0}
        below = program.combined(
            SUBTRACT, self._vibrations(before, placed), self.harmonic(written.transition_state)
        )
        rate = program.combined(MULTIPLY, rate, program.slot(f"{ATTEMPT_FREQUENCY!r} * T"))
        return self._times_exp(rate, below, self.gases.sum_of("mu", taken, -1))

    def balanced(
        self, forward: int, written: Process, sides: tuple[Entries, Entries], placed: Placements
    ) -> int:
        """That of a reverse which is in equilibrium with the gases and the vibrations."""
        if written.gas.keys().isdisjoint(self.keys.gases) and not self.keys.frequencies:
            return forward
        before = self._vibrations(sides[0], placed)
        gained = self.program.combined(
            SUBTRACT, self._vibrations(sides[1], placed.undone()), before
        )
        return self._times_exp(forward, gained, self.gases.sum_of("mu", written.gas, 1))
