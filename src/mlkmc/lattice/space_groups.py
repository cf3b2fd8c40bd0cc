"""The 530 settings of the space groups, from spglib's tables, by the names that files give them."""

import re
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mlkmc.lattice.arrays import Array

# The glides that were written before 1992 in place of e, for each group's settings in order.
_OLD_GLIDES = {39: "bacbac", 41: "bacbac", 64: "abbcca", 67: "abbcca", 68: "aabbbbccccaa"}
# What may follow a name, and spglib's word for it.
_CHOICES = {
    "s": "1",
    "z": "2",
    "o1": "1",
    "o2": "2",
    "hr": "r",
    "hexagonal": "h",
    "rhombohedral": "r",
}


class Operations(NamedTuple):
    """Each takes fractions x to `rotations` x + `translations`."""

    rotations: Array
    translations: Array


class Setting(NamedTuple):
    hall_number: int
    number: int
    choice: str  # of origin, axes or cell
    hall_symbol: str
    label: str
    names: frozenset[str]  # those that only this setting, or its other origin, has
    standard_name: str  # its group's, whatever the setting

    @property
    def operations(self) -> Operations:
        import spglib

        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            found: Any = spglib.get_symmetry_from_database(self.hall_number)
        return Operations(found["rotations"], found["translations"])


def _plain(name: str) -> str:
    return re.sub(r"</?sub>|[\s_()~]", "", name).lower()


def _names(found: Any, place: int) -> set[str]:
    names = {found.international_full, found.international.split("=")[-1]}
    if 3 <= found.number <= 15:
        names.add(found.international_full.replace(" 1", ""))
    if found.number in _OLD_GLIDES:
        names |= {name.replace("e", _OLD_GLIDES[found.number][place]) for name in names}
    if found.number == 68:  # spglib gives one of these its old name alone
        names |= {name.replace("B b c b", "B b e b") for name in names}
    if found.number >= 200:  # the bar was left out before 1983
        names |= {name.replace(" -3", " 3") for name in names}
    return set(map(_plain, names))


@cache
def settings() -> list[Setting]:
    import spglib

    every: list[Setting] = []
    for hall_number in range(1, 531):
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            found: Any = spglib.get_spacegroup_type(hall_number)
        earlier = [each for each in every[-18:] if each.number == found.number]
        label = found.international.split("= ")[-1] + f" :{found.choice}" * bool(found.choice)
        standard = earlier[0].standard_name if earlier else _plain(found.international_short)
        names = frozenset(_names(found, len(earlier)))
        every.append(
            Setting(
                hall_number,
                found.number,
                found.choice.lower(),
                found.hall_symbol,
                label,
                names,
                standard,
            )
        )
    return every


def of_hall_symbol(symbol: str) -> list[Setting]:
    def words(text: str) -> list[str]:
        return text.replace("_", " ").replace("''", '"').replace("=", '"').lower().split()

    return [each for each in settings() if words(each.hall_symbol) == words(symbol)]


def named(name: str, choice: str = "") -> list[Setting]:
    """The settings that a Hermann-Mauguin symbol may mean, with any choice that follows it."""
    plain = re.sub("origin(choice)?|axes|setting", "", _plain(name))
    plain = re.sub(r"^h([^:]*)$", r"r\1:h", plain)  # the Protein Data Bank's name
    bare, _, suffix = plain.partition(":")
    ends = ("", *_CHOICES, "1", "2", "h", "r") if not suffix else ("",)
    for end in (end for end in ends if bare.endswith(end)):
        stem, wanted = bare.removesuffix(end), suffix or end or _plain(choice)
        is_chosen, wanted = bool(wanted), _CHOICES.get(wanted, wanted).replace("abc", "")
        found = [each for each in settings() if stem in each.names]
        chosen = [each for each in found if each.choice == wanted]
        chosen = chosen or [
            each for each in settings() if (each.standard_name, each.choice) == (stem, wanted)
        ]
        if wanted in ("1", "2") and found:  # an origin, whichever way the axes lie
            chosen = [each for each in found if each.choice.startswith(wanted)]
            chosen = [each for each in chosen if each.choice == _plain(choice)] or chosen
        if is_chosen and chosen:
            return chosen
        if found and not (suffix or end):
            return found
    return []


def misfit(operations: Operations, vectors: Array) -> float:
    """How far the rotations are from keeping this cell's lengths and angles."""
    metric = vectors @ vectors.T
    turned = operations.rotations.swapaxes(1, 2) @ metric @ operations.rotations
    return float((np.abs(turned - metric) / np.sqrt(np.outer(*[np.diag(metric)] * 2))).max())
