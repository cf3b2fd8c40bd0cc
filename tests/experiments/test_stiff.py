"""Slowing fast steps, and running to a precision, against exact answers."""

import sys
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
import yaml
from hypothesis import given, strategies as st
from mechanisms import mechanism as any_mechanism
from scipy import integrate
from support import ROOT, TOLERANCE, assert_mean, cli, resumed_often
from systems import change

import mlkmc
from mlkmc import InputError, ResultWarning
from mlkmc.analysis.statistics import statistics_of
from mlkmc.estimators.extrapolation import extrapolated
from mlkmc.estimators.meter import Average

sys.path.append(str(ROOT / "benchmarks"))
from stiff_mechanisms import exact, mechanism

pytestmark = pytest.mark.filterwarnings("error::mlkmc.ResultWarning")


def lands(species, rate, **keys):
    return change(".", species, rate=rate, gas={f"{species}2": -1}, **keys)


def hops(species, rate, **keys):
    return change(f"{species}.", f".{species}", rate=rate, **keys)


REACTS = change("AB", "..", rate=0.83, gas={"AB": 1})
STIFF = {
    "lattice": "chain",
    "shape": [5],
    "species": ["A", "B"],
    "parameters": {"k": 0.83},
    "energies": {"A": 0.4},
    "interactions": [
        {"between": ["A", "A"], "shells": [-2.3]},
        {"between": ["A", "B"], "shells": [0.7]},
    ],
    "processes": {
        "A lands": lands("A", 3.7e6, reverse=True),
        "B lands": lands("B", 1.13),
        "B leaves": change("B", ".", rate=0.41, gas={"B2": 1}),
        "B hops": hops("B", 2.9e9),
        "reacts": REACTS | {"rate": "k"},
    },
}
SYSTEM = mlkmc.System(**STIFF)
SURFACE = {"lattice": "square", "shape": [12, 12], "species": ["A", "B"]}


def assert_within_errors(result, name, truth):
    assert (abs(result[name] - truth) <= TOLERANCE * result[f"{name}_error"]).all(), (
        result[name],
        truth,
    )


def test_the_answer_is_that_of_the_system_as_written():
    result = mlkmc.steady_state(SYSTEM, accelerate=True, precision=0.012).isel(sample=0)
    coverage, frequency = exact(SYSTEM)
    for name in ("frequency", "expected_frequency"):
        assert_within_errors(result, name, frequency)
    assert_within_errors(result, "coverage", coverage)
    assert_within_errors(result.sel(gas="AB"), "turnover", frequency[-1])
    assert (result.turnover_error / abs(result.turnover)).min() <= 0.012
    assert result.coverage.sum() == pytest.approx(1)
    assert result.step[result.scale < 1e-2].values.tolist() == ["A lands", "B hops"]
    assert (result.scale.sel(step=["B lands", "B leaves", "reacts"]) == 1).all()


def test_with_times_many_samples_pool_to_the_truth():
    result = mlkmc.steady_state(SYSTEM, accelerate=True, burn_in=5, t_max=300, samples=6)
    pooled = statistics_of(result).sel(gas="AB")
    assert abs(pooled.turnover - exact(SYSTEM)[1][-1]) < TOLERANCE * pooled.turnover_stderr
    assert pooled.turnover_stderr > 0.9 * result.turnover_bias.sel(gas="AB").mean()


def test_a_fast_hop_that_controls_the_rate_is_left_alone():
    sites = {"edge": [0], "step": [0.5], "terrace": [[x / 6] for x in (1, 2, 4, 5)]}
    processes = {
        "A lands": lands("A", 1.7e9, at="edge", reverse=True),
        "A hops": hops("A", 3.1e5),
        "A leaves": change("A", ".", at="step", rate=4.3e7, gas={"P": 1}),
    }
    keys = {"shape": [1], "species": ["A"], "processes": processes}
    system = mlkmc.System(lattice={"vectors": [[6]], "sites": sites}, **keys)
    result = mlkmc.steady_state(system, accelerate=True, precision=0.012).isel(sample=0)
    assert_within_errors(result.sel(gas="P"), "turnover", exact(system)[1][-1])
    assert result.scale.sel(step="A hops") == 1 > result.scale.sel(step="A lands")


def test_fast_steps_that_drive_a_cycle_keep_their_ratio():
    """Each pair alone is in balance, so only their cycle shows that they compete."""
    processes = {
        "A lands": change(".", "A", rate=3.1e6, reverse={"rate": 2.3e6}),
        "B lands": change(".", "B", rate=1.9e3, reverse={"rate": 1.7e3}),
        "turns": change("A", "B", rate=2.9e3, reverse={"rate": 0.7e3}),
    }
    system = mlkmc.System(lattice="chain", shape=[4], species=["A", "B"], processes=processes)
    result = mlkmc.steady_state(system, accelerate=True, precision=0.01).isel(sample=0)
    assert_within_errors(result, "coverage", exact(system)[0])
    assert (result.scale.sel(step=["B lands", "turns"]) == 1).all()


def test_a_large_lattice_that_mixes_fast_follows_the_rate_equations():
    a, b, off, k = 0.37, 0.53, 0.29, 0.83
    processes = {
        "A lands": lands("A", a, reverse={"rate": off}),
        "B lands": lands("B", b, reverse={"rate": off}),
        "A hops": hops("A", 1.3e9),
        "B hops": hops("B", 4.1e7),
        "swap": change("AB", "BA", rate=7.7e5),
        "reacts": REACTS,
    }
    system = mlkmc.System(**SURFACE | {"shape": [24, 24]}, processes=processes)

    def slopes(_, x):
        return np.array([a, b]) * (1 - x.sum()) - off * x - 4 * k * x.prod()

    settled = integrate.solve_ivp(slopes, (0, 200), [0, 0], rtol=1e-9).y[:, -1]
    result = mlkmc.steady_state(system, accelerate=True, precision=0.012).isel(sample=0)
    assert_within_errors(result.sel(gas="AB"), "turnover", 4 * k * settled.prod())


def test_a_large_lattice_that_mixes_moderately_agrees_with_brute_force():
    processes = {"A lands": lands("A", 0.37), "A hops": hops("A", 1.3e3)}
    processes |= {"leaves": change("A", ".", rate=1.9, gas={"P": 1})}
    bonds = [{"between": ["A", "A"], "shells": [-1.1]}]
    system = mlkmc.System(**SURFACE | {"species": ["A"]}, interactions=bonds, processes=processes)
    fast = mlkmc.steady_state(system, accelerate=True, precision=0.01, watch="A")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain = mlkmc.steady_state(system, precision=0.01, watch="A")
    error = np.hypot(fast.coverage_error, plain.coverage_error)
    assert (abs(fast.coverage - plain.coverage) < TOLERANCE * error).all()
    assert fast.scale.min() < 1


def test_the_intervals_of_random_mechanisms_cover_the_truth():
    covered = warned = 0
    for seed in range(2000, 2100):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            system = mlkmc.System(**mechanism(seed))
            result = mlkmc.steady_state(system, accelerate=True, precision=0.05, max_events=2e7)
        coverage, frequency = exact(system)
        name, truth = ("frequency", frequency) if "turnover" in result else ("coverage", coverage)
        is_inside = abs(result[name][0, -1] - truth[-1]) < 2.093 * result[f"{name}_error"][0, -1]
        has_warned = bool(result.outcome.any() or result.other_state.max() >= 0)
        covered, warned = covered + (bool(is_inside) or has_warned), warned + has_warned
    assert covered >= 90
    assert warned <= 10


@pytest.mark.parametrize(
    "model",
    [
        mlkmc.Model(6, mlkmc.nearest_neighbour(0.9), h=0.7),
        mlkmc.System(
            **STIFF
            | {
                "processes": {
                    "A lands": lands("A", 0.37, reverse=True),
                    "B lands": lands("B", 1.13),
                    "reacts": REACTS,
                    "B leaves": change("B", ".", rate=0.41),
                }
            }
        ),
    ],
    ids=["model", "system"],
)
def test_a_precision_is_reached_and_its_intervals_cover(model):
    solved, count = mlkmc.MasterEquation(model), 40
    truth = solved.stationary() @ solved.coverage
    result = mlkmc.steady_state(model, precision=0.03, watch="coverage", samples=count)
    assert (result.coverage_error <= 0.03 * result.coverage).all()
    assert 0.87 < (abs(result.coverage - truth) < 2.093 * result.coverage_error).mean() < 1
    assert_mean(result.coverage.values.reshape(count, -1)[:, -1], np.ravel(truth)[-1])


@pytest.mark.parametrize("kernel", ["fixed", "pattern", "ssa", "far"])
def test_the_expected_frequency_of_a_process_that_never_fires(kernel):
    processes = {"A lands": lands("A", 0.73, reverse=True), "B lands": lands("B", 0.31)}
    processes |= {"at once": REACTS | {"rate": 3.1e5}, "B leaves": change("B", ".", rate=0.47)}
    processes |= {"never": change("AA", "BB", rate=1.7e-13)}
    terms = {
        "fixed": [],
        "far": [{"between": ["A", "A"], "kind": "power_law", "energy": 0.9, "exponent": 3}],
    }.get(kernel, [{"between": ["A", "A"], "shells": [0.9]}])
    keys = {"lattice": "chain", "shape": [5], "species": ["A", "B"], "interactions": terms}
    system = mlkmc.System(**keys, processes=processes)
    method = "ssa" if kernel == "ssa" else "ml_exact"
    result = mlkmc.steady_state(system, burn_in=9, t_max=6000, samples=40, method=method)
    truth = exact(system)[1]
    assert not result.occurrences.sel(process="never").any()
    for samples, each in zip(result.expected_frequency.values.T, truth, strict=True):
        assert_mean(samples, each)
        assert TOLERANCE * samples.std() / 40**0.5 < 0.05 * each
    assert (
        abs(result.expected_frequency - truth) < 2.093 * result.expected_frequency_error
    ).mean() > 0.9


def test_the_expected_frequency_where_nothing_happens():
    system = mlkmc.System(
        **SURFACE | {"species": ["A"]}, processes={"A lands": lands("A", 3.7e-20)}
    )
    with pytest.warns(ResultWarning, match="No event"):
        result = mlkmc.steady_state(system, burn_in=0, t_max=1)
    assert result.expected_frequency.item() == pytest.approx(3.7e-20, rel=1e-9, abs=0)


def zgb(share, **more):
    pair = change("..", "BB", rate=(1 - share) / 2, gas={"B2": -1})
    processes = {"A lands": lands("A", share), "B lands": pair, "reacts": REACTS | {"rate": 1e5}}
    return mlkmc.System(
        **SURFACE | {"species": ["A", "B", *more.pop("species", [])]}, processes=processes | more
    )


@pytest.mark.parametrize("accelerate", [False, True])
def test_a_poisoned_surface_ends(accelerate):
    with pytest.warns(ResultWarning, match="poisoned: with 'A' on 100.0%"):
        result = mlkmc.steady_state(zgb(0.7), precision=0.02, accelerate=accelerate)
    assert not result.turnover.any()


@pytest.mark.parametrize("accelerate", [False, True])
def test_a_poisoned_surface_that_flickers_ends(accelerate):
    system = zgb(0.7, species=["C"], tilts=change("A", "C", rate=7.3, reverse=True))
    with pytest.warns(ResultWarning, match="seems poisoned.*'tilts' takes 100%"):
        mlkmc.steady_state(system, precision=0.02, accelerate=accelerate)


@pytest.mark.parametrize("kind", ["model", "system", "accelerated"])
def test_a_bistable_surface_says_so(kind):
    model = mlkmc.Model((12, 12), mlkmc.nearest_neighbour(12.4), h=6.2)
    model = model if kind == "model" else mlkmc.System.of(model)
    with pytest.warns(ResultWarning, match="may be bistable: once filled"):
        mlkmc.steady_state(model, precision=0.05, accelerate=kind == "accelerated")


@pytest.mark.parametrize("back", [0.83, 0.8301])
def test_a_net_turnover_of_zero_ends(back):
    processes = {name: lands(name, 3.7e5, reverse=True) for name in "AB"}
    processes["turns"] = change("A", "B", rate=0.83, reverse={"rate": back})
    system = mlkmc.System(**SURFACE | {"shape": [4, 4]}, processes=processes)
    with pytest.warns(ResultWarning, match="net turnover is zero"):
        result = mlkmc.steady_state(system, precision=0.05, accelerate=True)
    assert_within_errors(result, "coverage", 1 / 3)


def test_a_budget_says_what_it_reached_and_what_is_in_the_way():
    with pytest.warns(ResultWarning, match=r"reached a relative error of 0\.\d+; '.*' takes \d+%"):
        result = mlkmc.steady_state(SYSTEM, accelerate=True, precision=1e-3, max_events=2e6)
    assert_within_errors(result.sel(gas="AB"), "turnover", exact(SYSTEM)[1][-1])


def test_it_gives_up_on_a_stiff_system_that_is_not_accelerated():
    with pytest.warns(ResultWarning, match="'B hops' takes 100% .*accelerate.*gave up"):
        mlkmc.steady_state(SYSTEM, precision=0.02, initial={"B": 0.4})


RAMP = {"times": [0, 1], "values": [0.9, 0.2]}


def test_a_desorption_spectrum_with_fast_hops():
    """The truth is the master equation of the number of particles, each in equilibrium."""
    leaves = change("A", ".", rate=4.3e2, barrier=11.0, gas={"A": 1})
    keys = {"lattice": "chain", "shape": [6], "species": ["A"], "beta": RAMP}
    keys["interactions"] = [{"between": ["A", "A"], "shells": [2.7]}]
    system = mlkmc.System(
        **keys, processes={"leaves": leaves, "hops": hops("A", 1e11, law="metropolis")}
    )
    states = (np.arange(64)[:, None] >> np.arange(6)) & 1
    beside = np.roll(states, 1, 1) + np.roll(states, -1, 1)
    count, bonds = states.sum(1), (states * beside).sum(1) / 2

    def slopes(time, law):
        beta = np.interp(time, *RAMP.values())
        weights = np.exp(-beta * 2.7 * bonds)
        rates = (states * 4.3e2 * np.exp(-beta * (11 - 2.7 * beside))).sum(1)
        flow = law * np.bincount(count, weights * rates) / np.bincount(count, weights)
        return np.append(flow[1:], 0) - flow

    times = [0.3, 0.5, 0.6, 0.7]
    laws = integrate.solve_ivp(slopes, (0, 1), np.eye(7)[6], t_eval=times, rtol=1e-8).y
    result = mlkmc.trajectories(
        system, times=times, initial=1, accelerate=20, samples=150, energy=False
    )
    for samples, truth in zip(
        result.coverage[..., 1].values.T, np.arange(7) @ laws / 6, strict=True
    ):
        assert_mean(samples, truth)
    assert result.scale.sel(step="hops").median() < 1e-6 < result.scale.sel(step="leaves").min()


def test_a_transient_that_hops_control_is_not_slowed():
    processes = {"hops": hops("A", 3.1e4), "meet": change("AA", "..", rate=1e9)}
    system = mlkmc.System(lattice="chain", shape=[4000], species=["A"], processes=processes)
    keys = {"times": [0.01, 0.1], "initial": 0.3, "samples": 20, "energy": False}
    ours = mlkmc.trajectories(system, accelerate=True, **keys).coverage[:, -1, 1]
    assert_mean(ours, (8 * np.pi * 3.1e4 * 0.1) ** -0.5, 1e-4)


def test_a_steady_flux_that_rare_meetings_control_is_found_out():
    """Three must lie in a row, so each reaction takes hundreds of fast events."""
    processes = {
        "lands": change(".", "A", rate=2.3e3, reverse={"rate": 4.1e4}),
        "reacts": change("AAA", "...", offsets=[0, 1, 2], rate=1e9, gas={"P": 1}),
    }
    system = mlkmc.System(lattice="chain", shape=[64], species=["A"], processes=processes)
    keys = {"times": [1, 3], "samples": 4, "energy": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours, theirs = (mlkmc.trajectories(system, accelerate=a, **keys) for a in (True, False))
    ratio = ours.turnover[:, 1].mean() / theirs.turnover[:, 1].mean()
    assert 0.9 < ratio < 1.05


def test_hysteresis():
    values = [0.083, 8.3]
    keys = {"parameter": "k", "values": values, "burn_in": 5, "dwell": 400}
    result = mlkmc.hysteresis(SYSTEM, accelerate=True, **keys).sel(gas="AB")
    truth = [exact(SYSTEM.with_value("k", value))[1][-1] for value in values]
    assert_within_errors(result, "turnover", xr.DataArray(truth, dims="value"))


def exact_control(step):
    def turnover(factor):
        process = STIFF["processes"][step]
        scaled = {step: process | {"rate": f"{factor} * {process['rate']}"}}
        return exact(mlkmc.System(**STIFF | {"processes": STIFF["processes"] | scaled}))[1][-1]

    return np.log(turnover(1.001) / turnover(0.999)) / 0.002


@pytest.mark.parametrize("keys", [{"precision": 0.05}, {"burn_in": 5, "t_max": 3e4}], ids=str)
def test_degrees_of_rate_control(keys):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*lost in noise")
        result = mlkmc.sensitivities(SYSTEM, accelerate=True, **keys).isel(sample=0)
    truth = xr.DataArray([exact_control(step) for step in STIFF["processes"]], dims="step")
    assert_within_errors(result.sel(gas=["AB", "A2"]), "turnover_control", truth)
    assert_within_errors(result.sel(process="reacts"), "rate_control", truth)
    assert result.turnover_control_error.sel(gas="AB").max() < 0.15


CALLS = {
    "steady_state": {"precision": 0.2},
    "hysteresis": {"parameter": "k", "values": [0.5, 2], "burn_in": 1, "dwell": 5},
    "sensitivities": {"precision": 0.4},
    "trajectories": {"times": [1, 5, 30]},
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
def test_a_checkpoint_resumes_bit_for_bit(name, tmp_path, monkeypatch):
    run = partial(getattr(mlkmc, name), SYSTEM, accelerate=True, **CALLS[name])
    xr.testing.assert_equal(*resumed_often(run, tmp_path / "saved", monkeypatch, 4 * 10**6, 97))


def test_a_sample_depends_on_its_seed_alone():
    run = partial(mlkmc.steady_state, SYSTEM, accelerate=True, precision=0.2, samples=2)
    xr.testing.assert_equal(run(), run(workers=2))


def test_a_study_sweeps_a_millionfold_turnover(tmp_path):
    rates = [8.3e-7, 0.83]
    study = {"experiment": "steady_state", "model": STIFF, "accelerate": "yes", "precision": 0.1}
    study |= {"watch": "AB", "sweep": {"model.parameters.k": rates}}
    model = study["model"] = STIFF | {"processes": dict(STIFF["processes"])}
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    assert cli("run", tmp_path / "s.yaml") == cli("plot", tmp_path / "s.nc") == 0
    result = xr.load_dataset(tmp_path / "s.nc").sel(gas="AB", sample=0)
    truth = [exact(mlkmc.System(**model).with_value("k", k))[1][-1] for k in rates]
    assert_within_errors(result, "turnover", truth)
    assert "turnover of AB" in mlkmc.summary(xr.load_dataset(tmp_path / "s.nc"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (partial(mlkmc.steady_state, SYSTEM.replace(beta=RAMP), precision=0.1), "precision.*ramp"),
        (
            partial(mlkmc.trajectories, SYSTEM, times=1, accelerate=True, track=True),
            "displacements",
        ),
        (partial(mlkmc.steady_state, SYSTEM, precision=0.1, t_max=1), "t_max.*beside precision"),
        (partial(mlkmc.sensitivities, SYSTEM, accelerate=True), "burn_in.*or else precision"),
        (partial(mlkmc.steady_state, SYSTEM, precision=0.1, watch="ABB"), "watch.*'AB'"),
        (partial(mlkmc.steady_state, SYSTEM, precision=2), "precision"),
        (partial(mlkmc.steady_state, SYSTEM, precision=0.1, accelerate=0.5), "separation"),
        (partial(mlkmc.steady_state, mlkmc.Model(8), precision=0.1, accelerate=True), "System.of"),
    ],
)
def test_what_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


@given(st.integers(0, 200))
@pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
def test_a_pair_is_closed_under_undoing(seed):
    system = any_mechanism(seed)
    channels, gains = system.channels, system.mechanism.gains
    for rate_class in np.flatnonzero(channels.is_reversible[channels.pair]):
        own = channels.rate_class == rate_class
        directions = channels.direction[own]
        signed = gains[channels.process[own]] * np.where(directions, directions, 1)[:, None]
        assert (signed == signed[0]).all()
        assert set(directions) in ({0}, {-1, 1})


@pytest.mark.parametrize("power", [1, 0.5])
def test_extrapolation_finds_the_order_of_a_bias(power):
    levels = [Average(np.array(7.3 + 0.4 * x**power), np.array(1e-3), 0, 0, 0) for x in (16, 4, 1)]
    found = extrapolated(levels, is_rate=False)
    assert abs(found.value - 7.3) < found.error < 0.2
