"""A progress bar on a terminal, and an early word anywhere when a run will be very long."""

import logging
import time
from typing import NoReturn

from tqdm import tqdm

_LONG_SECONDS = 3600
_PATIENCE_SECONDS = 3
_BAR = "{desc}{percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} to go"


def spoken_duration(seconds: float) -> str:
    for unit, size in (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} seconds"


class Progress:
    """Work in any unit, with a sample under way counting by its simulated time."""

    def __init__(self, total: float, show_bar: bool) -> None:
        self.total, self.show_bar = total, show_bar
        self.finished = 0.0  # before the present set of samples
        self.work_per_sample = 1.0
        self._bar: tqdm[NoReturn] | None = None
        self._first: tuple[float, float] | None = None
        self._warned = False

    def report(self, samples: float) -> None:
        done = min(self.finished + samples * self.work_per_sample, self.total)
        if not done:
            return
        if self._first is None:  # the pace is measured from here, after any compiling
            self._first = time.monotonic(), done
            hidden = None if self.show_bar else True  # None hides it where there is no terminal
            self._bar = tqdm(
                total=self.total, initial=done, disable=hidden, leave=False, bar_format=_BAR
            )
        assert self._bar is not None
        self._bar.update(max(done - self._bar.n, 0))
        elapsed, gained = time.monotonic() - self._first[0], done - self._first[1]
        if self._warned or elapsed < _PATIENCE_SECONDS or gained <= 0:
            return
        remaining = (self.total - done) * elapsed / gained
        if remaining > _LONG_SECONDS:
            self._warned = True
            self._bar.clear()
            logging.getLogger("mlkmc").warning(
                "At this pace the run takes up to %s more. Ctrl-C stops it.",
                spoken_duration(remaining),
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
