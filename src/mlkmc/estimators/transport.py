"""Coefficients of transport, from the displacements between a tracked run's output times."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import Carriers, LatticeModel, Observable
from mlkmc.models.totals import Totals
from mlkmc.running.experiment import Experiment, Labelled, Row, Variable

if TYPE_CHECKING:
    import xarray as xr

LEAST_TIMES = 4
_DIFFUSION = "length^2/time"
_ENOUGH_INTERVALS, _ROUGH = 20, 0.2  # in all samples together; a relative standard error


def _ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.nan)


def displacements(model: LatticeModel) -> dict[str, Observable]:
    def per_particle(squares: Array, totals: Totals) -> Array:
        return _ratio(squares.sum(axis=-1), totals.counts.sum(axis=1) / model.sites_covered)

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
            lambda t: _ratio(t.squared_displacements.sum(axis=-1), t.squared_hops),
        ),
    }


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

    def __init__(self, experiment: Experiment[Any], carriers: Carriers, times: Array) -> None:
        self.carriers, self.waits, self.axes = (
            carriers,
            np.diff(times),
            sum(experiment.model.grid.periodic),
        )
        self.sites_covered = experiment.model.sites_covered
        means = {"tracer_diffusion": Variable(("species",), "tracer diffusion", _DIFFUSION)}
        if carriers.charges.any():
            means["charge_diffusion"] = Variable((), "charge diffusion", _DIFFUSION)
            means["conductivity"] = Variable((), "conductivity", carriers.conductivity_unit)
            means["ion_diffusion"] = Variable(
                (), "tracer diffusion of the ions, weighted by q^2", _DIFFUSION
            )
            means["haven_ratio"] = Variable((), "Haven ratio")
        for name, mean in means.items():
            experiment.variables |= {name: mean, f"{name}_error": mean.error(len(self.waits) - 1)}
        experiment.coords["_axis"] = Labelled(range(self.axes), "")
        experiment.variables |= {
            "_squares": Variable(("time", "species"), ""),
            "_polarisation": Variable(("time", "_axis"), ""),
            "_mobile": Variable(("species",), ""),
        }

    def measure(self, row: Row, outputs: slice, totals: Totals) -> None:
        row["_squares"][outputs] = totals.squared_displacements[..., : self.axes].sum(axis=-1)
        row["_polarisation"][outputs] = (
            self.carriers.charges @ totals.displacements[..., : self.axes]
        )
        row["_mobile"][:] = (totals.counts[-1] * self.carriers.is_mobile).sum(
            axis=0
        ) / self.sites_covered
        # A species that is absent has no coefficient, and one that cannot move has 0.
        row["tracer_diffusion"][:] = np.where(totals.counts[-1].any(axis=0), 0, np.nan)

    def finish(self, row: Row) -> None:
        def store(name: str, value: Array, error: Array) -> None:
            row[name][...], row[f"{name}_error"][...] = value, error

        waits, gains, mobile = (
            2 * self.axes * self.waits,
            np.diff(row["_squares"], axis=0),
            row["_mobile"],
        )
        particles = np.maximum(mobile, 1) + row["tracer_diffusion"]
        tracer, error = _slope(gains / particles, waits)
        # A squared Gaussian has a known variance, which a few intervals often understate.
        store(
            "tracer_diffusion",
            tracer,
            np.maximum(error, tracer * np.sqrt(2 / (self.axes * particles))),
        )
        if not self.carriers.charges.any():
            return
        squares, freedom = self.carriers.charges**2, self.axes * waits.sum() ** 2 / (waits @ waits)
        together, error = _slope((np.diff(row["_polarisation"], axis=0) ** 2).sum(axis=1), waits)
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
            ratio = (
                apart / together * (1 - 2 / freedom) if together and freedom > 2 else np.nan * apart
            )
            store("haven_ratio", ratio, ratio * np.hypot(error / together, apart_error / apart))


def transport_warnings(result: xr.Dataset) -> list[str]:
    if "tracer_diffusion" not in result:
        return []
    samples = result.sizes["sample"]
    is_rough = samples * (result.sizes["time"] - 1) < _ENOUGH_INTERVALS
    for name in {"tracer_diffusion", "charge_diffusion"} & set(result):
        ions = result.drop_sel(species="empty")  # vacancies are few, and seldom what is wanted
        error = np.sqrt((ions[f"{name}_error"] ** 2).sum("sample")) / samples
        is_rough |= bool((error > _ROUGH * abs(ions[name].mean("sample"))).any())
    return [
        "The coefficients of transport rest on too few displacements for their error bars to hold; "
        "ask for more samples. More output times over a longer run help all but the tracer's."
    ] * is_rough
