"""All that the rules and scripts of a project use. `mlkmc init` copies those, so this must last.

Each job imports only what it needs: planning must not wait for Numba, xarray or Matplotlib.
"""

import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlkmc.files import SIMULATION, sources, write_text
from mlkmc.jobs import logged
from mlkmc.paper.catalogue import PAPER, SECTIONS, available, own_studies

if TYPE_CHECKING:
    from mlkmc.studies.config import Config

__all__ = ["PAPER", "SECTIONS", "available", "own_studies", "write_text"]

_STAGES = {
    "simulate": SIMULATION,
    "join": ("studies",),
    "analyse": ("analysis",),
    "render_study": ("render",),
    "render_item": ("render", "paper"),
}
_FOR_BENCHMARKS = {"all_cores": "limits", "Table": "render.tables"}
_FOR_BENCHMARKS |= dict.fromkeys(("GREY", "METHODS", "house_style", "save"), "render.style")


def __getattr__(name: str) -> Any:
    if name not in _FOR_BENCHMARKS:
        raise AttributeError(f"module 'mlkmc.workflow' has no attribute {name!r}")
    return getattr(import_module(f"mlkmc.{_FOR_BENCHMARKS[name]}"), name)


def code_of(stage: str) -> list[Path]:
    """The library's files that a stage depends on."""
    return sources(*_STAGES[stage])


def plan(workflow: Any, config: Path) -> "Config":
    """Check the config, with all that Snakemake lays over it, and plan its jobs."""
    from mlkmc.checks import InputError
    from mlkmc.studies.config import load_config

    # Snakemake's own reader would take a repeated key, or a file from Windows, amiss.
    try:
        planned = load_config(
            [config, *workflow.overwrite_configfiles], workflow.config_settings.config
        )
    except InputError as error:
        print(f"mlkmc: {error}", file=sys.stderr)
        sys.exit(2)
    if workflow.is_main_process:
        planned.write_plans()
    return planned


def simulate(job: Any) -> None:
    """Fill one batch's gaps in the store of pieces, and write its receipt."""
    with logged(job.log[0]):
        from mlkmc.studies.store import Store

        store, tasks = Store(Path(job.params.pieces)), job.params.batch.tasks
        store.fill(tasks)
        pieces = [f"{part.path}\n" for task in tasks for part in store.parts(*task)]
        write_text(job.output[0], "".join(pieces))


def join(job: Any) -> None:
    """Write a study's dataset from its pieces."""
    with logged(job.log[0]):
        from mlkmc.studies.join import join
        from mlkmc.studies.store import Store

        join(job.params.study, Store(Path(job.params.pieces)), Path(job.output[0]))


def analyse(job: Any) -> None:
    """Write a dataset's statistics."""
    with logged(job.log[0]):
        from mlkmc.analysis.statistics import statistics_of
        from mlkmc.studies.netcdf import open_result, write_dataset

        with open_result(job.input.result) as result:
            write_dataset(statistics_of(result), job.output[0])


def render_study(job: Any) -> None:
    """Write a study's standard figure and table."""
    with logged(job.log[0]):
        from mlkmc.render.standard import write_standard
        from mlkmc.studies.netcdf import open_result

        with open_result(job.input.statistics) as statistics:
            write_standard(statistics.load(), [Path(output) for output in job.output])


def render_item(job: Any) -> None:
    """Write the named figure or table that the job's rule is called after."""
    with logged(job.log[0]):
        write_item(job.rule, job.input.get("statistics", []), job.input.printed, job.output)


def write_item(*arguments: Any, **keywords: Any) -> None:
    """See `mlkmc.paper.items`."""
    from mlkmc.paper.items import write_item

    write_item(*arguments, **keywords)
