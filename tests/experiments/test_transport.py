"""Diffusion and conduction, where they are known exactly."""

import numpy as np
import pytest
from scipy import constants as si
from support import assert_mean
from systems import change

import mlkmc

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
