"""A table is read rightly, or refused with the true cause."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from mlkmc import InputError, ResultWarning
from mlkmc.formats.columns import read_lattice, read_potential
from mlkmc.lattice.arrays import lattice_values

ROWS = "1 0.75\n2 0.5\n3 0.25\n"
SWAPPED = "0.75 1\n0.5 2\n0.25 3\n"
EXPECTED = [[1, 2, 3], [0.75, 0.5, 0.25]]
pytestmark = pytest.mark.filterwarnings("error::mlkmc.ResultWarning")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.dat"

    def save(text):
        path.write_text(text, encoding="utf-8")
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        *(f"{header}\n{SWAPPED}" for header in ("# weight distance", "#WEIGHT DISTANCE")),
        "% made on day 3\n% columns: weight distance\n% ------\n" + SWAPPED,
        "# weight (eV) distance (a)\n" + SWAPPED,
        "# 1:weight 2:distance\n" + SWAPPED,
        "# weight,distance\n" + SWAPPED.replace(" ", ","),
        "# weight against distance\n" + ROWS,
        "# r J\n" + ROWS,
        "weight distance\nkT a\n" + SWAPPED,
        "2D potential\nr w\n" + ROWS,
        "0.1D+01 0.75d0\n0.2D+01 5.0Q-1\n3. .25\n",
        "1 0.75\n2 0.5\n3\t0.25\n",
        "1 0.75 # nearest\n2 0.5 ! next\n# 2.5 9\n3 0.25\n",
        "distance (a) error weight\n1 9 0.75\n2 9 0.5\n3 9 0.25\n",
    ],
    ids=lambda text: text[:20],
)
def test_read_rightly(saved, text):
    np.testing.assert_array_equal(read_potential(saved(text), None), EXPECTED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# DATE: today\nLJ\nN 2 R 1.0 2.0\n\n1 1.0 -0.5 0.1\n2 2.0 -0.1 0.0\n", "LAMMPS"),
        ("distance (nm),weight\n1,2\n", "distances in nm"),
        ("# r[Å] J\n" + ROWS, "distances in å"),
        ("distance,weight\nnm,kT\n1,2\n", "distances in nm"),
        ("J r\n" + SWAPPED, "name the columns"),
        ("# first the weight and then the distance\n" + SWAPPED, "name the columns"),
        ("1 1 1\n2 2 2\n", "3 columns; give 2, or name two of them distance and weight$"),
        ("1.0-100 2.0-100\n" + ROWS, "line 1"),
        ("1/2 3/4\n" + ROWS, "line 1"),
        ("****** ******\n" + ROWS, "line 1"),
        ("#REF!,#N/A\n1,2\n", "line 1"),
        ("0.5;1\n" + ROWS, "line 1|columns"),
        (ROWS + "end\n", "line 4: 'end'.*start the line with #"),
        ("1 1_0\n", "line 1"),
    ],
    ids=lambda text: text[:20],
)
def test_refused_with_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_potential(saved(text), None)


@given(st.from_regex(r"[-+]?[0-9][0-9.,eEdD+*/x-]{0,5}", fullmatch=True), st.sampled_from(" ;\t"))
def test_a_first_row_of_numbers_is_never_passed_over(saved, cell, mark):
    try:
        table = read_potential(saved(f"{cell}{mark}{cell}\n" + ROWS.replace(" ", mark)), None)
    except InputError:
        return
    assert table.shape == (2, 4)


def test_a_spacing_converts_the_distances(saved):
    text = "distance (nm),weight\n0.1,0.75\n0.2,0.5\n0.3,0.25\n"
    np.testing.assert_array_equal(read_potential(saved(text), 0.1), EXPECTED)


def test_energies_have_the_other_sign(saved):
    with pytest.warns(ResultWarning, match="attract when positive"):
        read_potential(saved("r energy\n" + ROWS), None)


def test_a_field_listed_site_by_site(saved):
    table = read_lattice(saved("y,x,h,\n1,0,2,\n0,0,1\n0,1,3\n1,1,4\n"), (2, 2))
    np.testing.assert_array_equal(lattice_values(table), [[1, 2], [3, 4]])
    assert lattice_values(read_lattice(saved("# x h\n1 5\n0 7\n"), (2,))).tolist() == [7, 5]
    with pytest.raises(InputError, match="finite"):
        lattice_values(read_lattice(saved("x,y,h\n0,0,1\n0,1,2\n1,1,4\n"), (2, 2)))
