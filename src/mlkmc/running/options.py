"""The keywords of each experiment, checked in one place for the library and for studies."""

import math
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
    Fraction,
    InputError,
    Natural,
    NonNegative,
    Number,
    Positive,
    as_list,
    as_number,
    choose,
    located,
    plain_name,
)
from mlkmc.model.cells import as_levels
from mlkmc.model.model import LATTICE_VALUES, Model, number_or_array
from mlkmc.model.start import DIRECTIONS, Start, as_start
from mlkmc.samplers.choice.plan import APPROXIMATE, COARSE, FINE, METHODS, check_method


def _one_of(choices: tuple[str, ...], optional: bool = False) -> Any:
    def check(value: object) -> str | None:
        return None if optional and value is None else choose(value, choices)

    return PlainValidator(check, json_schema_input_type=Literal[choices])


class Span(Checked):
    """Evenly spaced values, both ends included."""

    start: Number = 0.0
    stop: Number
    count: Annotated[int, Field(ge=1, le=limits.OUTPUT_TIMES), BeforeValidator(as_number)]

    def values(self) -> list[float]:
        # Rounding keeps 0.3 from becoming 0.30000000000000004, which xarray would not select.
        values = np.linspace(self.start, self.stop, self.count)
        scale = max(abs(self.start), abs(self.stop)) or 1
        return list(np.round(values, 13 - math.ceil(math.log10(scale))).tolist())


def _series(value: Any) -> tuple[float, ...]:
    if isinstance(value, dict):
        with located():
            value = Span.model_validate(value).values()
    elif isinstance(value, list | tuple):
        value = [as_number(item) for item in value]
    values = np.atleast_1d(number_or_array(value)).astype(float)
    if values.ndim > 1 or not 1 <= len(values) <= limits.OUTPUT_TIMES:
        raise InputError(f"must be a flat list of 1 to {limits.OUTPUT_TIMES:,} numbers")
    return tuple(values.tolist())


def _as_times(values: tuple[float, ...]) -> tuple[float, ...]:
    if values[0] < 0 or (np.diff(values) <= 0).any():
        raise InputError("must increase, from 0 or later")
    return values


def _as_fields(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(set(values)) < len(values):
        raise InputError("lists a field twice; list each once, and the sweep goes both ways")
    return tuple(sorted(values))


def _as_q(value: Any) -> Any:
    if isinstance(value, str) and plain_name(value) == "auto":
        return "auto"
    return None if value is None else as_levels(value)


def _as_snapshots(value: Any) -> Any:
    if isinstance(value, str) and plain_name(value) == "last":
        return "last"
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"must be true, false or last; got {value!r:.80}")


_SERIES = PlainValidator(_series, json_schema_input_type=list[float] | float | Span)
Times = Annotated[tuple[float, ...], _SERIES, AfterValidator(_as_times)]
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

    method: Annotated[str, _one_of(METHODS)] = "ml_exact"
    """The process, and how it is sampled."""
    q: CellSides = None
    """The side of a cell, a list of sides for several levels, or auto."""
    tolerance: Positive | None = None
    """With q: auto, the largest entropy rate per site to accept."""
    samples: Count = 1
    """The number of independent runs."""
    seed: Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(as_number)] = 0
    """Sample i depends on this and on i alone."""
    initial: Annotated[Start, PlainValidator(as_start), LATTICE_VALUES] = 0.0
    """A coverage to fill at random, or a 0 or 1 for each site."""

    @model_validator(mode="after")
    def _tolerance_for_auto(self) -> Self:
        if self.q == "auto" and self.method in APPROXIMATE and self.tolerance is None:
            raise InputError("q: auto needs the largest entropy rate to accept", "tolerance")
        return self

    @property
    def levels(self) -> tuple[int, ...] | None:
        return None if isinstance(self.q, str) else self.q

    @property
    def chooses_q(self) -> bool:
        return self.q == "auto" and self.method in APPROXIMATE

    @property
    def duration(self) -> float:
        """The most time that one sample simulates."""
        raise NotImplementedError

    def analysed_states(self) -> int:
        """The states of one sample that are looked at site by site."""
        return 0

    def bytes_per_sample(self, model: Model) -> float:
        return 128

    def samplers(self) -> tuple[str | None, str | None]:
        return None, None

    def check(self, model: Model, samples_in_memory: int | None = None) -> None:
        """Refuse what does not fit the model or the machine."""
        model.require_shape(self.initial, "initial")
        check_method(model, self.method, (1,) if self.chooses_q else self.levels, *self.samplers())
        limits.require_memory(
            (samples_in_memory or self.samples) * self.bytes_per_sample(model),
            "the result",
            "ask for fewer samples, output times or snapshots",
            "samples",
        )


class Sampling(Options):
    """What the experiments take that run any method."""

    coarse: Annotated[str | None, _one_of(COARSE, optional=True)] = None
    """The coarse level's sampler. Left out, it is the fastest for the model."""
    fine: Annotated[str | None, _one_of(FINE, optional=True)] = None
    """The fine level's sampler. Left out, it is the fastest for the model."""
    track_entropy: bool = False
    """Whether to sample the a posteriori entropy rate along the run."""

    def samplers(self) -> tuple[str | None, str | None]:
        return self.coarse, self.fine


class ExitTimes(Sampling):
    """The first time at which the coverage reaches a threshold."""

    name = "exit_times"
    threshold: Fraction
    """The coverage at which a run exits."""
    t_max: Positive
    """The time at which a run that has not exited is censored."""
    direction: Annotated[str | None, _one_of(DIRECTIONS, optional=True)] = None
    """Left out, it is down if the run starts above the threshold."""

    @property
    def duration(self) -> float:
        return self.t_max


def _check_distances(distances: tuple[int, ...], model: Model) -> None:
    if len(set(distances)) < len(distances) or max(distances, default=0) >= max(model.shape):
        raise InputError(f"must differ, and be below the side, {max(model.shape)}", "distances")


class Trajectories(Sampling):
    """The state at given times."""

    name = "trajectories"
    times: Times
    """The output times."""
    distances: Distances = ()
    """The distances at which to give the pair correlation."""
    snapshots: Annotated[
        bool | Literal["last"],
        PlainValidator(_as_snapshots, json_schema_input_type=bool | Literal["last"]),
    ] = False
    """Whether to keep every state, or only the last."""
    energy: bool = True
    """Whether to give the energy, which costs an FFT of each state."""
    structure_factor: bool = False
    """Whether to give the structure factor and its dominant wavelength."""

    @property
    def duration(self) -> float:
        return self.times[-1]

    def analysed_states(self) -> int:
        wanted = self.energy or self.distances or self.snapshots or self.structure_factor
        return len(self.times) if wanted else 0

    def bytes_per_sample(self, model: Model) -> float:
        numbers = 4 + len(self.distances) + self.structure_factor * max(model.shape) / 2
        states = {True: len(self.times), False: 0, "last": 1}[self.snapshots]
        return 128 + 8 * numbers * len(self.times) + states * model.sites

    def check(self, model: Model, samples_in_memory: int | None = None) -> None:
        super().check(model, samples_in_memory)
        _check_distances(self.distances, model)


class Hysteresis(Sampling):
    """The mean coverage as the field is swept one way and back."""

    name = "hysteresis"
    h: Annotated[tuple[float, ...], _SERIES, AfterValidator(_as_fields)]
    """The fields. Each replaces the mean of the model's field."""
    burn_in: NonNegative
    """The time to let pass at each field before averaging."""
    dwell: Positive
    """The time to average over at each field."""
    snapshots: bool = False
    """Whether to keep the last state at each field."""

    @property
    def duration(self) -> float:
        return 2 * len(self.h) * (self.burn_in + self.dwell)

    def bytes_per_sample(self, model: Model) -> float:
        return 128 + 2 * len(self.h) * (16 + self.snapshots * model.sites)

    def at_field(self, model: Model, h: float) -> Model:
        return model.replace(h=model.h - np.mean(model.h) + h)

    def check(self, model: Model, samples_in_memory: int | None = None) -> None:
        super().check(model, samples_in_memory)
        with located("h"):
            self.at_field(model, self.h[-1])


class Comparing(Options):
    """What the experiments take that compare an approximation with the exact process."""

    method: Annotated[str, _one_of(APPROXIMATE)] = "ml"
    """The approximation."""

    def check(self, model: Model, samples_in_memory: int | None = None) -> None:
        super().check(model, samples_in_memory)
        limits.require_memory(
            128 * model.sites, "comparing the two processes", "use a smaller lattice", "model.shape"
        )


class InformationLoss(Comparing):
    """The relative entropies between an approximation and the exact process."""

    name = "information_loss"
    burn_in: NonNegative
    """The time to let pass before averaging."""
    t_max: Positive
    """The time to average over, after the burn-in."""
    horizon: NonNegative | None = None
    """The length of the paths whose entropy is given. Left out, it is t_max."""
    stationary: bool = True
    """Whether to give the stationary entropy, which doubles the cost."""

    @property
    def duration(self) -> float:
        return (4 if self.stationary else 2) * (self.burn_in + self.t_max)

    def analysed_states(self) -> int:
        return int(6 * self.duration)


class WeakError(Comparing):
    """The difference that an approximation makes to observables, from coupled runs."""

    name = "weak_error"
    times: Times
    """The output times."""
    distances: Annotated[Distances, Field(min_length=1)] = (1,)
    """The distances at which to compare the pair correlation."""

    @property
    def duration(self) -> float:
        return 2 * self.times[-1]

    def analysed_states(self) -> int:
        return 2 * len(self.times)

    def bytes_per_sample(self, model: Model) -> float:
        return 128 + 16 * (2 + len(self.distances)) * len(self.times)

    def check(self, model: Model, samples_in_memory: int | None = None) -> None:
        super().check(model, samples_in_memory)
        _check_distances(self.distances, model)


class PathEntropy(Comparing):
    """The likelihood ratio of an approximation's paths against the exact process."""

    name = "path_entropy"
    burn_in: NonNegative
    """The time to let pass before the path starts."""
    times: Times
    """The lengths of path."""

    @property
    def duration(self) -> float:
        return self.burn_in + self.times[-1]

    def bytes_per_sample(self, model: Model) -> float:
        return 128 + 8 * len(self.times)


OPTIONS: dict[str, type[Options]] = {
    kind.name: kind
    for kind in (ExitTimes, Trajectories, Hysteresis, InformationLoss, WeakError, PathEntropy)
}
