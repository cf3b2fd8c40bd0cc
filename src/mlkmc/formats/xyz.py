"""A result's snapshots as ASE's atoms, and as extended XYZ."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from mlkmc.analysis.grid import grid_points, parameter
from mlkmc.checks import InputError, suggestion
from mlkmc.files import atomic
from mlkmc.lattice.arrays import AXES, SITE_AXES, Array
from mlkmc.models.start import LINKS, require_its_time
from mlkmc.outputs import SIGNATURE
from mlkmc.running.budget import has_budget

if TYPE_CHECKING:
    from ase import Atoms

_ORDER = ("sample", "path", "interface", "branch", "h", "value", "time")  # the last runs fastest
_TAKEN = ("origin", "lattice", "properties", "pbc", "virial", "uid", "spacegroup", "comment")
_AN_ATOM = re.compile(r"([A-Z][a-z]?)(\d*[+-]+|[+-]\d)?")  # with any charge


def _elements(names: list[str], symbols: Mapping[str, str]) -> Array:
    from ase.data import atomic_numbers

    for name, symbol in symbols.items():
        if name not in names[1:]:
            raise InputError(f"{name!r} is no species; {suggestion(name, names[1:])}", "symbols")
        if symbol not in atomic_numbers:
            raise InputError(f"{symbol!r} is not a chemical symbol", f"symbols.{name}")
    matches = (_AN_ATOM.fullmatch(symbols.get(name, name)) for name in names)
    return np.array([atomic_numbers.get(match[1], 0) if match else 0 for match in matches])


def _geometry(point: xr.Dataset) -> tuple[Array, Array, Array, Array]:
    """The lattice's vectors, the sites of its cell, its sides, and which of them wrap."""
    shape, keys = parameter(point, "shape"), parameter(point, "system")
    if shape is None:
        raise InputError("no longer describes its lattice; keep its attributes and its variables")
    sides = np.array(json.loads(shape))
    if keys is None:
        return np.eye(3)[: len(sides)], np.zeros((1, 3)), sides, np.ones(len(sides), bool)
    vectors, positions = (
        np.array(json.loads(parameter(point, n))) for n in ("vectors", "positions")
    )
    wraps = np.broadcast_to(json.loads(keys).get("periodic", True), len(sides))
    return vectors, positions, sides, wraps


def frames(result: xr.Dataset, symbols: Mapping[str, str]) -> Iterator[Atoms]:
    from ase import Atoms
    from ase.cell import Cell

    name = "path_state" if "path_state" in result else "state"
    if name not in result:
        raise InputError(
            "the result has no snapshots; trajectories, steady_state and hysteresis keep them on "
            "request, and rare_exit_times keeps paths"
        )
    require_its_time(result[name], result)
    moment = {key: float(value) for key, value in result[name].attrs.items() if key == "time"}
    names = json.loads(result[name].attrs.get("species", '["empty", "particle"]'))
    elements, axes = _elements(names, symbols), [d for d in SITE_AXES if d in result[name].dims]
    words = _as_words(names)
    others = [str(dim) for dim in result[name].dims if dim not in axes]
    others.sort(key=lambda dim: _ORDER.index(dim) if dim in _ORDER else -1)
    described = [key for key in ("shape", "system", "vectors", "positions") if key in result]
    described += ["stopped_time"] * bool(moment and has_budget(result))
    for _, point in grid_points(result[[name, *described]], others):
        has_stopped = "stopped_time" in point and np.isfinite(point.stopped_time).all()
        vectors, positions, sides, wraps = _geometry(point)
        state = point[name].transpose(*axes)
        if len(axes) != len(sides) + (len(positions) > 1) or state.dtype.kind != "i":
            raise InputError("has states that were averaged, or that lack an axis of the lattice")
        if (species := state.values).min() < 0:
            continue  # it was not reached, or a path has fewer interfaces than there is room for
        index = dict(zip(axes, np.nonzero(species), strict=True))
        at = {axis: state[axis].values[each] for axis, each in index.items()}
        cells = np.stack([at[axis] for axis in AXES[: len(sides)]], axis=-1)
        missing, present = (0, 3 - len(sides)), species[species > 0]
        atoms = Atoms(
            numbers=elements[present],
            positions=cells @ vectors + positions[at.get("site", 0)],
            tags=present,
            cell=Cell(np.pad(vectors * sides[:, None], (missing, (0, 0)))).complete(),
            pbc=np.pad(wraps, missing),
            info={str(k): each.item() for k, each in point.coords.items() if not each.ndim}
            | ({"time": float(point.stopped_time)} if has_stopped else moment),
        )
        atoms.new_array("name", words[present])
        prefix, is_whole = name.removesuffix("state"), species.size == sides.prod() * len(positions)
        for link in LINKS if is_whole and f"{prefix}partner" in state.coords else ():
            values = state[prefix + link].values[species > 0].astype(int)
            atom_on = np.append(np.cumsum(species > 0) - 1, -1)
            atoms.new_array(link, atom_on[values] if link == "partner" else values)
        yield atoms


def _as_words(names: list[str]) -> Array:
    """For one column of a file. If _ for what would break it merged two, escape as in a URL."""
    words = [re.sub(r"""[\s"'\\]""", "_", name) for name in names]
    if len(set(words)) < len(words):
        words = [re.sub(r"""[\s"'\\%]""", lambda m: quote(m[0], ""), name) for name in names]
    return np.array(words)


def _as_label(key: str, value: Any) -> tuple[str, Any]:
    """What ASE reads back as it was. It takes 007 for a number, and stress for a tensor."""
    from ase.calculators.calculator import all_properties
    from ase.io.extxyz import key_val_dict_to_str, key_val_str_to_dict

    if key.lower() in (*all_properties, *_TAKEN):
        key = f"sweep.{key}"
    if isinstance(value, str):
        with suppress(Exception):
            again = key_val_str_to_dict(key_val_dict_to_str({"key": value}))["key"]
            if isinstance(again, str) and again == value and value.isprintable():
                return key, value
        value = "_JSON " + json.dumps(value).replace("\\", "\\\\")
    return key, value


def write_xyz(result: xr.Dataset, path: Path) -> None:
    from ase.io import write

    with atomic(path) as partial, partial.open("w", encoding="utf-8") as file:
        for atoms in frames(result, {}):
            atoms.info = {"origin": SIGNATURE} | dict(
                map(_as_label, atoms.info, atoms.info.values())
            )
            write(frame := io.StringIO(), atoms, format="extxyz")
            # With no atoms, ASE declares the column of symbols to be numbers.
            file.write(frame.getvalue().replace("=species:R:1", "=species:S:1", 1))
