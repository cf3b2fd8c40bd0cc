"""From a model and checked options to a self-describing dataset."""

import json
import time
from typing import Any

import numpy as np
import xarray as xr

from mlkmc.checks import Checked
from mlkmc.lattice.arrays import SITE_AXES
from mlkmc.models.start import AnyModel, Coverages, generation_after
from mlkmc.models.system.system import System
from mlkmc.running.choose_q import choose_q
from mlkmc.running.driver import Runtime, run_samples
from mlkmc.running.experiment import EXPERIMENTS, Experiment, Labelled, Variable
from mlkmc.running.options import Options
from mlkmc.samplers.lattice_gas.plan import TWO_LEVEL
from mlkmc.version import FORMAT_VERSION, __version__

_PARAMETER_OF = {"field": "h", "initial_state": "initial"}


def _as_attribute(value: Any) -> Any:
    """NetCDF has no booleans or records, and reads a list of one back as a number."""
    if isinstance(value, Checked):
        return value.model_dump_json(exclude_none=True)
    if isinstance(value, bool | tuple | list):
        return json.dumps(value)
    return value


def _labels(variable: Variable | Labelled) -> dict[str, Any]:
    return {"long_name": variable.long_name, "units": variable.units}


def _described(system: System) -> dict[str, Any]:
    """The keys that rebuild a system, and what it takes to draw its lattice."""
    keys = system.model_dump(exclude_unset=True, exclude_none=True)
    for number, key in enumerate(system.arrays, 1):
        part, name = key.split(".", 1)
        if part == "energies":
            keys[part][name] = f"the variable by_site_{number}"
        else:
            keys[part][name.removesuffix(".barrier")]["barrier"] = f"the variable by_site_{number}"
    crystal = system.rules.grid.crystal
    return {
        "system": json.dumps(keys, ensure_ascii=False),
        "shape": system.shape,
        "vectors": crystal.vectors.tolist(),
        "positions": crystal.positions.tolist(),
    }


def _parameters(experiment: Experiment[Any]) -> dict[str, Any]:
    model, options = experiment.model, experiment.options
    if isinstance(model, System):
        given = _described(model) | dict(options)
    else:
        given = dict(model) | dict(options) | dict.fromkeys(options.for_systems)
    if isinstance(options.initial, Coverages):
        given["initial"] = json.dumps(options.initial.shares, ensure_ascii=False)
    if options.method not in TWO_LEVEL:
        given |= dict.fromkeys(("q", "tolerance", "coarse", "fine"))
    elif isinstance(given["q"], tuple) and len(given["q"]) == 1:
        given["q"] = given["q"][0]
    given |= dict.fromkeys(("times", "distances", "values", "observables")) | experiment.attrs
    return {name: value for name, value in given.items() if value is not None}


def simulate(model: AnyModel, options: Options, samples: range, runtime: Runtime) -> xr.Dataset:
    """Run some of the samples that `options` asks for."""
    kind = EXPERIMENTS[options.name]
    chosen: dict[str, Any] = {}
    if options.chooses_q:
        q, evidence = choose_q(kind(model, options), runtime)
        options, chosen = options.model_copy(update={"q": (q,)}), {"q_evidence": evidence}
    began = time.thread_time()
    experiment = kind(model, options)
    experiment.prepare()
    planning_seconds = time.thread_time() - began - experiment.compiling
    values, cpu_seconds, sampling_seconds = run_samples(experiment, samples, runtime)

    experiment.assemble(values)
    variables = experiment.variables
    data = {
        name: (("sample", *variables[name].dims), each, _labels(variables[name]))
        for name, each in values.items()
    }
    data |= {name: (c.dims, c.values, _labels(c)) for name, c in experiment.constants.items()}
    if "state" in data:
        data["state"][2]["generation"] = generation_after(options.initial)
        if "time" in experiment.coords and "time" not in data["state"][0]:
            data["state"][2]["time"] = float(experiment.coords["time"].values[-1])
        if isinstance(model, System):
            data["state"][2]["species"] = json.dumps(model.names, ensure_ascii=False)
    parameters = _parameters(experiment) | chosen
    for name, array in experiment.lattice_arrays().items():
        own = array.values[samples] if array.dims else array.values
        data[name] = ((*array.dims, *experiment.axes), own, array.attrs)
        if name in _PARAMETER_OF:
            parameters[_PARAMETER_OF[name]] = f"the variable {name}"
    coords = experiment.coords | {"sample": Labelled(np.asarray(samples), "sample")}
    return xr.Dataset(
        data,
        {
            name: (
                name,
                np.asarray(coord.values, np.int32 if name in SITE_AXES else None),
                _labels(coord),
            )
            for name, coord in coords.items()
            if not name.startswith("_")
        },
        {
            "experiment": options.name,
            **{name: _as_attribute(value) for name, value in parameters.items()},
            "cpu_seconds": planning_seconds + cpu_seconds,
            "sampling_seconds": sampling_seconds,
            "warning": " ".join(experiment.doubts),
            "version": __version__,
            "format_version": FORMAT_VERSION,
        },
    )
