"""What can be said only once all samples are in: pooled estimates, and warnings about them."""

import numpy as np
import scipy
import xarray as xr

from mlkmc.running.series import WINDOW

ESTIMATES = {
    "entropy_rate": ("a posteriori entropy rate per site", "1/time"),
    "entropy_rate_forward": ("forward entropy rate per site", "1/time"),
    "stationary_entropy": ("stationary entropy per site", "1"),
    "path_entropy": ("path entropy per site over the horizon", "1"),
}
_ENOUGH_SAMPLES = 5  # from here on, the scatter of the samples is the better guide to the error
_CORRELATION_TIMES = 50
_OTHER_PHASE = 0.2  # a difference in coverage


def conclude(result: xr.Dataset) -> xr.Dataset:
    """The variables and attributes to add to a result, from its variables of one value a sample."""
    added = xr.Dataset(attrs={"warning": ""})
    if result.attrs["experiment"] == "information_loss":
        added = _pooled(result).assign_attrs(warning=" ".join(_doubts(result)))
    elif result.attrs["experiment"] == "exit_times" and result.censored.any():
        added.attrs["warning"] = (
            f"{int(result.censored.sum())} of {result.sizes['sample']} runs did not exit by t_max, "
            "so the mean of the others is too low; raise t_max."
        )
    return added


def _pooled(result: xr.Dataset) -> xr.Dataset:
    samples, pooled = result.sizes["sample"], xr.Dataset()
    for name, (_, units) in ESTIMATES.items():
        values = result[name].values
        if samples >= _ENOUGH_SAMPLES:
            error, freedom = values.std(ddof=1) / np.sqrt(samples), samples - 1.0
        else:
            error = np.linalg.norm(result[f"{name}_error"].values) / samples
            windows = result.attrs["t_max"] / (2 * WINDOW * result.correlation_time.values)
            freedom = max(windows.sum(), 1)
        margin = scipy.special.stdtrit(freedom, 0.975) * error
        for suffix, value, meaning in (
            ("mean", values.mean(), "mean over samples"),
            ("stderr", error, "standard error of the mean"),
            ("low", values.mean() - margin, "lower end of the 95% interval"),
            ("high", values.mean() + margin, "upper end of the 95% interval"),
        ):
            pooled[f"{name}_{suffix}"] = (
                (),
                value,
                {"long_name": f"{meaning} of {name}", "units": units},
            )
    return pooled


def _doubts(result: xr.Dataset) -> list[str]:
    doubts, samples = [], result.sizes["sample"]
    slowest = float(result.correlation_time.mean())
    if result.attrs["t_max"] < _CORRELATION_TIMES * slowest:
        doubts.append(
            f"The run is too short: its correlation time is {slowest:.2g} or more; raise t_max to "
            f"at least {2 * _CORRELATION_TIMES * slowest:.0f}."
        )
    if not result.entropy_rate.any() and result.delta > 0:
        doubts.append("The run is too short: it saw no particle that can leave; raise t_max.")
    noise = float(np.sqrt((result.coverage_error**2).mean()))
    drift = float(result.drift.mean())
    # The mean of a quarter, less that of the rest, has 2.3 times the error of the whole.
    if abs(drift) > 4 * 2.3 * noise / np.sqrt(samples) + 1e-12:
        doubts.append(f"The coverage is still drifting, by {-drift:+.2g}; raise burn_in.")
    if samples > 1 and float(result.coverage.std(ddof=1)) > 4 * noise + 1e-12:
        low, high = float(result.coverage.min()), float(result.coverage.max())
        doubts.append(
            f"The samples sit in different metastable states, with coverages from {low:.2f} to "
            f"{high:.2f}; set initial inside one of them, or raise burn_in."
        )
    elif float(np.abs(result.coverage - result.coverage_exact).mean()) > _OTHER_PHASE:
        doubts.append(
            "The approximation and the exact process sit in different metastable states, so the "
            "stationary entropy is unreliable; use a smaller q, or set initial."
        )
    return doubts
