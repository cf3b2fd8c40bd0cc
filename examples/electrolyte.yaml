# yaml-language-server: $schema=../config/schema.json
# Ions of both signs fill a tenth of a cubic lattice, and pair up as the Bjerrum length l grows.
# The cut-off cases keep the charges, which carry the current, and turn off their Ewald sum.
title: Conductivity of a lattice electrolyte, with the Coulomb potential whole and cut off
experiment: trajectories
model:
  lattice: cubic
  shape: [10, 10, 10]
  species: [cation, anion]
  parameters: {l: 1}
  charges: {cation: 1, anion: -1}
  bjerrum_length: l
  processes:
    cation hops: {before: [cation, empty], after: [empty, cation], law: metropolis}
    anion hops: {before: [anion, empty], after: [empty, anion], law: metropolis}
initial: {cation: 0.05, anion: 0.05}
times: {start: 50, stop: 650, count: 61}
track: true
energy: false
samples: 4
seed: 1
sweep:
  potential:
    Ewald sum: {}
    cut off at 4.5:
      model.bjerrum_length: 0
      model.interactions:
        - {between: [cation, cation], kind: power_law, exponent: 1, energy: l, radius: 4.5}
        - {between: [anion, anion], kind: power_law, exponent: 1, energy: l, radius: 4.5}
        - {between: [cation, anion], kind: power_law, exponent: 1, energy: -l, radius: 4.5}
    cut off at 2.5:
      model.bjerrum_length: 0
      model.interactions:
        - {between: [cation, cation], kind: power_law, exponent: 1, energy: l, radius: 2.5}
        - {between: [anion, anion], kind: power_law, exponent: 1, energy: l, radius: 2.5}
        - {between: [cation, anion], kind: power_law, exponent: 1, energy: -l, radius: 2.5}
  model.parameters.l: [1, 2, 3, 4, 5]
labels:
  model.parameters.l: Bjerrum length (spacings)
  conductivity: conductivity (model's units)
