"""A file from which an interrupted call resumes, bit for bit."""

import threading
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mlkmc.checks import InputError
from mlkmc.files import atomic
from mlkmc.lattice.arrays import Array

Arrays = dict[str, Array]


def _plain(values: Array) -> Array:
    """A user's observable is an array of objects, each 0 until it is a number or an array."""
    if values.dtype != object:
        return values
    items = values.ravel().tolist()
    shape = max(map(np.shape, items), key=len)
    return np.array([np.broadcast_to(item, shape) for item in items]).reshape(values.shape + shape)


def _fill(target: Array, values: Array) -> None:
    if target.dtype != object:
        target[...] = values
        return
    for place in np.ndindex(target.shape):
        target[place] = values[place]


class Checkpoint:
    """The finished samples, and the whole state of each sample that is under way."""

    def __init__(
        self, path: Path, identity: str, results: Arrays, witness: Callable[[], Arrays]
    ) -> None:
        """Fill `results` from the file, if there is one. `results["_done"]` marks the finished."""
        self.path, self.identity, self.results = path, identity, results
        self.witness, self.saved_witness = witness, dict[str, Array]()
        self.under_way: dict[int, Arrays] = {}
        self._lock = threading.Lock()
        if path.exists():
            self._read()

    def _read(self) -> None:
        try:
            with np.load(self.path) as saved:
                identity, arrays = str(saved["identity"]), dict(saved)
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise InputError(
                "this is not a checkpoint; delete it, or name another file", file=str(self.path)
            ) from None
        if identity != self.identity:
            raise InputError(
                "this checkpoint was made with other parameters or another version of mlkmc; "
                "delete it to start afresh",
                file=str(self.path),
            )
        del arrays["identity"]
        for key, values in arrays.items():
            owner, name = key.split(":", 1)
            if owner == "results":
                _fill(self.results[name], values)
            elif owner == "witness":
                self.saved_witness[name] = values
            else:
                self.under_way.setdefault(int(owner), {})[name] = values

    def restore(self, index: int, row: Arrays) -> Arrays | None:
        """Fill the row of a sample that is under way. Returns its sampler's state, if kept."""
        saved = self.under_way.get(index, {})
        for name in row.keys() & saved.keys():
            if saved[name].shape == row[name].shape or row[name].dtype == object:
                _fill(row[name], saved[name])
            else:  # scratch that a stage has sized
                row[name] = saved[name].copy()
        return saved if saved.keys() - row.keys() else None

    def save(self, index: int | None = None, state: Arrays | None = None) -> None:
        """Write the file, with a newer state for one sample."""
        with self._lock:
            if index is not None and state is not None:
                self.under_way[index] = {name: values.copy() for name, values in state.items()}
            # Other workers carry on meanwhile, so fix which samples count as finished first.
            done = self.results["_done"].copy()
            results = self.results | {"_done": done}
            arrays = {f"results:{name}": values for name, values in results.items()}
            for sample in list(self.under_way):
                if done[sample]:
                    del self.under_way[sample]
                else:
                    arrays |= {f"{sample}:{k}": v for k, v in self.under_way[sample].items()}
            arrays |= {f"witness:{name}": values for name, values in self.witness().items()}
            arrays = {name: _plain(values) for name, values in arrays.items()}
            with atomic(self.path) as partial, partial.open("wb") as file:
                np.savez(file, identity=self.identity, allow_pickle=False, **arrays)
