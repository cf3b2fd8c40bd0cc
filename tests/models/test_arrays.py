"""Every array that we take keeps its labels, and has no missing value."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import mlkmc
from mlkmc import BirthDeath, InputError, MasterEquation, Model

GRID = np.arange(9.0).reshape(3, 3) ** 2
MASKED = np.ma.masked_array([0, 1, 1, 0], [False, True, False, False])
TIMES = np.ma.masked_array([1, 2, 3], [False, True, False])
RING = Model(4)


@given(st.permutations("xyz"), st.permutations(range(3)))
def test_any_order_of_axes_and_labels_gives_the_same_field(axes, rows):
    values = np.arange(27.0).reshape(3, 3, 3)
    field = xr.DataArray(values, dict.fromkeys("xyz", 0.25 * np.arange(3)), tuple("xyz"))
    shuffled = field.isel({axes[0]: list(rows)}).transpose(*axes).expand_dims(time=[7])
    np.testing.assert_array_equal(Model((3, 3, 3), h=shuffled).h, values)


def test_pandas_labels_count():
    frame = pd.DataFrame(GRID).rename_axis(index="x", columns="y")
    for field in (frame.T, frame.iloc[::-1], frame.stack().iloc[::-1], frame.T.stack()):
        np.testing.assert_array_equal(Model((3, 3), h=field).h, GRID)
    distance, weight = pd.Series([1, 2], ["a", "b"]), pd.Series([0.3, 0.7], ["b", "a"])
    assert mlkmc.tabulated(distance, weight).weight == (0.7, 0.3)


def test_other_axes_are_taken_in_order_with_a_word_if_their_labels_are_not():
    np.testing.assert_array_equal(Model((3, 3), h=xr.DataArray(GRID, dims=("b", "a"))).h, GRID)
    with pytest.warns(mlkmc.ResultWarning, match="out of order"):
        assert Model(3, h=pd.Series([5, 6, 7], [2, 0, 1])).h.tolist() == [5, 6, 7]


def test_the_solver_reads_a_start_by_name():
    start = xr.DataArray([[1, 1], [0, 0]], dims=("x", "y"))
    solver = MasterEquation(Model((2, 2)))
    np.testing.assert_array_equal(solver.states[solver.distribution(0, start.T).argmax()], start)


@pytest.mark.parametrize("labels", [[0, 1, 1], [0, 1, 3]], ids=str)
def test_labels_that_miss_a_site_are_refused(labels):
    with pytest.raises(InputError, match="repeat or leave gaps"):
        Model(3, h=xr.DataArray([1, 2, 3], {"x": labels}, "x"))


@pytest.mark.parametrize(
    "call",
    [
        lambda: Model(4, h=MASKED),
        lambda: Model((2, 4), h=[MASKED, MASKED]),
        lambda: Model(4, h=list(MASKED)),
        lambda: Model(4, h=xr.DataArray([0, -9, 0, 0], attrs={"_FillValue": -9})),
        lambda: Model(4, beta=MASKED[1]),
        lambda: Model(TIMES),
        lambda: mlkmc.tabulated(TIMES, [1, 1, 1]),
        lambda: mlkmc.tabulated([1, 2, 3], TIMES),
        lambda: mlkmc.trajectories(RING, times=TIMES),
        lambda: mlkmc.trajectories(RING, times=[1], distances=TIMES),
        lambda: mlkmc.trajectories(RING, times=[1], initial=MASKED),
        lambda: mlkmc.hysteresis(RING, h=TIMES, burn_in=0, dwell=1),
        lambda: mlkmc.a_priori_bounds(RING, TIMES[:2]),
        lambda: MasterEquation(RING).distribution(1, MASKED),
        lambda: MasterEquation(RING).mean_exit_time(MASKED[1]),
        lambda: BirthDeath.of(RING).mean_coverage(TIMES),
        lambda: mlkmc.onsager_pair(MASKED[1]),
    ],
)
def test_missing_values_are_refused(call):
    with pytest.raises(InputError, match=r"masked|missing"):
        call()


def test_a_netcdf_variable_with_holes_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "field.nc", "w") as file:
        file.createDimension("x", 4)
        file.createVariable("h", "f8", "x")[:] = MASKED
        with pytest.raises(InputError, match="masked"):
            Model(4, h=file["h"])
    assert Model(4, h=np.ma.masked_array([0, 1, 1, 0])) == Model(4, h=[0, 1, 1, 0])
