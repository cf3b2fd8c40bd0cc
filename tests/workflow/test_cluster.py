"""The cluster profiles, against a scheduler that is only pretended."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest
import xarray as xr
from projects import NAME, configure, run_alone, snakemake

from mlkmc.workflow import slurm_status_command


def with_commands(folder, **scripts):
    folder.mkdir()
    for name, text in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.parametrize("history", ["kept", ""])
def test_a_job_that_the_scheduler_kills_is_retried(project, tmp_path, history):
    configure(project, timing=True)
    mock = shlex.join([sys.executable, str(Path(__file__).with_name("mock_scheduler.py"))])
    commands = {name: f'exec {mock} {name} "$@"' for name in ("qsub", "qstat", "qdel")}
    queue = tmp_path / "queue"
    env = with_commands(queue, **commands) | {"MOCK_QUEUE": str(queue), "MOCK_HISTORY": history}
    hurry = ("--seconds-between-status-checks", "1", "--latency-wait", "1")
    target = f"results/{NAME}.nc"
    snakemake(project, target, "--profile", "workflow/profiles/cluster", *hurry, env=env)

    killed, retried, joined = (path.read_text() for path in sorted(queue.glob("*.words")))
    assert "place=excl" in killed
    assert "place=excl" in retried
    assert "place=free" in joined
    first, second = (int(re.search(r"walltime=(\d+)", each)[1]) for each in (killed, retried))
    assert second == 2 * first
    ours = xr.load_dataset(project / target).exit_time
    xr.testing.assert_equal(ours, run_alone(project))


@pytest.mark.parametrize("profile", ["slurm", "cluster"])
def test_options_on_the_command_line_leave_the_profile_whole(project, profile):
    configure(project, job_seconds=0.012, timing=True)

    def simulations(*options):
        output = snakemake(
            project, "studies", "-n", f"--profile=workflow/profiles/{profile}", *options
        )
        return re.findall(r"^rule simulate_alone:.*?resources: ([^\n]*)", output, re.M | re.S)

    (job,) = simulations("--config", "figures=f", "--set-resources", "simulate_alone:runtime=600")
    assert "slurm_extra=--exclusive" in job
    assert "runtime=600" in job
    assert len(simulations("--config", "job_seconds=0.012")) > 2


@pytest.mark.parametrize(("status", "command"), [(0, "sacct"), (1, "squeue")])
def test_accounting_is_used_where_it_answers(tmp_path, monkeypatch, status, command):
    monkeypatch.setenv("PATH", with_commands(tmp_path / "bin", sacct=f"exit {status}")["PATH"])
    assert slurm_status_command() == command
