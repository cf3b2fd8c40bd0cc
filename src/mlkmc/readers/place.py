"""Where in another code's file a thing was written, so that any complaint can say so."""

import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mlkmc.checks import InputError, ResultWarning
from mlkmc.models.system.system import System


class Place(NamedTuple):
    path: Path
    line: int

    def error(self, problem: str) -> InputError:
        return InputError(problem, f"line {self.line}", str(self.path))

    def __str__(self) -> str:
        return f"{self.path.name}, line {self.line}"


def blamed(error: InputError, places: Mapping[str, Place]) -> tuple[str, InputError]:
    """The longest of these keys that an error lies under, and the error at that one's line."""
    owners = [key for key in places if f"{error.key}.".startswith(f"{key}.") or not key]
    key = max(owners, key=len)
    return key, places[key].error(f"{error.key}: {error.problem}" if error.key else error.problem)


def check_study(
    study: dict[str, Any], places: Mapping[str, Place], excused: Collection[str] = ()
) -> str:
    """Refuse what a System would, at the line that it came from. `places` has "" for the rest.

    Returns the key of any pattern that is refused only with one of the excused words.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # whoever runs it hears them
            System(**study["model"]).checked_start(study.get("initial", 0.0))
    except InputError as error:
        key, located = blamed(error, places)
        if "." in key and any(words in error.problem for words in excused):
            return key
        raise located from None
    return ""
