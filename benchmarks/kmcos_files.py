"""A kmcos file in both codes.

    python kmcos_files.py PYTHON FILE BACKEND BURN_IN DURATION [NAME=VALUE...]

PYTHON is one that has kmcos, with its JANAF tables, and gfortran must be there.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import mlkmc

python, file, backend, burn_in, duration, *settings = sys.argv[1:]
script = Path(__file__).parent / "peers" / "run_kmcos_file.py"
with tempfile.TemporaryDirectory() as folder:
    command = [python, script, file, backend, folder, burn_in, duration, *settings]
    theirs = json.loads(subprocess.check_output(command, text=True).splitlines()[-1])
study = mlkmc.read(file)
system = mlkmc.System(**study["model"])
for name, value in (setting.split("=") for setting in settings):
    system = system.with_value(name, float(value))
times = {"burn_in": float(burn_in), "t_max": float(duration)}
ours = mlkmc.steady_state(system, initial=study.get("initial", 0), **times).isel(sample=0)
ours = ours.sel(process=list(theirs["constants"]))
batches, constants = np.array(theirs["frequencies"]), np.array([*theirs["constants"].values()])
written = [
    system.rules.program.evaluate(str(system.processes[name].rate)) for name in theirs["constants"]
]
error = np.hypot(batches.std(axis=0, ddof=1) / len(batches) ** 0.5, ours.frequency_error)
apart = ((ours.frequency - batches.mean(axis=0)) / error)[ours.occurrences > 100]
print(
    f"| {Path(file).name} {' '.join(settings)} | {np.abs(written / constants - 1).max():.1g} | "
    f"{len(apart)} | {float((apart**2).mean()) ** 0.5:.1f} | {float(abs(apart).max()):.1f} |"
)
