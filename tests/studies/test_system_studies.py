"""Systems have all that a Model has: workers, checkpoints, files, sweeps and figures."""

import csv

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from support import by_sample, cli, resumed_often
from systems import SYSTEMS, mixture

import mlkmc
from mlkmc.analysis.statistics import statistics_of
from mlkmc.render.standard import standard_figure

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
RAMP = {"times": [0, 0.7], "values": [1, 1.01]}
CALLS = {
    "exit_times": (SYSTEMS["plain"], {"threshold": 0.9, "species": "A", "t_max": 30}),
    "trajectories": (
        mixture("bep", "honeycomb", (3, 3), beta=RAMP),
        {"times": [0, 0.3, 1], "distances": [1], "snapshots": True, "track": True},
    ),
    "hysteresis": (
        SYSTEMS["kinds"],
        {"parameter": "beta", "values": [0.5, 1], "burn_in": 1, "dwell": 2, "snapshots": True},
    ),
    "steady_state": (SYSTEMS["by site"], {"burn_in": 1, "t_max": 9}),
    "sensitivities": (SYSTEMS["plain"], {"burn_in": 1, "t_max": 9}),
    "rare_exit_times": (
        mixture("glauber", shape=(5,), energies={"B": 2}),
        {"threshold": 4, "order": "largest_cluster", "species": "B", "effort": 10},
    ),
}
STUDY = """\
experiment: trajectories
model:
  lattice: honeycomb
  shape: [5, 4]
  species: [NO, ON, N, Y, CO, Co]
  parameters: {k: 1.3, K: 0.2}
  processes:
    NO: {before: [empty], after: [NO], rate: k}
    no: {before: [NO], after: [Co], rate: K}
    $x_1$ & 50%: {before: [Co, NO], after: [N, Y], at: [a, b], gas: {ON: 1}}
initial: {CO: 0.25}
times: [0, 1, 2]
snapshots: yes
samples: 3
sweep:
  model.parameters.K: [0, 0.7]
marks: {$half$: {coverage: 0.5}}
labels: {time: $t$ in µs}
"""


def call(name, **keywords):
    system, own = CALLS[name]
    return getattr(mlkmc, name)(system, **own | {"initial": {"A": 0.4}} | keywords)


@pytest.mark.parametrize("name", CALLS)
def test_workers_change_no_sample_and_a_result_survives_netcdf(name, tmp_path):
    many = call(name, samples=5, workers=3)
    xr.testing.assert_equal(by_sample(many).head(sample=2), by_sample(call(name, samples=2)))
    assert all(each.attrs["long_name"] and each.attrs["units"] for each in many.variables.values())
    many.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), many)
    assert standard_figure(statistics_of(many)).axes


@pytest.mark.parametrize("method", ["ml_exact", "ssa"])
@pytest.mark.parametrize("name", CALLS)
def test_a_checkpoint_resumes_bit_for_bit(name, method, tmp_path, monkeypatch):
    def run(**keywords):
        return call(name, method=method, samples=2, **keywords)

    xr.testing.assert_equal(*resumed_often(run, tmp_path / "saved", monkeypatch))


def test_names_stay_as_typed(tmp_path):
    (tmp_path / "s.yaml").write_text(STUDY)
    assert cli("run", tmp_path / "s.yaml") == 0
    result = xr.load_dataset(tmp_path / "s.nc")
    assert result.species.values.tolist() == ["empty", "NO", "ON", "N", "Y", "CO", "Co"]
    assert result.process.values.tolist() == ["NO", "no", "$x_1$ & 50%"]
    assert (result.coverage.sel(species="CO") == 0.25).all()
    made = result.occurrences.sel(process="no").sum(["sample", "time"])
    assert made[0] == 0 < made[1]
    for suffix in ("png", "gif", "csv", "tex"):
        assert cli("plot", tmp_path / "s.nc", "-o", tmp_path / f"s.{suffix}") == 0
    figure = standard_figure(statistics_of(result))
    assert figure.axes[0].get_xlabel() == r"\$t\$ in µs"
    assert figure.legends[-1].get_texts()[0].get_text() == r"\$half\$"
    assert Image.open(tmp_path / "s.gif").n_frames == 3
    assert "coverage of NO" in next(csv.reader((tmp_path / "s.csv").open()))


def test_a_run_continues_from_a_result():
    first = call("trajectories").isel(sample=0, time=-1)
    later = call("trajectories", initial=first.state).isel(sample=0, time=0)
    np.testing.assert_array_equal(later.state, first.state)


def test_a_sweep_over_a_misspelt_parameter_is_refused(tmp_path, capsys):
    (tmp_path / "s.yaml").write_text(STUDY.replace("parameters.K", "parameters.kk"))
    assert cli("run", tmp_path / "s.yaml") == 2
    assert "nothing depends on 'kk'" in capsys.readouterr().err


def test_show_prints_the_grid_and_the_rates_and_writes_nothing(tmp_path, capsys):
    (tmp_path / "s.yaml").write_text(STUDY)
    assert cli("show", tmp_path / "s.yaml") == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[1] == "model.parameters.K: 0.0, 0.7"
    assert lines[4].split() == ["NO", "empty", "->", "NO", "arrhenius", "2", "1.3"]
    assert len(list(tmp_path.iterdir())) == 1
