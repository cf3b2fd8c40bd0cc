"""Numbers read off statistics datasets, which figures and verdicts share."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mlkmc.analysis.estimates import Fit, power_law_fit
from mlkmc.analysis.grid import grid_points, is_system, label_dims, potential_of, shown_as, view_of
from mlkmc.estimators.responses import is_lost

Statistics = Mapping[str, xr.Dataset]  # by study
_OF_ANY_SPECIES = ("coverage", "site_coverage", "particles", "monolayers")
_MAY_BE_VOID = {  # the labels along which a variable has no value for some
    "selectivity": ("gas",),
    "activation_energy": ("gas",),
    "reaction_order": ("gas", "reactant"),
    "axis_diffusion": ("axis",),
}
_SLIGHT = 0.01
WEAK_ERRORS = {"coverage": "coverage", "correlation": "pair correlation", "energy": "energy"}


def half_width(statistics: xr.Dataset, name: str) -> xr.DataArray:
    """Half of the 95% interval."""
    return (statistics[f"{name}_high"] - statistics[f"{name}_low"]) / 2


def margin_of(statistics: xr.Dataset, name: str) -> xr.DataArray:
    """The same, but NaN where there is none, or where a sample had too few events to tell."""
    if f"{name}_low" not in statistics:
        return 2 * statistics.get(f"{name}_error", np.nan * statistics[name])
    return half_width(statistics, name) + 0 * statistics.get(f"{name}_error", 0)


def is_noise(statistics: xr.Dataset, name: str) -> xr.DataArray:
    if f"{name}_low" not in statistics and f"{name}_error" not in statistics:
        return xr.zeros_like(statistics[name], bool)  # nothing is left to judge by
    values, margins = xr.broadcast(statistics[name], margin_of(statistics, name))
    return values.copy(
        data=is_lost(shown_as(statistics, name).resolution, values.values, margins.values)
    )


def seconds_per_run(statistics: xr.Dataset) -> xr.DataArray:
    """CPU time without set-up and compiling."""
    return statistics.sampling_seconds / statistics.attrs["samples"]


def nanoseconds_per_event(statistics: xr.Dataset) -> xr.DataArray:
    return 1e9 * seconds_per_run(statistics) / statistics.events


def radius_of(statistics: xr.Dataset) -> float:
    """L, at the first grid point."""
    return float(potential_of(next(grid_points(statistics))[1], "long")["radius"])


def slope_of(statistics: xr.Dataset, name: str, dim: str) -> Fit:
    """The exponent of a variable along its one dimension."""
    return power_law_fit(statistics[dim], statistics[name], statistics[f"{name}_stderr"])


def at_the_end(statistics: xr.Dataset) -> xr.Dataset:
    """At the last time and the first distance."""
    return statistics.isel(time=-1, distance=0, missing_dims="ignore")


def density_distance(first: xr.Dataset, second: xr.Dataset) -> float:
    """The total variation distance between two exit-time densities: 0 if equal, 1 if apart."""
    if not np.isfinite([first.density, second.density]).all():
        return 1.0
    grid = np.union1d(first.density_time, second.density_time)
    both = [np.interp(grid, each.density_time, each.density, 0, 0) for each in (first, second)]
    censored = abs(float(first.censored - second.censored))
    return (float(np.trapezoid(np.abs(both[0] - both[1]), grid)) + censored) / 2


def of_products(statistics: xr.Dataset) -> xr.Dataset:
    """With the gases that are made, if any is. Those that are used up say the same again."""
    if "turnover" not in statistics or "gas" not in statistics.turnover.dims:
        return statistics
    turnover, margin = statistics.turnover, margin_of(statistics, "turnover").fillna(0)
    others = {*turnover.dims} - {"gas"}
    is_made = (turnover > margin).any(others)
    if is_made.any():  # so may one be that is too rare to tell
        is_made |= (turnover > 0).any(others) & (turnover >= -margin).all(others)
    return statistics.isel(gas=is_made.values) if is_made.any() else statistics


def worth_showing(statistics: xr.Dataset, name: str) -> xr.Dataset:
    """Without the empty sites, species that never move, and processes that a Model lacks."""
    if name in ("reaction_order", "activation_energy"):
        statistics = of_products(statistics)
    if (
        name != "warren_cowley"
        and "species" in label_dims(statistics, name)
        and statistics.sizes["species"] > 1
    ):
        statistics = statistics.drop_sel(species="empty", errors="ignore")
        if "msd" in statistics and name not in _OF_ANY_SPECIES:
            moves = (statistics.msd > 0).any(set(statistics.msd.dims) - {"species"}).values
            statistics = statistics.isel(species=moves) if moves.any() else statistics
        if "other_species" in label_dims(statistics, name):
            is_kept = statistics.other_species.isin(statistics.species)
            statistics = (
                statistics.isel(other_species=is_kept.values) if is_kept.any() else statistics
            )
    for dim in _MAY_BE_VOID.get(name, ()):
        if dim in label_dims(statistics, name):
            has_value = statistics[name].notnull().any({*statistics[name].dims} - {dim}).values
            statistics = statistics.isel({dim: has_value}) if has_value.any() else statistics
    for dim in {"process", "step"} & {*label_dims(statistics, name)}:
        if not is_system(statistics):
            others = [other for other in statistics[name].dims if other != dim]
            happens = (abs(statistics[name]) > 0).any(others).values
            statistics = statistics.isel({dim: happens}) if happens.any() else statistics
    return statistics


def named_points(statistics: xr.Dataset, name: str) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """A variable's, along its labels. Of a symmetric one, each pair comes once."""
    dims = label_dims(statistics, name)
    if not (shown_as(statistics, name).is_symmetric and len(dims) == 2):
        yield from grid_points(statistics, dims)
        return
    pairs: dict[frozenset[str], tuple[dict[str, Any], xr.Dataset]] = {}
    for labels, point in grid_points(statistics, dims):
        pairs.setdefault(frozenset(labels.values()), (labels, point))
    found = list(pairs.values())
    if name == "warren_cowley":  # most pairs of a crystal are as chance has them
        sizes = [
            float((abs(p[name]) - margin_of(p, name).fillna(0)).fillna(-1).max()) for _, p in found
        ]
        found = [found[n] for n in np.argsort(sizes)[::-1] if sizes[n] > _SLIGHT] or found
    yield from found


def is_shown(statistics: xr.Dataset, name: str) -> bool:
    shown = shown_as(statistics, name)
    if name not in statistics or shown.hidden_by in statistics:
        return False
    if shown.hidden_if_zero and is_system(statistics):
        return bool(statistics[name].fillna(0).any())
    return True


def headline(statistics: xr.Dataset) -> list[str]:
    """The variables that the summary table has, and that are drawn against a sweep."""
    return [name for name in view_of(statistics).headline if is_shown(statistics, name)]


def is_by_step(statistics: xr.Dataset) -> bool:
    return any("step" in statistics[name].dims for name in headline(statistics))
