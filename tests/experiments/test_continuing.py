"""A run that carries on from another must not replay its random numbers."""

import numpy as np
import pytest
import xarray as xr
from support import CALLS, assert_mean, cli
from systems import mixture

import mlkmc
from mlkmc import Model


def last_state(model, time, initial, **keywords):
    result = mlkmc.trajectories(model, times=[time], initial=initial, snapshots="last", **keywords)
    return result.state


def test_legs_from_plain_arrays_relax_as_one_run_does():
    model, state = Model(16384, d0=1.13), 0
    for _ in range(30):
        state = last_state(model, 0.011, state).values[0]
    assert_mean(state, (1 - np.exp(-2 * 1.13 * 0.33)) / 2)


def test_legs_too_short_to_change_the_state_still_draw_new_numbers():
    model, state, changed = Model(2, d0=0.83), 0, []
    for _ in range(400):
        after = last_state(model, 0.05, state)
        changed.append(bool((after.values != np.asarray(state)).any()))
        state = after.isel(sample=0)
    assert state.generation == 400
    assert_mean(changed, 1 - ((1 + np.exp(-2 * 0.83 * 0.05)) / 2) ** 2)


def test_equal_states_of_different_samples_part_ways_and_a_call_repeats():
    model = Model(64)
    empty = last_state(model, 0, 0, samples=2)
    first, again, second = (last_state(model, 1, empty[i]).values for i in (0, 0, 1))
    assert (first == again).all()
    assert (first != second).any()
    assert (first != last_state(model, 1, 0).values).any()


def test_a_study_that_starts_from_its_own_result_moves_on(tmp_path):
    study = "experiment: trajectories\nmodel: {shape: 2}\ntimes: 0.1\nsnapshots: last\n"
    study += "sweep: {model.h: [0, 1]}\n"
    events = []
    for leg in range(25):
        start = "initial: {file: s.nc, select: {model.h: 0}}" * bool(leg)
        (tmp_path / "s.yaml").write_text(study + start)
        assert cli("run", tmp_path / "s.yaml") == 0
        result = xr.load_dataset(tmp_path / "s.nc")
        events.append(int(result.events[0, 0]))
    assert result.state.generation == 25
    assert 0 < np.count_nonzero(events) < 15


SURFACE = mixture("glauber", "honeycomb", (3, 2))


@pytest.mark.parametrize("model", [Model((5, 3), h=0.31), SURFACE], ids=["model", "system"])
@pytest.mark.parametrize("snapshots", [True, "last"])
def test_each_sample_goes_on_from_its_own_last_state(model, snapshots):
    keys = {"times": [0, 0.7], "snapshots": True}
    first = mlkmc.trajectories(model, times=[1, 2], snapshots=snapshots, samples=5)
    last = first.state.isel(time=-1, missing_dims="ignore")
    second = mlkmc.trajectories(model, initial=first, workers=2, **keys)
    np.testing.assert_array_equal(second.state.isel(time=0), last)
    np.testing.assert_array_equal(second.initial_state, last)
    assert second.state.generation == 2
    turned = mlkmc.trajectories(model, initial=first.isel(sample=[3, 1]).transpose(), **keys)
    np.testing.assert_array_equal(turned.state.isel(time=0), last[[3, 1]])
    alone = mlkmc.trajectories(model, initial=last[0], **keys)
    np.testing.assert_array_equal(alone.state[0], second.state[0])


def test_an_ensemble_in_legs_relaxes_as_one_run_does():
    model, result = Model(8, d0=1.13), 0
    for _ in range(3):
        result = mlkmc.trajectories(
            model, times=[0.11], snapshots="last", energy=False, initial=result, samples=3000
        )
    assert_mean(result.coverage[:, 0], (1 - np.exp(-2 * 1.13 * 0.33)) / 2)


@pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
@pytest.mark.parametrize("name", CALLS)
def test_every_experiment_takes_a_result(name):
    model = Model(6, long=mlkmc.curie_weiss(1), h=2.3)
    first = mlkmc.steady_state(model, burn_in=1, t_max=1, samples=3, snapshots=True)
    keys = CALLS[name] | {"method": "ml", "q": "auto", "tolerance": 1}
    assert getattr(mlkmc, name)(model, initial=first, **keys).sizes["sample"] == 3


def test_each_grid_point_of_a_study_goes_on_from_its_own(tmp_path):
    study = {"experiment": "trajectories", "model": Model(32), "times": [0, 1], "snapshots": True}
    first = mlkmc.run(study | {"samples": 3, "sweep": {"model.h": [0, 1, 2]}}, tmp_path / "a.nc")
    for start in (first, {"file": tmp_path / "a.nc", "sample": "all"}):
        second = mlkmc.run(study | {"initial": start, "sweep": {"model.h": [2, 0]}})
        np.testing.assert_array_equal(second.state[:, :, 0], first.state[[2, 0], :, -1])
        mlkmc.plot(second)
    with pytest.raises(mlkmc.InputError, match=r"has no model\.h 5"):
        mlkmc.run(study | {"initial": first, "sweep": {"model.h": [5]}})


def test_a_result_that_cannot_be_continued_says_why():
    result = mlkmc.trajectories(Model(4), times=[0, 9], snapshots=True, samples=20)
    for keys, advice in (
        ({"initial": result.drop_vars("state")}, "snapshots='last'"),
        ({"initial": result.state}, "axis sample"),
        ({"initial": result, "samples": 3}, "samples: must be 20"),
        ({"initial": result.isel(x=[0, 1])}, "the lattice has"),
        ({"initial": xr.concat([result] * 2, "case", data_vars="all")}, "axis case"),
        ({"initial": result}, "both sides of the threshold"),
    ):
        with pytest.raises(mlkmc.InputError, match=advice):
            mlkmc.exit_times(Model(4), threshold=0.6, t_max=1, **keys)
