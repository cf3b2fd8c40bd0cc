"""Noticing a forced method that rejects nearly everything. It never changes a sample."""

from typing import Any

import numpy as np

from mlkmc.checks import InputError
from mlkmc.running.options import Options
from mlkmc.samplers.goal import Goal

SECONDS = 2.0  # of sampling, between two looks
_SLOW, _STALLED = 1e4, 1e7  # attempts an event
_HOPELESS_SECONDS = 365 * 86400
_PATIENCE = 10**8  # attempts


def _said(events: float, attempts: float) -> str:
    return f"makes no headway, with {events:,.0f} events in {attempts:,.0f} attempts"


def require_headway(events: int, attempts: int, options: Options) -> None:
    """For a run with no end in time, whose length cannot be foreseen."""
    if attempts > max(_PATIENCE, _STALLED / 10 * events) and (advice := options.faster_way):
        raise InputError(f"{_said(events, attempts)}; {advice}", "method")


def progress_of(run: Any) -> tuple[int, int, float]:
    return int(run["attempts"]), int(run["events"]), float(run["time"])


class Headway:
    def __init__(self, options: Options) -> None:
        self.options, self.doubt = options, ""
        self.seconds, self.gained = 0.0, np.zeros(3)

    def note(self, seconds: float, before: tuple[int, int, float], run: Any, goal: Goal) -> None:
        self.seconds += seconds
        self.gained += np.subtract(progress_of(run), before)
        if self.seconds < SECONDS:
            return
        (attempts, events, passed), advice = self.gained.tolist(), self.options.faster_way
        left = (goal.times[-1] - run["time"]) * self.seconds / max(passed, 1e-300)
        said = _said(events, attempts)
        self.seconds, self.gained = 0.0, np.zeros(3)
        if advice and attempts > _STALLED * max(events, 1) and left > _HOPELESS_SECONDS:
            raise InputError(f"{said}. At that pace this run needs years; {advice}", "method")
        if advice and attempts > _SLOW * max(events, 1):
            self.doubt = f"{self.options.method} {said}; {advice}."
