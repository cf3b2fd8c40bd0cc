"""A user's functions see the true states, and can do the run no harm."""

import itertools

import numpy as np
import pytest
import xarray as xr
from support import resumed_often
from systems import mixture

import mlkmc
from mlkmc import InputError, Model

MODEL = Model((20, 15), mlkmc.nearest_neighbour(1.3), h=-0.47)
KEYS = {"times": [0, 0.5, 3], "samples": 4, "energy": False}


@pytest.mark.parametrize(
    "model", [MODEL, mixture("bep", "honeycomb", (3, 2))], ids=["gas", "system"]
)
def test_values_are_those_of_the_snapshots_whatever_a_function_does(model):
    own = {
        "spoils": lambda state: state.fill(1) or 0,
        "square": lambda state: state.ravel() @ state.ravel(),  # this overflows in eight bits
        "rows": lambda state: state.sum(axis=1),
    }
    result = mlkmc.trajectories(model, observables=own, workers=2, **KEYS)
    states = mlkmc.trajectories(model, snapshots=True, **KEYS).state.values.astype(int)
    assert "state" not in result
    np.testing.assert_array_equal(result.square, (states**2).reshape(4, 3, -1).sum(axis=2))
    np.testing.assert_array_equal(result.rows, states.sum(axis=3))
    assert result.rows.dims[:3] == ("sample", "time", "rows_dim_0")
    assert mlkmc.summary(result).square[0] == result.square[:, -1].mean()
    assert mlkmc.plot(result, variable="square").axes[0].get_ylabel() == "square"


@pytest.mark.parametrize("error", [KeyError("mine"), InputError("mine"), StopIteration()], ids=repr)
def test_an_exception_arrives_as_it_is(error):
    def fails(state):
        raise error

    keys = KEYS | {"observables": {"f": fails}}
    for call in (
        lambda: mlkmc.trajectories(MODEL, workers=2, **keys),
        lambda: mlkmc.run({"experiment": "trajectories", "model": MODEL, **keys}),
    ):
        with pytest.raises(type(error)) as caught:
            call()
        assert caught.value is error


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"f": lambda state: None}, "must return a real number"),
        ({"f": lambda state: 1j}, "must return a real number"),
        ({"f": np.flatnonzero}, r"returned the shape \(0,\), and then"),
        ({"f": "sum"}, "must be a Python function"),
        ({"a/b": np.sum}, "have no /"),
        ({"f": np.sum, "f_error": np.sum}, "uses that name"),
        *(({name: np.sum}, "uses that name") for name in ("coverage", "events", "x", "beta")),
    ],
)
def test_bad_observables(own, message):
    with pytest.raises(InputError, match=f"observables.*{message}"):
        mlkmc.trajectories(MODEL, observables=own, **KEYS)


def test_an_edited_function_is_never_answered_from_disk(tmp_path):
    study = {"experiment": "trajectories", "model": MODEL, "sweep": {"model.h": [0, 1]}, **KEYS}
    once, twice = (
        mlkmc.run(study | {"observables": {"f": lambda s, k=k: k * s.sum(0)}}, tmp_path / "a.nc")
        for k in (1, 2)
    )
    xr.testing.assert_equal(2 * once.f, twice.f)
    with pytest.raises(InputError, match="another shape at some grid point"):
        mlkmc.run(study | {"observables": {"f": np.ravel}, "sweep": {"model.shape": [4, 2]}})


def test_a_checkpoint_resumes_their_values(tmp_path, monkeypatch):
    def run(**keywords):
        return mlkmc.trajectories(MODEL, observables={"f": np.sum}, **KEYS, **keywords)

    resumed, unbroken = resumed_often(run, tmp_path / "c", monkeypatch)
    xr.testing.assert_equal(resumed.f, unbroken.f)


def test_a_checkpoint_refuses_a_function_that_now_gives_other_values(tmp_path):
    def run(factor, answers):
        def scaled(state):
            return factor * state.sum() + next(answers)

        keywords = {"checkpoint": tmp_path / "c", "checkpoint_seconds": 0}
        return mlkmc.trajectories(MODEL, observables={"f": scaled}, **KEYS, **keywords)

    with pytest.raises(StopIteration):
        run(1, iter([0] * 8))
    with pytest.raises(InputError, match="made with other observables"):
        run(2, itertools.repeat(0))
    result = run(1, itertools.repeat(0))
    np.testing.assert_allclose(result.f, 300 * result.coverage)
