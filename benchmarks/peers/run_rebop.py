"""One-cell cgmc in rebop. Prints nanoseconds per event, and events per site and unit time."""

import sys
import time

import rebop

SITES, STRENGTH, H, DURATION = 1024, 3.0, 1.5, 3000


def run(counter: list[str], seed: int) -> tuple[float, object]:
    chain = rebop.Gillespie()
    chain.add_reaction(1.0, ["V"], ["A", *counter])
    chain.add_reaction("A * exp(offset - weight * A)", ["A"], ["V", *counter])
    weight = STRENGTH / (SITES - 1)
    parameters = {"offset": H + weight, "weight": weight}
    start = {"A": SITES // 2, "V": SITES // 2}
    began = time.process_time()
    result = chain.run(start, tmax=DURATION, nb_steps=1, params=parameters, rng=seed)
    return time.process_time() - began, result


# Counting costs time, so the events are counted in a second run with the same seed.
seed = int(sys.argv[1])
events = int(run(["E"], seed)[1]["E"][-1])
print(1e9 * run([], seed)[0] / events, events / (SITES * DURATION))
