"""These need icet and smol, which are optional, and skip without them."""

import numpy as np
import pytest
from ase.build import bulk

import mlkmc

pytestmark = pytest.mark.filterwarnings("ignore")


def system_of(expansion, shape):
    keys = mlkmc.from_cluster_expansion(expansion)
    leaves = {"before": keys["species"][:1], "after": ["empty"]}
    return mlkmc.System(**keys, shape=shape, temperature=700, processes={"leaves": leaves}), keys


def energy_of(system, keys, positions, names):
    """That of atoms, each of which is put on the site at its position."""
    vectors, sites = (
        np.array(keys["lattice"]["vectors"]),
        np.array([*keys["lattice"]["sites"].values()]),
    )
    state = np.zeros((*system.shape, len(sites)), int)
    for position, name in zip(positions @ np.linalg.inv(vectors), names, strict=True):
        site = np.abs((position - sites + 0.5) % 1 - 0.5).sum(axis=1).argmin()
        cell = np.rint(position - sites[site]).astype(int) % system.shape
        state[(*cell, site)] = system.names.index(name)
    initial = state.reshape(system.state_shape)
    return mlkmc.trajectories(system, times=0, initial=initial).energy.item() * system.sites


@pytest.mark.parametrize(
    ("atoms", "symbols", "cutoffs"),
    [
        (bulk("Au", a=4.1), [["Au", "Pd", "Cu"]], [5.2, 4.2, 3]),
        (bulk("NaCl", "rocksalt", a=4.1), [["Pd", "Au"], ["X", "H", "C"]], [4.2, 3]),
        (bulk("Ti", "hcp", a=2.9), [["Ti", "X"]] * 2, [4.8, 3]),
        (bulk("NaCl", "rocksalt", a=4.1), [["Na"], ["X", "Cl"]], [5]),
    ],
)
def test_icet(atoms, symbols, cutoffs):
    icet, random = pytest.importorskip("icet"), np.random.default_rng(3)
    space = icet.ClusterSpace(atoms, cutoffs, symbols)
    expansion = icet.ClusterExpansion(space, random.normal(0, 0.05, len(space)))
    system, keys = system_of(expansion, [4, 4, 5])
    structure = space.primitive_structure.repeat((4, 4, 5))
    for _ in range(3):
        structure.symbols = [random.choice(each) for each in space.chemical_symbols * 80]
        names = [name.replace("X", "empty") for name in structure.symbols]
        ours = energy_of(system, keys, structure.positions, names)
        assert ours == pytest.approx(expansion.predict(structure) * len(structure), abs=1e-8)


@pytest.mark.parametrize("has_charges", [False, True])
def test_smol(has_charges):
    cofe = pytest.importorskip("smol.cofe")
    from pymatgen.core import Lattice, Structure
    from smol.cofe.extern import EwaldTerm

    species = [{"Li+": 0.4, "Mn3+": 0.2, "Mg2+": 0.2}, {"O2-": 0.5, "F-": 0.5}]
    prim = Structure(Lattice(2.1 * (1 - np.eye(3))), species, [[0, 0, 0], [0.5, 0.5, 0.5]])
    space, random = (
        cofe.ClusterSubspace.from_cutoffs(prim, {2: 4.3, 3: 3.0}),
        np.random.default_rng(5),
    )
    if has_charges:
        space.add_external_term(EwaldTerm())
    coefficients = np.append(random.normal(0, 0.05, space.num_corr_functions), [0.13] * has_charges)
    expansion = cofe.ClusterExpansion(space, coefficients)
    system, keys = system_of(expansion, [3, 3, 4])
    cations = ["Li+"] * 15 + ["Mn3+"] * 9 + ["Mg2+"] * 6 + ["empty"] * 6
    for _ in range(2):
        names = [*random.permutation(cations), *random.permutation(["O2-", "F-"] * 18)]
        sites = prim * (3, 3, 4)
        held = [
            (str(name), site.frac_coords)
            for name, site in zip(names, sites, strict=True)
            if name != "empty"
        ]
        structure = Structure(sites.lattice, *map(list, zip(*held, strict=True)))
        theirs = expansion.predict(structure, scmatrix=np.diag([3, 3, 4]))
        assert energy_of(system, keys, sites.cart_coords, names) == pytest.approx(theirs, abs=1e-5)


def test_anything_else_is_refused():
    with pytest.raises(mlkmc.InputError, match="icet or of smol"):
        mlkmc.from_cluster_expansion({})
