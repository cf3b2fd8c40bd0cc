"""Input that is legal, and most likely not what was meant."""

from collections.abc import Iterator

import numpy as np

from mlkmc.checks import suggestion
from mlkmc.models.fields import ANY
from mlkmc.models.system.balance import Imbalance, imbalances
from mlkmc.models.system.expressions import CONSTANTS
from mlkmc.models.system.lattice_warnings import lattice_warnings
from mlkmc.models.system.laws import LAWS
from mlkmc.models.system.mechanism_checks import element_gains
from mlkmc.models.system.processes import DirectedProcess
from mlkmc.models.system.rates import Rates
from mlkmc.models.system.rules import Rules

_BALANCED = 0.01  # kT
_MOST_WARNINGS = 8
_NEED_KELVIN = {"kB", "k_B", "h", "hbar", "eV", "kJ_per_mol", "kcal_per_mol", "amu"}


def _of_numbers(rules: Rules) -> Iterator[str]:
    keys = rules.keys
    used, given = rules.program.used, set(keys.parameters)
    if keys.temperature is None and keys.beta is None:
        if names := sorted((used - given) & _NEED_KELVIN):
            yield f"{names[0]} is used with no temperature, so kT is 1; give temperature in kelvin."
    elif keys.temperature is not None and (names := sorted(given & CONSTANTS.keys())):
        yield f"The parameter {names[0]} hides the constant of that name in every expression."


def _of_terms(rules: Rules) -> Iterator[str]:
    keys = rules.keys
    written = [(term.between, term.at) for term in keys.interactions if term.shells]
    for (one, other), at in written:
        if str(one) < str(other) and at is None and ((other, one), at) in written:
            yield f"Shells are given for {one}, {other} and again for {other}, {one}; they add up."
    for number, term in enumerate(keys.interactions):
        if len(term.between) == 2 and ANY in term.between and term.offsets is None:
            yield (
                f"Interaction {number} counts once, however many neighbours there are, since any "
                "asks nothing of its site. To count each, list the states in its place."
            )
    for name, energy in keys.energies.items():
        parts, crystal = rules.parts.named(name), rules.grid.crystal
        if (
            len(parts) > 1
            and isinstance(energy, dict)
            and (is_first := rules.touched[parts[0]]).any()
        ):
            for kind in (kind for kind in energy if not (is_first & crystal.of_kind(kind)).any()):
                yield (
                    f"The energy of {name} goes by the site of {name}.1, which no process puts on "
                    f"{kind}, so that energy is never felt."
                )


def _of_gases(rules: Rules) -> Iterator[str]:
    used = {gas for process in rules.keys.processes.values() for gas in process.gas}
    for name in (name for name in rules.keys.gases if name not in used):
        hint = f"; {suggestion(name, sorted(used))}" if used else "."
        yield f"No process takes or releases the gas {name!r}, so its pressure does nothing{hint}"


def _of_elements(rules: Rules) -> Iterator[str]:
    for step, gains in element_gains(rules).items() if rules.keys.formulas else ():
        if gains:
            words = (f"{'gains' if n > 0 else 'loses'} {abs(n):g} {e}" for e, n in gains.items())
            yield f"The step {step!r} {' and '.join(words)}; check its gas, and the formulas."


def _of_vibrations(rules: Rules) -> Iterator[str]:
    """A zero-point energy on one side of a step, and none on the other, is a large error."""
    keys, prefactors, used = rules.keys, rules.prefactors, set[str]()
    states = (each.transition_state for each in keys.processes.values())
    has_any = any([keys.frequencies, rules.gases.molecules, *states])
    for process in rules.processes if has_any else ():
        written, placed = keys.processes[process.step], process.placements
        sides = (process.before, placed), (process.after, placed.undone())
        if process.is_reverse:
            continue
        if process.moves and not written.reverse and written.transition_state is None:
            before, after = (prefactors.modes_of(*side) for side in sides)
            if before != after and not written.gas:
                yield (
                    f"The rate of {process.step!r} ignores that the vibrations differ between its "
                    "ends. Write it with at and reverse: true."
                )
        felt = 2 if written.reverse is True else written.transition_state is not None
        names = {name for side in sides[:felt] for name, _ in prefactors.particles(*side)}
        gases = [g for g, n in written.gas.items() if felt == 2 or (felt and n < 0)]
        modes = [keys.frequencies.get(name) for name in names] + [written.transition_state]
        modes += [each.vibrations for g, each in rules.gases.molecules.items() if g in gases]
        used, lacking = used | names, sorted(names - keys.frequencies.keys())
        lacking += [g for g in gases if g not in rules.gases.molecules and _lacks_mu(rules, g)]
        if any(modes) and lacking:
            yield (
                f"{lacking[0]} has no frequencies, so {process.step!r} counts the vibrations of "
                "some of its partners alone. Give them, or an empty list to say that this is meant."
            )
    for name in sorted(keys.frequencies.keys() - used):
        yield (
            f"The frequencies of {name} enter no rate: only transition_state and reverse: true "
            "use them."
        )


def _lacks_mu(rules: Rules, gas: str) -> bool:
    return gas in rules.keys.gases and rules.keys.gases[gas].mu == 0 < rules.gases.pressures[gas]


def _of_processes(rules: Rules) -> Iterator[str]:
    keys = rules.keys
    for name, process in keys.processes.items():
        if (
            not LAWS[process.law].uses_alpha
            and process.alpha != type(process).model_fields["alpha"].default
        ):
            yield f"The process {name!r} has an alpha, which only the laws bep and linear use."
    for directed in rules.processes if rules.occupants.kinds is not None else ():
        if not directed.is_reverse and not rules.placements_a_cell(directed):
            yield f"No sites of this lattice have the kinds that {directed.name!r} asks for."


def _of_balance(rules: Rules) -> Iterator[str]:
    """Each process against those that undo it. What has no undoing is irreversible on purpose."""
    for numbers in map(rules.program.at, np.unique(rules.program.knots[[0, -1]])):
        for found in imbalances(rules, numbers):
            forward, back = found.forward, found.back
            written = [{p.step for p in ways if not p.is_reverse} for ways in (forward, back)]
            reversed_ = {p.step for p in back if p.is_reverse}
            for name in sorted(written[0] & written[1] & reversed_):
                if not rules.keys.processes[name].each_map:  # which asks for just that
                    yield f"The process {name!r} is its own reverse already, so reverse doubles it."
            if (
                back
                and written[0] - reversed_
                and (fault := _fault(found) or _surplus(rules, forward))
            ):
                steps = sorted({process.step for process in (*forward, *back)})
                who = " and ".join(map(repr, steps[:4])) + " and its way back" * (len(steps) == 1)
                yield (
                    f"{who} undo each other, and break detailed balance with {fault}, so they do "
                    "not lead to thermal equilibrium. Write one direction with reverse: true, or "
                    "give a hop law: kra."
                )


def _fault(found: Imbalance) -> str:
    """A constant imbalance is no fault where no site energy says otherwise: it is a chemical
    potential, or a driving force. Prefactors may hold one, or an entropy."""
    if found.by_interactions > _BALANCED:
        has_terms = any(len(each.barrier_terms.event) for each in found.forward + found.back)
        return "the interactions" + " or the barrier terms" * has_terms
    misses = min(found.alone, found.without_prefactors)
    return "the site energies" * bool(found.changes_site_energy and misses > _BALANCED)


def _surplus(rules: Rules, ways: list[DirectedProcess]) -> str:
    """A reverse is all of the way back. Another way adds to it, unless it leads to another gas."""
    written = rules.keys.processes
    own = [written[p.step].gas for p in ways if not (p.is_reverse or written[p.step].reverse)]
    taken = [{gas: -n for gas, n in written[p.step].gas.items()} for p in ways if p.is_reverse]
    adds = any(not gas or gas == other for gas in own for other in taken)
    return "the reverse that one of them has already" * adds


def _of_floors(rates: Rates) -> Iterator[str]:
    """A barrier is never below the change in energy, which a gas's terms then enter, or fail to."""
    rules, keys = rates.rules, rates.rules.keys
    if not any(LAWS[each.law].has_floor for each in keys.processes.values()):
        return
    for numbers in map(rules.program.at, np.unique(rules.program.knots[[0, -1]])):
        for process, energies in rates.extremes(numbers, [rules.clusters]):
            written = keys.processes[process.step]
            ends = [not side.any() for side in np.split(np.array(process.involved), 2)]
            meets_gas = written.gas or (any(ends) and keys.temperature is not None)
            is_listed = written.gas and written.gas.keys() <= keys.gases.keys()
            if process.is_reverse or is_listed or not meets_gas:
                continue
            # One particle that leaves with no barrier, from a plain binding energy, means this.
            given = keys.energies.get(rules.parts.names[max(process.involved)], 0)
            is_plain = not any(
                isinstance(v, str) for v in (given.values() if isinstance(given, dict) else [given])
            )
            if ends[1] and len(process.changed) == 1 and is_plain and not np.any(energies.barrier):
                continue
            if not written.gas:
                energies = energies._replace(before=0.0, after=0.0)
            if np.any(process.law.excess_of_floor(energies, numbers[process.alpha]) > _BALANCED):
                yield (
                    f"Under law: {process.law.name}, the change in energy can raise the barrier of "
                    f"{process.step!r}. That change leaves out the gas's own energy, and takes in "
                    "any chemical potential among the energies, so the rate may be far off. List "
                    "the gas under gases, and name it in the process's gas."
                )


def warnings_of(rates: Rates) -> list[str]:
    rules = rates.rules
    checks = [_of_numbers, lattice_warnings, _of_terms, _of_gases, _of_processes, _of_balance]
    checks += [_of_elements, _of_vibrations]
    found = [*rules.warnings, *(each for check in checks for each in check(rules))]
    found = list(dict.fromkeys([*found, *_of_floors(rates)]))
    rest = len(found) - _MOST_WARNINGS
    return found[:_MOST_WARNINGS] + [f"There are {rest} more warnings like these."] * (rest > 0)
