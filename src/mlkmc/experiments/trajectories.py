"""The state, and what is measured on it, at given times."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator

from mlkmc.checks import InputError, plain_name
from mlkmc.model import observables
from mlkmc.model.energy import energy
from mlkmc.model.model import Model
from mlkmc.model.splitting import unsplit
from mlkmc.running.call import SamplingKeywords, call
from mlkmc.running.experiment import (
    OBSERVABLES,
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
from mlkmc.running.options import Distances, Sampling, Times
from mlkmc.samplers.goal import Record

if TYPE_CHECKING:
    import xarray as xr


def _as_snapshots(value: Any) -> Any:
    if isinstance(value, str) and plain_name(value) == "last":
        return "last"
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"must be true, false or last; got {value!r:.80}")


class Trajectories(Sampling):
    """The state at given times."""

    name = "trajectories"
    shaping = ("times", "distances", "snapshots", "energy", "structure_factor")
    times: Times
    """The output times."""
    distances: Distances = ()
    """The distances at which to give the pair correlation."""
    snapshots: Annotated[
        bool | Literal["last"],
        PlainValidator(_as_snapshots, json_schema_input_type=bool | Literal["last"]),
    ] = False
    """Whether to keep every state, or only the last."""
    energy: bool = True
    """Whether to give the energy, which costs an FFT of each state."""
    structure_factor: bool = False
    """Whether to give the structure factor and its dominant wavelength."""

    @property
    def duration(self) -> float:
        return self.times[-1]

    def analysed_states(self, model: Model) -> int:
        wanted = self.energy or self.distances or self.snapshots or self.structure_factor
        return len(self.times) if wanted else 0


@registered
class Run(Experiment[Trajectories]):
    keywords = Trajectories
    view = View(
        headline=("coverage", "energy", "reaction_rate", "wavelength", "entropy_rate"),
        curves={
            "coverage": "time",
            "energy": "time",
            "reaction_rate": "time",
            "correlation": "distance",
            "structure_factor": "wavenumber",
        },
        autocorrelation_of="coverage",
    )
    judged = ("wavelength",)

    def declare(self) -> None:
        model, given = self.model, self.options
        self.add_entropy()
        self.coords["time"] = Labelled(given.times, "time", TIME)
        self.variables["coverage"] = OBSERVABLES["coverage"]
        if given.energy:
            self.variables["energy"] = OBSERVABLES["energy"]
        if given.distances:
            self.add_distances(given.distances)
            self.variables["correlation"] = OBSERVABLES["correlation"]
        if model.reaction:
            self.variables["reaction_rate"] = Variable(("time",), "reaction rate per site", RATE)
        if given.structure_factor:
            wavenumbers = observables.wavenumbers(model).tolist()
            self.coords["wavenumber"] = Labelled(wavenumbers, "wavenumber", "1/lattice spacings")
            self.variables |= {
                "structure_factor": Variable(("time", "wavenumber"), "structure factor"),
                "wavelength": Variable(("time",), "dominant wavelength", "lattice spacings"),
            }
        if given.snapshots:
            self.add_state(() if given.snapshots == "last" else ("time",))

    def prepare(self) -> None:
        model, given = self.model, self.options
        self.use_method(model, given.analysed_states(model) > 0 or model.reaction > 0)
        self.exact = unsplit(model)
        self.legs = [Leg(self.goal(given.times), self._observe, self.note_entropy)]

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

    @staticmethod
    def conclude(result: xr.Dataset) -> Conclusion:
        if "wavelength" in result:
            missing = result.wavelength.isnull()
            if (missing.any("sample") & ~missing.all("sample")).any():
                doubt = (
                    "Some runs were empty or full at an output time and have no wavelength there, "
                    "so a mean would leave them out."
                )
                return Conclusion([doubt])
        return Conclusion()


def trajectories(
    model: Model,
    *,
    times: ArrayLike,
    distances: ArrayLike | None = None,
    snapshots: bool | Literal["last"] = False,
    energy: bool = True,
    structure_factor: bool = False,
    **keywords: Unpack[SamplingKeywords],
) -> xr.Dataset:
    """The state at each of `times`.

    The result has `coverage` and `energy(sample, time)`, and `reaction_rate` if the model reacts.
    On request it has `correlation(sample, time, distance)`, `state`, and `structure_factor` with
    its dominant `wavelength`.
    """
    own = {"times": times, "distances": distances, "snapshots": snapshots}
    own |= {"energy": energy, "structure_factor": structure_factor}
    return call(Run, model, **own, **keywords)
