"""What a system makes of its keys, and what it refuses."""

import ase.build
import ase.io
import numpy as np
import pytest
from support import ROOT
from systems import BENT, ROWS, change

import mlkmc
from mlkmc import InputError, System
from mlkmc.lattice.built_in import BUILT_IN

CIF = (ROOT / "examples" / "copper.cif").read_text()


def system(step=None, **keys):
    given = {"lattice": "square", "shape": [6, 6], "species": ["A", "B"]}
    return System(**given | {"processes": {"my step": step or change(".", "A")}} | keys)


def placements(system):
    return [system.rules.placements_a_cell(step) for step in system.rules.processes]


@pytest.mark.parametrize(
    ("lattice", "sites", "first", "second"),
    [
        ("chain", 1, 2, 2),
        ("square", 1, 4, 4),
        ("triangular", 1, 6, 6),
        ("honeycomb", 2, 3, 6),
        ("cubic", 1, 6, 12),
        ("bcc", 2, 8, 6),
        ("fcc", 4, 12, 6),
        ("diamond", 8, 4, 12),
    ],
)
def test_a_hop_has_each_direction_and_a_dimer_each_bond(lattice, sites, first, second):
    processes = {
        "hop": change("A.", ".A"),
        "dimer": change("..", "AA"),
        "far": change("A.", ".A", shell=2),
    }
    built = system(
        lattice=lattice, shape=[6] * len(BUILT_IN[lattice]["vectors"]), processes=processes
    )
    assert placements(built) == [sites * first, sites * first / 2, sites * second]
    assert built.rules.grid.crystal.spacing == pytest.approx(1)


def test_symmetry_and_edges_change_the_placements():
    assert placements(system(change("A.B", "BAB", offsets=BENT))) == [1]
    assert placements(system(change("A.B", "BAB", offsets=BENT, symmetric=True))) == [8]
    assert placements(system(change("A..", "ABB", offsets=BENT, symmetric=True))) == [4]
    assert placements(system(change("..", "AA"), periodic=[True, False])) == [66 / 36]


def test_print_lists_placements_and_rates():
    hop = change("A.", ".A", rate="kB * T / h", barrier=0.5, reverse=True)
    terms = [{"between": ["A", "A"], "shells": [0.1]}]
    row = str(system(hop, temperature=600, interactions=terms)).splitlines()[2].split()
    heat = 8.617333262e-5 * 600
    alone = heat / 4.135667696e-15 * np.exp(-0.5 / heat)
    assert row[-5:-3] == ["arrhenius", "4"]
    assert float(row[-3]) == pytest.approx(alone, rel=1e-3)
    assert float(row[-1]) >= 0.999 * alone * np.exp(0.3 / heat)


@pytest.mark.parametrize("name", ["POSCAR", "salt.cif"])
def test_a_structure_file_gives_a_kind_of_site_for_each_element(name, tmp_path):
    ase.io.write(tmp_path / name, ase.build.bulk("NaCl", "rocksalt", 5.64, cubic=True))
    hop = change("A.", ".A", at="Na")
    built = system(hop, lattice={"file": tmp_path / name}, shape=[3, 3, 3])
    assert built.sites == 216
    assert placements(built) == [48]
    assert built.rules.grid.crystal.spacing == pytest.approx(2.82)


def test_partial_occupancy_is_refused(tmp_path):
    assert CIF.rstrip().endswith(" 1")
    (tmp_path / "part.cif").write_text(CIF.rstrip()[:-1] + "0.5\n")
    with pytest.raises(InputError, match="partial occupancy"):
        system(lattice={"file": tmp_path / "part.cif"}, shape=[2, 2, 2])


@pytest.mark.parametrize(
    ("step", "keys", "message"),
    [
        (change(".", "b"), {}, "my step.after: the species 'b' is unknown.*B"),
        (change(".", "A", at="brige"), {"lattice": ROWS}, "my step.at: .*'brige'.*bridge"),
        (
            change(".", "A", rate="2 * prssure"),
            {"parameters": {"pressure": 1}},
            "step.rate.*pressure",
        ),
        (change("..", "A"), {}, "my step.after: lists 1 sites, but before lists 2"),
        (change("AB", "AB"), {}, "my step: changes nothing"),
        (
            change("A.", ".A", offsets=[[0, 0], [7, 0]]),
            {"periodic": False},
            "step: has no placement",
        ),
        (change(".", "A", rate=-1), {}, "my step.rate: is -1"),
        (change(".", "A", rate=np.inf), {}, "my step.rate"),
        (change(".", "A", rate="1 / 0"), {}, "my step.rate"),
        (change(".", "A", barrier=-120), {"temperature": 300}, "my step: the rate overflows"),
        (change(".", "A", rate="__import__('os').getpid()"), {}, "my step.rate"),
        (change(".", "A", rate="pi.real"), {}, "my step.rate"),
        (change(".", "A", barrier="0.9 eV"), {}, "my step.barrier.*has a unit"),
        (change("." * 21, "A" * 21), {}, "my step.before.*20"),
        (None, {"parameters": {"a": "b", "b": "a"}}, "parameters"),
        (None, {"lattice": ROWS | {"sites": {"a": [0, 0], "b": [1, 0]}}}, "at one position"),
        (None, {"shape": [10**6, 10**6]}, "shape: .*GB"),
        (None, {"species": [f"S{i}" for i in range(101)]}, "species.*100"),
        (None, {"species": ["A", False]}, "NO and ON"),
        (None, {"energies": {"a": 1}}, "energies.a: .*unknown.*A"),
        (None, {"temperature": 300, "beta": 1}, "not both"),
        (None, {"energies": {"empty": 1}}, "no energy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_key(step, keys, message):
    with pytest.raises(InputError, match=message):
        system(step, **keys)


def test_a_copy_runs_what_it_shows():
    first = system(change(".", "A", rate="k"), parameters={"k": 1.3})
    for copy in (first.with_value("k", 0), System(**dict(first) | {"parameters": {"k": 0}})):
        assert copy != first
        assert mlkmc.MasterEquation(copy.replace(shape=[2, 2])).rates.sum() == 0


SKEWED = {"vectors": [[2.77, 0], [1.39, 2.4]], "sites": {"top": [0, 0]}}
TWICE = [{"between": pair, "shells": [0.1]} for pair in (["A", "B"], ["B", "A"])]


@pytest.mark.parametrize(
    ("step", "keys", "message"),
    [
        (change("A.", ".A"), {"lattice": SKEWED}, "count as two shells"),
        (None, {"lattice": SKEWED | {"sites": {"a": [0, 0], "b": [2.7, 1.6]}}}, "not lengths"),
        (change(".", "A", rate="kB * T / h"), {}, "no temperature"),
        (change(".", "A", rate="h"), {"temperature": 500, "parameters": {"h": 2}}, "hides"),
        (change("A.", ".A", reverse=True), {}, "doubles it"),
        (change(".", "A", alpha=0.3), {}, "only the laws bep"),
        (None, {"interactions": TWICE}, "add up"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_likely_slip_is_pointed_out(step, keys, message):
    with pytest.warns(mlkmc.ResultWarning, match=message):
        system(step, **keys)
