"""An animation of a result's snapshots."""

import itertools
import math

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from mlkmc.analysis.grid import grid_points, loop_dim
from mlkmc.checks import InputError
from mlkmc.render import marks
from mlkmc.render.snapshots import snapshot, species_keys
from mlkmc.render.style import literal

_MOST_PANELS, _MOST_FRAMES = 9, 200


def _moments(states: xr.DataArray) -> list[tuple[str, dict[str, int]]]:
    """The caption and the position of each frame."""
    if "branch" not in states.dims:
        return [(f"$t$ = {time:g}", {"time": i}) for i, time in enumerate(states.time.values)]
    dim = loop_dim(states)
    name = "$h$" if dim == "h" else literal(states[dim].long_name)
    values = list(enumerate(states[dim].values))
    return [
        (f"{name} = {value:g}, {word}", {"branch": branch, dim: i})
        for branch, word, order in ((1, "falling", -1), (0, "rising", 1))
        for i, value in values[::order]
    ]


def frames_of(statistics: xr.Dataset) -> list[Image.Image]:
    """The first sample of each of the first few grid points, side by side."""
    if "state" not in statistics or not {"time", "branch"} & set(statistics.state.dims):
        raise InputError(
            "an animation needs snapshots; run trajectories or hysteresis with snapshots: true"
        )
    points = list(itertools.islice(grid_points(statistics), _MOST_PANELS))
    moments = [each for each in _moments(statistics.state) if statistics.state[each[1]].min() >= 0]
    if not moments:
        raise InputError("has no snapshot that every run reached within its budget")
    moments = moments[:: math.ceil(len(moments) / _MOST_FRAMES)]
    rows, columns = math.ceil(len(points) / 3), min(len(points), 3)
    figure = Figure(figsize=(2.8 * columns, 2.9 * rows + 0.3), dpi=100)
    canvas, redraws = FigureCanvasAgg(figure), []
    for index, (labels, point) in enumerate(points, 1):
        axes = figure.add_subplot(rows, columns, index)
        redraws.append(snapshot(axes, point, point.state.isel(moments[0][1])))
        axes.set_title(marks.label_of(labels))
    if keys := species_keys(statistics.state):
        figure.legend(handles=keys, loc="outside lower center", ncols=min(2 * columns + 1, 6))
        figure.set_figheight(figure.get_figheight() + 0.2 * (len(keys) // min(2 * columns + 1, 6)))
    frames = []
    for caption, position in moments:
        figure.suptitle(caption)
        for redraw, (_, point) in zip(redraws, points, strict=True):
            redraw(point.state.isel(position))
        canvas.draw()
        figure.set_layout_engine("none")  # the panels must not shift as the caption changes
        frames.append(
            Image.fromarray(np.asarray(canvas.buffer_rgba()))
            .convert("RGB")
            .quantize(128 if keys else 8)
        )
    return frames
