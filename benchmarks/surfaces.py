"""The systems that are timed beside kmcos. Both sides are built from these same rate constants.

`python surfaces.py NAME` prints one as JSON.
"""

import json
import math
import sys
from typing import Any

from scipy import constants as si

import mlkmc

AROUND = [(1, 0), (-1, 0), (0, 1), (0, -1)]
Surface = dict[str, Any]  # a process is a rate and, for each site, (kind, x, y, before, after)


def zgb(side: int, y: float = 0.45) -> Surface:
    processes = [(y, [("s", 0, 0, "empty", "CO")])]
    for step in AROUND:
        processes.append((1e6, [("s", 0, 0, "CO", "empty"), ("s", *step, "O", "empty")]))
        if sum(step) > 0:
            processes.append(((1 - y) / 2, [("s", 0, 0, "empty", "O"), ("s", *step, "empty", "O")]))
    return {"side": side, "kinds": ["s"], "processes": processes, "burn_in": 60, "duration": 80}


def ruo2(side: int = 20, temperature: float = 600, p_co: float = 2) -> Surface:
    """The rate constants of examples/ruo2.yaml, with 1 bar of O2."""
    heat = si.k * temperature

    def gas(mass: float, bar: float, rotor: float) -> tuple[float, float]:
        momentum = math.sqrt(2 * math.pi * mass * si.atomic_mass * heat)
        activity = bar * si.bar / heat * (si.h / momentum) ** 3 * rotor / temperature
        return bar * si.bar * 6.43e-10 * 3.12e-10 / momentum, activity

    def boltzmann(energy: float) -> float:
        return math.exp(-energy * si.e / heat)

    (hits_co, co), (hits_o2, o2) = gas(28.01, p_co, 2.78), gas(32.0, 1, 2 * 2.08 / 3)
    binding = {"CO": {"b": 1.6, "c": 1.3}, "O": {"b": 2.3, "c": 1.0}}
    hops = {"CO": {"bb": 0.6, "bc": 1.6, "cb": 1.3, "cc": 1.7}}
    hops["O"] = {"bb": 0.7, "bc": 2.3, "cb": 1.0, "cc": 1.6}
    reactions = {"bb": 1.5, "bc": 0.8, "cb": 1.2, "cc": 0.9}
    processes = []
    for kind in "bc":
        processes.append((hits_co / 2, [(kind, 0, 0, "empty", "CO")]))
        processes.append(
            (hits_co / 2 * boltzmann(binding["CO"][kind]) / co, [(kind, 0, 0, "CO", "empty")])
        )
    for bond in (
        [("b", 0, 0), ("b", 0, 1)],
        [("c", 0, 0), ("c", 0, 1)],
        [("b", 0, 0), ("c", 0, 0)],
        [("c", 0, 0), ("b", 1, 0)],
    ):
        bound = sum(binding["O"][kind] for kind, *_ in bond)
        processes.append((hits_o2 / 4, [(*site, "empty", "O") for site in bond]))
        processes.append(
            (hits_o2 / 4 * boltzmann(bound) / o2, [(*site, "O", "empty") for site in bond])
        )
        for one, other in (bond, bond[::-1]):
            kinds, sites = one[0] + other[0], [(*one, "CO", "empty"), (*other, "O", "empty")]
            processes.append((heat / si.h * boltzmann(reactions[kinds]), sites))
            for species, barriers in hops.items():
                sites = [(*one, species, "empty"), (*other, "empty", species)]
                processes.append((heat / si.h * boltzmann(barriers[kinds]), sites))
    return {
        "side": side,
        "kinds": ["b", "c"],
        "processes": processes,
        "burn_in": 1e-4,
        "duration": 1e-4,
    }


def interacting(side: int, duration: float) -> Surface:
    """Two species that adsorb, desorb and hop, by the Arrhenius law with two shells."""
    processes = []
    for species in ("CO", "O"):
        processes.append((0.5, [("s", 0, 0, "empty", species)]))
        processes.append((1.0, [("s", 0, 0, species, "empty")]))
        for step in AROUND:
            processes.append((2.0, [("s", 0, 0, species, "empty"), ("s", *step, "empty", species)]))
    shells = {"CO CO": [0.3, -0.1], "CO O": [-0.2, 0.1], "O O": [0.25, 0.05]}
    return {
        "side": side,
        "kinds": ["s"],
        "processes": processes,
        "shells": shells,
        "burn_in": duration,
        "duration": duration,
    }


SURFACES = {
    "zgb": zgb(128),
    "ruo2": ruo2(),
    "shells_32": interacting(32, 8),
    "shells_128": interacting(128, 0.7),
}


def system_of(surface: Surface) -> mlkmc.System:
    keys = ("at", "x", "y", "before", "after")
    processes = {}
    for number, (rate, sites) in enumerate(surface["processes"]):
        process = dict(zip(keys, zip(*sites, strict=True), strict=True))
        offsets = list(zip(process.pop("x"), process.pop("y"), strict=True))
        processes[f"p{number}"] = process | {"offsets": offsets, "rate": rate}
    kinds = surface["kinds"]
    return mlkmc.System(
        lattice={
            "vectors": [[1, 0], [0, 1]],
            "sites": {kind: [i / len(kinds), 0] for i, kind in enumerate(kinds)},
        },
        shape=[surface["side"]] * 2,
        species=["CO", "O"],
        interactions=[
            {"between": k.split(), "shells": v} for k, v in surface.get("shells", {}).items()
        ],
        processes=processes,
    )


def many_processes(count: int) -> mlkmc.System:
    """Eight species that change into each other, alone and in pairs, with rates that differ."""
    species = [f"S{i}" for i in range(8)]
    processes = {}
    for number in range(count):
        first, variant = number % 10, number // 10
        if first < 8:
            before, after = [species[first]], [species[(first + 1 + variant % 7) % 8]]
        else:
            before = [
                species[(first + variant) % 8],
                species[(first + variant + 1 + variant // 8) % 8],
            ]
            after = before[::-1]
        if variant >= 7 and first < 8:
            before.append(species[(first + variant) % 8])
            after.append(before[1])
        rate = (1 + 0.37 * (number * 7 % 11)) / (1 + 3 * (len(before) - 1))
        processes[f"p{number}"] = {"before": before, "after": after, "rate": rate}
    return mlkmc.System(lattice="square", shape=[128, 128], species=species, processes=processes)


if __name__ == "__main__":
    print(json.dumps(SURFACES[sys.argv[1]]))
