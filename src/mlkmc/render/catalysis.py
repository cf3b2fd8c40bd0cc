"""The panels of a mechanism: its event frequencies, its dominant species, and its free energies."""

import json
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from mlkmc.analysis.grid import system_of
from mlkmc.analysis.measures import at_the_end, margin_of
from mlkmc.checks import ResultWarning, located
from mlkmc.lattice.arrays import Array
from mlkmc.models.fields import REVERSE
from mlkmc.render import marks
from mlkmc.render.legends import Keys
from mlkmc.render.panels import add_title, map_axes, note_the_time
from mlkmc.render.snapshots import colours_of
from mlkmc.render.style import GREY, SPECIES, literal
from mlkmc.render.words import with_unit
from mlkmc.theory.free_energy import adsorbates_along, steps_along, with_products

MOST_STEPS, _PALE = 24, 0.45
_BARS = {"forward": "#0072B2", "back": "#56B4E9", "net forward": "#D55E00", "net back": "#E69F00"}


def _steps(point: xr.Dataset) -> list[tuple[int, int]]:
    """Each step's process, and the one that undoes it or -1."""
    names = point.process.values.tolist()
    back = np.array(
        [names.index(each) if each in names else -1 for each in np.char.add(names, REVERSE)]
    )
    if "undone_by" in point:
        given = np.array([names.index(n) if n in names else -1 for n in point.undone_by.values])
        back = np.where(given > np.arange(len(names)), given, back)
    return [(one, int(other)) for one, other in enumerate(back) if one not in back]


def _frequencies(point: xr.Dataset) -> tuple[Array, Array, str]:
    """With their margins, and then a 0 for no process. A run in time has its counts so far."""
    name = "frequency" if "frequency" in point else "occurrences"
    words = "events per cell" if name == "frequency" else "events"
    values, margins = np.append(point[name], 0), np.append(margin_of(point, name), 0)
    return values, margins, with_unit(point, words, point[name].units)


def draw_event_frequencies(statistics: xr.Dataset, _: str, axes: Axes) -> Keys:
    point = at_the_end(statistics)
    (values, margins, label), (one, other) = _frequencies(point), np.transpose(_steps(point))
    net, net_margins = values[one] - values[other], np.full(len(one), np.nan)
    if "net_frequency" in point:
        net, net_margins = (
            point.net_frequency.values[one],
            margin_of(point, "net_frequency").values[one],
        )
    elif "scale" in point and "frequency" in point:  # each way was corrected on its own
        net = np.where(other < 0, net, np.nan)
    is_net = np.abs(net) > np.nan_to_num(net_margins)
    order = np.lexsort((-values[one], -np.abs(net) * is_net))
    shown, rows = np.sort(order[:MOST_STEPS]), np.arange(min(len(one), MOST_STEPS))
    bars = {
        "forward": (values[one], margins[one], -1),
        "back": (values[other], margins[other], 0),
        "net forward": (net * is_net * (net > 0), net_margins, 1),
        "net back": (-net * is_net * (net < 0), net_margins, 1),
    }
    every = np.concatenate([each[shown] for each, _, _ in bars.values()])
    low, high = (
        (np.min(every[every > 0]) / 5, np.nanmax(every) * 3) if (every > 0).any() else (0.1, 1)
    )
    keys = []
    for name, (sizes, errors, place) in bars.items():
        if (has := sizes[shown] > 0).any():
            look: dict[str, Any] = {"color": _BARS[name], "error_kw": {"elinewidth": 0.6}}
            axes.barh(
                rows[has] + 0.26 * place, sizes[shown][has], 0.26, xerr=errors[shown][has], **look
            )
            keys.append(Patch(color=_BARS[name], label=name))
    names = [marks.label_of({"step": name}) for name in point.process.values[one[shown]].tolist()]
    axes.set_yticks(rows, names, size=7 if len(rows) > 8 else None)
    axes.set(xscale="log", xlim=(low, high), ylim=(len(rows) - 0.4, -0.6), xlabel=label)
    if len(rows) < len(one):
        add_title(axes, f"the {len(rows)} of {len(one)} steps with most net flux")
    note_the_time(axes, point, "occurrences")
    return keys


def draw_dominant_species(statistics: xr.Dataset, _: str, axes: Axes) -> Keys:
    """Over two swept numbers. It is pale where most sites are empty."""
    final, edges = map_axes(at_the_end(statistics), axes)
    coverage = final.coverage.drop_sel(species="empty", errors="ignore").transpose(..., "species")
    total, names = coverage.sum("species").values, coverage.species.values.tolist()
    most = np.ma.masked_array(coverage.fillna(0).values.argmax(axis=-1), total <= 0)
    colours = colours_of(final)
    palette = ListedColormap([colours.get(name, GREY) for name in names])
    alpha = np.where(total < 0.5, _PALE, 1.0) * (total > 0)
    axes.pcolormesh(*edges, most, cmap=palette, vmin=-0.5, vmax=len(names) - 0.5, alpha=alpha)
    pale = "\npale where most sites are empty" * bool((alpha == _PALE).any())
    axes.set(title="dominant species" + pale, facecolor="white")
    note_the_time(axes, final, "coverage")
    present = np.unique(most.compressed())
    return [Patch(fc=palette(n), ec=GREY, lw=0.4, label=literal(names[n])) for n in present]


def _state_in_words(names: Sequence[str], counts: Array) -> str:
    """Such as 2 O* + CO*. A star alone is the clean surface."""
    terms = [
        f"{count} " * int(count > 1) + name + "*" * ("*" not in name)
        for name, count in zip(names, counts, strict=True)
        if count
    ]
    return literal(textwrap.shorten(" + ".join(terms) or "*", 40, placeholder="…"))


def _write_energy(axes: Axes, place: float, energy: float, points_up: int, **look: Any) -> None:
    text, offset = f"{energy:z.2f}".replace("-", "−"), (0, points_up)
    axes.annotate(
        text, (place, energy), offset, "data", "offset points", ha="center", size=7, **look
    )


def draw_free_energies(statistics: xr.Dataset, _: str, axes: Axes) -> Keys:
    route, colour = (
        json.loads(statistics.attrs["route"]),
        SPECIES[statistics.attrs.get("layer", 0) % 10].color,
    )
    with located("route"), warnings.catch_warnings(action="ignore", category=ResultWarning):
        system, absent = with_products(system_of(statistics))
        steps = steps_along(system, route)
    levels = np.cumsum([0, *(step.change for step in steps)])
    rise = (1 - np.cos(np.linspace(0, np.pi, 20))) / 2
    for place, level in enumerate(levels):
        axes.plot([place - 0.18, place + 0.18], [level] * 2, color=colour, linewidth=2.5)
        if np.isfinite(level):
            _write_energy(axes, place, level, -4, va="top")
    for place, (step, start, end) in enumerate(zip(steps, levels, levels[1:], strict=False)):
        if np.isfinite(top := start + step.barrier):
            heights = np.append(start + (top - start) * rise, top + (end - top) * rise)
            axes.plot(
                np.linspace(place + 0.18, place + 0.82, 40), heights, color=colour, linewidth=0.9
            )
            _write_energy(axes, place + 0.5, top, 2, color=GREY)
    names = [literal(textwrap.shorten(name, 40, placeholder="…")) for name in route]
    axes.set_xticks(
        np.arange(len(route)) + 0.5, names, rotation=30, ha="right", rotation_mode="anchor"
    )
    states = [_state_in_words(system.rules.keys.names, each) for each in adsorbates_along(steps)]
    axes.secondary_xaxis("top").set_xticks(
        np.arange(len(levels)), states, rotation=30, ha="left", rotation_mode="anchor", size=7
    )
    axes.set_ylabel(with_unit(statistics, "free energy", "energy"))
    axes.margins(y=0.12)
    words = [] if system.temperature is None else [f"{system.value_of('temperature'):g} K"]
    words += [f"with {literal(', '.join(absent))} at 1 bar"] * bool(absent)
    add_title(axes, ", ".join(words))
    return [marks.key(statistics.attrs["label"], colour)] if "label" in statistics.attrs else []
