"""Write the page and its figures: python report.py PAGE.md SPEEDS.png STIFF.png RESULTS.json..."""

import json
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from mlkmc.workflow import GREY, METHODS, Table, all_cores, house_style, save, write_text

Row = dict[str, Any]


def figures(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def markdown(columns: list[str], rows: list[list[str]]) -> str:
    return Table("", columns, rows).as_markdown().split("\n\n")[1].strip()


def ratio_in_words(row: Row) -> str:
    is_faster = row["ratio"][1] >= 1
    low, middle, high = map(figures, sorted(r if is_faster else 1 / r for r in row["ratio"]))
    return f"{middle}× {'as fast' if is_faster else 'the cost'}" + f" ({low} to {high})" * (
        low != high
    )


def tables(rows: list[Row]) -> str:
    """One of the comparisons, and one of the figures that stand alone."""
    pairs, single = [], []
    for row in rows:
        if "beside" in row:
            costs = f"{figures(row['ours'])} / {figures(row['theirs'])} {row['unit']}"
            pairs.append([row["what"], row["beside"], costs, ratio_in_words(row)])
        else:
            single.append([row["what"], f"{figures(row['ours'])} {row['unit']}".strip()])
    both = (["what", "beside", "costs", "ratio"], pairs), (["what", "measured"], single)
    return "\n\n".join(markdown(columns, cells) for columns, cells in both if cells)


def event_rates(rows: list[Row]) -> str:
    def cells(row: Row) -> list[str]:
        (ours, our_error), (theirs, their_error) = row["event_rates"]
        agree = abs(ours - theirs) < 4 * np.hypot(our_error, their_error)
        digits = max(1 - int(np.floor(np.log10(max(our_error, their_error)))), 0)
        rates = (f"{mean:,.{digits}f} ± {error:,.{digits}f}" for mean, error in row["event_rates"])
        return [row["what"], row["beside"], *rates, "yes" if agree else "NO"]

    return markdown(["what", "baseline", "our rate", "its rate", "agree"], list(map(cells, rows)))


def every_method(rows: list[Row]) -> str:
    methods = ["ml_exact", "null_event", "ssa", "bkl"]
    cells = [
        [row["what"].split(", ", 1)[1]]
        + [figures(row["all"][method]) if method in row["all"] else "refuses" for method in methods]
        for row in rows
        if {"ml_exact", "ssa"} <= row.get("all", {}).keys()
    ]
    return markdown(["model", *methods], cells)


def cliffs(rows: list[Row]) -> str:
    methods = ["ml_exact", "null_event", "ssa"]
    cells = [
        [row["what"]]
        + [figures(cost) if cost < np.inf else "stopped" for cost in map(row["costs"].get, methods)]
        for row in rows
    ]
    return markdown(["model", *methods], cells)


def family(rows: list[Row]) -> str:
    def cells(kind: str) -> list[str]:
        costs = [row["costs"] for row in rows if row["what"] == kind]
        best = [min(cost for name, cost in each.items() if name != "events") for each in costs]
        ratios = np.divide([each["ml_exact"] for each in costs], best)
        quantiles = (f"{ratio:.2f}" for ratio in np.quantile(ratios, [0.5, 0.9, 1]))
        return [kind, str(len(ratios)), *quantiles, str((ratios > 2).sum())]

    columns = ["kind", "count", "median ratio", "90th percentile", "worst", "above 2"]
    return markdown(columns, [cells("Model"), cells("System")])


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else []
    return (
        f"{all_cores()} cores of {names[0] if names else platform.machine()}, "
        f"Python {platform.python_version()}, Numba {version('numba')}"
    )


def figure_of(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(7.6, 0.22 * len(rows) + 1))
    axes = figure.subplots()
    for index, row in enumerate(rows):
        (low, middle, high), color = row["ratio"], METHODS["ml_exact"].color
        axes.plot([low, high], [index, index], color=color)
        axes.plot(middle, index, color=color, marker="o", markersize=5)
    axes.axvline(1, color=GREY, linewidth=0.8)
    axes.set_yticks(range(len(rows)), [f"{row['what']} / {row['beside']}" for row in rows], size=7)
    axes.set(
        xscale="log", ylim=(len(rows) - 0.4, -0.6), xlabel="speed, as a multiple of the baseline's"
    )
    axes.xaxis.set_major_locator(LogLocator())
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.grid(axis="y", linewidth=0.3)
    return figure


def errors_against_cost(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(5.2, 3.6), layout="constrained")
    axes = figure.subplots()
    for curve, marker in zip(dict.fromkeys(row["curve"] for row in rows), "os^D", strict=True):
        own = [row for row in rows if row["curve"] == curve]
        points = [
            [row for row in own if row["point"] == each]
            for each in dict.fromkeys(row["point"] for row in own)
        ]
        events = [np.mean([row["events"] for row in each]) for each in points]
        errors = [100 * np.mean([abs(row["error"]) for row in each]) for each in points]
        style = (
            {"color": METHODS["ml_exact"].color}
            if marker == "o"
            else {"color": GREY, "fillstyle": "none", "linestyle": "--"}
        )
        axes.plot(
            events,
            errors,
            marker=marker,
            label=curve.replace("separation", "fixed separation of"),
            **style,
        )
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="events in a run",
        ylabel="mean error of the turnover (%)",
    )
    axes.set_yticks([2, 5, 10, 20], ["2", "5", "10", "20"])
    axes.tick_params(axis="y", which="minor", labelleft=False)
    axes.legend()
    return figure


if __name__ == "__main__":
    page, picture, stiff_picture, *files = map(Path, sys.argv[1:])
    groups = {file.stem: json.loads(file.read_text()) for file in files}
    apart = (
        "choice",
        "cliffs",
        "family",
        "rare",
        "nucleation",
        "responses",
        "first_figure",
        "kernels",
        "set_up",
        "compiling",
        "stiff",
    )
    rows = [row for name, group in groups.items() if name not in apart for row in group]
    strong = groups["dipoles"] + groups["charges"]
    bare = [row for row in strong if row.get("beside") == "a bare ssa"]
    icet = [row for row in groups["clusters"] if "icet" in row.get("beside", "")]
    of_systems = groups["surface_peers"] + groups["systems"]
    text = Template(Path(__file__).with_name("page.md").read_text()).substitute(
        hardware=hardware(),
        models=tables([row for row in rows if row not in of_systems + strong + groups["clusters"]]),
        strong=tables(strong),
        rare=tables(groups["rare"] + groups["nucleation"]),
        responses=tables(groups["responses"]),
        stiff=tables([row for row in groups["stiff"] if "curve" not in row]),
        first_figure=tables(groups["first_figure"]),
        kernels=tables(groups["kernels"]),
        set_up=tables(groups["set_up"] + groups["compiling"]),
        cliffs=cliffs(groups["cliffs"]),
        family=family(groups["family"]),
        systems=tables(of_systems),
        clusters=tables(groups["clusters"]),
        choice=tables(groups["choice"]),
        event_rates=event_rates(groups["peers"] + groups["surface_peers"] + bare + icet),
        every_method=every_method(rows),
    )
    write_text(page, text)
    with house_style():
        save(figure_of([row for row in rows if "beside" in row]), [picture])
        save(
            errors_against_cost([row for row in groups["stiff"] if "curve" in row]), [stiff_picture]
        )
