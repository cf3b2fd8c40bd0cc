"""The paper's three tables, beside our measurements."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mlkmc.analysis.estimates import power_law_fit
from mlkmc.analysis.grid import grid_points, parameter, potential_of, shape_of
from mlkmc.analysis.measures import (
    Statistics,
    half_width,
    nanoseconds_per_event,
    radius_of,
    seconds_per_run,
)
from mlkmc.render.tables import Cell, Interval, Table

# What this package's samplers do, where the paper's orders are those of the plainest form.
_OUR_ORDERS = {
    "ssa": ("O(log N)", "O(L + log N)"),
    "ml (ssa)": ("O(log M)", "O(L/q + log M)"),
    "bkl": ("O(L)", "O(L)"),
    "ml (bkl)": ("O(1)", "O(L/q)"),
    "null_event": ("O(1)", "O(L)"),
    "ml_exact": ("O(1)", "O(1)"),
}
_CPU = "CPU times leave out compiling, and depend on the machine."


def _rounded(value: xr.DataArray) -> float:
    return float(f"{float(value):.3g}")


def table1_cost(statistics: Statistics, printed: Mapping[str, Any]) -> Table:
    costs = statistics["table1_cost"]
    rows: list[list[Cell]] = []
    for labels, point in grid_points(costs):
        name = labels["sampler"]
        theirs = printed["table1"].get(name, {})
        rows.append(
            [
                name,
                *(theirs.get(column, "") for column in ("search", "update", "rejection")),
                *_OUR_ORDERS.get(name, ("", "")),
                _rounded(nanoseconds_per_event(point)),
                round(float(point.rejection_probability), 3),
            ]
        )
    columns = ["sampler", "search (paper)", "update (paper)", "rejection (paper)"]
    columns += ["search (ours)", "update (ours)", "ns per event", "rejection"]
    setting = (
        f"Measured on N = {shape_of(costs)[0]} sites with a top hat of radius "
        f"L = {radius_of(costs):g}, in M cells of q = {float(costs.q.max()):g}; ml_exact picks its "
        "own cells. bkl needs only O(L) classes because a top hat's weights are equal."
    )
    return Table("Table 1. The cost of one event in one dimension", columns, rows, [setting, _CPU])


def _exit_time(point: xr.Dataset) -> Cell:
    if point.censored > 0:
        censored = round(float(point.censored) * point.attrs["samples"])
        return f"censored: {censored:,} runs at t = {parameter(point, 't_max'):g}"
    return Interval(float(point.exit_time), float(half_width(point, "exit_time")))


def _case(point: xr.Dataset) -> str:
    radius = potential_of(point, "long").get("radius")
    return f"{point.case.item()}, L={f'{radius:g}' if radius else 'N'}"


def table2_exit_times(statistics: Statistics, printed: Mapping[str, Any]) -> Table:
    exits = statistics["exit_times"]
    rows: list[list[Cell]] = []
    for labels, point in grid_points(exits):
        theirs = printed["table2"].get(labels["case"], {}).get(labels["method"])
        solved = float(point.get("solved_mean", np.nan))
        rows.append(
            [
                _case(point),
                labels["method"],
                f"{theirs[0]} ± {theirs[1]}" if theirs else "",
                _exit_time(point),
                solved if np.isfinite(solved) else "",
                theirs[2] if theirs else "",
                _rounded(point.cpu_seconds),
            ]
        )
    columns = ["case", "method", "paper", "ours", "solved", "CPU s (paper)", "CPU s (ours)"]
    note = (
        f"{exits.attrs['samples']:,} runs each, with 95% intervals. Solved means come from the "
        "birth-death chain. A censored run has not exited by the end of the window, so a mean of "
        "such runs would only give that end."
    )
    return Table(
        "Table 2. Mean exit time, from empty to coverage 0.99", columns, rows, [note, _CPU]
    )


def table2_convergence(statistics: Statistics) -> Table:
    finer = statistics["exit_times_by_cell"]
    rows: list[list[Cell]] = []
    for labels, paper in grid_points(statistics["exit_times"], ["case"]):
        runs = [paper.sel({"method": "ml"})]
        if labels["case"] in finer.case:
            runs += [point for _, point in grid_points(finer.sel(labels))]
        baseline = paper.sel({"method": "null_event"})
        for run in (*runs, statistics["exit_times_exact"].sel(labels), baseline):
            method, q = parameter(run, "method"), parameter(run, "q")
            ratio = float(run.exit_time / baseline.exit_time)
            margin = np.hypot(*(half_width(r, "exit_time") / r.exit_time for r in (run, baseline)))
            excess = Interval(100 * (ratio - 1), 100 * ratio * float(margin))
            rows.append(
                [
                    _case(run),
                    method,
                    int(q) if q else "",
                    _exit_time(run),
                    "" if run is baseline else excess,
                    _rounded(run.cpu_seconds),
                ]
            )
    columns = ["case", "method", "q", "mean exit time", "% above null_event", "CPU s"]
    note = "With L=N, ml is exact at every q. Intervals are 95%."
    return Table("Table 2, as the cells shrink", columns, rows, [note, _CPU])


def table3_timing(statistics: Statistics, printed: Mapping[str, Any]) -> Table:
    timing, theirs = statistics["table3_timing"], printed["table3"]
    sites, milliseconds = timing["model.shape"].values, 1e3 * seconds_per_run(timing)
    columns: dict[str, list[Cell]] = {"N": [*sites.tolist(), "fitted exponent"]}
    for method in ("null_event", "ml"):
        by_size = dict(zip(theirs["sites"], theirs[method], strict=True))
        fit = str(power_law_fit(theirs["sites"], theirs[method]))
        columns[f"{method} (paper), s"] = [*(by_size.get(size, "") for size in sites), fit]
    for method in timing.method.values:
        ours = milliseconds.sel({"method": method})
        columns[f"{method}, ms"] = [*map(_rounded, ours), str(power_law_fit(sites, ours))]
    note = (
        "Our times are for one run; the paper does not say how many it made. null_event_direct "
        "sums the Curie-Weiss term afresh at every step, as the paper's growth in N suggests. "
        "null_event keeps the total up to date. Exponents come with their standard errors."
    )
    rows = list(zip(*columns.values(), strict=True))
    return Table("Table 3. CPU time to T = 20", list(columns), rows, [note, _CPU])
