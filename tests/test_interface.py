"""mlkmc.run, plot, summary and to_ase, the signatures, and what a notebook shows."""

import inspect
import os
import subprocess
import sys

import ase.io
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from support import CALLS, MODELS, ROOT, by_sample, cli
from systems import change, mixture

import mlkmc
from mlkmc import InputError, Model, System
from mlkmc.experiments import EXPERIMENTS
from mlkmc.running.call import RuntimeKeywords
from mlkmc.studies.alone import study_in
from mlkmc.studies.store import Store

STUDY = {
    "experiment": "trajectories",
    "model": {"shape": 16, "long": {"kind": "top_hat", "strength": 1.3, "radius": 3}},
    "method": "ssa",
    "times": [0, 1, 2],
    "samples": 3,
    "sweep": {"model.h": [0.1, 0.4], "model.long.radius": [2, 3, 4]},
}


@pytest.fixture(scope="module")
def swept():
    return mlkmc.run(STUDY)


def test_a_dict_a_path_and_objects_give_the_numbers_of_the_command(swept, tmp_path):
    (path := tmp_path / "s.yaml").write_text(yaml.safe_dump(STUDY))
    assert cli("run", path) == cli("plot", tmp_path / "s.nc", "-o", tmp_path / "s.csv") == 0
    objects = {
        "model": Model(16, long=mlkmc.top_hat(1.3, 3)),
        "times": np.arange(3),
        "sweep": {"model.h": np.float32([0.1, 0.4]), "model.long.radius": range(2, 5)},
    }
    for result in (swept, mlkmc.run(str(path), workers=1), mlkmc.run(STUDY | objects)):
        xr.testing.assert_equal(by_sample(result), by_sample(xr.load_dataset(tmp_path / "s.nc")))
    table = mlkmc.summary(tmp_path / "s.nc")
    pd.testing.assert_frame_equal(table, pd.read_csv(tmp_path / "s.csv"))
    assert "3 samples" in table.attrs["notes"][0]


def test_a_system_is_swept_as_its_keys_are():
    keys = {"lattice": "chain", "shape": 5, "species": ["A"], "parameters": {"k": 1}}
    keys |= {"processes": {"in": change(".", "A", rate="k", reverse=True)}}
    keys |= {"interactions": [{"between": ["A", "A"], "shells": [0.3]}]}
    sweep = {"model.parameters.k": [1, 2], "model.interactions.0.shells.0": [0.1, 0.7]}
    study = {"experiment": "trajectories", "times": [3], "sweep": sweep}
    plain, built = (mlkmc.run(study | {"model": model}) for model in (keys, System(**keys)))
    xr.testing.assert_equal(by_sample(plain), by_sample(built))
    with pytest.raises(InputError, match=r"did you mean 'model\.parameters\.k'"):
        mlkmc.run(study | {"model": keys, "sweep": {"k": [1, 2]}})


def test_an_output_resumes_and_replaces_only_a_result(swept, tmp_path, monkeypatch):
    mlkmc.run(STUDY | {"samples": 2}, tmp_path / "a.nc")
    made, fill = [], Store.fill
    monkeypatch.setattr(Store, "fill", lambda *given: made.append(fill(*given)))
    xr.testing.assert_equal(by_sample(mlkmc.run(STUDY, tmp_path / "a.nc")), by_sample(swept))
    assert made == [6]
    (tmp_path / "mine.nc").write_text("notes")
    with pytest.raises(InputError, match="force=True"):
        mlkmc.run(STUDY, tmp_path / "mine.nc")
    assert (tmp_path / "mine.nc").read_text() == "notes"


def test_plot_leaves_matplotlib_alone_and_takes_axes(swept):
    before = dict(dict.items(mpl.rcParams))
    assert mlkmc.plot(swept)._repr_png_().startswith(b"\x89PNG")
    figure = Figure()
    left, right = figure.subplots(1, 2)
    point = swept.isel({"model.h": 0, "model.long.radius": 1})
    assert mlkmc.plot(point, right, variable="energy") is figure
    np.testing.assert_allclose(right.lines[0].get_xydata()[:, 1], point.energy.mean("sample"))
    assert not left.lines
    assert not figure.legends
    assert dict(dict.items(mpl.rcParams)) == before
    assert mlkmc.plot(point).get_suptitle().endswith("h = 0.1, long.radius = 3")
    assert len(mlkmc.plot(point[["coverage"]].mean("sample", keep_attrs=True)).axes) == 1
    for given, keys, advice in (
        (swept, {"variable": "enrgy"}, "did you mean 'energy'"),
        (swept, {"ax": figure}, "must be Matplotlib axes"),
        (swept.coverage, {}, "give the whole dataset"),
        (swept.drop_attrs(), {}, "keep_attrs"),
    ):
        with pytest.raises(InputError, match=advice):
            mlkmc.plot(given, **keys)


def test_two_keys_make_small_multiples_or_a_map(swept):
    multiples = mlkmc.plot(swept, variable="coverage").axes
    assert [axes.get_title() for axes in multiples] == ["h = 0.1", "h = 0.4"]
    assert multiples[0].get_ylim() == multiples[1].get_ylim()
    sweep = {"model.h": [0.4, 0.1, 0.2, 0.3, 0.5], "model.long.radius": [1, 2, 4, 8]}
    result = mlkmc.run(STUDY | {"times": [1], "sweep": sweep})
    (mesh,) = mlkmc.plot(result, variable="coverage").axes[0].findobj(QuadMesh)
    means = result.coverage.mean(("sample", "time")).sortby("model.h")
    np.testing.assert_allclose(mesh.get_array(), means.T)


def test_snapshots_come_back_from_extended_xyz(tmp_path):
    species = ["Na+", "CO top"]
    steps = {name: {"before": ["empty"], "after": [name], "reverse": True} for name in species}
    keys = {"lattice": "honeycomb", "shape": [3, 2], "periodic": [True, False], "spacing": 1.4}
    system = System(species=species, processes=steps, **keys)
    study = {"experiment": "trajectories", "model": system, "times": [0, 5], "snapshots": True}
    sweep = {"case": {'a "b"': {}, "c": {"model.spacing": 2}}}
    result = mlkmc.run(study | {"samples": 2, "sweep": sweep}, tmp_path / "s.nc")
    for _ in range(2):  # it knows its own file
        assert cli("plot", tmp_path / "s.nc", "-o", tmp_path / "s.xyz") == 0
    frames = ase.io.read(tmp_path / "s.xyz", ":")
    states = result.state.values.reshape(8, -1)
    for read, made, state in zip(frames, mlkmc.to_ase(result), states, strict=True):
        assert read.get_tags().tolist() == state[state > 0].tolist()
        assert read.get_chemical_symbols() == [("Na", "X")[n - 1] for n in state[state > 0]]
        assert read.arrays["name"].tolist() == [("Na+", "CO_top")[n - 1] for n in state[state > 0]]
        np.testing.assert_allclose(read.positions, made.positions, atol=1e-7)
        assert read.pbc.tolist() == [True, False, False]
        assert made.info.items() <= read.info.items()
    assert [frames[i].info["time"] for i in (0, 1)] == [0, 5]
    full = result.assign(state=result.state.copy(data=np.ones_like(result.state)))
    for index, spacing in ((0, 1.4), (-1, 2)):
        atoms = mlkmc.to_ase(full, symbols={"Na+": "K"})[index]
        assert atoms.get_chemical_formula() == "K12"
        np.testing.assert_allclose(np.sort(atoms.get_all_distances(mic=True))[:, 1], spacing)


def test_a_model_as_atoms(swept):
    start = np.arange(12).reshape(4, 3) == 7
    result = mlkmc.trajectories(Model((4, 3)), times=[0], initial=start, snapshots="last")
    (atoms,) = mlkmc.to_ase(result)
    assert atoms.positions.tolist() == [[2, 1, 0]]
    assert atoms.cell.lengths().tolist() == [4, 3, 1]
    for given, advice in ((swept, "no snapshots"), (result.mean("x", keep_attrs=True), "averaged")):
        with pytest.raises(InputError, match=advice):
            mlkmc.to_ase(given)


@pytest.mark.parametrize("name", CALLS)
def test_a_signature_has_every_key_with_its_default_and_its_meaning(name):
    function = getattr(mlkmc, name)
    _, *keywords = inspect.signature(function).parameters.values()
    fields = EXPERIMENTS[name].keywords.model_fields | RuntimeKeywords.model_fields
    assert {each.name for each in keywords} == set(fields)
    for each in keywords:
        field = fields[each.name]
        assert f"\n{each.name}\n    {field.description}" in function.__doc__
        assert field.is_required() == (each.default is each.empty)
        if not field.is_required() and each.name != "samples":
            assert each.default == field.default or (each.default is None and not field.default)
    with pytest.raises(InputError, match="did you mean 'samples'"):
        function(Model(4), sample=3, **CALLS[name])


@pytest.mark.parametrize("kind", [Model, System])
def test_a_model_has_its_keys_in_its_signature(kind):
    assert set(inspect.signature(kind.__init__).parameters) == {
        "self",
        "unknown",
        *kind.model_fields,
    }
    assert all(f"\n{name}\n" in kind.__doc__ for name in kind.model_fields)


def test_models_show_themselves_and_names_stay_text():
    for model, _ in MODELS.values():
        assert "desorption" in model.replace(diffusion=1)._repr_html_()
    for name in ("electrolyte", "vacancy", "desorption"):
        system = study_in(ROOT / "examples" / f"{name}.yaml").points[0].model
        assert all(word in system._repr_html_() for word in ("<img", *system.processes))
    system = mixture("bep").replace(processes={"<b>$x$": change(".", "A")})
    assert "&lt;b&gt;<span>$</span>x" in system._repr_html_()


def test_a_bar_shows_where_it_is_asked_for(capsys):
    for progress in (True, None, False):
        mlkmc.trajectories(Model(4), times=[1], progress=progress)
        assert ("to go" in capsys.readouterr().err) == bool(progress)


def test_the_import_is_light_and_only_the_first_call_says_that_it_compiles(tmp_path):
    code = """import sys, mlkmc
assert not {"numpy", "pydantic"} & set(sys.modules)
mlkmc.exit_times(mlkmc.Model(4), threshold=0.5, t_max=99)"""
    said = [
        subprocess.check_output(
            [sys.executable, "-c", code],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            stderr=subprocess.STDOUT,
        )
        for _ in range(2)
    ]
    assert [each.count(b"compiling") for each in said] == [1, 0]
    assert {path.name.split(".")[-1] for path in tmp_path.glob("mlkmc/*/*")} == {
        "Engine",
        "fill_at_random",
    }
