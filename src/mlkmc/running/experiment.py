"""What an experiment is: its keywords, its variables, the legs of a sample, and what to draw."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from mlkmc import limits
from mlkmc.checks import InputError
from mlkmc.lattice.arrays import AXES, SITE_AXES
from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.start import AnyModel, Ensemble, GivenState
from mlkmc.models.system.observables import longest_distance
from mlkmc.models.system.system import System
from mlkmc.running.options import Options, Sampling
from mlkmc.running.stage import Stage
from mlkmc.running.stiffness import fast_steps
from mlkmc.samplers.choice import rivals
from mlkmc.samplers.goal import Goal, Record
from mlkmc.samplers.lattice_gas.plan import APPROXIMATE, Plan, make_plan
from mlkmc.samplers.system_plan import SystemPlan

if TYPE_CHECKING:
    import xarray as xr

Row = dict[str, Array]  # one sample's part of each variable
TIME, RATE = "time", "1/time"  # units: time is whatever the model's rates are per
SomeOptions = TypeVar("SomeOptions", bound=Options)


class Variable(NamedTuple):
    """A variable of each sample. A name that starts with _ is scratch, and is not kept."""

    dims: tuple[str, ...]
    long_name: str
    units: str = "1"
    dtype: type = float


class Labelled(NamedTuple):
    """A coordinate, or a number that is the same for all samples."""

    values: Any
    long_name: str
    units: str = "1"
    dims: tuple[str, ...] = ()  # of a constant

    @property
    def attrs(self) -> dict[str, Any]:
        return {"long_name": self.long_name, "units": self.units}


COUNTERS = {
    "events": Variable((), "executed events", dtype=np.int64),
    "attempts": Variable((), "proposed events", dtype=np.int64),
    "rejection_probability": Variable((), "share of proposals that were rejected"),
}
_CODES = ", ".join(f"{code} {name}" for code, name in enumerate(rivals.SAMPLERS))
HISTORY = {
    "switches": Variable((), "changes of sampler", dtype=np.int64),
    "main_sampler": Variable((), f"sampler that made most events: {_CODES}", dtype=np.int64),
}
OBSERVABLES = {
    "coverage": Variable(("time",), "coverage"),
    "energy": Variable(("time",), "energy per site", "energy"),
    "correlation": Variable(("time", "distance"), "pair correlation"),
}
OCCURRENCES = Variable(("process",), "times that each process has happened", dtype=np.int64)

SUFFIXES = ("", "_stderr", "_low", "_high", "_mean", "_bound")
_ALWAYS_TAKEN = {"sample", "time", "distance", "branch", "state", "coverage", *AXES}
_ALWAYS_TAKEN |= {"field", "initial_state", "cells", "q_evidence", "warning", "unavailable"}
_ALWAYS_TAKEN |= {"cpu_seconds", "sampling_seconds"}
_OF_SYSTEMS = {"turnover", "msd", "correlation_factor"}


class View(NamedTuple):
    """What the summary table and the standard figure show. Absent variables are passed over."""

    headline: tuple[str, ...]  # the table's columns, and what is drawn against a swept key
    curves: Mapping[str, str] = {}  # each variable, and what it is drawn against
    density_of: str = ""  # the variable whose distribution over samples is `density`
    autocorrelation_of: str = ""
    has_errors: bool = False  # whether NAME_error is each sample's own standard error


class Conclusion(NamedTuple):
    """What can be said only once all samples are in."""

    doubts: Sequence[str] = ()
    estimates: Mapping[str, Labelled] = {}


@dataclass(frozen=True)
class Leg:
    """One march of one sampler, with its clock starting at 0."""

    goal: Goal
    collect: Callable[[Row, slice, Record], None] | None = None  # called with each batch of outputs
    finish: Callable[[Row, Any], None] | None = None  # called with the run's totals at the end
    sampler: int = 0
    stream: int | None = 0  # None carries on from the previous leg's state
    setting: float = 0.0  # what is added to a Model's h, or which of a plan's systems runs


@dataclass
class Experiment(Generic[SomeOptions]):
    """One call of an experiment. Making it is cheap; `prepare` does the costly part."""

    keywords: ClassVar[type[Options]]
    view: ClassVar[View]
    further: ClassVar[tuple[str, ...]] = ()  # names that it adds after `declare`
    essential: ClassVar[tuple[str, ...]] = ()  # what its statistics cannot do without
    judged: ClassVar[tuple[str, ...]] = ()  # what `conclude` needs beyond one value a sample

    model: AnyModel
    options: SomeOptions
    plans: list[Plan | SystemPlan | rivals.Rivals] = field(default_factory=list)
    legs: list[Leg] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    coords: dict[str, Labelled] = field(default_factory=dict)
    constants: dict[str, Labelled] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)  # those that are known before any run
    compiling: float = 0.0  # the seconds of it within `prepare`
    stages: int = 0  # in place of legs
    records_states: bool = False
    tracks_entropy: bool = False

    def __post_init__(self) -> None:
        self.options.check(self.model)
        self.doubts += self.model.doubts
        self.declare()
        self.variables |= COUNTERS | (HISTORY if isinstance(self.options, Sampling) else {})

    def declare(self) -> None:
        """Refuse what does not fit the model, and fill `variables` and `coords`."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Fill `plans`, and `legs` or `stages`."""
        raise NotImplementedError

    def run_stage(self, row: Row, stage: Stage) -> None:
        """Carry on from `row`, and write to it only after the last march."""
        raise NotImplementedError

    def finish(self, row: Row) -> None:
        """Complete a sample after its last leg."""

    def assemble(self, values: dict[str, Array]) -> None:
        """Give their final form to variables whose shape only the run could tell."""

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        """Judge all samples together."""
        return Conclusion()

    @classmethod
    def judge(cls, result: xr.Dataset) -> tuple[Mapping[str, Labelled], str]:
        """The pooled estimates, and every doubt about the result as one warning."""
        doubts, estimates = cls.conclude(result)
        return estimates, " ".join(
            filter(None, [result.attrs["warning"], *doubts, fast_steps(result)])
        )

    @staticmethod
    def derive(result: xr.Dataset) -> Mapping[str, Labelled]:
        """Further variables of each sample, which the statistics average and no result stores."""
        return {}

    def pilots(self) -> list[tuple[AnyModel, tuple[int, int]]]:
        """The models on which `q: auto` tries its cells, and the counts at which each stops."""
        return [(self.model, (-1, self.model.sites + 1))]

    def goal(self, times: ArrayLike, each_event: bool = False) -> Goal:
        """A march through these times, whatever the particle count does."""
        return Goal(np.array(times, float, ndmin=1), -1, self.model.sites + 1, each_event)

    @property
    def gas(self) -> Model:
        """The model, where it is known to be the paper's lattice gas."""
        assert isinstance(self.model, Model)
        return self.model

    def use_method(
        self,
        models: Sequence[AnyModel],
        records_states: bool,
        tracks: bool = False,
        counted: Sequence[int] = (),
        needs_sites: bool = False,
    ) -> None:
        """Sample a Model, or systems between which the legs switch, as the options say."""
        options, model = self.options, models[0]
        assert isinstance(options, Sampling)
        self.records_states = records_states
        if isinstance(model, System):
            q = options.levels[0] if options.levels and options.method == "ml" else None
            systems = cast(Sequence[System], models)
            self.plans = [rivals.of_system(SystemPlan(systems, options.method, tracks, counted, q))]
            return
        self.tracks_entropy = options.track_entropy and options.method in APPROXIMATE
        needs_sites |= records_states or self.tracks_entropy
        if options.is_automatic:
            plan, chosen = rivals.of_model(model, options.levels, needs_sites)
        else:
            given = options.method, options.levels, *options.samplers()
            plan = chosen = make_plan(model, *given, needs_sites)
        self.plans = [chosen]
        if plan and plan.coarse:
            self.attrs |= {"coarse": plan.coarse, "fine": plan.fine}
        if plan and options.method == "ml_exact":
            cells = plan.process.levels[0].cells if plan.process.levels else (1, 1, 1)
            self.attrs["cells"] = cells[-len(model.shape) :]

    def add_entropy(self, dims: tuple[str, ...] = ()) -> None:
        """Declare the entropy rate along the run, if it is tracked."""
        if isinstance(self.options, Sampling) and self.options.track_entropy:
            name = "a posteriori entropy rate per site, averaged along the run"
            self.variables["entropy_rate"] = Variable(dims, name, RATE)

    def note_entropy(self, row: Row, run: Any, index: tuple[int, ...] = ()) -> None:
        if "entropy_rate" in row:
            row["entropy_rate"][index] = run["entropy"] / (run["time"] or 1)

    def add_state(self, dims: tuple[str, ...]) -> None:
        """Declare the variable that holds whole lattices."""
        is_gas = isinstance(self.model, Model)
        name = "occupancy of each site" if is_gas else "number of the species on each site"
        self.variables["state"] = Variable((*dims, *self.axes), name, dtype=np.int8)
        for axis, side in zip(self.axes, self.state_shape, strict=True):
            units = "lattice spacings" if is_gas else "unit cells" if axis in AXES else "1"
            self.coords[axis] = Labelled(range(side), axis, units)

    def add_distances(self, distances: Sequence[int]) -> None:
        """Declare the distances of a pair correlation."""
        side, units = max(self.model.shape), "lattice spacings"
        if isinstance(self.model, System):
            side, units = longest_distance(self.model.rules.grid) + 1, "unit cells"
        elif side / 2 < max(distances) < side:
            self.doubts.append(
                f"The distance {max(distances)} wraps round the lattice, so its correlation is "
                f"that of distance {side - max(distances)}; use distances up to {side // 2}."
            )
        if len(set(distances)) < len(distances) or max(distances) >= side:
            raise InputError(f"must differ, and be below {side} on this lattice", "distances")
        self.coords["distance"] = Labelled(distances, "distance", units)

    def add_labels(self, system: System, *dims: str) -> None:
        """Declare those of `species`, `kind`, `process` and `gas` that are among `dims`."""
        labels = {
            "species": Labelled(system.names, "species"),
            "kind": Labelled(system.rules.grid.crystal.kinds, "kind of site"),
            "process": Labelled(tuple(step.name for step in system.rules.steps), "process"),
            "gas": Labelled(tuple(system.gases), "gas"),
        }
        self.coords |= {dim: labels[dim] for dim in dims if dim in labels}

    def refuse_ramps(self) -> None:
        if isinstance(self.model, System) and self.model.has_ramp:
            raise InputError("has a ramp, and so no steady state; use trajectories", "model")

    def refuse_tracking(self) -> None:
        if getattr(self.options, "track_entropy", False):
            raise InputError("is not for this experiment; run steady_state", "track_entropy")

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.model.shape if isinstance(self.model, Model) else self.model.rules.state_shape

    @property
    def axes(self) -> tuple[str, ...]:
        size = len(self.model.shape)
        return AXES[:size] + SITE_AXES[3:] * (len(self.state_shape) > size)

    def lattice_arrays(self) -> dict[str, Labelled]:
        """The parameters that were given site by site, by the names of their variables."""
        arrays, model, start = {}, self.model, self.options.initial
        if isinstance(model, System):
            for number, (key, values) in enumerate(model.arrays.items(), 1):
                arrays[f"by_site_{number}"] = Labelled(values, key, "energy")
        elif isinstance(model.h, np.ndarray):
            arrays["field"] = Labelled(model.h, "field h", "energy")
        if isinstance(start, GivenState | Ensemble):
            dims = ("sample",) * isinstance(start, Ensemble)
            arrays["initial_state"] = Labelled(start.sites, "start", dims=dims)
        return arrays

    def names_in_use(self) -> set[str]:
        """Every name that the result or its statistics may hold."""
        view, names = self.view, {*self.variables, *self.coords, *self.constants, *self.further}
        if isinstance(self.model, System):
            names |= {"system", "vectors", "positions", "site"}
        names |= {*view.headline, *view.curves, *view.curves.values()} - _OF_SYSTEMS
        if view.density_of:
            names |= {"node"}
        if view.autocorrelation_of:
            names |= {"autocorrelation", "lag"}
        solved = {f"solved_{name}" for name in names}
        return _ALWAYS_TAKEN | solved | {name + end for name in names for end in SUFFIXES}

    def shape_of(self, variable: Variable) -> tuple[int, ...]:
        return tuple(len(self.coords[dim].values) for dim in variable.dims)

    @property
    def bytes_per_sample(self) -> int:
        return 128 + sum(
            math.prod(self.shape_of(variable)) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
            if not name.startswith("_")
        )

    def require_memory(self, samples: int) -> None:
        remedy = "ask for fewer samples, output times or snapshots"
        limits.require_memory(samples * self.bytes_per_sample, "the result", remedy, "samples")


EXPERIMENTS: dict[str, type[Experiment[Any]]] = {}
_Kind = TypeVar("_Kind", bound=type[Experiment[Any]])


def registered(kind: _Kind) -> _Kind:
    """Make an experiment known to studies, statistics and figures."""
    EXPERIMENTS[kind.keywords.name] = kind
    return kind
