"""The keys of a system, each checked on its own and against the others."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from mlkmc.checks import LIST, Count, FrozenDict, InputError, located, suggestion
from mlkmc.models.fields import AS_PLAIN, EMPTY, MOST_SPECIES, ByName, Names, require_distinct
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.system.cell import Cell
from mlkmc.models.system.expressions import Parameter, Value
from mlkmc.models.system.lattices import as_lattice
from mlkmc.models.system.molecules import AdsorbateFrequencies, ChemicalFormula, Gas
from mlkmc.models.system.records import (
    MOST_PATTERN_SITES,
    MOST_PROCESSES,
    Energy,
    Process,
    Term,
    TermEnergy,
)


def _without_empty(names: Any) -> Any:
    return [name for name in names if name != EMPTY] if isinstance(names, list) else names


class SystemKeys(LatticeModel):
    lattice: Annotated[
        str | Cell,
        PlainValidator(as_lattice, json_schema_input_type=str | Cell | dict[str, str | float]),
        AS_PLAIN,
    ]
    """A built-in name, {vectors, sites}, {file} for a structure that ASE reads, or ASE's atoms."""
    spacing: Value | None = None
    """The distance between nearest neighbours of a built-in lattice, 1 by default."""
    shape: Annotated[tuple[Count, ...], Field(min_length=1, max_length=3), LIST]
    """The unit cells along each vector."""
    periodic: Annotated[tuple[bool, ...], LIST] = (True,)
    """True, false, or one for each axis."""
    species: Annotated[
        Names, Field(min_length=1, max_length=MOST_SPECIES), BeforeValidator(_without_empty)
    ]
    """Their names. empty is always there, as number 0, and these are numbered from 1."""
    denticity: ByName[Annotated[Count, Field(le=MOST_PATTERN_SITES)]] = FrozenDict()
    """The sites that one particle covers, where that is not 1. Patterns name its parts, as X.1."""
    monolayer: Value | None = None
    """The particles on one unit cell that make a monolayer, 1 by default."""
    gases: ByName[Gas] = FrozenDict()
    """The pressure, energy and chemical potential of each gas that processes take or release."""
    parameters: ByName[Parameter] = FrozenDict()
    """Named numbers, expressions or ramps."""
    temperature: Parameter | None = None
    """In kelvin, with energies in eV."""
    beta: Parameter | None = None
    """A plain inverse temperature, 1 by default."""
    energies: ByName[Energy] = FrozenDict()
    """The energy of each species on a site: one value, one for each kind of site, or an array."""
    frequencies: ByName[AdsorbateFrequencies] = FrozenDict()
    """Each species' vibrations in 1/cm: a list, one for each kind of site, or ASE's own object."""
    formulas: ByName[ChemicalFormula] = FrozenDict()
    """The chemical formula of species and of gases, by which each step is checked."""
    interactions: Annotated[tuple[Term, ...], LIST] = ()
    """The lateral interactions: terms of any number of sites."""
    charges: ByName[Value] = FrozenDict()
    """The charge of each species, in units of e. They meet by the Ewald sum."""
    bjerrum_length: Value | None = None
    """The distance at which two unit charges have an energy of kT."""
    permittivity: TermEnergy | None = None
    """In its place, the relative one, with lengths in Å and a temperature. With .inf, none meet."""
    processes: Annotated[ByName[Process], Field(min_length=1, max_length=MOST_PROCESSES)]
    """The processes, by name."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        with located("species"):
            require_distinct(self.names)
        for name in self.denticity:
            with located(f"denticity.{name}"):
                if not self.number_of(name):
                    raise InputError("an empty site is one site")
                if taken := set(self.parts_of(name)) & set(self.names) - {name}:
                    raise InputError(f"would name a part {min(taken)}, which is a species")
        if len(self.periodic) not in (1, len(self.shape)):
            raise InputError(f"needs one value, or {len(self.shape)}: one a side", "periodic")
        if self.temperature is not None and self.beta is not None:
            raise InputError("give temperature or beta, but not both", "beta")
        scales = [
            key for key in ("bjerrum_length", "permittivity") if getattr(self, key) is not None
        ]
        if scales and not self.charges:
            raise InputError("needs charges to act on", scales[0])
        if self.charges and len(scales) != 1:
            raise InputError("need either bjerrum_length or permittivity", "charges")
        if self.permittivity is not None and self.temperature is None:
            raise InputError("gives energies in eV, and so needs a temperature", "permittivity")
        self._check_chemistry()
        return self

    def _check_chemistry(self) -> None:
        for name in self.frequencies:
            with located(f"frequencies.{name}"):
                if not self.number_of(name):
                    raise InputError("an empty site has no vibrations")
        known = [*self.species, *self.gases, *(g for p in self.processes.values() for g in p.gas)]
        for name in (name for name in self.formulas if name not in known):
            problem = f"is neither a species nor a gas; {suggestion(name, known)}"
            raise InputError(problem, f"formulas.{name}")
        thermal = [f"frequencies.{name}" for name in self.frequencies]
        thermal += [f"gases.{name}.molecule" for name, gas in self.gases.items() if gas.molecule]
        for name, process in self.processes.items():
            keys = (k for k in ("transition_state", "sticking") if getattr(process, k) is not None)
            thermal += [f"processes.{name}.{key}" for key in keys]
        if thermal and self.temperature is None:
            raise InputError("needs a temperature in kelvin", thermal[0])

    @property
    def names(self) -> tuple[str, ...]:
        """The species by number."""
        return (EMPTY, *self.species)

    def parts_of(self, name: str) -> tuple[str, ...]:
        """The names of a species' parts. One on a single site is its own only part."""
        count = self.denticity.get(name, 1)
        return tuple(f"{name}.{part + 1}" for part in range(count)) if count > 1 else (name,)

    def number_of(self, name: str) -> int:
        """A species' number."""
        if name not in self.names:
            raise InputError(f"the species {name!r} is unknown; {suggestion(name, self.names)}")
        return self.names.index(name)
