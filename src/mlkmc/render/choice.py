"""Which panels a standard figure has. A sweep over several keys is a map, or small multiples."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mlkmc.analysis.grid import grid_points, label_dims, shown_as, swept_dims, view_of
from mlkmc.analysis.measures import headline, is_shown, worth_showing
from mlkmc.render.legends import Keys
from mlkmc.render.marks import label_of
from mlkmc.render.panels import (
    MOST_SERIES,
    by_length,
    draw_against_sweep,
    draw_curves,
    draw_loops,
    draw_map,
    draw_responses,
    draw_snapshot,
    is_numeric,
)
from mlkmc.render.responses import parts_of
from mlkmc.render.words import with_heading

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
    for labels, part in itertools.islice(grid_points(shown, dims), _MOST_NAMES):
        yield with_heading(part, name, list(labels.values()))


def _multiples(
    statistics: xr.Dataset,
    name: str,
    draw: Callable[..., Keys],
    across: Sequence[str],
    has_lines: bool,
) -> Iterator[Panel]:
    """A panel for each point along `across`. Of too many, some are picked evenly."""
    count = _points(statistics, across)
    for number, part in enumerate(_by_name(statistics, name, has_lines)):
        for labels, point in _some_points(part, across, _MOST_MULTIPLES):
            note = f" ({_MOST_MULTIPLES} of {count} shown)" * (count > _MOST_MULTIPLES)
            row = (name, draw, number) if count > 1 else None
            yield Panel(name, partial(draw, point, name), label_of(labels) + note, row)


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
        second = statistics[dims[-2]]
        if is_numeric(second) and second.size > _FEW_NUMBERS:
            draw = draw_map
        elif second.size > _FEW_CASES:
            across = dims[:-1]
    return _multiples(statistics, name, draw, across, len(dims) - len(across) > 1)


def _is_flat(curve: xr.DataArray) -> bool:
    return bool((curve == curve.isel(time=0, missing_dims="ignore")).all())


def panels_of(statistics: xr.Dataset) -> list[Panel]:
    """`statistics` has no swept dimension of one value."""
    dims, names = swept_dims(statistics), headline(statistics)
    if stepped := [name for name in names if "step" in statistics[name].dims]:
        parts = parts_of(statistics, stepped)
        return [Panel(name, partial(draw_responses, part, name)) for name, part in parts]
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
        for name in [name for name in names if np.isfinite(statistics[name]).any()] or names[:1]:
            chosen += against_sweep(statistics, name)
    if "state" in statistics:
        some = _some_points(statistics, dims, _MOST_SNAPSHOTS)
        count = _points(statistics, dims)
        note = f"{_MOST_SNAPSHOTS} of {count} shown" * (count > _MOST_SNAPSHOTS)
        for number, each in enumerate(some):
            chosen += [Panel("state", partial(draw_snapshot, *each, note=note * (not number)))]
    return chosen
