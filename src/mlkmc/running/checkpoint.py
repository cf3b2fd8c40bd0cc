"""A file from which an interrupted call resumes, bit for bit."""

import threading
import zipfile
from pathlib import Path

import numpy as np

from mlkmc.checks import InputError
from mlkmc.files import atomic
from mlkmc.lattice.stencil import Array

Arrays = dict[str, Array]


class Checkpoint:
    """The finished samples, and the whole state of each sample that is under way."""

    def __init__(self, path: Path, identity: str, results: Arrays) -> None:
        """Fill `results` from the file, if there is one. `results["_done"]` marks the finished."""
        self.path, self.identity, self.results = path, identity, results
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
            owner, name = key.split(":")
            if owner == "results":
                self.results[name][...] = values
            else:
                self.under_way.setdefault(int(owner), {})[name] = values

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
            with atomic(self.path) as partial, partial.open("wb") as file:
                np.savez(file, identity=self.identity, allow_pickle=False, **arrays)
