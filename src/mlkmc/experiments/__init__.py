"""The registry of experiments: one file and one line each."""

from mlkmc.experiments.exit_times import exit_times as exit_times
from mlkmc.experiments.hysteresis import hysteresis as hysteresis
from mlkmc.experiments.information_loss import information_loss as information_loss
from mlkmc.experiments.path_entropy import path_entropy as path_entropy
from mlkmc.experiments.rare_exit_times import rare_exit_times as rare_exit_times
from mlkmc.experiments.sensitivities import sensitivities as sensitivities
from mlkmc.experiments.steady_state import steady_state as steady_state
from mlkmc.experiments.trajectories import trajectories as trajectories
from mlkmc.experiments.weak_error import weak_error as weak_error
from mlkmc.running.experiment import EXPERIMENTS as EXPERIMENTS
