"""Clusters, exclusion, particles on several sites and gases, against exact answers."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from mechanisms import GASES, keys_of, mechanism
from support import TOLERANCE, chi_square_score
from systems import assert_averages_follow

import mlkmc
from mlkmc import MasterEquation, System
from mlkmc.models.start import as_start
from mlkmc.samplers.audit import Audit
from mlkmc.samplers.system_plan import SystemPlan

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
SMALL = [0, 1, 3, 4, 5, 6, 8, 10, 13, 18]  # with at most a few thousand states


@pytest.mark.parametrize("seed", SMALL)
def test_random_mechanisms_follow_the_master_equation(seed):
    """The audit below holds each rate to rounding, so most of these runs are short."""
    system = mechanism(seed)
    assert_averages_follow(system, MasterEquation(system), share=1 if seed == 13 else 0.04)


@pytest.mark.parametrize(("seed", "method"), [(4, "ssa"), (6, "ssa"), (3, "ml"), (13, "ml")])
def test_the_other_methods_too(seed, method):
    system, q = mechanism(seed), {"q": 1} if method == "ml" else {}
    assert_averages_follow(
        system, MasterEquation(system, method, **q), share=0.04, method=method, **q
    )


@pytest.mark.parametrize("seed", SMALL)
def test_a_reversible_mechanism_has_the_gibbs_state_of_its_energy_and_its_gases(seed):
    system, solved = mechanism(seed), MasterEquation(mechanism(seed))
    logs = -system.beta * solved.energy
    for name, size in zip(system.species, system.sites_covered[1:], strict=True):
        gas = GASES["D" if name == "D" else "A"]  # B comes from A
        potential = system.beta * (gas.get("energy", 0) + gas["mu"]) + math.log(gas["pressure"])
        logs += potential * solved.coverage[:, system.names.index(name)] * system.sites / size
    flow = solved.rates * np.exp(logs - logs.max())[:, None]
    assert abs(flow - flow.T).max() < 1e-12 * flow.max()


def audited(system, method, seed, attempts):
    start = as_start({"A": 0.2})
    audit = Audit(SystemPlan([system], method, starts=[start]), start, seed)
    for _ in range(attempts):
        audit.attempt()
    return audit.counts


@settings(max_examples=14)
@given(st.integers(0, 10**6), st.sampled_from(["ml_exact", "ssa"]))
def test_every_bound_and_decision_against_rates_from_scratch(seed, method):
    assert audited(mechanism(seed), method, seed, 25)["accepted"] > 0


@pytest.mark.parametrize("seed", [2, 10, 16, 20])
def test_the_same_on_a_larger_lattice_where_ramps_change_terms_barriers_and_gases(seed):
    keys = keys_of(seed)
    for term in (*keys["interactions"][1:4], keys["processes"]["A hops"]["barrier_terms"][1]):
        term["energy"] = f"{term['energy']} * x"
    ramp = {"times": [0, 0.2], "values": [-0.4, 1.1]}
    gases = keys["gases"] | {"A": {"pressure": "1 + x", "energy": "x / 3", "mu": "-x / 2"}}
    changes = {"shape": [6, 5], "parameters": {"x": ramp}, "gases": gases}
    assert (
        min(map(audited(System(**keys | changes), "ml_exact", 0, 70).get, ("accepted", "rejected")))
        > 5
    )


@pytest.mark.parametrize(
    ("seed", "coverages"),
    [(1, {"A": 0.34, "D": 0.34}), (6, {"A": {"corner": 0.5}}), (5, {"B": 0.34, "D": 0.34})],
)
def test_a_random_start_is_any_allowed_state_with_the_same_chance(seed, coverages):
    system = mechanism(seed)
    solved, samples = MasterEquation(system), 1500
    result = mlkmc.trajectories(
        system, times=[0], initial=coverages, samples=samples, snapshots=True, energy=False
    )
    powers = len(system.names) ** np.arange(system.sites)
    seen = np.bincount(result.state.values.reshape(samples, -1) @ powers, minlength=powers[-1] * 4)
    expected = np.bincount(
        solved.states.reshape(-1, system.sites) @ powers,
        solved.distribution(0, coverages),
        len(seen),
    )
    assert not seen[expected == 0].any()
    assert chi_square_score(seen[expected > 0], samples * expected[expected > 0], 1) < TOLERANCE


def mean_and_error(result, name):
    samples = result.sizes["sample"]
    return result[name].mean("sample"), np.sqrt(
        (result[f"{name}_error"] ** 2).sum("sample")
    ) / samples


def assert_published(system, name, value, precision, t_max, **keywords):
    result = mlkmc.steady_state(system, burn_in=t_max / 10, t_max=t_max, samples=4, **keywords)
    mean, error = mean_and_error(result.isel(species=1), name)
    assert abs(mean - value) < TOLERANCE * error < precision * abs(value)


def in_a_gas(lattice, shape, pressure, size=1, **keys):
    parts = [f"A.{part + 1}" for part in range(size)] if size > 1 else ["A"]
    lands = {
        "before": ["empty"] * size,
        "after": parts,
        "gas": {"A": -1},
        "rate": 0.83,
        "reverse": True,
    }
    gases = {"A": {"pressure": pressure}}
    return System(
        lattice=lattice,
        shape=shape,
        species=["A"],
        denticity={"A": size},
        gases=gases,
        processes={"lands": lands},
        **keys,
    )


# A pressure that is 5% off moves each of these coverages by 1% or more.
@pytest.mark.parametrize(
    ("lattice", "coverage"),
    [("square", 0.226571), ("triangular", 0.162433)],  # Baxter's densities
)
def test_hard_squares_and_hard_hexagons_at_unit_activity(lattice, coverage):
    exclusion = {"between": ["A", "A"], "within": 1, "energy": math.inf}
    system = in_a_gas(lattice, [36, 36], 1, interactions=[exclusion])
    assert_published(system, "coverage", coverage, 0.004, 600)


def test_dimers_on_a_ring():
    """Each bond has two placements, so the activity is twice the pressure."""
    coverage = 1 - 1 / math.sqrt(1 + 4 * 2 * 0.37)
    assert_published(in_a_gas("chain", 1000, 0.37, 2), "coverage", coverage, 0.004, 900)


def test_dimers_on_a_plane():
    """Baxter's value, at unit activity."""
    assert_published(in_a_gas("square", [32, 32], 0.5, 2), "coverage", 0.638123, 0.003, 600)


def test_dimers_that_never_leave_jam():
    """Nord and Evans's jamming coverage."""
    lands = {"before": ["empty"] * 2, "after": ["A.1", "A.2"]}
    system = in_a_gas("square", [64, 64], 1, 2).replace(gases={}, processes={"lands": lands})
    covered = mlkmc.trajectories(system, times=[30], samples=40).coverage.sel(species="A")
    assert abs(covered.mean() - 0.906823) < TOLERANCE * covered.std() / 40**0.5 < 0.004


def baxter_wu(coupling, side):
    """The product of three spins on each triangle is -1 if one or all of them are down."""
    triangle = {"bonds": ["1-2", "2-3", "3-1"], "energy": 2 * coupling}
    return System(
        lattice="triangular",
        shape=[side, side],
        species=["down"],
        interactions=[{"between": ["down", each, each], **triangle} for each in ("down", "empty")],
        processes={
            "flip": {"before": ["empty"], "after": ["down"], "law": "glauber", "reverse": True}
        },
    )


def test_the_baxter_wu_model_is_dual_to_itself():
    """Baxter and Wu's duality: couplings K and L with sinh 2K sinh 2L = 1
    have the same free energy, but for a term log sinh 2K. Its slope ties their energies."""
    hot = 0.33
    cold, excess, variance = math.asinh(1 / math.sinh(2 * hot)) / 2, 0.0, 0.0
    for coupling in (hot, cold):
        result = mlkmc.steady_state(baxter_wu(coupling, 24), burn_in=100, t_max=1500, samples=4)
        energy, error = mean_and_error(result, "energy")
        slope = 2 - energy / coupling  # of the free energy a site, which has two triangles
        weight = math.sqrt(math.sinh(2 * coupling))
        excess += weight * (slope - 1 / math.tanh(2 * coupling))
        variance += (weight * error / coupling) ** 2
    assert abs(excess) < TOLERANCE * math.sqrt(variance) < 0.01
