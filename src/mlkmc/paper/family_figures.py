"""Figures of the methods beyond the paper's one cell in one dimension."""

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from mlkmc.analysis.grid import grid_points, parameter
from mlkmc.analysis.measures import Statistics, half_width, nanoseconds_per_event, radius_of
from mlkmc.paper.timing import SPREAD
from mlkmc.render import marks
from mlkmc.render.animation import frames_of
from mlkmc.render.snapshots import snapshot
from mlkmc.render.style import LINES, METHODS, Look, panels


def _looks(methods: list[str]) -> list[Look]:
    """Each method's look, with another line and marker for each further variant of it."""
    looks = [METHODS[method] for method in methods]
    return [
        look._replace(linestyle=LINES[earlier], marker="X") if earlier else look
        for index, look in enumerate(looks)
        for earlier in [methods[:index].count(methods[index])]
    ]


def cost_scaling(statistics: Statistics) -> Figure:
    figure, all_axes = panels(3, sharey=True)
    by_size, by_range = statistics["cost_by_size"], statistics["cost_by_range"]
    size, radius, q = (
        by_range.attrs["shape"].strip("[]"),
        radius_of(by_size),
        by_size.q.max().item(),
    )
    for axes, (study, dim, label, title) in zip(
        all_axes,
        (
            ("cost_by_size", "model.shape", "sites $N$", f"$L$ = {radius:g}, $q$ = {q:g}"),
            ("cost_by_range", "model.long.radius", "range $L$", f"$N$ = {size}, $q$ = {q:g}"),
            ("cost_by_cell", "q", "cell side $q$", f"$N$ = {size}, $L$ = {radius:g}"),
        ),
        strict=True,
    ):
        series = list(grid_points(statistics[study], ["sampler"]))
        looks = _looks([parameter(point, "method") for _, point in series])
        for (labels, point), look in zip(series, looks, strict=True):
            cost = nanoseconds_per_event(point)
            axes.plot(point[dim], cost, label=labels["sampler"], **look._asdict())
        marks.log_ticks(axes, statistics[study][dim])
        axes.set(xlabel=label, title=title, yscale="log")
    all_axes[0].set_ylabel("CPU time per event (ns)")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(
        marks.setting(by_size, "N", "L")
        + ";  ml_exact picks its own $q$ in the first two panels;  "
        f"times hold to a factor of {SPREAD:g}"
    )
    return figure


def rare_exit_times(statistics: Statistics) -> Figure:
    figure, (axes,) = panels(1)
    figure.set_size_inches(5.4, 3.9)
    study = statistics["rare_exit_times"]
    for labels, curve in grid_points(study, ["case"]):
        look = METHODS[parameter(curve, "method")]
        marks.bars(axes, curve["model.h"], curve, "mean_exit_time", look, labels["case"])
    axes.set(xlabel="field $h$ ($kT$)", ylabel="mean exit time ($1/d_0$)", yscale="log")
    axes.set_title(marks.setting(study, "h"))
    axes.legend()
    return figure


def hysteresis_2d(statistics: Statistics) -> Figure:
    sweep = statistics["hysteresis_2d"]
    figure = Figure(figsize=(9.2, 3.9))
    layout = figure.add_gridspec(2, 4, width_ratios=(2.9, 1, 1, 1))
    axes = figure.add_subplot(layout[:, 0])
    for labels, point in grid_points(sweep):
        method, q = labels["method"], parameter(point, "q")
        label = method if method == "ml_exact" else f"{method}, $q$ = {q:g}"
        marks.loop(axes, point, METHODS[method], label, size=5 if method == "ml_exact" else 3)
    axes.legend(handles=axes.get_legend_handles_labels()[0] + marks.sweep_keys(), loc="center")
    exact = sweep.sel({"method": "ml_exact"})
    for row, (branch, word) in enumerate((("down", "falling"), ("up", "rising"))):
        states = exact.state.sel(branch=branch)
        states = states.isel(h=slice(None, None, -1)) if branch == "down" else states
        # Around the field at which this run is nearest to half way through its jump.
        middle = int(np.abs(states.mean(("x", "y")).values - 0.5).argmin())
        middle = min(max(middle, 1), states.sizes["h"] - 2)
        for column in range(3):
            state, picture = (
                states[middle - 1 + column],
                figure.add_subplot(layout[row, column + 1]),
            )
            snapshot(picture, exact, state)
            picture.set_title(f"$h$ = {float(state.h):g}")
            picture.set_ylabel(f"ml_exact, $h$ {word}" if column == 0 else "")
    figure.suptitle(marks.setting(sweep))
    return figure


def coulomb(statistics: Statistics) -> Figure:
    runs = statistics["coulomb"]
    figure, (energy, correlation, entropy) = panels(3)
    cases = list(grid_points(runs))
    looks = _looks([parameter(point, "method") for _, point in cases])
    for row, ((labels, point), look) in enumerate(zip(cases, looks, strict=True)):
        late = point.isel(time=slice(runs.sizes["time"] // 6, None))  # where the cases differ
        marks.curve(energy, late.time, late, "energy", look, labels["case"])
        marks.bars(correlation, point.distance, point.isel(time=-1), "correlation", look)
        if point.entropy_rate > 0:
            margin = half_width(point, "entropy_rate")
            entropy.errorbar(point.entropy_rate, row, xerr=margin, capsize=2, **look._asdict())
    energy.set(xlabel=f"time{marks.TIME}", ylabel="energy per site ($kT$)")
    figure.legend(loc="outside lower center", ncols=len(cases))
    correlation.set(
        xlabel="distance (spacings)", ylabel=f"pair correlation at $t$ = {float(runs.time[-1]):g}"
    )
    entropy.set_yticks(range(1, len(cases)), [c.replace(", ", ",\n") for c in runs.case.values[1:]])
    entropy.set(
        xscale="log", xlabel=f"entropy rate per site{marks.RATE}", ylim=(len(cases) - 0.5, 0.5)
    )
    entropy.grid(axis="x", linewidth=0.4)
    title = marks.setting(runs).replace("power law", "Coulomb")
    figure.suptitle(f"{title};  largest cells $q$ = {parameter(cases[-1][1], 'q')}")
    return figure


def patterns(statistics: Statistics) -> Figure:
    final = statistics["patterns"].isel(time=-1)
    figure = Figure(figsize=(8.4, 8.9))
    columns = list(grid_points(final, ["model.h"]))
    grid = figure.subplots(3, len(columns), height_ratios=(1, 1, 0.95), squeeze=False)
    for (labels, field), (*pictures, spectrum) in zip(columns, grid.T, strict=True):
        for picture, method in zip(pictures, ("ml", "ml_exact"), strict=True):
            point = field.sel({"method": method})
            snapshot(picture, point, point.state)
            picture.set_title(
                f"$h = {labels['model.h']:g}$, coverage {float(point.coverage):.2f}\n"
                f"wavelength {float(point.wavelength):.1f} spacings",
                size=8.5,
            )
        for names, point in grid_points(field):
            label = f"{names['method']}: {float(point.cpu_seconds):.1f} s"
            look = METHODS[names["method"]]
            spectrum.plot(
                point.wavenumber,
                point.structure_factor,
                label=label,
                ms=2.5,
                lw=0.9,
                **look._asdict(),
            )
        spectrum.set(xlim=(0, 1), yscale="log", xlabel="wavenumber (1/spacing)", ylim=(0.1, 200))
        spectrum.legend(title="CPU time", title_fontsize=8, handlelength=1.2, borderaxespad=0)
    grid[0, 0].set_ylabel(f"ml, $q$ = {final.q.max().item():g}", size=10)
    grid[1, 0].set_ylabel("ml_exact", size=10)
    grid[2, 0].set_ylabel("structure factor of one run")
    figure.suptitle(f"{marks.setting(final, 'h')},  $t = {float(final.time):g}$")
    return figure


def patterns_animation(statistics: Statistics) -> list[Image.Image]:
    return frames_of(statistics["patterns"].sel({"method": "ml_exact"}))
