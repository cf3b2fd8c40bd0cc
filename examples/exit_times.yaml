# yaml-language-server: $schema=../config/schema.json
title: How long a chain takes to fill
experiment: exit_times
model:
  shape: [256]
  short: {kind: nearest_neighbour, strength: 3}
  long: {kind: top_hat, strength: 5, radius: 25}
q: 256
threshold: 0.99
t_max: 200
samples: 500
seed: 1
sweep:
  method: [ml_exact, ml]
  model.h: [2.5, 2.8, 3.0]
