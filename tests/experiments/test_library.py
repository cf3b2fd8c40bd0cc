"""What a caller of the experiments can rely on."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from support import CALLS, MODELS, assert_mean, by_sample, resumed_often

import mlkmc
from mlkmc import InputError, MasterEquation, Model, nearest_neighbour, smooth, top_hat

RING = MODELS["ring"][0]
pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")


def call(name, model=RING, **keywords):
    return getattr(mlkmc, name)(model, **{"method": "ml", "q": 2} | CALLS[name] | keywords)


@pytest.mark.parametrize("name", CALLS)
def test_sample_i_depends_on_the_seed_and_i_alone(name):
    many = by_sample(call(name, samples=7, seed=3, initial=0.5, workers=3))
    xr.testing.assert_equal(
        many.head(sample=2), by_sample(call(name, samples=2, seed=3, initial=0.5))
    )
    assert not many.events.equals(call(name, samples=7, seed=4, initial=0.5).events)


@pytest.mark.parametrize("name", CALLS)
def test_a_result_describes_itself_and_survives_netcdf(name, tmp_path):
    result = call(name, MODELS["mixed"][0], q=[1, 3], initial=[0, 1] * 3, samples=2, seed=2**62)
    for variable in result.variables.values():
        assert variable.attrs["long_name"]
        assert variable.attrs["units"]
    expected = {"shape", "short", "long", "beta", "q", "seed", "version", "format_version"}
    assert expected | {"cpu_seconds"} <= result.attrs.keys()
    np.testing.assert_array_equal(result.field, MODELS["mixed"][0].h)
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


@pytest.mark.parametrize(
    ("name", "method", "workers"),
    [*((name, "ml", 1) for name in CALLS), ("trajectories", "null_event", 2)],
)
def test_a_checkpoint_resumes_bit_for_bit(name, method, workers, tmp_path, monkeypatch):
    model = Model(32, nearest_neighbour(1.1), top_hat(1.3, 5), h=1.2)
    run = partial(call, name, model, method=method, samples=3, workers=workers)
    xr.testing.assert_equal(*resumed_often(run, tmp_path / "saved", monkeypatch))


def test_observables_of_a_known_state():
    stripes = np.tile([1, 1, 0, 0], (8, 2))
    model = Model((8, 8), nearest_neighbour(4), h=0.5, reaction=2)
    keywords = {"distances": [0, 1, 2], "structure_factor": True, "snapshots": "last"}
    result = mlkmc.trajectories(model, times=[0], initial=stripes, **keywords).squeeze()
    np.testing.assert_array_equal(result.state, stripes)
    np.testing.assert_allclose(result.correlation, [0.5, 0.375, 0.25])
    assert result.energy == pytest.approx(0.25 - 0.75)  # three quarters of a bond a site
    assert result.reaction_rate == pytest.approx(1.5)
    assert result.wavelength == pytest.approx(4)


def test_reaction_rate_matches_the_master_equation():
    model = RING.replace(diffusion=1.3, reaction=0.71)
    solver = MasterEquation(model)
    pairs = (solver.states * np.roll(solver.states, 1, axis=1)).mean(axis=1)
    result = mlkmc.trajectories(model, times=np.arange(10, 2000), samples=20)
    assert_mean(result.reaction_rate.mean("time"), 0.71 * solver.stationary() @ pairs)


def test_a_coverage_fills_exactly_and_evenly():
    result = mlkmc.trajectories(RING, times=[0], initial=0.375, snapshots=True, samples=2000)
    assert (result.coverage == 0.375).all()
    for site in (0, 7):
        assert_mean(result.state.sel(x=site).squeeze(), 0.375)


def test_the_two_branches_of_a_loop():
    model = Model(256, nearest_neighbour(3), mlkmc.curie_weiss(5))
    for initial in (0, 1):
        result = mlkmc.hysteresis(model, h=[6, 4, 2], burn_in=15, dwell=2, initial=initial)
        up, down = result.coverage.sel(h=4).squeeze()
        assert up > 0.9
        assert down < 0.1


def test_a_model_is_immutable_and_keeps_its_own_field():
    field = np.zeros(4)
    model = Model(4, h=field)
    field[0] = 1
    assert model == Model([4], h=[0, 0, 0, 0])
    with pytest.raises(ValueError, match="frozen"):
        model.beta = 2
    with pytest.raises(ValueError, match="read-only"):
        model.h[0] = 1


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (Model(512, long=smooth(1, 50)), {"method": "bkl"}, "classes.*use ml_exact"),
        (RING.replace(diffusion=1), {"method": "bkl"}, "use ml_exact"),
        (RING.replace(reaction=1), {"method": "cgmc"}, "use ml"),
        (RING, {"q": None}, "q: ml needs"),
        (RING, {"q": 3}, "these do: 1, 2, 4, 8"),
        (RING, {"q": [4, 2]}, "each level must divide"),
        (RING, {"method": "cgmc", "q": [2, 4]}, "only ml takes a list"),
        (RING, {"q": "auto"}, "tolerance"),
        (Model(64, smooth(1, 20)), {"fine": "rejection_free"}, "fine: null_event"),
        (RING, {"sampels": 3}, "did you mean 'samples'"),
        (RING, {"times": [2, 1]}, "times: must increase"),
        (RING, {"initial": [0, 1]}, r"initial: has shape \(2,\)"),
        (RING, {"samples": 10**12}, "GB of memory"),
        (RING, {"workers": 0}, "workers"),
        (RING, {"distances": [8]}, "distances"),
    ],
)
def test_what_cannot_work_is_refused_with_advice(model, keywords, message):
    with pytest.raises(InputError, match=message):
        call("trajectories", model, **keywords)
