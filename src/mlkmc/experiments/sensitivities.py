"""Which step controls each rate and each coverage, and how much each parameter matters.

A step's score is its events less those that were expected. Where rates are fixed, the kernel
integrates them. Any other runs for twice as long, and withholds half of its events: that is
the same process, and those that were left out stand for the expected ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from mlkmc import limits
from mlkmc.checks import InputError, located
from mlkmc.estimators import outcomes
from mlkmc.estimators.answers import RESOLVED, Answers
from mlkmc.estimators.averages import Averages, add_averaged_share, add_frequencies
from mlkmc.estimators.conditions import Conditions
from mlkmc.estimators.judge import Finding
from mlkmc.estimators.responses import BATCHES, is_lost
from mlkmc.estimators.search import most_attempts
from mlkmc.estimators.slowing import scale_by_step, steps_of
from mlkmc.estimators.watch import part_of, relative
from mlkmc.models.fields import Names
from mlkmc.models.protocol import RATE, TIME, LatticeModel
from mlkmc.running.budget import were_stopped
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    Conclusion,
    Experiment,
    Labelled,
    Row,
    Variable,
    registered,
)
from mlkmc.running.options import Averaging
from mlkmc.running.stage import Stage
from mlkmc.running.view import Shown, View
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.lattice_gas.plan import APPROXIMATE

if TYPE_CHECKING:
    import xarray as xr

_TRIAL = 0.01  # of t_max: a further burn-in, which shows how often events happen
_FEWEST_ROWS, _MOST_ROWS, _SERIES_BYTES = 50, 12_800, 2**27  # the rows are those of one batch
_FEWEST_KEPT = 25  # rows in a batch, of a run that was cut short
_RESPONSE_OF = {
    "coverage": "coverage_sensitivity",
    "frequency": "rate_control",
    "turnover": "turnover_control",
}
_OF_CONDITIONS = ("reaction_order", "activation_energy")
_MOST_ROUNDS, _MOST_GROWTH = 8, 30  # to a precision; each round is a longer run than the last
_SEARCHED = 1 / 4  # of t_max: the length of the runs that measure the bias
_USUAL_BIAS = 0.02  # that is aimed at, where there is no precision


class Sensitivities(Averaging):
    """Degrees of rate control, sensitivities of the coverages, and the Fisher information."""

    name = "sensitivities"
    shaping = ("parameters",)
    parameters: Annotated[Names, Field(min_length=1)] | None = None
    """Those of the Fisher information. Left out, they are a system's own, or h and beta."""

    @property
    def duration(self) -> float:
        return (self.burn_in or 0) + 1.5 * (self.t_max or 0)


@registered
class SensitivitiesExperiment(Experiment[Sensitivities]):
    keywords = Sensitivities
    view = View(
        {
            "reaction_order": Shown(over=("gas", "reactant"), resolution=0.1),
            "activation_energy": Shown(over=("gas",), resolution=0.05),
            "rate_control": Shown(
                hidden_by="turnover_control", resolution=RESOLVED["rate_control"]
            ),
            "turnover_control": Shown(resolution=RESOLVED["turnover_control"]),
            "coverage_sensitivity": Shown(
                resolution=RESOLVED["coverage_sensitivity"], over=("step",)
            ),
            "fisher": Shown(is_symmetric=True, over=("parameter", "other")),
            "window": Shown(),
            "frequency": Shown(in_table=False, over=("process",)),
            "turnover": Shown(in_table=False, over=("gas",)),
        },
        has_errors=True,
    )
    judged = (*outcomes.JUDGED, *(name + end for name in RESOLVED for end in ("", "_error")))
    what_is_kept = (
        f"The answers are from the batches that were finished, of the {BATCHES} in a run, and NaN "
        "if those were too few; shorten t_max, or ask for less precision."
    )

    def declare(self) -> None:
        model = self.model
        self.refuse_ramps()
        self.refuse_tracking()
        given, steps = self.options, steps_of(model)
        self.gases, self.names, self.search = model.mechanism.gases, self._parameters(), None
        if given.accelerate or given.precision:
            self.search = Averages(self, (), given.t_max, [model])
            length = given.t_max and _SEARCHED * given.t_max
            self.search.aim = self.search.aim._replace(length=length, least_bias=_USUAL_BIAS)
            self.search.watch(model)
            self.search.on_finding = self._take_finding
        self.channels = model.channels if self.search else None
        self.coords |= {
            "step": Labelled(steps, "step"),
            "parameter": Labelled(self.names, "parameter"),
            "other": Labelled(self.names, "other parameter"),
        }
        means = {
            "coverage": Variable(model.species_dims, "coverage"),
            "rate_control": Variable(("process", "step"), "degree of rate control"),
            "coverage_sensitivity": Variable(
                (*model.species_dims, "step"), "sensitivity of the coverage"
            ),
            "fisher": Variable(("parameter", "other"), "Fisher information per site", RATE),
        }
        if self.gases:
            means["turnover_control"] = Variable(("gas", "step"), "degree of rate control")
            means["activation_energy"] = Variable(("gas",), "apparent activation energy", "energy")
        if model.mechanism.listed:
            means["reaction_order"] = Variable(("gas", "reactant"), "reaction order")
        for name, mean in (means | add_frequencies(self, (), given.t_max or 1)).items():
            self.add(name, mean)
            self.add(f"{name}_error", mean.error(BATCHES - 1))
            if name in RESOLVED:
                self.variables[f"{name}_lost"] = Variable(mean.dims, "lost in noise", dtype=bool)
        if given.t_max:
            add_averaged_share(self, ())
        self.variables |= {
            "correlation_time": Variable((), "longest correlation time", TIME),
            "window": Variable((), "window of the likelihood ratio", TIME),
            "too_short": Variable((), "t_max is too short for the window", dtype=bool),
        }

    def _parameters(self) -> tuple[str, ...]:
        names = self.options.parameters or ()
        with located("parameters"):
            for name in names:
                self.model.value_of(name)
                if names.count(name) > 1:
                    raise InputError(f"lists {name} twice")
        return names or self.model.main_parameters

    def prepare(self) -> None:
        from mlkmc.theory.fisher import Slopes

        given, model = self.options, self.model
        q = given.levels if given.method in APPROXIMATE else None
        with located("parameters"):
            self.slopes = Slopes(model, self.names, given.method, q)
            if given.parameters and not self.slopes.matters.all():
                raise InputError(f"no rate depends on {self.names[self.slopes.matters.argmin()]!r}")
        for index in np.flatnonzero(self.slopes.diverges):
            self.warnings.append(
                f"The Fisher information of {self.names[index]!r} is NaN: it switches a process "
                "on, so it has no bound."
            )
        self.needs_states = bool(np.isnan(self.slopes.fixed).any())
        needs = self.search.needs(True) if self.search else Needs()
        slows = bool(given.accelerate and self.gases)
        self.conditions = Conditions(model, self.channels, slows, q) if self.gases else None
        if self.conditions and self.conditions.unknown:
            self.attrs["unavailable"] = (
                f"There is no activation energy, since the rate of {self.conditions.unknown[0]!r} "
                "depends on the temperature and on the surroundings in no simple way. Sweep the "
                "temperature, and see the Arrhenius plot."
            )
        needs = needs._replace(
            log_rates=bool(self.conditions and self.conditions.needs_logs), sightings=slows
        )
        self.use_method(
            needs._replace(states=needs.states or self.needs_states, expected_events=True)
        )
        blueprint = self.blueprints[0]
        how = bool(self.search), blueprint.needs.expected_events, blueprint.withholds
        self.answers = Answers(model, self.channels, self.slopes, self.conditions, *how)
        columns = self.answers.columns
        one_round: list[Callable[[Row, Stage], None]] = [self._try_out]
        one_round += [partial(self._run_batch, batch) for batch in range(BATCHES)]
        self.stages = self.search.stages(given.burn_in) if self.search else []
        self.stages += one_round * (_MOST_ROUNDS if given.precision else 1)
        self.most_rows = min(_SERIES_BYTES // (8 * BATCHES * columns), _MOST_ROWS)
        limits.require_memory(
            BATCHES * self.slopes.fixed.nbytes, "them", "name fewer", "parameters"
        )
        sizes = {"_batch": BATCHES, "_row": 0, "_column": columns, "_site": model.sites}
        self.coords |= {dim: Labelled(range(size), "") for dim, size in sizes.items()}
        self.variables |= {
            "_series": Variable(("_batch", "_row", "_column"), ""),
            "_sites": Variable(("_site",), "", dtype=model.occupant_type),
            "_stride": Variable((), "", dtype=int),
            "_length": Variable((), ""),  # of the present round, or 0 once there is no more to do
            "_batches": Variable((), "", dtype=int),  # those of it that are finished
            "_best_length": Variable((), ""),  # of the run that the answers are from
            "_first_error": Variable((), ""),  # the search's
            "_progress": Variable((), ""),
            "_scale": Variable(("_row",), ""),  # by class
            "_bias": Variable((), ""),  # the relative one that is left at that scale
            "_watched": Variable(("_row",), "", dtype=bool),
            "_rates": Variable(("_batch", "process"), ""),
            "_products": Variable(("_batch", "process", "parameter", "other"), ""),
        }

    def _take_finding(self, row: Row, finding: Finding) -> None:
        """The responses are sampled at the most slowed level whose bias is small enough."""
        given, reading, masks = self.options, finding.reading, finding.watched
        value, correction, doubt = (
            part_of(masks, reading.averages, part) for part in ("value", "correction", "bias")
        )
        last, biases = len(reading.levels) - 1, []
        for level in range(last + 3 if last else 1):
            own = reading.levels[min(level, last)]
            seen = part_of(masks, own, "value") - value
            bias = np.maximum(
                np.abs(seen) * (level < last), np.hypot(correction, doubt) * 3.0 ** (last - level)
            )
            biases.append(relative(bias, value).max(initial=0))
        is_small = np.array(biases) <= (given.precision or 2 * _USUAL_BIAS) / 2
        level = int(is_small.argmax() if is_small.any() else len(biases) - 1)
        row["_scale"], row["_bias"][()], row["_sites"][:] = (
            finding.scales(level),
            biases[level],
            finding.sites,
        )
        row["_watched"] = np.concatenate([np.ravel(masks[k]) for k in _RESPONSE_OF if k in masks])
        row["_first_error"][()], row["_progress"][()] = finding.relative_error, 0.1
        row["_length"][()] = given.t_max or 2 * reading.time * (finding.outcome == 0)
        if "scale" in row:
            row["scale"][:] = scale_by_step(self.model, row["_scale"])

    def _carry_on(self, row: Row, stage: Stage) -> None:
        stage.start()  # for its stream
        stage.place(row["_sites"])
        if self.channels:
            stage.sampler.set_scale(row["_scale"][self.channels.rate_class])
        if self.options.precision:
            done = (row["_batches"] / BATCHES + 0.1) / 1.1
            stage.progress = lambda: (float(done * row["_progress"]), "degrees of rate control")

    def _try_out(self, row: Row, stage: Stage) -> None:
        """After any burn-in, see how often events happen."""
        burn_in = 0 if self.search else self.options.burn_in or 0
        if not self.search:
            stage.start()
            row["_length"][()] = self.options.t_max
        elif row["_length"]:
            self._carry_on(row, stage)
        else:
            return
        goal = self.goal([burn_in, burn_in + _TRIAL * float(row["_length"])])
        made = [
            totals.occurrences.sum(axis=1) for _, totals in stage.outputs(goal, is_resumable=False)
        ]
        events = round(np.ptp(np.concatenate(made)) / (_TRIAL * BATCHES))  # in a batch
        rows = max(min(events // max(self.model.sites // 2, 2), self.most_rows), _FEWEST_ROWS)
        states = max(events // self.slopes.work, 1)  # so that they cost little beside it
        row["_stride"][()] = max(rows // states, 1)
        row["_series"] = np.zeros((BATCHES, rows, row["_series"].shape[2]))
        row["_sites"][:] = stage.sampler.sites

    def _run_batch(self, batch: int, row: Row, stage: Stage) -> None:
        if not row["_length"]:
            return
        model, conditions, met = self.model, self.conditions, []
        weights = conditions and conditions.weights(self.answers.scale_of(row))
        rows, stride, sums, states = row["_series"].shape[1], int(row["_stride"]), [], []
        self._carry_on(row, stage)
        length = row["_length"] / BATCHES * stage.expect_events()
        goal = self.goal(length * np.arange(1, rows + 1) / rows)
        for outputs, totals in stage.outputs(goal, is_resumable=False):
            integrals = model.by_species(totals.count_integrals.sum(axis=1))
            coverage = integrals * (rows / (length * model.sites))
            sums.append(np.column_stack([coverage, totals.occurrences, totals.expected]))
            if conditions and weights:
                met.append(conditions.sums(totals, weights, self.answers.withholds))
            states.append(totals.states[(-outputs.start - 1) % stride :: stride].copy())
        if self.needs_states:
            row["_rates"][batch], row["_products"][batch] = self.slopes.sums(np.concatenate(states))
        columns = [np.concatenate(sums)]
        if conditions and weights:
            columns.append(conditions.centred(np.concatenate(met), totals, weights))
        row["_series"][batch] = np.diff(np.hstack(columns), axis=0, prepend=0)
        row["_sites"][:] = stage.sampler.sites
        row["_batches"][()] = batch + 1
        if batch + 1 == BATCHES:
            self.answers.store(row, BATCHES)
            row["_batches"][()], row["_length"][()] = 0, row["_length"] * self._growth(row)

    def _growth(self, row: Row) -> float:
        """By what factor the next round must be longer, or 0 if there is none.

        Each response of what is watched that stands out from the noise must have the precision.
        """
        if not (precision := self.options.precision):
            return 0
        names = [name for name in _RESPONSE_OF if name in row]
        values, errors = (
            np.vstack([row[_RESPONSE_OF[name] + end] for name in names])[row["_watched"]]
            for end in ("", "_error")
        )
        is_share = np.arange(len(row["_watched"]))[row["_watched"]] < self.answers.species
        sizes = np.append(row["coverage"], np.ones(len(row["_watched"]) - self.answers.species))
        values, errors = (each / sizes[row["_watched"], None] for each in (values, errors))
        stands_out = np.abs(values) > np.maximum(3 * errors, 0.1)
        worst = float((errors / np.maximum(np.abs(values), 1))[stands_out].max(initial=0))
        worst = worst if (stands_out.any(axis=1) | is_share).all() else 1.0  # they sum to 1
        row["relative_error"][()] = max(row["_first_error"], worst)
        if worst <= precision and not row["too_short"]:
            row["outcome"][()] = outcomes.Outcome.REACHED
            return 0
        needed, row["outcome"][()] = max(1.5 * (worst / precision) ** 2, 3), outcomes.Outcome.NOISY
        events = row["occurrences"].sum()
        is_hopeless = events > 1e7 and events * needed > most_attempts(self.model.sites)
        row["_progress"][()] = min(_MOST_GROWTH / needed, 1)
        return 0 if is_hopeless and not self.options.has_budget else min(needed, _MOST_GROWTH)

    def blank(self, row: Row) -> None:
        super().blank(row)
        for name in (
            row.keys() & {*RESOLVED, *_OF_CONDITIONS, "fisher"} if self.search else ()
        ):  # it may not get there
            row[name][...] = row[f"{name}_error"][...] = np.nan

    def cut_short(self, row: Row, stage: Stage) -> None:
        batches = int(row["_batches"])
        is_better = row["_length"] * batches / BATCHES > row["_best_length"]
        if is_better and batches * row["_series"].shape[1] >= BATCHES * _FEWEST_KEPT:
            self.answers.store(row, batches)

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        warnings = outcomes.outcome_warnings(result) if "outcome" in result else []
        samples, has_times = result.sizes["sample"], "t_max" in result.attrs
        if has_times and result.too_short.any():
            warnings.append(
                f"The correlation time is {float(result.correlation_time.max()):.3g} or more, so "
                "the window is cut short, which biases the answers; raise t_max to 10,000 times it."
            )
        by_gas = "turnover_control" in result and np.isfinite(result.turnover_control_error).any()
        name = "turnover_control" if by_gas else "rate_control"
        values, errors = result[name].values, result[f"{name}_error"].values
        is_known = np.isfinite(errors).all(axis=0)
        lost = is_lost(
            RESOLVED[name], values.mean(axis=0), 2 * np.sqrt((errors**2).sum(axis=0)) / samples
        )
        if not (is_known.any() or were_stopped(result) or (warnings and not has_times)):
            warnings.append(
                "There are too few events for any degree of rate control. Either the lattice has "
                "come to a stop, which initial may cure, or t_max is too short."
            )
        elif (lost & is_known).any() and has_times:
            cure = "" if "scale" in result else ", or set accelerate: true"
            warnings.append(
                f"{(lost & is_known).sum()} of the {is_known.sum()} degrees of rate control with "
                f"enough events are lost in noise; raise t_max{cure}."
            )
        return Conclusion(warnings)


@public(SensitivitiesExperiment)
def sensitivities(
    model: LatticeModel,
    *,
    burn_in: float | None = None,
    t_max: float | None = None,
    precision: float | None = None,
    watch: str | Sequence[str] | None = None,
    accelerate: bool | float = False,
    parameters: str | Sequence[str] | None = None,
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
    """The response of a steady state to the rate of every step, from one run.

    A step is a process with its reverse. The result has `rate_control(sample, process, step)`, the
    derivative of the log frequency by the log rate; `coverage_sensitivity(sample, species, step)`;
    and `fisher(sample, parameter, other)` for `parameters`. Each has an `_error`, and the first two
    a `_lost` that is true where they are lost in noise.

    With gases, it also has `turnover_control(sample, gas, step)`, `reaction_order(sample, gas,
    reactant)` and the apparent `activation_energy(sample, gas)`.
    """
    return call(SensitivitiesExperiment, **locals())
