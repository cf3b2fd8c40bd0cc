"""Opening and writing the project's NetCDF files."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from mlkmc.checks import InputError
from mlkmc.files import atomic
from mlkmc.version import FORMAT_VERSION

# Files are replaced, never edited, so they need no locks, and HDF5's fail on network file systems.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def open_result(path: str | Path) -> xr.Dataset:
    """A dataset of this or an earlier format, read lazily."""
    try:
        result = xr.open_dataset(path, engine="netcdf4", cache=False)
    except (OSError, ValueError):
        problem = "is not a NetCDF file" if Path(path).exists() else "there is no such file"
        raise InputError(problem, file=str(path)) from None
    version = result.attrs.get("format_version")
    if version is None or "experiment" not in result.attrs:
        raise InputError("is not a result of mlkmc", file=str(path))
    if version > FORMAT_VERSION:
        raise InputError(f"has format {version}; upgrade mlkmc to read it", file=str(path))
    return result


@contextmanager
def atomic_netcdf(path: str | Path) -> Iterator[Path]:
    """Like `atomic`, with a hint at the cause, which HDF5 does not report."""
    try:
        with atomic(path) as partial:
            yield partial
    except (RuntimeError, PermissionError) as error:
        denied = isinstance(error, PermissionError) and not os.access(Path(path).parent, os.W_OK)
        if denied or (isinstance(error, RuntimeError) and "NetCDF" not in str(error)):
            raise
        raise OSError(errno.EIO, "cannot be written; is the disk full?", str(path)) from error


def write_dataset(dataset: xr.Dataset, path: str | Path) -> None:
    encoding = {"state": {"zlib": True, "complevel": 1}} if "state" in dataset else {}
    with atomic_netcdf(path) as partial:
        dataset.drop_encoding().to_netcdf(partial, engine="netcdf4", encoding=encoding)
