"""q: auto. Pilot runs find the coarsest cells whose entropy rate meets a tolerance."""

from typing import Any

import numpy as np
import scipy

from mlkmc.checks import InputError
from mlkmc.lattice.arrays import Array
from mlkmc.models.lattice_gas.cells import divisors
from mlkmc.models.protocol import LatticeModel
from mlkmc.running.driver import Runtime, run_samples
from mlkmc.running.experiment import Experiment, Row, Variable
from mlkmc.running.options import Options
from mlkmc.running.stage import Stage
from mlkmc.samplers.goal import Goal, Needs
from mlkmc.theory.comparison import comparison_for

_PILOT_TIME = 20  # in units of 1 / d0
_STATES = 40
_LARGE = 4096  # sites
_STREAM = 100  # apart from those of the experiment itself


class _Pilot(Experiment[Options]):
    """The start of the experiment's own run, with its entropy rate averaged over time."""

    def declare(self) -> None:
        self.variables = {"sum": Variable((), ""), "states": Variable((), "")}

    def stop_at(self, low: int, high: int) -> None:
        model, given = self.model, self.options
        self.comparison = comparison_for(model)(model, given.method, given.levels)
        needs = Needs(states=True, watched=model.species_numbers(getattr(given, "species", None)))
        self.blueprints, self.stages = [self.planner.mixed(given.chosen, 0, needs)], [self._measure]
        longest = (
            given.duration if model.has_ramp else _PILOT_TIME / (model.pace or 1)
        )  # all of one
        start = min(getattr(given, "burn_in", 0), 5 * longest)
        length = min(getattr(given, "t_max", given.duration), longest)
        self.span = Goal(start + length * np.arange(_STATES) / (_STATES - 1), low, high)

    def _measure(self, row: Row, stage: Stage) -> None:
        stage.start(_STREAM)
        for _, totals in stage.outputs(self.span):
            row["sum"] += self.comparison.of(totals.states, totals.time).entropy_rate().sum()
            row["states"] += len(totals.states)


def _pilot(
    model: LatticeModel, counts: tuple[int, int], given: Options, runtime: Runtime
) -> dict[str, float]:
    pilot = _Pilot(model, given)
    pilot.stop_at(*counts)
    bound = pilot.comparison.bounds.entropy_rate
    assert given.tolerance is not None
    if bound <= given.tolerance:
        return {"upper_limit": bound}
    samples = min(max(2**14 // model.sites, 4), 64)

    def rates_of(chosen: range) -> Array:
        values = run_samples(pilot, chosen, Runtime(runtime.workers)).values
        return values["sum"] / np.maximum(values["states"], 1)

    # On a large lattice, one run is enough to turn down cells that are far too coarse.
    rates = rates_of(range(1))
    if model.sites >= _LARGE and rates[0] > 2 * given.tolerance:
        return {"entropy_rate": float(rates[0]), "upper_limit": bound}
    rates = np.append(rates, rates_of(range(1, samples)))
    error = float(rates.std(ddof=1) / np.sqrt(samples))
    upper = float(rates.mean() + scipy.special.stdtrit(samples - 1, 0.95) * error)
    return {"entropy_rate": float(rates.mean()), "error": error, "upper_limit": upper}


def choose_q(experiment: Experiment[Any], runtime: Runtime) -> tuple[int, list[dict[str, Any]]]:
    """The chosen side, and what each side that was tried gave, coarsest first."""
    model, given = experiment.model, experiment.options
    evidence: list[dict[str, Any]] = []
    for q in reversed(divisors(model.shape)):
        candidate = given.model_copy(update={"q": (q,), "max_events": None, "max_seconds": None})
        pilots = [_pilot(*each, candidate, runtime) for each in experiment.pilots()]
        evidence.append({"q": q, **max(pilots, key=lambda pilot: pilot["upper_limit"])})
        if evidence[-1]["upper_limit"] <= given.tolerance:
            break
    else:  # a system's smallest cells still average over the sites of a unit cell
        raise InputError("no cells meet it, not even those with q = 1; use ml_exact", "tolerance")
    return evidence[-1]["q"], evidence
