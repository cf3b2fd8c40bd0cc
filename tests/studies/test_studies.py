"""Study files through the command line: as people write them, and as they get them wrong."""

import csv
import json
import shutil

import jsonschema
import numpy as np
import pytest
import xarray as xr
import yaml
from PIL import Image
from support import ROOT

import mlkmc
from mlkmc.cli import main
from mlkmc.experiments import EXPERIMENTS
from mlkmc.formats.yaml import read_yaml
from mlkmc.models.system.records import Process, Term
from mlkmc.running import result as simulation
from mlkmc.studies.models import MODEL_KEYS
from mlkmc.studies.schema import json_schema
from mlkmc.studies.study import STUDY_KEYS

STUDY = """\
# Größe
experiment: exit_times
model:
  shape: [64]
  short: {kind: nearest_neighbour, strength: 1.5}
  long: {kind: tabulated, file: table.csv}
  h: 0.5
method: ml
q: 8
threshold: 0.7
t_max: 100
samples: 10
seed: 1
"""
TABLE = "distance,weight\n1,0.25\n2.5,0.125\n6,-0.01\n"
SWEEP = "sweep:\n  method: [ml, ssa]\n  model.h: [0.5, 0.25]\n"


@pytest.fixture
def run(tmp_path):
    folder = tmp_path / "my studies"
    folder.mkdir()

    def run(study=STUDY, table=TABLE, status=0):
        for name, text in (("study.yaml", study), ("table.csv", table)):
            (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
        assert main(["run", str(folder / "study.yaml"), "-o", str(folder / "out.nc")]) == status
        return None if status else xr.load_dataset(folder / "out.nc")

    run.folder = folder
    return run


def library_result(h=0.5, **keywords):
    long = mlkmc.tabulated([1, 2.5, 6], [0.25, 0.125, -0.01])
    model = mlkmc.Model(64, mlkmc.nearest_neighbour(1.5), long, h=h)
    given = {"method": "ml", "q": 8, "threshold": 0.7, "t_max": 100, "samples": 10, "seed": 1}
    return mlkmc.exit_times(model, **given | keywords)


@pytest.mark.parametrize(
    "study",
    [
        STUDY,
        *(STUDY.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("\n", "\r"),
        STUDY.replace(": ", ":\u00a0"),
        STUDY.replace("samples: 10", "samples: 1e1").replace("100", "1E2"),
        STUDY.replace("samples: 10", "Samples: '10'").replace("q: 8", "q: 08"),
        STUDY.replace("[64]", "64"),
        STUDY.replace("nearest_neighbour", "Nearest-Neighbor").replace(": ml", ": ML-KMC"),
        STUDY.replace("table.csv", "'.\\table.csv'"),
        STUDY + "---\n",
    ],
    ids=range(15),
)
def test_study_as_people_write_it(run, study):
    xr.testing.assert_equal(run(study), library_result())


@pytest.mark.parametrize(
    "table",
    [
        TABLE.encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ","),
        "sep=;\r\nPotential 2;\r\n;\r\n" + TABLE.replace(",", ";").replace(".", ",") + ";\n\n",
        TABLE.replace(",", "\t"),
        TABLE.replace(",", "   "),
        'Weight (eV),note,Distance\n"-0,01",far,6\n"0,25",,1\n"0,125",,"2,5"\n',
        "1, 2.5e-1\n\n2.5, .125\n6, −0.01\n",
    ],
    ids=range(7),
)
def test_table_as_spreadsheets_save_it(run, table):
    xr.testing.assert_equal(run(table=table), library_result())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("distance,weight\n1,0,25\n2,0,125\n", "decimal commas"),
        ("distance;weight\n1;0,25\n1.000;0,1\n", "line 3: '1.000'"),
        ("distance,weight\n1,abc\n2,0.1\n", "line 2: 'abc'"),
        ("distance,weight\n1,0.2\n2,\n", "line 3: an empty cell"),
        ("distance,weight\n#N/A,0.2\n2,0.1\n", "line 2: '#N/A'"),
        ("weight,r\n0.2,1\n0.1,2\n", "name the columns"),
        ("", "is empty"),
    ],
)
def test_ambiguous_table(run, capsys, table, message):
    run(table=table, status=2)
    assert message in (error := capsys.readouterr().err)
    assert "table.csv" in error


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("threshold", "treshold", "treshold: unknown key; did you mean 'threshold'?"),
        ("strength", "strenght", "model.short.strenght: unknown key; did you mean 'strength'?"),
        ("seed: 1", "seed: 1\nseed: 2", "seed: this key is given twice"),
        ("seed: 1", "seed: 1\nSeed: 2", "Seed: this key is given twice"),
        ("method: ml", "method: null", "method: has no value (YAML reads null as nothing); write"),
        ("q: 8", "q: 7", "q: 7 does not divide the lattice (64,); these do: 1, 2, 4, 8, 16"),
        ("h: 0.5", "h: .nan", "model.h: must be finite"),
        ("h: 0.5", "h: 0,5", "model.h: must be a number; got '0,5'; write a decimal point"),
        ("h: 0.5", "h: 900", "model: the rates overflow"),
        ("h: 0.5", "h: none.csv", "model.h: there is no file 'none.csv'"),
        ("0.7", "99", "threshold: must be less than or equal to 1; got 99"),
        ("seed: 1", f"initial: {[0] * 63 + [2]}", "initial: a site is 0 or 1, but site [63] is 2"),
        ("[64]", "[100000, 100000]", "model.shape: has 10,000,000,000 sites"),
        ("samples: 10", "samples: 1e12", "samples: the result would take"),
        ("samples: 10", "samples: true", "samples: must be a number"),
        ("t_max: 100\n", "", "t_max: this key is required"),
        ("  h:", "\th:", "line 7 is not YAML: use spaces"),
        ("seed: 1", "sweep: {h: [1, 2]}", "sweep.h: unknown key; did you mean 'model.h'?"),
        ("seed: 1", "sweep: {q: [2, 2.0]}", "sweep.q: lists the same value twice"),
        ("seed: 1", "sweep: {samples: [1, 2]}", "sweep.samples: cannot be swept"),
        ("seed: 1", "sweep: {model.h: {stop: 1, count: 2e5}}", "sweep: has 200,000 grid points"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(run, capsys, old, new, message):
    run(STUDY.replace(old, new), status=2)
    (line,) = capsys.readouterr().err.splitlines()
    assert f"study.yaml: {message}" in line
    assert sorted(path.name for path in run.folder.iterdir()) == ["study.yaml", "table.csv"]


def test_more_samples_or_values_compute_only_what_is_new(run, monkeypatch):
    first, simulate, computed = run(STUDY + SWEEP), simulation.simulate, []
    assert first.exit_time.dims == ("method", "model.h", "sample")

    def spy(model, options, samples, runtime):
        computed.append((model.h, samples))
        return simulate(model, options, samples, runtime)

    monkeypatch.setattr(simulation, "simulate", spy)
    second = run(STUDY.replace("samples: 10", "samples: 13") + SWEEP.replace("[0.5", "[0, 0.5"))
    assert computed == [(0, range(13)), (0.5, range(10, 13)), (0.25, range(10, 13))] * 2
    xr.testing.assert_equal(second.exit_time.sel(first.coords), first.exit_time)
    shutil.rmtree(run.folder / ".out.nc.pieces")
    afresh = run(STUDY.replace("samples: 10", "samples: 13") + SWEEP.replace("[0.5", "[0, 0.5"))
    xr.testing.assert_equal(afresh.exit_time, second.exit_time)


def test_field_and_start_from_files_and_an_earlier_result(run):
    field = np.linspace(0, 1, 64)
    (run.folder / "field.csv").write_text("h\n" + "\n".join(map(str, field)))
    earlier = mlkmc.trajectories(mlkmc.Model(64), times=[0.1, 0.5], snapshots=True, samples=2)
    earlier.to_netcdf(run.folder / "earlier run.nc")
    start = earlier.state[1, -1]
    np.save(run.folder / "start.npy", start)
    for name, initial in {
        "{file: earlier run.nc, sample: 1}": start,
        "start.npy": start.values,
    }.items():
        result = run(STUDY.replace("h: 0.5", "h: field.csv") + f"initial: {name}\n")
        xr.testing.assert_equal(result, library_result(field, initial=initial))


def test_a_failed_write_or_an_open_result_destroys_nothing(run, monkeypatch, capsys):
    before = run()
    with xr.open_dataset(run.folder / "out.nc") as notebook:
        assert run(STUDY.replace("seed: 1", "seed: 2")).attrs["seed"] == 2
        xr.testing.assert_equal(notebook.exit_time, before.exit_time)
    kept = (run.folder / "out.nc").read_bytes()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    run(status=1)
    assert "No space left" in capsys.readouterr().err
    assert (run.folder / "out.nc").read_bytes() == kept
    assert not list(run.folder.rglob("*.partial"))


def test_labels_stay_text(run):
    label = r"=1+1 | $\bad{ 50% _x_ <b>"
    run(STUDY + f"title: '{label}'\nsweep:\n  case:\n    '{label}': {{q: 4}}\n    other:\n")
    for suffix in (".png", ".md", ".tex", ".csv"):
        assert main(["plot", str(run.folder / "out.nc"), "-o", str(run.folder / f"o{suffix}")]) == 0
    assert r"| =1+1 \| \$\\bad{ 50% \_x\_ \<b\> |" in (run.folder / "o.md").read_text()
    assert r"\$\textbackslash{}bad\{ 50\% \_x\_" in (run.folder / "o.tex").read_text()
    assert list(csv.reader((run.folder / "o.csv").open()))[1][0] == "'" + label


SMALL = "model: {shape: 4, long: {kind: smooth, strength: 1, radius: 4}}\nq: 4\nsamples: 2\n"


@pytest.mark.parametrize(
    "study",
    [
        "experiment: exit_times\nthreshold: 1\nt_max: 0.01",
        "experiment: exit_times\nthreshold: 0.5\nt_max: 9\nmethod: cgmc",
        "experiment: exit_times\nthreshold: 0.5\nt_max: 9\nmethod: cgmc\nsweep: {q: [2, 4]}",
        "experiment: trajectories\ntimes: 1\nsnapshots: last\nsweep: {model.reaction: [0, 1]}",
        "experiment: trajectories\ntimes: [1, 2]\nsweep: {model.h: {stop: 1, count: 14}}",
        "experiment: hysteresis\nh: [0, 1]\nburn_in: 0\ndwell: 1\n"
        "sweep: {model.shape: [8, [4, 4]]}",
        "experiment: information_loss\nburn_in: 0\nt_max: 1",
        "experiment: weak_error\ntimes: [1, 2]\nsweep: {q: [2, [2, 4]]}",
        "experiment: path_entropy\nburn_in: 0\ntimes: [1, 2]\nsweep: {model.shape: [4, 8]}",
        "experiment: trajectories\ntimes: 1\nmethod: ml\ntolerance: 1e-3\nsweep: {q: [auto, 2]}",
        "experiment: trajectories\ntimes: 1\nsweep: {model.long: [null, {kind: curie_weiss, "
        "strength: 1}], seed: [1, 2]}",
    ],
    ids=range(11),
)
def test_any_experiment_and_sweep_has_a_figure(run, study):
    run(SMALL + study)
    assert main(["plot", str(run.folder / "out.nc")]) == 0
    assert np.asarray(Image.open(run.folder / "out.png")).std() > 5


@pytest.mark.parametrize(
    "example", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda p: p.stem
)
def test_example(example, tmp_path):
    study = read_yaml(example)
    jsonschema.validate(study, json_schema())
    shorter = {
        "stripes": {"times": [3], "sweep": {"model.parameters.delta": [1, 2]}},
        "electrolyte": {"times": [1, 2, 3, 4]},
        "ceria": {"samples": 1, "sweep": {"model.parameters.x": [0.02, 0.1]}},
        "formate": {"samples": 10},
    }.get(example.stem)
    if less := {"steady_state": 50, "sensitivities": 1000}.get(study["experiment"]):
        shorter = {key: study[key] / less for key in ("burn_in", "t_max") if key in study}
        shorter = shorter or {"max_events": 2e5}
    if example.stem == "nucleation":
        shorter = {"threshold": 20, "effort": 10, "samples": 2}
    if shorter:  # these take a minute in full
        study |= shorter
        shutil.copy(ROOT / "examples" / "platinum.xyz", tmp_path)
        (example := tmp_path / example.name).write_text(yaml.safe_dump(study))
    result = tmp_path / "result.nc"
    assert main(["run", str(example), "-o", str(result)]) == 0
    picture = tmp_path / ("figure.gif" if example.stem == "patterns" else "figure.png")
    assert main(["plot", str(result), "-o", str(picture)]) == 0
    assert Image.open(picture).n_frames == (21 if example.stem == "patterns" else 1)


def test_the_shipped_schema_is_current_and_fits_the_configs():
    schema = json.loads((ROOT / "config" / "schema.json").read_text())
    assert schema == json_schema(), "run: mlkmc schema > config/schema.json"
    for name in ("config.yaml", "quick.yaml"):
        jsonschema.validate(yaml.safe_load((ROOT / "config" / name).read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"experiment": "exit_times", "treshold": 1}, schema)


def test_the_reference_lists_every_key():
    pages = ("reference.md", "systems.md", "patterns.md")
    reference = "".join((ROOT / "docs" / page).read_text() for page in pages)
    keys = {
        *(key for record in (mlkmc.System, Process, Term) for key in record.model_fields),
        *STUDY_KEYS,
        *MODEL_KEYS,
        *(key for kind in EXPERIMENTS.values() for key in kind.keywords.model_fields),
    }
    assert not [key for key in keys if f"`{key}`" not in reference]


def test_a_dataset_of_format_1_still_opens(tmp_path):
    old = ROOT / "tests" / "released" / "format_1.nc"
    assert main(["plot", str(old), "-o", str(tmp_path / "table.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "table.csv").open()))
    expected = xr.load_dataset(old).exit_time.mean("sample").values.ravel()
    assert [float(row["exit_time"]) for row in rows] == pytest.approx(expected)
