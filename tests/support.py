"""Known answers, small models, and the statistics that the tests share."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import linalg

import mlkmc
from mlkmc import Model, curie_weiss, nearest_neighbour, smooth, tabulated, top_hat
from mlkmc.cli import main
from mlkmc.running.checkpoint import Checkpoint
from mlkmc.samplers import base

ROOT = Path(__file__).parent.parent
REFERENCE = yaml.safe_load((ROOT / "tests" / "reference.yaml").read_text())
SOLVED = [
    (name, Model(**case["model"]), values)
    for name, case in REFERENCE["master_equation"].items()
    for values in case["values"]
]
TOLERANCE = 4.0  # standard errors


def solved_id(case):
    name, _, values = case
    return f"{name}-{values['process']}-{values.get('q')}"


def field(shape, mean, spread):
    return mean + spread * np.cos(2.3 * np.arange(np.prod(shape)) ** 1.3).reshape(shape)


MIXED = tabulated([1, 2, 3], [0.43, -0.37, 0.21])
# Each model comes with a cell side. Between them they have sides of 2 and 3, ranges that wrap
# round the lattice, both signs, and fields that vary by site.
MODELS = {
    "ring": (Model(8, nearest_neighbour(1.3), top_hat(1.7, 2), h=1.37, d0=0.83), 2),
    "mean_field": (Model(6, nearest_neighbour(-1.9), curie_weiss(2.3), h=0.31, beta=1.13), 6),
    "mixed": (Model(6, nearest_neighbour(-1.1), MIXED, h=field((6,), -0.2, 0.7), beta=0.91), 3),
    "strip": (Model((4, 2), nearest_neighbour(1.7), smooth(-1.9, 2.7), h=-0.13, d0=1.17), 2),
    "square": (Model((3, 3), curie_weiss(0.7), MIXED, h=field((3, 3), 0.6, 0.4)), 3),
    "cube": (Model((2, 2, 2), nearest_neighbour(0.9), mlkmc.power_law(1.4, 3), h=1.21), 2),
    "pair": (Model(2, nearest_neighbour(1.1), None, h=0.47), 1),
}
CALLS = {
    "exit_times": {"threshold": 0.9, "t_max": 5},
    "trajectories": {"times": [0, 1, 4], "distances": [1], "snapshots": True},
    "hysteresis": {"h": [1, 2], "burn_in": 1, "dwell": 2, "track_entropy": True},
    "steady_state": {"burn_in": 1, "t_max": 4},
    "rare_exit_times": {"threshold": 1, "effort": 10, "paths": 1},
    "sensitivities": {"burn_in": 1, "t_max": 4},
    "information_loss": {"burn_in": 1, "t_max": 4},
    "weak_error": {"times": [1, 4]},
    "path_entropy": {"burn_in": 1, "times": [1, 4]},
}


def cli(*words):
    return main(list(map(str, words)))


def by_sample(result):
    return result[[name for name in result if "sample" in result[name].dims]]


def resumed_often(run, path, monkeypatch, work=2000, every=7):
    """The result of a run that fails after `every` so many saves, and of one that does not."""
    monkeypatch.setattr(base, "_WORK_PER_CALL", work)
    unbroken, saves, save = run(), [], Checkpoint.save

    def save_and_sometimes_fail(*arguments):
        saves.append(None)
        if len(saves) % every == 0:
            save(*arguments)
            raise ConnectionError

    monkeypatch.setattr(Checkpoint, "save", save_and_sometimes_fail)
    for _ in range(200):
        try:
            resumed = run(checkpoint=path, checkpoint_seconds=0)
            break
        except ConnectionError:
            with pytest.raises(mlkmc.InputError, match="other parameters"):
                run(checkpoint=path, seed=1)
    assert len(saves) >= every
    assert not path.exists()
    return resumed, unbroken


def assert_mean(samples, expected, extra_error=0.0):
    """The mean of independent samples is within the tolerance of `expected`."""
    samples = np.asarray(samples, float)
    error = np.hypot(samples.std(ddof=1) / np.sqrt(len(samples)), extra_error)
    assert abs(samples.mean() - expected) <= TOLERANCE * error, (samples.mean(), expected, error)


def state_numbers(states, model):
    return states.reshape(-1, model.sites) @ 2 ** np.arange(model.sites)


def chi_square_score(observed, expected, constraints):
    """Pearson's statistic in standard errors, with the rare cells pooled."""
    common = expected >= 10
    observed = np.append(observed[common], observed[~common].sum())
    expected = np.append(expected[common], expected[~common].sum())
    freedom = len(expected) - constraints
    statistic = ((observed - expected) ** 2 / np.maximum(expected, 1)).sum()
    return (statistic - freedom) / np.sqrt(2 * freedom)


def transition_scores(numbers, generator, lag):
    """How far a path, seen every `lag`, is from a generator, in standard errors.

    The first score is for the whole table of transitions. The others count fillings, emptyings,
    hops and reactions, and then each site's own: they see a wrong rate sooner.
    """
    step = np.maximum(linalg.expm(generator.toarray() * lag), 0)
    counts = np.zeros_like(step)
    np.add.at(counts, (numbers[:-1], numbers[1:]), 1)
    visits = counts.sum(axis=1)
    assert not counts[step < 1e-15].any(), "a transition that cannot happen"
    expected = visits[:, None] * step
    # A row's fixed total takes a whole degree of freedom only if none of its cells is pooled.
    scores = [chi_square_score(counts, expected, step[expected >= 10].sum())]
    before, after = np.indices(step.shape)
    filled, emptied = np.bitwise_count(after & ~before), np.bitwise_count(before & ~after)
    tallies = [filled, emptied, (filled == 1) & (emptied == 1), (filled == 0) & (emptied == 2)]
    for site in range(len(step).bit_length() - 1):
        tallies += [(after & ~before) >> site & 1, (before & ~after) >> site & 1]
    for tally in tallies:
        mean = (step * tally).sum(axis=1)
        variance = visits @ ((step * tally * tally).sum(axis=1) - mean**2)
        scores.append(((counts * tally).sum() - visits @ mean) / np.sqrt(variance + 1e-9))
    return np.abs(scores)


def path_of(model, lag=0.21, length=150_000, **keywords):
    """The state numbers along one long run."""
    times = lag * np.arange(length)
    result = mlkmc.trajectories(model, times=times, snapshots=True, energy=False, **keywords)
    return state_numbers(result.state.values, model)


def assert_samples_its_process(model, method, q=None, lag=0.21, seed=11, **keywords):
    generator = mlkmc.MasterEquation(model, method.removesuffix("_direct"), q).generator
    numbers = path_of(model, lag, method=method, q=q, seed=seed, **keywords)
    # Some twenty scores in each of some two hundred tests call for a little more room.
    assert transition_scores(numbers, generator, lag).max() < TOLERANCE + 0.5
