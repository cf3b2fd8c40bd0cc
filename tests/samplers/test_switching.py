"""ml_exact as it changes sampler during a run, and forced methods that get nowhere."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from support import MODELS, TOLERANCE, assert_mean, resumed_often, state_numbers, transition_scores
from systems import assert_averages_follow, mixture

import mlkmc
from mlkmc import MasterEquation, Model, nearest_neighbour, power_law, top_hat
from mlkmc.models.system import interactions
from mlkmc.running import stalls
from mlkmc.samplers.choice.ledger import Ledger
from mlkmc.samplers.choice.rivals import SAMPLERS
from mlkmc.samplers.long_range.deferral import Split, Splitter

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
PINNED = Model((32, 32), nearest_neighbour(1), top_hat(1, 4), h=np.pad([[30.0]], (0, 31)))


@pytest.fixture
def restless(monkeypatch):
    """Each rival in turn gets a few attempts, and any far field is deferred."""

    def review(ledger):
        ledger.active = (ledger.active + 1) % len(ledger.rivals)
        ledger.switches, ledger.attempts_left = ledger.switches + 1, 137
        return ledger.active

    monkeypatch.setattr(Ledger, "review", review)
    monkeypatch.setattr("mlkmc.samplers.choice.ledger.SHORTEST_NS", 1e4)
    monkeypatch.setattr(interactions, "MOST_NEAR", 0)
    monkeypatch.setattr(Splitter, "best_split", lambda _: Split(0.5, 2, 2.5, 12))


@pytest.mark.parametrize("moves", [{}, {"diffusion": 1.37, "reaction": 0.43}], ids=["flips", "all"])
def test_a_model_keeps_its_process(moves, restless):
    model, times = MODELS["mixed"][0].replace(**moves), 0.21 * np.arange(60_000)
    result = mlkmc.trajectories(model, times=times, snapshots=True, energy=False)
    assert result.switches > 500
    numbers = state_numbers(result.state.values, model)
    assert transition_scores(numbers, MasterEquation(model).generator, 0.21).max() < TOLERANCE


def test_averages_over_time_and_a_moved_field_carry_over(restless):
    model, fields = MODELS["square"][0], [-0.7, 1.9]
    result = mlkmc.hysteresis(model, h=fields, burn_in=10, dwell=300, samples=16)
    assert result.switches.min() > 30
    for h in fields:
        solved = MasterEquation(model.replace(h=model.h - model.h.mean() + h))
        coverage = solved.stationary() @ solved.states.reshape(-1, 9).mean(axis=1)
        assert_mean(result.coverage.sel(h=h).values.ravel(), coverage)


def test_a_system_keeps_its_process(restless):
    system = mixture("glauber", shape=(4,))
    assert_averages_follow(system, MasterEquation(system), seed=2, share=0.1)


def test_it_leaves_a_sampler_that_stalls_and_the_seed_alone_decides():
    run = partial(mlkmc.trajectories, PINNED, times=[20], samples=3, snapshots=True)
    result = run()
    assert result.switches.min() > 0
    assert (result.attempts < 3 * result.events).all()
    assert {SAMPLERS[code] for code in result.main_sampler.values} <= {"ssa", "direct"}
    xr.testing.assert_equal(result, run(workers=2))


def test_a_blocked_hop_is_not_proposed():
    model = Model((16, 16, 16), nearest_neighbour(3), d0=0, diffusion=1)
    result = mlkmc.trajectories(model, times=[1e6], initial=0.999, energy=False)
    assert result.events > 100_000
    assert result.attempts < 20 * result.events  # ssa makes about a thousand


@pytest.mark.parametrize(
    "model", [MODELS["strip"][0], mixture("bep", "square", (5, 4))], ids=["model", "system"]
)
def test_a_checkpoint_resumes_across_changes(model, restless, tmp_path, monkeypatch):
    run = partial(mlkmc.trajectories, model, times=[2, 600 / model.sites], snapshots=True)
    resumed, unbroken = resumed_often(run, tmp_path / "saved", monkeypatch)
    assert unbroken.switches > 5
    xr.testing.assert_equal(resumed, unbroken)


def test_a_coulomb_potential_whose_bound_overflows_runs():
    model = Model((24, 24, 24), None, power_law(-1700, 1), h=-850)
    result = mlkmc.trajectories(model, times=[0.2, 0.5], initial=0.5, energy=False)
    assert result.events > 2000
    np.testing.assert_allclose(result.coverage, 0.5, atol=0.003)
    with pytest.raises(mlkmc.InputError, match="use ml_exact"):
        mlkmc.trajectories(model, times=[1], method="null_event")


def test_a_forced_method_that_stalls_names_the_way_out(monkeypatch):
    monkeypatch.setattr(stalls, "SECONDS", 0.2)
    with pytest.raises(mlkmc.InputError, match=r"no headway.*use method: ml_exact"):
        mlkmc.trajectories(PINNED, times=[1e300], method="null_event")
