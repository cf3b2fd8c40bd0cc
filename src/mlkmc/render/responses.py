"""The panels of sensitivities: every step with its interval, and hollow where lost in noise."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mlkmc.analysis.grid import grid_points, label_dims, swept_dims
from mlkmc.analysis.measures import is_noise, margin_of, of_products, worth_showing
from mlkmc.render import marks
from mlkmc.render.style import GREY, SPECIES
from mlkmc.render.words import with_heading

_MOST_STEPS, _MOST_LINES, _MOST_PARTS = 20, 5, 9
_FLAT = 0.005
_WIDEST = 2.0  # noise may not stretch an axis further than this, or than the resolved values


def parts_of(statistics: xr.Dataset, names: Sequence[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """One for each process, gas or species that responds, all with the same steps."""
    statistics = worth_showing(of_products(statistics), names[0])
    if swept_dims(statistics):
        statistics = strongest_steps(statistics, names[0], _MOST_LINES)
    for name in names:
        shown = (
            statistics.drop_sel(species="empty", errors="ignore")
            if statistics.sizes.get("species", 0) > 1
            else statistics
        )
        dims = [dim for dim in label_dims(shown, name) if dim != "step"]
        dims += sorted(swept_dims(shown), key=shown.sizes.__getitem__)[:-1]
        for labels, part in itertools.islice(grid_points(shown, dims), _MOST_PARTS):
            if name == names[0] or (abs(part[name]) > _FLAT).any():
                words = (
                    v if isinstance(v, str) else f"{marks.short_name(k)} = {v:g}"
                    for k, v in labels.items()
                )
                yield name, with_heading(part, name, list(words))


def strongest_steps(statistics: xr.Dataset, name: str, most: int) -> xr.Dataset:
    """Those that surely matter most anywhere, and then those that may, in the order of writing."""
    size = abs(statistics[name]).fillna(0)
    sure = (size - margin_of(statistics, name)).clip(0).fillna(0) + 1e-6 * size
    rank = sure.max([dim for dim in sure.dims if dim != "step"]).values
    return statistics.isel(step=np.sort(np.argsort(-rank, kind="stable")[:most]))


def span_of(statistics: xr.Dataset, name: str) -> tuple[float, float]:
    values, margin = statistics[name], margin_of(statistics, name).fillna(0)
    resolved = values.where(~is_noise(statistics, name), 0).fillna(0)
    low = max(float((values - margin).fillna(0).min()), min(1.3 * float(resolved.min()), -_WIDEST))
    high = min(float((values + margin).fillna(0).max()), max(1.3 * float(resolved.max()), _WIDEST))
    room = 0.06 * (max(high, 0) - min(low, 0)) or 0.1
    return min(low, 0) - room, max(high, 0) + room


def noise_key() -> Any:
    return marks.key("lost in noise", marker="o", markerfacecolor="white", linestyle="")


def draw_steps(statistics: xr.Dataset, name: str, axes: Axes) -> None:
    """One grid point, with a row for each step."""
    shown, color = strongest_steps(statistics, name, _MOST_STEPS), SPECIES[0].color
    values, lost = shown[name].values, is_noise(shown, name).values
    rows = np.arange(len(values))
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.errorbar(values, rows, None, margin_of(shown, name), "o", color=color, elinewidth=0.8)
    axes.plot(values[lost], rows[lost], "o", color=color, markerfacecolor="white", zorder=3)
    labels = [marks.label_of({"step": step}) for step in shown.step.values.tolist()]
    axes.set_yticks(rows, labels, size=7 if len(rows) > 8 else None)
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlim=span_of(shown, name))
    if len(rows) < statistics.sizes["step"]:
        axes.set_title(f"the strongest {len(rows)} of {statistics.sizes['step']} steps")
