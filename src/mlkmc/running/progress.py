"""A progress bar, and an early word when a run compiles or will be very long."""

import logging
import sys
import time
from typing import NoReturn

from tqdm import tqdm

_LONG_SECONDS = 3600
_PATIENCE_SECONDS, _DELAY_SECONDS = 3, 1
_BAR = "{desc}{percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} to go"
_NOTICE = "mlkmc: compiling a sampler, which may take half a minute. Later runs reuse it."
_COMPILING = logging.getLogger("mlkmc.compiling")  # jit.py reports to it
_COMPILING.setLevel(logging.INFO)
_COMPILING.addHandler(logging.NullHandler())
_COMPILING.propagate = False


def spoken_duration(seconds: float) -> str:
    for unit, size in (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} seconds"


def _is_watched() -> bool:
    """Whether this is a terminal or a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


class _CompileNotice(logging.Handler):
    has_spoken = has_news = False

    def emit(self, record: logging.LogRecord) -> None:
        self.has_news = True
        if not self.has_spoken:
            self.has_spoken = True
            tqdm.write(_NOTICE, file=sys.stderr)


class Progress:
    """Work in any unit, with a sample under way counting by its simulated time."""

    def __init__(self, total: float, show: bool | None) -> None:
        """Unless `show` is True or False, long work has a bar where someone may be watching."""
        self.total, self.show = total, show
        self.finished = 0.0  # before the present set of samples
        self.work_per_sample = 1.0
        self.doubtful = 0.0  # of the work to come, that whose guess is too wild to warn by
        self._bar: tqdm[NoReturn] | None = None
        self._first: tuple[float, float] | None = None
        self._warned, self._notice = False, _CompileNotice()
        if show is not False:
            _COMPILING.addHandler(self._notice)

    def report(self, samples: float, news: str = "") -> None:
        done = min(self.finished + samples * self.work_per_sample, self.total)
        if not done:
            return
        if self._first is None:  # the pace is measured from here, after any compiling
            self._first = time.monotonic(), done
            self._bar = tqdm(
                total=self.total,
                initial=done,
                disable=not (_is_watched() if self.show is None else self.show),
                delay=0 if self.show else _DELAY_SECONDS,
                miniters=0,
                leave=False,
                bar_format=_BAR,
            )
        if self._notice.has_news:  # a later part of the sampler was compiled
            self._first, self._notice.has_news = (time.monotonic(), done), False
        assert self._bar is not None
        self._bar.set_description_str(news and f"{news} ", refresh=False)
        self._bar.update(max(done - self._bar.n, 0))
        elapsed, gained = time.monotonic() - self._first[0], done - self._first[1]
        if self._warned or elapsed < _PATIENCE_SECONDS or gained <= 0:
            return
        remaining = (self.total - self.doubtful - done) * elapsed / gained
        if remaining > _LONG_SECONDS and not news:  # a search cannot tell yet how long it takes
            self._warned = True
            self._bar.clear()
            logging.getLogger("mlkmc").warning(
                "At this pace the run takes up to %s more. Ctrl-C stops it.",
                spoken_duration(remaining),
            )

    def close(self) -> None:
        _COMPILING.removeHandler(self._notice)
        if self._bar is not None:
            self._bar.close()
