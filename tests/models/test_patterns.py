"""Patterns, graphs, gases and starts: counts and rates that were worked by hand, and bad input."""

import itertools
import json
import math

import ase.build
import ase.cluster
import numpy as np
import pytest
from scipy import constants as si
from systems import change

import mlkmc
from mlkmc import InputError, MasterEquation, ResultWarning, System

CHAIN, DIMER, BENT = {"bonds": ["1-2", "2-3"]}, ["D.1", "D.2"], [[0, 0], [1, 0], [0, 1]]
FLIP = {"flip": change(".", "A", reverse=True)}
DIMERS = {"species": ["A", "D"], "denticity": {"D": 2}}
LANDS = {"before": ["empty"] * 2, "after": DIMER}
NO_NEIGHBOURS = {"interactions": [{"between": ["A", "A"], "within": 1, "energy": ".inf"}]}


def built(*terms, lattice="triangular", shape=(6, 6), **keys):
    defaults = {"species": ["A", "B"], "processes": FLIP, "interactions": terms}
    return System(lattice=lattice, shape=shape, **defaults | keys)


def energy_of(system, state):
    occupants = system.occupants_of(system.checked_start(state))
    return (
        system.energy_per_site(occupants.reshape(1, *system.stacked_shape), np.zeros(1))[0]
        * system.sites
    )


def placements(system):
    return [system.rules.placements_a_cell(each) for each in system.rules.processes]


PATH = {"bonds": ["1-2", "2-3", "3-4"], "between": list("AAAA")}


@pytest.mark.parametrize(
    ("term", "count"),
    [
        ({"between": ["A"]}, 1),
        ({"between": ["A", "A"], "shell": 2}, 3),
        ({"between": ["A", "A"], "within": 2}, 9),
        ({"between": [["A", "B"], "A"], "within": 1}, 3),
        ({"between": list("AAA"), "offsets": BENT, "symmetric": False}, 1),
        ({"between": list("AAA"), "offsets": BENT, "symmetric": True}, 2),
        ({"between": list("AAA"), "bonds": "1-2 2-3 1-3"}, 2),
        ({"between": list("AAA"), **CHAIN}, 11),
        ({"between": list("AAA"), **CHAIN, "angles": {"1-2-3": 120}}, 6),
        ({"between": list("AAA"), **CHAIN, "angles": {"1-2-3": 180}}, 3),
        ({"between": ["A", "any", "A"], **CHAIN, "angles": {"1-2-3": 120}}, 3),
        ({"between": ["A", "any", "any"], **CHAIN}, 1),
        ({**PATH, "angles": {"1-2-3": 120, "2-3-4": -120}}, 6),
        ({**PATH, "angles": {"1-2-3": 120, "2-3-4": 240}, "mirror": False}, 3),
    ],
)
def test_the_placements_of_a_term_on_a_full_triangular_lattice(term, count):
    assert energy_of(built(term | {"energy": 1}), np.ones((6, 6))) == pytest.approx(36 * count)


def test_an_angle_turns_anticlockwise_from_its_first_site_to_its_last():
    term = {
        "between": ["A", "B", "C"],
        **CHAIN,
        "angles": {"1-2-3": 90},
        "mirror": False,
        "energy": 1,
    }
    system, state = built(term, lattice="square", species=["A", "B", "C"]), np.zeros((6, 6))
    state[2, 1], state[1, 1], state[1, 2] = 1, 2, 3
    assert (energy_of(system, state), energy_of(system, state.T)) == (1, 0)


def test_bonds_against_every_map_into_a_random_graph():
    random = np.random.default_rng(3)
    edges = [pair for pair in itertools.combinations(range(1, 9), 2) if random.random() < 0.45]
    lattice = {"sites": {"s": random.random((8, 2))}, "bonds": edges}
    states, bonds = ["A", ["A", "empty"], "any", "B"], [(1, 2), (2, 3), (3, 1), (3, 4)]
    system = built({"between": states, "bonds": bonds, "energy": 1}, lattice=lattice, shape=1)
    maps = {
        (sites[0], sites[1], sites[3])
        for sites in itertools.permutations(range(1, 9), 4)
        if all(tuple(sorted((sites[a - 1], sites[b - 1]))) in edges for a, b in bonds)
    }
    for state in random.integers(3, size=(30, 8)):
        count = sum(
            state[a - 1] == 1 and state[b - 1] < 2 and state[c - 1] == 2 for a, b, c in maps
        )
        assert energy_of(system, state[None]) == count


def test_a_particle_has_one_site_energy_and_is_not_its_own_neighbour():
    terms = {"between": ["D", "D"], "shells": [10]}, {"between": DIMER, "energy": 100}
    system = built(
        *terms, lattice="chain", shape=7, processes={"lands": LANDS}, energies={"D": 1}, **DIMERS
    )
    assert placements(system) == [2]
    assert energy_of(system, [[2, 2, 2, 2, 0, 0, 0]][0]) == 2 + 10 + 200


def test_the_rates_of_a_step_with_gases():
    gases = {
        "X2": {"pressure": 0.3, "energy": 0.11, "mu": -0.5},
        "Y": {"pressure": 2.5, "energy": -0.7, "mu": -0.4},
    }
    step = change(".", "A", rate=7, barrier=0.2, law="bep", gas={"X2": -0.5, "Y": 2, "counted": 1})
    beta, rise = si.e / (si.k * 900), 1.9 - 0.055 - 1.4
    for reverse, prefactor in ((True, 7 * math.exp(beta * (0.25 - 0.8))), ({"rate": 3}, 3)):
        keys = {"gases": gases, "temperature": 900, "energies": {"A": 1.9}, "species": ["A"]}
        with pytest.warns(ResultWarning, match="leaves out the gas's own energy"):
            system = built(
                lattice="chain", shape=1, processes={"p": step | {"reverse": reverse}}, **keys
            )
        wanted = [7 * 0.3**0.5 * math.exp(-beta * rise), prefactor * 2.5**2]
        assert np.exp(system.rates.log_ranges[:, 0]) == pytest.approx(wanted)
        assert MasterEquation(system).rates.toarray()[[0, 1], [1, 0]] == pytest.approx(wanted)


def test_linear_has_no_floor():
    lands = change(".", "A", law="linear", barrier=0.1, alpha=0.4)
    system = built(
        {"between": ["A"], "energy": -2},
        lattice="chain",
        shape=1,
        species=["A"],
        processes={"p": lands},
    )
    assert MasterEquation(system).rates[0, 1] == pytest.approx(math.exp(0.7))


@pytest.mark.parametrize(("symmetric", "images"), [(True, 4), (False, 1)])
def test_a_barrier_term_has_the_images_of_its_hop_and_of_the_way_back(symmetric, images):
    term = {"species": ["B"], "offsets": [[0, 1]], "energy": 0.5}
    hop = change("A.", ".A", offsets=[[0, 0], [1, 0]], symmetric=symmetric, barrier_terms=[term])
    system = built(lattice="square", processes={"hop": hop})
    assert system.rates.log_ranges[0] == pytest.approx([-0.5 * images, 0])


def test_barrier_terms_that_differ_between_two_directions_are_pointed_out():
    term = {"species": ["B"], "offsets": [[0, 1]], "energy": 0.5}
    hops = {
        name: change("A.", ".A", offsets=[[0, 0], [step, 0]], barrier_terms=[term])
        for name, step in (("right", 1), ("left", -1))
    }
    with pytest.warns(ResultWarning, match="'left' and 'right' undo .* barrier terms"):
        built(lattice="square", processes=hops)


def test_a_relaxed_particle_has_its_bonds_and_its_kinds_by_coordination():
    atoms = ase.cluster.Octahedron("Pt", 7, cutoff=2)
    atoms.rattle(0.05, seed=1)
    kinds = {"corner": 6, "edge": 7, "facet": [8, 9]}
    lattice = {"atoms": atoms, "bonds": {"within": 3.3}, "coordination": kinds}
    system = built(lattice=lattice, shape=1, periodic=False, processes={"hop": change("A.", ".A")})
    counts = dict(zip(system.labels("kind"), system.sites_by_kind.tolist(), strict=True))
    assert counts == {"Pt": 79, "corner": 24, "edge": 36, "facet": 62}
    assert placements(system) == [24 * 6 + 36 * 7 + 6 * 8 + 56 * 9 + 79 * 12]


def test_a_stepped_slab():
    slab = ase.build.fcc211("Cu", (3, 2, 4), vacuum=8)
    system = built(lattice={"atoms": slab, "bonds": {"within": 2.8}, "coordination": True})
    assert system.labels("kind") == ("cn7", "cn9", "cn10", "cn12")


def test_listed_bonds_name_atoms_in_the_order_of_their_structure():
    atoms = ase.Atoms("PtAuPt", [(0, 0, 0), (3, 0, 0), (9, 0, 0)])
    hop = change("A.", ".A", at=["Pt", "Au"])
    system = built(lattice={"atoms": atoms, "bonds": ["2-3"]}, shape=1, processes={"hop": hop})
    assert system.rules.processes[0].length == pytest.approx(6)


def test_an_alloy_has_its_share_of_each_host_and_a_result_says_where():
    lattice = {"name": "honeycomb", "alloy": {"Pd": {"a": 0.25}}, "seed": 4}
    system = built(lattice=lattice, processes={"lands": change(".", "A", at="Pd")})
    assert system.sites_by_kind.tolist() == [27, 36, 9]
    assert placements(system) == [0.25]
    result = mlkmc.trajectories(system, times=[50], snapshots="last")
    assert ((result.state == 1) == (result.site_kind == 2)).all()
    assert result.site_coverage.sel(species="A").values.ravel().tolist() == [0, 0, 1]
    again = System(**json.loads(result.attrs["system"]))
    assert again == system != system.replace(lattice=lattice | {"seed": 5})


def test_a_random_start_gets_past_the_coverage_at_which_adsorption_jams():
    result = mlkmc.trajectories(
        built(lattice="square", shape=[30, 30], **NO_NEIGHBOURS), times=[0], initial={"A": 0.4}
    )
    assert (result.particles.sel(species="A").item(), result.energy.item()) == (360, 0)


def term(**keys):
    return {"interactions": [{"between": list("AAA"), "energy": 1} | keys]}


def process(before, after, **keys):
    return DIMERS | {"processes": {"p": {"before": before, "after": after} | keys}}


def hop_with(**keys):
    term = {"species": ["A"], "offsets": [[0, 1]], "energy": 1} | keys
    return process(["A", "empty"], ["empty", "A"], offsets=BENT[:2], barrier_terms=[term])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (term(bonds=["1-2"]), "interactions.0.bonds: do not join up: none leads from site 1 to 3"),
        (term(bonds=["1-2", "2-4"]), "interactions.0.bonds: names site 4"),
        (term(bonds=["1-1"]), "names a site twice"),
        (term(bonds=[12]), "such as 1-2"),
        (term(), "interactions.0.offsets: .*or else bonds"),
        (term(offsets=BENT), "interactions.0.symmetric: this key is required"),
        (term(offsets=BENT, symmetric=True, **CHAIN), "not both"),
        (term(**CHAIN, angles={"1-2-3": 90}), "angles.1-2-3: no placement has 90 .* 60, 120, 180"),
        (term(offsets=BENT, symmetric=True, angles={"1-2-3": 60}), "for a pattern with bonds"),
        (
            term(**CHAIN, angles={"1-2-3": 60}, mirror=False)
            | {"lattice": "fcc", "shape": [3] * 3},
            "mirror: .*no sense",
        ),
        (
            term(**CHAIN) | {"shape": [6, 2]},
            "interactions.0: wraps onto itself round the periodic axis 2",
        ),
        (term(bonds="1-2 2-3 1-3") | {"lattice": "square"}, "interactions.0: has no placement"),
        (term(within=2), "between: lists 3 sites, and within is for two"),
        (term(between=["any"]), "asks nothing"),
        (term(between=["A", []]), "empty list"),
        (term(between=["A", ["A", "any"]]), "any stands alone"),
        (term(between=["A", "A.2"]), "give A a denticity"),
        (term(between=["A"], energy=-math.inf), "must be finite"),
        (term(between=["A", "empty"], kind="gaussian", width=1), "need shells"),
        (term(between=["A", "A"], kind="top_hat", radius=2, energy=".inf"), "use within"),
        (term(between=["A"] * 14, bonds=[f"{i}-{i + 1}" for i in range(1, 14)]), "too many"),
        (process(["D.1"], ["empty"]), "processes.p.before: has half a particle"),
        (process(DIMER, ["D.1", "empty"]), "processes.p.after: has half a particle"),
        (process(["empty"], ["D"]), "name its parts"),
        (process(["any"], ["A"]), "site 1 changes"),
        (
            process(["A", "any", "empty"], ["empty", "any", "A"], **CHAIN) | {"shape": [2, 6]},
            "processes.p: wraps",
        ),
        (process(["A"], ["empty"], reverse={"rat": 1}), "processes.p.reverse.rat: .*rate"),
        (
            process(
                ["A"], ["empty"], barrier_terms=[{"species": "A", "offsets": [0, 1], "energy": 1}]
            ),
            "with offsets",
        ),
        (hop_with(offsets=[[1, 0]]), "barrier_terms.0.offsets: .*site that changes"),
        (hop_with(species=["any"]), "barrier_terms.0.species: has any"),
        (hop_with(offsets=[[7, 0]]), "barrier_terms.0: wraps"),
        ({"denticity": {"C": 2}}, "denticity.C: .*unknown"),
        ({"denticity": {"A": 2}, "species": ["A", "A.1"]}, "part A.1, which is a species"),
        ({"gases": {"A": {"pressure": -1}}}, "gases.A.pressure: may not be negative"),
        ({"gases": {"A": {"energy": 1}}}, "gases.A.pressure: this key is required"),
        ({"monolayer": 0}, "monolayer: must be above 0"),
        ({"lattice": {"name": "square", "bonds": [[1, 2]]}}, "lattice.bonds.0: .*sites are 1 to 1"),
        ({"lattice": {"name": "square", "bonds": [[1, 1]]}}, "to itself"),
        ({"lattice": {"name": "square", "bonds": [[1, 1, [1]]]}}, "offset of 2 cells"),
        ({"lattice": {"name": "square", "bonds": {"within": 0.5}}}, "joins no two sites"),
        ({"lattice": {"name": "square", "coordination": {"edge": 3}}}, "edge: .*they have 4"),
        ({"lattice": {"name": "square", "alloy": {"Pd": 0.001}}}, "alloy.Pd: .*is none"),
        ({"lattice": {"name": "square", "alloy": {"Pd": 0.7, "Au": 0.7}}}, "together too"),
        ({"lattice": {"name": "square", "alloy": {"Pd": {"Cu": 0.1}}}}, "host 'Cu'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_key_and_the_cause(keys, message):
    with pytest.raises(InputError, match=message):
        built(**keys)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (
            [1, 1, 0, 0, 0, 0],
            r"initial: is excluded by interaction 0, between A, A, at site \[[01]\]",
        ),
        ({"A": [2, 3]}, "excluded by interaction 0"),
        ({"A": 0.67}, "initial: found room for only 3 of its 4"),
        ([2, 2, 2, 0, 0, 0], "half a particle"),
        ({"D": [[1]]}, "initial.D: must list 2 sites"),
        ({"D": [[1, 3]]}, "no process lays its parts out so"),
        ({"D": [[1, 2]], "A": [2]}, "taken already"),
        ({"A": [6]}, "outside"),
        ({"D": 1, "A": [0]}, "particles for 7 sites"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_start(start, message):
    system = built(
        lattice="chain", shape=6, processes=FLIP | {"lands": LANDS}, **DIMERS, **NO_NEIGHBOURS
    )
    with pytest.raises(InputError, match=message):
        mlkmc.trajectories(system, times=[0], initial=start)


def test_a_gas_that_nothing_takes_is_pointed_out():
    with pytest.warns(ResultWarning, match="gas 'C0'.*did you mean 'CO'"):
        built(gases={"C0": {"pressure": 1}}, processes={"p": change(".", "A", gas={"CO": -1})})


@pytest.mark.parametrize("pressure", [0.37, "0.37 * bar", "37000 * Pa", "p", "p / bar"])
def test_a_pressure_may_carry_its_unit(pressure):
    processes = {"lands": change(".", "A", rate=1.9, gas={"X": -1})}
    keys = {"parameters": {"p": "0.37 * bar"}} if "p" in str(pressure) else {}
    system = built(shape=(1, 1), gases={"X": {"pressure": pressure}}, processes=processes, **keys)
    assert MasterEquation(system).rates.max() == pytest.approx(1.9 * 0.37)
    assert " 0.703" in str(system)


def test_a_pressure_that_mixes_units_is_refused():
    with pytest.raises(InputError, match="pressure: mixes units"):
        built(gases={"X": {"pressure": "1 + 2 * bar"}})


def test_offsets_and_angles_take_arithmetic():
    thirds = {"offsets": [[0, 0], ["1/3", "1/3"]], "symmetric": True}
    bent = CHAIN | {"between": ["A"] * 3, "angles": {"1-2-3": "2 * 60"}}
    for pattern, count in ((thirds | {"between": ["A"] * 2}, 3), (bent, 6)):
        system = built(pattern | {"energy": 1}, lattice="honeycomb")
        assert energy_of(system, np.ones((6, 6, 2), int)) == pytest.approx(36 * count)


def test_a_pair_with_any_is_pointed_out():
    with pytest.warns(ResultWarning, match="counts once, however many neighbours"):
        built({"between": ["A", "any"], "shells": [0.1]})


def test_corners_are_no_pair_unless_they_have_a_bond():
    keys = {"periodic": False, "processes": {"lands": change("..", "AA", at="corner")}}
    particle = {"atoms": ase.cluster.Octahedron("Pt", 3), "coordination": {"corner": 4}}
    with pytest.raises(InputError, match="has no placement"):
        built(lattice=particle, shape=1, **keys)
    with pytest.warns(ResultWarning, match="No sites of this lattice have the kinds"):
        built(lattice={"name": "square", "coordination": {"corner": 2}}, **keys)
