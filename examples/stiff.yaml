# yaml-language-server: $schema=../config/schema.json
# CO oxidation on Pt(111), with every hop at its true rate: CO hops 10^8 times for each reaction.
# The energies are typical ones, from no one paper. docs/stiff.md explains the last four lines.
title: CO oxidation on Pt(111) at 600 K, with fast hops
experiment: steady_state
model:
  lattice:
    vectors: [[2.77, 0], [1.385, 2.39889]]
    sites:
      top: [0, 0]
      bridge: [[0.5, 0], [0, 0.5], [0.5, 0.5]]
      fcc: [1/3, 1/3]
      hcp: [2/3, 2/3]
  shape: [8, 8]
  species: [CO, O]
  temperature: 600
  parameters:
    nu: kB * T / h
    hits: bar * 2.77 * 2.39889 / sqrt(2 * pi * amu * kB * T)  # on a cell, at 1 bar and a mass of 1
  gases:  # mu is at 1 bar and 600 K
    CO: {pressure: 1e-2, mu: -1.15}
    O2: {pressure: 0.1, mu: -1.20}
    CO2: {pressure: 0, energy: -3.0}
  energies:
    CO: {top: -1.45, bridge: -1.39}
    O: {fcc: -1.2, hcp: -0.8}
  interactions:
    - {between: [CO, CO], within: 2.5, energy: .inf}
    - {between: [CO, O], within: 2.5, energy: .inf}
    - {between: [O, O], within: 2.5, energy: .inf}
    - {between: [CO, CO], shell: 6, energy: 0.15}
    - {between: [O, O], shell: 6, energy: 0.14}
  processes:
    CO adsorbs:
      {before: [empty], after: [CO], at: top, gas: {CO: -1}, rate: hits / sqrt(28), law: bep, alpha: 0, reverse: true}
    O2 adsorbs:
      {before: [empty, empty], after: [O, O], at: fcc, gas: {O2: -1}, rate: 0.05 * hits / sqrt(32) / 3, law: bep, reverse: true}
    CO hops:
      {before: [CO, empty], after: [empty, CO], at: [top, bridge], rate: nu, barrier: 0.15, law: bep, reverse: true}
    O hops:
      {before: [O, empty], after: [empty, O], at: [fcc, hcp], rate: nu, barrier: 0.58, law: bep, reverse: true}
    CO2 forms:
      {before: [CO, O], after: [empty, empty], at: [top, fcc], shell: 2, gas: {CO2: 1}, rate: nu, barrier: 1.0, law: bep}
labels: {model.gases.CO.pressure: CO pressure (bar)}
accelerate: true
precision: 0.1
sweep:
  model.gases.CO.pressure: [1e-5, 1e-4, 1e-3, 1e-2, 0.1]
