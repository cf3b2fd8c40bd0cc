"""The keywords that experiments share, checked in one place for the library and for studies."""

import math
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    model_validator,
)

from mlkmc import limits
from mlkmc.checks import (
    Checked,
    Count,
    InputError,
    Natural,
    NonNegative,
    Number,
    Positive,
    as_flag,
    as_list,
    as_number,
    as_written,
    located,
    one_of,
    plain_name,
)
from mlkmc.lattice.arrays import number_or_array
from mlkmc.models.fields import LATTICE_VALUES, Names
from mlkmc.models.lattice_gas.cells import as_levels
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.start import Ensemble, Start, as_starts, each_start
from mlkmc.samplers.choice.planners import planner_of
from mlkmc.samplers.goal import MOST_ATTEMPTS, Method
from mlkmc.samplers.lattice_gas.plan import APPROXIMATE, COARSE, FINE, METHODS

_EVENTS_A_SLOW_ONE = 2000  # a guess, by which a run to a precision is cut into jobs


class Span(Checked):
    """Evenly spaced values, both ends included."""

    start: Number = 0.0
    stop: Number
    count: Annotated[int, Field(ge=1, le=limits.OUTPUT_TIMES), BeforeValidator(as_number)]
    log: bool = False
    """Whether they are evenly spaced in their logarithm."""

    def values(self) -> list[float]:
        if self.log:
            if min(self.start, self.stop) <= 0:
                raise InputError("needs a start and a stop above 0", "log")
            return [
                float(f"{each:.13g}") for each in np.geomspace(self.start, self.stop, self.count)
            ]
        # Rounding keeps 0.3 from becoming 0.30000000000000004, which xarray would not select.
        values = np.linspace(self.start, self.stop, self.count)
        scale = max(abs(self.start), abs(self.stop)) or 1
        return list((np.round(values, 13 - math.ceil(math.log10(scale))) + 0.0).tolist())


def _series(value: Any) -> tuple[float, ...]:
    if isinstance(value, dict | list | tuple):
        items, value = [value] if isinstance(value, dict) else value, []
        for item in items:
            with located():
                value += (
                    Span.model_validate(item).values()
                    if isinstance(item, dict)
                    else [as_number(item)]
                )
    values = as_written(np.atleast_1d(number_or_array(value))) + 0.0
    if values.ndim > 1 or not 1 <= len(values) <= limits.OUTPUT_TIMES:
        raise InputError(f"must be a flat list of 1 to {limits.OUTPUT_TIMES:,} numbers")
    return tuple(values.tolist())


def as_distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(set(values)) < len(values):
        raise InputError("lists a value twice; list each once, and the sweep goes both ways")
    return values


def _as_times(values: tuple[float, ...]) -> tuple[float, ...]:
    if values[0] < 0 or (np.diff(values) <= 0).any():
        raise InputError("must increase, from 0 or later")
    return values


def _as_q(value: Any) -> Any:
    if isinstance(value, str) and plain_name(value) == "auto":
        return "auto"
    return None if value is None else as_levels(value)


def _as_most_events(value: Any) -> Any:
    number = as_number(value)
    return min(number, MOST_ATTEMPTS) if isinstance(number, int | float) else number


def _as_snapshots(value: Any) -> Any:
    if isinstance(value, str) and plain_name(value) == "last":
        return "last"
    if isinstance(flag := as_flag(value), bool):
        return flag
    raise InputError(f"must be true, false or last; got {value!r:.80}")


def _as_accelerate(value: Any) -> Any:
    if isinstance(flag := as_flag(value), bool):
        return flag
    if isinstance(value, str) and plain_name(value) in ("true", "false"):
        return plain_name(value) == "true"
    with suppress(InputError):
        if isinstance(number := as_number(value), int | float) and 2 <= number < math.inf:
            return float(number)
    raise InputError(f"must be true, false, or a separation of 2 or more; got {value!r:.80}")


Snapshots = Annotated[
    bool | Literal["last"],
    PlainValidator(_as_snapshots, json_schema_input_type=bool | Literal["last"]),
]
SERIES = PlainValidator(_series, json_schema_input_type=list[float | Span] | float | Span)
Times = Annotated[tuple[float, ...], SERIES, AfterValidator(_as_times)]
Distances = Annotated[
    tuple[Natural, ...], BeforeValidator(lambda value: [] if value is None else as_list(value))
]
CellSides = Annotated[
    tuple[int, ...] | Literal["auto"] | None,
    PlainValidator(_as_q, json_schema_input_type=int | list[int] | Literal["auto"] | None),
]


class Options(Checked):
    """What every experiment takes."""

    name: ClassVar[str]
    shaping: ClassVar[tuple[str, ...]] = ()  # keys that shape the result, and so cannot be swept

    # Keys that may also name a dimension of cases, since they came after such studies.
    free_as_cases: ClassVar[tuple[str, ...]] = ()

    method: Annotated[str, one_of(METHODS)] = "ml_exact"
    """The process and its sampler: ml_exact, ssa, bkl and null_event are exact; ml, cgmc not."""
    q: CellSides = None
    """The side of a cell, a list of sides for several levels, or auto."""
    tolerance: Positive | None = None
    """With q: auto, the largest entropy rate per site to accept."""
    samples: Count = 1
    """The number of independent runs. Left out, it is 1, or that of a result in initial."""
    seed: Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(as_number)] = 0
    """Sample i depends on this and on i alone."""
    initial: Annotated[Start | Ensemble, PlainValidator(as_starts), LATTICE_VALUES] = 0.0
    """A coverage to fill at random, one for each species, the species on each site, or a result."""
    max_events: Annotated[int, Field(ge=1), BeforeValidator(_as_most_events)] | None = None
    """Stop a sample after so many events, and keep what it has."""
    max_seconds: Positive | None = None
    """Stop a sample after so much CPU time, and keep what it has."""

    @model_validator(mode="after")
    def _tolerance_for_auto(self) -> Self:
        if self.q == "auto" and self.method in APPROXIMATE and self.tolerance is None:
            raise InputError("q: auto needs the largest entropy rate to accept", "tolerance")
        return self

    @model_validator(mode="after")
    def _a_sample_for_each_start(self) -> Self:
        if isinstance(self.initial, Ensemble):
            count = len(self.initial)
            if "samples" in self.model_fields_set and self.samples != count:
                raise InputError(
                    f"must be {count:,}, as in the result that it continues, or be left out; to "
                    "continue fewer, select them first",
                    "samples",
                )
            self.__dict__["samples"] = count
        return self

    def start_of(self, sample: int) -> Start:
        return self.initial.state(sample) if isinstance(self.initial, Ensemble) else self.initial

    @property
    def levels(self) -> tuple[int, ...] | None:
        return None if isinstance(self.q, str) else self.q

    @property
    def chooses_q(self) -> bool:
        return self.q == "auto" and self.method in APPROXIMATE

    @property
    def has_budget(self) -> bool:
        return bool(self.max_events or self.max_seconds)

    @property
    def duration(self) -> float:
        """The most time that one sample simulates."""
        raise NotImplementedError

    @property
    def can_be_reused(self) -> bool:
        """Whether its keys say all that its samples depend on."""
        return True

    def analysed_states(self, model: LatticeModel) -> int:
        """The states of one sample that are looked at site by site."""
        return 0

    def seconds(self, model: LatticeModel) -> float:
        """A rough guess at the cost of a sample, by which a study is cut into jobs."""
        return planner_of(model).seconds(
            self.chosen, self.duration, self.analysed_states(model), [model]
        )

    def seconds_within_budget(self, model: LatticeModel) -> float:
        seconds = self.seconds(model)
        if self.max_events:
            seconds *= self.max_events / max(
                model.pace * model.sites * self.duration, self.max_events
            )
        return min(seconds, self.max_seconds or math.inf)

    @property
    def chosen(self) -> Method:
        return Method(
            self.method, self.levels, getattr(self, "coarse", None), getattr(self, "fine", None)
        )

    @property
    def faster_way(self) -> str:
        """The advice for a run that rejects nearly every attempt."""
        own = ", without coarse and fine" * any(self.chosen[2:])
        return "" if self.chosen.is_automatic else f"use method: ml_exact{own}"

    def check(self, model: LatticeModel) -> None:
        """Refuse what does not fit the model or the machine."""
        for start in each_start(self.initial):
            model.checked_start(start)
        method = self.chosen._replace(q=(1,)) if self.chooses_q else self.chosen
        planner_of(model).check(method, getattr(self, "track_entropy", False))


class Sampling(Options):
    """What the experiments take that run any method."""

    coarse: Annotated[str | None, one_of(COARSE, optional=True)] = None
    """The coarse level's sampler. Left out, it is the fastest for the model."""
    fine: Annotated[str | None, one_of(FINE, optional=True)] = None
    """The fine level's sampler. Left out, it is the fastest for the model."""
    track_entropy: bool = False
    """Whether to sample the a posteriori entropy rate along the run."""


class Accelerating(Sampling):
    """What the experiments take that can slow fast steps."""

    free_as_cases: ClassVar[tuple[str, ...]] = ("accelerate", "precision", "watch")
    accelerate: Annotated[
        bool | float, PlainValidator(_as_accelerate, json_schema_input_type=bool | float)
    ] = False
    """Whether to slow a system's fast steps; or the events to leave each for one slow event."""

    def check(self, model: LatticeModel) -> None:
        super().check(model)
        if self.accelerate and model.channels is None:
            raise InputError("needs a system; run mlkmc.System.of(model)", "accelerate")
        if self.accelerate and self.chooses_q:
            raise InputError("cannot be auto with accelerate, whose pilots would be stiff", "q")


class Averaging(Accelerating):
    """What the experiments take that average over a steady state."""

    burn_in: NonNegative | None = None
    """The time to let pass before averaging."""
    t_max: Positive | None = None
    """The time to average over, after the burn-in."""
    precision: Annotated[Positive, Field(lt=1)] | None = None
    """In place of burn_in and t_max: run until settled, and to this relative standard error."""
    watch: Annotated[Names, Field(min_length=1)] | None = None
    """The gases, species or processes that must reach it: by default, the largest turnover."""

    @model_validator(mode="after")
    def _times_or_precision(self) -> Self:
        for key in ("burn_in", "t_max"):
            if self.precision and getattr(self, key) is not None:
                raise InputError("cannot stand beside precision, which finds the times itself", key)
            if not self.precision and getattr(self, key) is None:
                raise InputError("this key is required, or else precision", key)
        if self.watch and not (self.precision or self.accelerate is True):
            raise InputError("names what must reach the precision, and there is none", "watch")
        if self.precision and self.chooses_q:
            raise InputError("cannot be auto with precision; give burn_in and t_max", "q")
        return self

    def check(self, model: LatticeModel) -> None:
        if self.precision and model.has_ramp:
            problem = "needs a steady state, and the model has a ramp; use trajectories"
            raise InputError(problem, "precision")
        super().check(model)

    def seconds_within_budget(self, model: LatticeModel) -> float:
        if not self.precision:
            return super().seconds_within_budget(model)
        events = max(_EVENTS_A_SLOW_ONE / self.precision**2, _EVENTS_A_SLOW_ONE * model.sites)
        return min(1e-6 * min(events, self.max_events or events), self.max_seconds or math.inf)


class Comparing(Options):
    """What the experiments take that compare an approximation with the exact process."""

    method: Annotated[str, one_of(APPROXIMATE)] = "ml"
    """The approximation: ml or cgmc."""

    @property
    def faster_way(self) -> str:
        return "run trajectories with ml_exact and with the approximation, and compare those"

    def check(self, model: LatticeModel) -> None:
        super().check(model)
        limits.require_memory(
            128 * model.sites, "comparing the two processes", "use a smaller lattice", "model.shape"
        )
