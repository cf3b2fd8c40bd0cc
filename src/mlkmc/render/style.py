"""One look for every figure, and one colour and marker for each method."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from PIL import Image

from mlkmc.files import atomic
from mlkmc.outputs import SIGNATURE
from mlkmc.render.fonts import families_for


class Look(NamedTuple):
    color: Any
    marker: str
    linestyle: Any = "-"


# Okabe and Ito's palette, which stays distinct under colour blindness.
METHODS = {
    "null_event": Look("#000000", "o"),
    "ml": Look("#D55E00", "s"),
    "cgmc": Look("#0072B2", "^"),
    "ml_exact": Look("#009E73", "D"),
    "ssa": Look("#CC79A7", "v"),
    "bkl": Look("#E69F00", "P"),
    "null_event_direct": Look("#56B4E9", "X"),
}
LINES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
# One colour and marker for each species, in order. The first three differ in greyscale too.
SPECIES = [
    Look(color, marker)
    for color, marker in zip(
        (
            "#0072B2",
            "#E69F00",
            "#000000",
            "#D55E00",
            "#56B4E9",
            "#009E73",
            "#CC79A7",
            "#999933",
            "#882255",
            "#44AA99",
        ),
        "osD^vPX<>p",
        strict=True,
    )
]
EMPTY_SITE = "#ebe7dd"
GREY = "#6e6e6e"
OCCUPANCY = LinearSegmentedColormap.from_list("occupancy", ["#f4f1ea", "#26323f"])

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.9,
    "figure.constrained_layout.use": True,
    "figure.titlesize": 9,
    "savefig.dpi": 180,
    "pdf.fonttype": 42,
}
_SIGNED: dict[str, dict[str, Any]] = {  # and undated, so that the same figure is the same file
    "png": {"metadata": {"Software": SIGNATURE}},
    "pdf": {"metadata": {"Creator": SIGNATURE, "CreationDate": None}},
    "svg": {"metadata": {"Creator": SIGNATURE, "Date": None}},
    **{kind: {"pil_kwargs": {"comment": SIGNATURE}} for kind in ("jpg", "jpeg")},
}


@contextmanager
def house_style(words: str = "") -> Iterator[None]:
    """Figures must be both drawn and saved inside this. `words` is the user's text in them."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        mpl.rcParams["font.family"] = families_for(words)
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def panels(
    columns: int = 1, rows: int = 1, kind: type[Figure] = Figure, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    width, height = (5.2, 3.7) if columns * rows == 1 else (3.3 * columns, 2.8 * rows + 0.3)
    figure = kind(figsize=(width, height))
    return figure, list(np.ravel(figure.subplots(rows, columns, **sharing)))


def save(drawn: Figure | list[Image.Image], paths: Sequence[Path]) -> None:
    """Write a figure, or the frames of an animation."""
    for path in paths:
        kind = path.suffix.lower().lstrip(".")
        with atomic(path) as partial:
            if isinstance(drawn, Figure):
                drawn.savefig(partial, format=kind, **_SIGNED[kind])
            else:
                frames = {"append_images": drawn[1:], "duration": [120] * (len(drawn) - 1) + [1500]}
                drawn[0].save(partial, kind, save_all=True, loop=0, comment=SIGNATURE, **frames)
