"""A result that was selected or averaged shows numbers, intervals and labels that are its own."""

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from support import CALLS, cli
from systems import change

import mlkmc
from mlkmc import InputError, Model, System
from mlkmc.analysis.statistics import statistics_of
from mlkmc.analysis.whole import usable

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
MODEL = Model(12, mlkmc.nearest_neighbour(1.3), h=1.1)
SURFACE = System(
    lattice="square",
    shape=[4, 4],
    species=["A", "B"],
    parameters={"k": 0.7, "d": 0.9},
    processes={
        "lands": change(".", "A", rate="k"),
        "turns": change("A", "B", rate="d"),
        "leaves": change("B", ".", rate=1.3, gas={"P": 1}),
    },
)


def half_width(statistics, name):
    return ((statistics[f"{name}_high"] - statistics[f"{name}_low"]) / 2).values


def by_scatter(values):
    count = values.sizes["sample"]
    return scipy.stats.t.ppf(0.975, count - 1) * values.std("sample", ddof=1).values / count**0.5


@pytest.mark.parametrize(
    ("name", "is_system"),
    [(name, False) for name in CALLS]
    + [(name, True) for name in ("steady_state", "sensitivities", "rare_exit_times")],
)
def test_a_whole_result_keeps_every_error(name, is_system):
    model, keys = (System.of(MODEL), {}) if is_system else (MODEL, {"method": "ml", "q": 2})
    result = getattr(mlkmc, name)(model, samples=2, **CALLS[name] | keys)
    assert set(usable(result)) == set(result)


def test_a_pooled_interval_goes_with_its_samples():
    result = mlkmc.rare_exit_times(MODEL, threshold=0.9, effort=20)
    assert statistics_of(result).mean_exit_time_low == result.mean_exit_time_low
    few = result.isel(sample=[0, 1, 2])
    np.testing.assert_allclose(
        half_width(statistics_of(few), "mean_exit_time"), by_scatter(few.mean_exit_time)
    )
    assert "mean_exit_time_low" not in statistics_of(result.isel(sample=0))


def test_errors_are_neither_summed_nor_averaged():
    study = {"experiment": "steady_state", "model": SURFACE, "burn_in": 1, "t_max": 30}
    result = mlkmc.run(study | {"samples": 3, "sweep": {"model.parameters.k": [0.3, 0.8]}})
    np.testing.assert_allclose(
        half_width(statistics_of(result.sum("species", keep_attrs=True)), "coverage"), 0, atol=1e-12
    )
    mean = result.mean("model.parameters.k", keep_attrs=True)
    np.testing.assert_allclose(
        half_width(statistics_of(mean), "turnover"), by_scatter(mean.turnover), rtol=0.01
    )  # but for what allows for events that were not seen
    with pytest.raises(InputError, match=r"'model\.parameters\.k'"):
        mlkmc.run(study | {"sweep": {"k": [1]}})


def test_responses_keep_their_names_and_lose_their_errors():
    result = mlkmc.sensitivities(SURFACE, burn_in=5, t_max=500, samples=2)
    whole = mlkmc.summary(result).set_index("quantity")
    one = mlkmc.summary(result.sel(step="turns")).set_index("quantity")
    name = "turnover_control of P by turns"
    assert one.loc[name].equals(whole.loc[name])
    mean = mlkmc.summary(averaged := result.mean("sample", keep_attrs=True)).set_index("quantity")
    assert mean.value[name] == whole.value[name]
    assert mean.loc[name].isna().sum() > whole.loc[name].isna().sum()
    assert mlkmc.plot(averaged).axes


def test_a_last_state_keeps_its_time():
    result = mlkmc.trajectories(MODEL, times=[1, 2, 4], samples=2, snapshots="last")
    assert {atoms.info["time"] for atoms in mlkmc.to_ase(result)} == {4}
    assert len(mlkmc.plot(result).axes) == len(mlkmc.plot(result.head(time=2)).axes) + 1
    mlkmc.trajectories(MODEL, times=[1], initial=result.sel(time=4))
    for early in (result.sel(time=1), result.head(time=2)):
        with pytest.raises(InputError, match="only at time 4"):
            mlkmc.to_ase(early)
        with pytest.raises(InputError, match="only at time 4"):
            mlkmc.trajectories(MODEL, times=[1], initial=early)
    with pytest.raises(InputError, match="only at time 4"):
        mlkmc.trajectories(MODEL, times=[1], initial=result.sel(time=1, sample=0).state)


def test_a_turnover_stays_in_the_middle_of_its_interval():
    heated = SURFACE.replace(temperature={"times": [0, 10], "values": [300, 400]})
    for system, middles in ((SURFACE, [4.5, 9.5]), (heated, [345, 395])):
        result = mlkmc.trajectories(system, times=range(11), samples=2)
        (axes,) = mlkmc.plot(result.sel(time=[5, 10]), variable="turnover").axes
        np.testing.assert_allclose(np.array(axes.lines[0].get_xdata(), float), middles)
    assert mlkmc.plot(result.sel(time=5), variable="turnover").axes


def test_a_species_keeps_its_colour():
    def colours(result):
        (legend,) = mlkmc.plot(result, variable="coverage").legends
        return {key.get_label(): to_rgba(key.get_color()) for key in legend.legend_handles}

    result = mlkmc.trajectories(SURFACE, times=[1, 2])
    assert colours(result.sel(species=["B", "A"])) == colours(result)


def test_joined_and_masked_results_are_refused():
    study = {"experiment": "exit_times", "model": MODEL, "threshold": 0.5, "t_max": 2, "samples": 9}
    one, swept = mlkmc.run(study), mlkmc.run(study | {"sweep": {"model.h": [-3, 1.1]}})
    joined = xr.concat([one, one], pd.Index([1, 2], name="h"), data_vars="all")
    for result in (joined, swept.where(swept.exit_time > 0.5), one.where(one.sample > 3)):
        with pytest.raises(InputError, match="masked"):
            mlkmc.summary(result)
    table = mlkmc.summary(swept.mean("model.h", keep_attrs=True))
    assert table.filter(like="exit_time").isna().all(axis=None)
    assert "censored" in table.attrs["notes"][1]


def test_results_share_axes():
    axes = Figure().subplots()
    for h in (0, 2):
        result = mlkmc.trajectories(MODEL.replace(h=h), times=[1, 2], samples=2)
        mlkmc.plot(result, axes, label=f"h = {h}")
    first, second = axes.get_legend().legend_handles
    assert [text.get_text() for text in axes.get_legend().texts] == ["h = 0", "h = 2"]
    assert first.get_linestyle() != second.get_linestyle()
    assert first.get_color() != second.get_color()
    axes.clear()
    mlkmc.plot(result, axes)
    assert len(axes.get_legend().texts) == 1


def test_an_empty_frame_declares_the_same_columns(tmp_path):
    study = {"experiment": "trajectories", "model": SURFACE, "times": [0, 5], "snapshots": True}
    mlkmc.run(study, tmp_path / "a.nc")
    assert cli("plot", tmp_path / "a.nc", "-o", tmp_path / "a.xyz") == 0
    words = (tmp_path / "a.xyz").read_text().split()
    empty, filled = (word for word in words if word.startswith("Properties"))
    assert empty == filled


def test_replace_keeps_the_other_parameters():
    assert SURFACE.replace(parameters={"k": 3}).parameters == {"k": 3, "d": 0.9}
