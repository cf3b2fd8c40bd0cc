"""Noticing a forced method that rejects nearly everything. It never changes a sample."""

from mlkmc.checks import InputError
from mlkmc.running.options import Options

SECONDS = 2.0  # of sampling, between two looks
_SLOW, _STALLED = 1e4, 1e7  # attempts an event
_HOPELESS_SECONDS = 365 * 86400
_PATIENCE = 10**8  # attempts


def _said(events: float, attempts: float) -> str:
    return f"makes no headway, with {events:,.0f} events in {attempts:,.0f} attempts"


class StallWatch:
    def __init__(self, options: Options) -> None:
        self.options, self.warning = options, ""
        self.seconds, self.gained = 0.0, [0.0, 0.0, 0.0]

    def require_progress(self, events: int, attempts: int) -> None:
        """For a run with no end in time, whose length cannot be foreseen."""
        if attempts > max(_PATIENCE, _STALLED / 10 * events) and (
            advice := self.options.faster_way
        ):
            raise InputError(f"{_said(events, attempts)}; {advice}", "method")

    def note(self, seconds: float, gained: tuple[int, int, float], time_left: float) -> None:
        """`gained` is the attempts, the events and the simulated time of those seconds."""
        self.seconds += seconds
        self.gained = [sum(both) for both in zip(self.gained, gained, strict=True)]
        if self.seconds < SECONDS:
            return
        (attempts, events, passed), advice = self.gained, self.options.faster_way
        left, said = time_left * self.seconds / max(passed, 1e-300), _said(events, attempts)
        self.seconds, self.gained = 0.0, [0.0, 0.0, 0.0]
        if advice and attempts > _STALLED * max(events, 1) and left > _HOPELESS_SECONDS:
            raise InputError(f"{said}. At that pace this run needs years; {advice}", "method")
        if advice and attempts > _SLOW * max(events, 1):
            self.warning = f"{self.options.method} {said}; {advice}."
