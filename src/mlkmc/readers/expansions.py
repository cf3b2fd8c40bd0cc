"""A cluster expansion of icet or of smol, as the keys of a System. Neither package is imported."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.models.fields import EMPTY

Site = tuple[int, tuple[int, ...]]  # its number in the cell, and that cell
_NEGLIGIBLE = 1e-11  # of the largest energy


class _Expansion(NamedTuple):
    vectors: Array
    fractions: Array
    allowed: list[list[str]]  # by site, in the order of the axes of the energies
    constant: float  # of one cell
    clusters: Sequence[tuple[Sequence[Site], Array]]  # of one cell, with energies by species
    more: dict[str, Any]


def _of_icet(expansion: Any) -> _Expansion:
    from ase.data import atomic_numbers

    space = expansion.get_cluster_space_copy()
    atoms, symbols = space.primitive_structure, space.chemical_symbols
    # Each site numbers its species by the map of its own sublattice.
    maps = {frozenset(each): each for each in space.species_maps}
    numbers = [
        [maps[frozenset(atomic_numbers[s] for s in own)][atomic_numbers[s]] for s in own]
        if len(own) > 1
        else [0]
        for own in symbols
    ]
    parameters = iter(np.asarray(expansion.parameters) * len(atoms))
    clusters: list[tuple[Sequence[Site], Array]] = []
    constant = next(parameters)
    for orbit in space.orbit_list.orbits:
        sites = [
            [(site.index, tuple(map(int, site.unitcell_offset))) for site in each.lattice_sites]
            for each in orbit.clusters
        ]
        energies = [np.zeros([len(symbols[index]) for index, _ in each]) for each in sites]
        for element in orbit.cluster_vector_elements:
            weight = next(parameters) / element["multiplicity"]
            for order, (own, energy) in itertools.product(
                element["site_permutations"], zip(sites, energies, strict=True)
            ):
                functions = (
                    [
                        space.evaluate_cluster_function(
                            len(numbers[index]), element["multicomponent_vector"][place], n
                        )
                        for n in numbers[index]
                    ]
                    for place, (index, _) in zip(order, own, strict=True)
                )
                energy += weight * np.prod(np.meshgrid(*functions, indexing="ij"), axis=0)
        clusters += zip(sites, energies, strict=True)
    allowed = [[EMPTY if symbol == "X" else symbol for symbol in own] for own in symbols]
    return _Expansion(
        atoms.cell[:], atoms.get_scaled_positions(wrap=False), allowed, constant, clusters, {}
    )


def _of_smol(expansion: Any) -> _Expansion:
    space = expansion.cluster_subspace
    structure, tensors = space.structure, expansion.cluster_interaction_tensors
    fractions, clusters, charges = np.array(structure.frac_coords), [], {}

    def name(species: Any) -> str:
        if type(species).__name__ == "Vacancy":
            return EMPTY
        charges[str(species)] = float(getattr(species, "oxi_state", 0) or 0)
        return str(species)

    def site_at(place: Array) -> Site:
        apart = place - fractions
        index = int(np.abs(apart - np.rint(apart)).sum(axis=1).argmin())
        return index, tuple(np.rint(apart[index]).astype(int).tolist())

    allowed = [
        [name(each) for each in site.species] + [EMPTY] * (site.species.num_atoms < 0.99)
        for site in structure
    ]
    for orbit in space.orbits:
        for cluster in orbit.clusters:
            sites, energy = [*map(site_at, cluster.frac_coords)], np.asarray(tensors[orbit.id])
            for axis, ((index, _), own) in enumerate(zip(sites, orbit.site_spaces, strict=True)):
                energy = energy.take(
                    [[*map(name, own)].index(each) for each in allowed[index]], axis
                )
            clusters.append((sites, energy))
    more: dict[str, Any] = {}
    terms = space.external_terms
    for term, factor in zip(
        terms, expansion.coefs[len(expansion.coefs) - len(terms) :], strict=True
    ):
        if type(term).__name__ != "EwaldTerm" or term.use_term != "total" or more or factor < 0:
            raise InputError(
                "has an external term other than one whole Ewald sum that is not negative"
            )
        if factor:
            more = {
                "charges": {k: q for k, q in charges.items() if q},
                "permittivity": 1 / float(factor),
            }
    return _Expansion(
        structure.lattice.matrix, fractions, allowed, expansion.coefs[0], clusters, more
    )


def _by_occupation(expansion: _Expansion) -> dict[tuple[tuple[Site, str], ...], float]:
    """The energy of each set of species on sites, against a lattice that has a reference species
    on each: the vacancy if there is one, so that no term names an empty site."""
    allowed, found = expansion.allowed, defaultdict[Any, float](float)
    found[()] = expansion.constant
    for sites, energy in expansion.clusters:
        references = [
            allowed[index].index(EMPTY) if EMPTY in allowed[index] else 0 for index, _ in sites
        ]
        for axis, reference in enumerate(references):
            is_other = np.arange(energy.shape[axis]) != reference
            energy = energy - energy.take([reference], axis) * np.expand_dims(
                is_other, [a for a in range(energy.ndim) if a != axis]
            )
        for place in np.ndindex(energy.shape):
            held = sorted(
                (site, allowed[site[0]][n])
                for site, n, own in zip(sites, place, references, strict=True)
                if n != own
            )
            origin = held[0][0][1] if held else ()
            key = tuple(
                ((index, tuple(a - b for a, b in zip(cell, origin, strict=True))), name)
                for (index, cell), name in held
            )
            found[key] += float(energy[place])
    largest = max(map(abs, found.values()))
    return {key: energy for key, energy in found.items() if abs(energy) > _NEGLIGIBLE * largest}


def _kinds(allowed: list[list[str]]) -> Iterator[str]:
    """Each site is a kind of its own, named after what it may hold."""
    names, seen = ["_".join(own) for own in allowed], Counter[str]()
    for name in names:
        seen[name] += 1
        yield f"{name}_{seen[name]}" if names.count(name) > 1 else name


def keys_of_expansion(given: Any) -> dict[str, Any]:
    if not (
        hasattr(given, "get_cluster_space_copy") or hasattr(given, "cluster_interaction_tensors")
    ):
        raise InputError(
            f"must be a ClusterExpansion of icet or of smol; got {given!r:.80}", "expansion"
        )
    expansion = _of_icet(given) if hasattr(given, "get_cluster_space_copy") else _of_smol(given)
    allowed, kinds, terms = expansion.allowed, list(_kinds(expansion.allowed)), list[Any]()
    energies = defaultdict[str, dict[str, float]](dict)
    for held, energy in _by_occupation(expansion).items():
        at, between = [kinds[index] for (index, _), _ in held], [name for _, name in held]
        if not held:  # a list of all that a site can hold changes no rate
            terms.append(
                {
                    "between": [[*dict.fromkeys([EMPTY, *allowed[0]])]],
                    "at": kinds[0],
                    "energy": float(energy),
                }
            )
        elif len(held) == 1:
            energies[between[0]][at[0]] = energy
        else:
            where = {
                "offsets": [[*cell] for (_, cell), _ in held],
                "symmetric": False,
                "each_map": True,
            }
            terms.append({"between": between, "at": at, **where, "energy": energy})
    sites = dict(zip(kinds, np.asarray(expansion.fractions).tolist(), strict=True))
    return {
        "lattice": {"vectors": np.asarray(expansion.vectors).tolist(), "sites": sites},
        "species": [name for name in dict.fromkeys(itertools.chain(*allowed)) if name != EMPTY],
        "energies": dict(energies),
        "interactions": terms,
    } | expansion.more
