"""Each number that the paper prints and each claim of its figures, with a computed verdict."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mlkmc.analysis.estimates import power_law_fit
from mlkmc.analysis.measures import (
    Statistics,
    density_distance,
    half_width,
    nanoseconds_per_event,
    seconds_per_run,
)
from mlkmc.paper.timing import growth, speed_up

DENSITY_CASES = {5: "K=2, h=2", 6: "K=3, h=2.5", 7: "K=3, h=3.1"}  # by figure


class Claim(NamedTuple):
    item: str
    statement: str
    ours: str
    test: str
    holds: bool | None  # None if it is too close to call


def exit_time_text(point: xr.Dataset) -> str:
    """A mean with its interval, or how many runs were censored; and the solved mean, if any."""
    samples = point.attrs["samples"]
    text = f"{float(point.exit_time):.3f} ± {float(half_width(point, 'exit_time')):.3f}"
    if point.censored > 0:
        text = f"censored: {round(float(point.censored) * samples):,} of {samples:,} runs"
    solved = float(point.get("solved_mean", np.nan))
    return text + (f" (solved: {solved:.5g})" if np.isfinite(solved) else "")


def _sampled_too(point: xr.Dataset, rare: xr.Dataset | None) -> str:
    """The mean by forward flux, if that study is of this very process."""
    if rare is None or not point.censored > 0 or "solved_mean" not in {*point} & {*rare}:
        return ""
    if rare.solved_mean.size > 1 or not np.isclose(rare.solved_mean, point.solved_mean):
        return ""
    mean, low, high = (rare[f"mean_exit_time{end}"].item() for end in ("", "_low", "_high"))
    return f" (by rare_exit_times: {mean:.3g}, from {low:.3g} to {high:.3g})"


def _exit_times(
    statistics: xr.Dataset, rare: xr.Dataset | None, printed: Mapping[str, Any]
) -> Iterator[Claim]:
    for case, row in printed.items():
        for method, (mean, margin, _) in row.items():
            point = statistics.sel({"case": case, "method": method})
            ours, our_margin = float(point.exit_time), float(half_width(point, "exit_time"))
            if np.isfinite(solved := float(point.get("solved_mean", np.nan))):
                ours, our_margin = solved, 0.0
            allowed = np.hypot(float(margin), our_margin)
            yield Claim(
                "Table 2",
                f"{case}, {method}: {mean} ± {margin}",
                exit_time_text(point) + _sampled_too(point, rare),
                f"differ by at most {allowed:.3f}",
                bool(abs(ours - float(mean)) <= allowed),
            )
    for case, row in printed.items():
        seconds = statistics.cpu_seconds.sel(case=case)
        for method in ("ml", "cgmc"):
            theirs = float(row["null_event"][2]) / float(row[method][2])
            gain = speed_up(*seconds.sel({"method": ["null_event", method]}).values)
            yield Claim(
                "Table 2",
                f"{case}: {method} is {theirs:.0f} times faster than null_event "
                f"({row[method][2]} s against {row['null_event'][2]} s)",
                f"{gain.text('.1f')} times",
                "at least half the printed ratio",
                gain.within(theirs / 2),
            )


def _timings(statistics: xr.Dataset, printed: Mapping[str, Any]) -> Iterator[Claim]:
    seconds, sites = seconds_per_run(statistics), statistics["model.shape"]
    for column, method in (("null_event",) * 2, ("null_event", "null_event_direct"), ("ml", "ml")):
        theirs = power_law_fit(printed["sites"], printed[column]).slope
        ours = growth(sites, seconds.sel({"method": method}))
        yield Claim(
            "Table 3",
            f"The {column} time grows as N^{theirs:.2f}",
            f"exponent {ours.text('.2f')} for {method}",
            "rounds to the same power",
            ours.within(round(theirs) - 0.5, round(theirs) + 0.5),
        )
    for size, slow, fast in zip(
        printed["sites"], printed["null_event"], printed["ml"], strict=True
    ):
        if size in sites:
            here = seconds.sel({"model.shape": size})
            tuned, direct = (
                speed_up(*here.sel({"method": [baseline, "ml"]}).values)
                for baseline in ("null_event", "null_event_direct")
            )
            yield Claim(
                "Table 3",
                f"N={size}: ml is {slow / fast:.0f} times faster ({fast} s against {slow} s)",
                f"{tuned.text('.1f')} times; {direct.value:.0f} times against null_event_direct",
                "at least half the printed ratio, against null_event",
                tuned.within(slow / fast / 2),
            )


def faster(item: str, statement: str, ours: float, theirs: float, rival: str = "") -> Claim:
    """The claim that an event costs less than another method's."""
    gain = speed_up(theirs, ours)
    costs = f"{ours:.0f} ns an event against {theirs:.0f}{rival and ' for '}{rival}"
    return Claim(item, statement, f"{costs}: {gain.text('.1f')} times", "above 1", gain.within(1))


def _costs(statistics: xr.Dataset) -> Iterator[Claim]:
    rejection = statistics.rejection_probability.to_series()
    cost = nanoseconds_per_event(statistics).to_series()
    for name in ("ssa", "bkl"):
        two_level = f"ml ({name})"
        yield Claim(
            "Table 1",
            f"{name} rejects nothing",
            f"{rejection[name]:.3f}",
            "is 0",
            rejection[name] == 0,
        )
        yield faster("Table 1", f"{two_level} costs less than {name}", cost[two_level], cost[name])
        yield Claim(
            "Table 1",
            f"{two_level} rejects less than null_event",
            f"{rejection[two_level]:.3f} against {rejection['null_event']:.3f}",
            "is less",
            rejection[two_level] < rejection["null_event"],
        )


def _closer(item: str, measure: str, ml: float, cgmc: float) -> Claim:
    return Claim(
        item,
        "ml follows the exact process, and cgmc does not",
        f"{measure}: {ml:.3f} for ml, {cgmc:.3f} for cgmc",
        "less than half of cgmc's",
        ml < cgmc / 2,
    )


def _coverage_distance(item: str, statistics: xr.Dataset) -> Claim:
    gap = np.abs(statistics.coverage - statistics.coverage.sel({"method": "null_event"}))
    ml, cgmc = (float(gap.sel({"method": method}).mean()) for method in ("ml", "cgmc"))
    return _closer(item, "mean difference in coverage", ml, cgmc)


def _sweep(item: str, statistics: xr.Dataset, has_loop: bool) -> Iterator[Claim]:
    exact = statistics.sel({"method": "null_event"})
    gap = exact.coverage.sel(branch="up") - exact.coverage.sel(branch="down")
    noise = np.sqrt((exact.coverage_stderr**2).sum("branch"))
    open_at = exact.h.values[(gap > 0.05) & (gap > 4 * noise)]
    extent = f"; open at {len(open_at)} of {len(gap)} fields"
    yield Claim(
        item,
        "The exact process has a hysteresis loop" if has_loop else "There is a single phase",
        f"largest gap between the branches {float(gap.max()):.3f}{extent}",
        f"{'a' if has_loop else 'no'} gap above 0.05 and 4 standard errors",
        bool(len(open_at)) == has_loop,
    )
    yield _coverage_distance(item, statistics)


def paper_claims(statistics: Statistics, printed: Mapping[str, Any]) -> Iterator[Claim]:
    yield from _sweep("Figure 2", statistics["fig2_hysteresis"], has_loop=True)
    yield from _sweep("Figure 3", statistics["fig3_single_phase"], has_loop=False)
    yield from _sweep("Figure 4", statistics["fig4_competing"], has_loop=True)
    exits = statistics["exit_times"]
    for figure, case in DENSITY_CASES.items():
        exact, *others = (
            exits.sel({"case": case, "method": m}) for m in ("null_event", "ml", "cgmc")
        )
        distances = (density_distance(exact, other) for other in others)
        yield _closer(f"Figure {figure}", "total variation distance", *distances)
    exited = 1 - float(exits.censored.sel({"case": DENSITY_CASES[7], "method": "cgmc"}))
    yield Claim(
        "Figure 7",
        "cgmc never exits in the window",
        f"{exited:.1%} of runs exit",
        "is 0",
        not exited,
    )
    yield _coverage_distance("Figure 8", statistics["fig8_coverage"])
    final = statistics["fig8_coverage"].coverage.isel(time=-1).to_series()
    yield Claim(
        "Figure 8",
        "ml fills the lattice, and cgmc does not",
        f"final coverage {final['ml']:.3f} and {final['cgmc']:.3f}",
        "above 0.9, and below 0.2",
        final["ml"] > 0.9 and final["cgmc"] < 0.2,
    )
    yield from _costs(statistics["table1_cost"])
    yield from _exit_times(exits, statistics.get("exit_time_censored"), printed["table2"])
    yield from _timings(statistics["table3_timing"], printed["table3"])
