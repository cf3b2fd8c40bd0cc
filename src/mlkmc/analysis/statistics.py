"""A result's statistics, as a dataset without the dimension `sample`.

A variable becomes its mean under the same name, with `_stderr`, and a 95% interval from `_low` to
`_high`. A mean over runs of which any is censored is NaN. `state` is that of the first sample.
A result that has no samples left keeps its values, with no intervals, and `samples` is 0.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mlkmc.analysis.estimates import (
    exit_density,
    interval_factor,
    mean_and_error,
    path_autocorrelation,
)
from mlkmc.analysis.grid import grid_points, is_system, kind_of, swept_dims
from mlkmc.analysis.solved import NODES, SOLVED, solve
from mlkmc.analysis.whole import usable
from mlkmc.estimators.averages import BATCHES
from mlkmc.lattice.stencil import Array

_SLAB_BYTES = 2**26
MOST_CURVES = 40  # beyond this many grid points, no figure draws a curve for each
_MOST_SOLVED = 400
_ENOUGH_SAMPLES = 5


def _slabs(variable: xr.Variable) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """A variable in parts that hold all samples and fit in memory."""
    others = [dim for dim in variable.dims if dim != "sample"]
    if not others or variable.nbytes <= _SLAB_BYTES:
        yield (), variable.transpose("sample", ...).values
        return
    dim = max(others, key=variable.sizes.__getitem__)
    step = max(variable.sizes[dim] * _SLAB_BYTES // variable.nbytes, 1)
    for first in range(0, variable.sizes[dim], step):
        part = slice(first, first + step)
        place = tuple(part if other == dim else slice(None) for other in others)
        yield place, variable.isel({dim: part}).transpose("sample", ...).values


def _with_interval(
    name: str, dims: Any, mean: Array, error: Array, factor: float, attrs: Any
) -> Any:
    parts = {
        "": (mean, "{}"),
        "_stderr": (error, "standard error of {}"),
        "_low": (mean - factor * error, "lower end of the 95% interval of {}"),
        "_high": (mean + factor * error, "upper end of the 95% interval of {}"),
    }
    return {
        name + suffix: (
            dims,
            values,
            {**attrs, "long_name": text.format(attrs.get("long_name", name))},
        )
        for suffix, (values, text) in parts.items()
    }


def _averaged(name: str, variable: xr.Variable) -> Any:
    sizes = {dim: size for dim, size in variable.sizes.items() if dim != "sample"}
    mean, error = np.empty(tuple(sizes.values())), np.empty(tuple(sizes.values()))
    for place, values in _slabs(variable):
        mean[place], error[place] = mean_and_error(values.astype(float))
    factor = interval_factor(variable.sizes["sample"])
    return _with_interval(name, tuple(sizes), mean, error, factor, variable.attrs)


def _from_own_errors(name: str, values: xr.Variable, errors: xr.Variable) -> Any:
    """With few samples, their batches are a better guide to the error than their scatter."""
    samples, mean = values.sizes["sample"], values.mean("sample")
    error = np.sqrt((errors**2).sum("sample").transpose(*mean.dims).values) / samples
    if samples > 1:  # unless they plainly sit in different states
        scatter = values.std("sample", ddof=1).values / np.sqrt(samples)
        error = np.where(scatter > 3 * error, scatter, error)
    factor = interval_factor(BATCHES * samples)
    return _with_interval(name, mean.dims, mean.values, error, factor, values.attrs)


def statistics_of(result: xr.Dataset, curves: bool = True) -> xr.Dataset:
    """The statistics of a result. Without `curves`, no densities or autocorrelations."""
    result = usable(result)
    samples = result.sizes.get("sample", 0)
    if "events_stderr" in result:
        return result.load()  # these are statistics already
    variables = {str(name): array.variable for name, array in result.data_vars.items()}
    for name, each in kind_of(result).derive(result).items():
        variables[name] = xr.Variable(each.values.dims, each.values.values, each.attrs)
    averaged: dict[str, Any] = {}
    for name, variable in variables.items():
        if name == "state":
            averaged[name] = variable.isel(sample=0, missing_dims="ignore")
        elif "sample" in variable.dims and variable.dtype.kind in "biuf":
            averaged |= _averaged(name, variable)
    if kind_of(result).view.has_errors and 0 < samples < _ENOUGH_SAMPLES:
        for name in [name for name in variables if f"{name}_error" in variables]:
            averaged |= _from_own_errors(name, variables[name], variables[f"{name}_error"])
    # Intervals that the experiment pooled itself take the place of ours.
    averaged |= {name: v for name, v in variables.items() if "sample" not in v.dims}
    coords = result.drop_dims("sample", errors="ignore").coords
    statistics = xr.Dataset(averaged, coords, result.attrs | {"samples": samples}).load()
    for key, variable in statistics.variables.items():
        variable.attrs.setdefault("long_name", str(key))
    if "censored" in statistics.data_vars:
        for name in {f"exit_time{end}" for end in ("", "_stderr", "_low", "_high")} & {*statistics}:
            statistics[name] = statistics[name].where(statistics.censored == 0)
        statistics.censored.attrs["long_name"] = "share of runs with no exit before t_max"

    points = np.prod([result.sizes[dim] for dim in swept_dims(result)])
    curves = curves and bool(samples and points <= MOST_CURVES)
    if curves:
        statistics = statistics.assign(_curves(result))
    return statistics.assign(_solved(statistics, curves)) if points <= _MOST_SOLVED else statistics


def _curves(result: xr.Dataset) -> Any:
    dims = swept_dims(result)
    shape = [result.sizes[dim] for dim in dims]
    factor = interval_factor(result.sizes["sample"])
    points = (point for _, point in grid_points(result))
    view = kind_of(result).view
    if view.density_of:
        estimates = np.array(
            [exit_density(point[view.density_of].values, NODES) for point in points]
        )
        grid, density, error = (estimates[:, i].reshape(*shape, NODES) for i in range(3))
        attrs = {"long_name": "probability density", "units": "1/time"}
        return _with_interval("density", (*dims, "node"), density, error, factor, attrs) | {
            "density_time": ((*dims, "node"), grid, {"long_name": "exit time", "units": "time"})
        }
    if (
        view.autocorrelation_of not in result
        or result.sizes.get("time", 0) < 8
        or is_system(result)
    ):
        return {}
    if not np.allclose(steps := np.diff(result.time), steps[0], atol=0):
        return {}
    paths = (point[view.autocorrelation_of].transpose("sample", "time").values for point in points)
    estimates = np.array([mean_and_error(path_autocorrelation(each)) for each in paths])
    mean, error = (estimates[:, i].reshape(*shape, -1) for i in range(2))
    attrs = {"long_name": "autocorrelation of each run's coverage", "units": "1"}
    lags = result.time.values - result.time.values[0]
    return _with_interval("autocorrelation", (*dims, "lag"), mean, error, factor, attrs) | {
        "lag": ("lag", lags, {"long_name": "lag", "units": "time"})
    }


def _solved(statistics: xr.Dataset, curves: bool) -> Any:
    dims = swept_dims(statistics)
    shape = [statistics.sizes[dim] for dim in dims]
    if is_system(statistics):
        return {}
    if not set(json.loads(statistics.attrs.get("sweep", "[]"))) <= set(statistics.coords):
        return {}  # an average over a sweep is no one model
    answers = [solve(point, curves) for _, point in grid_points(statistics)]
    solved = {}
    for name, (own_dims, long_name, units) in SOLVED.items():
        example = next((answer[name] for answer in answers if name in answer), None)
        if example is not None:
            values = np.array([answer.get(name, np.nan * example) for answer in answers])
            attrs = {"long_name": long_name, "units": units}
            solved[name] = ((*dims, *own_dims), values.reshape((*shape, *np.shape(example))), attrs)
    return solved
