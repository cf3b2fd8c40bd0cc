"""simulation_input.dat: the conditions, the species, the limits and the output schedule."""

import math
from pathlib import Path
from typing import Any

from mlkmc.checks import warn
from mlkmc.readers.zacros.words import Words

_LISTS = {
    "n_gas_species": ("gas_specs_names", "gas_energies", "gas_molec_weights", "gas_molar_fracs"),
    "n_surf_species": ("surf_specs_names", "surf_specs_dent"),
}
_COUNT_OF = {keyword: count for count, keywords in _LISTS.items() for keyword in keywords}
_REPORTS = ("species_numbers", "process_statistics", "snapshots")
_LIMITS = ("max_time", "max_steps", "wall_time")
# Reports, array bounds, solvers and the details of Zacros's own scaling do not change the model.
_HARMLESS = """event_report on_sites_seeding_report energetics_lists process_lists no_restart
override_array_bounds debug_report_processes debug_report_global_energetics debug_check_processes
debug_check_lattice debug_check_caching debug_newtons_method kmc_propagation_method random_generator
random_deviate_method max_newton_iter newton_epsilon1 newton_epsilon2 n_gauss_pts check_every
min_separation max_separation max_qequil_separation tol_part_equil_ratio stiffn_coeff_threshold
scaling_factor upscaling_factor upscaling_limit downscaling_limit min_noccur stiffness_scale_all
enable_stiffness_scaling"""
_KEYWORDS = (*_LISTS, *_COUNT_OF, *_REPORTS, *_LIMITS, "temperature", "pressure", "random_seed")
_KEYWORDS += (*_HARMLESS.split(),)
_FIRST_TIME, _LAST_TIME, _OUTPUTS_A_DECADE = 1e-12, 1e20, 50
_MOST_OUTPUTS, _ENDLESS_OUTPUTS = 10**6, 10**4
_HOTTEST, _COLDEST_SHARE = 5000, 0.05  # where a ramp with no end in time is stopped


def _schedule(words: Words) -> tuple[Any, ...] | None:
    if words.keyword(("on", "off")) == "off":
        return None
    kind = words.keyword(("time", "logtime", "event", "elemevent", "realtime"))
    if kind == "time":
        return kind, words.positive()
    if kind == "logtime":
        return kind, words.positive(), words.number(1 + 1e-6)
    for _ in words.while_it(lambda word: word.lower() not in (*_KEYWORDS, "finish")):
        words.number(0)
    return (kind,)


def _list(words: Words, keyword: str) -> list[Any]:
    def one() -> Any:
        if keyword.endswith("names"):
            return words.word()
        if keyword == "surf_specs_dent":
            return words.whole(1, 20)
        return words.number(-math.inf if keyword == "gas_energies" else 0)

    values = [one() for _ in words.while_it(lambda word: word not in (*_KEYWORDS, "finish"))]
    if keyword.endswith("names") and (len({*values}) < len(values) or {*values} & {"*", "&"}):
        raise words.error(f"{keyword} must differ from each other, and from * and &")
    if keyword == "surf_specs_names" and {*values} & {"empty", "any"}:
        raise words.error("empty and any are not free as the names of species; rename them")
    return values


def read_simulation(path: Path) -> dict[str, Any]:
    """By keyword, with `places` for their lines."""
    words, found, places = Words(path), dict[str, Any](), {}
    for keyword in words.keywords(_KEYWORDS, "finish"):
        places[keyword] = words.place
        if keyword == "temperature":
            is_ramp = words.ahead.lower() == "ramp" and words.word()
            found |= {keyword: words.positive(), "heating": words.number() if is_ramp else 0.0}
        elif keyword == "pressure":
            found[keyword] = words.number(0)
        elif keyword in _LIMITS:
            found[keyword] = words.positive(may_be_infinite=True)
        elif keyword == "random_seed":
            found[keyword] = words.whole(-(2**53), 2**53) % 2**63
        elif keyword in _LISTS:
            found[keyword] = words.whole(0)
        elif keyword in _COUNT_OF:
            found[keyword] = _list(words, keyword)
        elif keyword in _REPORTS:
            found[keyword] = _schedule(words)
        else:
            rest = words.while_it(lambda word: word.lower() not in (*_KEYWORDS, "finish"))
            found[keyword] = [words.word() for _ in rest]
    words.require_end()
    needed = ["temperature", "n_surf_species", *_LISTS["n_surf_species"]]
    if found.get("n_gas_species") or found.get("gas_specs_names"):
        needed += [
            "n_gas_species",
            "pressure",
            "gas_specs_names",
            "gas_energies",
            "gas_molar_fracs",
        ]
    words.require(found, needed, "the file")
    for keyword in (keyword for keyword in _COUNT_OF if keyword in found):
        if len(found[keyword]) != (count := found.get(_COUNT_OF[keyword], 0)):
            problem = f"{keyword} lists {len(found[keyword])}, but {_COUNT_OF[keyword]} is {count}"
            raise places[keyword].error(problem)
    return found | {"places": places}


def end_of(simulation: dict[str, Any]) -> float:
    """The time at which it stops at the latest."""
    start, heating = simulation["temperature"], simulation["heating"]
    end = simulation.get("max_time", math.inf)
    if heating < 0 and start + heating * end <= 0:
        return float((_COLDEST_SHARE - 1) * start / heating)
    return float(_HOTTEST / heating if heating and end == math.inf else end)


def temperature_of(simulation: dict[str, Any]) -> Any:
    start, heating, end = simulation["temperature"], simulation["heating"], end_of(simulation)
    return {"times": [0, end], "values": [start, start + heating * end]} if heating else start


def _by_decades(start: float, stop: float) -> dict[str, Any]:
    count = math.ceil(_OUTPUTS_A_DECADE * math.log10(stop / start)) + 1
    return {"start": start, "stop": stop, "count": count, "log": True}


def _times(simulation: dict[str, Any]) -> Any:
    """All samples share their output times, so a schedule by events becomes one by decades."""
    end = end_of(simulation)
    schedule: tuple[Any, ...] = next(filter(None, map(simulation.get, _REPORTS)), ("none",))
    last, step = min(end, _LAST_TIME), schedule[1] if len(schedule) > 1 else 0
    if schedule[0] == "time" and step <= last:
        steps = math.floor(min(last / step * (1 + 1e-12), 1e18))
        steps = steps if steps <= _MOST_OUTPUTS else _ENDLESS_OUTPUTS
        stop = float(f"{steps * step:.13g}")
        even = {"stop": stop, "count": steps + 1}
        if last > 2 * stop:
            return [even, _by_decades(1.05 * stop, last)]
        return even if last <= stop * (1 + 1e-9) else [even, last]
    if schedule[0] == "logtime" and step < last:
        count = min(math.floor(math.log(last / step) / math.log(schedule[2]) + 1e-9), _MOST_OUTPUTS)
        stop = float(f"{step * schedule[2] ** count:.13g}")
        by_factor = {"start": step, "stop": stop, "count": count + 1, "log": True}
        return [0, by_factor] + [last] * (last > stop * (1 + 1e-9))
    if simulation["heating"] or (schedule[0] in ("none", "time") and end < math.inf):
        return {"stop": last, "count": 501}
    return [0, _by_decades(min(_FIRST_TIME, last / 1e3), last)]


def run_of(simulation: dict[str, Any]) -> dict[str, Any]:
    """The keys of the experiment."""
    keys = {"times": _times(simulation), "seed": simulation.get("random_seed", 0)}
    for key, keyword in (("max_events", "max_steps"), ("max_seconds", "wall_time")):
        if (limit := simulation.get(keyword, math.inf)) < math.inf:
            keys[key] = math.ceil(limit) if key == "max_events" else limit
    if end_of(simulation) == math.inf and len(keys) == 2:
        warn("The folder has no max_time, max_steps or wall_time, so its own run may never end.")
    if simulation["heating"] and (end := end_of(simulation)) < simulation.get("max_time", math.inf):
        kelvin = simulation["temperature"] + simulation["heating"] * end
        warn(f"max_time sets the ramp no end that can be run, so it ends at {kelvin:g} K.")
    keys |= {"snapshots": "last"} if simulation.get("snapshots") else {}
    return keys | ({"accelerate": True} if "enable_stiffness_scaling" in simulation else {})
