"""A 95% interval holds the truth in 93 to 97% of runs, or else the run warns."""

import numpy as np
import pytest
from systems import change, driven, mixture

import mlkmc
from mlkmc.analysis.estimates import interval_factor
from mlkmc.analysis.statistics import statistics_of
from mlkmc.estimators.meter import CORRELATION_TIMES
from mlkmc.estimators.series import FREEDOM

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
SYSTEMS = {"balanced": mixture("glauber"), "driven": driven("square", (3, 2))}


def langmuir(on, off, sites, **more):
    processes = {"on": change(".", "A", rate=on), "off": change("A", ".", rate=off)}
    return mlkmc.System(lattice="chain", shape=[sites], species=["A"], processes=processes | more)


def own_misses(system, t_max, samples):
    """Whether each sample's own interval misses each quantity, and whether that sample warns."""
    solved = mlkmc.MasterEquation(system)
    result = mlkmc.steady_state(system, burn_in=40, t_max=t_max, samples=samples)
    misses = [
        abs(result[name] - solved.stationary() @ getattr(solved, name))
        > interval_factor(FREEDOM + 1) * result[f"{name}_error"]
        for name in ("coverage", "frequency")
    ]
    return np.hstack(misses), t_max < CORRELATION_TIMES * result.correlation_time.values


def share_covered(result, truth, size):
    """Of the intervals from groups of `size` samples, by variable."""
    starts = range(0, result.sizes["sample"], size)
    groups = [statistics_of(result.isel(sample=slice(i, i + size)), False) for i in starts]
    return [
        np.mean([each[f"{name}_low"] <= value <= each[f"{name}_high"] for each in groups])
        for name, value in truth.items()
    ]


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_long_steady_state(name):
    misses, warns = own_misses(SYSTEMS[name], 500, 2000)
    assert (np.abs(misses.mean(axis=0) - 0.05) < 0.02).all()
    assert warns.mean() < 0.02


@pytest.mark.parametrize("t_max", [10, 40, 100])
def test_a_short_steady_state_seldom_misses_in_silence(t_max):
    misses, warns = own_misses(SYSTEMS["balanced"], t_max, 1000)
    assert (misses & ~warns[:, None]).mean(axis=0).max() < 0.07


def test_a_short_run_says_how_long_to_make_it():
    with pytest.warns(mlkmc.ResultWarning, match="too short.*Raise t_max to"):
        mlkmc.steady_state(langmuir(0.83, 1.17, 16), burn_in=9, t_max=5)


@pytest.mark.parametrize("samples", [1, 8])
def test_a_step_that_never_fired_has_the_interval_of_the_rule_of_three(samples):
    system = langmuir(0.83, 1.17, 10, rare=change("AA", "..", rate=1e-12, gas={"P": 1}))
    row = mlkmc.summary(mlkmc.steady_state(system, burn_in=9, t_max=300, samples=samples)).iloc[0]
    assert row["turnover of P"] == 0
    assert row["turnover of P: 95% half-width"] == pytest.approx(3 / (3000 * samples), rel=0.15)


@pytest.mark.parametrize("samples", [1, 8])
def test_a_species_that_never_came_has_no_interval(samples):
    result = mlkmc.steady_state(langmuir(1e-12, 1e-11, 5), burn_in=1, t_max=9, samples=samples)
    assert statistics_of(result).coverage_high.isnull().all()


@pytest.mark.parametrize("size", [3, 10])
def test_a_few_exit_times_with_a_long_tail(size):
    system = langmuir(0.31, 1.17, 3)
    result = mlkmc.exit_times(system, threshold=1, t_max=1e5, samples=2000 * size)
    (covered,) = share_covered(
        result, {"exit_time": mlkmc.MasterEquation(system).mean_exit_time(1)}, size
    )
    assert 0.93 <= covered <= 0.97


def test_the_transport_by_one_vacancy():
    keys = {"species": ["A"], "charges": {"A": 1}, "bjerrum_length": 0}
    hop = {"hop": change("A.", ".A", rate=0.83)}
    system = mlkmc.System(lattice="fcc", shape=[4] * 3, processes=hop, **keys)
    keywords = {"initial": {"A": 255 / 256}, "track": True, "energy": False, "samples": 20_000}
    result = mlkmc.trajectories(system, times=np.linspace(0, 90, 4), **keywords)
    # The correlation factor of so small a lattice is above that of an endless one, 0.7815.
    haven = float(result.ion_diffusion.mean()) / (2 * 0.83 / 255)
    assert haven == pytest.approx(0.7815, abs=0.01)
    for covered in share_covered(
        result, {"charge_diffusion": 2 * 0.83 / 255, "haven_ratio": haven}, 20
    ):
        assert 0.93 <= covered <= 0.97
