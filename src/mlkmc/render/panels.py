"""The panels that a standard figure is made of."""

import itertools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mlkmc.analysis.arrhenius import activated, betas_of, fit_of, heat_dim, is_fitted
from mlkmc.analysis.grid import (
    first_value,
    grid_points,
    is_system,
    label_dims,
    loop_dim,
    parameter,
    shown_as,
    swept_dims,
)
from mlkmc.analysis.measures import at_the_end, margin_of, named_points, worth_showing
from mlkmc.render import marks, responses
from mlkmc.render.legends import Keys
from mlkmc.render.snapshots import is_a_line, snapshot, species_keys
from mlkmc.render.style import EMPTY_SITE, GREY, LINES, METHODS, SPECIES, Look, literal
from mlkmc.render.words import key_label, point_label, quantity
from mlkmc.running.budget import has_budget

Series = list[tuple[str, xr.Dataset, Look]]
MOST_SERIES = 12
_TITLE_WIDTH = 34  # characters in a line above a snapshot
_MARKS_LEVEL = -1  # behind all else
_MOST_TICKS = 7


def _series(statistics: xr.Dataset, name: str, dims: Sequence[str]) -> Series:
    """The lines of one result, set apart from those of the results already on the axes."""
    own, series = _own_series(statistics, name, dims), []
    layer, given = statistics.attrs.get("layer", 0), statistics.attrs.get("label", "")
    is_alone = len(own) == 1
    for label, point, look in own:
        if layer:
            look = SPECIES[layer % len(SPECIES)] if is_alone else look
            look = look._replace(linestyle=LINES[layer % len(LINES)])
        if given:
            label = given if is_alone else f"{given}: {label}"
        series.append((label, point, look))
    return series


def _looks_of(statistics: xr.Dataset, dims: list[str]) -> list[Look]:
    """A species has the colour of its sites in a snapshot, whichever others were selected."""
    if dims == ["species"] and is_system(statistics):
        names = json.loads(first_value(statistics, "system"))["species"]
        shown = statistics.species.values.tolist()
        if len(names) <= len(SPECIES) and set(shown) <= set(names):
            return [SPECIES[names.index(name)] for name in shown]
    if dims == ["gas"] and is_system(statistics):  # so that no gas looks like another's species
        names = json.loads(first_value(statistics, "system"))["species"]
        names = [*dict.fromkeys([*names, *statistics.gas.values.tolist()])]
        if len(names) <= len(SPECIES):
            return [SPECIES[names.index(name)] for name in statistics.gas.values.tolist()]
    return SPECIES


def _own_series(statistics: xr.Dataset, name: str, dims: Sequence[str]) -> Series:
    """A label and a look for each line: a species' colour, or the method's where that tells."""
    if named := label_dims(statistics, name):
        shown = worth_showing(statistics, name)
        if name == "turnover" and named == ["gas"]:  # some may never be released
            is_seen = shown.turnover.fillna(0).any({*shown.turnover.dims} - {"gas"}).values
            shown = shown.isel(gas=is_seen) if is_seen.any() else shown
        lines = zip(named_points(shown, name), _looks_of(shown, named), strict=False)
        return [(marks.label_of(labels), point, look) for (labels, point), look in lines]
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
        series.append((point_label(point, labels) or method or "", point, look))
    return series


def _keys(axes: Axes, statistics: xr.Dataset, name: str, series: Series) -> Keys:
    """What the lines are. A single one needs no key, unless that names a Model's method."""
    if label_dims(statistics, name):
        if name == "warren_cowley":
            add_title(axes, "pairs that differ from chance")
        count = len([*named_points(worth_showing(statistics, name), name)])
        if count > len(series) >= len(SPECIES):
            add_title(axes, f"the first {len(series)} of {count}")
    elif len(series) == 1 and (is_system(statistics) or "method" in statistics.coords):
        series = series if "label" in statistics.attrs else []
    return [marks.key(label, **look._asdict()) for label, _, look in series if label]


def add_title(axes: Axes, words: str) -> None:
    axes.set_title("\n".join(filter(None, [words, axes.get_title()])))


def _draw_marks(axes: Axes, statistics: xr.Dataset, across: str, up: str) -> None:
    """The study's own lines, where they fall on these axes."""
    for index, (label, at) in enumerate(json.loads(statistics.attrs.get("marks", "{}")).items()):
        look: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": LINES[1 + index % 4]}
        for name, draw in ((across, axes.axvline), (up, axes.axhline)):
            if name in at:
                draw(at[name], label=literal(label), zorder=_MARKS_LEVEL, **look)


def marks_in(axes: Axes) -> list[Any]:
    return [line for line in axes.lines if line.zorder == _MARKS_LEVEL]


def draw_curves(statistics: xr.Dataset, name: str, axes: Axes, against: str) -> Keys:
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
    series, keys, shown = (
        _series(statistics, name, swept_dims(statistics)),
        [],
        shown_as(statistics, name),
    )
    for label, point, look in series:
        if "interface" in point.dims:  # the list is padded
            point = point.isel(interface=np.isfinite(point[against].values))
        if against == "cluster_size":  # its bins are those of any lattice, and most are empty
            point = point.isel(cluster_size=point[name].values > 0)
            axes.set_xscale("log")
        if against == "shell":  # a pair has no place in some
            point = point.isel(shell=point[name].notnull().values)
        mark = marks.bars if point[against].size < 12 else marks.curve
        x = point.get(shown.placed_by + against, point[against])
        mark(axes, x.values, point, name, look, label)
        if marks.solved_line(axes, point[against], point.get(f"solved_{name}"), look.color):
            keys = [marks.key("solved", **marks.SOLVED)]
    axes.set(xlabel=quantity(statistics, against), ylabel=quantity(statistics, name))
    if against == "shell":
        axes.set_xlabel(quantity(statistics, f"{shown.placed_by}shell"))
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    if against not in ("time", "temperature") and "time" in statistics.coords:
        axes.set_title(f"t = {float(statistics.time):g}")
    if not np.isfinite(statistics[name]).any():
        axes.text(0.5, 0.5, shown.no_value, transform=axes.transAxes, ha="center")
    elif shown.scale == "positive":
        axes.set_ylim(bottom=0)
    elif shown.scale == "log" and statistics[name].max() > 0:
        axes.set_yscale("log")
        if not shown.title_estimate:  # the zeros of a perfect pattern are rounding
            axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-7 * float(statistics[name].max())))
    if f"{(estimate := shown.title_estimate)}_low" in statistics and statistics[estimate] > 0:
        mean, low, high = (statistics[estimate + end] for end in ("", "_low", "_high"))
        axes.set_title(f"{estimate.replace('_', ' ')} {mean:.3g}, from {low:.3g} to {high:.3g}")
    _draw_marks(axes, statistics, against, name)
    return _keys(axes, statistics, name, series) + keys


def draw_loops(statistics: xr.Dataset, name: str, axes: Axes) -> Keys:
    series, dim = _series(statistics, name, swept_dims(statistics)), loop_dim(statistics)
    for label, point, look in series:
        marks.loop(axes, point, look, label, name=name)
    axes.set(xlabel=quantity(statistics, dim), ylabel=quantity(statistics, name))
    axes.set_xscale("linear" if dim == "h" else _scale_of(statistics[dim].values))
    _draw_marks(axes, statistics, dim, name)
    return _keys(axes, statistics, name, series) + marks.sweep_keys("$h$ " * (dim == "h"))


def is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def by_length(statistics: xr.Dataset) -> list[str]:
    """The swept dimensions, with the one that suits an axis best last."""
    sizes = statistics.sizes
    return sorted(swept_dims(statistics), key=lambda d: (is_numeric(statistics[d]), sizes[d]))


def _scale_of(values: Any) -> str:
    finite = np.asarray(values, float)[np.isfinite(values)]
    return "log" if finite.size and 0 < 30 * finite.min() < finite.max() else "linear"


def note_the_time(axes: Axes, final: xr.Dataset, name: str) -> None:
    if "time" in final.coords and not shown_as(final, name).of_whole_run:
        add_title(axes, f"t = {float(final.time):g}")


def _map_scale(values: Any) -> str:
    """That on which its cells are more alike in width."""
    if len(values) < 3 or values[0] <= 0:
        return _axis_scale(values)
    plain, logs = (each.max() / each.min() for each in (np.diff(values), np.diff(np.log(values))))
    return "log" if 1.5 * logs < plain else _axis_scale(values)


def _axis_scale(values: Any) -> str:
    is_geometric = (
        len(values) > 2
        and values[0] > 0
        and np.allclose(values[1:] / values[:-1], values[1] / values[0])
    )
    return "log" if is_geometric else _scale_of(values)


def _edges(values: Any, scale: str) -> Any:
    there = np.log(values) if scale == "log" else values.astype(float)
    padded = np.pad(there, 1, "reflect", reflect_type="odd")
    middles = (padded[1:] + padded[:-1]) / 2
    return np.exp(middles) if scale == "log" else middles


def map_axes(final: xr.Dataset, axes: Axes) -> tuple[xr.Dataset, tuple[Any, Any]]:
    """Lay out two swept numbers. Returns the data in that order, and the edges of its cells."""
    up, across = by_length(final)
    final = final.sortby([up, across]).transpose(up, across, ...)
    x, y = (final[dim].values for dim in (across, up))
    axes.set(xscale=_map_scale(x), xlabel=key_label(final, across), facecolor=EMPTY_SITE)
    axes.set(yscale=_map_scale(y), ylabel=key_label(final, up))
    for axis, ticks in ((axes.xaxis, x), (axes.yaxis, y)):
        if len(ticks) <= _MOST_TICKS:
            axis.set_ticks(ticks, [f"{tick:.4g}" for tick in ticks])
            axis.set_ticks([], minor=True)
    _draw_marks(axes, final, across, up)
    return final, (_edges(x, axes.get_xscale()), _edges(y, axes.get_yscale()))


def draw_map(statistics: xr.Dataset, name: str, axes: Axes) -> Keys:
    """Over two swept numbers."""
    final, edges = map_axes(at_the_end(statistics), axes)
    values, is_rate = final[name], bool(shown_as(final, name).activated)
    norm = "linear" if shown_as(final, name).scale == "share" else _scale_of(values.values)
    if is_rate and values.max() > 3 * values.where(values > 0).min():
        values, norm = values.where(values > 0), "log"  # a poisoned corner must not hide the rest
    mesh = axes.pcolormesh(*edges, values, norm=norm, cmap="viridis")
    axes.figure.colorbar(mesh, ax=axes, label=quantity(final, name))
    margin = margin_of(final, name)
    margin, unit = (100 * margin / values, "%") if norm == "log" else (margin, "")
    if np.isfinite(margin).any():
        axes.set_title(f"95% intervals up to ±{float(f'{float(margin.max()):.2g}'):g}{unit}")
    if not np.isfinite(values).all():
        add_title(axes, "blank where there is no value" + " above 0" * (norm == "log" and is_rate))
    note_the_time(axes, final, name)
    return []


def _sweep_axis(axes: Axes, final: xr.Dataset, dim: str) -> Any:
    """Label the axis, and return the points' places along it."""
    axes.set_xlabel(key_label(final, dim))
    if is_numeric(final[dim]):
        x = final[dim].values
        if _scale_of(x) == "log":
            axes.set_xscale("log")
        elif _axis_scale(x) == "log":
            marks.log_ticks(axes, x)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        return x
    x, is_tilted = np.arange(final.sizes[dim]), final.sizes[dim] > 2
    labels = [marks.label_of({dim: label}) for label in final[dim].values]
    axes.set_xticks(x, labels, rotation=30 * is_tilted, ha="right" if is_tilted else "center")
    axes.set_xlim(-0.5, len(x) - 0.5)
    return x


def _with_label(statistics: xr.Dataset, dim: str, words: str) -> str:
    return json.dumps(
        json.loads(statistics.attrs.get("labels", "{}")) | {dim: words.replace("_", " ")}
    )


def draw_against_sweep(statistics: xr.Dataset, name: str, axes: Axes) -> Keys:
    """Against the longest swept dimension, with a line for each point of any other."""
    final = at_the_end(statistics)
    dims = by_length(final)
    if not dims and (dims := label_dims(final, name)):
        final = worth_showing(final, name)
        if (count := final.sizes[dims[-1]]) > 2 * MOST_SERIES:
            add_title(axes, f"the first {2 * MOST_SERIES} of {count}")
        final = final.head({dims[-1]: 2 * MOST_SERIES}).rename({dims[-1]: " "})
        final, dims = final.assign_attrs(labels=_with_label(final, " ", dims[-1])), [" "]
    if not dims:
        final, dims = final.expand_dims({" ": [str(parameter(final, "method") or "")]}), [" "]
    dim = dims.pop()
    numeric = is_numeric(final[dim])
    final = final.sortby(dim) if numeric else final
    x, series, bounds = _sweep_axis(axes, final, dim), _series(final, name, dims), []
    # The axis spans the sweep even where it has no values; round one alone, a log axis collapses.
    axes.update_datalim(np.column_stack([x, np.ones(len(x))]), updatey=False)
    for index, (label, point, look) in enumerate(series):
        aside = (index - (len(series) - 1) / 2) * (2.5 if numeric else 6) * (len(x) <= _MOST_TICKS)
        marks.bars(
            axes, x, point, name, look if numeric else look._replace(linestyle=""), label, aside
        )
        if f"{name}_bound" in point:
            bound = look._replace(linestyle=":")._asdict()
            axes.plot(x, point[f"{name}_bound"], markerfacecolor="white", **bound)
            bounds = [marks.key("a priori bound", linestyle=":", marker="o", mfc="white")]
    shown = [
        np.ravel(p[each]) for _, p, _ in series for each in (name, f"{name}_bound") if each in p
    ]
    is_share = shown_as(final, name).scale == "share" and "species" in final.coords
    scale = "linear" if is_share else _scale_of(np.concatenate(shown))
    axes.set(ylabel=quantity(final, name), yscale=scale)
    if (flag := shown_as(final, name).void_where) and (void := int((final[flag] > 0).sum())):
        axes.set_title(f"no mean at {void} point{'s' * (void > 1)} with {flag} runs")
    note_the_time(axes, final, name)
    _draw_marks(axes, final, dim, name)
    return _keys(axes, final, name, series) + bounds


def draw_arrhenius(statistics: xr.Dataset, name: str, axes: Axes) -> Keys:
    """Against the inverse temperature, with each line's fit."""
    final, dim, keys = activated(statistics, name), str(heat_dim(statistics)), []
    others, in_kelvin = [each for each in swept_dims(final) if each != dim], dim != "model.beta"
    x, beta = (1000 / final[dim] if in_kelvin else final[dim]).values, betas_of(final[dim]).values
    series = _series(final.assign({name: final[name].where(final[name] > 0)}), name, others)
    for label, point, look in series:
        if not np.isfinite(point[name]).any():
            continue
        marks.bars(axes, x, point, name, look._replace(linestyle=""))
        is_left_out = ~is_fitted(point, name)
        axes.plot(
            x[is_left_out],
            point[name][is_left_out],
            look.marker,
            c=look.color,
            mfc="white",
            zorder=3,
        )
        label = label if label_dims(final, name) or others or "label" in final.attrs else ""
        if fit := fit_of(point, name):
            axes.plot(x, np.exp(fit.intercept - fit.energy * beta), color=look.color, linewidth=0.9)
            said = f"{fit}{' eV' * in_kelvin}{', curved' * (not fit.is_straight)}"
            label = f"{label}: {said}" if label else said
        keys += [marks.key(label, **look._asdict())] * bool(label)
    words = quantity(final, name)
    words += f" × T{' (K)' * in_kelvin}" * (shown_as(final, name).activated == "T")
    axes.set(xlabel="1000 / T (1/K)" if in_kelvin else "beta", ylabel=words)
    if (final[name] > 0).any():
        axes.set_yscale("log")
    return keys


def draw_by_site(statistics: xr.Dataset, name: str, axes: Axes) -> Keys:
    """Any number for each site, by its index; in a bulk, those of the middle layer."""
    values = statistics[name].isel(time=-1, interface=-1, path=0, missing_dims="ignore")
    if "z" in values.dims:
        values = values.isel(z=values.sizes["z"] // 2)
        add_title(axes, "the middle layer")
    if "y" in values.dims:
        rows = values.transpose("y", "x", ...).values.reshape(values.sizes["y"], -1)
        picture = axes.imshow(rows, origin="lower", aspect="auto", interpolation="nearest")
        axes.figure.colorbar(picture, ax=axes, label=quantity(statistics, name))
        axes.set(xlabel="x" + ", and site of the cell" * ("site" in values.dims), ylabel="y")
    else:
        axes.plot(values.values.ravel(), ".", color=SPECIES[0].color)
        axes.set(xlabel="site", ylabel=quantity(statistics, name))
    return []


def draw_responses(statistics: xr.Dataset, name: str, axes: Axes) -> Keys:
    """A row for each step, or along a sweep a line for each."""
    if not swept_dims(statistics):
        responses.draw_steps(statistics, name, axes)
        axes.set_xlabel(quantity(statistics, name))
        return [responses.noise_key()]
    keys = draw_against_sweep(statistics, name, axes)
    axes.set(yscale="linear", ylim=responses.span_of(statistics, name))
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    return [*keys, responses.noise_key()]


def draw_snapshot(labels: dict[str, Any], point: xr.Dataset, axes: Axes, note: str = "") -> Keys:
    state, title = point.state, [point_label(point, {dim: each}) for dim, each in labels.items()]
    if "time" in state.dims:  # a budget may have run out
        is_reached = (state >= 0).all([dim for dim in state.dims if dim != "time"]).values
        point = point.isel(time=is_reached) if is_reached.any() else point
        state = point.state
    if "branch" in state.dims:
        dim = loop_dim(state)
        state = state.sel(branch="down").isel({dim: state.sizes[dim] // 2})
        name = "h" if dim == "h" else literal(state[dim].long_name)
        title.append(f"{name} = {float(state[dim]):g}, falling")
    elif not is_a_line(point) or "time" not in state.dims:
        latest = {"time": int(point.time.argmax("time"))} if "time" in point.dims else {}
        state, last = (each.isel(latest, missing_dims="ignore") for each in (state, point))
        title += [f"t = {float(last.time):g}"] if "time" in last.coords else []
        title += [f"{float(last.temperature):.4g} K"] if "temperature" in last else []
    if has_budget(point) and not {"time", "branch"} & {*point.state.dims} and point.stopped > 0:
        title[len(labels) :] = ["last state within the budget"]
    if state.dtype.kind == "f":
        title.append("mean occupancy")
    if state.min() < 0:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "not reached", transform=axes.transAxes, ha="center")
    else:
        snapshot(axes, point, state)
    # No mathematics here, because Matplotlib would then look in no other font for a label.
    parts = [*filter(None, title), *[note] * bool(note)]
    joined = ", ".join(parts) if len(", ".join(parts)) <= _TITLE_WIDTH else "\n".join(parts)
    axes.set_title(joined or "first sample" * bool(point.attrs["samples"]))
    return species_keys(state)
