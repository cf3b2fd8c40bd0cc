"""A verdict on CPU time cannot flip with the noise of the machine."""

import numpy as np
from hypothesis import given, strategies as st

from mlkmc.paper.claims import faster
from mlkmc.paper.replication import verdict
from mlkmc.paper.timing import SPREAD, growth, speed_up

NOISE = st.floats(1 / SPREAD, SPREAD)


@given(st.floats(0.1, 10), NOISE, NOISE)
def test_two_runs_within_the_noise_never_disagree(ratio, first, second):
    verdicts = {speed_up(ratio * noise, 1).within(1.0001) for noise in (first, second)}
    assert not verdicts >= {True, False}


def test_the_three_verdicts():
    verdicts = [verdict(faster("", "", 100, theirs)) for theirs in (400, 110, 30)]
    assert verdicts == ["holds", "too close to call", "DOES NOT HOLD"]
    sizes = 2.0 ** np.arange(9, 14)
    assert [growth(sizes, sizes**p).within(0.5, 1.5) for p in (1, 1.45, 2)] == [True, None, False]
