# yaml-language-server: $schema=../config/schema.json
title: What coarser cells cost in accuracy
experiment: information_loss
model:
  shape: [256]
  short: {kind: nearest_neighbour, strength: 1}
  long: {kind: smooth, strength: 2, radius: 32}
  h: 1.5
initial: 0.5
burn_in: 10
t_max: 300
samples: 4
seed: 1
sweep:
  q: [2, 4, 8, 16]
