"""Heat capacities and measures of order, against exact sums and known values."""

import math

import numpy as np
import pytest
import scipy
from hypothesis import given, strategies as st
from support import by_sample, resumed_often
from systems import change

import mlkmc

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
FLIP = {"flip": change(".", "A", law="metropolis", reverse=True)}
STILL = {"species": ["A"], "processes": {"hop": change("A.", ".A")}}


def ising(side, coupling, **keys):
    terms = [{"between": ["A", "A"], "shells": [-4 * coupling]}]
    keys = {"energies": {"A": 8 * coupling}, "interactions": terms, "processes": FLIP} | keys
    return mlkmc.System(lattice="square", shape=[side, side], species=["A"], **keys)


def assert_near(result, name, expected, most_error, slack=0.0):
    error = np.sqrt((result[f"{name}_error"] ** 2).mean("sample") / result.sizes["sample"])
    assert (abs(result[name].mean("sample") - expected) <= 4 * error + slack + 1e-12).all()
    assert (error <= most_error).all()


def test_onsager_s_heat_capacity():
    coupling = 0.337
    tanh, modulus = math.tanh(2 * coupling), 2 * math.tanh(2 * coupling) / math.cosh(2 * coupling)
    first, second = scipy.special.ellipk(modulus**2), scipy.special.ellipe(modulus**2)
    bracket = first - second - (1 - tanh**2) * (math.pi / 2 + (2 * tanh**2 - 1) * first)
    expected = 4 / math.pi * (coupling / tanh) ** 2 * bracket
    system = ising(24, coupling / 1.9, beta=1.9)
    result = mlkmc.steady_state(system, burn_in=100, t_max=4e4, initial=0.5)
    assert_near(result, "heat_capacity", expected, 0.0125 * expected)


@pytest.mark.parametrize("sign", [1, -1], ids=["ferromagnet", "antiferromagnet"])
def test_the_critical_binder_cumulant(sign):
    system = ising(12, sign * math.log(1 + math.sqrt(2)) / 2)
    order = "coverage" if sign > 0 else {"wave_vector": ["1/2", "1/2"]}
    result = mlkmc.steady_state(system, burn_in=500, t_max=2e5, order=order)
    # Kamieniarz and Blöte's limit, J. Phys. A 26, 201; this lattice is 0.001 above it.
    assert_near(result, "binder_cumulant", 0.61069, 0.002, slack=0.0015)


def small(**keys):
    terms = [{"between": ["A", "A"], "shells": [0.83, -0.21]}]
    given = {"lattice": "chain", "shape": 8, "species": ["A"], "beta": 1.3, "processes": FLIP}
    return mlkmc.System(**given | {"interactions": terms, "energies": {"A": -0.57}} | keys)


def sizes_in(state):
    runs = "".join(map(str, np.roll(state, -int(np.argmin(state))))).split("0")
    return [len(run) for run in runs if run]


def exact_of(model):
    equation = mlkmc.MasterEquation(model)
    chance, states = equation.stationary(), equation.states.reshape(-1, 8)
    beta, coverage = model.inverse_temperature, chance @ states.mean(axis=1)
    size = np.abs((2.0 * states - 1) @ (-1.0) ** np.arange(8)) / 8
    pairs = [chance @ (states * np.roll(states, n, 1)).mean(axis=1) for n in (1, 2)]
    sizes = [*map(sizes_in, states)]
    squares = [sum(n * n for n in each) for each in sizes]
    return {
        "heat_capacity": beta**2
        * (chance @ equation.energy**2 - (chance @ equation.energy) ** 2)
        / 8,
        "order_parameter": chance @ size,
        "susceptibility": beta * 8 * (chance @ size**2 - (chance @ size) ** 2),
        "binder_cumulant": 1 - chance @ size**4 / (3 * (chance @ size**2) ** 2),
        "warren_cowley": 1 - (coverage - np.array(pairs)) / (coverage * (1 - coverage)),
        "cluster_density": chance @ [[each.count(n) / 8 for n in (1, 2, 3)] for each in sizes],
        "mean_cluster_size": chance @ squares / (8 * coverage),
        "largest_cluster": chance @ [max(each, default=0) for each in sizes],
        "ends": chance @ (states[:, [0, 0]] * states[:, [1, 4]]),
    }


ASKED = {"order": {"wave_vector": 0.5}, "shells": 2, "clusters": True}
ASKED["observables"] = {"ends": lambda state: state[0] * state[[1, 4]]}
FAR = [{"between": ["A", "A"], "kind": "power_law", "energy": 0.83, "exponent": 2, "images": True}]


def measured(model, **keywords):
    result = mlkmc.steady_state(model, **ASKED | keywords).isel(cluster_size=slice(3))
    return result.sel(species="A", other_species="empty") if "species" in result.dims else result


@pytest.mark.parametrize(
    "model",
    [
        small(),
        small(interactions=FAR),
        small(interactions=[]),
        mlkmc.Model(8, mlkmc.nearest_neighbour(-1.7), h=-0.6, beta=1.3),
    ],
    ids=["short range", "long range", "fixed rates", "model"],
)
def test_against_the_master_equation(model):
    result = measured(model, burn_in=20, t_max=3e4, samples=2)
    for name, expected in exact_of(model).items():
        assert_near(result, name, expected, 0.02 * np.maximum(np.abs(expected), 0.5))


def test_with_fast_hops_and_to_a_precision():
    hop = change("A.", ".A", rate=1.3e6, law="metropolis")
    system = small(processes=FLIP | {"hop": hop})
    result = measured(system, precision=0.02, accelerate=True, watch=["heat_capacity", "ends"])
    assert result.scale.min() < 1e-3
    assert result.heat_capacity_error < 0.02 * result.heat_capacity
    for name, expected in exact_of(small()).items():
        assert_near(result, name, expected, 0.05)


def test_the_intervals_cover():
    result = measured(small(), burn_in=20, t_max=300, samples=150)
    for name, expected in exact_of(small()).items():
        covered = abs(result[name] - expected) < 2.093 * result[f"{name}_error"]
        assert 0.905 <= covered.mean() <= 0.99, name


def test_a_checkpoint_resumes_bit_for_bit(tmp_path, monkeypatch):
    def run(**keywords):
        return mlkmc.steady_state(small(), burn_in=5, t_max=100, **ASKED, **keywords)

    resumed, unbroken = resumed_often(run, tmp_path / "saved", monkeypatch, work=4000)
    assert by_sample(resumed).equals(by_sample(unbroken))


def at_the_start(system, initial, **keywords):
    return mlkmc.trajectories(system, times=0, initial=initial, **keywords).isel(sample=0, time=0)


def test_perfect_orders_on_lattices_with_a_basis():
    bcc = mlkmc.System(lattice="bcc", shape=[4, 4, 4], **STILL)
    found = at_the_start(
        bcc, np.tile([1, 0], (4, 4, 4, 1)), order={"wave_vector": [1, 0, 0]}, shells=3, clusters="A"
    )
    np.testing.assert_allclose(
        found.warren_cowley.sel(species="A", other_species="empty"), [-1, 1, 1]
    )
    assert (found.order_parameter, found.largest_cluster) == (pytest.approx(1), 1)
    honeycomb = mlkmc.System(lattice="honeycomb", shape=[5, 4], **STILL)
    found = at_the_start(honeycomb, {"A": {"a": 0.9, "b": 0.2}}, order={"sublattices": ["a", "b"]})
    assert found.order_parameter == pytest.approx(0.7)
    triangular = mlkmc.System(lattice="triangular", shape=[6, 6], **STILL)
    root_three = np.subtract(*np.indices((6, 6))) % 3 == 0
    found = at_the_start(triangular, root_three * 1, order={"wave_vector": ["1/3", "2/3"]})
    assert found.order_parameter == pytest.approx(2 / 3)


def test_a_random_sublattice_has_no_short_range_order_and_its_own_clusters():
    lattice = {"vectors": np.eye(2), "sites": {"cation": [0, 0], "anion": [0.5, 0.5]}}
    hop = change("A.", ".A", at="anion")
    system = mlkmc.System(
        lattice=lattice, shape=[300, 300], species=["A", "B"], processes={"hop": hop}
    )
    found = at_the_start(
        system, {"A": {"anion": 0.7}, "B": {"cation": 0.3}}, shells=2, clusters="B"
    )
    assert abs(found.warren_cowley).max() < 4 / 300 / 0.3
    # Those of site percolation on the square lattice.
    expected = [0.3 * 0.7**4 / 2, 2 * 0.3**2 * 0.7**6 / 2]
    np.testing.assert_allclose(found.cluster_density[:2], expected, rtol=0.08)


@given(st.lists(st.booleans(), min_size=15, max_size=15), st.booleans())
def test_clusters_hold_every_particle_once(sites, periodic):
    system = mlkmc.System(lattice="triangular", shape=[5, 3], periodic=periodic, **STILL)
    found = at_the_start(system, np.reshape(sites, (5, 3)) * 1, clusters=True)
    assert 15 * found.cluster_density @ found.cluster_size == pytest.approx(sum(sites))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"order": {"wave_vector": 0.333}}, "does not fit the periodic lattice"),
        ({"order": {"wave_vector": [0.5, 0.5]}}, "needs 1 fractions"),
        ({"order": {"sublattices": ["site", "site"]}}, "share none"),
        ({"order": {"species": "B"}}, "order.species: the species 'B'"),
        ({"order": "stripes"}, "must be coverage"),
        ({"clusters": "a"}, "clusters"),
        ({"observables": {"heat_capacity": np.mean}}, "uses that name"),
    ],
)
def test_what_is_refused(keywords, words):
    with pytest.raises(mlkmc.InputError, match=words):
        mlkmc.steady_state(small(), burn_in=1, t_max=1, **keywords)


def test_their_names_are_free_where_they_are_not_asked_for():
    own = {
        "order": np.mean,
        "clusters": np.sum,
        "order_parameter": np.std,
        "cluster_density": np.sort,
    }
    result = mlkmc.trajectories(small(), times=[1, 2], samples=2, observables=own)
    assert "order_parameter" in mlkmc.summary(result)
    assert len(mlkmc.plot(result).axes) >= 5
