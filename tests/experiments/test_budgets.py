"""A sample that runs out of events or seconds keeps what it has, and claims nothing more."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
import yaml
from support import CALLS, MODELS, assert_mean, by_sample, cli, resumed_often
from systems import change

import mlkmc
from mlkmc import InputError, MasterEquation, Model, ResultWarning, nearest_neighbour, top_hat
from mlkmc.analysis.statistics import statistics_of
from mlkmc.estimators.intervals import equally_spaced, interval_ends

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
RING = MODELS["ring"][0]
CHAIN = Model(32, nearest_neighbour(1.1), top_hat(1.3, 5), h=1.2)
SURFACE = {
    "lattice": "chain",
    "shape": 6,
    "species": ["A"],
    "interactions": [{"between": ["A", "A"], "shells": [0.61]}],
    "processes": {
        "lands": change(".", "A", rate=1.37, gas={"X": -1}),
        "leaves": change("A", ".", rate=0.43),
        "reacts": change("AA", "..", rate=0.29, gas={"Y": 1}),
    },
}
SYSTEM = mlkmc.System(**SURFACE)


def call(name, model=RING, **keywords):
    return getattr(mlkmc, name)(model, **{"method": "ml", "q": 2} | CALLS[name] | keywords)


@pytest.mark.parametrize("name", CALLS)
def test_a_budget_with_room_to_spare_changes_nothing(name):
    free = by_sample(call(name, samples=3))
    limited = call(name, samples=3, max_events=1e30, max_seconds=1e12)
    assert not limited.stopped.any()
    xr.testing.assert_equal(limited[list(free)], free)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("share", [0.02, 0.6])
def test_every_experiment_stops_at_its_events_and_can_be_shown(name, share, tmp_path):
    model, keys = (RING if name == "rare_exit_times" else CHAIN), {"samples": 2}
    most = max(int(share * call(name, model, **keys).events.min()), 1)
    with pytest.warns(ResultWarning, match="2 of 2 samples stopped at max_events"):
        result = call(name, model, max_events=most, **keys)
    assert (result.events == most * ("The pilot" not in result.warning)).all()
    result.to_netcdf(tmp_path / "cut.nc")
    for suffix in ("png", "csv") if share > 0.5 else ("csv",):
        assert cli("plot", tmp_path / "cut.nc", "-o", tmp_path / f"cut.{suffix}") == 0


@pytest.mark.parametrize(
    ("model", "method"),
    [(CHAIN, "ml_exact"), (RING, "bkl"), (CHAIN, "ssa"), (SYSTEM, "ml_exact")],
)
def test_a_trajectory_is_the_beginning_of_the_whole_one(model, method):
    keys = {"times": np.arange(40), "method": method, "samples": 3, "snapshots": True}
    keys["observables"] = {"ends": lambda state: state[[0, -1]]}
    whole = mlkmc.trajectories(model, **keys)
    cut = mlkmc.trajectories(model, max_events=int(whole.events.min()) // 2, **keys)
    is_reached = cut.time < cut.stopped_time
    assert 0.3 < is_reached.mean() < 0.7
    for name in (name for name in by_sample(whole) if "time" in whole[name].dims):
        expected = whole[name].where(is_reached, -1 if name == "state" else np.nan)
        xr.testing.assert_allclose(cut[name], expected)


def test_null_event_whose_blocks_the_budget_shortens_stays_exact():
    keys = {"method": "null_event", "max_events": 4, "samples": 4000}
    cut = mlkmc.trajectories(Model(6, h=-40), times=[1e3], **keys)
    assert (cut.events == 4).all()
    assert_mean(cut.stopped_time, 1 / 6 + 1 / 5 + 1 / 4 + 1 / 3)


def test_the_last_state_is_that_at_the_stop():
    filling = mlkmc.System(**SURFACE | {"processes": {"lands": change(".", "A")}})
    cut = mlkmc.trajectories(filling, times=[1e3], snapshots="last", max_events=4, samples=4000)
    assert (cut.state.sum("x") == 4).all()
    assert cut.coverage.isnull().all()
    assert_mean(cut.stopped_time, 1 / 6 + 1 / 5 + 1 / 4 + 1 / 3)
    steady = mlkmc.steady_state(filling, burn_in=1e3, t_max=1, snapshots=True, max_events=4)
    assert steady.state.sum() == 4
    assert steady.frequency.isnull().all()


@pytest.mark.parametrize("burn_in", [3, 40], ids=["pace unknown", "pace known"])
def test_an_endless_average_is_right_and_its_intervals_cover(burn_in):
    solver, samples = MasterEquation(SYSTEM), 400
    occupied = solver.states.reshape(-1, 6)
    exact = solver.stationary() @ occupied.mean(axis=1)
    result = mlkmc.steady_state(
        SYSTEM, burn_in=burn_in, t_max=1e12, max_events=20_000, samples=samples
    )
    assert (result.occurrences.sum("process") > 0.96 * 20_000).all()
    for found, truth in (
        (result.sel(species="A")[["coverage", "coverage_error"]], exact),
        (result.sel(process="lands")[["frequency", "frequency_error"]], 1.37 * (1 - exact)),
    ):
        values, errors = found.values()
        assert_mean(values, truth)
        assert values.std() / samples**0.5 < 0.002 * truth
        assert 0.92 < (abs(values - truth) < 2.093 * errors).mean() < 0.98


def test_an_energy_that_is_averaged_over_states():
    keys = {"method": "ml", "q": 2, "burn_in": 20, "samples": 60}
    whole = mlkmc.steady_state(RING, t_max=500, **keys).energy
    cut = mlkmc.steady_state(RING, t_max=1e9, max_events=4000, seed=1, **keys).energy
    assert_mean(cut - whole, 0)
    assert (cut - whole).std() / 60**0.5 < 0.0125 * abs(whole.mean())


def test_a_step_that_never_fired_is_bounded_by_the_time_that_was_reached():
    slow = SURFACE["processes"] | {"rare": change("A", ".", rate=1e-30)}
    system = mlkmc.System(**SURFACE | {"processes": slow})
    result = mlkmc.steady_state(system, burn_in=30, t_max=1e12, max_events=5000, samples=6)
    time = 1e12 * float(result.averaged_share.sum())
    bound = statistics_of(result).frequency_high.sel(process="rare")
    assert 3 < bound * time * 6 < 4  # the rule of three, with Student's factor


def test_sensitivities_from_the_batches_that_were_finished():
    keys = {"burn_in": 10, "samples": 120}
    whole = mlkmc.sensitivities(SYSTEM, t_max=3000, **keys)
    most = int(whole.events.mean())
    cut = mlkmc.sensitivities(SYSTEM, t_max=9000, max_events=most, seed=1, **keys)
    assert (abs(cut.averaged_share - 0.3) < 0.06).all()
    for name, column in (("frequency", 0), ("rate_control", 1), ("fisher", 0)):
        ours, theirs = (each[name].values.reshape(120, -1)[:, column] for each in (cut, whole))
        assert_mean(ours - theirs, 0)
        errors = cut[f"{name}_error"].values.reshape(120, -1)[:, column]
        assert 0.88 < (abs(ours - theirs.mean()) < 2.093 * errors).mean() < 1


@pytest.mark.parametrize("name", ["trajectories", "steady_state", "hysteresis", "sensitivities"])
def test_a_checkpoint_resumes_to_the_same_stop(name, tmp_path, monkeypatch):
    most = int(0.7 * call(name, CHAIN, samples=3).events.min())
    run = partial(call, name, CHAIN, samples=3, max_events=most)
    xr.testing.assert_equal(*resumed_often(run, tmp_path / "saved", monkeypatch))


def test_seconds_end_a_run_that_nothing_else_would():
    with pytest.warns(ResultWarning, match="The run stopped at max_seconds"):
        result = mlkmc.steady_state(SYSTEM, burn_in=0, t_max=1e15, max_seconds=0.05)
    assert np.isfinite(result.turnover_error).all()


def test_a_study_sweeps_its_budget(tmp_path):
    study = {"experiment": "steady_state", "model": SURFACE, "burn_in": 30, "t_max": 1e3}
    study |= {"samples": 2, "sweep": {"max_events": [10**9, 10, 3000]}}
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(study))
    assert cli("run", tmp_path / "s.yaml") == 0
    result = xr.load_dataset(tmp_path / "s.nc")
    assert result.occurrences.isnull().all(["sample", "process"]).values.tolist() == [0, 1, 0]
    assert result.events.values[1:].tolist() == [[10, 10], [3000, 3000]]
    assert np.isfinite(statistics_of(result).turnover_stderr[[0, 2]]).all()
    study["sweep"]["max_events"][0] = None
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(study))
    assert cli("show", tmp_path / "s.yaml") == 2


@pytest.mark.parametrize("keys", [{"max_events": 0}, {"max_events": 2.5}, {"max_seconds": -1}])
def test_a_bad_budget(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        call("trajectories", **keys)


def test_wherever_a_run_stops_it_has_equal_intervals():
    ends = interval_ends(70)
    assert ends[-1] == 1
    for reached in range(128, len(ends) + 1):
        kept = ends[equally_spaced(ends[:reached])]
        assert 64 <= len(kept) <= 128
        assert kept[-1] == ends[reached - 1]
        assert not np.ptp(np.diff(kept, prepend=0))


def test_a_summary_ends_where_every_sample_still_has_a_value():
    cut = mlkmc.trajectories(CHAIN, times=np.arange(40), max_events=400, samples=4)
    statistics = statistics_of(cut)
    assert statistics.time[-1] == int(cut.stopped_time.min())
    assert np.isfinite(statistics.coverage).all()


def test_a_stopped_state_has_its_own_time_and_one_that_was_not_reached_is_no_start():
    run = partial(mlkmc.trajectories, SYSTEM, times=[1e9], max_events=35, samples=2)
    cut = run(snapshots="last")
    assert [each.info["time"] for each in mlkmc.to_ase(cut)] == cut.stopped_time.values.tolist()
    with pytest.raises(InputError, match="where its budget ran out"):
        run(initial=run(snapshots=True))


def test_a_density_of_exit_times_ends_before_the_first_stop():
    cut = mlkmc.exit_times(CHAIN, threshold=0.75, t_max=1e30, max_events=400, samples=200)
    assert 0.1 < cut.censored.mean() < 0.9
    assert 0 < statistics_of(cut).density_time.max() < cut.stopped_time.min()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"burn_in": 1e9, "t_max": 10, "max_events": 1000}, "before the end of a burn-in"),
        ({"burn_in": 0, "t_max": 1e99, "max_events": 30}, "too short for a sample's own"),
    ],
)
def test_an_average_that_is_missing_or_too_short_says_so(keys, said):
    assert said in mlkmc.steady_state(SYSTEM, samples=8, **keys).warning


def test_without_a_budget_an_observable_may_be_called_stopped():
    result = mlkmc.trajectories(CHAIN, times=[1, 2], observables={"stopped": np.sum})
    assert (result.stopped == 32 * result.coverage).all()
    assert "stopped at" not in result.warning
