# yaml-language-server: $schema=../config/schema.json
# mlkmc plot patterns.nc -o patterns.gif animates it.
title: Stripes from a tabulated repulsion
experiment: trajectories
model:
  shape: [96, 96]
  short: {kind: top_hat, strength: 7, radius: 2}
  long: {kind: tabulated, file: repulsion.csv}
  h: 0.5
  diffusion: 1
  reaction: 0.01
initial: 0.5
times: {stop: 20, count: 21}
distances: [1, 2, 4, 6, 8, 10, 12, 14, 16]
structure_factor: true
snapshots: true
samples: 4
seed: 1
