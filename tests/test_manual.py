"""The manual's code runs. `.ci/try-wheel` follows the two tutorials, from a clean install."""

import re

import nbformat
import pytest
import yaml
from jupyter_client.manager import run_kernel
from nbclient import NotebookClient
from support import ROOT

import mlkmc


def blocks_of(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.filterwarnings("error::mlkmc.ResultWarning")
@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_on_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks_of(page, "python")), {})
    assert len(list(tmp_path.glob("*.png"))) == 1


@pytest.mark.parametrize("name", ["statistical_physics", "catalysis"])
def test_a_notebook_at_a_small_size(name, tmp_path):
    notebook = nbformat.read(ROOT / "examples" / f"{name}.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    (size,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    size.source = "SIZE = 0.05"
    NotebookClient(notebook, timeout=600).execute(cwd=tmp_path)
    for cell in notebook.cells:
        if cell.cell_type == "code" and "mlkmc.plot(" in cell.source:
            assert "image/png" in cell.outputs[-1].data


def test_a_kernel_shows_the_time_left_and_can_be_interrupted():
    code = "import mlkmc; mlkmc.trajectories(mlkmc.Model(1000), times=[1e12], energy=False)"
    with run_kernel() as client:
        client.execute(code)
        while "to go" not in client.get_iopub_msg(timeout=300)["content"].get("text", ""):
            pass
        client.parent.interrupt_kernel()
        replies = iter(lambda: client.get_shell_msg(timeout=60), None)
        reply = next(each for each in replies if each["msg_type"] == "execute_reply")
    assert reply["content"]["ename"] == "KeyboardInterrupt"


def test_the_gallery_has_every_example():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for example in (ROOT / "examples").glob("*.yaml"):
        assert f"(../examples/{example.name})" in gallery
        assert f"(gallery/{example.stem}.png)" in gallery


def test_the_benchmark_times_the_tutorials_study_and_the_citation_has_the_version():
    study = blocks_of("docs/tutorial.md", "yaml")[0]
    assert study in (ROOT / "benchmarks" / "first_figure.py").read_text()
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == mlkmc.__version__
