"""From a model and checked options to a self-describing dataset."""

import json
import time
from typing import Any

import numpy as np
import xarray as xr

from mlkmc.checks import Checked
from mlkmc.lattice.arrays import SITE_AXES
from mlkmc.models.protocol import LatticeModel
from mlkmc.models.start import LINKS, Coverages, generation_after
from mlkmc.running.choose_q import choose_q
from mlkmc.running.driver import Runtime, run_samples
from mlkmc.running.experiment import EXPERIMENTS, SUFFIXES, Experiment, Labelled
from mlkmc.running.options import Options
from mlkmc.samplers.lattice_gas.plan import TWO_LEVEL
from mlkmc.version import FORMAT_VERSION, __version__


def _as_attribute(value: Any) -> Any:
    """NetCDF has no booleans or records, and reads a list of one back as a number."""
    if isinstance(value, Checked):
        return value.model_dump_json(exclude_none=True)
    if isinstance(value, bool | tuple | list | dict):
        return json.dumps(value)
    return value


def _parameters(experiment: Experiment[Any]) -> dict[str, Any]:
    options = experiment.options
    given = experiment.model.attributes() | dict(options)
    if isinstance(options.initial, Coverages):
        given["initial"] = json.dumps(options.initial.shares, ensure_ascii=False)
    if options.method not in TWO_LEVEL:
        given |= dict.fromkeys(("q", "tolerance", "coarse", "fine"))
    elif isinstance(given["q"], tuple) and len(given["q"]) == 1:
        given["q"] = given["q"][0]
    given |= dict.fromkeys(("times", "distances", "values", "observables")) | experiment.attrs
    return {name: value for name, value in given.items() if value is not None}


def _counted_otherwise(experiment: Experiment[Any], data: dict[str, Any]) -> dict[str, Any]:
    """Coverages as particles and as monolayers, unless the user has given those names a use."""
    model, found = experiment.model, {}
    if data.get("coverage", [()])[0][-1:] != ("species",):
        return {}
    for name, (long_name, per_site) in model.per_site().items():
        ends = [end for end in ("", "_error") if f"coverage{end}" in data]
        for end in () if data.keys() & {name + end for end in (*SUFFIXES, "_error")} else ends:
            dims, coverage, attrs = data[f"coverage{end}"]
            sites = coverage * model.sites
            sites = sites.round() if "time" in dims else sites  # those of one moment are whole
            label = attrs["long_name"].replace("coverage", long_name)
            found[name + end] = dims, sites * per_site, attrs | {"long_name": label}
    return found


def simulate(model: LatticeModel, options: Options, samples: range, runtime: Runtime) -> xr.Dataset:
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
        name: (("sample", *variables[name].dims), each, variables[name].attrs)
        for name, each in values.items()
    }
    data |= {name: (c.dims, c.values, c.attrs) for name, c in experiment.constants.items()}
    data |= _counted_otherwise(experiment, data)
    if "state" in data:
        data["state"][2]["generation"] = generation_after(options.initial)
        if "time" in experiment.coords and "time" not in data["state"][0]:
            data["state"][2]["time"] = float(experiment.coords["time"].values[-1])
        if model.species_dims:
            data["state"][2]["species"] = json.dumps(model.names, ensure_ascii=False)
    parameters = _parameters(experiment) | chosen
    for name, array in experiment.lattice_arrays().items():
        own = array.values[samples] if array.dims else array.values
        data[name] = ((*array.dims, *model.axes), own, array.attrs)
    if "initial_state" in data:
        parameters["initial"] = "the variable initial_state"
    coords = experiment.coords | {"sample": Labelled(np.asarray(samples), "sample")}
    result = xr.Dataset(
        data,
        {
            name: (
                name,
                np.asarray(coord.values, np.int32 if name in SITE_AXES else None),
                coord.attrs,
            )
            for name, coord in coords.items()
            if not name.startswith("_")
        },
        {
            "experiment": options.name,
            **{name: _as_attribute(value) for name, value in parameters.items()},
            "cpu_seconds": planning_seconds + cpu_seconds,
            "sampling_seconds": sampling_seconds,
            "warning": " ".join(experiment.warnings),
            "version": __version__,
            "format_version": FORMAT_VERSION,
        },
    )
    # As coordinates, these stay with a state that is selected, and so with a start made from it.
    links = (prefix + name for prefix in ("", "path_", "initial_") for name in LINKS)
    return result.set_coords(
        [name for name in links if name in data and model.sites_covered.max() > 1]
    )
