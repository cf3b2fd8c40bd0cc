"""Opening and writing the project's NetCDF files."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from mlkmc.checks import InputError, located
from mlkmc.experiments import EXPERIMENTS
from mlkmc.files import atomic
from mlkmc.version import FORMAT_VERSION

_PROBE_MEGABYTES = 16  # a failed write may leave a little room behind it


def open_result(path: str | Path) -> xr.Dataset:
    """A dataset of this or an earlier format, read lazily."""
    try:
        result = xr.open_dataset(path, engine="netcdf4", cache=False)
    except (OSError, ValueError) as error:
        reason = "is not a NetCDF file, or is damaged"
        if not Path(path).exists():
            reason = "there is no such file"
        elif Path(path).is_dir():
            reason = "is a folder"
        elif isinstance(error, OSError) and (error.errno or 0) > 0:  # NetCDF's own are negative
            reason = f"cannot be read: {error.strerror}"
        raise InputError(reason, file=str(path)) from None
    with located(file=str(path)):
        require_result(result)
    return result


def require_result(result: xr.Dataset) -> None:
    version = result.attrs.get("format_version")
    if version is None or "experiment" not in result.attrs:
        hint = "; if it was one, keep its attributes, as in mean(..., keep_attrs=True)"
        raise InputError("is not a result of mlkmc" + hint * ("events" in result))
    if version > FORMAT_VERSION or result.attrs["experiment"] not in EXPERIMENTS:
        raise InputError("is from a later release; upgrade mlkmc to read it")


def _repeat_the_write(partial: Path) -> None:
    """Do by hand what HDF5 does, so that the system names the cause that HDF5 drops."""
    with partial.open("ab") as file:
        for _ in range(_PROBE_MEGABYTES):
            file.write(os.urandom(2**20))
        file.flush()
        os.fsync(file.fileno())
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            pass  # HDF5 still holds its lock, so locks work
        except OSError as error:
            advice = "set HDF5_USE_FILE_LOCKING=FALSE before Python starts"
            raise OSError(error.errno, f"cannot be locked ({error.strerror}); {advice}") from error


@contextmanager
def atomic_netcdf(path: str | Path) -> Iterator[Path]:
    """Like `atomic`, with the true cause of a failed write."""
    with atomic(path) as partial:
        try:
            yield partial
        except (RuntimeError, OSError) as error:
            if "NetCDF" not in str(error) and partial.name not in str(error):
                raise
            _repeat_the_write(partial)
            reason = getattr(error, "strerror", error)
            raise OSError(errno.EIO, f"the NetCDF library cannot write it: {reason}") from error


def write_dataset(dataset: xr.Dataset, path: str | Path) -> None:
    encoding = {
        name: {"zlib": True, "complevel": 1} for name in ("state", "partner") if name in dataset
    }
    with atomic_netcdf(path) as partial:
        dataset.drop_encoding().to_netcdf(partial, engine="netcdf4", encoding=encoding)
