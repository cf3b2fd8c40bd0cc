"""Rates from frequencies, held against ASE; and the checks of a mechanism."""

import math
import warnings

import numpy as np
import pytest
import yaml
from ase import Atoms, units
from ase.build import molecule
from ase.calculators.emt import EMT
from ase.optimize import BFGS
from ase.thermochemistry import HarmonicThermo, IdealGasThermo, QuasiHarmonicThermo
from ase.vibrations import Vibrations
from scipy import constants as si
from support import assert_mean, cli
from systems import change

import mlkmc
from mlkmc.models.system.ideal_gas import molecule_of
from mlkmc.models.system.molecules import Gas

pytestmark = pytest.mark.filterwarnings("error::mlkmc.ResultWarning")
TOP, BRIDGE = [2061, 471, 393, 391, 57, 53], [1843, 387, 351, 309, 181, 47]
SADDLE, KELVIN = [-412, 1991, 433, 301, 122, 61], 587
GAS = {"pressure": 0.37, "molecule": "CO", "frequencies": [2121]}
LANDS = change(".", "A", gas={"CO": -1}, sticking=0.83, area=6.9, reverse=True)
KEYS = {"lattice": "chain", "shape": 3, "species": ["A"], "temperature": KELVIN}
KEYS |= {"energies": {"A": -1.13}, "frequencies": {"A": TOP}, "gases": {"CO": GAS}}


def ideal(name, frequencies, geometry, symmetry, spin):
    energies = np.multiply(frequencies, units.invcm)
    return IdealGasThermo(
        energies, geometry, atoms=molecule(name), symmetrynumber=symmetry, spin=spin
    )


def harmonic(frequencies, kelvin=KELVIN):
    real = [each * units.invcm for each in frequencies if each > 0]
    return HarmonicThermo(real).get_helmholtz_energy(kelvin, verbose=False)


def mu_of_co(kelvin=KELVIN):
    return ideal("CO", [2121], "linear", 1, 0).get_gibbs_energy(kelvin, 1e5, verbose=False)


def rates_of(**keys):
    return np.exp(mlkmc.System(**KEYS | keys).rates.log_ranges[:, 1])


@pytest.mark.parametrize(
    ("name", "frequencies", "geometry", "symmetry", "spin"),
    [
        ("O2", [1556], "linear", 2, 1),
        ("NO", [1903], "linear", 1, 0.5),
        ("CO2", [631, 633, 1317, 2361], "linear", 2, 0),
        ("H2O", [-31, 12, 20, 44, 91, 130, 1589, 3717, 3829], "nonlinear", 2, 0),
        ("CH4", [1283] * 3 + [1511] * 2 + [2973] + [3087] * 3, "nonlinear", 12, 0),
        ("C6H6", list(np.linspace(401, 3111, 30)), "nonlinear", 12, 0),
        ("H", [], "monatomic", 1, 0.5),
    ],
)
def test_a_gas_has_ase_s_free_energy(name, frequencies, geometry, symmetry, spin):
    thermo = ideal(name, frequencies, geometry, symmetry, spin)
    lands = change(".", "A", gas={"X": -1}, reverse=True)
    for given in ({"molecule": name, "frequencies": frequencies}, {"molecule": thermo}):
        for kelvin in (311, 1013):
            keys = {"gases": {"X": {"pressure": 1, **given}}, "temperature": kelvin, "energies": {}}
            forward, back = rates_of(**keys, frequencies={"A": []}, processes={"lands": lands})
            expected = thermo.get_gibbs_energy(kelvin, 1e5, verbose=False)
            assert units.kB * kelvin * math.log(forward / back) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(
    ("name", "symmetry"),
    [("NH3", 3), ("C2H4", 4), ("C2H6", 6), ("CH3OH", 1), ("N2O", 1), ("BF3", 6)],
)
def test_the_symmetry_number_of_a_noisy_molecule_across_the_edge_of_its_box(name, symmetry):
    atoms = molecule(name, cell=[9, 10, 11], pbc=True)
    atoms.rattle(0.004, seed=1)
    atoms.rotate(37, (1, 2, 3))
    atoms.wrap()
    assert molecule_of(Gas(pressure=1, molecule=atoms, frequencies=[])).symmetry == symmetry


def test_an_isotope_breaks_the_symmetry():
    atoms = molecule("H2")
    atoms.set_masses([1.008, 2.014])
    found = molecule_of(Gas(pressure=1, molecule=atoms, frequencies=[3813]))
    assert (found.symmetry, found.mass) == (1, pytest.approx(3.022))


def test_sticking_and_its_reverse():
    forward, back = rates_of(processes={"lands": LANDS})
    flux = 0.37e5 / math.sqrt(2 * math.pi * 28.01 * si.atomic_mass * si.k * KELVIN)
    assert forward == pytest.approx(0.83 * 6.9e-20 * flux, rel=1e-5)
    change_in_g = -1.13 + harmonic(TOP) - mu_of_co()
    assert forward / back == pytest.approx(
        0.37 * math.exp(-change_in_g / units.kB / KELVIN), rel=1e-3
    )


def test_transition_states_between_kinds_of_site_and_from_the_gas():
    hop = change("A.", ".A", at=["a", "b"], barrier=0.21, transition_state=SADDLE, reverse=True)
    lands = change(".", "A", at="b", gas={"CO": -1}, barrier=0.1, transition_state=SADDLE, rate=0.7)
    by_kind = {"A": {"a": TOP, "b": HarmonicThermo(np.multiply(BRIDGE, units.invcm))}}
    keys = {"lattice": "honeycomb", "shape": [2, 2], "frequencies": by_kind}
    rates = rates_of(
        **keys, energies={"A": {"a": -1.1, "b": -1.07}}, processes={"hop": hop, "lands": lands}
    )
    barriers = np.array(
        [0.21 - harmonic(TOP), 0.18 - harmonic(BRIDGE), 0.1 - mu_of_co()]
    ) + harmonic(SADDLE)
    expected = si.k * KELVIN / si.h * np.exp(-barriers / units.kB / KELVIN) * [1, 1, 0.7 * 0.37]
    np.testing.assert_allclose(rates, expected, rtol=1e-3)


def test_ase_s_vibrations(tmp_path):
    atoms = Atoms("N2", [(0, 0, 0), (0, 0, 1.1)], calculator=EMT())
    BFGS(atoms, logfile=None).run(fmax=0.01)
    (vibrations := Vibrations(atoms, name=str(tmp_path / "vib"))).run()
    for given in (vibrations, vibrations.get_vibrations()):
        (found,) = molecule_of(Gas(pressure=1, molecule=atoms, frequencies=given)).vibrations
        assert found == pytest.approx(vibrations.get_frequencies()[-1].real, rel=1e-6)


def test_they_follow_a_ramp():
    leaves = change("A", ".", barrier=1.13, transition_state=SADDLE)
    ramp = {"temperature": {"times": [0, 50], "values": [330, 480]}, "gases": {}, "shape": 4000}
    system = mlkmc.System(**KEYS | ramp, processes={"leaves": leaves})
    result = mlkmc.trajectories(system, times=[32], initial=1, samples=8, energy=False)
    kelvin = np.linspace(330, 426, 300)
    barriers = [1.13 + harmonic(SADDLE, each) - harmonic(TOP, each) for each in kelvin]
    rates = si.k * kelvin / si.h * np.exp(-np.divide(barriers, units.kB * kelvin))
    expected = math.exp(-np.trapezoid(rates, kelvin) / 3)
    assert 0.1 < expected < 0.6
    assert_mean(result.coverage.sel(species="A").values.ravel(), expected)


def test_a_study_reads_a_molecule_beside_it_and_sweeps_the_temperature(tmp_path):
    molecule("CO").write(tmp_path / "co.xyz")
    gases = {"CO": GAS | {"molecule": {"file": "co.xyz"}}}
    model = KEYS | {"gases": gases, "shape": 200, "processes": {"lands": LANDS}}
    study = {"experiment": "steady_state", "model": model, "precision": 0.005, "watch": "A"}
    study["sweep"] = {"model.temperature": [700, 800], "model.frequencies.A": [TOP, BRIDGE]}
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    result = mlkmc.run(tmp_path / "s.yaml").sel(species="A", sample=0)
    for row, kelvin in enumerate((700, 800)):
        for column, modes in enumerate((TOP, BRIDGE)):
            odds = 0.37 * math.exp(
                (1.13 - harmonic(modes, kelvin) + mu_of_co(kelvin)) / units.kB / kelvin
            )
            miss = result.coverage[row, column] - odds / (1 + odds)
            assert abs(miss) < 4 * result.coverage_error[row, column]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"frequencies": {"A": [0.25, 0.05]}}, "in 1/cm, and not in eV"),
        ({"frequencies": {"A": ["53i", 400]}}, "no imaginary"),
        ({"frequencies": {"a": TOP}}, "frequencies.a: the species"),
        ({"frequencies": {"A": {"top": TOP}}}, "kind of site 'top' is unknown"),
        ({"frequencies": {"A": QuasiHarmonicThermo([0.1])}}, "harmonic vibrations"),
        ({"temperature": None}, "needs a temperature"),
        ({"gases": {"CO": GAS | {"mu": -1}}}, "one or the other"),
        ({"gases": {"CO": GAS | {"molecule": "C0"}}}, "knows no molecule"),
        ({"gases": {"CO": GAS | {"molecule": "H2O"}}}, "this molecule has 3"),
        (
            {"gases": {"CO": {"pressure": 1, "molecule": "C6H6"}}},
            "frequencies: this key is required",
        ),
        ({"gases": {"CO": {"pressure": 1}}}, "needs the mass of CO"),
        ({"formulas": {"A": "Xx2"}}, "chemical formula"),
        ({"formulas": {"B": "CO"}}, "neither a species nor a gas"),
        ({"processes": {"p": LANDS | {"area": None}}}, "area: this key is required"),
        ({"processes": {"p": LANDS | {"sticking": 83}}}, "from 0 to 1"),
        ({"processes": {"p": LANDS | {"gas": {"CO": 1}}}}, "takes one molecule"),
        ({"processes": {"p": LANDS | {"transition_state": SADDLE}}}, "give one"),
        ({"processes": {"p": change("A", ".", transition_state=[-9, -80, 900])}}, "one imaginary"),
        (
            {
                "lattice": "honeycomb",
                "shape": [2, 2],
                "frequencies": {"A": {"a": TOP, "b": BRIDGE}},
            },
            "write a process for each kind",
        ),
    ],
)
def test_what_is_refused(keys, words):
    with pytest.raises(mlkmc.InputError, match=words):
        mlkmc.System(**KEYS | {"processes": {"lands": LANDS}} | keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"frequencies": {}}, "A has no frequencies"),
        ({"gases": {"CO": {"pressure": 1}}, "formulas": {"CO": "CO"}}, "CO has no frequencies"),
        ({"processes": {"lands": LANDS | {"reverse": False}}}, "enter no rate"),
        ({"formulas": {"A": "CO2"}}, "'lands' gains 1 O"),
    ],
)
def test_what_is_warned_of(keys, words):
    with pytest.warns(mlkmc.ResultWarning, match=words):
        mlkmc.System(**KEYS | {"processes": {"lands": LANDS}} | keys)


def shown(processes, **keys):
    with warnings.catch_warnings(action="ignore"):
        given = {"lattice": "square", "shape": [4, 4], "species": ["A", "B", "C"], **keys}
        return str(mlkmc.System(**given, processes=processes))


RING = {
    "lands": change(".", "A", gas={"X": -1}, rate=1.7, reverse=True),
    "ab": change("A", "B", rate=0.6, reverse=True),
    "bc": change("B", "C", rate=2.3, reverse=True),
    "ca": change("C", "A", rate=1.1, reverse=True),
}


def test_show_says_that_a_sound_mechanism_is_sound(tmp_path, capsys):
    model = {"lattice": "square", "shape": [4, 4], "species": ["A", "B", "C"], "processes": RING}
    model |= {"formulas": dict.fromkeys("ABCX", "C2H4O"), "energies": {"B": 0.3}}
    study = {"experiment": "steady_state", "precision": 0.1, "model": model}
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(study))
    assert cli("show", tmp_path / "s.yaml") == 0
    assert capsys.readouterr().out.splitlines()[-3:] == [
        "Elements balance in 4 steps.",
        "The reversible steps form 1 cycle, and each closes.",
        "Every species can appear and leave.",
    ]


def test_a_cycle_that_does_not_close_is_named_with_its_miss():
    apart = {"ca": change("C", "A", rate=1.1), "ac": change("A", "C", rate=1.1 * math.exp(0.73))}
    text = shown(RING | apart)
    (line,) = (line for line in text.splitlines() if "does not close" in line)
    assert all(f"'{step}'" in line for step in ("ab", "bc", "ca", "ac"))
    assert "lands" not in line
    assert "0.73 kT" in line


def test_a_cycle_through_the_gas_must_have_the_gases_free_energy():
    gases = {"X": {"pressure": 2, "mu": -0.4}, "Y": {"pressure": 0.1, "mu": -0.9, "energy": -1}}
    for reverse, words in ((True, "each closes"), ({"rate": 3 * math.exp(-0.9 + 1.3)}, "1.3 kT")):
        leaves = change("B", ".", gas={"Y": 1}, rate=3, reverse=reverse)
        assert words in shown(
            {"lands": RING["lands"], "ab": RING["ab"], "leaves": leaves}, gases=gases
        )


def test_species_that_cannot_appear_or_leave():
    trap = {"lands": RING["lands"], "ab": change("A", "B"), "bc": RING["bc"]}
    assert "B, C can never leave" in shown(trap)
    assert "B, C can never appear" in shown(trap | {"ab": change("B", "A")})
    assert "No process makes or removes B, C" in shown({"lands": RING["lands"]})
    assert "Formulas are missing for 'ab', 'bc'" in shown(trap, formulas={"A": "CO", "X": "CO"})
