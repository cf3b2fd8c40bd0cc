"""Input that is legal, and most likely not what was meant."""

from collections.abc import Iterator

import numpy as np

from mlkmc.models.system.expressions import CONSTANTS
from mlkmc.models.system.laws import LAWS
from mlkmc.models.system.rates import Rates
from mlkmc.models.system.records import Cell
from mlkmc.models.system.rules import Rules

_NEARLY_ONE_SHELL = 0.02
_NEED_KELVIN = {"kB", "k_B", "h", "hbar", "eV", "kJ_per_mol", "kcal_per_mol", "amu"}


def _of_numbers(rules: Rules) -> Iterator[str]:
    keys = rules.keys
    used, given = rules.program.used, set(keys.parameters)
    if keys.temperature is None and keys.beta is None:
        if names := sorted((used - given) & _NEED_KELVIN):
            yield f"{names[0]} is used with no temperature, so kT is 1; give temperature in kelvin."
    elif keys.temperature is not None and (names := sorted(given & CONSTANTS.keys())):
        yield f"The parameter {names[0]} hides the constant of that name in every expression."


def _of_lattice(rules: Rules) -> Iterator[str]:
    keys = rules.keys
    if not isinstance(keys.lattice, Cell):
        return
    crystal = rules.grid.crystal
    by_shell = any(term.shells for term in keys.interactions) or any(
        len(each.before) == 2 and each.offsets is None for each in keys.processes.values()
    )
    distances = crystal.bonds((1 + _NEARLY_ONE_SHELL) * crystal.spacing).distance
    if by_shell and np.diff(distances).max(initial=0) > crystal.tolerance:
        yield (
            f"Neighbours at {distances[0]:.5g} and at {distances[-1]:.5g} count as two shells. If "
            "they are one, give the lattice more digits, or expressions such as a * sqrt(3) / 2."
        )
    fractions = crystal.positions @ np.linalg.pinv(crystal.vectors)
    if np.abs(fractions - 0.5).max() > 1.5 + _NEARLY_ONE_SHELL:
        yield "A site lies far outside its cell. Sites are fractions of the vectors, not lengths."


def _of_terms(rules: Rules) -> Iterator[str]:
    keys = rules.keys
    written = [(term.between, term.at) for term in keys.interactions if term.shells]
    for (one, other), at in written:
        if one < other and at is None and ((other, one), at) in written:
            yield f"Shells are given for {one}, {other} and again for {other}, {one}; they add up."


def _of_processes(rules: Rules) -> Iterator[str]:
    keys = rules.keys
    for name, process in keys.processes.items():
        if (
            not LAWS[process.law].uses_alpha
            and process.alpha != type(process).model_fields["alpha"].default
        ):
            yield f"The process {name!r} has an alpha, which only law: bep uses."
        is_mirror = len(process.before) == 2 and process.before == process.after[::-1]
        is_even = process.offsets is None and len(set(process.at or ())) < 2
        is_balanced = process.law not in ("constant", "bep")  # these may need it for that
        if process.reverse and is_mirror and is_even and is_balanced:
            yield f"The process {name!r} is its own reverse already, so reverse doubles it."


def warnings_of(rates: Rates) -> list[str]:
    checks = _of_numbers, _of_lattice, _of_terms, _of_processes
    return rates.rules.warnings + [warning for check in checks for warning in check(rates.rules)]
