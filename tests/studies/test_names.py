"""A user's names come back as they were written, and two never become one."""

import ase.io
import pytest
import xarray as xr
from matplotlib.legend import Legend
from support import cli

import mlkmc
from mlkmc import InputError

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
ANGSTROM, A_RING = "\u212b", "\u00c5"  # NetCDF stores the first as the second


def study(*names, species=("A",), **keys):
    processes = {
        name: {"before": ["empty"], "after": [species[i % len(species)]]}
        for i, name in enumerate(names)
    }
    model = {"lattice": "chain", "shape": [9], "species": list(species), "processes": processes}
    return {"experiment": "trajectories", "model": model, "times": [9], "samples": 2} | keys


def frames_of(given, folder):
    mlkmc.run(given | {"snapshots": True}, folder / "r.nc")
    assert cli("plot", folder / "r.nc", "-o", folder / "r.xyz") == 0
    return ase.io.read(folder / "r.xyz", ":")


@pytest.mark.parametrize("name", ["0.5 O2", "a.rate", f"hop 3 {ANGSTROM}", "CO-ads", "1"])
def test_any_process_can_be_swept(name, tmp_path):
    given = study(name, "a", sweep={f"model.processes.{name}.rate": [0, 50]})
    mlkmc.run(given, tmp_path / "r.nc")
    occurrences = xr.load_dataset(tmp_path / "r.nc").occurrences.sel(process=name)
    assert occurrences.any(["sample", "time"]).values.tolist() == [False, True]


def test_two_swept_names_that_would_be_stored_as_one_are_refused():
    sweep = {f"model.processes.{name}.rate": [1, 2] for name in (ANGSTROM, A_RING)}
    with pytest.raises(InputError):
        mlkmc.run(study(ANGSTROM, A_RING, sweep=sweep))


def test_the_labels_of_cases_stay_text_in_xyz(tmp_path):
    labels = ["012", "F", "1 2 3", "1e3", 'a "b"', "x=y", "a\\b", "plain"]
    frames = frames_of(
        study("p", samples=1, sweep={"case": {each: {} for each in labels}}), tmp_path
    )
    assert [frame.info["case"] for frame in frames] == labels


@pytest.mark.parametrize("dim", ["stress", "forces", "pbc"])
def test_a_sweep_may_have_a_name_that_ase_uses(dim, tmp_path):
    frames = frames_of(study("p", samples=1, sweep={dim: {"low": {}, "high": {}}}), tmp_path)
    assert [frame.info[f"sweep.{dim}"] for frame in frames] == ["low", "high"]


def test_species_stay_distinct_in_xyz(tmp_path):
    given = study("p", "q", "r", species=["CO top", "CO_top", "CO%20top"])
    given["model"]["shape"] = [60]
    assert len(set(frames_of(given, tmp_path)[0].arrays["name"])) == 3


def test_a_key_that_is_given_twice_in_a_merge_is_refused(tmp_path, capsys):
    text = "experiment: exit_times\nmodel: {shape: 8}\nt_max: 5\n<<: {threshold: 0.3, threshold: 1}"
    (tmp_path / "s.yaml").write_text(text)
    assert cli("show", tmp_path / "s.yaml") == 2
    assert "twice" in capsys.readouterr().err


def test_a_table_may_have_a_column_of_notes(tmp_path):
    (tmp_path / "e.csv").write_text(
        "x,energy,source\n" + "".join(f"{x},0.{x},DFT\n" for x in range(9))
    )
    given = study("p", times=[99])
    given["model"]["energies"] = {"A": {"file": str(tmp_path / "e.csv")}}
    assert mlkmc.run(given).energy[0, 0] == pytest.approx(0.4)


def test_the_legend_of_many_species_fits_its_figure():
    names = [f"species {number}" for number in range(40)]
    figure = mlkmc.plot(mlkmc.run(study(*names, species=names, snapshots=True)))
    figure.draw_without_rendering()
    legends = figure.findobj(Legend)
    assert legends
    for box in (legend.get_window_extent() for legend in legends):
        assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
        assert 0 <= box.y0 < box.y1 <= figure.bbox.y1
