"""What the experiments share that take `accelerate`."""

from typing import Any

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.protocol import LatticeModel
from mlkmc.running.experiment import Experiment, Labelled, Variable
from mlkmc.running.stage import Stage

SEPARATION = 200  # of a transient, unless one is given
_BIAS_TIMES_SEPARATION = 4  # the most that is tolerated


def steps_of(model: LatticeModel) -> tuple[str, ...]:
    return tuple(dict.fromkeys(model.mechanism.steps))


def add_scale(experiment: Experiment[Any], dims: tuple[str, ...]) -> None:
    if experiment.options.accelerate:
        experiment.coords["step"] = Labelled(steps_of(experiment.model), "step")
        experiment.add("scale", Variable((*dims, "step"), "factor on the rates of the step"))


def scale_by_step(model: LatticeModel, by_class: Array) -> Array:
    """Along the last axis. A step has the least of the scales of its classes."""
    channels = model.channels
    assert channels
    belongs = np.equal.outer(np.take(model.mechanism.steps, channels.process), steps_of(model))
    return np.asarray(np.where(belongs, by_class[..., channels.rate_class, None], 1).min(axis=-2))


def start_slowing(stage: Stage, accelerate: bool | float) -> None:
    """For a run whose course in time matters."""
    if accelerate:
        separation = SEPARATION if accelerate is True else accelerate
        stage.scaling.tune(separation, _BIAS_TIMES_SEPARATION / separation)
