"""Reaction orders, activation energies, selectivities and net frequencies, against exact ones."""

import math

import numpy as np
import pytest
from systems import change

import mlkmc

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
KB = 8.617333262e-5
NEAR = [{"between": ["A", "A"], "shells": [0.047]}, {"between": ["A", "B"], "shells": [-0.031]}]
FAR = [{"between": ["A", "A"], "kind": "power_law", "energy": 0.06, "exponent": 2, "images": True}]
LATTICE = {"vectors": [[2]], "sites": {"a": [0], "b": [0.5]}}


def catalyst(terms=(), law="bep", fast=1.0, pressures=(1.3, 0.7), **keys):
    processes = {
        "A lands": change(
            ".", "A", gas={"X": -1}, rate=f"{fast} * 21 / sqrt(T)", law=law, reverse=True
        ),
        "B lands": change("..", "BB", gas={"Y": -1}, rate=0.43),
        "B leaves": change("BB", "..", gas={"Y": 1}, rate=1.9, barrier=0.07),
        "reacts": change("AB", "..", gas={"Z": 1}, rate="T / 170", barrier=0.083, law="linear"),
    }
    gases = {
        "X": {"pressure": pressures[0], "mu": "-2.1e-4 * T"},
        "Y": {"pressure": pressures[1]},
        "Z": {"pressure": 0, "energy": -1},
    }
    given = {"lattice": LATTICE, "shape": 2, "species": ["A", "B"], "temperature": 530}
    given |= {"energies": {"A": {"a": -0.13, "b": -0.06}}, "interactions": terms, "gases": gases}
    return mlkmc.System(**given | {"processes": processes} | keys)


def frequencies(system):
    equation = mlkmc.MasterEquation(system)
    return dict(
        zip(system.mechanism.names, equation.stationary() @ equation.frequency, strict=True)
    )


def exact_slopes(**keys):
    def slope(make):
        high, low = (
            frequencies(catalyst(**keys | make(1 + step)))["reacts"] for step in (1e-3, -1e-3)
        )
        return math.log(high / low) / 2e-3

    orders = [
        slope(lambda f: {"pressures": (1.3 * f, 0.7)}),
        slope(lambda f: {"pressures": (1.3, 0.7 * f)}),
    ]
    return np.array(orders), KB * 530 * slope(lambda f: {"temperature": 530 * f})


def misses(result, name, expected):
    own = result.sel(gas="Z")
    return (own[name] - expected) / own[f"{name}_error"]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"terms": NEAR},
        {"terms": FAR},
        {"terms": NEAR, "law": "arrhenius", "energies": {"A": "-1e-4 * T"}},
    ],
    ids=["fixed rates", "short range", "long range", "a free energy"],
)
def test_orders_and_the_activation_energy(keys):
    orders, energy = exact_slopes(**keys)
    result = mlkmc.sensitivities(catalyst(**keys), burn_in=20, t_max=6e5)
    assert result.reactant.values.tolist() == ["X", "Y"]
    assert abs(misses(result, "reaction_order", orders)).max() < 4
    assert abs(misses(result, "activation_energy", energy)).max() < 4
    assert result.reaction_order_error.sel(gas="Z").max() < 0.025
    assert result.activation_energy_error.sel(gas="Z") < 0.04 * abs(energy)
    for gas in ("X", "Y"):  # they are used up in step with it
        own = result.sel(gas=gas)
        assert abs(own.activation_energy - energy) < 4 * own.activation_energy_error


@pytest.mark.parametrize("terms", [(), NEAR], ids=["fixed rates", "short range"])
def test_with_a_fast_step(terms):
    orders, energy = exact_slopes(terms=terms, fast=1e7)
    result = mlkmc.sensitivities(catalyst(terms, fast=1e7), burn_in=20, t_max=1e4, accelerate=True)
    assert result.scale.min() < 1e-3
    assert abs(misses(result, "reaction_order", orders)).max() < 4
    assert abs(misses(result, "activation_energy", energy)).max() < 4
    assert result.reaction_order_error.sel(gas="Z").max() < 0.1
    assert result.activation_energy_error.sel(gas="Z") < 0.12 * abs(energy)


def test_their_intervals_cover():
    orders, energy = exact_slopes(terms=NEAR)
    result = mlkmc.sensitivities(catalyst(NEAR), burn_in=20, t_max=5e3, samples=200)
    for name, expected in (("reaction_order", orders), ("activation_energy", energy)):
        assert 0.905 <= (abs(misses(result, name, expected)) < 2.093).mean() <= 0.99


def test_the_pressures_are_held_fixed_though_they_were_written_with_the_temperature():
    plain, written = catalyst(), catalyst(pressures=("1.3 * (T / 530)**3", 0.7))
    one, other = (mlkmc.sensitivities(each, burn_in=5, t_max=2e3) for each in (plain, written))
    np.testing.assert_allclose(one.activation_energy, other.activation_energy, atol=1e-5)


@pytest.mark.parametrize("keys", [{"law": "glauber"}, {"energies": {"A": "-1e-4 * T"}}])
def test_where_no_activation_energy_can_be_had_it_says_so(keys):
    result = mlkmc.sensitivities(catalyst(NEAR, **keys), burn_in=5, t_max=2e3)
    assert result.activation_energy.isnull().all()
    assert result.reaction_order.notnull().all()
    assert "Arrhenius" in " ".join(mlkmc.summary(result).attrs["notes"])


def with_a_side_reaction(rate, **keys):
    system = catalyst(NEAR, **keys)
    side = change("AA", "..", gas={"W": 1}, rate=rate)
    return system.replace(processes={**system.processes, "side": side})


@pytest.mark.parametrize("rate", [0.37, 3.7e-9])
def test_selectivity_also_of_what_never_forms(rate):
    exact = frequencies(system := with_a_side_reaction(rate))
    result = mlkmc.steady_state(
        system, burn_in=20, t_max=2e3, samples=200, products={"W": 2, "Z": 1}
    )
    expected = 2 * exact["side"] / (2 * exact["side"] + exact["reacts"])
    own = result.sel(gas="W")
    assert own.selectivity.mean() == pytest.approx(expected, rel=0.015)
    assert 0.905 <= (abs(own.selectivity - expected) < 2.093 * own.selectivity_error).mean() <= 0.99
    np.testing.assert_allclose(result.selectivity.sum("gas"), 1)


def test_net_frequencies_and_selectivity_beside_a_fast_step():
    exact = frequencies(system := with_a_side_reaction(0.37, fast=1e7))
    result = mlkmc.steady_state(system, accelerate=True, precision=0.025).isel(sample=0)
    assert result.undone_by.values.tolist() == [
        "A lands (reverse)",
        "A lands",
        "B leaves",
        "B lands",
        "",
        "",
    ]
    expected = {"A lands": exact["reacts"] + 2 * exact["side"], "B leaves": -exact["reacts"] / 2}
    for name, net in expected.items():
        own = result.sel(process=name)
        assert abs(own.net_frequency - net) < 4 * own.net_frequency_error < 0.3 * abs(net)
    own = result.sel(gas="Z")
    share = exact["reacts"] / (exact["side"] + exact["reacts"])
    assert abs(own.selectivity - share) < 4 * own.selectivity_error
    assert result.selectivity.sel(gas=["X", "Y"]).isnull().all()


@pytest.mark.parametrize("way_back", [{}, {"clears": change("C", "A", rate=1.3e-7)}])
def test_a_species_that_builds_up_too_slowly_to_be_seen_is_named(way_back):
    system = catalyst()
    processes = {**system.processes, "cokes": change("A", "C", rate=1.1e-7), **way_back}
    coking = system.replace(species=["A", "B", "C"], processes=processes)
    assert "'C' forms too seldom" in mlkmc.steady_state(coking, precision=0.05).warning
    harmless = coking.replace(processes=processes | {"clears": change("C", "A", rate=0.3)})
    assert "seldom" not in mlkmc.steady_state(harmless, precision=0.05).warning


def test_a_poisoned_state_beside_a_reactive_one_is_found_with_fast_hops():
    processes = {
        "A lands": change(".", "A", rate=0.49, gas={"X": -1}),
        "A leaves": change("A", ".", rate=1e-3, gas={"X": 1}),
        "B lands": change("..", "BB", rate=0.255),
        "reacts": change("AB", "..", rate=1e6, gas={"Z": 1}),
        "hops": change("A.", ".A", rate=1e3),
    }
    system = mlkmc.System(lattice="square", shape=[20, 20], species=["A", "B"], processes=processes)
    assert "may be bistable" in mlkmc.steady_state(system, accelerate=True, precision=0.05).warning
