import functools
import os
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
import zacros_folders as tiny
from hypothesis import given, settings, strategies as st
from scipy import linalg
from support import ROOT, TOLERANCE, assert_mean, cli

import mlkmc
from mlkmc import InputError, ResultWarning

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
PEERS = Path(os.environ.get("MLKMC_PEERS", ROOT.parent / "shared" / "peers")) / "zacros"


@pytest.fixture
def folder(tmp_path):
    return tiny.write(tmp_path / "CH4_1.0e+01#x")


@functools.cache
def brute_force():
    """The energy of each state, and the mean energy and frequencies in the long run."""
    energy, states, moves = functools.cache(tiny.energy), [tiny.EMPTY], []
    for number, state in enumerate(states):
        for name, new, rate in tiny.events(state, energy):
            states += [new] * (new not in states)
            moves.append((name, number, states.index(new), rate))
    generator, frequency = np.zeros((len(states),) * 2), {}
    for _, old, new, rate in moves:
        generator[old, [old, new]] += -rate, rate
    law = linalg.null_space(generator.T)[:, 0]
    for name, old, _, rate in moves:
        frequency[name] = frequency.get(name, 0) + law[old] / law.sum() * rate
    energies = np.array([*map(energy, states)])
    return energies, law @ energies / law.sum(), frequency


def test_the_master_equation_has_the_energies_and_rates_of_zacros_s_rules(folder):
    system = mlkmc.System(**mlkmc.read(folder)["model"])
    solved, (energies, _, frequency) = mlkmc.MasterEquation(system), brute_force()
    np.testing.assert_allclose(np.sort(solved.energy), np.sort(energies), atol=1e-12)
    wanted = [frequency[name] for name in system.mechanism.names]
    np.testing.assert_allclose(solved.stationary() @ solved.frequency, wanted, rtol=1e-7)


@pytest.mark.parametrize("method", ["ml_exact", "ssa"])
def test_so_do_the_samplers(folder, method):
    study, (_, energy, frequency) = mlkmc.read(folder), brute_force()
    system, t_max = mlkmc.System(**study["model"]), 2e4 / np.median([*frequency.values()])
    result = mlkmc.steady_state(
        system, burn_in=9, t_max=t_max, initial=study["initial"], method=method
    )
    wanted = np.array([frequency[name] for name in system.mechanism.names])
    assert (abs(result.frequency - wanted) < TOLERANCE * result.frequency_error).all()
    assert abs(result.energy - energy / 5) < TOLERANCE * result.energy_error


@pytest.mark.parametrize(
    ("choice", "sites", "neighbours"),
    [("rectangular_periodic", 1, 4), ("hexagonal_periodic", 2, 6), ("triangular_periodic", 4, 3)],
)
def test_a_symmetric_step_is_found_twice_on_each_default_lattice(
    tmp_path, choice, sites, neighbours
):
    step = "step dimer sites 2 neighboring 1-2\ninitial 1 * 1 2 * 1 final 1 A* 1 2 A* 1\n"
    step += "site_types 1 StTp1 pre_expon 3.7e-9\nactiv_eng 0 end_step"
    lattice = f"lattice default_choice\n{choice} 2.5 5 7\nend_lattice"
    changes = {
        "energetics": "energetics end_energetics",
        "mechanism": f"mechanism\n{step}",
        "state": None,
    }
    with pytest.warns(ResultWarning, match="no end_mechanism"):
        system = mlkmc.System(
            **mlkmc.read(tiny.write(tmp_path, lattice=lattice, **changes))["model"]
        )
    assert system.sites == 35 * sites
    assert system.grid.crystal.spacing == pytest.approx(2.5)
    result = mlkmc.steady_state(system, burn_in=0, t_max=1)
    assert result.expected_frequency.item() == pytest.approx(
        3.7e-9 * sites * neighbours, abs=0, rel=1e-6
    )


CELL = """lattice periodic_cell cell_vectors 2 0 0 3 repeat_cell 5 6
n_site_types 3 site_type_names top edge unused n_cell_sites 3 site_types edge 1 2
site_coordinates 0 0 0.5 0 0.5 0.5
neighboring_structure
1-2 self 2-3 self 2-1 east 3-2 north 3-1 northeast 2-1 southeast
end_neighboring_structure end_lattice"""


def test_the_sites_of_a_cell_are_numbered_in_c_order(tmp_path):
    seeds = f"initial_state seed_on_sites A* {(4 * 6 + 1) * 3 + 2} "
    seeds += "seed_on_sites B,x** 3 2 end_initial_state"
    study = mlkmc.read(tiny.write(tmp_path, lattice=CELL, state=seeds))
    assert study["initial"] == {"A*": [[4, 1, 0]], "B,x**": [[[0, 0, 2], [0, 0, 0]]]}
    assert study["model"]["lattice"]["bonds"][-1] == [1, 2, [1, -1]]


def test_an_explicit_bond_across_the_edge_leads_to_the_nearest_image(tmp_path):
    rows = "".join(
        f"{n + 1} {n} 0 {1 + n % 2} 2 {(n + 1) % 6 + 1} {(n - 1) % 6 + 1}\n" for n in range(6)
    )
    lattice = (
        "lattice explicit cell_vectors 6 0 0 9 n_sites 6 n_site_types 2 site_type_names top edge\n"
    )
    lattice += f"lattice_structure\n{rows}end_lattice_structure end_lattice"
    system = mlkmc.System(**mlkmc.read(tiny.write(tmp_path, lattice=lattice, state=None))["model"])
    np.testing.assert_allclose(system.grid.crystal.graph.distance, 1)


def test_large_particles_are_seeded_at_random(tmp_path):
    seeds = "initial_state seed_multiple B,x** 17 site_types top edge neighboring 1-2\n"
    seeds += "end_seed_multiple "
    seeds += "seed_on_sites A* 1 seed_multiple A* 6 end_seed_multiple end_initial_state"
    result = mlkmc.run(mlkmc.read(tiny.write(tmp_path, lattice=CELL, state=seeds)) | {"times": 0})
    assert result.particles.values.ravel()[1:].tolist() == [7, 17]


@pytest.mark.parametrize(
    ("old", "new", "times"),
    [
        ("", "", [0, 0.25, 0.5, 0.75, 1]),
        ("on time 0.25", "on time 0.4", [0, 0.4, 0.8, 1]),
        ("on time 0.25", "on logtime 0.01 5", [0, 0.01, 0.05, 0.25, 1]),
    ],
)
def test_a_folder_runs_with_its_own_schedule_and_start(tmp_path, old, new, times):
    result = mlkmc.run(tiny.write(tmp_path, simulation=(old, new)))
    np.testing.assert_allclose(result.time, times)
    assert result.particles[0, 0].values.tolist() == [1, 2, 1]


def test_its_limits_and_its_scaling(tmp_path):
    limits = "max_steps 77 wall_time 9\nenable_stiffness_scaling prats2024\nmin_noccur 10"
    study = mlkmc.read(tiny.write(tmp_path, simulation=("max_steps infinity", limits)))
    assert (study["max_events"], study["max_seconds"], study["accelerate"]) == (77, 9, True)


def test_a_ramp_with_a_prefactor_that_follows_it(tmp_path):
    """The rate is 0.0013 T, and its logarithm's terms are far beyond a float's exponential."""
    step = "reversible_step leaves sites 1 initial 1 A* 1 final 1 * 1\nactiv_eng 0\n"
    step += (
        f"pre_expon -1 0 {-np.log(0.0013)} 0 0 0 0\npe_ratio 0 0 -900 0 0 0 0\nend_reversible_step"
    )
    changes = {
        "simulation": ("530.0", "ramp 300 470"),
        "mechanism": f"mechanism {step} end_mechanism",
    }
    state = "initial_state seed_multiple A* 5 end_seed_multiple end_initial_state"
    study = mlkmc.read(
        tiny.write(tmp_path, energetics="energetics end_energetics", state=state, **changes)
    )
    result = mlkmc.run(study | {"samples": 2000, "snapshots": False}, workers=1)
    assert result.temperature[-1] == 770
    assert_mean(result.coverage.sel(species="A*")[:, -1], np.exp(-0.0013 * 535))


def test_a_random_start_that_cannot_follow_the_lattice_says_so(tmp_path):
    seeds = "initial_state seed_multiple A* 9 end_seed_multiple seed_multiple B,x** 2 "
    seeds += "neighboring 1-2 site_types top edge end_seed_multiple end_initial_state"
    with pytest.warns(mlkmc.ResultWarning, match="placed at random once"):
        assert mlkmc.read(tiny.write(tmp_path, lattice=CELL, state=seeds))["initial"]["A*"] == 0.1
    study = {"experiment": "trajectories", "times": 0, "model": {"file": tmp_path, "shape": [9, 9]}}
    with pytest.warns(mlkmc.ResultWarning, match="do not follow another shape"):
        mlkmc.run(study)


def test_a_misspelt_parameter_is_no_change_to_a_model(tmp_path):
    model = {"file": tiny.write(tmp_path), "parameters": {"p_CO": 0.1}}
    with pytest.raises(mlkmc.InputError, match="p_CO: nothing depends on it"):
        mlkmc.run({"experiment": "trajectories", "times": 0, "model": model})


def test_the_commands_take_a_folder(folder, tmp_path, capsys):
    assert cli("show", folder) == cli("run", folder) == cli("plot", folder) == 0
    assert "s<3>" in capsys.readouterr().out
    assert cli("convert", folder, "-o", study := tmp_path / "study.yaml") == cli("run", study) == 0
    xr.testing.assert_equal(
        *(xr.load_dataset(each) for each in (f"{folder}.nc", tmp_path / "study.nc"))
    )
    assert cli("convert", folder, "-o", study) == 2
    assert Path(f"{folder}.png").exists()


def test_a_study_names_a_folder_and_sweeps_it(tmp_path):
    tiny.write(
        tmp_path / "model",
        lattice=CELL,
        state="initial_state seed_multiple A* 9 end_seed_multiple end_initial_state",
    )
    study = {
        "experiment": "trajectories",
        "model": {"file": "model", "gases": {"A2": {"pressure": 0}}},
    }
    sweep = {
        "model.temperature": [400, 500],
        "model.gases.B(g).pressure": [0, 1],
        "model.shape": [[5, 6], [10, 6]],
    }
    (tmp_path / "s.yaml").write_text(
        yaml.safe_dump(study | {"times": [0, 1], "sweep": sweep}, sort_keys=False)
    )
    result = mlkmc.run(tmp_path / "s.yaml")
    assert result.particles.sel(species="A*", time=0)[0, 0].values.ravel().tolist() == [9, 18]
    assert not result.occurrences.sel(process="s<0>").any()
    lands = result.occurrences.sel(process="s<2>").sum(
        ["time", "sample", "model.temperature", "model.shape"]
    )
    assert lands[0] == 0 < lands[1]


def test_zacrostools_writes_a_model_and_reads_our_result(tmp_path):
    pytest.importorskip("zacrostools")
    from zacrostools.energetics_model import EnergeticsModel
    from zacrostools.gas_model import GasModel
    from zacrostools.kmc_model import KMCModel
    from zacrostools.kmc_output import KMCOutput
    from zacrostools.lattice_model import LatticeModel
    from zacrostools.procstat_output import parse_procstat_output_file
    from zacrostools.reaction_model import ReactionModel

    gas = {"type": "linear", "gas_molec_weight": 28.01, "sym_number": 1, "degeneracy": 1}
    gas |= {"inertia_moments": [8.973], "gas_energy": 0.0}
    cluster = {"cluster_eng": -1.13, "site_types": "top", "lattice_state": ["1 CO* 1"]}
    step = {"initial": ["1 * 1"], "final": ["1 CO* 1"], "site_types": "top", "activ_eng": 0.0}
    step |= {"area_site": 5.3, "molecule_is": "CO", "vib_energies_is": [264.0]}
    step |= {"vib_energies_ts": [], "vib_energies_fs": [240.0, 82.0, 60.0, 60.0, 7.0, 7.0]}
    cell = {"cell_vectors": ((2.5, 0), (0, 2.5)), "sites": {"top": [(0.0, 0.0)]}}
    cell |= {
        "coordinate_type": "direct",
        "copies": [9, 9],
        "neighboring_structure": "from_distances",
    }
    KMCModel(
        GasModel.from_dict({"CO": gas}),
        ReactionModel.from_dict({"lands": step}),
        EnergeticsModel.from_dict({"CO_point": cluster}),
        LatticeModel(lattice_type="periodic_cell", max_distances={"top-top": 3.0}, **cell),
    ).create_job_dir(
        job_path=str(job := tmp_path / "job"),
        temperature=650,
        pressure={"CO": 0.37},
        reporting_scheme={
            "species_numbers": "on time 1e-7",
            "snapshots": "off",
            "process_statistics": "on event 99",
        },
        stopping_criteria={"max_steps": "infinity", "max_time": 1e-4, "wall_time": 99},
        random_seed=5,
    )
    out = tmp_path / "out"
    assert cli("run", job, "--zacros-output", out) == 0
    theirs, ours = (
        KMCOutput(job_path=str(out), analysis_range=[10, 100], weights="time"),
        xr.load_dataset(f"{job}.nc"),
    )
    text = (job / "mechanism_input.dat").read_text()
    odds = float(re.search(r"pe_ratio (\S+)", text)[1]) * 0.37 * np.exp(1.13 / (8.617333e-5 * 650))
    assert 0.1 < odds < 10
    assert theirs.av_coverage["CO*"] / 100 == pytest.approx(odds / (1 + odds), abs=0.01)
    assert (theirs.n_sites, theirs.area, theirs.final_time) == pytest.approx((81, 81 * 6.25, 1e-4))
    assert theirs.production["CO"][-1] == -ours.particles[0, -1, 1]
    counts = parse_procstat_output_file(out, analysis_range=[0, 100], range_type="time")[0]
    assert counts.noccur_fwd["lands"] == ours.occurrences[0, -1, 0]
    assert all("mlkmc" in path.read_text() for path in out.glob("*_output.txt"))


def test_zacros_s_own_output_is_never_replaced(folder):
    assert (
        cli("run", folder, "--zacros-output", folder)
        == cli("run", folder, "--zacros-output", folder)
        == 0
    )
    (folder / "specnum_output.txt").write_text("two days of work")
    assert cli("run", folder, "--zacros-output", folder) == 2
    assert (folder / "specnum_output.txt").read_text() == "two days of work"


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (
            "simulation",
            "event_report",
            "electric_field",
            "line 13: the keyword 'electric_field' is unknown",
        ),
        ("simulation", "finish", "", "cut short"),
        ("simulation", "0.31 0.43 0.9", "0.31 0.43", "line 7: gas_molar_fracs lists 2"),
        ("simulation", "event_report off", "pressure 2", "line 13: pressure is given twice"),
        ("simulation", "530.0", "530,0", "line 2: temperature needs a number"),
        ("simulation", "finish", "finish\ntemperature 3", "line 18: .*would be ignored"),
        ("lattice", "top 2 2 4", "top 2 2 3", "line 7: site 1 has the neighbour 3"),
        ("lattice", "n_sites 5", "n_sites 6", "lists 5 sites"),
        ("energetics", "1 A* 1", "1 C* 1", r"line 5: the species 'C\*' is unknown"),
        ("energetics", "1 B,x** 2", "1 B,x** 1", "a dentate twice"),
        ("energetics", "end_energetics", "", "cut short"),
        (
            "mechanism",
            "neighboring 1-2",
            "neighboring 1-3",
            "line 5: '1-3' must name 2 of the 2 sites",
        ),
        ("mechanism", "pe_ratio 0.9", "", "line 2: s<0> lacks pe_ratio"),
        ("mechanism", "A2 -1", "O2 -1", "line 3: the gas 'O2' is unknown"),
        ("mechanism", "prox_factor 0.3", "prox_factor 3", r"line 2: processes.s<0>.alpha"),
        ("state", "4 2", "4 4", "line 2: one of these sites is taken"),
        ("state", "A* 2", "A* 4", "line 3: there are 3 sites"),
    ],
)
def test_an_error_has_the_file_the_line_and_the_cause(tmp_path, file, old, new, words):
    with pytest.raises(InputError, match=f"{file}_input.dat: .*{words}"):
        mlkmc.read(tiny.write(tmp_path, **{file: (old, new)}))


@settings(max_examples=150)
@given(
    st.sampled_from(list(tiny.files())),
    st.integers(0, 10**6),
    st.sampled_from(["", "0", "-1", "7", "1e400", "²", "&", "*", "1-1", "x", "sites", None]),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, file, place, word):
    words = re.split(r"(\s+)", tiny.files()[file])
    place = 2 * (place % (len(words) // 2))
    words[place:] = [] if word is None else [word, *words[place + 1 :]]
    try:
        assert "model" in mlkmc.read(
            tiny.write(tmp_path_factory.mktemp("z"), **{file: "".join(words)})
        )
    except InputError as error:
        assert re.search(r"_input\.dat: line \d+: ", str(error))  # noqa: PT017


@pytest.mark.skipif(not PEERS.exists(), reason="other people's models are not part of the project")
@pytest.mark.parametrize(
    "name", sorted(each.name for each in PEERS.glob("*")) if PEERS.exists() else [""]
)
def test_a_published_folder_runs(name):
    result = mlkmc.run(mlkmc.read(PEERS / name) | {"max_events": 3000, "max_seconds": None})
    assert result.events > 0
    if name == "co-oxidation":
        assert result.energy[0, 0] * result.state.size == pytest.approx(-654.2208, abs=1e-4)
