"""The experiments that run any method: exit times, trajectories and hysteresis."""

from functools import partial
from typing import Any

import numpy as np

from mlkmc.model import observables
from mlkmc.model.energy import energy
from mlkmc.model.splitting import unsplit
from mlkmc.model.start import DIRECTIONS, exit_counts
from mlkmc.running import options
from mlkmc.running.experiment import RATE, TIME, Experiment, Labelled, Leg, Row, Variable
from mlkmc.samplers.march import Record

CORRELATION = "pair correlation"
ENERGY = "energy per site"


class ExitTimes(Experiment[options.ExitTimes]):
    def __post_init__(self) -> None:
        given = self.options
        self.use_method(self.model, records_states=False, entropy_dims=())
        self.low, self.high = exit_counts(
            self.model, given.threshold, given.initial, given.direction
        )
        self.attrs["direction"] = "up" if self.low < 0 else "down"
        goal = self.goal(given.t_max)._replace(low=self.low, high=self.high)
        self.legs = [Leg(goal, finish=self._note_exit)]
        self.variables |= {
            "exit_time": Variable((), "exit time", TIME),
            "censored": Variable((), "no exit before t_max", dtype=bool),
        }

    def _note_exit(self, row: Row, run: Any) -> None:
        censored = self.low < run["count"] < self.high
        row["censored"][()] = censored
        row["exit_time"][()] = np.nan if censored else run["time"]
        self.note_entropy(row, run)


class Trajectories(Experiment[options.Trajectories]):
    def __post_init__(self) -> None:
        model, given = self.model, self.options
        self.use_method(model, given.analysed_states() > 0 or model.reaction > 0, entropy_dims=())
        self.exact = unsplit(model)
        self.legs = [Leg(self.goal(given.times), self._observe, self.note_entropy)]
        self.coords["time"] = Labelled(given.times, "time", TIME)
        self.variables["coverage"] = Variable(("time",), "coverage")
        if given.energy:
            self.variables["energy"] = Variable(("time",), ENERGY, "energy")
        if given.distances:
            self.coords["distance"] = Labelled(given.distances, "distance", "lattice spacings")
            self.variables["correlation"] = Variable(("time", "distance"), CORRELATION)
        if model.reaction:
            self.variables["reaction_rate"] = Variable(("time",), "reaction rate per site", RATE)
        if given.structure_factor:
            wavenumbers = observables.wavenumbers(model)
            self.coords["wavenumber"] = Labelled(wavenumbers, "wavenumber", "1/lattice spacings")
            self.variables |= {
                "structure_factor": Variable(("time", "wavenumber"), "structure factor"),
                "wavelength": Variable(("time",), "dominant wavelength", "lattice spacings"),
            }
        if given.snapshots:
            self.add_state("state", () if given.snapshots == "last" else ("time",))

    def _observe(self, row: Row, outputs: slice, record: Record) -> None:
        model, given, states = self.model, self.options, record.states
        row["coverage"][outputs] = record.particles / model.sites
        if given.energy:
            row["energy"][outputs] = energy(states, self.exact) / model.sites
        if given.distances:
            row["correlation"][outputs] = observables.correlation(states, model, given.distances)
        if model.reaction:
            row["reaction_rate"][outputs] = observables.reaction_rate(states, model)
        if given.structure_factor:
            factor = row["structure_factor"][outputs] = observables.structure_factor(states, model)
            row["wavelength"][outputs] = observables.dominant_wavelength(factor, model)
        if given.snapshots == "last":
            row["state"][:] = states[-1].reshape(model.shape)
        elif given.snapshots:
            row["state"][outputs] = states.reshape(-1, *model.shape)


class Hysteresis(Experiment[options.Hysteresis]):
    def __post_init__(self) -> None:
        given = self.options
        # The sampler is built at the largest field, so that no shift can overflow its rates.
        model = given.at_field(self.model, given.h[-1])
        self.use_method(model, given.snapshots, entropy_dims=("branch", "h"))
        self.coords |= {
            "branch": Labelled(DIRECTIONS, "direction of the sweep in h"),
            "h": Labelled(given.h, "field h", "energy"),
        }
        self.variables["coverage"] = Variable(("branch", "h"), "coverage")
        if given.snapshots:
            self.add_state("state", ("branch", "h"))

        up = [(0, index) for index in range(len(given.h))]
        down = [(1, index) for index in reversed(range(len(given.h)))]
        # Start at the end of the sweep where the starting state is nearest to equilibrium.
        for place in up + down if np.mean(given.initial) > 0.5 else down + up:
            shift = given.h[place[1]] - given.h[-1]
            stream = None if self.legs else 0
            keep, average = partial(self._keep_state, place), partial(self._average, place)
            self.legs += [
                Leg(self.goal(given.burn_in), stream=stream, h_shift=shift),
                Leg(self.goal(given.dwell), keep, average, stream=None, h_shift=shift),
            ]

    def _keep_state(self, place: tuple[int, int], row: Row, _: slice, record: Record) -> None:
        if self.options.snapshots:
            row["state"][place] = record.states.reshape(self.model.shape)

    def _average(self, place: tuple[int, int], row: Row, run: Any) -> None:
        row["coverage"][place] = run["area"] / (self.options.dwell * self.model.sites)
        self.note_entropy(row, run, place)
