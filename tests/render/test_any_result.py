"""Whatever a user does to a result or a sweep, it is drawn, or refused before any work."""

import warnings

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
import yaml
from PIL import Image
from support import CALLS, cli

from mlkmc import InputError
from mlkmc.analysis.grid import kind_of
from mlkmc.analysis.statistics import statistics_of
from mlkmc.checks import plain_name
from mlkmc.render.standard import standard_figure
from mlkmc.render.summary import summary_table
from mlkmc.studies.inputs import Inputs
from mlkmc.studies.study import read_study

MODEL = {"shape": [4], "long": {"kind": "curie_weiss", "strength": 1}}
MORE = {"trajectories": {"times": list(range(8)), "structure_factor": True, "initial": [0, 1] * 2}}


def study_of(name, **keys):
    given = {"experiment": name, "model": MODEL, "method": "ml", "q": 2, "samples": 3}
    return given | CALLS[name] | MORE.get(name, {}) | keys


def result_of(folder, study):
    (folder / "s.yaml").write_text(yaml.safe_dump(study), encoding="utf-8")
    assert cli("run", folder / "s.yaml") == 0
    return xr.load_dataset(folder / "s.nc")


def is_drawn(result):
    try:
        statistics = statistics_of(result)
        summary_table(statistics).as_csv()
        standard_figure(statistics)
    except InputError:
        return False
    return True


@pytest.mark.parametrize("name", CALLS)
def test_selected_and_averaged_results(name, tmp_path):
    result = result_of(tmp_path, study_of(name, sweep={"model.beta": [1, 2]}))
    for dim in result.dims:
        kept = result.isel({dim: 0}), result.isel({dim: [-1]}), result.mean(dim, keep_attrs=True)
        drawn = list(map(is_drawn, kept))
        assert all(drawn) or dim in ("branch", "h"), dim
        assert not is_drawn(result.isel({dim: []}))
    essential, view = {*kind_of(result).essential} & {*result.data_vars}, kind_of(result).view
    for variable in list(result.data_vars)[:: 1 + 2 * (name == "sensitivities")]:  # it has many
        assert is_drawn(result.drop_vars(variable)) == (variable not in essential), variable
        if is_drawn(result[[variable]]):
            assert essential <= {variable} <= {*view.variables, "state"}
    statistics_of(result).to_netcdf(tmp_path / "means.nc")  # as the workflow keeps them
    assert is_drawn(xr.load_dataset(tmp_path / "means.nc"))
    assert is_drawn(result.transpose())
    assert not is_drawn(xr.concat([result, result], "repeat", data_vars="all"))


def test_an_average_has_its_values_and_no_intervals(tmp_path):
    result = result_of(tmp_path, study_of("trajectories"))
    table = summary_table(statistics_of(result.mean("sample", keep_attrs=True)))
    assert table.rows[0][0] == result.coverage[:, -1].mean()
    assert "no intervals" in table.notes[0]
    assert "over 2 samples" in summary_table(statistics_of(result.head(sample=2))).notes[0]


def test_stored_statistics_of_a_few_steady_states(tmp_path):
    result = result_of(tmp_path, study_of("steady_state", samples=2))
    statistics_of(result).to_netcdf(tmp_path / "means.nc")  # its attributes come back as NumPy's
    assert "2 samples" in summary_table(xr.load_dataset(tmp_path / "means.nc")).notes[0]


@pytest.mark.parametrize("name", CALLS)
def test_no_name_in_a_result_is_free_for_a_sweep(name, tmp_path):
    result = result_of(tmp_path, study_of(name, sweep={"case": {"a": {}, "b": {"q": 4}}}))
    names = {*result.variables, *statistics_of(result).variables, "field"} - {"case"}
    for taken in sorted(name for name in names if plain_name(name) == name):
        with pytest.raises(InputError):
            read_study(study_of(name, sweep={taken: {"a": {}}}), "", Inputs(tmp_path))


@pytest.mark.parametrize(
    "sweep",
    [
        {"energy": [True, False]},
        {"model.shape": [4, 8], "initial": [0]},
        {"case": {"a": {}, "b": {"model.shape": [4, 4], "initial": 0}}},
    ],
    ids=str,
)
def test_points_that_do_not_fit_one_dataset_are_refused(sweep, tmp_path):
    with pytest.raises(InputError, match="sweep"):
        read_study(study_of("trajectories", sweep=sweep), "", Inputs(tmp_path))


def test_the_users_own_style_stays_out_and_stays_theirs(tmp_path):
    result_of(tmp_path, study_of("exit_times"))
    assert cli("plot", tmp_path / "s.nc", "-o", tmp_path / "plain.png") == 0
    theirs = {"text.usetex": True, "axes.facecolor": "red", "savefig.bbox": "tight"}
    with mpl.rc_context(theirs):
        assert cli("plot", tmp_path / "s.nc") == 0
        assert mpl.rcParams["text.usetex"]
    np.testing.assert_array_equal(*(Image.open(tmp_path / n) for n in ("s.png", "plain.png")))


def test_letters_come_from_another_font_or_with_advice(tmp_path, monkeypatch, capsys):
    result_of(tmp_path, study_of("weak_error", title="⌖ 覆盖率"))
    shipped = [f"{mpl.get_data_path()}/fonts/ttf/STIXGeneral.ttf"]  # it has the first letter alone
    monkeypatch.setattr("matplotlib.font_manager.findSystemFonts", lambda: shipped)
    with warnings.catch_warnings(action="always"):
        assert cli("plot", tmp_path / "s.nc") == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "letters 率盖覆, so" in line
    assert "Noto Sans CJK" in line


@pytest.mark.parametrize("title", ["1.10", "no", "007", "1e3"])
def test_a_title_stays_as_typed(title, tmp_path):
    study = yaml.safe_dump(study_of("exit_times")) + f"title: {title}\n"
    (tmp_path / "s.yaml").write_text(study)
    assert cli("run", tmp_path / "s.yaml") == 0
    assert xr.load_dataset(tmp_path / "s.nc").title == title


@pytest.mark.parametrize("name", ["rare_exit_times", "sensitivities"])
def test_a_result_that_is_joined_from_several_pieces(name, tmp_path):
    result_of(tmp_path, study_of(name, samples=1))
    result = result_of(tmp_path, study_of(name))
    assert len(list(tmp_path.glob(".*.pieces/*/*.nc"))) == 2
    assert result.sizes["sample"] == 3
    assert is_drawn(result)
