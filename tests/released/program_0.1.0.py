"""A program that ran on 0.1.0. Do not edit it."""

import mlkmc

model = mlkmc.Model(8, mlkmc.nearest_neighbour(1.3), mlkmc.top_hat(1.7, radius=2), h=1.1)
solved = mlkmc.MasterEquation(model).mean_exit_time(0.75)
times = mlkmc.exit_times(model, threshold=0.75, t_max=500, samples=400, seed=3, workers=2).exit_time
assert abs(times.mean() - solved) < 4 * times.std() / 20

run = mlkmc.trajectories(model.replace(h=0.5), times=[1, 2], distances=[1], method="ml", q=4)
assert run.correlation.dims == ("sample", "time", "distance")
loop = mlkmc.hysteresis(model, h=[1, 2], burn_in=1, dwell=5, snapshots=True)
assert loop.coverage.dims == ("sample", "branch", "h")
loss = mlkmc.information_loss(model, q=4, burn_in=5, t_max=200)
assert 0 < loss.entropy_rate_mean <= loss.entropy_rate_bound
