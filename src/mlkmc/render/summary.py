"""The summary table of any result: a row for each grid point."""

import numpy as np
import xarray as xr

from mlkmc.analysis.grid import swept_dims
from mlkmc.analysis.measures import at_the_end, half_width
from mlkmc.render.tables import Cell, Interval, Table

HEADLINE = {
    "exit_times": ("exit_time", "solved_mean", "censored", "entropy_rate"),
    "trajectories": ("coverage", "energy", "reaction_rate", "wavelength", "entropy_rate"),
    "hysteresis": ("loop_area",),
    "information_loss": (
        "entropy_rate",
        "entropy_rate_forward",
        "entropy_rate_bound",
        "stationary_entropy",
        "stationary_entropy_bound",
    ),
    "weak_error": ("coverage_error", "correlation_error", "energy_error"),
    "path_entropy": ("log_ratio", "start_log_ratio"),
}
_MOST_NOTES = 6


def summary_table(statistics: xr.Dataset) -> Table:
    final, dims = at_the_end(statistics), swept_dims(statistics)
    grid = xr.DataArray(np.zeros([final.sizes[d] for d in dims]), {d: final[d] for d in dims}, dims)

    def flat(values: xr.DataArray) -> list[Cell]:
        return list(values.broadcast_like(grid).transpose(*dims).values.ravel().tolist())

    def column(name: str) -> list[Cell]:
        if name not in final:
            return flat(xr.DataArray(final.attrs[name]))
        if f"{name}_low" not in final or name == "censored":
            return flat(final[name])
        return list(map(Interval, flat(final[name]), flat(half_width(final, name))))  # type: ignore[arg-type]

    names = [name for name in HEADLINE[final.attrs["experiment"]] if name in final]
    if "q_evidence" in (*final.attrs, *final) and "q" not in dims:
        names.insert(0, "q")
    columns = {name: column(name) for name in (*dims, *names)}
    columns["events"] = [round(float(count)) for count in flat(final.events)]  # type: ignore[arg-type]
    columns["cpu_seconds"] = [float(f"{seconds:.3g}") for seconds in column("cpu_seconds")]

    moment = f" at time {float(final.time):g}" if "time" in final.coords else ""
    samples = final.attrs["samples"]
    notes = [f"Means{moment} over {samples:,} samples, ± their 95% intervals."]
    if samples == 1:
        notes = [f"One sample{moment}; ask for more samples to get intervals."]
    remarks: dict[Cell, list[str]] = {}
    for name in {"warning", "unavailable"} & {*final.attrs, *final}:
        for row, remark in enumerate(column(name)):
            if remark:
                where = ", ".join(f"{dim} = {columns[dim][row]}" for dim in dims)
                remarks.setdefault(remark, []).append(where)
    for remark, places in sorted(remarks.items(), key=str)[:_MOST_NOTES]:
        where = places[0] if len(places) == 1 else f"{len(places)} grid points"
        notes.append(f"At {where}: {remark}" if dims else str(remark))
    if len(remarks) > _MOST_NOTES:
        notes.append(f"The dataset's variable `warning` has {len(remarks) - _MOST_NOTES} more.")
    title = final.attrs.get("title", final.attrs["experiment"])
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), notes)
