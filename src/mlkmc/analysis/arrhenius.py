"""Activation energies, from a sweep over the temperature."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from mlkmc.analysis.estimates import interval_factor
from mlkmc.analysis.grid import grid_points, label_dims, shown_as, swept_dims, view_of
from mlkmc.analysis.measures import at_the_end, margin_of, of_products, worth_showing
from mlkmc.lattice.arrays import Array
from mlkmc.models.system.expressions import CONSTANTS

HEATS = ("model.temperature", "model.beta")
_FEWEST_POINTS, _STRAIGHT = 3, 0.01  # the latter is the chance of a worse fit
_NORMAL = 1.96


class Arrhenius(NamedTuple):
    """ln y = intercept - energy * beta."""

    energy: float
    margin: float  # half of the 95% interval
    intercept: float
    is_straight: bool

    def __str__(self) -> str:
        digits = int(np.clip(1 - np.floor(np.log10(self.margin or 1e-3)), 0, 6))
        return f"{self.energy:.{digits}f} ± {self.margin:.{digits}f}".replace("-", "−")


def heat_dim(statistics: xr.Dataset) -> str | None:
    """The swept temperature or beta, if it has enough values for a fit."""
    for dim in filter(swept_dims(statistics).__contains__, HEATS):
        if statistics[dim].dtype.kind in "iuf" and statistics.sizes[dim] >= _FEWEST_POINTS:
            return dim
    return None


def betas_of(values: xr.DataArray) -> xr.DataArray:
    return values if values.name == "model.beta" else 1 / (CONSTANTS["kB"] * values)


def activated(statistics: xr.Dataset, name: str) -> xr.Dataset:
    """With that variable as Arrhenius's law has it: its size, or that times the temperature."""
    final, dim = of_products(at_the_end(statistics)), str(heat_dim(statistics))
    factor = np.sign(final[name])
    if shown_as(final, name).activated == "T":
        factor = factor * final[dim] ** (-1 if dim == "model.beta" else 1)
    own = [name + end for end in ("", "_low", "_high", "_error") if name + end in final]
    return final.assign(
        {each: (final[each] * factor).assign_attrs(final[each].attrs) for each in own}
    )


def _relative_errors(point: xr.Dataset, name: str) -> Array:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.abs(margin_of(point, name).values) / point[name].values / _NORMAL)


def is_fitted(point: xr.Dataset, name: str) -> Array:
    """By temperature, whether its value is clear of 0."""
    relative = _relative_errors(point, name)
    is_clear = (relative > 0) & (relative < 0.5) | (not (relative > 0).any())
    return np.asarray(
        is_clear & (point[name].values > 0) & (point[str(heat_dim(point))].values > 0)
    )


def fit_of(point: xr.Dataset, name: str) -> Arrhenius | None:
    """By weighted least squares. A poor fit widens the margin."""
    beta, values = betas_of(point[str(heat_dim(point))]).values, point[name].values
    relative, is_kept = _relative_errors(point, name), is_fitted(point, name)
    has_errors = bool((relative > 0).any())
    if (count := int(is_kept.sum())) < _FEWEST_POINTS:
        return None
    weights = 1 / relative[is_kept] if has_errors else np.ones(count)
    x, y = beta[is_kept], np.log(values[is_kept])
    (slope, intercept), covariance = np.polyfit(x, y, 1, w=weights, cov="unscaled")
    misfit = float((((y - intercept - slope * x) * weights) ** 2).sum())
    is_straight = not has_errors or scipy.special.chdtrc(count - 2, misfit) > _STRAIGHT
    by_scatter = interval_factor(count - 1) * np.sqrt(misfit / (count - 2))
    factor = _NORMAL if has_errors and is_straight else by_scatter
    return Arrhenius(
        -slope, float(factor * np.sqrt(covariance[0, 0])), intercept, bool(is_straight)
    )


def names_with_fits(statistics: xr.Dataset) -> list[str]:
    names = [name for name, shown in view_of(statistics).variables.items() if shown.activated]
    return [name for name in names if name in statistics] if heat_dim(statistics) else []


def all_fits(statistics: xr.Dataset) -> Iterator[tuple[str, dict[str, object], Arrhenius]]:
    """Each variable's, for each of its labels and of the other swept values."""
    for name in names_with_fits(statistics):
        shown = worth_showing(activated(statistics, name), name)
        others = [dim for dim in swept_dims(shown) if dim != heat_dim(shown)]
        for labels, point in grid_points(shown, [*label_dims(shown, name), *others]):
            if fit := fit_of(point, name):
                yield name, labels, fit
