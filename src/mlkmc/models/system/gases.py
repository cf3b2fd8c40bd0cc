"""What a system's gases do to the prefactors and the energy of a step."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.models.system.expressions import ADD, CONSTANTS, DIVIDE, MULTIPLY, POWER, Program
from mlkmc.models.system.ideal_gas import molecule_of
from mlkmc.models.system.molecules import Gas
from mlkmc.models.system.thermochemistry import Molecule, chemical_potential, harmonic


class GasSlots(NamedTuple):
    pressure: int
    energy: int
    mu: int


def has_a_unit(pressure: float | str, program: Program) -> bool:
    """Whether it doubles with the units of pressure, as `2 * atm` does and `p / bar` does not."""
    values = []
    for scale in (1, 2):
        units = {unit: scale * CONSTANTS[unit] for unit in ("Pa", "bar", "atm")}
        trial = Program({**units, **program.parameters})
        slot = trial.slot(pressure)
        values.append(np.array([trial.at(time)[slot] for time in trial.knots]))
    for power in (0, 1):
        if np.allclose(values[1], 2**power * values[0], rtol=1e-9, atol=0):
            return bool(power)
    raise InputError("mixes units; give a bare number in bar, or a number times Pa, bar or atm")


class Gases:
    """Each method takes a step's molecules by gas, and gives a slot."""

    def __init__(self, gases: Mapping[str, Gas], program: Program) -> None:
        self.program, self.slots = program, dict[str, GasSlots]()
        self.molecules: dict[str, Molecule] = {}
        for name, gas in gases.items():
            slots = []
            for key in GasSlots._fields:
                with located(f"gases.{name}.{key}"):
                    slots.append(program.slot(getattr(gas, key)))
            with located(f"gases.{name}.pressure"):
                if has_a_unit(gas.pressure, program):
                    slots[0] = program.combined(DIVIDE, slots[0], program.slot(CONSTANTS["bar"]))
            if gas.molecule:
                with located(f"gases.{name}"):
                    self.molecules[name] = molecule = molecule_of(gas)
                rigid = chemical_potential(molecule._replace(vibrations=()), is_classical=True)
                vibrating = harmonic(program, molecule.vibrations)
                slots[2] = program.combined(ADD, program.slot(rigid), vibrating)
            self.slots[name] = GasSlots(*slots)
            if (least := min(program.at(time)[slots[0]] for time in program.knots)) < 0:
                raise InputError(f"may not be negative; got {least:g}", f"gases.{name}.pressure")

    @property
    def pressures(self) -> dict[str, float]:
        """In bar, at time 0."""
        numbers = self.program.at(0)
        return {name: float(numbers[slots.pressure]) for name, slots in self.slots.items()}

    def _each(self, molecules: Mapping[str, float], key: str, operation: int) -> list[int]:
        return [
            self.program.combined(
                operation, getattr(self.slots[name], key), self.program.slot(float(count))
            )
            for name, count in molecules.items()
            if name in self.slots
        ]

    def _all(self, operation: int, first: int, others: list[int]) -> int:
        return reduce(
            lambda one, other: self.program.combined(operation, one, other), others, first
        )

    def sum_of(self, key: str, molecules: Mapping[str, float], sign: int) -> int:
        signed = {name: sign * count for name, count in molecules.items()}
        return self._all(ADD, self.program.slot(0.0), self._each(signed, key, MULTIPLY))

    def with_pressures(self, rate: int, molecules: Mapping[str, float], sign: int) -> int:
        """A rate times the pressures of the gases that are taken, by the step or with -1 by its
        reverse."""
        taken = {name: -sign * count for name, count in molecules.items() if sign * count < 0}
        return self._all(MULTIPLY, rate, self._each(taken, "pressure", POWER))
