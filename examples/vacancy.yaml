# yaml-language-server: $schema=../config/schema.json
# One vacancy among 864 sites. An atom that has just hopped has the vacancy behind it, and is likely
# to hop back, so its displacement falls short of a random walk's by the correlation factor.
title: Self-diffusion in copper through one vacancy
experiment: trajectories
model:
  lattice: {file: copper.cif}
  shape: [6, 6, 6]
  species: [Cu]
  temperature: 1000
  processes:
    hop: {before: [Cu, empty], after: [empty, Cu], rate: 1e13, barrier: 0.7}
initial: {Cu: 0.999}
times: {start: 2e-8, stop: 6e-7, count: 30}  # seconds
track: true
energy: false
samples: 400
seed: 1
marks:
  infinite fcc lattice, 0.78145: {correlation_factor: 0.781451}
labels: {msd: mean squared displacement (Å²)}
