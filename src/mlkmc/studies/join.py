"""Joining a study's pieces into one dataset, with one piece in memory at a time."""

import errno
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from mlkmc.checks import InputError, warn
from mlkmc.experiments import EXPERIMENTS
from mlkmc.formats.netcdf import atomic_netcdf
from mlkmc.lattice.arrays import SITE_AXES, Array
from mlkmc.models.start import LINKS, generation_after
from mlkmc.studies.store import Part, Store
from mlkmc.studies.study import Point, Study

_SECONDS = ("cpu_seconds", "sampling_seconds")
_UNITS = dict.fromkeys(_SECONDS, "s")
_Judged = dict[str, tuple[tuple[str, ...], list[Array]]]  # dimensions, and each piece's values


class _Joined:
    """The file that is being written."""

    def __init__(self, file: Any, study: Study) -> None:
        self.file, self.study, self.swept = file, study, tuple(study.axes)
        self.kind = EXPERIMENTS[study.points[0].options.name]
        self.point_attrs: list[dict[str, Any]] = []
        for dim, labels in study.axes.items():
            self._add_coordinate(dim, np.array(labels), {"long_name": dim, "units": "1"})
        samples = np.arange(study.points[0].options.samples)
        self._add_coordinate("sample", samples, {"long_name": "sample", "units": "1"})

    def _variable(self, name: str, dims: tuple[str, ...], like: Array, attrs: Any) -> Any:
        if name not in self.file.variables:
            layout: dict[str, Any] = {"fill_value": np.nan} if like.dtype.kind == "f" else {}
            if name in self.study.partial and like.dtype.kind == "i":
                layout = {"fill_value": -1}
            if (
                name in ("state", *LINKS) and dims[-1] in SITE_AXES
            ):  # one lattice to a chunk, so that a sample reads quickly
                sizes = [len(self.file.dimensions[d]) if d in SITE_AXES else 1 for d in dims]
                layout = {"zlib": True, "complevel": 1, "chunksizes": sizes}
                layout = layout if math.prod(sizes) >= 1024 else {}
            kind = str if like.dtype.kind in "UO" else like.dtype
            variable = self.file.createVariable(name, kind, dims, **layout)
            variable.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
        return self.file.variables[name]

    def _add_coordinate(self, name: str, values: Array, attrs: Any) -> None:
        self.file.createDimension(name, len(values))
        self._variable(name, (name,), values, attrs)[:] = values

    def add_point(self, point: Point, parts: list[Part]) -> None:
        judged: _Judged = {}
        seconds = dict.fromkeys(_SECONDS, 0.0)
        for part in parts:
            with _opened(part) as piece:
                piece.set_auto_mask(False)
                self._copy_piece(piece, point, part, judged)
                attrs = dict(piece.__dict__)
                for name in seconds:
                    seconds[name] += (
                        attrs[name] * len(part.samples) / len(piece.dimensions["sample"])
                    )
        small = {
            name: (dims, np.concatenate(values) if "sample" in dims else values[0])
            for name, (dims, values) in judged.items()
        }
        labels = {
            dim: self.file[dim][:] for dims, _ in judged.values() for dim in dims if dim != "sample"
        }
        estimates, warning = self.kind.judge(xr.Dataset(small, labels, attrs))
        for name, each in estimates.items():
            variable = self._variable(name, self.swept, np.asarray(each.values), each.attrs)
            variable[(*point.index, ...)] = each.values
        concluded = {"warning": warning, "samples": point.options.samples}
        self.point_attrs.append(attrs | seconds | concluded)

    def _copy_piece(self, piece: Any, point: Point, part: Part, judged: _Judged) -> None:
        for dim, size in piece.dimensions.items():
            if dim not in self.file.dimensions:
                if dim in piece.variables:
                    self._add_coordinate(dim, piece[dim][:], piece[dim].__dict__)
                else:
                    self.file.createDimension(dim, len(size))
        rows = slice(part.first_in_file, part.first_in_file + len(part.samples))
        for name, source in piece.variables.items():
            if name in piece.dimensions or name.removesuffix("_error") in self.swept:
                continue
            by_sample = "sample" in source.dimensions
            values = np.asarray(source[rows] if by_sample else source[...])
            target = self._variable(name, self.swept + source.dimensions, values, source.__dict__)
            if target.shape[len(self.swept) + by_sample :] != values.shape[by_sample:]:
                raise InputError("has another shape at some grid point", f"observables.{name}")
            place = slice(part.samples.start, part.samples.stop) if by_sample else ...
            target[(*point.index, place)] = values
            if source.dimensions in ((), ("sample",)) or name in self.kind.judged:
                judged.setdefault(name, (source.dimensions, []))[1].append(values)

    def add_attributes(self) -> None:
        """What all points share is an attribute, and what varies is a variable."""
        shape = [len(labels) for labels in self.study.axes.values()]
        for name in dict.fromkeys(name for attrs in self.point_attrs for name in attrs):
            values = [attrs.get(name) for attrs in self.point_attrs]
            if name in _SECONDS:
                self.file.setncattr(name, sum(values))  # type: ignore[arg-type]
            elif all(value == values[0] for value in values):
                self.file.setncattr(name, values[0])
                continue
            if not self.swept or name in self.file.variables or name in self.file.dimensions:
                continue
            missing = "" if any(isinstance(value, str) for value in values) else np.nan
            array = np.array([missing if value is None else value for value in values])
            attrs = {"long_name": f"{name} of each grid point", "units": _UNITS.get(name, "1")}
            self._variable(name, self.swept, array, attrs)[...] = array.reshape(shape)
        if "state" in self.file.variables:
            starts = (point.options.initial for point in self.study.points)
            self.file["state"].generation = max(map(generation_after, starts))
        for key, value in self.study.drawing.items():
            self.file.setncattr(key, json.dumps(value, ensure_ascii=False))
        self.file.setncatts(
            {"title": self.study.title, "seed": self.study.seed, "sweep": json.dumps(self.swept)}
        )


def _pieces_of(point: Point, store: Store) -> list[Part]:
    parts = list(store.parts(point, range(point.options.samples)))
    if any(part.path is None for part in parts):
        problem = "samples were deleted during the run; the same command simulates them again"
        raise OSError(errno.ENOENT, problem, str(store.folder / point.key))
    return parts


@contextmanager
def _opened(part: Part) -> Iterator[Any]:
    assert part.path is not None
    try:
        piece = netCDF4.Dataset(str(part.path))
    except OSError as error:
        if (error.errno or 0) > 0:  # the system's own reason; NetCDF's are negative
            raise
        part.path.rename(part.path.with_suffix(".damaged"))
        problem = "is damaged, and was set aside; the same command simulates it again"
        raise OSError(errno.EIO, problem, str(part.path)) from error
    with piece:
        yield piece


def join(study: Study, store: Store, path: Path, name: str = "") -> None:
    """Write the study's dataset from its pieces. It never simulates."""
    pieces = [_pieces_of(point, store) for point in study.points]
    with atomic_netcdf(path) as partial, netCDF4.Dataset(partial, "w") as file:
        joined = _Joined(file, study)
        for point, parts in zip(study.points, pieces, strict=True):
            joined.add_point(point, parts)
        joined.add_attributes()
    warnings = [attrs["warning"] for attrs in joined.point_attrs if attrs["warning"]]
    if warnings:
        where = f"{name or path}, at {len(warnings):,} of {len(pieces):,} grid points, such as: "
        warn(where * bool(study.axes) + warnings[0])
