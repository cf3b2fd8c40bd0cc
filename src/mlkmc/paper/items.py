"""Making a named figure or table from statistics files."""

from collections.abc import Sequence
from importlib import import_module
from inspect import signature
from pathlib import Path

from mlkmc.formats.netcdf import open_result
from mlkmc.formats.yaml import read_yaml
from mlkmc.paper.catalogue import ITEMS
from mlkmc.render.tables import Table


def write_item(name: str, files: Sequence[str], printed: str, outputs: Sequence[str]) -> None:
    """`files` are the statistics of the item's studies, and `printed` the paper's numbers."""
    item = ITEMS[name]
    make = getattr(import_module(f"mlkmc.paper.{item.module}"), name)
    statistics = {}
    for study, file in zip(item.studies + item.extras, files, strict=False):
        with open_result(file) as opened:  # HDF5 fails on a file that was left open elsewhere
            statistics[study] = opened.load()
    arguments: list[object] = [statistics]
    if "printed" in signature(make).parameters:
        arguments.append(read_yaml(Path(printed)))
    if ".md" in item.suffixes:
        table: Table = make(*arguments)
        for output in outputs:
            table.write(Path(output))
        return
    from mlkmc.render.style import house_style, save  # tables need not wait for Matplotlib

    with house_style():
        save(make(*arguments), [Path(output) for output in outputs])
