"""The summary table of any result: a row for each grid point."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from mlkmc.analysis.arrhenius import all_fits, heat_dim
from mlkmc.analysis.grid import grid_points, parameter, shown_as, swept_dims, view_of
from mlkmc.analysis.measures import (
    at_the_end,
    half_width,
    headline,
    is_by_step,
    is_noise,
    margin_of,
    named_points,
    worth_showing,
)
from mlkmc.checks import InputError, suggestion
from mlkmc.estimators.series import ENOUGH_SAMPLES
from mlkmc.render.tables import Cell, Interval, Table

_MOST_NOTES, _MOST_FITS = 6, 24


def _rows(statistics: xr.Dataset, names: list[str]) -> Iterator[list[Cell]]:
    for place, point in grid_points(statistics):
        for name in filter(point.__contains__, names):
            shown = worth_showing(point, name)
            arrays = shown[name], margin_of(shown, name), is_noise(shown, name)
            labels = [*itertools.product(*(shown[dim].values.tolist() for dim in shown[name].dims))]
            numbers = (each.values.ravel().tolist() for each in arrays)
            for label, value, margin, is_lost in zip(labels, *numbers, strict=True):
                turned = (*label[:-2], *label[:-3:-1])
                if (
                    shown_as(point, name).is_symmetric
                    and len(label) > 1
                    and (*map(str, turned),) < (*map(str, label),)
                    and turned in labels
                ):
                    continue
                words = {
                    dim: each if isinstance(each, str) else f"{dim} {each:g}"
                    for dim, each in zip(shown[name].dims, label, strict=True)
                }
                step = words.pop("step", None)
                link = " in " if "reactant" in words else " by " if "other" in words else ", "
                quantity = name + f" of {link.join(words.values())}" * bool(words)
                quantity += f" by {step}" * (step is not None)
                yield [
                    *place.values(),
                    quantity,
                    Interval(value, margin),
                    "lost in noise" * is_lost,
                ]
        seconds = float(parameter(point, "cpu_seconds") or np.nan)
        yield [*place.values(), "cpu_seconds", float(f"{seconds:.3g}"), ""]


def _activation_energies(statistics: xr.Dataset) -> Iterator[str]:
    unit = " eV" * (heat_dim(statistics) == "model.temperature")
    for name, labels, fit in itertools.islice(all_fits(statistics), _MOST_FITS):
        name += " × T" * (shown_as(statistics, name).activated == "T")
        words = (
            each if isinstance(each, str) else f"{dim} = {each:g}" for dim, each in labels.items()
        )
        yield (
            f"The activation energy of {', '.join([name, *words])} is {fit}{unit}"
            + (", but its Arrhenius plot is curved." if not fit.is_straight else ".")
        )


def _require_small(final: xr.Dataset, names: Sequence[str]) -> None:
    known = [
        str(name)
        for name, each in final.items()
        if each.dtype.kind in "biuf" and "x" not in each.dims
    ]
    for name in (name for name in names if name not in known):
        raise InputError(f"no table shows {name!r}; {suggestion(name, known)}", "variable")


def summary_table(statistics: xr.Dataset, chosen: Sequence[str] = ()) -> Table:
    """With `chosen` variables, it has a row for each of their values."""
    final, dims = at_the_end(statistics), swept_dims(statistics)
    _require_small(final, chosen)
    grid = xr.DataArray(np.zeros([final.sizes[d] for d in dims]), {d: final[d] for d in dims}, dims)

    flags = {shown.void_where for shown in view_of(final).variables.values()}

    def flat(values: xr.DataArray) -> list[Cell]:
        return list(values.broadcast_like(grid).transpose(*dims).values.ravel().tolist())

    def column(name: str, final: xr.Dataset = final) -> list[Cell]:
        if name not in final:
            return flat(xr.DataArray(final.attrs.get(name, np.nan)))
        if f"{name}_low" not in final or name in flags:
            return flat(final[name])
        return list(map(Interval, flat(final[name]), flat(half_width(final, name))))  # type: ignore[arg-type]

    names = list(chosen) or headline(final)
    if "q_evidence" in (*final.attrs, *final) and "q" not in dims:
        names.insert(0, "q")
    columns = {dim: column(dim) for dim in dims}
    by_row = bool(chosen) or is_by_step(final)  # a column for each pair of names would be too wide
    for name in () if by_row else names:
        parts = named_points(worth_showing(final, name), name) if name in final else [({}, final)]
        for labels, part in parts:
            words = " and ".join(labels.values())
            columns[f"{name} of {words}" if words else name] = column(name, part)
    columns["events"] = [round(float(n)) if n == n else n for n in flat(final.events)]  # type: ignore[arg-type]
    columns["cpu_seconds"] = [float(f"{seconds:.3g}") for seconds in column("cpu_seconds")]

    moment = f" at time {float(final.time):g}" if "time" in final.coords else ""
    samples = int(final.attrs["samples"])
    notes = [f"Means{moment} over {samples:,} samples, ± their 95% intervals."]
    if not samples:
        notes = [f"The file's own values{moment}; it has no samples, so there are no intervals."]
    elif samples == 1:
        notes = [f"One sample{moment}; ask for more samples to get intervals."]
    if 0 < samples < ENOUGH_SAMPLES and "frequency_error" in final:
        runs = f"{samples} sample{'s' * (samples > 1)}"
        notes = [f"Means over time and {runs}, ± their 95% intervals from the runs' own errors."]
    if not samples and by_row and "frequency_error" in final:
        notes = ["One sample, ± twice its standard errors."]
    for name, shown in view_of(final).variables.items():
        if shown.void_where in final and final[shown.void_where].any():
            notes.append(
                f"There is no mean {name.replace('_', ' ')} where any run was {shown.void_where}."
            )
    notes += _activation_energies(statistics)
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
    if is_by_step(final):
        notes.append("A value that is lost in noise has too few events, or too wide an interval.")
    if by_row:
        return Table(
            title, [*dims, "quantity", "value", "remark"], list(_rows(final, names)), notes
        )
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), notes)
