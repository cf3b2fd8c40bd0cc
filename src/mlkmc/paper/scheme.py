"""Figure 1: one step of the two-level method."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from mlkmc.analysis.measures import Statistics
from mlkmc.render.style import GREY, METHODS

_BEFORE = (1, 0, 0, 1, 1, 1, 0, 1, 0, 0, 1, 0)
_LEAVES, _Q = 5, 4
_RIGHT, _TOP = 19, 7
_ACCENT = METHODS["ml"].color


def _levels(axes: Axes, left: float, state: tuple[int, ...], prime: str) -> None:
    for first in range(0, len(state), _Q):
        changed = bool(prime) and first <= _LEAVES < first + _Q
        for bottom in (0, _TOP):
            axes.add_patch(Rectangle((left + first, bottom), _Q, 1.4, fill=False, edgecolor=GREY))
        axes.text(
            left + first + _Q / 2,
            0.65,
            str(sum(state[first : first + _Q])),
            color=_ACCENT if changed else "black",
            fontweight="bold" if changed else "normal",
            ha="center",
            va="center",
        )
    for site, occupied in enumerate(state):
        edge = _ACCENT if prime and site == _LEAVES else "black"
        face = "black" if occupied else "white"
        axes.add_patch(Circle((left + site + 0.5, _TOP + 0.7), 0.32, fc=face, ec=edge, lw=1.2))
    axes.text(left + 6, _TOP + 2, rf"$\sigma{prime}$", ha="center", size=12)
    axes.text(left + 6, -1.3, rf"$\eta{prime}$", ha="center", size=12)


def fig1_scheme(_: Statistics) -> Figure:
    figure = Figure(figsize=(7.2, 2.6))
    axes = figure.subplots()
    axes.set(xlim=(-4.8, 34.5), ylim=(-2, 10.5), aspect="equal")
    axes.set_axis_off()
    _levels(axes, 0, _BEFORE, "")
    _levels(axes, _RIGHT, tuple(s * (i != _LEAVES) for i, s in enumerate(_BEFORE)), "'")
    axes.text(-0.6, _TOP + 0.7, "Level 2:\nsites", ha="right", va="center")
    axes.text(-0.6, 0.7, "Level 1:\ncells", ha="right", va="center")
    for start, end, color, line in (
        ((12.4, _TOP + 0.7), (_RIGHT - 0.4, _TOP + 0.7), "black", "--"),
        ((6, _TOP - 0.3), (6, 1.7), _ACCENT, "-"),
        ((12.4, 0.7), (_RIGHT - 0.4, 0.7), _ACCENT, "-"),
        ((_RIGHT + 6, 1.7), (_RIGHT + 6, _TOP - 0.3), _ACCENT, "-"),
    ):
        axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": color, "ls": line})
    axes.text(15.5, _TOP + 1.3, r"$c \simeq \bar c\, c_\mathrm{rf}$", ha="center", size=10)
    axes.text(15.5, 1.3, "coarse move\n" r"$\bar c(\eta, \eta')$", ha="center")
    axes.text(6.5, 4.2, "count\n" r"$\eta = \mathbf{T}\sigma$", va="center")
    label = "reconstruction\n" r"$c_\mathrm{rf}(\sigma' \,|\, \eta', \sigma)$"
    axes.text(_RIGHT + 6.5, 4.2, label, va="center")
    return figure
