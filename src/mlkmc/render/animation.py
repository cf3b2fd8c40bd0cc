"""An animation of a result's snapshots."""

import itertools
import math

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from mlkmc.analysis.grid import grid_points
from mlkmc.checks import InputError
from mlkmc.render import marks

_MOST_PANELS, _MOST_FRAMES = 9, 200


def _moments(states: xr.DataArray) -> list[tuple[str, dict[str, int]]]:
    """The caption and the position of each frame."""
    if "branch" not in states.dims:
        return [(f"$t$ = {time:g}", {"time": i}) for i, time in enumerate(states.time.values)]
    fields = list(enumerate(states.h.values))
    return [(f"$h$ = {h:g}, falling", {"branch": 1, "h": i}) for i, h in fields[::-1]] + [
        (f"$h$ = {h:g}, rising", {"branch": 0, "h": i}) for i, h in fields
    ]


def frames_of(statistics: xr.Dataset) -> list[Image.Image]:
    """The first sample of each of the first few grid points, side by side."""
    if "state" not in statistics or not {"time", "branch"} & set(statistics.state.dims):
        raise InputError("an animation needs snapshots; run the study with snapshots: true")
    points = list(itertools.islice(grid_points(statistics), _MOST_PANELS))
    moments = _moments(statistics.state)
    moments = moments[:: math.ceil(len(moments) / _MOST_FRAMES)]
    rows, columns = math.ceil(len(points) / 3), min(len(points), 3)
    figure = Figure(figsize=(2.8 * columns, 2.9 * rows + 0.3), dpi=100)
    canvas, images = FigureCanvasAgg(figure), []
    for index, (labels, point) in enumerate(points, 1):
        axes = figure.add_subplot(rows, columns, index)
        images.append(marks.snapshot(axes, point.state.isel(moments[0][1])))
        axes.set_title(marks.label_of(labels))
    frames = []
    for caption, position in moments:
        figure.suptitle(caption)
        for image, (_, point) in zip(images, points, strict=True):
            image.set_data(marks.picture_of(point.state.isel(position)))
        canvas.draw()
        figure.set_layout_engine("none")  # the panels must not shift as the caption changes
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(8))
    return frames
