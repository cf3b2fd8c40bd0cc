"""The mean exit time, where an exit is too rare to wait for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from mlkmc import limits
from mlkmc.checks import LIST, Count, InputError, Natural, NonNegative, one_of
from mlkmc.estimators.forward_flux import NO_BASIN, Reached, Route, climb, way_in, way_out
from mlkmc.estimators.pilot import MOST_INTERFACES, pilot
from mlkmc.models.fields import Names
from mlkmc.models.order import ORDERS, Order, exit_counts
from mlkmc.models.protocol import TIME, LatticeModel
from mlkmc.models.start import DIRECTIONS, each_start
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
from mlkmc.running.options import Sampling
from mlkmc.running.stage import Stage, pilot_stage
from mlkmc.running.view import Shown, View
from mlkmc.samplers.goal import Needs

if TYPE_CHECKING:
    import xarray as xr

    from mlkmc.estimators.walker import Walker

_FEW_RUNS, _FEW_ANCESTORS, _WIDEST_SPREAD = 4, 3, 30
_ADVICE = "raise effort, or try an order that follows the transition better"

_NO_ROUTE = "The pilot used up a budget of its own before it had placed the interfaces."


class RareExitTimes(Sampling):
    """The mean exit time, where an exit is too rare to wait for."""

    name = "rare_exit_times"
    free_as_cases = ("species",)
    shaping = ("paths", "order")
    threshold: NonNegative
    """The coverage at which a run exits, or the sites of its largest cluster."""
    order: Annotated[str, one_of(ORDERS)] = "coverage"
    """What the threshold, the basin and the interfaces measure."""
    direction: Annotated[str | None, one_of(DIRECTIONS, optional=True)] = None
    """Left out, it is down if the coverage starts above the threshold."""
    species: Names | None = None
    """The species of a system that count. Left out, it is all but empty."""
    basin: NonNegative | None = None
    """A run that comes back to this has failed. Left out, a pilot finds it."""
    interfaces: Annotated[tuple[NonNegative, ...], Field(max_length=1000), LIST] | None = None
    """The steps from the basin to the threshold. Left out, a pilot places them."""
    effort: Annotated[Count, Field(ge=10, le=10**6)] = 200
    """The runs that should reach each interface, in each sample."""
    paths: Natural = 0
    """How many transition paths each sample keeps."""
    samples: Count = 8
    """The number of independent estimates. Left out, it is 8."""

    @model_validator(mode="after")
    def _fits_its_order(self) -> Self:
        given = {"threshold": [self.threshold], "basin": [self.basin or 0]}
        for key, values in (given | {"interfaces": self.interfaces or [0]}).items():
            if self.order == "coverage" and max(values) > 1:
                what = "is a list of coverages" if key == "interfaces" else "is a coverage"
                raise InputError(f"{what}, from 0 to 1; or use order: largest_cluster", key)
            if self.order != "coverage" and any(value % 1 for value in values):
                raise InputError("is a whole number of sites, with order: largest_cluster", key)
        if self.order != "coverage" and self.direction == "down":
            raise InputError("must be up; to follow a hole in a system, count empty", "direction")
        return self

    @property
    def duration(self) -> float:
        return 300.0 * self.effort  # as much work as a run of this length, roughly


@registered
class RareExitTimesExperiment(Experiment[RareExitTimes]):
    keywords = RareExitTimes
    view = View(
        {
            "mean_exit_time": Shown(),
            "solved_mean": Shown(against_sweep=False),
            "ancestors": Shown(against_sweep=False),
            "reach": Shown(
                "interface_order", in_table=False, scale="log", title_estimate="mean_exit_time"
            ),
        }
    )
    essential = ("mean_exit_time",)
    judged = ("passing", "interface_order")
    further = ("mean_exit_time_mean",)
    what_is_kept = "Such a sample has the chances of the interfaces that it passed, and no time."

    def declare(self) -> None:
        given, model = self.options, self.model
        self.refuse_ramps()
        self.refuse_tracking()
        counted, is_cluster = model.species_numbers(given.species), given.order != "coverage"
        self.counts = -1, model.sites + 1
        if not is_cluster:
            exit_at = given.threshold, given.initial, given.direction
            self.counts = exit_counts(model, *exit_at, counted)
        self.order = Order(model, counted, is_cluster, self.counts[0] >= 0)
        self.attrs["direction"] = "down" if self.order.is_down else "up"
        self._take_heights()
        slots = max(MOST_INTERFACES, len(self.given_interfaces) + 1)
        name = "sites in the largest cluster" if is_cluster else "coverage"
        self.coords["interface"] = Labelled(range(slots), "number of the interface")
        self.constants |= {
            "interface_order": Labelled(np.full(slots, np.nan), name, dims=("interface",)),
            "basin_order": Labelled(np.nan, f"{name} at the edge of the basin"),
        }
        self.variables |= {
            "mean_exit_time": Variable((), "mean exit time", TIME),
            "passing": Variable(("interface",), "chance of getting here from the last interface"),
            "reach": Variable(("interface",), "chance of getting here from the first interface"),
            "ancestors": Variable((), "runs at the first interface from which an exit descends"),
            "counting_variance": Variable((), "relative variance within the interfaces"),
        }
        if given.paths:
            self.coords["path"], dims = Labelled(range(given.paths), "path"), ("path", "interface")
            self.add_state(dims, "path_")
            self.variables["path_time"] = Variable(dims, "time since the first interface", TIME)

    def _take_heights(self) -> None:
        given, order = self.options, self.order
        self.top = math.ceil(order.height(given.threshold))
        if self.top > self.model.sites:
            raise InputError(f"is above the lattice's {self.model.sites:,} sites", "threshold")
        counts = (self.model.starting_count(s, order.counted) for s in each_start(given.initial))
        start = int(max(map(order.of_count, counts)))
        self._require_below(min(start, 1) if order.is_cluster else start)
        if start < self.top and not order.can_rise():
            raise InputError("is out of reach: no process moves the count that way", "threshold")
        heights = [math.ceil(order.height(value)) for value in given.interfaces or ()]
        heights = heights[:-1] if heights[-1:] == [self.top] else heights
        self.basin = None if given.basin is None else math.floor(order.height(given.basin))
        steps = [0 if self.basin is None else self.basin, *heights, self.top]
        if (np.diff(steps) <= 0).any():
            if not heights:
                raise InputError("must lie before the threshold", "basin")
            problem = "must run in order from the basin to the threshold, at least a site apart"
            raise InputError(problem, "interfaces")
        self.given_interfaces = heights

    def _require_below(self, start: int) -> None:
        if start >= self.top:
            at = f"{self.order.value(start):g}"
            raise InputError(f"is already at or past the threshold, with {at}", "initial")

    def pilots(self) -> list[tuple[LatticeModel, tuple[int, int]]]:
        return [(self.model, self.counts)]

    def _walker(self, stage: Stage) -> Walker:
        from mlkmc.estimators.walker import ClusterWalker, Walker  # these import Numba

        return (ClusterWalker if self.order.is_cluster else Walker)(stage, self.order)

    def prepare(self) -> None:
        given, order = self.options, self.order
        needs_sites = order.is_cluster or given.paths > 0
        self.use_method(Needs(sites=needs_sites, watched=order.counted))
        stage = pilot_stage(self.blueprints[0], given)
        stage.start()
        walker = self._walker(stage)
        walker.start()
        self._require_below(walker.height)
        try:
            route, warnings = pilot(walker, self.top, self.basin, self.given_interfaces)
        except OutOfBudget:
            route, warnings = Route(NO_BASIN, (self.top,)), [_NO_ROUTE]
        self.route, self.warnings = route, self.warnings + warnings
        self.compiling += stage.compiling
        count = len(route.interfaces)
        self.stages = [_give_up] if _NO_ROUTE in warnings else [self._reach_interface] * count
        self.constants["interface_order"].values[:count] = list(map(order.value, route.interfaces))
        if route.basin != NO_BASIN:
            edge = order.value(route.basin)
            self.constants["basin_order"] = self.constants["basin_order"]._replace(values=edge)
        elif given.paths and _NO_ROUTE not in warnings:
            self.warnings.append("The exit is not rare, so there are no paths; run trajectories.")
        # Without paths, the states of each interface take the place of those before.
        sizes = {"_kept": count if given.paths else 1, "_slot": 2 * given.effort}
        sizes["_site"] = self.model.sites
        limits.require_memory(2 * math.prod(sizes.values()), "its states", "lower it", "effort")
        self.coords |= {dim: Labelled(range(size), "") for dim, size in sizes.items()}
        self.variables |= {
            "_states": Variable(tuple(sizes), "", dtype=self.model.occupant_type),
            "_parents": Variable(("interface", "_slot"), "", dtype=np.int32),
            "_times": Variable(("interface", "_slot"), ""),
            "_stored": Variable((), "", dtype=int),
            "_way_in": Variable((), ""),
            "_staying": Variable((), ""),
        }

    def _reach_interface(self, row: Row, stage: Stage) -> None:
        """`mean_exit_time` is for now the mean time from entering the basin to this interface."""
        route, effort, number = self.route, self.options.effort, stage.number
        walker = self._walker(stage)
        stage.start()
        if not number:
            entered = way_in(walker, route, effort if route.start_matters else _FEW_RUNS)
            reached = way_out(walker, route, entered.states, effort) if entered.states else None
            row["_way_in"][()] = entered.mean_time
            row["_staying"][()] = len(entered.states) / entered.trials
            row["passing"].fill(np.nan)
            row["mean_exit_time"][()] = 0
            row["counting_variance"][()] = 1 / effort  # that of the time
            if reached:
                row["passing"][0], row["mean_exit_time"][()] = 1, reached.mean_time
                self._keep(row, stage, reached)
        elif row["_stored"]:
            states = list(
                row["_states"][(number - 1) % len(row["_states"]), : row["_stored"]].copy()
            )
            trials, target = (
                math.ceil(effort / route.chances[number - 1]),
                route.interfaces[number],
            )
            reached = climb(walker, states, route.basin, target, trials, effort // 4)
            row["passing"][number] = len(reached.states) / reached.trials
            row["mean_exit_time"][()] = (row["mean_exit_time"] + reached.mean_time) * reached.odds
            row["counting_variance"] += reached.variance
            self._keep(row, stage, reached)

    def _keep(self, row: Row, stage: Stage, reached: Reached) -> None:
        chosen = stage.generator.permutation(len(reached.states))[: row["_states"].shape[1]]
        row["_stored"][()] = len(chosen)
        for slot, index in enumerate(chosen):
            row["_states"][stage.number % len(row["_states"]), slot] = reached.states[index]
            row["_parents"][stage.number, slot] = reached.parents[index]
            row["_times"][stage.number, slot] = reached.times[index]

    def cut_short(self, row: Row, stage: Stage) -> None:
        row["mean_exit_time"][()], row["reach"][:] = np.nan, np.cumprod(row["passing"])

    def finish(self, row: Row) -> None:
        row["mean_exit_time"][()] = row["_way_in"] + row["_staying"] * row["mean_exit_time"]
        row["reach"][:] = np.cumprod(row["passing"])
        lines = np.zeros(
            (int(row["_stored"]), len(self.stages)), int
        )  # each exit's slots on its way
        lines[:, -1] = range(len(lines))
        for number in range(len(self.stages) - 1, 0, -1):
            lines[:, number - 1] = row["_parents"][number, lines[:, number]]
        _, distinct = np.unique(lines[:, 0], return_index=True)
        row["ancestors"][()] = len(distinct) if row["_staying"] else np.nan
        if self.options.paths:
            row["path_time"].fill(np.nan)
            row["path_state"].fill(-1)
            steps = np.arange(len(self.stages))
            for path, line in enumerate(lines[np.sort(distinct)[: self.options.paths]]):
                row["path_time"][path, steps] = np.cumsum(row["_times"][steps, line])
                states = row["_states"][steps, line]
                self.store_states(row, (path, steps), states, "path_")

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        times, name = result.mean_exit_time.values, "mean_exit_time"
        mean, count = times.mean(), len(times)
        variance = np.var(times / mean, ddof=1) if count > 1 else np.nan
        error = mean * math.sqrt(variance / count)
        # On a logarithmic scale, because the estimates are skewed and positive.
        factor = np.exp(error / mean * scipy.special.stdtrit(max(count - 1, 1), 0.975))
        estimates = {
            f"{name}_mean": Labelled(mean, "mean of the estimates", TIME),
            f"{name}_stderr": Labelled(error, "standard error of the mean exit time", TIME),
            f"{name}_low": Labelled(mean / factor, "lower end of its 95% interval", TIME),
            f"{name}_high": Labelled(mean * factor, "upper end of its 95% interval", TIME),
        }
        return Conclusion(list(filter(None, [_warning(result, variance)])), estimates)


def _give_up(row: Row, stage: Stage) -> None:
    raise OutOfBudget


def _warning(result: xr.Dataset, variance: float) -> str:
    times, ancestors = result.mean_exit_time.values, result.ancestors.values
    if (stuck := (result.passing == 0).any("sample").values).any():
        where = np.broadcast_to(result.interface_order, stuck.shape)[stuck.argmax()]
        return (
            f"In {np.isnan(times).sum()} of {len(times)} samples no run reached the interface at "
            f"{where:g}, so they have no estimate; add interfaces before it, or {_ADVICE}."
        )
    if times.max() > _WIDEST_SPREAD * times.min():
        spread = times.max() / times.min()
        return f"The samples differ by a factor of {spread:.2g}, so trust no interval; {_ADVICE}."
    if (counted := ancestors[np.isfinite(ancestors)]).size and counted.mean() < _FEW_ANCESTORS:
        return (
            f"A sample's exits descend from only {counted.mean():.1f} runs on average, so it may "
            f"have missed the main path; {_ADVICE}."
        )
    # One over a noisy chance is too large by its relative variance. A sample sees only part.
    if (bias := variance - float(result.counting_variance.mean())) > 2 * (
        variance / len(times)
    ) ** 0.5:
        return f"The mean may be {bias:.0%} too high, which is more than its interval; {_ADVICE}."
    return ""


@public(RareExitTimesExperiment)
def rare_exit_times(
    model: LatticeModel,
    *,
    threshold: float,
    order: str = "coverage",
    direction: str | None = None,
    species: str | Sequence[str] | None = None,
    basin: float | None = None,
    interfaces: Sequence[float] | None = None,
    effort: int = 200,
    paths: int = 0,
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
    """The mean of `exit_times`, by forward flux sampling: it may be 1e20 and more.

    With `order="largest_cluster"`, the threshold is in sites. A pilot finds the `basin` and the
    `interfaces`, unless they are given. About `effort` runs reach each interface.

    The result has `mean_exit_time(sample)`, eight independent estimates by default, and pooled from
    them `mean_exit_time_mean`, `_stderr`, `_low` and `_high`. `paths` keeps that many transitions.
    """
    return call(RareExitTimesExperiment, **locals())
