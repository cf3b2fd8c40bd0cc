"""The error of ml for a system, against the master equations of both processes."""

import json

import numpy as np
import pytest
from support import TOLERANCE, assert_mean
from systems import mixture

import mlkmc
from mlkmc import MasterEquation

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
STICKY = {"between": ["B", "B"], "kind": "power_law", "energy": -1.3, "exponent": 2}


def test_the_information_lost():
    system = mixture("glauber", shape=(6,), interactions=[STICKY | {"energy": -0.6}])
    ours, exact = MasterEquation(system, "ml", 3), MasterEquation(system)
    result = mlkmc.information_loss(system, q=3, burn_in=10, t_max=1500, samples=32)
    for name, truth in (
        ("entropy_rate", ours.entropy_rate(exact)),
        ("entropy_rate_forward", exact.entropy_rate(ours)),
        ("stationary_entropy", ours.stationary_entropy(exact)),
    ):
        error = result[f"{name}_stderr"]
        assert abs(result[f"{name}_mean"] - truth) < TOLERANCE * error < 0.05 * truth, name
        assert (result[name] <= result[f"{name}_bound"]).all()


@pytest.mark.parametrize("law", ["metropolis", "arrhenius"])
def test_the_weak_error(law):
    system = mixture(law, shape=(6,), interactions=[STICKY])
    result = mlkmc.weak_error(system, q=3, times=[2], samples=2000).squeeze("time")
    exact = MasterEquation(system)
    shift = MasterEquation(system, "ml", 3).distribution(2) - exact.distribution(2)
    assert_mean(result.energy, exact.distribution(2) @ exact.energy / 6)
    assert_mean(result.energy_error, shift @ exact.energy / 6)
    assert_mean(result.coverage_error.sel(species="A"), (shift @ exact.coverage)[1])
    assert abs(result.energy_error.mean()) > TOLERANCE * result.energy_error.std() / 2000**0.5


def test_auto_takes_the_coarsest_cells_that_meet_the_tolerance():
    wide = [{"between": ["A", "B"], "kind": "smooth", "energy": 0.07, "radius": 16}]
    system, keywords = mixture("bep", shape=(64,), interactions=wide), {"stationary": False}
    rates = [
        mlkmc.information_loss(system, q=q, burn_in=5, t_max=30, **keywords).entropy_rate.item()
        for q in (4, 8)
    ]
    tolerance = np.sqrt(np.prod(rates))
    result = mlkmc.trajectories(system, method="ml", q="auto", tolerance=tolerance, times=[12])
    assert [each["q"] for each in json.loads(result.attrs["q_evidence"])] == [64, 32, 16, 8, 4]
