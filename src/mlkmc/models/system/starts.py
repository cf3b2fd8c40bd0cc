"""Where a system's runs start, and what they can reach from there."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.models.start import Coverages, GivenState, Start, as_share, require_species
from mlkmc.models.system.rules import WHICH_SHELLS, Interaction, Rules


def check_state(rules: Rules, state: GivenState) -> None:
    rules.by_site(state.sites)
    last = len(rules.keys.species)
    require_species(state.sites, last, f"a species' number, from 0 to {last}")
    if state.species and state.species != rules.keys.names[: len(state.species)]:
        raise InputError(f"numbers its species {', '.join(state.species)}; list them so")


def starting_groups(rules: Rules, start: float | Coverages) -> list[tuple[Array, Array]]:
    keys, crystal = rules.keys, rules.grid.crystal
    if not isinstance(start, Coverages):
        if start and len(keys.species) > 1:
            raise InputError(f"must name its species, as in {{{keys.species[0]}: {start:g}}}")
        start = Coverages(shares={keys.species[0]: start} if start else {})
    by_kind = any(isinstance(share, dict) for share in start.shares.values())
    groups = []
    for kind in crystal.kinds if by_kind else [None]:
        shares, sites = np.zeros(len(keys.names)), crystal.of_kind(kind)
        for name, share in start.shares.items():
            with located(name):
                for each in share if isinstance(share, dict) else ():
                    crystal.of_kind(each)
                given = share.get(kind, 0) if isinstance(share, dict) else share
                value = rules.program.evaluate(given) if isinstance(given, str) else given
                shares[keys.number_of(name)] = as_share(round(value, 14))
        if shares.sum() > 1 + 1e-9 or (shares[0] and shares.sum() < 1 - 1e-9):
            raise InputError(f"the coverages add up to {shares.sum():g}, and not to 1")
        # The running sum is rounded, so that the counts cannot outgrow the sites.
        total = rules.grid.cells * int(sites.sum())
        counts = np.diff(np.rint(np.cumsum(shares[1:]) * total), prepend=0).astype(int)
        groups.append((sites, np.append(total - counts.sum(), counts)))
    return groups


def _present(rules: Rules, starts: Iterable[Start]) -> Array:
    """By species and site of the cell, whether some start has it there."""
    present = np.zeros(rules.touched.shape, bool)
    for start in starts:
        if isinstance(start, GivenState):
            by_cell = start.sites.reshape(rules.grid.cells, -1)
            present[by_cell, np.arange(by_cell.shape[1])] = True
        else:
            for sites, counts in starting_groups(rules, start):
                present |= np.outer(counts > 0, sites)
    return present


def _reachable(rules: Rules, present: Array) -> Array:
    """The same, for any later time. It may hold more than a run can really reach."""
    reachable, count = present.copy(), -1
    while reachable.sum() > count:
        count = reachable.sum()
        for process in rules.processes:
            can_happen = reachable[process.before, process.basis].all(axis=1)
            reachable[process.after, process.basis[can_happen]] = True
    return reachable


def _is_felt(part: Interaction, reachable: Array) -> bool:
    if (pairs := part.pairs) is not None:
        ours, theirs = (
            reachable[pairs["species"], pairs["basis"]],
            reachable[pairs["other_species"], pairs["other_basis"]],
        )
        return bool((ours & theirs).any())
    ours, theirs = reachable[list(part.profile.species)]
    return bool(part.couplings[0].weights[ours][:, theirs].any())


def warnings_from(rules: Rules, starts: Iterable[Start]) -> Iterator[str]:
    present, crystal, touched = _present(rules, starts), rules.grid.crystal, rules.touched
    # A species that no process touches anywhere is a spectator, and meant to stay.
    stuck = present & ~touched & touched.any(axis=1, keepdims=True)
    for species in np.flatnonzero(stuck[1:].any(axis=1))[:3] + 1:
        name, kinds = rules.keys.names[species], np.unique(crystal.kind_of[stuck[species]])
        usual = crystal.kinds[crystal.kind_of[touched[species].argmax()]]
        yield (
            f"Some {name} starts on {', '.join(crystal.kinds[kind] for kind in kinds)}, where no "
            "process can touch it, so it stays there for ever. Say where it starts, as in "
            f"{{{name}: {{{usual}: 0.5}}}}, or make the fixed ones a species of their own."
        )
    reachable = _reachable(rules, present) if rules.interactions else present
    for number, group in itertools.groupby(rules.interactions, lambda each: each.number):
        parts, energies = list(group), rules.program.at(0)
        # Shells that repeat the energy of one that is felt only fill the list, as for exclusion.
        felt = {energies[each.profile.slot] for each in parts if _is_felt(each, reachable)}
        for part in [each for each in parts if energies[each.profile.slot] not in felt][:1]:
            shell = f"shell {part.profile.shell}, at {part.profile.reach:.3g}, of " * bool(
                part.profile.shell
            )
            one, other = rules.keys.interactions[number].between
            yield (
                f"No {one} and {other} that a run can have feel {shell}interaction {number}. "
                f"{WHICH_SHELLS}."
            )
