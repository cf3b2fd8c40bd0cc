"""The workflow's config: its folders, and its studies by name."""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from mlkmc.checks import Checked, InputError, Positive, as_list, located, plain_keys, plain_name
from mlkmc.files import write_if_changed
from mlkmc.formats.yaml import read_yaml
from mlkmc.outputs import require_free
from mlkmc.running.progress import spoken_duration
from mlkmc.studies.batches import Batch, batches_of, study_seconds
from mlkmc.studies.inputs import Inputs, MissingFile
from mlkmc.studies.keys import dotted_keys, spelled
from mlkmc.studies.store import Store
from mlkmc.studies.study import Study, read_study

_NAME = re.compile(r"\w([\w .+&%#()-]{0,98}[\w+%#)])?")
_DAY = 86400
RENAME = "move it, or give the study another name"


def _as_folder(value: Any) -> Any:
    if not isinstance(value, str | int):
        return value
    folder = os.path.expanduser(os.path.expandvars(str(value)))
    if unknown := re.match(r"~[^/]*|.*?(\$\{?[A-Z_]\w*\}?)", folder):
        raise InputError(f"{unknown[1] or unknown[0]} is not known here; write the folder in full")
    return folder


Folder = Annotated[str, Field(pattern=r"^[^{}]+$"), BeforeValidator(_as_folder)]


class Settings(Checked):
    """The workflow's config."""

    results: Folder = "results"
    """The folder for datasets."""
    figures: Folder = "figures"
    """The folder for figures and tables."""
    job_seconds: Positive = 30
    """About how long a simulation job should take."""
    studies: dict[str, Any] | None = None
    """The studies, by name. A study set to null is left out."""


@dataclass(frozen=True)
class Config:
    results: str
    figures: str
    studies: dict[str, Study]
    batches: dict[str, dict[str, Batch]]  # by study, then by key

    def plan_file(self, name: str) -> Path:
        return Path(self.results, "plans", f"{name}.txt")

    def receipts(self, name: str) -> dict[str, str]:
        """By batch, the file that a study's job writes when all its samples are in the store."""
        stage = "timed" if self.studies[name].points[0].timing else "batches"
        return {key: f"{self.results}/{stage}/{key}.txt" for key in self.batches[name]}

    def write_plans(self) -> None:
        """Bring the files that Snakemake goes by into line with the studies and the store.

        A study's plan is dated by the last change to the study or to the code. A dataset older
        than its plan is stale, whether or not Snakemake's own records survive.
        """
        store = Store(Path(self.results, "pieces"))
        for name, study in self.studies.items():
            if not self.plan_file(name).exists():  # Snakemake would remove what stands there
                require_free(Path(self.results, f"{name}.nc"), True, RENAME)
            write_if_changed(self.plan_file(name), study.key)
            for key, receipt in self.receipts(name).items():
                if Path(receipt).exists() and store.missing(self.batches[name][key].tasks):
                    Path(receipt).unlink(missing_ok=True)


def _overlaid(base: Any, overlay: Any, path: tuple[str, ...] = ()) -> Any:
    """Mappings merge key by key. Anything else, and a potential of another kind, replaces."""
    if not isinstance(base, Mapping) or not isinstance(overlay, Mapping) or "kind" in overlay:
        return overlay

    def plain(key: object) -> str:
        in_sweep = path[2:3] == ("sweep",)
        return next(iter(dotted_keys({key: None}))) if in_sweep else spelled(key, path[2:])

    merged, known = dict(base), {plain(key): key for key in base}
    for key, value in overlay.items():
        own = key if key in base else known.get(plain(key), key)
        merged[own] = _overlaid(base.get(own), value, (*path, plain(key)))
    return merged


def load_config(files: Sequence[str | Path], overrides: Mapping[str, Any] | None = None) -> Config:
    """Check these files, each laid over the one before, and plan their jobs."""
    merged: dict[str, Any] = {}
    source: dict[str, Path] = {}
    with located(file="--config"):
        overrides = plain_keys(overrides or {})
    # Unlike a --configfile, an overlay is read by us alone, so it may have any encoding.
    overlays = [os.path.expanduser(str(name)) for name in as_list(overrides.pop("overlay", []))]
    for path in map(Path, [*files, *overlays]):
        with located(file=str(path)):
            keys = plain_keys(read_yaml(path))
            named = Settings.model_validate(keys).studies or {}
        merged = _overlaid(merged, keys | {"studies": named})
        source |= dict.fromkeys(map(plain_name, named), path)
    with located(file="--config"):
        settings = Settings.model_validate(_overlaid(merged, overrides))

    given = {name: study for name, study in (settings.studies or {}).items() if study is not None}
    datasets = frozenset(Path(settings.results, f"{name}.nc").resolve() for name in given)
    studies: dict[str, Study] = {}
    for name, study in given.items():
        path = source.get(plain_name(name), Path(files[0]))
        with located(f"studies.{name}", str(path)):
            if not _NAME.fullmatch(name):
                raise InputError(
                    "a study's name is a file name: use letters, digits, spaces and _ - . + & % # "
                    "( ), and put any other text in its title"
                )
            if name.casefold() in map(str.casefold, studies):
                raise InputError("differs from another study's name only in letter case")
            try:
                studies[name] = read_study(study, name, Inputs(path.parent, datasets))
            except MissingFile as missing:
                _warn(f"Study {name} waits for {missing}. Run snakemake again once that exists.")
    for name, study in studies.items():
        if (seconds := study_seconds(study)) > _DAY:
            _warn(f"Study {name} may take up to {spoken_duration(seconds)} of CPU time.")
    batches = {
        name: {batch.key: batch for batch in batches_of(study, settings.job_seconds)}
        for name, study in studies.items()
    }
    return Config(str(Path(settings.results)), str(Path(settings.figures)), studies, batches)


def _warn(message: str) -> None:
    logging.getLogger("mlkmc").warning(message)
