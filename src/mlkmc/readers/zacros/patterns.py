"""A cluster as a term of ours, and a step as a process."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from mlkmc.readers.zacros.blocks import Block, Held

State = Sequence[Held | None]
_MOST_ORDERS = 50_000
_OF_TEMPERATURE = ("log(T)", "1 / T", "1", "T", "T**2", "T**3", "T**4")


def _particles(block: Block, state: State, denticity: Mapping[str, int]) -> list[list[int]]:
    """The sites of each that has several parts."""
    found = defaultdict(list)
    for site, held in enumerate(state):
        if held and denticity.get(held.species, 1) > 1:
            found[held.entity].append(site)
    for entity, sites in found.items():
        lines = [held for held in state if held and held.entity == entity]
        if len({held.species for held in lines}) > 1 or len({*lines}) < len(sites):
            raise block.place.error(
                f"entity {entity} of {block.name} has two species, or a dentate twice"
            )
    return list(found.values())


def _is_lone(held: Held, state: State) -> bool:
    return sum(bool(other) and other.entity == held.entity for other in state) == 1  # type: ignore[union-attr]


def _pairs_up(state: State, order: Sequence[int], particles: list[list[int]]) -> bool:
    """Whether, in this order, the k-th of each part of a species are the particles."""
    seen, ours = Counter[Any](), defaultdict(set)
    together = [sites for sites in particles if len(sites) > 1]
    for site in (site for site in order if any(site in sites for sites in together)):
        held: Any = state[site]
        seen[held.species, held.dentate] += 1
        ours[held.species, seen[held.species, held.dentate]].add(site)
    return {*map(frozenset, ours.values())} == {*map(frozenset, together)}


def _order(block: Block, states: list[State], denticity: Mapping[str, int]) -> Sequence[int]:
    particles = [_particles(block, state, denticity) for state in states]
    sites = range(block.values["sites"])
    by_entity = [sorted(sites, key=lambda site: state[site] or (0,)) for state in states]
    for order in itertools.chain(
        [sites], by_entity, itertools.islice(itertools.permutations(sites), _MOST_ORDERS)
    ):
        if all(map(_pairs_up, states, itertools.repeat(order), particles)):
            return order
    raise block.place.error(
        f"the particles of {block.name} interlock in a way that mlkmc cannot name"
    )


def _named(held: Held | None, state: State, denticity: Mapping[str, int]) -> Any:
    if not held or held.species == "*":
        return "empty" if held else "any"
    if denticity[held.species] == 1:
        return held.species
    part = f"{held.species}.{held.dentate}"
    return [part] if _is_lone(held, state) else part  # a list is a part of a particle of its own


def _pattern(
    block: Block, states: list[State], denticity: Mapping[str, int]
) -> tuple[list[Any], dict[str, Any]]:
    """What its states hold, and the keys that say where."""
    values, order = block.values, _order(block, states, denticity)
    keys: dict[str, Any] = {}

    def spelled(sites: Sequence[int]) -> str:
        return "-".join(str(order.index(site) + 1) for site in sites)

    if "site_types" in values:
        kinds = [values["site_types"][site] for site in order]
        keys["at"] = kinds if len({*kinds}) > 1 else kinds[0]
    if len(order) > 1:
        if "neighboring" not in values:
            raise block.place.error(f"{block.name} has {len(order)} sites, and lacks neighboring")
        keys |= {"bonds": [*map(spelled, values["neighboring"])], "each_map": True}
    for key, keyword in (("angles", "angles"), ("directions", "absl_orientation")):
        if keyword in values:
            keys[key] = {spelled(each[:-1]): each[-1] for each in values[keyword]}
            if len(keys[key]) < len({*values[keyword]}):
                raise block.place.error(f"{block.name} gives one of its {keyword} two values")
    keys |= {"mirror": False} if "no_mirror_images" in values and "angles" in values else {}
    return [[_named(state[site], state, denticity) for site in order] for state in states], keys


def term_of(block: Block, denticity: Mapping[str, int]) -> dict[str, Any]:
    (between,), where = _pattern(block, [block.values["lattice_state"]], denticity)
    energy = block.values["cluster_eng"] / block.values.get("graph_multiplicity", 1)
    return {"between": between, **where, "energy": energy}


def _prefactor(numbers: list[float], ratio: Sequence[float] = (1.0,)) -> float | str:
    """One over the other. Seven numbers are summed before the exponential, which might overflow."""
    if not numbers[0] and len(numbers) == 1:
        return 0.0
    if len(numbers) == len(ratio) == 1:
        return numbers[0] / ratio[0]
    ours, theirs = (
        each if len(each) > 1 else [0, 0, -math.log(each[0]), 0, 0, 0, 0]
        for each in (numbers, ratio)
    )
    terms = zip(ours, theirs, _OF_TEMPERATURE, strict=True)
    total = " + ".join(
        f"{b - a!r} * {factor}".removesuffix(" * 1") for a, b, factor in terms if a != b
    )
    return f"exp({total or 0})"


def process_of(block: Block, denticity: Mapping[str, int]) -> dict[str, Any]:
    values = block.values
    for old, new in zip(values["initial"], values["final"], strict=True):
        for held, state in ((old, values["initial"]), (new, values["final"])):
            changes = old and new and (old.species, old.dentate) != (new.species, new.dentate)
            if changes and denticity.get(held.species, 1) > 1 and _is_lone(held, state):
                raise block.place.error(
                    f"entity {held.entity} of {block.name} is one dentate of {held.species} alone; "
                    "give all its dentates one entity"
                )
    (before, after), where = _pattern(block, [values["initial"], values["final"]], denticity)
    keys = {"before": before, "after": after, **where, "rate": _prefactor(values["pre_expon"])}
    keys |= {"gas": values["gas_reacs_prods"]} if values.get("gas_reacs_prods") else {}
    keys |= {"barrier": values["activ_eng"], "law": "bep" if "pe_ratio" in values else "linear"}
    keys |= {"alpha": values["prox_factor"]} if "prox_factor" in values else {}
    if "pe_ratio" in values:
        keys["reverse"] = {"rate": _prefactor(values["pre_expon"], values["pe_ratio"])}
    return keys
