"""Figures 2 to 8 of the paper."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlkmc.analysis.grid import grid_points, parameter
from mlkmc.analysis.measures import Statistics
from mlkmc.paper.claims import DENSITY_CASES
from mlkmc.render import marks
from mlkmc.render.style import METHODS, panels

_SOLVED = "cgmc, solved"


def _sweep(statistics: xr.Dataset) -> Figure:
    figure, (axes,) = panels()
    for labels, point in grid_points(statistics):
        method = labels["method"]
        marks.loop(axes, point, METHODS[method], method, size=5.5 if method == "null_event" else 3)
    keys = marks.sweep_keys()
    for method, name in (("null_event", "exact"), ("cgmc", "cgmc")):
        if marks.infinite_chain(axes, statistics.sel({"method": method}), METHODS[method].color):
            label = rf"{name}, $L = N \to \infty$"
            keys.append(marks.key(label, METHODS[method].color, **marks.SOLVED))
    if any(
        line.get_linestyle() == ":" and np.isfinite(line.get_xdata()).any() for line in axes.lines
    ):
        keys.append(marks.key("unstable branch", linestyle=":", linewidth=1))
    figure.legend(handles=axes.get_legend_handles_labels()[0] + keys, loc="outside right center")
    figure.set_figwidth(6.6)
    axes.set_title(marks.setting(statistics))
    return figure


def fig2_hysteresis(statistics: Statistics) -> Figure:
    return _sweep(statistics["fig2_hysteresis"])


def fig3_single_phase(statistics: Statistics) -> Figure:
    return _sweep(statistics["fig3_single_phase"])


def fig4_competing(statistics: Statistics) -> Figure:
    return _sweep(statistics["fig4_competing"])


def _densities(case: xr.Dataset) -> tuple[Figure, Axes]:
    figure, (axes,) = panels()
    keys, ends = [], []
    for labels, point in grid_points(case):
        look, times = METHODS[labels["method"]], point.density_time
        if np.isfinite(times).all():
            marks.curve(axes, times, point, "density", look, labels["method"])
            ends.append(float(times[point.density > point.density.max() / 300].max()))
            if marks.solved_line(axes, times, point.get("solved_density"), look.color):
                keys.append(marks.key(_SOLVED, look.color, **marks.SOLVED))
    axes.legend(handles=axes.get_legend_handles_labels()[0] + keys, loc="upper right")
    axes.set(
        xlabel=f"exit time{marks.TIME}",
        ylabel=f"probability density{marks.RATE}",
        title=marks.setting(case),
    )
    axes.set_ylim(bottom=0)
    axes.set_xlim(right=max(ends, default=None))
    return figure, axes


def fig5_exit_density(statistics: Statistics) -> Figure:
    return _densities(statistics["exit_times"].sel(case=DENSITY_CASES[5]))[0]


def fig6_exit_density(statistics: Statistics) -> Figure:
    return _densities(statistics["exit_times"].sel(case=DENSITY_CASES[6]))[0]


def fig7_exit_density(statistics: Statistics) -> Figure:
    case = statistics["exit_times"].sel(case=DENSITY_CASES[7])
    figure, axes = _densities(case)
    cgmc, look = case.sel({"method": "cgmc"}), METHODS["cgmc"]
    window, censored = parameter(cgmc, "t_max"), float(cgmc.censored)
    inset = axes.inset_axes((0.6, 0.36, 0.38, 0.36))
    inset.plot([0, window], [0, 0], color=look.color)
    inset.plot([window] * 2, [0, censored], color=look.color, marker=look.marker, markevery=[1])
    text = f"cgmc: {censored:.0%} still\nrunning at $t$ = {window:g}"
    if np.isfinite(solved := float(cgmc.get("solved_mean", np.nan))):
        mantissa, exponent = f"{solved:.1e}".split("e")
        text += f"\nsolved mean ${mantissa} \\times 10^{{{int(exponent)}}}$"
    inset.text(0.04, 0.95, text, transform=inset.transAxes, va="top", size=7.5, color=look.color)
    inset.set(xlim=(0, 1.08 * window), ylim=(-0.03, 1.08), yticks=[0, 1])
    inset.set_xlabel(f"end of the run{marks.TIME}", size=8)
    inset.set_ylabel("share of runs", size=8)
    return figure


def fig8_coverage(statistics: Statistics) -> Figure:
    paths = statistics["fig8_coverage"]
    figure, (axes,) = panels()
    inset = axes.inset_axes((0.64, 0.33, 0.34, 0.42))
    keys = []
    for labels, point in grid_points(paths):
        look = METHODS[labels["method"]]
        marks.curve(axes, point.time, point, "coverage", look, labels["method"])
        marks.curve(inset, point.lag, point, "autocorrelation", look._replace(marker=""))
        if marks.solved_line(axes, point.time, point.get("solved_coverage"), look.color):
            keys.append(marks.key(_SOLVED, look.color, **marks.SOLVED))
    for each in (axes, inset):
        each.lines[1].set_linestyle("--")  # ml lies on top of null_event
    inset.set_xlabel(f"lag{marks.TIME}", size=8)
    inset.set_ylabel("autocorrelation", size=8)
    axes.set(
        xlabel=f"time{marks.TIME}",
        ylabel="mean coverage",
        title=marks.setting(paths),
        ylim=(0, 1.03),
    )
    axes.margins(x=0)
    handles = axes.get_legend_handles_labels()[0] + keys
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure
