# yaml-language-server: $schema=schema.json
#
# The whole graph at small sizes: snakemake --cores all --configfile config/quick.yaml
# It checks the machinery. Its numbers and verdicts say nothing about the paper.

results: quick/results
figures: quick/figures

studies:
  fig2_hysteresis: &short_sweep {burn_in: 0.5, dwell: 0.5, samples: 2}
  fig3_single_phase: *short_sweep
  fig4_competing: {burn_in: 0.05, dwell: 0.05, samples: 2}
  exit_times: &few_samples {samples: 20}
  exit_time_censored: &little_effort {effort: 10, samples: 2}
  rare_exit_times: *little_effort
  fig8_coverage: *few_samples
  table1_cost: &short_run {times: [0.1], samples: 2}
  table3_timing: *short_run
  cost_by_size: *short_run
  cost_by_range: *short_run
  cost_by_cell: *short_run
  exit_times_exact: *few_samples
  exit_times_by_cell: *few_samples
  hysteresis_2d: *short_sweep
  coulomb: *few_samples
  entropy_by_cell: &short_average {burn_in: 1, t_max: 2, samples: 2}
  entropy_by_size: *short_average
  entropy_reacting: *short_average
  path_entropy: {samples: 3}
  path_entropy_small: *few_samples
  weak_error_by_cell: *few_samples
  weak_error_by_size: *few_samples
  rejection_by_strength: *short_run
  rejection_by_cell: *short_run
  method_error: *short_average
  method_cost: *short_run
  method_cost_exact: *short_run
  patterns:
    model: {shape: [48, 48]}
    times: {stop: 2, count: 3}
