"""A system in words: what `print`, `mlkmc show` and a notebook give."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mlkmc.models.description import Curve, Description, in_words
from mlkmc.models.fields import ANY
from mlkmc.models.system.rates import Rates
from mlkmc.models.system.rules import Rules
from mlkmc.models.system.terms.clusters import EXCLUDED

_SHELLS_DRAWN = 6
_WITHOUT_LONG_RANGE = "The rates leave out the terms of long range."


def _heading(rules: Rules) -> str:
    """The lattice, the temperature and the shells, in one line."""
    keys, crystal = rules.keys, rules.grid.crystal
    name = keys.lattice if isinstance(keys.lattice, str) else keys.lattice.name or "unit"
    of_site = rules.occupants.site_kinds
    counts = np.bincount(of_site, minlength=len(crystal.kinds)) / (len(of_site) // crystal.basis)
    kinds = ", ".join(f"{n:g} {kind}" for n, kind in zip(counts, crystal.kinds, strict=True))
    heat = f"{'beta' if keys.temperature is None else 'T'} = {rules.program.at(0)[rules.heat]:g}"
    heading = f"{' x '.join(map(str, keys.shape))} {name} cells; sites in each: {kinds}; {heat}"
    heading += " at first" * bool(rules.program.ramps)
    if crystal.own_bonds is not None:
        degrees = np.bincount(crystal.own_bonds.first, minlength=crystal.basis)
        heading += f"; {' to '.join(map(str, sorted({degrees.min(), degrees.max()})))} bonds a site"
    if count := max((len(term.shells or ()) for term in keys.interactions), default=0):
        distances = crystal.shell_ranges(count).mean(axis=1)
        heading += f"; shells at {', '.join(f'{each:.4g}' for each in distances)}"
    return heading


def process_table(rates: Rates) -> Iterator[list[str]]:
    rules, crystal = rates.rules, rates.rules.grid.crystal
    yield ["process", "change", "law", "placements a cell", "rate of each"]
    for process, logs in zip(rules.processes, rates.log_ranges, strict=True):
        sides = (
            " + ".join(map(rules.parts.in_words, side)) for side in (process.before, process.after)
        )
        change = " -> ".join(sides)
        change += f", {process.length:.4g} apart" if process.geometry.goes_by_shell(crystal) else ""
        span = " to ".join(dict.fromkeys(f"{rate:.4g}" for rate in np.exp(logs)))
        count = f"{rules.placements_a_cell(process):.6g}"
        yield [process.name, change, process.law.name, count, span]


def as_text(rates: Rates) -> str:
    rows = list(process_table(rates))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += [_WITHOUT_LONG_RANGE] * bool(rates.rules.couplings)
    return "\n".join([f"System on {_heading(rates.rules)}", *lines])


def _pair_energies(rules: Rules) -> Iterator[Curve]:
    """At the first shells, for each pair of species. A directed term has no one value there."""
    crystal, names, numbers = rules.grid.crystal, rules.parts.names, rules.program.at(0)
    distance = crystal.shell_ranges(_SHELLS_DRAWN)[:, 0]
    energies: dict[str, Any] = {}
    for profile in filter(None, (each.profile for each in rules.interactions)):
        if profile.is_directed or profile.slot == EXCLUDED:
            continue
        label = "–".join(map(rules.parts.in_words, sorted(profile.entries)))
        if profile.kinds and len(crystal.kinds) > 1:
            label += f" on {', '.join(kind or ANY for kind in (profile.kinds * 2)[:2])}"
        energies[label] = energies.get(label, 0) + numbers[profile.slot] * profile.shape(distance)
    if rules.coulomb:
        for pair in itertools.combinations_with_replacement(np.flatnonzero(rules.charges), 2):
            label = "–".join(names[number] for number in pair)
            strength = numbers[rules.coulomb.slot] * rules.charges[[*pair]].prod()
            energies[label] = energies.get(label, 0) + strength / distance
    return ((label, distance, values) for label, values in energies.items())


def description_of(rates: Rates) -> Description:
    rules, keys = rates.rules, rates.rules.keys
    rows = [["lattice", _heading(rules)], ["periodic", in_words(keys.periodic).strip("[]")]]
    rows += [["species", ", ".join(keys.species)]]
    for key in (
        "denticity",
        "parameters",
        "gases",
        "energies",
        "frequencies",
        "charges",
        "bjerrum_length",
        "permittivity",
    ):
        rows += [[key, in_words(value)]] if (value := getattr(keys, key)) else []
    rows += [["interaction", in_words(term)] for term in keys.interactions]
    quantity = "pair energy" + " (eV)" * (keys.temperature is not None)
    curves, table = list(_pair_energies(rules)), list(process_table(rates))
    note = _WITHOUT_LONG_RANGE * bool(rules.couplings)
    return Description(rows, rules.grid, curves, quantity, table, note)
