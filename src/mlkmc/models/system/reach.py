"""What a system's runs can reach from their starts, and what they then never feel or move."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.lattice.rows import numbered
from mlkmc.models.start import Start
from mlkmc.models.system.interactions import WHICH_SHELLS, Interaction
from mlkmc.models.system.patterns import Placements
from mlkmc.models.system.rules import Rules
from mlkmc.models.system.starts import counts_at

_SOME = 1e-9  # sites


def most_sites(rules: Rules, starts: Iterable[Start]) -> Array:
    """By kind of site and part, the most that any of these starts has."""
    counts = np.max([counts_at(rules, start) for start in starts], axis=0)
    return np.asarray(counts[:, rules.parts.species_of] / rules.parts.size)


def can_match(rules: Rules, placed: Placements, reachable: Array) -> Array:
    """By placement, whether each of its sites may hold what it asks."""
    occupants, every = rules.occupants, np.arange(rules.occupants.count)
    table, sets = occupants.members(placed.asks)
    _, examples, kind_of = np.unique(
        rules.grid.crystal.kind_of, return_index=True, return_inverse=True
    )
    may_hold = reachable[occupants.kind_of(every, examples[:, None]), occupants.part_of]
    can_hold = table[:, :-1] @ may_hold.T | table[:, -1:]
    return np.asarray(can_hold[sets, kind_of[placed.basis]].all(axis=1))


def reachable_from(rules: Rules, present: Array, is_active: Array | None = None) -> Array:
    """By kind of site and part. It may hold more than a run can really reach."""
    placed, occupants = rules.placements, rules.occupants
    placed = placed if is_active is None else placed.where(is_active[rules.process_of])
    kinds = rules.grid.crystal.kind_of[placed.basis]
    placed = placed.where(numbered(*placed.asks.T, *placed.becomes.T, *kinds.T)[0])
    reachable, count = present > _SOME, -1
    while reachable.sum() > count:
        count, made = reachable.sum(), placed.where(can_match(rules, placed, reachable))
        new, basis = made.becomes[made.changes], made.basis[made.changes]
        reachable[occupants.kind_of(new, basis), occupants.part_of[new]] = True
    return reachable


def _is_felt(rules: Rules, part: Interaction, reachable: Array) -> bool:
    if part.clusters is not None:
        return bool(can_match(rules, part.clusters.placed, reachable).any())
    crystal = rules.grid.crystal
    by_basis = reachable.T @ np.array([*map(crystal.of_kind, crystal.kinds)])
    ours, theirs = (by_basis[entry.parts[0]] for entry in part.entries)
    return bool(part.couplings[0].weights[ours][:, theirs].any())


def _of_stuck(rules: Rules, present: Array) -> Iterator[str]:
    occupants, placed, kinds = rules.occupants, rules.placements, rules.grid.crystal.kinds
    touched = np.zeros((len(kinds), len(rules.keys.names)), bool)
    for held in (placed.asks[placed.changes], placed.becomes[placed.changes]):
        touched[
            occupants.kind_of(held, placed.basis[placed.changes]), occupants.species_of[held]
        ] = True
    # A species that no process touches anywhere is a spectator, and meant to stay.
    stuck = (present[:, rules.parts.first] > _SOME) & ~touched & touched.any(axis=0)
    for species in np.flatnonzero(stuck[:, 1:].any(axis=0))[:3] + 1:
        name, usual = rules.keys.names[species], kinds[touched[:, species].argmax()]
        yield (
            f"Some {name} starts on {', '.join(itertools.compress(kinds, stuck[:, species]))}, "
            "where no process can touch it, so it stays there for ever. Say where it starts, as in "
            f"{{{name}: {{{usual}: 0.5}}}}, or make the fixed ones a species of their own."
        )


def warnings_from(rules: Rules, starts: Iterable[Start]) -> Iterator[str]:
    present = most_sites(rules, starts)
    yield from _of_stuck(rules, present)
    if not rules.interactions:
        return
    reachable, energies = reachable_from(rules, present), np.append(rules.program.at(0), np.inf)
    for number, group in itertools.groupby(rules.interactions, lambda each: each.number):
        parts = list(group)
        # Shells that repeat the energy of one that is felt only fill the list, as for exclusion.
        felt = {energies[each.slot] for each in parts if _is_felt(rules, each, reachable)}
        for part in [each for each in parts if energies[each.slot] not in felt][:1]:
            profile, who = part.profile, " and ".join(map(rules.parts.in_words, part.entries))
            shell = (
                f"shell {profile.shell}, at {profile.reach:.3g}, of "
                if profile and profile.shell
                else ""
            )
            hint = f" {WHICH_SHELLS}." if profile else ""
            yield f"No {who} that a run can have feel {shell}interaction {number}.{hint}"
