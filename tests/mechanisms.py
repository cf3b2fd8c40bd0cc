"""Seeded random systems that mix clusters, exclusion, particles on several sites, kinds and gases.

Every process has a reverse, so each system has the Gibbs state of its energy and its gases.
"""

import math
import warnings

import numpy as np

import mlkmc
from mlkmc import System

GRAPH = {  # a triangle with a tail, in which two sites share a position
    "sites": {"top": [[0, 0], [1, 0], [2, 0]], "hollow": [[0.5, 0.8], [0.5, 0.8], [2.7, 0.6]]},
    "bonds": ["1-2", "2-3", "1-4", "2-4", "3-6", "4-5", "2-5"],
}
ALLOY = {"name": "chain", "alloy": {"dopant": 0.34}, "seed": 5}
EDGES = {"name": "square", "coordination": {"corner": 2}}
# Each has its keys, its kinds, offsets of a triplet, an angle, and whether charges can be on it.
LATTICES = {
    "ring": ({"lattice": "chain", "shape": 6}, ["site"], [[0], [1], [3]], 180, False),
    "wire": (
        {"lattice": "chain", "shape": 6, "periodic": False},
        ["site"],
        [[0], [1], [2]],
        180,
        True,
    ),
    "square": (
        {"lattice": "square", "shape": [3, 3]},
        ["site"],
        [[0, 0], [1, 0], [1, 1]],
        90,
        True,
    ),
    "strip": (
        {"lattice": "triangular", "shape": [3, 2], "periodic": [True, False]},
        ["site"],
        [[0, 0], [1, 0], [0, 1]],
        120,
        False,
    ),
    "graph": (
        {"lattice": GRAPH, "shape": 1, "periodic": False},
        ["top", "hollow"],
        None,
        None,
        False,
    ),
    "alloy": ({"lattice": ALLOY, "shape": 6}, ["site", "dopant"], [[0], [1], [2]], 180, False),
    "flake": (
        {"lattice": EDGES, "shape": [3, 2], "periodic": False},
        ["site", "corner"],
        [[0, 0], [1, 0], [1, 1]],
        90,
        True,
    ),
}
LAWS = ("arrhenius", "bep", "kra", "linear", "metropolis", "glauber", "constant")
GASES = {"A": {"pressure": 0.73, "energy": 0.21, "mu": -0.37}, "D": {"pressure": 1.31, "mu": 0.29}}


def keys_of(seed):
    random = np.random.default_rng(seed)
    keys, kinds, triplet, angle, takes_charges = LATTICES[list(LATTICES)[seed % len(LATTICES)]]
    is_large = keys["shape"] == [3, 3]  # too large for both
    has_b, has_dimer = not is_large or seed % 2, not seed % 2 if is_large else seed % 3

    def pick(choices):
        return choices[random.integers(len(choices))]

    def energy():
        return float(random.uniform(-0.7, 0.9))

    def step(before, after, **more):
        law = pick(LAWS)
        more |= {"alpha": 0.37} if law in ("bep", "linear") else {}
        rate, barrier = float(random.uniform(0.6, 1.4)), float(random.uniform(0, 0.4))
        return {
            "before": before,
            "after": after,
            "law": law,
            "rate": rate,
            "barrier": barrier,
            "reverse": True,
        } | more

    chain, dimer = {"bonds": ["1-2", "2-3"]}, ["D.1", "D.2"]
    names = ["A"] + ["B"] * bool(has_b) + dimer * bool(has_dimer)
    states = [*names, *names, "empty", names[:2], [names[-1], "empty"]]
    other = names[1]
    processes = {
        "A lands": step(["empty"], ["A"], gas={"A": -1}),
        "A hops": step(["A", "empty"], ["empty", "A"]),
        "A leaps": step(["A", pick(["any", [other, "empty"]]), "empty"], [], **chain),
    }
    processes["A leaps"]["after"] = processes["A leaps"]["before"][::-1]
    if triplet:
        beside = [[2] + [0] * (len(triplet[0]) - 1)]
        terms = [{"species": [pick(states)], "offsets": beside, "energy": energy()}]
        terms += [{"species": ["A"], "offsets": beside, "energy": energy()}]
        processes["A hops"] |= {"offsets": triplet[:2], "symmetric": True, "barrier_terms": terms}
    if has_b:
        processes["A turns"] = step(["A"], ["B"], at=pick(kinds))
        processes["swap"] = step(["A", "B"], ["B", "A"])
    if has_dimer:
        processes["D lands"] = step(["empty"] * 2, dimer, gas={"D": -1})
        processes["D pivots"] = step([dimer[1], dimer[0], "empty"], ["empty", *dimer], **chain)

    terms = [
        {"between": ["A", "A"], "energy": energy()},
        {"between": ["A", pick(states), pick(states)], "energy": energy(), **chain},
        {"between": [pick(states), "any", "A"], "energy": energy(), **chain},
        {"between": [names[:2], "A"], "within": 1.1, "energy": energy()},
        {"between": [pick(names)], "at": pick(kinds), "energy": energy()},
        {
            "between": ["A", other, "any"],
            "at": [None, None, pick(kinds)],
            "energy": energy(),
            **chain,
        },
    ]
    if triplet:
        between = [pick(states), "A", pick([each for each in states if each not in dimer])]
        terms += [
            {
                "between": between,
                "offsets": triplet,
                "symmetric": pick([True, False]),
                "energy": energy(),
            }
        ]
        terms += [
            {
                "between": ["A", "empty", other],
                "angles": {"1-2-3": angle},
                "energy": energy(),
                **chain,
            }
        ]
    if has_dimer:
        terms += [{"between": [*dimer, "A"], "energy": energy(), **chain}]
        terms += [{"between": ["D", "D"], "energy": energy(), "bonds": ["1-2"]}]
    if seed % 4 == 1:
        terms += [{"between": [other, other], "energy": math.inf}]
    if seed % 4 == 2:
        terms += [{"between": ["A", "A", "A"], "energy": math.inf, **chain}]
    if seed % 5 == 3 and triplet:
        terms += [{"between": ["A", other], "kind": "power_law", "energy": energy(), "exponent": 2}]
    if seed % 5 < 2 and takes_charges:
        keys = keys | {"charges": {"A": 1, other[0]: -1}, "bjerrum_length": 0.31}
    return keys | {
        "species": list(dict.fromkeys(name[0] for name in names)),
        "denticity": {"D": 2} if has_dimer else {},
        "beta": 1.13,
        "gases": {name: GASES[name] for name in ("A", "D")[: 1 + bool(has_dimer)]},
        "energies": {"A": {kind: energy() for kind in kinds}, other[0]: energy()},
        "interactions": terms,
        "processes": processes,
    }


def mechanism(seed, **changes):
    with warnings.catch_warnings(action="ignore", category=mlkmc.ResultWarning):
        return System(**keys_of(seed) | changes)
