"""The systems with clusters that are timed."""

import itertools
from typing import Any

import numpy as np

import mlkmc

HOP_SHELLS = [0.30, 0.045, 0.085, -0.005, 0.012, 0.014, -0.003, 0.004]
HOP_TRIPLETS = {
    ((0, 0), (1, 0), (2, 0)): 0.060,
    ((0, 0), (1, 0), (0, 1)): -0.045,
    ((0, 0), (1, 0), (1, 1)): 0.012,
}
ALLOY_PAIRS = [0.052, -0.021, 0.008, -0.004]
ALLOY_TRIPLETS = {  # in fractions of the cubic cell
    ((0, 0, 0), (0.5, 0.5, 0), (0.5, 0, 0.5)): -0.013,
    ((0, 0, 0), (0.5, 0.5, 0), (1, 0, 0)): 0.006,
}
ALLOY_SITE, ALLOY_KELVIN, ALLOY_SIDE = -0.29, 900, 8


def _triplets(name: str, energies: dict[Any, float]) -> list[dict[str, Any]]:
    return [
        {"between": [name] * 3, "offsets": offsets, "symmetric": True, "energy": energy}
        for offsets, energy in energies.items()
    ]


def cluster_hops(side: int = 96) -> mlkmc.System:
    """Oxygen on a triangular lattice, under eight shells and three triplets."""
    return mlkmc.System(
        lattice="triangular",
        shape=[side, side],
        species=["O"],
        temperature=700,
        interactions=[{"between": ["O", "O"], "shells": HOP_SHELLS}, *_triplets("O", HOP_TRIPLETS)],
        processes={
            "hop": {
                "before": ["O", "empty"],
                "after": ["empty", "O"],
                "law": "kra",
                "barrier": 0.55,
            }
        },
    )


def alloy() -> mlkmc.System:
    """Metropolis flips on binary fcc. A unit of time is a sweep: one try for each site."""
    flip = {"before": ["Ag"], "after": ["Au"], "law": "metropolis", "reverse": True}
    return mlkmc.System(
        lattice="fcc",
        shape=[ALLOY_SIDE] * 3,
        species=["Ag", "Au"],
        temperature=ALLOY_KELVIN,
        energies={"Au": ALLOY_SITE},
        interactions=[
            {"between": ["Au", "Au"], "shells": ALLOY_PAIRS},
            *_triplets("Au", ALLOY_TRIPLETS),
        ],
        processes={"flip": flip},
    )


def with_absent_species(families: int, trace: float = 0.0) -> mlkmc.System:
    """Families of two species, each with the same clusters and steps, and more with the first.

    All gases but those of the first family have the pressure `trace`.
    """
    random, chain = np.random.default_rng(0), {"bonds": ["1-2", "2-3"]}
    species, terms, processes, gases = list[str](), list[Any](), dict[str, Any](), dict[str, Any]()
    for family in range(families):
        a, b = f"A{family}", f"B{family}"
        species += [a, b]
        for between in ([a, a], [a, b], [b, b], [a, "B0"], [a, b, "A0"], [b, "empty", "A0"]):
            where = chain if len(between) == 3 else {}
            terms.append({"between": between, "energy": random.uniform(-0.1, 0.3), **where})
        for name in (a, b):
            gases[name] = {"pressure": trace if family else 0.6}
            lands = {"before": ["empty"], "after": [name], "gas": {name: -1}, "reverse": True}
            hops = {"before": [name, "empty"], "after": ["empty", name], "law": "kra"}
            processes |= {f"{name} lands": lands | {"law": "bep"}, f"{name} hops": hops}
        react = {"before": [a, "B0", "empty"], "after": ["empty"] * 3, "law": "linear", **chain}
        processes[f"{a} reacts"] = react | {"rate": 0.05}
    return mlkmc.System(
        lattice="square",
        shape=[64, 64],
        species=species,
        gases=gases,
        interactions=terms,
        processes=processes,
    )


def particle(sites: int) -> mlkmc.System:
    """A slightly disordered ball of fcc, with hops, a gas and a pair term."""
    from ase import Atoms

    span = range(-(reach := round(sites ** (1 / 3))), reach + 1)
    places = np.array([p for p in itertools.product(span, repeat=3) if not sum(p) % 2]) * 1.96
    places = places[np.argsort(np.linalg.norm(places - 0.3, axis=1), kind="stable")[:sites]]
    places += np.random.default_rng(0).normal(0, 0.03, places.shape)
    return mlkmc.System(
        lattice={"atoms": Atoms(["Pt"] * sites, places), "bonds": {"within": 3.3}},
        shape=1,
        periodic=False,
        species=["A"],
        interactions=[{"between": ["A", "A"], "bonds": ["1-2"], "energy": -0.2}],
        processes={
            "lands": {"before": ["empty"], "after": ["A"], "reverse": True},
            "hops": {"before": ["A", "empty"], "after": ["empty", "A"], "law": "kra"},
        },
    )
