"""A lattice with several species and any processes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from mlkmc import limits
from mlkmc.checks import (
    LIST,
    Count,
    Definition,
    FrozenDict,
    InputError,
    derived,
    described,
    located,
    suggestion,
    warn,
)
from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas.model import AS_PLAIN, Model, fingerprint, portrait
from mlkmc.models.system.expressions import Parameter, Value
from mlkmc.models.system.lattices import as_lattice
from mlkmc.models.system.of_model import keys_of
from mlkmc.models.system.plausibility import slips_in
from mlkmc.models.system.rates import Rates
from mlkmc.models.system.records import (
    EMPTY,
    LAWS,
    MOST_PROCESSES,
    MOST_SPECIES,
    ByName,
    Cell,
    Energy,
    Names,
    Process,
    Term,
)
from mlkmc.models.system.rules import Rules

_MOST_PLACEMENTS = 2**30  # they are numbered in 32 bits
_BYTES_PER_PLACEMENT = 20
_LEFT_OUT: Any = ...


def _without_empty(names: Any) -> Any:
    return [name for name in names if name != EMPTY] if isinstance(names, list) else names


@described
class System(Definition):
    """Species on a lattice, their energies, and the processes that change them.

    It takes the keys of a study's model, as plain dicts and lists. docs/systems.md defines them.
    A positive energy repels. `print(system)` lists each process's placements and rates.
    """

    lattice: Annotated[
        str | Cell,
        PlainValidator(as_lattice, json_schema_input_type=str | Cell | dict[str, str]),
        AS_PLAIN,
    ]
    """A built-in name, {vectors, sites}, or {file} for a structure that ASE reads."""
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
    parameters: ByName[Parameter] = FrozenDict()
    """Named numbers, expressions or ramps."""
    temperature: Parameter | None = None
    """In kelvin, with energies in eV."""
    beta: Parameter | None = None
    """A plain inverse temperature, 1 by default."""
    energies: ByName[Energy] = FrozenDict()
    """The energy of each species on a site: one value, one for each kind of site, or an array."""
    interactions: Annotated[tuple[Term, ...], LIST] = ()
    """The pair terms."""
    charges: ByName[Value] = FrozenDict()
    """The charge of each species, in units of e. They meet by the Ewald sum."""
    bjerrum_length: Value | None = None
    """The distance at which two unit charges have an energy of kT."""
    permittivity: Value | None = None
    """In its place, the relative permittivity, with lengths in Å and a temperature."""
    processes: Annotated[ByName[Process], Field(min_length=1, max_length=MOST_PROCESSES)]
    """The processes, by name."""

    def __init__(
        self,
        *,
        lattice: str | Mapping[str, Any] | Cell = _LEFT_OUT,
        shape: int | Sequence[int] = _LEFT_OUT,
        species: str | Sequence[str] = _LEFT_OUT,
        processes: Mapping[str, Any] = _LEFT_OUT,
        spacing: float | str | None = _LEFT_OUT,
        periodic: bool | Sequence[bool] = _LEFT_OUT,
        parameters: Mapping[str, Any] = _LEFT_OUT,
        temperature: float | str | Mapping[str, Any] | None = _LEFT_OUT,
        beta: float | str | Mapping[str, Any] | None = _LEFT_OUT,
        energies: Mapping[str, Any] = _LEFT_OUT,
        interactions: Sequence[Any] = _LEFT_OUT,
        charges: Mapping[str, float | str] = _LEFT_OUT,
        bjerrum_length: float | str | None = _LEFT_OUT,
        permittivity: float | str | None = _LEFT_OUT,
        **unknown: object,
    ) -> None:
        given = {key: value for key, value in locals().items() if key in System.model_fields}
        with located():
            super().__init__(**{k: v for k, v in given.items() if v is not _LEFT_OUT}, **unknown)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if twice := [name for name in self.species if self.names.count(name) > 1]:
            raise InputError(f"lists {twice[0]} twice", "species")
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
        self._require_room(math.prod(self.shape))  # before any work that grows with the lattice
        self._require_room(max(self.placements, self.sites))
        _ = self.rates.log_ranges
        for doubt in self.doubts:
            warn(doubt)
        return self

    def _require_room(self, placements: int) -> None:
        size = placements * _BYTES_PER_PLACEMENT
        limits.require_memory(size, "this lattice", "use fewer cells", "shape")
        if placements > _MOST_PLACEMENTS:
            raise InputError(f"has {placements:,} placements, and the limit is 2^30", "shape")

    @classmethod
    def of(cls, model: Model) -> Self:
        """The process of a Model, written as a system with the one species A."""
        return cls(**keys_of(model))

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed. The `parameters` that are not named keep their values."""
        if isinstance(changes.get("parameters"), Mapping):
            changes["parameters"] = {**self.parameters, **changes["parameters"]}
        return self.model_copy(update=changes)

    def key_of(self, name: str) -> str:
        """The key under which a parameter, the temperature or beta stands."""
        if name in self.parameters:
            self.require_used(name)
            return "parameters"
        heat = ("beta",) if self.temperature is None else ("temperature", "T")
        if name not in heat:
            known = [*self.parameters, heat[0]]
            raise InputError(f"the parameter {name!r} is unknown; {suggestion(name, known)}")
        return heat[0]

    def with_value(self, name: str, value: float) -> Self:
        """A copy with another value of a parameter, the temperature or beta."""
        key = self.key_of(name)
        return self.replace(
            **{key: self.parameters | {name: value} if key == "parameters" else value}
        )

    def require_used(self, name: str) -> None:
        """Refuse to vary a parameter that changes nothing, which is most likely a misspelling."""
        if name not in (used := self.rules.program.used):
            others = sorted(used & set(self.parameters))
            raise InputError(
                f"nothing depends on {name!r}" + f"; {suggestion(name, others)}" * bool(others)
            )

    @derived
    def rules(self) -> Rules:
        return Rules(self)

    @derived
    def rates(self) -> Rates:
        return Rates(self.rules)

    @property
    def names(self) -> tuple[str, ...]:
        """The species by number."""
        return (EMPTY, *self.species)

    def number_of(self, name: str, real: bool = False) -> int:
        """A species' number. With `real`, it may not be empty."""
        if name not in self.names:
            raise InputError(f"the species {name!r} is unknown; {suggestion(name, self.names)}")
        if real and name == EMPTY:
            raise InputError("an empty site has no energy")
        return self.names.index(name)

    @property
    def sites(self) -> int:
        """The number of sites."""
        return math.prod(self.rules.state_shape)

    @property
    def placements(self) -> int:
        patterns = {each.pattern for step in self.rules.steps for each in step.placements}
        return len(patterns) * math.prod(self.shape)

    @derived
    def doubts(self) -> list[str]:
        return self.rules.doubts + slips_in(self)

    @property
    def has_ramp(self) -> bool:
        return bool(self.rules.program.ramps)

    @property
    def arrays(self) -> dict[str, Array]:
        """The values that were given site by site, by their keys."""
        given = {f"energies.{name}": energy for name, energy in self.energies.items()}
        given |= {
            f"processes.{name}.barrier": each.barrier for name, each in self.processes.items()
        }
        return {key: value for key, value in given.items() if isinstance(value, np.ndarray)}

    @property
    def tables(self) -> dict[str, Any]:
        """What the functions among its terms gave, which no key records."""
        has_function = any(term.function for term in self.interactions)
        return {"tables": [each.kernel for each in self.rules.couplings]} if has_function else {}

    @property
    def pace(self) -> float:
        """A middling rate, which is a rough guide to the scale of time."""
        rates = np.sort(np.exp(self.rates.log_ranges.mean(axis=1)))
        return float(rates[(len(rates) - 1) // 2])

    @derived
    def gases(self) -> dict[str, Array]:
        """For each gas, the molecules that each process releases."""
        gases: dict[str, Array] = {}
        for index, step in enumerate(steps := self.rules.steps):
            for gas, amount in self.processes[step.written].gas.items():
                gases.setdefault(gas, np.zeros(len(steps)))[index] = amount * (
                    1 - 2 * step.is_reverse
                )
        return gases

    def process_table(self) -> Iterator[list[str]]:
        """A header, and a row of text for each process."""
        yield ["process", "change", "law", "placements a cell", "rate of each"]
        for step, logs in zip(self.rules.steps, self.rates.log_ranges, strict=True):
            sides = (" + ".join(self.names[s] for s in side) for side in (step.before, step.after))
            rates = " to ".join(dict.fromkeys(f"{rate:.4g}" for rate in np.exp(logs)))
            count = f"{self.rules.placements_a_cell(step):.6g}"
            yield [step.name, " -> ".join(sides), LAWS[step.law], count, rates]

    @property
    def heading(self) -> str:
        """The lattice and the temperature, in one line."""
        crystal = self.rules.grid.crystal
        name = self.lattice if isinstance(self.lattice, str) else "unit"
        counts = np.bincount(crystal.kind_of)
        kinds = ", ".join(f"{n} {kind}" for n, kind in zip(counts, crystal.kinds, strict=True))
        cells = " x ".join(map(str, self.shape))
        heat = "beta" if self.temperature is None else "T"
        value = self.rules.program.at(0)[self.rules.temperature or self.rules.beta]
        heading = f"System on {cells} {name} cells; sites in each: {kinds}; {heat} = {value:g}"
        return heading + " at first" * self.has_ramp

    def __str__(self) -> str:
        rows = list(self.process_table())
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines += ["The rates leave out the terms of long range."] * bool(self.rules.couplings)
        return "\n".join([self.heading, *lines])

    def _repr_html_(self) -> str:
        return portrait(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and fingerprint(self) == fingerprint(other)

    def __hash__(self) -> int:
        return hash(fingerprint(self))
