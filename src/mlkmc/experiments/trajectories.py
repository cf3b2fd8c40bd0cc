"""The state, and what is measured on it, at given times."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from mlkmc.checks import FrozenDict, InputError
from mlkmc.estimators.transport import TRANSPORT, Transport, can_measure
from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas import observables
from mlkmc.models.lattice_gas.energy import energy
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.splitting import unsplit
from mlkmc.models.start import AnyModel
from mlkmc.models.system import observables as of_systems
from mlkmc.models.system.system import System
from mlkmc.running.call import File, Initial, Levels, Workers, call, public
from mlkmc.running.experiment import (
    OBSERVABLES,
    OCCURRENCES,
    RATE,
    TIME,
    Conclusion,
    Experiment,
    Labelled,
    Leg,
    Row,
    Variable,
    View,
    registered,
)
from mlkmc.running.options import Distances, Sampling, Snapshots, Times
from mlkmc.running.own_observables import Observable, Observables, OwnObservables
from mlkmc.running.stiffness import NOTHING_HAPPENED
from mlkmc.samplers.goal import Record
from mlkmc.samplers.short_range.tally import tally_of

if TYPE_CHECKING:
    import xarray as xr


class Trajectories(Sampling):
    """The state at given times."""

    name = "trajectories"
    shaping = (
        "times",
        "distances",
        "snapshots",
        "energy",
        "structure_factor",
        "track",
        "observables",
    )
    for_systems = ("track",)
    times: Times
    """The output times."""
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
    observables: Observables = FrozenDict()
    """Your own functions of the state, by name. Each gives a number or an array at each time."""

    @property
    def can_resume(self) -> bool:
        return not self.observables

    @property
    def duration(self) -> float:
        return self.times[-1]

    def analysed_states(self, model: AnyModel) -> int:
        wanted = self.energy or self.distances or self.snapshots or self.structure_factor
        return len(self.times) if wanted or self.observables else 0


@registered
class Run(Experiment[Trajectories]):
    keywords = Trajectories
    view = View(
        headline=(
            "coverage",
            "energy",
            "reaction_rate",
            "wavelength",
            "entropy_rate",
            "msd",
            "correlation_factor",
            *TRANSPORT,
        ),
        curves={
            **dict.fromkeys(("coverage", "turnover", "energy", "reaction_rate"), "time"),
            **dict.fromkeys(("msd", "correlation_factor"), "time"),
            "correlation": "distance",
            "structure_factor": "wavenumber",
        },
        autocorrelation_of="coverage",
        has_errors=True,
    )
    judged = ("wavelength", "occurrences", "events")

    def declare(self) -> None:
        model, given = self.model, self.options
        self.measures: dict[str, Callable[[Record], Array]] = {}
        self.transport: Transport | None = None
        self.add_entropy()
        self.coords["time"] = Labelled(given.times, "time", TIME)
        if given.distances:
            self.add_distances(given.distances)
        if isinstance(model, System):
            self._declare_system(model)
        elif given.track:
            raise InputError("needs a system; run mlkmc.System.of(model)", "track")
        else:
            self._declare_gas(model)
        if given.snapshots:
            self.add_state(() if given.snapshots == "last" else ("time",))
        self.own = OwnObservables(self, given.observables)

    def _measure(self, name: str, variable: Variable, how: Callable[[Record], Array]) -> None:
        self.variables[name], self.measures[name] = variable, how

    def _declare_gas(self, model: Model) -> None:
        given = self.options
        self._measure("coverage", OBSERVABLES["coverage"], lambda r: r.particles / model.sites)
        if given.energy:
            exact = unsplit(model)
            self._measure(
                "energy", OBSERVABLES["energy"], lambda r: energy(r.states, exact) / model.sites
            )
        if given.distances:
            self._measure(
                "correlation",
                OBSERVABLES["correlation"],
                lambda r: observables.correlation(r.states, model, given.distances),
            )
        if model.reaction:
            variable = Variable(("time",), "reaction rate per site", RATE)
            self._measure(
                "reaction_rate", variable, lambda r: observables.reaction_rate(r.states, model)
            )
        if given.structure_factor:
            self._declare_spectrum(
                observables.wavenumbers(model),
                ("time",),
                "lattice spacings",
                lambda r: observables.structure_factor(r.states, model),
            )

    def _declare_spectrum(
        self,
        shells: tuple[Array, Array],
        dims: tuple[str, ...],
        length: str,
        how: Callable[[Record], Array],
    ) -> None:
        self.shells = shells
        self.coords["wavenumber"] = Labelled(shells[0].tolist(), "wavenumber", f"1/{length}")
        self._measure("structure_factor", Variable((*dims, "wavenumber"), "structure factor"), how)
        self.variables["wavelength"] = Variable(dims, "dominant wavelength", length)

    def _declare_system(self, system: System) -> None:
        given, rules, where = self.options, system.rules, tally_of(system)
        by_species, grid, species = ("time", "species"), rules.grid, len(system.names)
        self.add_labels(system, "species", "kind", "process", "gas" * bool(system.gases))

        def shares(record: Record, axes: tuple[int, ...]) -> Array:
            counts = where.counts_in(record.tallies).sum(axis=axes)
            return counts / counts.sum(axis=-1, keepdims=True)

        self._measure("coverage", Variable(by_species, "coverage"), lambda r: shares(r, (1,)))
        variable = Variable(("time", "kind", "species"), "coverage of each kind of site")
        self._measure("site_coverage", variable, lambda r: shares(r, ()))
        variable = OCCURRENCES._replace(dims=("time", "process"))
        self._measure("occurrences", variable, lambda r: where.occurrences_in(r.tallies))
        if system.gases:
            self.variables["turnover"] = Variable(("time", "gas"), "net release per cell", RATE)
        self._declare_clock(system)
        if given.energy:
            self._measure(
                "energy",
                OBSERVABLES["energy"],
                lambda r: of_systems.energy_per_site(r.states, rules, r.time),
            )
        if given.distances:
            variable = Variable((*by_species, "distance"), "pair correlation")
            self._measure(
                "correlation",
                variable,
                lambda r: of_systems.correlation(r.states, grid, species, given.distances),
            )
        if given.structure_factor:
            self._declare_spectrum(
                of_systems.wavenumbers(grid),
                by_species,
                "length",
                lambda r: of_systems.structure_factor(r.states, grid, species),
            )
        if given.track:
            self._declare_tracking(system)

    def _declare_clock(self, system: System) -> None:
        """A turnover is a mean since the output before, so it stands half way to that."""
        rules, times = system.rules, np.array(self.options.times)
        moments = {"": times}
        if system.gases:
            moments["turnover_"] = middles = times - np.diff(times, prepend=0) / 2
            name = "middle of the turnover's interval"
            self.constants["turnover_time"] = Labelled(middles, name, TIME, ("time",))
        if not (system.has_ramp and rules.temperature):
            return
        for prefix, when in moments.items():
            kelvin = [rules.program.at(time)[rules.temperature] for time in when]
            name = f"{prefix}temperature"
            self.constants[name] = Labelled(kelvin, name.replace("_", "'s "), "K", ("time",))

    def _declare_tracking(self, system: System) -> None:
        where = tally_of(system)
        if any(wraps and side == 2 for side, wraps in zip(*system.rules.grid[1:], strict=True)):
            self.doubts.append("Along a periodic side of 2, a hop has no one direction to track.")

        def ratio(name: str, record: Record) -> Array:
            squares, steps, *summed = np.moveaxis(where.tracked_in(record.tallies), -1, 0)
            above = np.square(summed).sum(axis=0) if name == "collective_msd" else squares
            below = (
                steps if name == "correlation_factor" else where.counts_in(record.tallies).sum(1)
            )
            return above / np.where(below > 0, below, np.nan)

        for name, long_name, units in (
            ("msd", "mean squared displacement", "length^2"),
            ("collective_msd", "squared sum of the displacements, per particle", "length^2"),
            ("correlation_factor", "correlation factor", "1"),
        ):
            self._measure(
                name, Variable(("time", "species"), long_name, units), partial(ratio, name)
            )
        if can_measure(system, len(self.options.times)):
            self.transport = transport = Transport(system, np.array(self.options.times))
            self.variables |= transport.variables
            if transport.charges.any():
                self.coords["_axis"] = Labelled(range(3), "")
                self.measures["_polarisation"] = lambda r: transport.polarisation(
                    where.tracked_in(r.tallies)
                )

    def prepare(self) -> None:
        model, given = self.model, self.options
        needs_states = given.analysed_states(model) > 0 or "reaction_rate" in self.variables
        self.use_method([model], needs_states, given.track)
        self.legs = [Leg(self.goal(given.times), self._observe, self.note_entropy)]

    def _observe(self, row: Row, outputs: slice, record: Record) -> None:
        for name, measure in self.measures.items():
            row[name][outputs] = measure(record)
        if self.options.observables:
            self.own.measure(row, outputs, record.states)
        if self.options.structure_factor:
            factor = row["structure_factor"][outputs]
            row["wavelength"][outputs] = observables.dominant_wavelength(factor, *self.shells)
        if self.options.snapshots == "last":
            row["state"][:] = record.states[-1].reshape(self.state_shape)
        elif self.options.snapshots:
            row["state"][outputs] = record.states.reshape(-1, *self.state_shape)

    def assemble(self, values: dict[str, Array]) -> None:
        self.own.assemble(values)

    def finish(self, row: Row) -> None:
        if self.transport:
            self.transport.finish(row)
        if isinstance(self.model, System) and self.model.gases:
            released = row["occurrences"] @ np.transpose([*self.model.gases.values()])
            waits = np.diff(self.options.times, prepend=0) * math.prod(self.model.shape)
            row["turnover"][:] = (
                np.diff(released, axis=0, prepend=0) / np.where(waits, waits, np.nan)[:, None]
            )

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        if "occurrences" in result and not result.events.any() and result.time.max() > 0:
            return Conclusion([NOTHING_HAPPENED])
        if "wavelength" in result:
            missing = result.wavelength.isnull()
            if (missing.any("sample") & ~missing.all("sample")).any():
                doubt = (
                    "Some runs were empty or full at an output time and have no wavelength there, "
                    "so a mean would leave them out."
                )
                return Conclusion([doubt])
        return Conclusion()


@public(Run)
def trajectories(
    model: AnyModel,
    *,
    times: ArrayLike,
    distances: ArrayLike | None = None,
    snapshots: bool | Literal["last"] = False,
    energy: bool = True,
    structure_factor: bool = False,
    track: bool = False,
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
    workers: Workers = 1,
    progress: bool | None = None,
    checkpoint: File = None,
    checkpoint_seconds: float = 60.0,
) -> xr.Dataset:
    """The state at each of `times`.

    The result has `coverage` and `energy(sample, time)`, and `reaction_rate` if the model reacts.
    On request it has `correlation(sample, time, distance)`, `state`, and `structure_factor` with
    its dominant `wavelength`. A system's are by species. It adds `site_coverage` and `occurrences`,
    and with `track` also `msd`, `collective_msd`, `correlation_factor` and `tracer_diffusion`.
    Tracked charges add `charge_diffusion`, `conductivity` and `haven_ratio`.

    Each of `observables` gets a copy of the state, an integer array in the lattice's shape.
    """
    return call(Run, **locals())
