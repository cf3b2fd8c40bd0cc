"""Species on several sites, with clusters, exclusion, gases and charges, in every experiment."""

import math

import numpy as np
import pytest
import xarray as xr
import yaml
from mechanisms import keys_of, mechanism
from support import TOLERANCE, assert_mean

import mlkmc
from mlkmc import InputError, MasterEquation, System

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
DIMER = ["D.1", "D.2"]


def dimers(lattice="square", shape=(6, 6), **keys):
    processes = {"lands": {"before": ["empty"] * 2, "after": DIMER, "rate": 1.7, "reverse": True}}
    return System(
        lattice=lattice,
        shape=shape,
        species=["D"],
        denticity={"D": 2},
        **{"processes": processes} | keys,
    )


def test_snapshots_say_which_sites_are_partners():
    result = mlkmc.trajectories(dimers(monolayer=2), times=[1, 2], samples=2, snapshots=True)
    state, part, partner = (
        each.values.reshape(4, -1) for each in (result.state, result.part, result.partner)
    )
    assert ((part > 0) == (state == 1)).all()
    for own, other in zip(part, partner, strict=True):
        sites = np.flatnonzero(own)
        assert (other[other[sites]] == sites).all()
        assert (own[other[sites]] == 3 - own[sites]).all()
    particles = result.particles.sel(species="D")
    assert (particles == (result.part == 1).sum(["x", "y"])).all()
    xr.testing.assert_allclose(particles, result.coverage.sel(species="D") * 18)
    xr.testing.assert_allclose(particles / 72, result.monolayers.sel(species="D"))
    atoms = mlkmc.to_ase(result)[0]
    lengths = [atoms.get_distance(i, j, mic=True) for i, j in enumerate(atoms.arrays["partner"])]
    assert lengths == pytest.approx([1] * len(atoms))


def test_two_particles_side_by_side_never_swap_ends():
    leaves = {"before": DIMER, "after": ["empty"] * 2}
    system = dimers("chain", 4, processes={"leaves": leaves})
    result = mlkmc.trajectories(
        system, times=[0.7], initial={"D": [[0, 1], [3, 2]]}, samples=300, snapshots=True
    )
    state = result.state.values.reshape(-1, 4)
    assert (state[:, ::2] == state[:, 1::2]).all()
    assert_mean(state.mean(axis=1), math.exp(-0.7))


def test_a_run_goes_on_from_a_result_with_its_partners(tmp_path):
    system = dimers()
    first = mlkmc.steady_state(system, burn_in=3, t_max=1, samples=3, snapshots="last")
    first.to_netcdf(tmp_path / "first.nc")
    stored = xr.load_dataset(tmp_path / "first.nc")
    for start, wanted in ((stored, first), (first.state.isel(sample=2), first.isel(sample=[2]))):
        again = mlkmc.trajectories(system, times=[0], initial=start, snapshots=True).isel(time=0)
        for name in ("state", "part", "partner"):
            np.testing.assert_array_equal(again[name], wanted[name])
    with pytest.raises(InputError, match="which sites of D are partners"):
        mlkmc.trajectories(system, times=[0], initial=np.ones((6, 6)))


def test_a_study_sweeps_a_pressure_draws_and_is_continued(tmp_path):
    keys = keys_of(10) | {"shape": [6, 4]}
    sweep = {"model.gases.D.pressure": [0, 2.0]}
    study = {
        "experiment": "trajectories",
        "model": keys,
        "times": [1, 2],
        "snapshots": True,
        "sweep": sweep,
    }
    (tmp_path / "first.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    first = mlkmc.run(tmp_path / "first.yaml")
    assert first.particles.sel(species="D").sum(["sample", "time"]).astype(
        bool
    ).values.tolist() == [False, True]
    (drawn,) = mlkmc.plot(first.isel({"model.gases.D.pressure": 1}), variable="state").axes
    assert (
        len(drawn.collections[1].get_segments())
        == 2 * first.particles.sel(species="D").values[1, 0, -1]
    )
    first.to_netcdf(tmp_path / "stored.nc")
    again = mlkmc.run(
        study | {"times": [0], "initial": {"file": str(tmp_path / "stored.nc"), "sample": "all"}}
    )
    np.testing.assert_array_equal(again.partner.isel(time=0), first.partner.isel(time=-1))


def test_a_name_of_the_user_wins_over_ours():
    change = {"before": ["empty"], "after": ["any"]}
    system = System(lattice="chain", shape=8, species=["any"], processes={"p": change})
    result = mlkmc.trajectories(system, times=[50], observables={"particles": lambda state: -1})
    assert (result.particles.item(), result.monolayers.sel(species="any").item()) == (-1, 1)
    study = {
        "experiment": "trajectories",
        "model": system,
        "times": [1],
        "sweep": {"monolayers": {"few": {}}},
    }
    assert mlkmc.run(study).monolayers.values.tolist() == ["few"]


def test_a_particle_is_tracked_by_its_centre():
    """It slides by one site at the rate 1.3, either way."""
    slide = {
        "before": [*DIMER, "empty"],
        "after": ["empty", *DIMER],
        "bonds": ["1-2", "2-3"],
        "rate": 1.3,
        "reverse": True,
    }
    system = dimers("chain", 9, processes={"slide": slide})
    result = mlkmc.trajectories(
        system, times=[2], initial={"D": [[3, 4]]}, track=True, samples=12_000, energy=False
    )
    assert_mean(result.msd.sel(species="D").values.ravel(), 2 * 1.3 * 2)


@pytest.fixture(scope="module")
def solved():
    return MasterEquation(mechanism(1))  # it has charges, dimers, triplets and an exclusion


def test_exit_times(solved):
    keywords = {"threshold": 0.6, "species": "D"}
    times = mlkmc.exit_times(solved.model, t_max=1e4, samples=6000, **keywords).exit_time
    assert_mean(times.values, solved.mean_exit_time(**keywords))


@pytest.mark.parametrize("order", ["coverage", "largest_cluster"])
def test_rare_exit_times_and_their_paths(order):
    system = dimers("chain", 8, energies={"D": 3.1})
    threshold = 1 if order == "coverage" else 8
    result = mlkmc.rare_exit_times(system, threshold=threshold, order=order, paths=2, effort=100)
    miss = result.mean_exit_time_mean - MasterEquation(system).mean_exit_time(1)
    assert abs(miss) < 2 * TOLERANCE * result.mean_exit_time_stderr
    assert ((result.path_part > 0) == (result.path_state == 1)).all()


def test_a_hysteresis_in_a_pressure(solved):
    gases = dict(solved.model.gases) | {"D": {"pressure": "p", "mu": 0.29}}
    system = solved.model.replace(gases=gases, parameters={"p": 1})
    loop = mlkmc.hysteresis(
        system, parameter="p", values=[0, 1.31], burn_in=30, dwell=3000, snapshots=True
    )
    assert not loop.particles.sel(value=0, species="D").any()
    top = loop.sel(value=1.31)
    assert (
        abs(top.coverage - solved.stationary() @ solved.coverage) < TOLERANCE * top.coverage_error
    ).all()


def test_at_equilibrium_no_step_controls_a_coverage(solved):
    result = mlkmc.sensitivities(solved.model, burn_in=20, t_max=4000).isel(sample=0)
    assert (
        abs(result.coverage_sensitivity) < 1.5 * TOLERANCE * result.coverage_sensitivity_error
    ).all()
    assert result.fisher.item() > 0


def test_the_errors_of_ml():
    system = mechanism(28)  # a ring, with dimers and a power law
    exact, averaged = MasterEquation(system), MasterEquation(system, "ml", 3)
    loss = mlkmc.information_loss(system, q=3, burn_in=10, t_max=300, samples=8)
    assert_mean(loss.entropy_rate.values, averaged.entropy_rate(exact))
    error = mlkmc.weak_error(system, q=3, times=[1], samples=2000).sel(species="A", time=1)
    truth = (averaged.distribution(1) - exact.distribution(1)) @ exact.coverage[:, 1]
    assert_mean(error.coverage_error.values, truth)
