"""All that the rules and scripts of a project use. `mlkmc init` copies those, so this must last.

Each job imports only what it needs: planning must not wait for Numba, xarray or Matplotlib.
"""

import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlkmc.files import SIMULATION, sources, write_text
from mlkmc.jobs import logged, plain_warnings
from mlkmc.paper.catalogue import FIGURE, PAPER, SECTIONS, available, own_studies
from mlkmc.render.tables import TABLE

if TYPE_CHECKING:
    from mlkmc.studies.config import Config

__all__ = ["PAPER", "SECTIONS", "available", "own_studies", "write_text"]

_STAGES = {
    "simulate": SIMULATION,
    "join": ("studies", "formats"),
    "analyse": ("analysis", "experiments"),  # an experiment's view says how it is pooled and drawn
    "render_study": ("render",),
    "render_item": ("render", "paper"),
}
_FOR_BENCHMARKS = {"all_cores": "limits", "Table": "render.tables", "origin": "studies.project"}
_FOR_BENCHMARKS |= dict.fromkeys(("GREY", "METHODS", "house_style", "save"), "render.style")
_FOR_BENCHMARKS |= {"MOST_SITES": "samplers.lattice_gas.plan"}


def __getattr__(name: str) -> Any:
    if name not in _FOR_BENCHMARKS:
        raise AttributeError(f"module 'mlkmc.workflow' has no attribute {name!r}")
    return getattr(import_module(f"mlkmc.{_FOR_BENCHMARKS[name]}"), name)


def code_of(stage: str) -> list[Path]:
    """The library's files that a stage depends on."""
    return sources(*_STAGES[stage])


def plan(workflow: Any, config: Path) -> "Config":
    """Check the config, with all that Snakemake lays over it, and plan its jobs."""
    from mlkmc.checks import InputError, located, plain_keys
    from mlkmc.studies.config import load_config

    # A profile gives job_seconds as a scatter, because any --config would drop a profile's own.
    scatter = workflow.resource_settings.overwrite_scatter or {}
    from_profile = {key: value for key, value in scatter.items() if key == "job_seconds"}
    try:
        with plain_warnings(), located(file="--config"):
            overrides = from_profile | plain_keys(_with_nulls(workflow.config_settings.config))
            # Snakemake's own reader would take a repeated key amiss.
            planned = load_config([config, *workflow.overwrite_configfiles], overrides)
        if workflow.is_main_process:
            _protect_figures(planned)
            planned.write_plans()
    except (InputError, OSError) as error:
        print(f"mlkmc: {error}", file=sys.stderr)
        sys.exit(2)
    return planned


def _with_nulls(value: Any) -> Any:
    """Snakemake reads everything within the braces of --config as text, null too."""
    if isinstance(value, dict):
        return {key: _with_nulls(item) for key, item in value.items()}
    return None if isinstance(value, str) and value in ("null", "Null", "NULL", "~") else value


def _protect_figures(planned: "Config") -> None:
    """Snakemake removes whatever stands where a new study's figure or table will go."""
    from mlkmc.outputs import require_free
    from mlkmc.studies.config import RENAME

    for name in own_studies(planned.studies):
        if not planned.plan_file(name).exists():
            for suffix in (*FIGURE, *TABLE):
                require_free(Path(planned.figures, "studies", name + suffix), False, RENAME)


def environment(project: str) -> str:
    """The conda environment of every rule."""
    from mlkmc.studies.project import portable_environment

    return str(portable_environment(Path(project, "environment.yml")))


def slurm_status_command() -> str:
    """`sacct` where there is accounting, because `squeue` soon forgets a job that has ended."""
    try:
        subprocess.run(
            ["sacct", "--noheader", "--jobs=1"], capture_output=True, check=True, timeout=60
        )
    except (OSError, subprocess.SubprocessError):
        return "squeue"
    return "sacct"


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
        from mlkmc.formats.netcdf import open_result, write_dataset

        with open_result(job.input.result) as result:
            write_dataset(statistics_of(result), job.output[0])


def render_study(job: Any) -> None:
    """Write a study's standard figure and table."""
    with logged(job.log[0]):
        from mlkmc.formats.netcdf import open_result
        from mlkmc.render.standard import write_standard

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
