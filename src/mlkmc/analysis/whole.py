"""Making sense of a result that was selected or averaged, or saying why that cannot be done."""

import json
import math

import numpy as np
import xarray as xr

from mlkmc.analysis.grid import (
    LABELS,
    first_value,
    is_system,
    kind_of,
    loop_dim,
    shown_as,
    swept_dims,
    view_of,
)
from mlkmc.checks import InputError
from mlkmc.lattice.arrays import SITE_AXES
from mlkmc.models.start import is_of_another_time

_AS_WRITTEN = "plot the result as it was written, or draw this one with xarray"
# The last two are of statistics, which can be plotted too.
_OTHER_DIMS = ("sample", "h", "value", "distance", "interface", "node", "lag")
_POOLED = ("_mean", "_stderr", "_low", "_high")


def _can_be_drawn(result: xr.Dataset) -> bool:
    """Whether the states are still pictures. A system's must be whole, and not averaged."""
    if "species" not in result.state.attrs:
        return "x" in result.state.dims and not is_system(result)
    axes = [axis for axis in SITE_AXES if axis in result.state.dims]
    if None in (geometry := [first_value(result, name) for name in ("vectors", "positions")]):
        return False
    vectors, positions = map(json.loads, geometry)
    return result.state.dtype.kind == "i" and len(axes) == len(vectors) + (len(positions) > 1)


def _was_reduced(result: xr.Dataset) -> bool:
    """Whether it was averaged or summed along something, which then leaves no label."""
    dims = {"sample", *json.loads(result.attrs.get("sweep", "[]"))}
    dims |= {dim for name in result for dim in shown_as(result, str(name)).over}
    dims |= {"species"} if is_system(result) and kind_of(result).view.has_errors else set()
    dims |= {"branch", loop_dim(result)} if "branch" in kind_of(result).essential else set()
    return not dims <= set(result.coords)


def _without_stale_errors(result: xr.Dataset) -> xr.Dataset:
    """A mean of errors is not the error of a mean, and an interval belongs to all its samples."""
    stale: list[str] = []
    was_reduced = _was_reduced(result)
    if was_reduced and kind_of(result).view.has_errors:
        stale += [f"{name}_error" for name in result]
    whole = np.arange(result.attrs.get("samples", 0))
    if was_reduced or not np.array_equal(np.sort(result["sample"], axis=None), whole):
        pooled = [name for name in result if f"{name}_stderr" in result]
        stale += [f"{name}{end}" for name in pooled for end in _POOLED]
    return result.drop_vars(stale, errors="ignore")


def _require_selected(result: xr.Dataset) -> None:
    """`concat` and `where` spread every variable along their dimension, so the events show it."""
    if added := sorted(map(str, {*result.events.dims} - {"sample", "time", *swept_dims(result)})):
        raise InputError(
            f"was joined or masked along {added[0]}; select with sel, and compare runs with a "
            "sweep, or by plotting each on the same ax"
        )
    spread = "cpu_seconds" in result and "sample" in result.cpu_seconds.dims
    if spread or ("sample" in result.events.dims and result.events.isnull().any()):
        raise InputError(f"was masked or joined; select with sel, or else {_AS_WRITTEN}")


def usable(result: xr.Dataset) -> xr.Dataset:
    """The part of a result that the statistics and the standard figure can take."""
    view = view_of(result)
    if empty := [dim for dim, size in result.sizes.items() if not size]:
        raise InputError(f"has no values along {empty[0]}; {_AS_WRITTEN}")
    if "events" not in result.variables:
        result = result.assign(events=math.nan)
    _require_selected(result)
    if "events_stderr" not in result:  # those are statistics already
        result = _without_stale_errors(result)
    for name in kind_of(result).essential:
        if name not in result.variables or (name in result.coords and name not in result.dims):
            raise InputError(f"lacks its {name}; {_AS_WRITTEN}")
    if "branch" in result.dims and (
        result.sizes["branch"] != 2 or loop_dim(result) not in result.dims
    ):
        raise InputError(f"lacks a part of its loop; {_AS_WRITTEN}")
    by_step = tuple(
        name
        for name, shown in view.variables.items()
        if shown.resolution and "gas" not in shown.over
    )
    if by_step and "step" in result.coords and "step" not in result.dims:  # one was selected
        own = [name for name in result if str(name).startswith(by_step)]
        result = result.drop_vars([*own, "step"]).merge(result[own].expand_dims("step"))
    known = {*swept_dims(result), *view.curves.values(), *SITE_AXES, *LABELS, *_OTHER_DIMS}
    shown = [result[name] for name in (*view.headline, *view.curves, "events") if name in result]
    if unknown := sorted({str(dim) for each in shown for dim in each.dims} - known):
        raise InputError(f"has the dimension {unknown[0]}, which mlkmc did not give it; select one")
    if "state" in result and (
        is_of_another_time(result.state, result) or not _can_be_drawn(result)
    ):
        result = result.drop_vars("state")
    return result.transpose(..., *(axis for axis in SITE_AXES if axis in result.dims))
