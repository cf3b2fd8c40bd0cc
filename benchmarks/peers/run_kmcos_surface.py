"""A system of surfaces.py in kmcos: `build SURFACE.json BACKEND FOLDER`, then `run FOLDER SEED`.

A run prints nanoseconds per event, and events per site and unit time.
"""

import json
import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

SHELLS = [(1, 0), (-1, 0), (0, 1), (0, -1)], [(1, 1), (1, -1), (-1, 1), (-1, -1)]
SPECIES = ("CO", "O")


def build(source: str, backend: str, folder: str) -> None:
    from kmcos import io, types, utils

    surface = json.loads(Path(source).read_text())
    project = types.Project()
    project.set_meta(author="mlkmc", email="none", model_name="surface", model_dimension=2)
    for name in ("empty", *SPECIES):
        project.add_species(name=name)
    project.species_list.default_species = "empty"
    layer = project.add_layer(name="top")
    for index, kind in enumerate(surface["kinds"]):
        layer.sites.append(types.Site(name=kind, pos=f"{index / 2} 0 0", default_species="empty"))

    def at(kind, x, y):
        return project.lattice.generate_coord(f"{kind}.({x},{y},0).top")

    shells = {frozenset(pair.split()): each for pair, each in surface.get("shells", {}).items()}
    for number, (rate, sites) in enumerate(surface["processes"]):
        more, leaving = {}, sites[0][3]
        if shells and leaving != "empty":
            taken = [tuple(site[1:3]) for site in sites]
            more["bystander_list"] = [
                types.Bystander(
                    coord=at("s", *step), allowed_species=list(SPECIES), flag=f"n{shell}"
                )
                for shell, steps in enumerate(SHELLS)
                for step in steps
                if step not in taken
            ]
            terms = (
                f"({shells[frozenset((leaving, other))][shell]!r})*nr_{other}_n{shell}"
                for other in SPECIES
                for shell in range(2)
            )
            more["otf_rate"] = f"base_rate*exp({'+'.join(terms)})"
        project.add_process(
            name=f"p{number:02}",
            conditions=[types.Condition(coord=at(*site[:3]), species=site[3]) for site in sites],
            actions=[types.Action(coord=at(*site[:3]), species=site[4]) for site in sites],
            rate_constant=repr(rate),
            **more,
        )
    io.export_source(project, folder, code_generator=backend)
    Path(folder, "surface.json").write_text(json.dumps(surface))
    os.chdir(folder)
    utils.build(SimpleNamespace(fcompiler="gfortran", no_optimize=False, debug=False))


def run(folder: str, seed: str) -> None:
    os.chdir(folder)
    sys.path.insert(0, ".")
    from kmcos.run import KMC_Model

    surface = json.loads(Path("surface.json").read_text())
    side, sites = surface["side"], surface["side"] ** 2 * len(surface["kinds"])
    model = KMC_Model(print_rates=False, banner=False, size=[side, side], random_seed=int(seed))

    block = 50 if "shells" in surface else 1000  # a millisecond or more, so Python costs nothing

    def until(moment):
        steps, began = 0, time.process_time()
        while model.base.get_kmc_time() < moment:
            model.proclist.do_kmc_steps(block)
            steps += block
        return steps, time.process_time() - began

    until(surface["burn_in"])
    clock = model.base.get_kmc_time()
    steps, seconds = until(clock + surface["duration"])
    print(1e9 * seconds / steps, steps / (sites * (model.base.get_kmc_time() - clock)))


{"build": build, "run": run}[sys.argv[1]](*sys.argv[2:])
