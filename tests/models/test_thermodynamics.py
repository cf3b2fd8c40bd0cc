"""A system that is legal, and does not mean what it seems to, says so. Sound ones are silent."""

import numpy as np
import pytest
from support import ROOT
from systems import change

import mlkmc
from mlkmc import InputError, MasterEquation, ResultWarning, System
from mlkmc.models.system.laws import LAWS
from mlkmc.models.system.laws.law import forms_of
from mlkmc.studies.alone import study_in

pytestmark = pytest.mark.filterwarnings("error::mlkmc.ResultWarning")
TWO_KINDS = {"vectors": [[2.9, 0], [0, 9]], "sites": {"low": [0, 0], "high": [0.5, 0]}}
UNEQUAL = {"lattice": TWO_KINDS, "shape": [3, 1], "energies": {"A": {"low": 0, "high": 0.07}}}
REPULSION = {"interactions": [{"between": ["A", "A"], "shells": [0.043]}]}
LANDS = change(".", "A", reverse=True)


def system(processes, **keys):
    usual = {"lattice": "chain", "shape": [5], "species": ["A"], "temperature": 570}
    return System(processes=processes, **usual | keys)


def hop(law):
    return {"hop": change("A.", ".A", law=law, barrier=0.23, rate=97.0)}


def largest_net_flow(built):
    """Between two states in the Gibbs distribution, as a share of the flow."""
    solved = MasterEquation(built)
    flow = np.exp(-built.rules.program.at(0)[built.rules.beta] * solved.energy)[:, None]
    flow = flow * solved.generator.toarray()
    return (np.abs(flow - flow.T) / (np.abs(flow) + 1e-300)).max()


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("energies", [UNEQUAL, REPULSION], ids=["sites", "pairs"])
def test_a_hop_warns_just_when_it_breaks_detailed_balance(law, energies, recwarn):
    is_broken = largest_net_flow(system(hop(law), **energies)) > 1e-9
    assert is_broken == any("detailed balance" in str(each.message) for each in recwarn)
    assert not (is_broken and law in ("kra", "metropolis", "glauber"))


def test_two_processes_that_were_written_apart_are_held_against_each_other():
    apart = {"on": change(".", "A", law="constant"), "off": change("A", ".", law="constant")}
    system(apart)
    with pytest.warns(ResultWarning, match="'off' and 'on' undo each other"):
        system(apart, **REPULSION)


def test_the_rates_of_kra():
    rates = MasterEquation(system(hop("kra"), **UNEQUAL)).generator.toarray()[1 << np.arange(2)]
    expected = 97 * np.exp(-(0.23 + np.array([0.035, -0.035])) / (8.617333262e-5 * 570))
    np.testing.assert_allclose(sorted([rates[0, 2], rates[1, 1]]), expected)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
@pytest.mark.parametrize("is_reverse", [False, True])
def test_every_law_has_the_form_that_the_bounds_rest_on(law, is_reverse):
    for _, _, before, after in forms_of(law, 0.37, is_reverse):
        assert -1 <= after <= 0 <= before <= 1
        assert before == -after or not (before and after)


@pytest.mark.parametrize(
    ("process", "keys"),
    [
        (LANDS | {"gas": {"X": -1}}, {"energies": {"A": "-1.2 - mu"}, "parameters": {"mu": -1.5}}),
        (change("AA", "..", barrier=0.6, gas={"X": 1}), {"energies": {"A": -0.7}}),
    ],
    ids=["chemical potential", "missing gas"],
)
def test_what_sets_the_floor_of_bep_is_named(process, keys):
    system({"p": process}, **keys)
    with pytest.warns(ResultWarning, match="can raise the barrier of 'p'"):
        system({"p": process | {"law": "bep"}}, **keys)


def test_a_hop_that_is_its_own_reverse_is_not_doubled_in_silence():
    both = change("A.", ".A", offsets=[[0], [1]], symmetric=True, reverse=True)
    with pytest.warns(ResultWarning, match="its own reverse"):
        system({"hop": both})


def test_a_term_that_no_run_can_feel_and_particles_that_are_stuck():
    built = system({"p": LANDS | {"at": "low"}}, lattice=TWO_KINDS, shape=[4, 1], **REPULSION)
    with pytest.warns(ResultWarning, match="feel shell 1, at 1.45"):
        mlkmc.trajectories(built, times=[1])
    with pytest.warns(ResultWarning, match="Some A starts on high"):
        mlkmc.trajectories(built, times=[1], initial={"A": 0.5})


def test_a_huge_energy_does_not_erase_the_small_ones():
    def with_core(core):
        terms = [{"between": ["A", "A"], "shells": [core, -0.037]}]
        return system({"p": LANDS | {"law": "metropolis"}}, shape=[6], interactions=terms)

    solved = MasterEquation(with_core(5))
    result = mlkmc.steady_state(with_core(1e8), burn_in=20, t_max=40_000).isel(sample=0, species=1)
    miss = result.coverage - (solved.stationary() @ solved.coverage)[1]
    assert abs(miss) < 4 * result.coverage_error < 0.01
    with pytest.raises(InputError, match="rounded away"):
        mlkmc.steady_state(with_core(1e20), burn_in=1, t_max=1)


def test_rates_that_overflow_name_the_cure():
    with pytest.raises(InputError, match=r"write \.inf"):
        system({"p": LANDS}, interactions=[{"between": ["A", "A"], "shells": [30]}])


def test_a_system_prints_its_temperature_and_its_distances():
    text = str(
        system(
            hop("kra"), spacing=2.77, interactions=[{"between": ["A"] * 2, "shells": [0.1, 0.2]}]
        )
    )
    assert "T = 570; shells at 2.77, 5.54" in text
    assert "A + empty -> empty + A, 2.77 apart" in text


def test_expressions_in_a_start_and_of_many_arguments():
    built = system({"hop": change("A.", ".A", rate=97)}, parameters={"x": "min(0.9, 0.2, 0.7)"})
    assert mlkmc.trajectories(built, times=[1], initial={"A": "1 - x"}).coverage[0, 0, 1] == 0.8


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda p: p.stem)
def test_no_example_draws_a_warning(path):
    assert study_in(path).points


def test_a_way_back_that_is_written_beside_a_reverse():
    system({"on": LANDS, "reacts": change("A", ".", gas={"B": 1})})
    with pytest.warns(ResultWarning, match="the reverse that one of them has already"):
        system({"on": LANDS, "off": change("A", ".")})
