"""Legends that stand beside the panels, and so never over data."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

_MOST_ROWS = 14  # of a legend beside one row of panels
Keys = list[Any]  # artists with labels


def labels_of(keys: Keys) -> list[str]:
    """Given outright, so that one which starts with _ is not left out."""
    return [str(key.get_label()) for key in keys]


class _Layer(Artist):
    """An unseen record of one result's keys, which goes when the axes are cleared."""

    def __init__(self, keys: Keys, title: str) -> None:
        super().__init__()
        self.keys, self.title = keys, title
        self.set(visible=False, in_layout=False)


def layers_in(axes: Axes) -> list[_Layer]:
    return [artist for artist in axes.artists if isinstance(artist, _Layer)]


def add_layer(axes: Axes, keys: Keys) -> None:
    """One legend for all the results on a user's axes, and no title that fits only the last."""
    axes.add_artist(_Layer(keys, axes.get_title()))
    layers = layers_in(axes)
    if len({layer.title for layer in layers}) > 1:
        axes.set_title("")
    every = [key for layer in layers for key in layer.keys]
    if distinct := [*{_identity(key): key for key in every}.values()]:
        axes.legend(distinct, labels_of(distinct))


def _identity(key: Any) -> tuple[str, ...]:
    look = (key.get_color(), key.get_linestyle()) if isinstance(key, Line2D) else ()
    return tuple(map(str, (key.get_label(), *look)))


def _inches(keys: Keys) -> float:
    return 0.6 + 0.065 * max(map(len, labels_of(keys)))


def place_legends(figure: Figure, drawn: Sequence[tuple[Axes, Keys]], columns: int) -> None:
    """Panels whose keys start alike share a legend. The figure grows to make room."""
    shared: dict[object, dict[str, Any]] = {}
    place: dict[object, int] = {}
    for index, (_, keys) in enumerate(drawn):
        if keys:
            kind = type(keys[0]), keys[0].get_label()
            shared.setdefault(kind, {}).update(zip(labels_of(keys), keys, strict=True))
            if place.get(kind, index) // columns == index // columns:
                place[kind] = index  # the last in the first row that has them
    room: dict[int, float] = {}
    for each, by_label in shared.items():
        keys, column = [*by_label.values()], place[each] % columns
        across = math.ceil(len(keys) / _MOST_ROWS)
        if len(shared) == 1 and all(own for _, own in drawn):
            figure.legend(keys, [*by_label], loc="outside right center", ncols=across)
        else:
            axes = drawn[place[each]][0]
            axes.legend(keys, [*by_label], loc="center left", bbox_to_anchor=(1, 0.5), ncols=across)
        room[column] = max(room.get(column, 0), across * _inches(keys))
    figure.set_figwidth(figure.get_figwidth() + sum(room.values()))
