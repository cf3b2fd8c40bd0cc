"""What the commands do, for Python. Each function imports what it needs when it is called."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mlkmc.checks import InputError, located

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from ase import Atoms
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOADED_BYTES = 2**30


def _as_path(value: object, key: str, wanted: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"must be {wanted}; got {value!r:.80}", key)
    return Path(value).expanduser()


def run(
    study: Mapping[str, Any] | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    workers: int | Literal["all"] = "all",
    progress: bool | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Run a study, and return its dataset, with a dimension for each swept key.

    The numbers are those of the command `mlkmc run`.

    Parameters
    ----------
    study
        A YAML file, another code's model, or a study's keys as a dict. A dict may hold a Model or
        a System as its model, arrays and ranges in its sweep, a result as its initial, and
        observables.
    output
        A NetCDF file to write, in place of any earlier result there. Samples that the two share are
        not run again, unless the study has observables. Left out, nothing is kept on disk.
    workers
        The number of threads, or "all". The samples do not depend on it.
    progress
        Left out, long work shows a bar on a terminal or in a notebook. False is silent.
    force
        Whether the output may replace a file that is not a result.
    """
    from mlkmc import limits
    from mlkmc.outputs import require_output
    from mlkmc.running.call import RuntimeKeywords
    from mlkmc.studies.alone import run_into, study_in

    with located():
        how = RuntimeKeywords.model_validate({"workers": workers, "progress": progress})
    source = study if isinstance(study, Mapping) else _as_path(study, "study", "a dict or a path")
    planned = study_in(source)
    with tempfile.TemporaryDirectory() as folder:
        if output is None:
            path, name = Path(folder, "result.nc"), planned.title
            size = sum(point.options.samples * point.bytes_per_sample for point in planned.points)
            limits.require_memory(size, "the result", "name a file to write it to", "output")
        else:
            path, name = _as_path(output, "output", "a path"), ""
        if isinstance(source, Path) and path.exists() and path.samefile(source):
            raise InputError("is the study's own file; name another", "output")
        require_free = partial(require_output, path, None, True, force)
        run_into(planned, path, how.workers, how.progress, require_free, name)
        from mlkmc.formats.netcdf import open_result

        with open_result(path) as result:  # one that is closed opens again when it is read
            return result.load() if output is None or result.nbytes < _LOADED_BYTES else result


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Another code's model, as a study in plain dicts and lists, which `run` takes.

    Its `model` has the keys of a System, and its `initial`, if it has one, suits any experiment.

    Parameters
    ----------
    path
        A Zacros folder, or a kmcos .xml or .ini. Nothing in it is ever executed.
    """
    from mlkmc.readers.read import read_foreign

    return read_foreign(_as_path(path, "path", "a path"))


def from_cluster_expansion(expansion: Any) -> dict[str, Any]:
    """The keys of a System for a fitted expansion: add a shape, a temperature and processes.

    Each site of the primitive cell is a kind of its own, and a vacancy is an empty site. An Ewald
    term becomes charges and a permittivity.

    Parameters
    ----------
    expansion
        A ClusterExpansion of icet or of smol, in eV.
    """
    from mlkmc.readers.expansions import keys_of_expansion

    return keys_of_expansion(expansion)


@contextmanager
def _opened(result: object) -> Iterator[xr.Dataset]:
    import xarray as xr

    from mlkmc.formats.netcdf import open_result, require_result

    if isinstance(result, xr.Dataset):
        require_result(result)
        yield result
        return
    if isinstance(result, xr.DataArray):
        raise InputError(
            "is one variable; give the whole dataset, or use its own .plot()", "result"
        )
    with open_result(_as_path(result, "result", "a dataset or a path")) as opened:
        yield opened


def plot(
    result: xr.Dataset | str | os.PathLike[str],
    ax: Axes | Sequence[Axes] | None = None,
    *,
    variable: str | Sequence[str] | None = None,
    label: str | None = None,
    route: Sequence[str] | None = None,
) -> Figure:
    """The standard figure of a result, with means over samples and their 95% intervals.

    It leaves Matplotlib's style and back end alone. A notebook shows the figure, and `savefig`
    writes it. For a window, give axes that pyplot made.

    Parameters
    ----------
    result
        A dataset, which may have been selected or averaged, or its file.
    ax
        Axes to draw the first panel on, in your own style; or several, for as many panels.
    variable
        Any variable to draw, such as "energy" or "state"; or one of the panels "arrhenius",
        "event_frequency", "dominant_species" and "free_energy"; or a list of those. Left out, the
        main ones are drawn.
    label
        The result's name in the legend. Results on the same axes differ in their lines.
    route
        Names of processes, in order, along which to draw the free energy.
    """
    from mlkmc.analysis.statistics import statistics_of
    from mlkmc.render.standard import figure_for_python
    from mlkmc.studies.study import as_route

    with _opened(result) as dataset:
        statistics = statistics_of(dataset)
        if route is not None:
            statistics = statistics.assign_attrs(route=json.dumps(as_route(route)))
            variable = variable or "free_energy"
        return figure_for_python(statistics, ax, variable, label)


def summary(
    result: xr.Dataset | str | os.PathLike[str], *, variable: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """The summary table of a result, with a row for each grid point.

    Beside each mean stands the half-width of its 95% interval. The table's `attrs["notes"]` say how
    those were found, and repeat any warning.

    Parameters
    ----------
    result
        A dataset, which may have been selected or averaged, or its file.
    variable
        Any variable, or a list of them, to give in place of the main ones, a row a value.
    """
    from mlkmc.analysis.statistics import statistics_of
    from mlkmc.render.summary import summary_table

    with _opened(result) as dataset:
        chosen = [variable] if isinstance(variable, str) else variable or ()
        return summary_table(statistics_of(dataset, curves=False), chosen).as_frame()


def to_ase(
    result: xr.Dataset | str | os.PathLike[str], *, symbols: Mapping[str, str] | None = None
) -> list[Atoms]:
    """Every snapshot of a result, by grid point, then by sample, then by time.

    Each has an atom on each occupied site, and its labels in `info`. An atom's `tag` is its
    species' number, and the array `name` has that species' name.

    Parameters
    ----------
    result
        A dataset with snapshots or paths, or its file. Select from it first, for fewer.
    symbols
        The element that stands for a species, as in {"CO": "C"}. Left out, a species that is named
        after an element is that element, and any other is ASE's placeholder X.
    """
    from mlkmc.formats.xyz import frames

    with _opened(result) as dataset:
        return list(frames(dataset, symbols or {}))
