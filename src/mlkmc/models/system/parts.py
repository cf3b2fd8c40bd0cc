"""The names that patterns use: species, the parts of those that cover several sites, and any."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlkmc.checks import InputError, suggestion
from mlkmc.lattice.arrays import Array
from mlkmc.models.fields import ANY
from mlkmc.models.system.keys import SystemKeys


class Entry(NamedTuple):
    """What a pattern says of one of its sites."""

    parts: tuple[int, ...]  # any of these; none for `any`
    mates: tuple[int, ...] = ()  # the pattern's other sites that hold the same particle


Entries = tuple[Entry, ...]


@dataclass(frozen=True)
class Parts:
    """Numbered in the order of the species, so with no denticity they are the species."""

    species: tuple[str, ...]
    by_species: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, keys: SystemKeys) -> "Parts":
        return cls(keys.names, tuple(map(keys.parts_of, keys.names)))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for own in self.by_species for name in own)

    @cached_property
    def denticity(self) -> Array:
        return np.array([*map(len, self.by_species)])

    @cached_property
    def species_of(self) -> Array:
        return np.repeat(np.arange(len(self.species)), self.denticity)

    @cached_property
    def first(self) -> Array:
        """By species, its first part."""
        return np.cumsum(self.denticity) - self.denticity

    @cached_property
    def rank(self) -> Array:
        """By part, its place in its particle, from 0."""
        return np.arange(len(self.names)) - self.first[self.species_of]

    @cached_property
    def size(self) -> Array:
        """By part, the denticity of its species."""
        return self.denticity[self.species_of]

    def named(self, name: str) -> tuple[int, ...]:
        """One part, or all those of a species."""
        if name in self.names:
            return (self.names.index(name),)
        if name in self.species:
            return tuple(map(self.names.index, self.by_species[self.species.index(name)]))
        if name == ANY:
            raise InputError("any stands alone, on a site of a pattern")
        stem = name.rpartition(".")[0]
        hint = suggestion(name, self.names)
        if stem in self.species and stem in self.names:
            hint = f"give {stem} a denticity, if it has parts"
        raise InputError(f"the species {name!r} is unknown; {hint}")

    def entries(self, states: Sequence[str | tuple[str, ...]]) -> Entries:
        """The k-th X.1 and the k-th X.2 are one particle. Any other two sites hold two."""
        parts: list[tuple[int, ...]] = []
        particles: list[object] = []
        seen: Counter[int] = Counter()
        for site, state in enumerate(states):
            names = [state] if isinstance(state, str) else state
            is_any = state == ANY and ANY not in self.species
            parts.append(() if is_any else tuple(sorted({p for n in names for p in self.named(n)})))
            particles.append(site)
            if isinstance(state, str) and len(parts[-1]) == 1 and self.size[parts[-1][0]] > 1:
                seen.update(parts[-1])
                particles[-1] = self.species_of[parts[-1][0]], seen[parts[-1][0]]
        return tuple(
            Entry(own, tuple(i for i, p in enumerate(particles) if p == particle and i != site))
            for site, (own, particle) in enumerate(zip(parts, particles, strict=True))
        )

    def whole_particles(self, entries: Entries) -> list[tuple[int, list[int]]]:
        """Those that a pattern names with all of their parts: a species, and its sites in order."""
        found = []
        for site, (parts, mates) in enumerate(entries):
            if (
                len(parts) == 1
                and not self.rank[parts[0]]
                and len(mates) + 1 == self.size[parts[0]]
            ):
                sites = sorted([site, *mates], key=lambda each: entries[each].parts)
                found.append((int(self.species_of[parts[0]]), sites))
        return found

    def in_words(self, entry: Entry) -> str:
        return "/".join(self.names[part] for part in entry.parts) or ANY
