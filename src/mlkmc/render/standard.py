"""The standard figure of any result, whatever its experiment and its sweep."""

import io
import json
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlkmc.analysis.grid import LABELS, swept_dims
from mlkmc.analysis.measures import is_by_step
from mlkmc.checks import InputError, as_list, suggestion
from mlkmc.formats.writers import WRITERS
from mlkmc.render.animation import frames_of
from mlkmc.render.choice import Panel, named_panels, panels_of, panels_of_any
from mlkmc.render.legends import Keys, add_layer, layers_in, place_legends
from mlkmc.render.marks import label_of
from mlkmc.render.panels import add_title, marks_in
from mlkmc.render.style import house_style, literal, panels, save
from mlkmc.render.summary import summary_table
from mlkmc.render.tables import TABLE

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
Variables = str | Sequence[str] | None
_NEEDS = {
    "arrhenius": "a turnover or a diffusion, at three or more values of model.temperature",
    "event_frequency": "a steady state, or a system's trajectories",
    "dominant_species": "a system's coverages, over two swept numbers",
    "free_energy": "a route: give one to plot, or in the study",
}


class _NotebookFigure(Figure):
    """It shows itself in a notebook, where a plain one would need pyplot's back end."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


def _chosen(statistics: xr.Dataset, variable: Variables) -> list[Panel]:
    if isinstance(variable, list | tuple):
        return [panel for each in variable or [None] for panel in _chosen(statistics, each)]
    statistics = statistics.squeeze([d for d in swept_dims(statistics) if statistics.sizes[d] == 1])
    chosen = panels_of(statistics)
    if variable is None and not chosen:
        raise InputError("has none of the variables that its figure shows; plot the whole result")
    if variable is None:
        return chosen
    if not isinstance(variable, str):
        raise InputError(f"must be a name, or a list of them; got {variable!r:.80}", "variable")
    named = named_panels(statistics)
    if variable in named and variable not in statistics:
        return named[variable]
    if own := [panel for panel in chosen if panel.variable == variable]:
        return own
    names = [str(name) for name, each in statistics.items() if each.dtype.kind in "biuf"]
    if variable in names:
        return panels_of_any(statistics, variable)
    if variable in _NEEDS:
        raise InputError(f"{variable} needs {_NEEDS[variable]}", "variable")
    known = [*named, *(name for name in names if not name.endswith(("_stderr", "_low", "_high")))]
    raise InputError(f"no panel shows {variable!r}; {suggestion(variable, known)}", "variable")


def _draw(chosen: Sequence[Panel], all_axes: Sequence[Axes]) -> list[tuple[Axes, Keys]]:
    drawn = []
    rows: dict[object, list[Axes]] = {}
    for panel, axes in zip(chosen, all_axes, strict=False):
        drawn.append((axes, panel.draw(axes)))
        add_title(axes, panel.title)
        rows[panel.row] = [*rows.get(panel.row, []), axes]
    rows.pop(None, None)
    for row in rows.values():
        limits = [axes.get_ylim() for axes in row]
        scales = {axes.get_yscale() for axes in row}
        for axes in row:
            axes.set_yscale("log" if "log" in scales and np.min(limits) > 0 else "linear")
            axes.set_ylim(np.min(limits), np.max(limits))
    return drawn


def _columns(chosen: Sequence[Panel]) -> int:
    """A row for each set of multiples, if they are few."""
    multiples = max(Counter(panel.row for panel in chosen if panel.row).values(), default=0)
    return 2 if len(chosen) == 4 else multiples if 1 < multiples <= 4 else min(len(chosen), 3)


def _title(statistics: xr.Dataset) -> str:
    """With the point that was selected, if any."""
    title = literal(statistics.attrs.get("title", statistics.attrs["experiment"]))
    named = (*json.loads(statistics.attrs.get("sweep", "[]")), *LABELS, "sample")
    given = (dim for dim in named if dim in statistics.coords)
    single = {dim: statistics[dim].item() for dim in given if statistics[dim].size == 1}
    single = {k: v for k, v in single.items() if k not in LABELS or k not in statistics.dims}
    return title + f"; {label_of(single)}" * bool(single)


def standard_figure(
    statistics: xr.Dataset, variable: Variables = None, kind: type[Figure] = Figure
) -> Figure:
    chosen = _chosen(statistics, variable)
    columns = _columns(chosen)
    figure, all_axes = panels(columns, math.ceil(len(chosen) / columns), kind)
    for axes in all_axes[len(chosen) :]:
        axes.set_axis_off()
    if is_by_step(statistics) or {"event_frequency", "free_energy"} & {
        each.variable for each in chosen
    }:
        figure.set_size_inches(figure.get_size_inches() * 1.25)  # the names of steps need room
    place_legends(figure, _draw(chosen, all_axes), columns)
    if marked := {str(line.get_label()): line for axes in all_axes for line in marks_in(axes)}:
        across = min(len(marked), 3)
        figure.legend([*marked.values()], [*marked], loc="outside lower center", ncols=across)
        figure.set_figheight(figure.get_figheight() + 0.25 * math.ceil(len(marked) / 3))
    figure.suptitle(_title(statistics), wrap=True, size=10)
    return figure


def figure_for_python(
    statistics: xr.Dataset, given: Any, variable: Variables, label: str | None
) -> Figure:
    """In the house style on a figure of its own, or in the user's on the `given` axes."""
    statistics = statistics.assign_attrs(
        {"label": literal(str(label))} if label is not None else {}
    )
    if given is None:
        with house_style(_words_of(statistics)):
            figure = standard_figure(statistics, variable, _NotebookFigure)
            for axes in figure.axes:  # a tick takes its style when it is first asked for
                axes.get_xticklabels(which="both"), axes.get_yticklabels(which="both")
        return figure
    all_axes = list(np.ravel(np.array(given, object)))
    if not all_axes or not all(isinstance(axes, Axes) for axes in all_axes):
        raise InputError(f"must be Matplotlib axes, or a list of them; got {given!r:.80}", "ax")
    layer = len(layers_in(all_axes[0]))
    chosen = _chosen(statistics.assign_attrs(layer=layer), variable)
    for axes, keys in _draw(chosen, all_axes):
        add_layer(axes, keys + marks_in(axes))
    return all_axes[0].figure.figure  # past any subfigure


def _words_of(statistics: xr.Dataset) -> str:
    """The text that the user chose."""
    texts = (each for each in statistics.coords.values() if each.dtype.kind in "UO")
    words = [*statistics.dims, *(label for each in texts for label in np.ravel(each))]
    keys = ("title", "marks", "label", "labels", "system", "route")
    return " ".join(map(str, [*words, *statistics, *(statistics.attrs.get(k, "") for k in keys)]))


def write_standard(
    statistics: xr.Dataset, paths: Sequence[Path], variable: Variables = None
) -> None:
    """The figure, the animation or the summary table, by each path's suffix."""
    for path in paths:
        suffix = path.suffix.lower()
        if variable and suffix == ".gif":
            raise InputError("is for a picture or a table", "variable")
        if suffix in TABLE:
            summary_table(statistics, as_list(variable or [])).write(path)
        elif suffix in (*_PICTURES, ".gif"):
            with house_style(_words_of(statistics)):
                is_film = suffix == ".gif"
                save(
                    frames_of(statistics) if is_film else standard_figure(statistics, variable),
                    [path],
                )
        else:
            known = ", ".join((*_PICTURES, ".gif", *WRITERS, *TABLE))
            raise InputError(f"has an unknown format; end the name in {known}", file=str(path))
