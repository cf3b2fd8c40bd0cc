"""Figures of the error analysis."""

from fractions import Fraction
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlkmc.analysis.grid import grid_points, parameter
from mlkmc.analysis.measures import (
    WEAK_ERRORS,
    Statistics,
    at_the_end,
    half_width,
    nanoseconds_per_event,
    radius_of,
    slope_of,
)
from mlkmc.paper.theory_claims import ENTROPIES, KIND, STRENGTH, predicted_path_entropy
from mlkmc.render import marks
from mlkmc.render.style import GREY, LINES, METHODS, Look, panels

_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2)}
_ML = METHODS["ml"]
_VARIANTS = [_ML, Look("#7A3500", "o", "--"), Look("#E69F00", "v", ":")]
_APART = 4  # points between two series, so that their bars do not overlap
_UNITS = {"entropy_rate": marks.RATE}


def _against_cell(
    axes: Axes, point: xr.Dataset, name: str, look: Look, label: str, aside: float = 0
) -> None:
    """A variable against q/L on logarithmic axes, with its fitted slope in the legend."""
    ratios = point.q.values / radius_of(point)
    marks.bars(
        axes, ratios, point, name, look, f"{label}: slope {slope_of(point, name, 'q')}", aside
    )
    marks.log_ticks(axes, ratios, [str(Fraction(r).limit_denominator(4096)) for r in ratios])
    axes.set(xlabel="$q/L$", yscale="log")


def _with_bound(axes: Axes, point: xr.Dataset, name: str, look: Look, label: str) -> None:
    _against_cell(axes, point, name, look, label)
    bound = point[f"{name}_bound"]
    axes.plot(
        point.q / radius_of(point),
        bound,
        label="its a priori bound",
        mfc="white",
        **look._replace(linestyle=":")._asdict(),
    )


def _legend_below(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    # Matplotlib lists plain lines before error bars; put each bound after its estimate.
    half = len(handles) // 2
    order = [
        index for pair in zip(range(half, 2 * half), range(half), strict=True) for index in pair
    ]
    axes.legend(
        [handles[i] for i in order],
        [labels[i] for i in order],
        **_BELOW,
        ncols=half,
        fontsize=7.5,
        columnspacing=1,
    )


def entropy_by_cell(statistics: Statistics) -> Figure:
    losses = statistics["entropy_by_cell"]
    figure, all_axes = panels(2, 2, sharey="row")
    figure.set_size_inches(8, 7)
    cases = [(name, each) for name in ENTROPIES for each in grid_points(losses, [KIND])]
    for axes, (name, (labels, potential)) in zip(all_axes, cases, strict=True):
        for names, point in grid_points(potential, ["method"]):
            _with_bound(axes, point, name, METHODS[names["method"]], names["method"])
        axes.set(
            ylabel=f"{ENTROPIES[name]} per site{_UNITS.get(name, '')}",
            title=labels[KIND].replace("_", " "),
        )
        _legend_below(axes)
    figure.suptitle(marks.setting(losses, "kind"))
    return figure


def entropy_reacting(statistics: Statistics) -> Figure:
    losses = statistics["entropy_reacting"]
    figure, all_axes = panels(2, sharey=True)
    for axes, (labels, point) in zip(all_axes, grid_points(losses, [KIND]), strict=True):
        _with_bound(axes, point, "entropy_rate", _ML, "ml")
        axes.set_title(labels[KIND].replace("_", " "))
        _legend_below(axes)
    all_axes[0].set_ylabel(f"entropy rate per site{marks.RATE}")
    figure.suptitle(marks.setting(losses, "kind"))
    return figure


def path_entropy(statistics: Statistics) -> Figure:
    small, large = statistics["path_entropy_small"], statistics["path_entropy"]
    figure, (left, right) = panels(2)
    figure.set_figwidth(8.4)
    dots = _ML._replace(linestyle="")
    marks.bars(left, small.time, small, "total_log_ratio", dots, "ml paths, with their start")
    label = r"$T \times$ rate + stationary entropy, solved"
    left.plot(small.time, small.solved_log_ratio, color=GREY, label=label)
    marks.bars(right, large.time, large, "log_ratio", dots, "ml paths, given their start")
    line, _ = predicted_path_entropy(statistics)
    right.plot(large.time, line, color=GREY, label=r"$T \times$ rate, from information_loss")
    for axes, study in ((left, small), (right, large)):
        axes.set(
            xlabel=f"length of the path $T${marks.TIME}",
            ylabel="mean log likelihood ratio per site",
        )
        axes.set_title(f"{marks.setting(study, 'h')},  $q = {parameter(study, 'q')}$", size=8)
        axes.set_ylim(bottom=0)
        axes.legend(loc="upper left")
    return figure


def _magnitudes(errors: xr.Dataset) -> xr.Dataset:
    """Weak errors without their signs, each in the middle of its interval."""
    for name in (f"{name}_error" for name in WEAK_ERRORS):
        size, margin = abs(errors[name]), half_width(errors, name)
        ends = {f"{name}_low": size - margin, f"{name}_high": size + margin}
        errors = errors.assign({name: size} | ends)
    return errors


def error_by_size(statistics: Statistics) -> Figure:
    losses = statistics["entropy_by_size"]
    errors = _magnitudes(at_the_end(statistics["weak_error_by_size"]))
    figure, (left, right) = panels(2)
    figure.set_figwidth(8.4)
    weak = {f"{name}_error": label for name, label in WEAK_ERRORS.items()}
    for axes, study, names, quantity in (
        (left, losses, ENTROPIES, "entropy per site"),
        (right, errors, weak, f"|weak error| at $t$ = {float(errors.time):g}"),
    ):
        for index, ((name, label), look) in enumerate(zip(names.items(), _VARIANTS, strict=False)):
            fit = slope_of(study, name, "model.shape")
            sites, aside = study["model.shape"], _APART * (index - 1) * (axes is right)
            marks.bars(
                axes, sites, study, name, look, f"{label}{_UNITS.get(name, '')}: slope {fit}", aside
            )
        marks.log_ticks(axes, study["model.shape"])
        axes.set(xlabel="sites $N$", ylabel=quantity, ylim=(0, 1.45 * axes.get_ylim()[1]))
        axes.set_title(f"ml:  {marks.setting(study, 'N')},  $q = {parameter(study, 'q')}$", size=8)
        axes.ticklabel_format(axis="y", style="plain")
        axes.legend(loc="upper right", handlelength=3)
    return figure


def weak_error(statistics: Statistics) -> Figure:
    errors = _magnitudes(at_the_end(statistics["weak_error_by_cell"]))
    figure, all_axes = panels(3, sharey=True)
    figure.set_figheight(3.7)
    for axes, (name, label) in zip(all_axes, WEAK_ERRORS.items(), strict=True):
        for names, point in grid_points(errors, ["method"]):
            method = names["method"]
            aside = _APART * (0.5 if method == "cgmc" else -0.5)
            _against_cell(axes, point, f"{name}_error", METHODS[method], method, aside)
        axes.set_title(label)
        axes.legend(**_BELOW)
    all_axes[0].set_ylabel(f"|weak error| at $t$ = {float(errors.time):g}")
    figure.suptitle(marks.setting(errors))
    return figure


def rejection(statistics: Statistics) -> Figure:
    name = "rejection_probability"
    by_strength, by_cell = statistics["rejection_by_strength"], statistics["rejection_by_cell"]
    figure, (left, right) = panels(2)
    figure.set_size_inches(8.4, 3.9)
    for labels, point in grid_points(by_strength, ["method"]):
        marks.bars(left, point[STRENGTH], point, name, METHODS[labels["method"]], labels["method"])
    left.set(xlabel="short-range strength $K$", ylabel="rejection probability", ylim=(0, 1.02))
    left.set_title(f"$q$ = {by_strength.q.max().item():g}")
    left.legend(**_BELOW)
    for labels, point in grid_points(by_cell, ["method", STRENGTH]):
        if point[name].any():  # ml rejects nothing without K
            look = METHODS[labels["method"]]._replace(linestyle=LINES[labels[STRENGTH] == 0])
            _against_cell(
                right, point, name, look, f"{labels['method']}, $K$ = {labels[STRENGTH]:g}"
            )
    right.set_ylabel("rejection probability")
    right.legend(**_BELOW, handlelength=4)
    figure.suptitle(marks.setting(by_strength, "K"))
    return figure


def error_by_cost(statistics: Statistics) -> Figure:
    errors = statistics["method_error"]
    figure = Figure(figsize=(5.8, 4.4))
    axes, strip = figure.subplots(2, sharex=True, height_ratios=(10, 1))
    for labels, point in grid_points(errors, ["method"]):
        cost = nanoseconds_per_event(statistics["method_cost"].sel(labels))
        look = METHODS[labels["method"]]
        marks.bars(axes, cost, point, "entropy_rate", look, labels["method"])
        for index, (q, x, y) in enumerate(
            zip(point.q.values, cost, point.entropy_rate, strict=True)
        ):
            # All but the ends of cgmc's row lie too close together to label.
            if labels["method"] == "ml" or index in (0, len(cost) - 1):
                offset = (6, 1) if labels["method"] == "ml" else (0, 6)
                axes.annotate(
                    f"$q$ = {q}",
                    (x, y),
                    offset,
                    textcoords="offset points",
                    size=7,
                    color=look.color,
                )
    exact = nanoseconds_per_event(statistics["method_cost_exact"]).to_series()
    for method, cost in exact.items():
        strip.plot(
            cost, 0, label=method, markersize=6, **METHODS[method]._replace(linestyle="")._asdict()
        )
    strip.set(xscale="log", xlabel="CPU time per event (ns)", ylim=(-1, 1))
    strip.set_yticks([0], ["exact: 0"])
    axes.set(yscale="log", ylabel=f"entropy rate per site{marks.RATE}", title=marks.setting(errors))
    axes.margins(y=0.1)
    handles = [*axes.get_legend_handles_labels()[0], *strip.lines]
    axes.legend(handles=handles, loc="upper right")
    return figure
