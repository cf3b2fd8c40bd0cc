"""What a new user waits for: a fresh install, and then the tutorial's first figure."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import Rows, alone

from mlkmc.workflow import origin

STUDY = """\
title: Time to fill
experiment: exit_times
model:
  shape: 256
  short: {kind: nearest_neighbour, strength: 3}
  long: {kind: top_hat, strength: 5, radius: 25}
threshold: 0.99
t_max: 200
samples: 1000
seed: 1
sweep:
  model.h: [2.5, 2.8, 3.0]
"""


def first_figure() -> Rows:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        empty = dict.fromkeys(("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "PIP_CACHE_DIR"), f"{name}/cache")
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")} | empty

        def seconds(*command: str | Path) -> float:
            began = time.monotonic()
            subprocess.run(command, cwd=folder, env=environment, check=True)
            return time.monotonic() - began

        tools = folder / "env" / "bin"
        (folder / "filling.yaml").write_text(STUDY)
        install = seconds(sys.executable, "-m", "venv", "env")
        install += seconds(tools / "pip", "install", "--quiet", origin())
        first = seconds(tools / "mlkmc", "run", "filling.yaml")
        first += seconds(tools / "mlkmc", "plot", "filling.nc")
        starts = [seconds(tools / "python", "-c", "import mlkmc") for _ in range(9)]
        names = "from mlkmc import Model, exit_times"
        ready = [seconds(tools / "python", "-c", names) for _ in range(9)]
    yield alone("from a fresh install to the tutorial's first figure", install + first, "s")
    yield alone("the same, once it is installed", first, "s")
    yield alone("import mlkmc, with Python's start", starts, "s")
    yield alone("the same, with Model and the experiments", ready, "s")
