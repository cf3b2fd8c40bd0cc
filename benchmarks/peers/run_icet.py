"""The alloy of cluster_models.py in icet's mchammer: run_icet.py MODEL_AS_JSON SEED

Prints nanoseconds per accepted flip, and accepted flips per site and sweep.
"""

import json
import sys
import time

import numpy as np
from ase.build import bulk
from icet import ClusterExpansion, ClusterSpace
from mchammer.calculators import ClusterExpansionCalculator
from mchammer.ensembles import SemiGrandCanonicalEnsemble

SETTLING, SWEEPS = 30, 15
model, seed = json.loads(sys.argv[1]), int(sys.argv[2])
random, cube = np.random.default_rng(seed), bulk("Ag", a=4.0, cubic=True)


def energy_of(atoms):
    gold, squares = atoms.numbers == 79, np.rint(atoms.get_all_distances(mic=True) ** 2 / 8)
    shells = [1.0 * (squares == number)[np.ix_(gold, gold)] for number in (1, 2, 3, 4)]
    paths = shells[0] @ shells[0]
    triplets = (paths * shells[0]).sum() / 6, (paths * shells[1]).sum() / 2
    pairs = [each.sum() / 2 for each in shells]
    return (
        model["site"] * gold.sum()
        + np.dot(model["pairs"], pairs)
        + np.dot(model["triplets"], triplets)
    )


def mixed(side, share):
    atoms = cube.repeat(side)
    atoms.numbers = np.where(random.random(len(atoms)) < share, 79, 47)
    return atoms


# Our energies go by occupation and icet's by spin, so its parameters are fitted to ours, exactly.
space = ClusterSpace(bulk("Ag", a=4.0), [5.7, 4.1], ["Ag", "Au"])
examples = [mixed(4, share) for share in np.linspace(0.1, 0.9, 14)]
vectors, energies = (
    [*map(space.get_cluster_vector, examples)],
    [energy_of(a) / len(a) for a in examples],
)
parameters = np.linalg.lstsq(vectors, energies, rcond=None)[0]
assert np.allclose(vectors @ parameters, energies, atol=1e-10)

atoms, never = mixed(model["side"], 0.5), 10**9
ensemble = SemiGrandCanonicalEnsemble(
    atoms,
    ClusterExpansionCalculator(atoms, ClusterExpansion(space, parameters)),
    temperature=model["kelvin"],
    chemical_potentials={"Ag": 0, "Au": 0},
    random_seed=seed,
    ensemble_data_write_interval=never,
    trajectory_write_interval=never,
)
for _ in range(SETTLING * len(atoms)):
    ensemble._do_trial_step()
began = time.process_time()
accepted = sum(ensemble._do_trial_step() for _ in range(SWEEPS * len(atoms)))  # with no records
print(1e9 * (time.process_time() - began) / accepted, accepted / (SWEEPS * len(atoms)))
