"""What the figures of errors draw."""

import numpy as np
import xarray as xr

from mlkmc.analysis.measures import WEAK_ERRORS
from mlkmc.paper.error_figures import _magnitudes


def test_the_size_of_a_negative_error_keeps_its_interval():
    ends = {"": [-0.5, 0.3], "_low": [-0.6, 0.1], "_high": [-0.4, 0.5]}
    signed = {f"{name}_error{end}": ("q", ends[end]) for name in WEAK_ERRORS for end in ends}
    sizes = _magnitudes(xr.Dataset(signed))
    np.testing.assert_allclose(
        [sizes[f"energy_error{end}"] for end in ends], [[0.5, 0.3], [0.4, 0.1], [0.6, 0.5]]
    )
