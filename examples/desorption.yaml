# yaml-language-server: $schema=../config/schema.json
# Temperature-programmed desorption. A molecule with neighbours that repel it leaves early, until a
# checkerboard is left. That leaves at the temperature of a lone molecule, so the peak splits.
title: Desorption at 5 K/s, with repulsion between neighbours (eV)
experiment: trajectories
model:
  lattice: square
  shape: [48, 48]
  species: [CO]
  temperature: {times: [0, 60], values: [200, 500]}
  parameters: {repulsion: 0}
  interactions:
    - {between: [CO, CO], shells: [repulsion]}
  processes:
    desorbs: {before: [CO], after: [empty], rate: 1e13, barrier: 1.1, gas: {CO: 1}}
    # Real hops are far faster. These are fast enough to keep the layer in order.
    hops: {before: [CO, empty], after: [empty, CO], rate: 10, law: metropolis}
initial: {CO: 1}
times: {stop: 60, count: 101}
energy: false
samples: 8
seed: 1
sweep:
  model.parameters.repulsion: [0, 0.04, 0.08]
