"""A structure file gives the lattice that it describes, or says why it may not."""

import bz2
import gzip
import warnings

import ase.build
import ase.io
import numpy as np
import pytest
import spglib
from systems import change

from mlkmc import InputError, ResultWarning, System
from mlkmc.formats.structures import cell_of, read_atoms

pytestmark = pytest.mark.filterwarnings("error::mlkmc.ResultWarning", "ignore::DeprecationWarning")
HOP = change("A.", ".A")
ALONG_A_ROW = HOP | {"offsets": [[0, 0], [0.5, 0]], "symmetric": True}
CELL = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")
GENERAL = np.array([0.0413, 0.1171, 0.3093])


def read_cell(path):
    return cell_of(read_atoms(path))[0]


def cif_text(symmetry, cell, *atoms, columns="label fract_x fract_y fract_z"):
    cell = (cell,) * 3 + (90,) * 3 if np.isscalar(cell) else cell
    lines = ["data_x", symmetry, *(f"_cell_{k} {v}" for k, v in zip(CELL, cell, strict=True))]
    return "\n".join([*lines, "loop_", *(f"_atom_site_{c}" for c in columns.split()), *atoms, ""])


def named(symbol):
    return f"_symmetry_space_group_name_H-M '{symbol}'"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="x.cif"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def counts(path):
    return {kind: len(sites) for kind, sites in read_cell(path)["sites"].items()}


def hops_a_cell(lattice, shape=(4, 4), process=HOP, **keys):
    system = System(lattice=lattice, shape=shape, species=["A"], processes={"p": process}, **keys)
    return float(list(system.process_table())[1][3])


def setting(hall_number):
    """Its names, a cell that has its symmetry and no more, and a general position's images."""
    kind = spglib.get_spacegroup_type(hall_number)
    found = spglib.get_symmetry_from_database(hall_number)
    rotations, any_cell = found["rotations"], ase.cell.Cell.new([19, 23, 29, 81, 97, 103])
    metric = (rotations.swapaxes(1, 2) @ (any_cell @ any_cell.T) @ rotations).mean(axis=0)
    cell = ase.cell.Cell(np.linalg.cholesky(metric)).cellpar().round(5)
    return kind, cell, rotations @ GENERAL + found["translations"]


@pytest.mark.parametrize("by", ["name", "Hall symbol"])
def test_all_530_settings_of_the_space_groups(by, saved):
    for hall_number in range(1, 531):
        kind, cell, images = setting(hall_number)
        origin = kind.choice[:1] if kind.choice[:1] in ("1", "2", "H", "R") else ""
        symbol = kind.international_full if kind.number < 16 else kind.international
        # Some settings of one group share a symbol, and only their code tells them apart.
        code = f"_space_group_IT_coordinate_system_code '{kind.choice or 'abc'}'"
        symmetry = f"{named(symbol + f' :{origin}' * bool(origin))}\n{code}"
        if by == "Hall symbol":
            symmetry = f"_space_group_name_Hall '{kind.hall_symbol}'"
        symmetry += f"\n_space_group_IT_number {kind.number}"
        text = cif_text(symmetry, cell, "Li1 " + " ".join(map(str, GENERAL)))
        sites = np.array(read_cell(saved(text))["sites"]["Li"])
        apart = sites[:, None] - images
        assert len(sites) == len(images), symmetry
        assert (np.abs(apart - apart.round()).max(axis=2).min(axis=0) < 1e-9).all(), symmetry


@pytest.mark.parametrize(
    ("symbol", "cell", "atoms", "expected"),
    [
        ("F d -3 m :2", 5.658, ["Ge .125 .125 .125"], {"Ge": 8}),
        ("F d -3 m S", 5.658, ["Ge 0 0 0"], {"Ge": 8}),
        ("R -3 m", (4.507,) * 3 + (57.11,) * 3, ["Sb .2336 .2336 .2336"], {"Sb": 2}),
        ("R -3 m", (4.308, 4.308, 11.274, 90, 90, 120), ["Sb 0 0 .2336"], {"Sb": 6}),
        ("Pbnm", (4.75, 10.2, 5.98, 90, 90, 90), ["Si .426 .094 .25"], {"Si": 4}),
        ("P 63/m m c", (2.665, 2.665, 4.947, 90, 90, 120), ["Zn .33 .67 .25"], {"Zn": 2}),
        ("Pm-3m", 3.9, ["SR1 0 0 0", "SN1 .5 .5 .5", "O1 .5 .5 0"], {"Sr": 1, "Sn": 1, "O": 3}),
    ],
)  # fmt: skip
def test_known_crystals(symbol, cell, atoms, expected, saved):
    assert counts(saved(cif_text(named(symbol), cell, *atoms))) == expected


def test_listed_operations_count_as_they_stand(saved):
    listed = "loop_\n_symmetry_equiv_pos_as_xyz\n'x, y, z'\n'1/2-x, -y, -z+0.5'"
    sites = read_cell(saved(cif_text(listed, (5, 6, 7, 80, 95, 99), "K .1 .2 .3")))["sites"]
    np.testing.assert_allclose(sites["K"], [[0.1, 0.2, 0.3], [0.4, 0.8, 0.2]])


@pytest.mark.parametrize(
    ("symbol", "atoms", "message"),
    [
        ("F d -3 m", ["Si .125 .125 .125"], "which setting"),
        ("F m -3 m", ["Ag .0049 0 0"], "nearly coincide"),
        ("F m -3 m", ["Ag 0 0 0", "Pd .5 0 .5"], "two sites at one position"),
    ],
)
def test_a_cif_that_can_be_read_in_two_ways_warns(symbol, atoms, message, saved):
    with pytest.warns(ResultWarning, match=message):
        read_cell(saved(cif_text(named(symbol), 5.4, *atoms)))


@pytest.mark.parametrize(
    ("symmetry", "atoms", "message"),
    [
        (named("F m -3 m"), ["K 0 0 0", "Br .5 .5 .5 1"], "5 values for 4 columns"),
        ("_space_group_name_Schoenflies Oh.5", ["K 0 0 0"], "only by"),
        (named("Q 9"), ["K 0 0 0"], "no setting that we know"),
        (named("F m -3 m") + "\n_space_group_IT_number 229", ["K 0 0 0"], "disagree"),
        ("loop_\n_symmetry_equiv_pos_as_xyz\nx,y", ["K 0 0 0"], "not a symmetry operation"),
        (named("P 1"), ["K 0 ? 0"], "needs a number"),
    ],
)
def test_a_bad_cif_is_refused(symmetry, atoms, message, saved):
    with pytest.raises(InputError, match=message):
        read_cell(saved(cif_text(symmetry, 6.6, *atoms)))


def test_a_number_alone_leaves_the_axes_open_and_a_comment_is_no_value(saved):
    text = cif_text(
        "_space_group_IT_number 62 # Pbnm", (5.4, 5.5, 7.6, 90, 90, 90), "Ca .99 .04 .25"
    )
    with pytest.warns(ResultWarning, match="which setting"):
        read_cell(saved(text))


@pytest.mark.parametrize(
    ("suffix", "old", "new"), [("pdb", "P 1", "F m -3 m"), ("res", "LATT -1", "LATT 4")]
)
def test_symmetry_that_ase_leaves_out_is_reported(suffix, old, new, tmp_path):
    ase.build.bulk("Po", "sc", 3.4).write(path := tmp_path / f"x.{suffix}")
    assert counts(path) == {"Po": 1}
    path.write_text(path.read_text().replace(old, new))
    with pytest.warns(ResultWarning, match="ASE does not apply"):
        read_cell(path)


def test_one_of_several_structures_is_chosen_by_its_index(saved):
    fcc, bcc = (cif_text(named(each), 3.5, "Fe 0 0 0") for each in ("Fm-3m", "Im-3m"))
    path = saved(fcc + bcc.replace("data_x", "data_y"))
    with pytest.warns(ResultWarning, match="the last is used"):
        read_cell(path)
    assert [hops_a_cell({"file": path, "index": i}, (3, 3, 3)) for i in (0, -1)] == [48, 16]


@pytest.mark.parametrize("suffix", ["cif", "pdb", "extxyz"])
def test_a_site_that_is_partly_occupied_is_refused(suffix, tmp_path):
    metal = ase.build.bulk("Ni", cubic=True)
    metal.arrays["occupancy"] = np.array([1, 0.7, 1, 1])
    if suffix == "cif":
        metal.info["occupancy"] = {str(i): {"Ni": x} for i, x in enumerate([1, 0.7, 1, 1])}
        metal.arrays["spacegroup_kinds"] = np.arange(4)
    metal.write(tmp_path / f"x.{suffix}")
    with pytest.raises(InputError, match=r"occupancy 0\.7"):
        read_cell(tmp_path / f"x.{suffix}")


@pytest.mark.parametrize(
    ("name", "keywords", "pack"),
    [
        ("x.cif.gz", {"format": "cif"}, gzip.compress),
        ("POSCAR.bz2", {"format": "vasp"}, bz2.compress),
        ("x.traj", {"format": "traj"}, bytes),
        ("x.xsf", {"format": "xsf"}, bytes),
        ("geometry.in", {"format": "aims"}, bytes),
        ("relax.in", {"format": "espresso-in", "pseudopotentials": {"Ni": "Ni.upf"}}, bytes),
    ],
)
def test_other_files_that_ase_reads(name, keywords, pack, tmp_path):
    ase.build.bulk("Ni", cubic=True).write(tmp_path / "plain", **keywords)
    (tmp_path / name).write_bytes(pack((tmp_path / "plain").read_bytes()))
    assert hops_a_cell({"file": tmp_path / name}, (3, 3, 3)) == 48


@pytest.mark.parametrize("name", ["POSCAR", "x.cif", "x.extxyz"])
@pytest.mark.parametrize("lowest", [-0.02, -1.1, 6])
def test_a_slab_stays_in_one_piece(name, lowest, tmp_path):
    slab = ase.build.fcc100("Pd", (1, 1, 3), vacuum=8, periodic=True)
    slab.positions[:, 2] += lowest - slab.positions[:, 2].min()
    slab.wrap()
    slab.write(tmp_path / name)
    assert hops_a_cell({"file": tmp_path / name}) == 8 + 12 + 8


def test_a_sheet_needs_no_third_vector(tmp_path):
    ase.build.fcc111("Au", (1, 1, 1)).write(tmp_path / "x.extxyz")
    assert hops_a_cell({"file": tmp_path / "x.extxyz"}) == 6


def rattled(path, size):
    layer = ase.build.fcc111("Pd", (2, 2, 1), vacuum=9)
    layer.rattle(size, seed=3)
    layer.write(path)
    return {"file": path}


@pytest.mark.parametrize("process", [HOP, ALONG_A_ROW], ids=["shell", "symmetric"])
def test_relaxation_keeps_every_bond_or_names_the_tolerance(process, tmp_path):
    assert hops_a_cell(rattled(tmp_path / "x.extxyz", 1e-3), process=process) == 24
    lattice = rattled(tmp_path / "x.extxyz", 0.03)
    with pytest.warns(ResultWarning, match="tolerance"):
        assert hops_a_cell(lattice, process=process) < 24
    assert hops_a_cell(lattice | {"tolerance": 0.25}, process=process) == 24


def test_relaxation_among_other_sites_does_not_matter():
    sites = {"top": [0, 0], "other": [[0.5, 0.01], [0.03, 0.5]]}
    lattice = {"vectors": [[3, 0], [0, 3]], "sites": sites}
    with warnings.catch_warnings(action="error"):
        assert hops_a_cell(lattice, process=HOP | {"at": "top"}) == 4


@pytest.mark.parametrize("spacing", [2.7e-10, 0.27, 2.7e4])
@pytest.mark.parametrize("keys", [{"shell": 2}, {"offsets": [[0, 0], [1, 0]], "symmetric": True}])
def test_any_unit_of_length(spacing, keys):
    assert hops_a_cell("triangular", (6, 6), HOP | keys, spacing=spacing) == 6
