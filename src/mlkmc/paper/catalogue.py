"""The named figures and tables: what each shows, and the studies that it is made from."""

from collections.abc import Collection
from typing import NamedTuple

from mlkmc.render.tables import TABLE

FIGURE = (".png", ".pdf")


class Item(NamedTuple):
    """`module` has a function of the item's name, from statistics to a figure or a table."""

    module: str
    studies: tuple[str, ...]
    caption: str
    suffixes: tuple[str, ...] = FIGURE
    extras: tuple[str, ...] = ()  # further studies, which it uses if the config has them


_BANDS = "Bands and bars are 95% intervals."
_SWEEP = (
    "Mean coverage as the field falls (open markers) and rises again (filled). Pale lines solve "
    "the infinite chain with a Curie-Weiss J, and are dotted where unstable. "
)
_DENSITY = "Density of the time from an empty lattice to coverage 0.99, for "

PAPER = {
    "fig1_scheme": Item("scheme", (), "One two-level step: a coarse move, then a reconstruction."),
    "fig2_hysteresis": Item("figures", ("fig2_hysteresis",), _SWEEP + _BANDS),
    "fig3_single_phase": Item("figures", ("fig3_single_phase",), _SWEEP + _BANDS),
    "fig4_competing": Item("figures", ("fig4_competing",), _SWEEP + _BANDS),
    "fig5_exit_density": Item(
        "figures", ("exit_times",), _DENSITY + "a Curie-Weiss J, where ml is exact. " + _BANDS
    ),
    "fig6_exit_density": Item(
        "figures", ("exit_times",), _DENSITY + "a top hat of radius 100. " + _BANDS
    ),
    "fig7_exit_density": Item(
        "figures",
        ("exit_times",),
        _DENSITY + "a field inside the loop of cgmc, whose runs all reach the end of the window.",
    ),
    "fig8_coverage": Item(
        "figures",
        ("fig8_coverage",),
        "Mean coverage in time. The inset is the autocorrelation of each run's coverage about its "
        "own mean over the window, averaged over runs.",
    ),
    "table1_cost": Item(
        "printed_tables", ("table1_cost",), "The paper's orders of cost, beside ours.", TABLE
    ),
    "table2_exit_times": Item(
        "printed_tables", ("exit_times",), "Mean exit times, printed and ours.", TABLE
    ),
    "table3_timing": Item(
        "printed_tables", ("table3_timing",), "CPU time against the size of the lattice.", TABLE
    ),
}
_PAPER_STUDIES = tuple(dict.fromkeys(study for item in PAPER.values() for study in item.studies))
_RARE = ("exit_time_censored",)
_VERDICTS = "Each printed number and claim, our value, and a computed verdict."
PAPER["replication_paper"] = Item("replication", _PAPER_STUDIES, _VERDICTS, (".md",), _RARE)

FAMILY = {
    "cost_scaling": Item(
        "family_figures",
        ("cost_by_size", "cost_by_range", "cost_by_cell"),
        "CPU time per executed event against the lattice's size, the range and the cell's side.",
    ),
    "table2_convergence": Item(
        "printed_tables",
        ("exit_times", "exit_times_by_cell", "exit_times_exact"),
        "Table 2's exit times as the cells shrink, and with ml_exact.",
        TABLE,
    ),
    "rare_exit_times": Item(
        "family_figures",
        ("rare_exit_times",),
        "Mean exit times far beyond waiting, by forward flux sampling: the exact process, ml and "
        "cgmc against the field. " + _BANDS,
    ),
    "hysteresis_2d": Item(
        "family_figures",
        ("hysteresis_2d",),
        "A two-dimensional loop, with snapshots of one ml_exact run. " + _BANDS,
    ),
    "coulomb": Item(
        "family_figures",
        ("coulomb",),
        "A repulsive Coulomb chain: splitting off the core, several levels and cgmc, beside the "
        "exact process. " + _BANDS,
    ),
    "patterns": Item(
        "family_figures",
        ("patterns",),
        "Short-range attraction against long-range repulsion: spots, stripes and holes, their "
        "structure factors, and the CPU time of each method.",
    ),
    "patterns_animation": Item(
        "family_figures", ("patterns",), "The patterns forming, with ml_exact.", (".gif",)
    ),
}
ERRORS = {
    "entropy_by_cell": Item(
        "error_figures",
        ("entropy_by_cell",),
        "Entropy rate and stationary entropy against q/L, with a priori bounds and fitted slopes.",
    ),
    "path_entropy": Item(
        "error_figures",
        ("path_entropy_small", "path_entropy", "entropy_by_size"),
        "The likelihood ratio of sampled paths, beside the line that the entropy rate predicts.",
    ),
    "error_by_size": Item(
        "error_figures",
        ("entropy_by_size", "weak_error_by_size"),
        "Entropy per site and weak error against the size of the lattice. " + _BANDS,
    ),
    "weak_error": Item(
        "error_figures",
        ("weak_error_by_cell",),
        "Weak errors against q/L, from coupled runs. A dip is a change of sign. " + _BANDS,
    ),
    "rejection": Item(
        "error_figures",
        ("rejection_by_strength", "rejection_by_cell"),
        "The share of proposals that a null-event reconstruction rejects, against K and q/L.",
    ),
    "error_by_cost": Item(
        "error_figures",
        ("method_error", "method_cost", "method_cost_exact"),
        "Entropy rate against CPU time per event, for every method. Lower left is better.",
    ),
    "entropy_reacting": Item(
        "error_figures",
        ("entropy_reacting",),
        "The entropy rate against q/L with hopping and reaction, where detailed balance fails.",
    ),
}
_ERROR_STUDIES = tuple(dict.fromkeys(study for item in ERRORS.values() for study in item.studies))
ERRORS["replication"] = Item(
    "replication", _PAPER_STUDIES + _ERROR_STUDIES, _VERDICTS, (".md",), _RARE
)

SECTIONS = {"The paper": PAPER, "The family of methods": FAMILY, "Error analysis": ERRORS}
ITEMS = PAPER | FAMILY | ERRORS


def available(studies: Collection[str]) -> dict[str, Item]:
    """The items whose studies are all in the config."""
    return {
        name: item._replace(studies=item.studies + tuple(s for s in item.extras if s in studies))
        for name, item in ITEMS.items()
        if set(item.studies) <= set(studies)
    }


def own_studies(studies: Collection[str]) -> list[str]:
    """The studies that no item shows. Each gets the standard figure and table."""
    shown = {study for item in available(studies).values() for study in item.studies}
    return [study for study in studies if study not in shown]
