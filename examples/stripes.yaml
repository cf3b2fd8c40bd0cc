# yaml-language-server: $schema=../config/schema.json
# The dipolar Ising film, H = -delta sum(neighbours) s s' + sum(all pairs and images) s s' / r^3,
# as a lattice gas of its up spins. It is cooled slowly, and its stripes widen as delta grows.
title: Stripes of a dipolar film after slow cooling
experiment: trajectories
model:
  lattice: square
  shape: [24, 24]
  species: [up]
  parameters:
    delta: 1
    lattice_sum: 9.033621683  # of 1/r^3 over the plane
    kT: {times: [0, 12000], values: [0.45 * delta + 0.15, 0.1 * delta]}
  beta: 1 / kT
  energies: {up: 8 * delta - 2 * lattice_sum}
  interactions:
    - {between: [up, up], shells: [-4 * delta]}
    - {between: [up, up], kind: power_law, exponent: 3, energy: 4, images: true}
  processes:
    flip: {before: [empty], after: [up], law: metropolis, reverse: true}
initial: {up: 0.5}
times: [12000]
structure_factor: true
snapshots: last
samples: 4
seed: 1
sweep:
  model.parameters.delta: {start: 0.85, stop: 2.65, count: 13}
labels: {model.parameters.delta: exchange δ, wavelength: period (spacings)}
marks:
  ground state, width 1 to 2: {model.parameters.delta: 1.2585}
  ground state, width 2 to 3: {model.parameters.delta: 2.1724}
