"""No rounding moves a boundary in silence, and no answer depends on the units."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import mlkmc
from mlkmc import InputError, MasterEquation, Model, ResultWarning, tabulated, top_hat
from mlkmc.analysis.statistics import statistics_of
from mlkmc.models.order import exit_counts

CUT_OFF = [
    lambda radius: top_hat(1, radius),
    lambda radius: mlkmc.power_law(1, 3, radius),
    lambda radius: mlkmc.gaussian(1, 2, radius),
    lambda radius: tabulated([1, radius], [1, 2]),
    lambda radius: mlkmc.split(top_hat(1, radius), 1)[1] + mlkmc.nearest_neighbour(1),
]
pytestmark = pytest.mark.filterwarnings("error::mlkmc.ResultWarning")


@pytest.mark.parametrize("potential", CUT_OFF)
@pytest.mark.parametrize(
    ("radius", "sites"),
    [
        *((r, 8) for r in (1.414, 1.41421, np.float32(2**0.5), float(np.float32(2**0.5)), 1.5)),
        *((2.236, 20), (2.828, 24), (0.6 / 0.2, 28), (1.3, 4), (1.99, 8), (2.25, 20)),
    ],
)
def test_a_radius_has_the_shells_that_it_plainly_means(potential, radius, sites):
    assert Model((9, 9), potential(radius)).stencil.size == sites


@pytest.mark.parametrize("potential", CUT_OFF)
@pytest.mark.parametrize("radius", [1.4, 1.41, 2.2, 2.82, 1.99999])
def test_a_radius_that_may_mean_either_warns(potential, radius):
    with pytest.warns(ResultWarning, match="just leaves out"):
        model = Model((9, 9), potential(radius))
    with pytest.warns(ResultWarning, match="just leaves out"):
        assert "just leaves out" in mlkmc.trajectories(model, times=[0]).warning


def test_a_shell_that_the_lattice_lacks_is_no_matter():
    assert Model(9, top_hat(1, 1.41)).stencil.size == 2


@given(st.integers(2, 5000), st.floats(0, 1), st.sampled_from([float, np.float32]))
def test_a_threshold_of_whole_particles_means_those(sites, share, kind):
    count, model = round(share * sites), Model(sites)
    for threshold in (kind(count / sites), float(kind(count / sites))):
        assert exit_counts(model, threshold, 0.0, "up")[1] == count
        assert exit_counts(model, threshold, 1.0, "down")[0] == count


@pytest.mark.parametrize(
    ("threshold", "sites", "count"), [(0.667, 3, 2), (0.501, 8, 5), (0.7, 3, 3)]
)
def test_a_threshold_written_with_few_digits(threshold, sites, count):
    assert exit_counts(Model(sites), threshold, 0.0)[1] == count


def test_narrow_floats_are_the_decimals_that_they_print_as():
    result = mlkmc.trajectories(Model(4, h=np.float32(0.1)), times=np.float32([0.1, 0.3]))
    assert (result.attrs["h"], *result.time.values) == (0.1, 0.1, 0.3)


def test_minus_zero_is_zero():
    assert Model(2, top_hat(-0.0, 1), h=[-0.0, 1], d0=-0.0) == Model(
        2, top_hat(0, 1), h=[0, 1], d0=0
    )
    frozen = mlkmc.trajectories(Model(8, d0=-0.0), times=[-0.0, 1], initial=0.5)
    assert not frozen.events.any()
    fields = {"start": -0.3, "stop": 0.6, "count": 4}
    swept = mlkmc.hysteresis(Model(4), h=fields, burn_in=0, dwell=1).h.values
    assert list(map(str, swept)) == ["-0.3", "0.0", "0.3", "0.6"]


@pytest.mark.parametrize("method", ["ml_exact", "null_event", "ssa", "ml"])
@pytest.mark.parametrize(("second", "joule"), [(2.0**-50, 2.0**-70), (2.0**40, 2.0**30)])
def test_other_units_give_the_same_run(method, second, joule):
    def run(second, joule):
        potentials = mlkmc.nearest_neighbour(1.3 * joule), mlkmc.smooth(-1.7 * joule, 9)
        model = Model(64, *potentials, 0.3 * joule, 1 / joule, 0.9 / second, 0.7 / second)
        times = second * np.arange(9.0) ** 2
        return mlkmc.trajectories(model, method=method, q=4, times=times, samples=2)

    scaled = run(second, joule)
    np.testing.assert_array_equal(scaled.coverage, run(1, 1).coverage)
    assert "autocorrelation" not in statistics_of(scaled)  # the times are uneven


@pytest.mark.parametrize("second", [1e-15, 1e12])
def test_exact_answers_in_other_units(second):
    model = Model(6, long=mlkmc.curie_weiss(2.1), h=0.9)
    expected = MasterEquation(model).distribution(0.7) @ MasterEquation(model).coverage
    chain = mlkmc.BirthDeath.of(model.replace(d0=1 / second))
    assert chain.mean_coverage([0.7 * second]) == pytest.approx([expected], rel=1e-10)


def test_a_table_in_other_units_is_refused_or_doubted():
    nanometres = tabulated([0.25, 0.5, 0.9], [1, 1, 1])
    for potential in (nanometres, nanometres + top_hat(1, 2), mlkmc.split(nanometres, 2)[1]):
        with pytest.raises(InputError, match="no two sites"):
            Model(16, long=potential)
    with pytest.raises(InputError, match="no two sites"):
        Model(4, long=tabulated([5, 6], [0, 1]))
    for distances in ([0.3, 0.6, 0.9, 1.2], [2.75, 3.9, 5.5, 6.1]):
        with pytest.warns(ResultWarning, match="lattice spacings"):
            Model(16, long=tabulated(distances, [4, 3, 2, 1]))
    assert not Model(16, long=tabulated([1, 2], [0, 0])).stencil.size
