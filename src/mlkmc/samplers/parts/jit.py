"""Numba's flags, and a cache of compiled code that is never stale."""

import fcntl
import getpass
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from mlkmc.files import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime, a kernel cannot allocate, and pays nothing for reference counts.
FLAGS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
BOUNDS_CHECKED = bool(numba.config.BOUNDSCHECK)


def inline(function: Function) -> Function:
    """A step of a hot loop."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **FLAGS)(function))


def compiled(function: Function) -> Function:
    """A loop of its own, or a rare path, called from other compiled code."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **FLAGS)(function))


@cache
def cache_folder() -> Path:
    """A writable folder named after the kernels' source.

    Numba's own check looks only at the file of the outermost function.
    """
    name = f"{source_digest('samplers')}-numba{numba.__version__}"
    name += "-checked" if BOUNDS_CHECKED else ""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    for root in (os.environ.get("NUMBA_CACHE_DIR"), home):
        with suppress(OSError):
            if root:
                folder = Path(root, "mlkmc", name).absolute()
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    return Path(tempfile.mkdtemp(prefix=f"mlkmc-{getpass.getuser()}-"))


class EntryPoint:
    """A kernel that Python calls: cached on disk, and free of the interpreter lock.

    Each has a folder of its own, so different ones compile side by side.
    """

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.folder = cache_folder() / name
        config: Any = numba.config
        users_folder, config.CACHE_DIR = config.CACHE_DIR, str(self.folder)
        try:
            self.dispatcher = numba.njit(cache=True, nogil=True, **FLAGS)(function)
        finally:
            config.CACHE_DIR = users_folder

    def compiled_for(self, *arguments: object) -> Callable[..., Any]:
        """The code for arguments of exactly these types, which it does not check again."""
        signature = tuple(numba.typeof(argument) for argument in arguments)
        if signature not in self.dispatcher.overloads:
            self.folder.mkdir(parents=True, exist_ok=True)
            with (self.folder / "lock").open("a") as lock:  # two writers would corrupt the cache
                with suppress(OSError):  # some network file systems have no locks
                    fcntl.flock(lock, fcntl.LOCK_EX)
                self.dispatcher.compile(signature)
        return self.dispatcher.overloads[signature].entry_point
