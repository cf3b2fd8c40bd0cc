"""The standard figure of any result, whatever its experiment and its sweep."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mlkmc.analysis.grid import grid_points, kind_of, label_dims, swept_dims
from mlkmc.analysis.measures import headline, is_shown, worth_showing
from mlkmc.checks import InputError
from mlkmc.render.animation import frames_of
from mlkmc.render.panels import (
    MOST_SERIES,
    draw_against_sweep,
    draw_curves,
    draw_loops,
    draw_responses,
    draw_snapshot,
    marks_in,
)
from mlkmc.render.responses import parts_of
from mlkmc.render.style import house_style, literal, panels, save
from mlkmc.render.summary import summary_table
from mlkmc.render.tables import TABLE
from mlkmc.running.transport import TRANSPORT

Panel = partial[Any]  # what is left to give is the axes
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_ASIDE = ("censored", "solved_mean", "ancestors")  # in the table, and noted in the figure
_MOST_SNAPSHOTS, _MOST_PANELS_A_VARIABLE = 6, 6


def _by_name(statistics: xr.Dataset, name: str, has_lines: bool) -> Iterator[xr.Dataset]:
    """A variable's species share a panel, unless the sweep needs its lines: then each has one."""
    dims = label_dims(statistics, name)
    if not dims or not has_lines:
        yield statistics
        return
    parts = grid_points(worth_showing(statistics, name), dims)
    for labels, part in itertools.islice(parts, _MOST_PANELS_A_VARIABLE):
        heading = "".join(f"{label}: " for label in labels.values())
        yield part.assign({name: part[name].assign_attrs(heading=heading)})


def _runs_along(statistics: xr.Dataset, name: str, against: str, points: int) -> bool:
    if against not in statistics.variables or not statistics[against].ndim:
        return False  # it was selected or averaged away
    return set(statistics[against].dims) <= set(statistics[name].dims) and (
        statistics[against].size > 1 or points == 1
    )


def _is_conserved(coverage: xr.DataArray) -> bool:
    return bool((coverage == coverage.isel(time=0, missing_dims="ignore")).all())


def _panels_of(statistics: xr.Dataset) -> list[Panel]:
    view, dims = kind_of(statistics).view, swept_dims(statistics)
    points = math.prod(statistics.sizes[dim] for dim in dims)
    chosen: list[Panel] = []
    if stepped := [name for name in headline(statistics) if "step" in statistics[name].dims]:
        return [partial(draw_responses, part, name) for name, part in parts_of(statistics, stepped)]
    is_transport = "tracer_diffusion" in statistics and points > 1
    has_curves = (
        points <= (1 if "interface" in statistics.dims else MOST_SERIES) and not is_transport
    )
    for name, against in view.curves.items() if has_curves else ():
        if is_shown(statistics, name) and _runs_along(statistics, name, against, points):
            chosen += [
                partial(draw_loops, part, name)
                if against == "branch"
                else partial(draw_curves, part, name, against)
                for part in _by_name(statistics, name, points > 1)
            ]
    if (
        len(chosen) > 1
        and {"msd", "coverage"} <= statistics.keys()
        and _is_conserved(statistics.coverage)
    ):
        chosen = [panel for panel in chosen if panel.args[1] != "coverage"]
    if not chosen or (view.density_of and points > 1):
        names = [name for name in headline(statistics) if name not in _ASIDE]
        names = [name for name in names if not name.endswith("_bound")]
        if is_transport:
            names = [name for name in names if name in TRANSPORT and name != "charge_diffusion"]
        names = [name for name in names if np.isfinite(statistics[name]).any()] or names[:1]
        for name in names:
            parts = _by_name(statistics, name, len(dims) > 1)
            chosen += [partial(draw_against_sweep, part, name) for part in parts]
    if "state" in statistics:
        shown = np.linspace(0, points - 1, min(points, _MOST_SNAPSHOTS)).round()
        every = enumerate(grid_points(statistics))
        chosen += [partial(draw_snapshot, *each) for index, each in every if index in shown]
    return chosen


def standard_figure(statistics: xr.Dataset) -> Figure:
    chosen = _panels_of(statistics)
    if not chosen:
        raise InputError("has none of the variables that its figure shows; plot the whole result")
    columns = 2 if len(chosen) == 4 else min(len(chosen), 3)
    figure, all_axes = panels(columns, math.ceil(len(chosen) / columns))
    for axes, draw in itertools.zip_longest(all_axes, chosen):
        if draw is None:
            axes.set_axis_off()
        else:
            draw(axes)
    marked = {line.get_label(): line for axes in all_axes for line in marks_in(axes)}
    if "step" in statistics.dims:  # the names of steps need room
        figure.set_size_inches(figure.get_size_inches() * 1.2)
    if figure.legends:
        longest = max(len(text.get_text()) for text in figure.legends[0].get_texts())
        figure.set_figwidth(figure.get_figwidth() + 0.6 + 0.065 * longest)
    if marked:
        figure.legend(
            handles=marked.values(), loc="outside lower center", ncols=min(len(marked), 3)
        )
        figure.set_figheight(figure.get_figheight() + 0.25 * math.ceil(len(marked) / 3))
    title = statistics.attrs.get("title", statistics.attrs["experiment"])
    figure.suptitle(literal(title), wrap=True, size=10)
    return figure


def _words_of(statistics: xr.Dataset) -> str:
    """The text that the user chose."""
    labels = [
        label
        for each in statistics.coords.values()
        if each.dtype.kind in "UO"
        for label in np.ravel(each)
    ]
    return " ".join(
        map(
            str,
            [
                statistics.attrs.get("title", ""),
                *statistics.dims,
                *labels,
                *(statistics.attrs.get(key, "") for key in ("marks", "labels", "system")),
            ],
        )
    )


def write_standard(statistics: xr.Dataset, paths: Sequence[Path]) -> None:
    """The figure, the animation or the summary table, by each path's suffix."""
    for path in paths:
        suffix = path.suffix.lower()
        if suffix in TABLE:
            summary_table(statistics).write(path)
        elif suffix in (*_PICTURES, ".gif"):
            with house_style(_words_of(statistics)):
                save((frames_of if suffix == ".gif" else standard_figure)(statistics), [path])
        else:
            known = ", ".join((*_PICTURES, ".gif", *TABLE))
            raise InputError(f"has an unknown format; end the name in {known}", file=str(path))
