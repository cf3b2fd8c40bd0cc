"""All that experiments, estimators and the driver know of a model. Model and System satisfy it.

Two things lie above the models, and are looked up by a model's class: its planner, in
samplers/choice/planners.py, and its exact rates, in theory/.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from mlkmc.checks import Definition, InputError, located
from mlkmc.lattice.arrays import AXES, SITE_AXES, Array
from mlkmc.lattice.grid import Grid
from mlkmc.models.channels import Channels
from mlkmc.models.description import Description
from mlkmc.models.fingerprint import fingerprint
from mlkmc.models.start import Coverages, GivenState, Start, as_start
from mlkmc.models.totals import Totals

TIME, RATE = "time", "1/time"  # units: time is whatever the model's rates are per


class Processes(NamedTuple):
    """A model's processes, each reverse on its own."""

    names: tuple[str, ...]
    steps: tuple[str, ...]  # the elementary step that each belongs to
    is_active: Array  # whether its rate is ever above 0
    gains: Array  # by process and species, the sites that one event gains
    gases: dict[str, Array]  # for each gas, the molecules that each process releases
    listed: tuple[str, ...] = ()  # the gases that are taken, and have a pressure, which may be 0


class Observable(NamedTuple):
    """What can be measured at an output time."""

    dims: tuple[str, ...]
    long_name: str
    measure: Callable[[Totals], Array]
    units: str = "1"
    needs_states: bool = False
    dtype: type = float


class LoopAxis(NamedTuple):
    """What a hysteresis sweeps."""

    dim: str
    long_name: str
    units: str
    follows_order: bool  # whether it starts at the first value, or else where the start fits best
    coverage_alone: bool  # whether that is all that it averages


class Carriers(NamedTuple):
    """What the transport of tracked particles depends on."""

    is_mobile: Array  # by kind of site and species, whether some process moves it from there
    charges: Array  # by species
    response: float  # the conductivity, over the sum of q^2 D of all ions
    conductivity_unit: str
    warnings: list[str]


class LatticeModel(Definition):
    """Species on a lattice, and the processes that change them."""

    # How a result words its things.
    state_name: ClassVar[str]
    cell_unit: ClassVar[str]
    length_unit: ClassVar[str]
    species_dims: ClassVar[tuple[str, ...]]  # none, where the one species has no dimension
    reserved_names: ClassVar[tuple[str, ...]] = ()
    default_loop: ClassVar[str | None] = None  # what a hysteresis sweeps, if it is not told

    if TYPE_CHECKING:
        shape: tuple[int, ...]

    # The lattice

    @property
    @abstractmethod
    def grid(self) -> Grid:
        """The sites and their bonds."""

    @property
    def sites(self) -> int:
        """The number of sites."""
        return math.prod(self.state_shape)

    @property
    @abstractmethod
    def state_shape(self) -> tuple[int, ...]:
        """That of a state, as users see it."""

    @property
    @abstractmethod
    def stacked_shape(self) -> tuple[int, ...]:
        """That of each state in a stack, which is what its own methods take."""

    @property
    def sites_by_kind(self) -> Array:
        return np.array([self.sites])

    @property
    def kind_of_sites(self) -> Array:
        """The number of each site's kind, flat."""
        return np.zeros(self.sites, int)

    def can_hold(self, starts: Iterable[Start]) -> Array:
        """By site and species, whether a run from these starts may ever have it on that kind."""
        return np.ones((self.sites, len(self.names)), bool)

    @property
    def axes(self) -> tuple[str, ...]:
        size = len(self.shape)
        return AXES[:size] + SITE_AXES[3:] * (len(self.state_shape) > size)

    # Species and processes

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The species by number."""

    @abstractmethod
    def species_numbers(self, names: Sequence[str] | None) -> tuple[int, ...]:
        """Those of these species: by default, of all but empty."""

    @property
    def sites_covered(self) -> Array:
        """By species, the sites that a particle covers."""
        return np.ones(len(self.names), int)

    @property
    def species_of(self) -> Array:
        """By *occupant*, which is what a sampler keeps on a site, and what stacked states hold."""
        return np.arange(len(self.names), dtype=np.int8)

    @property
    def occupant_type(self) -> type:
        return np.int8 if len(self.species_of) < 128 else np.int16

    def occupants_of(self, state: GivenState) -> Array:
        return state.sites.ravel()

    def as_seen(self, states: Array) -> dict[str, Array]:
        """From occupants to the `state` that users see, and to any LINKS, in the same shape."""
        return {"state": states}

    def by_species(self, values: Array) -> Array:
        """Values whose last axis is all species, as a result holds them."""
        return values if self.species_dims else values[..., 1]

    @property
    @abstractmethod
    def mechanism(self) -> Processes: ...

    @property
    def channels(self) -> Channels | None:
        """None unless its processes can be slowed one by one."""
        return None

    @property
    def undoing(self) -> Array:
        """By process, the one process that undoes it, which may be itself; or else -1."""
        raise NotImplementedError

    @property
    def fastest_removal(self) -> Array:
        """By species, a bound on the rate at which a particle takes a way off the lattice."""
        return np.full(len(self.names), np.inf)

    def labels(self, dim: str) -> tuple[str, ...]:
        """Those along a dimension, such as species, kind, process or gas."""
        along = {"species": self.names, "other_species": self.names, "axis": AXES}
        along |= {"kind": self.grid.crystal.kinds, "process": self.mechanism.names}
        return (along | {"gas": tuple(self.mechanism.gases), "reactant": self.mechanism.listed})[
            dim
        ]

    @property
    @abstractmethod
    def pace(self) -> float:
        """A middling rate, which is a rough guide to the scale of time."""

    @property
    def has_ramp(self) -> bool:
        return False

    @property
    @abstractmethod
    def warnings(self) -> list[str]:
        """Where the input may not be what was meant."""

    # The start

    @abstractmethod
    def check_state(self, state: GivenState) -> None:
        """Refuse one that does not fit."""

    @abstractmethod
    def starting_groups(self, start: float | Coverages) -> list[tuple[Array, Array]]:
        """Sets of the sites of a cell or of the lattice, with how many each species takes."""

    def checked_start(self, value: Any) -> Start:
        with located("initial"):
            start = as_start(value)
            if isinstance(start, GivenState):
                self.check_state(start)
            else:
                self.starting_groups(start)
        return start

    def starting_count(self, start: Start, species: Sequence[int] = (1,)) -> int:
        """The number of sites that these species have at the start."""
        if isinstance(start, GivenState):
            return int(np.isin(start.sites, species).sum())
        return int(sum(counts[list(species)].sum() for _, counts in self.starting_groups(start)))

    def starting_coverage(self, start: Start, species: Sequence[int] = (1,)) -> float:
        return self.starting_count(start, species) / self.sites

    def warnings_from(self, starts: Iterable[Start]) -> list[str]:
        """Those that depend on where its runs start."""
        return []

    # Observables

    @abstractmethod
    def energy_per_site(self, states: Array, times: Array) -> Array: ...

    @abstractmethod
    def correlation(self, states: Array, distances: Sequence[int]) -> Array: ...

    @abstractmethod
    def distance_warnings(self, distances: Sequence[int]) -> list[str]:
        """It refuses those that its correlation cannot take."""

    @abstractmethod
    def wavenumbers(self) -> tuple[Array, Array]:
        """That of each shell of its structure factor, and the wave vectors in it."""

    @abstractmethod
    def structure_factor(self, states: Array) -> Array: ...

    def observables(self, distances: Sequence[int] = ()) -> dict[str, Observable]:
        each = self.species_dims
        return {
            "coverage": Observable(
                each, "coverage", lambda t: self.by_species(t.counts.sum(axis=1) / self.sites)
            ),
            "energy": Observable(
                (),
                "energy per site",
                lambda t: self.energy_per_site(t.states, t.time),
                "energy",
                True,
            ),
            "correlation": Observable(
                (*each, "distance"),
                "pair correlation",
                lambda t: self.correlation(t.states, distances),
                needs_states=True,
            ),
            "structure_factor": Observable(
                (*each, "wavenumber"),
                "structure factor",
                lambda t: self.structure_factor(t.states),
                needs_states=True,
            ),
        }

    def per_site(self) -> dict[str, tuple[str, Array]]:
        """What else a count of sites gives: a long name, and by species what one site adds."""
        return {}

    def temperatures(self, times: Array) -> list[float] | None:
        """In kelvin, if it has a temperature and a ramp."""
        return None

    def carriers(self) -> Carriers:
        raise InputError("needs a system; run mlkmc.System.of(model)")

    # Parameters

    @abstractmethod
    def value_of(self, name: str) -> float:
        """That of a parameter."""

    @property
    def inverse_temperature(self) -> float:
        return self.value_of("beta")

    def evaluate(self, expression: str) -> float:
        """Arithmetic in its parameters."""
        raise InputError("may be an expression only for a system")

    @abstractmethod
    def with_value(self, name: str, value: float) -> Self:
        """A copy with another value of a parameter."""

    @property
    @abstractmethod
    def main_parameters(self) -> tuple[str, ...]:
        """Those whose Fisher information is given by default."""

    @abstractmethod
    def loop_axis(self, name: str) -> LoopAxis:
        """It refuses a parameter that a hysteresis cannot sweep."""

    # What a result records of it

    @abstractmethod
    def attributes(self) -> dict[str, Any]:
        """The keys that rebuild it."""

    @property
    @abstractmethod
    def arrays(self) -> dict[str, tuple[Array, str]]:
        """What was given site by site, with a long name, by the name of its variable."""

    @property
    def site_kinds(self) -> Array | None:
        """The number of each site's kind, where its keys do not plainly say that."""
        return None

    @abstractmethod
    def description(self) -> Description: ...

    def _repr_html_(self) -> str:
        # By name, so that a model neither waits for Matplotlib nor depends on how it is drawn.
        return import_module("mlkmc.render.notebook").as_html(
            type(self).__name__, self.description()
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LatticeModel) and fingerprint(self) == fingerprint(other)

    def __hash__(self) -> int:
        return hash(fingerprint(self))
