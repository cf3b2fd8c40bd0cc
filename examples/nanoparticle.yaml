# yaml-language-server: $schema=../config/schema.json
# CO on a truncated octahedron of 201 atoms. Sites with fewer bonds bind more strongly; the energies
# are typical ones. The atoms inside keep the kind Pt, and take nothing.
title: CO on a platinum nanoparticle at 1 mbar
experiment: steady_state
model:
  lattice:
    file: platinum.xyz
    bonds: {within: 3.1}
    coordination: {corner: 6, edge: 7, facet: [8, 9]}
  shape: 1
  periodic: false
  species: [CO]
  temperature: 600
  parameters: {repulsion: 0}
  gases:
    CO: {pressure: 1e-3, mu: -2e-3 * T}
  energies:
    CO: {corner: -2.1, edge: -1.9, facet: -1.55}
  interactions:
    - {between: [CO, CO], bonds: [1-2], energy: repulsion}
  processes:
    on corners: &adsorbs
      {before: [empty], after: [CO], at: corner, gas: {CO: -1}, rate: 1e8, reverse: true}
    on edges: {<<: *adsorbs, at: edge}
    on facets: {<<: *adsorbs, at: facet}
burn_in: 1e-3  # seconds
t_max: 1e-2
snapshots: last
seed: 1
sweep:
  model.parameters.repulsion: [0, 0.1]
  model.temperature: {start: 450, stop: 950, count: 11}
labels: {model.parameters.repulsion: repulsion (eV), model.temperature: temperature (K), coverage: share of all atoms}
