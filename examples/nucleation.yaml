# yaml-language-server: $schema=../config/schema.json
# The square Ising model with J = 1, as a lattice gas of the spins that follow the field.
# Ryu and Cai (2010) give a rate of 2.78e-19 a site at this temperature and field, which is a mean
# time of 8.8e14 on this lattice. It takes several minutes.
title: Nucleation in the Ising model at T = 1.5 and h = 0.05
experiment: rare_exit_times
model:
  lattice: square
  shape: [64, 64]
  species: [up]
  parameters: {field: 0.05}
  beta: 1 / 1.5
  energies: {up: 8 - 2 * field}
  interactions:
    - {between: [up, up], shells: [-4]}
  processes:
    flip: {before: [empty], after: [up], law: metropolis, reverse: true}
order: largest_cluster
threshold: 1000  # sites; the critical nucleus has about 450
effort: 100
samples: 8
seed: 1
