"""A folder's result, in the files that scripts for Zacros read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mlkmc.checks import InputError
from mlkmc.files import atomic
from mlkmc.models.fields import REVERSE
from mlkmc.readers.zacros.folder import INPUTS
from mlkmc.readers.zacros.lattice import Lattice, read_lattice
from mlkmc.readers.zacros.simulation import read_simulation
from mlkmc.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_SIGNATURE = "Written by mlkmc"
_OUTPUTS = ("general_output.txt", "specnum_output.txt", "procstat_output.txt")


def require_free(folder: Path, target: Path, force: bool) -> None:
    """Zacros's own output may have taken days, so only ours is replaced."""
    if target.exists() and not target.is_dir():
        raise InputError("is a file; name a folder", file=str(target))
    for name in () if force else (*_OUTPUTS, *INPUTS.values()):
        if not (path := target / name).exists():
            continue
        if name in _OUTPUTS:
            is_free = _SIGNATURE.encode() in path.read_bytes()
        else:
            is_free = (folder / name).exists() and (folder / name).read_bytes() == path.read_bytes()
        if not is_free:
            problem = "exists, and is not ours to replace; name another folder, or give --force"
            raise InputError(problem, file=str(path))


def _row(values: Iterable[object]) -> str:
    return " ".join(
        f"{each:24.16E}" if isinstance(each, float) else f"{each:>20}" for each in values
    )


def _species_numbers(
    run: xr.Dataset, temperature: float, gases: list[str], sites: int
) -> Iterator[str]:
    species = run.species.values[1:].tolist()
    yield _row(["Entry", "Nevents", "Time", "Temperature", "Energy", *species, *gases])
    made = np.zeros((run.sizes["time"], len(gases)))
    if "turnover" in run:
        waits = np.diff(run.time.values, prepend=0)[:, None] * np.prod(run.attrs["cells"])
        turnover = run.turnover.reindex(gas=gases).fillna(0).transpose("time", "gas").values
        made = np.cumsum(turnover * waits, axis=0)
    kelvin = np.broadcast_to(run.get("temperature", temperature), len(made))
    counts = np.rint(np.hstack([run.particles.values[:, 1:], made])).astype(int).tolist()
    events = run.occurrences.sum("process").values.astype(int).tolist()
    columns = events, run.time.values, kelvin, run.energy.values * sites, counts
    for entry, (count, time, heat, energy, numbers) in enumerate(zip(*columns, strict=True), 1):
        yield _row([entry, count, float(time), float(heat), float(energy), *numbers])


def _process_statistics(run: xr.Dataset) -> Iterator[str]:
    """Its mean waiting times are not known."""
    names = run.process.values.tolist()
    ends = (
        "_rev" if name.endswith(REVERSE) else "_fwd" * (name + REVERSE in names) for name in names
    )
    yield _row(
        [
            "Overall",
            *(name.removesuffix(REVERSE) + end for name, end in zip(names, ends, strict=True)),
        ]
    )
    rows = zip(run.time.values.tolist(), run.occurrences.values.astype(int).tolist(), strict=True)
    for entry, (time, counts) in enumerate(rows, 1):
        yield "configuration " + _row([entry, sum(counts), time])
        yield _row(["NaN"] * (len(counts) + 1))
        yield _row([sum(counts), *counts])


def _general(run: xr.Dataset, lattice: Lattice, given: dict[str, object]) -> Iterator[str]:
    cells = int(np.prod(lattice.shape))
    sides = lattice.vectors or np.diag(np.ptp(lattice.positions, axis=0))
    yield f"{_SIGNATURE} {__version__}, in the format of ZACROS 4.0 and not by Zacros itself."
    end = float(np.fmax(run.get("stopped_time", 0.0), run.time[-1]))
    blocks = {
        "Simulation setup:": [
            f"Random sequence with seed: {run.attrs['seed']}",
            f"Temperature: {given['temperature']}",
            f"Pressure: {given.get('pressure', 0)}",
            *(
                line
                for kind, key in (("gas", "gas_specs_names"), ("surface", "surf_specs_names"))
                for names in [list(given.get(key, []))]  # type: ignore[call-overload]
                for line in (
                    f"Number of {kind} species: {len(names)}",
                    f"{kind.capitalize()} species names: {' '.join(names)}",
                )
            ),
        ],
        "Lattice setup:": [
            f"Lattice surface area: {abs(np.linalg.det(sides)) * cells}",
            f"Total number of lattice sites: {lattice.sites}",
            f"Number of site types: {len(lattice.types)}",
            "Site type names and total number of sites of that type:",
            *(f"  {kind} ({lattice.site_types.count(kind) * cells})" for kind in lattice.types),
            "Finished reading lattice input.",
        ],
        "Simulation stopped:": [
            f"Current KMC time: {end:.16E}",
            f"Events occurred: {int(run.events)}",
        ],
        "Performance facts:": [f"Elapsed CPU time: {run.attrs['cpu_seconds']} seconds"],
    }
    for title, lines in blocks.items():
        yield from ("", title, "~" * len(title), "", *(f"    {line}" for line in lines))
    yield from ("", "> Normal termination <")


def write_output(folder: Path, result: xr.Dataset, target: Path) -> None:
    """Of the first sample, up to the last output that it reached. The inputs are copied too."""
    given, lattice = (
        read_simulation(folder / INPUTS["simulation"]),
        read_lattice(folder / INPUTS["lattice"]),
    )
    run = result.isel(sample=0).load().assign_attrs(cells=lattice.shape)
    run = run.isel(time=run.energy.notnull().values)
    last = f"# {_SIGNATURE} {__version__}, and not by Zacros."
    gases = given.get("gas_specs_names", [])
    texts = (
        _general(run, lattice, given),
        [*_species_numbers(run, given["temperature"], gases, lattice.sites), last],
        [*_process_statistics(run), last],
    )
    files = {
        name: "\n".join([*lines, ""]).encode() for name, lines in zip(_OUTPUTS, texts, strict=True)
    }
    target.mkdir(parents=True, exist_ok=True)
    if not target.samefile(folder):
        files |= {
            name: (folder / name).read_bytes()
            for name in INPUTS.values()
            if (folder / name).exists()
        }
    for name, data in files.items():
        with atomic(target / name) as partial:
            partial.write_bytes(data)
