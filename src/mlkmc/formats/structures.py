"""A unit cell from any structure file that ASE reads. Each element is a kind of site."""

import re
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from mlkmc.checks import InputError, located, warn
from mlkmc.formats import cif
from mlkmc.formats.text import decoded
from mlkmc.lattice.arrays import Array

_VACUUM = 10  # spacings, along a vector that a file leaves out
_NOISE, _RELAXATION = 0.005, 0.1  # spacings outside the cell, which do not count as outside
_UNUSED_SYMMETRY = {
    "proteindatabank": r"^CRYST1.{49}(?!P ?1(\s\s|\s*$))\S",
    "res": r"^(SYMM|LATT +(?!-1\b)\S)",
}


def _text_of(path: Path) -> str:
    from ase.io.formats import open_with_compression

    with open_with_compression(str(path), "rb") as file:
        return decoded(file.read(), path)


def _format_of(path: Path) -> str:
    from ase.io.formats import filetype  # slow to import

    with suppress(Exception):  # a CIF has no mark of its own, and may look like something else
        if filetype(str(path), read=False) == "cif":
            return "cif"
    return str(filetype(str(path)))


def _by_ase(path: Path, form: str) -> list[Any]:
    import ase.io

    def read(source: Path) -> list[Any]:
        with warnings.catch_warnings(action="ignore"):
            return list(ase.io.read(source, ":", form, do_not_split_by_at_sign=True))

    try:
        return read(path)
    except Exception:  # it may be in an encoding, or have line ends, that ASE does not expect
        with suppress(Exception), tempfile.TemporaryDirectory() as folder:
            (plain := Path(folder, "structure")).write_text(_text_of(path), encoding="utf-8")
            return read(plain)
        raise


def _chosen(structures: list[Any], index: int | None, path: Path) -> Any:
    if not structures:
        raise InputError("ASE cannot read it as a structure: it holds none")
    if index is None and len(structures) > 1:
        warn(
            f"{path} holds {len(structures)} structures, and the last is used. Give the lattice an "
            "index to choose: 0 is the first, and -1 the last."
        )
    if index is not None and not -len(structures) <= index < len(structures):
        raise InputError(f"has no structure {index}; it holds {len(structures)}, from 0")
    return structures[-1 if index is None else index]


def _read_atoms(path: Path, index: int | None) -> Any:
    try:
        if (form := _format_of(path)) == "cif":
            return cif.atoms_of(_chosen(cif.blocks_in(_text_of(path)), index, path), path)
        atoms = _chosen(_by_ase(path, form), index, path)
        if form in _UNUSED_SYMMETRY and re.search(_UNUSED_SYMMETRY[form], _text_of(path), re.M):
            warn(
                f"{path} has a space group, which ASE does not apply to this format, so only the "
                "listed atoms are sites. If they are not the whole cell, give it as a CIF."
            )
    except (InputError, Warning):
        raise
    except Exception as error:  # ASE's readers raise all kinds
        raise InputError(
            f"ASE cannot read it as a structure: {str(error) or repr(error):.120}"
        ) from None
    for name in {"occupancy", "occupancies"} & set(atoms.arrays):
        cif.require_whole(atoms.symbols, atoms.arrays[name].astype(float))
    for shares in atoms.info.get("occupancy", {}).values():
        cif.require_whole(list(shares), np.array(list(shares.values()), float))
    return atoms


def _in_one_piece(fractions: Array, height: float) -> Array:
    """Fractions along one vector, in the cell, but with no slab torn across its vacuum.

    `height` is the cell's, in spacings.
    """
    is_just_below = (fractions < 0) & (fractions * height > -_RELAXATION)
    noise = _NOISE / height
    inside = np.where(is_just_below, fractions, (fractions + noise) % 1 - noise)
    layers = np.sort(inside)
    gaps = np.diff(layers, append=layers[0] + 1)
    if gaps.max() * height > 2 and gaps.max() > 1.5 * gaps[-1]:
        inside -= inside > layers[gaps.argmax()]
    return inside


def read_atoms(path: Path, index: int | None = None) -> Any:
    with located(file=str(path)):
        if not path.is_file():
            raise InputError("there is no such file")
        return _usable(_read_atoms(path, index))


def _usable(atoms: Any) -> Any:
    if not len(atoms) or not np.isfinite([*atoms.positions, *atoms.cell]).all():
        raise InputError("has no atoms, or a position that is not a number")
    if (
        atoms.cell.rank < np.count_nonzero(atoms.cell.lengths())
        or not atoms.cell.complete().volume > 0
    ):
        raise InputError("has a unit cell with no volume")
    return atoms


def cell_of(atoms: Any) -> tuple[dict[str, Any], Array]:
    """Its `vectors`, and its `sites` by kind; and each atom's place among those sites."""
    lengths, positions = _usable(atoms).cell.lengths(), atoms.positions
    nearest = scipy.spatial.KDTree(positions).query(positions, 2)[0][:, 1]
    spacing = float(min(np.median(nearest), lengths[lengths > 0].min(initial=np.inf)))
    spacing = spacing if 0 < spacing < np.inf else 1.0
    vectors = atoms.cell.complete().array
    for axis in np.flatnonzero(lengths == 0):  # a sheet, a wire or a particle
        vectors[axis] *= 2 * np.ptp(positions @ vectors[axis]) + _VACUUM * spacing
    dual = np.linalg.inv(vectors)
    heights = 1 / (np.linalg.norm(dual, axis=0) * spacing)
    fractions = np.transpose([*map(_in_one_piece, (positions @ dual).T, heights)])
    kinds, by_kind = atoms.arrays.get(cif.KINDS, atoms.symbols), dict[str, list[int]]()
    for number, kind in enumerate(kinds):
        by_kind.setdefault(str(kind), []).append(number)
    sites = {kind: fractions[numbers] for kind, numbers in by_kind.items()}
    return {"vectors": vectors, "sites": sites}, np.argsort(np.concatenate([*by_kind.values()]))
