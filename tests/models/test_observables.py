"""Observables of states whose answers are plain."""

import numpy as np
import pytest

import mlkmc
from mlkmc import Model, ResultWarning


def measured(state, **keywords):
    return mlkmc.trajectories(Model(state.shape), times=[0], initial=state, **keywords).squeeze()


@pytest.mark.parametrize("shape", [(32,), (32, 32), (8, 64), (12, 12, 12)], ids=str)
def test_the_corner_of_the_zone_counts(shape):
    result = measured(np.indices(shape).sum(axis=0) % 2, structure_factor=True)
    assert result.wavelength == pytest.approx(2 / np.sqrt(len(shape)), rel=0.05)


def test_two_peaks_do_not_make_a_wavelength_between_them():
    x = np.arange(240)
    state = np.where(x % 8 < 3, x % 2, x % 40 < 20).astype(int)
    assert measured(state, structure_factor=True).wavelength == pytest.approx(40)


def test_noise_in_the_corner_does_not_outweigh_a_faint_ring():
    length = np.hypot(*np.meshgrid(*[np.fft.fftfreq(64)] * 2))
    random = np.random.default_rng(4)
    for _ in range(20):
        spectrum = np.fft.fft2(random.normal(size=(64, 64))) * (1 + (abs(length - 0.25) < 0.01))
        state = (np.fft.ifft2(spectrum).real > 0).astype(int)
        assert measured(state, structure_factor=True).wavelength == pytest.approx(4, rel=0.1)


def test_a_distance_uses_only_the_axes_that_hold_it():
    bands = np.tile(np.arange(32) % 8 < 4, (4, 1)).astype(int)
    result = measured(bands, distances=[0, 2, 3, 4])
    np.testing.assert_allclose(result.correlation, [0.5, (0.5 + 0.25) / 2, 0.125, 0])
    with pytest.warns(ResultWarning, match="that of distance 2"):
        measured(bands, distances=[30])


def test_a_mean_that_would_skip_runs_warns():
    with pytest.warns(ResultWarning, match="did not exit"):
        mlkmc.exit_times(Model(6), threshold=1, t_max=9, samples=30)
    with pytest.warns(ResultWarning, match="no wavelength"):
        mlkmc.trajectories(Model(4), times=[1], structure_factor=True, samples=50)
    with pytest.warns(ResultWarning, match="already at or past"):
        mlkmc.exit_times(Model(6), threshold=0.3, initial=0.5, direction="up", t_max=1)
