"""Which panels a standard figure has. A sweep over several keys is a map, or small multiples."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mlkmc.analysis.arrhenius import heat_dim, names_with_fits
from mlkmc.analysis.grid import LABELS, label_dims, shown_as, swept_dims, system_of, view_of
from mlkmc.analysis.measures import (
    headline,
    is_shown,
    margin_of,
    named_points,
    of_products,
    worth_showing,
)
from mlkmc.checks import InputError
from mlkmc.render.catalysis import draw_dominant_species, draw_event_frequencies, draw_free_energies
from mlkmc.render.legends import Keys
from mlkmc.render.panels import (
    MOST_SERIES,
    by_length,
    draw_against_sweep,
    draw_arrhenius,
    draw_by_site,
    draw_curves,
    draw_loops,
    draw_map,
    draw_responses,
    draw_snapshot,
    is_numeric,
)
from mlkmc.render.responses import parts_of
from mlkmc.render.words import point_label, with_heading

_MOST_SNAPSHOTS, _MOST_NAMES, _MOST_MULTIPLES = 6, 6, 6
_MOST_CURVES = 6  # in one of several multiples
_FEW_NUMBERS, _FEW_CASES = 3, 4  # of a second key, which are still told apart as lines


class Panel(NamedTuple):
    variable: str
    draw: Callable[[Axes], Keys]
    title: str = ""
    row: object = None  # the same for multiples, which share their scale


def _by_name(statistics: xr.Dataset, name: str, has_lines: bool) -> Iterator[xr.Dataset]:
    """A variable's species share a panel, unless the sweep needs its lines: then each has one."""
    dims = label_dims(statistics, name)
    shown = worth_showing(statistics, name)
    if not dims or (not has_lines and _points(shown, dims) > 1):
        yield statistics
        return
    for labels, part in itertools.islice(named_points(shown, name), _MOST_NAMES):
        yield with_heading(part, name, list(labels.values()))


def _multiples(
    statistics: xr.Dataset,
    name: str,
    draw: Callable[..., Keys],
    across: Sequence[str],
    has_lines: bool,
) -> Iterator[Panel]:
    """A row of panels along `across`, for each name that needs its own."""
    for number, part in enumerate(_by_name(statistics, name, has_lines)):
        row = (name, draw, number) if _points(statistics, across) > 1 else None
        yield from (panel._replace(row=row) for panel in _at_each_point(part, name, draw, across))


def _some_points(
    statistics: xr.Dataset, dims: Sequence[str], most: int
) -> Iterator[tuple[dict[str, object], xr.Dataset]]:
    sizes = [statistics.sizes[dim] for dim in dims]
    count = math.prod(sizes)
    for flat in np.linspace(0, count - 1, min(count, most)).round().astype(int):
        point = statistics.isel(dict(zip(dims, np.unravel_index(flat, sizes), strict=True)))
        yield {dim: point[dim].item() for dim in dims}, point


def _points(statistics: xr.Dataset, dims: Sequence[str]) -> int:
    return math.prod(statistics.sizes[dim] for dim in dims)


def _beside_the_lines(statistics: xr.Dataset, dims: list[str]) -> list[str] | None:
    """The keys that make multiples while one makes the curves, or None if there are too many."""
    shown = (shown_as(statistics, str(name)) for name in statistics)
    if any(each.of_whole_run or each.title_estimate for each in shown):
        return None if dims else []
    if len(dims) < 2:
        return [] if _points(statistics, dims) <= MOST_SERIES else None
    for lines in sorted(dims, key=lambda dim: (dim != "method", -statistics.sizes[dim])):
        others = [dim for dim in dims if dim != lines]
        if (
            statistics.sizes[lines] <= _MOST_CURVES
            and _points(statistics, others) <= _MOST_MULTIPLES
        ):
            return others
    return None


def _runs_along(statistics: xr.Dataset, name: str, against: str, is_swept: bool) -> bool:
    if against not in statistics.variables or not statistics[against].ndim:
        return False  # it was selected or averaged away
    is_along = set(statistics[against].dims) <= set(statistics[name].dims)
    return is_along and (statistics[against].size > 1 or not is_swept)


def _curves(statistics: xr.Dataset, dims: list[str]) -> Iterator[Panel]:
    if (across := _beside_the_lines(statistics, dims)) is None:
        return
    for name, against in view_of(statistics).curves.items():
        if is_shown(statistics, name) and _runs_along(statistics, name, against, bool(dims)):
            draw = draw_loops if against == "branch" else partial(draw_curves, against=against)
            yield from _multiples(statistics, name, draw, across, bool(dims))


def against_sweep(statistics: xr.Dataset, name: str) -> Iterator[Panel]:
    dims = [dim for dim in by_length(statistics) if statistics.sizes[dim] > 1]
    draw, across = draw_against_sweep, dims[:-2]
    if len(dims) > 1:
        second, statistics = statistics[dims[-2]], of_products(statistics)
        if is_numeric(second) and second.size > _FEW_NUMBERS:
            draw = draw_map
        elif second.size > _FEW_CASES:
            across = dims[:-1]
    return _multiples(statistics, name, draw, across, len(dims) - len(across) > 1)


def _arrhenius(statistics: xr.Dataset) -> Iterator[Panel]:
    others = [dim for dim in by_length(statistics) if dim != heat_dim(statistics)]
    for name in names_with_fits(statistics):
        for panel in _multiples(
            of_products(statistics), name, draw_arrhenius, others[:-1], bool(others)
        ):
            yield panel._replace(variable="arrhenius")


def _at_each_point(
    statistics: xr.Dataset, name: str, draw: Callable[..., Keys], dims: Sequence[str]
) -> Iterator[Panel]:
    """Of too many points, some are picked evenly."""
    count = _points(statistics, dims)
    note = f" ({_MOST_MULTIPLES} of {count} shown)" * (count > _MOST_MULTIPLES)
    for labels, point in _some_points(statistics, dims, _MOST_MULTIPLES):
        yield Panel(name, partial(draw, point, name), point_label(point, labels) + note)


def named_panels(statistics: xr.Dataset) -> dict[str, list[Panel]]:
    """Those that are no one variable, as far as this result has what they need."""
    dims, found = by_length(statistics), {"arrhenius": list(_arrhenius(statistics))}
    is_still = "branch" not in statistics.dims
    if is_still and "process" in statistics.dims and {"frequency", "occurrences"} & {*statistics}:
        found["event_frequency"] = [
            *_at_each_point(statistics, "event_frequency", draw_event_frequencies, dims)
        ]
    if (
        is_still
        and "species" in statistics.dims
        and "coverage" in statistics
        and _has_map(statistics)
    ):
        found["dominant_species"] = [
            *_at_each_point(statistics, "dominant_species", draw_dominant_species, dims[:-2])
        ]
    if "route" in statistics.attrs:
        found["free_energy"] = [
            *_at_each_point(statistics, "free_energy", draw_free_energies, dims)
        ]
    return {name: panels for name, panels in found.items() if panels}


def _has_map(statistics: xr.Dataset) -> bool:
    dims = by_length(statistics)[-2:]
    return len(dims) == 2 and all(is_numeric(statistics[dim]) for dim in dims)


def panels_of_any(statistics: xr.Dataset, name: str) -> list[Panel]:
    """For a variable that the standard figure lacks."""
    dims, own = swept_dims(statistics), [str(dim) for dim in statistics[name].dims]
    if "x" in own:
        labelled = label_dims(statistics, name) + [dim for dim in ("branch",) if dim in own]
        statistics = statistics.isel(
            {dim: -1 for dim in ("h", "value") if dim in own and dim not in dims}
        )
        return list(_at_each_point(statistics, name, draw_by_site, [*dims, *labelled]))
    others = [dim for dim in own if dim not in (*dims, *LABELS)]
    if "branch" in others:
        return list(
            _multiples(statistics, name, draw_loops, by_length(statistics)[:-1], bool(dims))
        )
    if not others:
        return list(against_sweep(statistics, name))
    against = next((dim for dim in others if dim != "time"), "time")
    statistics = statistics.assign_coords({dim: statistics[dim] for dim in others})
    across = [*by_length(statistics)[:-1], *(dim for dim in others if dim not in (against, "time"))]
    return list(
        _multiples(statistics, name, partial(draw_curves, against=against), across, bool(dims))
    )


def _is_flat(curve: xr.DataArray) -> bool:
    return bool((curve == curve.isel(time=0, missing_dims="ignore")).all())


def _further(statistics: xr.Dataset, dims: list[str]) -> list[Panel]:
    """The named panels that suit a result well enough to come unasked."""
    named, is_catalytic = named_panels(statistics), "turnover" in headline(statistics)
    is_wanted = {
        "arrhenius": dims == [heat_dim(statistics)] or not is_catalytic,
        "event_frequency": is_catalytic and not dims,
        "dominant_species": is_catalytic and statistics.sizes.get("species", 0) > 2,
        "free_energy": True,
    }
    if dims and "free_energy" in named:  # at the first grid point
        named["free_energy"] = [
            *_at_each_point(
                statistics.head(dict.fromkeys(dims, 1)), "free_energy", draw_free_energies, dims
            )
        ]
    return [panel for name, panels in named.items() if is_wanted[name] for panel in panels]


def _has_idle_turnover(statistics: xr.Dataset) -> bool:
    """Whether it is only noise, because the mechanism cannot turn over at the sweep's two ends."""
    if "turnover" not in statistics or "time" in statistics.turnover.dims:
        return False
    if not (abs(statistics.turnover) <= 2 * margin_of(statistics, "turnover")).all():
        return False
    ends = _some_points(statistics, swept_dims(statistics), 2)
    try:
        return not any(system_of(point).channels.can_turn_over for _, point in ends)
    except InputError:  # its system cannot be built again
        return False


def panels_of(statistics: xr.Dataset) -> list[Panel]:
    """`statistics` has no swept dimension of one value."""
    dims, names = swept_dims(statistics), headline(statistics)
    if dims and _has_idle_turnover(statistics):
        statistics, names = statistics.drop_vars("turnover"), [n for n in names if n != "turnover"]
    if stepped := [name for name in names if "step" in statistics[name].dims]:
        parts = parts_of(statistics, stepped)
        chosen = [Panel(name, partial(draw_responses, part, name)) for name, part in parts]
        for name in filter(names.__contains__, ("reaction_order", "activation_energy")):
            chosen += against_sweep(statistics, name) if np.isfinite(statistics[name]).any() else []
        return chosen
    chosen = list(_curves(statistics, dims))
    view, drawn = view_of(statistics), {each.variable for each in chosen}
    flat = {
        name
        for name in drawn
        if view.of(name).hidden_if_flat in drawn and _is_flat(statistics[name])
    }
    chosen = [each for each in chosen if each.variable not in flat]
    if not chosen or (view.density_of and dims):
        names = [name for name in names if view.of(name).against_sweep]
        if dims:
            names = [name for name in names if view.of(name).of_whole_run] or names
        elif "turnover" in names:  # one number alone is no figure
            names = [name for name in names if name != "energy"]
        for name in [name for name in names if np.isfinite(statistics[name]).any()] or names[:1]:
            chosen += against_sweep(statistics, name)
    chosen += _further(statistics, dims)
    if "state" in statistics:
        some = _some_points(statistics, dims, _MOST_SNAPSHOTS)
        count = _points(statistics, dims)
        note = f"{_MOST_SNAPSHOTS} of {count} shown" * (count > _MOST_SNAPSHOTS)
        for number, each in enumerate(some):
            chosen += [Panel("state", partial(draw_snapshot, *each, note=note * (not number)))]
    return chosen
