"""The standard figure of any result, whatever its experiment and its sweep."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlkmc.analysis.grid import grid_points, kind_of, parameter, swept_dims
from mlkmc.analysis.measures import at_the_end
from mlkmc.checks import InputError
from mlkmc.render import marks
from mlkmc.render.animation import frames_of
from mlkmc.render.style import GREY, LINES, METHODS, Look, house_style, literal, panels, save
from mlkmc.render.summary import summary_table
from mlkmc.render.tables import TABLE

Panel = Callable[[Axes], Any]
Series = list[tuple[str, xr.Dataset, Look]]
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_ASIDE = ("censored", "solved_mean")  # in the table, and noted in the figure
_MOST_SERIES, _MOST_SNAPSHOTS = 12, 6


def _series(statistics: xr.Dataset, dims: Sequence[str]) -> Series:
    """A label and a look for each point along `dims`: the method's colour, where that tells."""
    points = list(itertools.islice(grid_points(statistics, dims), _MOST_SERIES))
    methods = [parameter(point, "method") for _, point in points]
    by_method = None not in methods and max(map(methods.count, methods)) <= len(LINES)
    by_method &= len(set(methods)) > 1 or len(points) == 1
    series = []
    for index, ((labels, point), method) in enumerate(zip(points, methods, strict=True)):
        if by_method:
            look = METHODS[method]._replace(linestyle=LINES[methods[:index].count(method)])
        else:
            shade = colormaps["viridis"](0.85 * index / max(len(points) - 1, 1))
            look = Look(shade, "osD^vPX<>ph*"[index])
        series.append((marks.label_of(labels) or method or "", point, look))
    return series


def _finish(axes: Axes, series: Series, keys: Sequence[Any] = ()) -> None:
    handles = [marks.key(label, **look._asdict()) for label, _, look in series if label] + [*keys]
    labels = [str(handle.get_label()) for handle in handles]
    if labels and not axes.figure.legends:
        axes.figure.legend(handles, labels, loc="outside right center")
    elif len(series) > 1 and labels[0] != axes.figure.legends[0].get_texts()[0].get_text():
        axes.legend(handles, labels)  # this panel groups the points in another way


def _draw_curves(statistics: xr.Dataset, name: str, against: str, axes: Axes) -> None:
    others = {"time": -1, "distance": 0}
    statistics = statistics.isel(
        {d: i for d, i in others.items() if d != against}, missing_dims="ignore"
    )
    series, keys = _series(statistics, swept_dims(statistics)), []
    for label, point, look in series:
        mark = marks.bars if point[against].size < 12 else marks.curve
        mark(axes, point[against].values, point, name, look, label)
        if marks.solved_line(axes, point[against], point.get(f"solved_{name}"), look.color):
            keys = [marks.key("solved", **marks.SOLVED)]
    axes.set(xlabel=statistics[against].long_name, ylabel=statistics[name].long_name)
    if against != "time" and "time" in statistics.coords:
        axes.set_title(f"$t$ = {float(statistics.time):g}")
    if not np.isfinite(statistics[name]).any():
        axes.text(0.5, 0.5, "too few runs exited by t_max", transform=axes.transAxes, ha="center")
    elif name == "structure_factor" and statistics[name].max() > 0:
        axes.set_yscale("log")
    _finish(axes, series, keys)


def _draw_loops(statistics: xr.Dataset, axes: Axes) -> None:
    series = _series(statistics, swept_dims(statistics))
    for label, point, look in series:
        marks.loop(axes, point, look, label)
    _finish(axes, series, marks.sweep_keys())


def _is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def _scale_of(values: Any) -> str:
    finite = np.asarray(values)[np.isfinite(values)]
    return "log" if finite.size and 0 < 30 * finite.min() < finite.max() else "linear"


def _draw_against_sweep(statistics: xr.Dataset, name: str, axes: Axes) -> None:
    """Against the longest swept dimension: lines for the others, or a map if there are many."""
    final = at_the_end(statistics)
    dims = sorted(swept_dims(final), key=lambda d: (_is_numeric(final[d]), final.sizes[d]))
    quantity = final[name].long_name
    if "time" in final.coords:
        quantity += f" at $t$ = {float(final.time):g}"
    if not dims:
        final, dims = (
            final.expand_dims(estimate=[str(parameter(final, "method") or "")]),
            ["estimate"],
        )
    dim = dims.pop()
    numeric = _is_numeric(final[dim])
    final = final.sortby(dim) if numeric else final
    x = final[dim].values if numeric else np.arange(final.sizes[dim])
    axes.set_xlabel(literal(dim.removeprefix("model.")))
    if not numeric:
        labels = [marks.label_of({dim: label}) for label in final[dim].values]
        axes.set_xticks(
            x, labels, rotation=30 * (len(x) > 2), ha="right" if len(x) > 2 else "center"
        )
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif _scale_of(x) == "log":
        axes.set_xscale("log")
    elif len(x) > 2 and x[0] > 0 and np.allclose(x[1:] / x[:-1], x[1] / x[0]):
        marks.log_ticks(axes, x)
    if dims and final.sizes[dims[-1]] > _MOST_SERIES and _is_numeric(final[dims[-1]]):
        first = final.isel(dict.fromkeys(dims[:-1], 0)).sortby(dims[-1])
        mesh = axes.pcolormesh(x, first[dims[-1]], first[name].transpose(dims[-1], dim))
        axes.figure.colorbar(mesh, label=quantity)
        axes.set_ylabel(literal(dims[-1].removeprefix("model.")))
        axes.set_title(marks.label_of({d: first[d].item() for d in dims[:-1]}))
        return
    series, keys = _series(final, dims), []
    if (count := math.prod(final.sizes[other] for other in dims)) > len(series):
        axes.set_title(f"the first {len(series)} of {count} curves")
    for label, point, look in series:
        marks.bars(axes, x, point, name, look if numeric else look._replace(linestyle=""), label)
        if f"{name}_bound" in point:
            axes.plot(x, point[f"{name}_bound"], ":_", color=look.color, markersize=10)
            keys = [marks.key("a priori bound", GREY, linestyle=":", marker="_")]
    shown = [final[each].values.ravel() for each in (name, f"{name}_bound") if each in final]
    axes.set(ylabel=quantity, yscale=_scale_of(np.concatenate(shown)))
    if name == "exit_time" and (censored := int((final.censored > 0).sum())):
        axes.set_title(f"no mean at {censored} points with censored runs")
    _finish(axes, series, keys)


def _draw_snapshot(labels: dict[str, Any], point: xr.Dataset, axes: Axes) -> None:
    state, title = point.state, [marks.label_of(labels)]
    if "branch" in state.dims:
        state = state.sel(branch="down").isel(h=state.sizes["h"] // 2)
        title.append(f"h = {float(state.h):g}, falling")
    elif "y" in state.dims or "time" not in state.dims:
        state = state.isel(time=-1, missing_dims="ignore")
        title += [f"t = {float(point.time.max()):g}"] if "time" in point.coords else []
    marks.snapshot(axes, state)
    # No mathematics here, because Matplotlib would then look in no other font for a label.
    axes.set_title(", ".join(filter(None, title)) or "first sample")


def _runs_along(statistics: xr.Dataset, name: str, against: str, points: int) -> bool:
    if against not in statistics.variables or not statistics[against].ndim:
        return False  # it was selected or averaged away
    return set(statistics[against].dims) <= set(statistics[name].dims) and (
        statistics[against].size > 1 or points == 1
    )


def _panels_of(statistics: xr.Dataset) -> list[Panel]:
    view, dims = kind_of(statistics).view, swept_dims(statistics)
    points = math.prod(statistics.sizes[dim] for dim in dims)
    chosen: list[Panel] = []
    if points <= _MOST_SERIES:
        chosen += [
            partial(_draw_loops, statistics)
            if "branch" in statistics[name].dims
            else partial(_draw_curves, statistics, name, against)
            for name, against in view.curves.items()
            if name in statistics and _runs_along(statistics, name, against, points)
        ]
    if not chosen or (view.density_of and points > 1):
        names = [name for name in view.headline if name in statistics and name not in _ASIDE]
        names = [name for name in names if not name.endswith("_bound")]
        names = [name for name in names if np.isfinite(statistics[name]).any()] or names[:1]
        chosen += [partial(_draw_against_sweep, statistics, name) for name in names]
    if "state" in statistics:
        first = itertools.islice(grid_points(statistics), _MOST_SNAPSHOTS)
        chosen += [partial(_draw_snapshot, *each) for each in first]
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
    if figure.legends:
        longest = max(len(text.get_text()) for text in figure.legends[0].get_texts())
        figure.set_figwidth(figure.get_figwidth() + 0.6 + 0.065 * longest)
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
    return " ".join(map(str, [statistics.attrs.get("title", ""), *statistics.dims, *labels]))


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
