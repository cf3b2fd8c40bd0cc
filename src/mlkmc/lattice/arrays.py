"""Arrays as users give them: with labels that count, and no missing values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlkmc.checks import InputError, as_array, as_number, warn

Array = NDArray[Any]

AXES = ("x", "y", "z")
SITE_AXES = (*AXES, "site")  # the last runs over the sites of a unit cell


def number_or_array(value: Any) -> float | Array:
    """A finite float, or an array of finite numbers."""
    values = as_array(as_number(value))
    if values.dtype.kind not in "biuf":
        raise InputError(f"must be a number or an array of numbers; got {value!r:.80}")
    if not np.isfinite(values).all():
        raise InputError("must be finite; got NaN or infinity")
    return float(values) if values.ndim == 0 else values


def frozen_copy(values: Array, dtype: type) -> Array:
    """A read-only copy, which later edits to the caller's array cannot reach."""
    copy: Array = np.array(values, dtype=dtype, order="C")
    copy += 0  # -0.0 becomes 0.0
    copy.flags.writeable = False
    return copy


def labelled(value: Any) -> Any:
    """An xarray or pandas object as a DataArray, or None for anything else."""
    library = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if not library & {"xarray", "pandas"}:
        return None
    import xarray as xr  # already imported, or cheap beside pandas

    if isinstance(value, xr.Dataset):
        raise InputError("is a whole dataset; give one of its variables, such as result.state")
    if "pandas" in library and value.ndim == 1 and getattr(value, "index", value).nlevels > 1:
        if not value.index.is_unique:
            raise InputError("labels a site twice")
        return value.to_xarray()
    return xr.DataArray(value)


def _in_order(array: Any, dim: str) -> Any:
    """Sorted by the labels along an axis of the lattice, which must step evenly."""
    if dim not in array.coords or array[dim].dtype.kind not in "iuf":
        return array
    if dim.lower() not in SITE_AXES:
        if (np.diff(array[dim].values.astype(float)) < 0).any():
            warn(
                f"An array's labels along {dim} are out of order, and its values are taken as "
                "they stand; name its axes x, y and z to have the labels count."
            )
        return array
    array = array.sortby(dim)
    steps = np.diff(array[dim].values.astype(float))
    if len(steps) and not steps.min() > 0.9 * steps.max():
        raise InputError(f"has labels along {dim} that repeat or leave gaps; give each site one")
    return array


def lattice_values(value: Any) -> float | Array:
    """A number, or an array by site. Axes named x, y and z are read by name and by label."""
    array = labelled(value)
    if array is None:
        return number_or_array(value)
    named = [dim for axis in SITE_AXES for dim in array.dims if str(dim).lower() == axis]
    if named:
        others = [dim for dim in array.dims if dim not in named]
        if several := [dim for dim in others if array.sizes[dim] > 1]:
            problem = (
                f"has the axis {several[0]} beside {', '.join(named)}; select one of its values"
            )
            naming = ", or name all the lattice's axes x, y and z" * (array.name != "state")
            raise InputError(problem + naming)
        array = array.squeeze(others).transpose(*named)
    for dim in array.dims:
        array = _in_order(array, dim)
    return number_or_array(array)


def aligned(values: Any, to: Any) -> Any:
    """A column in the order of another, if the two have the same labels."""
    columns = labelled(values), labelled(to)
    if any(each is None or each.ndim != 1 or not each.indexes for each in columns):
        return values
    ours, theirs = (each.get_index(each.dims[0]) for each in columns)
    if not (ours.is_unique and theirs.is_unique and set(ours) == set(theirs)):
        return values
    return columns[0][ours.get_indexer(theirs)]
