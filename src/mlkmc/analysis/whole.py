"""Making sense of a result that was selected or averaged, or saying why that cannot be done."""

import json
import math

import xarray as xr

from mlkmc.analysis.grid import LABELS, first_value, is_system, kind_of, loop_dim, swept_dims
from mlkmc.checks import InputError
from mlkmc.model.arrays import SITE_AXES

_AS_WRITTEN = "plot the result as it was written, or draw this one with xarray"
# The last two are of statistics, which can be plotted too.
_OTHER_DIMS = ("sample", "h", "value", "distance", "interface", "node", "lag")


def _can_be_drawn(result: xr.Dataset) -> bool:
    """Whether the states are still pictures. A system's must be whole, and not averaged."""
    if "species" not in result.state.attrs:
        return "x" in result.state.dims and not is_system(result)
    axes = [axis for axis in SITE_AXES if axis in result.state.dims]
    if None in (geometry := [first_value(result, name) for name in ("vectors", "positions")]):
        return False
    vectors, positions = map(json.loads, geometry)
    return result.state.dtype.kind == "i" and len(axes) == len(vectors) + (len(positions) > 1)


def usable(result: xr.Dataset) -> xr.Dataset:
    """The part of a result that the statistics and the standard figure can take."""
    view = kind_of(result).view
    if empty := [dim for dim, size in result.sizes.items() if not size]:
        raise InputError(f"has no values along {empty[0]}; {_AS_WRITTEN}")
    if "events" not in result.variables:
        result = result.assign(events=math.nan)
    for name in kind_of(result).essential:
        if name not in result.variables or (name in result.coords and name not in result.dims):
            raise InputError(f"lacks its {name}; {_AS_WRITTEN}")
    if "branch" in result.dims and (
        result.sizes["branch"] != 2 or loop_dim(result) not in result.dims
    ):
        raise InputError(f"lacks a part of its loop; {_AS_WRITTEN}")
    if "step" in result.coords and "step" not in result.dims:  # one was selected
        ends = ("_control", "_sensitivity")
        own = [name for name in result if any(end in str(name) for end in ends)]
        result = result.drop_vars([*own, "step"]).merge(result[own].expand_dims("step"))
    known = {*swept_dims(result), *view.curves.values(), *SITE_AXES, *LABELS, *_OTHER_DIMS}
    shown = [result[name] for name in (*view.headline, *view.curves, "events") if name in result]
    if unknown := sorted({str(dim) for each in shown for dim in each.dims} - known):
        raise InputError(f"has the dimension {unknown[0]}, which mlkmc did not give it; select one")
    if "state" in result and not _can_be_drawn(result):
        result = result.drop_vars("state")
    return result.transpose(..., *(axis for axis in SITE_AXES if axis in result.dims))
