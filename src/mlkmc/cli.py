"""The mlkmc command."""

import argparse
import io
import json
import os
import shlex
import sys
import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from mlkmc.jobs import plain_warnings
from mlkmc.version import __version__

# Each command imports what it needs, so that help and errors do not wait for Numba.

_INTERRUPTED = 130
_FOREIGN = "a Zacros folder, or a kmcos .xml or .ini"


def _init(arguments: argparse.Namespace) -> None:
    from mlkmc.studies.project import copy_template

    folder: Path = arguments.folder
    copy_template(folder)
    print(
        f"Add your studies to {folder / 'config' / 'config.yaml'}, then run:\n"
        f"  cd {shlex.quote(str(folder))}\n"
        "  snakemake --cores all studies    # your own studies\n"
        "  snakemake --cores all            # those, and the paper's figures and tables"
    )


def _show(arguments: argparse.Namespace) -> None:
    from mlkmc.checks import warn
    from mlkmc.models.start import each_start
    from mlkmc.studies.alone import study_in

    study = study_in(arguments.study)
    first = study.points[0]
    print(f"{study.title}: {first.options.name}, samples: {first.options.samples}")
    for dim, labels in study.axes.items():
        print(f"{dim}: {', '.join(map(str, labels))}")
    print(f"{'At the first grid point: ' * bool(study.axes)}{first.model}")
    for warning in first.model.warnings_from(each_start(first.options.initial)):
        warn(warning)


def _beside(path: Path, suffix: str) -> Path:
    """A folder's name may have points in it."""
    return (
        Path(f"{path.resolve() if path.name in ('', '..') else path}{suffix}")
        if path.is_dir()
        else path.with_suffix(suffix)
    )


def _convert(arguments: argparse.Namespace) -> None:
    from mlkmc.checks import InputError
    from mlkmc.files import write_text
    from mlkmc.formats.yaml import as_yaml
    from mlkmc.readers.read import read_foreign

    study, output = (
        read_foreign(arguments.model),
        arguments.output or _beside(arguments.model, ".yaml"),
    )
    if output.exists() and (
        output.samefile(arguments.model) or not (arguments.force and output.is_file())
    ):
        raise InputError(
            "exists; name another with -o, or replace it with --force", file=str(output)
        )
    write_text(output, as_yaml(study))
    print(f"Wrote {output}")


def _run(arguments: argparse.Namespace) -> None:
    from mlkmc.checks import InputError, located
    from mlkmc.limits import all_cores
    from mlkmc.outputs import require_output
    from mlkmc.running.progress import spoken_duration
    from mlkmc.studies.alone import run_into, study_in

    path: Path = arguments.study
    began = time.monotonic()
    if arguments.zacros_output:
        from mlkmc.readers.zacros import output as zacros

        if not path.is_dir():
            raise InputError("is for a Zacros folder", "--zacros-output")
        zacros.require_free(path, arguments.zacros_output, arguments.force)
    changes = {key: getattr(arguments, key) for key in ("samples", "max_seconds")}
    study = study_in(path, {key: each for key, each in changes.items() if each is not None})
    output: Path = arguments.output or _beside(path, ".nc")
    require_free = partial(require_output, output, path, True, arguments.force)
    workers, progress = arguments.workers or all_cores(), False if arguments.quiet else None
    with located(file=str(path)):
        simulated = run_into(study, output, workers, progress, require_free)
    from mlkmc.formats.netcdf import open_result

    if arguments.zacros_output:
        with open_result(output) as result:
            zacros.write_output(path, result, arguments.zacros_output)
    if not arguments.quiet:
        from mlkmc.analysis.statistics import statistics_of
        from mlkmc.render.summary import summary_table

        with open_result(output) as result:
            print(summary_table(statistics_of(result, curves=False)).as_plain_text())
        total = len(study.points) * study.points[0].options.samples
        reused = f", {total - simulated:,} of them from an earlier run" if simulated < total else ""
        elapsed = spoken_duration(time.monotonic() - began)
        print(f"Wrote {output} in {elapsed}: {total:,} sample{'s' * (total > 1)}{reused}.")


def _is_out_of_date(result: Path, study: Path) -> bool:
    """By dates, so that a result which was run with --samples or --max-seconds is kept."""
    from mlkmc.checks import ResultWarning
    from mlkmc.studies.alone import study_in

    if not result.exists():
        return True
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # a run gives them
        paths = [study, *study_in(study).files]
    files = (
        file for path in paths for file in (path.glob("*_input.dat") if path.is_dir() else [path])
    )
    return any(file.stat().st_mtime > result.stat().st_mtime for file in files)


def _plot(arguments: argparse.Namespace) -> None:
    from mlkmc.analysis.statistics import statistics_of
    from mlkmc.checks import located
    from mlkmc.formats.netcdf import open_result
    from mlkmc.formats.writers import WRITERS
    from mlkmc.outputs import require_output
    from mlkmc.readers.read import is_foreign
    from mlkmc.render.standard import write_standard

    if is_foreign(study := arguments.result) or study.suffix.lower() in (".yaml", ".yml"):
        arguments.result = _beside(study, ".nc")
        if _is_out_of_date(arguments.result, study):
            _run(_parser().parse_args(["run", "--", str(study)]))
    output: Path = arguments.output or arguments.result.with_suffix(".png")
    with open_result(arguments.result) as result, located(file=str(arguments.result)):
        require_output(output, arguments.result, False, arguments.force)
        if write := WRITERS.get(output.suffix.lower()):
            write(result, output)
        else:
            write_standard(statistics_of(result), [output], arguments.variable)
    print(f"Wrote {output}")


def _schema(_: argparse.Namespace) -> None:
    from mlkmc.studies.schema import json_schema

    print(json.dumps(json_schema(), indent=1))


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # a shell leaves --output=~/a.nc alone


def _workers(text: str) -> int:
    if text != "all" and not (text.isdigit() and int(text) > 0):
        raise argparse.ArgumentTypeError("must be a positive whole number, or all")
    return 0 if text == "all" else int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlkmc", description="Multi-level kinetic Monte Carlo on lattices."
    )
    parser.add_argument("--version", action="version", version=f"mlkmc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    init = commands.add_parser("init", help="copy the workflow and its config into a folder")
    init.add_argument("folder", type=_path, metavar="DIR")
    init.set_defaults(command=_init)

    run = commands.add_parser("run", help="run one study, or resume it, without Snakemake")
    run.add_argument("study", type=_path, help=f"a YAML file, {_FOREIGN}")
    run.add_argument("-o", "--output", type=_path, help="the dataset (default: STUDY.nc)")
    run.add_argument("-j", "--workers", type=_workers, default=0, help="threads (default: all)")
    run.add_argument("-q", "--quiet", action="store_true", help="no progress bar and no summary")
    run.add_argument("--samples", metavar="N", help="in place of the study's own")
    run.add_argument("--max-seconds", metavar="S", help="stop each sample after so much CPU time")
    run.add_argument("--zacros-output", type=_path, metavar="DIR", help="also write Zacros's files")
    run.set_defaults(command=_run)

    show = commands.add_parser("show", help="check a study, and print its grid and its model")
    show.add_argument("study", type=_path, help=f"a YAML file, {_FOREIGN}")
    show.set_defaults(command=_show)

    convert = commands.add_parser("convert", help="write another code's model as a study")
    convert.add_argument("model", type=_path, help=_FOREIGN)
    convert.add_argument("-o", "--output", type=_path, help="the study (default: MODEL.yaml)")
    convert.set_defaults(command=_convert)

    plot = commands.add_parser("plot", help="draw the standard figure of a result")
    plot.add_argument("result", type=_path, help=f"a NetCDF file, or its study: YAML, {_FOREIGN}")
    plot.add_argument(
        "-o",
        "--output",
        type=_path,
        help=".png, .pdf or .svg for the figure, .gif for an animation of the snapshots, "
        ".xyz for the snapshots as atoms, "
        "or .md, .csv or .tex for the summary table (default: RESULT.png)",
    )
    plot.add_argument(
        "-v", "--variable", metavar="NAME", action="append", help="draw just this; may be repeated"
    )
    plot.set_defaults(command=_plot)

    for command in (run, plot, convert):
        command.add_argument("--force", action="store_true", help="replace any file at the output")

    schema = commands.add_parser("schema", help="print the JSON Schema of study files")
    schema.set_defaults(command=_schema)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a title may not fit the terminal's encoding
    try:
        from mlkmc.checks import InputError

        with plain_warnings():
            arguments.command(arguments)
    except KeyboardInterrupt:
        print(
            "\nmlkmc: stopped. The same command carries on from here.", file=sys.stderr, flush=True
        )
        os._exit(_INTERRUPTED)  # a thread may be deep in the compiler, and would hold up the exit
    except InputError as error:
        print(f"mlkmc: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"mlkmc: {where}{error.strerror or error}", file=sys.stderr)
        return 1
    return 0
