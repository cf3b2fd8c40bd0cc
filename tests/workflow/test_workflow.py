"""The workflow and the commands as separate processes: the whole graph, reruns and faults."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest
import xarray as xr
import yaml
from projects import NAME, configure, planned, run_alone, snakemake
from support import ROOT

from mlkmc import InputError
from mlkmc.analysis.statistics import statistics_of
from mlkmc.cli import main
from mlkmc.formats.netcdf import write_dataset
from mlkmc.paper.catalogue import ITEMS
from mlkmc.studies.config import load_config
from mlkmc.studies.join import join
from mlkmc.studies.store import Store
from mlkmc.workflow import available, environment, write_item

QUICK = ("--configfile", "config/quick.yaml")


def assert_every_item(folder):
    for name, item in ITEMS.items():
        for suffix in item.suffixes:
            assert (folder / f"{name}{suffix}").stat().st_size > 100
    verdicts = (folder / "replication.md").read_text()
    assert "K=3, h=3.1, cgmc: 44.0 ± 0.1 | censored: 20 of 20 runs (solved: 1.6273e+09)" in verdicts
    assert "(by rare_exit_times: " in verdicts


def test_the_whole_graph_on_the_quick_config(project):
    snakemake(project, *QUICK)
    assert_every_item(project / "quick" / "figures")
    assert "Nothing to be done" in snakemake(project, *QUICK)
    snakemake(project, *QUICK, "--report", "report.html")
    assert ITEMS["fig1_scheme"].caption[:30] in (project / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
def test_every_job_of_the_quick_config_in_one_process(project):
    """Most of the whole graph's time goes on starting Python, so Snakemake runs only a part."""
    part = ["quick/figures/table1_cost.md", "quick/figures/fig8_coverage.png"]
    snakemake(project, *part, *QUICK)
    assert set(ITEMS) - {"table1_cost", "fig8_coverage", "replication_paper"} <= set(
        re.findall(r"rule (\w+):", snakemake(project, "--dry-run", *QUICK))
    )
    config = load_config([project / "config" / name for name in ("config.yaml", "quick.yaml")])
    store = Store(project / "quick" / "results" / "pieces")
    for name, study in config.studies.items():
        store.fill(task for batch in config.batches[name].values() for task in batch.tasks)
        join(study, store, project / "joined.nc")
        write_dataset(statistics_of(xr.load_dataset(project / "joined.nc")), project / f"{name}.nc")
    for name, item in available(config.studies).items():
        files = [project / f"{study}.nc" for study in item.studies]
        outputs = [project / f"{name}{suffix}" for suffix in item.suffixes]
        write_item(name, files, project / "config" / "paper.yaml", outputs)
    assert_every_item(project)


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


def test_a_system_in_many_jobs_gives_what_one_run_does(project):
    study = """
  experiment: steady_state
  model:
    lattice: {file: examples/copper.cif}
    shape: [2, 2, 2]
    species: [NO]
    processes: {ON: {before: [empty], after: [NO], rate: k, reverse: yes}}
  burn_in: 5
  t_max: 200
  samples: 6
  sweep: {model.parameters.k: [0.7, 1.3]}
"""
    (project / "alone.yaml").write_text(study)
    (project / "more.yaml").write_text(f"job_seconds: 0.002\nstudies:\n NO:{study}")
    assert main(["run", "--quiet", str(project / "alone.yaml")]) == 0
    snakemake(project, "figures/studies/NO.png", "--configfile", "more.yaml")
    alone, joined = (xr.load_dataset(project / name) for name in ("alone.nc", "results/NO.nc"))
    xr.testing.assert_equal(alone.frequency, joined.frequency)
    assert len(list((project / "results" / "pieces").rglob("*.nc"))) > 2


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
            said = next(line for line in process.stderr if "compiling" not in line)
            assert re.search("takes up to .* (days|years)", said)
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


def test_the_conda_environment_finds_the_project_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    python, pip, packages = yaml.safe_load(Path(environment(ROOT)).read_text())["dependencies"]
    assert python.startswith("python>=3.11")
    assert [pip, packages] == ["pip", {"pip": [f"--editable {ROOT.as_uri()}"]}]
    assert main(["init", "mine"]) == 0
    assert f"mlkmc @ {ROOT.as_uri()}" in Path(environment("mine")).read_text()


@pytest.mark.parametrize("deleted", ["pieces", "one piece", "batches"])
def test_whatever_is_deleted_only_simulate_jobs_simulate(project, deleted):
    configure(project)
    snakemake(project, f"results/{NAME}.nc")
    if deleted == "one piece":
        next(project.glob("results/pieces/*/*.nc")).unlink()
    else:
        shutil.rmtree(project / "results" / deleted)
    assert planned(project) == {"statistics", "render_study"}  # the dataset stays
    configure(project, title="Changed")
    assert "simulate" in planned(project)


def test_a_join_never_simulates(project):
    configure(project)
    study = load_config([project / "config" / "config.yaml"]).studies[NAME]
    with pytest.raises(OSError, match="same command simulates"):
        join(study, Store(project / "pieces"), project / "joined.nc")


def test_an_overlay_in_any_encoding_and_folders_from_the_environment(project, tmp_path):
    configure(project)
    overlay = "results: ~/res\nfigures: ${SCRATCH}/figs\n# Größe\n"
    (project / "mine.yaml").write_text(overlay, encoding="utf-16")
    places = {"HOME": str(tmp_path / "home"), "SCRATCH": str(tmp_path / "scratch")}
    output = snakemake(project, "studies", "-n", "--config", "overlay=mine.yaml", env=places)
    assert f"{tmp_path}/home/res/{NAME}.nc" in output
    assert f"{tmp_path}/scratch/figs/studies/{NAME}.png" in output
    assert not (project / "~").exists()
    with pytest.raises(InputError, match=r"\$NOWHERE_SET is not known"):
        load_config([project / "config" / "config.yaml"], {"results": "$NOWHERE_SET/res"})


@pytest.mark.parametrize("theirs", [f"results/{NAME}.nc", f"figures/studies/{NAME}.csv"])
def test_a_new_study_does_not_take_the_place_of_a_users_file(project, theirs):
    configure(project)
    (project / theirs).parent.mkdir(parents=True)
    (project / theirs).write_text("measured")
    assert "another name" in snakemake(project, "studies", succeeds=False)
    assert (project / theirs).read_text() == "measured"


def test_init_overwrites_nothing(project, capsys):
    assert main(["init", str(project)]) == 2
    assert "already has Snakefile" in capsys.readouterr().err
