"""A lattice with several species and any processes, as users and experiments see it."""

import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from mlkmc import limits
from mlkmc.checks import InputError, derived, described, located, suggestion, warn
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.grid import Grid
from mlkmc.models.channels import Channels
from mlkmc.models.description import Description
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.protocol import Carriers, LoopAxis, Observable, Processes
from mlkmc.models.start import LINKS, Coverages, GivenState, Start
from mlkmc.models.system import description, observables, partners, reach, starts as starting
from mlkmc.models.system.carriers import carriers_of
from mlkmc.models.system.cell import Cell
from mlkmc.models.system.keys import SystemKeys
from mlkmc.models.system.mechanism_checks import findings_of, ways_out
from mlkmc.models.system.of_model import keys_of
from mlkmc.models.system.pairs import channels_of
from mlkmc.models.system.plausibility import warnings_of
from mlkmc.models.system.rates import Rates
from mlkmc.models.system.rules import Rules

_BYTES_PER_SITE = 20
_LEFT_OUT: Any = ...


@described
class System(SystemKeys):
    """Species on a lattice, their energies, and the processes that change them.

    It takes the keys of a study's model, as plain dicts and lists. docs/systems.md defines them.
    A positive energy repels. `print(system)` lists each process's placements and rates.
    """

    state_name = "number of the species on each site"
    cell_unit, length_unit = "unit cells", "length"
    species_dims = ("species",)
    reserved_names = ("system", "vectors", "positions", "site")

    def __init__(
        self,
        *,
        lattice: str | Mapping[str, Any] | Cell | Any = _LEFT_OUT,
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
        denticity: Mapping[str, int] = _LEFT_OUT,
        gases: Mapping[str, Any] = _LEFT_OUT,
        monolayer: float | str | None = _LEFT_OUT,
        frequencies: Mapping[str, Any] = _LEFT_OUT,
        formulas: Mapping[str, str] = _LEFT_OUT,
        **unknown: object,
    ) -> None:
        given = {key: value for key, value in locals().items() if key in System.model_fields}
        given |= unknown
        with located():
            super().__init__(**{k: v for k, v in given.items() if v is not _LEFT_OUT})

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        self._require_room(math.prod(self.shape))  # before any work that grows with the lattice
        self._require_room(self.sites)
        _ = self.rates.log_ranges, self.per_site()
        for warning in self.warnings:
            warn(warning)
        return self

    def _require_room(self, sites: int) -> None:
        size = sites * _BYTES_PER_SITE
        limits.require_memory(size, "this lattice", "use fewer cells", "shape")
        if sites > limits.SITES:
            raise InputError(f"has {sites:,} sites, and the limit is 2^30", "shape")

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

    def value_of(self, name: str) -> float:
        program, key = self.rules.program, self.key_of(name)
        return float(program.at(0)[program.named("T" if key == "temperature" else name)])

    def with_value(self, name: str, value: float) -> Self:
        """A copy with another value of a parameter, the temperature or beta."""
        key = self.key_of(name)
        return self.replace(
            **{key: self.parameters | {name: value} if key == "parameters" else value}
        )

    def require_used(self, name: str, elsewhere: Collection[str] = ()) -> None:
        """Refuse to vary a parameter that changes nothing, which is most likely a misspelling."""
        if name not in (used := self.rules.program.used) and name not in elsewhere:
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
    def main_parameters(self) -> tuple[str, ...]:
        own = tuple(name for name in self.parameters if name in self.rules.program.used)
        return own or ("beta" if self.temperature is None else "temperature",)

    def loop_axis(self, name: str) -> LoopAxis:
        self.key_of(name)
        return LoopAxis("value", name, "1", follows_order=True, coverage_alone=False)

    @property
    def grid(self) -> Grid:
        return self.rules.grid

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.rules.state_shape

    @property
    def stacked_shape(self) -> tuple[int, ...]:
        return *self.grid.sides, self.grid.crystal.basis

    @property
    def sites_by_kind(self) -> Array:
        kinds = self.rules.occupants.site_kinds
        return np.bincount(kinds, minlength=len(self.grid.crystal.kinds)) * (
            self.sites // len(kinds)
        )

    @property
    def site_kinds(self) -> Array | None:
        if not (
            isinstance(self.lattice, Cell) and (self.lattice.alloy or self.lattice.coordination)
        ):
            return None
        return np.resize(self.rules.occupants.site_kinds, self.state_shape)

    @property
    def sites_covered(self) -> Array:
        return self.rules.parts.denticity

    @property
    def species_of(self) -> Array:
        return self.rules.occupants.species_of

    def occupants_of(self, state: GivenState) -> Array:
        return starting.occupants_of(self.rules, state)

    def as_seen(self, states: Array) -> dict[str, Array]:
        seen, occupants = {"state": self._species_in(states)}, self.rules.occupants
        if occupants.footprints:
            links = partners.links_of(occupants, states.reshape(-1, self.sites))
            seen |= {
                name: each.reshape(states.shape) for name, each in zip(LINKS, links, strict=True)
            }
        return seen

    def _species_in(self, states: Array) -> Array:
        return states if len(self.species_of) == len(self.names) else self.species_of[states]

    def species_numbers(self, names: Sequence[str] | None) -> tuple[int, ...]:
        with located("species"):
            return tuple(sorted({self.number_of(name) for name in names or self.species}))

    @derived
    def mechanism(self) -> Processes:
        processes, gases = self.rules.processes, dict[str, Array]()
        for index, process in enumerate(processes):
            for gas, amount in self.processes[process.step].gas.items():
                released = -amount if process.is_reverse else amount
                gases.setdefault(gas, np.zeros(len(processes)))[index] = released
        names, steps = zip(*((each.name, each.step) for each in processes), strict=True)
        is_active = np.isfinite(self.rates.log_ranges[:, 1])
        listed = tuple(gas for gas in gases if gas in self.gases and (gases[gas] < 0).any())
        return Processes(names, steps, is_active, self.rules.gains, gases, listed)

    @derived
    def channels(self) -> Channels:
        return channels_of(self.rules, self.mechanism)

    @derived
    def undoing(self) -> Array:
        return self.channels.undoing(len(self.rules.processes))

    @derived
    def fastest_removal(self) -> Array:
        rules, is_way_out = self.rules, ways_out(self.mechanism)
        placements = [process.placements.weight.sum() for process in rules.processes]
        rates = np.exp(self.rates.largest_logs.clip(None, limits.EXPONENT)) * placements
        return np.asarray(np.where(is_way_out, rates, 0) @ (-rules.gains).clip(0))

    def can_hold(self, starts: Iterable[Start]) -> Array:
        holds = reach.reachable_from(self.rules, reach.most_sites(self.rules, starts))
        by_species = np.logical_or.reduceat(holds, self.rules.parts.first, axis=1)
        return by_species[self.kind_of_sites]

    @property
    def kind_of_sites(self) -> Array:
        return np.resize(self.rules.occupants.site_kinds, self.sites)

    @property
    def inverse_temperature(self) -> float:
        return float(self.rules.program.at(0)[self.rules.beta])

    def evaluate(self, expression: str) -> float:
        return self.rules.program.evaluate(expression)

    @property
    def pace(self) -> float:
        rates = np.sort(np.exp(self.rates.log_ranges.mean(axis=1)))
        rates = rates[rates > 0] if self.gases and rates.any() else rates  # a pressure may be 0
        return float(rates[(len(rates) - 1) // 2])

    @property
    def has_ramp(self) -> bool:
        return bool(self.rules.program.ramps)

    @derived
    def warnings(self) -> list[str]:
        return warnings_of(self.rates)

    def check_state(self, state: GivenState) -> None:
        starting.check_state(self.rules, state)

    def starting_groups(self, start: float | Coverages) -> list[tuple[Array, Array]]:
        starting.counts_at(self.rules, start)  # which refuses what cannot be placed
        return starting.starting_groups(self.rules, start)

    def starting_count(self, start: Start, species: Sequence[int] = (1,)) -> int:
        return round(starting.counts_at(self.rules, start)[:, list(species)].sum())

    def warnings_from(self, starts: Iterable[Start]) -> list[str]:
        starts = list(starts)
        return [
            *starting.rounding_warnings(self.rules, starts[0]),
            *reach.warnings_from(self.rules, starts),
        ]

    def energy_per_site(self, states: Array, times: Array) -> Array:
        rules = self.rules
        if not self.has_ramp:
            return rules.energy(states, rules.program.at(0)) / self.sites
        each = zip(states[:, None], map(rules.program.at, times), strict=True)
        return np.concatenate([rules.energy(*both) for both in each]) / self.sites

    def correlation(self, states: Array, distances: Sequence[int]) -> Array:
        return observables.correlation(
            self._species_in(states), self.grid, len(self.names), distances
        )

    def distance_warnings(self, distances: Sequence[int]) -> list[str]:
        if max(distances) > self.grid.longest_distance:
            raise InputError(f"must be below {self.grid.longest_distance + 1} on this lattice")
        return []

    def wavenumbers(self) -> tuple[Array, Array]:
        return observables.wavenumbers(self.grid)

    def structure_factor(self, states: Array) -> Array:
        return observables.structure_factor(self._species_in(states), self.grid, len(self.names))

    def per_site(self) -> dict[str, tuple[str, Array]]:
        with located("monolayer"):
            layer = 1.0 if self.monolayer is None else self.rules.program.fixed(self.monolayer)
            if layer <= 0:
                raise InputError(f"must be above 0; got {layer:g}")
        particles = 1 / self.sites_covered
        return {
            "particles": ("number of particles", particles),
            "monolayers": ("coverage in monolayers", particles / (layer * self.grid.cells)),
        }

    def observables(self, distances: Sequence[int] = ()) -> dict[str, Observable]:
        return super().observables(distances) | {
            "site_coverage": Observable(
                ("kind", "species"),
                "coverage of each kind of site",
                lambda t: t.counts / np.maximum(self.sites_by_kind, 1)[:, None],
            ),
            "occurrences": Observable(
                ("process",),
                "times that each process has happened",
                lambda t: t.occurrences,
                dtype=np.int64,
            ),
        }

    def temperatures(self, times: Array) -> list[float] | None:
        if not self.has_ramp or self.temperature is None:
            return None
        return [self.rules.program.at(time)[self.rules.heat] for time in times]

    def carriers(self) -> Carriers:
        return carriers_of(self.rates)

    @property
    def arrays(self) -> dict[str, tuple[Array, str]]:
        given = {f"energies.{name}": energy for name, energy in self.energies.items()}
        given |= {f"processes.{name}.barrier": p.barrier for name, p in self.processes.items()}
        found = [(value, key) for key, value in given.items() if isinstance(value, np.ndarray)]
        return {f"by_site_{number}": each for number, each in enumerate(found, 1)}

    def attributes(self) -> dict[str, Any]:
        keys, crystal = self.model_dump(exclude_unset=True, exclude_none=True), self.grid.crystal
        for variable, (_, key) in self.arrays.items():
            part, name = key.split(".", 1)
            if part == "energies":
                keys[part][name] = f"the variable {variable}"
            else:
                keys[part][name.removesuffix(".barrier")]["barrier"] = f"the variable {variable}"
        return {
            "system": json.dumps(keys, ensure_ascii=False),
            "shape": self.shape,
            "vectors": crystal.vectors.tolist(),
            "positions": crystal.positions.tolist(),
        }

    @property
    def tables(self) -> dict[str, Any]:
        """What the functions among its terms gave, which no key records."""
        has_function = any(term.function for term in self.interactions)
        return {"tables": [each.weights for each in self.rules.couplings]} if has_function else {}

    def process_table(self) -> Iterator[list[str]]:
        """A header, and a row of text for each process."""
        return description.process_table(self.rates)

    def description(self) -> Description:
        described = description.description_of(self.rates)
        return described._replace(note=" ".join([described.note, *self.findings]).strip())

    @derived
    def findings(self) -> list[str]:
        """What a check of its mechanism finds, good or bad."""
        return findings_of(self.rules, self.mechanism, self.channels)

    def __str__(self) -> str:
        return "\n".join([description.as_text(self.rates), *self.findings])
