"""The experiments as functions. docs/reference.md lists every keyword and variable."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict, Unpack

import xarray as xr
from numpy.typing import ArrayLike
from pydantic import BeforeValidator

from mlkmc.checks import Checked, Count, InputError, NonNegative, located, plain_keys
from mlkmc.limits import all_cores
from mlkmc.model.model import Model
from mlkmc.running import options
from mlkmc.running.conclusions import conclude
from mlkmc.running.driver import Runtime
from mlkmc.running.progress import Progress
from mlkmc.running.result import simulate


class ResultWarning(UserWarning):
    """A result that should not be taken at face value. The dataset's `warning` repeats it."""


class Keywords(TypedDict, total=False):
    """What every experiment takes."""

    method: str
    q: int | Sequence[int] | Literal["auto"] | None
    tolerance: float | None
    samples: int
    seed: int
    initial: ArrayLike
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
    checkpoint: Path | None = None
    checkpoint_seconds: NonNegative = 60.0


def _run(kind: type[options.Options], model: Model, **keywords: Any) -> xr.Dataset:
    if not isinstance(model, Model):
        raise InputError(f"must be an mlkmc.Model; got {model!r:.80}", "model")
    with located():
        keywords = plain_keys(keywords, [*kind.model_fields, *_RuntimeKeywords.model_fields])
        how = {key: keywords.pop(key) for key in _RuntimeKeywords.model_fields if key in keywords}
        how = _RuntimeKeywords.model_validate(how).model_dump()
        given = kind.model_validate(keywords)
    given.check(model)
    with closing(Progress(given.samples, show_bar=how.pop("progress"))) as progress:
        runtime = Runtime(progress=progress, **how)
        result = simulate(model, given, range(given.samples), runtime)
    if runtime.checkpoint:
        runtime.checkpoint.unlink(missing_ok=True)
    added = conclude(result)
    # Censoring is an ordinary outcome, with a variable of its own.
    if added.attrs["warning"] and kind is not options.ExitTimes:
        warnings.warn(added.attrs["warning"], ResultWarning, stacklevel=3)
    return result.assign(added.data_vars).assign_attrs(added.attrs)


def exit_times(
    model: Model,
    *,
    threshold: float,
    t_max: float,
    direction: str | None = None,
    **keywords: Unpack[SamplingKeywords],
) -> xr.Dataset:
    """The first time at which the coverage reaches `threshold`.

    The result has `exit_time(sample)`, which is NaN where `censored(sample)` says that `t_max`
    came first. A run that starts above the threshold exits downward, unless `direction` says "up".
    """
    own = {"threshold": threshold, "t_max": t_max, "direction": direction}
    return _run(options.ExitTimes, model, **own, **keywords)


def trajectories(
    model: Model,
    *,
    times: ArrayLike,
    distances: ArrayLike | None = None,
    snapshots: bool | Literal["last"] = False,
    energy: bool = True,
    structure_factor: bool = False,
    **keywords: Unpack[SamplingKeywords],
) -> xr.Dataset:
    """The state at each of `times`.

    The result has `coverage` and `energy(sample, time)`, and `reaction_rate` if the model reacts.
    On request it has `correlation(sample, time, distance)`, `state`, and `structure_factor` with
    its dominant `wavelength`.
    """
    own = {"times": times, "distances": distances, "snapshots": snapshots}
    own |= {"energy": energy, "structure_factor": structure_factor}
    return _run(options.Trajectories, model, **own, **keywords)


def hysteresis(
    model: Model,
    *,
    h: ArrayLike,
    burn_in: float,
    dwell: float,
    snapshots: bool = False,
    **keywords: Unpack[SamplingKeywords],
) -> xr.Dataset:
    """The coverage at each field of `h`, averaged over `dwell` after `burn_in`, both ways.

    The result has `coverage(sample, branch, h)`. The sweep goes down in h and back up, or the
    other way round if the lattice starts more than half full.
    """
    own = {"h": h, "burn_in": burn_in, "dwell": dwell, "snapshots": snapshots}
    return _run(options.Hysteresis, model, **own, **keywords)


def information_loss(
    model: Model,
    *,
    burn_in: float,
    t_max: float,
    horizon: float | None = None,
    stationary: bool = True,
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """The relative entropies per site of `ml` or `cgmc`, averaged over `t_max` after `burn_in`.

    The result has `entropy_rate`, `entropy_rate_forward`, `stationary_entropy` and, over the time
    `horizon`, `path_entropy` for each sample. Each has a `_bound`, and a `_mean` with `_stderr`
    and a 95% interval from `_low` to `_high`. A ResultWarning says if the run cannot be trusted.
    """
    own = {"burn_in": burn_in, "t_max": t_max, "horizon": horizon, "stationary": stationary}
    return _run(options.InformationLoss, model, **own, **keywords)


def weak_error(
    model: Model, *, times: ArrayLike, distances: ArrayLike = (1,), **keywords: Unpack[Keywords]
) -> xr.Dataset:
    """The observables of `ml` or `cgmc` minus those of a coupled exact run, at each of `times`.

    The means over samples of `coverage_error`, `energy_error` and `correlation_error` are the
    signed weak errors.
    """
    return _run(options.WeakError, model, times=times, distances=distances, **keywords)


def path_entropy(
    model: Model, *, burn_in: float, times: ArrayLike, **keywords: Unpack[Keywords]
) -> xr.Dataset:
    """The log likelihood ratio per site of `ml` or `cgmc` paths, against the exact process.

    The mean of `log_ratio(sample, time)` is the path entropy given the start. Every event costs
    an FFT of the lattice, so this is for small lattices; `information_loss` scales.
    """
    return _run(options.PathEntropy, model, burn_in=burn_in, times=times, **keywords)
