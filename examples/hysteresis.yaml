# yaml-language-server: $schema=../config/schema.json
title: A loop on the square lattice
experiment: hysteresis
model:
  shape: [32, 32]
  short: {kind: nearest_neighbour, strength: 2}
  long: {kind: gaussian, strength: 4, width: 4}
h: {start: 2, stop: 4, count: 21}
burn_in: 5
dwell: 5
samples: 4
seed: 1
