"""Dividing a study's samples into jobs of about the same length."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from mlkmc.models.fingerprint import fingerprint
from mlkmc.samplers.choice.planners import planner_of
from mlkmc.studies.study import Point, Study

_PIECE_BYTES = 10**8
_BASE_MEGABYTES = 900  # Python, and Numba while it compiles
_SECONDS_PER_PIECE = 0.05


class Task(NamedTuple):
    point: Point
    samples: range


@dataclass
class Batch:
    """The work of one job."""

    tasks: list[Task] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def key(self) -> str:
        return fingerprint([(t.point.key, t.samples.start, t.samples.stop) for t in self.tasks])[
            :24
        ]

    @property
    def megabytes(self) -> int:
        sizes = (
            planner_of(point.model).working_bytes + 2 * len(samples) * point.bytes_per_sample
            for point, samples in self.tasks
        )
        return _BASE_MEGABYTES + int(max(sizes) / 1e6)


def tasks_of(study: Study, most_seconds: float) -> Iterator[Task]:
    """The cuts do not depend on the number of samples, so asking for more only adds tasks."""
    for point in study.points:
        fit = _PIECE_BYTES / point.bytes_per_sample
        size = max(int(min(most_seconds / point.seconds, fit)), 1)
        samples = range(point.options.samples)
        yield from (Task(point, samples[first : first + size]) for first in samples[::size])


def batches_of(study: Study, job_seconds: float, most_jobs: int = 2000) -> list[Batch]:
    """Long points are cut up, and short ones share a job."""
    job_seconds = max(job_seconds, study_seconds(study) / most_jobs)
    batches = [Batch()]
    for task in tasks_of(study, job_seconds):
        seconds = len(task.samples) * task.point.seconds + _SECONDS_PER_PIECE
        if batches[-1].tasks and batches[-1].seconds + seconds > 1.2 * job_seconds:
            batches.append(Batch())
        batches[-1].tasks.append(task)
        batches[-1].seconds += seconds
    return batches


def study_seconds(study: Study) -> float:
    return sum(point.options.samples * point.seconds for point in study.points)
