"""The programs, projects and datasets of earlier releases keep working."""

import inspect
import pkgutil
import re
import runpy
import tarfile

import pandas as pd
import pytest
import xarray as xr
from projects import NAME, configure, run_alone, snakemake
from support import ROOT, cli

import mlkmc
from mlkmc import workflow

RELEASED = ROOT / "tests" / "released"
RELEASES = ["0.1.0", "0.2.0"]


def unpack(name, folder):
    with tarfile.open(RELEASED / f"{name}.tar.gz") as archive:
        archive.extractall(folder, filter="data")


@pytest.mark.parametrize("line", (RELEASED / "imports_0.1.0.txt").read_text().splitlines())
def test_each_name_that_a_project_imports(line):
    module, name = line.split()
    assert getattr(__import__(module, fromlist=[name]), name) is not None


@pytest.mark.parametrize("release", RELEASES)
def test_each_public_name_takes_its_arguments(release):
    for line in (RELEASED / f"signatures_{release}.txt").read_text().splitlines():
        (name, *positional), keywords = map(str.split, line.partition("*")[::2])
        found = pkgutil.resolve_name(name)
        if positional or keywords:
            now = [each for each in inspect.signature(found).parameters if each != "self"]
            assert now[: len(positional)] == positional, line
            assert set(keywords) <= set(now), line


@pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
@pytest.mark.parametrize("release", RELEASES)
def test_a_program(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "solved" in runpy.run_path(RELEASED / f"program_{release}.py")  # it checks itself


@pytest.mark.parametrize("release", RELEASES)
def test_a_projects_own_rules_and_scripts(release, tmp_path):
    unpack(f"project_{release}", tmp_path)
    configure(tmp_path)
    snakemake(tmp_path)
    for name in ("fig1_scheme.png", f"studies/{NAME}.png", f"studies/{NAME}.md"):
        assert (tmp_path / "figures" / name).stat().st_size > 100
    ours = xr.load_dataset(tmp_path / "results" / f"{NAME}.nc").exit_time
    xr.testing.assert_equal(ours, run_alone(tmp_path))
    for script in (tmp_path / "benchmarks").glob("*.py"):
        for names in re.findall(r"from mlkmc.workflow import (.*)", script.read_text()):
            assert all(hasattr(workflow, name) for name in names.split(", "))


@pytest.mark.parametrize("name", ["sweep", "gas", "ions", "control", "rare", "loop"])
def test_a_dataset_gives_the_means_that_it_gave(name, tmp_path):
    unpack("datasets_0.2.0", tmp_path)
    then, now = pd.read_csv(tmp_path / f"{name}.csv"), mlkmc.summary(tmp_path / f"{name}.nc")
    means = [name for name in then.select_dtypes("number").columns[1:] if "95%" not in name]
    pd.testing.assert_frame_equal(now[means], then[means], check_dtype=False)
    assert cli("plot", tmp_path / f"{name}.nc") == 0
