# yaml-language-server: $schema=../config/schema.json
# CO on the top sites and O on the fcc hollows of Pt(111). The energies are typical ones, from no one
# paper. Hops are left out: CO moves through the gas. With no oxygen, CO is a gas of hard hexagons.
title: CO oxidation on Pt(111) at 600 K and 1 mbar of CO
experiment: steady_state
model:
  lattice:
    vectors: [[2.77, 0], [1.385, 2.39889]]
    sites: {top: [0, 0], fcc: [1/3, 1/3]}
  shape: [18, 18]
  species: [CO, O]
  temperature: 600
  parameters:
    hits: bar * 2.77 * 2.39889 / sqrt(2 * pi * amu * kB * T)  # on a site, at 1 bar and a mass of 1
  gases:  # mu is at 1 bar and 600 K
    CO: {pressure: 1e-3, mu: -1.18}
    O2: {pressure: 0, mu: -1.22}
    CO2: {pressure: 0, energy: -3.0}
  energies: {CO: -1.55, O: -1.2}
  interactions:
    - {between: [CO, CO], within: 2.8, energy: .inf}
    - {between: [CO, O], within: 1.7, energy: .inf}
    - {between: [O, O], at: fcc, energy: 0.2}
  processes:
    CO adsorbs:
      {before: [empty], after: [CO], at: top, gas: {CO: -1}, rate: hits / sqrt(28), law: bep, reverse: true}
    O2 adsorbs:
      {before: [empty, empty], after: [O, O], at: fcc, gas: {O2: -1}, rate: 0.02 * hits / sqrt(32), law: bep, reverse: true}
    CO2 forms:
      {before: [CO, O], after: [empty, empty], at: [top, fcc], shell: 2, gas: {CO2: 1}, rate: kB * T / h, barrier: 1.0, law: bep}
burn_in: 5e-3  # seconds
t_max: 2e-2
snapshots: last
seed: 1
sweep:
  model.gases.O2.pressure: [0, 0.001, 0.002, 0.004, 0.006, 0.008, 0.011, 0.014, 0.017, 0.02]
labels: {model.gases.O2.pressure: O₂ pressure (bar)}
