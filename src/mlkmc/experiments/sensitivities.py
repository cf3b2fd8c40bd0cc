"""Which step controls each rate and each coverage, and how much each parameter matters.

A step's score is its events less those that were expected. Where rates are fixed, the kernel
integrates them. Any other runs for twice as long, and withholds half of its events: that is
the same process, and those that were left out stand for the expected ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
import scipy
from pydantic import Field

from mlkmc import limits
from mlkmc.checks import InputError, NonNegative, Positive, located
from mlkmc.estimators.averages import add_averaged_share, add_frequencies, store_average
from mlkmc.estimators.responses import BATCHES, batch_error, is_lost, responses
from mlkmc.lattice.arrays import Array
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
from mlkmc.running.options import Sampling
from mlkmc.running.stage import Stage
from mlkmc.running.view import Shown, View
from mlkmc.samplers.goal import Needs
from mlkmc.samplers.lattice_gas.plan import APPROXIMATE

if TYPE_CHECKING:
    import xarray as xr

_TRIAL = 0.01  # of t_max: a further burn-in, which shows how often events happen
_FEWEST_ROWS, _MOST_ROWS, _SERIES_BYTES = 50, 12_800, 2**27  # the rows are those of one batch
_FEWEST_KEPT = 25  # rows in a batch, of a run that was cut short
_FEW_EVENTS, _TRUSTED_EVENTS = 20, 1000
_RESOLVED = {"rate_control": 0.1, "turnover_control": 0.1, "coverage_sensitivity": 0.02}


class Sensitivities(Sampling):
    """Degrees of rate control, sensitivities of the coverages, and the Fisher information."""

    name = "sensitivities"
    shaping = ("parameters",)
    burn_in: NonNegative
    """The time to let pass before averaging."""
    t_max: Positive
    """The time to average over, after the burn-in."""
    parameters: Annotated[Names, Field(min_length=1)] | None = None
    """Those of the Fisher information. Left out, they are a system's own, or h and beta."""

    @property
    def duration(self) -> float:
        return self.burn_in + 1.5 * self.t_max


@registered
class SensitivitiesExperiment(Experiment[Sensitivities]):
    keywords = Sensitivities
    view = View(
        {
            "rate_control": Shown(
                hidden_by="turnover_control", resolution=_RESOLVED["rate_control"]
            ),
            "turnover_control": Shown(resolution=_RESOLVED["turnover_control"]),
            "coverage_sensitivity": Shown(
                resolution=_RESOLVED["coverage_sensitivity"], over=("step",)
            ),
            "fisher": Shown(is_symmetric=True, over=("parameter", "other")),
            "window": Shown(),
            "frequency": Shown(in_table=False, over=("process",)),
            "turnover": Shown(in_table=False, over=("gas",)),
        },
        has_errors=True,
    )
    judged = ("occurrences", *(name + end for name in _RESOLVED for end in ("", "_error")))
    what_is_kept = (
        f"The answers are from the batches that were finished, of the {BATCHES} in t_max, and NaN "
        "if those were too few; shorten t_max."
    )

    def declare(self) -> None:
        model = self.model
        self.refuse_ramps()
        self.refuse_tracking()
        self.gases, written = model.mechanism.gases, model.mechanism.steps
        steps, self.names = tuple(dict.fromkeys(written)), self._parameters()
        self.belongs = np.equal.outer(written, steps).astype(float)  # by process and step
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
        for name, mean in (means | add_frequencies(self, (), self.options.t_max)).items():
            self.add(name, mean)
            self.add(f"{name}_error", mean.error(BATCHES - 1))
            if name in _RESOLVED:
                self.variables[f"{name}_lost"] = Variable(mean.dims, "lost in noise", dtype=bool)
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
        self.use_method(Needs(bool(np.isnan(self.slopes.fixed).any()), expected_events=True))
        self.has_scores, self.withholds = (
            self.blueprints[0].needs.expected_events,
            self.blueprints[0].withholds,
        )
        self.species = np.size(model.by_species(np.zeros(len(model.names))))
        columns = self.species + 2 * len(self.belongs)
        self.stages = [self._burn_in, *[self._run_batch] * BATCHES]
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
            "_rates": Variable(("_batch", "process"), ""),
            "_products": Variable(("_batch", "process", "parameter", "other"), ""),
        }

    def _burn_in(self, row: Row, stage: Stage) -> None:
        given = self.options
        goal = self.goal([given.burn_in, given.burn_in + _TRIAL * given.t_max])
        stage.start()
        made = [
            totals.occurrences.sum(axis=1) for _, totals in stage.outputs(goal, is_resumable=False)
        ]
        events = round(np.ptp(np.concatenate(made)) / (_TRIAL * BATCHES))  # in a batch
        rows = max(min(events // max(self.model.sites // 2, 2), self.most_rows), _FEWEST_ROWS)
        states = max(events // self.slopes.work, 1)  # so that they cost little beside it
        row["_stride"][()] = max(rows // states, 1)
        row["_series"] = np.zeros((BATCHES, rows, row["_series"].shape[2]))
        row["_sites"][:] = stage.sampler.sites

    def _run_batch(self, row: Row, stage: Stage) -> None:
        model, batch = self.model, stage.number - 1
        rows, stride, sums, states = row["_series"].shape[1], int(row["_stride"]), [], []
        stage.start()  # for its stream
        stage.place(row["_sites"])
        length = self.options.t_max / BATCHES * stage.expect_events()
        goal = self.goal(length * np.arange(1, rows + 1) / rows)
        for outputs, totals in stage.outputs(goal, is_resumable=False):
            integrals = model.by_species(totals.count_integrals.sum(axis=1))
            coverage = integrals * (rows / (length * model.sites))
            sums.append(np.column_stack([coverage, totals.occurrences, totals.expected]))
            states.append(totals.states[(-outputs.start - 1) % stride :: stride].copy())
        if self.blueprints[0].needs.states:
            row["_rates"][batch], row["_products"][batch] = self.slopes.sums(np.concatenate(states))
        row["_series"][batch] = np.diff(np.concatenate(sums), axis=0, prepend=0)
        row["_sites"][:] = stage.sampler.sites

    def finish(self, row: Row) -> None:
        self._store_all(row, BATCHES)

    def cut_short(self, row: Row, stage: Stage) -> None:
        if (batches := stage.number - 1) * row["_series"].shape[1] >= BATCHES * _FEWEST_KEPT:
            self._store_all(row, batches)

    def _store_all(self, row: Row, finished: int) -> None:
        """The rows of the batches that were finished are dealt into as many as a whole run has."""
        _, rows, columns = row["_series"].shape
        kept = finished * rows // BATCHES
        series = row["_series"].reshape(-1, columns)[: BATCHES * kept].reshape(BATCHES, kept, -1)
        t_max = self.options.t_max * (kept / rows)
        if "averaged_share" in row:
            row["averaged_share"][()] = kept / rows
        coverage, made, expected = np.split(
            series, np.cumsum([self.species, len(self.belongs)]), -1
        )
        counts, size = made.sum(axis=1), t_max / BATCHES * self.model.grid.cells
        row["occurrences"][:] = np.rint(counts.sum(axis=0))
        means = {
            "coverage": coverage.mean(axis=1).reshape(BATCHES, *row["coverage"].shape),
            "frequency": counts / size,
        }
        if self.gases:
            means["turnover"] = means["frequency"] @ np.transpose([*self.gases.values()])
        for name, by_batch in means.items():
            store_average(self, row, name, by_batch)
        if finished > 1:
            whole = row["_series"][:finished, :, self.species : -len(self.belongs)].sum(axis=1)
            time = self.options.t_max * finished / BATCHES
            self._store_fisher(row, whole / (time * self.model.sites))
        self._store_responses(
            row, t_max, *(each.reshape(-1, each.shape[2]) for each in (coverage, made, expected))
        )

    def _store_fisher(self, row: Row, frequencies: Array) -> None:
        """Each process's frequency times its mean product of slopes, with a jackknife's error."""
        batches = len(frequencies)
        products, rates = row["_products"][:batches], row["_rates"][:batches]

        def fisher(kept: Array) -> Array:
            with np.errstate(invalid="ignore"):
                means = products[kept].sum(0) / rates[kept].sum(0)[:, None, None]
            means = np.where(np.isnan(self.slopes.fixed), means, self.slopes.fixed)
            weights = frequencies[kept].sum(axis=0) / kept.mean()
            # A process that no stored state shows is left out only if it is a negligible share.
            is_unseen = np.isnan(means).any(axis=(1, 2)) & (weights <= 1e-3 * weights.sum())
            return np.asarray(np.tensordot(weights[~is_unseen], means[~is_unseen], 1))

        row["fisher"][...] = fisher(np.ones(batches, bool))
        without = np.array([fisher(kept) for kept in ~np.eye(batches, dtype=bool)])
        # Its interval will be made with the degrees of freedom of a whole run.
        own, whole = scipy.special.stdtrit([batches - 1, BATCHES - 1], 0.975)
        row["fisher_error"][...] = np.sqrt(batches - 1) * without.std(axis=0) * (own / whole)
        for name in ("fisher", "fisher_error"):
            row[name][self.slopes.diverges] = row[name][:, self.slopes.diverges] = np.nan

    def _store_responses(
        self, row: Row, t_max: float, coverage: Array, made: Array, expected: Array
    ) -> None:
        # Events that were withheld halve a rate's shot noise, and its integral has none.
        rates = (made + expected) / 2 if self.withholds else expected if self.has_scores else made
        counts, scores = row["occurrences"], (made - expected) @ self.belongs * self.has_scores
        is_common = (counts > _TRUSTED_EVENTS) & self.has_scores
        trusted = np.append(np.ones(self.species, bool), is_common)
        found = responses(np.column_stack([coverage, rates]), scores, trusted)
        interval = t_max / len(made)
        row["correlation_time"][()] = found.correlation * interval
        row["window"][()], row["too_short"][()] = found.window * interval, found.is_cut_short
        means, is_rare = rates.mean(axis=0), counts @ self.belongs < _FEW_EVENTS
        is_rare &= (
            self.model.mechanism.is_active @ self.belongs > 0
        )  # else it is known to do nothing
        _store(row, "coverage_sensitivity", found.by_batch[:, : self.species], is_rare)
        changes = found.by_batch[:, self.species :] + means[:, None] * self.belongs
        nets = {"rate_control": np.eye(len(means)), "turnover_control": [*self.gases.values()]}
        for name in nets.keys() & row.keys():
            net = np.array(nets[name])
            is_few = (np.abs(net @ counts) < 3 * np.sqrt(net**2 @ counts) + _FEW_EVENTS / 4)[
                :, None
            ]
            with np.errstate(invalid="ignore", divide="ignore"):
                _store(row, name, net @ changes / (net @ means)[:, None], is_rare | is_few)

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        warnings, samples = [], result.sizes["sample"]
        if result.too_short.any():
            warnings.append(
                f"The correlation time is {float(result.correlation_time.max()):.3g} or more, so "
                "the window is cut short, which biases the answers; raise t_max to 10,000 times it."
            )
        by_gas = "turnover_control" in result and np.isfinite(result.turnover_control_error).any()
        name = "turnover_control" if by_gas else "rate_control"
        values, errors = result[name].values, result[f"{name}_error"].values
        is_known = np.isfinite(errors).all(axis=0)
        lost = is_lost(
            _RESOLVED[name], values.mean(axis=0), 2 * np.sqrt((errors**2).sum(axis=0)) / samples
        )
        if not is_known.any() and not were_stopped(result):
            warnings.append(
                "There are too few events for any degree of rate control. Either the lattice has "
                "come to a stop, which initial may cure, or t_max is too short."
            )
        elif (lost & is_known).any():
            warnings.append(
                f"{(lost & is_known).sum()} of the {is_known.sum()} degrees of rate control with "
                "enough events are lost in noise; raise t_max, or slow down the fastest steps."
            )
        return Conclusion(warnings)


def _store(row: Row, name: str, by_batch: Array, is_unknown: Array | bool = False) -> None:
    """Too few events give no error, and a value with no error is lost."""
    mean, error = by_batch.mean(axis=0), np.where(is_unknown, np.nan, batch_error(by_batch))
    row[name][...], row[f"{name}_error"][...] = (
        each.reshape(row[name].shape) for each in (mean, error)
    )
    if name in _RESOLVED:
        row[f"{name}_lost"][...] = is_lost(_RESOLVED[name], row[name], 2 * row[f"{name}_error"])


@public(SensitivitiesExperiment)
def sensitivities(
    model: LatticeModel,
    *,
    burn_in: float,
    t_max: float,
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
    """
    return call(SensitivitiesExperiment, **locals())
