"""Forward flux against exact mean exit times, from those that are not rare to 10²⁰."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st
from scipy import sparse, stats
from support import assert_mean
from systems import change, mixture

import mlkmc
from mlkmc import BirthDeath, InputError, MasterEquation, Model, System, nearest_neighbour, top_hat
from mlkmc.estimators import walker
from mlkmc.models.order import Order
from mlkmc.models.totals import OCCUPANT_BITS
from mlkmc.samplers import clusters
from mlkmc.theory.chains import mean_time_within

RING = Model(10, nearest_neighbour(2.3), top_hat(2.1, 3), h=2.37)
COLD = RING.replace(h=3.91)
STICKY = [{"between": ["A", "A"], "shells": [-0.9]}]


def mean_field(h, sites=128, **keys):
    return Model(sites, long=mlkmc.curie_weiss(6.1), h=h, **keys)


def assert_exit_time(result, truth, within):
    assert_mean(result.mean_exit_time, truth)
    assert result.mean_exit_time_stderr < within * truth


def largest_cluster(sites, neighbours):
    here, way = np.nonzero(sites[:, None] & np.append(sites, False)[neighbours])
    bonds = sparse.coo_array((np.ones(len(here)), (here, neighbours[here, way])), (len(sites),) * 2)
    return np.bincount(sparse.csgraph.connected_components(bonds)[1], sites).max()


@pytest.mark.parametrize(
    ("h", "effort", "within", "decade"),
    [(2.63, 1000, 0.0125, 1), (2.73, 200, 0.04, 2), (3.05, 100, 0.12, 8), (3.44, 60, 0.25, 20)],
)
def test_against_the_birth_death_chain(h, effort, within, decade):
    truth = BirthDeath.of(mean_field(h)).exit_moments(0.9, 0.0)[0]
    assert abs(np.log10(truth) - decade) < 1
    result = mlkmc.rare_exit_times(mean_field(h), threshold=0.9, effort=effort, samples=12)
    assert_exit_time(result, truth, within)


def test_the_interval_holds_the_truth_nineteen_times_in_twenty():
    model, seeds = mean_field(3.4, 16), 80
    truth = BirthDeath.of(model).exit_moments(0.9, 0.0)[0]
    run = partial(mlkmc.rare_exit_times, model, threshold=0.9, effort=20, samples=4)
    results = [run(seed=seed) for seed in range(seeds)]
    held = sum(each.mean_exit_time_low < truth < each.mean_exit_time_high for each in results)
    assert stats.binomtest(int(held), seeds, 0.95).pvalue > 0.01
    assert_mean([each.mean_exit_time_mean for each in results], truth)


@pytest.mark.parametrize(
    ("method", "q"),
    [
        ("ml_exact", None),
        ("null_event", None),
        ("ssa", None),
        ("bkl", None),
        ("ml", 5),
        ("cgmc", 2),
    ],
)
@pytest.mark.parametrize(
    ("h", "within", "splits"),
    [(RING.h, 0.0125, False), pytest.param(3.13, 0.02, True, marks=pytest.mark.thorough)],
    ids=["by waiting", "by splitting"],
)
def test_every_method_against_its_master_equation(method, q, h, within, splits):
    model = RING.replace(h=h)
    truth = MasterEquation(model, method, q).mean_exit_time(0.9)
    keys = {"threshold": 0.9, "method": method, "q": q}
    result = mlkmc.rare_exit_times(model, effort=1500, samples=16, **keys)
    assert_exit_time(result, truth, within)
    assert (result.interface_order.count() > 1) == splits


@pytest.mark.thorough
@pytest.mark.parametrize("order", ["coverage", "largest_cluster"])
def test_sites_one_by_one_to_within_a_few_percent(order):
    solved, is_cluster = MasterEquation(RING), order != "coverage"
    states = solved.states == 1
    neighbours = Order(RING, (1,), True, False).neighbours
    sizes = [largest_cluster(each, neighbours) if is_cluster else each.sum() for each in states]
    truth = mean_time_within(solved.rates, np.less(sizes, 9), 1.0 * (np.arange(len(states)) == 0))
    keys = {"threshold": 9 if is_cluster else 0.9, "order": order, "method": "ssa"}
    result = mlkmc.rare_exit_times(RING, effort=1500, samples=16, **keys)
    assert_exit_time(result, truth, 0.0125)


def test_downward_with_jumps_over_interfaces():
    model = RING.replace(h=0.43, reaction=0.07, diffusion=1.3)
    truth = MasterEquation(model).mean_exit_time(0, initial=1)
    keys = {
        "basin": 0.8,
        "interfaces": [0.6, 0.5, 0.4, 0.3, 0.2, 0.1],
        "method": "ssa",
        "effort": 100,
    }
    result = mlkmc.rare_exit_times(model, threshold=0, initial=1, **keys)
    assert_exit_time(result, truth, 0.1)
    np.testing.assert_allclose(result.interface_order[:7], [*keys["interfaces"], 0])
    assert result.direction == "down"


def test_a_start_on_top_of_the_barrier():
    model = mean_field(3.3, 32)
    truth = BirthDeath.of(model).exit_moments(0.9, 0.625)[0]
    assert 0.2 < truth / BirthDeath.of(model).exit_moments(0.9, 0.0)[0] < 0.8
    result = mlkmc.rare_exit_times(model, threshold=0.9, initial=0.625, effort=100)
    assert_exit_time(result, truth, 0.15)


@pytest.mark.parametrize("h", [2.5, 3.2], ids=["at once", "after a wait"])
def test_against_plain_sampling_on_a_lattice(h):
    model = Model(128, nearest_neighbour(3), top_hat(5, 20), h=h)
    keys = {"threshold": 0.9, "method": "ml", "q": 128}
    plain = mlkmc.exit_times(model, t_max=1e5, samples=2000, **keys).exit_time
    result = mlkmc.rare_exit_times(model, effort=200, **keys)
    assert_mean(result.mean_exit_time, plain.mean(), plain.std() / 2000**0.5)


@pytest.mark.parametrize("far", [[], [{"between": ["A", "B"], "function": lambda r: 0.3}]])
def test_a_system_against_its_master_equation(far):
    system = mixture("glauber", shape=(6,), interactions=STICKY + far, energies={"A": 1.9})
    truth = MasterEquation(system).mean_exit_time(0.8, species="A")
    result = mlkmc.rare_exit_times(system, threshold=0.8, species="A", effort=60)
    assert_exit_time(result, truth, 0.12)


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (COLD.replace(diffusion=0.7, reaction=0.11), {}),
        (COLD.replace(diffusion=0.7), {"method": "null_event"}),
        (COLD, {"method": "ml", "q": 10}),
        (Model((4, 3), nearest_neighbour(2.9), h=3.71), {"method": "bkl"}),
        (mixture("bep", "honeycomb", (3, 1), interactions=STICKY, energies={"A": 1.9}), {}),
    ],
    ids=["two_level", "null_event", "chain", "one_cell", "system"],
)
def test_the_largest_cluster_against_the_master_equation(model, keys):
    solved = MasterEquation(model, **keys)
    neighbours = Order(model, (1,), True, False).neighbours
    states = solved.states.reshape(len(solved.states), -1) == 1
    inside = np.array([largest_cluster(each, neighbours) < 5 for each in states])
    truth = mean_time_within(solved.rates, inside, 1.0 * (np.arange(len(states)) == 0))
    # On six sites the exit is barely rare, and a pilot with no basin may decide that it is not.
    keys |= {"species": "A", "basin": 1} if isinstance(model, System) else {}
    result = mlkmc.rare_exit_times(
        model, threshold=5, order="largest_cluster", effort=150, paths=2, **keys
    )
    assert_exit_time(result, truth, 0.16)
    path = result.isel(sample=0, path=1).dropna("interface", subset=["interface_order"])
    sizes = [largest_cluster(each.ravel() == 1, neighbours) for each in path.path_state.values]
    assert (sizes >= path.interface_order).all()
    assert (np.diff(path.path_time) >= 0).all()


@given(
    st.sampled_from([("square", (5, 4)), ("triangular", (2, 6)), ("diamond", (2, 1, 2))]),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_clusters_that_follow_events_are_those_found_afresh(lattice, periodic, seed):
    system = mixture("constant", *lattice, periodic=periodic, interactions=[])
    neighbours, rng = Order(system, (1,), True, False).neighbours, np.random.default_rng(seed)
    kept = clusters.clusters_of(neighbours, np.arange(3) == 1)
    kept.species[:] = sites = rng.integers(2, size=system.sites)
    clusters.LOAD.compiled_for(kept)(kept)
    follow = clusters.FOLLOW.compiled_for(kept, np.zeros((1, 2), np.int64), 0, 0, 0)
    for site, species in rng.integers((system.sites, 4), size=(40, 2)):
        sites[site] = species = min(species, 4 - species)
        follow(kept, np.array([[site << OCCUPANT_BITS | species, -1]]), 0, -1, 99)
        assert kept.totals[clusters.LARGEST] == largest_cluster(sites == 1, neighbours)


def test_neighbours_by_lattice():
    for lattice, shape, count in (("fcc", (3, 3, 3), 12), ("honeycomb", (3, 3), 3)):
        table = Order(mixture("constant", lattice, shape), (1,), True, False).neighbours
        assert {len(set(row)) for row in table.tolist()} == {count}
    table = Order(mixture("constant", periodic=False), (1,), True, False).neighbours
    assert np.sort(table).tolist() == [[-1, 1], [0, 2], [1, 3], [2, 4], [-1, 3]]


def test_an_interface_that_no_run_reaches_gives_no_number():
    with pytest.warns(mlkmc.ResultWarning, match="no run reached the interface at 0.9.*add inter"):
        result = mlkmc.rare_exit_times(
            mean_field(3.47), threshold=0.9, interfaces=[0.07], effort=10, samples=2
        )
    assert result.mean_exit_time.isnull().all()


@pytest.mark.parametrize(
    ("times", "ancestors", "message"),
    [
        ([1, 50, 3], 9, "differ by a factor of 50"),
        ([1, 2, 3], 1.5, "descend from only 1.5"),
        ([1, 3] * 99, 9, "too high"),
    ],
)
def test_signs_of_a_poor_order(times, ancestors, message):
    result = mlkmc.rare_exit_times(mean_field(3.4, 16), threshold=0.9, effort=50, samples=1)
    result = result.isel(sample=[0] * len(times))
    result["mean_exit_time"], result["ancestors"][:] = xr.DataArray(times, dims="sample"), ancestors
    assert message in mlkmc.experiments.EXPERIMENTS["rare_exit_times"].judge(result)[1]


def test_a_slow_step_that_the_order_does_not_show():
    steps = {"in": (".", "A", 1), "out": ("A", ".", 10), "poisons": ("A", "B", 1e-4)}
    processes = {name: change(old, new, rate=rate) for name, (old, new, rate) in steps.items()}
    system = System(lattice="chain", shape=6, species=["A", "B"], processes=processes)
    with pytest.warns(mlkmc.ResultWarning, match="drift unseen through 'poisons',"):
        mlkmc.rare_exit_times(system, threshold=1, species="A", effort=10, samples=1)


def irreversible(**processes):
    return System(lattice="chain", shape=9, species=["A"], processes=processes)


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (RING, {"interfaces": [0.6, 0.4]}, "interfaces: must run in order"),
        (RING, {"interfaces": [0.4], "basin": 0.5}, "interfaces: must run in order"),
        (RING, {"basin": 0.95}, "basin: must lie before"),
        (RING, {"initial": 1, "direction": "up"}, "initial: is already"),
        (RING, {"initial": 0.9, "order": "largest_cluster", "threshold": 3}, "initial: is already"),
        (RING, {"threshold": 7}, "use order: largest_cluster"),
        (RING, {"order": "largest_cluster"}, "whole number of sites"),
        (RING, {"order": "largest_cluster", "threshold": 11}, "above the lattice's 10"),
        (RING.replace(d0=0, diffusion=1), {}, "threshold: is out of reach"),
        (irreversible(pair=change("..", "AA")), {"threshold": 1}, "nothing more can happen"),
        (irreversible(pair=change("..", "AA", reverse=True)), {"threshold": 1}, "got beyond 0.88"),
        (mixture("bep", beta={"times": [0, 1], "values": [1, 2]}), {}, "has a ramp"),
    ],
)
def test_bad_input(model, keys, message):
    with pytest.raises(InputError, match=message):
        mlkmc.rare_exit_times(model, **{"threshold": 0.9} | keys)


def test_a_run_that_is_trapped_says_where(monkeypatch):
    monkeypatch.setattr(walker, "MOST_ATTEMPTS", 0)
    with pytest.raises(InputError, match=r"stayed near 0\.\d+ .*give a basin"):
        mlkmc.rare_exit_times(mean_field(3.15, 512), threshold=0.9, basin=0)


def test_censored_exit_times_point_here():
    with pytest.warns(mlkmc.ResultWarning, match="rare_exit_times"):
        mlkmc.exit_times(RING, threshold=1, t_max=0.01)


def test_interfaces_that_go_unused_are_reported():
    with pytest.warns(mlkmc.ResultWarning, match="interfaces that were given are unused"):
        mlkmc.rare_exit_times(mlkmc.Model(64), threshold=0.2, interfaces=[0.1], effort=20)
