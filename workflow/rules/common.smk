import os
import re
import sys
from pathlib import Path

from mlkmc.workflow import PAPER, SECTIONS, available, code_of, environment, own_studies, plan

CONFIG_FOLDER = Path("config") if Path("config").is_dir() else Path(workflow.basedir, "config")
ENVIRONMENT = environment(workflow.basedir)
PLAN = plan(workflow, CONFIG_FOLDER / "config.yaml")
RESULTS, FIGURES = PLAN.results, PLAN.figures
ITEMS = available(PLAN.studies)
OWN_STUDIES = own_studies(PLAN.studies)
BATCHES = {key: batch for batches in PLAN.batches.values() for key, batch in batches.items()}


def one_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


wildcard_constraints:
    study=one_of(PLAN.studies),
    batch="[0-9a-f]+",


def targets(items, studies=()):
    """The datasets are listed too, or figures from a clone would hide that they are missing."""
    items = {name: ITEMS[name] for name in items if name in ITEMS}
    datasets = {*studies, *(study for item in items.values() for study in item.studies)}
    return [
        *(f"{RESULTS}/{study}.nc" for study in sorted(datasets)),
        *(f"{FIGURES}/{name}{end}" for name, item in items.items() for end in item.suffixes),
        *(f"{FIGURES}/studies/{study}.png" for study in studies),
    ]


def receipts(wildcards):
    return list(PLAN.receipts(wildcards.study).values())


def batch_of(wildcards):
    return BATCHES[wildcards.batch]


def study_of(wildcards):
    return PLAN.studies[wildcards.study]


def alone(wildcards):
    """A timing job takes every core. On a cluster it asks for a whole node instead."""
    return workflow.cores if workflow.local_exec and workflow.is_main_process else 1


def grows(base):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: int(base(wildcards) * 2 ** (attempt - 1))


def megabytes_of_study(wildcards):
    return max(batch.megabytes for batch in PLAN.batches[wildcards.study].values())


def megabytes_of_batch(wildcards):
    return batch_of(wildcards).megabytes


def minutes_of_batch(wildcards):
    return 10 + 3 * batch_of(wildcards).seconds / 60


def minutes_of_study(wildcards):
    return 10 + len(study_of(wildcards).points) / 100


def in_report(name, path):
    section = next(title for title, items in SECTIONS.items() if name in items)
    return report(path, "../report/item.rst", category=section, labels={"item": name})
