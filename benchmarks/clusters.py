"""Cluster expansions: beside icet, with species that are absent, and on a large particle."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import cluster_models as models
from timing import Case, Measurement, Rows, alone, compared, in_turns, peak_bytes, peer

import mlkmc


def _from_a_settled_state(
    system: mlkmc.System, initial: Any, burn_in: float, duration: float
) -> Case:
    state = mlkmc.trajectories(system, times=[burn_in], initial=initial, snapshots="last")

    def run(seed: int) -> Measurement:
        result = mlkmc.trajectories(
            system, times=[duration], initial=state, energy=False, seed=seed
        )
        events = int(result.events.sum())
        return Measurement(
            1e9 * result.sampling_seconds / events, events / (system.sites * duration)
        )

    return run


def clusters() -> Rows:
    for sites in (100, 1200, 12_000):  # the first loads the sampler; memory is that of the largest
        began = time.process_time()
        mlkmc.trajectories(models.particle(sites), times=[0.01 if sites > 100 else 1])
        if sites > 100:
            yield alone(
                f"a particle of {sites:,} sites: to the first event",
                time.process_time() - began,
                "s",
            )
    yield alone("the same: peak memory, with Python's", peak_bytes() / 1e6, "MB")

    hops = _from_a_settled_state(models.cluster_hops(), {"O": 0.3}, 7e5, 1e5)
    yield alone("hops under eight shells and three triplets", in_turns({"": hops})[""][:, 0], "ns")

    keys = {
        "site": models.ALLOY_SITE,
        "pairs": models.ALLOY_PAIRS,
        "triplets": [*models.ALLOY_TRIPLETS.values()],
    }
    keys |= {"side": models.ALLOY_SIDE, "kelvin": models.ALLOY_KELVIN}
    icet = peer(Path(sys.argv[3]).absolute() / "icet", "run_icet.py", json.dumps(keys))
    flips = _from_a_settled_state(models.alloy(), {"Ag": 0.5, "Au": 0.5}, 50, 100)
    yield compared("Metropolis flips on binary fcc", "icet's mchammer", {"": flips}, 5, icet=icet)

    few = _from_a_settled_state(models.with_absent_species(1), 0, 5, 10)
    for label, trace in (("a pressure of 0", 0), ("a pressure of 10⁻³⁰", 1e-30)):
        many = _from_a_settled_state(models.with_absent_species(10, trace), 0, 5, 10)
        yield compared(
            f"ten times the clusters and steps, at {label}", "without those", {"": many}, few=few
        )
