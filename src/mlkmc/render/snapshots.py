"""Pictures of states: a Model's as pixels, and a system's at its sites' true positions."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from mlkmc.analysis.grid import first_value, parameter
from mlkmc.lattice.arrays import AXES, Array
from mlkmc.models.fields import EMPTY
from mlkmc.render.style import EMPTY_SITE, GREY, OCCUPANCY, SPECIES, literal

Redraw = Callable[[xr.DataArray], Any]
_MOST_DISCS = 300  # along a side; a larger lattice shows its corner
_ASKEW = Rotation.from_euler("zx", (-28, -20), degrees=True).as_matrix()


def colours_of(statistics: xr.Dataset) -> dict[str, Any]:
    """By species, whichever were selected."""
    species = json.loads(first_value(statistics, "system"))["species"]
    return _by_name([EMPTY, *species])


def _colours(state: xr.DataArray) -> dict[str, Any]:
    return _by_name(json.loads(state.attrs["species"]))


def _by_name(names: list[str]) -> dict[str, Any]:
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
    return state.head({axis: _MOST_DISCS for axis in AXES[:2] if axis in state.dims})


def _geometry(point: xr.Dataset) -> tuple[Array, Array]:
    vectors, positions = (json.loads(parameter(point, name)) for name in ("vectors", "positions"))
    return np.array(vectors), np.array(positions)


def is_a_line(point: xr.Dataset) -> bool:
    """Whether a result's sites lie in a row, and not as those of a sheet, a wire or a particle."""
    if "y" in point.state.dims or "species" not in point.state.attrs:
        return "y" not in point.state.dims
    vectors, positions = _geometry(point)
    return bool(
        np.linalg.matrix_rank(
            np.vstack([vectors, positions - positions[0]]), 1e-6 * np.abs(vectors).max()
        )
        < 2
    )


def _frame(vectors: Array, positions: Array) -> Array:
    """From above the plane of the first two vectors, with the first to the right."""
    if len(vectors) == 1:  # a wire or a particle, from a side that shows several of its faces
        is_flat = np.ptp(positions[:, 2]) == 0 == vectors[0, 2]
        vectors = np.eye(3)[:2] if is_flat else np.array([vectors[0], (0.0, 0.0, 1.0)]) @ _ASKEW
    frame, signs = np.linalg.qr(np.transpose([*vectors[:2], np.cross(*vectors[:2])]))
    return frame * np.sign(np.diag(signs))


def _bonds(state: xr.DataArray, frame: Array, vectors: Array, positions: Array) -> Array:
    """From each part of a particle half way to the next, and from that half way back."""
    layer, sides = _layer(state), np.array(state.shape[: len(vectors)])
    sites = np.arange(state.size).reshape(state.shape)[
        np.ix_(*(layer[dim].values for dim in state.dims))
    ]
    following = state.part.values.ravel()[layer.partner.values]
    is_linked = (layer.partner.values >= 0) & (following > layer.part.values)
    cell, basis = np.divmod([sites[is_linked], layer.partner.values[is_linked]], len(positions))
    cells = np.stack(np.unravel_index(cell, sides), axis=-1)
    ends = (cells @ vectors + positions[basis]) @ frame
    around = np.rint((cells[1] - cells[0]) / sides - 1e-9 * np.sign(cells[1] - cells[0])) * sides
    half = (ends[1] - ends[0] - around @ vectors @ frame) / 2
    return np.concatenate(
        [np.stack([ends[0], ends[0] + half], 1), np.stack([ends[1], ends[1] - half], 1)]
    )[..., :2]


def _discs(axes: Axes, point: xr.Dataset, state: xr.DataArray, look: dict[str, Any]) -> Redraw:
    (vectors, positions), layer = _geometry(point), _layer(state)
    cells = np.meshgrid(*(layer[axis].values for axis in AXES[: len(vectors)]), indexing="ij")
    places = ((np.stack(cells, axis=-1) @ vectors)[..., None, :] + positions).reshape(-1, 3)
    places = places @ (frame := _frame(vectors, positions))
    apart = places if len(vectors) == 1 else places[:, :2]  # a particle's atoms hide each other
    seen = np.unique((apart / (unit := np.abs(vectors).max())).round(6), axis=0) * unit
    size = KDTree(seen).query(seen, 2)[0][:, 1].min() if len(seen) > 1 else 1.0
    discs = EllipseCollection(size, size, 0, units="xy", offset_transform=axes.transData, **look)
    discs.set(rasterized=len(places) > 4000, linewidth=0.3 * (len(vectors) == 1), edgecolor=GREY)
    bonds = LineCollection(
        [],
        color="black",
        linewidth=min(40 / (1 + np.ptp(places[:, 0]) / size), 2),
        capstyle="round",
    )
    axes.add_collection(discs)
    axes.add_collection(bonds)
    low, high = places[:, :2].min(axis=0) - size / 2, places[:, :2].max(axis=0) + size / 2
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.spines[:].set_visible(False)
    if len(vectors) == 2 and np.ptp(places[:, 2]) > size / 2:
        axes.set_xlabel("all layers, seen from above")
    if layer.size < state.size:
        axes.set_xlabel("one layer of cells" if "z" in state.dims else "a corner of the lattice")

    def redraw(state: xr.DataArray) -> None:
        species = _layer(state).values.ravel()
        # Where two sites share a position, an empty one must not hide the other.
        order = np.lexsort((species > 0, (places[:, 2] / size).round(6)))
        discs.set(offsets=places[order, :2], array=species[order])
        if (
            "partner" in state.coords
            and state.shape
            == tuple(json.loads(parameter(point, "shape"))) + state.shape[len(vectors) :]
        ):
            bonds.set_segments(list(_bonds(state, frame, vectors, positions)))

    return redraw


def snapshot(axes: Axes, point: xr.Dataset, state: xr.DataArray) -> Redraw:
    """Draw one of a grid point's states, and return what draws another in its place."""
    axes.spines[:].set_visible(True)
    axes.set(xticks=[], yticks=[])
    look: dict[str, Any] = {"cmap": OCCUPANCY, "norm": Normalize(0, 1)}
    if "species" in state.attrs:
        colours = list(_colours(state).values())
        look = {"cmap": ListedColormap(colours), "norm": Normalize(-0.5, len(colours) - 0.5)}
        if not is_a_line(point):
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
