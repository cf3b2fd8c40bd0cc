"""The workflow and the commands as separate processes: the whole graph, reruns and faults."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from functools import partial

import pytest
import xarray as xr
import yaml
from support import ROOT

from mlkmc.cli import main
from mlkmc.paper.catalogue import ITEMS
from mlkmc.studies.config import load_config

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
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def planned(folder, env=None):
    output = snakemake(folder, "--dry-run", f"figures/studies/{NAME}.png", env=env)
    return set(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE))


def configure(folder, job_seconds=40, **changes):
    config = {"job_seconds": job_seconds, "studies": {NAME: STUDY | changes}}
    (folder / "config" / "config.yaml").write_text(yaml.safe_dump(config))


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "my project"
    assert main(["init", str(folder)]) == 0
    return folder


def run_alone(folder, **changes):
    """The same study's exit times, without Snakemake."""
    (folder / "alone.yaml").write_text(yaml.safe_dump(STUDY | changes))
    assert main(["run", "--quiet", str(folder / "alone.yaml")]) == 0
    return xr.load_dataset(folder / "alone.nc").exit_time


def test_the_whole_graph_on_the_quick_config(project):
    quick = ("--configfile", "config/quick.yaml")
    snakemake(project, *quick)
    for name, item in ITEMS.items():
        for suffix in item.suffixes:
            assert (project / "quick" / "figures" / f"{name}{suffix}").stat().st_size > 100
    verdicts = (project / "quick" / "figures" / "replication.md").read_text()
    assert "K=3, h=3.1, cgmc: 44.0 ± 0.1 | censored: 20 of 20 runs (solved: 1.6273e+09)" in verdicts
    assert "Nothing to be done" in snakemake(project, *quick)
    snakemake(project, *quick, "--report", "report.html")
    assert ITEMS["fig1_scheme"].caption[:30] in (project / "report.html").read_text()


def test_only_what_depends_on_a_change_reruns(project, tmp_path):
    configure(project, job_seconds=0.012)
    snakemake(project, "studies")
    result = project / "results" / f"{NAME}.nc"
    assert len(list((project / "results" / "pieces").rglob("*.nc"))) > 2
    xr.testing.assert_equal(xr.load_dataset(result).exit_time, run_alone(project))
    assert planned(project) == set()

    library = tmp_path / "library"
    shutil.copytree(ROOT / "src", library)
    edited = {"PYTHONPATH": str(library)}
    shutil.rmtree(project / ".snakemake")  # nothing may rest on Snakemake's own records
    with (library / "mlkmc" / "render" / "style.py").open("a") as file:
        file.write("# edited\n")
    assert planned(project, edited) == {"render_study"}
    with (library / "mlkmc" / "samplers" / "parts" / "random.py").open("a") as file:
        file.write("# edited\n")
    assert planned(project, edited) == {"simulate", "join", "statistics", "render_study"}
    where = [sys.executable, "-c", "from mlkmc.samplers.parts.jit import *; print(cache_folder())"]
    assert subprocess.check_output(where) != subprocess.check_output(where, env=os.environ | edited)


def test_a_bad_config_fails_before_any_job(project):
    configure(project, q=7)
    (line,) = [line for line in snakemake(project, succeeds=False).splitlines() if "mlkmc:" in line]
    assert f"config.yaml: studies.{NAME}.q: 7 does not divide" in line
    assert not (project / "results").exists()


def test_a_killed_workflow_ends_with_the_same_numbers(project):
    changes = {"samples": 4000, "sweep": {"model.h": [0.25, 0.4, 0.5]}}
    configure(project, **changes)
    target = f"results/{NAME}.nc"
    command = [sys.executable, "-m", "snakemake", "--cores", "1", target]
    with subprocess.Popen(command, cwd=project, start_new_session=True) as process:
        while process.poll() is None and not list(project.glob("results/pieces/*/*.nc")):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    assert not (project / target).exists()
    snakemake(project, target)
    ours = xr.load_dataset(project / target).exit_time
    xr.testing.assert_equal(ours, run_alone(project, **changes))


def test_a_failed_jobs_log_holds_its_traceback(project):
    configure(project)
    (project / "results").mkdir()
    (project / "results" / "pieces").write_text("a file in the way")
    snakemake(project, "studies", succeeds=False)
    (log,) = project.glob("results/logs/simulate/*.log")
    assert "Traceback" in log.read_text()


def test_a_very_long_run_says_so_and_stops_at_ctrl_c(tmp_path):
    study = {"experiment": "trajectories", "model": {"shape": 1000}, "times": [1e12]}
    (tmp_path / "long.yaml").write_text(yaml.safe_dump(study))
    command = [sys.executable, "-m", "mlkmc", "run", str(tmp_path / "long.yaml")]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background shell ignores it
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        try:
            assert re.search("takes up to .* (days|years)", process.stderr.readline())
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=30) == 130
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()
    assert len(list(tmp_path.rglob("*.checkpoint"))) == 1
    assert not (tmp_path / "long.nc").exists()


def test_a_large_grid_makes_few_jobs(project):
    axis = {"start": 1, "stop": 2, "count": 50}
    configure(project, sweep={"model.h": axis, "model.long.strength": axis | {"count": 40}})
    plan = load_config([project / "config" / "config.yaml"])
    assert len(plan.studies[NAME].points) == 2000
    assert len(plan.batches[NAME]) < 10


def test_the_conda_environment_takes_its_packages_from_pyproject():
    python, pip, packages = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python.startswith("python>=3.11")
    assert [pip, packages] == ["pip", {"pip": ["--editable .[dev]"]}]


def test_init_overwrites_nothing(project, capsys):
    assert main(["init", str(project)]) == 2
    assert "already has Snakefile" in capsys.readouterr().err
