"""Coefficients of transport, from the displacements between a tracked run's output times."""

import math

import numpy as np
from scipy import constants as si

from mlkmc.lattice.stencil import Array
from mlkmc.models.system.system import System
from mlkmc.running.experiment import Row, Variable

TRANSPORT = ("tracer_diffusion", "charge_diffusion", "conductivity", "haven_ratio")
LEAST_TIMES = 4
_DIFFUSION = "length^2/time"
_SIEMENS = {2: "S", 3: "S/m"}


def can_measure(system: System, times: int) -> bool:
    """Particles must last, have room to wander, and meet rates that stay as they are."""
    conserves = all(sorted(step.before) == sorted(step.after) for step in system.rules.steps)
    wanders = any(system.rules.grid.periodic)
    return conserves and wanders and times >= LEAST_TIMES and not system.has_ramp


def _slope(gains: Array, waits: Array) -> tuple[Array, Array]:
    """The gain for each unit of time, and its standard error, from uncorrelated intervals."""
    slope = gains.sum(axis=0) / waits.sum()
    misses = gains - np.multiply.outer(waits, slope)
    return slope, np.sqrt((misses**2).sum(axis=0) / (1 - 1 / len(waits))) / waits.sum()


class Transport:
    """The time before the first output is left out, as a burn-in."""

    def __init__(self, system: System, times: Array) -> None:
        rules, vectors = system.rules, system.rules.grid.crystal.vectors
        self.waits, self.charges, self.sites = np.diff(times), rules.charges, system.sites
        self.axes = np.linalg.qr(vectors[list(rules.grid.periodic[: len(vectors)])].T)[0]
        volume = math.sqrt(np.linalg.det(vectors @ vectors.T)) * math.prod(system.shape)
        self.response, unit = rules.program.at(0)[rules.beta] / volume, "1"
        if system.permittivity is not None and len(vectors) in _SIEMENS:
            self.response *= si.e / si.angstrom ** (len(vectors) - 2)
            unit = _SIEMENS[len(vectors)]
        means = {"tracer_diffusion": Variable(("species",), "tracer diffusion", _DIFFUSION)}
        self.variables = {}
        if self.charges.any():
            means["charge_diffusion"] = Variable((), "charge diffusion", _DIFFUSION)
            means["conductivity"] = Variable((), "conductivity", unit)
            means["haven_ratio"] = Variable((), "Haven ratio")
            self.variables["_polarisation"] = Variable(("time", "_axis"), "")
        for name, mean in means.items():
            error = mean._replace(long_name=f"standard error of the {mean.long_name}")
            self.variables |= {name: mean, f"{name}_error": error}

    def polarisation(self, tracked: Array) -> Array:
        """By output, the sum of each charge times its displacement."""
        return np.einsum("s,tsa->ta", self.charges, tracked[..., 2:])

    def finish(self, row: Row) -> None:
        def store(name: str, value: Array, error: Array) -> None:
            row[name][...], row[f"{name}_error"][...] = value, error

        waits, gains = 2 * self.axes.shape[1] * self.waits, np.diff(row["msd"], axis=0)
        store("tracer_diffusion", *_slope(gains, waits))
        if not self.charges.any():
            return
        weights = self.charges**2 * row["coverage"][-1] * self.sites
        squares = ((np.diff(row["_polarisation"], axis=0) @ self.axes) ** 2).sum(axis=1)
        together, error = _slope(squares, waits)
        apart, apart_error = _slope(np.nan_to_num(gains) @ weights, waits)
        store("conductivity", self.response * together, self.response * error)
        with np.errstate(invalid="ignore", divide="ignore"):  # nothing may have moved
            store("charge_diffusion", together / weights.sum(), error / weights.sum())
            # One over a noisy number is too large on average, by its relative variance.
            ratio = apart / together / (1 + (error / together) ** 2)
            store("haven_ratio", ratio, ratio * np.hypot(error / together, apart_error / apart))
