"""Diffusion and conduction, where they are known exactly."""

import numpy as np
import pytest
import scipy
from scipy import constants as si
from support import assert_mean
from systems import change

import mlkmc
from mlkmc.analysis.arrhenius import all_fits
from mlkmc.analysis.measures import half_width
from mlkmc.analysis.statistics import statistics_of

HOP = {"hop": change("A.", ".A", rate=0.83, law="metropolis")}
FREE = {"species": ["A"], "charges": {"A": -2}, "bjerrum_length": 0, "processes": HOP}


def run(system, coverage, stop, samples):
    keywords = {"initial": {"A": coverage}, "track": True, "energy": False, "samples": samples}
    return mlkmc.trajectories(system, times=np.linspace(0, stop, 41), **keywords)


@pytest.mark.parametrize("periodic", [True, [True, False]], ids=["sheet", "strip"])
def test_the_centre_of_an_exclusion_process_diffuses_freely(periodic):
    system = mlkmc.System(lattice="square", spacing=1.3, shape=(8, 5), periodic=periodic, **FREE)
    result, expected = run(system, 0.4, 40, 600), 0.83 * 1.3**2 * 24 / 39
    assert_mean(result.charge_diffusion, expected)
    assert_mean(result.conductivity, expected * 4 * 0.4 / 1.3**2)
    assert result.charge_diffusion.std() / 600**0.5 < 0.0125 * expected
    for name in ("charge_diffusion", "conductivity", "tracer_diffusion"):
        values, errors = (
            result[each].values.reshape(600, -1)[:, -1] for each in (name, f"{name}_error")
        )
        # Among so few particles, the tracer's error is about 12% too wide.
        stated = np.sqrt((errors**2).mean()) / (1.12 if name == "tracer_diffusion" else 1)
        assert stated == pytest.approx(values.std(), rel=0.15)


def test_the_haven_ratio_of_one_vacancy_is_the_correlation_factor():
    result = run(mlkmc.System(lattice="cubic", shape=(10, 10, 10), **FREE), 0.999, 1200, 300)
    assert_mean(result.haven_ratio, 0.65311, extra_error=0.001)  # the lattice is finite
    assert result.haven_ratio.std() / 300**0.5 < 0.0125 * 0.65


def test_one_ion_obeys_nernst_and_einstein_in_siemens():
    keys = FREE | {"bjerrum_length": None, "permittivity": 11, "temperature": 730}
    system = mlkmc.System(lattice="cubic", spacing=2.7, shape=(4, 4, 4), **keys)
    result, diffusion = run(system, 1 / 64, 10, 200), 0.83 * 2.7e-10**2
    expected = (2 * si.e) ** 2 * diffusion / (si.k * 730 * (4 * 2.7e-10) ** 3)
    assert result.conductivity.units == "S/m"
    assert_mean(result.conductivity, expected)
    assert_mean(result.tracer_diffusion.sel(species="A"), diffusion * 1e20)


def test_particles_that_come_and_go_have_no_coefficients():
    keys = FREE | {"processes": HOP | {"lands": change(".", "A")}}
    result = run(mlkmc.System(lattice="square", shape=(4, 4), **keys), 0.5, 1, 1)
    assert {"msd", "tracer_diffusion", "conductivity"} & set(result) == {"msd"}


def test_only_the_periodic_axes_count():
    keys = {"shape": (400, 30), "periodic": [True, False]}
    result = run(mlkmc.System(lattice="square", **keys, **FREE), 0.003, 60, 400)
    tracer = result.tracer_diffusion.sel(species="A")
    assert_mean(tracer, 0.83, extra_error=0.005)  # for what little they block each other
    assert tracer.std() / 400**0.5 < 0.0125 * 0.83


def test_a_lattice_so_thin_that_hops_merge_warns():
    with pytest.warns(mlkmc.ResultWarning, match="so short"):
        run(mlkmc.System(lattice="fcc", shape=(4, 4, 1), **FREE), 1 / 64, 9, 20)


def test_ions_that_cannot_move_do_not_dilute_the_others():
    lattice = {"vectors": np.eye(2), "sites": {"a": [0, 0], "frame": [0.5, 0.5]}}
    keys = FREE | {"species": ["A", "M"], "processes": {"hop": HOP["hop"] | {"at": "a"}}}
    initial = {"A": {"a": 0.4}, "M": {"frame": 1}}
    alone, framed = (
        mlkmc.trajectories(
            mlkmc.System(lattice=lattice, shape=(5, 5), **keys | {"charges": {"A": -2, "M": q}}),
            times=np.arange(30),
            initial=initial,
            track=True,
        )
        for q in (0, 3)
    )
    for name in ("charge_diffusion", "conductivity", "haven_ratio"):
        assert framed[name] == pytest.approx(alone[name].item())


def test_the_haven_ratio_of_many_short_samples_is_a_ratio_of_means():
    system = mlkmc.System(lattice="square", shape=(5, 5), **FREE)
    keywords = {"initial": {"A": 1 / 25}, "track": True, "energy": False, "samples": 3000}
    row = mlkmc.summary(mlkmc.trajectories(system, times=[0, 9, 18, 27], **keywords)).iloc[0]
    miss = abs(row["haven_ratio"] - 1)  # the one ion is all of the charge
    assert miss < 2 * row["haven_ratio: 95% half-width"] < 0.08


def test_a_periodic_axis_across_a_vacuum_warns():
    slab = {"vectors": np.diag([2.8, 2.8, 20]), "sites": {"top": [0, 0, 0]}}
    with pytest.warns(mlkmc.ResultWarning, match="No hop leaves the cell along axis 3"):
        run(mlkmc.System(lattice=slab, shape=(6, 6, 1), **FREE), 0.3, 9, 2)


def test_a_drift_warns():
    hops = {str(x): change("A.", ".A", offsets=[[0], [x]], rate=1 + x / 9) for x in (-1, 1)}
    with pytest.warns(mlkmc.ResultWarning, match="drift"):
        run(mlkmc.System(lattice="chain", shape=[9], **FREE | {"processes": hops}), 0.3, 9, 2)


def test_conductivity_in_siemens_with_no_ewald_sum():
    keys = FREE | {"bjerrum_length": None, "permittivity": np.inf, "temperature": 730}
    system = mlkmc.System(lattice="cubic", spacing=2.7, shape=(4, 4, 4), **keys)
    result, diffusion = run(system, 0.25, 10, 100), 0.83 * 2.7e-10**2 * 48 / 63
    assert not system.rules.couplings
    assert result.conductivity.units == "S/m"
    assert_mean(
        result.conductivity, 16 * (2 * si.e) ** 2 * diffusion / (si.k * 730 * (4 * 2.7e-10) ** 3)
    )


def test_manning_s_random_alloy():
    rates, shares, sites = np.array([1.3, 0.47]), np.array([200, 299]) / 499, 500
    processes = {
        name: change(f"{name}.", f".{name}", rate=w) for name, w in zip("AB", rates, strict=True)
    }
    alloy = mlkmc.System(lattice="fcc", shape=(5, 5, 5), species=["A", "B"], processes=processes)
    keywords = {"initial": {"A": 0.4, "B": 0.598}, "track": True, "energy": False, "samples": 40}
    result = mlkmc.trajectories(alloy, times=np.linspace(0, 2e4, 161), **keywords)
    result = result.sel(species=["A", "B"], other_species=["A", "B"])
    # Manning, Phys. Rev. B 4, 1111. His theory is approximate, and a few per cent high.
    m = 2 * 0.78145 / (1 - 0.78145)
    h = scipy.optimize.brentq(lambda h: (m + 2) * shares @ (rates / (h + 2 * rates)) - 1, 0.1, 99)
    tracers = 2 * rates * h / (h + 2 * rates) / (sites - 1)
    np.testing.assert_allclose(result.tracer_diffusion.mean("sample"), tracers, rtol=0.04)
    own = shares * tracers
    theory = np.diag(own) + 2 / m * np.outer(own, own) / own.sum()
    np.testing.assert_allclose(
        result.onsager.mean("sample"), theory, rtol=0.04, atol=0.1 * theory[0, 1] * 2
    )
    # The sum rule of Moleko and Allnatt, Phil. Mag. A 58, 677, is exact.
    for sums, share in zip((result.onsager.values @ (1 / rates)).T, shares, strict=True):
        assert_mean(sums, 2 * share / sites)


def anisotropic(**keys):
    processes = {
        "along": change("A.", ".A", offsets=[[0, 0], [0, 1]], rate=0.83),
        "back": change("A.", ".A", offsets=[[0, 0], [0, -1]], rate=0.83),
        "across": change("A.", ".A", offsets=[[0, 0], [1, 0]], rate=0.19),
        "over": change("A.", ".A", offsets=[[0, 0], [-1, 0]], rate=0.19),
    }
    lattice = {"vectors": [[0, 2], [1.5, 0]], "sites": {"site": [0, 0]}}
    return mlkmc.System(lattice=lattice, shape=(5, 5), species=["A"], processes=processes, **keys)


def test_each_axis_is_cartesian_and_the_intervals_cover():
    result = run(anisotropic(), 0.04, 400, 1200).sel(species=["A"], other_species=["A"])
    expected = {"axis_diffusion": [0.83 * 1.5**2, 0.19 * 4], "onsager": (0.83 * 1.5**2 + 0.76) / 50}
    assert result.axis_diffusion.sel(axis="z").isnull().all()
    result = result.sel(axis=["x", "y"])
    assert_mean(result.onsager.values.ravel(), expected["onsager"])
    for values, truth in zip(
        result.axis_diffusion.values[:, 0].T, expected["axis_diffusion"], strict=True
    ):
        assert_mean(values, truth)
    covered = [
        abs(found["onsager"].item() - expected["onsager"]) < half_width(found, "onsager").item()
        for first in range(0, 1200, 6)
        for found in [
            statistics_of(result[["onsager", "onsager_error"]].isel(sample=slice(first, first + 6)))
        ]
    ]
    assert 0.91 <= np.mean(covered) <= 0.99
    strip = run(anisotropic(periodic=[True, False]), 0.04, 40, 1).sel(species="A")
    assert strip.axis_diffusion.notnull().values.ravel().tolist() == [False, True, False]


def test_displacements_follow_each_particle_round_the_edge():
    keywords = {"track": True, "displacements": True, "snapshots": True, "initial": 0.4}
    result = mlkmc.trajectories(anisotropic(), times=[0, 3, 90], **keywords).isel(sample=0)
    is_particle = result.starting_state.values == 1
    assert (result.starting_state == result.state[0]).all()
    for moment in (result.isel(time=n) for n in range(3)):
        moved = moment.displacement.values[is_particle]
        assert (moved**2).sum(axis=1).mean() == pytest.approx(moment.msd.sel(species="A"))
        cells = np.argwhere(is_particle) + np.rint(moved[:, [1, 0]] / [2, 1.5]).astype(int)
        assert len({*map(tuple, cells % 5)}) == moment.state.values[*(cells % 5).T].sum() == 10
    assert np.abs(moved).max() > 7.5


@pytest.mark.parametrize("unit", ["auto", "1e-13 * exp(0.63 / (kB * T))"])
def test_a_sweep_sets_its_own_times_and_gives_the_activation_energy(unit):
    hop = change("A.", ".A", rate=1.1e13, barrier=0.63)
    model = {"lattice": "square", "shape": [12, 12], "species": ["A"], "processes": {"hop": hop}}
    model |= {"charges": {"A": 1}, "permittivity": np.inf}
    study = {"experiment": "trajectories", "model": model, "initial": 0.5, "track": True}
    study |= {"times": {"start": 20, "stop": 620, "count": 31}, "time_unit": unit, "samples": 8}
    result = mlkmc.run(study | {"sweep": {"model.temperature": [300, 450, 700, 1100]}})
    assert result.events.max() < 1.5 * result.events.min()
    assert result.time_unit[0] > 1e7 * result.time_unit[-1]
    fits = {name: fit for name, _, fit in all_fits(statistics_of(result))}
    assert fits.keys() == {"tracer_diffusion", "conductivity"}
    assert all(abs(fit.energy - 0.63) < 2 * fit.margin < 0.025 for fit in fits.values())
    assert "activation energy of conductivity × T is 0.6" in str(mlkmc.summary(result).attrs)


def test_intervals_that_remember_each_other_are_warned_of():
    traps = {"energies": {"A": np.tile([0.0, 0.0, 5.0], 4)}, "lattice": "chain", "shape": 12}
    system = mlkmc.System(**traps, **FREE)
    keywords = {"initial": {"A": 1 / 12}, "track": True, "samples": 20}
    with pytest.warns(mlkmc.ResultWarning, match="further apart"):
        mlkmc.trajectories(system, times=np.linspace(0, 400, 401), **keywords)
    assert (
        "apart" not in mlkmc.trajectories(system, times=np.linspace(0, 4e5, 81), **keywords).warning
    )


@pytest.mark.parametrize(
    ("share", "words"), [(0.02, "2 B on cation for 1.28"), (0.32, "net charge of"), (1 / 32, "")]
)
def test_a_doping_that_whole_ions_miss_is_warned_of(share, words):
    keys = FREE | {"charges": {"A": 1, "B": 2, "C": -1}}
    lattice = {"vectors": np.eye(3), "sites": {"cation": [0, 0, 0], "anion": [0.5] * 3}}
    keys |= {"species": ["A", "B", "C"], "lattice": lattice, "shape": [4, 4, 4]}
    start = {"A": {"cation": 1 - 2 * share}, "B": {"cation": share}, "C": {"anion": 1}}
    system = mlkmc.System(**keys | {"processes": {"hop": change("A.", ".A", at="cation")}})
    found = " ".join(system.warnings_from([system.checked_start(start)]))
    assert words in found
    assert bool(words) == bool(found)
