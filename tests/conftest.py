import logging

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Which test is the first to compile is chance, and some read all that was printed.
logging.getLogger("mlkmc.compiling").disabled = True

QUICK = ("models/", "theory/", "test_tables", "test_verdicts", "test_cache", "test_library")
# Slow checks, most of them further cases of another, that would take CI past twenty minutes.
THOROUGH = (
    "simulate_jobs_simulate[batches",
    "simulate_jobs_simulate[one piece",
    "is_retried[kept",
    "test_the_whole_graph",
    "test_catalysis.py::test_their_intervals_cover",
    "test_catalysis.py::test_with_a_fast_step[fixed",
    "test_structure.py::test_with_fast_hops",
    "test_structure.py::test_the_intervals_cover",
    "test_net_frequencies_and_selectivity_beside",
    "activation_energy[a free energy",
    "room_to_spare_changes_nothing[weak_error",
    "room_to_spare_changes_nothing[information_loss",
    "follow_the_master_equation[13",
    "barriers_and_gases[20",
    "barriers_and_gases[16",
    "seldom_misses_in_silence[100",
    "test_the_errors_of_ml",
    "averaged_results[weak_error",
    "averaged_results[rare_exit_times",
    "of_any_result[exit_times",
    "of_any_result[weak_error",
    "of_any_result[information_loss",
    "of_any_result[path_entropy",
    "random_mechanisms_cover",
    "rate_control[{'precision",
    "flickers_ends[True",
    "intervals_cover[system",
    "test_stiff.py::test_hysteresis",
    "many_samples_pool",
    "a_published_folder_runs",
    "a_checkpoint_resumes_bit_for_bit[hysteresis",
    "a_sample_depends_on_its_seed_alone",
    "a_checkpoint_resumes_bit_for_bit[sensitivities",
    "test_the_transport_by_one_vacancy",
    "long_steady_state[driven",
    "with_a_long_tail",
    "test_a_system_in_many_jobs",
    "test_the_interval_holds_the_truth",
    "test_auto_takes_the_coarsest",
    "averaged_results[sensitivities",
    "test_legs_from_plain_arrays",
    "resumes_across_changes[system",
    "cluster_against_the_master_equation[null_event",
    "test_a_model[ml]",
    "test_reference_values[ring-ml-12",
    "test_reference_values[ring-ml-[1, 2]",
    "correlation_factors[fcc",
    "correlation_factors[bcc",
    "resumes_bit_for_bit[information_loss",
    "resumes_bit_for_bit[hysteresis-ssa",
    "resumes_bit_for_bit[rare_exit_times-ssa",
    "averaged_results[information_loss",
    "averaged_results[steady_state",
    "birth_death_chain[3.05",
    "test_a_system[far",
    "test_a_system[fixed",
    "test_the_weak_error[arrhenius",
    "from_scratch[bep",
    "master_equation[images-ml_exact",
    "master_equation[constant-ml_exact",
    "master_equation[three sites-ml_exact",
    "test_sensitivities_from_the_batches",
    "intervals_cover[pace known",
    "can_be_shown[0.6-information_loss",
    "activation_energy[long range",
    "test_sensitivities.py::test_a_system[ml",
    "test_sensitivities.py::test_a_model[null_event",
    "test_reference_values[ring-ml-4",
    "averaged_results[exit_times",
    "master_equation[by waiting-ssa",
    "master_equation[by waiting-bkl",
    "master_equation[by waiting-cgmc",
    "master_equation[half open-ssa",
    "master_equation[open-ssa",
    "master_equation[honeycomb-ssa",
    "master_equation[kra-ssa",
    "master_equation[one cell-ssa",
    "cluster_against_the_master_equation[two_level",
    "cluster_against_the_master_equation[one_cell",
    "test_solved_exit_time[ring-ml-12",
    "test_solved_exit_time[ring-ml-[1, 2]",
    "correlation_factors[triangular",
    "correlation_factors[diamond",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(part in item.nodeid for part in QUICK):
            item.add_marker(pytest.mark.quick)
        if any(part in item.nodeid for part in THOROUGH):
            item.add_marker(pytest.mark.thorough)
