"""Run one group of benchmarks: python measure.py GROUP OUTPUT.json [PEERS]."""

import itertools
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import yaml
from clusters import clusters
from first_figure import first_figure
from rare import nucleation, rare, responses
from set_up import compiling, set_up
from stiff import stiff
from strong import charges, cliffs, dipoles, family
from surfaces import SURFACES, many_processes, system_of, zgb
from timing import (
    Case,
    Measurement,
    Rows,
    alone,
    chain_model,
    compared,
    exits,
    fastest,
    floor,
    peak_bytes,
    peer,
    row,
    settled,
    steady,
)

import mlkmc
from mlkmc import curie_weiss, smooth, top_hat
from mlkmc.workflow import MOST_SITES, write_text

PLANE = (512, 512)
SPREAD = {f"S{number}": 1 / 8 for number in range(8)}
CONVENTIONAL = ("null_event", "ssa", "bkl")


def _those_that_run(model: mlkmc.Model, methods: tuple[str, ...]) -> dict[str, Case]:
    cases = {}
    for method in methods:
        with suppress(mlkmc.InputError):  # bkl refuses long ranges
            cases[method] = steady(model, method)
    return cases


def one_cell() -> Rows:
    model = chain_model(1024, curie_weiss(2))
    ours = {"ml": steady(model, "ml", q=1024)}
    yield compared("ml, one cell, Curie-Weiss", "the floor", ours, floor=floor(model))
    for h in (2.5, 3.1):
        model = chain_model(1024, top_hat(5, 100), K=3, h=h)
        ours, baseline = {"ml": exits(model, "ml", 200)}, exits(model, "null_event", 60)
        yield compared(f"ml, Table 2 at L=100, h={h}", "null_event", ours, null=baseline)
    model = chain_model(1024, top_hat(10, 100), K=-5, h=2.5)
    ours = {"ml": steady(model, "ml", 20, q=1024, samples=50)}
    baseline = steady(model, "null_event", 20)
    yield compared("ml, Figure 4's model at h=2.5", "null_event", ours, null=baseline)
    for label, model, q in (
        ("Table 2's lattice", chain_model(1024, top_hat(2, 100)), 1024),
        ("512 × 512, radius 16", chain_model(PLANE, top_hat(2, 16)), 8),
    ):
        ours = {"ml": steady(model, "ml", q=q, track_entropy=True)}
        untracked = steady(model, "ml", q=q)
        yield compared(f"ml tracking entropy, {label}", "untracked", ours, off=untracked)


def ranges() -> Rows:
    def exact(shape: Any, radius: int, **moves: float) -> Case:
        return steady(chain_model(shape, top_hat(2, radius), **moves), "ml_exact")

    moves = {"diffusion": 2.0, "reaction": 0.1}
    for what, beside, ours, theirs in (
        ("N=65,536, radius 4096", "radius 64", exact(2**16, 4096), exact(2**16, 64)),
        ("512 × 512, radius 64", "radius 8", exact(PLANE, 64), exact(PLANE, 8)),
        (
            "the same with hops and reactions",
            "radius 8",
            *(exact(PLANE, r, **moves) for r in (64, 8)),
        ),
        ("radius 64, N=2²²", "N=2¹²", exact(2**22, 64), exact(2**12, 64)),
    ):
        yield compared(f"ml_exact, {what}", beside, {"ours": ours}, theirs=theirs)
    for (label, shape, radius), potential in itertools.product(
        (("N=65,536, radius 4096", 2**16, 4096), ("512 × 512, radius 64", PLANE, 64)),
        (top_hat, smooth),
    ):
        model = chain_model(shape, potential(2, radius))
        ours, others = {"ml_exact": steady(model, "ml_exact")}, _those_that_run(model, CONVENTIONAL)
        yield compared(f"ml_exact, {label}, {potential.__name__}", "{}", ours, **others)


def peers() -> Rows:
    folder, methods = Path(sys.argv[3]).absolute(), (*CONVENTIONAL, "ml_exact")

    def kmcos(backend: str) -> Case:
        return peer(folder / "kmcos", "run_kmcos.py", "run", str(folder / backend))

    ours = _those_that_run(chain_model(1024, None), methods)
    backends = {name: kmcos(name) for name in ("local_smart", "lat_int")}
    yield compared("{}, nearest neighbour alone", "kmcos, {}", ours, **backends)
    ours = _those_that_run(chain_model(1024, top_hat(1, 64)), methods)
    yield compared("{}, radius 64, J=1", "kmcos, {}", ours, otf=kmcos("otf"))
    ours = {"cgmc": steady(chain_model(1024, top_hat(2, 64)), "cgmc", q=1024)}
    rebop = peer(folder / "rebop", "run_rebop.py")
    yield compared("cgmc, one cell", "rebop", ours, rebop=rebop)


def choice() -> Rows:
    """The automatic samplers and cells against every fixed choice."""
    patterned = mlkmc.Model((128, 128), top_hat(7, 3), top_hat(-6, 16), h=0.5, diffusion=1)
    chain, competing = (
        chain_model(2**14, top_hat(2, 64)),
        chain_model(1024, top_hat(10, 100), -5, 2.5),
    )
    gentle, repulsive = (
        chain_model(2**14, smooth(2, 1024)),
        chain_model(4096, smooth(-8, 64), 0, -4),
    )
    near, far = chain_model((128, 128), top_hat(2, 8)), chain_model((256, 256), top_hat(2, 64))
    for label, model, method, sides in (
        ("radius 64", chain, "ml_exact", (4, 8, 16, 32, 2**14)),
        ("smooth, radius 1024", gentle, "ml_exact", (32, 64, 128, 256, 2**14)),
        ("128 × 128, radius 8", near, "ml_exact", (2, 4, 8, 128)),
        ("256 × 256, radius 64", far, "ml_exact", (8, 16, 32, 256)),
        ("Figure 4's model", competing, "ml_exact", (2, 4, 8, 16)),
        ("repulsive J", repulsive, "ml_exact", (1, 2, 4, 8)),
        ("stripes", patterned, "ml_exact", (1, 2, 4)),
        ("radius 64, q=16", chain, "ml", (16,)),
        ("Figure 4's model, q=16", competing, "ml", (16,)),
    ):
        duration = max(10**5 / model.sites, 3)
        fixed = {
            f"q={q}, {coarse}, {fine}": steady(
                model, method, duration, q=q, coarse=coarse, fine=fine
            )
            for q in sides
            for coarse in ("null_event", "bkl", "ssa")
            for fine in ("rejection_free", "null_event")[: 1 + (model.short_stencil.repulsion < 3)]
        }
        best = fastest(fixed, count=4, rounds=2)
        automatic = {
            "auto": steady(model, method, duration, q=sides[0] if method == "ml" else None)
        }
        yield compared(f"{method} choosing, {label}", "{}", automatic, **best)


def _wall_seconds(function: Any, *arguments: Any, **keywords: Any) -> float:
    began = time.monotonic()
    function(*arguments, **keywords)
    return time.monotonic() - began


def _workflow_seconds(cores: int) -> float:
    model = {"shape": 1024, "short": {"kind": "nearest_neighbour", "strength": 1}, "h": 1.5}
    model["long"] = {"kind": "top_hat", "strength": 2, "radius": 64}
    study = {"experiment": "trajectories", "model": model, "initial": 0.5, "times": [200]}
    config = {"job_seconds": 33, "studies": {"many": study | {"samples": 4200, "energy": False}}}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "mlkmc", "init", folder], check=True)
        Path(folder, "config", "config.yaml").write_text(yaml.safe_dump(config))
        command = [sys.executable, "-m", "snakemake", "--cores", str(cores), "results/many.nc"]
        return _wall_seconds(subprocess.run, command, cwd=folder, check=True)


def kernels() -> Rows:
    """Each special kernel, beside the same run with that kernel switched off."""

    def without(kernel: str, case: Case) -> Case:
        def run(seed: int) -> Measurement:
            with mock.patch.dict(MOST_SITES, {kernel: 0}):
                return case(seed)

        return run

    for kernel, label, model, method in (
        ("birth_death", "N=1024, Curie–Weiss", chain_model(1024, curie_weiss(2), 0, 1), "ml_exact"),
        ("chain", "N=1024, K=1", chain_model(1024, None, 1, 0.5), "ml_exact"),
        ("one_cell", "64 × 64, K=4, bkl", chain_model((64, 64), None, 4, 2), "bkl"),
    ):
        case = steady(model, method)
        off = without(kernel, case)
        yield compared(f"{kernel}, {label}", "without it", {"on": case}, off=off)
    mild = chain_model((64, 64), smooth(2, 16))
    ours = {"on": steady(mild, "ml_exact")}
    as_system = settled(mlkmc.System.of(mild), 2, 20, initial=0.5)
    yield compared("two_level, 64 × 64, radius 16", "long_range", ours, off=as_system)


def scale() -> Rows:
    mlkmc.trajectories(chain_model((64, 64), top_hat(2, 16)), times=[1], initial=0.5)
    before = peak_bytes()
    model = chain_model((4096, 4096), top_hat(2, 64))
    seconds = _wall_seconds(mlkmc.trajectories, model, times=[0.05], initial=0.5)
    size = (peak_bytes() - before) / model.sites
    what = "4096 × 4096, radius 64"
    yield alone(f"{what}: a short run, with its start", seconds, "s")
    yield alone(f"{what}: peak memory", size, "bytes a site")

    model = chain_model(1024, top_hat(2, 64))
    keywords = {"times": [20], "initial": 0.5, "samples": 2000, "energy": False}
    turns = [
        [_wall_seconds(mlkmc.trajectories, model, workers=n, **keywords) for n in (2, 1)]
        for _ in range(5)
    ]
    yield row("two workers, library", "one", *np.transpose(turns), "s")
    yield row("two cores, workflow", "one", *map(_workflow_seconds, (2, 1)), "s")


def _of_surface(surface: dict[str, Any], **keywords: Any) -> Case:
    return settled(system_of(surface), surface["burn_in"], surface["duration"], **keywords)


def _first_event(name: str) -> None:
    mlkmc.trajectories(system_of(SURFACES[name]), times=[1e-3 if name == "zgb" else 1e-8])


def systems() -> Rows:
    _first_event("zgb")
    seconds = _wall_seconds(_first_event, "ruo2")
    yield alone("RuO₂, from its keys to the first event", seconds, "s")
    before, large = peak_bytes(), system_of(zgb(1024))
    settled(large, 5, 5)(0)
    size = (peak_bytes() - before) / large.sites
    yield alone("ZGB, 1024 × 1024: peak memory", size, "bytes a site")

    small = settled(system_of(zgb(128)), 4, 4, samples=16)
    yield compared("ZGB, 1024 × 1024", "128 × 128", {"": settled(large, 4, 4)}, b=small)
    ours = {"": _of_surface(SURFACES["zgb"])}
    for label, shape in (("128 × 128", (128, 128)), ("a chain", 1024)):
        gas = steady(chain_model(shape, None), "ml_exact")
        yield compared("ZGB, 128 × 128", f"Model's nearest neighbours, {label}", ours, b=gas)
    many, few = (
        settled(many_processes(n), time, time, initial=SPREAD) for n, time in ((200, 0.7), (10, 8))
    )
    yield compared("200 processes", "10 on the same patterns", {"": many}, few=few)


def surface_peers() -> Rows:
    folder = Path(sys.argv[3]).absolute()
    for name, label, samples in (
        ("zgb", "ZGB, 128 × 128", 1),
        ("ruo2", "RuO₂, 20 × 20", 1),
        ("shells_128", "two shells and hops, 128 × 128", 4),
        ("shells_32", "two shells and hops, 32 × 32", 2),
    ):
        backends = {
            built.name: peer(folder / "kmcos", "run_kmcos_surface.py", "run", str(built))
            for built in (folder / "surfaces" / name).iterdir()
        }
        ours = {"": _of_surface(SURFACES[name], samples=samples)}
        best = fastest(backends) if len(backends) > 1 else backends
        yield compared(label, "kmcos, {}", ours, **best)


if __name__ == "__main__":
    groups = (one_cell, ranges, peers, choice, scale, systems, surface_peers)
    groups += (dipoles, charges, cliffs, family, rare, nucleation, responses, first_figure, kernels)
    groups += (set_up, compiling, clusters, stiff)
    group = {each.__name__: each for each in groups}[sys.argv[1]]
    write_text(sys.argv[2], json.dumps(list(group()), indent=1))
