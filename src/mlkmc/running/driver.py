"""Running an experiment's samples: on threads, with checkpoints, and stoppable at any moment."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import located, warn
from mlkmc.files import SIMULATION, source_digest
from mlkmc.models.fingerprint import fingerprint
from mlkmc.running.budget import Budget, OutOfBudget
from mlkmc.running.checkpoint import Arrays, Checkpoint
from mlkmc.running.experiment import Experiment, Row
from mlkmc.running.progress import Progress
from mlkmc.running.stage import Stage
from mlkmc.running.stalls import StallWatch
from mlkmc.samplers.choice.rivals import SAMPLERS
from mlkmc.samplers.switching import sampler_for

_STOP_SECONDS = 1.2
_WORK = ("events", "attempts", "_switches", "_made", "_seconds", "_sampling_seconds", "_spent")


@dataclass(frozen=True)
class Runtime:
    """How to run. None of it changes the samples."""

    workers: int = 1
    progress: Progress | None = None
    checkpoint: Path | None = None
    checkpoint_seconds: float = 60.0


class Outcome(NamedTuple):
    values: Arrays
    cpu_seconds: float
    sampling_seconds: float  # the part spent on events, without set-up and observables


class _Stopped(Exception):
    pass


class _Worker:
    """A thread's own samplers, and the sample that it is on."""

    def __init__(self, shared: "_Shared") -> None:
        self.shared, self.experiment = shared, shared.experiment
        self.future: Future[None] = Future()
        self.setup_seconds = self.fraction = 0.0
        self.last_saved, self.news = time.monotonic(), ""
        self.watch = StallWatch(self.experiment.options)
        self.budget = Budget.of(self.experiment.options)

    def work(self) -> None:
        try:
            self._build()
            for index in self.shared.remaining:
                self._run_sample(index)
        except _Stopped:
            pass
        except BaseException as error:
            self.future.set_exception(error)
            return
        self.future.set_result(None)

    def _build(self) -> None:
        blueprints, began = self.experiment.blueprints, time.thread_time()
        work = max(each.plan.work for each in blueprints)
        self.samplers = [(each, sampler_for(each.plan, each.needs, work)) for each in blueprints]
        compiling = sum(sampler.get_ready() for _, sampler in self.samplers)
        self.setup_seconds = time.thread_time() - began - compiling
        for _, sampler in self.samplers:
            sampler.compile()

    def _run_sample(self, index: int) -> None:
        shared, experiment = self.shared, self.experiment
        self.clock = time.thread_time()
        self.index, self.row = index, (row := shared.row(index))
        experiment.blank(row)
        has_stopped = False
        saved = shared.checkpoint.restore(index, row) if shared.checkpoint else None
        for number in range(int(row["_stage"]), len(experiment.stages)):
            began, key = time.thread_time(), (shared.samples[index], number)
            left = self.budget.less(int(row["events"]), float(row["_spent"]))
            stage, saved = Stage(self.samplers, self.watch, key, left, self._pause, saved), None
            try:
                experiment.stages[number](row, stage)
            except OutOfBudget:
                row["stopped"][()] = has_stopped = True
            if stage.sampling == 0:  # it steered the sampler itself, and all of that is sampling
                stage.sampling = time.thread_time() - began - stage.compiling
            self._add_work(row, stage)
            self.clock += stage.compiling
            if has_stopped:
                experiment.cut_short(row, stage)
                break
            row["_stage"][()] = number + 1
        else:
            experiment.finish(row)
        if "switches" in row:
            row["switches"][()], row["main_sampler"][()] = row["_switches"], row["_made"].argmax()
        events, attempts = row["events"], row["attempts"]
        row["rejection_probability"][()] = (attempts - events) / max(attempts, 1)
        row["_seconds"] += time.thread_time() - self.clock
        self.fraction, shared.results["_done"][index] = 0.0, True

    @staticmethod
    def _add_work(row: Row, stage: Stage) -> None:
        row["events"] += stage.events
        row["attempts"] += stage.attempts
        row["_switches"] += stage.switches
        row["_spent"] += stage.spent_seconds
        row["_sampling_seconds"] += stage.sampling
        for name, events in stage.made.items():
            row["_made"][SAMPLERS.index(name)] += events
        own = SAMPLERS.index(stage.sampler.plan.name)
        row["_made"][own] = max(row["_made"][own], 0.5)  # it is the main one, if none made any

    def _pause(self, stage: Stage, is_resumable: bool) -> None:
        """Between two marches: save if it is time to, and stop if asked."""
        checkpoint, stopping = self.shared.checkpoint, self.shared.stop.is_set()
        self.fraction = (stage.number + stage.fraction) / len(self.experiment.stages)
        self.fraction, self.news = stage.progress() if stage.progress else (self.fraction, "")
        if self.experiment.options.has_budget:
            events = int(self.row["events"]) + stage.events
            seconds = float(self.row["_spent"]) + stage.spent_seconds
            self.fraction = min(max(self.fraction, self.budget.share_spent(events, seconds)), 1)
        # Any other stage starts afresh, so there is something new to save only at its beginning.
        is_news = is_resumable or not stage.made
        period = self.shared.runtime.checkpoint_seconds
        if checkpoint and (stopping or (is_news and time.monotonic() - self.last_saved > period)):
            row = self.row | {name: self.row[name].copy() for name in _WORK}
            row["_seconds"] += time.thread_time() - self.clock - stage.compiling
            if is_resumable:
                self._add_work(row, stage)
            checkpoint.save(self.index, row | (stage.state() if is_resumable else {}))
            self.last_saved = time.monotonic()
        if stopping:
            raise _Stopped


class _Shared:
    """What all workers see."""

    def __init__(self, experiment: Experiment[Any], samples: range, runtime: Runtime) -> None:
        self.experiment, self.samples, self.runtime = experiment, samples, runtime
        self.stop = threading.Event()
        self.scratch: dict[str, tuple[tuple[int, ...], type]] = {
            "_stage": ((), int),
            "_switches": ((), int),
            "_spent": ((), float),  # the seconds that count against the budget
            "_made": ((len(SAMPLERS),), float),
        }
        self.results: Arrays = {"_done": np.zeros(len(samples), bool)}
        for name in ("_seconds", "_sampling_seconds"):
            self.results[name] = np.zeros(len(samples))
        for name, variable in experiment.variables.items():
            shape = experiment.shape_of(variable)
            if name.startswith("_"):
                self.scratch[name] = shape, variable.dtype
            else:
                self.results[name] = np.zeros((len(samples), *shape), variable.dtype)
        self.checkpoint = None
        if runtime.checkpoint:
            options = experiment.options.model_copy(update={"samples": len(samples)})
            inputs = [options.name, experiment.model, options, samples.start]
            identity = fingerprint([*inputs, source_digest(*SIMULATION)])
            self.checkpoint = Checkpoint(
                runtime.checkpoint, identity, self.results, experiment.witness
            )
            with located(file=str(runtime.checkpoint)):
                experiment.check_witness(self.checkpoint.saved_witness)
            for values in self.results.values():  # another worker's save caught these half done
                values[~self.results["_done"]] = 0
        self.remaining: Iterator[int] = iter(np.flatnonzero(~self.results["_done"]).tolist())

    def row(self, index: int) -> Row:
        row = {name: values[index, ...] for name, values in self.results.items()}
        return row | {name: np.zeros(*layout) for name, layout in self.scratch.items()}


def run_samples(experiment: Experiment[Any], samples: range, runtime: Runtime) -> Outcome:
    """Run these samples. The main thread only watches, so that Ctrl-C always reaches it."""
    shared = _Shared(experiment, samples, runtime)
    workers = [_Worker(shared) for _ in range(min(runtime.workers, len(samples)))]
    futures, has_warned = [worker.future for worker in workers], False
    try:
        for worker in workers:
            threading.Thread(target=worker.work, daemon=True).start()
        while True:
            finished, running = wait(futures, 0.25, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            if not has_warned and (said := [w.watch.warning for w in workers if w.watch.warning]):
                has_warned = True
                warn(said[0])
            if runtime.progress:
                under_way = sum(worker.fraction for worker in workers)
                runtime.progress.report(
                    float(shared.results["_done"].sum() + under_way), workers[0].news
                )
            if not running:
                break
    finally:
        shared.stop.set()
        wait(futures, _STOP_SECONDS)
    results = shared.results
    return Outcome(
        {name: values for name, values in results.items() if not name.startswith("_")},
        float(results["_seconds"].sum() + sum(worker.setup_seconds for worker in workers)),
        float(results["_sampling_seconds"].sum()),
    )
