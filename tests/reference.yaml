# Known answers, in the conventions of docs/model.md. Every run starts from the empty lattice.
#
# exit_times: N = 1024, J = 5, one cell, threshold 0.99. `solved` comes from the birth-death
#   recursion. `sampled` is the mean, standard error and standard deviation of 40,000 runs of an
#   independent program.
# ring_coverage: equilibrium of nearest-neighbour K with Curie-Weiss J, by exact counting.
# spinodals: the fields at which a branch of the infinite chain ends.
# square_lattice_pair: Onsager's mean of s(x) s(x + 1) at h = K / 2.
# master_equation: small lattices solved on all states by an independent program. Entropies are
#   per site.
exit_times:
  - {K: 0, h: 1.0, long: curie_weiss, process: exact, solved: 28.393963}
  - {K: 0, h: 1.0, long: curie_weiss, process: ml, solved: 28.393963}
  - {K: 0, h: 1.0, long: curie_weiss, process: cgmc, solved: 28.393963}
  - {K: 2, h: 2.0, long: curie_weiss, process: exact, sampled: [6.373, 0.004, 0.78]}
  - {K: 2, h: 2.0, long: curie_weiss, process: ml, sampled: [6.373, 0.004, 0.78]}
  - {K: 2, h: 2.0, long: curie_weiss, process: cgmc, solved: 6.237295}
  - {K: 3, h: 2.5, long: top_hat_100, process: exact, sampled: [6.203, 0.003, 0.54]}
  - {K: 3, h: 2.5, long: top_hat_100, process: ml, sampled: [6.165, 0.003, 0.54]}
  - {K: 3, h: 2.5, long: top_hat_100, process: cgmc, solved: 5.928175}
  - {K: 3, h: 3.1, long: top_hat_100, process: exact, sampled: [11.548, 0.008, 1.56]}
  - {K: 3, h: 3.1, long: top_hat_100, process: ml, sampled: [12.384, 0.012, 2.4]}
  - {K: 3, h: 3.1, long: top_hat_100, process: cgmc, solved: 1.627273e+9}

ring_coverage:
  - {N: 1024, K: 3, J: 5, h: 4.5, coverage: 0.01270867}
  - {N: 1024, K: -5, J: 5, h: 1.0, coverage: 0.37391737}
  - {N: 256, K: -5, J: 5, h: -2.0, coverage: 0.82499479}
  - {N: 1024, K: 1, J: 2, h: 1.2, coverage: 0.71670694}

spinodals:
  - {K: 3, J: 5, exact: [3.1446, 4.8554], cgmc: [2.9343, 5.0657]}
  - {K: -5, J: 5, exact: [], cgmc: []}
  - {K: -5, J: 10, exact: [2.0847, 2.1226, 2.8774, 2.9153], cgmc: [2.3444, 2.6556]}

square_lattice_pair:
  - {K: 4, pair: 0.319659}

master_equation:
  ring:
    model:
      shape: [12]
      short: {kind: nearest_neighbour, strength: 2}
      long: {kind: top_hat, strength: 4, radius: 3}
      h: 2.5
    values:
    - {process: exact, coverage_at_t1: 0.22726146, stationary_coverage: 0.93786057, mean_exit_time_to_075: 4.9114586}
    - {process: ml, q: 4, coverage_at_t1: 0.22479969, stationary_coverage: 0.94501926, mean_exit_time_to_075: 5.0586639, entropy_rate: 0.0028122378, entropy_rate_forward: 0.0038429248, stationary_entropy: 0.0013375534}
    - {process: ml, q: 12, coverage_at_t1: 0.22345032, stationary_coverage: 0.94938603, mean_exit_time_to_075: 5.1922369, entropy_rate: 0.0037175296, entropy_rate_forward: 0.0064314296, stationary_entropy: 0.0021155221}
    - process: ml
      q: [1, 2]
      coverage_at_t1: 0.226341
      stationary_coverage: 0.93993769
      mean_exit_time_to_075: 4.9467151
      entropy_rate: 0.00097303339
      entropy_rate_forward: 0.0010798485
      stationary_entropy: 0.00031674769
    - {process: cgmc, q: 4, coverage_at_t1: 0.22270805, stationary_coverage: 0.94828119, mean_exit_time_to_075: 5.1860843}
  plane:
    model:
      shape: [4, 2]
      short: {kind: nearest_neighbour, strength: -2}
      long:
        kind: tabulated
        distance: [1, 2, 3]
        weight: [0.9, 0.3, 0.0]
      h: 0.5
      beta: 1.25
      d0: 0.5
    values:
    - {process: exact, coverage_at_t1: 0.31730798, stationary_coverage: 0.8898685, mean_exit_time_to_075: 3.584901}
    - {process: ml, q: 2, coverage_at_t1: 0.31553231, stationary_coverage: 0.88635361, mean_exit_time_to_075: 3.6254725, entropy_rate: 0.0017281608, entropy_rate_forward: 0.0018389796, stationary_entropy: 0.0012916578}
    - {process: cgmc, q: 2, coverage_at_t1: 0.31842787, stationary_coverage: 0.89202505, mean_exit_time_to_075: 3.5585632}
  reacting_ring:
    model:
      shape: [10]
      short: {kind: nearest_neighbour, strength: 2}
      long: {kind: top_hat, strength: 3, radius: 3}
      h: 1.0
      diffusion: 2.0
      reaction: 0.5
    values:
    - {process: exact, coverage_at_t1: 0.41630013, stationary_coverage: 0.52007553, mean_exit_time_to_075: 3.7170869}
    - {process: ml, q: 5, coverage_at_t1: 0.42031951, stationary_coverage: 0.52663812, mean_exit_time_to_075: 3.597549, entropy_rate: 0.021185526, entropy_rate_forward: 0.021732415, stationary_entropy: 0.0012871225}
