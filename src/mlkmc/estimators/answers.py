"""From the batches of a run of sensitivities to its responses and its Fisher information.

A batch has a row for each interval. Its columns are the coverages, the events of each channel, the
expected ones, and what `Conditions` needs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy

from mlkmc.estimators.conditions import Conditions, Scores
from mlkmc.estimators.meter import FEW_EVENTS, average_of, one_event
from mlkmc.estimators.responses import BATCHES, batch_error, is_lost, responses
from mlkmc.estimators.slowing import steps_of
from mlkmc.lattice.arrays import Array
from mlkmc.models.channels import Channels
from mlkmc.models.protocol import LatticeModel
from mlkmc.running.experiment import Row

if TYPE_CHECKING:
    from mlkmc.theory.fisher import Slopes

RESOLVED = {"rate_control": 0.1, "turnover_control": 0.1, "coverage_sensitivity": 0.02}
_TRUSTED_EVENTS = 1000
_USUAL_BARRIER = 10  # kT


@dataclass
class Answers:
    model: LatticeModel
    channels: Channels | None
    slopes: Slopes
    conditions: Conditions | None
    has_searched: bool  # if so, the means are the search's
    has_scores: bool
    withholds: bool

    def __post_init__(self) -> None:
        model, mechanism = self.model, self.model.mechanism
        self.gases, self.species = (
            mechanism.gases,
            np.size(model.by_species(np.zeros(len(model.names)))),
        )
        self.belongs = np.equal.outer(mechanism.steps, steps_of(model)) * 1.0  # by process and step
        self.to_process = np.eye(len(mechanism.names))[
            self.channels.process if self.channels else ...
        ]

    @property
    def columns(self) -> int:
        further = int(np.prod(self.conditions.shape)) if self.conditions else 0
        return self.species + 2 * len(self.to_process) + further

    def store(self, row: Row, finished: int) -> None:
        """The rows of the batches that were finished are dealt into as many as a whole run has."""
        _, rows, columns = row["_series"].shape
        kept, channels = finished * rows // BATCHES, len(self.to_process)
        series = row["_series"].reshape(-1, columns)[: BATCHES * kept].reshape(BATCHES, kept, -1)
        row["_best_length"][()] = t_max = row["_length"] * (kept / rows)
        if "averaged_share" in row:
            row["averaged_share"][()] = kept / rows
        edges = np.cumsum([self.species, channels, channels])
        coverage, made, *_ = np.split(series, edges, -1)
        row["occurrences"][:] = np.rint(made.sum(axis=(0, 1)) @ self.to_process)
        if not self.has_searched:
            self._store_means(row, t_max, coverage.mean(axis=1), made.sum(axis=1))
        if finished > 1:
            whole = row["_series"][:finished, :, edges[0] : edges[1]].sum(axis=1)
            time = row["_length"] * finished / BATCHES
            self._store_fisher(row, whole @ self._as_written(row) / (time * self.model.sites))
        self._store_responses(row, t_max, *np.split(series.reshape(-1, columns), edges, -1))

    def scale_of(self, row: Row) -> Array:
        """By channel."""
        if not self.channels:
            return np.ones(len(self.to_process))
        return np.asarray(row["_scale"][self.channels.rate_class])

    def _as_written(self, row: Row) -> Array:
        """From events by channel to those by process that the true rates would give."""
        if not self.channels:
            return self.to_process
        return self.channels.as_written(row["_scale"], len(self.belongs))

    def _store_means(self, row: Row, t_max: float, coverage: Array, counts: Array) -> None:
        """From each batch's."""
        means = {
            "coverage": coverage.reshape(BATCHES, *row["coverage"].shape),
            "frequency": counts / (t_max / BATCHES * self.model.grid.cells),
        }
        if self.gases:
            means["turnover"] = means["frequency"] @ np.transpose([*self.gases.values()])
        given = t_max / BATCHES, row["occurrences"], one_event(self.model)
        for name, by_batch in means.items():
            row[name][...], row[f"{name}_error"][...] = average_of(
                self.model, name, by_batch, *given
            )[:2]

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
        self, row: Row, t_max: float, coverage: Array, made: Array, expected: Array, met: Array
    ) -> None:
        # Events that were withheld halve a rate's shot noise, and its integral has none.
        rates = (made + expected) / 2 if self.withholds else expected if self.has_scores else made
        scale, means = self.scale_of(row), rates.mean(axis=0)
        counts, belongs = row["occurrences"], self.to_process @ self.belongs
        # A step that is slowed tenfold controls ten times as much as it does when it is not.
        scores = (made - expected) @ (scale[:, None] * belongs) * self.has_scores
        if self.conditions:
            further = self.conditions.scores(
                made, expected, rates, met, self.conditions.weights(scale)
            )
            scores = np.hstack([scores, further.by_interval])
        # A slowed pair's counts nearly cancel, and so show its net flux far better than its rates.
        releases = np.reshape([*self.gases.values()], (-1, len(counts))) @ self.to_process.T
        released, written = np.where(scale < 1, made, rates) @ releases.T, self._as_written(row)
        is_common = (counts > _TRUSTED_EVENTS) & self.has_scores
        trusted = np.concatenate(
            [np.ones(self.species, bool), is_common, np.zeros(len(releases), bool)]
        )
        found = responses(np.column_stack([coverage, rates @ written, released]), scores, trusted)
        interval = t_max / len(made)
        row["correlation_time"][()] = found.correlation * interval
        row["window"][()], row["too_short"][()] = found.window * interval, found.is_cut_short
        # A step that is never active is known to do nothing.
        is_rare = (counts @ self.belongs < FEW_EVENTS) & (
            self.model.mechanism.is_active @ self.belongs > 0
        )
        by_step, by_condition = np.split(found.by_batch, [belongs.shape[1]], 2)
        edges, bias = np.cumsum([self.species, len(counts)]), float(row["_bias"])
        of_coverage, of_rates, of_gases = np.split(by_step, edges, 1)
        _store(row, "coverage_sensitivity", of_coverage, is_rare, bias, coverage.mean(axis=0) / 4)
        controls = {
            "rate_control": (of_rates + (means @ written)[:, None] * self.belongs, means @ written),
            "turnover_control": (
                of_gases + releases * means * (scale == 1) @ belongs,
                released.mean(0),
            ),
        }
        nets = {"rate_control": np.eye(len(counts)), "turnover_control": [*self.gases.values()]}
        for name in nets.keys() & row.keys():
            net, (changes, mean) = np.array(nets[name]), controls[name]
            is_few = np.abs(net @ counts) < 3 * np.sqrt(net**2 @ counts) + FEW_EVENTS / 4
            if (
                self.has_searched and name == "turnover_control"
            ):  # a slowed pair's counts are not Poisson's
                is_few &= ~(np.abs(row["turnover"]) > 5 * row["turnover_error"])
            with np.errstate(invalid="ignore", divide="ignore"):
                _store(row, name, changes / mean[:, None], is_rare | is_few[:, None], bias, 0.5)
                if name == "turnover_control":
                    self._store_conditions(
                        row, further, by_condition[:, edges[1] :], released, is_few[:, None]
                    )

    def _store_conditions(
        self, row: Row, scores: Scores, covariances: Array, released: Array, is_few: Array
    ) -> None:
        """The covariances are by batch, and what was released is by interval."""
        assert self.conditions
        direct, made = (
            each.reshape(BATCHES, -1, *each.shape[1:]).mean(axis=1)
            for each in (scores.direct, released[..., None])
        )
        mean, bias = made.mean(axis=0), float(row["_bias"])
        direct -= direct.mean(axis=0) * (made / mean - 1)  # a busy batch has more of both
        slopes = np.where(
            self.conditions.is_known, (covariances + direct) / mean + scores.common, np.nan
        )
        usual = max(_USUAL_BARRIER / (self.model.inverse_temperature or 1), abs(scores.common[-1]))
        _store(row, "activation_energy", -slopes[..., -1:], is_few, bias, usual)
        if "reaction_order" in row:
            _store(row, "reaction_order", slopes[..., :-1], is_few, bias, 1.0)


def _store(
    row: Row, name: str, by_batch: Array, is_unknown: Array, bias: float, usual: Array | float
) -> None:
    """Too few events give no error, and a value with no error is lost.

    A relative `bias` of the steady state counts as that share of a response, or of its usual size.
    """
    mean, error = by_batch.mean(axis=0), np.where(is_unknown, np.nan, batch_error(by_batch))
    if bias:
        error = np.hypot(error, bias * np.maximum(np.abs(mean), np.reshape(usual, (-1, 1))))
    row[name][...], row[f"{name}_error"][...] = (
        each.reshape(row[name].shape) for each in (mean, error)
    )
    if name in RESOLVED:
        row[f"{name}_lost"][...] = is_lost(RESOLVED[name], row[name], 2 * row[f"{name}_error"])
