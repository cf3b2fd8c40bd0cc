"""Numba's flags, and a cache of compiled code that is never stale."""

import fcntl
import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, event
from numba.core.errors import NumbaError

from mlkmc.files import KERNELS, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime, a kernel cannot allocate, and pays nothing for reference counts.
FLAGS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
BOUNDS_CHECKED = bool(numba.config.BOUNDSCHECK)
_COMPILING = threading.Lock()


class _LinkedOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that only a kernel calls. It is optimised and assembled once, as a part of that kernel.

    Numba would otherwise do both for every function, and again for each caller above it.
    """

    view_sizes: dict[str, int]  # in bytes, by the name of the argument

    def add_ir_module(self, module: Any) -> None:
        for function in (each for each in module.functions if each.blocks):
            # With its size known, a view's loads may move out of a branch, and so out of a loop.
            for argument in function.args:
                argument.attributes.dereferenceable = self.view_sizes.get(argument.name, 0)
                argument.attributes.align = 8 * (argument.name in self.view_sizes)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.library = _LinkedOnly(state.targetctx.codegen(), function.__qualname__)
        state.library.view_sizes = {
            f"arg.{name}": kind.size_in(state.targetctx)
            for name, kind in zip(function.__code__.co_varnames, state.args, strict=False)
            if hasattr(kind, "size_in")
        }
        state.flags.no_compile = True
        result = super().compile_extra(function)
        key = object().__dir__  # Numba files it under a built-in function, which nothing calls
        state.targetctx.insert_user_function(key, result.fndesc, [state.library])
        return result._replace(entry_point=key)


_INNER = FLAGS | {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}


def inline(function: Function) -> Function:
    """A step of a hot loop."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def compiled(function: Function) -> Function:
    """A loop of its own, or a rare path. It is inlined only into a caller that is `inline`."""
    return cast(Function, numba.njit(**_INNER)(function))


@cache
def cache_folder() -> Path | None:
    """A writable folder named after all the source that the kernels can see, if there is one.

    Numba's own check looks only at the file of the outermost function.
    """
    name = f"{source_digest(*KERNELS)}-numba{numba.__version__}"
    name += "-checked" if BOUNDS_CHECKED else ""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    for root in (os.environ.get("NUMBA_CACHE_DIR"), home):
        with suppress(OSError):
            if root:
                folder = Path(root, "mlkmc", name).absolute()
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
    return None


class _Notice(event.Listener):  # type: ignore[misc]
    """Numba calls it for what it compiles, and not for what it loads."""

    def on_start(self, _: object) -> None:
        logging.getLogger("mlkmc.compiling").info("compiling")

    def on_end(self, _: object) -> None:
        pass


class EntryPoint:
    """A kernel that Python calls: cached on disk, and free of the interpreter lock.

    Each has a folder of its own, so different ones compile side by side. The cache only saves
    time: one that is damaged is written again, and one that cannot be written is done without.
    """

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.function, self.name = function, name
        self._compiled: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def compiled_for(self, *arguments: object) -> Callable[..., Any]:
        """The code for arguments of exactly these types, which it does not check again."""
        signature = tuple(numba.typeof(argument) for argument in arguments)
        if signature in self._compiled or threading.current_thread() is not threading.main_thread():
            return self._compile(signature)
        # Ctrl-C reaches only the main thread, and not while that is inside the compiler.
        future: Future[Callable[..., Any]] = Future()

        def work() -> None:
            try:
                future.set_result(self._compile(signature))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future.result()

    def _compile(self, signature: tuple[Any, ...]) -> Callable[..., Any]:
        if signature in self._compiled:
            return self._compiled[signature]
        with _COMPILING, event.install_listener("numba:compile", _Notice()):
            if signature not in self._compiled:
                code = None
                with suppress(OSError):
                    code = self._through_cache(signature)
                self._compiled[signature] = code or self._dispatcher().compile(signature)
        return self._compiled[signature]

    def _dispatcher(self, folder: Path | None = None) -> Any:
        config: Any = numba.config
        users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            return numba.njit(cache=folder is not None, nogil=True, **FLAGS)(self.function)
        finally:
            config.CACHE_DIR = users_folder

    def _through_cache(self, signature: tuple[Any, ...]) -> Callable[..., Any] | None:
        if (root := cache_folder()) is None:
            return None
        folder = root / self.name
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("a") as lock:  # two writers would corrupt the cache
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            for _ in range(2):
                try:
                    dispatcher = self._dispatcher(folder)
                except RuntimeError:  # Numba found no folder that it can write to
                    return None
                if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
                    return None  # it fell back on a folder whose code may be stale
                try:
                    return cast(Callable[..., Any], dispatcher.compile(signature))
                except NumbaError:
                    raise
                except Exception:  # a damaged pickle can raise anything
                    if signature in dispatcher.overloads:  # it compiled, and was not saved
                        return cast(Callable[..., Any], dispatcher.overloads[signature].entry_point)
                    for file in folder.rglob("*.nb[ic]"):
                        file.unlink()
        return None
