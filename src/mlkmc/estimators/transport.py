"""Coefficients of transport, from the displacements between a tracked run's output times."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mlkmc.estimators.series import ratio
from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import Carriers, LatticeModel, Observable
from mlkmc.models.totals import Totals
from mlkmc.running.experiment import Experiment, Labelled, Row, Variable

if TYPE_CHECKING:
    import xarray as xr

LEAST_TIMES = 4
_DIFFUSION = "length^2/time"
_REMEMBERED = 0.025  # a correlation, which biases a coefficient by twice as much
_ENOUGH_INTERVALS, _ROUGH = 20, 0.2  # in all samples together; a relative standard error


def squared_displacements(model: LatticeModel) -> dict[str, Observable]:
    def per_particle(squares: Array, totals: Totals) -> Array:
        return ratio(squares.sum(axis=-1), totals.counts.sum(axis=1) / model.sites_covered)

    return {
        "msd": Observable(
            ("species",),
            "mean squared displacement",
            lambda t: per_particle(t.squared_displacements, t),
            "length^2",
        ),
        "collective_msd": Observable(
            ("species",),
            "squared sum of the displacements, per particle",
            lambda t: per_particle(t.displacements**2, t),
            "length^2",
        ),
        "correlation_factor": Observable(
            ("species",),
            "correlation factor",
            lambda t: ratio(t.squared_displacements.sum(axis=-1), t.squared_hops),
        ),
    }


def declare_paths(experiment: Experiment[Any]) -> None:
    """A particle is known by the site on which it started."""
    experiment.add_state((), "starting_")
    sites = experiment.model.axes
    name = "unwrapped displacement of the particle that started on this site"
    experiment.add("displacement", Variable(("time", *sites, "axis"), name, "length"))


def store_paths(model: LatticeModel, row: Row, outputs: slice, totals: Totals) -> None:
    """It is NaN once a particle has left or reacted."""
    found = np.full((len(totals.time), model.sites + 1, 3), np.nan)
    for own, paths in zip(found, totals.paths, strict=True):
        own[paths[:, 3].astype(int)] = paths[:, :3] @ model.grid.frame[0].T
    row["displacement"][outputs] = found[:, 1:].reshape(-1, *model.state_shape, 3)


def can_measure(model: LatticeModel, times: int) -> bool:
    """Particles must last, have room to wander, and meet rates that stay as they are."""
    conserves, wanders = not model.mechanism.gains.any(), any(model.grid.periodic)
    return conserves and wanders and times >= LEAST_TIMES and not model.has_ramp


def _slope(gains: Array, waits: Array) -> tuple[Array, Array]:
    """The gain for each unit of time, and its standard error, from uncorrelated intervals."""
    slope = gains.sum(axis=0) / waits.sum()
    misses = gains - np.multiply.outer(waits, slope)
    return slope, np.sqrt((misses**2).sum(axis=0) / (1 - 1 / len(waits))) / waits.sum()


class Transport:
    """Along the periodic axes, and of the particles that can move.

    The time before the first output is left out, as a burn-in.
    """

    def __init__(self, experiment: Experiment[Any], carriers: Carriers) -> None:
        self.carriers, self.model = carriers, experiment.model
        self.along = self.model.grid.frame[1]
        self.axes, intervals = len(self.along), len(experiment.options.times) - 1
        means = {
            "axis_diffusion": Variable(("species", "axis"), "tracer diffusion", _DIFFUSION),
            "onsager": Variable(("species", "other_species"), "Onsager coefficient", _DIFFUSION),
        }
        means = {k: v for k, v in means.items() if k not in experiment.options.observables}
        self.further = set(means)
        means["tracer_diffusion"] = Variable(("species",), "tracer diffusion", _DIFFUSION)
        if carriers.charges.any():
            means["charge_diffusion"] = Variable((), "charge diffusion", _DIFFUSION)
            means["conductivity"] = Variable((), "conductivity", carriers.conductivity_unit)
            means["ion_diffusion"] = Variable(
                (), "tracer diffusion of the ions, weighted by q^2", _DIFFUSION
            )
            means["haven_ratio"] = Variable((), "Haven ratio")
        for name, mean in means.items():
            experiment.add(name, mean)
            experiment.add(f"{name}_error", mean.error(intervals - 1))
        name = "correlation between the collective displacements of one interval and the next"
        experiment.add("interval_correlation", Variable((), name))
        experiment.coords["_axis"] = Labelled(range(self.axes), "")
        experiment.variables |= {
            "_squares": Variable(("time", "species", "_axis"), ""),
            "_sums": Variable(("time", "species", "_axis"), ""),
            "_mobile": Variable(("species",), ""),
        }

    def measure(self, row: Row, outputs: slice, totals: Totals) -> None:
        row["_squares"][outputs] = totals.squared_displacements[..., : self.axes]
        row["_sums"][outputs] = totals.displacements[..., : self.axes]
        row["_mobile"][:] = (totals.counts[-1] * self.carriers.is_mobile).sum(
            axis=0
        ) / self.model.sites_covered
        # A species that is absent has no coefficient, and one that cannot move has 0.
        row["tracer_diffusion"][:] = np.where(totals.counts[-1].any(axis=0), 0, np.nan)

    def _store_by_axis(self, row: Row, particles: Array, waits: Array) -> None:
        value, error = _slope(np.diff(row["_squares"], axis=0) / particles[:, None], 2 * waits)
        error = np.maximum(error, value * np.sqrt(2 / particles[:, None]))
        for name, values in (("axis_diffusion", value), ("axis_diffusion_error", error)):
            row[name].fill(np.nan)
            row[name][:, self.along] = values

    def _store_onsager(self, row: Row, waits: Array, freedom: float) -> None:
        steps = np.diff(row["_sums"], axis=0)
        value, error = _slope(steps @ steps.swapaxes(1, 2) / self.model.sites, waits)
        least = np.sqrt((np.outer(*[value.diagonal()] * 2) + value**2) / freedom)
        row["onsager"][:], row["onsager_error"][:] = value, np.maximum(error, least)

    def finish(self, row: Row, intervals: Array) -> None:
        def store(name: str, value: Array, error: Array) -> None:
            row[name][...], row[f"{name}_error"][...] = value, error

        waits, mobile = 2 * self.axes * intervals, row["_mobile"]
        gains = np.diff(row["_squares"].sum(axis=-1), axis=0)
        freedom = self.axes * waits.sum() ** 2 / (waits @ waits)
        particles = np.maximum(mobile, 1) + row["tracer_diffusion"]
        if "axis_diffusion" in self.further:
            self._store_by_axis(row, particles, intervals)
        if "onsager" in self.further:
            self._store_onsager(row, waits, freedom)
        charges = self.carriers.charges
        weights = charges[None] if charges.any() else np.eye(len(mobile))[1:]
        steps = np.diff(weights @ row["_sums"], axis=0)
        row["interval_correlation"][()] = ratio((steps[1:] * steps[:-1]).sum(), (steps**2).sum())
        tracer, error = _slope(gains / particles, waits)
        # A squared Gaussian has a known variance, which a few intervals often understate.
        store(
            "tracer_diffusion",
            tracer,
            np.maximum(error, tracer * np.sqrt(2 / (self.axes * particles))),
        )
        if not self.carriers.charges.any():
            return
        squares, polarisation = self.carriers.charges**2, self.carriers.charges @ row["_sums"]
        together, error = _slope((np.diff(polarisation, axis=0) ** 2).sum(axis=1), waits)
        error = np.maximum(error, together * math.sqrt(2 / freedom))
        apart, apart_error = _slope(gains @ squares, waits)
        store("conductivity", self.carriers.response * together, self.carriers.response * error)
        with np.errstate(invalid="ignore", divide="ignore"):  # nothing may have moved
            weight = squares @ mobile
            apart_error = np.maximum(
                apart_error, apart * np.sqrt(2 * (squares**2 @ mobile) / self.axes) / weight
            )
            store("charge_diffusion", together / weight, error / weight)
            store("ion_diffusion", apart / weight, apart_error / weight)
            # One over a chi-square is too large on average, by this factor.
            haven = (
                apart / together * (1 - 2 / freedom) if together and freedom > 2 else np.nan * apart
            )
            store("haven_ratio", haven, haven * np.hypot(error / together, apart_error / apart))


def transport_warnings(result: xr.Dataset) -> list[str]:
    if "tracer_diffusion" not in result:
        return []
    samples = result.sizes["sample"]
    if "interval_correlation" in result:
        memory = float(result.interval_correlation.fillna(0).mean())
        if abs(memory) > max(_REMEMBERED, 3 / math.sqrt(samples * (result.sizes["time"] - 1))):
            return [
                f"One interval's displacement and the next are correlated, by {memory:.2f}, so the "
                "conductivity and the Onsager matrix are biased. Space the times further apart."
            ]
    is_rough = samples * (result.sizes["time"] - 1) < _ENOUGH_INTERVALS
    for name in {"tracer_diffusion", "charge_diffusion"} & set(result):
        ions = result.drop_sel(species="empty")  # vacancies are few, and seldom what is wanted
        error = np.sqrt((ions[f"{name}_error"] ** 2).sum("sample")) / samples
        is_rough |= bool((error > _ROUGH * abs(ions[name].mean("sample"))).any())
    return [
        "The coefficients of transport rest on too few displacements for their error bars to hold; "
        "ask for more samples. A longer run with more times helps all but the tracer's."
    ] * is_rough
