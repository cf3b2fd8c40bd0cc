"""Where a system's unit cell comes from: a name, its vectors and sites, or a structure file."""

import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlkmc.checks import InputError, choose, located, plain_keys, warn
from mlkmc.formats.text import read_text
from mlkmc.lattice.built_in import BUILT_IN
from mlkmc.models.system.records import Cell


def _read_atoms(path: Path) -> Any:
    import ase.io  # slow to import

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            form = ase.io.formats.filetype(str(path), read=False)
            # Through our own reader, for the encodings and line ends that ASE does not expect.
            source: Any = str(path)
            if form in ("cif", "vasp"):
                text = read_text(path)
                source = (
                    io.BytesIO(text.encode("latin-1", "replace"))
                    if form == "cif"
                    else io.StringIO(text)
                )
            atoms = ase.io.read(source, format=form, do_not_split_by_at_sign=True)
        except InputError:
            raise
        except Exception as error:  # ASE's readers raise all kinds
            reason = str(error) or "it holds none"
            raise InputError(f"ASE cannot read it as a structure: {reason:.120}") from None
    is_shared = any(len(shares) > 1 for shares in atoms.info.get("occupancy", {}).values())
    if not is_shared and any("are equivalent" in str(each.message) for each in said):
        warn(f"{path} has two sites at one position, and only the first counts.")
    return atoms


def _read_structure(path: Path) -> Cell:
    """Each element is a kind of site."""
    with located(file=str(path)):
        if not path.is_file():
            raise InputError("there is no such file")
        atoms = _read_atoms(path)
        for shares in atoms.info.get("occupancy", {}).values():
            if len(shares) > 1 or any(
                share not in ("?", ".") and abs(share - 1) > 1e-3 for share in shares.values()
            ):
                raise InputError(
                    f"has the partial occupancy {shares}; make each site whole, and fill it "
                    "through initial"
                )
        if not len(atoms) or atoms.cell.rank < 3:
            raise InputError("has no atoms, or no unit cell")
    sites: dict[str, list[Any]] = {}
    for symbol, position in zip(atoms.symbols, atoms.get_scaled_positions(), strict=True):
        sites.setdefault(symbol, []).append(position)
    return Cell.model_validate({"vectors": atoms.cell.array, "sites": sites})


def as_lattice(value: Any) -> str | Cell:
    """A built-in name, or a cell. A file is read here, so that a system holds all that it needs."""
    if isinstance(value, Cell):
        return value
    with located():
        if not isinstance(value, Mapping):
            if isinstance(value, Path) or re.search(r"\.\w+$|POSCAR|CONTCAR", str(value)):
                raise InputError(f"to read a structure, write {{file: {value}}}")
            return choose(value, BUILT_IN)
        keys = plain_keys(value, ("file", *Cell.model_fields))
        if "file" not in keys:
            return Cell.model_validate(keys)
        if len(keys) > 1:
            raise InputError("give a file, or vectors and sites, but not both", "file")
        return _read_structure(Path(str(keys["file"])).expanduser())
