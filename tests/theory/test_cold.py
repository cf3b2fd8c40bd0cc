"""Exact answers keep their relative accuracy when it is cold, or say that they cannot."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse

import mlkmc
from mlkmc import BirthDeath, MasterEquation, Model, curie_weiss, nearest_neighbour
from mlkmc.theory import chains


def close(expected, rel=1e-7):
    return pytest.approx(expected, rel=rel, abs=0)


def mean_field(sites, beta):
    return Model(sites, long=curie_weiss(4.1), h=2.03, beta=beta, d0=0.83)


def exit_time_in_fractions(chain):
    total = step = Fraction(0)
    for up, down in zip(chain.up[:-1], chain.down, strict=False):
        step = (1 + Fraction(down) * step) / Fraction(up)
        total += step
    return float(total)


@pytest.mark.parametrize(("sites", "beta"), [(8, 10), (8, 90), (11, 1.1), (11, 13), (14, 0.7)])
def test_exit_times(sites, beta):
    chain = BirthDeath.of(model := mean_field(sites, beta))
    expected = exit_time_in_fractions(chain)
    assert MasterEquation(model).mean_exit_time(1) == close(expected)
    assert chain.exit_moments(1)[0] == close(expected)


def test_what_cannot_be_solved_is_said():
    with pytest.raises(ArithmeticError, match="too far apart"):
        MasterEquation(mean_field(14, 10)).mean_exit_time(1)
    with pytest.raises(mlkmc.InputError, match="range of a float"):
        MasterEquation(mean_field(8, 200)).mean_exit_time(1)
    with pytest.raises(mlkmc.InputError, match="too small for a float"):
        MasterEquation(Model(4, h=-800)).mean_exit_time(0, initial=1)
    with pytest.warns(mlkmc.ResultWarning, match="too large for a float"):
        assert BirthDeath.of(mean_field(8, 200)).exit_moments(1)[0] == np.inf


def test_a_deep_well_is_left_at_an_exponential_time():
    assert np.divide(*BirthDeath.of(mean_field(8, 130)).exit_moments(1)) == close(1)
    chain = BirthDeath.of(mean_field(40, 4))
    mean = chain.exit_moments(1)[0]
    times = mean * np.array([0.01, 1, 7])
    assert mean > 1e20
    assert chain.exit_density(times, 1) == close(np.exp(-times / mean) / mean)


@pytest.mark.parametrize("time", [1e-9, 3.0, 1e17, 1e40])
def test_distribution_at_any_time(time):
    model = mean_field(8, 10)
    solver = MasterEquation(model)
    law = solver.distribution(time)
    assert law @ solver.coverage == close(BirthDeath.of(model).mean_coverage([time])[0])
    if time == 1e40:
        assert law == close(solver.stationary())


@pytest.mark.parametrize("time", [1e-30, 1e-3, 40.0])
def test_the_rarest_state_of_free_sites(time):
    total = 1 + np.exp(9.0)
    expected = (-np.expm1(-total * time) / total) ** 6
    assert MasterEquation(Model(6, h=9)).distribution(time)[-1] == close(expected)


def test_a_long_chain_is_integrated():
    chain = BirthDeath.of(Model(3000, h=0.37))
    total, times = 1 + np.exp(0.37), np.array([0.5, 900.0])
    assert chain.mean_coverage(times) == close(-np.expm1(-total * times) / total, 1e-6)


@pytest.mark.parametrize(("sites", "beta"), [(8, 25), (10, 0.9), (10, 9)])
def test_stationary_law_by_elimination_and_iteration(sites, beta):
    solver = MasterEquation(Model(sites, nearest_neighbour(2.3), h=1.13, beta=beta, diffusion=0.7))
    assert chains.long_run(solver.rates, np.eye(2**sites)[0]) == close(solver.stationary())


def test_a_reacting_lattice_balances_in_its_rarest_states():
    solver = MasterEquation(mean_field(8, 20).replace(reaction=0.37))
    law = solver.stationary()
    assert law.min() < 1e-30
    assert law @ solver.rates == close(law * solver.rates.sum(axis=1))


def test_traps_share_what_flows_into_them():
    rates = sparse.csr_array([[0, 1e-20, 1.0, 0], [0, 0, 0, 0], [0, 0, 0, 3], [0, 0, 1, 0]])
    assert chains.long_run(rates, np.eye(4)[0])[1:] == close([1e-20, 0.25, 0.75])


def test_entropies_of_rare_and_of_slight_differences():
    for h, shift in ((60, 0.5), (0.3, 1e-7), (500, 1.0)):
        ours, theirs = (MasterEquation(Model(3, h=each)) for each in (h, h + shift))
        full = 1 / (1 + np.exp(h))
        excess = shift**2 / 2 if shift < 1e-3 else np.expm1(shift) - shift
        assert ours.entropy_rate(theirs) == close(full * np.exp(h) * excess, 1e-6)
        lost = shift**2 / 2 * (1 - full) if shift < 1e-3 else np.expm1(-shift) + shift
        assert ours.stationary_entropy(theirs) == close(full * lost, 1e-6)


def test_a_chain_whose_rates_underflow_still_has_its_law():
    model = Model(8, long=curie_weiss(900), h=420)
    assert BirthDeath.of(model).stationary()[0] == close(MasterEquation(model).stationary()[0])


@pytest.mark.parametrize(
    ("K", "pair"),
    [
        (8 * np.arcsinh(1), (1 + 0.5**0.5) / 4),
        (-8 * np.arcsinh(1), (1 - 0.5**0.5) / 4),
        (1e-9, 0.25 + 1e-9 / 64),
        (-200, np.exp(-100)),  # one vacant site in exp(|K| / 2) fills, and makes four pairs
        (1e5, 0.5),
    ],
)
def test_onsager_everywhere(K, pair):
    assert mlkmc.onsager_pair(K) == close(pair, 1e-13)


def test_branches_of_a_cold_chain():
    assert mlkmc.kardar_coverages(100, 200, 150) == close([np.exp(-150), 1])
    assert mlkmc.kardar_coverages(-400, 0, -150) == close([0.5])
    assert mlkmc.kardar_coverages(0, 0, 40) == close([mlkmc.ring_coverage(9, 0, 0, 40)])
    low = (1 - np.sqrt(1 - 4e-6)) / 2  # where J c (1 - c) = 1
    assert mlkmc.spinodals(0, 1e6)[0] == close(1e6 * low - np.log(low / (1 - low)), 1e-9)
    assert len(mlkmc.spinodals(0, 4.000001)) == 2


@given(st.floats(-300, 300), st.floats(-50, 300), st.floats(-300, 300))
def test_a_branch_and_its_mirror_image_make_one(K, J, offset):
    coverages, mirrored = (mlkmc.kardar_coverages(K, J, (K + J) / 2 + s * offset) for s in (1, -1))
    if abs(offset) > 1e-3:
        assert np.add(coverages, mirrored[::-1]) == pytest.approx(np.ones(len(coverages)))
    assert coverages
