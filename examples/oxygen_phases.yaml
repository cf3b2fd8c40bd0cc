# yaml-language-server: $schema=../config/schema.json
# Oxygen on the fcc hollows of a (111) face, by grand canonical Monte Carlo. The cluster expansion is
# our own, with energies of the size that first-principles studies find.
title: Ordered phases of oxygen on a (111) face at 400 K
experiment: steady_state
model:
  lattice: triangular
  shape: [18, 18]
  species: [O]
  temperature: 400
  parameters: {mu: 0}  # eV, from the energy of a lone atom
  energies: {O: -mu}
  interactions:
    - {between: [O, O], shells: [0.20, 0.05, -0.01]}
    - {between: [O, O, O], bonds: [1-2, 2-3], angles: {1-2-3: 180}, energy: -0.02}
    - {between: [O, O, O], bonds: [1-2, 2-3, 3-1], energy: 0.10}
  processes:
    flip: {before: [empty], after: [O], law: metropolis, reverse: true}
    hop: {before: [O, empty], after: [empty, O], law: metropolis}
burn_in: 2e4
t_max: 1e4
snapshots: last
seed: 1
sweep:
  model.parameters.mu: {start: -0.2, stop: 1.4, count: 17}
marks:
  p(2×2): {coverage: 0.25}
  p(2×1): {coverage: 0.5}
labels: {model.parameters.mu: chemical potential of O (eV), energy: grand energy per site (eV)}
