"""The wait before the first event: for large cells, for a refusal, and for the compiler."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import Any

import numpy as np
from timing import Rows, alone, peak_bytes

import mlkmc

_FCC = np.array([(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]) / 2
_LANDS = {"before": ["empty"], "after": ["A"], "reverse": True}
_HOP = {"before": ["A", "empty"], "after": ["empty", "A"]}
_SHELLS = {"between": ["A", "A"], "shells": [0.3]}
_TAIL = {"between": ["A", "A"], "kind": "power_law", "energy": 0.3, "exponent": 3}
_GAS = {"lattice": "square", "shape": [64, 64], "species": ["A"], "processes": {"lands": _LANDS}}


def _first_events(**keys: Any) -> Any:
    return mlkmc.trajectories(mlkmc.System(**_GAS | keys), times=[1e-3], progress=False)


def _seconds(**keys: Any) -> float:
    began = time.process_time()
    with suppress(mlkmc.InputError):
        _first_events(**keys)
    return time.process_time() - began


def _one_large_cell(side: int, term: dict[str, Any]) -> dict[str, Any]:
    sites = (np.indices((side,) * 3).reshape(3, -1).T[:, None] + _FCC).reshape(-1, 3) / side
    keys = {"lattice": {"vectors": 1.4 * side * np.eye(3), "sites": {"fcc": sites}}}
    processes = {"lands": _LANDS, "hop": _HOP}
    return keys | {"shape": [2, 2, 2], "interactions": [term], "processes": processes}


def set_up() -> Rows:
    for label, term, sides in (("one shell", _SHELLS, (3, 5, 8)), ("1/r³, uncut", _TAIL, (2, 3))):
        _first_events(**_one_large_cell(1, term))
        for side in sides:
            what, keys = f"{4 * side**3} sites a cell, {label}", _one_large_cell(side, term)
            began = time.process_time()
            _first_events(**keys)
            yield alone(f"{what}: to the first event", time.process_time() - began, "s")
            if term is _SHELLS:  # each is the largest so far
                yield alone(f"{what}: peak memory, with Python's", peak_bytes() / 1e6, "MB")
    hop = {"hop": _HOP}
    yield alone("a square lattice in metres", _seconds(spacing=2.5e-10, processes=hop), "s")
    far = {"hop": _HOP | {"shell": 10**6}}
    yield alone("refusing a hop to the millionth shell", _seconds(processes=far), "s")
    ramp = {"parameters": {"k": {"times": [0, 1e-3], "values": [0, 1e12]}}}
    result = _first_events(processes={"lands": _LANDS | {"rate": "k", "reverse": False}}, **ramp)
    yield alone(
        "a rate that ramps from 0 to 10¹²", result.attempts / result.events, "attempts an event"
    )


def compiling() -> Rows:
    """A short run in a new process with an empty cache, less the same with the cache that left."""
    nearest, hat = "nearest_neighbour(1)", "top_hat(2, 16)"
    for what, model, method in (
        ("a Model on a chain", f"Model(256, {nearest})", "bkl"),
        ("a Model on two levels", f"Model((64, 64), {nearest}, {hat})", "ml"),
        ("a Model by null_event", f"Model((64, 64), {nearest}, {hat})", "null_event"),
        ("a system of fixed rates", f"System(**{_GAS})", "ml_exact"),
        ("a system with shells", f"System(**{_GAS}, interactions=[{_SHELLS}])", "ml_exact"),
        ("a system of long range", f"System(**{_GAS}, interactions=[{_TAIL}])", "ml_exact"),
    ):
        q = 4 if method == "ml" else None
        code = f"from mlkmc import *; trajectories({model}, times=[1e-3], method='{method}', q={q})"
        with tempfile.TemporaryDirectory() as cache:
            moments = [time.monotonic()]
            for _ in range(2):
                environment = os.environ | {"NUMBA_CACHE_DIR": cache}
                subprocess.run([sys.executable, "-c", code], env=environment, check=True)
                moments.append(time.monotonic())
        yield alone(f"compiling for {what}", -np.diff(moments, 2), "s")
