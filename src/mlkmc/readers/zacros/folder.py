"""A Zacros folder as a study."""

from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mlkmc.checks import InputError, located, warn
from mlkmc.lattice.grid import Grid
from mlkmc.lattice.placements import orientations
from mlkmc.models.system.expressions import Program
from mlkmc.models.system.lattices import as_lattice, lattice_of
from mlkmc.models.system.records import Pattern
from mlkmc.readers.place import Place, check_study
from mlkmc.readers.zacros.blocks import Block, Names, read_blocks
from mlkmc.readers.zacros.lattice import Lattice, read_lattice
from mlkmc.readers.zacros.patterns import process_of, term_of
from mlkmc.readers.zacros.simulation import read_simulation, run_of, temperature_of
from mlkmc.readers.zacros.state import read_state

INPUTS = {
    name: f"{name}_input.dat"
    for name in ("simulation", "lattice", "energetics", "mechanism", "state")
}
_NOWHERE = "no placement"  # in the words with which a System refuses such a pattern
_MOST_NAMED = 5


def _grid_of(lattice: Lattice, place: Place) -> Grid:
    keys = lattice.keys()
    try:
        with located():
            given = SimpleNamespace(
                lattice=as_lattice(keys["lattice"]),
                shape=tuple(keys["shape"]),
                periodic=(keys.get("periodic", True),),
                spacing=None,
            )
            return lattice_of(given, Program({}))[0]
    except InputError as error:
        raise place.error(str(error)) from None


def _can_lie(block: Block, keys: dict[str, Any], lattice: Lattice, grid: Grid) -> bool:
    """Zacros keeps a pattern that fits nowhere, where a System would take it for a slip."""
    if not {*block.values.get("site_types", ())} <= {*lattice.site_types}:
        return False
    if "bonds" in keys and lattice.bonds == []:
        return False
    try:
        with located():
            where = Pattern.model_validate(
                {k: v for k, v in keys.items() if k in Pattern.model_fields}
            )
            return len(orientations(grid.crystal, where.geometry(block.values["sites"])).basis) > 0
    except InputError as error:
        if _NOWHERE in error.problem:
            return False
        raise block.place.error(f"{block.name}: {error}") from None


def _energy_of(
    terms: list[tuple[Block, dict[str, Any]]], names: Names, kinds: Iterable[str]
) -> tuple[dict[str, Any], list[tuple[Block, dict[str, Any]]]]:
    """The clusters of one particle on one site are site energies. The second is the others."""
    energies: dict[str, Any] = {}
    others = []
    for block, term in terms:
        species, *more = term["between"]
        if more or not (isinstance(species, str) and species in names.denticity):
            others.append((block, term))
            continue
        own = energies.setdefault(species, {})
        for kind in [term["at"]] if "at" in term else dict.fromkeys(kinds):
            own[kind] = own.get(kind, 0) + term["energy"]
    return energies, others


def _free_name(name: str, taken: Iterable[str]) -> str:
    """Real files have two variants of one name."""
    choices = (name, *(f"{name}_{number}" for number in range(2, 10_000)))
    return next(each for each in choices if each not in taken)


def _say_left_out(blocks: list[Block], why: str) -> None:
    if blocks:
        named = "; ".join(f"{block.name} ({block.place})" for block in blocks[:_MOST_NAMED])
        more = f"; and {len(blocks) - _MOST_NAMED} more" * (len(blocks) > _MOST_NAMED)
        warn(f"These {why}, and are left out: {named}{more}.")


def read_zacros(folder: Path) -> dict[str, Any]:
    paths = {name: folder / file for name, file in INPUTS.items()}
    for name in (name for name in INPUTS if name != "state" and not paths[name].is_file()):
        raise InputError(f"is not a Zacros folder: it has no {INPUTS[name]}", file=str(folder))
    simulation, lattice = read_simulation(paths["simulation"]), read_lattice(paths["lattice"])
    places = {"": Place(paths["simulation"], 1), "initial": Place(paths["state"], 1)}
    places |= dict.fromkeys(("lattice", "shape"), Place(paths["lattice"], 1))
    places |= {"processes": Place(paths["mechanism"], 1)}
    places |= dict.fromkeys(("species", "denticity"), simulation["places"]["surf_specs_names"])
    of_gases = (
        simulation.get(f"gas_{each}", []) for each in ("specs_names", "molar_fracs", "energies")
    )
    gases = {
        name: {"pressure": share * simulation["pressure"], "energy": energy}
        for name, share, energy in zip(*of_gases, strict=True)
    }
    denticity = dict(
        zip(simulation["surf_specs_names"], simulation["surf_specs_dent"], strict=True)
    )
    names, grid = Names(denticity, gases, lattice.types), _grid_of(lattice, places["lattice"])
    terms = [
        (each, term_of(each, denticity))
        for each in read_blocks(paths["energetics"], "energetics", names)
    ]
    steps = [
        (each, process_of(each, denticity))
        for each in read_blocks(paths["mechanism"], "mechanism", names)
    ]
    constants = [
        block for block, term in terms if term["energy"] and not any(block.values["lattice_state"])
    ]
    _say_left_out(constants, "ask nothing of any site, so they only shift the energy")
    terms = [
        (block, term)
        for block, term in terms
        if term["energy"] and any(block.values["lattice_state"])
    ]
    nowhere = [block for block, keys in terms + steps if not _can_lie(block, keys, lattice, grid)]
    energies, terms = _energy_of(
        [each for each in terms if each[0] not in nowhere], names, lattice.site_types
    )
    processes: dict[str, tuple[Block, dict[str, Any]]] = {}
    for block, keys in (each for each in steps if each[0] not in nowhere):
        processes[_free_name(block.name, processes)] = (
            block,
            keys | ({"isolated": True} if terms else {}),
        )

    model = lattice.keys() | {"species": list(denticity), "temperature": temperature_of(simulation)}
    model["denticity"] = {name: size for name, size in denticity.items() if size > 1}
    study = {"title": folder.resolve().name, "experiment": "trajectories", "model": model}
    if paths["state"].exists():
        seed = simulation.get("random_seed", 0)
        study["initial"] = read_state(paths["state"], denticity, lattice, grid, seed)
    while True:  # only a whole system can tell how its large particles lie
        used = {name for _, keys in processes.values() for name in keys.get("gas", ())}
        model |= {
            "gases": {name: gas for name, gas in gases.items() if name in used},
            "energies": energies,
            "interactions": [term for _, term in terms],
            "processes": {name: keys for name, (_, keys) in processes.items()},
        }
        blocks = {f"interactions.{number}": block for number, (block, _) in enumerate(terms)}
        blocks |= {f"processes.{name}": block for name, (block, _) in processes.items()}
        if not (
            key := check_study(study, places | {k: b.place for k, b in blocks.items()}, [_NOWHERE])
        ):
            break
        nowhere.append(blocks[key])
        terms = [each for each in terms if each[0] is not blocks[key]]
        processes = {name: each for name, each in processes.items() if each[0] is not blocks[key]}
    _say_left_out(nowhere, "fit nowhere on the lattice")
    study["model"] = {key: value for key, value in model.items() if value not in ({}, [])}
    return {key: value for key, value in study.items() if value} | run_of(simulation)
