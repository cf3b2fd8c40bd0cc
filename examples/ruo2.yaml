# yaml-language-server: $schema=../config/schema.json
# CO oxidation on RuO2(110), with the energies of Reuter and Scheffler, Phys. Rev. B 73, 045433.
# The prefactors and the chemical potentials are our own: every molecule that strikes an empty site
# sticks, the gases are ideal rigid rotors, and every other prefactor is kB T / h.
title: CO oxidation on RuO₂(110) at 600 K and 1 bar of O₂
experiment: steady_state
model:
  lattice:
    vectors: [[6.43, 0], [0, 3.12]]
    sites: {bridge: [0, 0], cus: [0.5, 0]}
  shape: [10, 16]
  species: [CO, O]
  temperature: 600
  parameters:
    p_CO: 1  # bar
    area: 6.43 * 3.12
    nu: kB * T / h
    # The momentum sqrt(2 pi m kB T) gives both the flux and the chemical potential.
    P_CO: sqrt(2 * pi * 28.01 * amu * kB * T)
    P_O2: sqrt(2 * pi * 32.00 * amu * kB * T)
    hits_CO: bar * area / P_CO  # a cell and second, at 1 bar
    hits_O2: bar * area / P_O2
  gases:
    CO:
      pressure: p_CO
      mu: kB * T * log(bar / (kB * T) * (h / P_CO)**3 * 2.78 / T)
    O2:
      pressure: 1
      mu: kB * T * log(bar / (kB * T) * (h / P_O2)**3 * 2 * 2.08 / (3 * T))
    CO2: {pressure: 0, energy: -3.1}
  energies:
    CO: {bridge: -1.6, cus: -1.3}
    O: {bridge: -2.3, cus: -1.0}
  processes:
    CO adsorbs: {before: [empty], after: [CO], gas: {CO: -1}, rate: hits_CO / 2, reverse: true}
    O2 adsorbs on bridge: &O2
      {before: [empty, empty], after: [O, O], at: bridge, gas: {O2: -1}, rate: hits_O2 / 4, reverse: true}
    O2 adsorbs on cus: {<<: *O2, at: cus}
    O2 adsorbs across: {<<: *O2, at: [bridge, cus]}

    CO hops on bridge: &CO
      {before: [CO, empty], after: [empty, CO], at: bridge, rate: nu, barrier: 0.6}
    CO hops on cus: {<<: *CO, at: cus, barrier: 1.7}
    CO hops across: {<<: *CO, at: [bridge, cus], barrier: 1.6, reverse: true}
    O hops on bridge: &O
      {before: [O, empty], after: [empty, O], at: bridge, rate: nu, barrier: 0.7}
    O hops on cus: {<<: *O, at: cus, barrier: 1.6}
    O hops across: {<<: *O, at: [bridge, cus], barrier: 2.3, reverse: true}

    CO bridge + O bridge: &CO2
      {before: [CO, O], after: [empty, empty], at: bridge, rate: nu, barrier: 1.5, gas: {CO2: 1}}
    CO cus + O cus: {<<: *CO2, at: cus, barrier: 0.9}
    CO bridge + O cus: {<<: *CO2, at: [bridge, cus], barrier: 0.8}
    CO cus + O bridge: {<<: *CO2, at: [cus, bridge], barrier: 1.2}
initial: {O: 1}
burn_in: 5e-3  # seconds
t_max: 1e-2
samples: 2
seed: 1
sweep:
  model.parameters.p_CO: [1, 1.5, 2, 2.25, 2.5, 3, 4, 6, 10, 20, 40]
labels: {model.parameters.p_CO: CO pressure (bar)}
