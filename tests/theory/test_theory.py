"""The solvers and closed forms against known answers, and against each other."""

import numpy as np
import pytest
from support import MODELS, REFERENCE, SOLVED, solved_id

import mlkmc
from mlkmc import BirthDeath, MasterEquation, Model, curie_weiss, nearest_neighbour


@pytest.mark.parametrize("case", SOLVED, ids=solved_id)
def test_master_equation(case):
    _, model, values = case
    solver, exact = MasterEquation(model, values["process"], values.get("q")), MasterEquation(model)
    ours = {
        "coverage_at_t1": solver.distribution(1) @ solver.coverage,
        "stationary_coverage": solver.stationary() @ solver.coverage,
        "mean_exit_time_to_075": solver.mean_exit_time(0.75),
        "entropy_rate": solver.entropy_rate(exact),
        "entropy_rate_forward": exact.entropy_rate(solver),
        "stationary_entropy": solver.stationary_entropy(exact),
    }
    for name in values.keys() - {"process", "q"}:
        assert ours[name] == pytest.approx(values[name], rel=1e-7), name


@pytest.mark.parametrize("method", ["exact", "ml", "cgmc"])
@pytest.mark.parametrize("name", MODELS)
def test_detailed_balance_with_each_processs_own_energy(name, method):
    model, q = MODELS[name]
    solver = MasterEquation(model.replace(diffusion=0.73), method, q)
    flow = np.exp(-model.beta * solver.energy)[:, None] * solver.rates.toarray()
    np.testing.assert_allclose(flow, flow.T, rtol=1e-12)


def test_a_reaction_breaks_detailed_balance():
    solver = MasterEquation(MODELS["ring"][0].replace(reaction=0.37))
    flow = solver.stationary()[:, None] * solver.rates.toarray()
    np.testing.assert_allclose(flow.sum(axis=0), flow.sum(axis=1), rtol=1e-8)
    assert not np.allclose(flow, flow.T)


def test_an_exit_that_cannot_happen_takes_for_ever():
    model = MODELS["ring"][0].replace(d0=0, diffusion=1)
    assert MasterEquation(model).mean_exit_time(0.75, initial=0.5) == np.inf


@pytest.mark.parametrize(
    "row", [row for row in REFERENCE["exit_times"] if "solved" in row], ids=str
)
def test_birth_death_exit_time(row):
    chain = BirthDeath.of(Model(1024, nearest_neighbour(row["K"]), curie_weiss(5), h=row["h"]))
    assert chain.exit_moments(0.99)[0] == pytest.approx(row["solved"], rel=1e-6)


@pytest.mark.parametrize(("threshold", "initial"), [(0.8, 0.0), (0.2, 0.9), (0.8, 0.3)])
def test_birth_death_is_the_master_equation_of_one_cell(threshold, initial):
    model = Model(10, nearest_neighbour(1.3), curie_weiss(1.7), h=1.37, beta=0.9, d0=1.21)
    chain, solver = BirthDeath.of(model), MasterEquation(model, "cgmc", 10)
    mean, deviation = chain.exit_moments(threshold, initial)
    assert mean == pytest.approx(solver.mean_exit_time(threshold, initial))
    times = np.linspace(0, 25 * mean, 20001)
    density = chain.exit_density(times, threshold, initial)
    moments = [np.trapezoid(density * times**power, times) for power in range(3)]
    assert moments == pytest.approx([1, mean, mean**2 + deviation**2], rel=1e-4)
    coverage = solver.distribution(0.7, initial) @ solver.coverage
    assert chain.mean_coverage([0.7], initial) == pytest.approx([coverage])
    assert chain.stationary() @ np.arange(11) / 10 == pytest.approx(
        solver.stationary() @ solver.coverage
    )


@pytest.mark.parametrize("row", REFERENCE["ring_coverage"], ids=str)
def test_ring_coverage_and_its_limit(row):
    K, J, h = row["K"], row["J"], row["h"]
    assert mlkmc.ring_coverage(row["N"], K, J, h) == pytest.approx(row["coverage"], rel=1e-6)
    assert mlkmc.kardar_coverages(K, J, h)[0] == pytest.approx(row["coverage"], abs=2 / row["N"])


@pytest.mark.parametrize("row", REFERENCE["spinodals"], ids=str)
def test_spinodals(row):
    assert mlkmc.spinodals(row["K"], row["J"]) == pytest.approx(row["exact"], abs=1e-4)
    assert mlkmc.spinodals(0, row["K"] + row["J"]) == pytest.approx(row["cgmc"], abs=1e-4)


def test_onsager():
    (row,) = REFERENCE["square_lattice_pair"]
    assert mlkmc.onsager_pair(row["K"]) == pytest.approx(row["pair"], abs=1e-6)
