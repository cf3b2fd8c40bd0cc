"""Finished samples, in files named after all that they depend on.

A piece is `<point's key>/<first>-<last>.nc`. Whatever is in the store is never computed again,
and a piece from other parameters or other code has another name, so none can be stale.
"""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlkmc.running.progress import Progress
from mlkmc.studies.batches import Task
from mlkmc.studies.study import Point

_TRUSTED_RATIO = 10  # between the guessed costs of two points, for foretelling a long run


class Part(NamedTuple):
    """Some of a point's samples, and the piece that has them, if any does."""

    samples: range
    path: Path | None
    first_in_file: int = 0


@dataclass(frozen=True)
class Store:
    folder: Path

    def parts(self, point: Point, samples: range) -> Iterator[Part]:
        """`samples`, in order, cut where pieces start and end."""
        paths = (self.folder / point.key).glob("[0-9]*-[0-9]*.nc")
        pieces = {range(*map(int, path.stem.split("-"))): path for path in paths}
        first = samples.start
        while first < samples.stop:
            held = max((p for p in pieces if first in p), key=lambda p: p.stop, default=None)
            if held is None:
                last = min([samples.stop, *(p.start for p in pieces if p.start > first)])
                yield Part(range(first, last), None)
            else:
                last = min(samples.stop, held.stop)
                yield Part(range(first, last), pieces[held], first - held.start)
            first = last

    def missing(self, tasks: Iterable[Task]) -> list[Task]:
        """The parts of these tasks that no piece has."""
        return [
            Task(point, part.samples)
            for point, samples in tasks
            for part in self.parts(point, samples)
            if part.path is None
        ]

    def fill(
        self, tasks: Iterable[Task], workers: int = 1, progress_bar: bool | None = False
    ) -> int:
        """Simulate the samples that are missing, and return how many that was."""
        missing = self.missing(tasks)
        if not missing:
            return 0
        # Numba takes a second to import, which a job with nothing to do need not wait for.
        from mlkmc.formats.netcdf import write_dataset
        from mlkmc.running.driver import Runtime
        from mlkmc.running.result import simulate

        counts, guesses = np.transpose([(len(each), point.seconds) for point, each in missing])
        with closing(Progress(float(counts @ guesses), progress_bar)) as progress:
            for number, (point, samples) in enumerate(missing):
                excess = (guesses[number:] - _TRUSTED_RATIO * point.seconds).clip(0)
                progress.doubtful = float(counts[number:] @ excess)
                path = self.folder / point.key / f"{samples.start}-{samples.stop}.nc"
                checkpoint = path.with_suffix(".checkpoint")
                progress.work_per_sample = point.seconds
                runtime = Runtime(
                    workers, progress, checkpoint if point.options.can_be_reused else None
                )
                write_dataset(simulate(point.model, point.options, samples, runtime), path)
                checkpoint.unlink(missing_ok=True)
                progress.finished += len(samples) * progress.work_per_sample
        return sum(len(task.samples) for task in missing)

    def keep_only(self, points: Iterable[Point]) -> None:
        """Delete the pieces of all other points."""
        keys = {point.key for point in points}
        for folder in self.folder.glob("[0-9a-f]" * 24):
            if folder.name not in keys:
                shutil.rmtree(folder)
