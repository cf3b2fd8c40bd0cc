"""Terms of long range against exact answers, with renewals and pending sums at every turn."""

import numpy as np
import pytest
from support import assert_mean, field
from systems import BENT, LAWS, TERMS, assert_averages_follow, change, driven, mixture

import mlkmc
from mlkmc import MasterEquation, System
from mlkmc.models.start import as_start
from mlkmc.models.system import interactions
from mlkmc.samplers.audit import Audit, AuditError
from mlkmc.samplers.choice import rivals
from mlkmc.samplers.long_range.deferral import Split, Splitter
from mlkmc.samplers.system_plan import SystemPlan

IONS = {"charges": {"A": 1, "B": -0.7}, "bjerrum_length": 0.9}
WEAK = IONS | {"bjerrum_length": 0.23}  # so that no process is rare
IMAGES = {
    "between": ["A", "B"],
    "kind": "power_law",
    "energy": -0.13,
    "exponent": 3,
    "images": True,
}
DIRECTED = {"between": ["A", "B"], "function": lambda r: (r[0] + 0.4) / (r @ r), "energy": 0.27}
RAMP = {"times": [0, 0.2], "values": [0.7, 1.2]}
BEND = {"bent": change("A.B", "BAB", offsets=BENT, symmetric=True, law="bep", reverse=True)}
SMALL = {law: lambda law=law: mixture(law, shape=(6,)) for law in LAWS} | {
    "a charged sheet": lambda: mixture("bep", "square", (3, 2), interactions=[], **WEAK),
    "charges in a cube": lambda: mixture("arrhenius", "bcc", (3, 1, 1), interactions=[], **WEAK),
    "images": lambda: mixture("glauber", "honeycomb", (3, 1), interactions=[IMAGES, TERMS[0]]),
    "directed and open": lambda: mixture(
        "metropolis",
        shape=(6,),
        periodic=False,
        interactions=[DIRECTED],
        energies={"A": field((6,), 0, 1)},
    ),
    "three sites": lambda: driven("triangular", (3, 2), BEND, interactions=TERMS[1:]),
}


@pytest.fixture
def always_defers(monkeypatch):
    """Every term with a kind is a coupling, and next to nothing is in its core."""
    monkeypatch.setattr(interactions, "MOST_NEAR", 0)
    monkeypatch.setattr(rivals, "of_system", lambda plan: plan)
    monkeypatch.setattr(Splitter, "best_split", lambda _: Split(0.5, 2, 2.5, 12))


@pytest.mark.parametrize(
    ("name", "method"),
    [*((name, "ml_exact") for name in SMALL), ("a charged sheet", "ssa"), ("images", "ssa")],
)
def test_against_the_master_equation(name, method, always_defers):
    system = SMALL[name]()
    assert system.rules.couplings
    share = 1 if name == "three sites" else 0.05  # the audit below checks each rate to rounding
    assert_averages_follow(system, MasterEquation(system), method=method, seed=4, share=share)


@pytest.mark.parametrize(
    ("system", "q"),
    [
        (mixture("bep", shape=(6,)), 2),
        (mixture("arrhenius", shape=(6,), periodic=False, interactions=[DIRECTED, TERMS[2]]), 3),
        (
            mixture(
                "glauber",
                "honeycomb",
                (2, 2),
                interactions=[IMAGES | {"between": ["B", "B"], "energy": -0.37}],
                **WEAK,
            ),
            1,
        ),
    ],
    ids=["ring", "open", "charges stay exact"],
)
def test_ml_against_its_master_equation(system, q):
    solved = MasterEquation(system, "ml", q)
    assert abs(solved.rates - MasterEquation(system).rates).max() > 0.05
    assert_averages_follow(
        system, solved, MasterEquation(system).energy, method="ml", q=q, seed=4, share=0.1
    )


def power(one, other, energy, exponent=3, **keys):
    return {
        "between": [one, other],
        "kind": "power_law",
        "energy": energy,
        "exponent": exponent,
    } | keys


def hopping(lattice, shape, law, **keys):
    hops = {f"{s} hops": change(f"{s}.", f".{s}", law=law, barrier=0.6) for s in "AB"}
    return System(lattice=lattice, shape=shape, species=["A", "B"], processes=hops, **keys)


STRONG = [power("A", "A", 2.3), power("A", "B", -1.7, radius=11.5), TERMS[0]]
LARGE = {law: (mixture(law, "square", (37, 26), interactions=STRONG), {}) for law in LAWS[:2]} | {
    "a chain": (mixture("glauber", shape=(301,), interactions=[power("A", "A", 2.3, 1.5)]), {}),
    "open": (mixture("constant", "triangular", (19, 22), periodic=False, interactions=STRONG), {}),
    "ions": (hopping("cubic", (13, 11, 14), "bep", **IONS), {}),
    "ions that come and go": (mixture("metropolis", "bcc", (7, 6, 8), interactions=[], **IONS), {}),
    "a charged slab": (hopping("cubic", (12, 3, 15), "arrhenius", periodic=[1, 0, 1], **IONS), {}),
    "a ramp": (mixture("bep", "square", (16, 15), beta=RAMP, interactions=STRONG[:2]), {}),
    "ml": (mixture("bep", "honeycomb", (12, 9), interactions=STRONG, **IONS), {"q": 3}),
}


def audit_of(name, split, method="ml_exact"):
    system, keys = LARGE[name]
    plan = SystemPlan([system], method, **keys).with_split(split)
    return Audit(plan, as_start({"A": 0.2, "B": 0.25}))


@pytest.mark.parametrize("name", LARGE)
def test_every_decision_and_every_bound_against_rates_from_scratch(name):
    audit = audit_of(name, Split(2.1, 3, 1.2, 12))
    for _ in range(160):
        audit.attempt()
    assert len(audit.counts) == 4
    assert min(audit.counts.values()) > 0, audit.counts


@pytest.mark.parametrize("method", ["ml_exact", "ssa"])
@pytest.mark.parametrize("name", ["open", "ml", "a ramp"])
def test_the_same_with_nothing_deferred(name, method):
    audit = audit_of(name, None, method)
    for _ in range(40):
        audit.attempt()
    assert audit.counts["accepted"] > 5


@pytest.mark.parametrize("table", ["rests", "bounds"])
def test_the_audit_sees_a_wrong_table(table):
    audit = audit_of("a chain", Split(2.1, 3, 1.2, 12))
    getattr(audit.sampler.engine.pending.districts, table)[:] = 0
    with pytest.raises(AuditError):
        [audit.attempt() for _ in range(2000)]


@pytest.mark.parametrize(
    ("system", "initial", "time"),
    [
        (mixture("glauber", "square", (48, 48), interactions=[power("A", "A", 2.3)]), {}, 0.6),
        (
            hopping("cubic", (14, 14, 14), "bep", **IONS | {"bjerrum_length": 2}),
            {"A": 0.035, "B": 0.05},
            0.6,
        ),
    ],
    ids=["dipoles", "ions"],
)
def test_events_and_energy_at_size_are_those_of_ssa(system, initial, time, monkeypatch):
    monkeypatch.setattr(
        rivals,
        "of_system",
        lambda plan: plan if plan.method == "ssa" else plan.with_split(Split(3.1, 4, 0.7, 20)),
    )
    ours, plain = (
        mlkmc.trajectories(system, times=[time], initial=initial, samples=40, method=method)
        for method in ("ml_exact", "ssa")
    )
    assert_mean(ours.events - plain.events, 0)
    assert_mean((ours.energy - plain.energy)[:, 0], 0)
    assert (ours.events - plain.events).std() / np.sqrt(40) < 0.0125 * plain.events.mean()


def test_a_loop_in_the_bjerrum_length_may_start_at_zero():
    def ions(length):
        keys = {"charges": {"A": 1, "B": -1}, "parameters": {"length": length}}
        return mixture(
            "glauber", "cubic", (2, 2, 1), interactions=[], bjerrum_length="length", **keys
        )

    keywords = {"parameter": "length", "values": [0, 0.9], "burn_in": 9, "dwell": 4000}
    result = mlkmc.hysteresis(ions(0.9), **keywords).isel(sample=0)
    for index, length in enumerate(keywords["values"]):
        solved, point = mlkmc.MasterEquation(ions(length)), result.isel(value=index)
        miss = point.coverage - solved.stationary() @ solved.coverage
        assert (abs(miss) < 4.5 * point.coverage_error).all()
