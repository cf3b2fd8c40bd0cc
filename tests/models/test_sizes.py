"""What is large stays linear, and what is absurd is refused before any work."""

import tracemalloc

import numpy as np
import pytest
from support import cli
from systems import change

import mlkmc
from mlkmc import InputError, System
from mlkmc.samplers.system_plan import SystemPlan

PROCESSES = {"lands": change(".", "A", reverse=True), "hop": change("A.", ".A")}
PAIRS = [{"between": ["A", "A"], "shells": [0.31]}]


def system(**keys):
    usual = {"lattice": "square", "shape": [9, 9], "species": ["A"], "processes": PROCESSES}
    return System(**usual | keys)


def peak_bytes(side):
    """To set up a cubic lattice that is given as one large cell."""
    sites = np.indices((side,) * 3).reshape(3, -1).T / side
    lattice = {"vectors": side * np.eye(3), "sites": {"s": sites}}
    tracemalloc.start()
    SystemPlan([system(lattice=lattice, shape=[2, 2, 2], interactions=PAIRS)], "ml_exact")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_is_linear_in_the_sites_of_a_cell():
    _, small, large = map(peak_bytes, (2, 4, 8))  # the first also imports
    assert large < 1.3 * 8 * small
    assert large < 1e8


@pytest.mark.parametrize(
    ("keys", "where"),
    [
        ({"processes": {"hop": change("A.", ".A", shell=10**7)}}, "shell"),
        ({"processes": {"hop": change("A.", ".A", shell=900)}}, "shell"),
        ({"interactions": [{"between": ["A", "A"], "shells": [0.1] * 20_000}]}, "shells"),
        ({"shape": [10**9, 10**9]}, "shape"),
        ({"shape": [10**40, 2]}, "shape"),
    ],
    ids=["shell", "shell beyond the lattice", "shells", "shape", "huge side"],
)
def test_absurd_sizes_are_refused(keys, where):
    with pytest.raises(InputError, match=where):
        system(**keys)


@pytest.mark.parametrize("row", ["&a{0} [{1}]", "&a{0} {{<<: [{1}]}}"], ids=["lists", "merges"])
def test_aliases_that_multiply_are_refused(row, tmp_path, capsys):
    rows = [f"k{i}: " + row.format(i, ", ".join([f"*a{i - 1}"] * 9)) for i in range(1, 12)]
    (tmp_path / "s.yaml").write_text("\n".join(["k0: &a0 {x: 1}", *rows]))
    assert cli("show", tmp_path / "s.yaml") == 2
    assert "alias" in capsys.readouterr().err


@pytest.mark.parametrize("values", [[0, 1e13], [0, 0, 1e9]])
def test_a_ramp_from_zero_is_exact_and_rejects_little(values):
    ramp = {"times": list(range(len(values))), "values": values}
    built = system(
        shape=[99, 99], parameters={"k": ramp}, processes={"off": change("A", ".", rate="k")}
    )
    start, half = len(values) - 2, np.sqrt(2 * np.log(2) / values[-1])
    result = mlkmc.trajectories(built, times=[start + half, start + 1], initial={"A": 1})
    assert result.coverage[0, 0, 1] == pytest.approx(0.5, abs=4 * 0.5 / 99)
    assert result.attempts < 5 * result.events
