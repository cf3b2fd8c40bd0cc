"""The marks that figures are made of. Each draws one grid point of a statistics dataset."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from mlkmc.analysis.grid import grid_points, loop_dim, parameter, potential_of, shape_of, shown_as
from mlkmc.analysis.measures import is_noise
from mlkmc.render.style import GREY, Look, literal

SOLVED: dict[str, Any] = {"linewidth": 4.5, "alpha": 0.25}  # every exact curve is wide and pale
TIME, RATE = " ($1/d_0$)", " ($d_0$)"  # the paper's units
_NAMES = {"nearest_neighbour": "", "curie_weiss": " (Curie–Weiss)"}


def curve(axes: Axes, x: Any, point: xr.Dataset, name: str, look: Look, label: str = "") -> None:
    """A line with its 95% band, and a few markers."""
    low, high = (point.get(f"{name}_{end}", point[name]) for end in ("low", "high"))
    axes.fill_between(x, low, high, color=look.color, alpha=0.2, linewidth=0)
    # Staggered, so that the markers of curves that coincide do not hide each other.
    step = max(len(x) // 12, 1)
    first = len(axes.collections) * max(step // 3, 1) % step
    axes.plot(x, point[name], label=label, markevery=(first, step), **look._asdict())


def bars(
    axes: Axes, x: Any, point: xr.Dataset, name: str, look: Look, label: str = "", aside: float = 0
) -> None:
    """Joined points with their 95% intervals, drawn so many points `aside` of another series."""
    margin = None
    if f"{name}_low" in point:
        margin = np.abs([np.ravel(point[f"{name}_{end}"] - point[name]) for end in ("low", "high")])
    style, lost = {"elinewidth": 0.8, "capsize": 2, **look._asdict()}, is_noise(point, name)
    drawn = [axes.errorbar(x, point[name].where(~lost), margin, label=label, **style)]
    if lost.any():  # hollow, pale and not joined
        style |= {"linestyle": "", "markerfacecolor": "white", "alpha": 0.55}
        drawn += [axes.errorbar(x, point[name].where(lost), margin, **style)]
    if aside:
        axes.get_xlim(), axes.get_ylim()  # the limits go by the data, before it is moved
        moved = axes.transData + ScaledTranslation(aside / 72, 0, axes.figure.dpi_scale_trans)
        for artist in (artist for each in drawn for artist in each.get_children()):
            artist.set_transform(moved)


def solved_line(axes: Axes, x: Any, y: Any, color: Any) -> bool:
    """An exact curve, if there is one."""
    if y is None or not np.isfinite(y).all():
        return False
    axes.plot(x, y, color=color, zorder=0, **SOLVED)
    return True


def key(label: str, color: Any = GREY, **look: Any) -> Line2D:
    """A legend entry that explains a convention."""
    return Line2D([], [], label=label, color=color, **look)


def loop(
    axes: Axes, point: xr.Dataset, look: Look, label: str, size: float = 4, name: str = "coverage"
) -> None:
    """Both branches of a sweep, with an arrow on the steepest step of each."""
    dim, is_share = loop_dim(point), shown_as(point, name).scale == "share"
    for way, face, line in (("up", look.color, "-"), ("down", "white", "--")):
        branch = point.sel(branch=way)
        h, coverage = branch[dim].values, branch[name].values
        band = [branch.get(f"{name}_{end}", coverage) for end in ("low", "high")]
        low, high = np.clip(band, 0, 1) if is_share else band
        axes.fill_between(h, low, high, color=look.color, alpha=0.18, linewidth=0)
        axes.plot(
            h,
            coverage,
            label=label if way == "up" else "",
            markerfacecolor=face,
            markersize=size,
            linewidth=0.9,
            **look._replace(linestyle=line)._asdict(),
        )
        if is_share and len(h) > 1 and np.abs(np.diff(coverage)).max() > 0.1:
            first = int(np.abs(np.diff(coverage)).argmax())
            ends = np.array([h[first : first + 2], coverage[first : first + 2]]).T
            start, end = ends if way == "up" else ends[::-1]
            axes.annotate(
                "",
                tuple(0.4 * start + 0.6 * end),
                tuple(0.5 * start + 0.5 * end),
                arrowprops={"arrowstyle": "->", "color": look.color, "mutation_scale": 16},
            )
    axes.set(
        xlabel="field $h$ ($kT$)" if dim == "h" else literal(point[dim].long_name), ylabel=name
    )
    if is_share:
        axes.set_ylim(-0.03, 1.03)


def sweep_keys(name: str = "$h$ ") -> list[Line2D]:
    return [
        key(name + r"rising $\rightarrow$", marker="o", linewidth=0.9),
        key(name + r"falling $\leftarrow$", marker="o", mfc="white", linestyle="--", linewidth=0.9),
    ]


def infinite_chain(axes: Axes, point: xr.Dataset, color: Any) -> bool:
    """Kardar's curve, if it applies: a wide pale line, dotted where it is unstable."""
    if "limit_h" not in point or not np.isfinite(point.limit_h).all():
        return False
    h, coverage = point.limit_h.values, point.limit_coverage.values
    stable, limits = np.gradient(h) < 0, axes.get_xlim()
    axes.plot(np.where(stable, h, np.nan), coverage, color=color, zorder=0, **SOLVED)
    axes.plot(np.where(stable, np.nan, h), coverage, ":", color=color, lw=1, alpha=0.7, zorder=0)
    axes.set_xlim(limits)
    return True


def short_name(dim: str) -> str:
    """A swept key, as an axis or a legend gives it."""
    return dim.removeprefix("model.").removeprefix("parameters.")


def label_of(labels: dict[str, Any]) -> str:
    """A grid point in words. A label that is text already speaks for itself."""
    parts = (
        value if isinstance(value, str) else f"{short_name(dim)} = {value:g}"
        for dim, value in labels.items()
    )
    return literal(textwrap.shorten(", ".join(parts), 70, placeholder="…"))


def log_ticks(axes: Axes, values: ArrayLike, labels: list[str] | None = None) -> None:
    """A logarithmic x axis with a tick at each value."""
    ticks = np.asarray(values, float)
    axes.set_xscale("log")
    axes.set_xticks(ticks, labels or [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def setting(statistics: xr.Dataset, *omitted: str) -> str:
    """The model's parameters at the first grid point, as a title."""
    point = next(grid_points(statistics))[1]
    parts = {"N": r" \times ".join(map(str, shape_of(point)))}
    notes = {}
    for symbol, name in (("K", "short"), ("J", "long")):
        if "strength" in (potential := potential_of(point, name)):
            parts[symbol] = f"{potential['strength']:g}"
            kind = potential["kind"].replace("_", " ") if "kind" not in omitted else ""
            details = [kind] * bool(kind)
            if "radius" in potential and "L" not in omitted:
                details.append(f"{'$L$ =' if name == 'long' else 'radius'} {potential['radius']:g}")
            notes[symbol] = _NAMES.get(potential["kind"], f" ({', '.join(details)})")
    if "h" not in point.dims:
        parts["h"] = f"{parameter(point, 'h'):g}"
    for symbol, name in (("d_1", "diffusion"), ("k_r", "reaction")):
        if parameter(point, name):
            parts[symbol] = f"{parameter(point, name):g}"
    return ",  ".join(
        f"${symbol} = {value}${notes.get(symbol, '')}"
        for symbol, value in parts.items()
        if symbol not in omitted
    )
