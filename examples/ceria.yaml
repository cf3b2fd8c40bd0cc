# yaml-language-server: $schema=../config/schema.json
# Oxygen hops into a vacancy through the edge between two cations, and each yttrium on that edge
# raises the barrier: 0.52, 0.57 and 0.82 eV for none, one and two. Yttrium also traps vacancies. The
# energies are typical of first-principles studies. Two Y make one vacancy.
title: Oxygen diffusion in Ce₁₋ₓYₓO₂₋ₓ∕₂ at 900 K
experiment: trajectories
model:
  lattice:
    vectors: [[0, 2.705, 2.705], [2.705, 0, 2.705], [2.705, 2.705, 0]]
    sites: {cation: [0, 0, 0], anion: [[0.25, 0.25, 0.25], [0.75, 0.75, 0.75]]}
  shape: [10, 10, 10]
  species: [O, Ce, Y]
  temperature: 900
  parameters: {x: 0.1, dopant: 1}
  interactions:
    - {between: [Y, empty], at: [cation, anion], energy: -0.1 * dopant}
    - {between: [empty, empty], at: anion, energy: 0.8 * dopant}
  processes:
    hop:
      before: [O, empty]
      after: [empty, O]
      at: anion
      offsets: [[0, 0, 0], [0.5, 0.5, -0.5]]
      symmetric: true
      law: kra
      rate: 1e13
      barrier: 0.52
      barrier_terms:
        - {species: [Y], offsets: [[0.75, -0.25, -0.25]], energy: 0.05 * dopant}
        - {species: [Y, Y], offsets: [[0.75, -0.25, -0.25], [-0.25, 0.75, -0.25]], energy: 0.2 * dopant}
initial:
  Y: {cation: x}
  Ce: {cation: 1 - x}
  O: {anion: 1 - x / 4}
times: {start: 2e-8, stop: 1.2e-7, count: 6}  # seconds
track: true
energy: false
samples: 4
seed: 1
sweep:
  dopant:
    yttrium: {model.parameters.dopant: 1}
    with no effect: {model.parameters.dopant: 0}
  model.parameters.x: [0.02, 0.06, 0.1, 0.14, 0.2, 0.26, 0.32, 0.4]
labels: {model.parameters.x: share of yttrium, tracer_diffusion: tracer diffusion (Å²/s)}
