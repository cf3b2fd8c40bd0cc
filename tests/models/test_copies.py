"""Every way to copy or rebuild a model gives the model that it shows."""

import copy
import pickle

import numpy as np
import pytest

import mlkmc
from mlkmc import InputError, Model, nearest_neighbour, top_hat
from mlkmc.analysis.grid import model_of


def used_model():
    long = mlkmc.split(top_hat(1, 3), 2)[1] + mlkmc.tabulated([1, 2], [0.25, 0.25])
    model = Model(8, nearest_neighbour(2), long, h=np.arange(8) / 7)
    assert energy_when_full(model) == pytest.approx(-1.5)
    return model


def energy_when_full(model):
    return mlkmc.trajectories(model, times=[0], initial=1).energy.item()


@pytest.mark.parametrize(
    "rebuild",
    [
        copy.copy,
        copy.deepcopy,
        lambda model: pickle.loads(pickle.dumps(model)),
        lambda model: model.model_copy(deep=True),
        lambda model: Model(**dict(model)),
        lambda model: Model(**vars(model)),
        lambda model: Model(**model.model_dump()),
        lambda model: Model.model_construct(**model.model_dump()),
        lambda model: Model.model_validate_json(model.model_dump_json()),
        lambda model: model_of(mlkmc.trajectories(model, times=[0])),
    ],
)
def test_a_rebuilt_model_is_the_same_and_cannot_change(rebuild):
    model = used_model()
    rebuilt = rebuild(model)
    assert rebuilt == model
    assert energy_when_full(rebuilt) == pytest.approx(-1.5)
    assert not rebuilt.h.flags.writeable


@pytest.mark.parametrize(
    "change",
    [
        lambda model, changes: model.replace(**changes),
        lambda model, changes: model.model_copy(update=changes),
        lambda model, changes: model.copy(update=changes),
        lambda model, changes: model.__replace__(**changes),
    ],
)
def test_a_changed_copy_is_checked_and_runs_as_it_shows(change):
    model = used_model()
    stronger = model.short.model_copy(update={"strength": 6})
    assert energy_when_full(change(model, {"short": stronger})) == pytest.approx(-3.5)
    assert energy_when_full(change(model, {"shape": (4, 4), "long": None, "h": 0})) == -1
    for wrong in ({"shape": 9}, {"beta": -1}, {"bta": 1}):
        with pytest.raises(InputError):
            change(model, wrong)
