"""Coverages, energy and frequencies, averaged over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from mlkmc.checks import FrozenDict, Positive, as_list
from mlkmc.estimators import outcomes
from mlkmc.estimators.averages import (
    AVERAGES_KEPT,
    DRIFTING,
    Averages,
    budget_warnings,
    error_warnings,
)
from mlkmc.estimators.selectivity import Selectivity
from mlkmc.estimators.structure import measures_of
from mlkmc.lattice.arrays import Array
from mlkmc.models.fields import ByName
from mlkmc.models.protocol import RATE, LatticeModel
from mlkmc.running.budget import OutOfBudget
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    Conclusion,
    Experiment,
    Labelled,
    Row,
    Variable,
    registered,
)
from mlkmc.running.options import Averaging, Snapshots
from mlkmc.running.own_observables import Observable, Observables, OwnObservables
from mlkmc.running.stage import Stage, after_sweeps, pilot_stage
from mlkmc.running.structure_keys import KEYS, StructureKeys
from mlkmc.running.view import Shown, View
from mlkmc.samplers.choice.planners import planner_of

if TYPE_CHECKING:
    import xarray as xr

_ERRORS = 6  # a drift's own error has few degrees of freedom
_MEASURED_STATES = 8000  # at most
_LEAST_DRIFT = 0.002  # in coverage, or as a share of the energy


def _as_weights(value: Any) -> Any:
    return (
        value if value is None or isinstance(value, Mapping) else dict.fromkeys(as_list(value), 1)
    )


class SteadyState(StructureKeys, Averaging):
    """Coverages, energy and frequencies, averaged over time."""

    name = "steady_state"
    shaping = ("snapshots", *KEYS)
    free_as_cases = (*Averaging.free_as_cases, *KEYS, "products")
    snapshots: Snapshots = False
    """Whether to keep the last state, from which another run can go on."""
    products: Annotated[
        Annotated[ByName[Positive], Field(min_length=2)] | None,
        BeforeValidator(_as_weights, list[str] | dict[str, float] | None),
    ] = None
    """The gases that share the selectivity, with any weights. By default, those never taken."""
    observables: Observables = FrozenDict()
    """Your own functions of the state, by name. Each gives a number or an array, to be averaged."""

    @property
    def can_be_reused(self) -> bool:
        return not self.observables

    @property
    def duration(self) -> float:
        return (self.burn_in or 0) + (self.t_max or 0)

    def analysed_states(self, model: LatticeModel) -> int:
        if self.looks_at_structure or self.observables:
            return _MEASURED_STATES
        return (
            0
            if planner_of(model).follows_energy(self.chosen, [model])
            else int(min(model.pace * (self.t_max or 0), 5000))
        )


@registered
class SteadyStateExperiment(Experiment[SteadyState]):
    keywords = SteadyState
    view = View(
        {
            "coverage": Shown(scale="share"),
            "turnover": Shown(over=("gas",), activated="1"),
            "frequency": Shown(hidden_by="turnover", over=("process",)),
            "selectivity": Shown(scale="share", over=("gas",), hidden_if_zero=True),
            "energy": Shown(hidden_if_zero=True),
            "heat_capacity": Shown(hidden_by="turnover", hidden_if_zero=True),
            "order_parameter": Shown(),
            "susceptibility": Shown(),
            "binder_cumulant": Shown(),
            "warren_cowley": Shown(
                "shell", in_table=False, placed_by="distance_of_", is_symmetric=True
            ),
            "cluster_density": Shown("cluster_size", in_table=False, scale="log"),
            "mean_cluster_size": Shown(),
            "largest_cluster": Shown(against_sweep=False),
            "net_frequency": Shown(in_table=False, over=("process",)),
            "entropy_rate": Shown(),
            "expected_frequency": Shown(in_table=False, over=("process",)),
            "averaged_share": Shown(against_sweep=False),
        },
        has_errors=True,
    )
    judged = (*outcomes.JUDGED, "coverage_drift", "coverage_drift_error")
    what_is_kept = AVERAGES_KEPT

    def declare(self) -> None:
        model, given = self.model, self.options
        self.averages = averages = Averages(self, (), given.t_max, [model])
        averages.add({"heat_capacity": Variable((), "heat capacity per site", "k")})
        if model.species_dims:
            averages.add({"net_frequency": Variable(("process",), "net frequency per cell", RATE)})
            names = np.array([*model.mechanism.names, ""], object)[model.undoing]
            self.constants["undone_by"] = Labelled(
                names, "process that undoes it", dims=("process",)
            )
        if (selectivity := Selectivity(model.mechanism, given.products)).has_a_choice:
            averages.selectivity = selectivity
            averages.add({"selectivity": Variable(("gas",), "selectivity")})
        averages.measures += measures_of(self)
        if given.snapshots:
            self.add_state(())
        for measure in averages.measures:
            averages.add(measure.variables)
        self.own = OwnObservables(self, given.observables, ())
        if given.observables:
            averages.measures.append(self.own)
            averages.add(self.own.variables)
        averages.watch(model)

    def _find_shapes(self) -> None:
        """Those of the user's observables, on a state that has had time to leave the start."""
        pilot = pilot_stage(self.blueprints[0], self.options)
        with suppress(OutOfBudget):
            after_sweeps(pilot, 4)
        self.own.columns(self.model.species_of[pilot.sampler.sites[None]])
        self.compiling += pilot.compiling
        for name, variable in self.own.variables.items():
            for dim, size in zip(variable.dims, self.own.shapes[name], strict=True):
                self.coords[dim] = Labelled(range(size), dim)
        self.averages.add(self.own.variables)

    def witness(self) -> dict[str, Array]:
        return self.own.witness()

    def check_witness(self, saved: Mapping[str, Array]) -> None:
        self.own.check_witness(saved)

    def prepare(self) -> None:
        self.use_method(self.averages.needs(bool(self.options.snapshots)))
        if self.options.observables:
            self._find_shapes()
        self.stages = self.averages.stages(self.options.burn_in)

    def cut_short(self, row: Row, stage: Stage) -> None:
        """Even in the burn-in, there is a state from which another run can go on."""
        if self.options.snapshots:
            self.store_states(row, ..., stage.sampler.sites)

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        searched = outcomes.outcome_warnings(result) if "outcome" in result else []
        if "precision" in result.attrs:
            return Conclusion(searched)
        if warnings := budget_warnings(result, "t_max") or searched:
            return Conclusion(warnings)
        for name in DRIFTING:
            drift, errors = result[f"{name}_drift"].mean("sample"), result[f"{name}_drift_error"]
            error = np.sqrt((errors**2).sum("sample")) / errors.count("sample").clip(1)
            least = _LEAST_DRIFT * (1 if name == "coverage" else abs(result.energy).mean())
            if ((abs(drift) > _ERRORS * error) & (abs(drift) > least)).any():
                warning = (
                    f"The {name} is still drifting, by {float(abs(drift).max()):.2g}; raise "
                    "burn_in, or t_max if it wanders slowly."
                )
                return Conclusion([warning])
        return Conclusion(error_warnings(result, "t_max"))


@public(SteadyStateExperiment)
def steady_state(
    model: LatticeModel,
    *,
    burn_in: float | None = None,
    t_max: float | None = None,
    precision: float | None = None,
    watch: str | Sequence[str] | None = None,
    accelerate: bool | float = False,
    snapshots: bool | Literal["last"] = False,
    products: Sequence[str] | Mapping[str, float] | None = None,
    order: str | Mapping[str, Any] | None = None,
    shells: int | None = None,
    clusters: bool | str | Sequence[str] | None = None,
    observables: Mapping[str, Observable] | None = None,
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
    """Averages over `t_max`, after `burn_in`; or else to a `precision`.

    The result has `coverage(sample, species)`, `energy(sample)` per site, and
    `frequency(sample, process)` per unit cell and unit time, each with its standard `_error`.
    A Model's coverage has no dimension `species`. A ResultWarning says if the run still
    drifts, or is too short for its error bars.

    It also has the `heat_capacity`, and with several products their `selectivity`. `order` adds
    `order_parameter`, `susceptibility` and `binder_cumulant`; `shells` adds `warren_cowley`; and
    `clusters` adds `cluster_density`, `mean_cluster_size` and `largest_cluster`.

    With `accelerate`, fast steps are slowed by `scale(sample, step)`. The averages are still those
    of the system as written, and each error includes what is left of the bias.
    """
    return call(SteadyStateExperiment, **locals())
