"""The state, and what is measured on it, at given times."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator, model_validator

from mlkmc.checks import FrozenDict, InputError, located, plain_name
from mlkmc.estimators.slowing import add_scale, scale_by_step, start_slowing
from mlkmc.estimators.structure import FLUCTUATIONS, measures_of
from mlkmc.estimators.transport import (
    Transport,
    can_measure,
    declare_paths,
    squared_displacements,
    store_paths,
    transport_warnings,
)
from mlkmc.estimators.wavelength import dominant_wavelength
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import RATE, TIME, LatticeModel
from mlkmc.models.system.expressions import as_value
from mlkmc.models.totals import Totals
from mlkmc.running.budget import OutOfBudget, were_stopped
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    Conclusion,
    Experiment,
    Labelled,
    Row,
    Variable,
    registered,
)
from mlkmc.running.options import Accelerating, Distances, Snapshots, Times
from mlkmc.running.own_observables import Observable, Observables, OwnObservables
from mlkmc.running.stage import Stage, after_sweeps, pilot_stage
from mlkmc.running.stiffness import NOTHING_HAPPENED
from mlkmc.running.structure_keys import KEYS, StructureKeys
from mlkmc.running.view import Shown, View
from mlkmc.samplers.goal import Needs

if TYPE_CHECKING:
    import xarray as xr

_PILOT_SWEEPS = 20


def _as_time_unit(value: Any) -> float | str | None:
    if isinstance(value, str) and plain_name(value) == "auto":
        return "auto"
    return None if value is None else as_value(value)


class Trajectories(StructureKeys, Accelerating):
    """The state at given times."""

    name = "trajectories"
    shaping = (
        "times",
        "distances",
        "snapshots",
        "energy",
        "structure_factor",
        "track",
        "displacements",
        *KEYS,
    )
    free_as_cases = ("track", "accelerate", "time_unit", "displacements", *KEYS[:3])
    times: Times
    """The output times."""
    time_unit: Annotated[
        float | str | None, PlainValidator(_as_time_unit, json_schema_input_type=float | str | None)
    ] = None
    """What times are multiples of: a number, an expression, or auto for one event a site."""
    distances: Distances = ()
    """The distances at which to give the pair correlation."""
    snapshots: Snapshots = False
    """Whether to keep every state, or only the last."""
    energy: bool = True
    """Whether to give the energy, which costs an FFT of each state."""
    structure_factor: bool = False
    """Whether to give the structure factor and its dominant wavelength."""
    track: bool = False
    """Whether to follow a system's particles, and give their squared displacements."""
    displacements: bool = False
    """With track, whether to keep each particle's unwrapped displacement."""
    observables: Observables = FrozenDict()
    """Your own functions of the state, by name. Each gives a number or an array at each time."""

    @model_validator(mode="after")
    def _true_hops(self) -> Self:
        if self.accelerate and self.track:
            problem = "cannot stand beside track: slowed hops would give wrong displacements"
            raise InputError(problem, "accelerate")
        if self.displacements and not self.track:
            raise InputError("are those of tracked particles; set track: true", "displacements")
        if self.time_unit == "auto" and self.accelerate:
            problem = "cannot be auto with accelerate, since the fast steps would set it"
            raise InputError(problem, "time_unit")
        return self

    @property
    def can_be_reused(self) -> bool:
        return not self.observables

    @property
    def duration(self) -> float:
        return self.times[-1]

    def analysed_states(self, model: LatticeModel) -> int:
        wanted = self.energy or self.distances or self.snapshots or self.structure_factor
        return len(self.times) if wanted or self.observables or self.looks_at_structure else 0

    def unit_for(self, model: LatticeModel) -> float:
        """That of its times, or NaN if a pilot must find it."""
        if not isinstance(unit := self.time_unit, str):
            unit = 1.0 if unit is None else unit
        elif unit == "auto" and model.has_ramp:
            raise InputError("cannot be auto on a ramp, whose rates change", "time_unit")
        else:
            with located("time_unit"):
                unit = math.nan if unit == "auto" else model.evaluate(unit)
        if unit <= 0 or unit * self.times[-1] == math.inf:
            raise InputError(
                f"must be above 0, and keep the times finite; got {unit:g}", "time_unit"
            )
        return unit

    def seconds_within_budget(self, model: LatticeModel) -> float:
        if self.time_unit is None:
            return super().seconds_within_budget(model)
        unit = np.nan_to_num(self.unit_for(model), nan=1 / (model.pace or 1))
        times = tuple(unit * each for each in self.times)
        return self.model_copy(update={"times": times, "time_unit": None}).seconds_within_budget(
            model
        )


@registered
class TrajectoriesExperiment(Experiment[Trajectories]):
    keywords = Trajectories
    view = View(
        {
            "coverage": Shown("time", scale="share", hidden_if_flat="msd"),
            "turnover": Shown("time", in_table=False, placed_by="turnover_", over=("gas",)),
            "energy": Shown("time", hidden_if_zero=True),
            "reaction_rate": Shown("time"),
            "wavelength": Shown(),
            "entropy_rate": Shown(),
            "msd": Shown("time"),
            "correlation_factor": Shown("time"),
            "correlation": Shown("distance", in_table=False),
            "structure_factor": Shown("wavenumber", in_table=False, scale="log"),
            "order_parameter": Shown("time"),
            "warren_cowley": Shown(
                "shell", in_table=False, placed_by="distance_of_", is_symmetric=True
            ),
            "cluster_density": Shown("cluster_size", in_table=False, scale="log"),
            "mean_cluster_size": Shown("time"),
            "tracer_diffusion": Shown(of_whole_run=True, is_skewed=True, activated="1"),
            "axis_diffusion": Shown(in_table=False, of_whole_run=True, is_skewed=True),
            "onsager": Shown(in_table=False, of_whole_run=True, is_skewed=True, is_symmetric=True),
            "charge_diffusion": Shown(of_whole_run=True, is_skewed=True, against_sweep=False),
            "conductivity": Shown(of_whole_run=True, is_skewed=True, activated="T"),
            "haven_ratio": Shown(
                of_whole_run=True, is_skewed=True, ratio_of=("ion_diffusion", "charge_diffusion")
            ),
        },
        autocorrelation_of="coverage",
        has_errors=True,
    )
    judged = ("wavelength", "occurrences", "events", "tracer_diffusion", "tracer_diffusion_error")
    what_is_kept = "Later outputs are NaN, and so is a mean over the samples there."

    def declare(self) -> None:
        model, given = self.model, self.options
        self.add_entropy()
        self.add_stopped_time(units := TIME if given.time_unit is None else "time_unit")
        self.coords["time"] = Labelled(given.times, "time", units)
        self._use_unit(given.unit_for(model))
        self.observables = model.observables(given.distances)
        wanted = {
            "energy": given.energy,
            "correlation": given.distances,
            "structure_factor": given.structure_factor,
        }
        for name in (name for name, is_wanted in wanted.items() if not is_wanted):
            del self.observables[name]
        if given.distances:
            self.add_distances(given.distances)
        if given.structure_factor:
            self.shells, length = model.wavenumbers(), model.length_unit
            self.coords["wavenumber"] = Labelled(
                self.shells[0].tolist(), "wavenumber", f"1/{length}"
            )
            self.add(
                "wavelength", Variable(("time", *model.species_dims), "dominant wavelength", length)
            )
        self.transport = self._declare_tracking() if given.track else None
        for name, each in self.observables.items():
            self.add(name, Variable(("time", *each.dims), each.long_name, each.units, each.dtype))
        self.measures = measures_of(self)
        for name, variable in (item for own in self.measures for item in own.variables.items()):
            if name not in FLUCTUATIONS:
                self.add(name, variable._replace(dims=("time", *variable.dims)))
        self._declare_moments()
        add_scale(self, ("time",))
        if given.snapshots:
            self.add_state(() if given.snapshots == "last" else ("time",))
        self.own = OwnObservables(self, given.observables, ("time",))

    def _use_unit(self, unit: float) -> None:
        self.unit, self.times = unit, unit * np.array(self.options.times)
        if self.options.time_unit is not None:
            self.constants["time_unit"] = Labelled(unit, "unit of the output times", TIME)
            self.attrs["time_unit"] = None

    def _find_unit(self) -> None:
        pilot = pilot_stage(self.blueprints[0], self.options)
        try:
            unit = after_sweeps(pilot, _PILOT_SWEEPS)
        except OutOfBudget:
            raise InputError(
                "needs a pilot run, for which the budget is too small", "time_unit"
            ) from None
        if not 0 < unit < math.inf:
            unit = 1 / (self.model.pace or 1)
            self.warnings.append("The lattice comes to a stop, so time_unit: auto is only a guess.")
        self.compiling += pilot.compiling
        self._use_unit(float(f"{unit:.2g}"))
        self._declare_moments()

    def _declare_moments(self) -> None:
        """A turnover is a mean since the output before, so it stands half way to that."""
        model, times = self.model, self.times
        moments, waits = {"": times}, np.diff(times, prepend=0)
        if gases := model.mechanism.gases:
            self.add("turnover", Variable(("time", "gas"), "net release per cell", RATE))
            self.one_event = 1 / (np.where(waits, waits, np.nan)[:, None] * model.grid.cells)
            largest = (np.abs([*gases.values()]) * model.mechanism.is_active).max(axis=1)
            self.add_resolution("turnover", self.one_event * largest, ("time", "gas"))
            moments["turnover_"], name = times - waits / 2, "middle of the turnover's interval"
            self.constants["turnover_time"] = Labelled(
                moments["turnover_"] / self.unit, name, self.coords["time"].units, ("time",)
            )
        for prefix, when in moments.items():
            if (kelvin := model.temperatures(when)) is not None:
                name = f"{prefix}temperature"
                self.constants[name] = Labelled(kelvin, name.replace("_", "'s "), "K", ("time",))

    def _declare_tracking(self) -> Transport | None:
        with located("track"):
            carriers = self.model.carriers()
        self.warnings += carriers.warnings
        self.observables |= squared_displacements(self.model)
        if self.options.displacements:
            declare_paths(self)
        return Transport(self, carriers) if can_measure(self.model, len(self.times)) else None

    def prepare(self) -> None:
        given, measured = self.options, self.observables.values()
        states = given.snapshots or given.observables or self.measures
        needs = Needs(bool(states) or any(each.needs_states for each in measured))
        self.use_method(
            needs._replace(
                paths=given.track, each_path=given.displacements, channels=bool(given.accelerate)
            )
        )
        if given.time_unit == "auto":
            self._find_unit()
        self.stages = [self._observe]

    def _observe(self, row: Row, stage: Stage) -> None:
        given = self.options
        stage.start(0)
        if given.displacements:
            self.store_states(row, ..., stage.sampler.sites, "starting_")
        start_slowing(stage, given.accelerate)
        for outputs, totals in stage.outputs(self.goal(self.times)):
            if given.accelerate:
                totals = self._note_scales(row, outputs, totals, stage)
            for name, observable in self.observables.items():
                row[name][outputs] = observable.measure(totals)
            if given.observables:
                self.own.measure(row, outputs, self.model.as_seen(totals.states)["state"])
            for measure in self.measures:
                states = self.model.species_of[totals.states.reshape(len(totals.time), -1)]
                for name, values in measure.values(measure.columns(states)).items():
                    if name not in FLUCTUATIONS:
                        row[name][outputs] = values
            if given.displacements:
                store_paths(self.model, row, outputs, totals)
            if self.transport:
                self.transport.measure(row, outputs, totals)
            if given.structure_factor:
                factor = row["structure_factor"][outputs]
                row["wavelength"][outputs] = dominant_wavelength(factor, *self.shells)
            if given.snapshots == "last":
                self.store_states(row, ..., totals.states[-1])
            elif given.snapshots:
                self.store_states(row, outputs, totals.states)
        self.note_entropy(row, totals)

    def _note_scales(self, row: Row, outputs: slice, totals: Totals, stage: Stage) -> Totals:
        """Returns the totals with their events by process, and not by channel."""
        model, channels = self.model, self.model.channels
        assert channels
        row["scale"][outputs] = scale_by_step(
            model, stage.scaling.output_scales[: len(totals.time)]
        )
        belongs = np.eye(len(model.mechanism.names))[channels.process]
        return totals._replace(occurrences=totals.occurrences @ belongs)

    def witness(self) -> dict[str, Array]:
        return self.own.witness()

    def check_witness(self, saved: Mapping[str, Array]) -> None:
        self.own.check_witness(saved)

    def assemble(self, values: dict[str, Array]) -> None:
        self.own.assemble(values)

    def finish(self, row: Row) -> None:
        if self.transport:
            self.transport.finish(row, np.diff(self.times))
        self._store_turnover(row)

    def cut_short(self, row: Row, stage: Stage) -> None:
        row["stopped_time"][()] = stage.sampler.time / self.unit
        if self.transport:
            row["tracer_diffusion"].fill(np.nan)
        if self.options.snapshots == "last":
            self.store_states(row, ..., stage.sampler.sites)
        self._store_turnover(row)

    def _store_turnover(self, row: Row) -> None:
        if gases := self.model.mechanism.gases:
            released = row["occurrences"] @ np.transpose([*gases.values()])
            row["turnover"][:] = np.diff(released, axis=0, prepend=0) * self.one_event

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        if "occurrences" in result and not result.events.any() and result.time.max() > 0:
            return Conclusion([NOTHING_HAPPENED])
        if "wavelength" in result:
            missing = result.wavelength.isnull()
            if were_stopped(result):
                missing &= ~(result.time >= result.stopped_time)
            if (missing.any("sample") & ~missing.all("sample")).any():
                warning = (
                    "Some runs were empty or full at an output time and have no wavelength there, "
                    "so a mean would leave them out."
                )
                return Conclusion([warning])
        return Conclusion([] if were_stopped(result) else transport_warnings(result))


@public(TrajectoriesExperiment)
def trajectories(
    model: LatticeModel,
    *,
    times: ArrayLike,
    time_unit: float | str | None = None,
    distances: ArrayLike | None = None,
    snapshots: bool | Literal["last"] = False,
    energy: bool = True,
    structure_factor: bool = False,
    track: bool = False,
    displacements: bool = False,
    order: str | Mapping[str, Any] | None = None,
    shells: int | None = None,
    clusters: bool | str | Sequence[str] | None = None,
    observables: Mapping[str, Observable] | None = None,
    accelerate: bool | float = False,
    method: str = "ml_exact",
    q: Levels = None,
    tolerance: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    initial: Initial = 0.0,
    coarse: str | None = None,
    fine: str | None = None,
    track_entropy: bool = False,
    max_events: int | None = None,
    max_seconds: float | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
    checkpoint: File = None,
    checkpoint_seconds: float = 60.0,
) -> xr.Dataset:
    """The state at each of `times`.

    The result has `coverage` and `energy(sample, time)`, and `reaction_rate` if the model reacts.
    On request it has `correlation(sample, time, distance)`, `state`, and `structure_factor` with
    its dominant `wavelength`. A system's are by species. It adds `site_coverage` and `occurrences`,
    and with `track` also `msd`, `collective_msd`, `correlation_factor`, `tracer_diffusion`,
    `axis_diffusion` and `onsager`. Tracked charges add `charge_diffusion`, `conductivity` and
    `haven_ratio`. `order`, `shells` and `clusters` add their measures at each time.

    With `accelerate`, fast steps are slowed by `scale(sample, time, step)`. To see that it does no
    harm, run again with a larger separation than its 200, such as `accelerate=2000`.

    Each of `observables` gets a copy of the state, an integer array in the lattice's shape.
    """
    return call(TrajectoriesExperiment, **locals())
