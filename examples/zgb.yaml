# yaml-language-server: $schema=../config/schema.json
# The model of Ziff, Gulari and Barshad, Phys. Rev. Lett. 56, 2553. Between the two transitions the
# surface reacts for ever; outside them one species poisons it.
title: CO oxidation in the Ziff–Gulari–Barshad model
experiment: steady_state
model:
  lattice: square
  shape: [128, 128]
  species: [CO, O]
  parameters: {y: 0.45}
  processes:
    CO adsorbs: {before: [empty], after: [CO], rate: y}
    O2 adsorbs: {before: [empty, empty], after: [O, O], rate: (1 - y) / 2}
    CO2 forms: {before: [CO, O], after: [empty, empty], rate: 1e6, gas: {CO2: 1}}
burn_in: 2500  # both transitions are slow to settle
t_max: 1000
samples: 2
seed: 1
sweep:
  model.parameters.y: [0.36, 0.37, 0.38, 0.385, 0.39, 0.395, 0.4, 0.41, 0.42, 0.44, 0.46, 0.48, 0.5,
    0.51, 0.52, 0.524, 0.53, 0.54, 0.55, 0.56]
marks:
  O poisons below 0.38737: {model.parameters.y: 0.3873682}
  CO poisons above 0.52560: {model.parameters.y: 0.52560}
labels: {model.parameters.y: "CO's share of the gas, y"}
