"""Systems against numbers from the literature."""

import numpy as np
import pytest
from support import assert_mean
from systems import change

import mlkmc
from mlkmc import System


def single(lattice, shape, processes, **keys):
    return System(lattice=lattice, shape=shape, species=["A"], processes=processes, **keys)


@pytest.mark.parametrize(
    ("lattice", "shape", "jammed"),
    [
        ("chain", [10_000], 1 - np.exp(-2)),
        ("square", [100, 100], 0.906823),
        ("honeycomb", [70, 70], 0.87889),
        ("triangular", [100, 100], 0.9142),
        ("cubic", [22, 22, 22], 0.918388),
    ],
)
def test_dimers_jam(lattice, shape, jammed):
    system = single(lattice, shape, {"lands": change("..", "AA", rate=1.37)})
    result = mlkmc.trajectories(system, times=[0.4, 1e9], samples=100, energy=False)
    early, late = result.coverage.sel(species="A").T
    assert_mean(late, jammed, 3e-5)
    if lattice == "chain":  # Flory's curve
        assert_mean(early, 1 - np.exp(-2 * (1 - np.exp(-1.37 * 0.4))))


@pytest.mark.parametrize(
    ("lattice", "shape", "factor"),
    [
        ("honeycomb", [32, 32], 1 / 3),
        ("square", [44, 44], 1 / (np.pi - 1)),
        ("triangular", [44, 44], 0.56006),
        ("diamond", [6, 6, 6], 0.5),
        ("cubic", [12, 12, 12], 0.653109),
        ("bcc", [10, 10, 10], 0.727194),
        ("fcc", [8, 8, 8], 0.781451),
    ],
)
def test_tracer_correlation_factors(lattice, shape, factor):
    system = single(lattice, shape, {"hop": change("A.", ".A", rate=1.37)})
    start = np.ones(system.rules.state_shape)
    start.flat[0] = 0
    time = 15 * system.sites
    result = mlkmc.trajectories(
        system, times=[time], initial=start, track=True, samples=40, energy=False
    ).sel(species="A", time=time)
    steps = result.occurrences.sel(process="hop") / (system.sites - 1)
    np.testing.assert_allclose(result.correlation_factor, result.msd / steps)
    # A finite lattice and a finite run each shift it by about a thousandth.
    assert_mean(result.correlation_factor, factor, 0.001)
    assert result.correlation_factor.std() / 40**0.5 < 0.01 * factor


@pytest.mark.parametrize(("lattice", "density"), [("square", 0.22657), ("triangular", 0.162433)])
def test_hard_cores_at_unit_activity(lattice, density):
    lands = change(".", "A", rate=1.37, law="metropolis", reverse=True)
    core = {"between": ["A", "A"], "shells": [60]}
    system = single(lattice, [24, 24], {"lands": lands}, interactions=[core])
    result = mlkmc.steady_state(system, burn_in=20, t_max=150, samples=20)
    assert_mean(result.coverage.sel(species="A"), density)


@pytest.mark.parametrize(
    ("lattice", "neighbours", "coupling", "correlation"),
    [
        ("triangular", 6, 0.2, 0.329848),
        ("triangular", 6, -0.5, -0.24349),
        ("honeycomb", 3, 0.5, 0.503867),
    ],
)
def test_ising_neighbour_correlations(lattice, neighbours, coupling, correlation):
    system = single(
        lattice,
        [24, 24],
        {"flip": change(".", "A", rate=1.37, law="glauber", reverse=True)},
        energies={"A": 2 * neighbours * coupling},
        interactions=[{"between": ["A", "A"], "shells": [-4 * coupling]}],
    )
    result = mlkmc.steady_state(system, burn_in=150, t_max=200, samples=20, initial={"A": 0.5})
    assert_mean(1 - 2 * result.energy / (neighbours * coupling), correlation)


def exclusion(length, entry, leaving):
    first, last = np.zeros((2, length))
    first[1:] = last[:-1] = 1000  # barriers that close every other site
    processes = {
        "enters": change(".", "A", rate=entry, barrier=first),
        "hops": change("A.", ".A", offsets=[[0], [1]]),
        "leaves": change("A", ".", rate=leaving, barrier=last),
    }
    return single("chain", [length], processes, periodic=False)


@pytest.mark.parametrize(
    ("length", "entry", "leaving", "current"),
    [(8, 0.3, 0.6, 0.2093571525), (9, 1, 1, 11 / 38), (40, 1, 1, 42 / 162)],
)
def test_the_open_exclusion_process(length, entry, leaving, current):
    """Derrida, Evans, Hakim and Pasquier, J. Phys. A 26, 1493."""
    system = exclusion(length, entry, leaving)
    result = mlkmc.steady_state(system, burn_in=500, t_max=5000, samples=20)
    assert_mean(length * result.frequency.sel(process="leaves"), current)
    if length < 10:
        solved = mlkmc.MasterEquation(system)
        assert length * solved.stationary() @ solved.frequency[:, 0] == pytest.approx(current)


@pytest.mark.parametrize(("y", "poison"), [(0.37, "B"), (0.45, None), (0.54, "A")])
def test_the_three_phases_of_ziff_gulari_and_barshad(y, poison):
    processes = {
        "CO": change(".", "A", rate=y),
        "O2": change("..", "BB", rate=(1 - y) / 2),
        "CO2": change("AB", "..", rate=1e6),
    }
    system = System(lattice="square", shape=[40, 40], species=["A", "B"], processes=processes)
    result = mlkmc.trajectories(system, times=[3000], energy=False).squeeze()
    assert result.coverage.sel(species=poison) == 1 if poison else result.coverage[0] > 0.1
    landed, pairs, reacted = result.occurrences.values
    assert [landed - reacted, 2 * pairs - reacted] == list(np.rint(1600 * result.coverage[1:]))
