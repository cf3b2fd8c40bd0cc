"""The panels that a standard figure is made of."""

import itertools
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from mlkmc.analysis.grid import (
    first_value,
    grid_points,
    is_system,
    label_dims,
    loop_dim,
    parameter,
    swept_dims,
)
from mlkmc.analysis.measures import at_the_end, worth_showing
from mlkmc.render import marks, responses
from mlkmc.render.snapshots import snapshot, species_keys
from mlkmc.render.style import GREY, LINES, METHODS, SPECIES, Look, literal
from mlkmc.running.transport import TRANSPORT

Series = list[tuple[str, xr.Dataset, Look]]
MOST_SERIES = 12
_MARKS_LEVEL = -1  # behind all else
_UNITS = {"time": "s", "1/time": "1/s", "energy": "eV", "K": "K", "S": "S", "S/m": "S/m"}


def _series(statistics: xr.Dataset, name: str, dims: Sequence[str]) -> Series:
    """A label and a look for each line: a species' colour, or the method's where that tells."""
    if named := label_dims(statistics, name):
        shown = itertools.islice(grid_points(worth_showing(statistics, name), named), len(SPECIES))
        return [
            (marks.label_of(labels), point, look)
            for (labels, point), look in zip(shown, SPECIES, strict=False)
        ]
    points = list(itertools.islice(grid_points(statistics, dims), MOST_SERIES))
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


def _finish(
    axes: Axes, statistics: xr.Dataset, name: str, series: Series, keys: Sequence[Any] = ()
) -> None:
    """The legend. Those of a system's names stand in their own panels."""
    handles = [marks.key(label, **look._asdict()) for label, _, look in series if label] + [*keys]
    labels = [str(handle.get_label()) for handle in handles]
    if named := label_dims(statistics, name):
        if (count := worth_showing(statistics, name).sizes[named[0]]) > len(series):
            axes.set_title(f"the first {len(series)} of {count}")
        axes.legend(handles, labels, fontsize=7 if len(labels) > 4 else None)
    elif is_system(statistics) and len(series) == 1:
        if keys:
            axes.legend(handles=keys)
    elif labels and not axes.figure.legends:
        axes.figure.legend(handles, labels, loc="outside right center")
    elif len(series) > 1 and labels[0] != axes.figure.legends[0].get_texts()[0].get_text():
        axes.legend(handles, labels)  # this panel groups the points in another way


def _users_label(statistics: xr.Dataset, name: str) -> str:
    return literal(json.loads(statistics.attrs.get("labels", "{}")).get(name, ""))


def _quantity(statistics: xr.Dataset, name: str) -> str:
    """A variable in words, with its unit where a temperature in kelvin fixes that."""
    values = statistics[name]
    text, unit = values.attrs.get("long_name", name), values.attrs.get("units")
    if is_system(statistics) and "temperature" in json.loads(first_value(statistics, "system")):
        text += f" ({_UNITS[unit]})" if unit in _UNITS else ""
    if label := _users_label(statistics, name):
        return literal(values.attrs.get("heading", "")) + label
    return literal(values.attrs.get("heading", "") + text)


def _draw_marks(axes: Axes, statistics: xr.Dataset, across: str, up: str) -> None:
    """The study's own lines, where they fall on these axes."""
    for index, (label, at) in enumerate(json.loads(statistics.attrs.get("marks", "{}")).items()):
        look: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": LINES[1 + index % 4]}
        for name, draw in ((across, axes.axvline), (up, axes.axhline)):
            if name in at:
                draw(at[name], label=literal(label), zorder=_MARKS_LEVEL, **look)


def marks_in(axes: Axes) -> list[Any]:
    return [line for line in axes.lines if line.zorder == _MARKS_LEVEL]


def draw_curves(statistics: xr.Dataset, name: str, against: str, axes: Axes) -> None:
    others = {"time": -1, "distance": 0}
    statistics = statistics.isel(
        {d: i for d, i in others.items() if d != against}, missing_dims="ignore"
    )
    if (
        against == "time"
        and "temperature" in statistics
        and (statistics.temperature.diff("time") > 0).all()
    ):
        against = "temperature"
    series, keys = _series(statistics, name, swept_dims(statistics)), []
    for label, point, look in series:
        if "interface" in point.dims:  # the list is padded
            point = point.isel(interface=np.isfinite(point[against].values))
        mark = marks.bars if point[against].size < 12 else marks.curve
        x = point[against].values
        if name == "turnover" and against in ("time", "temperature"):  # a mean since the last one
            x = (x + np.append(0 if against == "time" else x[0], x[:-1])) / 2
        mark(axes, x, point, name, look, label)
        if marks.solved_line(axes, point[against], point.get(f"solved_{name}"), look.color):
            keys = [marks.key("solved", **marks.SOLVED)]
    axes.set(xlabel=_quantity(statistics, against), ylabel=_quantity(statistics, name))
    if against not in ("time", "temperature") and "time" in statistics.coords:
        axes.set_title(f"$t$ = {float(statistics.time):g}")
    if not np.isfinite(statistics[name]).any():
        reason = "too few runs exited by t_max" if name == "density" else "no value"
        axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center")
    elif name == "reach":
        axes.set_yscale("log")
    elif name == "structure_factor" and statistics[name].max() > 0:
        axes.set_yscale("log")  # the zeros of a perfect pattern are rounding
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-7 * float(statistics[name].max())))
    _draw_marks(axes, statistics, against, name)
    _finish(axes, statistics, name, series, keys)


def draw_loops(statistics: xr.Dataset, name: str, axes: Axes) -> None:
    series, dim = _series(statistics, name, swept_dims(statistics)), loop_dim(statistics)
    for label, point, look in series:
        marks.loop(axes, point, look, label, name=name)
    axes.set_ylabel(_quantity(statistics, name))
    axes.set_xlabel(_users_label(statistics, dim) or axes.get_xlabel())
    _draw_marks(axes, statistics, dim, name)
    _finish(axes, statistics, name, series, marks.sweep_keys("$h$ " * (dim == "h")))


def _is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def _scale_of(values: Any) -> str:
    finite = np.asarray(values)[np.isfinite(values)]
    return "log" if finite.size and 0 < 30 * finite.min() < finite.max() else "linear"


def draw_against_sweep(statistics: xr.Dataset, name: str, axes: Axes) -> None:
    """Against the longest swept dimension: lines for the others, or a map if there are many."""
    final = at_the_end(statistics)
    dims = sorted(swept_dims(final), key=lambda d: (_is_numeric(final[d]), final.sizes[d]))
    quantity = _quantity(final, name)
    if "time" in final.coords and name not in TRANSPORT:
        quantity += f" at $t$ = {float(final.time):g}"
    if not dims and (dims := label_dims(final, name)):
        final = worth_showing(final, name).head({dims[0]: 2 * MOST_SERIES}).rename({dims[0]: " "})
        dims = [" "]
    if not dims:
        final, dims = (
            final.expand_dims(estimate=[str(parameter(final, "method") or "")]),
            ["estimate"],
        )
    dim = dims.pop()
    numeric = _is_numeric(final[dim])
    final = final.sortby(dim) if numeric else final
    x = final[dim].values if numeric else np.arange(final.sizes[dim])
    axes.set_xlabel(_users_label(final, dim) or literal(marks.short_name(dim)))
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
    if dims and final.sizes[dims[-1]] > MOST_SERIES and _is_numeric(final[dims[-1]]):
        first = final.isel(dict.fromkeys(dims[:-1], 0)).sortby(dims[-1])
        mesh = axes.pcolormesh(x, first[dims[-1]], first[name].transpose(dims[-1], dim))
        axes.figure.colorbar(mesh, label=quantity)
        axes.set_ylabel(_users_label(final, dims[-1]) or literal(marks.short_name(dims[-1])))
        axes.set_title(marks.label_of({d: first[d].item() for d in dims[:-1]}))
        return
    series, keys = _series(final, name, dims), []
    if (count := math.prod(final.sizes[other] for other in dims)) > len(series):
        axes.set_title(f"the first {len(series)} of {count} curves")
    for label, point, look in series:
        marks.bars(axes, x, point, name, look if numeric else look._replace(linestyle=""), label)
        if f"{name}_bound" in point:
            axes.plot(x, point[f"{name}_bound"], ":_", color=look.color, markersize=10)
            keys = [marks.key("a priori bound", GREY, linestyle=":", marker="_")]
    shown = [
        np.ravel(p[each]) for _, p, _ in series for each in (name, f"{name}_bound") if each in p
    ]
    axes.set(
        ylabel=quantity,
        yscale="linear"
        if name == "coverage" and "species" in final.coords
        else _scale_of(np.concatenate(shown)),
    )
    if name == "exit_time" and (censored := int((final.censored > 0).sum())):
        axes.set_title(f"no mean at {censored} points with censored runs")
    _draw_marks(axes, final, dim, name)
    _finish(axes, final, name, series, keys)


def draw_responses(statistics: xr.Dataset, name: str, axes: Axes) -> None:
    """A row for each step, or along a sweep a line for each."""
    keys: list[Any] = []
    if dims := swept_dims(statistics):
        draw_against_sweep(statistics, name, axes)
        axes.set(yscale="linear", ylim=responses.span_of(statistics, name))
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
        if legend := axes.get_legend():
            legend.remove()
        keys = [
            marks.key(label, **look._asdict()) for label, _, look in _series(statistics, name, [])
        ]
    else:
        responses.draw_steps(statistics, name, axes)
        axes.set_xlabel(_quantity(statistics, name))
    if not axes.figure.legends:
        keys.append(responses.noise_key())
        labels = [key.get_label() for key in keys]
        axes.figure.legend(
            keys, labels, loc="outside right center" if dims else "outside lower right"
        )


def draw_snapshot(labels: dict[str, Any], point: xr.Dataset, axes: Axes) -> None:
    state, title = point.state, [marks.label_of(labels)]
    if "branch" in state.dims:
        dim = loop_dim(state)
        state = state.sel(branch="down").isel({dim: state.sizes[dim] // 2})
        name = "h" if dim == "h" else literal(state[dim].long_name)
        title.append(f"{name} = {float(state[dim]):g}, falling")
    elif "y" in state.dims or "time" not in state.dims:
        state = state.isel(time=-1, missing_dims="ignore")
        title += [f"t = {float(point.time.max()):g}"] if "time" in point.coords else []
    snapshot(axes, point, state)
    if keys := species_keys(state):
        axes.legend(
            handles=keys, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1, borderaxespad=0.2
        )
    # No mathematics here, because Matplotlib would then look in no other font for a label.
    axes.set_title(", ".join(filter(None, title)) or "first sample")
