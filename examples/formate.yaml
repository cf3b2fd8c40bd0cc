# yaml-language-server: $schema=../config/schema.json
# A bidentate that lands on any two empty neighbours of a (100) face, and never leaves. It jams with
# single sites left over, unless it can pivot about one foot, which lets those meet.
title: A bidentate on a (100) face
experiment: trajectories
model:
  lattice: square
  shape: [14, 14]
  species: [HCOO]
  denticity: {HCOO: 2}
  parameters: {pivots: 0}
  processes:
    lands: {before: [empty, empty], after: [HCOO.1, HCOO.2], rate: 0.125}
    pivots:
      before: [HCOO.2, HCOO.1, empty]
      after: [empty, HCOO.1, HCOO.2]
      bonds: [1-2, 2-3]
      angles: {1-2-3: 90}
      rate: pivots
times: {start: 0, stop: 30, count: 61}
snapshots: last
samples: 1000
seed: 1
sweep:
  model.parameters.pivots: [0, 1]
marks:
  jammed dimers, 0.9068: {coverage: 0.906823}
labels: {model.parameters.pivots: rate of pivots}
