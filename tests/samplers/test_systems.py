"""The kernel for systems against exact answers."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate
from support import MODELS, TOLERANCE, assert_mean, chi_square_score
from systems import (
    BALANCED,
    BENT,
    LAWS,
    SYSTEMS,
    TERMS,
    assert_averages_follow,
    assert_path_follows,
    change,
    mixture,
)

import mlkmc
from mlkmc import MasterEquation, System
from mlkmc.models.start import GivenState, as_start
from mlkmc.samplers.audit import Audit, AuditError
from mlkmc.samplers.goal import DONE, Goal, Needs
from mlkmc.samplers.switching import sampler_for
from mlkmc.samplers.system_plan import SystemPlan

METHODS = ("ml_exact", "ssa")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SYSTEMS)
def test_against_the_master_equation(name, method):
    system, solved = SYSTEMS[name], MasterEquation(SYSTEMS[name])
    assert_path_follows(system, solved, method=method, seed=3)
    assert_averages_follow(system, solved, method=method, seed=4)


def test_one_rate_that_is_off_by_5_percent_is_seen():
    system = SYSTEMS["bep"]
    swap = system.processes["swap"]
    wrong = system.processes | {"swap": swap.model_copy(update={"rate": 1.05 * swap.rate})}
    with pytest.raises(AssertionError, match="frequency"):
        assert_averages_follow(system.replace(processes=wrong), MasterEquation(system), seed=4)


@pytest.mark.parametrize("name", BALANCED)
def test_reverses_give_boltzmanns_law(name):
    solved = MasterEquation(BALANCED[name])
    weights = np.exp(-BALANCED[name].beta * solved.energy)
    np.testing.assert_allclose(solved.stationary(), weights / weights.sum(), rtol=1e-10)


@pytest.mark.parametrize("moves", [{}, {"diffusion": 1.37, "reaction": 0.41}], ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_a_model_and_its_system_have_the_same_rates(name, moves):
    model = MODELS[name][0].replace(**moves)
    ours, theirs = MasterEquation(System.of(model)), MasterEquation(model)
    np.testing.assert_allclose(ours.rates.toarray(), theirs.rates.toarray(), rtol=1e-11)
    np.testing.assert_allclose(ours.energy, theirs.energy, atol=1e-11)


def test_a_model_and_its_system_have_the_same_steady_state():
    long = mlkmc.smooth(-1.3, 3.5)
    model = mlkmc.Model(
        (12, 9), mlkmc.nearest_neighbour(2.1), long, 0.7, diffusion=1.3, reaction=0.3
    )
    keywords = {"burn_in": 10, "t_max": 250, "samples": 16}
    gas, system = (mlkmc.steady_state(each, **keywords) for each in (model, System.of(model)))
    assert_mean(gas.coverage - system.coverage.sel(species="A"), 0)
    assert_mean(gas.energy - system.energy, 0)
    for name in gas.process.values:
        assert_mean((gas.frequency - system.frequency).sel(process=name), 0)


@pytest.mark.parametrize("method", METHODS)
def test_exit_times(method):
    system, keywords = SYSTEMS["three sites that feel"], {"threshold": 0.6, "species": "B"}
    result = mlkmc.exit_times(system, t_max=1e4, samples=8000, method=method, **keywords)
    assert_mean(result.exit_time, MasterEquation(system).mean_exit_time(**keywords))


def test_a_hysteresis_of_a_small_system_is_its_steady_state_at_each_value():
    system = mixture("glauber", parameters={"mu": 0}, energies={"A": "-mu", "B": 0.1})
    values = [-0.7, 0.4, 1.3]
    result = mlkmc.hysteresis(
        system, parameter="mu", values=values, burn_in=10, dwell=1000, samples=20
    )
    for mu in values:
        solved = MasterEquation(system.with_value("mu", mu))
        for coverage in result.coverage.sel(value=mu, species="A").T:
            assert_mean(coverage, solved.stationary() @ solved.coverage[:, 1])


@pytest.mark.parametrize("method", METHODS)
def test_a_ramp_gives_the_first_order_desorption_curve(method):
    system = System(
        lattice="square",
        shape=[100, 100],
        species=["A"],
        temperature={"times": [0, 50], "values": [300, 530]},
        processes={"leaves": change("A", ".", rate=1.3e13, barrier=1.07)},
    )
    times = np.linspace(15, 26, 12)
    left = mlkmc.trajectories(system, times=times, initial={"A": 1}, samples=20, method=method)

    def rate(time):
        return 1.3e13 * np.exp(-1.07 / (8.617333262e-5 * (300 + 4.6 * time)))

    expected = np.exp([-integrate.quad(rate, 0, time)[0] for time in times])
    assert expected[0] > 0.9 > 0.1 > expected[-1]
    errors = np.sqrt(expected * (1 - expected) / 200_000)
    misses = left.coverage.sel(species="A").mean("sample") - expected
    assert (np.abs(misses) < TOLERANCE * errors + 1e-5).all()


@pytest.mark.parametrize("law", LAWS)
def test_ramps_of_every_kind_of_number_follow_the_master_equation(law):
    triples = {
        "vectors": [[30]],
        "sites": {"site": [[0], [1 / 30], [2 / 30]]},
    }  # too far apart to meet

    def at(x, beta, cells=1):
        terms = [{"between": ["A", "A"], "shells": ["0.9 * x"]}, TERMS[1]]
        keys = {"law": law, "reverse": True, "alpha": "0.5 + x / 4"}
        processes = {
            "lands": change(".", "A", rate="1.3 + x", barrier="0.2 * x", **keys),
            "turns": change("A.", "BB", rate=0.7, barrier="abs(x) / 3", **keys),
        }
        return mixture(
            law,
            triples,
            (cells,),
            parameters={"x": x},
            beta=beta,
            energies={"A": "-x / 2"},
            interactions=terms,
            processes=processes,
        )

    x, beta = (
        {"times": [0.2, 1, 2], "values": [-1, 1, 0.3]},
        {"times": [0, 2], "values": [0.5, 1.7]},
    )
    knots = np.linspace(0, 2, 41)
    settings = zip(*(np.interp(knots, *each.values()) for each in (x, beta)), strict=True)
    generators = [MasterEquation(at(*each)).generator.toarray() for each in settings]

    def flow(time, weights):
        index = min(int(20 * time), 39)
        share = 20 * time - index
        return weights @ (generators[index] * (1 - share) + generators[index + 1] * share)

    expected = integrate.solve_ivp(flow, (0, 2), np.eye(27)[0], t_eval=[0.7, 2], rtol=1e-7).y.T
    result = mlkmc.trajectories(at(x, beta, 20_000), times=[0.7, 2], snapshots=True, energy=False)
    for numbers, weights in zip(result.state.values[0] @ [1, 3, 9], expected, strict=True):
        assert chi_square_score(np.bincount(numbers, minlength=27), 20_000 * weights, 1) < TOLERANCE


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("interactions", [[], TERMS[1:2]], ids=["fixed", "varying"])
def test_rates_twenty_orders_apart_each_keep_their_own(interactions, method):
    processes = {
        "slow": change(".", "A", rate=1.3e-10),
        "slower": change(".", "B", rate=0.7e-10),
        "A leaves": change("A", ".", rate=2.3e10),
        "B leaves": change("B", ".", rate=1.9e10),
    }
    system = mixture("", shape=(50,), interactions=interactions, processes=processes)
    result = mlkmc.steady_state(system, burn_in=0, t_max=1e13, method=method).isel(sample=0)
    expected = np.array([1.3e-10, 0.7e-10] * 2) * 1e13 * 50
    assert (np.abs(result.occurrences - expected) < TOLERANCE * np.sqrt(expected)).all()
    np.testing.assert_allclose(result.coverage[1:], [1.3 / 2.3e20, 0.7 / 1.9e20], rtol=0.04)


def test_the_result_names_the_fast_steps():
    processes = {"lands": change(".", "A", reverse=True), "hop": change("A.", ".A", rate=1e4)}
    system = mixture("", shape=(20,), interactions=[], processes=processes)
    with pytest.warns(mlkmc.ResultWarning, match="hop"):
        mlkmc.trajectories(system, times=[30], initial={"A": 0.5})
    assert not mlkmc.trajectories(system, times=[1], initial={"A": 0.5}).attrs["warning"]


@st.composite
def random_systems(draw):
    lattice = draw(st.sampled_from(["square", "triangular", "honeycomb"]))
    places = [{}, {}, {"offsets": BENT, "symmetric": draw(st.booleans())}]
    processes = {"lands": change(".", "A", reverse=True), "turns": change("A", "B")}
    for number in range(draw(st.integers(1, 4))):
        size = draw(st.integers(1, 3))
        letters = st.text(".AB", min_size=size, max_size=size)
        before, after = draw(st.lists(letters, min_size=2, max_size=2, unique=True))
        keys = {"law": draw(st.sampled_from(LAWS)), "reverse": draw(st.booleans())}
        rate = draw(st.floats(0.01, 30))
        processes[f"p{number}"] = change(before, after, rate=rate, **keys, **places[size - 1])
    return mixture(
        "",
        lattice,
        draw(st.tuples(st.integers(2, 6), st.integers(3, 7))),
        periodic=draw(st.tuples(st.booleans(), st.booleans())),
        interactions=draw(st.lists(st.sampled_from(TERMS), max_size=2)),
        processes=processes,
    )


def after_run(system, method, initial, time, seed=0):
    sampler = sampler_for(SystemPlan([system], method), Needs())
    sampler.compile()
    sampler.start(initial, seed)
    sampler.reset_clock(0)
    while sampler.march(Goal(np.array([time]), -1, system.sites + 1, False)) != DONE:
        pass
    return sampler


def lists_of(pool):
    lists = np.zeros(len(pool.entries), int)
    for index in np.flatnonzero(pool.size):
        members = pool.members[pool.start[index] :][: pool.size[index]]
        assert not lists[members].any()
        assert (pool.entries["place"][members] == np.arange(len(members))).all()
        lists[members] = index
    return lists


@given(random_systems(), st.sampled_from(METHODS), st.integers(0, 99))
def test_after_a_run_the_lists_are_those_built_afresh(system, method, seed):
    sampler = after_run(system, method, as_start(0), 5.0, seed)
    state = as_start(sampler.sites.reshape(system.rules.state_shape))
    assert isinstance(state, GivenState)
    ran, fresh = sampler.base, after_run(system, method, state, 0.0).base
    np.testing.assert_array_equal(ran.tally.counts["sites"], fresh.tally.counts["sites"])
    energy = system.energy_per_site(sampler.sites.reshape(1, *system.stacked_shape), np.zeros(1))
    if not system.rules.couplings:  # which are the long-range kernel's work
        assert ran.run["energy"] == pytest.approx(energy * system.sites, abs=1e-9)  # it began empty
    if sampler.has_fixed_rates:
        np.testing.assert_array_equal(ran.pool.entries["code"], fresh.pool.entries["code"])
        np.testing.assert_array_equal(lists_of(ran.pool), lists_of(fresh.pool))
        return
    np.testing.assert_array_equal(*(each.tables.field.values["value"] for each in (ran, fresh)))
    np.testing.assert_allclose(ran.selection.tree.tree, fresh.selection.tree.tree, rtol=1e-9)
    np.testing.assert_array_equal(lists_of(ran.selection.pool), ran.selection.pool.entries["code"])


def audited(system, method, attempts, seed=0):
    audit = Audit(SystemPlan([system], method), as_start({"A": 0.3, "B": 0.2}), seed)
    for _ in range(attempts):
        audit.attempt()
    return audit


@given(random_systems(), st.sampled_from(METHODS), st.integers(0, 99))
def test_every_bound_and_decision_against_rates_from_scratch(system, method, seed):
    assert audited(system, method, 12, seed).counts["accepted"] > 0


@pytest.mark.parametrize("name", ["by site", "barriers by site", "plain", "coinciding neighbours"])
def test_the_same_with_arrays_and_on_tiny_lattices(name):
    assert audited(SYSTEMS[name], "ml_exact", 100).counts["accepted"] > 20


def test_the_same_on_a_ramp():
    system = mixture("bep", "square", (5, 4), beta={"times": [0, 2], "values": [0.4, 1.9]})
    counts = audited(system.replace(interactions=TERMS[:2]), "ml_exact", 150).counts
    assert min(counts["accepted"], counts["rejected"]) > 10


@pytest.mark.parametrize(("name", "table"), [("bep", "forms"), ("plain", "class_rate")])
def test_the_audit_sees_a_rate_that_is_off_by_5_percent(name, table):
    audit = audited(SYSTEMS[name], "ml_exact", 1)
    rates = audit.sampler.rates
    if table == "forms":
        for form in "abc":
            rates.events[form] += np.log(0.95)
    else:
        rates.class_rate[:] *= 0.95
    with pytest.raises(AuditError):
        [audit.attempt() for _ in range(500)]
