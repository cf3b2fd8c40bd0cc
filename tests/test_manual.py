"""The manual's code runs. `.ci/try-wheel` follows the tutorial, from a clean install."""

import re
import shlex
import sys
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
import pytest
import yaml
from follow import follow, in_a_shell
from jupyter_client.manager import run_kernel
from nbclient import NotebookClient
from support import ROOT, cli
from systems import change

import mlkmc
from mlkmc.formats.yaml import read_yaml


def blocks_of(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
PAGES = [page for page in PAGES if re.search("```[a-z]", (ROOT / page).read_text(encoding="utf-8"))]
PAGES.remove("docs/tutorial.md")
# What a page's scraps of YAML are laid over.
SYSTEM = {
    "lattice": {"vectors": np.eye(2).tolist(), "sites": {"bridge": [0, 0], "cus": [0.5, 0.5]}},
    "shape": [6, 6],
    "species": ["CO", "O", "Y", "Na", "Cl"],
    "processes": {"lands": change(".", "O", reverse=True)},
}
OF_PAGE = {"docs/patterns.md": {"lattice": "square"}}
MODEL = {
    "shape": 256,
    "short": {"kind": "nearest_neighbour"},
    "long": {"kind": "top_hat", "strength": 1},
}
KMCOS = """<kmc version="(0, 3)"><meta model_name="tiny" model_dimension="2"/>
<species_list default_species="empty"><species name="empty"/><species name="CO"/></species_list>
<parameter_list><parameter name="T" value="500"/>
<parameter name="p_COgas" value="1"/></parameter_list>
<lattice cell_size="1 0 0 0 1 0 0 0 1" default_layer="top"><layer name="top">
<site type="a" pos="0 0 0"/></layer></lattice><process_list>
<process name="lands" rate_constant="p_COgas * T"><condition species="empty" SITE/>
<action species="CO" SITE/></process><process name="leaves" rate_constant="300">
<condition species="CO" SITE/><action species="empty" SITE/></process></process_list></kmc>
""".replace("SITE", 'coord_layer="top" coord_name="a" coord_offset="0 0 0"')
ZACROS = {
    "simulation": "temperature 500 pressure 1 n_gas_species 1 gas_specs_names CO gas_energies 0 "
    "gas_molar_fracs 1 n_surf_species 1 surf_specs_names CO* surf_specs_dent 1 max_time 1 finish",
    "lattice": "lattice default_choice rectangular_periodic 1 6 6 end_lattice",
    "energetics": "energetics end_energetics",
    "mechanism": "mechanism reversible_step lands gas_reacs_prods CO -1 sites 1 initial 1 * 1 "
    "final 1 CO* 1 pre_expon 9 pe_ratio 1 activ_eng 0 end_reversible_step end_mechanism",
}


def run_scrap(page, text):
    Path("scrap.yaml").write_text(text, encoding="utf-8")
    keys = read_yaml(Path("scrap.yaml"))
    if "model" in keys:
        study = keys
    elif "sweep" in keys:
        study = {"experiment": "trajectories", "times": 1, "q": 16} | keys
        study["model"] = SYSTEM if "accelerate" in keys["sweep"] else MODEL
    elif "default-resources" in keys:
        profile = Path("workflow/profiles/slurm/config.yaml")
        profile.write_text(yaml.safe_dump(read_yaml(profile) | keys))
        return
    else:
        model = SYSTEM | OF_PAGE.get(page, {}) | keys
        study = {"experiment": "trajectories", "times": 1, "max_events": 1000, "model": model}
        study["initial"] = {"O": 0.1} if "processes" in keys and "species" not in keys else 0
    assert mlkmc.run(study).events.min() > 0


def run_command(line):
    words = shlex.split(line, comments=True)
    words = words[words[0] == "./run" :]
    if words[0] == "mlkmc":
        assert cli(*words[1:], *["--max-seconds", 0.4] * (words[1] == "run")) == 0
    elif words[0] == "snakemake":  # tests/workflow runs the graph itself, at small sizes
        in_a_shell(shlex.join([sys.executable, "-m", *words, "--dry-run"]))
    else:
        assert words == ["pytest"]


@pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
@pytest.mark.parametrize("page", PAGES)
def test_every_block_on_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init", ".") == 0
    (tmp_path / "model.xml").write_text(KMCOS)
    (tmp_path / "folder").mkdir()
    for name, text in ZACROS.items():
        (tmp_path / "folder" / f"{name}_input.dat").write_text(text)
    assert follow(ROOT / page, run_command, partial(run_scrap, page))
    for picture in re.findall(r"\(guides/(\w+\.png)\)", (ROOT / page).read_text(encoding="utf-8")):
        assert (tmp_path / picture).exists() or picture == "voltage.png"


def test_the_voltage_curve(tmp_path):
    pytest.importorskip("smol")
    in_a_shell(
        shlex.join(map(str, [sys.executable, ROOT / "examples/voltage.py", tmp_path / "v.png"]))
    )
    assert (tmp_path / "v.png").exists()


def test_the_contents_have_every_page():
    contents = (ROOT / "docs" / "contents.md").read_text(encoding="utf-8")
    missing = [
        page.name for page in (ROOT / "docs").glob("*.md") if f"({page.name})" not in contents
    ]
    assert missing == ["contents.md"]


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
