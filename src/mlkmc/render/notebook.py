"""A model as a notebook shows it: its lattice, its potential and its processes."""

import base64
import html
import io
import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mlkmc.lattice.grid import Grid
from mlkmc.models.description import Description
from mlkmc.render.style import GREY, SPECIES, house_style, literal

_MOST_ROWS, _MOST_LINES, _CELLS = 40, 6, 4


def _table(rows: Iterable[Sequence[str]], has_header: bool = False) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        # A notebook would read text between dollar signs as mathematics.
        texts = (html.escape(cell).replace("$", "<span>$</span>") for cell in row)
        return "".join(f'<{tag} style="text-align:left">{text}</{tag}>' for text in texts)

    rows = list(rows)
    if len(rows) > _MOST_ROWS + 1:
        rows[_MOST_ROWS:] = [[f"and {len(rows) - _MOST_ROWS:,} more"]]
    tags = itertools.chain(["th"] * has_header, itertools.repeat("td"))
    return f"<table>{''.join(f'<tr>{each}</tr>' for each in map(line, rows, tags))}</table>"


def _draw_sites(axes: Axes, grid: Grid) -> None:
    """A corner of one layer of cells, from above."""
    crystal, vectors = grid.crystal, grid.crystal.vectors
    sides = grid.sides[: len(vectors)]
    sites = {kind: crystal.positions[crystal.of_kind(kind)] for kind in crystal.kinds}
    plane = np.linalg.qr(np.vstack([vectors[:2], np.eye(3)]).T)[0][:, :2]
    plane *= np.where(np.diag(np.vstack([vectors[:2], np.eye(3)[1:]])[:2] @ plane) < 0, -1, 1)
    cells = np.array([*np.ndindex(*(min(side, _CELLS) for side in sides[:2]))]) @ vectors[:2]
    for (kind, positions), look in zip(sites.items(), itertools.cycle(SPECIES)):
        places = (cells[:, None] + positions).reshape(-1, 3) @ plane
        axes.plot(*places.T, look.marker, color=look.color, label=literal(kind))
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])[:, : len(vectors[:2])]
    axes.plot(*(corners @ vectors[:2] @ plane).T, color=GREY, linewidth=0.8, zorder=0)
    axes.set(title="a corner, with its unit cell" + ", from above" * (len(sides) > 2))
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    if len(sites) > 1:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _picture(model: Description) -> str:
    curves, quantity = model.curves, model.quantity
    with house_style("".join([*model.grid.crystal.kinds, *(label for label, *_ in curves)])):
        figure = Figure(figsize=(2.6 + 4.6 * bool(curves), 2.1))
        left, *right = np.ravel(figure.subplots(1, 1 + bool(curves)))
        _draw_sites(left, model.grid)
        for axes in right:
            for (label, distance, values), look in zip(curves, SPECIES[:_MOST_LINES], strict=False):
                every = max(len(distance) // 12, 1)
                axes.plot(distance, values, label=literal(label), markevery=every, **look._asdict())
            axes.axhline(0, color=GREY, linewidth=0.6)
            axes.set(xlabel="distance", ylabel=quantity)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            if np.ptp(np.log10([abs(values).max() or 1 for *_, values in curves])) > 1.3:
                least = min(abs(values).max() or 1 for *_, values in curves)
                axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="the lattice and the potential" src="data:image/png;base64,{data}">'


def as_html(name: str, model: Description) -> str:
    parts = [_table(model.keys), _picture(model), _table(model.processes, has_header=True)]
    parts += [f"<p>{html.escape(model.note)}</p>"] * bool(model.note)
    return f"<div><strong>mlkmc.{name}</strong>{''.join(parts)}</div>"
