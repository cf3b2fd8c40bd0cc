"""Running one study without Snakemake, for the command and for Python."""

import math
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from mlkmc.checks import InputError, as_number, located, plain_keys
from mlkmc.formats.yaml import read_yaml
from mlkmc.readers.read import is_foreign, read_foreign
from mlkmc.studies.batches import tasks_of
from mlkmc.studies.inputs import Inputs
from mlkmc.studies.store import Store
from mlkmc.studies.study import Study, read_study


def _as_yaml_has_it(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_yaml_has_it(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return list(map(_as_yaml_has_it, value))
    if isinstance(value, np.generic):
        return as_number(value) if value.dtype.kind == "f" else value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def study_in(source: Path | Mapping[str, Any], changes: Mapping[str, Any] = {}) -> Study:
    """That of a YAML file, of the same keys in a dict, or of another code's model."""
    if isinstance(source, Mapping):
        with located():
            return _read(_as_yaml_has_it(dict(source)), "", Path())
    with located(file=str(source)):
        given = (read_foreign if is_foreign(source) else read_yaml)(source)
        given = plain_keys(given) | dict(changes) if changes else given
        return _read(given, source.stem, source.parent)


def _read(given: dict[str, Any], title: str, folder: Path) -> Study:
    if "studies" in given:
        raise InputError("this is a workflow's config; run snakemake, or give one study's keys")
    return read_study(given, title, Inputs(folder))


def run_into(
    study: Study,
    output: Path,
    workers: int,
    progress: bool | None,
    require_free: Callable[[], None],
    name: str = "",
) -> int:
    """Write the dataset, and return how many samples no earlier run had made."""
    require_free()
    with ExitStack() as stack:
        folder = output.with_name(f".{output.name}.pieces")
        if not all(point.options.can_be_reused for point in study.points):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store = Store(folder)
        simulated = store.fill(tasks_of(study, math.inf), workers, progress)
        from mlkmc.studies.join import join  # bad input need not wait for xarray

        require_free()  # the run may have taken days
        join(study, store, output, name)
        store.keep_only(study.points)
    return simulated
