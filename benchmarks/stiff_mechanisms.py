"""Small stiff mechanisms drawn at random, and their exact steady states."""

from typing import Any

import numpy as np

import mlkmc

FAMILIES = ("two reactants", "dissociation", "hops in control", "two kinds", "equilibrium")


def _lands(species: str, rate: float, **more: Any) -> dict[str, Any]:
    step = {"before": ["empty"], "after": [species], "gas": {f"{species}(g)": -1}}
    return step | {"rate": rate, "reverse": True} | more


def _hops(species: str, rate: float, **more: Any) -> dict[str, Any]:
    return {"before": [species, "empty"], "after": ["empty", species], "rate": rate} | more


def mechanism(seed: int) -> dict[str, Any]:
    """The keys of a System of six sites, with pair energies of up to 4 kT either way."""
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]

    def decades(least: float, most: float) -> float:
        return float(10 ** random.uniform(least, most))

    law = str(random.choice(["arrhenius", "bep", "glauber"]))
    pairs = [["A", "A"], ["B", "B"], ["A", "B"]]
    keys: dict[str, Any] = {
        "lattice": "chain",
        "shape": [6],
        "species": ["A", "B"],
        "energies": {name: random.uniform(-2, 2) for name in "AB"},
        "interactions": [{"between": pair, "shells": [random.uniform(-4, 4)]} for pair in pairs],
    }
    reacts = {"before": ["A", "B"], "after": ["empty"] * 2, "rate": 1.0, "gas": {"AB": 1}}
    steps = {
        "A lands": _lands("A", decades(0, 8)),
        "B lands": _lands("B", decades(-1, 6)),
        "A hops": _hops("A", decades(3, 10), law=law),
        "B hops": _hops("B", decades(-1, 8), law=law),
        "AB forms": reacts,
    }
    if family == "dissociation":
        pair = {"before": ["empty"] * 2, "after": ["B"] * 2, "gas": {"B2": -1}}
        steps["B lands"] = pair | {"rate": decades(-1, 3), "reverse": True}
    elif family == "hops in control":  # A must come to B, and reacts nearly at once
        hop = decades(3, 6)
        keys["lattice"] = {"vectors": [[6]], "sites": {"edge": [0], "step": [0.5]}}
        keys["lattice"]["sites"]["terrace"] = [[place / 6] for place in (1, 2, 4, 5)]
        keys["shape"] = [1]
        steps = {
            "A lands": _lands("A", hop * decades(2, 5), at="edge"),
            "B lands": _lands("B", hop * decades(1, 4), at="step"),
            "A hops": _hops("A", hop, law=law),
            "AB forms": reacts | {"rate": hop * decades(-1, 2)},
        }
    elif family == "two kinds":  # and an adsorption that is written apart from its desorption
        keys["lattice"], keys["shape"] = {"vectors": [[2]], "sites": {"a": [0], "b": [0.5]}}, [3]
        keys["energies"] = {"A": {"a": 0, "b": random.uniform(-4, 4)}}
        across = {"at": ["a", "b"], "reverse": True}
        steps["A hops"] |= across
        rate = decades(2, 8)
        steps["B lands"] = _lands("B", rate, reverse=False)
        leaves = {"before": ["B"], "after": ["empty"], "gas": {"B(g)": 1}}
        steps["B leaves"] = leaves | {"rate": rate * decades(-1, 1)}
    elif family == "equilibrium":
        steps["AB forms"] = {"before": ["A"], "after": ["B"], "rate": 1.0, "reverse": True}
        steps["A lands"]["gas"] = {}
        del steps["B lands"]
    return keys | {"processes": steps}


def exact(system: mlkmc.System) -> tuple[np.ndarray, np.ndarray]:
    """The coverage of each species, and the frequency of each process."""
    solver = mlkmc.MasterEquation(system)
    law = solver.stationary()
    return law @ solver.coverage, law @ solver.frequency
