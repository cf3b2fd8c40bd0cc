"""What the commands and the workflow's jobs share: how they report."""

import logging
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def plain_warnings(*logs: logging.Handler) -> Iterator[None]:
    """Show each warning once, as a line without the code that gave it."""
    logger, said = logging.getLogger("mlkmc"), set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            logger.warning("%s", message)

    handlers = (logging.StreamHandler(), *logs)
    for handler in handlers:
        handler.setFormatter(logging.Formatter("mlkmc: warning: %(message)s"))
        logger.addHandler(handler)
    propagates, logger.propagate = logger.propagate, False
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        logger.propagate = propagates
        for handler in handlers:
            logger.removeHandler(handler)
            handler.close()


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Send a job's warnings and its traceback to its log, and the gist to the console."""
    try:
        with plain_warnings(logging.FileHandler(path, "w", encoding="utf-8")):
            yield
    except Exception as error:
        print(f"{type(error).__name__}: {error}\nThe traceback is in {path}", file=sys.stderr)
        with Path(path).open("a", encoding="utf-8") as log:
            traceback.print_exc(file=log)
        sys.exit(1)
