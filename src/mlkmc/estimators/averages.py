"""Averages over time, with errors by batch means. Each batch is a leg of its own."""

import math
from functools import partial
from typing import Any

import numpy as np

from mlkmc.lattice.stencil import Array
from mlkmc.models.lattice_gas.energy import energy
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.lattice_gas.observables import reaction_rate
from mlkmc.models.lattice_gas.splitting import unsplit
from mlkmc.models.system import observables as of_systems
from mlkmc.models.system.system import System
from mlkmc.running.experiment import OCCURRENCES, RATE, Experiment, Labelled, Leg, Row, Variable
from mlkmc.samplers.goal import MOVES, Record
from mlkmc.samplers.short_range.tally import tally_of

BATCHES = 20
DRIFTING = ("coverage", "energy")
_MOST_STATES = 256  # of a Model, in each batch
_FEW_STATES, _SITES_A_BATCH = 64, 2**18  # of a system whose energy needs them
Place = tuple[int, ...]


class Averages:
    """Declares an experiment's averages along `dims`, and makes the legs that fill them."""

    def __init__(self, experiment: Experiment[Any], dims: tuple[str, ...], length: float) -> None:
        self.experiment, self.length, model = experiment, length / BATCHES, experiment.model
        experiment.refuse_ramps()
        # Only the kernel for short ranges knows the energy at every moment.
        is_near = isinstance(model, System) and not model.rules.couplings
        self.needs_states = not is_near or experiment.options.method == "ml"
        self.means = {
            "coverage": Variable(("species",) * isinstance(model, System), "coverage"),
            "energy": Variable((), "energy per site", "energy"),
            "frequency": Variable(("process",), "frequency per cell", RATE),
        }
        if isinstance(model, System):
            self.means["site_coverage"] = Variable(
                ("kind", "species"), "coverage of each kind of site"
            )
            if model.gases:
                self.means["turnover"] = Variable(("gas",), "turnover frequency per cell", RATE)
            experiment.add_labels(
                model, *(dim for each in self.means.values() for dim in each.dims)
            )
            experiment.variables["occurrences"] = OCCURRENCES._replace(dims=(*dims, "process"))
        else:
            experiment.coords["process"] = Labelled(MOVES, "process")
            experiment.variables["_count"] = Variable((), "")
        experiment.add_entropy()
        if "entropy_rate" in experiment.variables:
            self.means["entropy_rate"] = experiment.variables["entropy_rate"]
        experiment.coords["_batch"] = Labelled(range(BATCHES), "")
        for name, mean in self.means.items():
            experiment.variables[f"_{name}"] = mean._replace(dims=("_batch", *mean.dims))
            parts = {"": "{}", "_error": "standard error of the {}"}
            if name in DRIFTING:
                parts |= {"_drift": "{} of the first quarter, less that of the second half"}
                parts |= {"_drift_error": "standard error of the drift in {}"}
            for suffix, text in parts.items():
                variable = Variable((*dims, *mean.dims), text.format(mean.long_name), mean.units)
                experiment.variables[name + suffix] = variable

    def legs(
        self, burn_in: float, place: Place = (), setting: int = 0, system: System | None = None
    ) -> list[Leg]:
        """The burn-in and the batches of one average. The first of all starts the sample."""
        experiment, model = self.experiment, system or self.experiment.model
        stream = None if experiment.legs else 0
        if isinstance(model, System):
            states = min(_SITES_A_BATCH // model.sites + 1, _FEW_STATES) if self.needs_states else 1
            collect = partial(self._of_system, model, place, states)
        else:
            states = min(math.ceil(model.pace * self.length) or 1, _MOST_STATES)
            collect = partial(self._of_gas, model, states)
        goal = experiment.goal(self.length * (np.arange(1, states + 1) / states))
        return [Leg(experiment.goal(burn_in), None, self._begin, 0, stream, setting)] + [
            Leg(goal, partial(collect, batch), partial(self._end, place, batch), 0, None, setting)
            for batch in range(BATCHES)
        ]

    def _begin(self, row: Row, run: Any) -> None:
        for name in self.means:
            row[f"_{name}"].fill(0)
        if "_count" in row:
            row["_count"][()] = run["count"]

    def _of_system(
        self,
        system: System,
        place: Place,
        states: int,
        batch: int,
        row: Row,
        outputs: slice,
        record: Record,
    ) -> None:
        where, rules, numbers = tally_of(system), system.rules, system.rates.windows[0].numbers
        if self.needs_states:
            energies = of_systems.energy_per_site(record.states, rules, record.time)
            row["_energy"][batch] += energies.sum() / states
        if outputs.stop < states:
            return
        record = Record(*(array[-1:] for array in record))
        crystal, (counts,) = rules.grid.crystal, where.areas_in(record.tallies) / self.length
        row["_coverage"][batch] = counts.sum(axis=0) / system.sites
        row["_site_coverage"][batch] = counts / counts.sum(axis=1, keepdims=True)
        first_of_kind = np.unique(crystal.kind_of, return_index=True)[1]
        site_energy = numbers[rules.site_energy[:, first_of_kind].T]
        rest = record.tallies[0, where.energy + 1] / self.length
        if not self.needs_states:
            row["_energy"][batch] = ((counts * site_energy).sum() + rest) / system.sites
        (occurrences,) = where.occurrences_in(record.tallies)
        row["occurrences"][place] += occurrences.astype(np.int64)
        row["_frequency"][batch] = occurrences / (self.length * math.prod(system.shape))
        if system.gases:
            row["_turnover"][batch] = np.array([*system.gases.values()]) @ row["_frequency"][batch]
        if "state" in row and batch == BATCHES - 1:
            row["state"][place] = record.states.reshape(rules.state_shape)

    def _of_gas(
        self, model: Model, states: int, batch: int, row: Row, _: slice, record: Record
    ) -> None:
        row["_energy"][batch] += energy(record.states, unsplit(model)).sum() / (
            states * model.sites
        )
        if model.reaction:
            row["_frequency"][batch, 3] += reaction_rate(record.states, model).sum() / states
        if "state" in row and batch == BATCHES - 1:
            row["state"][...] = record.states[-1].reshape(model.shape)

    def _end(self, place: Place, batch: int, row: Row, run: Any) -> None:
        model = self.experiment.model
        if isinstance(model, Model):
            self._balance(model, batch, row, run)
        if batch < BATCHES - 1:
            return
        for name in self.means:
            batches = row[f"_{name}"]
            row[name][place] = batches.mean(axis=0)
            row[f"{name}_error"][place] = batches.std(axis=0, ddof=1) / math.sqrt(BATCHES)
            if name in DRIFTING:
                row[f"{name}_drift"][place], row[f"{name}_drift_error"][place] = _drift(batches)

    def _balance(self, model: Model, batch: int, row: Row, run: Any) -> None:
        """A Model's kernels count only events and particles, and the frequencies follow."""
        size, frequency = self.length * model.sites, row["_frequency"][batch]
        row["_coverage"][batch] = coverage = run["area"] / size
        gained, events = (run["count"] - row["_count"]) / size, run["events"] / size
        row["_count"][()] = run["count"]
        if not model.d0:
            frequency[3] = -gained / 2 + 0.0
        elif model.diffusion:
            frequency[0] = model.d0 * (1 - coverage)
        else:
            frequency[0] = (events + gained + frequency[3]) / 2
        frequency[1] = frequency[0] - 2 * frequency[3] - gained
        frequency[2] = events - frequency.sum() if model.diffusion else 0
        if "_entropy_rate" in row:
            row["_entropy_rate"][batch] = run["entropy"] / self.length


def _drift(batches: Array) -> tuple[Array, Array]:
    """The noise is that of the late steps between batches, which a trend hardly inflates."""
    early, late = batches[: BATCHES // 4], batches[BATCHES // 2 :]
    variance = (np.diff(late, axis=0) ** 2).mean(axis=0) / 2
    error = np.sqrt(variance * (1 / len(early) + 1 / len(late)))
    return early.mean(axis=0) - late.mean(axis=0), error
