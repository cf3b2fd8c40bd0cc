"""Pictures of states: a Model's as pixels, and a system's at its sites' true positions."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from scipy.spatial import KDTree

from mlkmc.analysis.grid import parameter
from mlkmc.lattice.arrays import AXES, Array
from mlkmc.render.style import EMPTY_SITE, GREY, OCCUPANCY, SPECIES, literal

Redraw = Callable[[xr.DataArray], Any]
_MOST_DISCS = 300  # along a side; a larger lattice shows its corner


def _colours(state: xr.DataArray) -> dict[str, Any]:
    names = json.loads(state.attrs["species"])
    colours = [look.color for look in SPECIES]
    if len(names) > len(colours) + 1:
        colours = list(colormaps["turbo"](np.linspace(0.05, 0.95, len(names) - 1)))
    return dict(zip(names, [EMPTY_SITE, *colours], strict=False))


def species_keys(state: xr.DataArray) -> list[Patch]:
    """A legend's entries; none for a Model."""
    colours = _colours(state) if "species" in state.attrs else {}
    return [
        Patch(fc=colour, ec=GREY, lw=0.4, label=literal(name)) for name, colour in colours.items()
    ]


def _picture(state: xr.DataArray) -> Array:
    """A plane, the middle plane of a box, or a chain: alone, or against time."""
    if "z" in state.dims:
        state = state.isel(z=state.sizes["z"] // 2)
    if "site" in state.dims:
        return state.values.reshape(-1, state.sizes["x"] * state.sizes["site"])
    return state.values.T if "y" in state.dims else np.atleast_2d(state.values)


def _layer(state: xr.DataArray) -> xr.DataArray:
    """The middle layer of cells."""
    state = state.isel(z=[state.sizes["z"] // 2]) if "z" in state.dims else state
    return state.head(dict.fromkeys(("x", "y"), _MOST_DISCS))


def _discs(axes: Axes, point: xr.Dataset, state: xr.DataArray, look: dict[str, Any]) -> Redraw:
    vectors, positions = (
        np.array(json.loads(parameter(point, n))) for n in ("vectors", "positions")
    )
    layer = _layer(state)
    cells = np.meshgrid(*(layer[axis].values for axis in AXES[: len(vectors)]), indexing="ij")
    places = ((np.stack(cells, axis=-1) @ vectors)[..., None, :] + positions).reshape(-1, 3)
    # Seen from above the plane of the first two vectors, with the first to the right.
    frame, signs = np.linalg.qr(np.transpose([*vectors[:2], np.cross(*vectors[:2])]))
    places = places @ (frame * np.sign(np.diag(signs)))
    order = np.argsort(places[:, 2], kind="stable")
    seen = np.unique((places[:, :2] / (unit := np.abs(vectors).max())).round(6), axis=0) * unit
    size = KDTree(seen).query(seen, 2)[0][:, 1].min() if len(seen) > 1 else 1.0
    discs = EllipseCollection(
        size,
        size,
        0,
        units="xy",
        offsets=places[order, :2],
        offset_transform=axes.transData,
        **look,
    )
    discs.set(rasterized=len(places) > 4000, linewidth=0)
    axes.add_collection(discs)
    low, high = places[:, :2].min(axis=0) - size / 2, places[:, :2].max(axis=0) + size / 2
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.spines[:].set_visible(False)
    if len(vectors) == 2 and np.ptp(places[:, 2]) > size / 2:
        axes.set_xlabel("all layers, seen from above")
    if layer.size < state.size:
        axes.set_xlabel("one layer of cells" if "z" in state.dims else "a corner of the lattice")
    return lambda state: discs.set_array(_layer(state).values.ravel()[order])


def snapshot(axes: Axes, point: xr.Dataset, state: xr.DataArray) -> Redraw:
    """Draw one of a grid point's states, and return what draws another in its place."""
    axes.spines[:].set_visible(True)
    axes.set(xticks=[], yticks=[])
    look: dict[str, Any] = {"cmap": OCCUPANCY, "norm": Normalize(0, 1)}
    if "species" in state.attrs:
        colours = list(_colours(state).values())
        look = {"cmap": ListedColormap(colours), "norm": Normalize(-0.5, len(colours) - 0.5)}
        if "y" in state.dims:
            redraw = _discs(axes, point, state, look)
            redraw(state)
            return redraw
    if "time" in state.dims:
        axes.set(xlabel="site", ylabel=r"output times $\rightarrow$")
    aspect: Any = "equal" if "y" in state.dims else "auto"
    image = axes.imshow(
        _picture(state), origin="lower", aspect=aspect, interpolation="nearest", **look
    )
    return lambda state: image.set_data(_picture(state))
