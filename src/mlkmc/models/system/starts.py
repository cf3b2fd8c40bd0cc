"""Where a system's runs start."""

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.models.start import Coverages, GivenState, require_species
from mlkmc.models.system.rules import Rules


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
                shares[keys.number_of(name)] = given
        if shares.sum() > 1 + 1e-9 or (shares[0] and shares.sum() < 1 - 1e-9):
            raise InputError(f"the coverages add up to {shares.sum():g}, and not to 1")
        # The running sum is rounded, so that the counts cannot outgrow the sites.
        total = rules.grid.cells * int(sites.sum())
        counts = np.diff(np.rint(np.cumsum(shares[1:]) * total), prepend=0).astype(int)
        groups.append((sites, np.append(total - counts.sum(), counts)))
    return groups
