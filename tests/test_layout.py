"""The rules of docs/architecture.md."""

import ast
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT

PACKAGE = ROOT / "src" / "mlkmc"
LINE = ["lattice", "models", "theory", "samplers", "running", "estimators", "experiments"]
LINE += ["studies", "analysis", "render"]


def imported_by(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    names = (
        f"{n.module}.{a.name}" for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names
    )
    return {name for name in names if name.startswith("mlkmc.")}


@pytest.mark.parametrize("folder", LINE)
def test_imports_point_back_up_the_line(folder):
    later = {*LINE[LINE.index(folder) + 1 :], "paper", "cli"}
    for path in (PACKAGE / folder).rglob("*.py"):
        assert not {name.split(".")[1] for name in imported_by(path)} & later, path


def test_a_project_imports_the_one_door_alone():
    for folder in ("workflow", "benchmarks"):
        for path in filter(lambda path: path.is_file(), (ROOT / folder).rglob("[!.]*")):
            if "__pycache__" not in path.parts:
                used = set(re.findall(r"(?:from|import) mlkmc\.(\w+)", path.read_text()))
                assert used <= {"workflow"}, path


def test_planning_waits_for_no_heavy_import():
    code = "import sys, mlkmc.workflow, mlkmc.studies.config; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "xarray", "pandas", "matplotlib", "netCDF4"} & set(loaded)


def test_a_new_experiment_is_one_file_and_one_line(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "mlkmc")
    folder = tmp_path / "mlkmc" / "experiments"
    text = (folder / "exit_times.py").read_text().replace("exit_times", "waits")
    (folder / "waits.py").write_text(text.replace("ExitTimes", "Waits"))
    with (folder / "__init__.py").open("a") as registry:
        registry.write("from mlkmc.experiments.waits import waits as waits\n")
    study = "experiment: waits\nmodel: {shape: 8}\nthreshold: 0.5\nt_max: 99\nsamples: 9\n"
    (tmp_path / "s.yaml").write_text(study + "sweep: {model.h: [0, 0.5]}")
    code = (
        "import mlkmc, mlkmc.cli as c; assert 'waits' in mlkmc.__all__ and mlkmc.waits;"
        "assert c.main(['run', 's.yaml']) == c.main(['plot', 's.nc']) == c.main(['schema']) == 0"
    )
    assert b'"Waits"' in subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
