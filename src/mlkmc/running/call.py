"""Calling an experiment from Python. docs/reference.md lists every keyword."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict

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
)
from mlkmc.limits import all_cores
from mlkmc.model.start import AnyModel
from mlkmc.running.experiment import Experiment

if TYPE_CHECKING:
    import xarray as xr


class Keywords(TypedDict, total=False):
    """What every experiment takes."""

    method: str
    q: int | Sequence[int] | Literal["auto"] | None
    tolerance: float | None
    samples: int
    seed: int
    initial: ArrayLike | dict[str, Any]
    workers: int | Literal["all"]
    progress: bool
    checkpoint: str | Path | None
    checkpoint_seconds: float


class SamplingKeywords(Keywords, total=False):
    """What the experiments take that run any method."""

    coarse: str | None
    fine: str | None
    track_entropy: bool


class _RuntimeKeywords(Checked):
    workers: Annotated[Count, BeforeValidator(lambda n: all_cores() if n == "all" else n)] = 1
    progress: bool = False
    checkpoint: Annotated[Path, AfterValidator(Path.expanduser)] | None = None
    checkpoint_seconds: NonNegative = 60.0


def call(kind: type[Experiment[Any]], model: AnyModel, **keywords: Any) -> xr.Dataset:
    """Check the keywords, run all samples, and warn of any doubt."""
    if not isinstance(model, AnyModel):
        raise InputError(f"must be an mlkmc.Model or an mlkmc.System; got {model!r:.80}", "model")
    runtime_keys = _RuntimeKeywords.model_fields
    with located():
        keywords = plain_keys(keywords, [*kind.keywords.model_fields, *runtime_keys])
        how = {key: keywords.pop(key) for key in runtime_keys if key in keywords}
        how = _RuntimeKeywords.model_validate(how).model_dump()
        given = kind.keywords.model_validate(keywords)
    kind(model, given).require_memory(given.samples)

    # Planning a workflow or drawing a figure must not wait for Numba to import.
    from mlkmc.running.driver import Runtime
    from mlkmc.running.progress import Progress
    from mlkmc.running.result import simulate

    with closing(Progress(given.samples, show_bar=how.pop("progress"))) as progress:
        runtime = Runtime(progress=progress, **how)
        result = simulate(model, given, range(given.samples), runtime)
    if runtime.checkpoint:
        runtime.checkpoint.unlink(missing_ok=True)
    estimates, warning = kind.judge(result)
    if warning:
        warn(warning)
    pooled = {name: ((), each.values, each.attrs) for name, each in estimates.items()}
    return result.assign(pooled).assign_attrs(warning=warning)
