"""A result's statistics, as a dataset without the dimension `sample`.

A variable becomes its mean under the same name, with `_stderr`, and a 95% interval from `_low` to
`_high`. A mean over runs of which any is censored is NaN. `state` is that of the first sample.
A result that has no samples left keeps its values, with no intervals, and `samples` is 0.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mlkmc.analysis.estimates import (
    exit_density,
    interval_factor,
    mean_and_error,
    path_autocorrelation,
    skew_allowance,
)
from mlkmc.analysis.grid import grid_points, is_system, kind_of, swept_dims, view_of
from mlkmc.analysis.solved import NODES, SOLVED, solve
from mlkmc.analysis.whole import usable
from mlkmc.estimators.series import ENOUGH_SAMPLES, FREEDOM, counting_variance
from mlkmc.lattice.arrays import Array
from mlkmc.models.start import LINKS
from mlkmc.running.budget import first_stop, has_budget, until_the_stop
from mlkmc.running.view import View

_SLAB_BYTES = 2**26
MOST_CURVES = 40  # beyond this many grid points, no figure draws a curve for each
_MOST_SOLVED = 400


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


def _with_interval(name: str, dims: Any, mean: Array, error: Array, factor: Any, attrs: Any) -> Any:
    parts = {
        "": (mean, "{}"),
        "_stderr": (error, "standard error of {}"),
        "_low": (mean - factor * error, "lower end of the 95% interval of {}"),
        "_high": (mean + factor * error, "upper end of the 95% interval of {}"),
    }
    long_name = attrs.get("long_name", name)
    return {
        name + suffix: (dims, values, {**attrs, "long_name": text.format(long_name)})
        for suffix, (values, text) in parts.items()
    }


class _Pooled(NamedTuple):
    mean: xr.Variable
    error: xr.Variable
    freedom: float


def _by_scatter(variable: xr.Variable) -> _Pooled:
    sizes = {dim: size for dim, size in variable.sizes.items() if dim != "sample"}
    mean, error = np.empty(tuple(sizes.values())), np.empty(tuple(sizes.values()))
    for place, values in _slabs(variable):
        mean[place], error[place] = mean_and_error(values.astype(float))
    return _Pooled(
        xr.Variable(sizes, mean), xr.Variable(sizes, error), variable.sizes["sample"] - 1
    )


def _pooled(name: str, variables: Mapping[str, xr.Variable], view: View) -> _Pooled:
    samples, shown = variables[name].sizes["sample"], view.of(name)
    if shown.ratio_of and set(shown.ratio_of) <= set(variables):
        return _ratio_of_means(shown.ratio_of[0], shown.ratio_of[1], variables, view)
    mean, scatter, freedom = _by_scatter(variables[name])
    unseen = counting_variance(variables.get(f"{name}_resolution", 0.0))  # type: ignore[arg-type]
    for length in {"averaged_share", "averaged_time"} & {*variables}:
        if f"{name}_resolution" in variables and view.has_errors:
            unseen = unseen * (variables[length].fillna(1) ** -2).mean("sample")
    variance = scatter**2
    if view.has_errors and f"{name}_error" in variables:
        # Samples that agree only because none saw a change do not show that the error is 0.
        variance = variance.where(
            (variance > 0) | variables[f"{name}_error"].notnull().any("sample")
        )
    if view.has_errors and samples < ENOUGH_SAMPLES and f"{name}_error" in variables:
        errors = variables[f"{name}_error"]
        own = (errors**2 - unseen).clip(0).sum("sample", skipna=False) / samples**2
        # Few samples' own errors are the better guide, unless they plainly sit in different states.
        variance = own.where(~(variance > 9 * own), variance)
        freedom = samples * errors.attrs.get("degrees_of_freedom", FREEDOM)
    if view.has_errors and f"{name}_bias" in variables:  # more samples do not reduce it
        bias = variables[f"{name}_bias"].fillna(0).mean("sample")
        variance = variance + (1 - 1 / samples) * bias**2
    return _Pooled(mean, ((variance + unseen / samples**2) ** 0.5).transpose(*mean.dims), freedom)


def _ratio_of_means(
    above: str, below: str, variables: Mapping[str, xr.Variable], view: View
) -> _Pooled:
    """A mean of ratios would be too large, by the relative variance of one sample's divisor."""
    top, bottom = (_pooled(name, variables, view) for name in (above, below))
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio, relative = top.mean / bottom.mean, bottom.error / bottom.mean
        error = ratio * np.hypot(top.error / top.mean, relative)
        if variables[above].sizes["sample"] >= ENOUGH_SAMPLES:  # enough to see how they go together
            error = _by_scatter(variables[above] - ratio * variables[below]).error / bottom.mean
        return _Pooled(ratio / (1 + relative**2), error, bottom.freedom)


def _averaged(name: str, variables: Mapping[str, xr.Variable], view: View) -> Any:
    mean, error, freedom = _pooled(name, variables, view)
    factor: Any = interval_factor(freedom + 1)
    if view.of(name).is_skewed:
        size = mean.values
        if view.of(name).is_symmetric and mean.dims[-2:] == ("species", "other_species"):
            # What lies off the diagonal may be 0, and its tail goes by what lies on it.
            diagonal = np.abs(size.diagonal(axis1=-2, axis2=-1))
            if size.shape[-1] == size.shape[-2]:
                size = np.sqrt(diagonal[..., None] * diagonal[..., None, :])
        factor = factor * skew_allowance(size, error.values, freedom + 1)
    return _with_interval(name, mean.dims, mean.values, error.values, factor, variables[name].attrs)


def statistics_of(result: xr.Dataset, curves: bool = True) -> xr.Dataset:
    """The statistics of a result. Without `curves`, no densities or autocorrelations."""
    result = usable(result)
    samples = result.sizes.get("sample", 0)
    if "events_stderr" in result:
        return result.load()  # these are statistics already
    result = until_the_stop(result)
    variables = {str(name): array.variable for name, array in result.data_vars.items()}
    for name, each in kind_of(result).derive(result).items():
        variables[name] = xr.Variable(each.values.dims, each.values.values, each.attrs)
    view, averaged = view_of(result), dict[str, Any]()
    for name, variable in variables.items():
        if name in ("state", "starting_state", "displacement") and "x" in variable.dims:
            averaged[name] = variable.isel(sample=0, missing_dims="ignore")
        elif "sample" in variable.dims and variable.dtype.kind in "biuf":
            averaged |= _averaged(name, variables, view)
    # Intervals that the experiment pooled itself take the place of ours.
    averaged |= {name: v for name, v in variables.items() if "sample" not in v.dims}
    coords: dict[Any, Any] = dict(result.drop_dims("sample", errors="ignore").coords)
    for name in set(LINKS) & set(result.coords) if "state" in averaged else ():
        coords[name] = result[name].variable.isel(sample=0, missing_dims="ignore")
    statistics = xr.Dataset(averaged, coords, result.attrs | {"samples": samples}).load()
    for key, variable in statistics.variables.items():
        variable.attrs.setdefault("long_name", str(key))
    for name, shown in view.variables.items():
        if shown.void_where in statistics.data_vars:
            flagged = statistics[shown.void_where]
            for part in {name + end for end in ("", "_stderr", "_low", "_high")} & {*statistics}:
                statistics[part] = statistics[part].where(flagged == 0)
            flagged.attrs["long_name"] = f"share of runs with {flagged.long_name}"
    points = np.prod([result.sizes[dim] for dim in swept_dims(result)])
    curves = curves and bool(samples and points <= MOST_CURVES)
    if curves:
        statistics = statistics.assign(_curves(result))
    return statistics.assign(_solved(statistics, curves)) if points <= _MOST_SOLVED else statistics


def _density_of(point: xr.Dataset, name: str) -> tuple[Array, Array, Array]:
    until = float(first_stop(point)) if has_budget(point) else np.inf
    return exit_density(point[name].values, NODES, until)


def _curves(result: xr.Dataset) -> Any:
    dims = swept_dims(result)
    shape = [result.sizes[dim] for dim in dims]
    factor = interval_factor(result.sizes["sample"])
    points = (point for _, point in grid_points(result))
    view = kind_of(result).view
    if view.density_of:
        estimates = np.array([_density_of(point, view.density_of) for point in points])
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
