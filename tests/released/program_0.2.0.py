"""A program that ran on 0.2.0, and wrote datasets_0.2.0.tar.gz. Do not edit it."""

import mlkmc

hop = {"before": ["A", "empty"], "after": ["empty", "A"], "law": "metropolis"}
lands = {"before": ["empty"], "after": ["A"], "rate": "k", "reverse": True, "gas": {"X": -1}}
keys = {"lattice": "square", "shape": [3, 3], "species": ["A"]}
surface = mlkmc.System(
    **keys,
    parameters={"k": 0.7},
    interactions=[{"between": ["A", "A"], "shells": [0.3]}],
    processes={"lands": lands, "hop": hop},
)
ions = mlkmc.System(**keys, charges={"A": 1}, bjerrum_length=0, processes={"hop": hop})
gas = mlkmc.Model(8, mlkmc.nearest_neighbour(1.3), h=1.1)
steady = {"burn_in": 5, "t_max": 200}
tracked = {"times": [0, 2, 4, 6], "initial": {"A": 0.4}, "track": True, "snapshots": True}
for name, experiment, model, more in [
    ("sweep", "steady_state", surface, steady | {"sweep": {"model.parameters.k": [0.5, 1]}}),
    ("gas", "steady_state", gas, steady),
    ("ions", "trajectories", ions, tracked),
    ("control", "sensitivities", surface, steady),
    ("rare", "rare_exit_times", surface, {"threshold": 0.8, "effort": 20}),
    ("loop", "hysteresis", surface, {"parameter": "k", "values": [1, 2], "burn_in": 1, "dwell": 9}),
]:
    result = mlkmc.run(
        {"experiment": experiment, "model": model, "samples": 3} | more, f"{name}.nc"
    )
    mlkmc.summary(result).to_csv(f"{name}.csv")

solved = mlkmc.MasterEquation(surface.with_value("k", 0.9))
result = mlkmc.steady_state(surface.replace(parameters={"k": 0.9}), snapshots=True, **steady)
miss = result.coverage - solved.stationary() @ solved.coverage
assert (abs(miss) < 5 * result.coverage_error).all()
later = mlkmc.trajectories(surface, times=[0], initial=result, snapshots=True, progress=False)
assert len(mlkmc.to_ase(later)[0]) == result.state.sum()
assert mlkmc.System.of(gas).names == ("empty", "A")
