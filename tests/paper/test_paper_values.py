"""The samplers at the paper's sizes, against known answers."""

import numpy as np
import pytest
from support import REFERENCE, assert_mean

import mlkmc
from mlkmc import Model, curie_weiss, nearest_neighbour, top_hat

LONG = {"curie_weiss": curie_weiss(5), "top_hat_100": top_hat(5, radius=100)}
TABLE_2 = [
    (row, method)
    for row in REFERENCE["exit_times"]
    for method in {"exact": ["null_event", "ml_exact"]}.get(row["process"], [row["process"]])
]


@pytest.mark.parametrize(("row", "method"), TABLE_2, ids=str)
def test_table_2(row, method):
    model = Model(1024, nearest_neighbour(row["K"]), LONG[row["long"]], h=row["h"])
    q = None if row["process"] == "exact" else 1024
    mean, error = row["sampled"][:2] if "sampled" in row else (row["solved"], 0)
    t_max = 600 if row["K"] == 0 else 44
    result = mlkmc.exit_times(model, method=method, q=q, threshold=0.99, t_max=t_max, samples=400)
    if mean > t_max:
        assert result.censored.all()
        assert result.exit_time.isnull().all()
        assert "did not exit" in result.attrs["warning"]
    else:
        assert_mean(result.exit_time, mean, error)


@pytest.mark.parametrize("method", ["null_event", "ml", "ssa"])
@pytest.mark.parametrize("row", REFERENCE["ring_coverage"], ids=str)
def test_ring_coverage(row, method):
    model = Model(row["N"], nearest_neighbour(row["K"]), curie_weiss(row["J"]))
    keywords = {"h": [row["h"]], "burn_in": 20, "dwell": 20, "samples": 12}
    result = mlkmc.hysteresis(model, method=method, q=row["N"], **keywords)
    assert_mean(result.coverage.mean("branch").squeeze(), row["coverage"])


@pytest.mark.parametrize("method", ["null_event", "ssa", "bkl", "ml_exact"])
def test_onsager(method):
    (row,) = REFERENCE["square_lattice_pair"]
    model = Model((32, 32), nearest_neighbour(row["K"]), h=row["K"] / 2)
    keywords = {"times": np.arange(30, 330, 2), "distances": [1], "initial": 0.5, "samples": 12}
    result = mlkmc.trajectories(model, method=method, **keywords)
    assert_mean(result.correlation.mean("time").squeeze(), row["pair"])


@pytest.mark.parametrize(
    "keywords", [{"method": "ml_exact", "q": 8}, {"method": "ml", "q": 1, "fine": "null_event"}]
)
def test_lattice_large_enough_to_draw_ahead(keywords):
    model = Model(2**16, nearest_neighbour(0.7), top_hat(1.1, 12), h=0.83)

    def averages(**keywords):
        result = mlkmc.trajectories(model, times=[0.8], initial=0.3, samples=24, **keywords)
        return [result.coverage, result.energy, result.events]

    for ours, baseline in zip(averages(**keywords), averages(method="null_event"), strict=True):
        assert_mean((ours - baseline).squeeze(), 0)
