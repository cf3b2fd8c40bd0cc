"""Dividing a study's samples into jobs of about the same length."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from mlkmc.models.lattice_gas.model import fingerprint
from mlkmc.models.system.system import System
from mlkmc.studies.study import Point, Study

_PIECE_BYTES = 10**8
_BASE_MEGABYTES = 900  # Python, and Numba while it compiles
_SECONDS_PER_PIECE = 0.05
_MOST_GUESSED_EVENTS = 1e5  # a site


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
            _working_bytes(point) + 2 * len(samples) * point.bytes_per_sample
            for point, samples in self.tasks
        )
        return _BASE_MEGABYTES + int(max(sizes) / 1e6)


def _working_bytes(point: Point) -> int:
    model = point.model
    if not isinstance(model, System):
        return 300 * model.sites  # ml_exact may run it as a system
    kernels = sum(coupling.kernel.size for coupling in model.rules.couplings)
    return 150 * (model.sites + kernels) + 50 * model.placements


def seconds_per_sample(point: Point) -> float:
    """A rough guess, from the model alone."""
    model, options = point.model, point.options
    if isinstance(model, System):
        # Fast steps may be blocked or not, so the events of a system are hard to foresee.
        events = min(2 * model.pace * options.duration, _MOST_GUESSED_EVENTS)
        cost = 100 + 30 * len(model.rules.pairs.slot) / model.rules.grid.crystal.basis
        if model.rules.couplings and options.method == "ssa":
            cost += 25 * model.placements
        elif model.rules.couplings:
            cost += min(model.sites, 2000 * len(model.shape) ** 2)
        return 2e-3 + 1e-9 * model.sites * (events * cost + 100 * options.analysed_states(model))
    events = (model.d0 + model.diffusion + model.reaction) * options.duration
    nanoseconds = events * options.nanoseconds_per_event(model)
    return 1e-4 + 1e-9 * model.sites * (nanoseconds + 30 * options.analysed_states(model))


def tasks_of(study: Study, most_seconds: float) -> Iterator[Task]:
    """The cuts do not depend on the number of samples, so asking for more only adds tasks."""
    for point in study.points:
        fit = _PIECE_BYTES / point.bytes_per_sample
        size = max(int(min(most_seconds / seconds_per_sample(point), fit)), 1)
        samples = range(point.options.samples)
        yield from (Task(point, samples[first : first + size]) for first in samples[::size])


def batches_of(study: Study, job_seconds: float, most_jobs: int = 2000) -> list[Batch]:
    """Long points are cut up, and short ones share a job."""
    job_seconds = max(job_seconds, study_seconds(study) / most_jobs)
    batches = [Batch()]
    for task in tasks_of(study, job_seconds):
        seconds = len(task.samples) * seconds_per_sample(task.point) + _SECONDS_PER_PIECE
        if batches[-1].tasks and batches[-1].seconds + seconds > 1.2 * job_seconds:
            batches.append(Batch())
        batches[-1].tasks.append(task)
        batches[-1].seconds += seconds
    return batches


def study_seconds(study: Study) -> float:
    return sum(point.options.samples * seconds_per_sample(point) for point in study.points)
