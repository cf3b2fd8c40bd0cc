"""What the panels of a mechanism show, and that any variable can be drawn."""

import io
import json
import math
import os

import numpy as np
import pytest
import xarray as xr
import yaml
from matplotlib.figure import Figure
from support import CALLS, cli
from systems import change

import mlkmc
from mlkmc.analysis.arrhenius import fit_of
from mlkmc.theory.free_energy import steps_along, with_products

pytestmark = pytest.mark.filterwarnings("ignore::mlkmc.ResultWarning")
KB, H, KELVIN = 8.617333262e-5, 4.135667696e-15, 610
NU = "kB * T / h"
KEYS = {
    "lattice": "honeycomb",
    "shape": [3, 3],
    "species": ["A", "B"],
    "temperature": KELVIN,
    "energies": {"A": {"a": -0.41, "b": -0.23}, "B": -0.37},
    "interactions": [{"between": ["A", "B"], "shells": [0.07]}],
    "gases": {
        "X": {"pressure": 0.3, "mu": -0.31},
        "Y": {"pressure": 1.7, "mu": -0.52},
        "Z": {"pressure": 0, "energy": -1.9, "mu": -0.63},
    },
    "processes": {
        "A lands": change(".", "A", gas={"X": -1}, rate=1.3e3, reverse=True),
        "B lands": change("..", "BB", gas={"Y": -1}, rate=2.1e2, reverse={"rate": 3.3e7}),
        "reacts": change("AB", "..", at=["b", "a"], gas={"Z": 1}, rate=NU, barrier=1.21),
    },
}
ROUTE = ["B lands", "A lands", "reacts"]


def test_free_energies_by_hand():
    system, absent = with_products(mlkmc.System(**KEYS))
    steps, kt = steps_along(system, ROUTE), KB * KELVIN
    changes = [
        -0.74 - kt * math.log(2.1e2 * 1.7 / 3.3e7),
        -0.23 + 0.31 - kt * math.log(0.3),  # on b, where the reaction takes it
        0.23 + 0.37 - 1.9 - 0.63,
    ]
    barriers = [kt * math.log(kt / H / rate) for rate in (2.1e2 * 1.7, 1.3e3 * 0.3)] + [1.21]
    np.testing.assert_allclose([step.change for step in steps], changes, atol=1e-7)
    np.testing.assert_allclose([step.barrier for step in steps], barriers, atol=1e-7)
    assert absent == ["Z"]
    (back,) = steps_along(system, ["B lands (reverse)"])
    assert back.barrier == pytest.approx(barriers[0] - changes[0])


def test_a_bidentate_s_own_energy_counts():
    keys = {"lattice": "chain", "shape": 6, "species": ["D"], "denticity": {"D": 2}, "beta": 2}
    lands = {"before": ["empty"] * 2, "after": ["D.1", "D.2"], "law": "bep", "reverse": True}
    terms = [{"between": ["D.1", "D.2"], "energy": -0.83}]
    system = mlkmc.System(**keys, interactions=terms, processes={"lands": lands})
    assert steps_along(system, ["lands"])[0].change == pytest.approx(-0.83)


def test_a_route_is_checked_before_the_run():
    study = {"experiment": "steady_state", "model": KEYS, "precision": 1e-4}
    with pytest.raises(mlkmc.InputError, match="route: the process 'B land' is unknown"):
        mlkmc.run(study | {"route": ["B land"]})
    bare = {key: value for key, value in KEYS.items() if key != "gases"}
    with pytest.raises(mlkmc.InputError, match="'reacts' has no way back"):
        mlkmc.run(study | {"model": bare, "route": [*ROUTE, "A lands"]})


@pytest.fixture(scope="module")
def steady():
    return mlkmc.steady_state(mlkmc.System(**KEYS), burn_in=0.1, t_max=5, shells=1, clusters=True)


def test_the_diagram_has_those_levels(steady):
    (axes,) = mlkmc.plot(steady, route=ROUTE).axes
    levels = [line.get_ydata()[0] for line in axes.lines if len(line.get_ydata()) == 2]
    steps = steps_along(with_products(mlkmc.System(**KEYS))[0], ROUTE)
    np.testing.assert_allclose(np.diff(levels), [step.change for step in steps])
    assert axes.get_title() == "610 K, with Z at 1 bar"


@pytest.mark.parametrize(
    ("route", "states"),
    [
        (ROUTE, ["*", "2 B*", "A* + 2 B*", "B*"]),
        (["reacts", "A lands"], ["A* + B*", "*", "A*"]),
        (["B lands (reverse)", "B lands"], ["2 B*", "*", "2 B*"]),
    ],
)
def test_each_level_names_its_adsorbates(steady, route, states):
    (axes,) = mlkmc.plot(steady, route=route).axes
    assert [label.get_text() for label in axes.child_axes[0].get_xticklabels()] == states


def test_event_frequencies_go_forward_back_and_net():
    # On either kind of site, or else B is stranded on one and the cycle stops.
    faster = {"reacts": change("AB", "..", gas={"Z": 1}, rate=87.0)}
    system = mlkmc.System(**KEYS | {"processes": KEYS["processes"] | faster})
    steady = mlkmc.steady_state(system, burn_in=0.1, t_max=5)
    (axes,) = mlkmc.plot(steady, variable="event_frequency").axes
    bars = {(round(bar.get_y() + 0.13, 2)): bar.get_width() for bar in axes.patches}
    forward, back = steady.frequency.values[0, 2:4]
    assert [bars[place] for place in (0.74, 1, 1.26)] == pytest.approx(
        [forward, back, forward - back]
    )
    assert axes.get_xscale() == "log"
    assert [label.get_text() for label in axes.get_yticklabels()] == list(KEYS["processes"])


def test_maps_of_the_turnover_and_the_dominant_species(tmp_path):
    sweep = {
        "model.gases.X.pressure": [1e-3, 0.1, 10, 1e3],
        "model.gases.Y.pressure": [1e-3, 0.1, 10, 1e3],
    }
    study = {
        "experiment": "steady_state",
        "model": KEYS,
        "burn_in": 0.01,
        "t_max": 0.05,
        "sweep": sweep,
    }
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    assert cli("plot", tmp_path / "s.yaml", "-v", "turnover", "-v", "dominant_species") == 0
    result = xr.load_dataset(tmp_path / "s.nc")
    (axes,) = mlkmc.plot(result, variable="dominant_species").axes
    most = axes.collections[0].get_array()
    np.testing.assert_array_equal(most, result.coverage[:, :, 0, 1:].argmax("species"))
    assert (most[-1, 0], most[0, -1]) == (0, 1)
    assert mlkmc.plot(result, variable="turnover").axes[0].collections[0].norm.vmin > 0


def test_the_interval_of_a_fitted_activation_energy_covers():
    random, kelvin = np.random.default_rng(4), np.array([500, 560, 640, 700, 800])
    attrs = {"experiment": "steady_state", "sweep": json.dumps(["model.temperature"])}

    def fitted(truth):
        errors = truth * [0.08, 0.05, 0.03, 0.03, 0.01]
        values = random.normal(truth, errors)
        parts = {"": values, "_low": values - 1.96 * errors, "_high": values + 1.96 * errors}
        data = {f"turnover{end}": ("model.temperature", each) for end, each in parts.items()}
        return fit_of(xr.Dataset(data, {"model.temperature": kelvin}, attrs), "turnover")

    truth = 3e9 * np.exp(-0.83 / (KB * kelvin))
    found = [fitted(truth) for _ in range(400)]
    assert 0.92 < np.mean([abs(fit.energy - 0.83) < fit.margin for fit in found]) < 0.98
    assert not fitted(truth / (1 + truth / truth[3])).is_straight


def draw_every_variable(result):
    for name in (name for name, each in result.items() if each.dtype.kind in "biuf"):
        if name.endswith(("_error", "_bias", "_drift", "_resolution")) and name != "energy_error":
            continue  # each has the shape of another
        axes = Figure().add_subplot()
        mlkmc.plot(result, axes, variable=name)
        assert axes.lines or axes.collections or axes.images or axes.texts, name


def test_any_variable_as_a_table(steady):
    table = mlkmc.summary(steady, variable=["site_coverage", "warren_cowley"]).set_index("quantity")
    assert table.value["site_coverage of b, A"] == steady.site_coverage.sel(kind="b", species="A")
    assert table.value["warren_cowley of shell 1, A, B"] == steady.warren_cowley[0, 0, 1, 2]
    assert "warren_cowley of shell 1, B, A" not in table.index


def test_any_variable_of_a_steady_state(steady):
    draw_every_variable(steady)
    mlkmc.plot(steady, variable=["frequency", "site_coverage"]).savefig(io.BytesIO())
    with pytest.raises(mlkmc.InputError, match="three or more values"):
        mlkmc.plot(steady, variable="arrhenius")


HOPS = {
    "lattice": "honeycomb",
    "shape": [3, 3],
    "species": ["A"],
    "processes": {"hop": change("A.", ".A")},
}
STUDIES = {
    "tracked": {"experiment": "trajectories", "model": HOPS, "times": [1, 2, 3, 4], "initial": 0.5}
    | {"track": True, "displacements": True, "shells": 2, "clusters": True, "snapshots": True},
    "swept": {
        "experiment": "steady_state",
        "model": KEYS,
        "burn_in": 0.01,
        "t_max": 0.1,
        "shells": 1,
    }
    | {"sweep": {"model.temperature": [600, 650, 700]}},
    "responses": {"experiment": "sensitivities", "model": KEYS, "burn_in": 0.01, "t_max": 1},
    "loop": {"experiment": "hysteresis", "model": KEYS, "burn_in": 0.01, "dwell": 0.1}
    | {"parameter": "temperature", "values": [600, 700], "snapshots": True},
}
STUDIES |= {
    name: {
        "experiment": name,
        "model": mlkmc.Model(16, None, mlkmc.top_hat(1, 4)),
        "q": 4,
        "samples": 2,
        **CALLS[name],
    }
    for name in ("exit_times", "rare_exit_times", "information_loss", "weak_error", "path_entropy")
}


@pytest.mark.parametrize("name", STUDIES)
def test_any_variable_of_any_result(name):
    draw_every_variable(mlkmc.run(STUDIES[name]))


def test_a_turnover_that_is_only_noise_is_drawn_only_when_asked_for():
    model = KEYS | {"species": ["A"], "energies": {"A": -0.41}, "interactions": []}
    model |= {"gases": {"X": KEYS["gases"]["X"]}}
    model |= {"processes": {"A lands": KEYS["processes"]["A lands"]}}
    sweep = {"model.gases.X.pressure": [0.1, 0.2, 0.3, 0.4], "model.temperature": [600, 650]}
    study = {"experiment": "steady_state", "model": model, "burn_in": 0.1, "t_max": 1}
    result = mlkmc.run(study | {"sweep": sweep})
    words = [axes.get_ylabel() + axes.get_title() for axes in mlkmc.plot(result).axes]
    assert "coverage" in words[0]
    assert not any("turnover" in each or "dominant" in each for each in words)
    assert "turnover" in mlkmc.plot(result, variable="turnover").axes[0].get_ylabel()


def test_a_selectivity_that_has_no_value_gets_no_column():
    """With no pressure, X can only leave, and so counts as a product beside Z."""
    gases = {name: keys | {"pressure": 0} for name, keys in KEYS["gases"].items()}
    result = mlkmc.steady_state(mlkmc.System(**KEYS | {"gases": gases}), burn_in=0.1, t_max=1)
    assert result.selectivity.isnull().all()
    assert "selectivity" not in str(mlkmc.summary(result))


def test_a_study_is_run_again_once_a_file_that_it_names_has_changed(tmp_path):
    model, study, result = (tmp_path / name for name in ("model.yaml", "s.yaml", "s.nc"))
    model.write_text(yaml.safe_dump({"model": KEYS}))
    study.write_text("{experiment: steady_state, model: model.yaml, burn_in: 0.01, t_max: 0.05}")
    assert cli("run", study, "--samples", 2) == cli("plot", study, "-o", tmp_path / "s.md") == 0
    assert xr.load_dataset(result).sizes["sample"] == 2  # nothing changed, so it was kept
    model.write_text(yaml.safe_dump({"model": KEYS | {"temperature": 655}}))
    os.utime(model, (later := result.stat().st_mtime + 5, later))
    assert cli("plot", study, "-o", tmp_path / "s.md") == 0
    assert json.loads(xr.load_dataset(result).system)["temperature"] == 655
