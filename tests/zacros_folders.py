"""A tiny Zacros folder that uses every feature, and Zacros's rules worked out by brute force."""

import itertools
import math

import numpy as np

SIMULATION = """random_seed 71
temperature 530.0  pressure 1.7   # two keywords on a line
n_gas_species 3
gas_specs_names A2 B(g) inert
gas_energies 0.0 -0.13 0.0
gas_molec_weights 2 3 4
gas_molar_fracs 0.31 0.43 0.9
n_surf_species 2
surf_specs_names A* B,x**
surf_specs_dent 1 2
species_numbers on time 0.25
snapshots on event 100
event_report off
override_array_bounds & & 200 &
max_steps infinity
max_time 1.0d0
finish
"""
POSITIONS = [(0, 0), (1, 0), (2, 0), (0.5, 0.866025), (1.5, 0.866025)]
TYPES = ["top", "edge", "top", "edge", "top"]
BONDS = {(0, 1), (1, 2), (0, 3), (1, 3), (1, 4), (2, 4), (3, 4)}
BONDS |= {bond[::-1] for bond in BONDS}
LATTICE = (
    "lattice explicit\nn_sites 5\nmax_coord 4\nn_site_types 3\nsite_type_names top edge unused\n"
)
LATTICE += "lattice_structure\n"
for site, ((x, y), kind) in enumerate(zip(POSITIONS, TYPES, strict=True)):
    others = [other + 1 for one, other in sorted(BONDS) if one == site]
    LATTICE += f"{site + 1} {x} {y} {kind} {len(others)} {' '.join(map(str, others))}\n"
LATTICE += "end_lattice_structure\nend_lattice\n"

A, B1, B2, NONE, ANY = ("A*", 1), ("B,x**", 1), ("B,x**", 2), ("*", 1), None
PAIR, CHAIN = [(1, 2)], [(1, 2), (2, 3)]
# A state has an entity with a species and a dentate for each site.
CLUSTERS = [
    {"state": [(1, A)], "site_types": ["top"], "cluster_eng": -0.031},
    {"state": [(1, A)], "site_types": ["edge"], "cluster_eng": 0.017},
    {"state": [(1, B1), (1, B2)], "bonds": PAIR, "cluster_eng": -0.071},
    {"state": [(1, A), (2, A)], "bonds": PAIR, "cluster_eng": 0.043, "graph_multiplicity": 2},
    {
        "state": [(1, A), ANY, (2, A)],
        "bonds": CHAIN,
        "angles": {(1, 2, 3): 120},
        "cluster_eng": 0.013,
    },
    {
        "state": [(1, A), ANY, (2, A)],
        "bonds": CHAIN,
        "site_types": ["top", "edge", "top"],
        "cluster_eng": 0.007,
    },
    {"state": [(1, A), (2, B2)], "bonds": PAIR, "cluster_eng": -0.023},
    {"state": [(1, B1), (2, B2)], "bonds": PAIR, "cluster_eng": 0.029},
    {
        "state": [(1, B1), (2, B2), (1, B2), (2, B1)],
        "bonds": [(1, 3), (2, 4), (1, 2)],
        "cluster_eng": 0.011,
    },
    {"state": [(1, NONE), (2, A)], "bonds": PAIR, "directions": {(1, 2): 60}, "cluster_eng": 0.019},
    {
        "state": [(1, A), (2, NONE), (3, A)],
        "bonds": CHAIN,
        "angles": {(1, 2, 3): 60},
        "mirror": False,
        "cluster_eng": -0.009,
    },
]
STEPS = [
    {
        "states": [[(1, NONE), (2, NONE)], [(1, A), (2, A)]],
        "bonds": PAIR,
        "gas": {"A2": -1},
        "pre_expon": 3.7,
        "pe_ratio": 0.9,
        "activ_eng": 0.05,
        "prox_factor": 0.3,
    },
    {
        "states": [[(1, A), (2, NONE)], [(1, NONE), (2, A)]],
        "bonds": PAIR,
        "pre_expon": 11.3,
        "pe_ratio": 1.0,
        "activ_eng": 0.08,
    },
    {
        "states": [[(1, NONE), (2, NONE)], [(1, B1), (1, B2)]],
        "bonds": PAIR,
        "gas": {"B(g)": -1},
        "pre_expon": [0.3, 41.0, -2.9, 1e-4, 2e-7, 0, 0],
        "pe_ratio": 2.3,
        "activ_eng": 0.0,
    },
    {
        "states": [[(1, B1), (1, B2), (2, NONE)], [(1, A), (2, NONE), (3, A)]],
        "bonds": CHAIN,
        "pre_expon": 5.9,
        "activ_eng": 0.02,
        "prox_factor": 0.7,
    },
    {
        "states": [[(1, A), (2, A), ANY], [(1, NONE), (2, A), ANY]],
        "bonds": CHAIN,
        "site_types": ["top", "edge", "top"],
        "gas": {"B(g)": 1},
        "pre_expon": 1.9,
        "pe_ratio": 1.4,
        "activ_eng": 0.04,
    },
]
GASES = {"A2": (0.31 * 1.7, 0.0), "B(g)": (0.43 * 1.7, -0.13)}
KELVIN = 530.0


def _lines(state):
    return "".join(
        "& & &\n" if held is ANY else f"{held[0]} {held[1][0]} {held[1][1]}\n" for held in state
    )


def _written(pattern):
    text = ""
    for key, keyword in (("angles", "angles"), ("directions", "absl_orientation")):
        for sites, degrees in pattern.get(key, {}).items():
            text += f"{keyword} {'-'.join(map(str, sites))}:{degrees}\n"
    for key in (
        "site_types",
        "graph_multiplicity",
        "cluster_eng",
        "pre_expon",
        "pe_ratio",
        "activ_eng",
        "prox_factor",
    ):
        if key in pattern:
            text += f"{key} {' '.join(map(str, np.ravel(pattern[key])))}\n"
    return text + "no_mirror_images\n" * ("mirror" in pattern)


def _head(pattern, size):
    bonds = " ".join(f"{one}-{other}" for one, other in pattern.get("bonds", []))
    return f"sites {size}\n" + f"neighboring {bonds}\n" * bool(bonds)


def files():
    energetics = "energetics\n"
    for number, each in enumerate(CLUSTERS):
        energetics += f"cluster c{number}\n{_head(each, len(each['state']))}"
        energetics += f"lattice_state\n{_lines(each['state'])}"
        energetics += f"variant v\n{_written(each)}end_variant\n" if number % 2 else _written(each)
        energetics += "end_cluster\n"
    mechanism = "mechanism\n"
    for number, each in enumerate(STEPS):
        kind, (before, after) = "reversible_step" if "pe_ratio" in each else "step", each["states"]
        mechanism += f"{kind} s<{number}>\n"
        mechanism += "".join(
            f"gas_reacs_prods {gas} {n}\n" for gas, n in each.get("gas", {}).items()
        )
        mechanism += f"{_head(each, len(before))}initial\n{_lines(before)}final\n{_lines(after)}"
        mechanism += f"{_written(each)}stiffness_scalable\nend_{kind}\n"
    return {
        "simulation": SIMULATION,
        "lattice": LATTICE,
        "energetics": energetics + "end_energetics\n",
        "mechanism": mechanism + "end_mechanism\n",
        "state": "initial_state\nseed_on_sites B,x** 4 2\nseed_multiple A* 2\n"
        "site_types 1\nend_seed_multiple\nend_initial_state\n",
    }


def write(folder, **changes):
    """A change is a file's new text, or an old and a new part of it. None leaves the file out."""
    folder.mkdir(exist_ok=True)
    for name, text in files().items():
        if isinstance(change := changes.get(name, text), tuple):
            assert change[0] in text
            change = text.replace(*change, 1)
        if change is not None:
            (folder / f"{name}_input.dat").write_bytes(change.replace("\n", "\r\n").encode())
    return folder


# A lattice is a tuple of (species, dentate, the sites of its particle).
EMPTY = (("*", 1, ()),) * 5


def _turn(one, other):
    return math.degrees(math.atan2(*np.subtract(POSITIONS[other], POSITIONS[one])[::-1]))


def _near(angle, wanted):
    return abs((angle - wanted + 180) % 360 - 180) < 1


def _maps(pattern, state, lattice):
    """Those that differ only in sites of any state count once."""
    found = {}
    for sites in itertools.permutations(range(5), len(state)):
        at = [None, *sites]
        turns = [
            (_turn(at[b], at[c]) - _turn(at[b], at[a]), wanted)
            for (a, b, c), wanted in pattern.get("angles", {}).items()
        ]
        named = [(site, held) for site, held in zip(sites, state, strict=True) if held]
        if (
            all((at[one], at[other]) in BONDS for one, other in pattern.get("bonds", []))
            and [TYPES[site] for site in sites]
            == pattern.get("site_types", [TYPES[site] for site in sites])
            and any(
                all(_near(sign * turn, wanted) for turn, wanted in turns)
                for sign in (1, -1)[: 1 + pattern.get("mirror", True)]
            )
            and all(
                _near(_turn(at[a], at[b]), wanted)
                for (a, b), wanted in pattern.get("directions", {}).items()
            )
            and all(lattice[site][:2] == held[1] for site, held in named)
            and all(
                (other in lattice[one][2]) == (ours[0] == theirs[0])
                for (one, ours), (other, theirs) in itertools.combinations(named, 2)
            )
        ):
            found[tuple(site for site, _ in named)] = sites
    return found.values()


def energy(lattice):
    return sum(
        each["cluster_eng"]
        * len(_maps(each, each["state"], lattice))
        / each.get("graph_multiplicity", 1)
        for each in CLUSTERS
    )


def _with(lattice, sites, state):
    changed = list(lattice)
    for site, held in zip(sites, state, strict=True):
        if held:
            own = (
                s for s, other in zip(sites, state, strict=True) if other and other[0] == held[0]
            )
            changed[site] = (*held[1], () if held[1] == NONE else tuple(sorted(own)))
    return tuple(changed)


def events(lattice, energy=energy):
    """A process's name, the lattice that it leads to, and its rate."""
    beta = 1 / (8.617333262e-5 * KELVIN)
    for number, step in enumerate(STEPS):
        gases, (before, after), prefactor = step.get("gas", {}), step["states"], step["pre_expon"]
        if np.ndim(prefactor):
            prefactor = math.exp(
                -np.dot(prefactor, [math.log(KELVIN), *KELVIN ** np.arange(-1.0, 5)])
            )
        for sign in (1, -1)[: 1 + ("pe_ratio" in step)]:
            for sites in _maps(step, [before, after][sign < 0], lattice):
                change, alone = (
                    energy(_with(each, sites, after)) - energy(_with(each, sites, before))
                    for each in (lattice, EMPTY)
                )
                barrier = step["activ_eng"] + step.get("prox_factor", 0.5) * (change - alone)
                change += sum(n * GASES[gas][1] for gas, n in gases.items())
                barrier = max(0, change, barrier) if "pe_ratio" in step else barrier
                rate = prefactor * math.exp(-beta * barrier)
                rate *= math.exp(beta * change) / step["pe_ratio"] if sign < 0 else 1
                rate *= math.prod(
                    GASES[gas][0] ** abs(n) for gas, n in gases.items() if sign * n < 0
                )
                yield (
                    f"s<{number}>" + " (reverse)" * (sign < 0),
                    _with(lattice, sites, [after, before][sign < 0]),
                    rate,
                )
