"""The estimators of the approximation's error, against the master equation."""

import json

import numpy as np
import pytest
from support import MODELS, SOLVED, TOLERANCE, assert_mean, solved_id

import mlkmc
from mlkmc import MasterEquation, Model, curie_weiss, nearest_neighbour, smooth, top_hat

NAMES = ("entropy_rate", "entropy_rate_forward", "stationary_entropy")
pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")


def solved_losses(model, method, q):
    solver, exact = MasterEquation(model, method, q), MasterEquation(model)
    values = (
        solver.entropy_rate(exact),
        exact.entropy_rate(solver),
        solver.stationary_entropy(exact),
    )
    return dict(zip(NAMES, values, strict=True))


def assert_estimates(result, truth):
    for name in NAMES[: 2 if "unavailable" in result.attrs else 3]:
        mean, error = result[f"{name}_mean"], result[f"{name}_stderr"]
        # Within half of 5% too, so that the same run could not pass if it were 5% off.
        assert abs(mean - truth[name]) < min(TOLERANCE * error, 0.024 * truth[name]), name
        assert error < 0.01 * truth[name]
        assert (result[name] <= result[f"{name}_bound"]).all()


@pytest.mark.parametrize("case", [c for c in SOLVED if "entropy_rate" in c[2]], ids=solved_id)
def test_reference_values(case):
    name, model, values = case
    t_max = 8000 if name != "reacting_ring" else 2000
    # The ring loses information only in its rare dips from nearly full, so it is the noisiest.
    keywords = {"burn_in": 40, "t_max": t_max, "samples": 130 if name == "ring" else 50}
    assert_estimates(mlkmc.information_loss(model, q=values["q"], **keywords), values)


@pytest.mark.parametrize(
    ("name", "method"), [("mixed", "ml"), ("mixed", "cgmc"), ("cube", "ml"), ("strip", "cgmc")]
)
def test_any_dimension_and_field(name, method):
    model, q = MODELS[name]
    model = model.replace(diffusion=0.7 * (method == "ml"))
    keywords = {"burn_in": 10, "t_max": 2000, "samples": 50, "horizon": 3}
    result = mlkmc.information_loss(model, method=method, q=q, **keywords)
    assert_estimates(result, solved_losses(model, method, q))
    assert np.allclose(result.path_entropy, 3 * result.entropy_rate + result.stationary_entropy)
    assert not result.attrs["warning"]


def test_intervals_cover_the_truth():
    model, q = MODELS["ring"]
    truth = solved_losses(model, "ml", q)
    result = mlkmc.information_loss(model, q=q, burn_in=10, t_max=600, samples=300)
    for name in NAMES:
        covered = abs(result[name] - truth[name]) < 2 * result[f"{name}_error"]
        assert 0.9 <= covered.mean() <= 0.99, name


@pytest.mark.parametrize(("long", "q"), [(curie_weiss(2.3), 16), (smooth(2.3, 9), 1)])
def test_nothing_is_lost_where_ml_is_exact(long, q):
    model = Model(64, nearest_neighbour(1.1), long, h=1.7)
    result = mlkmc.information_loss(model, q=q, burn_in=1, t_max=5)
    for name in NAMES:
        assert result[name] == result[f"{name}_bound"] == 0
    assert not mlkmc.weak_error(model, q=q, times=[2], samples=20).coverage_error.any()


def test_a_reaction_has_no_stationary_entropy_and_says_so():
    model, q = MODELS["ring"]
    result = mlkmc.information_loss(model.replace(reaction=0.3), q=q, burn_in=1, t_max=5)
    for name in ("stationary_entropy", "stationary_entropy_bound", "path_entropy"):
        assert result[name].isnull().all()
    assert "detailed balance" in result.attrs["unavailable"]


@pytest.mark.parametrize(
    ("h", "keywords", "advice"),
    [
        (3.0, {"burn_in": 30, "t_max": 2}, "raise t_max"),
        (2.5, {"burn_in": 0, "t_max": 12, "samples": 40}, "raise burn_in"),
        (4.0, {"burn_in": 20, "t_max": 100, "initial": 0.5, "samples": 12}, "metastable"),
    ],
)
def test_a_doubtful_run_says_what_to_change(h, keywords, advice):
    model = Model(128, nearest_neighbour(1), top_hat(7, 50), h=h)
    with pytest.warns(mlkmc.ResultWarning, match=advice):
        result = mlkmc.information_loss(model, q=8, **keywords)
    assert advice in result.attrs["warning"]


@pytest.mark.parametrize(
    ("name", "method", "changes", "keywords"),
    [
        ("ring", "ml", {}, {"q": 8}),
        ("ring", "ml", {}, {"q": [2, 4], "coarse": "bkl", "fine": "rejection_free"}),
        ("mixed", "cgmc", {}, {"q": 3, "coarse": "ssa"}),
        ("strip", "ml", {"diffusion": 1.3, "reaction": 0.4}, {"q": 2}),
        ("square", "ml", {"h": 0.6}, {"q": 3}),
    ],
)
def test_tracking_gives_the_rate_and_leaves_the_run_alone(name, method, changes, keywords):
    model = MODELS[name][0].replace(**changes)
    keywords |= {"method": method, "times": [30_000], "samples": 12}
    tracked = mlkmc.trajectories(model, track_entropy=True, **keywords)
    assert_mean(tracked.entropy_rate, solved_losses(model, method, keywords["q"])["entropy_rate"])
    assert tracked.events[0] == mlkmc.trajectories(model, **keywords | {"samples": 1}).events


@pytest.mark.parametrize(("method", "changes"), [("ml", {"diffusion": 1.1}), ("cgmc", {})])
def test_weak_error(method, changes):
    model, q = MODELS["mixed"][0].replace(**changes), 6
    result = mlkmc.weak_error(model, method=method, q=q, times=[1.3], distances=[2], samples=4000)
    exact = MasterEquation(model)
    shift = MasterEquation(model, method, q).distribution(1.3) - exact.distribution(1.3)
    pairs = (exact.states * np.roll(exact.states, 2, axis=1)).mean(axis=1)
    observables = {"coverage": exact.coverage, "energy": exact.energy / 6, "correlation": pairs}
    for name, values in observables.items():
        assert_mean(result[f"{name}_error"].squeeze(), shift @ values)
        assert_mean(result[name].squeeze(), exact.distribution(1.3) @ values)


def test_coupling_cuts_the_noise():
    model = Model(256, nearest_neighbour(1), smooth(2, 32), h=1.5)
    result = mlkmc.weak_error(model, q=4, times=[3], samples=200)
    assert result.coverage_error.std() < result.coverage.std() / 4


@pytest.mark.parametrize("changes", [{}, {"diffusion": 1.3, "reaction": 0.4}], ids=str)
def test_likelihood_ratio_of_paths(changes):
    model = MODELS["mixed"][0].replace(**changes)
    truth = solved_losses(model, "ml", 6)
    result = mlkmc.path_entropy(model, q=6, burn_in=8, times=[0, 40, 400], samples=400)
    assert_mean(result.start_log_ratio, truth["stationary_entropy"])
    assert not result.log_ratio.sel(time=0).any()
    for time in (40, 400):
        assert_mean(result.log_ratio.sel(time=time), time * truth["entropy_rate"])


@pytest.mark.parametrize("changes", [{}, {"diffusion": 1.3, "reaction": 0.4}], ids=str)
def test_auto_picks_the_coarsest_cells_that_meet_the_tolerance(changes):
    model = Model(256, nearest_neighbour(1), smooth(2, 32), h=1.5, **changes)
    keywords = {"burn_in": 10, "t_max": 100, "stationary": False}
    rates = {q: mlkmc.information_loss(model, q=q, **keywords).entropy_rate.item() for q in (8, 16)}
    tolerance = np.sqrt(rates[8] * rates[16])
    result = mlkmc.trajectories(model, method="ml", q="auto", tolerance=tolerance, times=[30])
    assert result.attrs["q"] == 8
    evidence = json.loads(result.attrs["q_evidence"])
    assert [each["q"] for each in evidence] == [256, 128, 64, 32, 16, 8]
    assert evidence[-1]["upper_limit"] <= tolerance < evidence[-2]["upper_limit"]
