"""The benchmark chain in kmcos: `build BACKEND FOLDER`, then `run FOLDER SEED`.

The otf back end gets the top hat too. A run prints nanoseconds per event, and events per site and
unit time.
"""

import itertools
import math
import os
import sys
import time
from types import SimpleNamespace

SITES, K, J, RADIUS, H = 1024, 1.0, 1.0, 64, 1.5


def build(backend: str, folder: str) -> None:
    from kmcos import io, types, utils

    project = types.Project()
    project.set_meta(author="mlkmc", email="none", model_name="chain", model_dimension=1)
    for name in ("empty", "full"):
        project.add_species(name=name)
    project.species_list.default_species = "empty"
    project.add_layer(name="line").sites.append(types.Site(name="a", default_species="empty"))

    def at(offset):
        return project.lattice.generate_coord(f"a.({offset},0,0).line")

    def add(name, before, after, rate, neighbours=(), **more):
        conditions = [
            types.Condition(coord=at(x), species=s) for x, s in ((0, before), *neighbours)
        ]
        actions = [types.Action(coord=at(0), species=after)]
        project.add_process(
            name=name, conditions=conditions, actions=actions, rate_constant=repr(rate), **more
        )

    add("fill", "empty", "full", 1.0)
    if backend == "otf":
        bystanders = [
            types.Bystander(
                coord=at(x), allowed_species=["full"], flag="near" if abs(x) == 1 else "far"
            )
            for x in range(-RADIUS, RADIUS + 1)
            if x
        ]
        far = J / (2 * RADIUS)
        rate = f"base_rate*exp(-{K / 2 + far!r}*nr_full_near-{far!r}*nr_full_far)"
        add("leave", "full", "empty", math.exp(H), bystander_list=bystanders, otf_rate=rate)
    else:
        for pair in itertools.product(("empty", "full"), repeat=2):
            rate = math.exp(H - K / 2 * pair.count("full"))
            add("leave_" + "_".join(pair), "full", "empty", rate, zip((-1, 1), pair, strict=True))
    io.export_source(project, folder, code_generator=backend)
    os.chdir(folder)
    utils.build(SimpleNamespace(fcompiler="gfortran", no_optimize=False, debug=False))


def run(folder: str, seed: str) -> None:
    os.chdir(folder)
    sys.path.insert(0, ".")
    from kmcos.run import KMC_Model

    model = KMC_Model(print_rates=False, banner=False, size=[SITES], random_seed=int(seed))
    steps = 20_000 if "otf" in folder else 400_000
    model.do_steps(6000)  # it starts empty, and relaxes within a few events a site
    clock, began = model.base.get_kmc_time(), time.process_time()
    model.do_steps(steps)
    seconds = time.process_time() - began
    print(1e9 * seconds / steps, steps / (SITES * (model.base.get_kmc_time() - clock)))


{"build": build, "run": run}[sys.argv[1]](*sys.argv[2:])
