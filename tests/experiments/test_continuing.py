"""A run that carries on from another must not replay its random numbers."""

import numpy as np
import pytest
import xarray as xr
from support import assert_mean, cli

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


def test_a_whole_result_is_refused_with_advice():
    result = mlkmc.trajectories(Model(4), times=[0, 1], snapshots=True)
    for start, advice in ((result, "result.state"), (result.state, "axis time")):
        with pytest.raises(mlkmc.InputError, match=advice):
            mlkmc.trajectories(Model(4), times=[1], initial=start)
