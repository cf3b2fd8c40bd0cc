"""A small project, and running Snakemake on it."""

import os
import re
import subprocess
import sys

import xarray as xr
import yaml

from mlkmc.cli import main

NAME = "R&D 50% (#1)"
STUDY = {
    "experiment": "exit_times",
    "model": {"shape": 64, "long": {"kind": "top_hat", "strength": 2, "radius": 5}},
    "method": "ml",
    "q": 8,
    "threshold": 0.7,
    "t_max": 50,
    "samples": 100,
    "sweep": {"model.h": [0.25, 0.5]},
}


def snakemake(folder, *arguments, succeeds=True, env=None):
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--cores", "2", *arguments],
        cwd=folder,
        env=os.environ | (env or {}),
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=900,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def planned(folder, env=None):
    output = snakemake(folder, "--dry-run", f"figures/studies/{NAME}.png", env=env)
    return set(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE))


def configure(folder, job_seconds=40, **changes):
    config = {"job_seconds": job_seconds, "studies": {NAME: STUDY | changes}}
    (folder / "config" / "config.yaml").write_text(yaml.safe_dump(config))


def run_alone(folder, **changes):
    """The same study's exit times, without Snakemake."""
    (folder / "alone.yaml").write_text(yaml.safe_dump(STUDY | changes))
    assert main(["run", "--quiet", str(folder / "alone.yaml")]) == 0
    return xr.load_dataset(folder / "alone.nc").exit_time
