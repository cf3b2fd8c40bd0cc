"""The clusters of energetics_input.dat and the steps of mechanism_input.dat, as written."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mlkmc.checks import suggestion, warn
from mlkmc.readers.place import Place
from mlkmc.readers.zacros.lattice import type_of
from mlkmc.readers.zacros.words import Words, is_number

_SITES = r"[0-9]{1,9}"
_SHAPE = ("sites", "neighboring")
_PLACING = ("site_types", "angles", "no_mirror_images", "absl_orientation")
_RATE = ("pre_expon", "activ_eng", "prox_factor")
_RATE += ("stiffness_scalable", "stiffness_scalable_symmetric", "stiffness_nonscalable")  # type: ignore[assignment]
_STATES = {"cluster": ("lattice_state",), "step": ("initial", "final")}
_OF_VARIANTS = {
    "cluster": (*_PLACING, "graph_multiplicity", "cluster_eng"),
    "step": (*_PLACING, *_RATE),
    "reversible_step": (*_PLACING, *_RATE, "pe_ratio"),
}
_NEEDED = {
    "cluster": ("cluster_eng",),
    "step": ("pre_expon", "activ_eng"),
    "reversible_step": ("pre_expon", "pe_ratio", "activ_eng"),
}


class Held(NamedTuple):
    """A line of a state. `& & &` is None."""

    entity: int
    species: str
    dentate: int


class Block(NamedTuple):
    """A cluster or a step, or one variant of it."""

    kind: str
    name: str
    place: Place
    values: dict[str, Any]  # by keyword


class Names(NamedTuple):
    """What the other files have declared."""

    denticity: Mapping[str, int]
    gases: Mapping[str, Any]
    types: list[str]


def bonds_of(words: Words, sites: int) -> list[tuple[int, ...]]:
    return [each[:-1] for each in _between(words, sites, 2, has_degrees=False)]  # type: ignore[misc]


def _between(
    words: Words, sites: int, count: int, has_degrees: bool = True
) -> list[tuple[float, ...]]:
    """Words such as 1-2-3:120, as sites from 0 and then the degrees."""
    found = []
    for _ in words.while_it(lambda word: word[0].isdigit()):
        numbers, colon, degrees = (word := words.word()).partition(":")
        is_whole = re.fullmatch("-".join([_SITES] * count), numbers) and bool(colon) == has_degrees
        own = [int(site) - 1 for site in numbers.split("-")] if is_whole else []
        if len({*own} & {*range(sites)}) < count or (has_degrees and not is_number(degrees)):
            example = "-".join("123"[:count]) + ":120" * has_degrees
            raise words.error(f"{word!r:.60} must name {count} of the {sites} sites, as {example}")
        found.append((*own, float(re.sub("[dD]", "e", degrees or "0"))))
    if not found:
        raise words.error("this keyword needs some sites after it")
    return found


def _held(words: Words, denticity: Mapping[str, int]) -> Held | None:
    if words.ahead == "&":
        if [words.word() for _ in range(3)] != ["&"] * 3:
            raise words.error("a site in any state is written & & &")
        return None
    entity, species = words.whole(), words.word("a species")
    if species != "*" and species not in denticity:
        raise words.error(
            f"the species {species!r:.60} is unknown; {suggestion(species, denticity)}"
        )
    return Held(entity, species, words.whole(1, denticity.get(species, 1)))


def _gases(words: Words, known: Mapping[str, Any]) -> dict[str, float]:
    amounts: dict[str, float] = {}
    for _ in words.while_it(
        lambda word: word in known or word.lower() not in _SHAPE + _STATES["step"]
    ):
        if (name := words.word()) not in known:
            raise words.error(f"the gas {name!r:.60} is unknown; {suggestion(name, known)}")
        if name in amounts:
            raise words.error(f"the gas {name!r} is listed twice")
        amounts[name] = words.whole(-100, 100)
    return {name: amount for name, amount in amounts.items() if amount}


def _value(words: Words, keyword: str, values: dict[str, Any], names: Names) -> Any:
    if keyword not in ("sites", "gas_reacs_prods"):
        words.require(values, ["sites"], f"what stands before {keyword}")
    match keyword:
        case "sites":
            return words.whole(1, 20)
        case "neighboring":
            return bonds_of(words, values["sites"])
        case "angles" | "absl_orientation":
            return _between(words, values["sites"], 3 if keyword == "angles" else 2)
        case "site_types":
            return [type_of(words, names.types) for _ in range(values["sites"])]
        case "lattice_state" | "initial" | "final":
            return [_held(words, names.denticity) for _ in range(values["sites"])]
        case "gas_reacs_prods":
            return _gases(words, names.gases)
        case "pre_expon" | "pe_ratio":
            numbers = [words.number(), *(words.number() for _ in words.while_it(is_number))]
            is_positive = numbers[0] > 0 or (keyword == "pre_expon" and numbers[0] == 0)
            if len(numbers) != 7 and not (len(numbers) == 1 and is_positive):
                raise words.error(f"{keyword} needs one number above 0, or seven numbers")
            return numbers
        case "graph_multiplicity":
            return words.whole()
        case "cluster_eng" | "activ_eng" | "prox_factor":
            return words.number()
    return True


def _blocks(words: Words, kind: str, names: Names) -> Iterator[Block]:
    place, name, values, variants = words.place, words.word("a name"), dict[str, Any](), []
    states = _STATES[kind.removeprefix("reversible_")]
    own = (*_SHAPE, *states, *["gas_reacs_prods"] * (kind != "cluster"), *_OF_VARIANTS[kind])
    for keyword in words.keywords((*own, "variant"), f"end_{kind}", repeats=["variant"]):
        if keyword != "variant":
            values[keyword] = _value(words, keyword, values, names)
            continue
        variants.append(Block(kind, f"{name}_{words.word('a name')}", words.place, {}))
        for inner in words.keywords(_OF_VARIANTS[kind], "end_variant"):
            variants[-1].values[inner] = _value(words, inner, values, names)
    for block in variants or [Block(kind, name, place, {})]:
        if twice := sorted(block.values.keys() & values.keys()):
            raise block.place.error(f"{twice[0]} is given for {name}, and again for this variant")
        block.values.update(values)
        if missing := [key for key in (*states, *_NEEDED[kind]) if key not in block.values]:
            raise block.place.error(f"{block.name} lacks {missing[0]}")
        yield block


def read_blocks(path: Path, section: str, names: Names) -> list[Block]:
    words, blocks = Words(path), list[Block]()
    words.keyword([section])
    kinds = ["cluster"] if section == "energetics" else ["step", "reversible_step"]
    for kind in words.keywords(kinds, f"end_{section}", repeats=kinds):
        blocks += _blocks(words, kind, names)
        if section == "mechanism" and not words.ahead:  # Zacros runs such files
            warn(f"{path} ends with no end_mechanism; check that it is not cut short.")
            break
    words.require_end()
    return blocks
