"""Free energies from molecular constants, as expressions in T, which follow sweeps and ramps.

Each is in eV. A gas is ideal, and is a rigid rotor with harmonic vibrations.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import constants as si

from mlkmc.models.system.expressions import ADD, Program

_KB = si.k / si.e
PER_CM = 100 * si.h * si.c / si.e  # eV


class Molecule(NamedTuple):
    formula: str
    symmetry: int
    rotations: Sequence[
        float
    ]  # constants in 1/cm: none for an atom, one if it is linear, or else three
    vibrations: Sequence[float]  # in 1/cm
    levels: Sequence[tuple[int, float]] = ((1, 0),)  # electronic ones: states, and energy in 1/cm
    mass: float = 0.0  # in amu, if not that of the formula

    def in_geometry(self, atoms: Any) -> "Molecule":
        """With the rotational constants of these ase.Atoms."""
        moments = atoms.get_moments_of_inertia()[-len(self.rotations) :]
        return self._replace(rotations=rotational_constants(moments))


def rotational_constants(moments: Any) -> list[float]:
    """In 1/cm, from moments of inertia in amu Å²."""
    return [float(si.hbar**2 / (2e-20 * each * si.atomic_mass) / si.e / PER_CM) for each in moments]


# Measured constants. The vibrations of a diatomic are harmonic ones, and the others fundamentals.
_C2H4 = (3026, 1623, 1342, 1023, 3103, 1236, 949, 943, 3106, 826, 2989, 1444)
_CH3CHO = (3014, 2923, 2716, 1743, 1433, 1395, 1352, 1114, 867, 509, 2964, 1431, 1102, 764, 150)
_ETHANOL = (3653, 2984, 2939, 2900, 1490, 1464, 1412, 1371, 1256, 1091, 1028, 888, 417, 2991, 2910)
MOLECULES = {
    each.formula: each
    for each in (
        Molecule("H2", 2, [59.32], [4401]),
        Molecule("N2", 2, [1.9896], [2359]),
        Molecule("O2", 2, [1.4377], [1580], [(3, 0)]),
        Molecule("Cl2", 2, [0.2408], [557]),
        Molecule("CO", 1, [1.9225], [2170]),
        Molecule("NO", 1, [1.696], [1904], [(2, 0), (2, 121)]),
        Molecule("HCl", 1, [10.44], [2991]),
        Molecule("CO2", 2, [0.3902], [667, 667, 1333, 2349]),
        Molecule("H2O", 2, [27.88, 14.52, 9.28], [3657, 1595, 3756]),
        Molecule("NO2", 2, [8.001, 0.4337, 0.4104], [1318, 750, 1618], [(2, 0)]),
        Molecule("NH3", 3, [9.944, 9.944, 6.196], [3337, 950, 3444, 3444, 1627, 1627]),
        Molecule("CH4", 12, [5.241] * 3, [2917, 1534, 1534, 3019, 3019, 3019, 1306, 1306, 1306]),
        Molecule("C2H4", 4, [4.865, 1.001, 0.828], _C2H4),
        Molecule("CH3CHO", 1, [1.888, 0.339, 0.303], _CH3CHO),
        Molecule("CH3CH2OH", 1, [1.164, 0.312, 0.271], (*_ETHANOL, 1446, 1275, 1161, 812)),
    )
}


def mass_of(formula: str) -> float:
    """In amu."""
    from ase.data import atomic_masses, atomic_numbers  # slow to import, and seldom needed
    from ase.symbols import string2symbols

    return float(sum(atomic_masses[atomic_numbers[each]] for each in string2symbols(formula)))


def zero_point_energy(vibrations: Sequence[float]) -> float:
    return sum(vibrations) * PER_CM / 2


def of_vibrations(vibrations: Sequence[float]) -> str:
    """Their free energy, above their zero-point energy."""
    terms = (
        f"{count} * " * (count > 1) + f"log(1 - exp(-{wavenumber * PER_CM / _KB:.7g} / T))"
        for wavenumber, count in Counter(vibrations).items()
    )
    return f"{_KB!r} * T * ({' + '.join(terms) or 0})"


def harmonic(program: Program, vibrations: Sequence[float]) -> int:
    """The slot of their whole free energy. A large molecule's would not fit in one expression."""
    total = program.slot(float(zero_point_energy(vibrations)))
    for wavenumber, count in Counter(vibrations).items():
        total = program.combined(ADD, total, program.slot(of_vibrations([wavenumber] * count)))
    return total


def chemical_potential(molecule: Molecule, is_classical: bool = False) -> str:
    """At 1 bar, above its lowest level: H(T) - H(0) - T S(T). ASE's rotor is classical."""
    kelvin = np.array(molecule.rotations) * PER_CM / _KB
    mass = (molecule.mass or mass_of(molecule.formula)) * si.atomic_mass
    states = (2 * math.pi * mass * si.k / si.h**2) ** 1.5 * si.k / si.bar / molecule.symmetry
    if not len(kelvin):
        power, quantum = 2.5, 0
    elif len(kelvin) == 1:
        states, power, quantum = states / kelvin[0], 3.5, kelvin[0] / 3
    else:
        states, power = states * math.sqrt(math.pi / kelvin.prod()), 4
        quantum = (2 * kelvin.sum() - (kelvin.prod() / kelvin**2).sum()) / 12
    factors = [f"{states:.9g} * T**{power}"] + [f"(1 + {quantum:.4g} / T)"] * (not is_classical)
    levels = (
        f"{count} * exp(-{energy * PER_CM / _KB:.5g} / T)" if energy else str(count)
        for count, energy in molecule.levels
    )
    factors.append(f"({' + '.join(levels)})")
    return f"{of_vibrations(molecule.vibrations)} - {_KB!r} * T * log({' * '.join(factors)})"
