"""Whether a mechanism holds together: its elements, its cycles and its species."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.models.channels import ROUNDED_INPUT, Channels
from mlkmc.models.protocol import Processes
from mlkmc.models.system.molecules import elements_of
from mlkmc.models.system.reach import reachable_from
from mlkmc.models.system.rules import Rules

_EXACT = 1e-7  # what is left of a vector that others span
_MOST_NAMED, _MOST_CYCLES = 8, 3


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def element_gains(rules: Rules) -> dict[str, dict[str, float]]:
    """By step, the atoms that it makes from nothing. It has the steps whose formulas are known."""
    keys, found = rules.keys, {}
    of_gases = {name: each.formula for name, each in rules.gases.molecules.items()}
    of_gases = {**keys.formulas, **of_gases}
    for process, gains in zip(rules.processes, rules.gains / rules.parts.denticity, strict=True):
        amounts = [(keys.formulas.get(n), g) for n, g in zip(keys.species, gains[1:], strict=True)]
        amounts += [(of_gases.get(n), g) for n, g in keys.processes[process.step].gas.items()]
        amounts = [(formula, gain) for formula, gain in amounts if gain]
        if keys.formulas and not process.is_reverse and all(formula for formula, _ in amounts):
            total = Counter[str]()
            for formula, gain in amounts:
                total.update({key: gain * n for key, n in elements_of(str(formula)).items()})
            found[process.step] = {key: float(n) for key, n in total.items() if abs(n) > 1e-6}
    return found


def _of_elements(rules: Rules) -> Iterator[str]:
    if not rules.keys.formulas:
        return
    gains = element_gains(rules)
    wrong = [repr(step) for step, gain in gains.items() if gain]
    unknown = [repr(step) for step in rules.keys.processes if step not in gains]
    verdict = f"do not balance in {_listed(wrong)}" if wrong else f"balance in {len(gains)} steps"
    yield f"Elements {verdict}." + f" Formulas are missing for {_listed(unknown)}." * bool(unknown)


def _of_cycles(rules: Rules, mechanism: Processes, channels: Channels) -> Iterator[str]:
    """A cycle restores the lattice, and any gas whose chemical potential is not known."""
    numbers, pairs = rules.program.at(0), np.flatnonzero(channels.is_reversible)
    beta, drives, kept = numbers[rules.beta], channels.drives[:, 0].copy(), [channels.gains]
    for gas, released in zip(mechanism.gases, channels.releases.T, strict=True):
        given = rules.keys.gases.get(gas)
        if given and (given.molecule or given.mu != 0) and rules.gases.pressures[gas] > 0:
            slots = rules.gases.slots[gas]
            drives += released * (beta * numbers[slots.mu] + np.log(numbers[slots.pressure]))
        else:
            kept.append(released[:, None])
    changes, spanning, cycles, faults = np.hstack(kept), list[int](), 0, []
    inverse = np.zeros((changes.shape[1], 0))
    for pair in pairs:
        weights = changes[pair] @ inverse
        if np.abs(changes[pair] - weights @ changes[spanning]).max(initial=0) > _EXACT:
            spanning.append(int(pair))
            inverse = np.linalg.pinv(changes[spanning])
            continue
        cycles += bool(changes[pair].any() or channels.releases[pair].any())
        if (miss := abs(drives[pair] - weights @ drives[spanning])) > ROUNDED_INPUT:
            members = [pair, *np.compress(np.abs(weights) > _EXACT, spanning)]
            processes = channels.process[np.isin(channels.pair[channels.rate_class], members)]
            faults.append((miss, tuple(dict.fromkeys(repr(mechanism.steps[p]) for p in processes))))
    worst = list({steps: miss for miss, steps in sorted(faults)}.items())[::-1]
    for steps, miss in worst[:_MOST_CYCLES]:
        in_ev = f", or {miss / beta:.2g} eV" * (rules.keys.temperature is not None)
        yield (
            f"The cycle of {_listed(steps)} does not close: forward over backward is off by "
            f"{miss:.3g} kT{in_ev}, so it turns even at equilibrium."
        )
    if len(worst) > _MOST_CYCLES:
        yield f"{len(worst) - _MOST_CYCLES} more cycles do not close."
    elif not worst and cycles:
        yield f"The reversible steps form {cycles} cycle{'s' * (cycles > 1)}, and each closes."
    elif not worst and mechanism.gains.any():
        yield "The reversible steps form no cycle, so none can fail to close."


def ways_out(mechanism: Processes) -> Array:
    """By process, whether it happens, and all that it makes can in the end leave the lattice."""
    gains, is_way_out = mechanism.gains[:, 1:], np.zeros(len(mechanism.names), bool)
    for _ in range(gains.shape[1] + 1):
        stays = ~(gains[is_way_out] < 0).any(axis=0)
        is_way_out = mechanism.is_active & ~(gains[:, stays] > 0).any(axis=1)
    return is_way_out


def _of_species(rules: Rules, mechanism: Processes) -> Iterator[str]:
    """A species whose number no process changes is meant to stay, and is taken to be there."""
    names, changes = np.array(rules.keys.names), np.asarray(mechanism.gains.any(axis=0))
    if not changes[0] and not mechanism.gases:
        return  # nothing comes or goes, so its start says what there is
    is_there = ~changes | (np.arange(len(names)) == 0)
    present = np.tile(is_there[rules.parts.species_of], (len(rules.grid.crystal.kinds), 1))
    appears = reachable_from(rules, present, mechanism.is_active)[:, rules.parts.first].sum(0) > 0
    leaves = is_there | (mechanism.gains[ways_out(mechanism)] < 0).any(axis=0)
    if not appears.all():
        yield f"From an empty lattice, {_listed(names[~appears].tolist())} can never appear."
    if not leaves.all():
        yield f"{_listed(names[~leaves].tolist())} can never leave the lattice, and may poison it."
    if is_there[1:].any():
        yield f"No process makes or removes {_listed(names[1:][is_there[1:]].tolist())}."
    if appears.all() and leaves.all():
        yield f"Every {'other ' * bool(is_there[1:].any())}species can appear and leave."


def findings_of(rules: Rules, mechanism: Processes, channels: Channels) -> list[str]:
    molecules = [
        f"The gas {name} is {each.formula}, with the symmetry number {each.symmetry}, the spin "
        f"{(each.levels[0][0] - 1) / 2:g} and mu = "
        f"{rules.program.at(0)[rules.gases.slots[name].mu]:.4f} eV."
        for name, each in rules.gases.molecules.items()
    ]
    checks = _of_cycles(rules, mechanism, channels), _of_species(rules, mechanism)
    return [*molecules, *_of_elements(rules), *(line for each in checks for line in each)]
