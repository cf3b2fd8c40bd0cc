"""A Zacros input file, as words that know their lines."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from mlkmc.checks import InputError, suggestion
from mlkmc.formats.text import read_text
from mlkmc.readers.place import Place

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([edED][-+]?\d+)?", re.ASCII)
_LARGEST_WHOLE = 10**19


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


class Words:
    def __init__(self, path: Path) -> None:
        lines = read_text(path).split("\n")
        self._words = [
            (word, number)
            for number, line in enumerate(lines, 1)
            for word in line.partition("#")[0].split()
        ]
        self.path, self._next, self._keyword = path, 0, ""

    @property
    def place(self) -> Place:
        """That of the last word that was taken."""
        return Place(self.path, self._words[self._next - 1][1] if self._next else 1)

    def error(self, problem: str) -> InputError:
        return self.place.error(problem)

    @property
    def ahead(self) -> str:
        """The next word, or nothing at the end."""
        return self._words[self._next][0] if self._next < len(self._words) else ""

    @property
    def line_goes_on(self) -> bool:
        return bool(self.ahead) and self._words[self._next][1] == self.place.line

    def word(self, wanted: str = "a value") -> str:
        if not (word := self.ahead):
            after = f" after {self._keyword}" * bool(self._keyword)
            raise self.error(f"the file ends where {wanted} should come{after}; is it cut short?")
        self._next += 1
        return word

    def keyword(self, known: Collection[str]) -> str:
        word = self.word(" or ".join(known) if len(known) < 3 else "a keyword")
        if word.lower() not in known:
            raise self.error(f"the keyword {word!r:.60} is unknown here; {suggestion(word, known)}")
        self._keyword = word.lower()
        return self._keyword

    def keywords(
        self, known: Collection[str], end: str, repeats: Collection[str] = ()
    ) -> Iterator[str]:
        """Up to the one that ends a block."""
        seen = set()
        while (keyword := self.keyword([*known, end] if self.ahead else [end])) != end:
            if keyword in seen and keyword not in repeats:
                raise self.error(f"{keyword} is given twice")
            seen.add(keyword)
            yield keyword

    def number(self, least: float = -math.inf, may_be_infinite: bool = False) -> float:
        word = self.word("a number")
        if may_be_infinite and word.lower() in ("infinity", "infinite"):
            return math.inf
        if not (is_number(word) and math.isfinite(value := float(re.sub("[dD]", "e", word)))):
            raise self.error(f"{self._keyword} needs a number here; got {word!r:.60}")
        if value < least:
            raise self.error(f"{self._keyword} needs at least {least:g}; got {word:.60}")
        return value

    def positive(self, may_be_infinite: bool = False) -> float:
        if not (value := self.number(0, may_be_infinite)):
            raise self.error(f"{self._keyword} must be above 0")
        return value

    def whole(self, least: float = 1, most: float = _LARGEST_WHOLE) -> int:
        if (value := self.number(least)) % 1 or value > most:
            raise self.error(f"{self._keyword} needs a whole number up to {most:,}; got {value:g}")
        return int(value)

    def while_it(self, fits: Callable[[str], object]) -> Iterator[None]:
        """Once for each further word on this line that fits. The caller takes it."""
        while self.line_goes_on and fits(self.ahead):
            yield None

    def require(self, block: Collection[str], keywords: Collection[str], what: str) -> None:
        if missing := [keyword for keyword in keywords if keyword not in block]:
            raise self.error(f"{what} lacks {missing[0]}")

    def require_end(self) -> None:
        if self.ahead:
            last, word = self._keyword, self.word()
            raise self.error(f"{word!r:.60} stands after {last}, where it would be ignored")
