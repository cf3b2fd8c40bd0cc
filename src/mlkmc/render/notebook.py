"""A Model or a System as a notebook shows it: its lattice, its potential and its processes."""

import base64
import html
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mlkmc.checks import Checked
from mlkmc.lattice.stencil import Array, Stencil
from mlkmc.models.lattice_gas.model import Model
from mlkmc.models.system.system import System
from mlkmc.render.style import GREY, SPECIES, house_style, literal

_MOST_ROWS, _MOST_LINES, _CELLS, _SHELLS = 40, 6, 4, 6
_Curve = tuple[str, Array, Array]  # a label, distances and values


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"by site, from {value.min():.4g} to {value.max():.4g}"
    if isinstance(value, Checked):
        given = {key: each for key, each in value if each is not None and each is not False}
        return f"{given.pop('kind', '')}({_value(given)})" if "kind" in given else _value(given)
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_value(each)}" for key, each in value.items())
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value[:8]))}{', …' * (len(value) > 8)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(getattr(value, "__name__", value))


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


def _draw_sites(axes: Axes, vectors: Array, sides: Sequence[int], sites: dict[str, Array]) -> None:
    """A corner of one layer of cells, from above."""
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


def _picture(lattice: Any, curves: Sequence[_Curve], quantity: str, words: str = "") -> str:
    with house_style(words):
        figure = Figure(figsize=(2.6 + 4.6 * bool(curves), 2.1))
        left, *right = np.ravel(figure.subplots(1, 1 + bool(curves)))
        _draw_sites(left, *lattice)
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


def _along_an_axis(stencil: Stencil) -> tuple[Array, Array]:
    axis = int(np.argmax(stencil.sides))
    most = stencil.sides[axis] // 2
    steps = np.arange(1, 1 + min(int(1.3 * stencil.reach[axis]) + 1, most))
    steps = np.unique([1, most]) if stencil.uniform and not stencil.size else steps
    offsets = [steps if each == axis else np.zeros(1, int) for each in range(3)]
    return steps, stencil.at(offsets).ravel() + stencil.uniform


def _of_model(model: Model) -> Iterator[str]:
    sides = " × ".join(map(str, model.shape))
    given = {key: getattr(model, key) for key in ("short", "long", "h", "beta")}
    yield _table(
        [
            ["lattice", f"{sides} sites, periodic"],
            *([key, _value(value)] for key, value in given.items() if value is not None),
        ]
    )
    stencils = {"short": model.short_stencil, "long": model.long_stencil}
    curves = [(key, *_along_an_axis(each)) for key, each in stencils.items() if given[key]]
    lattice = np.eye(3)[: len(model.shape)], model.shape, {"site": np.zeros((1, 3))}
    yield _picture(lattice, curves, "weight (attracts if > 0)")
    processes = [
        ("adsorption", "empty -> particle", model.d0, ""),
        ("desorption", "particle -> empty", model.d0, " exp(−βU)"),
        ("hop", "particle + empty -> empty + particle", model.hop_rate, " exp(−βU)"),
        ("reaction", "particle + particle -> empty + empty", model.reaction, ""),
    ]
    rows = ([name, change, f"{rate:.6g}{law}"] for name, change, rate, law in processes if rate)
    yield _table([["process", "change", "rate of each"], *rows], has_header=True)


def _pair_energies(system: System) -> Iterator[_Curve]:
    """At the first shells, for each pair of species. A directed term has no one value there."""
    rules, crystal = system.rules, system.rules.grid.crystal
    numbers, every = rules.program.at(0), crystal.of_kind(None)
    bonds, shell = crystal.shells(_SHELLS, every, every)
    distance = bonds.distance[np.unique(shell, return_index=True)[1]]
    energies: dict[str, Any] = {}
    for profile in (each for each in rules.profiles if not each.is_directed):
        label = "–".join(system.names[number] for number in sorted(profile.species))
        if not all(sites.all() for sites in profile.sites):
            kinds = ({crystal.kinds[k] for k in crystal.kind_of[sites]} for sites in profile.sites)
            label += f" on {', '.join('/'.join(sorted(each)) for each in kinds)}"
        energies[label] = energies.get(label, 0) + numbers[profile.slot] * profile.shape(distance)
    if rules.coulomb:
        for pair in itertools.combinations_with_replacement(np.flatnonzero(rules.charges), 2):
            label = "–".join(system.names[number] for number in pair)
            strength = numbers[rules.coulomb.slot] * rules.charges[[*pair]].prod()
            energies[label] = energies.get(label, 0) + strength / distance
    return ((label, distance, values) for label, values in energies.items())


def _of_system(system: System) -> Iterator[str]:
    crystal = system.rules.grid.crystal
    rows = [["lattice", system.heading.removeprefix("System on ")]]
    rows += [["periodic", _value(system.periodic).strip("[]")]]
    rows += [["species", ", ".join(system.species)]]
    for key in ("parameters", "energies", "charges", "bjerrum_length", "permittivity"):
        rows += [[key, _value(value)]] if (value := getattr(system, key)) else []
    yield _table([*rows, *(["interaction", _value(term)] for term in system.interactions)])
    sites = {kind: crystal.positions[crystal.of_kind(kind)] for kind in crystal.kinds}
    curves, words = list(_pair_energies(system)), "".join([*system.names, *crystal.kinds])
    quantity = "pair energy" + " (eV)" * (system.temperature is not None)
    yield _picture((crystal.vectors, system.shape, sites), curves, quantity, words)
    yield _table(system.process_table(), has_header=True)
    if system.rules.couplings:
        yield "<p>The rates leave out the terms of long range.</p>"


def as_html(model: Model | System) -> str:
    parts = _of_model(model) if isinstance(model, Model) else _of_system(model)
    return f"<div><strong>mlkmc.{type(model).__name__}</strong>{''.join(parts)}</div>"
