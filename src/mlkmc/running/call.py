"""Calling an experiment from Python."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, ParamSpec, TypeAlias

from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator

from mlkmc.checks import (
    Checked,
    Count,
    InputError,
    NonNegative,
    located,
    plain_keys,
    warn,
    with_parameters,
)
from mlkmc.limits import all_cores
from mlkmc.models.protocol import LatticeModel
from mlkmc.running.experiment import Experiment

if TYPE_CHECKING:
    import xarray as xr

Levels: TypeAlias = int | Sequence[int] | Literal["auto"] | None
Initial: TypeAlias = ArrayLike | Mapping[Any, Any]  # a dataset is a mapping too
Workers: TypeAlias = int | Literal["all"]
File: TypeAlias = str | Path | None
_Keywords = ParamSpec("_Keywords")


class RuntimeKeywords(Checked):
    workers: Annotated[Count, BeforeValidator(lambda n: all_cores() if n == "all" else n)] = 1
    """The number of threads, or "all". The samples do not depend on it."""
    progress: bool | None = None
    """Left out, long work shows a bar on a terminal or in a notebook. False is silent."""
    checkpoint: Annotated[Path, AfterValidator(Path.expanduser)] | None = None
    """A file to save to, and to resume from."""
    checkpoint_seconds: NonNegative = 60.0
    """The time between two saves."""


def public(
    kind: type[Experiment[Any]],
) -> Callable[[Callable[_Keywords, xr.Dataset]], Callable[_Keywords, xr.Dataset]]:
    """Give an experiment's function the loose spelling of a study, and its keys' descriptions."""

    def decorate(function: Callable[_Keywords, xr.Dataset]) -> Callable[_Keywords, xr.Dataset]:
        names = list(inspect.signature(function).parameters)

        @functools.wraps(function)
        def spelled(*model: Any, **keywords: Any) -> xr.Dataset:
            return function(*model, **plain_keys(keywords, names))

        fields = kind.keywords.model_fields | RuntimeKeywords.model_fields
        own = {name: fields[name].description for name in names[1:]}
        spelled.__doc__ = with_parameters(function, {"model": "What to simulate."} | own)
        return spelled

    return decorate


def call(kind: type[Experiment[Any]], model: LatticeModel, **keywords: Any) -> xr.Dataset:
    """Check the keywords, run all samples, and warn of any warning."""
    if not isinstance(model, LatticeModel):
        raise InputError(f"must be an mlkmc.Model or an mlkmc.System; got {model!r:.80}", "model")
    if keywords["samples"] is None:
        del keywords["samples"]
    with located():
        how = RuntimeKeywords(**{key: keywords.pop(key) for key in RuntimeKeywords.model_fields})
        given = kind.keywords.model_validate(keywords)
    kind(model, given).require_memory(given.samples)
    # Planning a workflow or drawing a figure must not wait for Numba to import.
    from mlkmc.running.driver import Runtime
    from mlkmc.running.progress import Progress
    from mlkmc.running.result import simulate

    with closing(Progress(given.samples, how.progress)) as progress:
        runtime = Runtime(how.workers, progress, how.checkpoint, how.checkpoint_seconds)
        result = simulate(model, given, range(given.samples), runtime)
    if runtime.checkpoint:
        runtime.checkpoint.unlink(missing_ok=True)
    estimates, warning = kind.judge(result)
    if warning:
        warn(warning)
    pooled = {name: ((), each.values, each.attrs) for name, each in estimates.items()}
    return result.assign(pooled).assign_attrs(warning=warning)
