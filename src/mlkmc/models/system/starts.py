"""Where a system's runs start: a given state, listed particles, and others at random."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import InputError, located
from mlkmc.lattice.arrays import Array
from mlkmc.lattice.placements import Geometry, orientations
from mlkmc.lattice.rows import hashed
from mlkmc.models.start import Coverages, GivenState, as_share, require_species
from mlkmc.models.system import partners
from mlkmc.models.system.parts import Entry
from mlkmc.models.system.patterns import Placements, laid
from mlkmc.models.system.rules import Rules

_ROUNDED = 0.05  # of a count


class Batch(NamedTuple):
    """Particles that are placed at random."""

    species: int
    kind: str | None
    particles: int


def require_allowed(rules: Rules, state: Array) -> None:
    """Refuse a flat state that has something which a term excludes."""
    grid, exclusions = rules.grid, rules.clusters.exclusions
    for rows, matches in exclusions.matches(state.reshape(1, *grid.sides, -1)):
        if matches.any():
            row, cell = divmod(int(matches.argmax()), grid.cells)
            site = cell * grid.crystal.basis + exclusions.placed.basis[rows][row, 0]
            number = exclusions.term[rows][row]
            what = ", ".join(
                map(
                    rules.parts.in_words,
                    rules.parts.entries(rules.keys.interactions[number].between),
                )
            )
            where = [int(each) for each in np.unravel_index(site, rules.state_shape)]
            raise InputError(
                f"is excluded by interaction {number}, between {what}, at site {where}"
            )


def occupants_of(rules: Rules, state: GivenState) -> Array:
    return partners.occupants_of(rules.occupants, state.sites, state.links)


def check_state(rules: Rules, state: GivenState) -> None:
    rules.by_site(state.sites)
    last = len(rules.keys.species)
    require_species(state.sites, last, f"a species' number, from 0 to {last}")
    if state.species and state.species != rules.keys.names[: len(state.species)]:
        raise InputError(f"numbers its species {', '.join(state.species)}; list them so")
    require_allowed(rules, occupants_of(rules, state))


def _shares_in(rules: Rules, start: float | Coverages) -> dict[str, Any]:
    if isinstance(start, Coverages):
        return start.shares
    if start and len(rules.keys.species) > 1:
        raise InputError(f"must name its species, as in {{{rules.keys.species[0]}: {start:g}}}")
    return {rules.keys.species[0]: start} if start else {}


def _as_share(rules: Rules, given: float | str) -> float:
    return as_share(round(rules.program.evaluate(given) if isinstance(given, str) else given, 14))


def starting_groups(rules: Rules, start: float | Coverages) -> list[tuple[Array, Array]]:
    """Those of the species that cover one site."""
    keys, crystal, kinds = rules.keys, rules.grid.crystal, rules.occupants.site_kinds
    given = {
        name: each for name, each in _shares_in(rules, start).items() if not isinstance(each, tuple)
    }
    by_kind = any(isinstance(share, dict) for share in given.values())
    groups = []
    for kind in crystal.kinds if by_kind else [None]:
        shares = np.zeros(len(keys.names))
        sites = np.ones(len(kinds), bool) if kind is None else kinds == crystal.kinds.index(kind)
        for name, share in given.items():
            with located(name):
                for each in share if isinstance(share, dict) else ():
                    crystal.of_kind(each)
                own = share.get(kind, 0) if isinstance(share, dict) else share
                shares[keys.number_of(name)] = _as_share(rules, own)
        if shares.sum() > 1 + 1e-9 or (shares[0] and shares.sum() < 1 - 1e-9):
            rule = "and not to 1" if shares[0] else "which is more than 1"
            raise InputError(f"the coverages add up to {shares.sum():g}, {rule}")
        # The running sum is rounded, so that the counts cannot outgrow the sites.
        total, shares = (
            rules.grid.sites // len(kinds) * int(sites.sum()),
            shares * (rules.parts.denticity == 1),
        )
        counts = np.diff(np.rint(np.cumsum(shares[1:]) * total), prepend=0).astype(int)
        groups.append((sites, np.append(total - counts.sum(), counts)))
    return groups


def landings(rules: Rules, species: int, kind: str | None) -> tuple[Placements, int]:
    """The ways to put a particle on empty sites with the most parts on a kind, and those parts."""
    occupants, parts, crystal = rules.occupants, rules.parts, rules.grid.crystal
    entries = parts.entries(parts.by_species[species])
    empty = (Entry((0,)),) * len(entries)
    sites = occupants.footprints.get(species) or orientations(crystal, Geometry(1))
    placed = laid(occupants, sites, None, empty, entries)[0]
    if occupants.layers > 1 and len(entries) > 1:  # on the kinds that its processes allow
        known = [
            held[:, own]
            for process in rules.processes
            for side, held in (
                (process.before, process.placements.asks),
                (process.after, process.placements.becomes),
            )
            for each, own in parts.whole_particles(side)
            if each == species and own[0] in process.changed
        ]
        placed = (
            placed.where(np.isin(hashed(*placed.becomes.T), hashed(*np.concatenate(known).T)))
            if known
            else placed
        )
    if kind is None:
        return placed, len(entries)
    on_it = (occupants.kind_of(placed.asks, placed.basis) == crystal.kinds.index(kind)).sum(axis=1)
    if not on_it.any():
        raise InputError(f"no process puts a part of it on {kind}", parts.species[species])
    return placed.where(on_it == on_it.max()), int(on_it.max())


def batches_of(rules: Rules, start: float | Coverages) -> list[Batch]:
    """The largest particles first. A coverage is a share of the sites that they cover."""
    groups, kinds, found = starting_groups(rules, start), rules.grid.crystal.kinds, []
    for kind, (_, counts) in zip(kinds if len(groups) > 1 else [None], groups, strict=True):
        found += [Batch(each, kind, int(counts[each])) for each in range(1, len(counts))]
    for name, share in _shares_in(rules, start).items():
        species = rules.keys.number_of(name)
        if rules.parts.denticity[species] > 1 and not isinstance(share, tuple):
            by_kind: dict[Any, Any] = share if isinstance(share, dict) else {None: share}
            for kind, given in by_kind.items():
                sites = (
                    rules.grid.sites if kind is None else int(groups[kinds.index(kind)][1].sum())
                )
                if covered := _as_share(rules, given) * sites:
                    size = landings(rules, species, kind)[1]
                    found.append(Batch(species, kind, min(round(covered / size), sites // size)))
    return sorted(
        (each for each in found if each.particles),
        key=lambda each: -rules.parts.denticity[each.species],
    )


def listed_state(rules: Rules, start: float | Coverages) -> Array | None:
    """The flat state with just the particles whose sites are listed, if there are any."""
    listed = {
        name: each for name, each in _shares_in(rules, start).items() if isinstance(each, tuple)
    }
    if not listed:
        return None
    state, shape, taken = rules.occupants.empty_lattice, rules.state_shape, np.zeros(0, int)
    for name, given in listed.items():
        with located(name):
            species = rules.keys.number_of(name)
            size, places = rules.parts.denticity[species], np.array(given, int)
            if places.size != len(given) * size * len(shape) or not species:
                parts = (
                    f"{size} sites for each particle, and not half a particle"
                    if size > 1
                    else "a site for each particle"
                )
                raise InputError(
                    f"must list {parts}; a site is an index into a state of the shape {list(shape)}"
                )
            places = places.reshape(len(given), size, len(shape))
            if ((places < 0) | (places >= shape)).any():
                raise InputError(f"lists a site outside a state of the shape {list(shape)}")
            sites = np.asarray(np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), shape))
            if len(np.unique(taken := np.append(taken, sites))) < len(taken):
                raise InputError("lists a site that is taken already")
            partners.put(rules.occupants, state, species, sites, shape)
    require_allowed(rules, state)
    return state


def counts_at(rules: Rules, start: float | Coverages | GivenState) -> Array:
    """The sites of each species, by kind. It is a guess where particles lie on any kind."""
    occupants, kinds = rules.occupants, rules.grid.crystal.kinds
    sizes, counts = (
        np.bincount(occupants.site_kinds, minlength=len(kinds)),
        np.zeros((len(kinds), len(rules.keys.names))),
    )
    if isinstance(start, GivenState):
        species = start.sites
    else:
        listed = listed_state(rules, start)
        species = np.zeros(0, int) if listed is None else occupants.species_of[listed]
        for batch in batches_of(rules, start):
            size, share = rules.parts.denticity[batch.species], sizes / sizes.sum()
            if size > 1:
                placed = landings(rules, batch.species, batch.kind)[0]
                share = (
                    np.bincount(
                        occupants.kind_of(placed.asks, placed.basis).ravel(), minlength=len(kinds)
                    )
                    / placed.asks.size
                )
            elif batch.kind:
                share = np.equal(kinds, batch.kind)
            counts[:, batch.species] += batch.particles * size * share
    by_cell = species.reshape(-1, len(occupants.site_kinds))
    counts += np.bincount(
        (occupants.site_kinds * counts.shape[1] + by_cell).ravel(), minlength=counts.size
    ).reshape(counts.shape)
    counts[:, 0] = sizes * (rules.grid.sites // sizes.sum()) - counts[:, 1:].sum(axis=1)
    if counts[:, 0].sum() < -0.5:
        covered = round(counts[:, 1:].sum())
        raise InputError(f"has particles for {covered:,} sites, and there are {rules.grid.sites:,}")
    return counts


def rounding_warnings(rules: Rules, start: float | Coverages | GivenState) -> Iterator[str]:
    """Where species keep their numbers, a start that whole particles miss is another material."""
    keys, kinds = rules.keys, rules.grid.crystal.kinds
    if (
        isinstance(start, GivenState)
        or len(keys.species) < 2
        or keys.denticity
        or rules.gains.any()
    ):
        return
    groups, shares = starting_groups(rules, start), _shares_in(rules, start)
    if any(isinstance(each, tuple) for each in shares.values()):
        return
    missed, charges = [], np.zeros(2)
    for kind, (_, counts) in zip(kinds if len(groups) > 1 else [None], groups, strict=True):
        asked = np.zeros(len(counts))
        for name, share in shares.items():
            own = share.get(kind, 0) if isinstance(share, dict) else share
            own = next(iter(share.values())) if isinstance(share, dict) and kind is None else own
            asked[keys.number_of(name)] = _as_share(rules, own) * counts.sum()
        asked[0], where = counts.sum() - asked[1:].sum(), f" on {kind}" * (kind is not None)
        charges += [asked @ rules.charges, counts @ rules.charges]
        for number in np.flatnonzero(np.abs(counts - asked) > _ROUNDED * asked + 1e-6):
            missed.append(f"{counts[number]} {keys.names[number]}{where} for {asked[number]:.3g}")
    if abs(charges[0]) < 1e-6 < abs(charges[1]):
        missed.append(f"a net charge of {charges[1]:g}")
    if missed:
        yield (
            f"In whole particles, the start has {', and '.join(missed[:4])}. Choose coverages that "
            "fit the number of sites, or a larger lattice."
        )
