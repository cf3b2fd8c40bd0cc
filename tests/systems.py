"""Small systems that the master equation can solve, and the checks of a sampler against it."""

import numpy as np
from scipy import linalg, stats
from support import TOLERANCE, chi_square_score, field

import mlkmc
from mlkmc import System
from mlkmc.estimators.series import FREEDOM

TERMS = [
    {"between": ["A", "A"], "shells": [0.47, -0.23]},
    {"between": ["A", "B"], "shells": [-0.61]},
    {"between": ["B", "B"], "kind": "power_law", "energy": 0.53, "exponent": 2},
]


def change(before, after, **keys):
    """A process, with a letter for each site and a dot for an empty one."""
    sides = ([letter.replace(".", "empty") for letter in side] for side in (before, after))
    return dict(zip(("before", "after"), sides, strict=True)) | keys


def mixture(law, lattice="chain", shape=(5,), **keys):
    """Two species that come, go, hop, swap and pair up, all with detailed balance."""
    common = {"law": law, "reverse": True} | ({"alpha": 0.37} if law == "bep" else {})
    processes = {
        "A lands": change(".", "A", rate=0.83, barrier=0.21),
        "B2 lands": change("..", "BB", rate=0.67, barrier=-0.13),
        "A turns": change("A", "B", rate=0.59, barrier=0.33),
        "A hops": change("A.", ".A", rate=0.71, barrier=0.17),
        "swap": change("AB", "BA", rate=0.43, barrier=0.29),
    }
    defaults = {
        "species": ["A", "B"],
        "beta": 1.13,
        "energies": {"A": 0.19, "B": -0.11},
        "interactions": TERMS,
        "processes": {name: each | common for name, each in processes.items()},
    }
    return System(lattice=lattice, shape=shape, **defaults | keys)


def driven(lattice, shape, more=(), **keys):
    """Fixed rates, and no detailed balance."""
    processes = {
        "A lands": change(".", "A", rate=0.91),
        "B2 lands": change("..", "BB", rate=0.37),
        "react": change("AB", "..", rate=1.31),
        "A leaves": change("A", ".", rate=0.53),
        "B leaves": change("B", ".", rate=0.61),
        "A hops": change("A.", ".A", rate=0.47),
    }
    return System(
        lattice=lattice, shape=shape, species=["A", "B"], processes=processes | dict(more), **keys
    )


ROWS = {"vectors": [[2, 0], [0, 1.3]], "sites": {"bridge": [0, 0], "cus": [0.5, 0]}}
BENT = [[0, 0], [1, 0], [0, 1]]
LAWS = ("arrhenius", "bep", "metropolis", "glauber", "constant", "kra")
BALANCED = {law: mixture(law) for law in LAWS} | {
    "open": mixture("bep", "square", (3, 2), periodic=False),
    "half open": mixture(
        "glauber", "triangular", (2, 3), periodic=[False, True], interactions=TERMS[1:]
    ),
    "coinciding neighbours": mixture("arrhenius", "square", (2, 2)),
    "one cell": mixture("metropolis", "fcc", (1, 1, 1), interactions=TERMS[1:]),
    "honeycomb": mixture("bep", "honeycomb", (3, 1), energies={"A": {"a": 0.4, "b": -0.3}}),
    "by site": mixture("glauber", energies={"A": field((5,), 0.1, 0.6), "B": 0.2}),
    "kinds": mixture(
        "arrhenius",
        ROWS,
        (1, 3),
        interactions=[{"between": ["A", "B"], "at": ["bridge", "cus"], "shells": [0.71]}],
    ),
}
SYSTEMS = BALANCED | {
    "plain": driven("square", (3, 2)),
    "plain and open": driven("chain", (5,), periodic=False),
    "three sites": driven(
        "square",
        (3, 2),
        {
            "bent": change("A.B", "BAB", offsets=BENT, symmetric=True, rate=0.79),
            "one way": change("AA.", ".BA", offsets=[[0, 0], [1, 0], [2, 0]], rate=1.73),
        },
    ),
    "three sites that feel": driven(
        "triangular",
        (3, 2),
        {"bent": change("A.B", "BAB", offsets=BENT, symmetric=True, law="bep", reverse=True)},
        interactions=TERMS[1:],
    ),
    "kinds of site": driven(
        ROWS,
        (1, 3),
        {
            "along": change("B.", ".B", at="cus", rate=1.19),
            "across": change("B.", ".A", at=["bridge", "cus"], rate=0.97),
        },
    ),
    "barriers by site": driven(
        "chain",
        (5,),
        {"far": change("B.", ".B", shell=2, barrier=field((5,), 0.2, 0.9), reverse=True)},
        interactions=TERMS[:2],
    ),
}


def assert_path_follows(system, solved, lag=0.13, length=120_000, **keywords):
    """The table of transitions along one run, and each site's changes, fit the generator."""
    times = lag * np.arange(length)
    result = mlkmc.trajectories(system, times=times, snapshots=True, energy=False, **keywords)
    powers = len(system.names) ** np.arange(system.sites)
    numbers = result.state.values.reshape(length, -1) @ powers
    step = np.maximum(linalg.expm(solved.generator.toarray() * lag), 0)
    counts = np.zeros_like(step)
    np.add.at(counts, (numbers[:-1], numbers[1:]), 1)
    expected = counts.sum(axis=1, keepdims=True) * step
    common = expected >= 10
    rows = common.any(axis=1)
    observed, expected = (  # the rare cells of each row are pooled
        np.append(each[common], (each * ~common).sum(axis=1)[rows]) for each in (counts, expected)
    )
    assert chi_square_score(observed, expected, rows.sum()) < TOLERANCE


def assert_averages_follow(system, solved, energy=None, share=1, **keywords):
    """Every process's frequency is known to 1%, so that one that is off by 5% fails.

    A `share` below 1 shortens the run, for a test that repeats the checks of others.
    """
    weights, samples = solved.stationary(), 5
    t_max = share * 12_000 / ((weights @ solved.frequency).min() * np.prod(system.shape))
    result = mlkmc.steady_state(system, burn_in=20, t_max=t_max, samples=samples, **keywords)
    # Hundreds of these are made, and each error is itself an estimate from the batches.
    allowed = stats.t.isf(stats.norm.sf(TOLERANCE + 0.5), samples * FREEDOM)
    for name, by_state in (
        ("frequency", solved.frequency),
        ("coverage", solved.coverage),
        ("energy", (solved.energy if energy is None else energy) / system.sites),
    ):
        error = np.sqrt((result[f"{name}_error"] ** 2).sum("sample")).values / samples
        miss = np.abs(result[name].mean("sample").values - weights @ by_state)
        assert (miss <= allowed * error + 1e-12).all(), (name, miss / error)
        assert (
            name != "frequency"
            or share < 1
            or (allowed * error < 0.05 * (weights @ by_state)).all()
        )
