"""What an experiment is: the samplers it needs, the legs of one sample, and its variables."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mlkmc.model.model import Model
from mlkmc.model.stencil import Array
from mlkmc.running.options import Options, Sampling
from mlkmc.samplers.choice.plan import APPROXIMATE, Plan, make_plan
from mlkmc.samplers.march import Goal, Record

Row = dict[str, Array]  # one sample's part of each variable
TIME, RATE = "time", "1/time"  # units: time is whatever the model's rates are per
AXES = ("x", "y", "z")
SomeOptions = TypeVar("SomeOptions", bound=Options)


class Variable(NamedTuple):
    """A variable of each sample. A name that starts with _ is scratch, and is not kept."""

    dims: tuple[str, ...]
    long_name: str
    units: str = "1"
    dtype: type = float


class Labelled(NamedTuple):
    """A coordinate, or a number that is the same for all samples."""

    values: ArrayLike
    long_name: str
    units: str = "1"


@dataclass(frozen=True)
class Leg:
    """One march of one sampler, with its clock starting at 0."""

    goal: Goal
    collect: Callable[[Row, slice, Record], None] | None = None  # called with each batch of outputs
    finish: Callable[[Row, Any], None] | None = None  # called with the run at the end
    sampler: int = 0
    stream: int | None = 0  # None carries on from the previous leg's state
    h_shift: float = 0.0


@dataclass
class Experiment(Generic[SomeOptions]):
    """Subclasses fill these in `__post_init__`."""

    model: Model
    options: SomeOptions
    plans: list[Plan] = field(default_factory=list)
    legs: list[Leg] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    coords: dict[str, Labelled] = field(default_factory=dict)
    constants: dict[str, Labelled] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    records_states: bool = False
    tracks_entropy: bool = False

    def __post_init__(self) -> None:
        raise NotImplementedError

    def finish(self, row: Row) -> None:
        """Complete a sample after its last leg."""

    def goal(self, times: ArrayLike, each_event: bool = False) -> Goal:
        """A march through these times, whatever the particle count does."""
        return Goal(np.array(times, float, ndmin=1), -1, self.model.sites + 1, each_event)

    def use_method(self, model: Model, records_states: bool, entropy_dims: tuple[str, ...]) -> None:
        """Sample `model` as the options say."""
        options = self.options
        assert isinstance(options, Sampling)
        self.records_states = records_states
        self.tracks_entropy = options.track_entropy and options.method in APPROXIMATE
        needs_sites = records_states or self.tracks_entropy
        plan = make_plan(model, options.method, options.levels, *options.samplers(), needs_sites)
        self.plans = [plan]
        if plan.coarse:
            self.attrs |= {"coarse": plan.coarse, "fine": plan.fine}
        if options.method == "ml_exact":
            cells = plan.process.levels[0].cells if plan.process.levels else (1, 1, 1)
            self.attrs["cells"] = cells[-len(model.shape) :]
        if options.track_entropy:
            name = "a posteriori entropy rate per site, averaged along the run"
            self.variables["entropy_rate"] = Variable(entropy_dims, name, RATE)

    def note_entropy(self, row: Row, run: Any, index: tuple[int, ...] = ()) -> None:
        if "entropy_rate" in row:
            row["entropy_rate"][index] = run["entropy"] / (run["time"] or 1)

    def add_state(self, name: str, dims: tuple[str, ...]) -> None:
        """Declare a variable that holds whole lattices."""
        axes = AXES[: len(self.model.shape)]
        self.variables[name] = Variable((*dims, *axes), "occupancy of each site", dtype=np.int8)
        for axis, side in zip(axes, self.model.shape, strict=True):
            self.coords[axis] = Labelled(np.arange(side, dtype=np.int32), axis, "lattice spacings")

    def shape_of(self, variable: Variable) -> tuple[int, ...]:
        return tuple(np.size(self.coords[dim].values) for dim in variable.dims)
