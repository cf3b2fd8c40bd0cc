"""Running an experiment's samples: on threads, with checkpoints, and stoppable at any moment."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import warn
from mlkmc.files import SIMULATION, source_digest
from mlkmc.models.lattice_gas.model import fingerprint
from mlkmc.running.checkpoint import Arrays, Checkpoint
from mlkmc.running.experiment import Experiment, Leg, Row
from mlkmc.running.progress import Progress
from mlkmc.running.stage import Stage
from mlkmc.running.stalls import Headway, progress_of
from mlkmc.samplers.base import BaseSampler
from mlkmc.samplers.choice.rivals import SAMPLERS
from mlkmc.samplers.goal import DONE, PAUSED
from mlkmc.samplers.switching import sampler_for

_STOP_SECONDS = 1.2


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
        self.samplers: list[BaseSampler] = []
        self.setup_seconds = self.fraction = 0.0
        self.last_saved = time.monotonic()
        self.headway = Headway(self.experiment.options)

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
        experiment, began = self.experiment, time.thread_time()
        work = max(plan.work for plan in experiment.plans)
        self.samplers = [
            sampler_for(plan, experiment.records_states, experiment.tracks_entropy, work)
            for plan in experiment.plans
        ]
        compiling = sum(sampler.get_ready() for sampler in self.samplers)
        self.setup_seconds = time.thread_time() - began - compiling
        for sampler in self.samplers:
            sampler.compile()

    def _run_sample(self, index: int) -> None:
        shared, experiment = self.shared, self.experiment
        self.clock = time.thread_time()
        self.index, self.row = index, shared.row(index)
        saved = shared.checkpoint.under_way.get(index) if shared.checkpoint else None
        if saved is not None:
            self._restore_row(saved)
        switches, main = self._run_stages() if experiment.stages else self._run_legs(saved)
        experiment.finish(self.row)
        if "switches" in self.row:
            self.row["switches"][()], self.row["main_sampler"][()] = switches, SAMPLERS.index(main)
        events, attempts = self.row["events"], self.row["attempts"]
        self.row["rejection_probability"][()] = (attempts - events) / max(attempts, 1)
        self._charge_time()
        self.fraction, shared.results["_done"][index] = 0.0, True

    def _restore_row(self, saved: Arrays) -> None:
        for name, values in self.row.items():
            if saved[name].shape == values.shape:
                values[...] = saved[name]
            else:  # scratch that a stage has sized
                self.row[name] = saved[name].copy()

    def _run_legs(self, saved: Arrays | None) -> tuple[int, str]:
        first, given = int(self.row["_leg"]), self.experiment.options
        for number, leg in enumerate(self.experiment.legs[first:], first):
            self.row["_leg"][()] = number
            sampler = self.samplers[leg.sampler]
            if saved is not None:
                sampler.restore(saved)
                saved = None
            else:
                if leg.stream is not None:
                    key = self.shared.samples[self.index], leg.stream
                    sampler.start(given.start_of(key[0]), given.seed, *key)
                sampler.reset_clock(leg.setting)
            self._run_leg(leg, sampler)
        return sampler.history()

    def _run_stages(self) -> tuple[int, str]:
        experiment, row, sample = self.experiment, self.row, self.shared.samples[self.index]
        for number in range(int(row["_leg"]), experiment.stages):
            self._pause()
            began, key = time.thread_time(), (sample, number)
            stage = Stage(self.samplers[0], experiment.options, key, self._stop_if_asked)
            experiment.run_stage(row, stage)
            self.clock += stage.compiling
            row["_sampling_seconds"] += time.thread_time() - began - stage.compiling
            for name in ("events", "attempts", "switches"):
                row[name] += getattr(stage, name)
            row["_made"] += [stage.made[name] for name in SAMPLERS]
            row["_leg"][()], self.fraction = number + 1, (number + 1) / experiment.stages
        return int(row["switches"]), SAMPLERS[row["_made"].argmax()]

    def _stop_if_asked(self) -> None:
        if self.shared.stop.is_set():
            self._pause()

    def _run_leg(self, leg: Leg, sampler: BaseSampler) -> None:
        row, status = self.row, PAUSED
        while status != DONE:
            self._pause(sampler)
            self.clock += sampler.get_ready()
            run, counts = sampler.run, not sampler.is_loading
            before, began = progress_of(run), time.thread_time()
            status = sampler.march(leg.goal)
            seconds = counts * (time.thread_time() - began)
            row["_sampling_seconds"] += seconds
            self.headway.note(seconds, before, run, leg.goal)
            if status != PAUSED:
                record, passed = sampler.take_record(), int(run["output"])
                if leg.collect and len(record.time):
                    leg.collect(row, slice(passed - len(record.time), passed), record)
            if status != DONE and counts:
                share = run["time"] / (leg.goal.times[-1] or 1)
                self.fraction = float(row["_leg"] + share) / len(self.experiment.legs)
        if leg.finish:
            leg.finish(row, sampler.totals())
        row["events"] += run["events"]
        row["attempts"] += run["attempts"]

    def _charge_time(self) -> None:
        earlier, self.clock = self.clock, time.thread_time()
        self.row["_seconds"] += self.clock - earlier

    def _pause(self, sampler: BaseSampler | None = None) -> None:
        """Between two marches: save if it is time to, and stop if asked."""
        checkpoint, stopping = self.shared.checkpoint, self.shared.stop.is_set()
        period = self.shared.runtime.checkpoint_seconds
        if checkpoint and (stopping or time.monotonic() - self.last_saved > period):
            self._charge_time()
            checkpoint.save(self.index, self.row | (sampler.state() if sampler else {}))
            self.last_saved = time.monotonic()
        if stopping:
            raise _Stopped


class _Shared:
    """What all workers see."""

    def __init__(self, experiment: Experiment[Any], samples: range, runtime: Runtime) -> None:
        self.experiment, self.samples, self.runtime = experiment, samples, runtime
        self.stop = threading.Event()
        self.scratch: dict[str, tuple[tuple[int, ...], type]] = {"_leg": ((), int)}
        if experiment.stages:
            self.scratch["_made"] = (len(SAMPLERS),), int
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
            self.checkpoint = Checkpoint(runtime.checkpoint, identity, self.results)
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
            if not has_warned and (said := [w.headway.doubt for w in workers if w.headway.doubt]):
                has_warned = True
                warn(said[0])
            if runtime.progress:
                under_way = sum(worker.fraction for worker in workers)
                runtime.progress.report(float(shared.results["_done"].sum() + under_way))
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
