"""A project's own files: the copy that `mlkmc init` makes, and its conda environment."""

import json
import os
import shutil
from importlib.metadata import distribution
from pathlib import Path

from mlkmc.checks import InputError
from mlkmc.files import PACKAGE, write_if_changed
from mlkmc.version import __version__

_WORKFLOW = ("Snakefile", "workflow", "profiles", "config", "examples", "benchmarks")
_THIS_FOLDER = "--editable .[dev]"


def origin() -> str:
    """What to give pip to install this very package again."""
    source = json.loads(distribution("mlkmc").read_text("direct_url.json") or "{}")
    if not source:
        return f"mlkmc=={__version__}"
    if control := source.get("vcs_info"):
        return f"mlkmc @ {control['vcs']}+{source['url']}@{control['commit_id']}"
    return f"mlkmc @ {source['url']}"


def copy_template(folder: Path) -> None:
    """Copy the workflow, its config and the examples."""
    # A wheel carries a copy of the workflow; an editable install uses the checkout's.
    source = PACKAGE / "template" if (PACKAGE / "template").exists() else PACKAGE.parent.parent
    if taken := [name for name in _WORKFLOW if os.path.lexists(folder / name)]:
        raise InputError(f"already has {taken[0]}; choose another folder", file=str(folder))
    folder.mkdir(parents=True, exist_ok=True)
    for name in _WORKFLOW:
        for file in filter(Path.is_file, [source / name, *(source / name).rglob("[!.]*")]):
            if "__pycache__" not in file.parts:
                target = folder / file.relative_to(source)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)  # not its mode: an install may be read-only
    environment = (source / "environment.yml").read_text()
    if not os.path.lexists(folder / "environment.yml"):
        (folder / "environment.yml").write_text(environment.replace(_THIS_FOLDER, origin()))


def portable_environment(path: Path) -> Path:
    """A conda environment file that still finds the project after Snakemake has moved it."""
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    if _THIS_FOLDER not in text:
        return path
    portable = Path(".snakemake", "mlkmc", path.name).absolute()
    project = path.parent.resolve().as_uri()
    write_if_changed(portable, text.replace(_THIS_FOLDER, f"--editable {project}"))
    return portable
