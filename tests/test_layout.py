"""The rules of docs/architecture.md."""

import ast
import graphlib
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT

from mlkmc import files

PACKAGE = ROOT / "src" / "mlkmc"
LINE = ["lattice", "models", "theory", "samplers", "running", "estimators", "experiments"]
LINE += ["readers", "studies", "analysis", "render"]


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


def import_graph():
    """Imports inside functions, and those for types alone, count too."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }
    return {
        module: {name if name in paths else name.rpartition(".")[0] for name in imported_by(path)}
        - {module}
        for module, path in paths.items()
    }


def test_there_is_no_import_circle():
    graph = import_graph()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_cache_is_named_after_all_that_a_kernel_can_take_a_constant_from():
    graph, digested = import_graph(), files.sources(*files.KERNELS)
    for module in (name for name, used in graph.items() if "mlkmc.samplers.parts.jit" in used):
        for used in graph[module] - {"mlkmc.files"}:
            path = PACKAGE.parent / used.replace(".", "/")
            assert {path.with_suffix(".py"), path / "__init__.py"} & {*digested}, (module, used)


@pytest.mark.parametrize("folder", ["running", "estimators", "experiments"])
def test_no_experiment_asks_which_kind_of_model_it_has(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        assert not re.search(r"isinstance\(.*\b(Model|System)\b", path.read_text()), path


def test_an_edit_to_a_view_alone_keeps_the_simulations(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "PACKAGE", shutil.copytree(PACKAGE, tmp_path / "mlkmc"))
    file, digests = files.PACKAGE / "experiments" / "steady_state.py", []
    for old, new in [
        ("", ""),
        ('Shown(scale="share"),', "Shown(\n),"),
        ("_ERRORS = 6", "_ERRORS = 5"),
    ]:
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))
        digests.append(files.source_digest.__wrapped__(*files.SIMULATION))
    assert digests[0] == digests[1] != digests[2]


def test_a_new_rate_law_is_one_file_and_one_line(tmp_path):
    folder = shutil.copytree(PACKAGE, tmp_path / "mlkmc") / "models" / "system" / "laws"
    text = (folder / "kra.py").read_text().replace('"kra"', '"third"').replace("/ 2", "/ 3")
    (folder / "third.py").write_text(text)
    with (folder / "__init__.py").open() as registry:
        lines = "from mlkmc.models.system.laws.third import KRA as THIRD\n" + registry.read()
    (folder / "__init__.py").write_text(lines)
    code = (
        "import mlkmc; lands = dict(before=['empty'], after=['A'], law='third', barrier=1);"
        "print(mlkmc.System(lattice='chain', shape=[2], species=['A'], energies={'A': 0.6},"
        " processes={'lands': lands}))"
    )
    assert b"0.3012" in subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)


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
