"""Gases and vibrations as users give them: lists, names, files, or ASE's own objects."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from mlkmc.checks import (
    Checked,
    Count,
    FrozenDict,
    InputError,
    NonNegative,
    Number,
    Positive,
    as_number,
    located,
    plain_keys,
)
from mlkmc.formats.structures import read_atoms
from mlkmc.models.fields import AS_PLAIN, Names, as_name
from mlkmc.models.system.expressions import Value
from mlkmc.models.system.thermochemistry import PER_CM

_HIGHEST = 6000  # 1/cm; H2 has 4400
_MOST_ATOMS = 200


def _wavenumber(value: Any) -> float:
    if isinstance(value, str) and (imaginary := re.fullmatch(r"(.*[\d.]) ?[ij]", value.strip())):
        return -abs(_wavenumber(imaginary[1]))
    if isinstance(value, complex):
        return -abs(value.imag) if abs(value.imag) > abs(value.real) else float(value.real)
    if not isinstance(number := as_number(value), int | float) or not np.isfinite(number):
        raise InputError(f"must be a list of frequencies in 1/cm; got {value!r:.80}")
    return float(number)


def as_frequencies(value: Any) -> tuple[float, ...]:
    """In 1/cm. An imaginary one is negative."""
    if hasattr(value, "vib_energies") or hasattr(value, "get_energies"):
        kind = type(value).__name__
        if kind.endswith("Thermo") and kind not in ("HarmonicThermo", "IdealGasThermo"):
            raise InputError(f"takes harmonic vibrations, and this is ASE's {kind}")
        energies = value.vib_energies if hasattr(value, "vib_energies") else value.get_energies()
        value = np.array(energies, complex) / PER_CM
    items = value.tolist() if isinstance(value, np.ndarray) else value
    found = tuple(map(_wavenumber, items if isinstance(items, list | tuple) else [items]))
    if found and not 1 < (highest := max(map(abs, found))) < _HIGHEST:
        raise InputError(f"must be in 1/cm, and not in eV or Hz; the highest is {highest:g}")
    return found


def require_stable(frequencies: tuple[float, ...], imaginary: int = 0) -> tuple[float, ...]:
    """The real ones, of a state that may have so many others."""
    real = tuple(each for each in frequencies if each > 0)
    if 0 in frequencies or len(frequencies) - len(real) > imaginary:
        allowed = "one imaginary frequency at most" if imaginary else "no imaginary frequency"
        raise InputError(
            f"may have {allowed}, and none of 0; relax the structure further, or put a small real "
            "one in the place of each"
        )
    return real


def _as_adsorbate(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return require_stable(as_frequencies(value))
    by_kind = {}
    for kind, each in value.items():
        with located(str(kind)):
            by_kind[as_name(kind)] = require_stable(as_frequencies(each))
    return FrozenDict(by_kind)


def _as_transition_state(value: Any) -> tuple[float, ...] | None:
    return None if value is None else require_stable(as_frequencies(value), imaginary=1)


_Listed = list[float | str]
AdsorbateFrequencies = Annotated[
    Any,
    PlainValidator(_as_adsorbate, json_schema_input_type=_Listed | dict[str, _Listed]),
    AS_PLAIN,
]
TransitionState = Annotated[
    tuple[float, ...] | None,
    PlainValidator(_as_transition_state, json_schema_input_type=_Listed),
    AS_PLAIN,
]


def elements_of(formula: str) -> dict[str, int]:
    from ase.data import atomic_numbers  # slow to import, and seldom needed
    from ase.formula import Formula

    try:
        counts = Formula(formula).count()
    except (ValueError, IndexError):
        counts = {}
    if not counts or not counts.keys() <= atomic_numbers.keys():
        raise InputError(f"must be a chemical formula, such as CH3OH; got {formula!r:.80}")
    return dict(counts)


def _as_formula(value: Any) -> str:
    elements_of(formula := as_name(value))
    return formula


ChemicalFormula = Annotated[str, PlainValidator(_as_formula, json_schema_input_type=str)]


class Structure(Checked):
    """The atoms of a molecule."""

    symbols: Annotated[Names, Field(min_length=1, max_length=_MOST_ATOMS)]
    positions: tuple[tuple[Number, Number, Number], ...]
    """In Å."""
    masses: tuple[Positive, ...] | None = None
    """In amu, for isotopes."""
    moment: NonNegative = 0.0
    """Its unpaired electrons, if they are known."""

    @model_validator(mode="after")
    def _one_for_each_atom(self) -> Self:
        with located("symbols"):
            if any(elements_of(symbol) != {symbol: 1} for symbol in self.symbols):
                raise InputError("must list one element for each atom")
        for key in ("positions", "masses"):
            if (given := getattr(self, key)) is not None and len(given) != len(self.symbols):
                raise InputError(f"lists {len(given)} atoms, of {len(self.symbols)}", key)
        return self

    @classmethod
    def of(cls, atoms: Any) -> Self:
        """From ase.Atoms, which may lie across the edge of a periodic box."""
        every = range(len(atoms))
        return cls(
            symbols=atoms.get_chemical_symbols(),
            positions=atoms.get_distances(0, every, mic=atoms.pbc.any(), vector=True).tolist(),
            masses=atoms.get_masses().tolist(),
            moment=abs(round(atoms.get_initial_magnetic_moments().sum())),
        )


def as_molecule(value: Any) -> str | Structure | None:
    """A file is read here, so that a system holds all that it needs."""
    if value is None or isinstance(value, Structure):
        return value
    with located():
        if hasattr(value, "get_positions"):
            return Structure.of(value)
        if not isinstance(value, Mapping):
            return as_name(value)
        if "file" not in (keys := plain_keys(value)):
            return Structure.model_validate(keys)
        path = Path(str(plain_keys(value, ["file"])["file"])).expanduser()
        return Structure.of(read_atoms(path))


class Gas(Checked):
    """A gas that processes take or release."""

    pressure: Value
    """In bar, or a number times Pa, bar or atm. It may be 0."""
    energy: Value = 0.0
    """That of one molecule, on the same zero as the species' energies."""
    mu: Value = 0.0
    """Its chemical potential at 1 bar, beyond that energy."""
    molecule: Annotated[
        str | Structure | None,
        PlainValidator(as_molecule, json_schema_input_type=str | Structure | dict[str, str]),
        AS_PLAIN,
    ] = None
    """In place of mu: a name that ASE knows, {file}, ase.Atoms, or ASE's IdealGasThermo."""
    frequencies: Annotated[
        tuple[float, ...] | None,
        PlainValidator(lambda v: v if v is None else as_frequencies(v), _Listed),
        AS_PLAIN,
    ] = None
    """That molecule's, in 1/cm. Left out, they are the measured ones of a common gas."""
    symmetry: Count | None = None
    """Its symmetry number. Left out, it comes from the geometry."""
    spin: NonNegative | None = None
    """Its total electronic spin, such as 1 for O2."""

    @model_validator(mode="before")
    @classmethod
    def _from_ideal_gas(cls, keys: Any) -> Any:
        thermo = keys.get("molecule") if isinstance(keys, Mapping) else None
        if not hasattr(thermo, "vib_energies"):
            return keys
        if not (hasattr(thermo, "sigma") and getattr(thermo, "atoms", None)):
            raise InputError("must be an IdealGasThermo that has its atoms", "molecule")
        if getattr(thermo, "potentialenergy", 0) and "energy" not in keys:
            problem = "is not read from ASE; give it, on the same zero as the species' energies"
            raise InputError(problem, "energy")
        own = {"frequencies": thermo, "symmetry": thermo.sigma, "spin": thermo.spin}  # type: ignore[union-attr]
        return own | {**keys, "molecule": thermo.atoms}  # type: ignore[union-attr]

    @model_validator(mode="after")
    def _one_chemical_potential(self) -> Self:
        if self.molecule and self.mu != 0:
            raise InputError("comes from the molecule; give one or the other", "mu")
        for key in ("frequencies", "symmetry", "spin"):
            if getattr(self, key) is not None and not self.molecule:
                raise InputError("is for a gas with a molecule", key)
        if self.spin and self.spin % 0.5:
            raise InputError(f"must be a multiple of 1/2; got {self.spin:g}", "spin")
        return self
