"""An `otf_rate`, which may be any function of counts of neighbours, as barrier terms.

Its logarithm is expanded exactly in clusters of those neighbours. Most have only single sites.
"""

import ast
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mlkmc.checks import InputError
from mlkmc.models.system.expressions import Program
from mlkmc.readers.kmcos.expressions import Translator, parsed
from mlkmc.readers.place import Place

_MOST_CLUSTERS, _TRIALS = 2000, 30
_NUDGE = 0.0137  # so that no term is left out only because some parameter is now 0 or 1
Counts = tuple[str, ...]  # the names of the counts that one neighbour adds to


class Bystander(NamedTuple):
    kind: str
    offset: list[int]
    species: list[str]
    flags: list[str]


def _clusters(
    bystanders: list[Bystander], used: set[str], order: int
) -> Iterator[list[tuple[Bystander, str, Counts]]]:
    choices = [
        [
            (each, species, counts)
            for species in each.species
            if (counts := tuple(sorted({f"nr_{species}_{flag}" for flag in each.flags} & used)))
        ]
        for each in bystanders
    ]
    for some in itertools.combinations(choices, order):
        yield from map(list, itertools.product(*some))


def _has_factor(node: ast.expr) -> bool:
    """Whether it is base_rate times something."""
    match node:
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=right):
            return _has_factor(left) or (isinstance(op, ast.Mult) and _has_factor(right))
    return isinstance(node, ast.Name) and node.id == "base_rate"


class OnTheFly:
    def __init__(
        self,
        text: str,
        base: float | str,
        bystanders: list[Bystander],
        translator: Translator,
        place: Place,
    ) -> None:
        self.text, self.bystanders, self.translator, self.place = (
            text,
            bystanders,
            translator,
            place,
        )
        known = {
            f"nr_{species}_{flag}"
            for each in bystanders
            for species in each.species
            for flag in each.flags
        }
        self.used, self.base = known & set(re.findall(r"\w+", text)), str(base)
        self.rate = self._at((), self.base)
        nudged = {
            name: value + _NUDGE * (1 + number % 7) * (abs(value) or 1)
            if isinstance(value, float)
            else value
            for number, (name, value) in enumerate(translator.parameters.items())
        }
        self._programs = Program(translator.parameters), Program(nudged)

    def _at(self, neighbours: tuple[Counts, ...], base: str) -> float | str:
        counts = Counter(name for each in neighbours for name in each)
        local = {name: str(counts[name]) for name in self.used} | {"base_rate": base}
        return self.translator.expression(self.text, self.place, local)

    def _logs(self, neighbours: tuple[Counts, ...], base: str) -> list[float]:
        try:
            return [math.log(each.fixed(self._at(neighbours, base))) for each in self._programs]
        except (ValueError, InputError):
            problem = (
                "the otf_rate must be above 0 for any neighbours; rule others out by conditions"
            )
            raise self.place.error(problem) from None

    def barrier_terms(self, prefix: str) -> list[dict[str, Any]]:
        """Each difference of a higher order becomes a parameter, whose name has this prefix."""
        sizes = (1 + sum(1 for _ in _clusters([each], self.used, 1)) for each in self.bystanders)
        everything = math.prod(sizes)
        # A plain factor of base_rate cancels, and so may be 0.
        is_once = len(re.findall(r"\bbase_rate\b", self.text)) == 1
        base = "1" if is_once and _has_factor(parsed(self.text, self.place)) else self.base
        has_corners, energies, terms = (
            bool(re.search(r"\b(min|max|abs)\b", self.text)),
            dict[Any, Any](),
            [],
        )
        for order in range(1, len(self.bystanders) + 1):
            if order > 2 and everything > _MOST_CLUSTERS:
                if has_corners or not self._is_linear(base):
                    problem = f"the otf_rate couples {everything:,} states of its bystanders"
                    raise self.place.error(f"{problem}, which is too many")
                break
            for cluster in _clusters(self.bystanders, self.used, order):
                sites, species, counts = zip(*cluster, strict=True)
                if (key := tuple(sorted(counts))) not in energies:
                    energies[key] = self._energy(key, base, has_corners, prefix)
                if energies[key]:
                    where = {
                        "at": [each.kind for each in sites],
                        "offsets": [each.offset for each in sites],
                    }
                    terms.append({"species": list(species), **where, "energy": energies[key]})
        return terms

    def _is_linear(self, base: str) -> bool:
        """Whether its logarithm is a sum over the neighbours, in many states that are drawn."""
        random, alone = np.random.default_rng(0), np.array(self._logs((), base))
        choices = [
            [(), *(counts for ((*_, counts),) in _clusters([each], self.used, 1))]
            for each in self.bystanders
        ]
        for _ in range(_TRIALS):
            state = tuple(each[random.integers(len(each))] for each in choices)
            singles = sum(self._logs((each,), base) - alone for each in state)
            if not np.allclose(self._logs(state, base) - alone, singles, rtol=0, atol=1e-8):
                return False
        return True

    def _energy(
        self, neighbours: tuple[Counts, ...], base: str, has_corners: bool, prefix: str
    ) -> str | None:
        """What these add together, beyond what all their subsets do."""
        signs: Counter[tuple[Counts, ...]] = Counter()
        for size in range(len(neighbours) + 1):
            for some in itertools.combinations(neighbours, size):
                signs[some] += (-1) ** (len(neighbours) - size)
        totals = map(
            sum,
            zip(
                *([sign * each for each in self._logs(some, base)] for some, sign in signs.items()),
                strict=True,
            ),
        )
        if len(neighbours) > 1 and not has_corners and max(map(abs, totals)) < 1e-9:
            return None
        if len(neighbours) == 1:
            return f"-log(({self._at(neighbours, base)}) / ({self._at((), base)})) / beta"
        parts = []
        for some, sign in signs.items():
            counts = Counter(name for each in some for name in each)
            name = "_".join([prefix, *(str(counts[each]) for each in sorted(self.used))])
            self.translator.parameters[name] = f"log({self._at(some, base)})"
            parts.append(f"{-sign:+} * {name}")
        return f"({' '.join(parts)}) / beta"
