"""Finding one's way round a dataset, whether or not it was swept."""

import itertools
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mlkmc.checks import InputError, ResultWarning
from mlkmc.experiments import EXPERIMENTS
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.system.system import System
from mlkmc.running.experiment import Experiment
from mlkmc.running.view import Shown, View

LABELS = (
    "species",
    "other_species",
    "kind",
    "process",
    "gas",
    "reactant",
    "step",
    "axis",
    "parameter",
    "other",
)


def swept_dims(dataset: xr.Dataset) -> list[str]:
    """The swept dimensions that have not been selected away."""
    return [dim for dim in json.loads(dataset.attrs.get("sweep", "[]")) if dim in dataset.dims]


def grid_points(
    dataset: xr.Dataset, dims: Sequence[str] | None = None
) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """The labels and the data of each point along `dims`, by default all that were swept."""
    dims = swept_dims(dataset) if dims is None else dims
    for index in itertools.product(*(range(dataset.sizes[dim]) for dim in dims)):
        point = dataset.isel(dict(zip(dims, index, strict=True)))
        yield {dim: point[dim].item() for dim in dims}, point


def parameter(point: xr.Dataset, name: str) -> Any:
    """A parameter that all of `point` shares, or None if it has none or several."""
    if name not in point.variables:
        return point.attrs.get(name)
    values = set(point[name].values.ravel().tolist())
    value = values.pop() if len(values) == 1 else None
    return None if value == "" or value != value else value


def shape_of(point: xr.Dataset) -> tuple[int, ...]:
    return tuple(json.loads(parameter(point, "shape")))


def potential_of(point: xr.Dataset, name: str) -> dict[str, Any]:
    """The parameters of `short` or `long`; none if the model lacks it."""
    return dict(json.loads(parameter(point, name) or "{}"))


def model_of(point: xr.Dataset) -> Model:
    """The model of one grid point. For a hysteresis, its uniform field is 0."""
    h = 0.0 if point.attrs["experiment"] == "hysteresis" else parameter(point, "h")
    if "field" in point and np.isfinite(point.field).all():
        h = point.field.values
    if parameter(point, "shape") is None or str(h).startswith("the variable"):
        raise InputError("the dataset no longer describes its model")
    keys = {name: parameter(point, name) for name in ("beta", "d0", "diffusion", "reaction")}
    keys |= {name: potential_of(point, name) or None for name in ("short", "long")}
    return Model(shape_of(point), h=float(h) if isinstance(h, str) else h, **keys)


def system_of(point: xr.Dataset) -> System:
    """That of one grid point, but for any term that was a Python function."""
    if (text := parameter(point, "system")) is None:
        raise InputError("needs a system at one grid point; select one")
    keys = json.loads(text)
    keys["interactions"] = [each for each in keys.get("interactions", ()) if "function" not in each]
    owners = [(keys.get("energies", {}), name) for name in keys.get("energies", ())]
    for owner, key in [*owners, *((each, "barrier") for each in keys["processes"].values())]:
        if (name := str(owner.get(key)).removeprefix("the variable ")) in point:
            owner[key] = point[name].values
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # it gave them as it ran
        return System(**keys)


def kind_of(dataset: xr.Dataset) -> type[Experiment[Any]]:
    """The experiment that made a dataset."""
    return EXPERIMENTS[dataset.attrs["experiment"]]


def view_of(dataset: xr.Dataset) -> View:
    """The experiment's, with the user's own observables that are one number at each time."""
    view, known = kind_of(dataset).view, {"sample", "time", *swept_dims(dataset)}
    names = json.loads(dataset.attrs.get("observables", "[]"))
    own = [name for name in names if name in dataset and {*dataset[name].dims} <= known]
    ours = {name: shown for name, shown in view.variables.items() if name not in names}
    return view._replace(variables=ours | dict.fromkeys(own, Shown("time")))


def shown_as(dataset: xr.Dataset, name: str) -> Shown:
    """How a variable is pooled and drawn."""
    is_own = name in json.loads(dataset.attrs.get("observables", "[]"))
    return Shown("time") if is_own else kind_of(dataset).view.of(name)


def label_dims(dataset: xr.Dataset, name: str) -> list[str]:
    """Those of a variable's dimensions that run over a system's names."""
    return [dim for dim in LABELS if dim in dataset[name].dims and dim not in swept_dims(dataset)]


def loop_dim(dataset: xr.Dataset | xr.DataArray) -> str:
    """What a hysteresis sweeps."""
    return "h" if "h" in dataset.coords else "value"


def first_value(dataset: xr.Dataset, name: str) -> Any:
    """A parameter at the first grid point, or None if there is no such parameter."""
    return dataset[name].values.flat[0] if name in dataset.variables else dataset.attrs.get(name)


def is_system(dataset: xr.Dataset) -> bool:
    return "system" in dataset.attrs or "system" in dataset.data_vars
