"""Finding fonts for a user's words, in whatever script they are."""

from contextlib import suppress

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from mlkmc.checks import warn

_HOUSE = "DejaVu Sans"  # it comes with Matplotlib


def _lacking(font: FT2Font, letters: set[str]) -> set[str]:
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def families_for(words: str) -> list[str]:
    """The house font, and the installed fonts that have the letters which it lacks."""
    families = [_HOUSE]
    lacking = {letter for letter in words if letter.isprintable() and not letter.isascii()}
    if lacking:
        lacking = _lacking(FT2Font(font_manager.findfont(_HOUSE)), lacking)
    # Matplotlib's own list misses a font that was installed after it first ran.
    paths = font_manager.findSystemFonts() if lacking else []
    for path in sorted(paths, key=lambda path: ("Regular" not in path, "Sans" not in path, path)):
        with suppress(OSError, RuntimeError):  # not every file can be read, or scaled
            if (font := FT2Font(path)).scalable and (left := _lacking(font, lacking)) != lacking:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                lacking = left
        if not lacking:
            break
    if lacking:
        warn(
            f"No font here has the letters {''.join(sorted(lacking))[:20]}, so the figure shows "
            "boxes for them. Install one that does, such as Noto Sans CJK for Chinese, Japanese "
            "and Korean (fonts-noto-cjk on Debian), and draw it again."
        )
    return families
