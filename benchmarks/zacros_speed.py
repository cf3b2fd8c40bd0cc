"""What Zacros folders cost here: python zacros_speed.py FOLDER...

Each row has the seconds from the files to the first event, and an event's cost in microseconds and
in flips of the nearest-neighbour Ising model on 128 x 128. The two take turns.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from timing import Measurement, chain_model, in_turns, steady

import mlkmc

EVENTS = 10**6


def measured(folder: Path) -> str:
    mlkmc.run(mlkmc.read(folder) | {"max_events": 10**4})  # so that it has compiled
    began = time.process_time()
    study = mlkmc.read(folder)
    mlkmc.run(study | {"max_events": 1})
    start = time.process_time() - began
    study["model"] = mlkmc.System(**study["model"])

    def run(seed: int) -> Measurement:
        result = mlkmc.run(study | {"max_events": EVENTS, "seed": seed})
        return Measurement(1e9 * result.sampling_seconds / int(result.events.sum()))

    ising = steady(chain_model((128, 128), None), "ml_exact")
    ours, flip = (each[:, 0] for each in in_turns({"ours": run, "flip": ising}, 3).values())
    costs = f"{np.median(ours) / 1e3:.2g} | {np.median(ours / flip):.0f}"
    return f"| {folder.name} | {start:.2g} | {costs} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore", mlkmc.ResultWarning)
    for given in sys.argv[1:]:
        print(measured(Path(given)), flush=True)
