"""What an experiment is: its keywords, its variables, the stages of a sample, and what to draw."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mlkmc import limits
from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import AXES, Array
from mlkmc.models.protocol import RATE, TIME, LatticeModel
from mlkmc.models.start import LINKS, Ensemble, GivenState, each_start
from mlkmc.models.totals import Totals
from mlkmc.running.budget import stop_warning
from mlkmc.running.options import Options, Sampling
from mlkmc.running.stage import Stage
from mlkmc.running.stiffness import fast_steps
from mlkmc.running.view import View
from mlkmc.samplers.choice.planners import Blueprint, planner_of
from mlkmc.samplers.choice.rivals import SAMPLERS
from mlkmc.samplers.goal import Goal, Needs

if TYPE_CHECKING:
    import xarray as xr

Row = dict[str, Array]  # one sample's part of each variable
SomeOptions = TypeVar("SomeOptions", bound=Options)


class Variable(NamedTuple):
    """A variable of each sample. A name that starts with _ is scratch, and is not kept."""

    dims: tuple[str, ...]
    long_name: str
    units: str = "1"
    dtype: type = float
    freedom: int = 0  # for a standard error, its degrees of freedom

    def error(self, freedom: int) -> Variable:
        """The variable that holds each sample's standard error of this one."""
        return self._replace(long_name=f"standard error of the {self.long_name}", freedom=freedom)

    @property
    def attrs(self) -> dict[str, Any]:
        attrs = {"long_name": self.long_name, "units": self.units}
        return attrs | ({"degrees_of_freedom": self.freedom} if self.freedom else {})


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
_CODES = ", ".join(f"{code} {name}" for code, name in enumerate(SAMPLERS))
HISTORY = {
    "switches": Variable((), "changes of sampler", dtype=np.int64),
    "main_sampler": Variable((), f"sampler that made most events: {_CODES}", dtype=np.int64),
}
OCCURRENCES = Variable(("process",), "times that each process has happened", dtype=np.int64)

SUFFIXES = ("", "_stderr", "_low", "_high", "_mean", "_bound")
_ALWAYS_TAKEN = {"sample", "time", "distance", "branch", "state", "coverage", *AXES}
_ALWAYS_TAKEN |= {"field", "initial_state", "cells", "q_evidence", "warning", "unavailable"}
_ALWAYS_TAKEN |= {"cpu_seconds", "sampling_seconds"}
# These are free for users, in a result that does not have them.
_ONLY_IF_PRESENT = {"turnover", "msd", "correlation_factor", "selectivity", "onsager"}
_ONLY_IF_PRESENT |= {"reaction_order", "activation_energy", "axis_diffusion", "net_frequency"}
_ONLY_IF_PRESENT |= {
    "order_parameter",
    "susceptibility",
    "binder_cumulant",
    "warren_cowley",
    "shell",
}
_ONLY_IF_PRESENT |= {"cluster_density", "cluster_size", "mean_cluster_size", "largest_cluster"}


class Conclusion(NamedTuple):
    """What can be said only once all samples are in."""

    warnings: Sequence[str] = ()
    estimates: Mapping[str, Labelled] = {}


_LABELS = {"species": "species", "kind": "kind of site", "process": "process", "gas": "gas"}
_LABELS |= {"other_species": "other species", "reactant": "reactant", "axis": "axis"}


@dataclass
class Experiment(Generic[SomeOptions]):
    """One call of an experiment. Making it is cheap; `prepare` does the costly part."""

    keywords: ClassVar[type[Options]]
    view: ClassVar[View]
    further: ClassVar[tuple[str, ...]] = ()  # names that it adds after `declare`
    essential: ClassVar[tuple[str, ...]] = ()  # what its statistics cannot do without
    judged: ClassVar[tuple[str, ...]] = ()  # what `conclude` needs beyond one value a sample
    what_is_kept: ClassVar[str] = "What was not reached is NaN."  # when the budget runs out

    model: LatticeModel
    options: SomeOptions
    blueprints: list[Blueprint] = field(default_factory=list)  # one for each sampler
    stages: list[Callable[[Row, Stage], None]] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    coords: dict[str, Labelled] = field(default_factory=dict)
    constants: dict[str, Labelled] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # those that are known before any run
    compiling: float = 0.0  # the seconds of it within `prepare`

    def __post_init__(self) -> None:
        self.options.check(self.model)
        self.planner = planner_of(self.model)
        self.warnings += self.model.warnings + self.model.warnings_from(
            each_start(self.options.initial)
        )
        if self.options.has_budget:
            self.variables["stopped"] = Variable((), "no budget left before the end", dtype=bool)
        self.declare()
        for name, each in self.variables.items() if self.options.has_budget else ():
            if each.dtype == np.int64:  # a count that was not reached is NaN
                self.variables[name] = each._replace(dtype=float)
        self.variables |= COUNTERS | (HISTORY if isinstance(self.options, Sampling) else {})

    def declare(self) -> None:
        """Refuse what does not fit the model, and fill `variables` and `coords`."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Fill `blueprints` and `stages`."""
        raise NotImplementedError

    def blank(self, row: Row) -> None:
        """With a budget, what no stage comes to write must read as missing, and not as 0."""
        for name, values in row.items() if self.options.has_budget else ():
            if not (name.startswith("_") or name in COUNTERS or values.dtype == bool):
                values.fill(-1 if values.dtype.kind == "i" else np.nan)

    def finish(self, row: Row) -> None:
        """Complete a sample after its last stage."""

    def cut_short(self, row: Row, stage: Stage) -> None:
        """In place of `finish`, keep what can be kept of a sample that ran out in this stage."""

    def add_stopped_time(self, units: str = TIME) -> None:
        """For an experiment whose samples have one clock."""
        if self.options.has_budget:
            self.variables["stopped_time"] = Variable((), "time at which the budget ran out", units)

    def assemble(self, values: dict[str, Array]) -> None:
        """Give their final form to variables whose shape only the run could tell."""

    def witness(self) -> dict[str, Array]:
        """What a checkpoint keeps, to tell whether code that no key records has changed."""
        return {}

    def check_witness(self, saved: Mapping[str, Array]) -> None:
        """Refuse to resume if it has."""

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        """Judge all samples together."""
        return Conclusion()

    @classmethod
    def judge(cls, result: xr.Dataset) -> tuple[Mapping[str, Labelled], str]:
        """The pooled estimates, and every warning about the result as one warning."""
        warnings, estimates = cls.conclude(result)
        stopped = stop_warning(result, cls.what_is_kept)
        said = [stopped, result.attrs["warning"], *warnings, fast_steps(result)]
        return estimates, " ".join(filter(None, said))

    @staticmethod
    def derive(result: xr.Dataset) -> Mapping[str, Labelled]:
        """Further variables of each sample, which the statistics average and no result stores."""
        return {}

    def pilots(self) -> list[tuple[LatticeModel, tuple[int, int]]]:
        """The models on which `q: auto` tries its cells, and the counts at which each stops."""
        return [(self.model, (-1, self.model.sites + 1))]

    def goal(self, times: ArrayLike, each_event: bool = False) -> Goal:
        """A march through these times, whatever the particle count does."""
        return Goal(np.array(times, float, ndmin=1), -1, self.model.sites + 1, each_event)

    def use_method(self, needs: Needs, variants: Sequence[LatticeModel] = ()) -> None:
        """Sample the model, or variants between which the stages switch, as the options say."""
        needs = needs._replace(entropy="entropy_rate" in self.variables)
        starts = list(each_start(self.options.initial))
        blueprint = self.planner.blueprint(
            self.options.chosen, needs, variants or [self.model], starts
        )
        self.blueprints, self.attrs = [blueprint], {**self.attrs, **blueprint.attrs}

    def add(self, name: str, variable: Variable) -> None:
        """Declare a variable, and any of its dimensions that run over the model's names."""
        self.variables[name] = variable
        for dim in filter(_LABELS.__contains__, variable.dims):
            self.coords[dim] = Labelled(self.model.labels(dim), _LABELS[dim])

    def add_resolution(self, name: str, values: Array, dims: tuple[str, ...]) -> None:
        """Declare what one event adds to a variable, which no interval can be much below."""
        variable = self.variables[name]
        long_name = f"what one event adds to the {variable.long_name}"
        long_name += ", in a run that is not stopped" * ("averaged_share" in self.variables)
        long_name += ", over a unit of time" * ("averaged_time" in self.variables)
        self.constants[f"{name}_resolution"] = Labelled(values, long_name, variable.units, dims)

    def add_entropy(self, dims: tuple[str, ...] = ()) -> None:
        """Declare the entropy rate along the run, if it is tracked."""
        if isinstance(self.options, Sampling) and self.options.track_entropy:
            name = "a posteriori entropy rate per site, averaged along the run"
            self.variables["entropy_rate"] = Variable(dims, name, RATE)

    def note_entropy(self, row: Row, totals: Totals) -> None:
        if "entropy_rate" in row:
            row["entropy_rate"][()] = totals.entropy[-1] / (totals.time[-1] or 1)

    def add_state(self, dims: tuple[str, ...], prefix: str = "") -> None:
        """Declare the variables that hold whole lattices."""
        model, dims = self.model, (*dims, *self.model.axes)
        self.variables[f"{prefix}state"] = Variable(dims, model.state_name, dtype=np.int8)
        for name, (long_name, dtype) in LINKS.items() if model.sites_covered.max() > 1 else ():
            self.variables[prefix + name] = Variable(dims, long_name, dtype=dtype)
        for axis, side in zip(model.axes, model.state_shape, strict=True):
            self.coords[axis] = Labelled(
                range(side), axis, model.cell_unit if axis in AXES else "1"
            )

    def store_states(self, row: Row, place: Any, states: Array, prefix: str = "") -> None:
        """Put a sampler's occupants in those variables, as users see them."""
        for name, values in self.model.as_seen(states).items():
            row[prefix + name][place] = values.reshape(row[prefix + name][place].shape)

    def add_distances(self, distances: Sequence[int]) -> None:
        """Declare the distances of a pair correlation."""
        with located("distances"):
            if len(set(distances)) < len(distances):
                raise InputError("must differ")
            self.warnings += self.model.distance_warnings(distances)
        self.coords["distance"] = Labelled(distances, "distance", self.model.cell_unit)

    def refuse_ramps(self) -> None:
        if self.model.has_ramp:
            raise InputError("has a ramp, and so no steady state; use trajectories", "model")

    def refuse_tracking(self) -> None:
        if getattr(self.options, "track_entropy", False):
            raise InputError("is not for this experiment; run steady_state", "track_entropy")

    def lattice_arrays(self) -> dict[str, Labelled]:
        """The parameters that were given site by site, by the names of their variables."""
        arrays = {name: Labelled(*each, "energy") for name, each in self.model.arrays.items()}
        if isinstance(start := self.options.initial, GivenState | Ensemble):
            dims = ("sample",) * isinstance(start, Ensemble)
            arrays["initial_state"] = Labelled(start.sites, "start", dims=dims)
            if start.links is not None:
                for (name, (long_name, _)), values in zip(
                    LINKS.items(), start.links.swapaxes(0, len(dims)), strict=True
                ):
                    arrays[f"initial_{name}"] = Labelled(values, long_name, dims=dims)
        if (kinds := self.model.site_kinds) is not None:
            arrays["site_kind"] = Labelled(
                kinds.astype(np.int16), "number of each site's kind, from 0"
            )
        return arrays

    def names_in_use(self) -> set[str]:
        """Every name that the result or its statistics may hold."""
        view, names = self.view, {*self.variables, *self.coords, *self.constants, *self.further}
        names |= set(self.model.reserved_names)
        names |= {*view.headline, *view.curves, *view.curves.values()} - _ONLY_IF_PRESENT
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
