"""Every method and sampler against the master equation, on whole distributions."""

import itertools

import numpy as np
import pytest
from support import (
    MIXED,
    MODELS,
    SOLVED,
    TOLERANCE,
    assert_mean,
    assert_samples_its_process,
    chi_square_score,
    field,
    path_of,
    solved_id,
    state_numbers,
    transition_scores,
)

import mlkmc
from mlkmc import MasterEquation, Model, nearest_neighbour, power_law, top_hat
from mlkmc.samplers.lattice_gas.plan import COARSE, FINE, METHODS, make_plan

PAIR_MOVES = {"d0": 3.1, "diffusion": 5.3, "reaction": 2.9}
PAIR_PATH = {"lag": 0.06, "length": 600_000}
PAIRINGS = list(itertools.product(COARSE, FINE))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MODELS)
def test_method(name, method):
    model, q = MODELS[name]
    assert_samples_its_process(model, method, q if method in ("ml", "cgmc") else None)


@pytest.mark.parametrize(
    ("kernel", "shape", "method"),
    [("chain", 7, "ml_exact"), ("one_cell", (3, 3), "bkl"), ("two_level", (3, 3), "ml_exact")],
)
def test_each_kernel_for_a_single_cell(kernel, shape, method):
    model = Model(shape, nearest_neighbour(0.57), mlkmc.curie_weiss(-0.83), h=0.19)
    assert make_plan(model, method).kernel == kernel
    assert_samples_its_process(model, method, None)


@pytest.mark.parametrize(("coarse", "fine"), PAIRINGS)
@pytest.mark.parametrize("method", ["ml", "ml_exact", "cgmc"])
@pytest.mark.parametrize("name", ["ring", "mixed", "strip", "cube"])
def test_pairing(name, method, coarse, fine):
    model, q = MODELS[name]
    assert_samples_its_process(model, method, q, coarse=coarse, fine=fine)


@pytest.mark.parametrize(("coarse", "fine"), PAIRINGS)
@pytest.mark.parametrize("q", [[1, 2], [1, 2, 4]], ids=str)
def test_several_levels(q, coarse, fine):
    model = Model(8, nearest_neighbour(0.7), mlkmc.tabulated([1, 3, 4], [0.5, -0.6, 0.9]), h=0.23)
    assert_samples_its_process(model, "ml", q, coarse=coarse, fine=fine)


@pytest.mark.parametrize(
    ("method", "coarse", "fine"),
    [("null_event", None, None), ("ssa", None, None)]
    + [(method, *pairing) for method in ("ml", "ml_exact") for pairing in PAIRINGS],
)
@pytest.mark.parametrize("name", ["mixed", "strip", "cube"])
def test_hops_and_reactions(name, method, coarse, fine):
    model, q = MODELS[name]
    model = model.replace(**PAIR_MOVES)
    assert_samples_its_process(model, method, q, **PAIR_PATH, coarse=coarse, fine=fine)


@pytest.mark.parametrize("method", ["null_event", "ssa", "ml", "ml_exact"])
def test_hopping_alone_conserves_the_count_and_keeps_the_gibbs_measure(method):
    model = MODELS["ring"][0].replace(d0=0, diffusion=1.31, h=field((8,), 1.4, 0.5))
    assert_samples_its_process(model, method, 2, initial=0.5)
    numbers = path_of(model, 8.0, 30_000, method=method, q=2, initial=0.5, seed=3)
    assert (np.bitwise_count(numbers) == 4).all()
    gibbs = MasterEquation(model, method, 2).stationary(initial=0.5)
    counts = np.bincount(numbers, minlength=len(gibbs))
    assert abs(chi_square_score(counts, len(numbers) * gibbs, 2)) < TOLERANCE


@pytest.mark.parametrize("method", ["null_event", "ssa", "ml", "ml_exact"])
def test_output_times_so_close_that_one_wait_spans_several(method):
    model, q = MODELS["mean_field"]
    assert_samples_its_process(model, method, q, lag=0.02)


@pytest.mark.parametrize("change", [{"d0": 0.83 * 1.05}, {"h": 1.37 + np.log(1.05)}])
def test_a_rate_off_by_five_percent_would_fail(change):
    model, _ = MODELS["ring"]
    numbers = path_of(model.replace(**change), seed=11)
    assert transition_scores(numbers, MasterEquation(model).generator, 0.21).max() > 2 * TOLERANCE


@pytest.mark.parametrize("rate", ["diffusion", "reaction"])
def test_a_pair_move_off_by_five_percent_would_fail(rate):
    model = MODELS["mixed"][0].replace(**PAIR_MOVES)
    numbers = path_of(model.replace(**{rate: 1.05 * PAIR_MOVES[rate]}), **PAIR_PATH, seed=11)
    scores = transition_scores(numbers, MasterEquation(model).generator, PAIR_PATH["lag"])
    assert scores.max() > TOLERANCE + 0.5


@pytest.mark.parametrize("case", SOLVED, ids=solved_id)
def test_solved_exit_time(case):
    _, model, values = case
    method = values["process"].replace("exact", "ml_exact")
    keywords = {"method": method, "q": values.get("q"), "samples": 10_000, "seed": 5}
    result = mlkmc.exit_times(model, threshold=0.75, t_max=1e3, **keywords)
    assert_mean(result.exit_time, values["mean_exit_time_to_075"])


@pytest.mark.parametrize("method", ["null_event", "bkl", "ml_exact", "cgmc"])
def test_exit_downward(method):
    model, _ = MODELS["ring"]
    keywords = {"threshold": 0.25, "initial": 1.0}
    result = mlkmc.exit_times(model, method=method, q=8, t_max=1e3, samples=10_000, **keywords)
    assert result.attrs["direction"] == "down"
    assert_mean(result.exit_time, MasterEquation(model, method, 8).mean_exit_time(**keywords))


@pytest.mark.parametrize("method", ["null_event", "ssa", "ml", "ml_exact"])
def test_distribution_from_a_given_state(method):
    model, q = MODELS["mixed"]
    initial = np.array([1, 1, 1, 0, 0, 0])  # one cell full, one empty
    keywords = {"times": [0.37], "snapshots": True, "energy": False, "samples": 8000}
    result = mlkmc.trajectories(model, method=method, q=q, initial=initial, **keywords)
    counts = np.bincount(state_numbers(result.state.values, model), minlength=64)
    expected = 8000 * MasterEquation(model, method, q).distribution(0.37, initial)
    assert abs(chi_square_score(counts, expected, 1)) < TOLERANCE


@pytest.mark.parametrize("method", ["null_event", "ssa", "bkl", "ml", "cgmc"])
def test_hysteresis_weighs_by_time(method):
    model, q = MODELS["mean_field"]
    keywords = {"h": [-0.7, 1.1], "burn_in": 5, "dwell": 800, "samples": 24}
    result = mlkmc.hysteresis(model, method=method, q=q, **keywords)
    for h in keywords["h"]:
        solver = MasterEquation(model.replace(h=h), method, q)
        assert_mean(result.coverage.sel(h=h).values.ravel(), solver.stationary() @ solver.coverage)


@pytest.mark.parametrize(
    "model",
    [
        Model(211, nearest_neighbour(0.9), top_hat(3.1, 23), h=2.1),
        Model((29, 31), nearest_neighbour(1.3), mlkmc.smooth(-4.3, 9.5), h=-1.3),
        Model((11, 13, 7), None, top_hat(2.9, 4.2), h=field((11, 13, 7), 1.4, 0.5)),
        Model(127, top_hat(-1.1, 20), mlkmc.lennard_jones(-0.7, 1.02) + MIXED, h=0.3),
        Model((17, 19), None, power_law(-5.3, 1), h=-2.2, diffusion=1.3, reaction=0.21),
    ],
    ids=["chain", "plane", "box", "core", "coulomb"],
)
def test_ml_exact_on_sides_that_no_cell_divides(model):
    def averages(method):
        keywords = {"times": np.linspace(3, 23, 21), "samples": 40, "seed": len(method)}
        result = mlkmc.trajectories(model, method=method, **keywords)
        return [result.coverage.mean("time"), result.energy.mean("time"), result.events]

    for ours, baseline in zip(averages("ml_exact"), averages("null_event"), strict=True):
        assert_mean(ours - baseline, 0)


@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "ssa"},
        {"method": "bkl"},
        {"method": "ml", "q": 2, "coarse": "ssa", "fine": "rejection_free"},
        {"method": "cgmc", "q": 2, "coarse": "ssa"},
    ],
    ids=str,
)
def test_rejection_free_samplers_reject_nothing(keywords):
    result = mlkmc.trajectories(MODELS["ring"][0], times=[400], **keywords)
    assert result.events == result.attempts > 1000


def test_rejection_probability_is_one_minus_the_true_rate_over_the_proposed():
    model, _ = MODELS["ring"]
    solver = MasterEquation(model)
    true_rate = solver.stationary() @ solver.rates.sum(axis=1)
    result = mlkmc.trajectories(model, method="null_event", times=[3000], samples=20, initial=0.5)
    proposed_rate = model.sites * model.d0 * np.exp(model.h)
    assert_mean(result.rejection_probability, 1 - true_rate / proposed_rate)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("change", "initial"), [({"d0": 0}, 0.5), ({"h": -2000}, 1.0)])
def test_a_state_with_no_possible_event_ends_cleanly(method, change, initial):
    model = MODELS["ring"][0].replace(**change)
    keywords = {"method": method, "q": 8 if method == "cgmc" else 2, "initial": initial}
    result = mlkmc.exit_times(model, threshold=0.1, t_max=50, **keywords)
    assert result.censored.all()
    assert result.events == 0
