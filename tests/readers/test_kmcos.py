import math
import re

import numpy as np
import pytest
from ase.build import molecule
from ase.thermochemistry import HarmonicThermo, IdealGasThermo
from hypothesis import given, settings, strategies as st
from support import TOLERANCE, cli

import mlkmc
from mlkmc import InputError, ResultWarning
from mlkmc.formats.yaml import read_yaml
from mlkmc.models.system import thermochemistry
from mlkmc.models.system.expressions import Program

INI = """[Meta]
model_name = tiny
model_dimension = 1

[SpeciesList]
default_species = NO

[Species NO]
[Species empty]
representation = Atoms('N',
    [[0, 0, 0]])
[Species B]

[Parameter T]
value = 612
[Parameter p_COgas]
value = 0.37
[Parameter E_COgas]
value = 0.2
[Parameter E_x]
value = (J - 1.9)
[Parameter f_x]
value = [110.5, 2003]
[Parameter J]
value = 1.0
[Parameter unused]
value =

[Lattice]
cell_size = 3 4 20
default_layer = top

[Layer top]
site a = (0, 0, 0.5); default_species;
site b = (0, 0, 0.5); empty; a tag

[Process lands]
rate_constant = RATE
conditions = empty@a
actions = B@a
otf_rate = OTF
bystanders = ['B','NO']@a.(1, 0, 0)|near + ['B','NO']@a.(-1, 0, 0)|near left + ['B']@a.(2, 0, 0)|far

[Process leaves]
rate_constant = 0.71
conditions = B@a + empty@b.(1, 0, 0).top
actions = NO@a
tof_count = {'product': 2}

[Process off]
rate_constant = 9
enabled = False
conditions = NO@a
actions = B@a

[Process clears]
rate_constant = 1.13
conditions = NO@a
actions = empty@a
"""
SITE = 'coord_layer="top" coord_name="{}" coord_offset="{} 0 0"'
XML = f"""<?xml version="1.0" ?>
<kmc version="(0, 3)">
<meta model_dimension="1" model_name="tiny"/>
<species_list default_species="empty"><species name="empty"/><species name="B"/></species_list>
<parameter_list><parameter name="k" value="0.37"/></parameter_list>
<lattice cell_size="3 0 0 0 4 0 0 0 20" default_layer="top">
<layer name="top"><site type="a" pos="0 0 0" default_species="default_species"/></layer>
</lattice>
<process_list>
<process name="dimer" rate_constant="2 * k" enabled="True">
<condition {SITE.format("a", 0)} species="empty"/>
<condition {SITE.format("a", 1)} species="empty"/>
<action {SITE.format("a", 0)} species="B"/>
<action {SITE.format("a", 1)} species="B"/>
</process>
</process_list>
</kmc>
"""


def read(folder, rate="0.83", otf="None", text=INI, name="m.ini"):
    (folder / name).write_text(text.replace("RATE", rate).replace("OTF", otf))
    return mlkmc.read(folder / name)


def rate_of(study, **changes):
    rules = mlkmc.System(**study["model"]).replace(**changes).rules
    return rules.program.at(0)[rules.processes[0].rate]


@pytest.mark.parametrize(
    ("otf", "rate"),
    [
        ("None", lambda b, n, left, far: 0.83),
        (
            "base_rate*(J**nr_B_near)*exp(-0.4*nr_NO_left)",
            lambda b, n, left, far: 0.83 * 1.7**b * math.exp(-0.4 * left),
        ),
        (
            "base_rate*(1 + J*nr_B_near*nr_B_far) + 0.2*nr_NO_near",
            lambda b, n, left, far: 0.83 * (1 + 1.7 * b * far) + 0.2 * n,
        ),
        (
            "base_rate*exp(-max(0, J*nr_B_near + nr_B_far - 2))",
            lambda b, n, left, far: 0.83 * math.exp(-max(0, 1.7 * b + far - 2)),
        ),
    ],
)
def test_rates_on_the_fly_also_after_a_sweep(tmp_path, otf, rate):
    study = read(tmp_path, otf=otf)
    keys = study["model"] | {"shape": [4]}
    keys["parameters"] = keys.get("parameters", {}) | {"J": 1.7}
    system = mlkmc.System(**keys)
    solved = mlkmc.MasterEquation(system)
    for state, frequency in zip(
        solved.states[..., 0].tolist(), solved.frequency[:, 0], strict=True
    ):
        total = 0
        for site in (site for site in range(4) if not state[site]):
            near = [state[site - 1], state[(site + 1) % 4]]
            total += rate(near.count(2), near.count(1), near[0] == 1, state[site - 2] == 2)
        assert frequency == pytest.approx(total / 4)
    assert study["initial"] == {"NO": {"a": 1}}
    result = mlkmc.steady_state(system, burn_in=9, t_max=2e4, initial=study["initial"])
    wanted = solved.stationary(study["initial"]) @ solved.frequency
    assert abs(result.turnover - 2 * wanted[1]) < TOLERANCE * result.turnover_error
    assert wanted[2] == 0


def test_a_process_is_tried_once_a_cell_even_on_two_cells(tmp_path):
    keys = read(tmp_path, text=XML, name="m.xml")["model"]
    assert keys["shape"] == [20]
    for side in (2, 5):
        assert mlkmc.MasterEquation(mlkmc.System(**keys | {"shape": [side]})).frequency[
            0, 0
        ] == pytest.approx(0.74)


def test_expressions_are_in_si_units_and_follow_the_temperature(tmp_path):
    study = read(
        tmp_path, "p_COgas*bar*1e-19/sqrt(2*pi*umass*m_CO/beta) + pow(beta*h, -1)*exp(-beta*0.6*eV)"
    )
    for kelvin in (612, 800):
        kt = 1.380649e-23 * kelvin
        wanted = 0.37e-14 / math.sqrt(2 * math.pi * 28.01 * 1.660539e-27 * kt)
        wanted += kt / 6.62607e-34 * math.exp(-0.6 * 1.602177e-19 / kt)
        assert rate_of(study, temperature=kelvin) == pytest.approx(wanted, rel=1e-4)


def test_free_energies_are_those_of_ase(tmp_path):
    gas = IdealGasThermo([2170 * 1.239842e-4], "linear", 0.2, molecule("CO"), 1, 0)
    wanted = gas.get_gibbs_energy(612, 0.37e5, verbose=False)
    assert rate_of(read(tmp_path, "-GibbsGas_COgas")) == pytest.approx(-wanted, abs=1e-6)
    adsorbed = HarmonicThermo(np.array([110.5, 2003]) * 1.239842e-4, -0.9)
    wanted = adsorbed.get_helmholtz_energy(612, verbose=False)
    assert rate_of(read(tmp_path, "-GibbsAds_x")) == pytest.approx(-wanted, abs=1e-6)
    wanted = -1.1751 + 8.617333e-5 * 600 * math.log(0.37)
    assert rate_of(read(tmp_path, "-mu_COgas"), temperature=600) == pytest.approx(-wanted, abs=1e-3)


# H(T) - H(0) - T S(T) in eV at 300, 600 and 1000 K, from the NIST-JANAF tables (Chase, 1998).
JANAF = {
    "H2": (-0.3186, -0.7604, -1.4206),
    "N2": (-0.5059, -1.1374, -2.0525),
    "O2": (-0.5479, -1.2224, -2.1992),
    "Cl2": (-0.5985, -1.3348, -2.4047),
    "CO": (-0.5247, -1.1751, -2.1161),
    "NO": (-0.5600, -1.2520, -2.2502),
    "HCl": (-0.4916, -1.1083, -2.0026),
    "CO2": (-0.5677, -1.2820, -2.3479),
    "H2O": (-0.4845, -1.1134, -2.0400),
    "NO2": (-0.6408, -1.4356, -2.6052),
    "NH3": (-0.4953, -1.1415, -2.1123),
    "CH4": (-0.4752, -1.1032, -2.0661),
    "C2H4": (-0.5730, -1.3179, -2.4794),
}


@pytest.mark.parametrize("gas", JANAF)
def test_chemical_potentials_are_near_janaf_s(gas):
    mu = thermochemistry.chemical_potential(thermochemistry.MOLECULES[gas])
    ours = [Program({"T": kelvin}).fixed(mu) for kelvin in (300.0, 600.0, 1000.0)]
    assert (np.abs(np.subtract(ours, JANAF[gas])) < [0.0005, 0.001, 0.0035]).all()


def test_it_warns_where_pasting_would_differ(tmp_path):
    with pytest.warns(ResultWarning, match=r"no brackets.*lands \(m.ini, line 37\)"):
        study = read(tmp_path, "2*J", text=INI.replace("value = 1.0", "value = 1 + 3"))
    assert rate_of(study) == 8


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rate": "__import__('os').mkdir('ran')"}, "line 38: .*nothing in a file is run"),
        ({"rate": "J.real"}, "not arithmetic"),
        ({"rate": "2 ^ 3"}, "not arithmetic"),
        ({"rate": "9**9**9**9"}, "line 38: .*finite"),
        ({"rate": "K"}, "line 38: the parameter 'K' is unknown"),
        ({"rate": "mu_Xegas"}, "no gas that is known"),
        ({"rate": "unused"}, "line 27: '' is not an expression"),
        ({"rate": "J", "text": INI.replace("value = 1.0", "value = J")}, "itself"),
        ({"otf": "base_rate*nr_B_near"}, "above 0"),
        ({"text": "#@ for x in y:\n" + INI}, "line 1: is a program"),
        ({"text": INI.replace("= NO@a\ntof", "= $B@a\ntof")}, "line 47: .*removes sites"),
        ({"text": INI.replace("enabled", "enable")}, "line 52: .*did you mean 'enabled'"),
        ({"text": XML[:-30], "name": "m.xml"}, "line 15: .*cut short"),
        (
            {
                "text": XML.replace("<kmc", '<!DOCTYPE k [<!ENTITY e SYSTEM "m.xml">]><kmc'),
                "name": "m.xml",
            },
            "line 2: .*DOCTYPE",
        ),
        (
            {"text": XML.replace("<action", "<actions", 1), "name": "m.xml"},
            "line 13: 'actions' is unknown",
        ),
    ],
)
def test_what_is_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, **keys)


@settings(max_examples=200)
@given(
    st.booleans(),
    st.integers(0, 10**6),
    st.sampled_from(["", "0", "-1", "1e999", "nan", "B", "(", "[", "empty", "\n", None]),
)
@pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, is_xml, place, word):
    text = (
        XML
        if is_xml
        else INI.replace("RATE", "-GibbsAds_x").replace("OTF", "base_rate*J**nr_B_far")
    )
    words = re.split(r"([^\w.]+)", text)
    place = 2 * (place % (len(words) // 2))
    words[place:] = [] if word is None else [word, *words[place + 1 :]]
    try:
        assert read(
            tmp_path_factory.mktemp("k"), text="".join(words), name="m.xml" if is_xml else "m.ini"
        )
    except InputError as error:
        assert re.search(r"m\.(xml|ini): line \d+: ", str(error))  # noqa: PT017


def test_the_commands_take_a_file(tmp_path):
    study, path = read(tmp_path, "-mu_COgas", "base_rate*J**nr_B_far"), tmp_path / "m.ini"
    assert all(cli(command, path) == 0 for command in ("show", "convert", "plot"))
    assert read_yaml(tmp_path / "m.yaml") == study
    assert path.with_suffix(".png").exists()
