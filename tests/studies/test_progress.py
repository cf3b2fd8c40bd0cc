"""A study foretells a very long run from its pace, and not from wild guesses at later points."""

import itertools
from types import SimpleNamespace

import pytest

import mlkmc
from mlkmc.running import progress

FLIP = {"before": ["empty"], "after": ["A"], "rate": 0.83, "reverse": True}


@pytest.mark.parametrize(("seconds_a_look", "warns"), [(4, False), (4000, True)])
def test_the_warning_of_a_long_run(seconds_a_look, warns, monkeypatch, caplog):
    clock = itertools.count(step=seconds_a_look)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    # Nothing can hop, but the guess at the last point's cost does not know that.
    hop = {"before": ["A", "B"], "after": ["B", "A"], "rate": "hop"}
    processes = {"flip": FLIP} | {f"hop {shell}": hop | {"shell": shell} for shell in (1, 2, 3)}
    model = {"lattice": "chain", "shape": 1000, "species": ["A", "B"], "processes": processes}
    study = {"experiment": "trajectories", "model": model | {"parameters": {"hop": 1}}}
    sweep = {"model.parameters.hop": [0.7, 0.8, 0.9, 1e9]}
    mlkmc.run(study | {"times": [1], "sweep": sweep}, workers=1)
    assert ("At this pace" in caplog.text) == warns
