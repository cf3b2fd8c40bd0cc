"""Responses against derivatives of the master equation's stationary law."""

import numpy as np
import pytest
from scipy import stats
from support import MODELS, TOLERANCE, assert_mean
from systems import change, mixture

import mlkmc
from mlkmc import InputError, MasterEquation, System
from mlkmc.estimators.series import FREEDOM
from mlkmc.models.system import interactions
from mlkmc.samplers.choice.ledger import Ledger

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
GAS = MODELS["ring"][0].replace(shape=6, diffusion=1.37, reaction=0.71)
STEP = 1e-4


def reactor(**keys):
    processes = {
        "lands": change(".", "A", rate="k", reverse=True, law="glauber"),
        "turns": change("A", "B", rate=0.83, barrier="b"),
        "pairs leave": change("AB", "..", rate=1.31, gas={"AB": 1}),
        "leaves": change("B", ".", rate="0.37 * k**2", law="constant"),
    }
    keys = {"parameters": {"k": 0.91, "b": 0.23, "e": 0.47}, "processes": processes} | keys
    keys.setdefault("interactions", [{"between": ["A", "B"], "shells": ["e"]}])
    return System(lattice="chain", shape=4, species=["A", "B"], **keys)


def assert_agrees(result, name, truth, within):
    samples = result.sizes["sample"]
    error = np.sqrt((result[f"{name}_error"] ** 2).sum("sample")).values / samples
    allowed = stats.t.isf(stats.norm.sf(TOLERANCE), samples * FREEDOM) * error
    miss = np.abs(result[name].mean("sample").values - truth)
    assert (miss <= allowed + 1e-4 * np.abs(truth) + 1e-9).all(), (name, miss / error)
    assert allowed.max() < within, name


def derivative(solve):
    return [
        (high - low) / (2 * STEP)
        for low, high in zip(solve(1 - STEP), solve(1 + STEP), strict=True)
    ]


def of_system(system, *method):
    solved = MasterEquation(system, *method)
    weights = solved.stationary()
    return np.log(weights @ solved.frequency), weights @ solved.coverage


def curvature(model, moved, *method):
    """Twice the entropy rate of a small change, over its square."""
    return 2 * MasterEquation(model, *method).entropy_rate(MasterEquation(moved, *method)) / STEP**2


POWER = [{"between": ["A", "B"], "kind": "power_law", "exponent": 2, "energy": "e"}]


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({}, ["ml_exact"]),
        ({"interactions": []}, ["ml_exact"]),
        ({"interactions": []}, ["ssa"]),
        ({"interactions": POWER}, ["ssa"]),
        ({"interactions": POWER}, ["ml", 2]),
    ],
    ids=["shells", "plain", "fixed", "far", "ml"],
)
def test_a_system(keys, method, monkeypatch):
    monkeypatch.setattr(interactions, "MOST_NEAR", 0)
    system = reactor(**keys)
    own = dict(zip(("method", "q"), method, strict=False))
    result = mlkmc.sensitivities(system, burn_in=20, t_max=6e4, samples=10, **own)

    def scaled(name):
        process = system.processes[name]

        def solve(factor):
            new = {name: process.model_copy(update={"rate": f"{factor} * ({process.rate})"})}
            return of_system(system.replace(processes=system.processes | new), *method)

        return derivative(solve)

    control, coverage = map(np.transpose, zip(*map(scaled, system.processes), strict=True))
    assert_agrees(result, "rate_control", control, 0.08)
    assert_agrees(result, "turnover_control", control[[3]], 0.08)
    assert_agrees(result, "coverage_sensitivity", coverage, 0.0125)
    for name, total in (("rate_control", 1), ("coverage_sensitivity", 0)):
        sums = result[name].sum("step")
        assert (abs(sums.mean("sample") - total) < 7 * sums.std("sample", ddof=1) / 10**0.5).all()
        assert result[f"{name}_lost"].mean() < 0.1

    fisher, names = result.fisher.values, result.parameter.values.tolist()
    for way in (*np.eye(len(names)), np.ones(len(names))):
        moved = {
            name: system.parameters[name] + STEP * w for name, w in zip(names, way, strict=True)
        }
        truth = curvature(system, system.replace(parameters=moved), *method)
        assert_mean(fisher @ way @ way, truth, extra_error=STEP * truth)


def of_gas(model, *method):
    solved = MasterEquation(model, *method)
    weights, counts = solved.stationary(), solved.states.sum(axis=1).astype(int)
    moves = solved.rates.tocoo()
    gain, flow = counts[moves.col] - counts[moves.row], weights[moves.row] * moves.data
    return np.log([flow[gain == each].sum() for each in (1, -1, 0, -2)]), weights @ solved.coverage


@pytest.mark.parametrize("method", [["ml_exact"], ["null_event"], ["ml", 3]], ids=lambda m: m[0])
def test_a_model(method, monkeypatch):
    def next_rival(ledger):
        ledger.active = (ledger.active + 1) % len(ledger.rivals)
        ledger.attempts_left = 5000
        return ledger.active

    monkeypatch.setattr(Ledger, "review", next_rival)
    own, names = dict(zip(("method", "q"), method, strict=False)), ["h", "beta", "reaction"]
    result = mlkmc.sensitivities(GAS, burn_in=9, t_max=4e4, samples=8, parameters=names, **own)
    slopes = [
        derivative(lambda f, key=key: of_gas(GAS.replace(**{key: f * getattr(GAS, key)}), *method))
        for key in ("d0", "diffusion", "reaction")
    ]
    control, coverage = map(np.transpose, zip(*slopes, strict=True))
    assert_agrees(result, "rate_control", control, 0.08)
    assert_agrees(result, "coverage_sensitivity", coverage, 0.0125)
    for name in names:
        truth = curvature(GAS, GAS.replace(**{name: getattr(GAS, name) + STEP}), *method)
        assert_agrees(result.sel(parameter=name, other=name), "fisher", truth, 0.05 * truth)


@pytest.mark.parametrize("method", [["bkl"], ["cgmc", 2]], ids=lambda m: m[0])
def test_flips_alone_only_set_the_unit_of_time(method):
    model, own = MODELS["ring"][0], dict(zip(("method", "q"), method, strict=False))
    result = mlkmc.sensitivities(
        model, burn_in=9, t_max=6e4, samples=8, parameters="long.strength", **own
    )
    np.testing.assert_allclose(result.rate_control[0, :2], [[1, 0, 0]] * 2)
    assert not result.coverage_sensitivity.any()
    truth = curvature(model, model.replace(long=mlkmc.top_hat(1.7 + STEP, 2)), *method)
    assert_agrees(result, "fisher", truth, 0.05 * truth)


def two_states(slow):
    processes = {"in": change(".", "A", rate=0.7 * slow), "out": change("A", ".", rate=1.3 * slow)}
    return System(lattice="chain", shape=3, species=["A", "B"], processes=processes)


@pytest.mark.parametrize("slow", [1, 1e-3])
def test_the_window_follows_the_correlation_time(slow):
    result = mlkmc.sensitivities(two_states(slow), burn_in=0, t_max=1e4 / slow)
    assert 4 < result.window * 2 * slow < 20
    assert not result.warning


def test_a_fast_step_is_lost_in_noise_and_a_rare_one_has_no_error():
    system = two_states(1)
    more = {"fast": change("A", "B", rate=1e4, reverse=True), "rare": change("B", ".", rate=1e-9)}
    system = system.replace(processes=system.processes | more)
    result = mlkmc.sensitivities(system, burn_in=5, t_max=300).sel(sample=0, process="out")
    assert result.rate_control_lost.sel(step=["fast", "rare"]).all()
    assert result.rate_control_error.sel(step="rare").isnull()
    assert "lost in noise" in result.warning
    assert "cut short" in mlkmc.sensitivities(system, burn_in=5, t_max=30).warning


@pytest.mark.parametrize(
    ("model", "names", "message"),
    [
        (reactor(interactions=[]), "e", "parameters: nothing depends on 'e'"),
        (reactor(interactions=[], energies={"B": "e"}), "e", "no rate depends on 'e'"),
        (reactor(), "kk", "did you mean 'k'"),
        (reactor(), ["k", "k"], "lists k twice"),
        (MODELS["pair"][0], "long.strength", "long has no strength"),
        (mixture("bep", beta={"times": [0, 1], "values": [1, 2]}), None, "has a ramp"),
    ],
)
def test_bad_input(model, names, message):
    with pytest.raises(InputError, match=message):
        mlkmc.sensitivities(model, burn_in=1, t_max=1, parameters=names)


def test_fisher_counts_a_process_whose_state_is_too_brief_to_be_seen():
    processes = {"in": change(".", "A", rate="1e9 * p", reverse=True)}
    keys = {"parameters": {"p": 1.3}, "energies": {"A": "-log(1e9 * p)"}, "processes": processes}
    system = System(lattice="chain", shape=5, species=["A"], **keys)
    result = mlkmc.sensitivities(system, burn_in=1, t_max=2e4)
    assert_agrees(result, "fisher", 1 / 1.3**2, 0.03)


def test_a_parameter_that_switches_a_process_on():
    result = mlkmc.sensitivities(
        MODELS["ring"][0], burn_in=1, t_max=500, parameters=["h", "reaction"]
    )
    assert np.isnan(result.fisher[0].values).tolist() == [[False, True], [True, True]]
    assert result.warning.endswith("switches a process on, so it has no bound.")
