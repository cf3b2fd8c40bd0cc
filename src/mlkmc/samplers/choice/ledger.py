"""When to change sampler. It is told counts and never the clock, so a seed fixes every change.

Each rival is credited with what it would have saved, and takes over once that pays for loading it.
One that did badly is believed for a while, and is then given another chance.
"""

import math
from collections.abc import Sequence

import numpy as np

from mlkmc.lattice.arrays import Array
from mlkmc.samplers.choice.rivals import Rival

CLEARLY = 1.2  # how much cheaper a rival must be
PATIENCE = 30  # loads' worth of work before one that did badly is tried again
SHORTEST_NS, _LONGEST_NS = 3e5, 3e7  # between two reviews


class Ledger:
    def __init__(self, rivals: Sequence[Rival]) -> None:
        self.rivals = rivals
        starters = [index for index, rival in enumerate(rivals) if not rival.idle]
        self.active = min(starters, key=lambda index: rivals[index].guess)
        self.switches = self.events = self.attempts = 0  # the last two are since the review
        self.spent = self.work = self.time = 0.0  # likewise
        self.attempts_left = math.ceil(SHORTEST_NS / 100)
        self.expected = [rival.guess for rival in rivals]
        self.credit, self.made = [0.0] * len(rivals), [0.0] * len(rivals)
        self.retry_at = [PATIENCE * rival.load for rival in rivals]

    def count(self, work: float, attempts: int, events: int, time: float) -> None:
        self.work, self.time = self.work + work, self.time + time
        self.attempts, self.events = self.attempts + attempts, self.events + events
        self.attempts_left -= attempts
        self.made[self.active] += events

    def review(self) -> int:
        """The rival that should run next. Call it when no attempts are left."""
        self.spent += self.work
        costs = {}
        for index, rival in enumerate(self.rivals):
            if self.spent >= self.retry_at[index] or rival.idle:
                self.expected[index] = rival.least
            cost = self.expected[index] * (self.events + 1) + rival.idle * self.time
            saved = self.work - CLEARLY * cost if index != self.active else 0
            self.credit[index] = max(self.credit[index] + saved, 0) if saved else 0
            if self.credit[index] and saved > 0:
                costs[index] = cost
        owed = {index: self._price(index) - self.credit[index] for index in costs}
        length = min(self.spent / 2, _LONGEST_NS, *(2 * each for each in owed.values()))
        self.attempts_left = math.ceil(max(length, SHORTEST_NS) * self.attempts / self.work)
        if paid := [index for index in costs if owed[index] <= 0]:
            self._hand_to(min(paid, key=costs.__getitem__))
        self.work = self.time = self.events = self.attempts = 0
        return self.active

    def _price(self, index: int) -> float:
        rival = self.rivals[index]
        return rival.load + rival.build * (not self.made[index])

    def _hand_to(self, best: int) -> None:
        old = self.active
        loads = sum(rival.load for rival, made in zip(self.rivals, self.made, strict=True) if made)
        self.expected[old] = self.work / max(self.events, 1)
        self.retry_at[old] = self.spent + max(self.spent, PATIENCE * loads)
        self.credit[best] = 0
        self.active, self.switches = best, self.switches + 1
        first = max(SHORTEST_NS, self.rivals[best].load / 2)
        self.attempts_left = math.ceil(first / self.rivals[best].least)

    def state(self) -> dict[str, Array]:
        return {f"ledger_{k}": np.array(v) for k, v in vars(self).items() if k != "rivals"}

    def restore(self, saved: dict[str, Array]) -> None:
        for key in self.state():
            setattr(self, key.removeprefix("ledger_"), saved[key].tolist())
