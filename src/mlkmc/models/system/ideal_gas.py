"""A gas's molecular constants, from its geometry and its frequencies."""

import itertools
from collections import Counter
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from mlkmc.checks import InputError, located, suggestion
from mlkmc.lattice.arrays import Array
from mlkmc.models.system.molecules import Gas, Structure, require_stable
from mlkmc.models.system.thermochemistry import MOLECULES, Molecule, rotational_constants

_SAME_PLACE = 0.08  # Å
_LINEAR = 1e-3  # the least moment of inertia, over the largest
_TRIPLETS = ({"O": 2}, {"O": 1}, {"S": 2}, {"S": 1, "O": 1})


@lru_cache
def _named(name: str) -> Structure:
    from ase.build import molecule  # slow to import, and seldom needed
    from ase.collections import g2

    try:
        return Structure.of(molecule(name))
    except (KeyError, RuntimeError):
        hint = f"{suggestion(name, g2.names)}" if len(name) < 12 else "give {file: PATH}"
        raise InputError(f"ASE knows no molecule {name!r:.60}; {hint}") from None


def structure_of(gas: Gas) -> Structure:
    assert gas.molecule
    with located("molecule"):
        return _named(gas.molecule) if isinstance(gas.molecule, str) else gas.molecule


def _symmetry_number(places: Array, masses: Array, axes: int) -> int:
    """The rotations about the centre of mass that leave a molecule as it is."""
    is_alike = np.isclose(masses[:, None], masses, rtol=1e-4)

    def is_unchanged(moved: Array) -> bool:
        is_near = np.linalg.norm(moved[:, None] - places, axis=2) < _SAME_PLACE
        return bool((is_near & is_alike).any(axis=1).all())

    if axes < 3:
        return 1 + (axes == 1 and is_unchanged(-places))
    first = int(np.linalg.norm(places, axis=1).argmax())
    second = int(np.linalg.norm(np.cross(places[first], places), axis=1).argmax())
    ours, count = places[[first, second]], 0
    for pair in itertools.product(*(np.flatnonzero(is_alike[each]) for each in (first, second))):
        theirs = places[[*pair]]
        if np.abs(theirs @ theirs.T - ours @ ours.T).max() < 2 * _SAME_PLACE * np.abs(ours).max():
            rotation = Rotation.align_vectors(theirs, ours)[0]
            is_onto = np.abs(rotation.apply(ours) - theirs).max() < _SAME_PLACE
            count += bool(is_onto) and is_unchanged(rotation.apply(places))
    return count


def _vibrations(gas: Gas, count: int) -> tuple[float, ...]:
    """Of more than it has, the highest are taken, as in ASE. An empty list leaves them out."""
    if gas.frequencies is not None:
        if 0 < len(gas.frequencies) < count:
            raise InputError(f"lists {len(gas.frequencies)}, and this molecule has {count}")
        return require_stable(tuple(sorted(gas.frequencies, reverse=True)[:count]))
    if not count:
        return ()
    if not (isinstance(gas.molecule, str) and gas.molecule in MOLECULES):
        raise InputError(f"this key is required, but for the names {', '.join(MOLECULES)}")
    return tuple(MOLECULES[gas.molecule].vibrations)


def molecule_of(gas: Gas) -> Molecule:
    from ase import Atoms  # slow to import, and seldom needed

    structure = structure_of(gas)
    atoms = Atoms(structure.symbols, structure.positions, masses=structure.masses)
    masses, elements = atoms.get_masses(), Counter(structure.symbols)
    moments = atoms.get_moments_of_inertia()
    axes = 0 if len(atoms) == 1 else 1 if moments[0] < _LINEAR * moments[2] else 3
    if axes and not moments[2] > 0:
        raise InputError("has all its atoms in one place", "molecule")
    with located("frequencies"):
        vibrations = _vibrations(gas, max(3 * len(atoms) - 5 - (axes == 3), 0))
    places = atoms.positions - atoms.get_center_of_mass()
    unpaired = structure.moment or (2 if elements in _TRIPLETS else atoms.numbers.sum() % 2)
    return Molecule(
        atoms.get_chemical_formula(),
        gas.symmetry or _symmetry_number(places, masses, axes),
        rotational_constants(moments[3 - axes :]),
        vibrations,
        [(1 + round(unpaired if gas.spin is None else 2 * gas.spin), 0)],
        float(masses.sum()),
    )
