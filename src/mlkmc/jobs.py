"""What the workflow's scripts share: their log."""

import logging
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Send a job's warnings and its traceback to its log, and the gist to the console."""
    to_file = logging.FileHandler(path, "w", encoding="utf-8")
    logging.basicConfig(format="%(message)s", handlers=(to_file, logging.StreamHandler()))
    logging.captureWarnings(True)
    try:
        yield
    except Exception as error:
        print(f"{type(error).__name__}: {error}\nThe traceback is in {path}", file=sys.stderr)
        with Path(path).open("a", encoding="utf-8") as log:
            traceback.print_exc(file=log)
        sys.exit(1)
