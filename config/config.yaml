# yaml-language-server: $schema=schema.json
#
# Add a study of your own under `studies`, and `snakemake --cores all studies` writes its dataset,
# table and figure. Deleting one of the studies below drops the figures that need it.

results: results
figures: figures
job_seconds: 40

studies:
  # ---- The paper. It does not state its ranges and times; the comments say how ours were chosen.

  fig2_hysteresis:
    experiment: hysteresis
    model:
      shape: [1024]
      short: {kind: nearest_neighbour, strength: 3}
      long: {kind: curie_weiss, strength: 5}
    q: 1024
    h: {start: 2, stop: 6, count: 41}  # both loops lie within 2.9 to 5.1
    # Long beside the relaxation within a branch, and short beside an escape from it.
    burn_in: 10
    dwell: 10
    samples: 8
    seed: 1
    sweep: &paper_methods
      method: [null_event, ml, cgmc]

  fig3_single_phase:
    experiment: hysteresis
    model:
      shape: [256]
      short: {kind: nearest_neighbour, strength: -5}
      long: {kind: top_hat, strength: 5, radius: 20}
    q: 256
    h: {start: -5, stop: 5, count: 21}  # from nearly full to nearly empty
    burn_in: 5  # one phase, which relaxes in a time of about 1
    dwell: 10
    samples: 8
    seed: 1
    sweep: *paper_methods

  fig4_competing:
    experiment: hysteresis
    model:
      shape: [1024]
      short: {kind: nearest_neighbour, strength: -5}
      long: {kind: top_hat, strength: 10, radius: 100}
    q: 1024
    h: {start: 1.5, stop: 3.5, count: 41}  # all loops lie within 2.0 to 3.0
    # null_event makes thousands of attempts an event here, which limits the times and samples.
    burn_in: 5
    dwell: 10
    samples: 4
    seed: 1
    sweep: *paper_methods

  exit_times: &exit_times  # Table 2, and Figures 5 to 7
    experiment: exit_times
    model:
      shape: [1024]
      short: {kind: nearest_neighbour, strength: 3}
      long: {kind: top_hat, strength: 5, radius: 100}
    q: 1024
    threshold: 0.99
    t_max: 44  # the window that the paper's 44.0 for cgmc implies
    samples: 10000
    seed: 1
    sweep:
      case: &table2_rows
        K=0, h=1:
          model.short.strength: 0
          model.long: {kind: curie_weiss, strength: 5}
          model.h: 1
          t_max: 400  # the times are nearly exponential with mean 28, so 44 would censor many
        K=2, h=2:
          model.short.strength: 2
          model.long: {kind: curie_weiss, strength: 5}
          model.h: 2
        K=3, h=2.5: {model.h: 2.5}
        K=3, h=3.1: {model.h: 3.1}
      method: [null_event, ml, cgmc]

  exit_time_censored:  # Table 2's last entry, for which no run can wait
    experiment: rare_exit_times
    model:
      shape: [1024]
      short: {kind: nearest_neighbour, strength: 3}
      long: {kind: top_hat, strength: 5, radius: 100}
      h: 3.1
    method: cgmc
    q: 1024
    threshold: 0.99
    effort: 400
    seed: 1

  fig8_coverage:
    experiment: trajectories
    model:
      shape: [1024]
      short: {kind: nearest_neighbour, strength: 3}
      long: {kind: curie_weiss, strength: 5}
      h: 3.1
    q: 1024
    times: {stop: 30, count: 121}  # nearly every exact run has filled by 25
    energy: false
    samples: 2000  # the paper states none; this makes the bands as thin as the lines
    seed: 1
    sweep: *paper_methods

  table1_cost: &cost
    experiment: trajectories
    timing: true
    model:
      shape: [16384]
      short: {kind: nearest_neighbour, strength: 1}
      long: {kind: top_hat, strength: 2, radius: 64}
      h: 1.5
    initial: 0.5  # the stationary coverage
    q: 16
    times: [10]
    energy: false
    samples: 4
    seed: 1
    sweep:
      sampler: &samplers
        ssa: {method: ssa}
        ml (ssa): {method: ml, coarse: ssa, fine: null_event}
        bkl: {method: bkl}
        ml (bkl): {method: ml, coarse: bkl, fine: null_event}
        null_event: {method: null_event}
        ml_exact: {method: ml_exact, q: null}

  table3_timing:
    experiment: trajectories
    timing: true
    model:
      short: {kind: nearest_neighbour, strength: 1}
      long: {kind: curie_weiss, strength: 5}
      h: 2.5
    q: 1  # every q gives the same process and the same cost for Curie-Weiss, and 1 fits every N
    times: [20]
    energy: false
    samples: 30  # the paper states none, so the table gives the time of one run
    seed: 1
    sweep:
      model.shape: [512, 1024, 2048, 4096, 8192]
      method: [null_event_direct, null_event, ml]

  # ---- The rest of the family of methods.

  cost_by_size:
    <<: *cost
    times: [5]
    samples: 2
    sweep:
      sampler: *samplers
      model.shape: [1024, 4096, 16384, 65536]

  cost_by_range:
    <<: *cost
    times: [3]
    samples: 2
    sweep:
      sampler: *samplers
      model.long.radius: [16, 64, 256, 512]

  cost_by_cell:
    <<: *cost
    sweep:
      sampler:
        ml (ssa): {method: ml, coarse: ssa, fine: null_event}
        ml (bkl): {method: ml, coarse: bkl, fine: null_event}
        ml_exact: {method: ml_exact}
      q: [1, 4, 16, 64, 256]

  exit_times_exact:
    <<: *exit_times
    method: ml_exact
    q: null
    sweep:
      case: *table2_rows

  exit_times_by_cell:  # ml is exact at every q in the Curie-Weiss rows
    <<: *exit_times
    method: ml
    sweep:
      case:
        K=3, h=2.5: {model.h: 2.5}
        K=3, h=3.1: {model.h: 3.1}
      q: [256, 64, 16]

  rare_exit_times:  # Table 2's potentials on a smaller chain, where coverage follows the exit well
    experiment: rare_exit_times
    model:
      shape: [128]
      short: {kind: nearest_neighbour, strength: 3}
      long: {kind: top_hat, strength: 5, radius: 40}
    threshold: 0.9
    effort: 600  # with less, the run warns of bias at the largest fields
    seed: 1
    sweep:
      case:
        exact: {method: ml_exact}
        ml, one cell: {method: ml, q: 128}
        cgmc, one cell: {method: cgmc, q: 128}
      model.h: [3.1, 3.3, 3.5, 3.7, 3.9]

  hysteresis_2d:
    experiment: hysteresis
    model:
      shape: [64, 64]
      short: {kind: nearest_neighbour, strength: 3}
      long: {kind: top_hat, strength: 3, radius: 6}
    q: 4
    h: {start: 2.4, stop: 3.6, count: 25}  # centred on (K + J) / 2
    burn_in: 10
    dwell: 10
    snapshots: true
    samples: 6
    seed: 1
    sweep:
      method: [ml_exact, ml, cgmc]

  coulomb:
    experiment: trajectories
    model:
      shape: [512]
      long: {kind: power_law, strength: -20, exponent: 1}
      h: -8
    times: {stop: 3, count: 31}
    distances: [1, 2, 3, 4, 5, 6, 7, 8]
    track_entropy: true
    samples: 600
    seed: 1
    sweep:
      case:
        ml_exact: {method: ml_exact}
        ml, levels 1 to 16: {method: ml, q: [1, 2, 4, 8, 16]}
        ml, core split at 4: {method: ml, q: 16, model.split: 4}
        cgmc: {method: cgmc, q: 16}

  # ---- The error analysis. K + J = 3 keeps the chain in one phase, so that runs equilibrate.

  entropy_by_cell: &entropy
    experiment: information_loss
    model:
      shape: [1024]
      short: {kind: nearest_neighbour, strength: 1}
      long: {kind: smooth, strength: 2, radius: 64}
      h: 1.5
    initial: 0.5
    burn_in: 10
    t_max: 250
    samples: 6
    seed: 1
    sweep:
      model.long.kind: [smooth, top_hat]
      method: [ml, cgmc]
      q: [2, 4, 8, 16, 32]

  entropy_by_size:
    <<: *entropy
    model: &short_range
      shape: [256]
      short: {kind: nearest_neighbour, strength: 1}
      long: {kind: smooth, strength: 2, radius: 16}
      h: 1.5
    q: 8
    sweep:
      model.shape: [128, 256, 1024, 4096]

  entropy_reacting:
    <<: *entropy
    model:
      shape: [1024]
      short: {kind: nearest_neighbour, strength: 1}
      long: {kind: smooth, strength: 2, radius: 64}
      h: 0.5
      diffusion: 2
      reaction: 0.5
    t_max: 100
    sweep:
      model.long.kind: [smooth, top_hat]
      q: [2, 4, 8, 16, 32]

  path_entropy:
    experiment: path_entropy
    model: *short_range
    initial: 0.5
    q: 8
    burn_in: 10
    times: {stop: 20, count: 11}
    samples: 200
    seed: 1

  path_entropy_small:  # small enough to solve, so the start's term is exact too
    experiment: path_entropy
    model:
      shape: [8]
      short: {kind: nearest_neighbour, strength: -1}
      long: {kind: top_hat, strength: -4, radius: 2}
      h: -2.5
    initial: 0.5
    q: 8
    burn_in: 10
    times: {stop: 2, count: 11}
    samples: 40000
    seed: 1

  weak_error_by_cell: &weak_error
    experiment: weak_error
    model:
      shape: [1024]
      short: {kind: nearest_neighbour, strength: 1}
      long: {kind: smooth, strength: 4, radius: 16}
      h: 1.8
    times: [1, 2, 3]  # the lattice is about half full at 3, and filling fastest
    samples: 4000
    seed: 1
    sweep:
      method: [ml, cgmc]
      q: [2, 4, 8, 16]

  weak_error_by_size:
    <<: *weak_error
    q: 8
    samples: 2000
    sweep:
      model.shape: [128, 256, 1024, 4096]

  rejection_by_strength: &rejection
    experiment: trajectories
    model:
      shape: [4096]
      short: {kind: nearest_neighbour, strength: 1}
      long: {kind: top_hat, strength: 2, radius: 64}
      h: 1.5
    initial: 0.5
    q: 16
    coarse: ssa  # it rejects nothing, so what is left comes from the reconstruction
    fine: null_event
    times: [10]
    energy: false
    samples: 6
    seed: 1
    sweep:
      method: [null_event, ml]
      model.short.strength: [-4, -2, -1, -0.5, -0.25, -0.125, 0, 0.125, 0.25, 0.5, 1, 2, 4]

  rejection_by_cell:
    <<: *rejection
    sweep:
      method: [ml, ml_exact]
      model.short.strength: [0, 1]
      q: [2, 4, 8, 16, 32, 64]

  method_error:
    <<: *entropy
    model: &long_range
      shape: [8192]
      short: {kind: nearest_neighbour, strength: 1}
      long: {kind: top_hat, strength: 2, radius: 512}
      h: 1.5
    stationary: false
    t_max: 200
    samples: 2
    sweep: &approximations
      method: [ml, cgmc]
      q: [8, 32, 128, 512, 8192]

  method_cost:
    <<: *cost
    model: *long_range
    sweep: *approximations

  method_cost_exact:
    <<: *cost
    model: *long_range
    q: null
    samples: 2
    sweep:
      method: [null_event, ssa, bkl, ml_exact]

  # ---- Patterns from short-range attraction against long-range repulsion.

  patterns:
    experiment: trajectories
    model:
      shape: [256, 256]
      short: {kind: top_hat, strength: 7, radius: 3}
      long: {kind: top_hat, strength: -6, radius: 16}
      diffusion: 1
    initial: 0.5
    q: 4
    times: {stop: 40, count: 41}  # the wavelength has settled by 20
    snapshots: true
    structure_factor: true
    seed: 1
    sweep:
      method: [ml, ml_exact, null_event]
      model.h: [2, 0.5, -1]  # spots, stripes and holes; 0.5 is half filling
